//! The `Node` API, as an application uses it.

use std::time::Duration;

use nearpeer_client::{
    ContentHash, Item,
    node::{Error, Event, LinkEnd, Method, Node, Role},
};

#[tokio::test]
async fn an_application_shares_searches_and_stops() {
    let story = async {
        let builder = || Node::builder("lab").allow_private(true);
        let item = Item::new("Big map.tiff", 5 << 32, ContentHash([0; 16]));
        let listen = "127.40.0.1:0".parse().unwrap();
        let (hub, _) = builder().listen(listen).share([item.clone()]).start().await.unwrap();
        let (idle, _) = builder().listen(listen).start().await.unwrap();
        assert_eq!((hub.role(), idle.role()), (Role::Ultrapeer, Role::Leaf));
        assert!(matches!(idle.search("map").await, Err(Error::NoLinks)));
        assert!(matches!(builder().role(Role::Ultrapeer).start().await, Err(Error::Setting(_))));

        let (leaf, mut events) = builder().peers(hub.local_addr()).start().await.unwrap();
        assert!(matches!(events.next().await, Some(Event::LinkUp { .. })));
        assert_eq!(leaf.links().await[0].id, Some(hub.id()));
        let mut hits = leaf.search("MAP").await.unwrap();
        let hit = hits.next().await.unwrap();
        assert_eq!((hit.name, hit.size, hit.hash), (item.name, item.size, Some(item.hash)));

        drop(hub);
        assert!(matches!(events.next().await, Some(Event::LinkDown { reason: LinkEnd::Bye, .. })));
        leaf.shutdown().await;
        assert_eq!((events.next().await, hits.next().await), (None, None));
        assert!(matches!(leaf.search("map").await, Err(Error::Stopped)));
    };
    tokio::time::timeout(Duration::from_secs(60), story).await.unwrap();
}

#[tokio::test]
async fn one_call_gives_links_a_domain_and_a_zone_of_any_resources() {
    let (server, url) = crate::process::cache();
    let story = async {
        let join = |host| Node::join(&url, "gnutella", ([127, 41, 0, host], 0).into());
        let (first, _) = join(1).await.unwrap();
        while server.count("gnutella") == 0 {
            tokio::time::sleep(Duration::from_millis(20)).await;
        }
        let (second, mut events) = join(2).await.unwrap();
        while !matches!(events.next().await.unwrap(), Event::Domain { .. }) {}
        assert!(second.domain().await.is_some());
        assert_eq!(second.links().await[0].id, Some(first.id()));
        assert_eq!(second.zone().await[0].id, first.id());

        let printer = Item::new("Printer", 0, ContentHash([1; 16])).with_keywords("duplex");
        first.advertise(printer.clone());
        while !matches!(events.next().await.unwrap(), Event::Zone { items: 1, .. }) {}
        let mut hits = second.search_with("duplex", Method::ZoneTable).await.unwrap();
        assert_eq!(hits.next().await.unwrap().name, printer.name);

        assert!(first.withdraw(&printer) && !first.withdraw(&printer));
        while !matches!(events.next().await.unwrap(), Event::Zone { items: 0, .. }) {}
    };
    tokio::time::timeout(Duration::from_secs(60), story).await.unwrap();
}
