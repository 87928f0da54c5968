//! Which of the files that a search found to download.

use std::{cmp::Reverse, collections::BTreeMap, fmt, path::Path};

use anyhow::{bail, ensure};
use bytesize::ByteSize;
use nearpeer_client::{ContentHash, node::SearchHit};

/// One content, under whatever names.
pub struct Choice {
    pub hash: ContentHash,
    /// One for each node, and never empty. The first gives the file its name.
    pub hits: Vec<SearchHit>,
}

impl fmt::Display for Choice {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (SearchHit { name, size, .. }, sources) = (&self.hits[0], self.hits.len());
        write!(f, "{name:?} ({}, sources: {sources}, hash {})", ByteSize(*size), self.hash)
    }
}

/// Best first, and at least one: the name most like `words`, then the most sources, then the
/// nearest.
pub fn rank(
    mut hits: Vec<SearchHit>,
    words: &str,
    hash_start: Option<&str>,
) -> anyhow::Result<Vec<Choice>> {
    ensure!(!hits.is_empty(), "no hits");
    hits.sort_by_cached_key(|hit| (Likeness::of(&hit.name, words), hit.hops, hit.name.clone()));
    let mut by_content: BTreeMap<_, Vec<SearchHit>> = BTreeMap::new();
    for hit in hits {
        let Some(hash) = hit.hash else { continue };
        let same = by_content.entry((hash, hit.size)).or_default();
        if same.iter().all(|other| other.addr != hit.addr) {
            same.push(hit);
        }
    }
    ensure!(!by_content.is_empty(), "no hit comes with a hash, so none could be verified");
    let mut choices: Vec<_> =
        by_content.into_iter().map(|((hash, _), hits)| Choice { hash, hits }).collect();
    if let Some(start) = hash_start {
        choices.retain(|choice| choice.hash.to_string().starts_with(start));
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
    let Some(hash) = hit.hash else { return false };
    if let Some(start) = hash_start {
        return hash.to_string().starts_with(start);
    }
    // Words with an extension are a whole name.
    let least = if words.contains('.') { Likeness::Exact } else { Likeness::WithExtension };
    Likeness::of(&hit.name, words) <= least
}

pub fn hash_start(text: &str) -> anyhow::Result<String> {
    let is_hex = text.bytes().all(|digit| digit.is_ascii_hexdigit());
    ensure!(is_hex && (1..=32).contains(&text.len()), "expected 1 to 32 hexadecimal digits");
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
