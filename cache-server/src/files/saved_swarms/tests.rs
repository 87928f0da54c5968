use std::net::IpAddr;

use proptest::{
    collection::vec,
    prelude::*,
    sample::Index,
    test_runner::{Config, RngSeed},
};

use super::{
    format::{ReadError, Writer, read},
    *,
};
use crate::swarms::{Member, Role};

/// An address, a port, whether it is a seed, and when it was seen.
type Peer = (IpAddr, u16, bool, u32);
type Swarm = (InfoHash, u32, Vec<Peer>);

/// Later releases must read this very file. Never write it again.
const VERSION_1: &[u8] = include_bytes!("version-1.swarms");

fn written(swarms: &[Swarm]) -> Vec<u8> {
    let tracked = |&(ip, port, is_seed, seen): &Peer| Tracked {
        member: Member { ip, tag: port.into() },
        role: if is_seed { Role::Seed } else { Role::Leecher },
        seen,
    };
    let mut bytes = Vec::new();
    let mut writer = Writer::new(&mut bytes).unwrap();
    for (hash, completed, peers) in swarms {
        writer.swarm(hash, *completed, &peers.iter().map(tracked).collect::<Vec<_>>()).unwrap();
    }
    writer.finish().unwrap();
    bytes
}

fn swarms_in(bytes: &[u8]) -> Result<Vec<Swarm>, ReadError> {
    let plain = |peer: &Tracked| {
        (peer.member.ip, peer.member.tag.try_into().unwrap(), peer.role == Role::Seed, peer.seen)
    };
    let mut swarms = Vec::new();
    read(bytes, |hash, done, peers| swarms.push((*hash, done, peers.iter().map(plain).collect())))?;
    Ok(swarms)
}

#[test]
fn a_file_of_version_1_opens() {
    let ip = |text: &str| text.parse().unwrap();
    let first = vec![
        (ip("198.51.100.7"), 6881, true, 1_700_000_000),
        (ip("2001:db8::7"), 51413, false, 1_700_000_060),
    ];
    let second = vec![(ip("203.0.113.9"), 1, false, 1_700_000_120)];
    let expected = [(*b"the first of the two", 70_000, first), ([0; 20], 0, second)];
    assert_eq!(swarms_in(VERSION_1).unwrap(), expected);
}

#[test]
fn a_save_that_fails_leaves_the_old_file_and_nothing_else() {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("swarms");
    fs::write(&path, VERSION_1).unwrap();
    let file = SwarmFile::claim(&path).unwrap();
    file.rehearse_save().unwrap();
    let failed = file.replace(|new| {
        Writer::new(new)?;
        Err(ErrorKind::StorageFull.into())
    });
    assert_eq!(failed.unwrap_err().kind(), ErrorKind::StorageFull);
    assert_eq!(fs::read(&path).unwrap(), VERSION_1);
    assert!(!folder.path().join("swarms.saving").exists());
}

fn any_swarms() -> impl Strategy<Value = Vec<Swarm>> {
    vec((any::<InfoHash>(), any::<u32>(), vec(any::<Peer>(), 1..6)), 0..5)
}

proptest! {
    #![proptest_config(Config { rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Config::default() })]

    #[test]
    fn what_is_written_is_read(swarms in any_swarms()) {
        prop_assert_eq!(swarms_in(&written(&swarms)).unwrap(), swarms);
    }

    #[test]
    fn a_changed_missing_or_added_byte_is_noticed(
        swarms in any_swarms(),
        place in any::<Index>(),
        change in 1..=u8::MAX,
    ) {
        let mut bytes = written(&swarms);
        let place = place.index(bytes.len());
        prop_assert!(swarms_in(&bytes[..place]).is_err());
        prop_assert!(swarms_in(&[&bytes[..], &[change]].concat()).is_err());
        bytes[place] ^= change;
        prop_assert!(swarms_in(&bytes).is_err());
    }
}
