use std::{
    io::{BufRead, BufReader, Write},
    net::TcpListener,
};

use nearpeer_tests::{Program, Server};

/// A registry's file that claims `8.8.N.0/24`, with N the length of its name.
pub fn delegated(registry: &str, date: u32) -> String {
    let record = format!("{registry}|ZA|ipv4|8.8.{}.0|256|20200101|allocated", registry.len());
    format!(
        "2|{registry}|{date}|1|19830101|{date}|+0000\n{registry}|*|ipv4|*|1|summary\n{record}\n"
    )
}

type Files = fn(&str) -> String;

/// Serves the five registries' files and then the providers', and returns the flag that names it.
fn mirror(file: Files) -> String {
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    let flag = format!("--mirror=http://{}/stats/", listener.local_addr().unwrap());
    std::thread::spawn(move || {
        for mut socket in listener.incoming().flatten().take(6) {
            let head: Vec<_> = BufReader::new(&socket)
                .lines()
                .map_while(Result::ok)
                .take_while(|line| !line.is_empty())
                .collect();
            let body = file(head[0].split(['-', '.']).nth(1).unwrap());
            write!(socket, "HTTP/1.1 200 OK\r\ncontent-length: {}\r\n\r\n{body}", body.len())
                .unwrap();
        }
    });
    flag
}

#[test]
fn an_update_is_installed_whole_or_not_at_all() {
    let folder = tempfile::tempdir().unwrap();
    let program = |args: &[&str]| {
        Program::new(args).env("NEARPEER_DATA_DIR", folder.path().to_str().unwrap())
    };
    assert_eq!(
        program(&["data", "update", &mirror(|name| delegated(name, 20261201))]).run().code,
        Some(0)
    );
    assert!(program(&["locate", "8.8.6.1"]).run().stdout.contains("lacnic"));

    let bad: [(Files, _); 3] = [
        (
            |name| if name == "ripencc" { "<html>".into() } else { delegated(name, 20261202) },
            "line 1",
        ),
        (|_| delegated("afrinic", 20261202), "the file of afrinic"),
        (|name| delegated(name, 20250101), "older"),
    ];
    for (file, cause) in bad {
        let outcome = program(&["data", "update", &mirror(file)]).run();
        assert!(outcome.code == Some(1) && outcome.stderr.contains(cause), "{outcome:?}");
    }
    assert_eq!(
        program(&["data", "update", "new"]).file("new", delegated("arin", 20261203)).run().code,
        Some(0)
    );
    let status = program(&["data", "status"]).run().stdout;
    assert_eq!(
        ["2026-12-01", "2026-12-02", "2026-12-03"].map(|date| status.matches(date).count()),
        [4, 0, 1],
        "{status}"
    );
}

#[test]
fn a_site_map_gives_a_private_network_locality() {
    let sites =
        "prefix,lat,lon\n10.1.0.0/16,48.1,11.6\n10.2.0.0/16,35.7,139.7\n172.16.0.0/12,48.8,9.2\n";
    let program =
        Server::program(&["--trusted-proxy=127.0.0.1", "--allow-private", "--sites=sites.csv"]);
    let server = Server::launch(program.file("sites.csv", sites)).unwrap();
    ["10.2.0.1", "172.16.0.1"].into_iter().for_each(|ip| _ = server.join(ip, 1, 0.5));
    let nearest = &server.peers("10.1.0.1", "count=1")[0];
    assert_eq!([&nearest["addr"], &nearest["region"]], ["172.16.0.1:1", "private"]);
}

#[test]
fn an_update_installs_providers_and_a_bad_table_costs_nothing_else() {
    fn files(name: &str, date: u32, providers: &str) -> String {
        if name == "combined" { providers.to_owned() } else { delegated(name, date) }
    }
    let folder = tempfile::tempdir().unwrap();
    let run = |args: &[&str]| {
        Program::new(args).env("NEARPEER_DATA_DIR", folder.path().to_str().unwrap()).run()
    };
    let locate = || run(&["locate", "8.8.8.8", "9.9.9.9"]);
    assert_eq!(locate().stderr.matches("--asn").count(), 1);

    let good = |name: &str| files(name, 20261201, "8.8.8.0/24,77,Old\n9.9.9.0/24,78,Other\n");
    assert_eq!(run(&["data", "update", &mirror(good)]).code, Some(0));
    let installed = locate();
    assert!(installed.stdout.contains("AS77 Old") && installed.stderr.is_empty(), "{installed:?}");

    let bad: [(Files, _, _); 2] = [
        (|name| files(name, 20261202, "<html>"), "holds no row", "2026-12-02"),
        (|name| files(name, 20261203, "8.8.8.0/24,77,New"), "--force", "2026-12-03"),
    ];
    for (file, cause, date) in bad {
        let outcome = run(&["data", "update", &mirror(file)]);
        assert!(outcome.code == Some(0) && outcome.stderr.contains(cause), "{outcome:?}");
        assert!(run(&["data", "status"]).stdout.matches(date).count() >= 5);
        assert_eq!(locate().stdout, installed.stdout);
    }

    let named = mirror(|_| "8.8.8.0/24,77,New".into()).replace("--mirror", "--asn-url") + "a-table";
    let update = ["data", "update", &mirror(good), &named, "--force"];
    assert_eq!(run(&update).code, Some(0));
    assert!(locate().stdout.contains("AS77 New"));
}

#[test]
fn a_geofeed_gives_countries_and_drops_places_that_contradict_it() {
    let feed = "# prefix,country,region,city,postal\n129.187.0.0/16,jp,JP-13,Tokyo,\n\
                129.187.1.0/24,DE,,,\n129.187.2.0/24,,,,\n2001:4ca0::/32,BR # moved\n";
    let addresses = ["129.187.0.1", "129.187.1.1", "129.187.2.1", "2001:4ca0::1"];
    let program = Program::new(&["locate", "--sites=feed"]).args(&addresses);
    let outcome = program.file("feed", feed).run();
    let found = outcome.stdout.lines().map(|line| {
        let words: Vec<_> = line.split_whitespace().collect();
        (words[2], words[3] != "-")
    });
    assert!(found.eq([("JP", false), ("DE", true), ("DE", true), ("BR", false)]), "{outcome:?}");
}
