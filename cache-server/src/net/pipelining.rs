//! Lets a connection's requests through one at a time.
//!
//! actix parses every request that it has read, and a parsed request takes a hundred times the
//! memory of a short one on the wire. So a request that is sent before the previous one is answered
//! (pipelining) is held back at the end of its first line.
//!
//! This does not parse HTTP, and so cannot disagree with actix about where a body ends. It takes
//! any line that ends in an HTTP version, and the next blank line, for a request's head. Every head
//! looks like that, and no JSON body does.

/// The end of a request line, with its carriage return, is the longest text that is looked for.
const TAIL_BYTES: usize = b"HTTP/1.1\r".len();

#[derive(Clone, Copy, Default, PartialEq)]
enum Stage {
    #[default]
    BeforeRequest,
    InHead,
    AwaitingAnswer,
}

#[derive(Default)]
pub struct Turnstile {
    stage: Stage,
    /// The last bytes of the current line, which may have come in several reads. The last is lowest.
    tail: u128,
}

impl Turnstile {
    /// Returns how many of `bytes` may pass. The rest must be offered again after the answer.
    pub fn admit(&mut self, bytes: &[u8]) -> usize {
        let mut line_start = 0;
        for line_end in memchr::memchr_iter(b'\n', bytes) {
            self.extend_line(&bytes[line_start..line_end]);
            match self.stage {
                Stage::BeforeRequest if self.is_request_line() => self.stage = Stage::InHead,
                Stage::InHead if self.is_blank_line() => self.stage = Stage::AwaitingAnswer,
                Stage::AwaitingAnswer if self.is_request_line() => return line_end,
                _ => {}
            }
            self.tail = 0;
            line_start = line_end + 1;
        }
        self.extend_line(&bytes[line_start..]);
        bytes.len()
    }

    /// Call it when an answer has been sent in full.
    pub fn answered(&mut self) {
        if self.stage == Stage::AwaitingAnswer {
            self.stage = Stage::BeforeRequest;
        }
    }

    fn extend_line(&mut self, bytes: &[u8]) {
        for byte in &bytes[bytes.len().saturating_sub(TAIL_BYTES)..] {
            self.tail = (self.tail << 8) | u128::from(*byte);
        }
    }

    fn is_request_line(&self) -> bool {
        let tail = self.tail.to_be_bytes();
        let line = tail.strip_suffix(b"\r").unwrap_or(&tail);
        line.ends_with(b"HTTP/1.1") || line.ends_with(b"HTTP/1.0")
    }

    /// A line of NUL bytes passes for blank too, but actix refuses such a head.
    fn is_blank_line(&self) -> bool {
        self.tail == 0 || self.tail == u128::from(b'\r')
    }
}

#[cfg(test)]
mod tests {
    use proptest::{prelude::*, sample::select, test_runner::RngSeed};

    use super::*;

    const REQUESTS: &[&str] = &[
        "GET / HTTP/1.1\r\n\r\n",
        "GET / HTTP/1.0\n\n",
        "\r\n\r\nGET / HTTP/1.1\nA: b\r\n\n",
        "GET / HTTP/1.1\r\nX-Protocol: HTTP/1.1\r\nA: b\r\n\r\n",
        "POST / HTTP/1.1\r\nContent-Length: 21\r\n\r\n{\n\n\"a\":\"HTTP/1.1\"\n\n\n}",
        "POST / HTTP/1.1\r\nTransfer-Encoding: chunked\r\n\r\n2\r\n{}\r\n0\r\n\r\n",
    ];

    proptest! {
        #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), ..Default::default() })]

        #[test]
        fn each_answer_lets_one_whole_request_through_however_the_bytes_arrive(
            requests in prop::collection::vec(select(REQUESTS), 1..8),
            read_size in 1..200_usize,
        ) {
            let input = requests.concat().into_bytes();
            let mut turnstile = Turnstile::default();
            let (mut passed, mut request_end) = (0, 0);
            for (number, request) in requests.iter().enumerate() {
                loop {
                    match turnstile.admit(&input[passed..input.len().min(passed + read_size)]) {
                        0 => break,
                        length => passed += length,
                    }
                }
                request_end += request.len();
                prop_assert!(passed >= request_end);
                if number + 1 < requests.len() {
                    let ahead = input[request_end..passed].trim_ascii_start();
                    prop_assert!(!ahead.contains(&b'\n'), "more than a request line has passed");
                }
                turnstile.answered();
            }
            prop_assert_eq!(passed, input.len());
        }
    }
}
