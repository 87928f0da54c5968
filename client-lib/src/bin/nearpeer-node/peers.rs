//! `nearpeer-node peers`.

use std::fmt::Write;

use nearpeer_cli_support::UsageError;
use nearpeer_client::Peer;
use serde_json::json;

use crate::{options::Common, output};

pub async fn print(common: &Common) -> anyhow::Result<()> {
    if common.cache.is_empty() && common.state.is_none() {
        return Err(UsageError("there is no cache to ask: give --cache URL".into()).into());
    }
    let neighbours = common.bootstrap()?.neighbours().await?;
    if neighbours.is_empty() {
        tracing::info!("{}", common.no_peers_named());
    }
    for Peer { addr, metric, remote, distance_km, rtt, data, .. } in neighbours {
        let rtt_ms = rtt.map(|rtt| rtt.as_micros() as f64 / 1000.0);
        let mut text = format!("{addr:<21}  metric {:.2}", metric.get());
        if let Some(km) = distance_km {
            write!(text, "  {km:>5} km")?;
        }
        if let Some(ms) = rtt_ms {
            write!(text, "  {ms:>5.1} ms")?;
        }
        if remote {
            text.push_str("  remote");
        }
        if let Some(data) = &data {
            // Quoted and escaped, since a stranger wrote it.
            write!(text, "  data {:?}", data.as_str())?;
        }
        let object = json!({
            "addr": addr, "metric": metric, "remote": remote,
            "distance_km": distance_km, "rtt_ms": rtt_ms, "data": data,
        });
        output::print(common.json, object, text).await?;
    }
    Ok(())
}
