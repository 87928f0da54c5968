mod examples;
mod properties;
mod tables;

use super::*;

fn encoded(message: &Message) -> Vec<u8> {
    let mut bytes = Vec::new();
    message.encode(&mut bytes);
    bytes
}

fn message(body: Body) -> Message {
    Message { guid: [7; 16], ttl: 3, hops: 1, body }
}

fn framed(kind: u8, payload: &[u8]) -> Vec<u8> {
    [&[7; 16][..], &[kind, 3, 1], &(payload.len() as u32).to_le_bytes(), payload].concat()
}

fn decoded(bytes: &[u8]) -> Message {
    let (message, length) = Message::decode(bytes).unwrap().unwrap();
    assert_eq!(length, bytes.len());
    message
}
