//! What a peer says about itself in an update.

/// Shareaza treats a cache that lists a larger leaf count as broken.
pub(super) const MAX_LEAVES: u16 = 2047;
pub(super) const MAX_CLUSTER_LEN: usize = 256;

/// A client's code of four upper-case letters or digits, such as `RAZA`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Vendor([u8; 4]);

impl Vendor {
    /// Reads the code at the start of a `client` parameter, such as `RAZA2.7`.
    pub fn from_client(client: &str) -> Option<Self> {
        let code: [u8; 4] = *client.as_bytes().first_chunk()?;
        let valid = code.iter().all(u8::is_ascii_alphanumeric);
        if !valid {
            return None;
        }
        Some(Self(code.map(|byte| byte.to_ascii_uppercase())))
    }

    /// The code as text.
    pub fn as_str(&self) -> &str {
        str::from_utf8(&self.0).unwrap_or_default()
    }
}

/// The optional fields of an `H` (host) line. None of them is verified.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Details<'a> {
    /// Comma-separated words.
    pub cluster: Option<&'a str>,
    /// How many leaves the hub has.
    pub leaves: Option<u16>,
    /// The client program.
    pub vendor: Option<Vendor>,
    /// Seconds that the peer had been up when it reported.
    pub uptime_s: Option<u32>,
    /// The most leaves that the hub accepts.
    pub max_leaves: Option<u16>,
}

/// Whether the text is a cluster value that is safe to write in an `H` line.
pub(super) fn is_cluster(text: &str) -> bool {
    (1..=MAX_CLUSTER_LEN).contains(&text.len())
        && text.bytes().all(|byte| byte.is_ascii_alphanumeric() || b",._- ".contains(&byte))
}
