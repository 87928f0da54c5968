//! A cache behind TLS, with a certificate from a test authority.

use std::sync::Arc;

use rcgen::{BasicConstraints, CertificateParams, CertifiedIssuer, DnType, IsCa, KeyPair};
use rustls::{ServerConfig, pki_types::PrivateKeyDer};

use crate::{mock::*, *};

#[tokio::test]
async fn https_needs_a_trusted_root_and_the_right_name() {
    let mut authority = CertificateParams::default();
    authority.is_ca = IsCa::Ca(BasicConstraints::Unconstrained);
    authority.distinguished_name.push(DnType::CommonName, "Test authority");
    let authority = CertifiedIssuer::self_signed(authority, KeyPair::generate().unwrap()).unwrap();
    let key = KeyPair::generate().unwrap();
    let leaf = CertificateParams::new(["cache.test".to_owned()]).unwrap();
    let chain = vec![leaf.signed_by(&key, &authority).unwrap().into()];
    let key = PrivateKeyDer::Pkcs8(key.serialize_der().into());
    #[allow(deprecated, reason = "the test needs no post-quantum key exchange")]
    let tls = ServerConfig::builder().with_no_client_auth().with_single_cert(chain, key).unwrap();
    let cache = Mock::launch("127.0.0.1:0", Some(Arc::new(tls)), |_| answer(&["81.2.3.4:1"], &[]));
    let at = |name| client().cache(format!("https://{name}:{}/", cache.addr.port()));

    let as_windows_saves_it = format!("\u{feff}{}", authority.pem().replace('\n', "\r\n"));
    assert_eq!(ask(at("cache.test").root_certificate(as_windows_saves_it)).await, ["81.2.3.4:1"]);
    for builder in [at("cache.test"), at("other.test").root_certificate(authority.pem())] {
        let cause = only_cause(builder).await;
        assert!(matches!(&cause, Cause::Connect(why) if why.contains("certificate")), "{cause}");
    }
    assert_eq!(cache.count(""), 1);
}
