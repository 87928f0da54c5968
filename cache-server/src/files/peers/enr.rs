//! The addresses in an Ethereum node record (EIP-778). The signature is not checked.

use std::net::IpAddr;

use base64::{Engine, prelude::BASE64_URL_SAFE_NO_PAD};

use super::address::{Address, Host, Notation};

/// The IPv4 and the IPv6 address of a record in base64, or `None` if it is damaged.
pub fn addresses(text: &str) -> Option<[Option<Address>; 2]> {
    let bytes = BASE64_URL_SAFE_NO_PAD.decode(text.trim_end_matches('=')).ok()?;
    let mut list = take_item(&mut &bytes[..]).filter(|_| bytes[0] >= 0xc0)?;
    let _signature = take_item(&mut list)?;
    let _sequence = take_item(&mut list)?;
    let mut pairs = Vec::new();
    while !list.is_empty() {
        pairs.push((take_item(&mut list)?, take_item(&mut list)?));
    }
    let get = |key: &str| pairs.iter().find(|pair| pair.0 == key.as_bytes()).map(|pair| pair.1);
    let address = |ip: IpAddr, port_keys: &[&str]| {
        let mut ports = port_keys.iter().filter_map(|key| u16::try_from(number(get(key)?)?).ok());
        let port = ports.find(|port| *port != 0);
        Address { host: Host::Ip(ip.to_canonical()), port, notation: Notation::Structured }
    };
    let v4 = get("ip").and_then(|bytes| <[u8; 4]>::try_from(bytes).ok());
    let v6 = get("ip6").and_then(|bytes| <[u8; 16]>::try_from(bytes).ok());
    Some([
        v4.map(|ip| address(ip.into(), &["tcp", "udp"])),
        v6.map(|ip| address(ip.into(), &["tcp6", "tcp", "udp6", "udp"])),
    ])
}

/// Takes one item of Recursive Length Prefix encoding off `input`, and returns its content.
fn take_item<'a>(input: &mut &'a [u8]) -> Option<&'a [u8]> {
    let (&tag, after_tag) = input.split_first()?;
    let size = usize::from(tag & 0x3f);
    let (length, body) = match tag {
        ..0x80 => (1, *input),
        _ if size < 56 => (size, after_tag),
        _ => {
            let (length, body) = after_tag.split_at_checked(size - 55)?;
            (number(length)?, body)
        }
    };
    let (content, rest) = body.split_at_checked(length)?;
    *input = rest;
    Some(content)
}

fn number(big_endian: &[u8]) -> Option<usize> {
    let add = |sum: usize, byte: &u8| Some(sum.checked_mul(256)? + usize::from(*byte));
    big_endian.iter().try_fold(0, add)
}
