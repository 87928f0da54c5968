//! The ways in which people write one info hash.

use data_encoding::{BASE32_NOPAD, HEXLOWER_PERMISSIVE};
use percent_encoding::percent_decode_str;

use crate::swarms::InfoHash;

/// What a multihash begins with if it is a SHA-256 of 32 bytes.
const SHA256_PREFIX: &str = "1220";

/// One hash in any spelling. Of a magnet link with two, it is the first.
pub fn parse_hash(word: &str) -> Result<InfoHash, &'static str> {
    let word = word.trim();
    bare(word)
        .or_else(|| magnet(word).first().copied())
        .ok_or("expected an info hash, such as 40 hexadecimal digits, or a magnet link")
}

/// Any spelling but a link.
pub fn bare(word: &str) -> Option<InfoHash> {
    hex(word).or_else(|| base32(word)).or_else(|| text(word))
}

/// Version 1, or version 2, which clients cut to 20 bytes when they announce.
pub fn hex(word: &str) -> Option<InfoHash> {
    if ![40, 64].contains(&word.len()) {
        return None;
    }
    HEXLOWER_PERMISSIVE.decode(word.as_bytes()).ok()?.first_chunk().copied()
}

pub fn leading_hex(line: &str) -> Option<InfoHash> {
    hex(line.split(|character: char| !character.is_ascii_alphanumeric()).next()?)
}

pub fn base32(word: &str) -> Option<InfoHash> {
    if word.len() != 32 || is_hex(word) {
        return None;
    }
    BASE32_NOPAD.decode(word.to_ascii_uppercase().as_bytes()).ok()?.try_into().ok()
}

/// Twenty characters of base64 that stand for themselves, as p2p-media-loader makes them.
pub fn text(word: &str) -> Option<InfoHash> {
    let is_base64 = word.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"+/".contains(&byte));
    if is_base64 && !is_hex(word) { word.as_bytes().try_into().ok() } else { None }
}

/// A short word of hexadecimal digits is a hash that was cut, or one of another kind.
fn is_hex(word: &str) -> bool {
    word.bytes().all(|byte| byte.is_ascii_hexdigit())
}

/// The hashes of the first magnet link in `line`. A hybrid torrent has one for each version.
pub fn magnet(line: &str) -> Vec<InfoHash> {
    let line = line.to_ascii_lowercase();
    let Some((_, query)) = line.split_once("magnet:?") else {
        return urn(&line).into_iter().collect();
    };
    let topic = |parameter: &str| {
        // Links that were copied from a page's source have `&amp;`.
        let (name, value) = parameter.trim_start_matches("amp;").split_once('=')?;
        if name != "xt" && !name.starts_with("xt.") {
            return None;
        }
        urn(&percent_decode_str(value).decode_utf8_lossy())
    };
    query.split('&').filter_map(topic).collect()
}

fn urn(lower_case: &str) -> Option<InfoHash> {
    let (kind, rest) = lower_case.strip_prefix("urn:")?.split_once(':')?;
    let digits = rest.split(|character: char| !character.is_ascii_alphanumeric()).next()?;
    match kind {
        "btih" => hex(digits).or_else(|| base32(digits)),
        "btmh" => hex(digits.strip_prefix(SHA256_PREFIX).filter(|digits| digits.len() == 64)?),
        _ => None,
    }
}
