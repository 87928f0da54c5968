//! A throwaway PostgreSQL cluster on loopback.

use std::{
    fs,
    io::Write,
    net::{TcpListener, TcpStream},
    os::unix::{fs::MetadataExt, process::CommandExt},
    path::{Path, PathBuf},
    process::{Child, Command, Stdio},
    sync::atomic::{AtomicU32, Ordering::Relaxed},
};

use crate::{eventually, program::Process};

/// PostgreSQL does not run as root.
const NOBODY: u32 = 65_534;
/// Cleans up when its input closes, which happens however the test process ends.
const JANITOR: &str =
    r#"read -r _; "$0/pg_ctl" stop -D "$1/data" -m immediate >/dev/null 2>&1; rm -rf "$1""#;

/// Stopped and deleted when dropped, or when this process ends.
pub struct Cluster {
    programs: PathBuf,
    folder: PathBuf,
    port: u16,
    as_nobody: bool,
    databases: AtomicU32,
    janitor: Option<Child>,
}

/// A running PgBouncer. Killed when dropped.
pub struct Pooler {
    _process: Process,
    /// The port that it listens on.
    pub port: u16,
}

fn find_programs() -> Option<PathBuf> {
    let debian = fs::read_dir("/usr/lib/postgresql")
        .into_iter()
        .flatten()
        .flatten()
        .map(|version| version.path().join("bin"));
    let path = std::env::var_os("PATH").unwrap_or_default();
    let initdb = std::env::split_paths(&path)
        .chain(debian)
        .find_map(|folder| folder.join("initdb").canonicalize().ok());
    initdb?.parent().map(Path::to_owned)
}

/// Passes on what was found of a tool. If nothing was, it says that the test is skipped, or under
/// `CI` fails.
pub fn installed<T>(name: &str, found: Option<T>) -> Option<T> {
    if found.is_none() {
        assert!(std::env::var_os("CI").is_none(), "{name} is not installed");
        // Past the test runner's capture, which would hide it.
        let _ = writeln!(std::io::stderr(), "skipped: {name} is not installed");
    }
    found
}

fn free_port() -> u16 {
    let socket = TcpListener::bind("127.0.0.1:0");
    socket.and_then(|socket| socket.local_addr()).expect("a free port").port()
}

impl Cluster {
    /// `None`, with a message, where there is no `initdb`. Under `CI` that is a failure.
    pub fn start() -> Option<Self> {
        let programs = installed("initdb", find_programs())?;
        let folder = tempfile::tempdir().expect("a temporary folder").keep();
        let as_nobody = fs::metadata(&folder).expect("its owner").uid() == 0;
        if as_nobody {
            std::os::unix::fs::chown(&folder, Some(NOBODY), Some(NOBODY)).expect("give it away");
        }
        let port = free_port();
        let mut cluster =
            Self { programs, folder, port, as_nobody, databases: AtomicU32::new(0), janitor: None };
        let mut janitor = cluster.command(Path::new("/bin/sh"));
        janitor
            .args(["-c", JANITOR])
            .args([&cluster.programs, &cluster.folder])
            .stdin(Stdio::piped())
            .process_group(0);
        cluster.janitor =
            Some(janitor.stdout(Stdio::null()).stderr(Stdio::null()).spawn().expect("start sh"));
        cluster
            .run(
                "initdb",
                &[
                    "-D",
                    "data",
                    "-U",
                    "test",
                    "-A",
                    "trust",
                    "-E",
                    "UTF8",
                    "--locale=C",
                    "--no-sync",
                ],
            )
            .expect("initdb");
        cluster.restart();
        Some(cluster)
    }

    fn command(&self, program: &Path) -> Command {
        let mut command = Command::new(program);
        command.current_dir(&self.folder);
        if self.as_nobody {
            command.uid(NOBODY).gid(NOBODY);
        }
        command
    }

    fn run(&self, program: &str, args: &[&str]) -> Result<String, String> {
        let output = self
            .command(&self.programs.join(program))
            .args(args)
            .output()
            .map_err(|error| error.to_string())?;
        let text = |bytes| String::from_utf8_lossy(bytes).trim().to_owned();
        if output.status.success() { Ok(text(&output.stdout)) } else { Err(text(&output.stderr)) }
    }

    /// Starts it again, after [`Cluster::crash`].
    pub fn restart(&self) {
        let options = format!(
            "-p {} -c listen_addresses=127.0.0.1 -k '{}'",
            self.port,
            self.folder.display()
        );
        eventually("PostgreSQL starts", || {
            self.run("pg_ctl", &["start", "-w", "-D", "data", "-l", "log", "-o", &options]).is_ok()
        });
    }

    /// Stops every process at once, with no checkpoint, so that the next start is a crash recovery.
    pub fn crash(&self) {
        self.run("pg_ctl", &["stop", "-D", "data", "-m", "immediate"]).expect("stop PostgreSQL");
    }

    /// The port that it listens on.
    pub fn port(&self) -> u16 {
        self.port
    }

    /// The folder that holds its `data` folder.
    pub fn folder(&self) -> &Path {
        &self.folder
    }

    /// Runs shell commands in [`Cluster::folder`], as the cluster's owner.
    #[track_caller]
    pub fn shell(&self, script: &str) {
        self.run("/bin/sh", &["-ec", script]).expect(script);
    }

    /// Copies the cluster to a standby, which gets no later commit.
    pub fn copy_to_standby(&self) {
        self.shell("rm -rf standby");
        let source = format!("--dbname=postgres://test@127.0.0.1:{}", self.port);
        self.run("pg_basebackup", &[&source, "-D", "standby", "--checkpoint=fast", "--no-sync"])
            .expect("pg_basebackup");
    }

    /// Crashes, and starts the copy on the same port, as a restore from a backup does.
    pub fn restore_standby(&self) {
        self.crash();
        self.shell("rm -rf data; mv standby data");
        self.restart();
    }

    /// Crashes, and promotes the standby on the same port. It is read-only for a moment.
    pub fn promote_standby(&self) {
        self.shell("touch standby/standby.signal");
        self.restore_standby();
        self.run("pg_ctl", &["promote", "-w", "-D", "data"]).expect("promote the standby");
    }

    /// PgBouncer before this cluster, with its defaults but for the lines in `settings`.
    pub fn pooler(&self, settings: &str) -> Option<Pooler> {
        let path = std::env::var_os("PATH").unwrap_or_default();
        let folders = std::env::split_paths(&path).chain(["/usr/sbin".into()]);
        let program = folders.map(|folder| folder.join("pgbouncer")).find(|file| file.exists());
        let (program, port) = (installed("pgbouncer", program)?, free_port());
        let settings = format!(
            "[databases]\n* = host=127.0.0.1 port={} user=test\n[pgbouncer]\nauth_type = any\n\
             listen_addr = 127.0.0.1\nlisten_port = {port}\nunix_socket_dir =\n{settings}\n",
            self.port
        );
        let file = self.folder.join(format!("pgbouncer-{port}.ini"));
        fs::write(&file, settings).expect("write PgBouncer's settings");
        let child = self.command(&program).arg("-q").arg(file).spawn().expect("start PgBouncer");
        let pooler = Pooler { _process: Process(child), port };
        eventually("PgBouncer listens", || TcpStream::connect(("127.0.0.1", port)).is_ok());
        Some(pooler)
    }

    /// A URL of this cluster, changed to lead through another port.
    pub fn through(&self, port: u16, url: &str) -> String {
        url.replace(&format!(":{}/", self.port), &format!(":{port}/"))
    }

    /// The URL of a new, empty database.
    pub fn new_database(&self) -> String {
        let (name, server) = (
            self.databases.fetch_add(1, Relaxed),
            format!("postgres://test@127.0.0.1:{}", self.port),
        );
        self.query(&format!("{server}/postgres"), &format!("CREATE DATABASE test{name}"));
        format!("{server}/test{name}")
    }

    /// The rows of a statement, as text.
    pub fn query(&self, url: &str, sql: &str) -> String {
        self.run("psql", &["-XAtc", sql, url]).expect("psql")
    }
}

impl Drop for Cluster {
    fn drop(&mut self) {
        // Waiting closes its input first.
        self.janitor.as_mut().map(Child::wait);
    }
}
