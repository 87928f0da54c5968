//! `nearpeer export`.

use std::{
    io::{self, BufWriter, Write},
    path::{Path, PathBuf},
};

use anyhow::Context;
use clap::Args;
use nearpeer_wire::NetworkName;

use super::settings::Storage;
use crate::{
    files::peers::{Format, Writer},
    store::{CacheRecord, Change},
};

#[derive(Args, Debug)]
pub struct Export {
    /// Only this network [default: all]
    #[arg(long, value_name = "NAME")]
    network: Option<NetworkName>,
    /// The format of the file
    #[arg(long, default_value = "jsonl")]
    format: Format,
    /// The file to write, which is replaced only once the export is complete [default: stdout]
    #[arg(long, value_name = "FILE")]
    out: Option<PathBuf>,
    #[command(flatten)]
    storage: Storage,
}

impl Export {
    pub async fn run(self) -> anyhow::Result<()> {
        let Some(path) = &self.out else { return self.write(io::stdout().lock()).await };
        let failed = || format!("cannot write {}", path.display());
        let file = tempfile::NamedTempFile::new_in(path.parent().unwrap_or(Path::new(".")))
            .with_context(failed)?;
        self.write(file.as_file()).await?;
        file.as_file().sync_all().with_context(failed)?;
        file.persist(path).with_context(failed)?;
        Ok(())
    }

    async fn write(&self, out: impl Write) -> anyhow::Result<()> {
        let mut store = self.storage.open_existing().await?;
        store.expect_slow_reader();
        let (mut writer, mut written) = (Writer::new(self.format, BufWriter::new(out))?, Ok(()));
        let write = |row| {
            if let Change::Peer(network, _) | Change::Cache(CacheRecord { network, .. }) = &row
                && self.network.as_ref().is_none_or(|wanted| wanted == network)
                && written.is_ok()
            {
                written = writer.write(&row);
            }
        };
        store.load(write).await?;
        store.close().await;
        Ok(written.and_then(|()| writer.flush())?)
    }
}
