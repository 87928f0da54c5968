//! A link's two byte streams: handshake blocks, then messages, compressed if a block said so.

use std::io::{self, Write};

use flate2::{Compression, Decompress, FlushDecompress, Status, write::ZlibEncoder};
use nearpeer_overlay::LinkEnd;
use nearpeer_wire::gnutella::{Handshake, Message};
use tokio::io::{AsyncRead, AsyncReadExt};

/// How much is read, or inflated, before the decoder looks again.
const STEP: usize = 16 * 1024;

/// Holds at most one message and one step, however well the input is compressed.
pub(super) struct Reader<R> {
    source: R,
    plain: Buffer,
    deflated: Buffer,
    peer_deflates: bool,
    inflater: Option<Decompress>,
}

#[derive(Default)]
struct Buffer {
    bytes: Vec<u8>,
    consumed: usize,
}

impl Buffer {
    fn unread(&self) -> &[u8] {
        &self.bytes[self.consumed..]
    }

    fn make_room(&mut self) -> &mut Vec<u8> {
        self.bytes.drain(..std::mem::take(&mut self.consumed));
        self.bytes.reserve_exact(STEP);
        &mut self.bytes
    }

    async fn fill(&mut self, source: impl AsyncRead + Unpin) -> Result<(), LinkEnd> {
        match source.take(STEP as u64).read_buf(self.make_room()).await {
            Ok(0) | Err(_) => Err(LinkEnd::Lost),
            Ok(_) => Ok(()),
        }
    }
}

impl<R: AsyncRead + Unpin> Reader<R> {
    pub(super) fn new(source: R) -> Self {
        let (plain, deflated) = Default::default();
        Self { source, plain, deflated, peer_deflates: false, inflater: None }
    }

    pub(super) async fn handshake(&mut self) -> Result<Handshake, LinkEnd> {
        loop {
            let decoded = Handshake::decode(self.plain.unread()).or(Err(LinkEnd::Misbehaved))?;
            if let Some((block, length)) = decoded {
                self.plain.consumed += length;
                self.peer_deflates |= block.sends_deflate;
                return Ok(block);
            }
            self.plain.fill(&mut self.source).await?;
        }
    }

    pub(super) async fn message(&mut self) -> Result<Message, LinkEnd> {
        if self.peer_deflates && self.inflater.is_none() {
            // What came in behind the last block is compressed already.
            std::mem::swap(&mut self.plain, &mut self.deflated);
            self.inflater = Some(Decompress::new(true));
        }
        loop {
            let decoded = Message::decode(self.plain.unread()).or(Err(LinkEnd::Misbehaved))?;
            if let Some((message, length)) = decoded {
                self.plain.consumed += length;
                return Ok(message);
            }
            self.read_more().await?;
        }
    }

    async fn read_more(&mut self) -> Result<(), LinkEnd> {
        let Some(inflater) = &mut self.inflater else {
            return self.plain.fill(&mut self.source).await;
        };
        let before = (inflater.total_in(), inflater.total_out());
        let status = inflater
            .decompress_vec(self.deflated.unread(), self.plain.make_room(), FlushDecompress::None)
            .or(Err(LinkEnd::Misbehaved))?;
        self.deflated.consumed += (inflater.total_in() - before.0) as usize;
        if (inflater.total_in(), inflater.total_out()) != before {
            // Inflating needs no socket, so nothing else would let other tasks run.
            tokio::task::coop::consume_budget().await;
            Ok(())
        } else if status == Status::StreamEnd {
            Err(LinkEnd::Lost)
        } else {
            self.deflated.fill(&mut self.source).await
        }
    }
}

/// Turns what the overlay sends into the bytes of one write.
#[derive(Default)]
pub(super) struct Packer {
    plain: Vec<u8>,
    deflates: bool,
    /// Made for the first message, so that a refused caller costs no compressor.
    deflater: Option<ZlibEncoder<Vec<u8>>>,
}

impl Packer {
    pub(super) fn handshake(&mut self, block: &Handshake) {
        block.encode(&mut self.plain);
        self.deflates |= block.sends_deflate;
    }

    pub(super) fn message(&mut self, encoded: &[u8]) -> io::Result<()> {
        if !self.deflates {
            return self.plain.write_all(encoded);
        }
        let new = || ZlibEncoder::new(Vec::new(), Compression::default());
        self.deflater.get_or_insert_with(new).write_all(encoded)
    }

    /// Everything so far, ending in a sync flush so that the peer can read all of it.
    pub(super) fn take(&mut self) -> io::Result<Vec<u8>> {
        if let Some(deflater) = &mut self.deflater {
            deflater.flush()?;
            self.plain.append(deflater.get_mut());
        }
        Ok(std::mem::take(&mut self.plain))
    }
}

#[cfg(test)]
mod tests {
    use nearpeer_wire::gnutella::{Body, Ping};
    use tokio::io::AsyncWriteExt;

    use super::*;

    fn ping(number: u8) -> Message {
        Message { guid: [number; 16], ttl: 1, hops: 0, body: Body::Ping(Ping {}) }
    }

    fn stream(sends_deflate: bool, messages: impl Iterator<Item = Message>) -> Vec<u8> {
        let mut packer = Packer::default();
        packer.handshake(&Handshake { sends_deflate, ..Handshake::default() });
        for message in messages {
            let mut encoded = Vec::new();
            message.encode(&mut encoded);
            packer.message(&encoded).unwrap();
        }
        packer.take().unwrap()
    }

    #[tokio::test]
    async fn messages_arrive_however_the_stream_is_cut() {
        for (deflate, piece) in [(false, 1), (false, 4096), (true, 1), (true, 7), (true, 4096)] {
            let (mut near, far) = tokio::io::duplex(piece);
            tokio::spawn(async move { near.write_all(&stream(deflate, (0..50).map(ping))).await });
            let mut reader = Reader::new(far);
            assert_eq!(reader.handshake().await.unwrap().sends_deflate, deflate);
            for number in 0..50 {
                assert_eq!(reader.message().await, Ok(ping(number)));
            }
            assert_eq!(reader.message().await, Err(LinkEnd::Lost));
        }
    }

    #[tokio::test]
    async fn a_compression_bomb_is_inflated_a_step_at_a_time() {
        let bytes = stream(true, std::iter::repeat_n(ping(0), 50_000));
        assert!(bytes.len() < STEP);
        let mut reader = Reader::new(&bytes[..]);
        reader.handshake().await.unwrap();
        for _ in 0..50_000 {
            assert_eq!(reader.message().await, Ok(ping(0)));
            assert!(reader.plain.bytes.capacity() <= 2 * STEP);
        }
    }

    #[tokio::test]
    async fn bytes_that_are_not_zlib_end_the_link() {
        let bytes = [stream(true, std::iter::empty()), vec![0xff; 40]].concat();
        let mut reader = Reader::new(&bytes[..]);
        reader.handshake().await.unwrap();
        assert_eq!(reader.message().await, Err(LinkEnd::Misbehaved));
    }
}
