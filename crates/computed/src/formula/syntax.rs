//! Parses a formula, and finds the tags that it names.

use std::ops::Range;

use minijinja::Value;
use minijinja::machinery::ast::{BinOpKind, CompareOpKind, Expr};
use minijinja::machinery::parse_expr;

use super::dialect::check_callee;
use super::error::{FormulaError, describe};
use super::tree::{as_member, children, operators, span_of};

const MAX_LENGTH: usize = 4000;
/// The library recurses for each operator, and limits that only for brackets. This allows a sum of
/// all of an α2's words. A list can be longer, as in `[a, b, c] | sum`.
const MAX_OPERATORS: usize = 150;

/// A formula that is well formed. Its names have not been looked up yet.
pub struct Syntax {
    pub(super) text: String,
    /// In the order of the text.
    pub references: Vec<Reference>,
    pub(super) numbers: Vec<Literal>,
    /// Each `a ** b`.
    pub(super) powers: Vec<Range<usize>>,
    /// The texts that the formula can give as they stand, as in `'a' if x else 'b'`.
    pub(super) results: Vec<Literal>,
}

/// A place where a formula names a tag: `flow`, or `devices.pumps.level`.
pub struct Reference {
    /// `None` for a tag of the formula's own device.
    pub device: Option<String>,
    /// The tag's name.
    pub tag: String,
    pub(super) span: Range<usize>,
    /// The literals that it is compared with.
    pub(super) comparands: Vec<Literal>,
}

pub(super) struct Literal {
    pub(super) span: Range<usize>,
    pub(super) value: Value,
}

impl Syntax {
    /// `is_tag` says whether a name is a tag's, which then hides the constant `pi`.
    pub fn parse(text: &str, is_tag: &dyn Fn(&str) -> bool) -> Result<Self, FormulaError> {
        if text.len() > MAX_LENGTH {
            let fix =
                format!("a formula has at most {MAX_LENGTH} bytes; split it into several tags");
            return Err(FormulaError::at(text, MAX_LENGTH, fix));
        }
        let text = without_braces(text);
        if let Some(offset) = operators(&text).nth(MAX_OPERATORS) {
            let fix = format!(
                "a formula has at most {MAX_OPERATORS} operators; split it into several tags"
            );
            return Err(FormulaError::at(&text, offset, fix));
        }
        let tree = parse_expr(&text).map_err(|error| {
            let offset = error.range().map_or(text.len(), |range| range.start);
            FormulaError::at(&text, offset, describe(&error) + hint(text.get(offset..)))
        })?;
        let mut syntax = Self {
            text: text.clone(),
            references: Vec::new(),
            numbers: Vec::new(),
            powers: Vec::new(),
            results: Vec::new(),
        };
        syntax.visit(&tree, is_tag)?;
        syntax.references.sort_by_key(|reference| reference.span.start);
        syntax.note_results(&tree);
        Ok(syntax)
    }

    /// An error at one of the formula's references.
    pub fn error_at(&self, reference: &Reference, message: impl Into<String>) -> FormulaError {
        FormulaError::at(&self.text, reference.span.start, message)
    }

    /// The formula on one line, with `names` in the place of its references.
    pub fn with_names(&self, names: impl IntoIterator<Item = String>) -> String {
        let spans = self.references.iter().map(|reference| reference.span.clone());
        let text = self.replacing(spans.zip(names).collect());
        text.lines().map(str::trim).collect::<Vec<_>>().join(" ").trim().into()
    }

    pub(super) fn replacing(&self, mut replacements: Vec<(Range<usize>, String)>) -> String {
        replacements.sort_by_key(|(span, _)| (span.start, span.end));
        let mut text = self.text.clone();
        replacements.into_iter().rev().for_each(|(span, new)| text.replace_range(span, &new));
        text
    }

    fn visit(
        &mut self,
        node: &Expr<'_>,
        is_tag: &dyn Fn(&str) -> bool,
    ) -> Result<(), FormulaError> {
        let span = span_of(node);
        let error = |message| FormulaError::at(&self.text, span.start, message);
        if let Some(reference) = as_reference(node) {
            match (&reference.device, reference.tag.as_str()) {
                (None, "pi") if !is_tag("pi") => {
                    self.numbers.push(Literal { span, value: std::f64::consts::PI.into() });
                }
                _ => self.references.push(reference),
            }
            return Ok(());
        }
        check_callee(node).map_err(error)?;
        // The number in `list.0` is part of the name.
        if let Some(number) = as_literal(node).filter(|literal| literal.value.is_number())
            && !self.text[..span.start].trim_end().ends_with('.')
        {
            self.numbers.push(number);
        }
        if matches!(node, Expr::BinOp(binary) if matches!(binary.op, BinOpKind::Pow)) {
            self.powers.push(span);
        }
        children(node).into_iter().try_for_each(|child| self.visit(child, is_tag))?;
        self.note_comparison(node);
        Ok(())
    }

    fn note_comparison(&mut self, node: &Expr<'_>) {
        use BinOpKind::{Eq, Gt, Gte, In, Lt, Lte, Ne};
        let (left, right, is_membership) = match node {
            Expr::BinOp(binary) if matches!(binary.op, Eq | Ne | Lt | Lte | Gt | Gte | In) => {
                (&binary.left, &binary.right, matches!(binary.op, In))
            }
            Expr::Compare(chain) if let Some(first) = chain.ops.first() => {
                let is_in = matches!(first.op, CompareOpKind::In | CompareOpKind::NotIn);
                (&chain.expr, &first.expr, is_in)
            }
            _ => return,
        };
        let pairs = match right {
            Expr::List(_) | Expr::Tuple(_) if is_membership => {
                children(right).into_iter().map(|item| (left, item)).collect()
            }
            _ if is_membership => Vec::new(),
            _ => vec![(left, right), (right, left)],
        };
        for (name, other) in pairs {
            let span = as_reference(name).map(|reference| reference.span);
            if let Some(reference) =
                self.references.iter_mut().find(|r| Some(&r.span) == span.as_ref())
            {
                reference.comparands.extend(as_literal(other));
            }
        }
    }

    fn note_results(&mut self, node: &Expr<'_>) {
        match node {
            Expr::IfExpr(choice) => {
                self.note_results(&choice.true_expr);
                choice.false_expr.iter().for_each(|other| self.note_results(other));
            }
            _ => self.results.extend(as_literal(node).filter(|text| text.value.as_str().is_some())),
        }
    }
}

/// Home Assistant's users are used to `{{ ... }}`. Spaces take its place, which keeps the columns.
fn without_braces(text: &str) -> String {
    match text.trim().strip_prefix("{{").and_then(|rest| rest.strip_suffix("}}")) {
        Some(inner) => format!("{}  {inner}", &text[..text.len() - text.trim_start().len()]),
        None => text.into(),
    }
}

/// Ends the message about a syntax error, if what stands there is the habit of another language.
fn hint(rest: Option<&str>) -> &'static str {
    match rest.and_then(|rest| rest.chars().next()) {
        Some('&' | '|' | '!') => "; write `and`, `or` and `not`, or the filter `bitwise_and`",
        Some('=') => "; a comparison is `==`",
        Some('?') => "; write `a if condition else b`",
        Some('^') => "; a power is `**`",
        Some(',') => "; write decimals with a point",
        Some('{' | '%') => "; a formula is one expression, with no {% statements %}",
        _ => "",
    }
}

fn as_literal(node: &Expr<'_>) -> Option<Literal> {
    let Expr::Const(constant) = node else { return None };
    Some(Literal { span: span_of(node), value: constant.value.clone() })
}

fn as_reference(node: &Expr<'_>) -> Option<Reference> {
    let (device, tag, first) = match node {
        Expr::Var(variable) => (None, variable.id.to_owned(), node),
        _ => {
            let (owner, tag) = as_member(node)?;
            let (root, device) = as_member(owner)?;
            matches!(root, Expr::Var(name) if name.id == "devices").then_some((
                Some(device),
                tag,
                root,
            ))?
        }
    };
    let span = span_of(first).start..span_of(node).end;
    Some(Reference { device, tag, span, comparands: Vec::new() })
}
