//! The line with which a source opens the call that a push asked for: `GIV INDEX:ID/NAME`, and then
//! an empty line. From there on the caller is the HTTP server.

use tokio::io::{AsyncRead, AsyncReadExt};

use super::encode_name;
use crate::NodeId;

/// No HTTP method begins like this.
pub(crate) const START: [u8; 2] = *b"GI";
const MAX_BYTES: usize = 4096;

pub(crate) fn greeting(index: u32, servent: NodeId, name: &str) -> String {
    format!("GIV {index}:{}/{}\n\n", hex::encode_upper(servent.0), encode_name(name))
}

/// Reads a greeting and nothing beyond it, and returns the id of its sender.
pub(crate) async fn read(mut call: impl AsyncRead + Unpin) -> Option<NodeId> {
    let mut greeting = Vec::new();
    while !greeting.ends_with(b"\n\n") && !greeting.ends_with(b"\n\r\n") {
        if greeting.len() == MAX_BYTES {
            return None;
        }
        greeting.push(call.read_u8().await.ok()?);
    }
    let after_index = greeting.strip_prefix(b"GIV ")?.splitn(2, |byte| *byte == b':').nth(1)?;
    hex::FromHex::from_hex(after_index.get(..32)?).ok().map(NodeId)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[tokio::test]
    async fn a_greeting_is_one_line_whatever_the_name_and_is_read_in_any_style() {
        let id = NodeId([0xab; 16]);
        let own = greeting(7, id, "a b\n\n.ogg");
        assert_eq!(own, format!("GIV 7:{}/a%20b%0A%0A.ogg\n\n", "AB".repeat(16)));
        for text in [own, format!("GIV 0:{id}/a: b\r\n\r\n"), format!("GIV 0:{id}\n\n")] {
            let text = text + "rest";
            let mut call = text.as_bytes();
            assert_eq!((read(&mut call).await, call), (Some(id), &b"rest"[..]));
        }
        let endless = format!("GIV 0:{id}/{}\n\n", "x".repeat(MAX_BYTES));
        for text in ["GIV 0:abab/a\n\n", "GIV \n\n", &format!("GIV 0:{id}/a\n"), &endless] {
            assert_eq!(read(text.as_bytes()).await, None);
        }
    }
}
