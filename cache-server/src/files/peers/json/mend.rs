//! Mends the flaws of JSON that programs and people often write: Python's `NaN` and `Infinity`, a
//! comma before a closing bracket, and a backslash that escapes nothing.

#[derive(Default)]
pub struct Mender {
    in_string: bool,
    in_constant: bool,
    /// A comma, a minus or a backslash, which the next character decides about.
    held: Option<char>,
}

impl Mender {
    /// The text may be cut anywhere between one call and the next.
    pub fn mend(&mut self, text: &str) -> String {
        let mut mended = String::with_capacity(text.len());
        for c in text.chars() {
            if self.in_string {
                self.push_in_string(c, &mut mended);
            } else {
                self.push_outside(c, &mut mended);
            }
        }
        mended
    }

    fn push_in_string(&mut self, c: char, mended: &mut String) {
        if self.held.take().is_some() {
            if "\"\\/bfnrtu".contains(c) {
                mended.push('\\');
            }
            mended.push(c);
        } else if c == '\\' {
            self.held = Some(c);
        } else {
            self.in_string = c != '"';
            mended.push(c);
        }
    }

    fn push_outside(&mut self, c: char, mended: &mut String) {
        self.in_constant &= c.is_ascii_alphabetic();
        if self.in_constant {
            return;
        }
        if c.is_ascii_whitespace() {
            return mended.push(c);
        }
        match (self.held.take(), c) {
            (None, _) | (Some(','), ']' | '}') | (Some('-'), 'I') => {}
            (Some(held), _) => mended.push(held),
        }
        match c {
            ',' | '-' => self.held = Some(c),
            'N' | 'I' => {
                self.in_constant = true;
                mended.push_str("null");
            }
            _ => {
                self.in_string = c == '"';
                mended.push(c);
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_flaws_change_wherever_the_text_is_cut() {
        let text = r#"[NaN,-Infinity,-1e-3,"NaN,]\"\\\x",{"a":1,},]"#;
        for at in 0..text.len() {
            let mut mender = Mender::default();
            let mended = mender.mend(&text[..at]) + &mender.mend(&text[at..]);
            assert_eq!(mended, r#"[null,null,-1e-3,"NaN,]\"\\x",{"a":1}]"#);
        }
    }
}
