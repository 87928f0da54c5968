//! One row of CSV, put together from lines.

use csv_core::{ReadRecordResult, Reader, ReaderBuilder};

pub struct Row {
    reader: Reader,
    /// The first `length` bytes are the cells, without quotes and separators.
    bytes: Vec<u8>,
    length: usize,
    /// The first `count` say where each cell ends.
    ends: Vec<usize>,
    count: usize,
}

impl Row {
    pub fn new(separator: u8) -> Self {
        let reader = ReaderBuilder::new().delimiter(separator).build();
        Self { reader, bytes: vec![0; 256], length: 0, ends: vec![0; 32], count: 0 }
    }

    pub fn clear(&mut self) {
        self.reader.reset();
        (self.length, self.count) = (0, 0);
    }

    /// Adds a line with its ending. Returns true if that ends the row, and false inside quotes.
    /// An empty text ends the row in any case.
    pub fn push(&mut self, line: &str) -> bool {
        let mut input = line.as_bytes();
        loop {
            let (bytes, ends) = (&mut self.bytes[self.length..], &mut self.ends[self.count..]);
            let (result, read, written, ended) = self.reader.read_record(input, bytes, ends);
            input = &input[read..];
            self.length += written;
            self.count += ended;
            match result {
                ReadRecordResult::InputEmpty => return false,
                ReadRecordResult::Record | ReadRecordResult::End => return true,
                ReadRecordResult::OutputFull => self.bytes.resize(self.bytes.len() * 2, 0),
                ReadRecordResult::OutputEndsFull => self.ends.resize(self.ends.len() * 2, 0),
            }
        }
    }

    /// Makes this the row of one line, whether or not its quotes are closed.
    pub fn set(&mut self, line: &str) {
        self.clear();
        if !self.push(line) {
            self.push("");
        }
    }

    pub fn cells(&self) -> impl Iterator<Item = &str> {
        let ends = &self.ends[..self.count];
        let starts = std::iter::once(&0).chain(ends);
        // The lines were text, and only ASCII was taken out of them.
        starts
            .zip(ends)
            .map(|(start, end)| str::from_utf8(&self.bytes[*start..*end]).unwrap_or_default())
    }
}
