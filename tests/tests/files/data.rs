//! The application's data in exports and imports.

use nearpeer_tests::{Server, eventually};

use crate::{database, run};

#[test]
fn it_comes_back_byte_for_byte_from_exports_that_are_safe_to_print() {
    let source = Server::behind_proxy(&[]);
    let stored = source.store_awkward_data();
    for format in ["--format=csv", "--format=jsonl"] {
        let export = run(&["export", format, &database(&source)], "");
        assert!(
            !export.contains(['\0', '\u{1b}', '\u{7f}', '\u{9b}']) && !export.contains(",=cmd")
        );
        let target = Server::behind_proxy(&[]);
        let summary = run(&["import", "input", &database(&target)], &export);
        assert!(summary.contains("refused: 0"), "{summary}");
        eventually("the server has the peers", || target.data_by_addr().len() == stored.len());
        assert_eq!(target.data_by_addr(), stored, "{format}");
    }
}

#[test]
fn an_import_names_the_lines_whose_data_does_not_fit() {
    let server = Server::behind_proxy(&[]);
    server.join_with_data("11.0.0.1", "12345");
    let long = "a".repeat(513);
    let input =
        format!("addr,data\n11.1.0.1:1,123\n11.2.0.1:1,123\n11.3.0.1:1,\n11.4.0.1:1,{long}\n");
    let import = ["import", "input", "--network=gnutella", "--data-capacity=10", "--with-data"];
    let summary = run(&[&import[..], &[&database(&server)]].concat(), &input);
    for part in [
        "taken: 2 peers",
        "line 3: its data is over --data-capacity",
        "line 5: the data is longer than 512 bytes",
    ] {
        assert!(summary.contains(part), "no {part:?} in:\n{summary}");
    }
}
