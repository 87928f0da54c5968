//! Assertions that several targets share.

use std::fmt::Debug;

use nearpeer_wire::gnutella::WireError;

type Decoded<T> = Result<Option<(T, usize)>, WireError>;

/// Reads the frame at the front of `bytes`, and checks that it does not matter how TCP cuts the
/// stream: nothing is read a byte early, and what follows changes nothing.
pub fn read_frame<T: Debug + PartialEq>(
    bytes: &[u8],
    decode: fn(&[u8]) -> Decoded<T>,
) -> Option<T> {
    let (frame, length) = decode(bytes).ok()??;
    assert_eq!(decode(&bytes[..length - 1]), Ok(None));
    let (alone, alone_length) = decode(&bytes[..length]).unwrap().unwrap();
    assert_eq!((&alone, alone_length), (&frame, length));
    Some(frame)
}

/// Writes a frame and reads it back, with nothing left over.
pub fn over_the_wire<T>(
    frame: &T,
    encode: fn(&T, &mut Vec<u8>),
    decode: fn(&[u8]) -> Decoded<T>,
) -> T {
    let mut bytes = Vec::new();
    encode(frame, &mut bytes);
    let (again, length) = decode(&bytes).unwrap().unwrap();
    assert_eq!(length, bytes.len());
    again
}

/// A stranger's text must not be able to end a line or steer a terminal.
pub fn assert_plain(text: &str) {
    assert!(!text.contains(char::is_control), "{text:?}");
}
