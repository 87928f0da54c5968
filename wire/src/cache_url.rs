//! A cache's URL, checked and in canonical form.

use std::fmt;
use std::net::IpAddr;
use std::str::FromStr;
use std::sync::Arc;

use serde::{Deserialize, Deserializer, Serialize, Serializer};
use url::{Host, Url};

/// Input may be longer than its canonical form, by a query or by escapes.
const MAX_INPUT_LEN: usize = 2048;
const STATIC_PAGES: [&str; 3] = [".htm", ".html", ".txt"];
/// The Coral content network, which serves stale copies of a cache under another name.
const MIRROR_DOMAINS: [&str; 2] = ["nyud.net", "nyucd.net"];

/// The `http` or `https` URL of a cache, in canonical form, so that two spellings of one cache
/// compare equal.
///
/// Scheme and host are in lower case, and escapes are decoded. The default port, the query, the
/// fragment and a final `index.*` are dropped. The text is printable ASCII without space, comma or
/// `|`, so it is safe in a protocol line. Cloning is cheap.
///
/// ```
/// use nearpeer_wire::CacheUrl;
///
/// let url: CacheUrl = "HTTP://Cache.Example.org:80//gwc/index.php?ping=1".parse()?;
/// assert_eq!(url.as_str(), "http://cache.example.org/gwc/");
/// # Ok::<(), nearpeer_wire::CacheUrlError>(())
/// ```
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct CacheUrl(Arc<str>);

/// Why a text is not a [`CacheUrl`]. The messages never quote the text.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum CacheUrlError {
    /// Longer than [`CacheUrl::MAX_LEN`].
    #[error("the URL is longer than {} characters", CacheUrl::MAX_LEN)]
    TooLong,
    /// Neither `http` nor `https`.
    #[error("the URL must start with http:// or https://")]
    Scheme,
    /// Holds a user name or a password.
    #[error("the URL must not hold a user name or password")]
    Credentials,
    /// The host is missing, or is neither a DNS name nor an IP address.
    #[error("the URL's host is not a DNS name or an IP address")]
    Host,
    /// The port is 0 or out of range.
    #[error("the URL's port must be from 1 to 65535")]
    Port,
    /// Holds a character that cache lists cannot carry.
    #[error("the URL may hold only letters and digits and the signs / . _ - ~ + = : @")]
    Character,
    /// Ends in `.htm`, `.html` or `.txt`.
    #[error("the URL names a static page and not a cache")]
    StaticPage,
    /// Goes on after `.php/`, which gives one cache endless names.
    #[error("the URL's path goes on after .php")]
    PathAfterScript,
    /// On a mirror network.
    #[error("the URL names a mirror and not the cache itself")]
    Mirror,
}

impl CacheUrl {
    /// The most characters that a canonical URL has.
    pub const MAX_LEN: usize = 255;

    /// The canonical text.
    pub fn as_str(&self) -> &str {
        &self.0
    }

    /// Whether the scheme is `https`.
    pub fn is_https(&self) -> bool {
        self.0.starts_with("https:")
    }

    /// The DNS name or IP address. An IPv6 address keeps its brackets.
    pub fn host(&self) -> &str {
        self.host_and_port().0
    }

    /// The host, if it is an address and not a name.
    pub fn ip(&self) -> Option<IpAddr> {
        self.host().trim_matches(['[', ']']).parse().ok()
    }

    /// The port, or the scheme's default.
    pub fn port(&self) -> u16 {
        self.host_and_port().1.unwrap_or(if self.is_https() { 443 } else { 80 })
    }

    /// The path, which starts with `/`.
    pub fn path(&self) -> &str {
        self.authority_and_path().1
    }

    fn authority_and_path(&self) -> (&str, &str) {
        let rest = self.0.split_once("://").map_or("", |(_, rest)| rest);
        rest.split_at(rest.find('/').unwrap_or(rest.len()))
    }

    fn host_and_port(&self) -> (&str, Option<u16>) {
        let authority = self.authority_and_path().0;
        match authority.rsplit_once(':') {
            Some((host, port)) if !authority.ends_with(']') => (host, port.parse().ok()),
            _ => (authority, None),
        }
    }
}

impl FromStr for CacheUrl {
    type Err = CacheUrlError;

    fn from_str(text: &str) -> Result<Self, CacheUrlError> {
        let url = parse_http(text.trim())?;
        let scheme = url.scheme();
        let host = canonical_host(&url)?;
        let path = canonical_path(&url)?;
        let canonical = match url.port() {
            Some(0) => return Err(CacheUrlError::Port),
            Some(port) => format!("{scheme}://{host}:{port}{path}"),
            None => format!("{scheme}://{host}{path}"),
        };
        if canonical.len() > Self::MAX_LEN {
            return Err(CacheUrlError::TooLong);
        }
        Ok(Self(canonical.into()))
    }
}

fn parse_http(text: &str) -> Result<Url, CacheUrlError> {
    if text.len() > MAX_INPUT_LEN {
        return Err(CacheUrlError::TooLong);
    }
    let scheme = text.split_once("://").map_or("", |(scheme, _)| scheme);
    if !scheme.eq_ignore_ascii_case("http") && !scheme.eq_ignore_ascii_case("https") {
        return Err(CacheUrlError::Scheme);
    }
    // The parser would silently drop line ends and turn backslashes into slashes.
    if text.contains(|c: char| c.is_control() || c == '\\') {
        return Err(CacheUrlError::Character);
    }
    let url = Url::parse(text).map_err(|error| match error {
        url::ParseError::InvalidPort => CacheUrlError::Port,
        _ => CacheUrlError::Host,
    })?;
    if !url.username().is_empty() || url.password().is_some() {
        return Err(CacheUrlError::Credentials);
    }
    Ok(url)
}

fn canonical_host(url: &Url) -> Result<&str, CacheUrlError> {
    let Some(Host::Domain(name)) = url.host() else {
        return url.host_str().ok_or(CacheUrlError::Host);
    };
    let name = name.strip_suffix('.').unwrap_or(name);
    let is_label = |label: &str| {
        (1..=63).contains(&label.len())
            && label.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"-_".contains(&byte))
    };
    if !name.split('.').all(is_label) {
        return Err(CacheUrlError::Host);
    }
    let is_under =
        |domain| name.strip_suffix(domain).is_some_and(|sub| sub.is_empty() || sub.ends_with('.'));
    if MIRROR_DOMAINS.into_iter().any(is_under) {
        return Err(CacheUrlError::Mirror);
    }
    Ok(name)
}

fn canonical_path(url: &Url) -> Result<String, CacheUrlError> {
    let decoded = percent_encoding::percent_decode_str(url.path()).decode_utf8_lossy();
    if !decoded.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"/._-~+=:@".contains(&byte)) {
        return Err(CacheUrlError::Character);
    }
    let mut path = String::with_capacity(decoded.len());
    for segment in decoded.split('/') {
        match segment {
            "" | "." => {}
            ".." => path.truncate(path.rfind('/').unwrap_or(0)),
            _ => path.extend(["/", segment]),
        }
    }
    let lower = path.to_ascii_lowercase();
    let file_name_start = lower.rfind('/').map_or(0, |slash| slash + 1);
    if lower.contains(".php/") {
        return Err(CacheUrlError::PathAfterScript);
    }
    if path.is_empty() || (decoded.ends_with('/') && !lower.ends_with(".php")) {
        path.push('/');
    } else if lower[file_name_start..].starts_with("index.") {
        path.truncate(file_name_start);
    } else if STATIC_PAGES.iter().any(|suffix| lower.ends_with(suffix)) {
        return Err(CacheUrlError::StaticPage);
    }
    Ok(path)
}

impl fmt::Display for CacheUrl {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(&self.0)
    }
}

impl Serialize for CacheUrl {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.serialize_str(&self.0)
    }
}

impl<'de> Deserialize<'de> for CacheUrl {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        String::deserialize(deserializer)?.parse().map_err(serde::de::Error::custom)
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;
    use proptest::test_runner::RngSeed;

    use super::*;

    fn url(text: &str) -> CacheUrl {
        text.parse().unwrap()
    }

    #[test]
    fn spellings_of_one_cache_become_one() {
        for (text, canonical) in [
            (" HTTP://A.Example.:80 ", "http://a.example/"),
            ("https://a.example:443/Gwc/?get=1#top", "https://a.example/Gwc/"),
            ("http://a.example//x/./y/../INDEX.cgi", "http://a.example/x/"),
            ("http://a.example/index.php/", "http://a.example/"),
            ("http://a.example/gwc.php/", "http://a.example/gwc.php"),
            ("http://a.example:8080/%7Eme/gwc", "http://a.example:8080/~me/gwc"),
            ("http://[0:0::1]:81", "http://[::1]:81/"),
        ] {
            assert_eq!(url(text).as_str(), canonical);
        }
    }

    #[test]
    fn each_refusal_names_its_cause() {
        for (text, error) in [
            ("a.example/", CacheUrlError::Scheme),
            ("ftp://a.example/", CacheUrlError::Scheme),
            ("http://me:secret@a.example/", CacheUrlError::Credentials),
            ("http://", CacheUrlError::Host),
            ("http://a,b.example/", CacheUrlError::Host),
            ("http://a.example:0/", CacheUrlError::Port),
            ("http://a.example:65536/", CacheUrlError::Port),
            ("http://a.example/a%7Cb", CacheUrlError::Character),
            ("http://a.example/a\r\nb", CacheUrlError::Character),
            ("http://a.example/list.TXT", CacheUrlError::StaticPage),
            ("http://a.example/gwc.php/more", CacheUrlError::PathAfterScript),
            ("http://a.example.nyud.net:8090/", CacheUrlError::Mirror),
            (&format!("http://a.example/{}", "x".repeat(240)), CacheUrlError::TooLong),
        ] {
            assert_eq!(text.parse::<CacheUrl>(), Err(error), "{text}");
        }
    }

    #[test]
    fn the_parts_are_readable() {
        for (text, parts) in [
            ("http://a.example/x:1", ("a.example", 80, "/x:1")),
            ("https://[::1]", ("[::1]", 443, "/")),
            ("http://[::1]:81/", ("[::1]", 81, "/")),
        ] {
            let url = url(text);
            assert_eq!((url.host(), url.port(), url.path()), parts);
            assert_eq!(url.ip(), text.contains('[').then(|| "::1".parse().unwrap()));
        }
    }

    #[test]
    fn json_holds_the_text_and_is_checked() {
        let read: CacheUrl = serde_json::from_str(r#""http://A.example""#).unwrap();
        assert_eq!(serde_json::to_string(&read).unwrap(), r#""http://a.example/""#);
        assert!(serde_json::from_str::<CacheUrl>(r#""a.example""#).is_err());
    }

    proptest! {
        #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), ..Default::default() })]

        #[test]
        fn an_accepted_url_is_line_safe_and_stays_as_it_is(
            text in r"https?://[aB1]{1,3}(\.x|\.|:81|,)?(/|/|/a|/\.|%2F|%2e|index\.|\.php|\.txt|%25|[ -~]){0,7}",
        ) {
            if let Ok(url) = text.parse::<CacheUrl>() {
                prop_assert!(url.as_str().bytes().all(|b| b.is_ascii_graphic() && !b"|,".contains(&b)));
                prop_assert_eq!(url.as_str().parse(), Ok(url.clone()));
            }
        }
    }
}
