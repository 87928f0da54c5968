//! Providers from a database in MaxMind's format.

use std::{io::Read, net::IpAddr, path::Path};

use anyhow::ensure;
use nearpeer_rir::{Locator, Provider};
use serde::Deserialize;

use super::{parse_asn, provider};
use crate::files::address_data::{database::Database, value::Value};

/// The names of MaxMind and DB-IP, then those of IPinfo and other flat layouts.
#[derive(Default, Deserialize)]
#[serde(default, bound(deserialize = "'de: 'a"))]
struct Record<'a> {
    autonomous_system_number: Value<'a>,
    autonomous_system_organization: Value<'a>,
    traits: Value<'a>,
    asn: Value<'a>,
    as_number: Value<'a>,
    as_name: Value<'a>,
    as_description: Value<'a>,
    name: Value<'a>,
    organization: Value<'a>,
    org: Value<'a>,
}

impl Record<'_> {
    fn provider(&self) -> Option<Provider> {
        let traits = self.traits.inner();
        let numbers = [self.autonomous_system_number, self.asn, self.as_number];
        let asn = numbers.into_iter().find_map(|number| match number {
            Value::Text(text) => parse_asn(text),
            Value::Number(number) => u32::try_from(number as i64).ok(),
            _ => None,
        });
        let asn = asn.or_else(|| traits?.autonomous_system_number).filter(|asn| *asn != 0)?;
        let names = [
            self.autonomous_system_organization,
            self.as_name,
            self.as_description,
            self.organization,
            self.org,
            self.name,
        ];
        let name = names.into_iter().find_map(Value::text);
        let name = name.or_else(|| traits?.autonomous_system_organization);
        Some(provider(asn, name.unwrap_or_default()))
    }
}

pub fn add(locator: Locator, path: &Path, input: impl Read) -> anyhow::Result<Locator> {
    let (database, samples) = Database::read(path, input)?;
    let source = database.source();
    let find = move |ip: IpAddr| database.record::<Record>(ip)?.provider();
    ensure!(
        samples.into_iter().any(|ip| find(ip).is_some()),
        "{} has no AS numbers; an ASN database is needed",
        path.display()
    );
    Ok(locator.with_providers(source, find))
}
