//! Accuracy against whole registry files, none of which the tables were built from.

use std::io::read_to_string;
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};
use std::path::{Path, PathBuf};
use std::{env, fs};

use flate2::read::GzDecoder;
use nearpeer_rir::{Locator, RegistryFile};

fn gzipped_files() -> Vec<Vec<u8>> {
    let beside_checkout = || Path::new(env!("CARGO_MANIFEST_DIR")).join("../../shared/data");
    let folder = env::var_os("NEARPEER_TEST_DATA").map_or_else(beside_checkout, PathBuf::from);
    let files: Vec<_> = (fs::read_dir(folder).into_iter().flatten().flatten())
        .filter(|entry| {
            entry
                .file_name()
                .to_str()
                .is_some_and(|n| n.starts_with("delegated-") && n.ends_with(".gz"))
        })
        .map(|entry| fs::read(entry.path()).unwrap())
        .collect();
    if files.is_empty() {
        assert!(env::var_os("CI").is_none(), "no delegated-*.gz files in NEARPEER_TEST_DATA");
        eprintln!("skipped: no delegated-*.gz files in NEARPEER_TEST_DATA");
    }
    files
}

/// The first and last address of each live record, read without the parser under test.
fn live_records(gzipped: &[u8]) -> Vec<[IpAddr; 2]> {
    let text = read_to_string(GzDecoder::new(gzipped)).unwrap();
    let ends = |line: &str| match line.split('|').collect::<Vec<_>>()[..] {
        [_, _, "ipv4" | "ipv6", start, size, _, "allocated" | "assigned", ..] => {
            let (first, size) = (crate::ip(start), size.parse::<u32>().unwrap());
            let last = match first {
                IpAddr::V4(first) => Ipv4Addr::from_bits(first.to_bits() + size - 1).into(),
                IpAddr::V6(first) => {
                    Ipv6Addr::from_bits(first.to_bits() | u128::MAX.unbounded_shr(size)).into()
                }
            };
            Some([first, last])
        }
        _ => None,
    };
    text.lines().filter_map(ends).collect()
}

#[test]
fn embedded_tables_get_97_percent_right_and_loaded_files_all() {
    let gzipped = gzipped_files();
    let files: Vec<_> = gzipped.iter().map(|bytes| RegistryFile::parse(bytes).unwrap()).collect();
    let (embedded, loaded) = (Locator::embedded(), Locator::embedded().with_registries(&files));
    for (bytes, file) in gzipped.iter().zip(&files) {
        let records = live_records(bytes);
        let is_right = |locator: &Locator, ends: &[IpAddr; 2]| {
            ends.map(|end| locator.region(end)) == [file.registry(); 2]
        };
        let percent_right = |locator, family: fn(&IpAddr) -> bool| {
            let records = records.iter().filter(|ends| family(&ends[0]));
            100.0 * records.clone().filter(|ends| is_right(locator, ends)).count() as f64
                / records.count() as f64
        };
        let [all, v4, v6] = [|_: &IpAddr| true, IpAddr::is_ipv4, IpAddr::is_ipv6]
            .map(|f| percent_right(&embedded, f));
        println!(
            "{file:?}: {} live, {all:.2}% right (IPv4 {v4:.2}%, IPv6 {v6:.2}%)",
            records.len()
        );
        assert!(all >= 97.0, "{file:?}: {all}%");
        assert_eq!(percent_right(&loaded, |_| true), 100.0, "{file:?}");
    }
}
