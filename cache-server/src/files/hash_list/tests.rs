use data_encoding::{BASE32_NOPAD, BASE64, HEXLOWER, HEXUPPER};
use proptest::{
    collection::vec,
    prelude::*,
    test_runner::{Config, RngSeed},
};

use super::*;

const ONE: &str = "285862f84278e5e08f3a4f6606d2e768e594d5c3";
const TWO: &str = "00ff62f84278e5e08f3a4f6606d2e768e594d500";

fn digits(text: &str) -> (Vec<String>, Vec<usize>) {
    let list = parse(text.as_bytes()).unwrap();
    (list.hashes.iter().map(|hash| HEXLOWER.encode(hash)).collect(), list.unread)
}

#[test]
fn a_hash_is_found_among_comments_and_columns() {
    for text in [
        format!("# {TWO}\n; {TWO}\n// {TWO}\n\n  {ONE}  \n,,\n"),
        format!("{ONE} replaces {TWO}"),
        format!("{ONE} # {TWO}"),
        format!("{ONE}#debian"),
        format!("{ONE}.torrent"),
        format!("Name;Info hash\r\n\"Debian #12, DVD\";\"{ONE}\"\r\n"),
        format!("ANameOfTwentyLetters,{ONE}"),
        format!("[\n  \"{ONE}\"\n]"),
        format!("urn:btih:{ONE}"),
        format!("file_hash,info_hash\n{TWO},{ONE}"),
        "name,hash\nDebian,FBMGF6CCPDS6BDZ2J5TANUXHNDSZJVOD".to_owned(),
        format!("Debian\tmagnet:?dn=a b urn:btih:{TWO}&amp;xt=urn%3Abtih%3A{ONE}&tr=x"),
    ] {
        assert_eq!(digits(&text), (vec![ONE.to_owned()], vec![]), "{text}");
    }
}

#[test]
fn a_line_may_hold_both_hashes_of_a_hybrid_torrent() {
    let long = format!("{TWO}{}", "ab".repeat(12));
    for text in
        [format!("{ONE},{long}"), format!("magnet:?xt=urn:btih:{ONE}&xt=urn:btmh:1220{long}")]
    {
        assert_eq!(digits(&text), (vec![ONE.to_owned(), TWO.to_owned()], vec![]), "{text}");
    }
}

#[test]
fn a_text_hash_that_begins_with_slashes_is_no_comment() {
    assert_eq!(parse(&b"//3k+Zq0Lw9XbT1uYc8R"[..]).unwrap().hashes, [*b"//3k+Zq0Lw9XbT1uYc8R"]);
}

#[test]
fn a_hash_with_a_slip_in_it_is_reported_and_not_guessed() {
    for line in [
        &ONE[..39],
        &ONE[..32],
        &ONE[..20],
        &format!("{ONE}0"),
        &ONE.replace('0', "O"),
        &format!("-{ONE}"),
        &format!("magnet:?xt=urn:btih:{}", &ONE[1..]),
        &format!("magnet:?xt=urn:sha1:{ONE}"),
        "2.85862E+39",
        "no such hash",
    ] {
        assert_eq!(digits(line), (vec![], vec![1]), "{line}");
    }
}

/// A line in one of the spellings, and the hash that it stands for.
fn spelled(hash: InfoHash, spelling: u8) -> (String, InfoHash) {
    let (lower, base32) = (HEXLOWER.encode(&hash), BASE32_NOPAD.encode(&hash));
    let line = match spelling {
        0 => lower,
        1 => HEXUPPER.encode(&hash),
        2 => base32,
        3 => base32.to_lowercase(),
        4 => format!("{lower}{}", "0f".repeat(12)),
        5 => format!("magnet:?xt=urn:btih:{lower}&dn=name"),
        6 => format!("MAGNET:?dn=name&xt.1=urn:btih:{base32}"),
        7 => format!("magnet:?xt=urn:btmh:1220{lower}{}", "0f".repeat(12)),
        _ => {
            let text = BASE64.encode(&hash[..15]);
            return (text.clone(), text.as_bytes().try_into().unwrap());
        }
    };
    (line, hash)
}

proptest! {
    #![proptest_config(Config { rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Config::default() })]

    #[test]
    fn every_spelling_reads_alike_however_the_file_is_saved(
        entries in vec((any::<InfoHash>(), 0..9u8), 1..8),
        comment in prop::sample::select(vec!["", " ", " # Debian", "\tDebian 12", ",été,4"]),
        ending in prop::sample::select(vec!["\n", "\r\n", "\r", "\n\n"]),
        encoding in 0..3,
    ) {
        let (lines, hashes): (Vec<_>, Vec<_>) =
            entries.into_iter().map(|(hash, spelling)| spelled(hash, spelling)).unzip();
        prop_assert_eq!(parse_hash(&lines[0]), Ok(hashes[0]));
        let text = lines.join(&format!("{comment}{ending}"));
        let bytes = match encoding {
            0 => text.into_bytes(),
            1 => format!("\u{feff}{text}").into_bytes(),
            _ => format!("\u{feff}{text}").encode_utf16().flat_map(u16::to_le_bytes).collect(),
        };
        prop_assert_eq!(parse(&bytes[..]).unwrap(), HashList { hashes, unread: Vec::new() });
    }

    #[test]
    fn a_line_of_anything_does_not_change_the_next(line in "(magnet:\\?|xt=|urn:btih:|[^\r\n\0]){0,40}") {
        let (hashes, unread) = digits(&format!("\n{line}\n{ONE}"));
        prop_assert_eq!(hashes.last().map(String::as_str), Some(ONE));
        prop_assert!(unread.iter().all(|number| *number == 2));
    }
}
