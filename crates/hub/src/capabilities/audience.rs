//! The device or service that an outgoing token is for.
use twinward_model::{Invalid, quote};
use url::Url;

use crate::users::TEXT_BYTES;

/// A host with perhaps a port, or a URL.
#[derive(Debug, Clone)]
pub(crate) struct Audience<'a> {
    text: &'a str,
    url: Url,
}

impl<'a> Audience<'a> {
    pub(crate) fn parse(text: &'a str) -> Result<Self, Invalid> {
        let url =
            Url::parse(&if text.contains("://") { text.to_owned() } else { format!("http://{text}") }).ok();
        let is_plain = text.len() <= TEXT_BYTES
            && !text.contains(|it: char| "@?#*\\".contains(it) || it.is_whitespace() || it.is_control())
            && (text.contains("://") || !text.contains('/'));
        let url = url.filter(|url| is_plain && ["http", "https"].contains(&url.scheme()));
        let fault =
            || Invalid::new(format!("{} is not a host, a host and port, or an http(s) URL", quote(text)));
        Ok(Self { text, url: url.ok_or_else(fault)? })
    }

    /// The name or the address, as a certificate has it.
    pub(crate) fn host(&self) -> &str {
        self.url.host_str().unwrap_or_default().trim_matches(['[', ']'])
    }

    /// Whether the request goes to this very host and port, and to this path or below.
    pub(crate) fn includes(&self, request: &Url) -> bool {
        let own = match self.text.contains("://") {
            true => Some(self.url.clone()),
            false => Url::parse(&format!("{}://{}", request.scheme(), self.text)).ok(),
        };
        own.is_some_and(|own| {
            let rest = request.path().strip_prefix(own.path().trim_end_matches('/'));
            own.origin() == request.origin()
                && rest.is_some_and(|rest| rest.is_empty() || rest.starts_with('/'))
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_audience_is_matched_exactly_and_never_as_a_prefix() {
        let cases = [
            ("lamp.local", "https://LAMP.local/api", true),
            ("lamp.local", "http://lamp.local.evil.test/api", false),
            ("lamp.local", "http://lamp.local@evil.test/", false),
            ("lamp.local", "http://lamp.local:8080/", false),
            ("lamp.local:80", "http://lamp.local/", true),
            ("lamp.local:80", "https://lamp.local/", false),
            ("http://lamp.local:80", "http://lamp.local:8080/", false),
            ("https://lamp.local", "http://lamp.local/", false),
            ("https://hub.test/lamp/", "https://hub.test/lamp/api", true),
            ("https://hub.test/lamp", "https://hub.test/lamp2", false),
            ("https://hub.test/lamp", "https://hub.test/lamp/../door", false),
        ];
        for (audience, request, is_included) in cases {
            let found = Audience::parse(audience).unwrap().includes(&request.parse().unwrap());
            assert_eq!(found, is_included, "{audience} {request}");
        }
    }
}
