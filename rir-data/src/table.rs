//! The embedded tables, as `tools/table.py` writes them.
//! The layout is in `docs/guides/address-data.md`.

use std::hint::black_box;
use std::io::Read;
use std::sync::OnceLock;

use flate2::bufread::DeflateDecoder;

use crate::keys::Starts;
use crate::{Cell, Country, Location, Region, Source};

const MAGIC_AND_VERSION: &[u8] = b"NPRT\x01\x00";
/// Ranges per stored start: a look-up adds up at most this many lengths.
const RUN: usize = 32;
const DAMAGED: &str =
    "an embedded table is damaged or of another version; rebuild it with tools/build_tables.py";

/// A table in the binary, unpacked by the first look-up.
pub(crate) struct Embedded {
    packed: &'static [u8],
    table: OnceLock<Table>,
}

impl Embedded {
    pub(crate) const fn new(packed: &'static [u8]) -> Embedded {
        Embedded { packed, table: OnceLock::new() }
    }

    #[inline]
    pub(crate) fn get(&self, key: u64) -> Location {
        self.table.get_or_init(|| Table::unpack(self.packed).expect(DAMAGED)).get(key)
    }

    pub(crate) fn sources(&self) -> impl Iterator<Item = Source> {
        let (credits, _) = split_credits(self.packed).expect(DAMAGED);
        credits.lines().filter_map(|line| {
            let mut fields = line.split('\t').map(str::to_owned);
            Some(Source { name: fields.next()?, date: fields.next()?, licence: fields.next()? })
        })
    }
}

/// Ranges that cover the address space, in three bytes each.
struct Table {
    run_starts: Starts,
    /// One byte per range that indexes `lengths`.
    length_codes: Vec<u8>,
    /// Two bytes per range that index `values`.
    value_codes: Vec<u8>,
    lengths: [u64; 256],
    values: Vec<Location>,
}

impl Table {
    fn unpack(packed: &[u8]) -> Option<Table> {
        let (_, mut rest) = split_credits(packed)?;
        let ranges = u32::from_le_bytes(take(&mut rest)?) as usize;
        let values = (0..u16::from_le_bytes(take(&mut rest)?))
            .map(|_| {
                let [region, first, second, low, high] = take(&mut rest)?;
                let cell = Cell::from_number(u16::from_le_bytes([low, high]));
                Some(Location::new(
                    *Region::ALL.get(usize::from(region))?,
                    Country::from_letters(&[first, second]),
                    cell,
                ))
            })
            .collect::<Option<_>>()?;
        let mut lengths = [0; 256];
        for length in &mut lengths {
            *length = u64::from_le_bytes(take(&mut rest)?);
        }

        let (mut length_codes, mut value_codes) = (vec![0; ranges], vec![0; ranges * 2]);
        let mut columns = DeflateDecoder::new(rest);
        columns.read_exact(&mut length_codes).ok()?;
        columns.read_exact(&mut value_codes).ok()?;

        let mut next = 0u64;
        let run_starts = length_codes.chunks(RUN).map(|run| {
            let start = next;
            next =
                run.iter().fold(start, |key, &code| key.wrapping_add(lengths[usize::from(code)]));
            start
        });
        Some(Table {
            run_starts: Starts::new(run_starts.collect()),
            length_codes,
            value_codes,
            lengths,
            values,
        })
    }

    fn get(&self, key: u64) -> Location {
        let (run, start) = self.run_starts.floor(key);
        let ranges = run * RUN..self.length_codes.len().min((run + 1) * RUN);
        let value_codes = &self.value_codes.as_chunks().0[ranges.clone()];
        // The time goes to cache misses. So the values are fetched beside the lengths, and counting
        // has no branch that would keep the next table's look-up from starting.
        black_box(value_codes[value_codes.len() / 2][0]);
        let (mut end, mut passed) = (start, 0);
        // The key lies before the end of the run, so the last length is not needed.
        for &code in &self.length_codes[ranges.start..ranges.end - 1] {
            end += self.lengths[usize::from(code)];
            passed += usize::from(end <= key);
        }
        self.values[usize::from(u16::from_le_bytes(value_codes[passed]))]
    }
}

fn split_credits(packed: &[u8]) -> Option<(&str, &[u8])> {
    let mut rest = packed.strip_prefix(MAGIC_AND_VERSION)?;
    let length = u16::from_le_bytes(take(&mut rest)?);
    let (credits, rest) = rest.split_at_checked(usize::from(length))?;
    Some((str::from_utf8(credits).ok()?, rest))
}

fn take<const N: usize>(bytes: &mut &[u8]) -> Option<[u8; N]> {
    let (taken, rest) = bytes.split_first_chunk()?;
    *bytes = rest;
    Some(*taken)
}
