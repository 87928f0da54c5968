//! Real chat programs on loopback, which meet through a real cache.

use std::{
    fs::{self, File},
    io::Write,
    process::{Child, Command, Stdio},
};

use nearpeer_tests::{Request, Server, eventually};
use serde_json::json;
use tempfile::NamedTempFile;

struct Chatter {
    process: Child,
    output: NamedTempFile,
}

impl Chatter {
    fn start(cache: &str, host: usize) -> Self {
        let output = NamedTempFile::new().expect("create a file");
        let to_file = || File::options().append(true).open(output.path()).expect("open the file");
        let process = Command::new(env!("CARGO_BIN_EXE_nearpeer-chat"))
            .args([cache, &format!("127.0.0.{host}:0")])
            .stdin(Stdio::piped())
            .stdout(to_file())
            .stderr(to_file())
            .spawn()
            .expect("start the chat");
        Self { process, output }
    }

    fn output(&self) -> String {
        fs::read_to_string(self.output.path()).expect("read the output")
    }

    /// The rest of the last line that starts so.
    fn latest(&self, start: &str) -> Option<String> {
        self.output().lines().rev().find_map(|line| Some(line.strip_prefix(start)?.to_owned()))
    }

    fn id_and_address(&self) -> (String, String) {
        eventually("the chat is ready", || self.latest("* you are ").is_some());
        let line = self.latest("* you are ").unwrap_or_default();
        let (id, address) = line.split_once(", at ").expect("an id and an address");
        (id.to_owned(), address.to_owned())
    }

    fn times_heard(&self, text: &str) -> usize {
        self.output().lines().filter(|line| line.ends_with(&format!("> {text}"))).count()
    }

    fn say(&mut self, line: &str) {
        writeln!(self.process.stdin.as_mut().expect("a pipe"), "{line}").expect("type a line");
    }

    fn failure(mut self) -> String {
        eventually("the chat ends", || matches!(self.process.try_wait(), Ok(Some(_))));
        assert!(self.process.wait().is_ok_and(|status| !status.success()));
        self.output()
    }
}

impl Drop for Chatter {
    fn drop(&mut self) {
        let _ = self.process.kill();
        let _ = self.process.wait();
    }
}

fn start_cache() -> (Server, String) {
    let server = Server::start(&["--no-rate-limit", "--allow-private", "--network", "chat"]);
    let url = format!("http://{}/", server.addr());
    (server, url)
}

/// Waits until all are in one domain under one of them, and in each other's zones. Returns that one.
fn await_one_domain(chatters: &[Chatter]) -> usize {
    let ids: Vec<_> = chatters.iter().map(|chatter| Some(chatter.id_and_address().0)).collect();
    let others = Some((chatters.len() - 1).to_string());
    let mut super_node = None;
    eventually("they form one domain and one zone", || {
        let named = chatters[0].latest("* super node: ");
        super_node = ids.iter().position(|id| *id == named);
        let agrees = |chatter: &Chatter| {
            chatter.latest("* super node: ") == named
                && chatter.latest("* others in the zone: ") == others
        };
        super_node.is_some() && chatters.iter().all(agrees)
    });
    super_node.expect("a super node")
}

/// Each says two lines, one to everyone and one to the domain. Returns them with their authors.
fn chat(chatters: &mut [Chatter], topic: &str) -> Vec<(String, String)> {
    let mut said = Vec::new();
    for chatter in chatters.iter_mut() {
        let (author, _) = chatter.id_and_address();
        for (command, audience) in [("", "all"), ("/domain ", "the domain")] {
            let text = format!("{author} to {audience} {topic}");
            chatter.say(&format!("{command}{text}"));
            said.push((author.clone(), text));
        }
    }
    for chatter in chatters {
        let (id, _) = chatter.id_and_address();
        for (_, text) in said.iter().filter(|(author, _)| *author != id) {
            eventually(&format!("{id} hears {text}"), || chatter.times_heard(text) > 0);
        }
    }
    said
}

#[test]
fn a_broadcast_reaches_each_of_twelve_once_even_after_the_super_node_is_killed() {
    let (_server, cache) = start_cache();
    let mut chatters: Vec<_> = (1..=12).map(|host| Chatter::start(&cache, host)).collect();
    let super_node = await_one_domain(&chatters);
    let mut said = chat(&mut chatters, "at first");

    drop(chatters.remove(super_node));
    said.extend(chat(&mut chatters, "before anyone knows of the crash"));
    await_one_domain(&chatters);
    said.extend(chat(&mut chatters, "under the new super node"));

    // Once a program has ended, no further copy can turn up in its output.
    chatters.iter_mut().for_each(|chatter| drop(chatter.process.stdin.take()));
    for chatter in &mut chatters {
        assert!(chatter.process.wait().unwrap().success());
        let (id, _) = chatter.id_and_address();
        for (author, text) in &said {
            assert_eq!(chatter.times_heard(text), usize::from(*author != id), "{id}: {text}");
        }
    }
}

#[test]
fn a_peer_with_another_certificate_than_the_listed_one_is_refused() {
    // The first has a cache of its own, so it can neither correct the false entry nor find the second.
    let [(_own_server, own_cache), (server, cache)] = [start_cache(), start_cache()];
    let first = Chatter::start(&own_cache, 1);
    let address: std::net::SocketAddr = first.id_and_address().1.parse().unwrap();
    let entry = json!({"port": address.port(), "data": "00".repeat(32)});
    assert_eq!(Request::join(server.addr(), "chat", &entry).send().ok_json()["stored"], true);

    let output = Chatter::start(&cache, 2).failure();
    assert!(output.contains("its certificate is not the listed one"), "{output}");
}

#[test]
fn a_cache_that_is_down_is_named() {
    let (server, cache) = start_cache();
    drop(server);
    let output = Chatter::start(&cache, 1).failure();
    assert!(output.contains(&cache) && output.contains("refused"), "{output}");
}
