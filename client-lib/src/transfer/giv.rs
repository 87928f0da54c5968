//! The line with which a source opens the call that a push asked for: `GIV INDEX:ID/NAME`, and then
//! an empty line. From there on the caller is the HTTP server.

use super::encode_name;
use crate::NodeId;

pub(crate) fn greeting(index: u32, servent: NodeId, name: &str) -> String {
    format!("GIV {index}:{}/{}\n\n", hex::encode_upper(servent.0), encode_name(name))
}
