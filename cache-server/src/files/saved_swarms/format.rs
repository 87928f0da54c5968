//! The bytes of the file of swarms. docs/guides/tracker.md describes them.

use std::{
    io::{self, BufWriter, Read, Write},
    net::IpAddr,
};

use flate2::{CrcReader, CrcWriter};

use crate::swarms::{InfoHash, Member, Role, Tracked};

const MAGIC: [u8; 4] = *b"NPSW";
const VERSION: u16 = 1;
/// The bits of a peer's first byte.
const IS_IPV6: u8 = 1;
const IS_SEED: u8 = 2;

#[derive(Debug, thiserror::Error)]
pub enum ReadError {
    #[error("it is not a file of swarms")]
    Foreign,
    #[error("a newer nearpeer wrote it, in version {0} of the format; this one reads {VERSION}")]
    Newer(u16),
    #[error("it is damaged: {0}")]
    Damaged(&'static str),
    #[error(transparent)]
    Io(io::Error),
}

impl From<io::Error> for ReadError {
    fn from(error: io::Error) -> Self {
        match error.kind() {
            io::ErrorKind::UnexpectedEof => Self::Damaged("it ends too early"),
            _ => Self::Io(error),
        }
    }
}

pub struct Writer<W: Write>(BufWriter<CrcWriter<W>>);

impl<W: Write> Writer<W> {
    pub fn new(output: W) -> io::Result<Self> {
        let mut output = BufWriter::new(CrcWriter::new(output));
        output.write_all(&MAGIC)?;
        output.write_all(&VERSION.to_le_bytes())?;
        Ok(Self(output))
    }

    pub fn swarm(&mut self, hash: &InfoHash, completed: u32, peers: &[Tracked]) -> io::Result<()> {
        // A count of zero ends the file.
        if peers.is_empty() {
            return Ok(());
        }
        let count = u32::try_from(peers.len()).map_err(io::Error::other)?;
        self.0.write_all(&count.to_le_bytes())?;
        self.0.write_all(hash)?;
        self.0.write_all(&completed.to_le_bytes())?;
        peers.iter().try_for_each(|peer| self.peer(peer))
    }

    fn peer(&mut self, peer: &Tracked) -> io::Result<()> {
        let role = if peer.role == Role::Seed { IS_SEED } else { 0 };
        match peer.member.ip {
            IpAddr::V4(ip) => {
                self.0.write_all(&[role])?;
                self.0.write_all(&ip.octets())?;
            }
            IpAddr::V6(ip) => {
                self.0.write_all(&[role | IS_IPV6])?;
                self.0.write_all(&ip.octets())?;
            }
        }
        let port = u16::try_from(peer.member.tag).map_err(io::Error::other)?;
        self.0.write_all(&port.to_le_bytes())?;
        self.0.write_all(&peer.seen.to_le_bytes())
    }

    pub fn finish(mut self) -> io::Result<()> {
        self.0.write_all(&0u32.to_le_bytes())?;
        self.0.flush()?;
        let checksum = self.0.get_ref().crc().sum();
        self.0.write_all(&checksum.to_le_bytes())?;
        self.0.flush()
    }
}

/// Hands over each swarm's hash, count of completed downloads and peers. The checksum comes last,
/// so after an error none of them can be trusted.
pub fn read(
    input: impl Read,
    mut take: impl FnMut(&InfoHash, u32, &mut Vec<Tracked>),
) -> Result<(), ReadError> {
    let mut input = CrcReader::new(input);
    if bytes(&mut input)? != MAGIC {
        return Err(ReadError::Foreign);
    }
    match u16::from_le_bytes(bytes(&mut input)?) {
        VERSION => {}
        0 => return Err(ReadError::Damaged("it has no version")),
        newer => return Err(ReadError::Newer(newer)),
    }
    let mut peers = Vec::new();
    while let count @ 1.. = u32::from_le_bytes(bytes(&mut input)?) {
        let hash = bytes(&mut input)?;
        let completed = u32::from_le_bytes(bytes(&mut input)?);
        // No room is reserved, since a damaged count could be any number.
        peers.clear();
        for _ in 0..count {
            peers.push(peer(&mut input)?);
        }
        take(&hash, completed, &mut peers);
    }
    let checksum = input.crc().sum();
    if u32::from_le_bytes(bytes(&mut input)?) != checksum {
        return Err(ReadError::Damaged("its checksum is wrong"));
    }
    if input.read(&mut [0])? > 0 {
        return Err(ReadError::Damaged("it has extra bytes after its end"));
    }
    Ok(())
}

fn peer(input: &mut impl Read) -> Result<Tracked, ReadError> {
    let [flags] = bytes(input)?;
    if flags & !(IS_IPV6 | IS_SEED) != 0 {
        return Err(ReadError::Damaged("a peer is of no known kind"));
    }
    let ip = match flags & IS_IPV6 {
        0 => IpAddr::from(bytes::<4>(input)?),
        _ => IpAddr::from(bytes::<16>(input)?),
    };
    let port = u16::from_le_bytes(bytes(input)?);
    let seen = u32::from_le_bytes(bytes(input)?);
    let role = if flags & IS_SEED == 0 { Role::Leecher } else { Role::Seed };
    Ok(Tracked { member: Member { ip, tag: port.into() }, role, seen })
}

fn bytes<const N: usize>(input: &mut impl Read) -> io::Result<[u8; N]> {
    let mut bytes = [0; N];
    input.read_exact(&mut bytes)?;
    Ok(bytes)
}
