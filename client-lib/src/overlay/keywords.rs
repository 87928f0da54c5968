//! Keyword matching that ignores case and accents.

use unicode_normalization::{UnicodeNormalization, char::is_combining_mark};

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

/// A query. A name matches when each of the query's words begins one of its words.
#[derive(Clone, Debug)]
pub(super) struct Keywords(Vec<String>);

impl Keywords {
    /// `None` for a text with no word.
    pub fn new(text: &str) -> Option<Self> {
        let folded = Folded::new(text);
        let words = folded.0.split_whitespace().take(MAX_WORDS).map(|word| {
            if word.starts_with(is_unspaced) { word.to_owned() } else { format!(" {word}") }
        });
        Some(Self(words.collect())).filter(|words| !words.0.is_empty())
    }

    pub fn matches(&self, name: &Folded) -> bool {
        self.0.iter().all(|word| name.0.contains(word.as_str()))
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
        Keywords::new(query).unwrap().matches(&Folded::new(name))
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
