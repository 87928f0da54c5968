use super::*;
use crate::{
    clock::{self, UnixTime},
    store::Change,
    verify::{
        gossip::{Announcer, Filler},
        outbound::Failure,
        probe::probe,
        rechecks::Rechecks,
    },
};

const HOUR: u32 = 3600;
const A: &str = "141.20.1.1";
const B: &str = "141.20.2.1";

impl World {
    fn name(&self, url: &str, ips: &[&str]) -> CacheUrl {
        let url: CacheUrl = url.parse().unwrap();
        let ips = ips.iter().map(|ip| ip.parse().unwrap()).collect();
        self.fake.names.lock().insert(url.host().to_owned(), ips);
        url
    }

    async fn submit(&self, url: &str, ip: &str, reply: &str) {
        self.answer(ip, reply);
        self.service.submit_cache(&gnutella(), self.name(url, &[ip])).await;
    }

    async fn probe(&self, url: &str, ips: &[&str]) -> Result<IpAddr, Failure> {
        probe(&self.outbound, &gnutella(), &self.name(url, ips)).await
    }

    fn listed(&self) -> Vec<String> {
        let mut urls: Vec<_> = self.outbound.listed().iter().map(|c| c.1.to_string()).collect();
        urls.sort();
        urls
    }

    /// Lists a.example and b.example.
    async fn with_two_caches(&self) -> (Rechecks, UnixTime) {
        self.submit("http://a.example/", A, CACHE).await;
        self.submit("http://b.example/", B, CACHE).await;
        let (mut rechecks, now) = (Rechecks::new(self.outbound.clone(), HOUR), clock::now());
        assert!(self.listed().is_empty());
        rechecks.round(now).await;
        assert_eq!(self.listed().len(), 2);
        self.dialled();
        (rechecks, now)
    }
}

#[test]
fn names_that_lead_inside_are_not_dialled() {
    in_world(false, async |world| {
        let local = ["127.0.0.1", "10.0.0.1", "169.254.1.1", "::1", "fe80::1", "fd00::1"];
        let disguised = ["::ffff:10.0.0.1", "64:ff9b::a00:1", "2002:a00:1::", "0.0.0.0"];
        for ip in local.into_iter().chain(disguised) {
            world.answer(ip, CACHE);
            assert_eq!(world.probe("http://a.example/", &[ip]).await, Err(Failure::Forbidden));
        }
        assert!(world.dialled().is_empty());

        // One look-up serves both requests, so a name that changes between them gains nothing.
        world.answer(A, CACHE);
        *world.fake.lookups.lock() = 0;
        assert!(world.probe("http://a.example/", &["10.0.0.1", A]).await.is_ok());
        assert_eq!((*world.fake.lookups.lock(), world.fake.calls.lock().len()), (1, 2));
        assert_eq!(world.dialled(), [A]);
    });
}

#[test]
fn allowing_private_addresses_opens_nothing_else() {
    in_world(true, async |world| {
        world.answer("10.0.0.1", CACHE);
        assert!(world.probe("http://a.example/", &["10.0.0.1"]).await.is_ok());
        world.service.write(Change::Ban("141.20.1.0/24".parse().unwrap())).await;
        for ip in ["0.0.0.0", "224.0.0.1", A] {
            assert_eq!(world.probe("http://a.example/", &[ip]).await, Err(Failure::Forbidden));
        }
        assert_eq!(world.probe("http://a.example:25/", &[B]).await, Err(Failure::Forbidden));
        assert_eq!(world.dialled(), ["10.0.0.1"]);
    });
}

#[test]
fn only_a_cache_of_the_network_passes() {
    in_world(false, async |world| {
        for (reply, passes) in [
            (CACHE, true),
            ("PONG Old 1\n141.20.9.9:6346\n", true),
            ("PONG to everything\n", false),
            ("I|pong|Fake 1|gnutella2\n", false),
            ("I|pong||gnutella\n", false),
            ("I|pong|Fake 1\nI|net-not-supported\n", false),
            ("<html>\nPONG x\n", false),
            ("", false),
        ] {
            world.answer(A, reply);
            assert_eq!(world.probe("http://a.example/", &[A]).await.is_ok(), passes, "{reply}");
        }
    });
}

#[test]
fn many_urls_at_one_address_are_few_calls() {
    in_world(false, async |world| {
        for n in 0..200 {
            let _ = world.probe(&format!("http://host{n}.example/"), &[A]).await;
        }
        assert!((32..40).contains(&world.fake.calls.lock().len()));
        assert!((64..200).contains(&*world.fake.lookups.lock()));
    });
}

#[test]
fn a_dead_cache_is_dropped_at_its_third_failure() {
    in_world(false, async |world| {
        let (mut rechecks, start) = world.with_two_caches().await;
        world.silence(A);
        rechecks.round(start + HOUR - 1).await;
        assert!(world.dialled().is_empty());
        // In the later rounds it is the only one due, and the other is called as a witness.
        for (minutes, left) in [(76, 2), (96, 2), (116, 1)] {
            rechecks.round(start + minutes * 60).await;
            assert_eq!(world.dialled(), [A, B]);
            assert_eq!(world.listed().len(), left);
        }
        assert_eq!(world.listed(), ["http://b.example/"]);
    });
}

#[test]
fn the_list_outlasts_our_own_outage_of_up_to_a_week() {
    in_world(false, async |world| {
        let (mut rechecks, start) = world.with_two_caches().await;
        world.fake.replies.lock().clear();
        for day in 1..=7 {
            rechecks.round(start + day * 24 * HOUR).await;
            assert_eq!(world.dialled(), [A, B]);
            rechecks.round(start + day * 24 * HOUR + 1).await;
            assert!(world.dialled().is_empty());
        }
        assert!(world.service.state().caches.records().all(|c| c.listed && c.failures == 0));
        for day in 8..=10 {
            assert_eq!(world.listed().len(), 2);
            rechecks.round(start + day * 24 * HOUR).await;
        }
        assert!(world.listed().is_empty());
    });
}

#[test]
fn a_failed_submission_is_called_once_and_then_forgotten() {
    in_world(false, async |world| {
        let (mut rechecks, start) = (Rechecks::new(world.outbound.clone(), HOUR), clock::now());
        for (minutes, calls, kept) in [(0, 1, 1), (59, 0, 1), (76, 0, 0)] {
            world.submit("http://a.example/", A, "hello").await;
            rechecks.round(start + minutes * 60).await;
            assert_eq!(world.dialled().len(), calls);
            assert_eq!(world.service.state().caches.total(), kept);
        }
    });
}

#[test]
fn a_domain_and_an_address_get_two_places_each() {
    in_world(false, async |world| {
        for n in 1..=4 {
            let ip = |subnet| format!("141.20.{subnet}.{n}");
            world.submit(&format!("http://c{n}.one.co.uk/"), &ip(3), CACHE).await;
            world.submit(&format!("http://apart{n}.co.uk/"), &ip(4), CACHE).await;
            world.submit(&format!("http://alias{n}.example/"), A, CACHE).await;
        }
        Rechecks::new(world.outbound.clone(), HOUR).round(clock::now()).await;
        let count = |part| world.listed().iter().filter(|url| url.contains(part)).count();
        assert_eq!(["one.co.uk", "apart", "alias"].map(count), [2, 4, 2]);
    });
}

#[test]
fn each_cache_hears_of_us_once_a_day() {
    in_world(false, async |world| {
        let (_, start) = world.with_two_caches().await;
        for ip in [A, B] {
            world.answer(ip, "I|update|OK\n");
        }
        let mut announcer = Announcer::new(world.outbound.clone());
        for (hours, calls) in [(0, 2), (23, 2), (24, 4)] {
            for _ in 0..5 {
                announcer.round(start + hours * HOUR).await;
            }
            assert_eq!(world.fake.calls.lock().len(), calls);
        }
        let query = world.fake.calls.lock()[0].1.clone();
        assert!(query.starts_with("update=1&url=http%3A%2F%2Fown.example%2F&net=gnutella&"));
    });
}

#[test]
fn filling_takes_only_peers_that_may_be_called_and_answer() {
    in_world(false, async |world| {
        let (_, start) = world.with_two_caches().await;
        let hosts = ["141.20.7.1:6346", "141.20.7.2:6346", "10.0.0.1:6346", "141.20.7.3:25"];
        let list = hosts.map(|host| format!("H|{host}|1\n")).concat();
        let list = format!("{list}U|http://new.example/|1\nU|{OWN}|1\n");
        for ip in [A, B] {
            world.answer(ip, &list);
        }
        for ip in ["141.20.7.1", "10.0.0.1", "141.20.7.3"] {
            world.answer(ip, SERVENT);
        }
        let mut filler = Filler::new(world.outbound.clone());
        filler.round(start).await;
        assert_eq!(world.dialled()[1..], ["141.20.7.1", "141.20.7.2"]);
        assert_eq!(world.service.state().directory.total(), 1);
        assert_eq!((world.service.state().caches.total(), world.listed().len()), (3, 2));
        filler.round(start + HOUR).await;
        assert!(world.dialled().is_empty());
    });
}

#[test]
fn another_name_for_this_cache_or_for_a_replica_fails() {
    in_world(false, async |world| {
        let (itself, host) = (Err(Failure::Itself), "141.20.99.1");
        world.answer(host, CACHE);
        assert_eq!(world.probe("http://www.own.example/gwc.php", &[A]).await, itself);
        assert_eq!(world.probe("http://a.example:8080/", &[host]).await, itself);
        assert!(world.dialled().is_empty());
        assert!(world.probe("http://a.example:8081/", &[host]).await.is_ok());

        let lists = |first, second| format!("I|pong|nearpeer 1\nU|{first}|0\nU|{second}|0\n");
        world.answer(A, &lists(OWN, "http://b.example/"));
        assert_eq!(world.probe("http://a.example/", &[A]).await, itself);
        world.answer(A, &lists("http://a.example/", OWN));
        assert!(world.probe("http://a.example/", &[A]).await.is_ok());
    });
}
