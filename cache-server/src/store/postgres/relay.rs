//! Hands a connection of ours to sqlx, which only dials: it dials a local socket that leads there.

use std::{io, pin::pin, time::Duration};

use sqlx::{ConnectOptions, PgConnection, postgres::PgConnectOptions};
use tokio::io::{AsyncRead, AsyncReadExt, AsyncWrite, AsyncWriteExt};

use crate::store::StoreError;

/// Ends a relay whose connection was given up while the server was taking nothing.
const WRITE_WAIT: Duration = Duration::from_secs(60);

pub(super) async fn connect(
    options: PgConnectOptions,
    server: impl AsyncRead + AsyncWrite + Send + 'static,
) -> Result<PgConnection, StoreError> {
    let (options, accept) = listen(options).map_err(sqlx::Error::Io)?;
    let start = async {
        tokio::spawn(relay(accept.await?, server));
        Ok(())
    };
    Ok(tokio::try_join!(options.connect(), start)?.0)
}

/// Ends, and so closes both connections, as soon as either side closes.
async fn relay(local: impl AsyncRead + AsyncWrite, server: impl AsyncRead + AsyncWrite) {
    let (from_local, to_local) = tokio::io::split(local);
    let (from_server, to_server) = tokio::io::split(server);
    let mut down = pin!(copy(from_server, to_local));
    tokio::select! {
        sent = copy(from_local, to_server) => {
            // The server may have said why it closed.
            if sent.is_err() {
                let _ = tokio::time::timeout(Duration::from_secs(1), down).await;
            }
        }
        _ = &mut down => {}
    }
}

async fn copy(mut from: impl AsyncRead + Unpin, mut to: impl AsyncWrite + Unpin) -> io::Result<()> {
    let mut buffer = vec![0; 64 << 10];
    loop {
        let length = from.read(&mut buffer).await?;
        if length == 0 {
            return tokio::time::timeout(WRITE_WAIT, to.shutdown()).await?;
        }
        let write = async {
            to.write_all(&buffer[..length]).await?;
            to.flush().await
        };
        tokio::time::timeout(WRITE_WAIT, write).await??;
    }
}

/// Returns options that lead to a new socket, and the wait for this process to connect to it.
#[cfg(unix)]
fn listen(
    options: PgConnectOptions,
) -> io::Result<(PgConnectOptions, impl Future<Output = io::Result<tokio::net::UnixStream>>)> {
    // Linux has sockets without a file, which work on a read-only file system too.
    let (folder, temporary) = if cfg!(target_os = "linux") {
        (format!("\0nearpeer-{:032x}", rand::random::<u128>()).into(), None)
    } else {
        let temporary = tempfile::tempdir()?;
        (temporary.path().to_owned(), Some(temporary))
    };
    let folder: std::path::PathBuf = folder;
    let path = folder.join(format!(".s.PGSQL.{}", options.get_port()));
    let listener = tokio::net::UnixListener::bind(path)?;
    let accept = async move {
        let _kept_until_connected = temporary;
        loop {
            // Nobody else may have a connection that our certificate has opened.
            let (stream, _) = listener.accept().await?;
            if stream.peer_cred()?.pid().is_none_or(|pid| pid.unsigned_abs() == std::process::id())
            {
                return Ok(stream);
            }
        }
    };
    Ok((options.socket(folder), accept))
}

/// Returns options that lead to a new loopback port, and the wait for its one connection.
#[cfg(not(unix))]
fn listen(
    options: PgConnectOptions,
) -> io::Result<(PgConnectOptions, impl Future<Output = io::Result<tokio::net::TcpStream>>)> {
    let listener = std::net::TcpListener::bind("127.0.0.1:0")?;
    listener.set_nonblocking(true)?;
    let (addr, listener) = (listener.local_addr()?, tokio::net::TcpListener::from_std(listener)?);
    let accept = async move {
        let (stream, _) = listener.accept().await?;
        stream.set_nodelay(true)?;
        Ok(stream)
    };
    Ok((options.hostaddr(addr.ip()).port(addr.port()), accept))
}
