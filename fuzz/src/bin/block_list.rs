//! A block list blocks what its lines block, whatever their order and overlaps.
#![no_main]

use libfuzzer_sys::fuzz_target;
use nearpeer::fuzzing::read_blocklist;
use nearpeer_cli_support::text;

fuzz_target!(|bytes: &[u8]| {
    let Ok((list, unread)) = read_blocklist(bytes) else { return };
    assert!(unread.is_sorted());

    // The mark and the line end keep one line from being taken for another kind of file.
    let text = text::decode(bytes);
    // JSON may span lines.
    if text.contains(['{', '[']) {
        return;
    }
    let read_line = |line| read_blocklist(format!("\u{feff}{line}\n").as_bytes());
    let parts = text.split(['\n', '\r']).map(|line| read_line(line).map(|(part, _)| part));
    let Ok(parts) = parts.collect::<Result<Vec<_>, _>>() else { return };
    let words = text.split(|c: char| !c.is_ascii_alphanumeric() && !".:".contains(c));
    for host in words.take(20).chain(["192.0.2.7", "[2001:db8::7]", "a.bad.example"]) {
        let url = |host| format!("http://{host}/").parse().ok();
        let Some(url) = url(host.to_owned()).or_else(|| url(format!("[{host}]"))) else { continue };
        assert_eq!(list.has_host(&url), parts.iter().any(|part| part.has_host(&url)), "{url}");
    }
});
