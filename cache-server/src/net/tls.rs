//! The certificate, which can be replaced while the server runs.

use std::{path::Path, sync::Arc};

use anyhow::{Context, ensure};
use parking_lot::RwLock;
use rustls::{
    ServerConfig,
    pki_types::{CertificateDer, PrivateKeyDer, pem::PemObject},
};
use tokio_rustls::TlsAcceptor;

#[derive(Clone)]
pub struct Tls(Arc<RwLock<TlsAcceptor>>);

impl Tls {
    pub fn load(certificate: &Path, key: &Path) -> anyhow::Result<Self> {
        let chain: Vec<_> = CertificateDer::pem_slice_iter(&read(certificate)?)
            .collect::<Result<_, _>>()
            .with_context(|| format!("cannot read the certificate {}", certificate.display()))?;
        ensure!(!chain.is_empty(), "{} holds no PEM certificate", certificate.display());
        let secret = PrivateKeyDer::from_pem_slice(&read(key)?)
            .with_context(|| format!("{} holds no PEM private key", key.display()))?;
        let config =
            ServerConfig::builder_with_provider(nearpeer_client::bootstrap::http::provider())
                .with_safe_default_protocol_versions()?
                .with_no_client_auth()
                .with_single_cert(chain, secret)
                .with_context(|| {
                    format!("cannot use {} with the key {}", certificate.display(), key.display())
                })?;
        Ok(Self(Arc::new(RwLock::new(Arc::new(config).into()))))
    }

    pub fn acceptor(&self) -> TlsAcceptor {
        self.0.read().clone()
    }

    /// Connections under way keep the old certificate.
    pub fn replace(&self, new: &Self) {
        *self.0.write() = new.acceptor();
    }
}

fn read(path: &Path) -> anyhow::Result<Vec<u8>> {
    use nearpeer_cli_support::text;
    Ok(text::decode(&text::read_limited(path, 1 << 20)?).into_owned().into_bytes())
}
