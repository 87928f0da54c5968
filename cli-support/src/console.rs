//! Standard error and standard output for a program that must outlive their readers.
//!
//! A thread does the writing, behind a queue of fixed size. So a full disk, a closed pipe, or a
//! pipe that nobody reads costs lines, and never stops the program.

use std::{
    collections::VecDeque,
    io::{self, Write},
    sync::{Arc, Condvar, LazyLock, Mutex, MutexGuard, PoisonError},
    thread,
    time::Duration,
};

const MAX_QUEUED_BYTES: usize = 1 << 20;
/// How long a caller waits for its text, unless the stream is behind already. This keeps the two
/// streams in order, and has the log complete if the process is killed.
const WRITE_WAIT: Duration = Duration::from_millis(50);
/// How long the program's exit waits for what is queued.
const EXIT_WAIT: Duration = Duration::from_secs(1);

static STDERR: LazyLock<Arc<Outlet>> = LazyLock::new(|| Outlet::start(io::stderr()));
static STDOUT: LazyLock<Arc<Outlet>> = LazyLock::new(|| Outlet::start(io::stdout()));

/// Prints a line on standard output, if that can be written. It is for a server's announcements; a
/// command's results must not be lost in this way.
pub fn announce(line: &str) {
    STDOUT.send(format!("{line}\n").into_bytes());
}

/// Prints a line on standard error, if that can be written.
pub(crate) fn complain(line: &str) {
    STDERR.send(format!("{line}\n").into_bytes());
}

/// Gives queued text a last chance to be written.
pub(crate) fn flush() {
    for outlet in [&STDOUT, &STDERR].into_iter().filter_map(LazyLock::get) {
        outlet.wait_until_written(outlet.lock(), EXIT_WAIT);
    }
}

/// Standard error for `tracing`, which writes each event in one call.
pub(crate) struct Log;

impl Write for Log {
    fn write(&mut self, event: &[u8]) -> io::Result<usize> {
        STDERR.send(event.to_vec());
        Ok(event.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

/// Makes a write beyond `ulimit -f` fail as on a full disk, where it would end the process.
#[cfg(unix)]
pub(crate) fn survive_file_size_limit() -> io::Result<()> {
    use tokio::signal::unix::{SignalKind, signal};
    // The handler stays for the life of the process, also once the runtime is gone.
    let runtime = tokio::runtime::Builder::new_current_thread().enable_io().build()?;
    let _entered = runtime.enter();
    signal(SignalKind::from_raw(libc::SIGXFSZ)).map(drop)
}

#[derive(Default)]
struct Outlet {
    queue: Mutex<Queue>,
    changed: Condvar,
}

#[derive(Default)]
struct Queue {
    texts: VecDeque<Vec<u8>>,
    /// Of the queued texts and the one that is being written.
    bytes: usize,
    /// Texts that were dropped or failed, and that the stream has not been told of.
    lost: u64,
}

impl Outlet {
    fn start(stream: impl Write + Send + 'static) -> Arc<Self> {
        let outlet = Arc::new(Self::default());
        let shared = outlet.clone();
        // Without its thread, the outlet is as one that nobody reads.
        let _ = thread::Builder::new().name("console".into()).spawn(move || shared.drain(stream));
        outlet
    }

    fn lock(&self) -> MutexGuard<'_, Queue> {
        self.queue.lock().unwrap_or_else(PoisonError::into_inner)
    }

    fn send(&self, text: Vec<u8>) {
        let mut queue = self.lock();
        if queue.bytes >= MAX_QUEUED_BYTES {
            queue.lost += 1;
            return;
        }
        let is_behind = queue.bytes > 0;
        queue.bytes += text.len();
        queue.texts.push_back(text);
        self.changed.notify_all();
        if !is_behind {
            self.wait_until_written(queue, WRITE_WAIT);
        }
    }

    fn wait_until_written(&self, queue: MutexGuard<'_, Queue>, wait: Duration) {
        drop(self.changed.wait_timeout_while(queue, wait, |queue| queue.bytes > 0));
    }

    fn drain(&self, mut stream: impl Write) {
        let mut queue = self.lock();
        loop {
            let Some(text) = queue.texts.pop_front() else {
                self.changed.notify_all();
                queue = self.changed.wait(queue).unwrap_or_else(PoisonError::into_inner);
                continue;
            };
            let mut lost = if queue.texts.is_empty() { std::mem::take(&mut queue.lost) } else { 0 };
            drop(queue);
            if stream.write_all(&text).is_err() {
                lost += 1;
            } else if lost > 0
                && writeln!(stream, "{lost} earlier lines could not be written").is_ok()
            {
                lost = 0;
            }
            queue = self.lock();
            queue.bytes -= text.len();
            queue.lost += lost;
        }
    }
}

#[cfg(test)]
mod tests {
    use std::io::{BufRead, BufReader};

    use super::*;

    #[test]
    fn a_pipe_that_is_not_read_costs_lines_and_later_says_how_many() {
        const LINES: usize = 3000;
        let (reader, writer) = io::pipe().unwrap();
        let outlet = Outlet::start(writer);
        for _ in 0..LINES {
            outlet.send(format!("{:1000}\n", "").into_bytes());
        }
        assert!(outlet.lock().bytes < MAX_QUEUED_BYTES + 1001);

        let lines = BufReader::new(reader).lines().map(Result::unwrap);
        let (written, note) = lines.enumerate().find(|(_, line)| line.len() < 1000).unwrap();
        assert_eq!(note, format!("{} earlier lines could not be written", LINES - written));
    }
}
