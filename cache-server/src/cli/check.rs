//! `nearpeer check`.

use std::io::{self, Write};

use clap::Args;
use nearpeer_wire::{CacheUrl, NetworkName};

use crate::check::{self, Findings, Report, Verdict};

#[derive(Args, Debug)]
pub struct Check {
    /// Any GWebCache. Nothing is submitted to it
    url: CacheUrl,
    /// A network to try; repeatable [default: gnutella and gnutella2, if the cache serves them]
    #[arg(long, value_name = "NAME")]
    network: Vec<NetworkName>,
    /// Print the report as JSON
    #[arg(long)]
    json: bool,
}

impl Check {
    pub async fn run(self) -> anyhow::Result<()> {
        let report = check::run(&self.url, &self.network).await?;
        let mut out = io::stdout().lock();
        let printed = if self.json {
            writeln!(out, "{}", serde_json::to_string_pretty(&report)?)
        } else {
            print(&report, &mut out)
        };
        // The verdict outranks a closed pipe, which would end in success.
        let all = report.verdicts.len();
        let broken = report.verdicts.iter().filter(|v| !v.findings.breaks.is_empty()).count();
        anyhow::ensure!(broken == 0, "{broken} of {all} programs would break on this cache");
        Ok(printed?)
    }
}

fn print(report: &Report, out: &mut impl Write) -> io::Result<()> {
    writeln!(out, "{} ({})", report.url, report.software.as_deref().unwrap_or("no pong"))?;
    for note in &report.notes {
        writeln!(out, "note: {note}")?;
    }
    for network in report.verdicts.chunk_by(|a, b| a.network == b.network) {
        writeln!(out, "\n{}", network[0].network)?;
        for Verdict { program, findings, .. } in network {
            let Findings { breaks, notes, inconclusive, remedies } = findings;
            let verdict = match (breaks.is_empty(), inconclusive) {
                (false, _) => "BREAKS",
                (true, Some(_)) => "?",
                (true, None) => "ok",
            };
            writeln!(out, "  {verdict:<7} {program}")?;
            breaks.iter().try_for_each(|text| writeln!(out, "{:12}{text}", ""))?;
            remedies.iter().try_for_each(|text| writeln!(out, "{:12}remedy: {text}", ""))?;
            inconclusive
                .iter()
                .try_for_each(|text| writeln!(out, "{:12}inconclusive: {text}", ""))?;
            notes.iter().try_for_each(|text| writeln!(out, "{:12}note: {text}", ""))?;
        }
    }
    writeln!(out, "\nUpdates were not tried, since they would change the cache.")
}
