//! Results, as text or as JSON.

use std::{
    io::{self, Write},
    sync::Once,
};

use nearpeer_cli_support::text::escape_controls;
use serde::Serialize;

/// Prints one line. A reader that lags holds up the caller, but not the node.
pub async fn print(json: bool, object: impl Serialize, text: String) -> anyhow::Result<()> {
    let line = if json { escape_controls(&serde_json::to_string(&object)?) } else { text };
    Ok(tokio::task::spawn_blocking(move || writeln!(io::stdout(), "{line}")).await??)
}

/// As [`print()`], for the events of a node, which goes on serving if they cannot be written.
pub async fn print_event(json: bool, object: impl Serialize, text: String) {
    static WARNING: Once = Once::new();
    if let Err(error) = print(json, object, text).await {
        WARNING.call_once(|| tracing::warn!("events cannot be printed, and are dropped: {error}"));
    }
}

/// The name that a variant has in JSON.
pub fn name(variant: impl Serialize) -> String {
    serde_json::to_string(&variant).unwrap_or_default().replace('"', "")
}
