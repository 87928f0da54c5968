//! `nearpeer locate`.

use std::{
    io::{self, BufWriter, IsTerminal, Write},
    net::IpAddr,
};

use anyhow::{Context, bail};
use clap::Args;
use nearpeer_rir::{Country, Locator, Region};
use serde::Serialize;
use tracing::info;

use super::settings::AddressData;
use crate::{
    files::{Limits, Lines},
    prefixes::parse_address,
};

#[derive(Args, Debug)]
pub struct Locate {
    /// Addresses, with or without a port; - reads them from standard input, one a line
    #[arg(value_name = "IP", required = true, value_parser = input)]
    inputs: Vec<Input>,
    /// Print one JSON object a line
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    address_data: AddressData,
}

#[derive(Clone, Copy, Debug)]
enum Input {
    Address(IpAddr),
    Stdin,
}

fn input(text: &str) -> Result<Input, &'static str> {
    if text == "-" {
        Ok(Input::Stdin)
    } else {
        parse_address(text).map(Input::Address).ok_or("not an IP address")
    }
}

#[derive(Serialize)]
struct Row<'a> {
    ip: IpAddr,
    region: Region,
    country: Option<Country>,
    cell: Option<Centre>,
    /// Left out without a table, and null for an address that the table lacks.
    #[serde(skip_serializing_if = "Option::is_none")]
    provider: Option<Option<Named<'a>>>,
}

#[derive(Serialize)]
struct Named<'a> {
    asn: u32,
    name: &'a str,
}

#[derive(Serialize)]
struct Centre {
    lat: f64,
    lon: f64,
}

impl Locate {
    pub fn run(self) -> anyhow::Result<()> {
        let locator = self.address_data.locator()?;
        let mut out = BufWriter::new(io::stdout().lock());
        let mut skipped = 0;
        for input in &self.inputs {
            match input {
                Input::Address(ip) => self.print(&locator, *ip, &mut out)?,
                Input::Stdin => skipped += self.locate_stdin(&locator, &mut out)?,
            }
        }
        out.flush()?;
        if !locator.has_providers() {
            info!("to see providers too, run `nearpeer data update` or give --asn FILE");
        }
        if skipped > 0 {
            bail!("{skipped} line(s) held no IP address");
        }
        Ok(())
    }

    /// Returns how many lines were no address.
    fn locate_stdin(&self, locator: &Locator, out: &mut impl Write) -> anyhow::Result<usize> {
        let typed = io::stdin().is_terminal();
        let mut skipped = 0;
        let unreadable = "cannot read standard input";
        let mut lines = Lines::new(io::stdin().lock(), None, Limits::NONE).context(unreadable)?;
        while let Some(line) = lines.next_line().context(unreadable)? {
            let entry = line.text.split('#').next().unwrap_or_default().trim().trim_matches('"');
            if let Some(ip) = parse_address(entry) {
                self.print(locator, ip, out)?;
            } else if !entry.is_empty() {
                let shown: String = entry.chars().take(60).collect();
                let number = line.number;
                let _ = writeln!(io::stderr(), "line {number}: {shown:?} is not an IP address");
                skipped += 1;
            }
            if typed {
                out.flush()?;
            }
        }
        Ok(skipped)
    }

    fn print(&self, locator: &Locator, ip: IpAddr, out: &mut impl Write) -> io::Result<()> {
        let location = locator.locate(ip);
        let cell = location.cell.map(|cell| Centre { lat: cell.latitude(), lon: cell.longitude() });
        let found = locator.provider(ip);
        let named = found.as_ref().map(|found| Named { asn: found.asn, name: &found.name });
        let provider = locator.has_providers().then_some(named);
        let row = Row { ip, region: location.region, country: location.country, cell, provider };
        if self.json {
            serde_json::to_writer(&mut *out, &row)?;
            return writeln!(out);
        }
        let country = row.country.as_ref().map_or("-", |country| country.as_str());
        let cell = row.cell.map_or("-".to_owned(), |Centre { lat, lon }| format!("{lat},{lon}"));
        write!(out, "{ip:<15}  {:<7}  {country:<2}  ", row.region.as_str())?;
        match row.provider {
            None => writeln!(out, "{cell}"),
            Some(None) => writeln!(out, "{cell:<12}  -"),
            Some(Some(Named { asn, name: "" })) => writeln!(out, "{cell:<12}  AS{asn}"),
            Some(Some(Named { asn, name })) => writeln!(out, "{cell:<12}  AS{asn} {name}"),
        }
    }
}
