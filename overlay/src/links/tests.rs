use std::net::{Ipv4Addr, SocketAddr};

use nearpeer_wire::{
    Peer,
    gnutella::{Handshake, Ping, StartLine},
};

use super::{candidates::MAX_CANDIDATES, handshake::MAX_CALLERS, *};
use crate::tests::mesh::config;

fn start(config: Config) -> (Instant, Links, Context) {
    let now = Instant::now();
    let mut context = Context::new(config, 1);
    (now, Links::new(now, &mut context), context)
}

fn public_node() -> Config {
    Config { allow_private: false, ..config("8.8.8.8", Role::Ultrapeer) }
}

fn dialled(context: &mut Context) -> Vec<String> {
    let dials = context.out.drain(..).filter_map(|action| match action {
        Action::Connect(_, addr) => Some(addr.to_string()),
        _ => None,
    });
    dials.collect()
}

#[test]
fn the_nearest_candidates_are_dialled_first() {
    let (now, mut links, mut context) =
        start(Config { links: 2, remote_links: 0, ..config("10.1.1.1", Role::Ultrapeer) });
    for addr in ["10.2.0.1:1", "10.1.2.1:1", "10.1.1.2:1"] {
        links.add_listed(now, &[Peer::new(addr.parse().unwrap())], &mut context);
    }
    links.review(now, None, &mut context);
    assert_eq!(dialled(&mut context), ["10.1.1.2:1", "10.1.2.1:1"]);
}

#[test]
fn strangers_cannot_point_a_node_at_private_addresses() {
    let (now, mut links, mut context) = start(public_node());
    for addr in ["10.0.0.1:80", "127.0.0.1:80", "224.0.0.1:80"] {
        links.add_listed(now, &[Peer::new(addr.parse().unwrap())], &mut context);
    }
    assert!(links.review(now, None, &mut context).unwrap().out_of_candidates);
    assert!(dialled(&mut context).is_empty());
}

#[test]
fn strangers_cannot_grow_the_tables() {
    let (now, mut links, mut context) = start(public_node());
    let public = |n: u32| SocketAddr::from((Ipv4Addr::from_bits(0x0900_0000 + n * 300), 1));
    for number in 0..5000 {
        links.add_listed(now, &[Peer::new(public(number))], &mut context);
        assert!(links.handle_incoming(now, public(number), &mut context).is_some());
    }
    assert!(links.candidates.iter().count() <= MAX_CANDIDATES);
    assert_eq!(links.connections.len(), MAX_CALLERS);
}

#[test]
fn messages_need_a_finished_handshake_and_excess_pings_are_ignored() {
    let (now, mut links, mut context) = start(public_node());
    let link = links.handle_incoming(now, "9.9.9.9:4000".parse().unwrap(), &mut context).unwrap();
    let ping = Body::Ping(Ping {});
    assert!(!links.handle_handshake(now, link, &Handshake::default(), &mut context));
    assert_eq!(links.admit(now, link, &ping, &context.config), Admission::Close);

    let ok = Handshake { start: StartLine::Status(200, "OK".into()), ..Handshake::default() };
    assert!(links.handle_handshake(now, link, &ok, &mut context));
    let verdicts: Vec<_> =
        (0..51).map(|_| links.admit(now, link, &ping, &context.config)).collect();
    assert_eq!(verdicts[49..], [Admission::Handle, Admission::Ignore]);
}
