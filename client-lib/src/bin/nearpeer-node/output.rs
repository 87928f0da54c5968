//! Results, as text or as JSON.

use std::io::{self, Write};

use serde::Serialize;

/// Prints one line. A reader that lags holds up the caller, but not the node.
pub async fn print(json: bool, object: impl Serialize, text: String) -> anyhow::Result<()> {
    let line = if json { serde_json::to_string(&object)? } else { text };
    Ok(tokio::task::spawn_blocking(move || writeln!(io::stdout(), "{line}")).await??)
}

/// The name that a variant has in JSON.
pub fn name(variant: impl Serialize) -> String {
    serde_json::to_string(&variant).unwrap_or_default().replace('"', "")
}
