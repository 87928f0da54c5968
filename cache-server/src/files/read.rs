//! Reads a text file line by line, so that its size costs no memory.

use std::{
    fs::File,
    io::{self, BufRead, BufReader, Cursor, Read},
    path::Path,
};

use anyhow::{Context, bail, ensure};
use encoding_rs::{Decoder, Encoding, UTF_8};
use flate2::bufread::MultiGzDecoder;
use nearpeer_cli_support::text;

pub const MAX_LINE_MIB: usize = 1;
pub const MAX_LINE_BYTES: usize = MAX_LINE_MIB << 20;
/// How much of a file's start tells its kind.
const HEAD_BYTES: u64 = 1024;
const CHUNK_BYTES: usize = 64 << 10;

/// The most that a file may hold, once it is unpacked.
#[derive(Clone, Copy)]
pub struct Limits {
    pub mib: u64,
    pub lines: usize,
}

impl Limits {
    /// For a filter, which keeps nothing of what it has read.
    pub const NONE: Self = Self { mib: u64::MAX >> 20, lines: usize::MAX };
}

/// Opens a file, or standard input for `-`, and unpacks gzip.
pub fn open(path: &Path) -> anyhow::Result<Box<dyn BufRead>> {
    let open = || -> io::Result<Box<dyn BufRead>> {
        let raw: Box<dyn Read> =
            if path == "-" { Box::new(io::stdin()) } else { Box::new(File::open(path)?) };
        unpacked(raw)
    };
    open().with_context(|| format!("cannot read {}", path.display()))
}

/// Unpacks `raw` if it is gzip.
pub fn unpacked<'a>(raw: impl Read + 'a) -> io::Result<Box<dyn BufRead + 'a>> {
    let mut input = buffered(raw)?;
    if input.fill_buf()?.starts_with(b"\x1f\x8b") {
        Ok(Box::new(buffered(MultiGzDecoder::new(input))?))
    } else {
        Ok(Box::new(input))
    }
}

/// The first buffer holds the whole head, in however small pieces a pipe gives it.
fn buffered<R: Read>(mut input: R) -> io::Result<impl BufRead + use<R>> {
    let mut head = Vec::new();
    input.by_ref().take(HEAD_BYTES).read_to_end(&mut head)?;
    // A terminal would wait for a second end of input.
    let rest = input.take(if (head.len() as u64) < HEAD_BYTES { 0 } else { u64::MAX });
    Ok(Cursor::new(head).chain(BufReader::with_capacity(CHUNK_BYTES, rest)))
}

pub struct Line<'a> {
    /// Counted from 1.
    pub number: usize,
    /// With its ending, which is LF, CRLF or CR.
    pub text: &'a str,
}

/// The lines of a text in UTF-8, UTF-16 or a named code page. Other bytes become U+FFFD.
pub struct Lines<R> {
    input: R,
    limits: Limits,
    decoder: Decoder,
    /// Decoded text, of which `handed_out` bytes are done with.
    text: String,
    handed_out: usize,
    lines_read: usize,
    bytes_read: u64,
    ended: bool,
}

impl<R: BufRead> Lines<R> {
    pub fn new(
        mut input: R,
        named: Option<&'static Encoding>,
        limits: Limits,
    ) -> anyhow::Result<Self> {
        let head = input.fill_buf()?;
        match head {
            [0xff, 0xfe, 0, 0, ..] | [0, 0, 0xfe, 0xff, ..] => {
                bail!("this is UTF-32; save it as UTF-8")
            }
            [b'P', b'K', 3, 4, ..] | [0xd0, 0xcf, 0x11, 0xe0, ..] => {
                bail!("this is a spreadsheet or an archive; unpack it, or save it as CSV")
            }
            _ => {}
        }
        let encoding = text::marked_encoding(head).or(named).unwrap_or(UTF_8);
        let mut lines = Self {
            input,
            limits,
            decoder: encoding.new_decoder_with_bom_removal(),
            text: String::new(),
            handed_out: 0,
            lines_read: 0,
            bytes_read: 0,
            ended: false,
        };
        lines.decode_more()?;
        let start = &lines.text[..lines.text.floor_char_boundary(HEAD_BYTES as usize)];
        ensure!(start.matches('\0').count() * 8 <= start.len(), "this is not a text file");
        Ok(lines)
    }

    /// The start of what is still to be read.
    pub fn ahead(&self) -> &str {
        &self.text[self.handed_out..]
    }

    /// As `ahead`, with more than `bytes` bytes unless the text ends before.
    pub fn look_ahead(&mut self, bytes: usize) -> anyhow::Result<&str> {
        while self.ahead().len() <= bytes && !self.ended {
            self.decode_more()?;
        }
        Ok(self.ahead())
    }

    pub fn next_number(&self) -> usize {
        self.lines_read + 1
    }

    /// Some of the text, regardless of lines. It is empty at the end.
    pub fn next_chunk(&mut self) -> anyhow::Result<String> {
        let chunk = self.look_ahead(0)?.to_owned();
        self.handed_out += chunk.len();
        Ok(chunk)
    }

    /// As `next_line`, but a line over the limit comes in pieces that end in a comma. Also returns
    /// whether the line goes on.
    pub fn next_piece(&mut self) -> anyhow::Result<Option<(Line<'_>, bool)>> {
        while self.whole_line().is_none() && self.ahead().len() <= MAX_LINE_BYTES {
            self.decode_more()?;
        }
        if self.whole_line().is_none_or(|length| length > MAX_LINE_BYTES)
            && let Some(comma) = memchr::memrchr(b',', &self.ahead().as_bytes()[..MAX_LINE_BYTES])
        {
            let text = &self.text[self.handed_out..][..=comma];
            self.handed_out += text.len();
            return Ok(Some((Line { number: self.lines_read + 1, text }, true)));
        }
        Ok(self.next_line()?.map(|line| (line, false)))
    }

    pub fn next_line(&mut self) -> anyhow::Result<Option<Line<'_>>> {
        let number = self.lines_read + 1;
        let length = loop {
            let length = self.whole_line();
            ensure!(
                length.unwrap_or(self.ahead().len()) <= MAX_LINE_BYTES,
                "line {number} is longer than the limit of {MAX_LINE_MIB} MiB"
            );
            match length {
                Some(0) => return Ok(None),
                Some(length) => break length,
                None => self.decode_more()?,
            }
        };
        let most = self.limits.lines;
        ensure!(number <= most, "it has more than the limit of {most} lines");
        self.lines_read = number;
        let text = &self.text[self.handed_out..][..length];
        self.handed_out += length;
        Ok(Some(Line { number, text }))
    }

    /// The length of the next line, if all of it has been decoded.
    fn whole_line(&self) -> Option<usize> {
        let ahead = self.ahead().as_bytes();
        let end = memchr::memchr2(b'\n', b'\r', ahead).unwrap_or(ahead.len());
        match &ahead[end..] {
            // An LF may still follow the CR.
            [] | [b'\r'] => self.ended.then_some(ahead.len()),
            [b'\r', b'\n', ..] => Some(end + 2),
            _ => Some(end + 1),
        }
    }

    fn decode_more(&mut self) -> anyhow::Result<()> {
        self.text.drain(..self.handed_out);
        self.handed_out = 0;
        let bytes = self.input.fill_buf().context("it is damaged or cannot be read")?;
        let bytes = &bytes[..bytes.len().min(CHUNK_BYTES)];
        self.ended = bytes.is_empty();
        self.text.reserve(self.decoder.max_utf8_buffer_length(bytes.len()).unwrap_or_default());
        let (_, read, _) = self.decoder.decode_to_string(bytes, &mut self.text, self.ended);
        self.input.consume(read);
        self.bytes_read += read as u64;
        let mib = self.limits.mib;
        ensure!(self.bytes_read <= mib << 20, "it holds more than the limit of {mib} MiB");
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn all(input: impl BufRead, limits: Limits) -> anyhow::Result<Vec<String>> {
        let (mut lines, mut all) = (Lines::new(input, None, limits)?, Vec::new());
        while let Some(line) = lines.next_line()? {
            all.push(line.text.to_owned());
        }
        Ok(all)
    }

    #[test]
    fn lines_are_the_same_wherever_the_input_is_cut() {
        let expected = ["añb\r\n", "\n", "c\r", "😀\r\n", "\r", "d"];
        let text = format!("\u{feff}{}", expected.concat());
        let utf16: Vec<u8> = text.encode_utf16().flat_map(u16::to_be_bytes).collect();
        for bytes in [text.as_bytes(), &utf16] {
            for piece in 2..12 {
                let input = BufReader::with_capacity(piece, bytes);
                assert_eq!(all(input, Limits::NONE).unwrap(), expected);
            }
        }
    }

    #[test]
    fn endless_input_meets_a_limit() {
        for (byte, mib, cause) in [
            (0, 9, "not a text file"),
            (b',', 9, "line 1 is longer than the limit of 1 MiB"),
            (b'\n', 9, "limit of 100 lines"),
            (b'\r', 9, "limit of 100 lines"),
            (b'a', 1, "more than the limit of 1 MiB"),
        ] {
            let error = all(BufReader::new(io::repeat(byte)), Limits { mib, lines: 100 });
            let error = error.unwrap_err().to_string();
            assert!(error.contains(cause), "{error}");
        }
    }
}
