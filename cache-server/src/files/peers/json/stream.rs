//! Feeds decoded text to the JSON parser, which would itself hold a string of any length.

use std::{
    cell::Cell,
    io::{self, BufRead, Read},
};

use super::mend::Mender;
use crate::files::read::{Lines, MAX_LINE_BYTES, MAX_LINE_MIB};

#[derive(Default)]
pub struct Progress {
    pub line: Cell<usize>,
    /// Bytes read since the current value began.
    pub value_bytes: Cell<usize>,
}

pub struct Stream<'a, R> {
    lines: &'a mut Lines<R>,
    progress: &'a Progress,
    chunk: std::vec::IntoIter<u8>,
    mender: Mender,
    previous: u8,
    /// The parser may ask again after an error, and must meet the same one.
    failure: Option<String>,
}

impl<'a, R: BufRead> Stream<'a, R> {
    pub fn new(lines: &'a mut Lines<R>, progress: &'a Progress) -> Self {
        Self {
            lines,
            progress,
            chunk: Vec::new().into_iter(),
            mender: Mender::default(),
            previous: 0,
            failure: None,
        }
    }
}

/// Gives one byte at a time, as the parser asks for them, so that the line number is exact.
impl<R: BufRead> Read for Stream<'_, R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let Progress { line, value_bytes } = self.progress;
        while self.chunk.as_slice().is_empty() && self.failure.is_none() {
            match self.lines.next_chunk() {
                Ok(chunk) if chunk.is_empty() => break,
                Ok(chunk) => self.chunk = self.mender.mend(&chunk).into_bytes().into_iter(),
                Err(error) => self.failure = Some(format!("{error:#}")),
            }
        }
        if value_bytes.get() > MAX_LINE_BYTES {
            self.failure = Some(format!("a value is longer than the limit of {MAX_LINE_MIB} MiB"));
        }
        if let Some(failure) = &self.failure {
            return Err(io::Error::other(failure.clone()));
        }
        let Some(first) = buffer.first_mut() else { return Ok(0) };
        let Some(byte) = self.chunk.next() else { return Ok(0) };
        if byte == b'\r' || byte == b'\n' && self.previous != b'\r' {
            line.set(line.get() + 1);
        }
        value_bytes.set(value_bytes.get() + 1);
        (*first, self.previous) = (byte, byte);
        Ok(1)
    }
}
