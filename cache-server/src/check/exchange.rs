//! HTTP by hand, because the test is in what a library hides: the version, framing and closing.

use std::{
    io::Read,
    net::SocketAddr,
    sync::Arc,
    time::{Duration, Instant},
};

use anyhow::{Context, Result, anyhow, bail, ensure};
use flate2::read::ZlibDecoder;
use httparse::Status;
use nearpeer_client::bootstrap::http::{Resolver, Transport, provider};
use nearpeer_wire::CacheUrl;
use rustls::{ClientConfig, RootCertStore, pki_types::ServerName};
use tokio::{
    io::{AsyncRead, AsyncReadExt, AsyncWrite, AsyncWriteExt},
    net::TcpStream,
    time::timeout,
};
use tokio_rustls::TlsConnector;

use super::reply::Reply;

const WAIT: Duration = Duration::from_secs(10);
/// How long after a whole reply the connection may stay open and still count as closed.
const CLOSE_WAIT: Duration = Duration::from_secs(2);
const MAX_REPLY: usize = 256 * 1024;
const USER_AGENT: &str = concat!("nearpeer-check/", env!("CARGO_PKG_VERSION"));

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Style {
    /// HTTP/1.0.
    Old,
    /// HTTP/1.1.
    Modern,
    /// HTTP/1.1, and then no more is sent.
    HalfClosing,
    /// HTTP/1.1, offering deflate and reading until the connection closes.
    UntilClosed,
}

pub struct Target {
    url: CacheUrl,
    addr: SocketAddr,
    tls: Option<TlsConnector>,
}

impl Target {
    /// Settles on the first address that takes a connection.
    pub async fn find(url: &CacheUrl) -> Result<Self> {
        let transport = Transport::new(Resolver::system(), None, &[])?;
        let unreachable = || format!("cannot reach {url}");
        let mut addrs = transport.resolve(url).await.with_context(unreachable)?;
        addrs.sort_by_key(SocketAddr::is_ipv6);
        let mut failure = anyhow!("no connection within {WAIT:?}");
        for addr in addrs {
            match timeout(WAIT, TcpStream::connect(addr)).await {
                Ok(Ok(_)) => {
                    let tls = url.is_https().then(connector).transpose()?;
                    return Ok(Self { url: url.clone(), addr, tls });
                }
                Ok(Err(error)) => failure = error.into(),
                Err(_) => {}
            }
        }
        Err(failure.context(unreachable()))
    }

    pub async fn ask(&self, query: &str, style: Style) -> Result<Reply> {
        self.ask_at(self.url.path(), query, style).await
    }

    pub async fn ask_at(&self, path: &str, query: &str, style: Style) -> Result<Reply> {
        let (request, began) = (self.request(path, query, style), Instant::now());
        let call = async {
            let stream = TcpStream::connect(self.addr).await?;
            let Some(tls) = &self.tls else { return exchange(stream, &request, style).await };
            let name = ServerName::try_from(self.url.host().trim_matches(['[', ']']).to_owned())?;
            exchange(tls.connect(name, stream).await?, &request, style).await
        };
        let reply = timeout(WAIT, call).await.map_err(|_| anyhow!("none within {WAIT:?}"))??;
        Ok(Reply { took: began.elapsed(), ..reply })
    }

    fn request(&self, path: &str, query: &str, style: Style) -> String {
        let host = self.url.as_str().split('/').nth(2).unwrap_or("");
        let (minor, headers) = match style {
            Style::Old => (0, ""),
            Style::Modern | Style::HalfClosing => (1, "Connection: close\r\n"),
            Style::UntilClosed => (1, "Connection: close\r\nAccept-Encoding: deflate\r\n"),
        };
        format!(
            "GET {path}?{query} HTTP/1.{minor}\r\nHost: {host}\r\n\
             User-Agent: {USER_AGENT}\r\n{headers}\r\n"
        )
    }
}

fn connector() -> Result<TlsConnector> {
    let mut roots = RootCertStore::empty();
    roots.add_parsable_certificates(rustls_native_certs::load_native_certs().certs);
    let config = ClientConfig::builder_with_provider(provider())
        .with_safe_default_protocol_versions()?
        .with_root_certificates(roots);
    Ok(Arc::new(config.with_no_client_auth()).into())
}

async fn exchange(
    mut stream: impl AsyncRead + AsyncWrite + Unpin,
    request: &str,
    style: Style,
) -> Result<Reply> {
    stream.write_all(request.as_bytes()).await?;
    if style == Style::HalfClosing {
        stream.shutdown().await?;
    }
    let mut bytes = Vec::new();
    loop {
        bytes.reserve(16 * 1024);
        // A reset, or TLS without its last word, ends the reply as a close does.
        let closed = stream.read_buf(&mut bytes).await.unwrap_or(0) == 0;
        ensure!(bytes.len() <= MAX_REPLY, "it is longer than {MAX_REPLY} bytes");
        if let Some(mut reply) = parse(&bytes, closed)? {
            if style == Style::UntilClosed && !closed {
                let mut rest = stream.take(MAX_REPLY as u64);
                reply.left_open = timeout(CLOSE_WAIT, rest.read_to_end(&mut bytes)).await.is_err();
            }
            return Ok(reply);
        }
        ensure!(!closed, "the connection closed before the reply was whole");
    }
}

/// `None` if more is to come.
pub(super) fn parse(bytes: &[u8], closed: bool) -> Result<Option<Reply>> {
    let mut headers = [httparse::EMPTY_HEADER; 128];
    let mut head = httparse::Response::new(&mut headers);
    let Status::Complete(start) = head.parse(bytes).context("it is not HTTP")? else {
        return Ok(None);
    };
    let header = |name: &str| {
        let found = head.headers.iter().find(|header| header.name.eq_ignore_ascii_case(name));
        found.map(|header| String::from_utf8_lossy(header.value).trim().to_ascii_lowercase())
    };
    let chunked = header("transfer-encoding").is_some_and(|coding| coding.contains("chunked"));
    let rest = &bytes[start..];
    let body = match header("content-length").and_then(|length| length.parse().ok()) {
        _ if chunked => join_chunks(rest)?,
        Some(length) => rest.get(..length).map(<[u8]>::to_vec),
        None => closed.then(|| rest.to_vec()),
    };
    let Some(mut body) = body else { return Ok(None) };
    match header("content-encoding").as_deref() {
        None | Some("identity") => {}
        Some("deflate") => {
            let deflated = std::mem::take(&mut body);
            let mut inflater = ZlibDecoder::new(&deflated[..]).take(MAX_REPLY as u64);
            inflater.read_to_end(&mut body).context("it does not inflate")?;
        }
        Some(_) => bail!("it is compressed in a way that was not offered"),
    }
    Ok(Some(Reply {
        status: head.code.unwrap_or(0),
        head_lines: head.headers.len() + 2,
        chunked,
        body: String::from_utf8_lossy(&body).into_owned(),
        ..Reply::default()
    }))
}

fn join_chunks(mut rest: &[u8]) -> Result<Option<Vec<u8>>> {
    let mut body = Vec::new();
    loop {
        let size = httparse::parse_chunk_size(rest).ok().context("its chunks are malformed")?;
        let Status::Complete((start, size)) = size else { return Ok(None) };
        if size == 0 {
            return Ok(Some(body));
        }
        let size = usize::try_from(size).unwrap_or(usize::MAX);
        let Some((chunk, [_, _, after @ ..])) = rest[start..].split_at_checked(size) else {
            return Ok(None);
        };
        body.extend_from_slice(chunk);
        rest = after;
    }
}
