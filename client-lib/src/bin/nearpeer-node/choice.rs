//! Which of the files that a search found to download.

use std::{
    cmp::Reverse,
    collections::{BTreeMap, HashMap},
    fmt,
    path::Path,
};

use anyhow::{bail, ensure};
use bytesize::ByteSize;
use nearpeer_client::{ContentHash, Sha1Hash, node::SearchHit};

/// One content, under whatever names.
pub struct Choice {
    /// `None` if only other Gnutella programs have it.
    pub hash: Option<ContentHash>,
    pub sha1: Option<Sha1Hash>,
    /// One for each node, and never empty. The first gives the file its name.
    pub hits: Vec<SearchHit>,
}

impl Choice {
    /// The hits for a download, which verifies the hash of the first. That must be the one that the
    /// user is shown.
    pub fn sources(&self) -> Vec<SearchHit> {
        let mut hits = self.hits.clone();
        if let Some(at) = hits.iter().position(|hit| hit.hash.is_some()) {
            // A nearpeer node is asked by hash, so its hit can carry the chosen name.
            hits[at].name = hits[0].name.clone();
            hits.swap(0, at);
        }
        hits
    }

    fn digits(&self) -> String {
        digits(self.hash, self.sha1).unwrap_or_default()
    }
}

/// What `--hash` knows a file by, in hexadecimal digits: its hash, or else its SHA-1.
fn digits(hash: Option<ContentHash>, sha1: Option<Sha1Hash>) -> Option<String> {
    hash.map(|hash| hash.to_string()).or(sha1.map(|sha1| hex::encode(sha1.0)))
}

impl fmt::Display for Choice {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (SearchHit { name, size, .. }, sources) = (&self.hits[0], self.hits.len());
        write!(f, "{name:?} ({}, sources: {sources}, hash {})", ByteSize(*size), self.digits())
    }
}

/// Best first, and at least one: the name most like `words`, then the most sources, then the
/// nearest.
pub fn rank(
    mut hits: Vec<SearchHit>,
    words: &str,
    hash_start: Option<&str>,
) -> anyhow::Result<Vec<Choice>> {
    ensure!(!hits.is_empty(), crate::query::NOTHING_FOUND);
    hits.sort_by_cached_key(|hit| (Likeness::of(&hit.name, words), hit.hops, hit.name.clone()));
    let mut choices = group(hits);
    ensure!(!choices.is_empty(), "no hit comes with a hash, so none could be verified");
    if let Some(start) = hash_start {
        choices.retain(|choice| choice.digits().starts_with(start));
        if choices.is_empty() {
            bail!("no hit has a hash that begins with {start}");
        }
    }
    choices.sort_by_cached_key(|Choice { hits, .. }| {
        let SearchHit { name, hops, .. } = &hits[0];
        (Likeness::of(name, words), Reverse(hits.len()), *hops, name.clone())
    });
    Ok(choices)
}

/// Groups hits by content, and keeps their order. A hit with both hashes joins those that have only
/// a SHA-1 to those that have only the other.
fn group(hits: Vec<SearchHit>) -> Vec<Choice> {
    let hash_by_sha1: HashMap<_, _> =
        hits.iter().rev().filter_map(|hit| Some(((hit.sha1?, hit.size), hit.hash?))).collect();
    let mut by_content = BTreeMap::new();
    for hit in hits.into_iter().filter(|hit| hit.hash.is_some() || hit.sha1.is_some()) {
        let hash = hit.hash.or_else(|| hash_by_sha1.get(&(hit.sha1?, hit.size)).copied());
        let content = (hash, hit.sha1.filter(|_| hash.is_none()), hit.size);
        let choice =
            by_content.entry(content).or_insert(Choice { hash, sha1: None, hits: Vec::new() });
        choice.sha1 = choice.sha1.or(hit.sha1);
        if choice.hits.iter().all(|other| other.addr != hit.addr) {
            choice.hits.push(hit);
        }
    }
    by_content.into_values().collect()
}

/// How like the words of a search a name is, best first.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
enum Likeness {
    Exact,
    OtherCase,
    OtherPunctuation,
    WithExtension,
    Other,
}

impl Likeness {
    fn of(name: &str, words: &str) -> Self {
        let letters =
            |text: &str| text.to_lowercase().replace(|letter: char| !letter.is_alphanumeric(), "");
        let stem = Path::new(name).file_stem().unwrap_or_default().to_string_lossy();
        if name == words {
            Self::Exact
        } else if name.to_lowercase() == words.to_lowercase() {
            Self::OtherCase
        } else if letters(name) == letters(words) {
            Self::OtherPunctuation
        } else if letters(&stem) == letters(words) {
            Self::WithExtension
        } else {
            Self::Other
        }
    }
}

/// Whether there is no reason to look further than this hit.
pub fn is_wanted(hit: &SearchHit, words: &str, hash_start: Option<&str>) -> bool {
    let Some(digits) = digits(hit.hash, hit.sha1) else { return false };
    if let Some(start) = hash_start {
        return digits.starts_with(start);
    }
    if hit.sha1.is_some() && hit.sha1 == Sha1Hash::from_urn(words) {
        return true;
    }
    // Words with an extension are a whole name.
    let least = if words.contains('.') { Likeness::Exact } else { Likeness::WithExtension };
    Likeness::of(&hit.name, words) <= least
}

pub fn hash_start(text: &str) -> anyhow::Result<String> {
    let is_hex = text.bytes().all(|digit| digit.is_ascii_hexdigit());
    ensure!(is_hex && (1..=40).contains(&text.len()), "expected 1 to 40 hexadecimal digits");
    Ok(text.to_ascii_lowercase())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_exact_name_comes_before_every_look_alike() {
        let names = ["report.txt", "Report.TXT", "re-port.txt", "report.txt.bak", "report-old.txt"];
        let likeness = names.map(|name| Likeness::of(name, "report.txt"));
        assert!(likeness.is_sorted_by(|better, worse| better < worse), "{likeness:?}");
    }
}
