//! Which words a leaf puts into its query routing table, and which an ultrapeer looks up there.
//!
//! Between nearpeer nodes the two agree with [`Keywords`](super::Keywords), so that a leaf gets
//! every query that it can answer.

use unicode_normalization::UnicodeNormalization;

use super::{Folded, MAX_WORDS, is_unspaced, keyword_hash, keyword_token};
use crate::{
    Item, Sha1Hash,
    gnutella::{Query, qrp::Table},
};

/// In a script without spaces, a query may begin at any letter. This many letters from each are in
/// the table, since all would make it grow with the square of a name's length.
const INNER_LETTERS: usize = 8;
/// Other programs leave shorter words out of their tables.
const SHORTEST_FOREIGN_WORD: usize = 3;
/// What ends a word for every program.
const DELIMITERS: &str = " -._+/*()\\,";

/// Adds everything that finds `item`. An item holds only hashes of its keywords, which other
/// programs cannot look up, so those that occur in `spellings` are added as words too.
pub fn add_item(table: &mut Table, item: &Item, spellings: &str) {
    add_words(table, &Folded::new(&item.name).0);
    if !item.name.is_ascii() {
        add_words(table, &foreign_spelling(&item.name));
    }
    let keywords = item.keyword_hashes();
    for &hash in keywords {
        table.insert(&keyword_token(hash));
    }
    if !keywords.is_empty() {
        for word in Folded::new(spellings).0.split_whitespace() {
            if keywords.contains(&keyword_hash(word)) {
                table.insert(word);
            }
        }
    }
}

/// Adds a file's hash, for queries by SHA-1.
pub fn add_sha1(table: &mut Table, sha1: Sha1Hash) {
    table.insert(&sha1.urn());
}

fn add_words(table: &mut Table, text: &str) {
    for word in text.split(|letter: char| !letter.is_alphanumeric()) {
        prefixes(word).for_each(|prefix| table.insert(prefix));
        for (at, _) in word.char_indices().skip(1).filter(|(_, letter)| is_unspaced(*letter)) {
            prefixes(&word[at..]).take(INNER_LETTERS).for_each(|part| table.insert(part));
        }
    }
}

/// Shortest first, and ending with the whole word.
fn prefixes(word: &str) -> impl Iterator<Item = &str> {
    word.char_indices().map(|(at, letter)| &word[..at + letter.len_utf8()])
}

/// Other programs drop accents too, but keep letters such as `ø`, and whole Korean syllables.
fn foreign_spelling(text: &str) -> String {
    let is_accent = |letter: &char| ('\u{300}'..='\u{36f}').contains(letter);
    text.nfkd().filter(|letter| !is_accent(letter)).flat_map(char::to_lowercase).nfc().collect()
}

/// A query, prepared for looking up in leaves' tables.
pub struct Lookup<'a> {
    text: &'a str,
    folded: Folded,
    urns: Vec<String>,
}

impl<'a> Lookup<'a> {
    /// Prepares `query`.
    pub fn new(query: &'a Query) -> Self {
        let (text, urns) = (query.words(), query.sha1s().iter().map(Sha1Hash::urn).collect());
        Self { text, folded: Folded::new(text), urns }
    }

    /// Whether the nearpeer leaf with this table may have an answer.
    pub fn may_match(&self, table: &Table) -> bool {
        let has = |word: &str| {
            let indexed = match prefixes(word).nth(INNER_LETTERS - 1) {
                Some(start) if word.starts_with(is_unspaced) => start,
                _ => word,
            };
            table.contains(indexed) || table.contains(&keyword_token(keyword_hash(word)))
        };
        self.decide(table, self.folded.0.split_whitespace().take(MAX_WORDS).all(has))
    }

    /// The same for a leaf that runs another program. Programs differ in how they split and fold
    /// anything but plain letters and digits, so other words rule no leaf out.
    pub fn may_match_foreign(&self, table: &Table) -> bool {
        let mut plain = self.text.split(|letter| DELIMITERS.contains(letter)).filter(|word| {
            word.len() >= SHORTEST_FOREIGN_WORD && word.bytes().all(|b| b.is_ascii_alphanumeric())
        });
        self.decide(table, plain.all(|word| table.contains(word)))
    }

    fn decide(&self, table: &Table, has_all_words: bool) -> bool {
        let asks_by_hash_alone = self.folded.0.is_empty() && !self.urns.is_empty();
        (has_all_words && !asks_by_hash_alone) || self.urns.iter().any(|urn| table.contains(urn))
    }
}

#[cfg(test)]
mod tests {
    use proptest::{prelude::*, sample::Index, test_runner::RngSeed};

    use super::*;
    use crate::{ContentHash, keywords::Keywords};

    fn query(text: &str) -> Query {
        Query { text: text.into(), two_stage: false, relayed: None }
    }

    fn table_of(item: &Item, spellings: &str) -> Table {
        let mut table = Table::largest();
        add_item(&mut table, item, spellings);
        add_sha1(&mut table, Sha1Hash([1; 20]));
        table.shrunk()
    }

    #[test]
    fn a_table_passes_what_finds_the_item_and_stops_the_rest() {
        let name = "Beyoncé Straße 夜の東京タワーから見た長い長い景色.ogg";
        let item = Item::new(name, 1, ContentHash([0; 16])).with_keywords("Début");
        let table = table_of(&item, "");
        let passes = |text: &str| Lookup::new(&query(text)).may_match(&table);
        for text in ["b", "BEYONCE strass", "東京", "東京タワーから見た長い長い", "debut ogg"]
        {
            assert!(passes(text), "{text}");
        }
        for text in ["walrus", "beyonce walrus", "yonce", "deb", "大阪"] {
            assert!(!passes(text), "{text}");
        }
        let other = Sha1Hash(*b"another file's SHA-1");
        assert!(passes(&Sha1Hash([1; 20]).urn()) && !passes(&other.urn()));
    }

    #[test]
    fn other_programs_find_their_own_spellings_and_no_folder_above_the_shared_one() {
        let item = Item::new("Søren 한국어.ogg", 1, ContentHash([0; 16])).with_keywords("Début");
        let table = table_of(&item, "/private/Début");
        assert!(["søren", "soren", "한국", "debut"].iter().all(|word| table.contains(word)));
        assert!(!table.contains("private"));
    }

    #[test]
    fn only_plain_words_rule_out_another_programs_leaf() {
        let mut table = Table::largest();
        table.insert("lemur");
        let passes = |text: &str| Lookup::new(&query(text)).may_match_foreign(&table);
        assert!(["LEMUR", "a lemur", "lemur-søren", "rock'n'roll", "東京"].into_iter().all(passes));
        assert!(!passes("walrus") && !passes("lemur.walrus"));
    }

    proptest! {
        #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), ..Default::default() })]

        #[test]
        fn a_query_that_finds_an_item_passes_its_table(
            letters in prop::collection::vec(
                prop::sample::select("aB1 -éßΣ東京がタ한글ก𠮷".chars().collect::<Vec<_>>()),
                1..40,
            ),
            ends: [Index; 2],
            split: Index,
        ) {
            let (name, keywords) = letters.split_at(split.index(letters.len()));
            let item = Item::new(&String::from_iter(name), 1, ContentHash([0; 16]));
            let item = item.with_keywords(&String::from_iter(keywords));
            let [a, b] = ends.map(|end| end.index(letters.len()));
            let text = String::from_iter(&letters[a.min(b)..=a.max(b)]);
            if Keywords::new(&text).is_some_and(|words| words.occur_in(&Folded::of(&item).0)) {
                prop_assert!(Lookup::new(&query(&text)).may_match(&table_of(&item, "")));
            }
        }
    }
}
