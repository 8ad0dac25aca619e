//! One frame as the configuration describes it, in the manual's notation.

use std::ops::Range;

use a2gw_util::KeyError;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::codec::{Bcc, Cell, Frame, MAX_FRAME_SIZE, Operation};

const MAX_SEGMENTS: usize = 8;
const MAX_CHARACTERS: usize = 3;
const CONTROLS: [&str; 32] = [
    "NUL", "SOH", "STX", "ETX", "EOT", "ENQ", "ACK", "BEL", "BS", "HT", "LF", "VT", "FF", "CR",
    "SO", "SI", "DLE", "DC1", "DC2", "DC3", "DC4", "NAK", "SYN", "ETB", "CAN", "EM", "SUB", "ESC",
    "FS", "GS", "RS", "US",
];

/// A `[devices.NAME.frames.NAME]` table.
#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct FrameTable {
    /// Whether the gateway sends this frame or receives it. Required.
    pub(super) direction: Direction,
    /// Up to 3 characters that begin the frame, such as `"[ENQ][A]"`.
    #[serde(default)]
    header: String,
    /// Up to 8 parts between the header and the tail: constants, and arrays of data.
    #[serde(default)]
    segments: Vec<Segment>,
    /// Up to 3 characters that end the frame, such as `"[EOT][BCC]"`.
    #[serde(default)]
    tail: String,
    /// How the checksum at `[BCC]` is calculated.
    bcc: Option<BccTable>,
    /// For a send frame: the bytes of its arrays until a write changes them, in hex.
    initial: Option<String>,
    /// The name of the frame that answers this one.
    pub(super) reply: Option<String>,
    /// For a master's send frame: whether it is sent at the `poll` period of the tags in its reply.
    #[serde(default)]
    pub(super) polled: bool,
}

/// A frame's direction, from the gateway's point of view.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Deserialize, JsonSchema)]
#[serde(rename_all = "lowercase")]
pub(super) enum Direction {
    Send,
    Receive,
}

#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
struct Segment {
    /// A constant as text, such as `"RD"`.
    text: Option<String>,
    /// A constant in hex, such as `"31 0D"`.
    hex: Option<String>,
    /// The name of an array of data, by which tags address it.
    array: Option<String>,
    /// The array's length in bytes.
    size: Option<u16>,
    /// Whether each byte of the array is sent as two hex digits.
    #[schemars(extend("default" = false))]
    ascii: Option<bool>,
}

#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
struct BccTable {
    /// `"hex"` is one byte, and `"ascii"` two upper-case hex digits. Required.
    r#type: BccType,
    /// `"default"` sums from the second byte to the one before the BCC. The others take a `range`.
    #[serde(default)]
    rule: Rule,
    /// The parts that are checked, such as `"H[0]~T[0]"`. H is the header, S a segment and T the
    /// tail.
    range: Option<String>,
    /// 1 or 2, for the one's or the two's complement of the result.
    #[schemars(range(min = 1, max = 2))]
    complement: Option<u8>,
    /// Such as `"^FF"`, `"|FF"` or `"&FF"`. It is applied after the complement.
    mask: Option<String>,
}

#[derive(Clone, Copy, PartialEq, Eq, Deserialize, JsonSchema)]
#[serde(rename_all = "lowercase")]
enum BccType {
    Ascii,
    Hex,
}

/// How the BCC is calculated. The manual's SUM 2, XOR 2 and MUL 2 are SUM 1, XOR 1 and MUL 1 with a
/// mask.
#[derive(Clone, Copy, Default, Deserialize, Serialize, JsonSchema)]
#[serde(rename_all = "lowercase")]
enum Rule {
    #[default]
    Default,
    #[serde(alias = "sum_1", alias = "sum_2")]
    Sum,
    #[serde(alias = "xor_1", alias = "xor_2")]
    Xor,
    #[serde(alias = "mul_1", alias = "mul_2")]
    Mul,
}

/// A frame while it is being built, part by part.
#[derive(Default)]
struct Layout {
    cells: Vec<Cell>,
    /// Each part's name in a BCC's `range`, such as `H[0]`, and its byte range.
    parts: Vec<(String, Range<usize>)>,
}

impl Layout {
    fn add(&mut self, letter: char, cells: impl IntoIterator<Item = Cell>) {
        let number = self.parts.iter().filter(|(name, _)| name.starts_with(letter)).count();
        let start = self.cells.len();
        self.cells.extend(cells);
        self.parts.push((format!("{letter}[{number}]"), start..self.cells.len()));
    }

    fn range(&self, text: &str) -> Result<Range<usize>, String> {
        let text = text.replace(' ', "").to_ascii_uppercase();
        let part = |name| self.parts.iter().find(|(each, _)| each == name).map(|(_, bytes)| bytes);
        let ends =
            text.split_once(['~', '-']).and_then(|(first, last)| part(first).zip(part(last)));
        ends.map(|(first, last)| first.start..last.end)
            .filter(|range| !range.is_empty())
            .ok_or_else(|| {
                let names: Vec<_> = self.parts.iter().map(|(name, _)| name.as_str()).collect();
                format!(
                    "give a `range` such as \"H[0]~T[0]\", from one part to a later one of {}",
                    names.join(", ")
                )
            })
    }
}

impl FrameTable {
    pub(super) fn frame(&self) -> Result<Frame, KeyError> {
        let mut layout = Layout::default();
        for character in parse_characters(&self.header).map_err(|why| ("header", why))? {
            let byte = character.ok_or(("header", "[BCC] belongs in the tail".to_owned()))?;
            layout.add('H', [Cell::Fixed(byte)]);
        }
        if self.segments.len() > MAX_SEGMENTS {
            return Err(("segments", format!("a frame has up to {MAX_SEGMENTS}; join some")));
        }
        for segment in &self.segments {
            layout.add('S', segment.cells().map_err(|why| ("segments", why))?);
        }
        let tail = parse_characters(&self.tail).map_err(|why| ("tail", why))?;
        if tail.iter().filter(|character| character.is_none()).count() != self.bcc.iter().len() {
            let fix = "a frame has both one [BCC] in its tail and `bcc = { type = \"ascii\", ... }`, or neither";
            return Err(("tail", fix.into()));
        }
        let is_ascii = self.bcc.as_ref().is_some_and(|bcc| bcc.r#type == BccType::Ascii);
        for character in tail {
            let check = || vec![Cell::Check; 1 + usize::from(is_ascii)];
            layout.add('T', character.map_or_else(check, |byte| vec![Cell::Fixed(byte)]));
        }
        let length = layout.cells.len();
        if !(1..=MAX_FRAME_SIZE).contains(&length) {
            return Err((
                "segments",
                format!("the frame has {length} bytes, and needs 1 to {MAX_FRAME_SIZE}"),
            ));
        }
        let bcc = self
            .bcc
            .as_ref()
            .map(|bcc| bcc.build(&layout))
            .transpose()
            .map_err(|why| ("bcc", why))?;
        Ok(Frame { cells: layout.cells, bcc })
    }

    /// The name and the size of each array.
    pub(super) fn arrays(&self) -> impl Iterator<Item = (&str, usize)> {
        self.segments
            .iter()
            .filter_map(|segment| Some((segment.array.as_deref()?, segment.size?.into())))
    }

    pub(super) fn initial(&self) -> Result<Option<Vec<u8>>, KeyError> {
        let size: usize = self.arrays().map(|(_, size)| size).sum();
        let Some(text) = &self.initial else { return Ok((size == 0).then(Vec::new)) };
        let bytes = parse_hex(text)
            .filter(|bytes| bytes.len() == size && self.direction == Direction::Send);
        bytes.map(Some).ok_or((
            "initial",
            format!("is for a send frame: the {size} bytes of its arrays in hex, as in \"00 FF\""),
        ))
    }
}

impl Segment {
    fn cells(&self) -> Result<Vec<Cell>, String> {
        let fixed = |bytes: Vec<u8>| bytes.into_iter().map(Cell::Fixed).collect();
        let cells = match (&self.text, &self.hex, &self.array, self.size, self.ascii) {
            (Some(text), None, None, None, None) => {
                text.is_ascii().then(|| fixed(text.clone().into_bytes()))
            }
            (None, Some(text), None, None, None) => parse_hex(text).map(fixed),
            (None, None, Some(_), Some(size), Some(true)) => {
                Some(vec![Cell::Digit; 2 * usize::from(size)])
            }
            (None, None, Some(_), Some(size), _) => Some(vec![Cell::Byte; size.into()]),
            _ => None,
        };
        cells.filter(|cells| !cells.is_empty()).ok_or_else(|| {
            "each is { text = \"ASCII\" }, { hex = \"31 0D\" }, or { array = \"NAME\", size = 4 } with an optional `ascii = true`".into()
        })
    }
}

impl BccTable {
    fn build(&self, layout: &Layout) -> Result<Bcc, String> {
        let place = layout.cells.iter().position(|cell| *cell == Cell::Check).unwrap_or_default();
        let range = || layout.range(self.range.as_deref().unwrap_or_default());
        let (rule, range) = match self.rule {
            Rule::Default if self.range.is_some() => {
                return Err("the default rule takes no `range`; add `rule = \"sum\"`".into());
            }
            Rule::Default => (Operation::Add, 1..place),
            Rule::Sum => (Operation::Add, range()?),
            Rule::Xor => (Operation::Xor, range()?),
            Rule::Mul => (Operation::Multiply, range()?),
        };
        if range.is_empty() || range.contains(&place) {
            return Err("its range must have some bytes, and not [BCC] itself".into());
        }
        let mut afterwards = match self.complement {
            None => vec![],
            Some(1) => vec![(Operation::Xor, 0xFF)],
            Some(2) => vec![(Operation::Xor, 0xFF), (Operation::Add, 1)],
            Some(_) => return Err("`complement` is 1 or 2".into()),
        };
        if let Some(text) = &self.mask {
            afterwards.push(
                parse_mask(text).ok_or("`mask` is ^, | or & and two hex digits, as in \"^FF\"")?,
            );
        }
        Ok(Bcc { is_ascii: self.r#type == BccType::Ascii, rule, range, afterwards })
    }
}

fn parse_mask(text: &str) -> Option<(Operation, u8)> {
    let (sign, digits) = text.trim().split_at_checked(1)?;
    let signs = [("^", Operation::Xor), ("|", Operation::Or), ("&", Operation::And)];
    let [value] = parse_hex(digits)?.try_into().ok()?;
    Some((signs.into_iter().find(|(each, _)| *each == sign)?.1, value))
}

fn parse_hex(text: &str) -> Option<Vec<u8>> {
    let digits = text.chars().filter(|c| !c.is_whitespace()).map(|c| Some(c.to_digit(16)? as u8));
    let digits: Vec<_> = digits.collect::<Option<_>>()?;
    let (pairs, []) = digits.as_chunks() else { return None };
    Some(pairs.iter().map(|[high, low]| high << 4 | low).collect())
}

/// Parses a header or a tail, such as `[ENQ][A][BCC]`. In the result, `None` stands for the BCC.
fn parse_characters(text: &str) -> Result<Vec<Option<u8>>, String> {
    let character = |part: &str| {
        let name = part.trim_start().strip_prefix('[')?.strip_suffix(']')?;
        let control = (0..)
            .zip(CONTROLS)
            .chain([(0x7F, "DEL")])
            .find(|(_, known)| known.eq_ignore_ascii_case(name));
        match name.as_bytes() {
            &[byte] => Some(Some(byte)),
            _ if name.eq_ignore_ascii_case("BCC") => Some(None),
            _ => control.map(|(byte, _)| Some(byte)),
        }
    };
    let all: Option<Vec<_>> = text.trim().split_inclusive(']').map(character).collect();
    all.filter(|all| all.len() <= MAX_CHARACTERS).ok_or_else(|| {
        format!("give up to {MAX_CHARACTERS} characters, each in brackets, as in \"[ENQ][A]\"; put others in a segment")
    })
}
