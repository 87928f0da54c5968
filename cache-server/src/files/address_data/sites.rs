//! An operator's CSV that places prefixes at sites, or a geofeed (RFC 8805) that gives their countries.

use std::{io::BufRead, path::Path, sync::Arc};

use anyhow::{Context, anyhow, ensure};
use ip_network::IpNetwork;
use ip_network_table::IpNetworkTable;
use nearpeer_rir::{Cell, Country, Locator, Source};

use crate::{
    files::{
        read::{Limits, Lines, open},
        row::Row,
    },
    prefixes::parse_prefix,
};

const LIMITS: Limits = Limits { mib: 256, lines: 1_000_000 };

/// The header's names for each column, in the order that they have without a header.
const COLUMNS: [&[&str]; 4] = [
    &["prefix", "cidr", "network", "subnet"],
    &["lat", "latitude"],
    &["lon", "long", "lng", "longitude"],
    &["country", "cc"],
];

/// A geofeed's rows have no cell.
type Place = (Option<Cell>, Option<Country>);
type Sites = IpNetworkTable<Place>;

pub fn add(locator: Locator, path: &Path) -> anyhow::Result<Locator> {
    let sites = parse(open(path)?).with_context(|| format!("site map {}", path.display()))?;
    let source = Source::new("Site map", &super::day_modified(path), "the operator's");
    let has_countries = sites.iter().any(|(_, (cell, _))| cell.is_none());
    let sites = Arc::new(sites);
    let find = move |ip| sites.longest_match(ip).map(|(_, place)| *place);
    let find_country = find.clone();
    let locator = locator.with_places(source.clone(), move |ip| {
        let (cell, country) = find(ip)?;
        Some((cell?, country))
    });
    Ok(if has_countries {
        locator.with_countries(source, move |ip| find_country(ip)?.1)
    } else {
        locator
    })
}

/// `rows` has a reader for each separator, with the usual one last.
fn cells(line: &str, rows: &mut [(u8, Row); 4]) -> Vec<String> {
    let unquoted: String = line.split('"').step_by(2).collect();
    let used = rows.iter().position(|(mark, _)| unquoted.matches(char::from(*mark)).count() >= 2);
    let (_, row) = &mut rows[used.unwrap_or(rows.len() - 1)];
    row.set(line);
    row.cells()
        .map(|cell| {
            cell.trim_matches(|c: char| c.is_whitespace() || "\"\u{feff}\u{200b}\u{1a}".contains(c))
                .to_owned()
        })
        .collect()
}

pub fn parse(input: impl BufRead) -> anyhow::Result<Sites> {
    let (mut sites, mut header) = (Sites::new(), None);
    let mut has_coordinates = false;
    let mut lines = Lines::new(input, None, LIMITS)?;
    let mut rows = b"\t;|,".map(|separator| (separator, Row::new(separator)));
    while let Some(line) = lines.next_line()? {
        let cells = cells(line.text, &mut rows);
        let named = COLUMNS
            .map(|names| cells.iter().position(|cell| names.contains(&&*cell.to_lowercase())));
        if named[..3].iter().all(Option::is_some) {
            header = Some((named, cells.len()));
            continue;
        }
        let is_title = sites.is_empty()
            && header.is_none()
            && !cells
                .iter()
                .any(|cell| cell.split('/').next().is_some_and(|ip| parse_prefix(ip).is_ok()));
        if is_title
            || cells.first().is_some_and(|cell| cell.starts_with('#'))
            || cells.iter().all(String::is_empty)
        {
            continue;
        }
        let (columns, width) = header.unwrap_or(([Some(0), Some(1), Some(2), None], 4));
        let row = if header.is_none() && is_feed_row(&cells, has_coordinates) {
            feed_row(&cells)
        } else {
            has_coordinates = true;
            site(&cells, columns, width)
        };
        let (network, place) = row.with_context(|| format!("line {}", line.number))?;
        sites.insert(network, place);
    }
    ensure!(
        !sites.is_empty(),
        "it holds no row of prefix, latitude and longitude, or of prefix and country"
    );
    Ok(sites)
}

/// Whether a row is `prefix, country, region, city, postal code`. A feed may leave the country
/// empty, but among sites that is a missing latitude.
fn is_feed_row(cells: &[String], among_sites: bool) -> bool {
    let cell = |column: usize| cells.get(column).map_or("", String::as_str);
    let is_degrees =
        |text: &str| text.contains(['.', ',']) && text.replace(',', ".").parse::<f64>().is_ok();
    let country = feed_country(cells);
    let is_country = country.parse::<Country>().is_ok() || (country.is_empty() && !among_sites);
    cells.len() > 1 && is_country && !is_degrees(cell(2))
}

fn feed_country(cells: &[String]) -> &str {
    // A comment may follow any field.
    cells.get(1).and_then(|cell| cell.split('#').next()).unwrap_or_default().trim()
}

fn feed_row(cells: &[String]) -> anyhow::Result<(IpNetwork, Place)> {
    let country = feed_country(cells).parse().ok();
    let country = country.filter(|country: &Country| country.as_str() != "ZZ");
    Ok((network(&cells[0])?, (None, country)))
}

fn shown(text: &str) -> String {
    text.chars().take(60).collect()
}

fn network(text: &str) -> anyhow::Result<IpNetwork> {
    let prefix = parse_prefix(text).map_err(|cause| anyhow!("{:?}: {cause}", shown(text)))?;
    Ok(IpNetwork::new_truncate(prefix.addr(), prefix.prefix_len())?)
}

fn site(
    cells: &[String],
    columns: [Option<usize>; 4],
    width: usize,
) -> anyhow::Result<(IpNetwork, Place)> {
    ensure!(
        cells.iter().skip(width).all(String::is_empty),
        "too many cells; quote a number with a decimal comma"
    );
    let [prefix, lat, lon, country] = columns
        .map(|column| column.and_then(|column| cells.get(column)).map_or("", String::as_str));
    let network = network(prefix)?;
    let degrees = |text: &str, most: f64| {
        text.replace(',', ".")
            .replace('\u{2212}', "-")
            .parse()
            .ok()
            .filter(|n: &f64| n.abs() <= most)
    };
    let cell = degrees(lat, 90.0)
        .zip(degrees(lon, 180.0))
        .and_then(|(lat, lon)| Cell::containing(lat, lon));
    let cell = cell.with_context(|| {
        format!("{:?} and {:?} are not a latitude and longitude in degrees", shown(lat), shown(lon))
    })?;
    let country = (!country.is_empty()).then(|| country.to_uppercase().parse()).transpose();
    let country = country.map_err(|_| anyhow!("the country is not a two-letter code"))?;
    Ok((network, (Some(cell), country)))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_ipv6_site_holds_no_ipv4_address_unless_it_spells_one() {
        let text = "::/0,1,1\n::ffff:0:0/96,2,2\n::ffff:10.1.0.0/112,3,3\n";
        let sites = parse(text.as_bytes()).unwrap();
        let cell = |ip: [u8; 4]| sites.longest_match(std::net::IpAddr::from(ip))?.1.0;
        assert_eq!([cell([10, 1, 0, 1]), cell([10, 2, 0, 1])], [Cell::containing(3.0, 3.0), None]);
    }

    #[test]
    fn saved_forms_read_alike_and_a_fault_names_its_line() {
        for text in [
            "10.1.0.0/16,48.1,11.6,Munich\n",
            "\u{feff}Our sites\r\n\r\nName;Longitude;LAT;CIDR\r\nMünchen;11,6;48,1;10.1.0.0/16\r\n;;;\r\n",
        ] {
            let sites = parse(text.as_bytes()).unwrap();
            let place = sites.longest_match(std::net::IpAddr::from([10, 1, 2, 3])).unwrap().1;
            assert_eq!(place.0, Cell::containing(48.1, 11.6), "{text}");
        }
        for text in
            ["a\n10.0.0.0/33,1,1", "10.0.0.0/8,1,1\n10.0.0.0/8,91,1", "\n10.0.0.0/8,48,1,11,6"]
        {
            assert_eq!(parse(text.as_bytes()).err().unwrap().to_string(), "line 2", "{text}");
        }
    }
}
