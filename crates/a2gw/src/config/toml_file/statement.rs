//! Splits TOML into statements: a header or a `key = value`, each with all its lines.

use toml_parser::Source;
use toml_parser::lexer::TokenKind;

/// Parsing a statement takes a few hundred bytes for each of its tokens.
const MAX_TOKENS: usize = 200_000;

pub(crate) struct Statement<'a> {
    pub(crate) text: &'a str,
    /// Its first line, counted from 1.
    pub(super) line: usize,
    /// The text before its `=`.
    pub(super) key: Option<&'a str>,
    /// How many parts its dotted key has.
    pub(super) key_parts: usize,
    pub(super) end: End,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum End {
    Complete,
    /// A bracket is open at the end of the file. The statement's text is only its first line.
    Unclosed,
    /// It has too many tokens. The statement's text is only its first line.
    TooLong,
}

impl Statement<'_> {
    pub(crate) fn is_header(&self) -> bool {
        self.text.trim_start().starts_with('[')
    }
}

pub(crate) struct Statements<'a> {
    rest: &'a str,
    line: usize,
}

impl<'a> Statements<'a> {
    pub(crate) fn new(text: &'a str) -> Self {
        Self { rest: text, line: 1 }
    }

    fn advance(&mut self, length: usize) -> &'a str {
        let (taken, rest) = self.rest.split_at(length);
        self.line += taken.matches('\n').count();
        self.rest = rest;
        taken
    }

    fn next_line(&self) -> Option<&'a str> {
        self.rest.split_inclusive('\n').next()
    }

    fn skip_lines(&mut self, is_skipped: fn(&str) -> bool) {
        while let Some(line) = self.next_line().filter(|line| is_skipped(line)) {
            self.advance(line.len());
        }
    }
}

impl<'a> Iterator for Statements<'a> {
    type Item = Statement<'a>;

    fn next(&mut self) -> Option<Statement<'a>> {
        self.skip_lines(is_blank_or_comment);
        let first_line = self.next_line()?;
        let (mut key, mut key_parts, mut depth) = (None, 1, 0_usize);
        let (mut length, mut end) = (self.rest.len(), End::Complete);
        for (count, token) in Source::new(self.rest).lex().enumerate() {
            match (token.kind(), key) {
                _ if count == MAX_TOKENS => end = End::TooLong,
                (TokenKind::Newline, _) if depth == 0 => {
                    length = token.span().end();
                    break;
                }
                (TokenKind::Eof, _) if depth > 0 => end = End::Unclosed,
                (TokenKind::Dot, None) => key_parts += 1,
                (TokenKind::Equals, None) => key = Some(&self.rest[..token.span().start()]),
                (TokenKind::LeftCurlyBracket | TokenKind::LeftSquareBracket, Some(_)) => depth += 1,
                (TokenKind::RightCurlyBracket | TokenKind::RightSquareBracket, _) => {
                    depth = depth.saturating_sub(1);
                }
                _ => {}
            }
            if end != End::Complete {
                length = first_line.len();
                break;
            }
        }
        let line = self.line;
        let text = self.advance(length);
        if end == End::Unclosed {
            self.skip_lines(may_continue_a_value);
        }
        Some(Statement { text, line, key, key_parts, end })
    }
}

fn is_blank_or_comment(line: &str) -> bool {
    let text = line.trim_matches([' ', '\t', '\n']);
    text.is_empty() || text.starts_with('#')
}

fn may_continue_a_value(line: &str) -> bool {
    let starts_statement = line.starts_with('[')
        || line.starts_with(|c: char| c.is_ascii_alphanumeric()) && line.contains('=');
    !starts_statement
}
