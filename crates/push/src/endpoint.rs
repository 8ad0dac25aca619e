//! A server that is posted to.

use std::{io::Read, path::Path, sync::Arc, time::Duration};

use a2gw_core::{Secret, trusted_authorities};
use tokio::sync::oneshot;
use ureq::Agent;
use ureq::http::{HeaderValue, Uri};
use ureq::tls::{Certificate, RootCerts, TlsConfig};

use crate::KeyError;

const TIMEOUT: Duration = Duration::from_secs(30);
const LONGEST_COMPLAINT: u64 = 300;

#[derive(Clone, Debug)]
pub(crate) struct Endpoint {
    /// A webhook's path is often its password.
    url: Secret,
    query: Vec<(&'static str, String)>,
    authorization: Option<Secret>,
    authorities: Arc<Vec<Certificate<'static>>>,
    agent: Agent,
    /// The scheme, the host and the port, for the log.
    pub(crate) server: String,
}

impl PartialEq for Endpoint {
    fn eq(&self, other: &Self) -> bool {
        (&self.url, &self.query, &self.authorization)
            == (&other.url, &other.query, &other.authorization)
            && self
                .authorities
                .iter()
                .map(Certificate::der)
                .eq(other.authorities.iter().map(Certificate::der))
    }
}

/// Why a post was not taken.
#[derive(Debug, PartialEq, Eq)]
pub(crate) enum Refusal {
    /// The server objects to the body, and will do so again.
    OfTheBody(String),
    /// It is away, busy, or wrongly configured.
    ForNow(String),
}

impl Endpoint {
    pub(crate) fn new(
        url: &str,
        query: Vec<(&'static str, String)>,
        authorization: Option<&str>,
        ca_file: Option<&Path>,
    ) -> Result<Self, KeyError> {
        // The URL is not repeated, as it may hold a secret.
        let malformed = || {
            let fix = "expected a URL such as \"http://192.168.1.5:8086\" or \"https://host/path\", with no login in it";
            ("url", fix.to_owned())
        };
        let uri: Uri = url.parse().map_err(|_| malformed())?;
        let host =
            uri.authority().filter(|host| !host.as_str().contains('@') && !host.host().is_empty());
        // A port that is no number would be taken for the scheme's own.
        let host = host.filter(|host| host.port().is_some() || host.as_str() == host.host());
        let (Some(scheme @ ("http" | "https")), Some(host)) = (uri.scheme_str(), host) else {
            return Err(malformed());
        };
        if authorization
            .is_some_and(|text| !text.is_ascii() || HeaderValue::from_str(text).is_err())
        {
            return Err(("token", "must be one line of ASCII text; copy it again".into()));
        }
        let authorities = match (scheme, ca_file) {
            ("https", _) => trusted_authorities(ca_file).map_err(|why| ("ca_file", why))?,
            (_, None) => Vec::new(),
            (_, Some(_)) => {
                return Err((
                    "url",
                    "a `ca_file` is only used with https://; change the URL to that".into(),
                ));
            }
        };
        let authorities = Arc::new(Vec::from_iter(
            authorities.iter().map(|der| Certificate::from_der(der).to_owned()),
        ));
        let tls = TlsConfig::builder()
            .unversioned_rustls_crypto_provider(a2gw_core::crypto_provider())
            .root_certs(RootCerts::Specific(Arc::clone(&authorities)));
        // A redirect would turn the post into a GET, whose success means nothing.
        let settings = Agent::config_builder()
            .tls_config(tls.build())
            .proxy(None)
            .max_redirects(0)
            .http_status_as_error(false)
            .timeout_global(Some(TIMEOUT))
            .user_agent(concat!("a2gw/", env!("CARGO_PKG_VERSION")));
        Ok(Self {
            url: url.into(),
            query,
            authorization: authorization.map(Secret::from),
            authorities,
            agent: settings.build().into(),
            server: format!("{scheme}://{host}"),
        })
    }

    pub(crate) async fn post(
        &self,
        content_type: &'static str,
        body: String,
    ) -> Result<(), Refusal> {
        let (endpoint, (answer, answered)) = (self.clone(), oneshot::channel());
        // Not one of the runtime's threads, for which the process would wait at its end.
        let _ = std::thread::Builder::new()
            .spawn(move || answer.send(endpoint.send(content_type, &body)));
        answered
            .await
            .unwrap_or_else(|_| Err(Refusal::ForNow("there is no thread to post on".into())))
    }

    fn send(&self, content_type: &str, body: &str) -> Result<(), Refusal> {
        let query = self.query.iter().map(|(key, value)| (key, value));
        let mut request =
            self.agent.post(self.url.reveal()).query_pairs(query).content_type(content_type);
        if let Some(authorization) = &self.authorization {
            request = request.header("authorization", authorization.reveal());
        }
        let response = request.send(body).map_err(|error| {
            Refusal::ForNow(format!(
                "cannot reach the server ({error}); check `url`, and that it runs"
            ))
        })?;
        let (status, mut complaint) = (response.status(), Vec::new());
        let _ =
            response.into_body().into_reader().take(LONGEST_COMPLAINT).read_to_end(&mut complaint);
        let answer = format!(
            "the server answers {status}, {:?}",
            String::from_utf8_lossy(&complaint).trim()
        );
        match status.as_u16() {
            200..300 => Ok(()),
            400 | 413 | 422 => Err(Refusal::OfTheBody(answer)),
            401 | 403 => Err(Refusal::ForNow(format!("{answer}; check the login"))),
            _ => Err(Refusal::ForNow(answer)),
        }
    }
}
