//! Turns what programs and people often write for JSON into JSON: Python's and JavaScript's
//! literals, `//` comments, a comma before a closing bracket, and a backslash that escapes nothing.

use std::mem;

/// A longer word is no key.
const MAX_WORD_BYTES: usize = 256;
/// A chain's specification holds megabytes of code as one `0x` string, of which this much is kept.
const MAX_HEX_DIGITS: usize = 4096;

#[derive(Clone, Copy, Default)]
enum State {
    #[default]
    Outside,
    AfterSlash,
    Comment,
    /// In a string that this quote began.
    Quoted(char),
    AfterBackslash(char),
}

#[derive(Default)]
pub struct Mender {
    state: State,
    /// A comma or a minus, which the next character decides about.
    held: Option<char>,
    /// A word without quotes, which is a key if a colon follows it.
    word: String,
    previous: char,
    /// The digits so far, in a string's run of them after `0x`.
    hex_digits: Option<usize>,
}

impl Mender {
    /// The text may be cut anywhere between one call and the next.
    pub fn mend(&mut self, text: &str) -> String {
        let mut mended = String::with_capacity(text.len());
        for c in text.chars() {
            self.push(c, &mut mended);
            self.previous = c;
        }
        mended
    }

    fn push(&mut self, c: char, mended: &mut String) {
        match (self.state, c) {
            (State::Quoted(quote), _) => self.push_in_string(c, quote, mended),
            (State::AfterBackslash(quote), _) => {
                if "\"\\/bfnrtu".contains(c) {
                    mended.push('\\');
                }
                mended.push(c);
                self.state = State::Quoted(quote);
            }
            (State::Outside, '/') => self.state = State::AfterSlash,
            (State::Outside, _) => self.push_outside(c, mended),
            (State::AfterSlash, '/') => self.state = State::Comment,
            (State::AfterSlash, _) => {
                mended.extend(['/', c]);
                self.state = State::Outside;
            }
            (State::Comment, '\r' | '\n') => {
                mended.push(c);
                self.state = State::Outside;
            }
            (State::Comment, _) => {}
        }
    }

    fn push_in_string(&mut self, c: char, quote: char, mended: &mut String) {
        self.hex_digits = match self.hex_digits {
            Some(digits) if c.is_ascii_hexdigit() => Some(digits + 1),
            _ => (c == 'x' && self.previous == '0').then_some(0),
        };
        match c {
            _ if self.hex_digits.is_some_and(|digits| digits > MAX_HEX_DIGITS) => {}
            _ if c == quote => {
                mended.push('"');
                self.state = State::Outside;
            }
            '\\' => self.state = State::AfterBackslash(quote),
            '"' => mended.push_str("\\\""),
            _ => mended.push(c),
        }
    }

    fn push_outside(&mut self, c: char, mended: &mut String) {
        if c.is_ascii_whitespace() {
            return mended.push(c);
        }
        let is_in_word = |c: char| c.is_ascii_alphanumeric() || c == '_';
        if !self.word.is_empty() {
            if is_in_word(c) && is_in_word(self.previous) && self.word.len() < MAX_WORD_BYTES {
                return self.word.push(c);
            }
            self.end_word(c, mended);
        }
        match (self.held.take(), c) {
            (None, _) | (Some(','), ']' | '}' | ')') | (Some('-'), 'I') => {}
            (Some(held), _) => mended.push(held),
        }
        match c {
            ',' | '-' => self.held = Some(c),
            '(' => mended.push('['),
            ')' => mended.push(']'),
            '"' | '\'' => {
                mended.push('"');
                self.state = State::Quoted(c);
            }
            // After a digit, a letter is an exponent's.
            'a'..='z' | 'A'..='Z' | '_' if !self.previous.is_ascii_digit() => self.word.push(c),
            _ => mended.push(c),
        }
    }

    fn end_word(&mut self, next: char, mended: &mut String) {
        match mem::take(&mut self.word).as_str() {
            key if next == ':' => mended.extend(["\"", key, "\""]),
            "NaN" | "Infinity" | "None" | "nan" | "undefined" => mended.push_str("null"),
            "True" => mended.push_str("true"),
            "False" => mended.push_str("false"),
            word => mended.push_str(word),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_flaws_change_wherever_the_text_is_cut() {
        for (text, expected) in [
            (
                r#"[NaN,-Infinity,-1e-3,"NaN,]\"\\\x",{"a":1,},]"#,
                r#"[null,null,-1e-3,"NaN,]\"\\x",{"a":1}]"#,
            ),
            (r#"[('a"\'',True,None,),"it's//"]"#, r#"[["a\"'",true,null],"it's//"]"#),
            ("{ip4:null,// it's\n}", "{\"ip4\":null\n}"),
        ] {
            for at in 0..text.len() {
                let mut mender = Mender::default();
                assert_eq!(mender.mend(&text[..at]) + &mender.mend(&text[at..]), expected);
            }
        }
    }
}
