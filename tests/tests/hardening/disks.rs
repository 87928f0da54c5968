use std::{path::Path, process::Command};

use nearpeer_tests::{Server, eventually, population};
use sqlx::{Connection, Executor, SqliteConnection};

fn fails_and_recovers(server: &mut Server, cause: &str, mend: impl FnOnce()) {
    let mut callers = population::addresses(1).map(|ip| ip.to_string());
    let mut join = |server: &Server| server.join(&callers.next().unwrap(), 1, 0.5);
    eventually("a join is not stored", || join(server)["stored"] == false);
    let answer = join(server);
    assert!(
        answer["reason"].as_str().unwrap().contains("database") && answer["peers"][0].is_object(),
        "{answer}"
    );
    eventually("the log names the cause", || server.log().contains(cause));
    mend();
    eventually("it recovers by itself", || {
        server.get("/readyz").send().ok_json()["database"] == "up"
    });
    assert_eq!(join(server)["stored"], true);
    let peers = server.count("gnutella");
    server.restart();
    assert_eq!(server.count("gnutella"), peers);
}

#[test]
fn a_locked_database_is_survived() {
    let mut server = Server::behind_proxy(&["--database", "sqlite://nearpeer.db"]);
    server.join("8.8.8.8", 1, 0.5);
    let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build().unwrap();
    let mut other = runtime.block_on(SqliteConnection::connect(&server.database())).unwrap();
    runtime.block_on(other.execute("BEGIN IMMEDIATE")).unwrap();
    fails_and_recovers(&mut server, "database is locked", || {
        runtime.block_on(other.close()).unwrap()
    });
}

struct Mounted<'a>(&'a Path);

impl Drop for Mounted<'_> {
    fn drop(&mut self) {
        let _ = Command::new("umount").arg("--lazy").arg(self.0).status();
    }
}

#[test]
fn a_full_disk_is_survived() {
    let folder = tempfile::tempdir().unwrap();
    let mount = Command::new("mount")
        .args(["-t", "tmpfs", "-o", "size=4m", "tmpfs"])
        .arg(folder.path())
        .status();
    if !mount.is_ok_and(|status| status.success()) {
        assert!(std::env::var_os("CI").is_none(), "cannot mount a small file system");
        return eprintln!("skipped: mounting a small file system needs root");
    }
    let _mounted = Mounted(folder.path());
    let mut server = Server::behind_proxy(&[&format!(
        "--database=sqlite://{}/full.db",
        folder.path().display()
    )]);
    server.join("8.8.8.8", 1, 0.5);
    let ballast = folder.path().join("ballast");
    std::fs::write(&ballast, vec![0; 8 << 20]).unwrap_err();
    fails_and_recovers(&mut server, "disk is full", || std::fs::remove_file(&ballast).unwrap());
}
