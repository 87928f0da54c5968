//! Requests to a URL that the operator named. Strangers' URLs never come here.

use std::time::Duration;

use anyhow::Context;
use nearpeer_client::bootstrap::http::{Resolver, Response, Transport, send_limited};
use nearpeer_wire::CacheUrl;
use url::Url;

const WAIT: Duration = Duration::from_secs(30);
/// A large answer gets a second more for each of these.
const SLOWEST_BYTES_PER_S: usize = 100_000;

/// A GET that follows no redirect, and reads at most `limit` bytes.
pub async fn fetch(url: &Url, bearer: Option<&str>, limit: usize) -> anyhow::Result<Response> {
    let origin: CacheUrl = url.origin().ascii_serialization().parse()?;
    let transport = Transport::new(Resolver::system(), None, &[])?;
    let exchange = async {
        let mut request =
            transport.client(&origin, &transport.resolve(&origin).await?).await?.get(url.clone());
        if let Some(token) = bearer {
            request = request.bearer_auth(token);
        }
        send_limited(request, limit).await
    };
    let wait = WAIT + Duration::from_secs((limit / SLOWEST_BYTES_PER_S) as u64);
    Ok(tokio::time::timeout(wait, exchange).await.context("it did not answer in time")??)
}
