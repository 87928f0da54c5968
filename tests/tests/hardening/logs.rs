//! Logs that cannot be written, and files that cannot be read to their end.
#![cfg(target_os = "linux")]

use std::{
    fs::{self, File},
    path::Path,
    process::Command,
};

use nearpeer_tests::{Server, eventually};

use crate::admin::{TOKEN, send};

fn make_pipe(path: &Path) {
    assert!(Command::new("mkfifo").arg(path).status().unwrap().success());
}

/// Starts a server whose standard error is what `make_log` puts at a path. Each reload logs 100 KB.
fn logging_to<T>(make_log: impl FnOnce(&Path) -> T) -> (Server, T) {
    let list = format!("--blocklist={}empty", "./".repeat(1000));
    let program = Server::program(&["--trusted-proxy=127.0.0.1", TOKEN]);
    let program = program.args(&[list.as_str(); 50]).file("empty", "");
    let log = make_log(&program.folder().join("stderr"));
    (Server::launch(program).unwrap(), log)
}

/// Opened for writing too, so that opening it does not wait.
fn unread_pipe(path: &Path) -> File {
    make_pipe(path);
    File::options().read(true).write(true).open(path).unwrap()
}

fn assert_serves_reloads_and_stops(mut server: Server) {
    // The harness would read it at the end.
    fs::remove_file(server.folder().join("stderr")).unwrap();
    server.signal("HUP");
    for _ in 0..15 {
        assert_eq!(send(&server, "POST", "reload").status, 204);
    }
    assert_eq!(server.join("8.8.8.8", 1, 0.5)["stored"], true);
    assert_eq!(server.terminate().code, Some(0));
}

#[test]
fn a_log_whose_reader_has_left_stops_nothing() {
    let (server, reader) = logging_to(unread_pipe);
    drop(reader);
    assert_serves_reloads_and_stops(server);
}

#[test]
fn a_log_that_nobody_reads_stops_nothing() {
    let (server, _reader) = logging_to(unread_pipe);
    assert_serves_reloads_and_stops(server);
}

#[test]
fn a_log_that_can_grow_no_more_stops_nothing() {
    let (server, ()) = logging_to(|_| ());
    rlimit::prlimit(server.pid() as i32, rlimit::Resource::FSIZE, Some((1 << 20, 1 << 20)), None)
        .unwrap();
    assert_serves_reloads_and_stops(server);
}

#[test]
fn a_reload_that_hangs_on_a_file_does_not_hold_up_the_exit() {
    let program = Server::program(&["--blocklist=list"]).file("list", "9.9.9.9");
    let mut server = Server::launch(program).unwrap();
    let list = server.folder().join("list");
    fs::remove_file(&list).unwrap();
    let _writer = unread_pipe(&list);
    server.signal("HUP");
    eventually("the server has opened the pipe", || {
        let mut open = fs::read_dir(format!("/proc/{}/fd", server.pid())).unwrap().flatten();
        open.any(|file| fs::read_link(file.path()).is_ok_and(|path| path.ends_with("list")))
    });
    assert_eq!(server.terminate().code, Some(0));
}
