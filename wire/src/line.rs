//! Writes numbers and addresses as text, at a fraction of the cost of `fmt`.
//!
//! The digits of a number are always copied as four bytes, of which only the used ones are counted.
//! A copy of a fixed size needs neither a call to `memcpy` nor a branch on the length.

use std::{io::Write, net::SocketAddr};

const CAPACITY: usize = 256;
const LONGEST_PIECE: usize = 64;

/// The numbers below 1000 in three digits, each with its length when leading zeros are dropped.
static DIGITS: [[u8; 4]; 1000] = {
    let mut digits = [[0; 4]; 1000];
    let mut n = 0;
    while n < 1000 {
        let length = match n {
            0..10 => 1,
            10..100 => 2,
            _ => 3,
        };
        let hundreds = b'0' + (n / 100) as u8;
        let tens = b'0' + (n / 10 % 10) as u8;
        let ones = b'0' + (n % 10) as u8;
        digits[n] = [hundreds, tens, ones, length];
        n += 1;
    }
    digits
};

/// Returns the digits of a number below 1000 followed by `separator`, packed into a little-endian
/// word, and the number of digits.
#[inline(always)]
fn short_number(number: usize, separator: u8) -> (u32, u8) {
    let [first, second, third, length] = DIGITS[number];
    // The shift drops the leading zeros.
    (u32::from_le_bytes([first, second, third, separator]) >> (8 * (3 - length)), length)
}

/// A buffer on the stack for up to 255 bytes of text.
///
/// The caller must keep within that size, so use it only for pieces of a known length, and never
/// for untrusted text.
pub struct Line {
    bytes: [u8; CAPACITY + LONGEST_PIECE],
    length: u8,
}

impl Default for Line {
    #[inline]
    fn default() -> Self {
        Self { bytes: [0; CAPACITY + LONGEST_PIECE], length: 0 }
    }
}

impl Line {
    /// Appends the first `length` bytes of `bytes`.
    #[inline(always)]
    pub fn first(&mut self, length: u8, bytes: &[u8]) -> &mut Self {
        self.bytes[self.length.into()..][..bytes.len()].copy_from_slice(bytes);
        self.length += length;
        self
    }

    /// Appends `text` as it is.
    #[inline(always)]
    pub fn text(&mut self, text: &str) -> &mut Self {
        self.first(text.len() as u8, text.as_bytes())
    }

    /// Appends a number in decimal.
    #[inline(always)]
    pub fn number(&mut self, number: impl Into<u64>) -> &mut Self {
        match number.into() {
            number @ ..1000 => {
                let (text, length) = short_number(number as usize, 0);
                self.first(length, &text.to_le_bytes())
            }
            number @ ..1_000_000 => {
                let (high, length) = short_number(number as usize / 1000, 0);
                self.first(length, &high.to_le_bytes()).first(3, &DIGITS[number as usize % 1000])
            }
            number => self.formatted(format_args!("{number}")),
        }
    }

    /// Appends `address:port`.
    #[inline(always)]
    pub fn addr(&mut self, addr: &SocketAddr) -> &mut Self {
        match addr {
            SocketAddr::V4(addr) => {
                for (octet, separator) in addr.ip().octets().into_iter().zip(*b"...:") {
                    let (text, length) = short_number(octet.into(), separator);
                    self.first(length + 1, &text.to_le_bytes());
                }
            }
            SocketAddr::V6(addr) => {
                self.formatted(format_args!("[{}]:", addr.ip()));
            }
        }
        self.number(addr.port())
    }

    /// Appends the text to `out`, and empties this buffer.
    #[inline]
    pub fn move_to(&mut self, out: &mut Vec<u8>) {
        out.extend_from_slice(&self.bytes[..self.length.into()]);
        self.length = 0;
    }

    #[inline(never)]
    fn formatted(&mut self, text: std::fmt::Arguments<'_>) -> &mut Self {
        let mut room = &mut self.bytes[self.length.into()..][..LONGEST_PIECE];
        // The longest number and the longest address both fit.
        let _ = room.write_fmt(text);
        self.length += (LONGEST_PIECE - room.len()) as u8;
        self
    }
}

#[cfg(test)]
mod tests {
    use std::net::IpAddr;

    use super::*;

    #[test]
    fn numbers_and_addresses_read_as_fmt_writes_them() {
        let mut line = Line::default();
        for number in (0..70_000).chain([999_999, 1_000_000, u64::MAX]) {
            let v4 = IpAddr::from((number as u32).wrapping_mul(0x9e37_79b9).to_be_bytes());
            let ip = if number < 70_000 { v4 } else { IpAddr::from([0xfe; 16]) };
            let (addr, mut out) = (SocketAddr::new(ip, number as u16), Vec::new());
            line.addr(&addr).text("|").number(number).move_to(&mut out);
            assert_eq!(out, format!("{addr}|{number}").as_bytes());
        }
    }
}
