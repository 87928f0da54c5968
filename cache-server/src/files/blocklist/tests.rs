use std::net::Ipv4Addr;

use rand::{RngExt, SeedableRng, rngs::SmallRng};

use super::*;
use crate::files::ranges;

#[test]
fn every_format_is_read_and_other_lines_are_named() {
    let text = "77|1|2026/01/31|Us|CC0|\r\n9.0.1.0/24\r\n9.0.2.0/255.255.255.128\r\n9.0.3.1 # why\r\n\r\n\
                    A: b-2, #c:9.0.4.10-9.0.4.77\r\n009.000.005.010 - 009.000.005.020 , 000 , A\r\n\
                    9.0.6.0 - 9.0.6.9 , 200 , allowed\r\n2a01::/32\r\n*.Bad.example\r\nnonsense\r\n9.0.7.9 - 9.0.7.1\r\n";
    let (list, unread) = parse(text.as_bytes()).unwrap();
    assert_eq!(unread, [11, 12]);
    let url = |host| format!("http://{host}/").parse().unwrap();
    for host in [
        "9.0.1.255",
        "9.0.2.127",
        "9.0.3.1",
        "9.0.4.77",
        "9.0.5.10",
        "[2a01:0:1::1]",
        "a.bad.example",
    ] {
        assert!(list.has_host(&url(host)), "{host}");
    }
    for host in ["9.0.2.128", "9.0.3.2", "9.0.4.9", "9.0.5.8", "9.0.6.1", "9.0.7.9", "bad.example"]
    {
        assert!(!list.has_host(&url(host)), "{host}");
    }
}

#[test]
fn a_range_blocks_its_own_family_only() {
    // Whether it blocks 9.0.0.1, in both spellings, and whether it blocks ::2.
    for (line, v4, v6) in [
        ("::/0", false, true),
        ("::/3", false, true),
        ("::/8", false, true),
        ("::/96", false, true),
        (":: - 1::", false, true),
        ("::1 - ::ffff:9.0.0.9", false, true),
        ("::ffff:9.0.0.0 - 1::", false, false),
        ("::ffff:0:0/96", false, false),
        ("::ffff:0:0 - ::ffff:ffff:ffff", false, false),
        ("::ffff:9.0.0.0/104", true, false),
        ("::ffff:9.0.0.1", true, false),
        ("::ffff:9.0.0.0 - ::ffff:9.0.0.9", true, false),
        ("0.0.0.0/0", true, false),
    ] {
        let (list, unread) = parse(line.as_bytes()).unwrap();
        let found = ["9.0.0.1", "::ffff:9.0.0.1", "::2"].map(|ip| list.has(ip.parse().unwrap()));
        assert_eq!((found, unread.len()), ([v4, v4, v6], 0), "{line}");
    }
}

#[test]
fn overlapping_ranges_block_exactly_their_union() {
    let mut rng = SmallRng::seed_from_u64(1);
    for _ in 0..50 {
        let ranges: Vec<(u8, u8)> = (0..8)
            .map(|_| rng.random_range(0..200))
            .map(|first| (first, first + first % 50))
            .collect();
        let text: String =
            ranges.iter().map(|(first, last)| format!("x:9.0.0.{first}-9.0.0.{last}\n")).collect();
        let list = parse(text.as_bytes()).unwrap().0;
        for host in 0..=255 {
            let expected = ranges.iter().any(|(first, last)| (first..=last).contains(&&host));
            assert_eq!(list.has([9, 0, 0, host].into()), expected);
        }
    }
}

fn blocking(ranges: &[&str]) -> Blocklist {
    Blocklist::new(ranges.iter().map(|range| ranges::parse(range).unwrap()), Vec::new())
}

#[test]
fn every_spelling_of_a_range_blocks_all_of_it() {
    for text in [
        "9.0.1.0,9.0.1.255,ZZ",
        "9.0.1.0;9.0.1.255;900",
        "9.0.1.0 9.0.1.255",
        "9.0.1.0 , 9.0.1.255 , 200 , A",
        "\"9.0.1.0\",\"9.0.1.255\",\"A, Inc.\"\n,,\n",
        "Start\tEnd\tNetblock\n009.000.001.000\t009.000.001.255\t24\t900\t-\t-\ta@b.example",
        "name,start_ip,end_ip,cidr\nA Net,9.0.1.0,9.0.1.255,9.0.1.0/24",
        "9.0.1.0|9.0.1.255|255.255.255.0",
        "9.0.1.0 255.255.255.0",
        "9.0.1.0\t24",
        "9.0.1.0 / 24 ; SBL1",
        "9.0.1.0 \u{2013} 9.0.1.255",
        "9.0.1.0 to 9.0.1.255",
        "9.0.1.0-255",
        "9.0.1.0-9.0.1.255\tA",
        "9.0.1.0-9.0.1.255,900",
        "9.0.1.0/24 # was:9.0.7.0-9.0.7.9",
        "150995200,150995455,ZZ",
        "{\"cidr\":\"9.0.1.0\\/24\",\"sblid\":\"X\"}\n{\"type\":\"metadata\",\"records\":1}",
        "[{\"cidr\":\"9.0.1.0/24\"},{\"type\":\"metadata\"}]",
        "[\n  {\n    \"Start\": \"9.0.1.0\",\n    \"End\": \"9.0.1.255\"\n  }\n]\n",
        "{\"meta\":{},\"data\":[{\"ip\":\"9.0.1.0\",\"prefix_length\":24}]}",
        "[[\"9.0.1.0\",\"9.0.1.255\"]]",
        "[\"9.0.1.0/24\"]",
    ] {
        assert_eq!(parse(text.as_bytes()).unwrap(), (blocking(&["9.0.1.0/24"]), vec![]), "{text}");
    }
}

#[test]
fn a_line_may_hold_several_entries() {
    for (line, blocked) in [
        ("9.0.1.0/24, 9.0.3.0/24", &["9.0.1.0/24", "9.0.3.0/24"][..]),
        ("9.0.0.1 9.0.0.5 9.0.0.9", &["9.0.0.1", "9.0.0.5", "9.0.0.9"]),
        ("9.0.0.1 9.0.3.0-9.0.3.9", &["9.0.0.1", "9.0.3.0-9.0.3.9"]),
        ("9.0.0.1\t8", &["9.0.0.1"]),
        ("2a01::,2a01::ffff", &["2a01::/112"]),
        ("240.0.0.0,255.255.255.255", &["240.0.0.0/4"]),
        ("[]", &[]),
    ] {
        assert_eq!(parse(line.as_bytes()).unwrap(), (blocking(blocked), vec![]), "{line}");
    }
    let (list, _) = parse(&b"0.0.0.0 bad.example"[..]).unwrap();
    assert_eq!(list, Blocklist::new([], vec!["bad.example".into()]));
}

#[test]
fn a_line_that_may_say_more_than_it_blocks_is_named() {
    for line in [
        "9.0.1.9,9.0.1.0",
        "9.0.1.0,9.0.1.999",
        "9.0.1.999,9.0.2.0",
        "9.0.1.0,2a01::",
        "9.0.1.7,88.1.2.3",
        "9.0.1.0,ZZ,9.0.1.255",
        "9.0.1.128,25",
        "9.0.1.0/33",
        "9.0.1.*",
        "allow 9.0.1.0",
        "{\"asn\":64496}",
        "{\"cidr\":\"9.0.1.0/24\"",
        "[{\"cidr\":\"9.0.1.0/24\"},{\"cidr\":\"9.0.2\"}]",
    ] {
        let (list, unread) = parse(format!("8.0.0.1\n{line}\n8.0.0.2\n").as_bytes()).unwrap();
        assert_eq!(unread, [2], "{line}");
        assert!(list.has([8, 0, 0, 2].into()) && !list.has([50, 0, 0, 0].into()), "{line}");
    }
    assert_eq!(parse(&b"Your IP address is rate limited\n"[..]).unwrap().1, [1]);
    let cut_short = parse(&b"[\n{\"cidr\":\"9.0.1.0/24\"},\n"[..]).unwrap_err();
    assert!(format!("{cut_short:#}").contains("JSON"));
}

#[test]
fn any_range_in_two_columns_blocks_as_it_does_with_a_dash() {
    let mut rng = SmallRng::seed_from_u64(1);
    for _ in 0..500 {
        let start = rng.random_range(1..224u32) << 24 | rng.random_range(0..1 << 23);
        let [first, last] = [start, start + rng.random_range(0..1 << 23)].map(Ipv4Addr::from);
        let gap = ["\t", ",", ";", " ", "\",\"", " | "][rng.random_range(0..6)];
        let line = format!("{first}{gap}{last}{gap}{}", rng.random::<u8>());
        let expected = (blocking(&[&format!("{first}-{last}")]), vec![]);
        assert_eq!(parse(line.as_bytes()).unwrap(), expected, "{line}");
    }
}

#[test]
fn no_mix_of_words_makes_the_reader_panic() {
    let words = [
        "9.0.1.0",
        "9.0.1.255",
        "255.255.255.0",
        "::",
        "24",
        "-",
        "/",
        ",",
        " ",
        "\t",
        ":",
        "#",
        "\"",
        "é",
        "\u{2013}",
        "[",
        "{",
        "\n",
    ];
    let mut rng = SmallRng::seed_from_u64(1);
    for _ in 0..20_000 {
        let text: String = (0..8).map(|_| words[rng.random_range(0..words.len())]).collect();
        if let Ok((_, unread)) = parse(text.as_bytes()) {
            assert!(unread.is_sorted(), "{text}");
        }
    }
}
