//! A full node in one call. It advertises a resource, and prints its links, domain and zone for a
//! minute. Run `nearpeer serve --allow-private`, then this example in several terminals.

use std::{error::Error, process::ExitCode, time::Duration};

use nearpeer_client::{
    ContentHash, Item, Node,
    node::{Event, Method},
};

async fn run() -> Result<(), Box<dyn Error>> {
    let cache = std::env::args().nth(1).unwrap_or("http://127.0.0.1:8080/".into());
    let (node, mut events) = Node::join(cache, "gnutella", "127.0.0.1:0".parse()?).await?;
    let name = format!("printer {}", std::process::id());
    node.advertise(Item::new(&name, 0, ContentHash(node.id().0)).with_keywords("colour duplex"));
    match node.ready().await {
        Ok(ready) => println!("ready: {ready:?}"),
        Err(error) => {
            node.shutdown().await;
            return Err(error.into());
        }
    }

    let report = async {
        while let Some(event) = events.next().await {
            println!("{event:?}");
            if let Event::Zone { .. } = event
                && let Ok(mut hits) = node.search_with("duplex printer", Method::ZoneTable).await
                && let Some(hit) = hits.next().await
            {
                println!("{} is at {}, hops away: {}", hit.name, hit.addr, hit.hops);
            }
        }
    };
    let _ = tokio::time::timeout(Duration::from_secs(60), report).await;
    node.shutdown().await;
    Ok(())
}

#[tokio::main(flavor = "current_thread")]
async fn main() -> ExitCode {
    if let Err(error) = run().await {
        eprintln!("{error}");
        return ExitCode::FAILURE;
    }
    ExitCode::SUCCESS
}
