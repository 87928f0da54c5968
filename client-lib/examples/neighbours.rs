//! Prints the neighbours that the caches on the command line suggest.

use std::process::ExitCode;

use nearpeer_client::{Bootstrap, bootstrap::Error};

async fn run() -> Result<(), Error> {
    let bootstrap = Bootstrap::builder("gnutella").caches(std::env::args().skip(1)).build()?;
    for peer in bootstrap.neighbours().await? {
        println!("{} {}", peer.addr, if peer.remote { "remote" } else { "near" });
    }
    Ok(())
}

#[tokio::main(flavor = "current_thread")]
async fn main() -> ExitCode {
    run()
        .await
        .inspect_err(|error| eprintln!("{error}"))
        .map_or(ExitCode::FAILURE, |()| ExitCode::SUCCESS)
}
