//! WebTorrent's tracker protocol, which is JSON over a WebSocket.
//!
//! The tracker lists no addresses. It passes WebRTC offers and answers between peers, and never
//! looks inside them, since some clients encrypt them.

use std::fmt::{self, Write};

use serde::{
    Deserialize, Deserializer,
    de::{self, SeqAccess, Visitor},
};
use serde_json::value::RawValue;

/// The most hashes in one scrape.
pub const SCRAPE_HASHES: usize = 256;
/// A refusal repeats no more than this of what it refuses.
const QUOTED_CHARS: usize = 200;

/// An info hash, a peer id or an offer id. In JSON each byte is one character, U+0000 to U+00FF.
pub type Id = [u8; 20];

/// What a peer sends.
#[derive(Debug, PartialEq)]
pub enum Request<'a> {
    /// Joins, stays in or leaves a swarm.
    Announce(Announce<'a>),
    /// Takes up another peer's offer.
    Answer(Answer<'a>),
    /// Asks for the sizes of these swarms, which are sorted and distinct.
    Scrape(Vec<Id>),
}

/// A peer's state in a swarm, with its offers to others.
#[derive(Debug, PartialEq)]
pub struct Announce<'a> {
    /// The swarm.
    pub info_hash: Id,
    /// The sender's name in that swarm.
    pub peer_id: Id,
    /// What has happened to the sender.
    pub event: Event,
    /// Whether the sender has all of the content.
    pub is_seed: bool,
    /// No more than the sender's `numwant`.
    pub offers: Vec<Offer<'a>>,
}

/// The `event` of an announce.
#[derive(Clone, Copy, Debug, Default, Deserialize, PartialEq, Eq)]
#[serde(rename_all = "lowercase")]
pub enum Event {
    /// The download has just finished.
    Completed,
    /// The peer leaves the swarm.
    Stopped,
    /// Any other event, or none.
    #[default]
    #[serde(other)]
    Update,
}

/// An invitation to connect, for one peer of the tracker's choice.
#[derive(Debug, Deserialize, PartialEq)]
pub struct Offer<'a> {
    /// The name by which the answer refers to it.
    #[serde(rename = "offer_id", deserialize_with = "read_id")]
    pub id: Id,
    /// What the other peer is given.
    #[serde(rename = "offer", borrow)]
    pub description: Description<'a>,
}

/// The reply of one peer to another's offer.
#[derive(Debug, PartialEq)]
pub struct Answer<'a> {
    /// The swarm.
    pub info_hash: Id,
    /// The peer that answers.
    pub peer_id: Id,
    /// The peer that made the offer.
    pub to_peer_id: Id,
    /// The offer.
    pub offer_id: Id,
    /// What that peer is given.
    pub description: Description<'a>,
}

/// A WebRTC session description: any JSON object, exactly as it was written.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Description<'a>(&'a str);

/// The size of a swarm.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Size {
    /// Seeds.
    pub complete: u32,
    /// Leechers.
    pub incomplete: u32,
    /// Finished downloads, which only a scrape tells.
    pub downloaded: u32,
}

/// Why a message is no request.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum RequestError {
    /// It is some other text.
    #[error("expected a JSON object")]
    NotAnObject,
    /// It is damaged, or a field has the wrong form.
    #[error("cannot read the message: {0}")]
    Json(#[from] serde_json::Error),
    /// It lacks this field.
    #[error("the message has no {0}")]
    Missing(&'static str),
    /// Only a scrape may have a list of hashes.
    #[error("an announce takes one info_hash, not a list")]
    HashList,
}

#[derive(Clone, Copy, Deserialize, PartialEq)]
#[serde(rename_all = "lowercase")]
enum Action {
    Announce,
    Scrape,
}

#[derive(Deserialize)]
struct Fields<'a> {
    action: Action,
    info_hash: Option<Hashes>,
    peer_id: Option<JsonId>,
    to_peer_id: Option<JsonId>,
    offer_id: Option<JsonId>,
    event: Option<Event>,
    // JavaScript has only this kind of number.
    left: Option<f64>,
    numwant: Option<f64>,
    #[serde(borrow)]
    offers: Option<Vec<Offer<'a>>>,
    #[serde(borrow)]
    answer: Option<Description<'a>>,
}

impl<'a> Request<'a> {
    /// Reads one message. Unknown fields are ignored.
    pub fn parse(text: &'a str) -> Result<Self, RequestError> {
        if !text.trim_start().starts_with('{') {
            return Err(RequestError::NotAnObject);
        }
        let fields: Fields = serde_json::from_str(text)?;
        let hashes = fields.info_hash.ok_or(RequestError::Missing("info_hash"))?;
        let info_hash = match (fields.action, hashes) {
            (Action::Announce, Hashes::One(hash)) => hash,
            (Action::Announce, Hashes::List(_)) => return Err(RequestError::HashList),
            (Action::Scrape, Hashes::One(hash)) => return Ok(Self::Scrape(vec![hash])),
            (Action::Scrape, Hashes::List(hashes)) if hashes.is_empty() => {
                return Err(RequestError::Missing("info_hash"));
            }
            (Action::Scrape, Hashes::List(hashes)) => return Ok(Self::Scrape(hashes)),
        };
        let required =
            |id: Option<JsonId>, name| id.map(|id| id.0).ok_or(RequestError::Missing(name));
        let peer_id = required(fields.peer_id, "peer_id")?;
        if let Some(description) = fields.answer {
            let to_peer_id = required(fields.to_peer_id, "to_peer_id")?;
            let offer_id = required(fields.offer_id, "offer_id")?;
            return Ok(Self::Answer(Answer {
                info_hash,
                peer_id,
                to_peer_id,
                offer_id,
                description,
            }));
        }
        let mut offers = fields.offers.unwrap_or_default();
        if let Some(wanted) = fields.numwant.filter(|wanted| *wanted >= 0.0) {
            offers.truncate(wanted as usize);
        }
        let event = fields.event.unwrap_or_default();
        let is_seed = fields.left.map_or(event == Event::Completed, |left| left == 0.0);
        Ok(Self::Announce(Announce { info_hash, peer_id, event, is_seed, offers }))
    }
}

impl Announce<'_> {
    /// Appends the tracker's reply to the sender.
    pub fn write_reply(
        &self,
        out: &mut String,
        interval_s: u32,
        size: Size,
        warning: Option<&str>,
    ) {
        begin_announce(out, &self.info_hash);
        let Size { complete, incomplete, .. } = size;
        let _ = write!(
            out,
            r#","interval":{interval_s},"complete":{complete},"incomplete":{incomplete}"#
        );
        if let Some(warning) = warning {
            out.push_str(r#","warning message":"#);
            write_text(out, warning);
        }
        out.push('}');
    }

    /// Appends the message that takes `offer` to another peer.
    pub fn write_offer(&self, out: &mut String, offer: &Offer<'_>) {
        begin_relayed(out, &self.info_hash, &self.peer_id, &offer.id);
        out.extend([r#","offer":"#, offer.description.0, "}"]);
    }
}

impl Answer<'_> {
    /// Appends the message that takes this answer to the peer that made the offer.
    pub fn write(&self, out: &mut String) {
        begin_relayed(out, &self.info_hash, &self.peer_id, &self.offer_id);
        out.extend([r#","answer":"#, self.description.0, "}"]);
    }
}

/// Appends the reply to a scrape.
pub fn write_scrape(out: &mut String, swarms: impl IntoIterator<Item = (Id, Size)>) {
    out.push_str(r#"{"action":"scrape","files":{"#);
    for (number, (hash, size)) in swarms.into_iter().enumerate() {
        if number > 0 {
            out.push(',');
        }
        write_id(out, &hash);
        let Size { complete, incomplete, downloaded } = size;
        let _ = write!(
            out,
            r#":{{"complete":{complete},"incomplete":{incomplete},"downloaded":{downloaded}}}"#
        );
    }
    out.push_str("}}");
}

/// Appends the refusal of the message `refused`, which need not be a valid request.
///
/// Clients drop a socket on which a message has no known `action`, and find the swarm that it
/// concerns by `info_hash`. So it always has the first, and the second if `refused` has.
pub fn write_refusal(out: &mut String, refused: &str, reason: &str) {
    #[derive(Default, Deserialize)]
    struct Subject<'a> {
        #[serde(borrow)]
        action: Option<&'a RawValue>,
        #[serde(borrow)]
        info_hash: Option<&'a RawValue>,
    }
    let subject: Subject = serde_json::from_str(refused).unwrap_or_default();
    let is_scrape = subject.action.is_some_and(|action| action.get() == r#""scrape""#);
    out.extend([r#"{"action":""#, if is_scrape { "scrape" } else { "announce" }, "\""]);
    let hash = subject.info_hash.and_then(|hash| serde_json::from_str::<String>(hash.get()).ok());
    if let Some(hash) = hash {
        out.push_str(r#","info_hash":"#);
        write_text(out, &hash);
    }
    out.push_str(r#","failure reason":"#);
    write_text(out, reason);
    out.push('}');
}

fn begin_announce(out: &mut String, info_hash: &Id) {
    out.push_str(r#"{"action":"announce","info_hash":"#);
    write_id(out, info_hash);
}

fn begin_relayed(out: &mut String, info_hash: &Id, peer_id: &Id, offer_id: &Id) {
    begin_announce(out, info_hash);
    out.push_str(r#","peer_id":"#);
    write_id(out, peer_id);
    out.push_str(r#","offer_id":"#);
    write_id(out, offer_id);
}

fn write_id(out: &mut String, id: &Id) {
    write_string(out, id.iter().copied().map(char::from));
}

fn write_text(out: &mut String, text: &str) {
    write_string(out, text.chars().take(QUOTED_CHARS));
}

fn write_string(out: &mut String, characters: impl Iterator<Item = char>) {
    const HEX: &[u8; 16] = b"0123456789abcdef";
    out.push('"');
    for character in characters {
        match character {
            '"' | '\\' => out.extend(['\\', character]),
            ..' ' => {
                let code = character as usize;
                out.push_str("\\u00");
                out.push(HEX[code / 16].into());
                out.push(HEX[code % 16].into());
            }
            _ => out.push(character),
        }
    }
    out.push('"');
}

impl<'de: 'a, 'a> Deserialize<'de> for Description<'a> {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let text = <&RawValue>::deserialize(deserializer)?.get();
        if !text.starts_with('{') {
            return Err(de::Error::custom("an offer or answer must be an object"));
        }
        Ok(Self(text))
    }
}

#[derive(Deserialize)]
#[serde(transparent)]
struct JsonId(#[serde(deserialize_with = "read_id")] Id);

fn read_id<'de, D: Deserializer<'de>>(deserializer: D) -> Result<Id, D::Error> {
    deserializer.deserialize_str(IdVisitor)
}

struct IdVisitor;

impl Visitor<'_> for IdVisitor {
    type Value = Id;

    fn expecting(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.write_str("a string of 20 characters")
    }

    fn visit_str<E: de::Error>(self, text: &str) -> Result<Id, E> {
        let wrong = || E::custom("a hash or id must be 20 characters from U+0000 to U+00FF");
        let (mut id, mut characters) = (Id::default(), text.chars());
        for byte in &mut id {
            *byte = characters.next().and_then(|next| u8::try_from(next).ok()).ok_or_else(wrong)?;
        }
        if characters.next().is_some() { Err(wrong()) } else { Ok(id) }
    }
}

enum Hashes {
    One(Id),
    List(Vec<Id>),
}

impl<'de> Deserialize<'de> for Hashes {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        deserializer.deserialize_any(HashesVisitor)
    }
}

struct HashesVisitor;

impl<'de> Visitor<'de> for HashesVisitor {
    type Value = Hashes;

    fn expecting(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.write_str("an info hash or a list of them")
    }

    fn visit_str<E: de::Error>(self, text: &str) -> Result<Hashes, E> {
        IdVisitor.visit_str(text).map(Hashes::One)
    }

    fn visit_seq<A: SeqAccess<'de>>(self, mut list: A) -> Result<Hashes, A::Error> {
        let mut hashes = Vec::new();
        while let Some(JsonId(hash)) = list.next_element()? {
            if hashes.len() == SCRAPE_HASHES {
                return Err(de::Error::custom(format!("more than {SCRAPE_HASHES} hashes")));
            }
            hashes.push(hash);
        }
        hashes.sort_unstable();
        hashes.dedup();
        Ok(Hashes::List(hashes))
    }
}

#[cfg(test)]
#[path = "webtorrent_tests.rs"]
mod tests;
