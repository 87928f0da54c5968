//! The origins of the web pages that the operator allows.

use std::{fmt, str::FromStr};

use url::Url;

/// The schemes of web pages, and those under which extensions and app shells show theirs.
const PAGE_SCHEMES: [&str; 9] = [
    "http",
    "https",
    "chrome-extension",
    "moz-extension",
    "safari-web-extension",
    "app",
    "capacitor",
    "ionic",
    "tauri",
];

/// A scheme, a host and a port, spelt as in a browser's `Origin` header.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Origin(String);

impl Origin {
    /// The origin of the page at `url`, unless that has no host.
    pub fn of(url: &Url) -> Option<Self> {
        let (scheme, host) = (url.scheme(), url.host_str()?.to_ascii_lowercase());
        Some(Self(match url.port() {
            Some(port) => format!("{scheme}://{host}:{port}"),
            None => format!("{scheme}://{host}"),
        }))
    }

    /// Reads the value of an `Origin` or `Referer` header.
    pub fn from_header(value: &[u8]) -> Option<Self> {
        Self::of(&std::str::from_utf8(value).ok()?.parse().ok()?)
    }

    /// Whether a request from this origin to itself has this `Host` header.
    pub fn has_host(&self, host: &[u8]) -> bool {
        let Some((scheme, _)) = self.0.split_once("://") else { return false };
        Self::from_header(&[scheme.as_bytes(), b"://", host].concat()).as_ref() == Some(self)
    }
}

impl fmt::Display for Origin {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.0)
    }
}

/// One value of `--allow-origin`.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum OriginChoice {
    Any,
    Named(Origin),
}

impl FromStr for OriginChoice {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        const EXPECTED: &str = "expected an origin such as https://app.example.org, or '*'";
        let text = text.trim();
        if text == "*" {
            return Ok(Self::Any);
        }
        let lower_case = text.to_ascii_lowercase();
        if lower_case == "null" || lower_case.starts_with("file:") {
            return Err("local files have the origin null, which any site can take on too; \
                        serve the page over HTTP and name that origin, or allow '*'"
                .into());
        }
        if text.contains('*') {
            return Err("'*' cannot be part of an origin; name each origin".into());
        }
        if text.contains([',', ';']) || text.contains(char::is_whitespace) {
            return Err("expected one origin; repeat the flag for each".into());
        }
        if !text.contains("://") {
            return Err(format!("the scheme is missing: {EXPECTED}"));
        }
        let url = Url::parse(text).map_err(|error| format!("{error}: {EXPECTED}"))?;
        if !PAGE_SCHEMES.contains(&url.scheme()) {
            return Err(format!("no page has the scheme {}: {EXPECTED}", url.scheme()));
        }
        let origin = Origin::of(&url).ok_or_else(|| format!("the host is missing: {EXPECTED}"))?;
        let has_user = !url.username().is_empty() || url.password().is_some();
        let has_path = !matches!(url.path(), "" | "/");
        if has_user || has_path || url.query().is_some() || url.fragment().is_some() {
            return Err(format!(
                "an origin has no user, path, query or fragment; {origin} allows all of that site's pages"
            ));
        }
        Ok(Self::Named(origin))
    }
}

/// The other sites whose pages may call the JSON API, and write.
pub enum AllowedOrigins {
    Any,
    /// So few that a scan is quicker than a table.
    Named(Vec<Origin>),
}

impl AllowedOrigins {
    pub fn new(choices: &[OriginChoice]) -> Self {
        let mut named = Vec::new();
        for choice in choices {
            match choice {
                OriginChoice::Any => return Self::Any,
                OriginChoice::Named(origin) => named.push(origin.clone()),
            }
        }
        Self::Named(named)
    }

    pub fn is_empty(&self) -> bool {
        matches!(self, Self::Named(named) if named.is_empty())
    }

    /// `origin` is `None` for a page that hides its origin.
    pub fn allows(&self, origin: Option<&Origin>) -> bool {
        match self {
            Self::Any => true,
            Self::Named(named) => origin.is_some_and(|origin| named.contains(origin)),
        }
    }
}

#[cfg(test)]
mod tests {
    use proptest::{prelude::*, test_runner::RngSeed};

    use super::*;

    #[test]
    fn an_origin_is_read_as_people_write_it() {
        for (written, sent) in [
            (" HTTPS://App.Example.ORG:443/ ", "https://app.example.org"),
            ("http://example.org:80", "http://example.org"),
            ("http://example.org:443", "http://example.org:443"),
            ("http://[0:0::1]:8000/", "http://[::1]:8000"),
            ("https://bücher.example", "https://xn--bcher-kva.example"),
            ("Tauri://LocalHost/", "tauri://localhost"),
        ] {
            assert_eq!(written.parse(), Ok(OriginChoice::Named(Origin(sent.into()))));
        }
    }

    #[test]
    fn what_is_no_origin_is_refused_with_the_cause() {
        for (written, cause) in [
            ("", "scheme is missing"),
            ("localhost:8000", "scheme is missing"),
            ("NULL", "any site"),
            ("file:///home/page.html", "any site"),
            ("https://*.example.org", "name each"),
            ("https://a.example,https://b.example", "repeat the flag"),
            ("htps://example.org", "scheme htps"),
            ("https://", "empty host"),
            ("tauri://", "host is missing"),
            ("https://example.org:99999", "port"),
            ("https://example.org/app", "https://example.org allows"),
            ("https://me@example.org", "no user"),
            ("https://example.org?a", "query"),
        ] {
            let error = written.parse::<OriginChoice>().unwrap_err();
            assert!(error.contains(cause), "{written}: {error}");
        }
    }

    proptest! {
        #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), ..Default::default() })]

        #[test]
        fn an_accepted_origin_matches_itself_in_a_header(
            text in "(https?|HTTP|tauri)://[a-cA-Cü0-9.:/@%\\[\\]-]{0,12}"
        ) {
            if let Ok(OriginChoice::Named(origin)) = text.parse() {
                prop_assert_eq!(Origin::from_header(origin.0.as_bytes()), Some(origin));
            }
        }
    }
}
