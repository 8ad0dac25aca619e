//! Access tokens. A caller presents a secret, and the configuration holds only its hash.

use std::collections::BTreeMap;
use std::fmt::{self, Write};
use std::path::Path;

use a2gw_util::KeyError;
use ring::digest::{SHA256, digest};
use schemars::JsonSchema;
use serde::Deserialize;

use crate::Name;

/// What a caller may do.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Deserialize, JsonSchema)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum Role {
    /// Only read.
    Read,
    /// Read, and write the tags that are writable.
    Write,
    /// Read and write, and edit the configuration where that is on.
    Admin,
}

impl Role {
    /// Whether this role may write the tags that are writable.
    #[doc(hidden)]
    pub fn may_write(self) -> bool {
        matches!(self, Self::Write | Self::Admin)
    }

    /// Validates the value of a service's `anonymous` key.
    #[doc(hidden)]
    pub fn check_anonymous(role: Option<Self>) -> Result<(), KeyError> {
        match role {
            Some(Self::Admin) => {
                Err(("anonymous", "only a token can be `admin`; use \"read\" or \"write\"".into()))
            }
            _ => Ok(()),
        }
    }
}

/// The `[tokens.NAME]` tables.
#[derive(Clone, Debug, Default, PartialEq, Eq, Deserialize, JsonSchema)]
pub struct Tokens(BTreeMap<Name, Token>);

#[derive(Clone, Debug, PartialEq, Eq, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
struct Token {
    /// The SHA-256 of the token's secret, in hex. `a2gw token` makes both. Required.
    sha256: Hash,
    /// What a client with this token may do. Required.
    role: Role,
}

#[derive(Clone, Debug, PartialEq, Eq, Deserialize, JsonSchema)]
#[serde(try_from = "String")]
#[schemars(with = "String")]
struct Hash(String);

impl TryFrom<String> for Hash {
    type Error = &'static str;

    // The error does not quote the text, as it may be the secret itself.
    fn try_from(text: String) -> Result<Self, Self::Error> {
        let text = text.trim().to_ascii_lowercase();
        if text.len() != 64 || !text.bytes().all(|byte| byte.is_ascii_hexdigit()) {
            Err("expected the 64 hex digits of the secret's SHA-256; `a2gw token` makes both")
        } else if text == Tokens::sha256("") {
            Err("this is the hash of an empty secret; `a2gw token` makes a real one")
        } else {
            Ok(Self(text))
        }
    }
}

impl Tokens {
    /// Whether no token is configured.
    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    /// The token that has this secret. Only hashes are compared, so timing reveals no secret.
    pub fn find(&self, secret: &Secret) -> Option<(&Name, Role)> {
        let hash = Self::sha256(secret.reveal());
        self.0
            .iter()
            .find(|(_, token)| token.sha256.0 == hash)
            .map(|(name, token)| (name, token.role))
    }

    /// Two tokens that have the same secret, if any do.
    pub fn find_duplicates(&self) -> Option<(&Name, &Name)> {
        let mut seen = BTreeMap::new();
        self.0.iter().find_map(|(name, token)| Some((seen.insert(&token.sha256.0, name)?, name)))
    }

    /// A new secret of 256 random bits, and its hash. `None` if the system has no randomness.
    pub fn generate() -> Option<(Secret, String)> {
        let bytes: [u8; 32] = ring::rand::generate(&ring::rand::SystemRandom::new()).ok()?.expose();
        let secret = format!("a2gw_{}", hex(&bytes));
        let hash = Self::sha256(&secret);
        Some((Secret(secret), hash))
    }

    /// One new token that no configuration lists, and its secret.
    #[doc(hidden)]
    pub fn temporary(name: Name, role: Role) -> Option<(Self, Secret)> {
        let (secret, hash) = Self::generate()?;
        Some((Self([(name, Token { sha256: Hash(hash), role })].into()), secret))
    }

    /// Whether any token has this role.
    #[doc(hidden)]
    pub fn has_role(&self, role: Role) -> bool {
        self.0.values().any(|token| token.role == role)
    }

    pub(crate) fn sha256(text: &str) -> String {
        hex(digest(&SHA256, text.as_bytes()).as_ref())
    }
}

fn hex(bytes: &[u8]) -> String {
    bytes.iter().fold(String::new(), |mut text, byte| {
        let _ = write!(text, "{byte:02x}");
        text
    })
}

/// A password or a token's secret. Its `Debug` output hides the text.
#[derive(Clone, PartialEq, Eq, Deserialize, JsonSchema)]
pub struct Secret(String);

impl Secret {
    /// The secret's text. Call this only where the text is needed.
    pub fn reveal(&self) -> &str {
        &self.0
    }

    /// Reads `secret` from `file`, if there is one, as for a `password_file` key. A relative path
    /// starts at `folder`. Fails if `secret` is already set.
    pub fn load(
        secret: &mut Option<Self>,
        file: Option<&Path>,
        folder: &Path,
    ) -> Result<(), String> {
        let Some(file) = file.map(|file| folder.join(file)) else { return Ok(()) };
        match secret.replace(Self(a2gw_util::secret_file::read(&file)?.secret)) {
            Some(_) => {
                Err("the secret is also given directly; keep either that or this file".into())
            }
            None => Ok(()),
        }
    }
}

impl From<&str> for Secret {
    fn from(text: &str) -> Self {
        Self(text.to_owned())
    }
}

impl fmt::Debug for Secret {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("(secret)")
    }
}
