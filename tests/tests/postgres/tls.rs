//! The certificates are made as in "Creating Certificates" in PostgreSQL's manual.

use std::fs;

use nearpeer_tests::{Program, postgres::Cluster};

use crate::{export, is_refused, serve, works};

const NEW_KEY: &str = "-nodes -newkey ec -pkeyopt ec_paramgen_curve:prime256v1";
/// Unlike `-extfile`, this leaves a version 1 certificate before OpenSSL 3.2.
const NO_EXTENSIONS: &str = "";

struct Setup {
    cluster: Cluster,
    url: String,
}

impl Setup {
    /// A cluster that admits TLS only, and two authorities: `root` and `other`.
    fn new() -> Option<Self> {
        let cluster = Cluster::start()?;
        let url = cluster.new_database().replace("127.0.0.1", "localhost") + "?hostaddr=127.0.0.1";
        let setup = Self { cluster, url };
        setup.self_sign("root", "root");
        setup.self_sign("other", "other");
        setup.admit("hostssl all all all trust");
        Some(setup)
    }

    fn self_sign(&self, file: &str, name: &str) {
        self.cluster.shell(&format!(
            "openssl req -x509 {NEW_KEY} -subj /CN={name} -keyout {file}.key -out {file}.crt"
        ));
    }

    /// Has `root` sign a certificate.
    fn sign(&self, file: &str, name: &str, extensions: &str, days: i32) {
        let flag = if extensions.is_empty() { "" } else { "-extfile extensions" };
        self.cluster.shell(&format!(
            "echo '{extensions}' > extensions
             openssl req -new {NEW_KEY} -subj /CN={name} -keyout {file}.key -out request
             openssl x509 -req -in request -days {days} -CA root.crt -CAkey root.key \
                 -CAcreateserial {flag} -out {file}.crt"
        ));
    }

    fn admit(&self, rule: &str) {
        self.cluster.shell(&format!("echo '{rule}' > data/pg_hba.conf"));
    }

    /// Restarts with `server.crt`, and these further settings.
    fn restart(&self, settings: &str) {
        self.cluster.crash();
        self.cluster.shell(&format!(
            "cp server.crt server.key data; chmod 600 data/server.key
             printf \"ssl = on\\n{settings}\\n\" > data/postgresql.auto.conf"
        ));
        self.cluster.restart();
    }

    fn file(&self, name: &str) -> String {
        self.cluster.folder().join(name).to_str().unwrap().to_owned()
    }

    fn export(&self, parameters: &str) -> Program {
        export(&format!("{}&{}", self.url, parameters.replace('@', &self.file(""))))
    }
}

#[test]
fn only_the_given_roots_are_trusted() {
    let Some(setup) = Setup::new() else { return };
    setup.sign("server", "unused", "subjectAltName=DNS:localhost", 1);
    setup.restart("");
    let (root, other) = (setup.file("root.crt"), setup.file("other.crt"));
    // Makes the server's authority one of the system's.
    let export = |parameters: &str| setup.export(parameters).env("SSL_CERT_FILE", &root);
    let untrusted = "no trusted root";
    for mode in ["require", "verify-ca", "verify-full"] {
        works(export(&format!("sslmode={mode}&sslrootcert=@root.crt")));
        is_refused(export(&format!("sslmode={mode}&sslrootcert=@other.crt")), untrusted);
    }
    is_refused(export("").env("PGSSLMODE", "require").env("PGSSLROOTCERT", &other), untrusted);
    works(export("sslmode=require&sslrootcert=@root.crt").env("PGSSLROOTCERT", &other));
    let program = export("sslmode=require");
    fs::create_dir(program.folder().join(".postgresql")).unwrap();
    is_refused(program.file(".postgresql/root.crt", fs::read(&other).unwrap()), untrusted);

    works(export("sslrootcert=system"));
    works(export("sslmode=verify-full"));
    is_refused(export("sslrootcert=system").env("SSL_CERT_FILE", &other), untrusted);
    is_refused(export("sslrootcert=system&sslmode=require"), "needs sslmode=verify-full");
    is_refused(export("sslmode=verify-ca"), "needs sslrootcert");
    is_refused(export("sslmode=require&sslrootcert=@missing"), "cannot read sslrootcert");
    is_refused(export("sslmode=require&sslrootcert=@root.key"), "PEM format");
    is_refused(export("").env("PGSSLMODE", "verify_full"), "sslmode must be");

    works(export("sslmode=verify-ca&sslrootcert=@root.crt&host=unused"));
    is_refused(export("sslmode=verify-full&sslrootcert=@root.crt&host=unused"), "not valid for");
}

#[test]
fn a_self_signed_certificate_with_only_a_common_name_is_verified() {
    let Some(setup) = Setup::new() else { return };
    setup.self_sign("server", "localhost");
    setup.self_sign("twin", "localhost");
    setup.restart("");
    works(setup.export("sslmode=verify-full&sslrootcert=@server.crt"));
    is_refused(setup.export("sslmode=verify-full&sslrootcert=@server.crt&host=x"), "not valid for");
    is_refused(setup.export("sslmode=verify-ca&sslrootcert=@twin.crt"), "is not trusted");

    setup.sign("server", "localhost", "basicConstraints=CA:TRUE", 0);
    setup.restart("");
    nearpeer_tests::eventually("it has expired", || {
        setup.export("sslmode=verify-ca&sslrootcert=@server.crt").run().stderr.contains("expired")
    });
}

#[test]
fn a_version_1_certificate_encrypts_and_its_check_names_the_remedy() {
    let Some(setup) = Setup::new() else { return };
    setup.sign("server", "localhost", NO_EXTENSIONS, 1);
    for version in ["TLSv1.2", "TLSv1.3"] {
        setup.restart(&format!("ssl_max_protocol_version = '{version}'"));
        assert_eq!(serve(&setup.url).join("8.8.8.8", 1, 0.5)["stored"], true);
    }
    // A later OpenSSL makes version 3, which passes.
    let outcome = setup.export("sslmode=verify-full&sslrootcert=@root.crt").run();
    assert!(outcome.code == Some(0) || outcome.stderr.contains("-extfile"), "{outcome:?}");
    let outcome = setup.export("sslmode=verify-full&sslrootcert=@other.crt").run();
    assert_eq!(outcome.code, Some(1));

    setup.sign("server", "localhost", "basicConstraints=CA:FALSE", 1);
    setup.sign("client", "test", NO_EXTENSIONS, 1);
    setup.admit("hostssl all all all cert");
    setup.restart("ssl_ca_file = '../root.crt'");
    let verified = "sslmode=verify-full&sslrootcert=@root.crt";
    works(setup.export(&format!("{verified}&sslcert=@client.crt&sslkey=@client.key")));
    is_refused(setup.export(verified), "client certificate");
}

#[test]
fn prefer_and_allow_try_the_other_way() {
    let Some(setup) = Setup::new() else { return };
    is_refused(setup.export("sslmode=require"), "offers no TLS");
    setup.self_sign("server", "localhost");
    setup.restart("");
    works(setup.export("sslmode=allow"));
    works(setup.export("sslrootcert=@missing"));
    is_refused(setup.export("sslmode=disable"), "pg_hba.conf");
    is_refused(setup.export("sslrootcert=@other.crt"), "is not trusted");

    setup.admit("hostnossl all all all trust");
    setup.restart("");
    works(setup.export(""));
    works(setup.export("sslrootcert=@other.crt"));
    is_refused(setup.export("sslmode=require"), "pg_hba.conf");
}
