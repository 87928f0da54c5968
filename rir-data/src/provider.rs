use std::sync::Arc;

/// The autonomous system that announces an address: a hosting company, a carrier or a campus.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
#[non_exhaustive]
pub struct Provider {
    /// Its autonomous system number.
    pub asn: u32,
    /// What it calls itself, or empty if that is not known. Escape it as any stranger's text.
    pub name: Arc<str>,
}

impl Provider {
    /// A provider from its parts.
    pub fn new(asn: u32, name: &str) -> Provider {
        Provider { asn, name: name.into() }
    }
}
