//! Results, as text or as JSON.

use std::{
    io::{self, Write},
    sync::Once,
    time::SystemTime,
};

use nearpeer_cli_support::text::escape_controls;
use serde::Serialize;

/// Prints one line. A reader that lags holds up the caller, but not the node.
pub async fn print(json: bool, object: impl Serialize, text: String) -> anyhow::Result<()> {
    let line = if json { escape_controls(&serde_json::to_string(&object)?) } else { text };
    Ok(tokio::task::spawn_blocking(move || writeln!(io::stdout(), "{line}")).await??)
}

/// An event's JSON object, with its time added.
#[derive(Serialize)]
pub struct Timed<T> {
    #[serde(flatten)]
    event: T,
    time: String,
}

impl<T> Timed<T> {
    pub fn at(time: SystemTime, event: T) -> Self {
        // The formatter panics on a clock that is set to before 1970.
        let time = humantime::format_rfc3339_millis(time.max(SystemTime::UNIX_EPOCH));
        Self { event, time: time.to_string() }
    }

    pub fn now(event: T) -> Self {
        Self::at(SystemTime::now(), event)
    }
}

/// As [`print()`], for the events of a node, which goes on serving if they cannot be written.
pub async fn print_event(json: bool, object: Timed<impl Serialize>, text: String) {
    static WARNING: Once = Once::new();
    // At the end, since scripts know a line by its first words.
    let text = format!("{text:<72}  at {}", object.time);
    if let Err(error) = print(json, object, text).await {
        WARNING.call_once(|| tracing::warn!("events cannot be printed, and are dropped: {error}"));
    }
}

/// Those of a link's distance and round-trip time that are known, each after a comma.
pub fn nearness(distance_km: Option<u32>, rtt_ms: Option<f64>) -> String {
    let distance = distance_km.map(|km| format!(", {km} km"));
    let rtt = rtt_ms.map(|ms| format!(", {ms:.1} ms"));
    distance.into_iter().chain(rtt).collect()
}

/// The name that a variant has in JSON.
pub fn name(variant: impl Serialize) -> String {
    serde_json::to_string(&variant).unwrap_or_default().replace('"', "")
}
