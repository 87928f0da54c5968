//! Greets each new neighbour over TCP. Run it twice with a cache's URL.

use std::sync::Arc;

use nearpeer_client::{Bootstrap, Mesh, Peer, mesh::Event};
use tokio::net::{TcpListener, TcpStream};

#[tokio::main(flavor = "current_thread")]
async fn main() -> Result<(), Box<dyn std::error::Error>> {
    let cache = std::env::args().nth(1).ok_or("give a cache's URL")?;
    let bootstrap = Bootstrap::builder("greetings").cache(cache).allow_private(true);
    let listener = Arc::new(TcpListener::bind("127.0.0.1:0").await?);
    let listen = listener.local_addr()?;
    let dial = |peer: Peer| async move { Ok(TcpStream::connect(peer.addr).await?) };
    let accept = move || {
        let listener = listener.clone();
        async move { Ok(listener.accept().await.map(|(stream, from)| (from, async { Ok(stream) }))?) }
    };
    let (mesh, mut events) = Mesh::start(bootstrap, listen, dial, accept)?;
    mesh.ready().await?;
    while let Some(event) = events.next().await {
        match event {
            Event::LinkUp { link, .. } => mesh.send(link.id.ok_or("no id")?, b"hello").await?,
            Event::Message { message, .. } => println!("{}", message.data.escape_ascii()),
            _ => {}
        }
    }
    Ok(())
}
