//! A chat over QUIC. Each peer makes a certificate, publishes its fingerprint in the cache, and
//! pins the listed fingerprint when it dials. Usage: `nearpeer-chat CACHE_URL [LISTEN_ADDRESS]`.

use std::{net::SocketAddr, process::ExitCode, sync::Arc, time::Duration};

use nearpeer_client::{
    Bootstrap, Mesh, Peer,
    mesh::{Event, Recipient, TransportError},
};
use quinn::{RecvStream, SendStream, crypto::rustls::QuicClientConfig};
use rustls::{
    DigitallySignedStruct, SignatureScheme,
    client::danger::{HandshakeSignatureValid, ServerCertVerified, ServerCertVerifier},
    crypto::{WebPkiSupportedAlgorithms, verify_tls13_signature},
    pki_types::{CertificateDer, ServerName, UnixTime},
};
use sha2::{Digest, Sha256};

type Result<T, E = TransportError> = std::result::Result<T, E>;
type Stream = tokio::io::Join<RecvStream, SendStream>;

#[tokio::main(flavor = "current_thread")]
async fn main() -> ExitCode {
    let Err(error) = chat().await else { return ExitCode::SUCCESS };
    eprintln!("{error}");
    ExitCode::FAILURE
}

async fn chat() -> Result<()> {
    let mut args = std::env::args().skip(1);
    let cache = args.next().ok_or("usage: nearpeer-chat CACHE_URL [LISTEN_ADDRESS]")?;
    let listen: SocketAddr = args.next().as_deref().unwrap_or("0.0.0.0:0").parse()?;

    let identity = rcgen::generate_simple_self_signed(["chat".to_owned()])?;
    let certificate = identity.cert.der().clone();
    let bootstrap = Bootstrap::builder("chat").cache(cache).data(fingerprint(&certificate));
    let bootstrap = bootstrap.allow_private(listen.ip().is_loopback());
    let mut server =
        quinn::ServerConfig::with_single_cert(vec![certificate], identity.signing_key.into())?;
    server.transport_config(keep_alive()?);
    let quic = quinn::Endpoint::server(server, listen)?;

    let (listen, acceptor) = (quic.local_addr()?, quic.clone());
    let dial = move |peer| dial(quic.clone(), peer);
    let (mesh, mut events) =
        Mesh::start(bootstrap, listen, dial, move || accept(acceptor.clone()))?;
    mesh.ready().await?;
    println!("* you are {}, at {listen}", mesh.id());

    let (typist, runtime) = (mesh.clone(), tokio::runtime::Handle::current());
    std::thread::spawn(move || runtime.block_on(send_typed_lines(typist)));
    while let Some(event) = events.next().await {
        match event {
            Event::Message { message, .. } => {
                let text = String::from_utf8_lossy(&message.data).replace(char::is_control, " ");
                println!("<{:.8}> {text}", message.from.to_string());
            }
            Event::Domain { domain, .. } => println!("* super node: {}", domain.id.super_node),
            Event::Zone { members, .. } => println!("* others in the zone: {members}"),
            _ => {}
        }
    }
    Ok(())
}

/// A line goes to everyone or, after `/domain`, to the broadcast domain alone.
async fn send_typed_lines(mesh: Mesh) {
    for line in std::io::stdin().lines().map_while(Result::ok) {
        let (to, text) = match line.strip_prefix("/domain ") {
            Some(text) => (Recipient::Domain, text),
            None => (Recipient::Everyone, line.as_str()),
        };
        if let Err(error) = mesh.send(to, text.as_bytes()).await {
            println!("* not sent: {error}");
        }
    }
    mesh.shutdown().await;
}

async fn dial(quic: quinn::Endpoint, peer: Peer) -> Result<Stream> {
    let listed = peer.data.ok_or("it lists no fingerprint")?.to_string();
    #[allow(deprecated, reason = "ring builds quickly; aws-lc-rs would add post-quantum keys")]
    let provider = Arc::new(rustls::crypto::ring::default_provider());
    let pinned =
        Arc::new(Pinned { listed, algorithms: provider.signature_verification_algorithms });
    let tls = rustls::ClientConfig::builder_with_provider(provider);
    let tls = tls.with_protocol_versions(&[&rustls::version::TLS13])?;
    let tls = tls.dangerous().with_custom_certificate_verifier(pinned).with_no_client_auth();
    let mut client = quinn::ClientConfig::new(Arc::new(QuicClientConfig::try_from(tls)?));
    client.transport_config(keep_alive()?);
    let (send, receive) = quic.connect_with(client, peer.addr, "chat")?.await?.open_bi().await?;
    Ok(tokio::io::join(receive, send))
}

async fn accept(
    quic: quinn::Endpoint,
) -> Result<(SocketAddr, impl Future<Output = Result<Stream>>)> {
    let incoming = quic.accept().await.ok_or("the QUIC endpoint is closed")?;
    Ok((incoming.remote_address(), async {
        let (send, receive) = incoming.await?.accept_bi().await?;
        Ok(tokio::io::join(receive, send))
    }))
}

/// Nothing tells a QUIC peer that the other has crashed, so it has to notice the silence.
fn keep_alive() -> Result<Arc<quinn::TransportConfig>> {
    let mut transport = quinn::TransportConfig::default();
    transport.keep_alive_interval(Some(Duration::from_secs(2)));
    transport.max_idle_timeout(Some(Duration::from_secs(8).try_into()?));
    Ok(Arc::new(transport))
}

fn fingerprint(certificate: &CertificateDer) -> String {
    hex::encode(Sha256::digest(certificate))
}

/// Trusts the one certificate that has the listed fingerprint.
#[derive(Debug)]
struct Pinned {
    listed: String,
    algorithms: WebPkiSupportedAlgorithms,
}

impl ServerCertVerifier for Pinned {
    fn verify_server_cert(
        &self,
        certificate: &CertificateDer,
        _intermediates: &[CertificateDer],
        _name: &ServerName,
        _ocsp: &[u8],
        _now: UnixTime,
    ) -> Result<ServerCertVerified, rustls::Error> {
        if fingerprint(certificate) != self.listed {
            return Err(rustls::Error::General("its certificate is not the listed one".into()));
        }
        Ok(ServerCertVerified::assertion())
    }

    fn verify_tls13_signature(
        &self,
        message: &[u8],
        certificate: &CertificateDer,
        signature: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, rustls::Error> {
        verify_tls13_signature(message, certificate, signature, &self.algorithms)
    }

    fn verify_tls12_signature(
        &self,
        _message: &[u8],
        _certificate: &CertificateDer,
        _signature: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, rustls::Error> {
        Err(rustls::PeerIncompatible::Tls12NotOffered.into())
    }

    fn supported_verify_schemes(&self) -> Vec<SignatureScheme> {
        self.algorithms.supported_schemes()
    }
}
