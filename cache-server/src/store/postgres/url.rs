//! A `postgres://` URL, with the variables and default files that libpq adds to it.

use std::{env, fmt, net::IpAddr, path::Path, str::FromStr};

use sqlx::{
    ConnectOptions,
    postgres::{PgConnectOptions, PgSslMode},
};
use url::Url;

const FORM: &str = "expected postgres://USER:PASSWORD@HOST:PORT/DATABASE, with one host, and with \
    characters such as / ? # in the password percent-encoded";

const MODE: &[&str] = &["sslmode", "ssl-mode"];
const ROOTS: &[&str] = &["sslrootcert", "ssl-root-cert", "ssl-ca"];
const CERTIFICATE: &[&str] = &["sslcert", "ssl-cert"];
const KEY: &[&str] = &["sslkey", "ssl-key"];
const OTHERS: &[&str] = &[
    "application_name",
    "dbname",
    "host",
    "hostaddr",
    "options",
    "password",
    "port",
    "statement-cache-capacity",
    "user",
];

/// The `sslrootcert` that stands for the operating system's roots.
pub(super) const SYSTEM_ROOTS: &str = "system";

#[derive(Clone)]
pub struct PostgresUrl {
    pub(super) options: PgConnectOptions,
    pub(super) mode: PgSslMode,
    /// Where to connect, if the host's name is only for checking the certificate.
    pub(super) address: Option<IpAddr>,
    /// This and the next two are each a file's path, or PEM text.
    pub(super) roots: Option<String>,
    pub(super) certificate: Option<String>,
    pub(super) key: Option<String>,
    /// The names of parameters that have no effect.
    ignored: Vec<String>,
}

impl PostgresUrl {
    pub(in crate::store) fn warn_of_ignored_parameters(&self) {
        for name in &self.ignored {
            tracing::warn!(
                "the database URL's parameter {name:?} is not supported, and is ignored"
            );
        }
    }

    pub(super) fn socket_folder(&self) -> Option<&Path> {
        match (self.options.get_socket(), self.options.get_host()) {
            (Some(folder), _) => Some(folder),
            (None, host) => host.starts_with('/').then(|| Path::new(host)),
        }
    }

    /// Without the brackets of an IPv6 address.
    pub(super) fn host(&self) -> &str {
        self.options.get_host().trim_matches(['[', ']'])
    }
}

impl FromStr for PostgresUrl {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let url = parse(text).ok_or(FORM)?;
        let setting = |names: &[&str], variable| {
            let given = url.query_pairs().filter(|(name, _)| names.contains(&&**name)).last();
            let value = given.map(|(_, value)| value.into_owned());
            value.or_else(|| env::var(variable).ok()).filter(|value| !value.is_empty())
        };
        let roots = setting(ROOTS, "PGSSLROOTCERT");
        let trusts_system = roots.as_deref() == Some(SYSTEM_ROOTS);
        let mode = match setting(MODE, "PGSSLMODE") {
            Some(mode) => mode.parse().map_err(
                |_| "sslmode must be disable, allow, prefer, require, verify-ca or verify-full",
            )?,
            None if trusts_system => PgSslMode::VerifyFull,
            None => PgSslMode::Prefer,
        };
        if trusts_system && !matches!(mode, PgSslMode::VerifyFull) {
            return Err("sslrootcert=system needs sslmode=verify-full");
        }
        let options = PgConnectOptions::from_url(&url).map_err(|_| FORM)?;
        // PgBouncer refuses a start-up parameter that it does not track, and no column is a float.
        let options = options.extra_float_digits(None);
        let known = [MODE, ROOTS, CERTIFICATE, KEY, OTHERS].concat();
        let names = url.query_pairs().map(|(name, _)| name.into_owned());
        Ok(Self {
            options: options.application_name("nearpeer").disable_statement_logging(),
            mode,
            address: setting(&["hostaddr"], "PGHOSTADDR").and_then(|text| text.parse().ok()),
            roots,
            certificate: setting(CERTIFICATE, "PGSSLCERT"),
            key: setting(KEY, "PGSSLKEY"),
            ignored: names
                .filter(|name| !known.contains(&name.as_str()) && !name.starts_with("options["))
                .collect(),
        })
    }
}

/// libpq also takes a user with no host, as in `postgres://me@/db`, which is not a valid URL.
fn parse(text: &str) -> Option<Url> {
    if let Ok(url) = Url::parse(text) {
        return Some(url);
    }
    let (login, rest) = text.split_once("://")?.1.split_once("@/")?;
    let (user, password) = login.split_once(':').map_or((login, None), |(u, p)| (u, Some(p)));
    let mut url = Url::parse(&format!("postgres:///{rest}")).ok()?;
    for (name, value) in [("user", Some(user)), ("password", password)] {
        if let Some(value) = value {
            let value = percent_encoding::percent_decode_str(value).decode_utf8().ok()?;
            url.query_pairs_mut().append_pair(name, &value);
        }
    }
    Some(url)
}

/// Without the password, since this goes to logs.
impl fmt::Display for PostgresUrl {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (port, name) =
            (self.options.get_port(), self.options.get_database().unwrap_or_default());
        match self.socket_folder() {
            Some(folder) => write!(f, "postgres:///{name}?host={}&port={port}", folder.display()),
            None => write!(f, "postgres://{}:{port}/{name}", self.options.get_host()),
        }
    }
}

impl fmt::Debug for PostgresUrl {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, f)
    }
}
