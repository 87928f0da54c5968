//! The `Range` header (RFC 9110, section 14).

use std::ops::Range;

/// The bytes asked for, which are none if the file has none of them. `None` if the header is to
/// be ignored: it is malformed, or names several ranges.
pub(super) fn parse(header: &str, size: u64) -> Option<Range<u64>> {
    let (unit, range) = header.split_once(['=', ' '])?;
    if !unit.eq_ignore_ascii_case("bytes") {
        return None;
    }
    match range.trim().split_once('-')? {
        ("", length) => Some(size.saturating_sub(number(length)?)..size),
        (first, last) => {
            let first = number(first)?;
            let last = if last.is_empty() { u64::MAX } else { number(last)? };
            (first <= last).then(|| first..last.saturating_add(1).min(size))
        }
    }
}

fn number(digits: &str) -> Option<u64> {
    let valid = !digits.is_empty() && digits.bytes().all(|byte| byte.is_ascii_digit());
    valid.then(|| digits.parse().unwrap_or(u64::MAX))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_small_range_selects_the_bytes_that_it_names() {
        for (size, a, b) in (0..216).map(|n| (n / 36, n / 6 % 6, n % 6)) {
            let got = |range: String| parse(&format!("bytes={range}"), size).map(Vec::from_iter);
            let bytes = |keep: &dyn Fn(&u64) -> bool| Vec::from_iter((0..size).filter(keep));
            assert_eq!(got(format!("{a}-{b}")), (a <= b).then(|| bytes(&|n| (a..=b).contains(n))));
            assert_eq!(got(format!("{a}-")), Some(bytes(&|n| *n >= a)));
            assert_eq!(got(format!("-{a}")), Some(bytes(&|n| size - n <= a)));
        }
    }

    #[test]
    fn odd_headers() {
        assert_eq!(parse("BYTES=1-99999999999999999999999", 5), Some(1..5));
        for header in ["", "bytes=", "bytes=-", "bytes=0-1,3-4", "bytes=+1-2", "lines=1-2"] {
            assert_eq!(parse(header, 5), None, "{header}");
        }
    }
}
