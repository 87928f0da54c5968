//! Runs the `nearpeer` program in a folder of its own.

use std::env;
use std::fs::{self, File};
use std::path::{self, Path, PathBuf};
use std::process::{Child, Command};
use std::thread;
use std::time::{Duration, Instant};

use anyhow::{Context, Result};
use tempfile::TempDir;

/// How long anything may take. Only a hang should reach it, even on a loaded machine.
pub(crate) const PATIENCE: Duration = Duration::from_secs(60);

/// Polls until `probe` gives a value, or patience runs out.
pub(crate) fn poll<T>(mut probe: impl FnMut() -> Option<T>) -> Option<T> {
    let start = Instant::now();
    while start.elapsed() < PATIENCE {
        if let Some(value) = probe() {
            return Some(value);
        }
        // Fine-grained at first, since start-up time is measured through this.
        thread::sleep(Duration::from_millis(1).max(start.elapsed() / 50));
    }
    None
}

/// Polls until `holds` does; panics, naming `what`, if it never does.
#[track_caller]
pub fn eventually(what: &str, mut holds: impl FnMut() -> bool) {
    assert!(poll(|| holds().then_some(())).is_some(), "gave up waiting until {what}");
}

/// A `nearpeer` command line, with its environment and a temporary working folder.
///
/// The program is `$NEARPEER_BIN`, else the one built beside the running executable. It sees no
/// `NEARPEER_*` variable but those given here.
#[derive(Debug)]
pub struct Program {
    args: Vec<String>,
    variables: Vec<(String, String)>,
    folder: TempDir,
}

/// How a program ended.
#[derive(Debug)]
pub struct Outcome {
    /// The exit code; `None` if a signal ended it.
    pub code: Option<i32>,
    /// Its standard output.
    pub stdout: String,
    /// Its standard error.
    pub stderr: String,
}

impl Program {
    /// `nearpeer` with these arguments.
    pub fn new(args: &[&str]) -> Self {
        let folder = TempDir::new().expect("create a temporary folder");
        Self { args: Vec::new(), variables: Vec::new(), folder }.args(args).stdin("")
    }

    /// Adds arguments.
    pub fn args(mut self, args: &[&str]) -> Self {
        self.args.extend(args.iter().map(|&arg| arg.to_owned()));
        self
    }

    /// Sets an environment variable.
    pub fn env(mut self, name: &str, value: &str) -> Self {
        self.variables.push((name.to_owned(), value.to_owned()));
        self
    }

    /// Puts a file in the working folder.
    pub fn file(self, name: &str, content: impl AsRef<[u8]>) -> Self {
        fs::write(self.folder().join(name), content).expect("write to the temporary folder");
        self
    }

    /// Sets the standard input.
    pub fn stdin(self, content: impl AsRef<[u8]>) -> Self {
        self.file("stdin", content)
    }

    /// The working folder.
    pub fn folder(&self) -> &Path {
        self.folder.path()
    }

    /// The value of the last `--database`.
    pub(crate) fn database(&self) -> Option<&str> {
        self.args.iter().rev().find_map(|arg| arg.strip_prefix("--database="))
    }

    /// Runs it to its end.
    #[track_caller]
    pub fn run(&self) -> Outcome {
        self.spawn().expect("start nearpeer").wait(self)
    }

    /// Runs it for as long as it takes, and fails unless it succeeds.
    pub fn run_to_end(&self) -> Result<String> {
        let status = self.spawn()?.0.wait()?;
        anyhow::ensure!(status.success(), "nearpeer failed: {}", self.output("stderr"));
        Ok(self.output("stdout"))
    }

    /// As `run_to_end`, and also returns the most memory that it held, in MiB (Linux).
    pub fn run_with_peak_memory(&self) -> Result<(String, f64)> {
        let (mut process, mut peak) = (self.spawn()?, None);
        let status = loop {
            peak = memory_mib(process.0.id(), "VmHWM").ok().or(peak);
            if let Some(status) = process.0.try_wait()? {
                break status;
            }
            std::thread::sleep(Duration::from_millis(2));
        };
        anyhow::ensure!(status.success(), "nearpeer failed: {}", self.output("stderr"));
        Ok((self.output("stdout"), peak.context("its memory cannot be read")?))
    }

    /// Starts it, until the result is dropped.
    pub fn spawn(&self) -> Result<Process> {
        let binary = binary()?;
        let mut command = Command::new(&binary);
        for (name, _) in env::vars_os() {
            if name.to_string_lossy().starts_with("NEARPEER_") {
                command.env_remove(name);
            }
        }
        // Files rather than pipes, which would stall the program once they were full.
        let child = command
            .args(&self.args)
            .envs(self.variables.iter().cloned())
            .current_dir(self.folder())
            .stdin(File::open(self.folder().join("stdin"))?)
            .stdout(File::create(self.folder().join("stdout"))?)
            .stderr(File::create(self.folder().join("stderr"))?)
            .spawn()
            .with_context(|| format!("cannot run {}", binary.display()))?;
        Ok(Process(child))
    }

    pub(crate) fn output(&self, stream: &str) -> String {
        let bytes = fs::read(self.folder().join(stream)).unwrap_or_default();
        String::from_utf8_lossy(&bytes).into_owned()
    }
}

/// A child that never outlives its owner.
#[derive(Debug)]
pub struct Process(pub(crate) Child);

impl Process {
    pub(crate) fn kill(&mut self) {
        let _ = self.0.kill();
        let _ = self.0.wait();
    }

    #[track_caller]
    pub(crate) fn wait(&mut self, program: &Program) -> Outcome {
        let status = poll(|| self.0.try_wait().expect("ask for the exit status"));
        let (stdout, stderr) = (program.output("stdout"), program.output("stderr"));
        let Some(status) = status else { panic!("nearpeer did not end:\n{stdout}{stderr}") };
        Outcome { code: status.code(), stdout, stderr }
    }
}

impl Drop for Process {
    fn drop(&mut self) {
        self.kill();
    }
}

/// A line of `/proc/PID/status`, such as `VmRSS`, in MiB.
pub fn memory_mib(pid: u32, field: &str) -> Result<f64> {
    let status = fs::read_to_string(format!("/proc/{pid}/status"))?;
    let value = status.lines().find_map(|line| line.strip_prefix(field)?.strip_suffix("kB"));
    Ok(value.context("no such line")?.trim_matches([':', ' ', '\t']).parse::<f64>()? / 1024.0)
}

fn binary() -> Result<PathBuf> {
    if let Some(given) = env::var_os("NEARPEER_BIN") {
        return Ok(path::absolute(given)?);
    }
    // Programs are built into target/PROFILE, tests into target/PROFILE/deps.
    let name = format!("nearpeer{}", env::consts::EXE_SUFFIX);
    let this = env::current_exe()?;
    this.ancestors().skip(1).take(2).map(|folder| folder.join(&name)).find(|p| p.is_file()).context(
        "the nearpeer program is not built: run `cargo build --workspace`, or set NEARPEER_BIN",
    )
}
