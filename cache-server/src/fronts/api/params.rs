//! Reads the JSON API's path, query and body, with errors that name the cause.

use std::{fmt::Display, time::Duration};

use actix_web::{http::StatusCode, web::Payload};
use nearpeer_wire::{
    NetworkName,
    api::{DEFAULT_COUNT, Family, JoinRequest, MAX_COUNT, MAX_MEASURED, MAX_ZONE_RADIUS, Rank},
};
use utoipa::IntoParams;

use crate::{
    directory::{MAX_CLIENT_CHARS, Query},
    fronts::shared::{incoming::Incoming, problem::ApiError},
    service::Networks,
};

/// Holds a ticket, a full report of IPv6 peers with indentation, and `data` with every character escaped.
const MAX_BODY_BYTES: usize = 16 * 1024;
const BODY_WAIT: Duration = Duration::from_secs(5);
const BAD_PORT: &str = "port must be a number from 1 to 65535";

/// The network of a path with `/networks/{net}`.
pub fn network(request: &impl Incoming, networks: &Networks) -> Result<NetworkName, ApiError> {
    let mut segments = request.decoded_path().split(['/']).skip_while(|part| *part != "networks");
    let name = segments.nth(1).unwrap_or_default();
    networks.find(name).ok_or_else(|| {
        let detail = name.parse::<NetworkName>().map_or_else(
            |error| error.to_string(),
            |name| {
                let served: Vec<_> = networks.named.iter().map(NetworkName::as_str).collect();
                format!("unknown network '{name}'; this cache serves {}", served.join(", "))
            },
        );
        ApiError::new(StatusCode::NOT_FOUND, detail)
    })
}

pub fn port(text: &str) -> Result<u16, ApiError> {
    text.parse().ok().filter(|port| *port != 0).ok_or_else(|| ApiError::bad_request(BAD_PORT))
}

#[derive(Default, IntoParams)]
#[into_params(parameter_in = Query)]
pub struct ListParams {
    /// How many peers.
    #[param(default = 20, minimum = 0, maximum = 100)]
    count: Option<usize>,
    /// How many of them are random far peers. By default one in eight, and none in a list of one.
    #[param(minimum = 0, maximum = 100)]
    remote: Option<usize>,
    /// What counts as near; `latency` by default.
    #[param(inline)]
    rank: Option<Rank>,
    /// The peers' address family; the caller's by default.
    #[param(inline)]
    family: Option<Family>,
    /// The caller's listening port, so that a caller on a private address is not sent itself.
    #[param(minimum = 1, maximum = 65535)]
    port: Option<u16>,
}

impl ListParams {
    pub fn query(request: &impl Incoming, usual: Query) -> Result<Query, ApiError> {
        let params = Self::parse(request.query_string())?;
        let usual = usual.count(params.count.unwrap_or(DEFAULT_COUNT));
        let remote = params.remote.unwrap_or(usual.remote);
        if remote > usual.count {
            return Err(ApiError::bad_request(format!(
                "remote must not exceed count ({})",
                usual.count
            )));
        }
        let (rank, family) =
            (params.rank.unwrap_or(usual.rank), params.family.unwrap_or(usual.family));
        Ok(Query { remote, rank, family, port: params.port, ..usual })
    }

    fn parse(query: &str) -> Result<Self, ApiError> {
        let mut params = Self::default();
        for (name, value) in form_urlencoded::parse(query.as_bytes()) {
            let number = || {
                value.parse().ok().filter(|number| *number <= MAX_COUNT).ok_or_else(|| {
                    ApiError::bad_request(format!("{name} must be a number from 0 to {MAX_COUNT}"))
                })
            };
            match (&*name, &*value) {
                ("count", _) => params.count = Some(number()?),
                ("remote", _) => params.remote = Some(number()?),
                ("port", _) => params.port = Some(port(&value)?),
                ("rank", "latency") => params.rank = Some(Rank::Latency),
                ("rank", "geo") => params.rank = Some(Rank::Geo),
                ("rank", "am") => params.rank = Some(Rank::Am),
                ("rank", "random") => params.rank = Some(Rank::Random),
                ("rank", _) => {
                    return Err(ApiError::bad_request("rank must be latency, geo, am or random"));
                }
                ("family", "ipv4") => params.family = Some(Family::Ipv4),
                ("family", "ipv6") => params.family = Some(Family::Ipv6),
                ("family", "any") => params.family = Some(Family::Any),
                ("family", _) => {
                    return Err(ApiError::bad_request("family must be ipv4, ipv6 or any"));
                }
                _ => {}
            }
        }
        Ok(params)
    }
}

/// Reads a JSON object, whatever the `Content-Type` says: `curl -d` calls it a form.
pub async fn json_body<T: serde::de::DeserializeOwned>(body: Payload) -> Result<T, ApiError> {
    let too_large = |_| {
        let detail = format!("the body is larger than the limit of {MAX_BODY_BYTES} bytes");
        ApiError::new(StatusCode::PAYLOAD_TOO_LARGE, detail)
    };
    let bytes = tokio::time::timeout(BODY_WAIT, body.to_bytes_limited(MAX_BODY_BYTES))
        .await
        .map_err(|_| ApiError::new(StatusCode::REQUEST_TIMEOUT, "the body did not arrive in time"))?
        .map_err(too_large)?
        .map_err(|error| ApiError::bad_request(format!("cannot read the body: {error}")))?;
    let text = bytes.strip_prefix(b"\xef\xbb\xbf").unwrap_or(&bytes).trim_ascii_start();
    if !text.starts_with(b"{") {
        return Err(ApiError::bad_request("the body must be a JSON object"));
    }
    let invalid =
        |error: &dyn Display| ApiError::bad_request(format!("invalid JSON body: {error}"));
    let mut json = serde_json::Deserializer::from_slice(text);
    let value = serde_path_to_error::deserialize(&mut json).map_err(|error| invalid(&error))?;
    json.end().map_err(|error| invalid(&error))?;
    Ok(value)
}

pub async fn join_request(body: Payload) -> Result<JoinRequest, ApiError> {
    let join: JoinRequest = json_body(body).await?;
    let fault = if join.port == 0 {
        BAD_PORT.to_owned()
    } else if join.zone_radius.is_some_and(|radius| radius > MAX_ZONE_RADIUS) {
        format!("zone_radius must be at most {MAX_ZONE_RADIUS}")
    } else if join.client.as_ref().is_some_and(|name| name.chars().count() > MAX_CLIENT_CHARS) {
        format!("client must be at most {MAX_CLIENT_CHARS} characters")
    } else if join.measured.len() > MAX_MEASURED {
        format!("measured must have at most {MAX_MEASURED} entries")
    } else if join.measured.iter().any(|line| line.rtt_ms < 0.0) {
        "rtt_ms must not be negative".to_owned()
    } else {
        return Ok(join);
    };
    Err(ApiError::bad_request(fault))
}
