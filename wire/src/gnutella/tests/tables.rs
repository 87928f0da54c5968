//! Query routing tables.

use std::io::Write;

use flate2::{Compression, write::ZlibEncoder};
use proptest::{collection::vec, prelude::*, test_runner::RngSeed};

use super::{
    qrp::{PatchPart, Receiver, Table, TableUpdate, hash},
    *,
};

fn part(number: u8, count: u8, compressor: u8, entry_bits: u8, data: &[u8]) -> TableUpdate {
    TableUpdate::Patch(PatchPart { number, count, compressor, entry_bits, data: data.into() })
}

fn deflated(bytes: &[u8]) -> Vec<u8> {
    let mut encoder = ZlibEncoder::new(Vec::new(), Compression::fast());
    encoder.write_all(bytes).unwrap();
    encoder.finish().unwrap()
}

fn after_reset(slots: u32) -> Receiver {
    let mut receiver = Receiver::default();
    receiver.update(&TableUpdate::Reset { slots }).unwrap();
    receiver
}

/// The test values that come with the protocol's specification.
#[test]
fn the_hash_gives_the_published_values() {
    let of_prefixes = |word: &str, bits, lengths: &[usize]| -> Vec<usize> {
        lengths.iter().map(|&length| hash(&word[..length], bits)).collect()
    };
    assert_eq!(
        of_prefixes("ebcklmenq", 13, &[0, 2, 3, 4, 5, 6, 7, 8, 9]),
        [0, 6791, 7082, 6698, 3179, 3235, 6438, 1062, 3527]
    );
    assert_eq!(
        of_prefixes("ndflaleme", 16, &[0, 1, 2, 3, 4, 5, 6, 7, 8, 9]),
        [0, 65003, 54193, 4953, 58201, 34830, 36910, 34586, 37658, 45559]
    );
    for (word, slot) in [
        ("ol2j34lj", 318),
        ("asdfas23", 503),
        ("9um3o34fd", 758),
        ("a234d", 281),
        ("a3f", 767),
        ("3nja9", 581),
        ("3NJA9", 581),
        ("3nJa9", 581),
        ("2459345938032343", 146),
        ("7777a88a8a8a8", 342),
        ("asdfjklkj3k", 861),
        ("adfk32l", 1011),
        ("zzzzzzzzzzz", 944),
    ] {
        assert_eq!(hash(word, 10), slot, "{word}");
    }
}

#[test]
fn beyond_ascii_the_hash_takes_the_low_byte_of_each_utf16_unit() {
    assert_eq!(hash("\u{3061}\u{3062}", 16), hash("ab", 16));
    assert_eq!(hash("\u{20c61}", 16), hash("\u{143}a", 16));
}

#[test]
fn a_reset_and_a_patch_have_the_published_layout() {
    let bytes = framed(0x30, b"\0\0\0\x01\0\x02");
    assert_eq!(decoded(&bytes).body, Body::Table(TableUpdate::Reset { slots: 65536 }.into()));
    assert_eq!(encoded(&decoded(&bytes)), bytes);
    let bytes = framed(0x30, b"\x01\x02\x03\0\x04ab");
    assert_eq!(decoded(&bytes).body, Body::Table(part(2, 3, 0, 4, b"ab").into()));
    assert_eq!(encoded(&decoded(&bytes)), bytes);
}

#[test]
fn every_entry_width_sets_and_clears_a_slot() {
    // `a3f` has slot 767 of 1,024, which is the last one in its byte; `ol2j34lj` has 318.
    for (width, set, clear) in [(1, 1, 1), (2, 3, 1), (4, 0xa, 6), (8, 0xfa, 6)] {
        for compressor in [0, 1] {
            let mut receiver = after_reset(1024);
            for (change, is_set) in [(set, true), (0, true), (clear, false)] {
                let mut patch = vec![0; 128 * width];
                patch[767 * width / 8] = change;
                let patch = if compressor == 1 { deflated(&patch) } else { patch };
                let (first, second) = patch.split_at(5);
                receiver.update(&part(1, 2, compressor, width as u8, first)).unwrap();
                assert!(receiver.table().is_none());
                receiver.update(&part(2, 2, compressor, width as u8, second)).unwrap();
                let table = receiver.table().unwrap();
                assert_eq!((table.contains("a3f"), table.contains("ol2j34lj")), (is_set, false));
            }
        }
    }
}

#[test]
fn a_bad_update_leaves_no_table() {
    let bad = [
        TableUpdate::Reset { slots: 0 },
        TableUpdate::Reset { slots: 1000 },
        TableUpdate::Reset { slots: 1 << 31 },
        part(2, 2, 0, 8, &[0; 8]),
        part(1, 1, 0, 8, &[0; 7]),
        part(1, 1, 0, 8, &[0; 9]),
        part(1, 1, 0, 0, &[0; 8]),
        part(1, 1, 9, 8, &[0; 8]),
        part(1, 1, 1, 8, &[0; 8]),
        part(1, 2, 1, 8, &deflated(&vec![0; 8 << 20])),
    ];
    for update in bad {
        let mut receiver = after_reset(8);
        receiver.update(&part(1, 1, 0, 8, &[0; 8])).unwrap();
        assert!(receiver.update(&update).is_err() && receiver.table().is_none());
        assert!(receiver.update(&part(1, 1, 0, 8, &[0; 8])).is_err());
    }
}

#[test]
fn updates_carry_a_table_as_it_grows_and_shrinks() {
    let (mut receiver, mut before, mut resets) = (Receiver::default(), None, Vec::new());
    for words in [0..0, 0..100, 50..150, 0..8000, 0..10] {
        let mut table = Table::largest();
        let words = words.map(|number: u32| format!("{:x}z", number.wrapping_mul(0x9e37_79b9)));
        words.clone().for_each(|word| table.insert(&word));
        let table = table.shrunk();
        for update in table.updates(before.as_ref()) {
            receiver.update(&update).unwrap();
            if let TableUpdate::Reset { slots } = update {
                resets.push(slots.ilog2());
            }
        }
        assert!(receiver.table() == Some(&table) && table.updates(Some(&table)).is_empty());
        assert!(words.clone().all(|word| table.contains(&word)));
        before = Some(table);
    }
    assert_eq!(resets, [16, 19, 16]);
}

proptest! {
    #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), ..Default::default() })]

    #[test]
    fn any_parts_give_a_table_or_an_error(
        parts in vec((0..3u8, 0..3u8, 0..3u8, 0..9u8, vec(any::<u8>(), 0..9)), 1..9),
    ) {
        let mut receiver = after_reset(8);
        for (number, count, compressor, width, data) in parts {
            if receiver.update(&part(number, count, compressor, width, &data)).is_err() {
                prop_assert!(receiver.table().is_none());
                receiver = after_reset(8);
            }
        }
    }
}
