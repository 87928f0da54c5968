//! What a scenario hands back.

use std::fmt::Write;
use std::fs;
use std::path::Path;

use anyhow::{Context, Result};

/// Markdown tables and SVG plots.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Report {
    /// The tables, each under its title.
    pub text: String,
    /// File names with their content.
    pub plots: Vec<(String, String)>,
}

impl Report {
    /// Adds a table whose first column names the row, and whose others hold figures.
    pub(super) fn table(
        &mut self,
        title: &str,
        heads: &[&str],
        rows: impl IntoIterator<Item = Vec<String>>,
    ) {
        let rule = "--:|".repeat(heads.len() - 1);
        let _ = writeln!(self.text, "{title}\n\n| {} |\n|---|{rule}", heads.join(" | "));
        for row in rows {
            // A mean of nothing is not a number.
            let cells: Vec<_> =
                row.iter().map(|c| if c.contains("NaN") { "-" } else { c }).collect();
            let _ = writeln!(self.text, "| {} |", cells.join(" | "));
        }
        self.text.push('\n');
    }

    /// Writes the plots into a folder that exists.
    pub fn save_plots(&self, folder: &Path) -> Result<()> {
        self.plots.iter().try_for_each(|(name, svg)| {
            let path = folder.join(name);
            fs::write(&path, svg).with_context(|| format!("cannot write {}", path.display()))
        })
    }
}
