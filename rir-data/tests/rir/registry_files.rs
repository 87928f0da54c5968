use std::io::Write;
use std::net::Ipv4Addr;

use flate2::Compression;
use flate2::write::GzEncoder;
use nearpeer_rir::{Locator, Region, RegistryFile};
use proptest::collection::vec;
use proptest::prelude::*;

use crate::ip;

/// Claims space that the embedded tables give to ARIN.
const FILE: &str = "# A comment, é
2.3|afrinic|20260821|4|00000000|20260821|+0000
afrinic|*|asn|*|1|summary
afrinic|*|ipv4|*|2|summary
afrinic|*|ipv6|*|1|summary
afrinic|ZZ|ipv4|18.9.9.0|256||available|
afrinic|ZA|asn|1228|1|19910301|allocated|F36B9F4B
afrinic|EU|ipv4|18.9.0.7|300|20070101|assigned
afrinic|KE|ipv6|2607:f140::|48|20070101|allocated|F36B9F4B
";

fn gzip(bytes: &[u8]) -> Vec<u8> {
    let mut encoder = GzEncoder::new(Vec::new(), Compression::fast());
    encoder.write_all(bytes).unwrap();
    encoder.finish().unwrap()
}

fn refusal(bytes: impl AsRef<[u8]>) -> String {
    RegistryFile::parse(bytes.as_ref()).unwrap_err().to_string()
}

#[test]
fn records_outrank_the_embedded_table_however_the_file_was_saved() {
    let utf16 = |text: &str, unit: fn(u16) -> [u8; 2]| {
        text.encode_utf16().flat_map(unit).collect::<Vec<_>>()
    };
    let with_bom = format!("\u{feff}{FILE}");
    let (head, tail) = FILE.as_bytes().split_at(100);
    let edits = [("\n", "\r\n"), ("\n", "\r"), ("\n", " \n\n"), ("|", " | ")];
    let mut forms = edits.map(|(from, to)| FILE.replace(from, to).into_bytes()).to_vec();
    forms.extend(
        [FILE, &with_bom, FILE.trim_end(), &FILE.to_uppercase(), &FILE.to_lowercase()]
            .map(Vec::from),
    );
    forms.extend(
        [FILE, &with_bom]
            .iter()
            .flat_map(|t| [utf16(t, u16::to_le_bytes), utf16(t, u16::to_be_bytes)]),
    );
    forms.extend([
        gzip(FILE.as_bytes()),
        [gzip(head), gzip(tail)].concat(),
        FILE.chars().map(|c| c as u8).collect(),
    ]);
    for form in forms {
        let file = RegistryFile::parse(&form).unwrap();
        assert_eq!(
            (file.registry(), file.date(), file.records()),
            (Region::Afrinic, "2026-08-21", 3)
        );
        let locator = Locator::embedded().with_registries(&[file]);
        for inside in ["18.9.0.7", "18.9.1.50", "18.9.9.9", "2607:f140::", "2607:f140:0:ffff::1"] {
            assert_eq!(locator.region(ip(inside)), Region::Afrinic, "{inside}");
        }
        for outside in ["18.9.0.6", "18.9.1.51", "2607:f140:1::"] {
            assert_eq!(locator.region(ip(outside)), Region::Arin, "{outside}");
        }
        let country = if cfg!(feature = "places") { "US" } else { "EU" };
        assert_eq!(locator.locate(ip("18.9.0.7")).country.unwrap().as_str(), country);
        assert_eq!(locator.sources().last().unwrap().date, "2026-08-21");
    }
}

#[test]
fn a_fault_is_named_with_its_line() {
    for (from, to, message) in [
        ("# A comment", "A title", "line 1: expected a registry file's header"),
        ("|", ",", "line 2: expected a registry file's header, with |"),
        ("2.3|", "3|", "line 2: format version \"3\""),
        ("2.3|afrinic", "2.3|nic", "line 2: the registry \"nic\""),
        ("20260821", "20261321", "line 2: the header's end date"),
        ("afrinic|*|asn|*|1|summary", "2|arin|1|0||20260821|0", "line 3: a second header"),
        ("18.9.0.7", "18.9.0.\x1b", "line 8: \"18.9.0.\\u{1b}\" is not an IPv4 address"),
        ("|300|", "|0|", "line 8: 0 addresses"),
        ("|300|", "|4294967295|", "line 8: 4294967295 addresses"),
        ("|EU|", "|EUR|", "line 8: the country"),
        ("|assigned", "|assi", "line 8: the status"),
        ("|assigned", "", "line 8: a record has at least 7 fields"),
        ("|48|", "|129|", "line 9: the prefix length"),
        ("|48|", "|16|", "line 9: 2607:f140:: is not the start of a /16"),
        ("|4|", "|5|", "the file is cut short: its header promises 5 records, it has 4"),
        (
            "|2|summary",
            "|3|summary",
            "the file is cut short: its summary promises 3 ipv4 records, it has 2",
        ),
    ] {
        let found = refusal(FILE.replace(from, to));
        assert!(found.starts_with(message), "{found}");
    }
    assert!(refusal("").contains("empty"));
    assert!(refusal("BZh91AY").contains("not with gzip"));
}

#[test]
fn a_download_cut_short_anywhere_is_refused() {
    let gzipped = gzip(FILE.as_bytes());
    for whole in [&gzipped, FILE.strip_suffix("|F36B9F4B\n").unwrap().as_bytes()] {
        for length in 0..whole.len() {
            assert!(RegistryFile::parse(&whole[..length]).is_err(), "{length}");
        }
    }
}

#[test]
fn inflation_is_bounded() {
    assert!(refusal(gzip(&vec![b'#'; 1 << 20]).repeat(1000)).contains("limit of 128 MiB"));
}

proptest! {
    #![proptest_config(crate::seeded())]

    #[test]
    fn damage_never_panics(edits in vec((0..FILE.len(), prop_oneof![any::<u8>(), b'0'..=b'9']), 1..4)) {
        let mut bytes = FILE.as_bytes().to_vec();
        for (position, byte) in edits {
            bytes[position] = byte;
        }
        match RegistryFile::parse(&bytes) {
            Ok(file) => prop_assert!(Locator::embedded().with_registries(&[file]).region(ip("18.9.0.7")) < Region::Private),
            Err(error) => prop_assert!(!error.to_string().contains(char::is_control)),
        }
    }

    /// Each file's day is also its registry's index, so the newest covering file shows in the region.
    #[test]
    fn the_newer_file_wins_in_any_order(
        blocks in vec(vec((0..60u32, 1..30u32), 0..4), 5),
        order in Just(vec![0, 1, 2, 3, 4]).prop_shuffle(),
        split in 0..=5usize,
    ) {
        let address = |offset| Ipv4Addr::from_bits(18 << 24 | offset);
        let files: Vec<_> = order.iter().map(|&day: &usize| {
            let registry = Region::ALL[day];
            let mut text = format!("2|{registry}|1|{}||2026011{day}|0\n", blocks[day].len());
            for &(start, count) in &blocks[day] {
                text += &format!("{registry}|US|ipv4|{}|{count}||assigned\n", address(start));
            }
            RegistryFile::parse(text.as_bytes()).unwrap()
        }).collect();
        let locator = Locator::embedded().with_registries(&files[..split]).with_registries(&files[split..]);
        for offset in 0..100 {
            let newest = blocks.iter().rposition(|file| file.iter().any(|&(at, n)| (at..at + n).contains(&offset)));
            prop_assert_eq!(locator.region(address(offset).into()), newest.map_or(Region::Arin, |day| Region::ALL[day]));
        }
    }
}

#[test]
fn the_combined_file_gives_each_record_its_own_registry() {
    let text = "2|nro|20261201|5|19821213|20261201|+0000
nro|*|ipv4|*|4|summary
iana|ZZ|asn|0|1|20140311|reserved|ietf|iana
iana|ZZ|ipv4|240.0.0.0|268435456|19810901|ianapool|iana|iana
apnic|JP|ipv4|18.9.0.0|256|20200101|assigned|A1|e-stats
lacnic|BR|ipv4|18.9.1.0|256|20200101|assigned|A2|e-stats
afrinic|ZZ|ipv4|18.9.2.0|256|20261201|available|afrinic|e-stats
";
    let locator =
        Locator::embedded().with_registries(&[RegistryFile::parse(text.as_bytes()).unwrap()]);
    assert_eq!(
        ["18.9.0.1", "18.9.1.1", "18.9.2.1", "240.0.0.1"]
            .map(|address| locator.region(ip(address))),
        [Region::Apnic, Region::Lacnic, Region::Afrinic, Region::Unknown]
    );
    assert!(refusal(&text[..text.find("afrinic").unwrap()]).contains("cut short"));
}
