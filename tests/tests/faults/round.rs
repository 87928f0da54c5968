//! One round: every kind of fault in a random order, changes between them, and then the checks.

use std::{
    net::{Ipv4Addr, SocketAddr, SocketAddrV4},
    ops::Range,
    sync::mpsc::{self, Receiver, Sender},
    thread,
    time::{Duration, Instant},
};

use nearpeer_tests::{eventually, postgres::Cluster};
use rand::{
    RngExt,
    rngs::StdRng,
    seq::{IndexedRandom, SliceRandom},
};

use crate::{
    database,
    ledger::{Change, Contents, Entry, Ledger, prefix_of},
    link::Mode,
    replica::{self, Replica},
};

/// After this a request is left to finish by itself, and the next is sent.
const ANSWER_WAIT: Duration = Duration::from_millis(40);
const AGREEMENT_WAIT: Duration = Duration::from_secs(60);
const CLOCK_OFFSETS_S: [i64; 6] = [-30 * 86_400, -3600, -20, 20, 3600, 30 * 86_400];
/// Peers lie in this many /16s. Bans stay in the first few, which leaves the rest exactly checked.
const PREFIXES: u8 = 20;
const BANNABLE_PREFIXES: u8 = 4;

#[derive(Clone, Copy, Debug)]
enum Step {
    Kill(usize),
    Link(usize, Mode),
    Mend(usize),
    Clock(usize, i64),
    DatabaseClock(i64),
    CopyToStandby,
    Promote,
    Restore,
}

pub struct Round<'a> {
    cluster: &'a Cluster,
    url: &'a str,
    replicas: &'a mut [Replica; 2],
    rng: &'a mut StdRng,
    ledger: Ledger,
    started: Instant,
    copied: Instant,
    lost: Vec<Range<Instant>>,
    answers: (Sender<Entry>, Receiver<Entry>),
}

impl<'a> Round<'a> {
    pub fn new(
        cluster: &'a Cluster,
        url: &'a str,
        replicas: &'a mut [Replica; 2],
        rng: &'a mut StdRng,
        before: Contents,
    ) -> Self {
        let (ledger, now) = (Ledger { before, entries: Vec::new() }, Instant::now());
        let (lost, answers) = (Vec::new(), mpsc::channel());
        Self { cluster, url, replicas, rng, ledger, started: now, copied: now, lost, answers }
    }

    /// Returns what the database holds afterwards.
    pub fn play(mut self) -> Contents {
        for step in self.plan() {
            self.send_changes();
            println!("{:.2?} {step:?}", self.started.elapsed());
            self.take(step);
        }
        self.send_changes();
        // A standby has the clock of the time when it was copied.
        self.take(Step::DatabaseClock(0));
        // Nothing unacknowledged may still be queued when the checks start.
        (0..2).for_each(|index| self.await_write(index));

        let Self { cluster, url, replicas, mut ledger, lost, answers: (sender, answers), .. } =
            self;
        drop(sender);
        ledger.entries.extend(answers);
        lost.iter().for_each(|time| ledger.forgive(time));
        let certain = ledger.entries.iter().filter(|entry| entry.acknowledged.is_some()).count();
        println!("{certain} of {} changes must have survived", ledger.entries.len());
        check(cluster, url, replicas, &ledger)
    }

    /// Each fault has a start and an end, and other faults may overlap it.
    fn plan(&mut self) -> Vec<Step> {
        let rng = &mut *self.rng;
        let [killed, cut, silent, skewed, late] = [(); 5].map(|()| rng.random_range(0..2));
        let silence = *[Mode::Silent, Mode::Deaf].choose(rng).unwrap();
        let failover = *[Step::Promote, Step::Restore].choose(rng).unwrap();
        let [offset, database_offset] = [(); 2].map(|()| *CLOCK_OFFSETS_S.choose(rng).unwrap());
        let mut faults = [
            vec![Step::Kill(killed), Step::Mend(killed)],
            vec![Step::Link(cut, Mode::Cut), Step::Mend(cut)],
            vec![Step::Link(silent, silence), Step::Mend(silent)],
            vec![Step::Clock(skewed, offset), Step::Clock(skewed, 0)],
            vec![Step::DatabaseClock(database_offset), Step::DatabaseClock(0)],
            // One replica misses the failover, and comes back to another history.
            vec![Step::CopyToStandby, Step::Link(late, Mode::Cut), failover, Step::Mend(late)],
        ];
        faults.shuffle(rng);
        let mut plan = Vec::new();
        for fault in faults {
            let mut earliest = plan.len().saturating_sub(rng.random_range(0..3));
            for step in fault {
                let place = rng.random_range(earliest..=plan.len());
                plan.insert(place, step);
                earliest = place + 1;
            }
        }
        plan
    }

    fn take(&mut self, step: Step) {
        match step {
            Step::Kill(index) => self.replicas[index].kill(),
            Step::Link(index, mode) => self.replicas[index].link.set(mode),
            Step::Clock(index, offset) => self.replicas[index].set_clock(offset),
            Step::DatabaseClock(offset) => database::set_clock(self.cluster, self.url, offset),
            Step::Mend(index) => {
                self.replicas[index].mend();
                self.await_write(index);
            }
            Step::CopyToStandby => {
                self.copied = Instant::now();
                self.cluster.copy_to_standby();
            }
            Step::Promote | Step::Restore => {
                match step {
                    Step::Promote => self.cluster.promote_standby(),
                    _ => self.cluster.restore_standby(),
                }
                self.lost.push(self.copied..Instant::now());
                // The new history should soon be longer than the one that was lost.
                for index in 0..2 {
                    if self.replicas[index].is_healthy() {
                        self.await_write(index);
                        (0..3).for_each(|_| self.send_changes());
                    }
                }
            }
        }
    }

    fn send_changes(&mut self) {
        for _ in 0..self.rng.random_range(5..25) {
            let (index, change) = (self.rng.random_range(0..2), random_change(self.rng));
            let Some(server) = self.replicas[index].addr() else { continue };
            let (answers, (done, finished)) = (self.answers.0.clone(), mpsc::channel::<()>());
            let started = self.started;
            thread::spawn(move || {
                let _done = done;
                answers.send(attempt(index, server, change, started)).unwrap();
            });
            let _ = finished.recv_timeout(ANSWER_WAIT);
        }
    }

    /// Waits until the replica stores a join, and so has dealt with those before it.
    fn await_write(&mut self, index: usize) {
        let peer = SocketAddrV4::new(Ipv4Addr::new(9, 9, 9, 9), 1 + index as u16);
        let server = self.replicas[index].addr().unwrap();
        eventually(&format!("replica {index} stores a join"), || {
            let entry = attempt(index, server, Change::Join(peer, 50), self.started);
            let stored = entry.acknowledged.is_some();
            self.ledger.entries.push(entry);
            stored
        });
    }
}

fn random_change(rng: &mut StdRng) -> Change {
    let mut peer = |prefixes| {
        let ip = Ipv4Addr::new(8, rng.random_range(0..prefixes), rng.random_range(0..4), 1);
        SocketAddrV4::new(ip, 6346)
    };
    let (anywhere, bannable) = (peer(PREFIXES), peer(BANNABLE_PREFIXES));
    match rng.random_range(0..100) {
        0..60 => Change::Join(anywhere, rng.random_range(1..=100)),
        60..85 => Change::Leave(anywhere),
        85..91 => Change::Ban(prefix_of(bannable)),
        _ => Change::Unban(prefix_of(bannable)),
    }
}

fn attempt(index: usize, server: SocketAddr, change: Change, started: Instant) -> Entry {
    let sent = Instant::now();
    let acknowledged = replica::send(server, &change).then(Instant::now);
    let outcome = if acknowledged.is_some() { "acknowledged" } else { "not acknowledged" };
    println!(
        "  {:.2?} to {index}: {change:?} {outcome} after {:.0?}",
        sent - started,
        sent.elapsed()
    );
    Entry { change, sent, acknowledged }
}

/// Waits for agreement, since replicas follow and rows are deleted a little later.
fn check(cluster: &Cluster, url: &str, replicas: &[Replica; 2], ledger: &Ledger) -> Contents {
    let deadline = Instant::now() + AGREEMENT_WAIT;
    loop {
        let database = database::contents(cluster, url);
        let mut faults = ledger.violations(&database);
        for (index, contents) in replicas.iter().map(Replica::contents).enumerate() {
            if contents != database {
                let (lacks, extra) = (database.without(&contents), contents.without(&database));
                faults.push(format!("replica {index} lacks {lacks:?}, and alone has {extra:?}"));
            }
        }
        if faults.is_empty() {
            return database;
        }
        if Instant::now() > deadline {
            for (index, replica) in replicas.iter().enumerate() {
                println!("the log of replica {index}:\n{}", replica.server.log());
            }
            panic!("{}", faults.join("\n"));
        }
        thread::sleep(Duration::from_millis(200));
    }
}
