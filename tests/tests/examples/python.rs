use std::process::Command;

use crate::support::{cache, example, isolated, skip, succeeds, url};

#[test]
fn two_scripts_find_each_other_and_a_refusal_names_its_cause() {
    if !succeeds(Command::new("python3").arg("--version")) {
        return skip("python3 is not on PATH");
    }
    isolated(|| {
        let cache = cache(&[]);
        let run = |port: &str, data: &str| {
            let output = Command::new("python3")
                .arg(example("python/join.py"))
                .args([&url(&cache), port, data])
                .env("no_proxy", "*")
                .output()
                .expect("run python3");
            let text = String::from_utf8([output.stdout, output.stderr].concat());
            (output.status.success(), text.expect("UTF-8"))
        };
        assert_eq!(run("4001", "key \u{1b}[2J"), (true, "Joined.\n".into()));
        let listed = "Joined.\n127.0.0.1:4001 \"key \\u001b[2J\"\n";
        assert_eq!(run("4002", "another key"), (true, listed.into()));

        let (succeeded, message) = run("70000", "key");
        assert!(!succeeded && message.contains("400") && message.contains("port"), "{message}");
    });
}
