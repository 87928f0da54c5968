//! The Query Routing Protocol (QRP): a leaf sends its ultrapeers a table with a slot set for each
//! word that it has, and is then spared the queries that it could not answer.
//!
//! A reset names the table's size and empties it. A patch holds a change for every slot, is usually
//! compressed, and is cut into numbered messages.

use std::io::{self, Write};

use flate2::{
    Compression,
    write::{ZlibDecoder, ZlibEncoder},
};

use super::{WireError, take};

const RESET: u8 = 0;
const PATCH: u8 = 1;
const UNCOMPRESSED: u8 = 0;
const ZLIB: u8 = 1;

/// The distance that means "not here". A leaf's own files are 1 away.
const INFINITY: u8 = 2;
/// Every program reads entries of this width.
const OWN_ENTRY_BITS: u8 = 4;
/// With this many bytes in a message, any patch fits into the 255 that can be numbered.
const PART_BYTES: usize = 4000;
/// gtk-gnutella withholds queries from a leaf that has set more than one slot in 20.
const SLOTS_PER_WORD: usize = 50;
const WORD_BITS: usize = u64::BITS as usize;

const MALFORMED: WireError = WireError::Malformed("a query routing table");

/// A word's slot in a table of `2^bits` slots, for `bits` from 1 to 32.
pub fn hash(word: &str, bits: u32) -> usize {
    const MULTIPLIER: u32 = 0x4f1b_bcdc;
    let mut folded = 0;
    for (at, unit) in word.encode_utf16().enumerate() {
        let unit = u8::try_from(unit).map_or(unit, |byte| byte.to_ascii_lowercase().into());
        folded ^= u32::from(unit & 0xff) << (at % 4 * 8);
    }
    (folded.wrapping_mul(MULTIPLIER) >> (u32::BITS - bits)) as usize
}

/// One message about a [`Table`].
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum TableUpdate {
    /// Starts an empty table.
    Reset {
        /// Its size, which must be a power of two.
        slots: u32,
    },
    /// One part of a patch.
    Patch(PatchPart),
}

/// One of the messages that a patch is cut into.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct PatchPart {
    /// Its place among them, from 1.
    pub number: u8,
    /// How many there are.
    pub count: u8,
    /// 0 for none, and 1 if the parts together are one zlib stream.
    pub compressor: u8,
    /// The width of one slot's change.
    pub entry_bits: u8,
    /// Its share of the patch.
    pub data: Box<[u8]>,
}

impl TableUpdate {
    pub(super) fn encode(&self, out: &mut Vec<u8>) {
        match self {
            Self::Reset { slots } => {
                out.push(RESET);
                out.extend_from_slice(&slots.to_le_bytes());
                out.push(INFINITY);
            }
            Self::Patch(PatchPart { number, count, compressor, entry_bits, data }) => {
                out.extend_from_slice(&[PATCH, *number, *count, *compressor, *entry_bits]);
                out.extend_from_slice(data);
            }
        }
    }

    pub(super) fn decode(mut payload: &[u8]) -> Option<Self> {
        match take(&mut payload)? {
            [RESET] => {
                let [slots @ .., _infinity] = take::<5>(&mut payload)?;
                Some(Self::Reset { slots: u32::from_le_bytes(slots) })
            }
            [PATCH] => {
                let [number, count, compressor, entry_bits] = take(&mut payload)?;
                let data = payload.into();
                Some(Self::Patch(PatchPart { number, count, compressor, entry_bits, data }))
            }
            _ => None,
        }
    }
}

/// A set of words, one bit a slot. It may hold a word that was never inserted, but loses none.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Table {
    bits: u32,
    set: Box<[u64]>,
}

impl Table {
    /// The size that every program accepts, and the least that is sent.
    const USUAL_BITS: u32 = 16;
    /// The largest table that is sent or kept. It takes 256 KiB.
    const MAX_BITS: u32 = 21;
    const MIN_BITS: u32 = 3;

    /// An empty table of the largest size. Fill it, and then call [`shrunk`](Self::shrunk).
    pub fn largest() -> Self {
        Self::empty(Self::MAX_BITS)
    }

    fn empty(bits: u32) -> Self {
        Self { bits, set: vec![0; (1usize << bits).div_ceil(WORD_BITS)].into() }
    }

    /// Sets the slot of `word`.
    pub fn insert(&mut self, word: &str) {
        self.put(hash(word, self.bits), true);
    }

    /// Whether the slot of `word` is set.
    pub fn contains(&self, word: &str) -> bool {
        self.get(hash(word, self.bits))
    }

    /// The same words in the smallest table that they leave sparse.
    #[must_use]
    pub fn shrunk(&self) -> Self {
        let used: usize = self.set.iter().map(|word| word.count_ones() as usize).sum();
        let wanted = (used * SLOTS_PER_WORD).next_power_of_two().ilog2();
        let mut table = Self::empty(wanted.max(Self::USUAL_BITS).min(self.bits));
        // A slot is the top bits of a product, so a smaller table only drops the lowest.
        let dropped = self.bits - table.bits;
        for slot in set_bits(self.set.iter().copied()) {
            table.put(slot >> dropped, true);
        }
        table
    }

    /// The messages that bring this table to a receiver that holds `before`, or nothing.
    pub fn updates(&self, before: Option<&Self>) -> Vec<TableUpdate> {
        let mut updates = Vec::new();
        let empty = Self::empty(self.bits);
        let before = match before {
            Some(before) if before == self => return updates,
            Some(before) if before.bits == self.bits => before,
            _ => {
                updates.push(TableUpdate::Reset { slots: 1 << self.bits });
                &empty
            }
        };
        let mut patch = vec![0; self.slots() / 2];
        for slot in set_bits(self.set.iter().zip(&before.set).map(|(now, was)| now ^ was)) {
            // The distance falls by one, or rises by one. The earlier slot takes the high bits.
            let change = if self.get(slot) { 0xf } else { 0x1 };
            patch[slot / 2] |= if slot % 2 == 0 { change << 4 } else { change };
        }
        let mut encoder = ZlibEncoder::new(Vec::new(), Compression::default());
        let deflated = encoder.write_all(&patch).and_then(|()| encoder.finish());
        let deflated = deflated.expect("writing to a vector cannot fail");
        let count = deflated.len().div_ceil(PART_BYTES) as u8;
        for (number, data) in (1..=count).zip(deflated.chunks(PART_BYTES)) {
            let (compressor, entry_bits, data) = (ZLIB, OWN_ENTRY_BITS, data.into());
            let part = PatchPart { number, count, compressor, entry_bits, data };
            updates.push(TableUpdate::Patch(part));
        }
        updates
    }

    fn slots(&self) -> usize {
        1 << self.bits
    }

    fn get(&self, slot: usize) -> bool {
        self.set[slot / WORD_BITS] & (1 << (slot % WORD_BITS)) != 0
    }

    fn put(&mut self, slot: usize, is_set: bool) {
        let (word, bit) = (&mut self.set[slot / WORD_BITS], 1 << (slot % WORD_BITS));
        *word = if is_set { *word | bit } else { *word & !bit };
    }
}

/// The positions of the bits that are set.
fn set_bits(words: impl Iterator<Item = u64>) -> impl Iterator<Item = usize> {
    words.enumerate().filter(|(_, word)| *word != 0).flat_map(|(at, word)| {
        let bits = (0..WORD_BITS).filter(move |bit| word & (1 << bit) != 0);
        bits.map(move |bit| at * WORD_BITS + bit)
    })
}

/// Follows one sender's updates. It holds one table and one inflater at most.
#[derive(Default)]
pub struct Receiver(State);

#[derive(Default)]
enum State {
    /// There was no reset, or an error since the last one.
    #[default]
    Unknown,
    Reset {
        bits: u32,
    },
    Patching(Box<Sequence>),
    Whole(Table),
}

impl Receiver {
    /// The sender's table, while it is whole.
    pub fn table(&self) -> Option<&Table> {
        match &self.0 {
            State::Whole(table) => Some(table),
            _ => None,
        }
    }

    /// Takes the next message. After an error there is no table until the sender starts afresh.
    pub fn update(&mut self, update: &TableUpdate) -> Result<(), WireError> {
        let before = std::mem::take(&mut self.0);
        self.0 = match update {
            TableUpdate::Reset { slots } if *slots > 1 << Table::MAX_BITS => {
                return Err(WireError::TooLong("a query routing table"));
            }
            TableUpdate::Reset { slots } => {
                if !slots.is_power_of_two() || slots.ilog2() < Table::MIN_BITS {
                    return Err(MALFORMED);
                }
                State::Reset { bits: slots.ilog2() }
            }
            TableUpdate::Patch(part) => {
                let sequence = match before {
                    State::Unknown => None,
                    State::Reset { bits } => Sequence::new(Table::empty(bits), part),
                    State::Whole(table) => Sequence::new(table, part),
                    State::Patching(sequence) => Some(*sequence),
                };
                sequence.and_then(|sequence| sequence.apply(part)).ok_or(MALFORMED)?
            }
        };
        Ok(())
    }
}

/// A patch of which some parts have come.
struct Sequence {
    applied: u8,
    /// The count, compressor and width, which all parts must share.
    form: [u8; 3],
    sink: Sink,
}

enum Sink {
    Plain(Patcher),
    Zlib(ZlibDecoder<Patcher>),
}

impl Sequence {
    fn new(table: Table, first: &PatchPart) -> Option<Self> {
        if !matches!(first.entry_bits, 1 | 2 | 4 | 8) {
            return None;
        }
        let patcher = Patcher { table, entry_bits: first.entry_bits, next_slot: 0 };
        let sink = match first.compressor {
            UNCOMPRESSED => Sink::Plain(patcher),
            ZLIB => Sink::Zlib(ZlibDecoder::new(patcher)),
            _ => return None,
        };
        Some(Self { applied: 0, form: [first.count, first.compressor, first.entry_bits], sink })
    }

    fn apply(mut self, part: &PatchPart) -> Option<State> {
        self.applied += 1;
        if part.number != self.applied
            || [part.count, part.compressor, part.entry_bits] != self.form
        {
            return None;
        }
        match &mut self.sink {
            Sink::Plain(patcher) => patcher.write_all(&part.data).ok()?,
            Sink::Zlib(inflater) => inflater.write_all(&part.data).ok()?,
        }
        if part.number < part.count {
            return Some(State::Patching(Box::new(self)));
        }
        let Patcher { table, next_slot, .. } = match self.sink {
            Sink::Plain(patcher) => patcher,
            Sink::Zlib(inflater) => inflater.finish().ok()?,
        };
        (next_slot == table.slots()).then_some(State::Whole(table))
    }
}

/// Applies a patch as it is inflated, and fails at the first byte beyond the table.
struct Patcher {
    table: Table,
    entry_bits: u8,
    next_slot: usize,
}

impl Write for Patcher {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        let (width, first) = (usize::from(self.entry_bits), self.next_slot);
        let per_byte = 8 / width;
        if first + bytes.len() * per_byte > self.table.slots() {
            return Err(io::ErrorKind::InvalidData.into());
        }
        for (at, byte) in bytes.iter().enumerate().filter(|(_, byte)| **byte != 0) {
            for entry in 0..per_byte {
                let slot = first + at * per_byte + entry;
                let change = (byte << (entry * width)).cast_signed() >> (8 - width);
                // Only presence matters for a leaf: a fall in distance sets a slot, and a rise
                // clears it. An entry of one bit flips it.
                match change {
                    0 => {}
                    _ if width == 1 => self.table.put(slot, !self.table.get(slot)),
                    _ => self.table.put(slot, change < 0),
                }
            }
        }
        self.next_slot += bytes.len() * per_byte;
        Ok(bytes.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}
