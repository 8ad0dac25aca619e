//! Finds the values and the comments of a TOML text with their places, even if it has syntax errors.

use std::ops::Range;

use toml_parser::Source;
use toml_parser::lexer::{Token, TokenKind};

/// A place in the text that could hold a secret.
pub(super) struct Entry {
    /// The keys from the top of the file down. A comment has those of its table, and then its own
    /// text up to the secret.
    pub(super) path: Vec<String>,
    pub(super) span: Range<usize>,
    pub(super) kind: Kind,
}

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Kind {
    Value,
    /// What follows `password =` or the like in a comment.
    InComment,
    /// A whole comment.
    Comment,
    /// A line that has no `=`.
    Stray,
}

/// Where a secret begins in a comment such as `# password = "old"`.
fn secret_in_comment(comment: &str) -> Option<usize> {
    let mut separators = comment.match_indices(['=', ':']);
    let (at, _) = separators.find(|&(at, _)| {
        let words = comment[..at].trim_end_matches([' ', '"', '\'']);
        let word =
            words.rsplit([' ', '#', '.', '{', ',']).next().unwrap_or_default().to_lowercase();
        ["passw", "kennw", "token", "secret"].iter().any(|part| word.contains(part))
            && !word.ends_with("file")
            || ["pin", "pw", "pwd", "pass", "url", "sha256"].contains(&&*word)
    })?;
    let rest = comment[at + 1..].trim_start();
    (!rest.is_empty()).then(|| comment.len() - rest.len())
}

/// Every value that is not a table, every comment and every stray line, in order.
pub(super) fn entries(text: &str) -> Vec<Entry> {
    let tokens = Source::new(text).lex().into_vec();
    let mut reader = Reader { text, ..Reader::default() };
    let mut rest = &tokens[..];
    while let Some((token, after)) = rest.split_first() {
        rest = &after[reader.take(*token, after)..];
    }
    reader.entries
}

#[derive(Default)]
struct Reader<'a> {
    text: &'a str,
    entries: Vec<Entry>,
    /// The keys of the last `[header]`.
    section: Vec<String>,
    /// The paths of the `{` and the `[` that are open.
    brackets: Vec<Vec<String>>,
    /// The parts of the key that is being read.
    key: Vec<String>,
    /// Where the statement begins, until its `=` has come.
    statement: Option<usize>,
    is_in_header: bool,
}

impl Reader<'_> {
    /// Returns how many of the tokens `after` this one it has taken too.
    fn take(&mut self, token: Token, after: &[Token]) -> usize {
        let span = token.span().start()..token.span().end();
        match token.kind() {
            TokenKind::Whitespace | TokenKind::Dot => {}
            TokenKind::Newline | TokenKind::Eof => self.end_line(span.start),
            TokenKind::Comment => {
                self.end_line(span.start);
                self.comment(span);
            }
            TokenKind::Equals => return self.value(after),
            TokenKind::LeftSquareBracket if self.brackets.is_empty() && self.key.is_empty() => {
                self.is_in_header = true;
            }
            TokenKind::LeftSquareBracket | TokenKind::LeftCurlyBracket => {
                self.brackets.push(self.path());
                self.key.clear();
            }
            TokenKind::RightSquareBracket if self.is_in_header => {}
            TokenKind::RightSquareBracket | TokenKind::RightCurlyBracket => {
                self.brackets.pop();
                self.key.clear();
            }
            TokenKind::Comma => self.key.clear(),
            _ => {
                let mut part = String::new();
                if let Some(raw) = Source::new(self.text).get(token) {
                    raw.decode_key(&mut part, &mut ());
                }
                self.key.push(part);
                if self.brackets.is_empty() {
                    self.statement.get_or_insert(span.start);
                }
            }
        }
        0
    }

    fn path(&self) -> Vec<String> {
        [&self.brackets.last().unwrap_or(&self.section)[..], &self.key].concat()
    }

    fn end_line(&mut self, end: usize) {
        let (key, statement) = (std::mem::take(&mut self.key), self.statement.take());
        if std::mem::take(&mut self.is_in_header) {
            self.section = key;
        } else if let Some(start) = statement {
            self.entries.push(Entry { path: Vec::new(), span: start..end, kind: Kind::Stray });
        }
    }

    fn comment(&mut self, span: Range<usize>) {
        self.entries.push(Entry { path: Vec::new(), span: span.clone(), kind: Kind::Comment });
        let comment = &self.text[span.clone()];
        if let Some(at) = secret_in_comment(comment) {
            let path = [&self.section[..], &[comment[..at].to_owned()]].concat();
            self.entries.push(Entry {
                path,
                span: span.start + at..span.end,
                kind: Kind::InComment,
            });
        }
    }

    /// Reads what follows an `=`. A broken value counts up to the end of its line.
    fn value(&mut self, tokens: &[Token]) -> usize {
        (self.statement, self.is_in_header) = (None, false);
        let start = tokens.iter().take_while(|token| token.kind() == TokenKind::Whitespace).count();
        let length = match tokens.get(start).map(Token::kind) {
            Some(TokenKind::LeftCurlyBracket) => return start,
            Some(TokenKind::LeftSquareBracket) => match plain_list_length(&tokens[start..]) {
                Some(length) => length,
                None => return start,
            },
            _ => self.scalar_length(&tokens[start..]),
        };
        // A missing value is an entry too, as a secret may follow on the next line.
        let from = tokens.get(start).map_or(self.text.len(), |token| token.span().start());
        let to = tokens[start..start + length].last().map_or(from, |token| token.span().end());
        let span = from..from + self.text[from..to].trim_end().len();
        self.entries.push(Entry { path: self.path(), span, kind: Kind::Value });
        self.key.clear();
        start + length
    }

    fn scalar_length(&self, tokens: &[Token]) -> usize {
        let mut previous = TokenKind::Whitespace;
        let is_part = |token: &&Token| match token.kind() {
            TokenKind::Newline | TokenKind::Eof => false,
            // In a password that lacks its quotes, a `#` begins no comment.
            TokenKind::Comment => previous == TokenKind::Atom,
            TokenKind::Comma | TokenKind::RightCurlyBracket if !self.brackets.is_empty() => false,
            kind => {
                previous = kind;
                true
            }
        };
        tokens.iter().take_while(is_part).count()
    }
}

/// The number of tokens of a list that holds no key.
fn plain_list_length(tokens: &[Token]) -> Option<usize> {
    use TokenKind::{Equals, LeftSquareBracket, RightSquareBracket};
    let mut inner = tokens.iter().map(Token::kind).enumerate().skip(1);
    let end =
        inner.find(|(_, kind)| matches!(kind, Equals | LeftSquareBracket | RightSquareBracket));
    end.filter(|&(_, kind)| kind == RightSquareBracket).map(|(index, _)| index + 1)
}
