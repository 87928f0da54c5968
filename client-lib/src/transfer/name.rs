//! Makes a stranger's name fit to be one visible file in a folder, on any system.

const MAX_BYTES: usize = 255;
const MAX_EXTENSION_BYTES: usize = 16;

pub(super) fn sanitise(name: &str) -> String {
    let last = name.rsplit(['/', '\\']).next().unwrap_or_default().replace(is_unsafe, "_");
    let is_padding = |c: char| c == '.' || c.is_whitespace();
    let name = fit(last.trim_matches(is_padding), "");
    match name.trim_matches(is_padding) {
        "" => "download".into(),
        name if is_device(name) => sanitise(&format!("_{name}")),
        name => name.into(),
    }
}

/// `a.txt`, `a (1).txt`, `a (2).txt`...
pub(super) fn alternatives(name: &str) -> impl Iterator<Item = String> {
    std::iter::once(name.to_owned()).chain((1..1000).map(move |n| fit(name, &format!(" ({n})"))))
}

/// Puts `mark` before the extension, and shortens what precedes it as far as is needed.
fn fit(name: &str, mark: &str) -> String {
    let dot = name.rfind('.').filter(|dot| name.len() - dot <= MAX_EXTENSION_BYTES);
    let (stem, extension) = name.split_at(dot.unwrap_or(name.len()));
    let stem = &stem[..stem.floor_char_boundary(MAX_BYTES - mark.len() - extension.len())];
    format!("{stem}{mark}{extension}")
}

fn is_unsafe(c: char) -> bool {
    // These can make `gpj.exe` look like `exe.jpg`.
    let reorders =
        matches!(c, '\u{200e}' | '\u{200f}' | '\u{2028}'..='\u{202e}' | '\u{2066}'..='\u{2069}');
    c.is_control() || reorders || "<>:\"|?*".contains(c)
}

/// Windows opens a device for these, whatever their extension.
fn is_device(name: &str) -> bool {
    let stem = name.split('.').next().unwrap_or_default().trim_end().to_ascii_uppercase();
    let port = stem.strip_prefix("COM").or(stem.strip_prefix("LPT"));
    port.is_some_and(|n| n.chars().count() == 1 && n.chars().all(char::is_numeric))
        || ["CON", "PRN", "AUX", "NUL", "CONIN$", "CONOUT$"].contains(&&*stem)
}

#[cfg(test)]
mod tests {
    use std::path::{Component, Path};

    use proptest::{prelude::*, test_runner::RngSeed};

    use super::*;

    #[test]
    fn harmless_names_stay_and_others_change() {
        for name in ["a.txt", "Größe 100%.tar.gz", "console.log", "COM10"] {
            assert_eq!(sanitise(name), name);
        }
        for (name, safe) in [
            ("../../.profile", "profile"),
            ("C:\\dir\\a:b. ", "a_b"),
            ("..", "download"),
            ("nul.txt", "_nul.txt"),
            ("a\u{202e}gpj.exe", "a_gpj.exe"),
        ] {
            assert_eq!(sanitise(name), safe);
        }
    }

    proptest! {
        #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), ..Default::default() })]

        #[test]
        fn any_name_becomes_one_visible_file(
            parts in prop::collection::vec(prop_oneof![
                prop::sample::select(vec![".", "..", "/", "\\", " ", "\0", "con", ":"]).prop_map(String::from),
                any::<char>().prop_map(String::from),
                Just("é".repeat(126)),
            ], 0..8),
        ) {
            for name in alternatives(&sanitise(&parts.concat())).take(2) {
                let components: Vec<_> = Path::new(&name).components().collect();
                prop_assert!(matches!(components[..], [Component::Normal(_)]));
                prop_assert!(name.len() <= MAX_BYTES && !name.starts_with('.') && !is_device(&name));
                prop_assert_eq!(sanitise(&name), name);
            }
        }
    }
}
