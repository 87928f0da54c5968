//! Whatever is imported survives an export, in both full formats.
#![no_main]

use libfuzzer_sys::fuzz_target;
use nearpeer::fuzzing::{Change, Entry, Format, Options, Thing, Writer, read_peers};

fn import(bytes: &[u8]) -> Option<Vec<Change>> {
    let mut rows = Vec::new();
    let options = Options { now: 1_800_000_000, port: Some(6346), ..Options::default() };
    let outcome = read_peers(bytes, options, |_, entry| {
        let Ok(Entry { network, thing, .. }) = entry else { return Ok(()) };
        let network = network.unwrap_or_default();
        rows.push(match thing {
            Thing::Peer(peer) => Change::Peer(network, peer),
            Thing::Cache(cache) => Change::Cache(cache.on(network)),
        });
        Ok(())
    });
    outcome.ok().map(|_| rows)
}

fuzz_target!(|bytes: &[u8]| {
    let Some(rows) = import(bytes).filter(|rows| !rows.is_empty()) else { return };
    for format in [Format::Jsonl, Format::Csv] {
        let mut export = Vec::new();
        let mut writer = Writer::new(format, &mut export).unwrap();
        rows.iter().for_each(|row| writer.write(row).unwrap());
        drop(writer);
        assert_eq!(import(&export).as_ref(), Some(&rows), "{}", String::from_utf8_lossy(&export));
    }
});
