use std::{borrow::Borrow, fmt, ops::Deref, str::FromStr, sync::Arc};

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

const MAX_LENGTH: usize = 64;

/// The name of a port, a device or a tag. It needs no escaping in a URL, a topic or a header.
#[derive(
    Clone,
    Debug,
    PartialEq,
    Eq,
    Hash,
    PartialOrd,
    Ord,
    Serialize,
    Deserialize,
    utoipa::ToSchema,
    JsonSchema,
)]
#[serde(try_from = "String")]
#[schema(value_type = String)]
#[schemars(with = "String", extend("pattern" = format!("^[A-Za-z0-9_-]{{1,{MAX_LENGTH}}}$")))]
pub struct Name(Arc<str>);

impl FromStr for Name {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let allowed = |c: char| c.is_ascii_alphanumeric() || c == '_' || c == '-';
        if (1..=MAX_LENGTH).contains(&text.len()) && text.chars().all(allowed) {
            return Ok(Self(text.into()));
        }
        Err(format!(
            "{text:?} is not a valid name; use 1 to {MAX_LENGTH} ASCII letters, digits, `_` and `-`, \
             and put free text in a tag's `label`"
        ))
    }
}

impl TryFrom<String> for Name {
    type Error = String;

    fn try_from(text: String) -> Result<Self, String> {
        text.parse()
    }
}

impl Deref for Name {
    type Target = str;

    fn deref(&self) -> &str {
        &self.0
    }
}

impl Borrow<str> for Name {
    fn borrow(&self) -> &str {
        &self.0
    }
}

impl fmt::Display for Name {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(f)
    }
}

/// A hint to end a message about an unknown word: the most similar known word, or else a list of them.
pub fn did_you_mean<'a>(unknown: &str, known: impl IntoIterator<Item = &'a str>) -> String {
    const MAX_LISTED: usize = 20;
    let known: Vec<_> = known.into_iter().collect();
    // The comparison is quadratic, and `unknown` may come from the network.
    let unknown = unknown.chars().take(MAX_LENGTH).collect::<String>().to_lowercase();
    let nearest = known
        .iter()
        .map(|word| (strsim::jaro_winkler(&unknown, &word.to_lowercase()), word))
        .filter(|&(similarity, _)| similarity > 0.8)
        .max_by(|a, b| a.0.total_cmp(&b.0));
    match nearest {
        Some((_, word)) => format!("did you mean `{word}`?"),
        None if known.is_empty() => "there are none".to_owned(),
        None => {
            let more = if known.len() > MAX_LISTED { " and more" } else { "" };
            format!("use one of `{}`{more}", known[..known.len().min(MAX_LISTED)].join("`, `"))
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_name_cannot_change_a_topic_or_a_path() {
        for text in ["", "a/b", "a+", "#", "a b", "a.b", "é", &"x".repeat(65)] {
            assert!(text.parse::<Name>().is_err(), "{text}");
        }
        assert!("Boiler_2-a".parse::<Name>().is_ok());
    }

    #[test]
    fn a_near_word_is_suggested_and_a_far_one_gets_the_list() {
        assert_eq!(did_you_mean("scael", ["offset", "scale"]), "did you mean `scale`?");
        assert_eq!(did_you_mean("zzz", ["offset", "scale"]), "use one of `offset`, `scale`");
    }
}
