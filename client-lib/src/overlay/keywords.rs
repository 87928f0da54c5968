//! Keyword matching that ignores case and accents.

use memchr::memmem::Finder;
use unicode_normalization::{UnicodeNormalization, char::is_combining_mark};

use crate::Item;

/// Words beyond this many in a query are ignored.
const MAX_WORDS: usize = 16;

/// Lower case without accents, with a single space before each word.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(super) struct Folded(Box<str>);

impl Folded {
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
        let keywords = item.keyword_hashes().iter().copied().map(token);
        Self(
            keywords
                .fold(Self::new(&item.name).into_string(), |words, token| words + &token)
                .into(),
        )
    }

    /// The words of each item, a line each.
    pub fn lines(items: &[Item]) -> Box<str> {
        items.iter().map(|item| Self::of(item).into_string() + "\n").collect::<String>().into()
    }

    fn into_string(self) -> String {
        self.0.into()
    }
}

/// 32-bit FNV-1a, which is part of the wire format. 0 stands for no keyword.
fn keyword_hash(word: &str) -> u32 {
    word.bytes()
        .fold(0x811c_9dc5, |hash: u32, byte| (hash ^ u32::from(byte)).wrapping_mul(0x0100_0193))
        .max(1)
}

/// A keyword's hash as text that no word can match, since folding leaves no punctuation.
fn token(hash: u32) -> String {
    format!("#{hash:x};")
}

impl Item {
    /// Makes the item findable by the first four of `words` too, though only as whole words.
    #[must_use]
    pub fn with_keywords(self, words: &str) -> Self {
        self.with_keyword_hashes(Folded::new(words).0.split_whitespace().map(keyword_hash))
    }
}

/// Letters that Unicode does not take apart, as people without them type them.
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
pub(super) struct Keywords(Vec<[Finder<'static>; 2]>);

impl Keywords {
    /// `None` for a text with no word.
    pub fn new(text: &str) -> Option<Self> {
        let folded = Folded::new(text);
        let words = folded.0.split_whitespace().take(MAX_WORDS).map(|word| {
            let start =
                if word.starts_with(is_unspaced) { word.to_owned() } else { format!(" {word}") };
            [start, token(keyword_hash(word))].map(|form| Finder::new(&form).into_owned())
        });
        Some(Self(words.collect())).filter(|words| !words.0.is_empty())
    }

    /// The positions of the matches in a text from [`Folded::lines`].
    pub fn positions(&self, lines: &str) -> impl Iterator<Item = usize> {
        // One pass over the whole text rules most lists out.
        let lines = if self.occur_in(lines) { lines } else { "" };
        lines.lines().enumerate().filter(|(_, line)| self.occur_in(line)).map(|(index, _)| index)
    }

    fn occur_in(&self, folded: &str) -> bool {
        self.0.iter().all(|forms| forms.iter().any(|form| form.find(folded.as_bytes()).is_some()))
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
