//! Hosts, and the round-trip times measured between them.

use std::collections::HashSet;
use std::fs;
use std::net::IpAddr;
use std::path::Path;

use anyhow::{Context, Result, bail, ensure};

use crate::table::{self, Row};

/// A list of hosts with its latency matrix. Hosts are known by their position in the list.
#[derive(Clone, Debug, PartialEq)]
pub struct Latencies {
    hosts: Vec<IpAddr>,
    matrix: Vec<Vec<Option<f64>>>,
}

impl Latencies {
    /// Reads a table with a column of addresses, and a square matrix of milliseconds in the same
    /// order. docs/background/locality.md describes both.
    pub fn read(hosts: &Path, matrix: &Path) -> Result<Self> {
        let named = |path: &Path| path.display().to_string();
        let read = |path| table::rows(&fs::read(path)?);
        let hosts = read(hosts).and_then(parse_hosts).with_context(|| named(hosts))?;
        let rows = read(matrix).and_then(|rows| parse_matrix(rows, &hosts));
        Ok(Self { matrix: rows.with_context(|| named(matrix))?, hosts })
    }

    /// A made-up matrix, from the milliseconds between each two positions.
    pub fn from_fn(hosts: &[IpAddr], rtt_ms: impl Fn(usize, usize) -> Option<f64>) -> Self {
        let row = |from| (0..hosts.len()).map(|to| rtt_ms(from, to)).collect();
        Self { hosts: hosts.to_vec(), matrix: (0..hosts.len()).map(row).collect() }
    }

    /// The hosts' addresses. They are data: never connect to one.
    pub fn hosts(&self) -> &[IpAddr] {
        &self.hosts
    }

    /// Milliseconds from one host to another, or back if only that was measured.
    pub fn rtt_ms(&self, from: usize, to: usize) -> Option<f64> {
        self.matrix[from][to].or(self.matrix[to][from])
    }
}

fn address(cell: &str) -> Option<IpAddr> {
    cell.parse().ok().map(|ip: IpAddr| ip.to_canonical())
}

fn parse_hosts(mut rows: Vec<Row>) -> Result<Vec<IpAddr>> {
    rows.retain(|row| !row.is_blank());
    let named = |row: &Row, names: &[&str]| {
        row.cells.iter().position(|cell| names.iter().any(|name| cell.eq_ignore_ascii_case(name)))
    };
    let first = rows.iter().position(|row| row.cells.iter().any(|cell| address(cell).is_some()));
    let first = first.context("no column holds IP addresses")?;
    let header = (0..first).rev().find_map(|at| Some((at, named(&rows[at], &["ip", "address"])?)));
    let (body, column, index) = match header {
        Some((at, column)) => (&rows[at + 1..], column, named(&rows[at], &["index"])),
        None => {
            let cells = &rows[first].cells;
            let columns: Vec<_> =
                (0..cells.len()).filter(|&c| address(&cells[c]).is_some()).collect();
            ensure!(columns.len() == 1, "several columns hold addresses; head the right one `ip`");
            let index = first.checked_sub(1).and_then(|at| named(&rows[at], &["index"]));
            (&rows[first..], columns[0], index)
        }
    };

    let mut seen = HashSet::new();
    let mut hosts = Vec::new();
    for (position, Row { line, cells }) in body.iter().enumerate() {
        let cell = |column: usize| cells.get(column).map_or("", String::as_str);
        let ip = address(cell(column))
            .with_context(|| format!("line {line}: {:?} is not an IP address", cell(column)))?;
        ensure!(seen.insert(ip), "line {line}: {ip} is listed twice");
        // With an index column, sorting the file in a spreadsheet does no harm.
        let place = match index.map(cell) {
            Some(text) => text.parse().with_context(|| format!("line {line}: index {text:?}"))?,
            None => position,
        };
        hosts.push((place, ip));
    }
    hosts.sort_unstable();
    if let Some(pair) = hosts.windows(2).find(|pair| pair[1].0 - pair[0].0 != 1) {
        bail!("the index column must count up by one, but {} follows {}", pair[1].0, pair[0].0);
    }
    Ok(hosts.into_iter().map(|(_, ip)| ip).collect())
}

fn parse_matrix(mut rows: Vec<Row>, hosts: &[IpAddr]) -> Result<Vec<Vec<Option<f64>>>> {
    let size = hosts.len();
    let is_heading = |row: &&Row| {
        row.cells.iter().any(|cell| milliseconds(cell, true).is_err())
            && !row.cells.iter().any(|cell| matches!(milliseconds(cell, true), Ok(Some(_))))
    };
    let last_heading =
        rows.iter().take_while(|row| row.is_blank() || is_heading(row)).filter(is_heading).last();
    if let Some(Row { line, cells }) = last_heading {
        let labels: Vec<_> = cells.iter().filter_map(|cell| address(cell)).collect();
        ensure!(
            labels.is_empty() || labels == hosts,
            "line {line}: the columns are not in the order of the hosts file"
        );
        let heading = *line;
        rows.retain(|row| row.line > heading);
    }
    // A row of empty cells is a host that measured nothing, unless the matrix is whole without it.
    let whole = rows.iter().filter(|row| !row.is_blank()).count() >= size;
    rows.retain(|row| !row.is_blank() || (!whole && row.cells.len() >= size));
    ensure!(rows.len() == size, "{} rows for {size} hosts; it takes one row a host", rows.len());

    // "1,234" alone could be either, so some other cell has to show that the comma is decimal.
    let cells = || rows.iter().flat_map(|row| &row.cells);
    let decimal_comma = cells().filter_map(|cell| cell.split_once(',')).any(|(whole, fraction)| {
        whole == "0" || fraction.bytes().take_while(u8::is_ascii_digit).count() != 3
    });
    let parse_row = |Row { line, cells }: &Row| {
        ensure!(
            cells.len() >= size && cells[size..].iter().all(String::is_empty),
            "line {line}: {} columns for {size} hosts; it takes one column a host, and no labels",
            cells.len()
        );
        let parse = |(column, cell): (usize, &String)| {
            milliseconds(cell, decimal_comma)
                .with_context(|| format!("line {line}, column {column}"))
        };
        (1..).zip(&cells[..size]).map(parse).collect()
    };
    rows.iter().map(parse_row).collect()
}

/// Published matrices mark an unmeasured pair with nothing, a word or a negative number.
fn milliseconds(cell: &str, decimal_comma: bool) -> Result<Option<f64>> {
    let unmeasured = ["", "-", "na", "n/a", "#n/a", "nan", "null", "none"];
    if unmeasured.iter().any(|word| cell.eq_ignore_ascii_case(word)) {
        return Ok(None);
    }
    let number = if decimal_comma { cell.replace(',', ".").parse() } else { cell.parse::<f64>() };
    match number {
        Ok(ms) if ms.is_finite() => Ok((ms >= 0.0).then_some(ms)),
        _ => bail!("{cell:?} is not a time in milliseconds, such as 1234.5"),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const HOSTS: &str = "index,ip,country\n0,192.0.2.1,FR\n1,192.0.2.2,NL\n2,2001:db8::3,DE\n";
    const MATRIX: &str = "0.0,9.5,\n9.7,0.0,30.25\n12,,0.0\n";

    fn parse(hosts: impl AsRef<[u8]>, matrix: impl AsRef<[u8]>) -> Result<Latencies> {
        let hosts = parse_hosts(table::rows(hosts.as_ref())?)?;
        Ok(Latencies { matrix: parse_matrix(table::rows(matrix.as_ref())?, &hosts)?, hosts })
    }

    #[test]
    fn an_unmeasured_direction_takes_the_other() {
        let data = parse(HOSTS, MATRIX).unwrap();
        let times = [(0, 1), (1, 0), (0, 2), (2, 1)].map(|(from, to)| data.rtt_ms(from, to));
        assert_eq!(times, [9.5, 9.7, 12.0, 30.25].map(Some));
    }

    #[test]
    fn files_read_the_same_however_they_were_saved() {
        let clean = parse(HOSTS, MATRIX).unwrap();
        let ways: [fn(&str) -> Vec<u8>; 8] = [
            |text| format!("\u{feff}{text}").into(),
            |text| format!("\u{feff}{text}").encode_utf16().flat_map(u16::to_le_bytes).collect(),
            |text| text.encode_utf16().flat_map(u16::to_be_bytes).collect(),
            |text| text.replace('\n', "\r\n\r\n").into(),
            |text| text.replace(',', "\t").to_uppercase().into(),
            |text| text.replace(',', " ; ").into(),
            |text| format!("Anchors, first week\n,,\n{text},,\n").into(),
            |text| [b"# Z\xfcrich\n", text.as_bytes()].concat(),
        ];
        for (way, save) in ways.iter().enumerate() {
            assert_eq!(parse(save(HOSTS), save(MATRIX)).unwrap(), clean, "way {way}");
        }
        assert_eq!(parse(HOSTS, MATRIX.replace(',', ";").replace('.', ",")).unwrap(), clean);
        let bare = parse("192.0.2.1\n192.0.2.2\n2001:db8::3", "0 9.5 -1\n9.7  0 30.25\n12 NA 0");
        assert_eq!(bare.unwrap(), clean);
        let sorted = "ip,index\n2001:db8::3,3\n192.0.2.1,1\n192.0.2.2,2\n";
        assert_eq!(parse(sorted, MATRIX).unwrap(), clean);
    }

    #[test]
    fn a_host_that_measured_nothing_keeps_its_row() {
        let data = parse(HOSTS, ",,\n1,0,2\n3,4,0\n").unwrap();
        assert_eq!([data.rtt_ms(0, 1), data.rtt_ms(0, 2)], [Some(1.0), Some(3.0)]);
    }

    #[test]
    fn a_bad_file_is_refused_with_the_cause() {
        for (hosts, matrix, cause) in [
            ("", MATRIX, "no column holds IP addresses"),
            ("n,ip\n0,192.0.2.1\n\n1,example.org\n", MATRIX, "line 4: \"example.org\""),
            ("192.0.2.1\n192.0.2.1\n", MATRIX, "line 2: 192.0.2.1 is listed twice"),
            ("192.0.2.1,192.0.2.2\n", MATRIX, "several columns"),
            ("index,ip\n0,192.0.2.1\n2,192.0.2.2\n", MATRIX, "2 follows 0"),
            (HOSTS, "0,1,2\n1,0,2\n", "2 rows for 3 hosts"),
            (HOSTS, "0,1,2\n1,0\n1,2,0\n", "line 2: 2 columns"),
            (HOSTS, "0,1,2\n1,0,slow\n1,2,0\n", "line 2, column 3"),
            (HOSTS, "0;1,234;2\n1;0;2\n1;2;0\n", "\"1,234\""),
            (HOSTS, "192.0.2.2,192.0.2.1,2001:db8::3\n0,1,2\n1,0,2\n1,2,0\n", "order"),
        ] {
            let error = format!("{:#}", parse(hosts, matrix).unwrap_err());
            assert!(error.contains(cause), "{error}");
        }
    }
}
