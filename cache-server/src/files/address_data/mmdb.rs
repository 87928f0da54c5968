//! Checks the structure of a `.mmdb` file before `maxminddb` is given it.
//!
//! That crate trusts its input, also in its own `verify`: a loop in the tree exhausts memory, a
//! record that points at itself overflows the stack, and a short file panics. A file is laid out as
//!
//! ```text
//! search tree | 16 zero bytes | records | marker | metadata
//! ```
//!
//! A node of the tree has two branches, each of which names a node, nothing, or a record.

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};

use anyhow::{Context, bail, ensure};

const MARKER: &[u8] = b"\xab\xcd\xefMaxMind.com";
const GAP_BYTES: usize = 16;
/// The limits of one record, with its pointers followed. A real one has a few KiB and 8 levels.
const MAX_RECORD_KIB: usize = 64;
const MAX_DEPTH: usize = 32;
/// Records share values, so all of them together could otherwise take hours to check.
const MAX_VALUES_PER_BYTE: usize = 32;
const SAMPLES: usize = 10_000;
const CUT_SHORT: &str = "a value lies beyond the end of the data";

// The format's numbers for the types of value.
const EXTENDED: usize = 0;
const POINTER: usize = 1;
const STRING: usize = 2;
const MAP: usize = 7;
const ARRAY: usize = 11;
const BOOLEAN: usize = 14;

/// Where the marker before the metadata begins, if this is a `.mmdb` file at all.
pub fn find_marker(file: &[u8]) -> Option<usize> {
    // The format keeps it within the last 128 KiB.
    let from = file.len().saturating_sub(128 << 10);
    Some(from + memchr::memmem::rfind(&file[from..], MARKER)?)
}

/// Checks every node and record that a look-up can reach, each once. Returns an address of each of
/// the first records.
pub fn check(file: &[u8], marker: usize) -> anyhow::Result<Vec<IpAddr>> {
    let mut metadata = Values::new(&file[marker + MARKER.len()..]);
    metadata.check_record(0)?;
    let nodes = metadata.number("node_count")?;
    let branch_bits = metadata.number("record_size")?;
    ensure!(matches!(branch_bits, 24 | 28 | 32), "its record size is not 24, 28 or 32");
    let address_bits = match metadata.number("ip_version")? {
        4 => 32,
        6 => 128,
        _ => bail!("its IP version is not 4 or 6"),
    };
    let (tree, rest) = file[..marker]
        .split_at_checked(nodes.saturating_mul(branch_bits / 4))
        .context("it is too short for its search tree")?;
    let records =
        rest.strip_prefix(&[0; GAP_BYTES]).context("its search tree does not end where it says")?;
    let mut walk = Walk {
        tree,
        branch_bits,
        address_bits,
        heights: vec![0; nodes],
        records: Values::new(records),
        checked: vec![0; records.len().div_ceil(8)],
        max_values: file.len().saturating_mul(MAX_VALUES_PER_BYTE),
        samples: Vec::new(),
    };
    walk.follow(0, 0, 0)?;
    Ok(walk.samples)
}

fn big_endian(bytes: &[u8]) -> usize {
    bytes.iter().fold(0, |number, byte| number << 8 | usize::from(*byte))
}

struct Walk<'a> {
    tree: &'a [u8],
    branch_bits: usize,
    address_bits: u8,
    /// The longest path from each node to a leaf, or 0 until the node has been checked.
    heights: Vec<u8>,
    records: Values<'a>,
    /// A bit for each offset at which a record has been checked.
    checked: Vec<u8>,
    max_values: usize,
    samples: Vec<IpAddr>,
}

impl Walk<'_> {
    /// Checks what a branch names, and returns its height. `path` holds the `depth` bits to it.
    fn follow(&mut self, branch: usize, depth: u8, path: u128) -> anyhow::Result<u8> {
        let Some(&height) = self.heights.get(branch) else {
            if branch > self.heights.len() {
                self.record(branch - self.heights.len(), path)?;
            }
            return Ok(0);
        };
        ensure!(
            height.max(1) <= self.address_bits - depth,
            "its search tree has a loop, or is deeper than the {} bits of an address",
            self.address_bits
        );
        if height == 0 {
            let [left, right] = self.branches(branch);
            let left = self.follow(left, depth + 1, path)?;
            let right =
                self.follow(right, depth + 1, path | 1 << (self.address_bits - depth - 1))?;
            self.heights[branch] = left.max(right) + 1;
        }
        Ok(self.heights[branch])
    }

    fn branches(&self, node: usize) -> [usize; 2] {
        let size = self.branch_bits / 4;
        let bytes = &self.tree[node * size..][..size];
        let (left, right) = (big_endian(&bytes[..size / 2]), big_endian(&bytes[size - size / 2..]));
        // In a node of 7 bytes, the middle one holds the top four bits of each branch.
        let middle = if size == 7 { usize::from(bytes[3]) } else { 0 };
        [(middle >> 4) << 24 | left, (middle & 0xf) << 24 | right]
    }

    fn record(&mut self, past_tree: usize, path: u128) -> anyhow::Result<()> {
        let offset = past_tree
            .checked_sub(GAP_BYTES)
            .filter(|offset| *offset < self.records.bytes.len())
            .context("its search tree points outside the records")?;
        let (byte, bit) = (offset / 8, 1 << (offset % 8));
        if self.checked[byte] & bit != 0 {
            return Ok(());
        }
        self.checked[byte] |= bit;
        self.records.check_record(offset)?;
        ensure!(
            self.records.visited <= self.max_values,
            "its records expand to more than the limit of {MAX_VALUES_PER_BYTE} values a byte"
        );
        if self.samples.len() < SAMPLES {
            self.samples.push(match self.address_bits {
                32 => Ipv4Addr::from_bits(path as u32).into(),
                _ => Ipv6Addr::from_bits(path).into(),
            });
        }
        Ok(())
    }
}

/// The records, or the metadata.
struct Values<'a> {
    bytes: &'a [u8],
    visited: usize,
    /// The size so far of the record that is being checked.
    record_bytes: usize,
}

impl<'a> Values<'a> {
    fn new(bytes: &'a [u8]) -> Self {
        Self { bytes, visited: 0, record_bytes: 0 }
    }

    fn take(&self, at: &mut usize, length: usize) -> anyhow::Result<&'a [u8]> {
        let bytes = self.bytes.get(*at..).and_then(|rest| rest.get(..length)).context(CUT_SHORT)?;
        *at += length;
        Ok(bytes)
    }

    /// Reads a value's type and its size, which for a pointer is its target.
    fn head(&self, at: &mut usize) -> anyhow::Result<(usize, usize)> {
        let mut read = |length| self.take(at, length).map(big_endian);
        let control = read(1)?;
        let kind = if control >> 5 == EXTENDED { read(1)? + 7 } else { control >> 5 };
        let size = match (kind, control & 0x1f) {
            (POINTER, low @ 0..8) => low << 8 | read(1)?,
            (POINTER, low @ 8..16) => ((low & 7) << 16 | read(2)?) + 2048,
            (POINTER, low @ 16..24) => ((low & 7) << 24 | read(3)?) + 526_336,
            (POINTER, _) => read(4)?,
            (_, 29) => 29 + read(1)?,
            (_, 30) => 285 + read(2)?,
            (_, 31) => 65_821 + read(3)?,
            (_, size) => size,
        };
        Ok((kind, size))
    }

    fn check_record(&mut self, mut at: usize) -> anyhow::Result<()> {
        self.record_bytes = 0;
        self.skip(&mut at, 0)
    }

    fn skip(&mut self, at: &mut usize, depth: usize) -> anyhow::Result<()> {
        ensure!(
            depth <= MAX_DEPTH,
            "a record refers to itself, or is nested beyond the limit of {MAX_DEPTH} levels"
        );
        self.visited += 1;
        self.record_bytes += 1;
        match self.head(at)? {
            (POINTER, mut target) => self.skip(&mut target, depth + 1)?,
            (MAP, pairs) => (0..pairs * 2).try_for_each(|_| self.skip(at, depth + 1))?,
            (ARRAY, items) => (0..items).try_for_each(|_| self.skip(at, depth + 1))?,
            (BOOLEAN, _) => {}
            // Text, bytes and numbers.
            (2..=6 | 8..=10 | 15, length) => self.record_bytes += self.take(at, length)?.len(),
            (kind, _) => bail!("a value has the unknown type {kind}"),
        }
        ensure!(
            self.record_bytes <= MAX_RECORD_KIB << 10,
            "a record is larger than the limit of {MAX_RECORD_KIB} KiB"
        );
        Ok(())
    }

    /// The type and the bytes of the text or number at `at`, which has been checked.
    fn scalar(&self, mut at: usize) -> Option<(usize, &'a [u8])> {
        match self.head(&mut at).ok()? {
            (POINTER, target) => self.scalar(target),
            (kind, length) => Some((kind, self.take(&mut at, length).ok()?)),
        }
    }

    /// A number in the map at the start, which has been checked.
    fn number(&mut self, name: &str) -> anyhow::Result<usize> {
        let mut at = 0;
        let (MAP, pairs) = self.head(&mut at)? else { bail!("its metadata is not a map") };
        self.record_bytes = 0;
        for _ in 0..pairs {
            let key = self.scalar(at);
            self.skip(&mut at, 0)?;
            if key == Some((STRING, name.as_bytes()))
                && let Some((_, bytes)) = self.scalar(at)
            {
                return Ok(big_endian(bytes));
            }
            self.skip(&mut at, 0)?;
        }
        bail!("its metadata has no {name}")
    }
}
