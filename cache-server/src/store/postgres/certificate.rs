//! Checks PostgreSQL's certificate by libpq's rules, which are looser than the web's.

use rustls::{
    CertificateError, DigitallySignedStruct, Error, PeerMisbehaved, RootCertStore, SignatureScheme,
    client::{
        danger::{HandshakeSignatureValid, ServerCertVerified, ServerCertVerifier},
        verify_server_cert_signed_by_trust_anchor, verify_server_name,
    },
    crypto::{WebPkiSupportedAlgorithms, verify_tls13_signature_with_raw_key},
    pki_types::{CertificateDer, ServerName, SubjectPublicKeyInfoDer, TrustAnchor, UnixTime},
    server::ParsedCertificate,
};
use yasna::{PCBit, models::TaggedDerValue, tags::TAG_SEQUENCE};

const COMMON_NAME: &[u64] = &[2, 5, 4, 3];

#[derive(Debug)]
pub(super) struct Verifier {
    /// With none, any certificate passes.
    roots: Option<Roots>,
    checks_name: bool,
    algorithms: WebPkiSupportedAlgorithms,
}

#[derive(Debug)]
struct Roots {
    certificates: Vec<CertificateDer<'static>>,
    store: RootCertStore,
}

impl Verifier {
    pub fn new(
        roots: Option<Vec<CertificateDer<'static>>>,
        checks_name: bool,
        algorithms: WebPkiSupportedAlgorithms,
    ) -> Result<Self, String> {
        let roots = roots.map(|certificates| {
            let mut store = RootCertStore::empty();
            store.add_parsable_certificates(certificates.iter().cloned());
            Roots { certificates, store }
        });
        if roots.as_ref().is_some_and(|roots| roots.store.is_empty()) {
            return Err("there is no usable root certificate; name one in sslrootcert".into());
        }
        Ok(Self { roots, checks_name, algorithms })
    }
}

impl ServerCertVerifier for Verifier {
    fn verify_server_cert(
        &self,
        certificate: &CertificateDer<'_>,
        intermediates: &[CertificateDer<'_>],
        host: &ServerName<'_>,
        _ocsp_response: &[u8],
        now: UnixTime,
    ) -> Result<ServerCertVerified, Error> {
        let Some(roots) = &self.roots else { return Ok(ServerCertVerified::assertion()) };
        let parsed = ParsedCertificate::try_from(certificate)?;
        let (store, algorithms) = (&roots.store, self.algorithms.all);
        match verify_server_cert_signed_by_trust_anchor(
            &parsed,
            store,
            intermediates,
            now,
            algorithms,
        ) {
            // `openssl req -x509` marks a self-signed certificate as an authority. It is good if it
            // is itself a given root. webpki has checked its dates before it gives this error.
            Err(error)
                if matches!(cause(&error), Some(webpki::Error::CaUsedAsEndEntity))
                    && roots.certificates.contains(certificate) => {}
            outcome => outcome?,
        }
        if self.checks_name {
            match verify_server_name(&parsed, host) {
                Err(Error::InvalidCertificate(CertificateError::NotValidForNameContext {
                    presented,
                    ..
                })) if presented.is_empty() => verify_common_name(certificate, host)?,
                outcome => outcome?,
            }
        }
        Ok(ServerCertVerified::assertion())
    }

    fn verify_tls12_signature(
        &self,
        message: &[u8],
        certificate: &CertificateDer<'_>,
        signed: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, Error> {
        let key = public_key(certificate)?;
        let key = webpki::RawPublicKeyEntity::try_from(&key).map_err(bad_encoding)?;
        // In TLS 1.2 a scheme does not name the curve, so it stands for several algorithms.
        let (_, algorithms) = (self.algorithms.mapping.iter())
            .find(|(scheme, _)| *scheme == signed.scheme)
            .ok_or(PeerMisbehaved::SignedHandshakeWithUnadvertisedSigScheme)?;
        for algorithm in *algorithms {
            if key.verify_signature(*algorithm, message, signed.signature()).is_ok() {
                return Ok(HandshakeSignatureValid::assertion());
            }
        }
        Err(CertificateError::BadSignature.into())
    }

    fn verify_tls13_signature(
        &self,
        message: &[u8],
        certificate: &CertificateDer<'_>,
        signed: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, Error> {
        let key = public_key(certificate)?;
        verify_tls13_signature_with_raw_key(message, &key, signed, &self.algorithms)
    }

    fn supported_verify_schemes(&self) -> Vec<SignatureScheme> {
        self.algorithms.supported_schemes()
    }
}

/// What went wrong in a handshake, with the remedy where there is one.
pub(super) fn explain(error: &Error) -> String {
    let untrusted = matches!(error, Error::InvalidCertificate(CertificateError::UnknownIssuer));
    match cause(error) {
        Some(webpki::Error::UnsupportedCertVersion) => "the server's certificate is X.509 version 1, \
            which cannot be verified; sign it again, adding `-extfile FILE` to `openssl x509 -req`, \
            where FILE holds the line subjectAltName=DNS:HOST"
            .into(),
        Some(webpki::Error::CaUsedAsEndEntity) => "the server's certificate is self-signed or an \
            authority's, and is not trusted; name a copy of it in sslrootcert"
            .into(),
        _ if untrusted => "no trusted root signed the server's certificate; \
            name its authority's certificate in sslrootcert"
            .into(),
        _ => error.to_string(),
    }
}

fn cause(error: &Error) -> Option<&webpki::Error> {
    match error {
        Error::InvalidCertificate(CertificateError::Other(other)) => other.0.downcast_ref(),
        _ => None,
    }
}

fn bad_encoding<E>(_: E) -> Error {
    CertificateError::BadEncoding.into()
}

/// webpki reads a version 1 certificate only as a trust anchor. This grants it no trust.
fn subject_and_key<'a>(certificate: &'a CertificateDer<'_>) -> Result<TrustAnchor<'a>, Error> {
    webpki::anchor_from_trusted_cert(certificate).map_err(bad_encoding)
}

/// Puts back the outer tag, which a trust anchor's fields lack.
fn sequence(contents: &[u8]) -> Vec<u8> {
    let value =
        TaggedDerValue::from_tag_pc_and_bytes(TAG_SEQUENCE, PCBit::Constructed, contents.into());
    yasna::construct_der(|writer| writer.write_tagged_der(&value))
}

fn public_key(certificate: &CertificateDer<'_>) -> Result<SubjectPublicKeyInfoDer<'static>, Error> {
    Ok(sequence(&subject_and_key(certificate)?.subject_public_key_info).into())
}

/// A certificate with no alternative names is for the host in its subject's first common name.
fn verify_common_name(
    certificate: &CertificateDer<'_>,
    host: &ServerName<'_>,
) -> Result<(), Error> {
    let mut names = Vec::new();
    yasna::parse_der(&sequence(&subject_and_key(certificate)?.subject), |subject| {
        subject.read_sequence_of(|part| {
            part.read_set_of(|attribute| {
                attribute.read_sequence(|fields| {
                    let (kind, value) =
                        (fields.next().read_oid()?, fields.next().read_tagged_der()?);
                    if kind.components() == COMMON_NAME {
                        names.push(String::from_utf8_lossy(value.value()).into_owned());
                    }
                    Ok(())
                })
            })
        })
    })
    .map_err(bad_encoding)?;
    names.truncate(1);
    if names.iter().any(|name| covers(name, &host.to_str())) {
        return Ok(());
    }
    let expected = host.to_owned();
    Err(CertificateError::NotValidForNameContext { expected, presented: names }.into())
}

/// A leading `*` stands for exactly one label.
fn covers(name: &str, host: &str) -> bool {
    match (name.strip_prefix("*."), host.split_once('.')) {
        (Some(domain), Some((_, rest))) => domain.eq_ignore_ascii_case(rest),
        _ => name.eq_ignore_ascii_case(host),
    }
}

#[cfg(test)]
mod tests {
    use super::covers;

    #[test]
    fn a_wildcard_covers_one_label() {
        assert!(covers("DB.example.org", "db.example.org"));
        assert!(covers("*.example.org", "db.example.org"));
        assert!(!covers("*.example.org", "example.org"));
        assert!(!covers("*.example.org", "a.db.example.org"));
        assert!(!covers("db.example.org", "db.example.org.example.net"));
    }
}
