mod networks;
mod properties;

use std::io::Read;

use nearpeer_wire::{DomainId, Metric, NodeId};
use rand::{RngExt, SeedableRng, rngs::SmallRng, seq::IndexedRandom};

use super::{outlet::MAX_FAULTS, *};
use crate::{directory::Details, store::Change};

const NOW: UnixTime = 1_800_000_000;
/// 2026-01-31 14:05:09 UTC.
const THEN: UnixTime = 1_769_868_309;

fn try_read(bytes: &[u8]) -> anyhow::Result<Vec<(usize, Result<Entry, Fault>)>> {
    let mut all = Vec::new();
    read(bytes, Options { now: NOW, ..Options::default() }, |line, entry| {
        all.push((line, entry));
        Ok(())
    })?;
    Ok(all)
}

fn entries(bytes: impl AsRef<[u8]>) -> Vec<Entry> {
    try_read(bytes.as_ref()).unwrap().into_iter().map(|(_, entry)| entry.unwrap()).collect()
}

fn brief(line: &str) -> Vec<String> {
    let describe = |Entry { network, thing, .. }| {
        let what = match thing {
            Thing::Peer(peer) => format!("{} {}", peer.addr, peer.seen == THEN),
            Thing::Cache(cache) => {
                format!("{} {} listed={}", cache.url, cache.seen == THEN, cache.listed)
            }
        };
        network.map_or(what.clone(), |network| format!("{network} {what}"))
    };
    entries(line).into_iter().map(describe).collect()
}

#[test]
fn other_programs_files_are_recognised_by_content() {
    for (line, expected) in [
        ("9.0.0.1:1 # mine", &["9.0.0.1:1 false"][..]),
        ("[2a01::1]:1   \t1769868309", &["[2a01::1]:1 true"]),
        ("9.0.0.1:1 2026-01-31 14:05:09Z", &["9.0.0.1:1 true"]),
        ("9.0.0.1,1,2026-01-31T15:05:09+01:00", &["9.0.0.1:1 true"]),
        (r#"{"ip":"9.0.0.1","port":1,"last_seen":1769868309000}"#, &["9.0.0.1:1 true"]),
        ("2026/01/31 14:05:09|9.0.0.1|1|4||90|LIME|5|Lime 5|0|||", &["9.0.0.1:1 true"]),
        ("9.0.0.1:1|1769868309|Some 1.0||", &["gnutella2 9.0.0.1:1 true"]),
        ("http://a.example/ 1769868309 2", &["http://a.example/ true listed=true"]),
        ("http://a.example/|0|NEW||gnutella||", &["gnutella http://a.example/ false listed=false"]),
        (
            "2026/01/31 14:05:09|0|9.0.0.2|http://a.example/|x-y||||A 1||LIME|5|0|Lime 5|",
            &["x http://a.example/ true listed=true", "y http://a.example/ true listed=true"],
        ),
    ] {
        assert_eq!(brief(line), expected, "{line}");
    }
}

#[test]
fn a_csv_as_people_save_it_reads_like_the_clean_one() {
    let clean = "ip,port,metric,client\n9.0.0.1,1,0.25,Café\n2a01::1,2,1,\n";
    let utf16: Vec<u8> = format!("\u{feff}{}", clean.replace(',', "\t"))
        .encode_utf16()
        .flat_map(u16::to_le_bytes)
        .collect();
    for variant in [
        format!("\u{feff}{clean}").into_bytes(),
        utf16,
        clean.replace('\n', "\r").into_bytes(),
        clean
            .replace(',', ";")
            .replace("0.25", "0,25")
            .replace('\n', "\r\n;;;\r\n\r\n")
            .into_bytes(),
        format!("Peers, January\n\n{}", clean.replace("ip,port", "IP Address, PORT")).into_bytes(),
    ] {
        assert_eq!(entries(&variant), entries(clean), "{}", String::from_utf8_lossy(&variant));
    }
    let damaged = entries(encoding_rs::WINDOWS_1252.encode(clean).0);
    assert!(damaged[0].lost[0].cause.contains("--encoding") && !damaged[0].given.client);
}

#[test]
fn a_fault_names_its_line_and_cause() {
    let text = "title\r\naddr,metric,seen\r\n\r\n9.0.0.1:1,0,5,x\r\n9.0.0.1:0,,\r\n\r\n9.0.0.1:x,1,\r\n,1,\r\n\"9.0.0.1:1\r\nb\r\n";
    let faults = try_read(text.as_bytes())
        .unwrap()
        .into_iter()
        .map(|(line, entry)| (line, entry.unwrap_err().cause));
    let expected = [
        (4, "more cells"),
        (5, "port is 0"),
        (7, "port is not"),
        (8, "no address"),
        (9, "never closed"),
    ];
    assert_eq!(faults.len(), expected.len());
    for ((line, cause), (expected_line, words)) in faults.zip(expected) {
        assert!(line == expected_line && cause.contains(words), "line {line}: {cause}");
    }
}

#[test]
fn exports_read_back_whole_and_damaged_ones_never_panic() {
    let mut rng = SmallRng::seed_from_u64(5);
    let text = |rng: &mut SmallRng| {
        let pieces = [
            "=", "'", "\"", ",", "\n", "\r", " ", "é", "<b>", "#", "a", "|", "\t", "\0", "07",
            "\\", "\u{9b}",
        ];
        let length = rng.random_range(0..5);
        rng.random_bool(0.8)
            .then(|| (0..length).map(|_| *pieces.choose(rng).unwrap()).collect::<String>().into())
    };
    let url = "https://a.example/gwc.php".parse().unwrap();
    let cache = Cache {
        url,
        listed: false,
        seen: THEN,
        checked: 7,
        failures: 2,
        ip: "2a01::1".parse().ok(),
    };
    let mut things = vec![Thing::Cache(cache)];
    for port in 1..200 {
        let details = Details {
            client: text(&mut rng),
            cluster: text(&mut rng).map(Box::new),
            data: text(&mut rng).map(|text: Box<str>| text.parse().unwrap()),
            domain: rng
                .random_bool(0.5)
                .then(|| DomainId { group: rng.random(), super_node: NodeId(rng.random()) }),
            zone_radius: Some(3),
            leaves: Some(rng.random()),
            max_leaves: Some(rng.random()),
            uptime: Some(rng.random()),
        };
        let (addr, metric) =
            ((rng.random::<[u16; 8]>(), port).into(), Metric::new(rng.random()).unwrap());
        things.push(Thing::Peer(Peer { addr, metric, seen: THEN, details: details.shared() }));
    }
    for format in [Format::Jsonl, Format::Csv] {
        let (mut bytes, network) = (Vec::new(), NetworkName::default());
        let mut writer = Writer::new(format, &mut bytes).unwrap();
        for thing in things.iter().cloned() {
            let row = match thing {
                Thing::Peer(peer) => Change::Peer(network.clone(), peer),
                Thing::Cache(cache) => Change::Cache(cache.on(network.clone())),
            };
            writer.write(&row).unwrap();
        }
        drop(writer);
        assert_eq!(
            entries(&bytes).into_iter().map(|entry| entry.thing).collect::<Vec<_>>(),
            things
        );
        for _ in 0..200 {
            let mut damaged = bytes[..rng.random_range(1..1500)].to_vec();
            let at = rng.random_range(0..damaged.len());
            damaged[at] = rng.random();
            assert!(try_read(&damaged).map_or(0, |all| all.len()) <= damaged.len());
        }
    }
}

#[test]
fn an_open_quote_and_deep_json_are_faults_of_bounded_cost() {
    let open = format!("addr,client\n9.0.0.1:1,\"{}", "a long line of text\n".repeat(60_000));
    let error = try_read(open.as_bytes()).unwrap_err().to_string();
    assert_eq!(error, "line 2: a quote is not closed within the limit of 1 MiB");

    let deep = "{\"a\":".repeat(20_000);
    let error = try_read(deep.as_bytes()).unwrap_err().to_string();
    assert_eq!(error, "line 1: the JSON is nested deeper than the limit of 64 levels");
    let among_lines = try_read(format!("9.0.0.1:1\n{deep}").as_bytes()).unwrap();
    assert!(matches!(&among_lines[1], (2, Err(fault)) if fault.cause.contains("JSON")));

    let endless = std::io::BufReader::new(b"[\"".chain(std::io::repeat(b'a')));
    let error = read(endless, Options::default(), |_, _| Ok(())).unwrap_err().to_string();
    assert_eq!(error, "line 1: a value is longer than the limit of 1 MiB");
}

#[test]
fn a_file_of_mostly_faults_is_given_up() {
    for (entries, is_given_up) in [(5, true), (2 * MAX_FAULTS, false)] {
        let mut outlet = Outlet::new(Options::default(), |_, _| Ok(()));
        (outlet.entries, outlet.faults) = (entries, MAX_FAULTS);
        assert_eq!(outlet.pass(1, Err(Fault::new("bad", ""))).is_err(), is_given_up);
    }
}
