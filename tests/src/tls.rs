//! A cache that also takes TLS, and a blocking client that trusts it.

use std::net::{SocketAddr, TcpStream};
use std::sync::Arc;

use anyhow::{Context, Result};
use nearpeer_client::bootstrap::http::provider;
use rustls::{ClientConfig, ClientConnection, RootCertStore, StreamOwned};

use crate::{Server, program::poll};

/// A server with a second port for TLS, under a certificate made for it.
#[derive(Debug)]
pub struct TlsServer {
    /// The server, whose [`Server::addr`] is the plain port.
    pub server: Server,
    addr: SocketAddr,
    client: Arc<ClientConfig>,
}

impl TlsServer {
    /// `nearpeer serve` with these further flags.
    pub fn start(flags: &[&str]) -> Result<Self> {
        let own = rcgen::generate_simple_self_signed(["localhost".to_owned()])?;
        let program =
            Server::program(&["--tls-listen=127.0.0.1:0", "--tls-cert=cert", "--tls-key=key"]);
        let program =
            program.file("cert", own.cert.pem()).file("key", own.signing_key.serialize_pem());
        let server = Server::launch(program.args(flags))?;
        let announced =
            || server.stdout().split_once("https://")?.1.split_once('\n')?.0.parse().ok();
        let addr = poll(announced).context("it never said where it takes TLS")?;

        let mut roots = RootCertStore::empty();
        roots.add(own.cert.der().clone())?;
        let client = ClientConfig::builder_with_provider(provider())
            .with_safe_default_protocol_versions()?
            .with_root_certificates(roots)
            .with_no_client_auth();
        Ok(Self { server, addr, client: Arc::new(client) })
    }

    /// A new connection to the TLS port.
    pub fn connect(&self) -> Result<StreamOwned<ClientConnection, TcpStream>> {
        let session = ClientConnection::new(self.client.clone(), "localhost".try_into()?)?;
        Ok(StreamOwned::new(session, crate::connect(self.addr, None)?))
    }
}
