//! Files far beyond real use.

use std::io::Write;

use flate2::{Compression, write::GzEncoder};
use nearpeer_tests::Program;

/// A command for each reader of lines, which takes the file's name next.
const READERS: [&[&str]; 4] = [
    &["import", "--network=gnutella"],
    &["audit"],
    &["locate", "8.8.8.8", "--sites"],
    &["serve", "--listen=127.0.0.1:0", "--blocklist"],
];

#[track_caller]
fn assert_refused(program: Program, cause: &str) {
    let outcome = program.run();
    assert!(outcome.code == Some(1) && outcome.stderr.contains(cause), "{outcome:?}");
}

#[test]
fn a_line_of_eight_gigabytes_is_refused_at_its_start() {
    let mut packer = GzEncoder::new(Vec::new(), Compression::best());
    packer.write_all(&vec![b','; 1 << 20]).unwrap();
    let bomb = packer.finish().unwrap().repeat(8192);
    let cause = "line 1 is longer than the limit of 1 MiB";
    for reader in READERS {
        assert_refused(Program::new(reader).args(&["input"]).file("input", &bomb), cause);
    }
    assert_refused(Program::new(&["audit", "-"]).stdin(&bomb), cause);
    assert_refused(Program::new(&["locate", "-"]).stdin(vec![b'1'; 2 << 20]), cause);
}

#[cfg(unix)]
#[test]
fn endless_zeros_are_refused() {
    for reader in READERS {
        assert_refused(Program::new(reader).args(&["/dev/zero"]), "not a text file");
    }
}

#[test]
fn a_file_that_is_read_whole_is_refused_by_its_size() {
    for flag in ["--mmdb=large", "--rir-file=large", "--data-dir=."] {
        let program = Program::new(&["locate", "8.8.8.8", flag]);
        let name = if flag.ends_with("large") { "large" } else { "registries.bin" };
        // Sparse, so that it takes no room.
        std::fs::File::create(program.folder().join(name)).unwrap().set_len(3 << 30).unwrap();
        assert_refused(program, "larger than the limit");
    }
}

#[test]
fn repeated_lines_count_once() {
    let input = "8.8.8.8:1\n9.9.9.9:1\nhttp://a.example/\n".repeat(5000);
    let summary = crate::run(&["import", "input", "--network=gnutella"], &input);
    assert!(summary.starts_with("taken: 2 peers, 1 caches\nduplicates: 14997\n"), "{summary}");
}
