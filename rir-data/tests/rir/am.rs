use nearpeer_rir::{Am, Locator, RegistryFile};

use crate::ip;

/// The rows of Zhao and Lu's table that their example touches.
fn papers_table() -> Locator {
    let blocks = [
        ("apnic", "202.0.0.0", 1 << 25),
        ("apnic", "58.0.0.0", 1 << 24),
        ("arin", "65.0.0.0", 1 << 24),
        ("afrinic", "202.123.0.0", 1 << 13),
    ];
    Locator::embedded().with_registries(&blocks.map(|(registry, start, count)| {
        let text =
            format!("2|{registry}|1|1||20060101|0\n{registry}||ipv4|{start}|{count}||allocated");
        RegistryFile::parse(text.as_bytes()).unwrap()
    }))
}

/// AB, AC, AD, AE, BC, BD, BE, CD and DE.
fn example(locator: &Locator, c: &str) -> [i8; 9] {
    let [a, b, c, d, e] =
        ["202.195.128.45", "202.195.128.175", c, "58.12.42.231", "65.213.42.142"].map(ip);
    [(a, b), (a, c), (a, d), (a, e), (b, c), (b, d), (b, e), (c, d), (d, e)]
        .map(|(x, y)| locator.am(x, y).get())
}

#[test]
fn the_papers_example_holds_with_c_inside_afrinics_block() {
    for locator in [papers_table(), Locator::embedded()] {
        assert_eq!(example(&locator, "202.123.4.5"), [3, -1, 0, -1, -1, 0, -1, -1, -1]);
    }
}

#[test]
fn c_as_printed_lies_past_afrinics_block() {
    for locator in [papers_table(), Locator::embedded()] {
        assert_eq!(example(&locator, "202.123.43.5"), [3, 1, 0, -1, 1, 0, -1, 0, -1]);
    }
}

#[test]
fn cases_that_the_paper_leaves_open() {
    let locator = Locator::embedded();
    for (a, b, expected) in [
        ("8.8.8.8", "8.8.8.8", 3),
        ("202.123.4.5", "202.123.43.5", 2), // Across regions
        ("::ffff:8.8.8.8", "8.8.4.4", 2),
        ("2a00:1450:1::1", "2a00:1450:1:ffff::", 3),
        ("2a00:1450:1::1", "2a00:1450:2::1", 2),
        ("2a00:1450::1", "2a00:1451::1", 1),
        ("2a00:1450::1", "2a01:4f8::1", 0),
        ("2001:4860::1", "2001:67c:2e8::1", -1),
        ("193.0.6.139", "2001:67c:2e8::1", 0),
        ("8.8.8.8", "2001:67c:2e8::1", -1),
        ("10.0.0.1", "192.168.0.1", 0),
        ("10.0.0.1", "8.8.8.8", -1),
        ("240.0.0.1", "240.1.0.1", -1), // Unknown equals none
    ] {
        assert_eq!(locator.am(ip(a), ip(b)).get(), expected, "{a} {b}");
        assert_eq!(locator.am(ip(b), ip(a)).get(), expected, "{b} {a}");
    }
}

#[test]
fn only_five_values_exist() {
    let values: Vec<_> = (i8::MIN..=i8::MAX).filter_map(Am::new).collect();
    assert!(values.is_sorted());
    assert_eq!(values.iter().map(Am::to_string).collect::<Vec<_>>(), ["-1", "0", "1", "2", "3"]);
}
