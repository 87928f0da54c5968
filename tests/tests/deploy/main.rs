//! The files in deploy/, as shipped but for their addresses and paths.

mod admin;
mod nginx;
mod settings;

/// Replaces text that must be there, so that a test cannot drift from the shipped file.
#[track_caller]
fn replaced(text: &str, changes: &[(&str, &str)]) -> String {
    changes.iter().fold(text.to_owned(), |text, (from, to)| {
        assert!(text.contains(from), "{from} is missing from:\n{text}");
        text.replace(from, to)
    })
}
