//! What the header of a column stands for, and which row is the header.

use std::sync::LazyLock;

use super::cells::{looks_like_address, squash};
use super::sheet::{Row, Rows};
use crate::config::alarm::alarm_keys;
use crate::config::deserialize::keys_of;
use crate::config::home_assistant::home_assistant_keys;
use crate::config::problem::Problem;
use crate::config::spelling::is_near_miss;
use crate::config::tag_table::TagTable;

/// A title and notes may stand above the header, which must be within this many rows.
const HEADER_WITHIN: usize = 100;
/// No column beyond these is used.
pub(super) const MAX_COLUMNS: usize = 256;
const MAX_HEADER_LENGTH: usize = 200;

/// What a column gives its row's tag.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Field {
    Name,
    /// A key of the tag.
    Key(&'static str),
    /// A key of the tag's `alarm`.
    Alarm(&'static str),
    /// A key of the tag's `home_assistant`.
    HomeAssistant(&'static str),
    /// `R/W` or `RO`. Here a "yes" would not say what is allowed.
    Access,
    ReadOnly,
    /// The four ends of two ranges, which together give a scale and an offset.
    RawLow,
    RawHigh,
    ScaledLow,
    ScaledHigh,
    /// Another tool's switch for changing a value's sign.
    Negate,
    /// Remarks and row numbers, which are skipped with no warning.
    Note,
}

impl Field {
    /// The header that docs/tag-lists.md gives the column.
    pub(super) fn header(self) -> String {
        match self {
            Self::Key(key) => key.into(),
            Self::Alarm(key) => format!("alarm.{key}"),
            Self::HomeAssistant(key) => format!("home_assistant.{key}"),
            _ => {
                ALIASES.iter().find(|(field, ..)| *field == self).map_or("", |all| all.1[0]).into()
            }
        }
    }
}

/// How surely a header stands for a field, the surest first.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Certainty {
    Exact,
    Usual,
    /// It means this only if no other column does.
    Possible,
    /// It looks like a typing mistake, which is an error.
    Misspelt,
}

/// Each field with its usual headers and its possible ones, in English and in German. Case, spaces
/// and punctuation do not count.
#[rustfmt::skip]
const ALIASES: &[(Field, &[&str], &[&str])] = &[
    (Field::Name,
     &["name", "tag", "tag name", "variable", "variable name", "symbol", "symbol name", "signal name",
       "point name", "label name", "identifier", "variablenname", "symbolname", "datenpunkt",
       "datenpunktname", "bezeichner", "kurzname"],
     &["signal", "point", "parameter", "tag id", "bezeichnung"]),
    (Field::Key("address"),
     &["addr", "plc address", "tag address", "device address", "i/o address", "logical address",
       "adresse", "adr", "sps-adresse", "logische adresse", "operand"],
     &["device", "device no", "assign", "register", "register address", "i/o", "item"]),
    (Field::Key("label"),
     &["description", "desc", "display name", "caption", "beschreibung", "klartext"],
     &["text", "title", "function", "meaning", "bezeichnung", "funktion", "bedeutung"]),
    (Field::Key("type"), &["data type", "value type", "typ", "datentyp"], &[]),
    (Field::Key("unit"),
     &["units", "eng unit", "eng units", "engineering unit", "engineering units", "eu", "uom",
       "einheit", "maßeinheit", "masseinheit"],
     &[]),
    (Field::Key("scale"),
     &["scale factor", "scaling factor", "factor", "multiplier", "gain", "faktor",
       "skalierungsfaktor", "multiplikator"],
     &["scaling", "resolution", "skalierung", "auflösung"]),
    (Field::Key("offset"), &["versatz"], &[]),
    (Field::Key("min"), &["minimum", "min value", "minimalwert", "min wert"], &[]),
    (Field::Key("max"), &["maximum", "max value", "maximalwert", "max wert"], &[]),
    (Field::Key("deadband"), &["totband"], &[]),
    (Field::Key("states"), &["enum", "enumeration", "state names", "zustände", "zustaende"], &[]),
    (Field::Key("writable"), &["write", "write access", "schreibbar", "beschreibbar", "schreiben"], &[]),
    (Field::Key("poll"), &["poll interval", "poll rate", "abfrageintervall"], &[]),
    (Field::Alarm("high"), &["high alarm", "alarm hi", "alarm oben"], &[]),
    (Field::Alarm("low"), &["low alarm", "alarm lo", "alarm unten"], &[]),
    (Field::Alarm("message"), &["alarm text", "meldetext"], &[]),
    (Field::Access,
     &["access", "client access", "access mode", "access rights", "r/w", "read/write", "permission",
       "zugriff", "zugriffsart", "lesen/schreiben"],
     &[]),
    (Field::ReadOnly, &["read only", "nur lesen", "schreibgeschützt"], &[]),
    (Field::RawLow, &["raw low", "raw min", "rohwert min"], &[]),
    (Field::RawHigh, &["raw high", "raw max", "rohwert max"], &[]),
    (Field::ScaledLow, &["scaled low", "scaled min", "eng low", "eng min", "eu min"], &[]),
    (Field::ScaledHigh, &["scaled high", "scaled max", "eng high", "eng max", "eu max"], &[]),
    (Field::Negate, &["negate value"], &[]),
    (Field::Note,
     &["comment", "comments", "note", "notes", "remark", "remarks", "no", "nr", "lfd nr", "pos",
       "kommentar", "bemerkung", "bemerkungen", "anmerkung", "notiz", "hinweis"],
     &[]),
];

/// The keys of tags with no address. In a tag list, columns with these headers are someone's notes.
const NO_COLUMNS: [&str; 3] = ["action", "formula", "total"];

/// Each key and each alias, squashed.
static KNOWN_HEADERS: LazyLock<Vec<(String, Certainty, Field)>> = LazyLock::new(|| {
    let keys = keys_of::<TagTable>().iter().filter(|key| !NO_COLUMNS.contains(key));
    let keys = (keys.map(|&key| Field::Key(key)))
        .chain(alarm_keys().iter().map(|&key| Field::Alarm(key)))
        .chain(home_assistant_keys().map(Field::HomeAssistant))
        .chain([Field::Name]);
    let mut all: Vec<_> = keys.map(|key| (squash(&key.header()), Certainty::Exact, key)).collect();
    for &(field, usual, possible) in ALIASES {
        all.extend(usual.iter().map(|alias| (squash(alias), Certainty::Usual, field)));
        all.extend(possible.iter().map(|alias| (squash(alias), Certainty::Possible, field)));
    }
    all
});

/// Words of their own, which happen to be one letter away from a key.
const NO_MISSPELLINGS: [&str; 7] = ["status", "pin", "bit", "init", "pol", "main", "stages"];

/// Splits `Poll (ms)` or `Max [°C]` into the header and the remark in its brackets.
pub(super) fn split_remark(header: &str) -> (&str, &str) {
    let parts = header.strip_suffix([')', ']']).and_then(|rest| rest.split_once(['(', '[']));
    parts.map_or((header, ""), |(name, remark)| (name, remark.trim()))
}

/// The fields that a header may stand for.
pub(super) fn fields_of(header: &str) -> Vec<(Certainty, Field)> {
    let (name, remark) = split_remark(header);
    let name = squash(name);
    if name.is_empty() || header.len() > MAX_HEADER_LENGTH {
        return Vec::from_iter((header == "#").then_some((Certainty::Exact, Field::Note)));
    }
    let known = KNOWN_HEADERS.iter().filter(|(known, ..)| *known == name);
    let mut fields: Vec<_> = known.map(|&(_, certainty, field)| (certainty, field)).collect();
    if !remark.is_empty() {
        fields.iter_mut().for_each(|(certainty, _)| *certainty = Certainty::Possible);
    }
    if fields.is_empty() && !NO_MISSPELLINGS.contains(&&*name) {
        let keys = KNOWN_HEADERS.iter().filter(|(_, certainty, _)| *certainty == Certainty::Exact);
        // Too many words are close to this one, such as `Settings`, `Heating` and `Sorting`.
        let keys = keys.filter(|(.., field)| *field != Field::Key("setting"));
        let near = keys.filter(|(key, ..)| is_near_miss(&name, key));
        let nearest = near.min_by_key(|(key, ..)| strsim::damerau_levenshtein(&name, key));
        fields.extend(nearest.map(|&(.., field)| (Certainty::Misspelt, field)));
    }
    fields.retain(|&(_, field)| keeps_its_meaning(field, remark));
    fields
}

/// A remark such as that in `Write (locked)`, `Scale (1/x)` or `Max (raw)` changes what the cells
/// mean, so only those that are known to be harmless are allowed.
fn keeps_its_meaning(field: Field, remark: &str) -> bool {
    let is_one_of = |words: &[&str]| remark.is_empty() || words.contains(&&*squash(remark));
    match field {
        Field::Key("writable") | Field::Access | Field::ReadOnly | Field::Negate => {
            is_one_of(&["yn", "yesno", "jn", "janein", "truefalse", "rw", "rrw", "rorw"])
        }
        Field::Key("address") => {
            !["hex", "modbus"].iter().any(|word| squash(remark).contains(word))
        }
        Field::Name
        | Field::Note
        | Field::Key("label" | "unit" | "type")
        | Field::HomeAssistant(_)
        | Field::Alarm("message") => true,
        // The remark is read as the unit of the times.
        Field::Key("poll" | "pulse" | "stale_after") | Field::Alarm("delay") => true,
        Field::Key("min" | "max" | "offset" | "deadband") | Field::Alarm(_) => {
            is_one_of(&["eu", "eng", "scaled", "c", "f", "k", "bar", "kpa", "v", "ma"])
        }
        _ => remark.is_empty(),
    }
}

/// How well a row would do as the header. More is better.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Fit {
    /// It has a column each for the name and the address, and this many known ones in all.
    Known(usize),
    /// It has `name` and `address` themselves.
    Exact,
}

/// `None` if the row has no column for the name, or none for the address.
fn fit(row: &Row) -> Option<Fit> {
    let fields: Vec<_> = row.texts().take(MAX_COLUMNS).map(fields_of).collect();
    let best = |wanted: Field| {
        fields.iter().flatten().filter(|(_, field)| *field == wanted).map(|found| found.0).min()
    };
    Some(match best(Field::Name)?.max(best(Field::Key("address"))?) {
        Certainty::Exact => Fit::Exact,
        _ => Fit::Known(fields.iter().filter(|fields| !fields.is_empty()).count()),
    })
}

/// The first of the rows that fit best as the header.
pub(super) fn find(rows: Rows<'_>) -> Result<Option<(Fit, Row)>, Problem> {
    let mut best: Option<(Fit, Row)> = None;
    for row in rows.take(HEADER_WITHIN) {
        let row = match row {
            Ok(row) => row,
            // It is met again when the rows are read.
            Err(_) if best.is_some() => break,
            Err(problem) => return Err(problem),
        };
        let fit = fit(&row);
        // Tags have begun, so whatever follows is not their header.
        if best.is_some() && row.texts().any(looks_like_address) && fit.is_none() {
            break;
        }
        match fit {
            Some(Fit::Exact) => return Ok(Some((Fit::Exact, row))),
            Some(fit) if best.as_ref().is_none_or(|(best, _)| fit > *best) => {
                best = Some((fit, row));
            }
            _ => {}
        }
    }
    Ok(best)
}
