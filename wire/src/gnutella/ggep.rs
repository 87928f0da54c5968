//! The Gnutella Generic Extension Protocol (GGEP): blocks of named extensions, which a reader that
//! does not know them can skip.
//!
//! A block is the byte [`MAGIC`] and then its extensions. Each has a byte of flags, an id, a length
//! of one to three bytes, and data. The data may be compressed, and may be encoded with Consistent
//! Overhead Byte Stuffing (COBS), which removes its zero bytes.

use std::{
    borrow::Cow,
    io::{Read, Write},
};

use flate2::{Compression, bufread::ZlibDecoder, write::ZlibEncoder};

use super::{WireError, take};

/// The first byte of a block.
pub const MAGIC: u8 = 0xC3;
/// The most data that an extension's length field can count.
pub const MAX_DATA: usize = (1 << 18) - 1;
const MAX_EXTENSIONS: usize = 64;
/// Separates a block from extensions in other formats.
pub(super) const SEPARATOR: u8 = 0x1C;

// The bits of an extension's flags byte.
const LAST: u8 = 0x80;
const COBS: u8 = 0x40;
const DEFLATE: u8 = 0x20;
const RESERVED: u8 = 0x10;
const ID_LENGTH: u8 = 0x0F;

// Each byte of a length holds six bits of it, and says whether another byte follows.
const LENGTH_CONTINUES: u8 = 0x80;
const LENGTH_ENDS: u8 = 0x40;
const LENGTH_BITS: u8 = 0x3F;

const MALFORMED: WireError = WireError::Malformed("a GGEP block");

/// Appends one block to a buffer. The block is complete after each extension; without any,
/// nothing is written.
pub struct Writer<'a> {
    out: &'a mut Vec<u8>,
    zero_free: bool,
    last_flags_at: Option<usize>,
}

impl<'a> Writer<'a> {
    /// A writer that starts a block at the end of `out`.
    pub fn new(out: &'a mut Vec<u8>) -> Self {
        Self { out, zero_free: false, last_flags_at: None }
    }

    /// A writer for a zero-terminated field. Data that holds a zero byte is COBS-encoded.
    pub fn zero_free(out: &'a mut Vec<u8>) -> Self {
        Self { zero_free: true, ..Self::new(out) }
    }

    /// Appends the extension `id` with `data`.
    ///
    /// # Panics
    /// If `id` is not 1 to 15 bytes long, or the data as sent exceeds [`MAX_DATA`].
    pub fn put(&mut self, id: &'static str, data: &[u8]) {
        self.put_flagged(id, data, 0);
    }

    /// As [`Writer::put`], but compressed where that is shorter.
    pub fn put_deflated(&mut self, id: &'static str, data: &[u8]) {
        let mut encoder = ZlibEncoder::new(Vec::new(), Compression::default());
        match encoder.write_all(data).and_then(|()| encoder.finish()) {
            Ok(deflated) if deflated.len() < data.len() => self.put_flagged(id, &deflated, DEFLATE),
            _ => self.put(id, data),
        }
    }

    fn put_flagged(&mut self, id: &str, data: &[u8], mut flags: u8) {
        let mut data = Cow::Borrowed(data);
        if self.zero_free && data.contains(&0) {
            data = cobs_encode(&data).into();
            flags |= COBS;
        }
        assert!((1..=usize::from(ID_LENGTH)).contains(&id.len()) && data.len() <= MAX_DATA);
        match self.last_flags_at {
            Some(at) => self.out[at] &= !LAST,
            None => self.out.push(MAGIC),
        }
        self.last_flags_at = Some(self.out.len());
        self.out.push(LAST | flags | id.len() as u8);
        self.out.extend_from_slice(id.as_bytes());
        for shift in [12, 6] {
            if data.len() >> shift != 0 {
                self.out.push(LENGTH_CONTINUES | ((data.len() >> shift) as u8 & LENGTH_BITS));
            }
        }
        self.out.push(LENGTH_ENDS | (data.len() as u8 & LENGTH_BITS));
        self.out.extend_from_slice(&data);
    }
}

/// A parsed block. An extension is unpacked only when it is asked for.
#[derive(Clone, Debug, Default)]
pub struct Block<'a> {
    extensions: Vec<Extension<'a>>,
}

#[derive(Clone, Debug)]
struct Extension<'a> {
    flags: u8,
    id: &'a [u8],
    data: &'a [u8],
}

impl<'a> Block<'a> {
    /// The block at the front of `bytes`, and its length. What follows is left alone.
    pub fn decode(bytes: &'a [u8]) -> Result<(Self, usize), WireError> {
        let mut rest = bytes.strip_prefix(&[MAGIC]).ok_or(MALFORMED)?;
        let mut extensions = Vec::new();
        while extensions.len() < MAX_EXTENSIONS {
            let extension = take_extension(&mut rest).ok_or(MALFORMED)?;
            let last = extension.flags & LAST != 0;
            extensions.push(extension);
            if last {
                return Ok((Self { extensions }, bytes.len() - rest.len()));
            }
        }
        Err(WireError::TooLong("a GGEP block"))
    }

    /// Finds the block in an area that may also hold extensions in other formats, separated by the
    /// byte `0x1C`. Returns an empty block if there is none or it is malformed.
    pub fn find(mut area: &'a [u8]) -> Self {
        while !area.starts_with(&[MAGIC]) {
            match area.iter().position(|&byte| byte == SEPARATOR) {
                Some(separator) => area = &area[separator + 1..],
                None => return Self::default(),
            }
        }
        Self::decode(area).map(|(block, _)| block).unwrap_or_default()
    }

    /// Whether the block has the extension `id`.
    pub fn has(&self, id: &str) -> bool {
        self.extensions.iter().any(|extension| extension.id == id.as_bytes())
    }

    /// An extension's data, unless it is absent, damaged, or unpacks to more than `limit` bytes.
    pub fn get(&self, id: &str, limit: usize) -> Option<Cow<'a, [u8]>> {
        let extension = self.extensions.iter().find(|extension| extension.id == id.as_bytes())?;
        let mut data = Cow::Borrowed(extension.data);
        if extension.flags & COBS != 0 {
            data = cobs_decode(&data)?.into();
        }
        if extension.flags & DEFLATE != 0 {
            let mut inflated = Vec::new();
            let one_too_many = (limit as u64).saturating_add(1);
            ZlibDecoder::new(&*data).take(one_too_many).read_to_end(&mut inflated).ok()?;
            data = inflated.into();
        }
        (data.len() <= limit).then_some(data)
    }

    /// An extension's data, if it is exactly `N` bytes.
    pub fn get_array<const N: usize>(&self, id: &str) -> Option<[u8; N]> {
        self.get(id, N)?.as_ref().try_into().ok()
    }
}

fn take_extension<'a>(bytes: &mut &'a [u8]) -> Option<Extension<'a>> {
    let [flags] = take(bytes)?;
    if flags & RESERVED != 0 || flags & ID_LENGTH == 0 {
        return None;
    }
    let id = bytes.split_off(..usize::from(flags & ID_LENGTH))?;
    let mut length = 0;
    for _ in 0..3 {
        let [byte] = take(bytes)?;
        length = (length << 6) | usize::from(byte & LENGTH_BITS);
        match byte & !LENGTH_BITS {
            LENGTH_ENDS => return Some(Extension { flags, id, data: bytes.split_off(..length)? }),
            LENGTH_CONTINUES => {}
            _ => return None,
        }
    }
    None
}

/// The longest run that one COBS code covers. No zero is implied after it.
const FULL_RUN: usize = 254;

fn cobs_encode(data: &[u8]) -> Vec<u8> {
    let mut out = Vec::with_capacity(data.len() + data.len() / FULL_RUN + 1);
    for piece in data.split(|&byte| byte == 0) {
        let (full_runs, rest) = piece.as_chunks::<FULL_RUN>();
        for run in full_runs.iter().map(|run| &run[..]).chain([rest]) {
            out.push(run.len() as u8 + 1);
            out.extend_from_slice(run);
        }
    }
    out
}

fn cobs_decode(mut data: &[u8]) -> Option<Vec<u8>> {
    let mut out = Vec::with_capacity(data.len());
    while let Some([code]) = take(&mut data) {
        let run = data.split_off(..usize::from(code.checked_sub(1)?))?;
        out.extend_from_slice(run);
        if run.len() < FULL_RUN && !data.is_empty() {
            out.push(0);
        }
    }
    Some(out)
}
