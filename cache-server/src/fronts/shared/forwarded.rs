//! The `Forwarded` header of RFC 7239.
//!
//! A proxy appends to what its caller wrote, which need not be well formed. So a line is read from
//! the right, where an unclosed quote of the caller's cannot swallow the proxy's element.

use std::net::IpAddr;

use crate::prefixes::parse_address;

/// The address in each element's `for`, last first. `None` is a hop that is hidden or unreadable.
pub fn hops(line: &[u8]) -> impl Iterator<Item = Option<IpAddr>> {
    rsplit_unquoted(line, b',').filter(|element| !element.is_empty()).map(address_in)
}

/// Splits and trims. A proxy may quote text of the caller's, such as its `Host`, and that must
/// split nothing.
fn rsplit_unquoted(text: &[u8], separator: u8) -> impl Iterator<Item = &[u8]> {
    let mut rest = Some(text);
    std::iter::from_fn(move || {
        let text = rest.take()?;
        let mut quoted = false;
        for (at, byte) in text.iter().enumerate().rev() {
            if *byte == b'"' && !ends_in_escape(&text[..at]) {
                quoted = !quoted;
            } else if *byte == separator && !quoted {
                rest = Some(&text[..at]);
                return Some(text[at + 1..].trim_ascii());
            }
        }
        Some(text.trim_ascii())
    })
}

fn ends_in_escape(text: &[u8]) -> bool {
    text.iter().rev().take_while(|byte| **byte == b'\\').count() % 2 == 1
}

/// A stray quote or a second `for` may be the caller's doing, so either makes the element unreadable.
fn address_in(element: &[u8]) -> Option<IpAddr> {
    let mut node = None;
    for pair in rsplit_unquoted(element, b';') {
        let mut parts = pair.splitn(2, |byte| *byte == b'=');
        let name = parts.next().filter(|name| is_plain(name))?;
        let value = unquote(parts.next().unwrap_or_default())?;
        if name.eq_ignore_ascii_case(b"for") && node.replace(value).is_some() {
            return None;
        }
    }
    parse_node(std::str::from_utf8(&node?).ok()?.trim())
}

fn is_plain(text: &[u8]) -> bool {
    !text.contains(&b'"') && !text.contains(&b'\\')
}

/// Some proxies leave out the quotes that a port or an IPv6 address needs, so those are not required.
fn unquote(value: &[u8]) -> Option<Vec<u8>> {
    let Some(quoted) = value.strip_prefix(b"\"") else {
        return is_plain(value).then(|| value.to_vec());
    };
    let mut bytes = quoted.strip_suffix(b"\"")?.iter();
    let mut text = Vec::with_capacity(quoted.len());
    while let Some(byte) = bytes.next() {
        match byte {
            b'\\' => text.push(*bytes.next()?),
            b'"' => return None,
            _ => text.push(*byte),
        }
    }
    Some(text)
}

/// Reads an address that may have a port, which a proxy may have obfuscated as in `:_a1`.
fn parse_node(node: &str) -> Option<IpAddr> {
    let is_obfuscated = |port: &str| {
        let is_allowed = |byte: u8| byte.is_ascii_alphanumeric() || b"._-".contains(&byte);
        port.len() > 1 && port.starts_with('_') && port.bytes().all(is_allowed)
    };
    match node.rsplit_once(':') {
        Some((address, port)) if is_obfuscated(port) => parse_address(address),
        _ => parse_address(node),
    }
}

#[cfg(test)]
mod tests {
    use proptest::{prelude::*, test_runner::RngSeed};

    use super::*;

    fn last_hop(line: &str) -> Option<String> {
        hops(line.as_bytes()).next().flatten().map(|ip| ip.to_string())
    }

    #[test]
    fn every_form_of_an_address_is_read() {
        for (line, ip) in [
            ("for=192.0.2.1", "192.0.2.1"),
            ("FOR=192.0.2.1:80", "192.0.2.1"),
            (r#"for="192.0.2.1:_a.B-1_""#, "192.0.2.1"),
            (r#"for="[2001:db8::1]""#, "2001:db8::1"),
            (r#"for="[2001:db8::1]:4711""#, "2001:db8::1"),
            (r#"for="[2001:db8::1]:_p""#, "2001:db8::1"),
            ("for=2001:db8::1", "2001:db8::1"),
            (r#"for="\[2001:db8::1\]""#, "2001:db8::1"),
            (r#"by=_proxy; for=192.0.2.1;;host="a\"b\\";"#, "192.0.2.1"),
            ("for=6.6.6.6,, for=192.0.2.1 , \t,", "192.0.2.1"),
        ] {
            assert_eq!(last_hop(line).as_deref(), Some(ip), "{line}");
        }
    }

    #[test]
    fn a_hidden_or_malformed_hop_names_nobody_and_is_not_skipped() {
        for element in [
            "for=unknown",
            r#"for="unknown:_p""#,
            "for=_hidden",
            r#"for="_hidden:80""#,
            r#"for="192.0.2.1:_""#,
            r#"for="""#,
            "proto=https",
            ";",
            "for=192.0.2.1;for=6.6.6.6",
            r#"for="192.0.2.1"#,
        ] {
            assert_eq!(last_hop(&format!("for=6.6.6.6, {element}")), None, "{element}");
        }
    }

    const CALLERS_TEXT: &str = r#"(for=6\.6\.6\.6|x=|["\\,; =]){0,8}"#;

    proptest! {
        #![proptest_config(ProptestConfig {
            cases: 2000,
            rng_seed: RngSeed::Fixed(1),
            ..Default::default()
        })]

        #[test]
        fn nothing_that_the_caller_writes_changes_the_proxys_hop(
            sent in CALLERS_TEXT,
            host in CALLERS_TEXT,
        ) {
            let escaped = host.replace('\\', r"\\").replace('"', r#"\""#);
            let hop = last_hop(&format!(r#"{sent}, for=192.0.2.1;host="{escaped}""#));
            prop_assert_eq!(hop.as_deref(), Some("192.0.2.1"));

            // A proxy that drops quotes but leaves backslashes as they are.
            let careless = host.replace('"', "");
            let hop = last_hop(&format!(r#"{sent}, for=192.0.2.1;host="{careless}""#));
            prop_assert_ne!(hop.as_deref(), Some("6.6.6.6"));
        }
    }
}
