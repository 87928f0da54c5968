//! Tor's directory documents: a consensus, a vote, or relays' descriptors.

use std::mem;

use super::{
    Fault, address,
    fields::Field,
    names::Names,
    record::{Place, Record, Sighting, Sink},
};

/// Of one relay, held until its version is known.
const MAX_ADDRESSES: usize = 16;

#[derive(Default)]
pub struct Directory {
    names: Names,
    /// The addresses of the current relay, whose version is still to come.
    relay: Vec<Sighting>,
}

pub fn is_directory_line(line: &str) -> bool {
    let words: Vec<_> = line.split_whitespace().take(12).collect();
    words.first() == Some(&"network-status-version")
        || relay(&words).is_some_and(|(host, _)| address::ip(host).is_some())
}

/// The address and the port in the first line about a relay.
fn relay<'a>(words: &[&'a str]) -> Option<(&'a str, &'a str)> {
    match words {
        // A consensus of microdescriptors has one digest fewer.
        ["r", _, _, _, _, .., host, port, _] | ["router", _, host, port, _, _] => {
            Some((host, port))
        }
        _ => None,
    }
}

impl Directory {
    pub fn read(&mut self, line: usize, text: &str, sink: Sink<'_>) -> anyhow::Result<()> {
        let words: Vec<_> = text.split_whitespace().collect();
        let (name, host, port) = match (&words[..], relay(&words)) {
            (_, Some((host, port))) => {
                self.finish(sink)?;
                ("or_addresses", host, Some(port))
            }
            (["a" | "or-address", host], _) => ("or_addresses", *host, None),
            (["dir-source", _, _, _, host, _, port], _) => ("dir-source", *host, Some(*port)),
            (["v" | "platform", program, version, ..], _) => {
                for sighting in &mut self.relay {
                    sighting.fields.set(Field::Client, &format!("{program} {version}"));
                }
                return self.finish(sink);
            }
            (["r" | "router", ..], _) => {
                return sink(Record::Unreadable(
                    line,
                    Fault::new("not a whole relay", text.trim()),
                ));
            }
            _ => return Ok(()),
        };
        if self.relay.len() > MAX_ADDRESSES {
            self.finish(sink)?;
        }
        let place = Place { line, parents: &[], name: &self.names.get(name) };
        for address in address::parse(host) {
            let mut sighting = place.sighting(host, address);
            sighting.fields.set_cell(Field::Port, port.unwrap_or_default());
            self.relay.push(sighting);
        }
        Ok(())
    }

    pub fn finish(&mut self, sink: Sink<'_>) -> anyhow::Result<()> {
        sink(Record::Part(mem::take(&mut self.relay)))
    }
}
