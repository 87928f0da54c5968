use std::{
    collections::{BTreeMap, BTreeSet},
    net::{IpAddr, Ipv4Addr, Ipv6Addr},
};

use nearpeer_rir::{Cell, Source};
use rand::prelude::*;

use super::*;

const HASH: InfoHash = [7; 20];

/// Places 11.LATITUDE.LONGITUDE.x, and the same in 10.0.0.0/8.
fn grid(shift: f64) -> Locator {
    Locator::embedded().with_places(Source::new("grid", "", ""), move |ip| match ip {
        IpAddr::V4(ip) if matches!(ip.octets()[0], 10 | 11) => {
            let [_, latitude, longitude, _] = ip.octets();
            let cell = Cell::containing(f64::from(latitude % 64), f64::from(longitude) - shift)?;
            Some((cell, "DE".parse().ok()))
        }
        _ => None,
    })
}

fn swarms() -> Swarms {
    Swarms::new(grid(128.0), Capacity::DEFAULT, Limits::DEFAULT)
}

fn member(ip: [u8; 4], tag: u32) -> Member {
    Member { ip: ip.into(), tag }
}

fn asking(member: Member, want: usize) -> Announce<'static> {
    let (kind, role, event) = (Kind::Native, Role::Leecher, Event::Update);
    Announce {
        kind,
        hash: HASH,
        member,
        role,
        event,
        want,
        both_families: true,
        skip: &[],
        handshake: None,
    }
}

fn send(swarms: &Swarms, announce: Announce<'_>) -> (Vec<Member>, Result<(), Full>) {
    thread_local!(static RNG: std::cell::RefCell<SmallRng> = SmallRng::seed_from_u64(1).into());
    let mut listed = Vec::new();
    let (_, stored) =
        RNG.with_borrow_mut(|rng| swarms.announce(&announce, Storing::At(1), rng, &mut listed));
    (listed, stored)
}

fn octets(member: &Member) -> [u8; 4] {
    match member.ip {
        IpAddr::V4(ip) => ip.octets(),
        IpAddr::V6(_) => panic!("not IPv4"),
    }
}

fn random_member(rng: &mut SmallRng) -> Member {
    let ip: IpAddr = match rng.random_range(0..10) {
        0 => Ipv6Addr::new(0x2a01, rng.random_range(0..9), 0, 0, 0, 0, 0, rng.random_range(0..9))
            .into(),
        1 => Ipv4Addr::new(192, 168, rng.random_range(0..2), rng.random_range(0..9)).into(),
        2..5 => Ipv4Addr::new(11, 5, 5, rng.random_range(0..60)).into(),
        _ => Ipv4Addr::new(11, rng.random_range(0..4), rng.random(), 1).into(),
    };
    Member { ip, tag: rng.random_range(1..5) }
}

#[test]
fn answers_and_counts_agree_with_a_plain_model_while_a_swarm_grows_and_shrinks() {
    for kind in Kind::ALL {
        let (swarms, mut rng) = (swarms(), SmallRng::seed_from_u64(kind as u64));
        let mut model = BTreeMap::new();
        for step in 0..5000 {
            let leaves = rng.random_bool(if step < 2200 { 0.1 } else { 0.8 });
            let member = match model.keys().choose(&mut rng) {
                Some(member) if leaves => *member,
                _ => random_member(&mut rng),
            };
            let seed_share = [0.002, 0.5, 0.99][step / 300 % 3];
            let role = if rng.random_bool(seed_share) { Role::Seed } else { Role::Leecher };
            let event = if leaves { Event::Stopped } else { Event::Update };
            let (want, both_families) =
                (*[0, 1, 2, 8, 50, 200].choose(&mut rng).unwrap(), rng.random());
            let skip: &[u32] = if kind == Kind::Browser && rng.random() { &[2] } else { &[] };
            let announce =
                Announce { kind, role, event, both_families, skip, ..asking(member, want) };
            let (listed, stored) = send(&swarms, announce);
            assert_eq!(stored, Ok(()));
            if leaves {
                model.remove(&member);
                assert_eq!(listed, []);
            } else {
                model.insert(member, role);
                check_answer(&model, &announce, &listed);
            }
            let seeds = model.values().filter(|role| **role == Role::Seed).count();
            let (leechers, live) = (model.len() - seeds, usize::from(!model.is_empty()));
            assert_eq!(swarms.totals(kind), Totals { swarms: live, seeds, leechers });
            if step % 500 == 0 {
                swarms.relocate(grid(rng.random_range(80.0..170.0)));
                let members = swarms.members(kind, &HASH);
                assert_eq!(members.len(), model.len());
                assert!(members.iter().all(|peer| model[&peer.member] == peer.role));
            }
        }
    }
}

fn check_answer(model: &BTreeMap<Member, Role>, announce: &Announce<'_>, listed: &[Member]) {
    let is_browser = announce.kind == Kind::Browser;
    let is_eligible = |(peer, role): &(&Member, &Role)| {
        **peer != announce.member
            && !announce.skip.contains(&peer.tag)
            && (is_browser || announce.role == Role::Leecher || **role == Role::Leecher)
            && (is_browser
                || announce.both_families
                || peer.ip.is_ipv4() == announce.member.ip.is_ipv4())
    };
    let eligible: BTreeMap<_, _> = model.iter().filter(is_eligible).collect();
    assert_eq!(listed.len(), announce.want.min(eligible.len()));
    assert_eq!(listed.iter().collect::<BTreeSet<_>>().len(), listed.len());
    assert!(listed.iter().all(|peer| eligible.contains_key(peer)));
    if announce.role == Role::Leecher && announce.want > usize::from(is_browser) {
        let has_seed = eligible.values().any(|role| **role == Role::Seed);
        assert_eq!(listed.iter().any(|peer| model[peer] == Role::Seed), has_seed);
    }
}

#[test]
fn most_of_an_answer_is_near_and_some_of_it_is_far() {
    let swarms = swarms();
    for latitude in (0..64).step_by(2) {
        for longitude in (0..=255).step_by(2) {
            send(&swarms, asking(member([11, latitude, longitude, 1], 1), 0)).1.unwrap();
        }
    }
    let (listed, _) = send(&swarms, asking(member([11, 20, 140, 9], 1), 16));
    let degrees = |peer: &Member| octets(peer)[1].abs_diff(20).max(octets(peer)[2].abs_diff(140));
    assert!(listed[..14].iter().all(|peer| degrees(peer) <= 10), "{listed:?}");
    assert!(listed[14..].iter().any(|peer| degrees(peer) > 15), "{listed:?}");
}

#[test]
fn the_only_distant_peer_is_in_every_answer() {
    let (swarms, distant) = (swarms(), member([11, 20, 30, 1], 1));
    send(&swarms, asking(distant, 0)).1.unwrap();
    for number in 0..=255 {
        let near = member([11, 20 + number % 4, 140 + number / 64, number], 1);
        assert!(send(&swarms, asking(near, 4)).0.contains(&distant));
    }
}

#[test]
fn a_crowded_site_is_shared_out_evenly_and_keeps_its_link_to_other_offices() {
    let swarms = swarms();
    for tag in 1..=2000 {
        send(&swarms, asking(member([10, 5, 130, (tag % 200) as u8], tag), 0)).1.unwrap();
    }
    let other_office = member([10, 9, 135, 1], 1);
    send(&swarms, asking(other_office, 0)).1.unwrap();
    let mut listings = BTreeMap::<Member, usize>::new();
    for _ in 0..1000 {
        for peer in send(&swarms, asking(member([10, 5, 130, 250], 1), 20)).0 {
            *listings.entry(peer).or_default() += 1;
        }
    }
    assert_eq!(listings.remove(&other_office), Some(1000));
    assert!(listings.len() > 1950 && listings.values().all(|times| *times < 35));
}

#[test]
fn mates_fill_half_an_answer_and_a_neighbouring_subnet_no_more_than_its_cap() {
    let swarms = swarms();
    for number in 1..=100 {
        for ip in [[11, 5, 130, 1], [11, 5, 131, number], [11, number, 20, 1]] {
            send(&swarms, asking(member(ip, number.into()), 0)).1.unwrap();
        }
    }
    let (listed, _) = send(&swarms, asking(member([11, 5, 130, 1], 1), 20));
    let within =
        |prefix: &[u8]| listed.iter().filter(|peer| octets(peer).starts_with(prefix)).count();
    assert!(listed[..10].iter().all(|peer| octets(peer) == [11, 5, 130, 1]));
    assert_eq!((within(&[11, 5, 130, 1]), listed.len()), (10, 20));
    assert!(within(&[11, 5, 131]) <= Limits::DEFAULT.answer_per_subnet);
}

#[test]
fn a_limit_keeps_a_newcomer_out_but_still_serves_it_and_frees_up() {
    let swarms =
        Swarms::new(grid(128.0), Capacity { peers: 310, per_address: 300 }, Limits::DEFAULT);
    let in_swarm = |number, ip, tag| Announce { hash: [number; 20], ..asking(member(ip, tag), 5) };
    let stored = |number, ip| {
        (1..=400).filter(|tag| send(&swarms, in_swarm(number, ip, *tag)).1.is_ok()).count()
    };
    assert_eq!(stored(1, [11, 1, 1, 1]), 256);
    assert_eq!(stored(2, [11, 1, 1, 1]), 44);
    assert_eq!(stored(3, [11, 2, 1, 1]), 10);
    let (listed, refused) = send(&swarms, in_swarm(1, [11, 3, 1, 1], 1));
    assert_eq!((listed.len(), refused), (5, Err(Full::Tracker)));
    assert_eq!(send(&swarms, in_swarm(4, [11, 3, 1, 1], 1)).1, Err(Full::Tracker));
    assert_eq!(swarms.totals(Kind::Native).swarms, 3);

    swarms.remove_swarms(|hash| *hash == [1; 20]);
    assert_eq!(stored(2, [11, 1, 1, 1]), 256);
    swarms.remove_addresses(|ip| ip == IpAddr::from([11, 1, 1, 1]));
    assert_eq!(swarms.totals(Kind::Native), Totals { swarms: 1, seeds: 0, leechers: 10 });
}

#[test]
fn stale_clients_expire_and_browsers_do_not() {
    let swarms = swarms();
    let peers: Vec<_> = (0..3000)
        .map(|tag| Tracked { member: member([10, 1, 1, 1], tag), role: Role::Seed, seen: tag % 3 })
        .collect();
    for kind in Kind::ALL {
        assert_eq!(swarms.restore(kind, &HASH, 9, &peers), 0);
    }
    swarms.expire(2);
    assert_eq!(
        swarms.counts(Kind::Native, &HASH),
        Counts { seeds: 1000, leechers: 0, completed: 9 }
    );
    assert_eq!(swarms.counts(Kind::Browser, &HASH).seeds, 3000);
}

#[test]
fn a_repeated_completion_counts_once() {
    let (swarms, peer) = (swarms(), asking(member([11, 1, 1, 1], 1), 0));
    send(&swarms, peer).1.unwrap();
    for _ in 0..2 {
        send(&swarms, Announce { role: Role::Seed, event: Event::Completed, ..peer }).1.unwrap();
    }
    assert_eq!(swarms.counts(Kind::Native, &HASH), Counts { seeds: 1, leechers: 0, completed: 1 });
}
