//! Stands in for the status sockets on systems other than Unix.

pub struct Offer;

pub fn offer<Answer>(_name: &str, _describe: impl Fn() -> Answer) -> anyhow::Result<Offer> {
    Ok(Offer)
}

pub async fn ask_all() -> anyhow::Result<Vec<anyhow::Result<Vec<u8>>>> {
    anyhow::bail!("`status` is unavailable on this system: {}", places())
}

pub fn places() -> String {
    "it needs Unix sockets".into()
}
