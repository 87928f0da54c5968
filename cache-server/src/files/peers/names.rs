//! What the name of a column or a key says about its values.

use std::{collections::HashMap, rc::Rc};

use super::{address, fields::Field};

/// Stands in a path for a key that is an address.
pub const KEY: &str = "(key)";
/// The weight of a name that peers' addresses usually have.
pub const USUAL: usize = 4;
const MAX_NAME_CHARS: usize = 64;
const MAX_REMEMBERED: usize = 4096;

/// Names of peers' addresses, beside those of `Field::Addr`.
const PEER_NAMES: &str = "addrs addresses ips hosts peers node nodes seeds enode enodes \
    enr enrs record gossip multiaddr multiaddrs maddr maddrs remoteip \
    oraddresses";
/// A node's settings spread the peers that it starts from over several of these.
const SEED_NAMES: &str = "seednode seednodes seedpeers bootnodes bootstrap bootstrapnodes \
    bootstrappeers persistentpeers staticnodes staticpeers trustednodes trustedpeers addnode";
const PEER_ENDINGS: &str = "addr addrs address addresses ip ips host hostname peer peers node \
    nodes endpoint endpoints url urls uri";
/// Words for an address that is not a listed peer's: the reporter's own, or a service's.
const OTHER_WORDS: &str = "src source local addrlocal localaddr localaddresses localip bind \
    addrbind laddr external self own my our me exit version via from proxy gateway mask netmask \
    subnet ban banned blocked observed reporter apis explorers website contact email rpc";

#[derive(Debug)]
pub struct Name {
    /// As the file has it, or `*` for an identifier.
    pub text: String,
    /// In lower case, without punctuation, and the same for a field's variants, such as IPv4 and IPv6.
    pub stem: String,
    pub field: Option<Field>,
    /// How strongly it suggests peers: 4 for a usual name, 2 for a similar one, and otherwise 1.
    pub weight: usize,
    /// Whether one of its words says that its addresses are something else.
    pub is_other: bool,
}

fn is_among(list: &str, word: &str) -> bool {
    list.split(' ').any(|known| known == word)
}

pub fn letters(text: &str) -> String {
    text.chars().filter(|c| c.is_alphanumeric()).flat_map(char::to_lowercase).collect()
}

/// The words of `snake_case`, `camelCase` and the like, in lower case.
fn words(text: &str) -> Vec<String> {
    let (mut spaced, mut after_lower) = (String::new(), false);
    for c in text.chars() {
        if after_lower && c.is_uppercase() {
            spaced.push(' ');
        }
        after_lower = c.is_lowercase();
        spaced.push(c.to_ascii_lowercase());
    }
    spaced.split(|c: char| !c.is_alphabetic()).map(str::to_owned).collect()
}

impl Name {
    pub fn new(text: &str) -> Self {
        let text: String = text.trim().chars().take(MAX_NAME_CHARS).collect();
        let mut stem = letters(&text).replace("v4", "").replace("v6", "");
        if let Some(rest) = stem.strip_suffix(['4', '6'])
            && ["ip", "addr", "address", "host"].iter().any(|ending| rest.ends_with(ending))
        {
            stem.pop();
        }
        if is_among(SEED_NAMES, &stem) {
            stem = "seeds".to_owned();
        }
        let field = Field::named(&text);
        let is_usual = Field::named(&stem) == Some(Field::Addr) || is_among(PEER_NAMES, &stem);
        let is_similar = PEER_ENDINGS.split(' ').any(|ending| stem.ends_with(ending));
        let weight = match &*text {
            KEY => USUAL,
            _ if is_usual => USUAL,
            // What a node says that it listens on is often private or unspecified.
            _ if stem.starts_with("listen") => 1,
            _ if is_similar || address::is_digits(&text) => 2,
            _ => 1,
        };
        let is_other = words(&text).iter().any(|word| is_among(OTHER_WORDS, word));
        Self { text, stem, field, weight, is_other }
    }

    /// Whether its values could be addresses, and are not a client's name or the like.
    pub fn may_hold_addresses(&self) -> bool {
        matches!(self.field, None | Some(Field::Addr | Field::Url))
    }

    /// Whether nothing nested under it is a peer. `src` is such a name, and `localRoots` is not.
    pub fn covers_others(&self) -> bool {
        self.is_other && is_among(OTHER_WORDS, &self.stem)
    }
}

/// A file uses few names many times, so each is examined once.
#[derive(Default)]
pub struct Names(HashMap<String, Rc<Name>>);

impl Names {
    pub fn get(&mut self, text: &str) -> Rc<Name> {
        if let Some(name) = self.0.get(text) {
            return name.clone();
        }
        let name = Rc::new(Name::new(text));
        if self.0.len() < MAX_REMEMBERED && text.len() <= MAX_NAME_CHARS {
            self.0.insert(text.to_owned(), name.clone());
        }
        name
    }

    /// As `get`, but all identifiers, such as numbers and public keys, have one name.
    pub fn of_key(&mut self, key: &str) -> Rc<Name> {
        let is_long = key.len() >= 32 || key.len() >= 16 && key.contains(|c: char| c.is_numeric());
        let is_number = key.split('/').all(address::is_digits);
        let is_identifier = is_long && !key.contains('_') || is_number;
        self.get(if is_identifier { "*" } else { key })
    }
}
