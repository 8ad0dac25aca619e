use crate::clients::Http;
use crate::process::{a2gw, finish};
use crate::site::Site;

/// A new secret, and the lines that configure it.
pub(crate) async fn token(name: &str, role: &str) -> (String, String) {
    let (_, output, _) = finish(&mut a2gw(&["token", name, "--role", role])).await;
    let secret = output.lines().find(|line| line.starts_with("a2gw_")).unwrap();
    (secret.to_owned(), output[output.find("[tokens").unwrap()..].to_owned())
}

/// A client of the site that presents this secret.
pub(crate) fn bearer(site: &Site, secret: &str) -> Http {
    site.http.with("Authorization", &format!("Bearer {secret}"))
}
