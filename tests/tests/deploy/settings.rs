use nearpeer_tests::{Program, Server};

use crate::replaced;

const EXAMPLE: &str = include_str!("../../../deploy/nearpeer.toml");

#[test]
fn the_example_settings_start_a_cache() {
    // A test must call nobody.
    let changes = [(":8080", ":0"), ("/var/lib/nearpeer/", ""), ("verify = true", "")];
    let settings = replaced(EXAMPLE, &changes);
    let program = Program::new(&["serve", "--config", "a.toml"]).file("a.toml", settings);
    let server = Server::launch(program).expect("start the server");
    let reply = server.get("/?urlfile=1&client=TEST&version=1").send();
    assert!(reply.text.contains("http://gwc.example.org/"), "{}", reply.text);
}

#[test]
fn the_settings_that_are_commented_out_are_valid_too() {
    let settings = replaced(EXAMPLE, &[("\nlisten =", "\n# listen =")]);
    let lines = settings.lines().filter(|line| !line.starts_with("# "));
    let settings: Vec<_> = lines.map(|line| line.trim_start_matches('#')).collect();
    // Any command checks the whole file, and this one opens nothing.
    let program = Program::new(&["completions", "bash", "--config", "a.toml"]);
    let outcome = program.file("a.toml", settings.join("\n")).run();
    assert_eq!(outcome.code, Some(0), "{}", outcome.stderr);
}
