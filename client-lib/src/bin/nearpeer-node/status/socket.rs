//! A Unix socket for each node. The node writes one answer to a caller of its own user, and reads
//! nothing.

use std::{
    fs, io,
    path::{Path, PathBuf},
    time::Duration,
};

use anyhow::{Context, anyhow, bail, ensure};
use futures_util::{StreamExt, stream};
use tokio::{
    io::{AsyncReadExt, AsyncWriteExt},
    net::{UnixListener, UnixStream},
    task::JoinHandle,
    time::{sleep, timeout},
};

use super::folder;

/// Callers are served one at a time, so this is how long one that does not read holds up the rest.
const WRITE_TIMEOUT: Duration = Duration::from_secs(1);
const READ_TIMEOUT: Duration = Duration::from_secs(5);
const MAX_ANSWER_BYTES: u64 = 16 << 20;
const ASKED_AT_ONCE: usize = 64;
/// Between looks at whether the socket is still there. Temporary directories get cleaned.
const CHECK_INTERVAL: Duration = Duration::from_secs(10);
const PAUSE_AFTER_ERROR: Duration = Duration::from_millis(200);
/// The least that any Unix allows.
const MAX_PATH_BYTES: usize = 103;
/// So much of a node's id names its socket.
const NAME_CHARS: usize = 12;

/// Dropping it removes the socket.
pub struct Offer {
    path: PathBuf,
    task: JoinHandle<()>,
}

impl Drop for Offer {
    fn drop(&mut self) {
        self.task.abort();
        let _ = fs::remove_file(&self.path);
    }
}

/// Gives each caller what `describe` returns then.
pub fn offer<Answer>(
    name: &str,
    describe: impl Fn() -> Answer + Send + 'static,
) -> anyhow::Result<Offer>
where
    Answer: Future<Output = anyhow::Result<Vec<u8>>> + Send + 'static,
{
    let mut failures = Vec::new();
    for folder in folder::candidates() {
        let path = folder.join(format!("{name:.NAME_CHARS$}.sock"));
        match bind(&folder, &path) {
            Ok(listener) => {
                let task = tokio::spawn(serve(listener, folder, path.clone(), describe));
                return Ok(Offer { path, task });
            }
            Err(error) => failures.push(format!("{error:#}")),
        }
    }
    bail!("{}; set XDG_RUNTIME_DIR to a folder of your own", failures.join("; "))
}

fn bind(folder: &Path, path: &Path) -> anyhow::Result<UnixListener> {
    let fits = path.as_os_str().len() <= MAX_PATH_BYTES;
    ensure!(fits, "the path of {} is too long for a socket", folder.display());
    folder::create(folder)?;
    UnixListener::bind(path).with_context(|| format!("cannot listen at {}", path.display()))
}

async fn serve<Answer>(
    mut listener: UnixListener,
    folder: PathBuf,
    path: PathBuf,
    describe: impl Fn() -> Answer,
) where
    Answer: Future<Output = anyhow::Result<Vec<u8>>>,
{
    // Or a node that keeps crashing would fill the folder.
    for other in folder::sockets(&folder).unwrap_or_default() {
        if other != path {
            let _ = timeout(WRITE_TIMEOUT, connect(&other)).await;
        }
    }
    loop {
        match timeout(CHECK_INTERVAL, listener.accept()).await {
            Ok(Ok((caller, _))) => {
                if let Ok(Err(error)) = timeout(WRITE_TIMEOUT, answer(caller, describe())).await {
                    tracing::debug!("cannot answer `status`: {error:#}");
                }
            }
            Ok(Err(_)) => sleep(PAUSE_AFTER_ERROR).await,
            Err(_) if path.exists() => {}
            Err(_) => listener = bind(&folder, &path).unwrap_or(listener),
        }
    }
}

async fn answer(
    mut caller: UnixStream,
    description: impl Future<Output = anyhow::Result<Vec<u8>>>,
) -> anyhow::Result<()> {
    expect_user(&caller, folder::own_uid())?;
    Ok(caller.write_all(&description.await?).await?)
}

fn expect_user(stream: &UnixStream, uid: u32) -> anyhow::Result<()> {
    ensure!(stream.peer_cred()?.uid() == uid, "the other end belongs to another user");
    Ok(())
}

/// `None` where the node has gone. A socket that it left behind is removed.
async fn connect(path: &Path) -> io::Result<Option<UnixStream>> {
    match UnixStream::connect(path).await {
        Err(error) if error.kind() == io::ErrorKind::ConnectionRefused => {
            let _ = fs::remove_file(path);
            Ok(None)
        }
        Err(error) if error.kind() == io::ErrorKind::NotFound => Ok(None),
        connected => connected.map(Some),
    }
}

async fn ask(path: &Path) -> anyhow::Result<Option<Vec<u8>>> {
    let Some(stream) = connect(path).await? else { return Ok(None) };
    expect_user(&stream, folder::own_uid())?;
    let mut answer = Vec::new();
    stream.take(MAX_ANSWER_BYTES + 1).read_to_end(&mut answer).await?;
    ensure!(!answer.is_empty(), "it hung up");
    ensure!(answer.len() as u64 <= MAX_ANSWER_BYTES, "its answer is over {MAX_ANSWER_BYTES} bytes");
    Ok(Some(answer))
}

/// The answer of each of this user's nodes, and the cause wherever one may have been missed.
pub async fn ask_all() -> anyhow::Result<Vec<anyhow::Result<Vec<u8>>>> {
    let (mut paths, mut answers) = (Vec::new(), Vec::new());
    for folder in folder::candidates() {
        match folder::sockets(&folder) {
            Ok(sockets) => paths.extend(sockets),
            Err(error) => answers.push(Err(error)),
        }
    }
    let asked = stream::iter(paths).map(async |path| {
        let answer = timeout(READ_TIMEOUT, ask(&path)).await;
        let answer = answer.unwrap_or_else(|_| Err(anyhow!("no answer within {READ_TIMEOUT:?}")));
        answer.with_context(|| format!("cannot ask the node at {}", path.display())).transpose()
    });
    let asked: Vec<_> = asked.buffer_unordered(ASKED_AT_ONCE).collect().await;
    answers.extend(asked.into_iter().flatten());
    Ok(answers)
}

/// Where [`ask_all`] looks, for a message.
pub fn places() -> String {
    let folders: Vec<_> = folder::candidates().iter().map(|at| at.display().to_string()).collect();
    format!("looked in {}", folders.join(" and "))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[tokio::test]
    async fn the_other_end_must_be_the_expected_user() {
        let (ours, _theirs) = UnixStream::pair().unwrap();
        assert!(expect_user(&ours, folder::own_uid()).is_ok());
        assert!(expect_user(&ours, folder::own_uid() + 1).is_err());
    }
}
