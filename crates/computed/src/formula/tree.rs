//! Finds the way in the library's syntax tree.

use std::ops::Range;

use minijinja::machinery::ast::{CallArg, Expr};
use minijinja::machinery::{Token, tokenize};

/// The offset of each token that can add a level to the tree.
pub(super) fn operators(text: &str) -> impl Iterator<Item = usize> {
    const WORDS: [&str; 6] = ["and", "or", "not", "if", "in", "is"];
    let is_operator = |token: &Token<'_>| match token {
        Token::Ident(word) => WORDS.contains(word),
        Token::Str(_) | Token::String(_) | Token::Int(_) | Token::Int128(_) | Token::Float(_) => {
            false
        }
        Token::Comma
        | Token::Colon
        | Token::ParenClose
        | Token::BracketClose
        | Token::BraceClose => false,
        _ => true,
    };
    let tokens = tokenize(text, true, Default::default()).map_while(Result::ok);
    tokens.filter(move |(token, _)| is_operator(token)).map(|(_, span)| span.start_offset as usize)
}

/// The bytes of the text that a node covers.
pub(super) fn span_of(node: &Expr<'_>) -> Range<usize> {
    let span = match node {
        Expr::Var(node) => node.span(),
        Expr::Const(node) => node.span(),
        Expr::Slice(node) => node.span(),
        Expr::UnaryOp(node) => node.span(),
        Expr::BinOp(node) => node.span(),
        Expr::Compare(node) => node.span(),
        Expr::IfExpr(node) => node.span(),
        Expr::Filter(node) => node.span(),
        Expr::Test(node) => node.span(),
        Expr::GetAttr(node) => node.span(),
        Expr::GetItem(node) => node.span(),
        Expr::Call(node) => node.span(),
        Expr::List(node) => node.span(),
        Expr::Tuple(node) => node.span(),
        Expr::Map(node) => node.span(),
    };
    span.start_offset as usize..span.end_offset as usize
}

/// Splits `owner.name` or `owner['name']`.
pub(super) fn as_member<'a, 'text>(node: &'a Expr<'text>) -> Option<(&'a Expr<'text>, String)> {
    match node {
        Expr::GetAttr(member) => Some((&member.expr, member.name.into())),
        Expr::GetItem(item) => {
            let Expr::Const(name) = &item.subscript_expr else { return None };
            Some((&item.expr, name.value.as_str()?.into()))
        }
        _ => None,
    }
}

/// The operands of a node. A function's name is none.
pub(super) fn children<'a, 'text>(node: &'a Expr<'text>) -> Vec<&'a Expr<'text>> {
    let arguments = |all: &'a [CallArg<'text>]| {
        all.iter().map(|argument| match argument {
            CallArg::Pos(value)
            | CallArg::Kwarg(_, value)
            | CallArg::PosSplat(value)
            | CallArg::KwargSplat(value) => value,
        })
    };
    match node {
        Expr::Var(_) | Expr::Const(_) => Vec::new(),
        Expr::Slice(slice) => {
            let bounds = [&slice.start, &slice.stop, &slice.step].into_iter().flatten();
            bounds.chain([&slice.expr]).collect()
        }
        Expr::UnaryOp(unary) => vec![&unary.expr],
        Expr::BinOp(binary) => vec![&binary.left, &binary.right],
        Expr::Compare(chain) => chain.ops.iter().map(|op| &op.expr).chain([&chain.expr]).collect(),
        Expr::IfExpr(choice) => {
            [&choice.true_expr, &choice.test_expr].into_iter().chain(&choice.false_expr).collect()
        }
        Expr::Filter(filter) => filter.expr.iter().chain(arguments(&filter.args)).collect(),
        Expr::Test(test) => arguments(&test.args).chain([&test.expr]).collect(),
        Expr::GetAttr(member) => vec![&member.expr],
        Expr::GetItem(item) => vec![&item.expr, &item.subscript_expr],
        Expr::Call(call) => arguments(&call.args).collect(),
        Expr::List(list) => list.items.iter().collect(),
        Expr::Tuple(tuple) => tuple.items.iter().collect(),
        Expr::Map(map) => map.keys.iter().chain(&map.values).collect(),
    }
}
