//! Keyword matching that ignores case and accents.
//!
//! To fold a text is to bring it into the form in which it is compared. Fold the items with
//! [`Folded::lines`] once, and search that text with the [`Keywords`] of each query.

pub mod routing;

use memchr::memmem::Finder;
use unicode_normalization::{UnicodeNormalization, char::is_combining_mark};

mod digest;

use crate::Item;

/// Words beyond this many in a query are ignored.
const MAX_WORDS: usize = 16;

/// Text in lower case without accents or punctuation, with a single space before each word.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Folded(Box<str>);

impl Folded {
    /// Folds `text`.
    pub fn new(text: &str) -> Self {
        let mut folded = String::with_capacity(text.len() + 1);
        let mut in_word = false;
        for letter in text.nfkd().filter(|c| !is_combining_mark(*c)).flat_map(char::to_lowercase) {
            let starts_word = letter.is_alphanumeric() && !in_word;
            in_word = letter.is_alphanumeric();
            if starts_word {
                folded.push(' ');
            }
            match spelled_out(letter) {
                Some(letters) => folded.push_str(letters),
                None if in_word => folded.push(letter),
                None => {}
            }
        }
        Self(folded.into())
    }

    /// The words of the item's name, and a token for each of its keywords.
    pub fn of(item: &Item) -> Self {
        let mut words = Self::new(&item.name).into_string();
        for &hash in item.keyword_hashes() {
            words.push_str(&keyword_token(hash));
        }
        Self(words.into())
    }

    /// The words of each item, a line each.
    pub fn lines(items: &[Item]) -> Box<str> {
        let mut lines = String::new();
        for item in items {
            lines.push_str(&Self::of(item).0);
            lines.push('\n');
        }
        lines.into()
    }

    fn into_string(self) -> String {
        self.0.into()
    }
}

/// The 32-bit Fowler-Noll-Vo hash (FNV-1a), which is part of the wire format. It is never 0, which
/// stands for no keyword.
fn keyword_hash(word: &str) -> u32 {
    const OFFSET_BASIS: u32 = 0x811c_9dc5;
    const PRIME: u32 = 0x0100_0193;
    let mut hash = OFFSET_BASIS;
    for byte in word.bytes() {
        hash = (hash ^ u32::from(byte)).wrapping_mul(PRIME);
    }
    hash.max(1)
}

/// A keyword's hash as text that no word can match, since folding leaves no punctuation.
fn keyword_token(hash: u32) -> String {
    format!("#{hash:x};")
}

impl Item {
    /// Makes the item findable by the first four of `words` too, though only as whole words.
    #[must_use]
    pub fn with_keywords(self, words: &str) -> Self {
        self.with_keyword_hashes(Folded::new(words).0.split_whitespace().map(keyword_hash))
    }
}

/// The usual plain spelling of a letter that Unicode does not split into a base and an accent.
fn spelled_out(letter: char) -> Option<&'static str> {
    Some(match letter {
        'ß' => "ss",
        'æ' => "ae",
        'œ' => "oe",
        'þ' => "th",
        'ø' => "o",
        'ł' => "l",
        'đ' | 'ð' => "d",
        'ħ' => "h",
        'ı' => "i",
        'ς' => "σ",
        _ => return None,
    })
}

/// A query. A name matches when each of the query's words begins one of its words, or is a keyword.
#[derive(Clone, Debug)]
pub struct Keywords(Vec<QueryWord>);

/// Finds one word of a query in folded text.
#[derive(Clone, Debug)]
struct QueryWord {
    text: Box<str>,
    in_name: Finder<'static>,
    as_keyword: Finder<'static>,
}

impl QueryWord {
    fn new(word: &str) -> Self {
        // In folded text, a space marks the start of a word.
        let prefix =
            if word.starts_with(is_unspaced) { word.to_owned() } else { format!(" {word}") };
        let token = keyword_token(keyword_hash(word));
        Self {
            text: word.into(),
            in_name: Finder::new(&prefix).into_owned(),
            as_keyword: Finder::new(&token).into_owned(),
        }
    }

    fn occurs_in(&self, folded: &str) -> bool {
        let folded = folded.as_bytes();
        self.in_name.find(folded).is_some() || self.as_keyword.find(folded).is_some()
    }
}

impl Keywords {
    /// Prepares a search for the words of `text`. Returns `None` if it has none.
    pub fn new(text: &str) -> Option<Self> {
        let folded = Folded::new(text);
        let words: Vec<_> =
            folded.0.split_whitespace().take(MAX_WORDS).map(QueryWord::new).collect();
        if words.is_empty() { None } else { Some(Self(words)) }
    }

    /// The indexes of the matching items, given their text from [`Folded::lines`].
    pub fn positions(&self, lines: &str) -> impl Iterator<Item = usize> {
        // One pass over the whole text rules most lists out.
        let lines = if self.occur_in(lines) { lines } else { "" };
        lines.lines().enumerate().filter(|(_, line)| self.occur_in(line)).map(|(index, _)| index)
    }

    fn occur_in(&self, folded: &str) -> bool {
        self.0.iter().all(|word| word.occurs_in(folded))
    }
}

/// Thai, Lao, Burmese, Khmer, Chinese and Japanese do not mark where a word begins.
fn is_unspaced(letter: char) -> bool {
    matches!(letter, '\u{e00}'..='\u{109f}' | '\u{1780}'..='\u{17ff}' | '\u{2e80}'..)
}

#[cfg(test)]
mod tests {
    use super::*;

    fn matches(query: &str, name: &str) -> bool {
        Keywords::new(query).unwrap().occur_in(&Folded::new(name).0)
    }

    #[test]
    fn an_items_keywords_match_as_whole_words() {
        let item = Item::new("01.ogg", 1, crate::ContentHash([0; 16])).with_keywords("Björk/Début");
        let finds = |query| Keywords::new(query).unwrap().occur_in(&Folded::of(&item).0);
        assert!(finds("bjork DEBUT 01") && !finds("bjo") && !finds("bjork post"));
    }

    #[test]
    fn case_accents_and_order_do_not_matter() {
        assert!(matches("deja BEYONCE", "Beyoncé_-_Déjà.Vu.ogg"));
        assert!(matches("Déjà", "De\u{301}ja\u{300} vu") && matches("déjà", "DEJA"));
        assert!(matches("strasse lodz istanbul", "Straße Łódź İstanbul"));
        assert!(matches("οδος", "ΟΔΌΣ"));
    }

    #[test]
    fn every_word_must_begin_a_word_where_the_script_has_words() {
        assert!(matches("blog", "my-blogger.txt") && !matches("ogg", "my-blogger.txt"));
        assert!(!matches("my song", "my-blogger.txt"));
        assert!(matches("東京", "夜の東京タワー.jpg"));
        assert!(Keywords::new(" .*- ").is_none());
    }
}
