//! The one task that owns the endpoint, and carries out its requests.

use std::{
    collections::HashMap,
    net::SocketAddr,
    time::{Duration, Instant},
};

use nearpeer_overlay::{Endpoint, LinkId, Request};
use tokio::{
    sync::{mpsc, oneshot},
    task::JoinSet,
    time::{MissedTickBehavior, interval, sleep_until, timeout},
};

use super::{
    Error, Event, Feed, Method, SearchHit, TransportError,
    pipe::Pipe,
    transport::{Dial, Opening},
};
use crate::{
    Bootstrap, Entry, Item, Peer,
    running::{
        announcer::Announcer,
        caches::{CacheReport, Caches},
        readiness::Readiness,
        searches::Searches,
        senders::{Outgoing, Senders},
    },
};

/// When this many wait, streams are not read, which slows their peers down.
pub(super) const WAITING_REPORTS: usize = 64;
/// Callers are turned away beyond this many streams, closing ones included.
const MAX_TASKS: usize = 512;
const MEASURE_TIMEOUT: Duration = Duration::from_secs(3);
const CHORE_INTERVAL: Duration = Duration::from_secs(1);
const SAVE_INTERVAL: Duration = Duration::from_secs(60);

pub(super) enum Command {
    Inspect(Box<dyn FnOnce(&Endpoint) + Send>),
    Share(Vec<Item>),
    Search(String, Method, oneshot::Sender<Result<Feed<SearchHit>, Error>>),
    Send(Outgoing),
    Shutdown,
}

/// What the other tasks tell the driver.
pub(super) enum Report {
    Call(SocketAddr, Opening),
    Connected(LinkId),
    Bytes(LinkId, Vec<u8>),
    Written(LinkId),
    Closed(LinkId, TransportError),
    Measured(SocketAddr, Result<Duration, TransportError>),
    Caches(CacheReport),
}

impl From<CacheReport> for Report {
    fn from(report: CacheReport) -> Self {
        Self::Caches(report)
    }
}

pub(super) struct Driver {
    endpoint: Endpoint,
    bootstrap: Bootstrap,
    dial: Dial,
    caches: Caches,
    pipes: HashMap<LinkId, Pipe>,
    tasks: JoinSet<()>,
    reports: mpsc::Sender<Report>,
    searches: Searches,
    senders: Senders,
    announcer: Announcer,
    pub readiness: Readiness,
    next_save: Instant,
}

impl Driver {
    pub fn new(
        endpoint: Endpoint,
        port: u16,
        bootstrap: Bootstrap,
        dial: Dial,
        reports: mpsc::Sender<Report>,
    ) -> (Self, Feed<Event>) {
        let now = Instant::now();
        let zone_radius = Some(endpoint.zone_radius()).filter(|radius| *radius > 0);
        let entry = Entry { zone_radius, ..Entry::new(port, endpoint.metric()) };
        let (announcer, events) = Announcer::new();
        let driver = Self {
            caches: Caches::spawn(bootstrap.clone(), entry, reports.clone()),
            pipes: HashMap::new(),
            tasks: JoinSet::new(),
            searches: Searches::default(),
            senders: Senders::default(),
            readiness: Readiness::new(now),
            next_save: now + SAVE_INTERVAL,
            endpoint,
            bootstrap,
            dial,
            reports,
            announcer,
        };
        (driver, events)
    }

    pub async fn run(
        mut self,
        mut inbox: mpsc::Receiver<Report>,
        mut commands: mpsc::Receiver<Command>,
    ) {
        let mut chores = interval(CHORE_INTERVAL);
        chores.set_missed_tick_behavior(MissedTickBehavior::Delay);
        self.offer_saved_peers();
        loop {
            self.act();
            self.readiness.judge(Instant::now(), self.endpoint.links().next().is_some());
            let deadline = self.endpoint.next_deadline();
            tokio::select! {
                Some(report) = inbox.recv() => self.on_report(report),
                () = sleep_until(deadline.into()) => self.endpoint.handle_timeout(Instant::now()),
                () = self.announcer.room_for_messages() => {}
                _ = chores.tick() => self.do_chores(),
                Some(_) = self.tasks.join_next() => {}
                command = commands.recv() => match command {
                    Some(Command::Inspect(look)) => look(&self.endpoint),
                    Some(Command::Share(items)) => self.endpoint.share(Instant::now(), items),
                    Some(Command::Search(words, method, reply)) => {
                        let id = self.endpoint.search(Instant::now(), &words, method);
                        _ = reply.send(self.searches.start(id, self.endpoint.links().count()));
                    }
                    Some(Command::Send(outgoing)) => {
                        self.senders.add(outgoing);
                        self.flush_senders();
                    }
                    Some(Command::Shutdown) | None => break,
                },
            }
        }
        drop(inbox);
        self.stop().await;
        // This is what `Mesh::shutdown` waits for.
        drop(commands);
    }

    async fn stop(mut self) {
        self.save_peers();
        self.endpoint.shutdown(Instant::now());
        self.act();
        let Self { caches, mut tasks, readiness, senders, .. } = self;
        // Whoever waits for a link or for room need not wait for the goodbyes.
        drop((readiness, senders));
        tokio::join!(caches.leave(), async { while tasks.join_next().await.is_some() {} });
    }

    fn on_report(&mut self, report: Report) {
        let now = Instant::now();
        match report {
            Report::Call(from, opening) => {
                if self.tasks.len() < MAX_TASKS
                    && let Some(link) = self.endpoint.handle_incoming(now, from)
                {
                    self.open(link, opening);
                }
            }
            Report::Connected(link) => self.endpoint.handle_connected(now, link),
            Report::Bytes(link, bytes) => {
                self.readiness.dial_failed(link, "it is full, or not a node of this network");
                self.endpoint.handle_bytes(now, link, &bytes);
            }
            Report::Written(link) => {
                if let Some(pipe) = self.pipes.get_mut(&link) {
                    pipe.is_busy = false;
                }
                self.write(link);
            }
            Report::Closed(link, cause) => {
                self.readiness.dial_failed(link, cause);
                self.endpoint.handle_closed(now, link);
            }
            Report::Measured(addr, rtt) => {
                self.readiness.errand_ended(rtt.as_ref().err().map(ToString::to_string));
                self.endpoint.handle_measurement(now, addr, rtt.ok());
            }
            Report::Caches(CacheReport::Round(outcome)) => {
                self.readiness.note_caches(now, &outcome);
                self.announcer.announce_round(&outcome);
                let Ok(answer) = outcome else { return };
                if self.bootstrap.has_data() && answer.peers.iter().all(|peer| peer.data.is_none())
                {
                    self.readiness.note_failure("only peers that are listed with data are dialled");
                }
                if let Some(ip) = answer.own_ip {
                    self.endpoint.set_own_ip(now, ip);
                }
                self.endpoint.add_candidates(now, answer.peers);
            }
            Report::Caches(CacheReport::SecondCache(peers)) => {
                self.endpoint.add_remote_candidates(now, peers);
            }
        }
    }

    fn act(&mut self) {
        while let Some(event) = self.endpoint.poll_event() {
            if let nearpeer_overlay::Event::LinkUp(id, link) = &event {
                self.readiness.link_up(*id);
                self.bootstrap.record_link(link);
            } else if let nearpeer_overlay::Event::Writable = event {
                self.flush_senders();
            }
            self.announcer.pass_on(event, &mut self.searches);
        }
        self.announcer.deliver_messages(|| self.endpoint.poll_message());
        while let Some(request) = self.endpoint.poll_request() {
            self.carry_out(request);
        }
    }

    fn carry_out(&mut self, request: Request) {
        match request {
            Request::Dial(link, peer) => {
                self.readiness.dial_began(link);
                let opening = (self.dial)(peer);
                self.open(link, opening);
            }
            Request::Write(link) => self.write(link),
            Request::Close(link, last_bytes) => {
                self.readiness.closed(link);
                if let Some(mut pipe) = self.pipes.remove(&link) {
                    pipe.write(last_bytes);
                }
            }
            Request::Measure(peer) => self.measure(peer),
            Request::FindPeers => {
                self.caches.ask();
                self.offer_saved_peers();
            }
            _ => {}
        }
    }

    fn open(&mut self, link: LinkId, opening: Opening) {
        let (pipe, pump) = Pipe::new(link, self.reports.clone());
        self.pipes.insert(link, pipe);
        self.tasks.spawn(pump.run(opening));
    }

    fn write(&mut self, link: LinkId) {
        if let Some(pipe) = self.pipes.get_mut(&link).filter(|pipe| !pipe.is_busy) {
            pipe.write(self.endpoint.take_bytes(link));
        }
    }

    /// Times a dial, which takes as many round trips with every peer. How many is not known, so
    /// no cache is told.
    fn measure(&mut self, peer: Peer) {
        self.readiness.errand_began();
        let (addr, reports, start) = (peer.addr, self.reports.clone(), Instant::now());
        let opening = (self.dial)(peer);
        self.tasks.spawn(async move {
            let opened = timeout(MEASURE_TIMEOUT, opening).await.unwrap_or_else(|e| Err(e.into()));
            let rtt = opened.map(|_stream| start.elapsed());
            let _ = reports.send(Report::Measured(addr, rtt)).await;
        });
    }

    fn flush_senders(&mut self) {
        self.senders.flush(|to, data| self.endpoint.send(Instant::now(), to, data));
    }

    /// The endpoint forgets peers that keep failing, and its list of them is better than none.
    fn offer_saved_peers(&mut self) {
        let mut peers = self.bootstrap.saved_peers();
        let known = self.endpoint.known_peers();
        peers.retain(|saved| known.iter().all(|known| known.addr != saved.addr));
        self.endpoint.add_candidates(Instant::now(), peers);
    }

    fn do_chores(&mut self) {
        self.announcer.admit_losses();
        self.endpoint.links().for_each(|(_, link)| self.bootstrap.record_link(link));
        let domain = self.endpoint.domain().map(|domain| domain.id);
        self.caches.report(self.endpoint.metric(), domain, self.endpoint.zone_radius());
        if Instant::now() >= self.next_save {
            self.next_save = Instant::now() + SAVE_INTERVAL;
            self.save_peers();
        }
    }

    fn save_peers(&mut self) {
        self.tasks.spawn_blocking(self.bootstrap.remembering(self.endpoint.known_peers()));
    }
}
