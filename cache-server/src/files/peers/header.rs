//! Finds the header of a table, which may stand below a title.

use std::rc::Rc;

use super::{
    address, cells,
    fields::Field,
    lines::{is_comment, starts_json},
    names::{Name, letters},
    record::is_evident,
};
use crate::files::row::Row;

/// As many as a spreadsheet has.
const MAX_COLUMNS: usize = 16_384;
/// Stands for any run of white space.
pub const SPACES: u8 = b' ';
const COUNTS: [&str; 6] = ["count", "hits", "total", "connections", "height", "score"];

pub struct Header {
    pub line: usize,
    pub separator: u8,
    pub columns: Vec<Rc<Name>>,
}

fn cells_of(line: &str, separator: u8) -> Vec<String> {
    if separator == SPACES {
        let cells = cells::split(line.trim_start().trim_start_matches('#'), "");
        return cells.into_iter().take(MAX_COLUMNS).map(str::to_owned).collect();
    }
    let mut row = Row::new(separator);
    row.set(line);
    row.cells().take(MAX_COLUMNS).map(str::to_owned).collect()
}

pub fn holds_address(cell: &str) -> bool {
    address::parse(cell).any(|parsed| parsed.is_ok_and(|address| is_evident(&address)))
}

impl Header {
    /// `wanted` are the fields that the user named.
    pub fn find(first_lines: &[&str], wanted: &[String]) -> Option<Self> {
        let mut best = None::<Self>;
        for (index, line) in first_lines.iter().enumerate() {
            // Below an export's header, a peer's text could pose as a better one.
            if starts_json(line.trim()) || best.as_ref().is_some_and(Self::is_export) {
                break;
            }
            let is_row = |line: &&&str| line.contains(char::is_alphanumeric) && !is_comment(line);
            let below = first_lines[index + 1..].iter().find(is_row).copied().unwrap_or_default();
            for separator in [b',', b';', b'\t', b'|', SPACES] {
                let cells = cells_of(line, separator);
                if cells.iter().any(|cell| holds_address(cell)) {
                    continue;
                }
                let columns = cells.iter().map(|cell| Rc::new(Name::new(cell))).collect();
                let header = Self { line: index + 1, separator, columns };
                if header.is_credible(line, below, wanted)
                    && best.as_ref().is_none_or(|best| header.merit() > best.merit())
                {
                    best = Some(header);
                }
            }
        }
        best
    }

    pub fn is_export(&self) -> bool {
        self.columns.iter().any(|name| name.field == Some(Field::Version))
    }

    fn known(&self) -> usize {
        let is_known = |name: &&Rc<Name>| {
            name.field.is_some()
                || name.weight > 1
                || name.is_other
                || COUNTS.contains(&&*name.stem)
        };
        self.columns.iter().filter(is_known).count()
    }

    fn merit(&self) -> (bool, usize, usize) {
        let is_separated = self.separator != SPACES && self.columns.len() > 1;
        (is_separated, self.known(), self.columns.len())
    }

    fn is_credible(&self, line: &str, below: &str, wanted: &[String]) -> bool {
        let Self { columns, separator, .. } = self;
        let is_wanted = |name: &Name| wanted.iter().any(|it| letters(it) == letters(&name.text));
        let has_usual_name =
            columns.iter().any(|it| matches!(it.field, Some(Field::Addr | Field::Url)));
        let row = cells_of(below, *separator);
        let is_address = |cell: &str| {
            let first_item = cell.split(',').next().unwrap_or_default();
            address::parse(first_item).any(|parsed| parsed.is_ok())
        };
        let fits_row = row.len() >= columns.len()
            && columns.iter().zip(&row).any(|(name, cell)| {
                (name.weight > 1 || name.is_other || is_wanted(name)) && is_address(cell)
            });
        let is_named = columns.iter().any(|name| is_wanted(name));
        if *separator == SPACES {
            let is_setting = line.contains('=') || line.contains(": ");
            fits_row && !is_setting && (self.known() >= 2 || is_named)
        } else if columns.len() == 1 {
            // A comment such as "# ip:port" heads a plain list, and "host:" one in YAML.
            (has_usual_name || is_named)
                && !line.starts_with('#')
                && !line.contains([':', '=', '['])
                || has_usual_name && letters(line) == "ipport" && !line.starts_with('#')
        } else if has_usual_name {
            !line.starts_with('#') || self.known() >= 2
        } else {
            // Two words with a comma between them may as well be a title.
            let is_above_list = row.first().is_some_and(|cell| is_address(cell));
            let is_title = columns.len() == 2 && self.known() < 2 && !is_named && is_above_list;
            fits_row && !is_title
        }
    }
}
