//! A peer on this machine with plain TCP as its transport: it links to others, and is listed for a
//! minute. Run `nearpeer serve --allow-private`, then this example in several terminals.

use std::time::Duration;

use nearpeer_client::{Bootstrap, Entry, Fitness};
use tokio::net::{TcpListener, TcpStream};

#[tokio::main(flavor = "current_thread")]
async fn main() -> Result<(), Box<dyn std::error::Error>> {
    let cache = std::env::args().nth(1).unwrap_or("http://127.0.0.1:8080/".into());
    let bootstrap = Bootstrap::builder("gnutella").cache(cache).allow_private(true).build()?;
    let listener = TcpListener::bind("127.0.0.1:0").await?;

    let links = bootstrap.connect(|peer| TcpStream::connect(peer.addr)).await;
    // Peers that have died do not keep us from being found.
    let links = links.inspect_err(|error| eprintln!("{error}")).unwrap_or_default();
    links.iter().for_each(|(peer, _)| println!("linked to {}", peer.addr));

    let mut fitness = Fitness::from_system();
    fitness.links = links.len();
    let entry = Entry::new(listener.local_addr()?.port(), fitness.metric());
    let (_, registration) = bootstrap.join(entry).await?;
    let greet = async {
        while let Ok((_, from)) = listener.accept().await {
            println!("called by {from}");
        }
    };
    let _ = tokio::time::timeout(Duration::from_secs(60), greet).await;
    registration.leave().await;
    Ok(())
}
