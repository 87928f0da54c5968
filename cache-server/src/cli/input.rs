//! Reading a peer file for a command, and accounting for its lines.

use std::{collections::BTreeMap, fmt, path::Path};

use anyhow::Context;
use clap::Args;
use encoding_rs::Encoding;
use tracing::warn;

use crate::{
    clock,
    files::{
        self,
        peers::{self, Distinct, Entry, Fault, InputFormat, Kept, Options, Summary},
    },
};

const LINES_SHOWN_PER_CAUSE: usize = 5;
/// A cause may quote its line, so there could be as many causes as lines.
const MAX_CAUSES: usize = 100;

#[derive(Args, Debug)]
#[command(next_help_heading = None::<&str>)]
pub struct Reading {
    /// The code page of a file that is not UTF-8 or UTF-16, such as windows-1252
    #[arg(long, value_name = "NAME", value_parser = encoding)]
    encoding: Option<&'static Encoding>,
    /// The port of addresses that have none
    #[arg(long, value_parser = clap::value_parser!(u16).range(1..))]
    pub port: Option<u16>,
    /// The file's format [default: detected from its content]
    #[arg(long, value_name = "FORMAT", ignore_case = true)]
    input_format: Option<InputFormat>,
    /// The column or path that holds the peers, such as addrs.addr.ip; separate several by commas [default: detected]
    #[arg(long, value_name = "PATH", value_delimiter = ',')]
    field: Vec<String>,
    #[arg(skip)]
    pub takes_data: bool,
    #[arg(skip)]
    pub keeps_private: bool,
}

fn encoding(label: &str) -> Result<&'static Encoding, &'static str> {
    Encoding::for_label(label.as_bytes())
        .ok_or("expected a name such as windows-1252, gbk or shift_jis")
}

impl Reading {
    /// Hands each entry with its line number to `keep`. Returns what that kept, the lines that
    /// are no entry, and what the file turned out to be. Warns of bad optional values.
    pub fn read(
        &self,
        path: &Path,
        mut keep: impl FnMut(&mut Distinct, usize, Entry) -> anyhow::Result<()>,
    ) -> anyhow::Result<(Kept, Faults, Summary)> {
        let options = Options {
            now: clock::now(),
            port: self.port,
            encoding: self.encoding,
            format: self.input_format,
            fields: &self.field,
            takes_data: self.takes_data,
            keeps_private: self.keeps_private,
        };
        let mut lost = Faults::default();
        let (mut distinct, mut faults) = (Distinct::default(), Faults::default());
        let take = |line, entry: Result<Entry, Fault>| match entry {
            Ok(entry) => {
                entry.lost.iter().for_each(|fault| lost.add(line, fault.clone()));
                keep(&mut distinct, line, entry)
            }
            Err(fault) => {
                faults.add(line, fault);
                Ok(())
            }
        };
        let name = || path.display().to_string();
        let summary = peers::read(files::open(path)?, options, take).with_context(name)?;
        if lost.total() > 0 {
            warn!(
                "values that were left out of their entries: {}\n{}",
                lost.total(),
                lost.to_string().trim_end()
            );
        }
        if summary.ignores_counts {
            warn!(
                "the number after each address looks like a count; if it is the port, write `ip port` above the list"
            );
        }
        Ok((distinct.finish().with_context(name)?, faults, summary))
    }
}

/// Lines by cause: how many, and the first few.
#[derive(Default)]
pub struct Faults(BTreeMap<String, (usize, Vec<(usize, String)>)>);

impl Faults {
    pub fn add(&mut self, line: usize, Fault { cause, value }: Fault) {
        let is_one_too_many = self.0.len() >= MAX_CAUSES && !self.0.contains_key(&cause);
        let cause = if is_one_too_many { "another fault".to_owned() } else { cause };
        let (count, first) = self.0.entry(cause).or_default();
        *count += 1;
        first.insert(first.partition_point(|(other, _)| *other < line), (line, value));
        first.truncate(LINES_SHOWN_PER_CAUSE);
    }

    pub fn merge(&mut self, other: Self) {
        for (cause, (more, lines)) in other.0 {
            let (count, first) = self.0.entry(cause).or_default();
            *count += more;
            first.extend(lines);
            first.sort();
            first.truncate(LINES_SHOWN_PER_CAUSE);
        }
    }

    pub fn total(&self) -> usize {
        self.0.values().map(|(count, _)| count).sum()
    }
}

impl fmt::Display for Faults {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        for (cause, (count, first)) in &self.0 {
            first
                .iter()
                .try_for_each(|(line, value)| writeln!(f, "  line {line}: {cause}: {value:?}"))?;
            if *count > first.len() {
                writeln!(f, "  and {} more like it", count - first.len())?;
            }
        }
        Ok(())
    }
}
