//! Which keys of a [`Digest`] a name sets, and which a query tests. This is part of the wire format.

use super::{Folded, Keywords, is_unspaced, keyword_hash};
use crate::{Item, zp2p::Digest};

/// A query's word may be any beginning of a name's word, so a word sets a key for each of these
/// lengths that it has. A shorter query matches every digest.
const PREFIX_LETTERS: [usize; 4] = [3, 4, 6, 9];

fn prefix_keys(word: &str) -> impl Iterator<Item = u32> {
    let ends = word.char_indices().map(|(start, letter)| start + letter.len_utf8()).zip(1..);
    ends.filter(|(_, letters)| PREFIX_LETTERS.contains(letters))
        .map(|(end, _)| keyword_hash(&word[..end]))
}

/// Where a script does not mark words a match can begin anywhere, so each letter is a key.
fn letter_keys(word: &str) -> impl Iterator<Item = u32> {
    let letters = word.chars().filter(|letter| is_unspaced(*letter));
    letters.map(|letter| keyword_hash(letter.encode_utf8(&mut [0; 4])))
}

/// Every word of a query is tested as a keyword too, and with one key that would be the commonest
/// false match.
fn keyword_keys(hash: u32) -> [u32; 2] {
    [hash, !hash]
}

impl Digest {
    /// The digest of these items' names and keywords.
    pub fn of(items: &[Item]) -> Self {
        let mut keys = Vec::new();
        for item in items {
            for word in Folded::new(&item.name).0.split_whitespace() {
                if !word.starts_with(is_unspaced) {
                    keys.extend(prefix_keys(word));
                }
                keys.extend(letter_keys(word));
            }
            keys.extend(item.keyword_hashes().iter().flat_map(|hash| keyword_keys(*hash)));
        }
        Self::new(items.len(), keys)
    }
}

impl Keywords {
    /// False only if none of the digest's items matches.
    pub fn may_match(&self, digest: &Digest) -> bool {
        let is_held = |key| digest.may_hold(key);
        let may_occur = |word: &str| {
            let may_begin_word = word.starts_with(is_unspaced) || prefix_keys(word).all(is_held);
            (may_begin_word && letter_keys(word).all(is_held))
                || keyword_keys(keyword_hash(word)).into_iter().all(is_held)
        };
        digest.items() > 0 && self.0.iter().all(|word| may_occur(&word.text))
    }
}

#[cfg(test)]
mod tests {
    use rand::{RngExt, SeedableRng, rngs::StdRng, seq::IndexedRandom};

    use super::*;
    use crate::ContentHash;

    fn text(rng: &mut StdRng, letters: &[char], length: usize) -> String {
        (0..length).map(|_| *letters.choose(rng).unwrap()).collect()
    }

    #[test]
    fn a_digest_never_denies_a_match() {
        let letters = ['a', 'B', 'é', 'ß', '7', '東', 'ก', ' ', '-'];
        let (mut rng, mut matches) = (StdRng::seed_from_u64(1), 0);
        for _ in 0..3000 {
            let (name, keywords) = (text(&mut rng, &letters, 24), text(&mut rng, &letters, 8));
            let items = [Item::new(&name, 1, ContentHash([0; 16])).with_keywords(&keywords)];
            let source = if rng.random_bool(0.8) { &name } else { &keywords };
            let query: String =
                source.chars().skip(rng.random_range(0..4)).take(rng.random_range(1..14)).collect();
            let Some(query) = Keywords::new(&query) else { continue };
            if query.positions(&Folded::lines(&items)).next().is_some() {
                matches += 1;
                assert!(query.may_match(&Digest::of(&items)), "{query:?} in {name} {keywords}");
            }
        }
        assert!(matches > 500, "{matches}");
    }

    #[test]
    fn a_digest_denies_nearly_every_word_that_no_item_has() {
        let (mut rng, letters) = (StdRng::seed_from_u64(2), Vec::from_iter('a'..='z'));
        let item = |_| Item::new(&text(&mut rng, &letters, 10), 1, ContentHash([0; 16]));
        let digest = Digest::of(&Vec::from_iter((0..100).map(item)));
        let queries = (0..1000).map(|_| Keywords::new(&text(&mut rng, &letters, 6)).unwrap());
        let mistakes = queries.filter(|query| query.may_match(&digest)).count();
        assert!(mistakes < 5, "{mistakes}");
    }
}
