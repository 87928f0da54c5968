//! Applications' messages between `Node`s.

use std::time::Duration;

use nearpeer_client::node::{
    Event, Feed, MAX_MESSAGE_BYTES, Node, Received, Recipient, Role, SendError,
};
use tokio::time::{sleep, timeout};

pub const PATIENCE: Duration = Duration::from_secs(60);

pub async fn next_message(events: &mut Feed<Event>) -> Received {
    loop {
        match events.next().await.unwrap() {
            Event::Message { message, .. } => return message,
            Event::Missed { events, .. } => panic!("{events} were lost"),
            _ => {}
        }
    }
}

/// Sends numbered messages to a neighbour that reads only once the sender has had to wait. All must
/// arrive, in order.
pub async fn check_back_pressure(
    send: impl AsyncFn(&[u8]) -> Result<(), SendError>,
    events: &mut Feed<Event>,
) {
    const COUNT: u32 = 3000;
    let message = |number: u32| number.to_le_bytes().repeat(1 + number as usize % 2000);
    let mut sent = 0;
    let sending = async {
        while sent < COUNT {
            send(&message(sent)).await.unwrap();
            sent += 1;
        }
    };
    let reading = async {
        for number in 0..COUNT {
            assert_eq!(*next_message(events).await.data, message(number));
        }
    };
    let mut sending = std::pin::pin!(sending);
    assert!(timeout(Duration::from_secs(2), &mut sending).await.is_err(), "it never waited");
    tokio::join!(sending, reading);
}

/// An ultrapeer that dials `previous`, and nobody else.
async fn start(ip: &str, previous: Option<&Node>, messages: bool) -> (Node, Feed<Event>) {
    let builder = Node::builder("lab").allow_private(true).messages(messages).links(1);
    let builder = builder.listen(format!("{ip}:0").parse().unwrap()).role(Role::Ultrapeer);
    let builder = builder.swap_interval(Duration::from_secs(3600));
    let (node, events) = builder.peers(previous.and_then(Node::local_addr)).start().await.unwrap();
    if previous.is_some() {
        node.ready().await.unwrap();
    }
    (node, events)
}

#[tokio::test]
async fn messages_cross_a_relay_that_reads_nothing_and_stop_at_a_node_without_them() {
    let story = async {
        let (first, mut first_events) = start("127.60.0.1", None, true).await;
        let (relay, _unread) = start("127.60.0.2", Some(&first), true).await;
        let (last, _) = start("127.60.0.3", Some(&relay), true).await;
        let (plain, mut plain_events) = start("127.60.0.4", Some(&last), false).await;
        while last.zone().await.len() < 3 {
            sleep(Duration::from_millis(20)).await;
        }

        last.send(first.id(), &[7; MAX_MESSAGE_BYTES]).await.unwrap();
        let got = next_message(&mut first_events).await;
        assert_eq!((got.from, got.hops, &*got.data), (last.id(), 2, &[7; MAX_MESSAGE_BYTES][..]));

        // More than the burst, and more than the relay's feed holds.
        for number in 0..700u32 {
            last.send(Recipient::Everyone, &number.to_le_bytes()).await.unwrap();
        }
        for number in 0..700u32 {
            assert_eq!(*next_message(&mut first_events).await.data, number.to_le_bytes());
        }

        assert_eq!(last.send(plain.id(), b"").await, Err(SendError::NotOffered(plain.id())));
        assert_eq!(plain.send(last.id(), b"").await, Err(SendError::SwitchedOff));
        plain.shutdown().await;
        while let Some(event) = plain_events.next().await {
            assert!(!matches!(event, Event::Message { .. }));
        }
        assert_eq!(plain.send(last.id(), b"").await, Err(SendError::Stopped));
    };
    timeout(PATIENCE, story).await.unwrap();
}

#[tokio::test]
async fn a_neighbour_that_reads_late_slows_the_sender_and_loses_nothing() {
    let story = async {
        let (reader, mut events) = start("127.61.0.1", None, true).await;
        let (sender, _) = start("127.61.0.2", Some(&reader), true).await;
        check_back_pressure(async |data| sender.send(reader.id(), data).await, &mut events).await;
    };
    timeout(PATIENCE, story).await.unwrap();
}
