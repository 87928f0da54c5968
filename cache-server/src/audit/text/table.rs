//! Tables for a terminal.

use crate::audit::wording::printable;

pub const ROWS_SHOWN: usize = 10;

/// Appends a table, unless it has no rows. Its first column is text, and the others are figures.
pub fn table<const N: usize>(
    out: &mut String,
    head: [&str; N],
    rows: impl IntoIterator<Item = [String; N]>,
) {
    let rows = rows.into_iter().map(|row| row.map(|cell| printable(&cell)));
    let rows: Vec<_> = std::iter::once(head.map(String::from)).chain(rows).collect();
    if rows.len() == 1 {
        return;
    }
    let widths: [usize; N] = std::array::from_fn(|column| {
        rows.iter().map(|row| row[column].chars().count()).max().unwrap_or(0)
    });
    out.push('\n');
    for row in &rows {
        let mut line = String::new();
        for (column, (cell, width)) in row.iter().zip(widths).enumerate() {
            // Padding by `format!` panics beyond 65,535 columns, and a cell may be a stranger's.
            let padding = " ".repeat(width - cell.chars().count());
            line += &match column {
                0 => format!("{cell}{padding}"),
                _ => format!("  {padding}{cell}"),
            };
        }
        *out += line.trim_end();
        out.push('\n');
    }
}

pub fn or_unknown(value: Option<impl ToString>) -> String {
    value.map_or("unknown".to_owned(), |value| value.to_string())
}

/// A sum that the figures of a false server cannot overflow.
pub fn sum(counts: impl IntoIterator<Item = u64>) -> u64 {
    counts.into_iter().fold(0, u64::saturating_add)
}
