//! The TLS connection to PostgreSQL. Files are read for each one, so renewals need no restart.

use std::{env, fs::File, io::Read, path::Path, sync::Arc};

use rustls::{
    ClientConfig,
    crypto::{CryptoProvider, ring},
    pki_types::{CertificateDer, PrivateKeyDer, ServerName, pem::PemObject},
    sign::{CertifiedKey, SingleCertAndKey},
};
use sqlx::postgres::PgSslMode;
use tokio::{
    io::{AsyncReadExt, AsyncWriteExt},
    net::TcpStream,
};
use tokio_rustls::{TlsConnector, client::TlsStream};

use super::{
    certificate::{Verifier, explain},
    url::{PostgresUrl, SYSTEM_ROOTS},
};
use crate::store::StoreError;

/// The protocol's SSLRequest: its length, then 1234 and 5679.
const TLS_REQUEST: [u8; 8] = [0, 0, 0, 8, 0x04, 0xd2, 0x16, 0x2f];
/// A bundle of all public roots takes a quarter of a megabyte.
const MAX_FILE_BYTES: u64 = 4 << 20;

/// Returns `None` if the server offers no TLS.
pub(super) async fn connect(url: &PostgresUrl) -> Result<Option<TlsStream<TcpStream>>, StoreError> {
    let Some(socket) = request_tls(url).await.map_err(sqlx::Error::Io)? else { return Ok(None) };
    let config = config(url).map_err(StoreError::Setup)?;
    let name = ServerName::try_from(url.host().to_owned())
        .map_err(|_| StoreError::Setup(format!("TLS cannot use the host name {}", url.host())))?;
    match TlsConnector::from(Arc::new(config)).connect(name, socket).await {
        Ok(stream) => Ok(Some(stream)),
        Err(error) => {
            let cause = error.get_ref().and_then(|cause| cause.downcast_ref());
            let cause = cause.map_or_else(|| error.to_string(), explain);
            Err(StoreError::Setup(format!("the TLS handshake failed: {cause}")))
        }
    }
}

async fn request_tls(url: &PostgresUrl) -> std::io::Result<Option<TcpStream>> {
    let port = url.options.get_port();
    let mut socket = match url.address {
        Some(address) => TcpStream::connect((address, port)).await?,
        None => TcpStream::connect((url.host(), port)).await?,
    };
    socket.set_nodelay(true)?;
    socket.write_all(&TLS_REQUEST).await?;
    // One byte only: whatever follows it must pass through TLS.
    match socket.read_u8().await? {
        b'S' => Ok(Some(socket)),
        b'N' => Ok(None),
        _ => Err(std::io::Error::other("it does not answer as PostgreSQL does")),
    }
}

#[allow(deprecated, reason = "ring is the only provider that is built in")]
fn config(url: &PostgresUrl) -> Result<ClientConfig, String> {
    let provider = Arc::new(ring::default_provider());
    let verifier = Verifier::new(
        roots(url)?,
        matches!(url.mode, PgSslMode::VerifyFull),
        provider.signature_verification_algorithms,
    )?;
    let builder = ClientConfig::builder_with_provider(provider.clone())
        .with_safe_default_protocol_versions()
        .map_err(|error| error.to_string())?
        .dangerous()
        .with_custom_certificate_verifier(Arc::new(verifier));
    Ok(match identity(url, &provider)? {
        Some(key) => builder.with_client_cert_resolver(Arc::new(SingleCertAndKey::from(key))),
        None => builder.with_no_client_auth(),
    })
}

/// The certificates to trust, or `None` if the server's is not to be checked.
fn roots(url: &PostgresUrl) -> Result<Option<Vec<CertificateDer<'static>>>, String> {
    let source = url.roots.clone().or_else(|| default_file("root.crt"));
    match (source.as_deref(), url.mode) {
        (Some(SYSTEM_ROOTS), _) | (None, PgSslMode::VerifyFull) => {
            Ok(Some(rustls_native_certs::load_native_certs().certs))
        }
        // Anyone can get a certificate from a public authority, so the chain alone proves nothing.
        (None, PgSslMode::VerifyCa) => Err("sslmode=verify-ca needs sslrootcert=FILE; \
            to trust the system's roots, use sslmode=verify-full"
            .into()),
        // Failing here would fall back to no encryption at all.
        (Some(source), PgSslMode::Allow | PgSslMode::Prefer)
            if !is_pem(source) && !Path::new(source).exists() =>
        {
            Ok(None)
        }
        (Some(source), _) => certificates("sslrootcert", source).map(Some),
        (None, _) => Ok(None),
    }
}

/// Our own certificate, for servers that ask for one.
fn identity(url: &PostgresUrl, provider: &CryptoProvider) -> Result<Option<CertifiedKey>, String> {
    let Some(source) = url.certificate.clone().or_else(|| default_file("postgresql.crt")) else {
        return Ok(None);
    };
    let chain = certificates("sslcert", &source)?;
    let source = url.key.clone().or_else(|| default_file("postgresql.key"));
    let pem = read("sslkey", &source.ok_or("sslcert needs sslkey=FILE")?)?;
    let key = PrivateKeyDer::from_pem_slice(&pem)
        .map_err(|_| "sslkey holds no unencrypted private key in PEM format")?;
    let key = provider.key_provider.load_private_key(key);
    Ok(Some(CertifiedKey::new(chain, key.map_err(|error| format!("sslkey: {error}"))?)))
}

fn default_file(name: &str) -> Option<String> {
    let path = env::home_dir()?.join(".postgresql").join(name);
    path.exists().then(|| path.to_string_lossy().into_owned())
}

fn certificates(setting: &str, source: &str) -> Result<Vec<CertificateDer<'static>>, String> {
    let pem = read(setting, source)?;
    match CertificateDer::pem_slice_iter(&pem).collect::<Result<Vec<_>, _>>() {
        Ok(certificates) if !certificates.is_empty() => Ok(certificates),
        _ => Err(format!(
            "{setting} is not a list of certificates in PEM format; \
             `openssl x509 -inform der` converts a binary one"
        )),
    }
}

fn is_pem(source: &str) -> bool {
    source.trim_start().starts_with("-----BEGIN")
}

fn read(setting: &str, source: &str) -> Result<Vec<u8>, String> {
    if is_pem(source) {
        return Ok(source.into());
    }
    let mut bytes = Vec::new();
    File::open(Path::new(source))
        .and_then(|file| file.take(MAX_FILE_BYTES + 1).read_to_end(&mut bytes))
        .map_err(|error| format!("cannot read {setting} {source}: {error}"))?;
    if bytes.len() as u64 > MAX_FILE_BYTES {
        return Err(format!("{setting} {source} is larger than {} MiB", MAX_FILE_BYTES >> 20));
    }
    Ok(nearpeer_cli_support::text::decode(&bytes).as_bytes().to_vec())
}
