//! PUT.

use std::{
    fs::{self, File},
    io,
    path::PathBuf,
    sync::{
        Arc, Mutex, PoisonError,
        atomic::{AtomicU64, Ordering},
    },
    time::Duration,
};

use http_body_util::BodyExt;
use hyper::{
    StatusCode,
    body::{Body, Incoming},
    header,
    http::request::Parts,
};
use percent_encoding::percent_decode_str;
use tempfile::NamedTempFile;
use tokio::io::AsyncWriteExt;

use super::{Response, text};
use crate::transfer::{Pace, STALL_TIMEOUT, disk, name, running::Caller};

/// The folder may hold this many times the largest upload.
const TOTAL_FACTOR: u64 = 16;
const MAX_FILES: usize = 10_000;
const TEMPORARY_PREFIX: &str = ".nearpeer-upload-";
/// A temporary file untouched for this long was left by a crash.
const ABANDONED_AFTER: Duration = Duration::from_secs(600);

/// Where uploads go.
#[derive(Clone, Debug)]
pub struct Uploads {
    /// Created if it is missing.
    pub folder: PathBuf,
    /// The largest upload. Uploads stop when the folder's files add up to 16 times this.
    pub max_bytes: u64,
}

#[derive(Debug, thiserror::Error)]
enum Refusal {
    #[error("PUT to /NAME, with a plain file name: no folder, leading dot or reserved character")]
    Name,
    #[error("send the whole file, without Content-Range")]
    Partial,
    #[error("a file of that name exists")]
    Exists,
    #[error("an upload may have at most {0} bytes")]
    TooLarge(u64),
    #[error("the upload folder is full")]
    Full,
    #[error("the upload stalled")]
    Stalled,
    #[error("the upload was cut short")]
    Cut,
    #[error("the upload could not be stored")]
    Disk,
}

impl From<io::Error> for Refusal {
    fn from(error: io::Error) -> Self {
        match error.kind() {
            io::ErrorKind::AlreadyExists => Self::Exists,
            io::ErrorKind::StorageFull | io::ErrorKind::QuotaExceeded => Self::Full,
            _ => {
                tracing::warn!(%error, "cannot store an upload");
                Self::Disk
            }
        }
    }
}

pub(super) struct Inbox {
    uploads: Uploads,
    on_upload: Box<dyn Fn(PathBuf) + Send + Sync>,
    /// Bytes promised to uploads under way.
    reserved: AtomicU64,
    admitting: Mutex<()>,
}

struct Reservation {
    inbox: Arc<Inbox>,
    bytes: u64,
}

impl Drop for Reservation {
    fn drop(&mut self) {
        self.inbox.reserved.fetch_sub(self.bytes, Ordering::SeqCst);
    }
}

impl Inbox {
    pub(super) fn new(uploads: Uploads, on_upload: Box<dyn Fn(PathBuf) + Send + Sync>) -> Self {
        Self { uploads, on_upload, reserved: AtomicU64::new(0), admitting: Mutex::new(()) }
    }

    pub(super) async fn answer(
        self: &Arc<Self>,
        request: &Parts,
        body: Incoming,
        caller: &Caller,
    ) -> Response {
        let refusal = match self.receive(request, body, caller).await {
            Ok(path) => {
                (self.on_upload)(path);
                return text(StatusCode::CREATED, "stored");
            }
            Err(refusal) => refusal,
        };
        let status = match refusal {
            Refusal::Name | Refusal::Partial | Refusal::Cut => StatusCode::BAD_REQUEST,
            Refusal::Exists => StatusCode::CONFLICT,
            Refusal::TooLarge(_) => StatusCode::PAYLOAD_TOO_LARGE,
            Refusal::Full => StatusCode::INSUFFICIENT_STORAGE,
            Refusal::Stalled => StatusCode::REQUEST_TIMEOUT,
            Refusal::Disk => StatusCode::INTERNAL_SERVER_ERROR,
        };
        text(status, refusal)
    }

    async fn receive(
        self: &Arc<Self>,
        request: &Parts,
        mut body: Incoming,
        caller: &Caller,
    ) -> Result<PathBuf, Refusal> {
        let name = request.uri.path().strip_prefix('/').ok_or(Refusal::Name)?;
        let name = percent_decode_str(name).decode_utf8().map_err(|_| Refusal::Name)?;
        if name::sanitise(&name) != name {
            return Err(Refusal::Name);
        }
        if request.headers.contains_key(header::CONTENT_RANGE) {
            return Err(Refusal::Partial);
        }
        let (declared, most) = (body.size_hint().exact(), self.uploads.max_bytes);
        if declared.is_some_and(|bytes| bytes > most) {
            return Err(Refusal::TooLarge(most));
        }

        let (inbox, path) = (self.clone(), self.uploads.folder.join(&*name));
        let admitted = disk::blocking(move |_| match path.symlink_metadata() {
            Ok(_) => Err(io::ErrorKind::AlreadyExists.into()),
            Err(_) => Ok((inbox.admit(declared)?, path)),
        });
        let ((temporary, room), path) = admitted.await?;
        let mut file = tokio::fs::File::from_std(temporary.as_file().try_clone()?);
        let (mut pace, mut received) = (Pace::new(STALL_TIMEOUT), 0);
        let meter = caller.receive(&name, declared);
        while let Some(frame) = pace.allow(body.frame()).await.ok_or(Refusal::Stalled)? {
            let Ok(bytes) = frame.map_err(|_| Refusal::Cut)?.into_data() else { continue };
            received += bytes.len() as u64;
            if received > room.bytes {
                return Err(if received > most { Refusal::TooLarge(most) } else { Refusal::Full });
            }
            file.write_all(&bytes).await?;
            pace.moved(bytes.len());
            meter.count(bytes.len());
        }
        file.flush().await?;
        let stored = disk::blocking(move |_| {
            temporary.as_file().sync_all()?;
            temporary.persist_noclobber(&path)?;
            drop(room);
            Ok(path)
        });
        Ok(stored.await?)
    }

    /// Blocks. Counts the folder afresh, so that moving files out of it makes room.
    fn admit(self: Arc<Self>, declared: Option<u64>) -> io::Result<(NamedTempFile, Reservation)> {
        let _one_at_a_time = self.admitting.lock().unwrap_or_else(PoisonError::into_inner);
        let Uploads { folder, max_bytes } = &self.uploads;
        fs::create_dir_all(folder).map_err(io::Error::other)?;
        // Read first, so that an upload that ends meanwhile counts twice rather than not at all.
        let (mut used, mut files) = (self.reserved.load(Ordering::SeqCst), 0);
        for entry in fs::read_dir(folder)?.flatten().take(MAX_FILES) {
            files += 1;
            let Ok(metadata) = entry.metadata() else { continue };
            if entry.file_name().as_encoded_bytes().starts_with(TEMPORARY_PREFIX.as_bytes()) {
                if metadata.modified()?.elapsed().is_ok_and(|age| age > ABANDONED_AFTER) {
                    let _ = fs::remove_file(entry.path());
                }
            } else if metadata.is_file() {
                used = used.saturating_add(metadata.len());
            }
        }
        let room = max_bytes.saturating_mul(TOTAL_FACTOR).saturating_sub(used);
        let room = room.min(disk::free_bytes(folder).unwrap_or(u64::MAX));
        let bytes = declared.unwrap_or(room.min(*max_bytes));
        if bytes > room || files == MAX_FILES {
            return Err(io::ErrorKind::StorageFull.into());
        }
        // Made by hand so that it gets a new file's usual permissions.
        let temporary = tempfile::Builder::new()
            .prefix(TEMPORARY_PREFIX)
            .make_in(folder, |path| File::create_new(path))?;
        self.reserved.fetch_add(bytes, Ordering::SeqCst);
        Ok((temporary, Reservation { inbox: self.clone(), bytes }))
    }
}
