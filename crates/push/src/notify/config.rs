//! The keys of one `[notify.NAME]`.

use std::path::{Path, PathBuf};
use std::{fmt, sync::Arc};

use a2gw_core::{AlarmPriority, Interval, Secret};
use a2gw_util::KeyError;
use base64::prelude::{BASE64_STANDARD, Engine};
use lettre::message::{Mailbox, Mailboxes};
use schemars::JsonSchema;
use serde::Deserialize;
use serde::de::{Deserializer, Error, SeqAccess, Visitor};
use ureq::http::Uri;

use super::api::Address;
use super::channel::Channel;
use super::email::Email;
use super::smtp_connection::Security;
use crate::endpoint::{TlsFiles, host_and_port};
use crate::redact::Redactor;

const TELEGRAM: &str = "https://api.telegram.org";
/// A server has to take this many (RFC 5321, 4.5.3.1.8).
const MAX_RECIPIENTS: usize = 100;

/// A `[notify.NAME]` table.
#[derive(Clone, Debug, Default, PartialEq, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
pub struct NotifyConfig {
    /// What carries the messages. Required.
    service: Option<Service>,
    /// The topic, the webhook or the server, such as `"https://ntfy.sh/TOPIC"` or
    /// `"smtp://host:587"`. Telegram needs none.
    url: Option<Secret>,
    /// A file that holds `url`.
    url_file: Option<PathBuf>,
    /// Alarms of a lower priority are not sent.
    #[schemars(extend("default" = AlarmPriority::Low))]
    pub(super) min_priority: Option<AlarmPriority>,
    /// How often an alarm is sent again until it is acknowledged. By default never.
    pub(super) remind: Option<Interval>,
    /// A name for the building, which goes into each title.
    pub(super) site: Option<String>,
    /// For ntfy, Telegram and Gotify: the access token.
    token: Option<Secret>,
    /// A file that holds `token`.
    token_file: Option<PathBuf>,
    /// For ntfy and e-mail: the name to log in with.
    username: Option<String>,
    /// The password of `username`.
    password: Option<Secret>,
    /// A file that holds `password`.
    password_file: Option<PathBuf>,
    /// For Telegram: the chat's number, or a channel's `@name`.
    chat_id: Option<Texts>,
    /// For e-mail: the sender. By default it is `username`.
    from: Option<String>,
    /// For e-mail: the recipient, or a list of them.
    to: Option<Texts>,
    /// For e-mail: `false` sends without TLS, to a server that needs no login.
    #[schemars(extend("default" = true))]
    tls: Option<bool>,
    /// The certificate authorities to trust, in PEM. By default they are the system's.
    ca_file: Option<PathBuf>,
    /// A client certificate, in PEM.
    cert_file: Option<PathBuf>,
    /// The private key of `cert_file`, in PEM.
    key_file: Option<PathBuf>,
    #[serde(skip)]
    pub(super) channel: Option<Channel>,
}

#[derive(Clone, Copy, Debug, PartialEq, Deserialize, JsonSchema)]
#[serde(rename_all = "snake_case")]
enum Service {
    Ntfy,
    Telegram,
    Slack,
    Discord,
    Gotify,
    Email,
}

impl NotifyConfig {
    /// Validates the table, and reads the files that it names. Relative paths start at `folder`.
    /// An error names the key at fault.
    pub fn prepare(&mut self, folder: &Path) -> Result<(), KeyError> {
        let missing = "is missing; give \"ntfy\", \"telegram\", \"slack\", \"discord\", \"gotify\" or \"email\"";
        let service = self.service.ok_or(("service", missing.into()))?;
        self.check_keys_suit(service)?;
        if self.remind.is_some_and(|every| every.0.as_secs() == 0) {
            return Err(("remind", "must be \"1s\" or more; remove it for no reminders".into()));
        }
        for (key, secret, file) in [
            ("url_file", &mut self.url, &self.url_file),
            ("token_file", &mut self.token, &self.token_file),
            ("password_file", &mut self.password, &self.password_file),
        ] {
            Secret::load(secret, file.as_deref(), folder).map_err(|why| (key, why))?;
        }
        let files = TlsFiles {
            folder,
            ca_file: self.ca_file.as_deref(),
            cert_file: self.cert_file.as_deref(),
            key_file: self.key_file.as_deref(),
        };
        self.channel = Some(self.channel(service, &files)?);
        Ok(())
    }

    /// The server's scheme, host and port, which contain no secret.
    pub fn server(&self) -> String {
        self.channel.as_ref().map(Channel::server).unwrap_or_default()
    }

    fn check_keys_suit(&self, service: Service) -> Result<(), KeyError> {
        use Service::{Email, Gotify, Ntfy, Telegram};
        let keys: [(_, _, &[_]); 9] = [
            ("token", self.token.is_some(), &[Ntfy, Telegram, Gotify]),
            ("token_file", self.token_file.is_some(), &[Ntfy, Telegram, Gotify]),
            ("username", self.username.is_some(), &[Ntfy, Email]),
            ("password", self.password.is_some(), &[Ntfy, Email]),
            ("password_file", self.password_file.is_some(), &[Ntfy, Email]),
            ("chat_id", self.chat_id.is_some(), &[Telegram]),
            ("from", self.from.is_some(), &[Email]),
            ("to", self.to.is_some(), &[Email]),
            ("tls", self.tls.is_some(), &[Email]),
        ];
        match keys.iter().find(|(_, is_given, services)| *is_given && !services.contains(&service))
        {
            Some((key, ..)) => Err((key, "has no meaning for this service; remove it".into())),
            None => Ok(()),
        }
    }

    fn login(&self) -> Result<Option<(String, Secret)>, KeyError> {
        match (&self.username, &self.password) {
            (None, None) => Ok(None),
            (Some(user), Some(password)) if self.token.is_none() => {
                Ok(Some((user.clone(), password.clone())))
            }
            (Some(_), Some(_)) => Err(("token", "there is a `password` too; keep one".into())),
            (Some(_), None) => {
                Err(("password", "a `username` needs one; add it, or `password_file`".into()))
            }
            (None, Some(_)) => Err(("username", "a password needs one; add it".into())),
        }
    }

    fn channel(&self, service: Service, files: &TlsFiles<'_>) -> Result<Channel, KeyError> {
        let default = (service == Service::Telegram).then_some(TELEGRAM);
        let url = self.url.as_ref().map(|url| url.reveal().trim()).or(default);
        let url = url.ok_or(("url", "is missing; add it, or `url_file`".into()))?;
        let (address, token) =
            (Address::new(url, files), self.token.as_ref().map(|token| token.reveal().trim()));
        let (api, mut endpoint) = match service {
            Service::Email => return self.email(url, files).map(Channel::Email),
            Service::Ntfy => address.ntfy()?,
            Service::Telegram => address.telegram(token, self.chat()?)?,
            Service::Slack => address.slack()?,
            Service::Discord => address.discord()?,
            Service::Gotify => address.gotify(token.is_some())?,
        };
        if let Some((user, password)) = self.login()? {
            endpoint.log_in_with_password(&user, password.reveal())?;
        } else if let Some(token) = token.filter(|_| service != Service::Telegram) {
            endpoint.log_in("Bearer", token)?;
        }
        Ok(Channel::Web(api, endpoint))
    }

    fn chat(&self) -> Result<Option<String>, KeyError> {
        match self.chat_id.as_ref().map(|Texts(chats)| &chats[..]) {
            None => Ok(None),
            Some([chat]) if chat.parse::<i64>().is_ok() || chat.starts_with('@') => Ok(Some(chat.clone())),
            Some(_) => Err(("chat_id", "must be one chat's number, or a channel's @name; give each chat a table of its own".into())),
        }
    }

    fn email(&self, url: &str, files: &TlsFiles<'_>) -> Result<Email, KeyError> {
        let (is_implicit, host, port) = parse_smtp_url(url).ok_or_else(|| {
            let fix = "expected \"smtp://host:587\" for STARTTLS or \"smtps://host:465\", with any login in `username` and `password`";
            ("url", fix.into())
        })?;
        let login = self.login()?;
        let has_tls = self.tls.unwrap_or(true);
        if !has_tls && (is_implicit || login.is_some()) {
            return Err(("tls", "can be false only for smtp:// with no login; remove it".into()));
        }
        let security = match files.load(has_tls, "TLS")?.map(Arc::new) {
            Some(tls) if is_implicit => Security::Implicit(tls),
            Some(tls) => Security::StartTls(tls),
            None => Security::None,
        };
        let from =
            self.from.as_ref().or(self.username.as_ref()).map_or(&[][..], std::slice::from_ref);
        let from = mailboxes("from", from, 1)?.remove(0);
        let to = mailboxes("to", self.to.as_ref().map_or(&[], |Texts(all)| all), MAX_RECIPIENTS)?;
        let mut redactor = Redactor::default();
        if let Some((user, password)) = &login {
            // A server may quote the command, in which the password is encoded.
            let password = password.reveal();
            redactor.hide(password);
            redactor.hide(&BASE64_STANDARD.encode(password));
            redactor.hide(&BASE64_STANDARD.encode(format!("\0{user}\0{password}")));
        }
        Ok(Email { host, port, security, login, from, to, redactor })
    }
}

/// Whether TLS is implicit, the host, and the port.
fn parse_smtp_url(url: &str) -> Option<(bool, String, u16)> {
    let uri: Uri = url.parse().ok()?;
    let (is_implicit, default_port) = match uri.scheme_str()? {
        "smtp" => (false, 587),
        "smtps" => (true, 465),
        _ => return None,
    };
    let authority = host_and_port(&uri)?;
    let port = authority.port_u16().unwrap_or(default_port);
    let host = authority.host().trim_matches(['[', ']']).into();
    (uri.path() == "/" && uri.query().is_none()).then_some((is_implicit, host, port))
}

/// From 1 to `max` addresses.
fn mailboxes(key: &'static str, texts: &[String], max: usize) -> Result<Vec<Mailbox>, KeyError> {
    let parsed: Result<Vec<Mailboxes>, _> = texts.iter().map(|text| text.parse()).collect();
    let all: Vec<_> = parsed.unwrap_or_default().into_iter().flatten().collect();
    let is_ascii = all.iter().all(|mailbox| mailbox.email.to_string().is_ascii());
    if !is_ascii
        || !(1..=max).contains(&all.len())
        || texts.iter().any(|text| text.contains(char::is_control))
    {
        let more = if max > 1 { format!(", or a list of up to {max}") } else { String::new() };
        return Err((
            key,
            format!("needs an address in ASCII, such as \"name@example.com\"{more}"),
        ));
    }
    Ok(all)
}

/// A text, a whole number, or a list of texts.
#[derive(Clone, Debug, PartialEq, JsonSchema)]
#[schemars(extend("type" = ["string", "integer", "array"]))]
struct Texts(Vec<String>);

impl<'de> Deserialize<'de> for Texts {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        deserializer.deserialize_any(Self(Vec::new()))
    }
}

impl<'de> Visitor<'de> for Texts {
    type Value = Self;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("a text in quotes")
    }

    fn visit_str<E: Error>(self, text: &str) -> Result<Self, E> {
        Ok(Self(vec![text.trim().into()]))
    }

    fn visit_i64<E: Error>(self, number: i64) -> Result<Self, E> {
        self.visit_str(&number.to_string())
    }

    fn visit_seq<A: SeqAccess<'de>>(mut self, mut list: A) -> Result<Self, A::Error> {
        while let Some(text) = list.next_element()? {
            self.0.push(text);
        }
        Ok(self)
    }
}
