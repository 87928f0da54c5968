//! The one task that owns the overlay, and carries out what it asks for.

mod status;
mod upkeep;

use std::{
    collections::HashMap,
    net::IpAddr,
    time::{Duration, Instant},
};

use nearpeer_overlay::{
    LinkId,
    internal::{Action, FileDetails, Overlay},
};
use nearpeer_wire::gnutella::{CallBack, Message};
use tokio::{
    net::TcpListener,
    sync::{mpsc, oneshot, watch},
    task::JoinSet,
    time::{MissedTickBehavior, interval, sleep_until},
};

pub(super) use self::upkeep::{Roles, Upkeep};
use super::{
    Error, Event, Feed, LinkEnd, Method, Role, SearchHit, Status,
    catalogue::Catalogue,
    connection::{self, Connection},
    door::{Call, Door},
    energy::{self, Energy},
    http::Http,
    queue::Queue,
    report::Report,
};
use crate::{
    Bootstrap, CacheUrl, Entry,
    bootstrap::{self, Candidates},
    running::{
        announcer::Announcer,
        caches::{CacheReport, Caches},
        readiness::Readiness,
        searches::Searches,
        senders::{Outgoing, Senders},
    },
    transfer::{PushRequest, Transfers, Uploads},
};

/// When this many wait, connections stop reading, and TCP slows their peers down.
const WAITING_REPORTS: usize = 64;
const WAITING_COMMANDS: usize = 16;
/// Callers are turned away beyond this many sockets, closing ones included.
const MAX_TASKS: usize = 512;
const CHORE_INTERVAL: Duration = Duration::from_secs(1);
/// Between readings of the battery, and between writes of the host cache.
const SAVE_INTERVAL: Duration = Duration::from_secs(60);

pub(super) enum Command {
    Inspect(Box<dyn FnOnce(&Overlay) + Send>),
    Search(String, Method, oneshot::Sender<Result<Feed<SearchHit>, Error>>),
    Status(oneshot::Sender<Status>),
    Send(Outgoing),
    Push(PushRequest),
    SetEnergy(f64),
    Shutdown,
}

/// What a driver starts from.
pub(super) struct Parts {
    pub(super) overlay: Overlay,
    pub(super) bootstrap: Bootstrap,
    pub(super) listener: Option<TcpListener>,
    pub(super) upkeep: Upkeep,
    pub(super) energy: Energy,
    pub(super) shared: watch::Receiver<Catalogue>,
    pub(super) uploads: Option<Uploads>,
    pub(super) transfers: Transfers,
    pub(super) readiness: Readiness,
    pub(super) zone_radius: Option<u8>,
}

pub(super) struct Driver {
    overlay: Overlay,
    bootstrap: Bootstrap,
    caches: Caches,
    upkeep: Upkeep,
    energy: Energy,
    /// The source address of outgoing connections.
    source: Option<IpAddr>,
    queues: HashMap<LinkId, Queue>,
    searches: Searches,
    senders: Senders,
    shared: watch::Receiver<Catalogue>,
    http: Http,
    tasks: JoinSet<()>,
    reports: mpsc::Sender<Report>,
    announcer: Announcer,
    readiness: Readiness,
    transfers: Transfers,
    /// The cache that listed peers in the last round, and whether that round stored our entry.
    last_answer: Option<(CacheUrl, bool)>,
    started: Instant,
    next_save: Instant,
}

impl Driver {
    pub(super) fn spawn(parts: Parts) -> (mpsc::Sender<Command>, Feed<Event>) {
        let Parts { mut overlay, bootstrap, listener, upkeep, energy, .. } = parts;
        let (handle, mut commands) = mpsc::channel(WAITING_COMMANDS);
        let (announcer, events) = Announcer::new();
        tokio::spawn(async move {
            overlay.set_energy(match energy {
                Energy::Given(energy) => energy,
                Energy::Battery => energy::read_battery().await,
            });
            let now = Instant::now();
            let (reports, inbox) = mpsc::channel(WAITING_REPORTS);
            let entry = Entry::new(overlay.own_addr().port(), overlay.metric());
            let entry = Entry { zone_radius: parts.zone_radius, ..entry };
            let bound = listener.as_ref().and_then(|listener| listener.local_addr().ok());
            let mut driver = Self {
                caches: Caches::spawn(bootstrap.clone(), entry, reports.clone()),
                source: bound.map(|at| at.ip().to_canonical()).filter(|ip| !ip.is_unspecified()),
                queues: HashMap::new(),
                searches: Searches::default(),
                senders: Senders::default(),
                shared: parts.shared,
                http: Http::new(parts.uploads, parts.transfers.clone(), reports.clone()),
                readiness: parts.readiness,
                transfers: parts.transfers,
                last_answer: None,
                started: now,
                tasks: JoinSet::new(),
                next_save: now + SAVE_INTERVAL,
                overlay,
                bootstrap,
                upkeep,
                energy,
                reports,
                announcer,
            };
            driver.share();
            driver.offer_known_peers(now);
            driver.run(Door::new(listener), inbox, &mut commands).await;
            driver.stop().await;
            // This is what `Node::shutdown` waits for.
            drop(commands);
        });
        (handle, events)
    }

    async fn run(
        &mut self,
        mut door: Door,
        mut inbox: mpsc::Receiver<Report>,
        commands: &mut mpsc::Receiver<Command>,
    ) {
        let mut chores = interval(CHORE_INTERVAL);
        chores.set_missed_tick_behavior(MissedTickBehavior::Delay);
        loop {
            self.act();
            // After the events that came before them, and before the credit that follows.
            self.announcer.deliver_messages(|| self.overlay.poll_message());
            self.act();
            self.readiness.judge(Instant::now(), self.overlay.links().next().is_some());
            let deadline = self.overlay.next_deadline();
            tokio::select! {
                Some(report) = inbox.recv() => self.on_report(report),
                call = door.next() => self.on_call(call),
                Ok(()) = self.shared.changed() => {
                    let items = self.share();
                    self.announcer.announce(Event::Shared { items });
                }
                () = sleep_until(deadline.into()) => self.overlay.handle_timeout(Instant::now()),
                () = self.announcer.room_for_messages() => {}
                _ = chores.tick() => self.do_chores(),
                Some(_) = self.tasks.join_next() => {}
                command = commands.recv() => match command {
                    Some(Command::Inspect(look)) => look(&self.overlay),
                    Some(Command::Search(words, method, reply)) => {
                        let id = self.overlay.search(Instant::now(), &words, method);
                        _ = reply.send(self.searches.start(id, self.overlay.links().count()));
                    }
                    Some(Command::Send(outgoing)) => {
                        self.senders.add(outgoing);
                        self.flush_senders();
                    }
                    Some(Command::Status(reply)) => _ = reply.send(self.status()),
                    Some(Command::Push(request)) => self.http.request_push(&mut self.overlay, request),
                    Some(Command::SetEnergy(energy)) => {
                        self.energy = Energy::Given(energy);
                        self.overlay.set_energy(energy);
                    }
                    Some(Command::Shutdown) | None => return,
                },
            }
        }
    }

    async fn stop(mut self) {
        self.save_peers();
        self.overlay.shutdown(Instant::now());
        self.act();
        let Self { caches, mut tasks, readiness, senders, .. } = self;
        // Whoever waits for a link or for room need not wait for the goodbyes.
        drop((readiness, senders));
        tokio::join!(caches.leave(), async { while tasks.join_next().await.is_some() {} });
    }

    /// Serves and advertises what the catalogue holds now, and returns how much that is.
    fn share(&mut self) -> usize {
        let catalogue = self.shared.borrow_and_update();
        self.http.offer(catalogue.files().cloned().collect());
        let items = catalogue.items();
        let files = catalogue.files().map(FileDetails::from).collect();
        drop(catalogue);
        let count = items.len();
        self.overlay.share_files(Instant::now(), items, files);
        count
    }

    fn on_call(&mut self, Call { stream, from, is_http }: Call) {
        if is_http {
            self.http.answer(stream, from);
        } else if self.tasks.len() < MAX_TASKS
            && let Some(link) = self.overlay.handle_incoming(Instant::now(), from)
        {
            self.upkeep.opened(link, from, false);
            let connection = self.open(link);
            self.tasks.spawn(connection.answer(stream));
        }
    }

    fn open(&mut self, link: LinkId) -> Connection {
        let (queue, backlog) = Queue::new();
        self.queues.insert(link, queue);
        Connection { link, backlog, reports: self.reports.clone() }
    }

    fn on_report(&mut self, report: Report) {
        let now = Instant::now();
        match report {
            Report::Connected(link) => self.overlay.handle_connected(now, link),
            Report::DialFailed(link, error) => {
                self.readiness.dial_failed(link, error);
                self.overlay.handle_closed(now, link, LinkEnd::Lost);
            }
            Report::Handshake(link, mut block) => {
                self.readiness.note_block(link, "it", &block);
                self.note_handshake(now, link, &mut block);
                self.overlay.handle_handshake(now, link, *block);
            }
            Report::Message(link, message) => {
                self.note_message(now, link, &message);
                self.overlay.handle_message(now, link, message);
            }
            Report::CalledBack(link) => self.send(link, &CallBack::Done.into()),
            Report::Resolved(peers) => self.overlay.add_candidates(now, peers),
            Report::LookedUp(failure) => self.readiness.errand_ended(failure),
            Report::Closed(link, why) => {
                self.readiness.dial_failed(link, "it did not finish a Gnutella handshake");
                self.overlay.handle_closed(now, link, why);
            }
            Report::Measured(addr, rtt) => {
                self.readiness.errand_ended(rtt.is_none().then(|| "it took no connection".into()));
                if let Some(rtt) = rtt {
                    self.bootstrap.record_round_trip(addr, rtt);
                }
                self.overlay.handle_measurement(now, addr, rtt);
            }
            Report::Uploaded(path) => {
                let name = path.file_name().unwrap_or_default().to_string_lossy().into();
                self.announcer.announce(Event::Uploaded { name });
            }
            Report::Battery(charge) if self.energy == Energy::Battery => {
                self.overlay.set_energy(charge);
            }
            Report::Caches(CacheReport::Round(outcome)) => self.on_caches(now, outcome),
            Report::Caches(CacheReport::SecondCache(peers)) => {
                self.overlay.add_second_cache_candidates(now, peers)
            }
            Report::Battery(_) => {}
        }
    }

    fn on_caches(&mut self, now: Instant, outcome: Result<Candidates, bootstrap::Error>) {
        self.readiness.note_caches(now, &outcome);
        self.last_answer =
            outcome.as_ref().ok().map(|answer| (answer.cache.clone(), answer.stored));
        self.announcer.announce_round(&outcome);
        if let Ok(answer) = outcome {
            self.note_cache_answer(now);
            self.overlay.add_candidates(now, answer.peers);
        }
    }

    fn do_chores(&mut self) {
        let now = Instant::now();
        self.keep_up(now);
        self.announcer.admit_losses();
        self.overlay.links().for_each(|(_, link)| self.bootstrap.record_link(link));
        let domain = self.overlay.domain().map(|domain| domain.id);
        self.caches.report(self.overlay.metric(), domain, self.overlay.zone_radius());
        if now < self.next_save {
            return;
        }
        self.next_save = now + SAVE_INTERVAL;
        self.save_peers();
        if self.energy == Energy::Battery {
            let reports = self.reports.clone();
            self.tasks.spawn(async move {
                let _ = reports.send(Report::Battery(energy::read_battery().await)).await;
            });
        }
    }

    fn save_peers(&mut self) {
        self.tasks.spawn_blocking(self.bootstrap.remembering(self.overlay.known_peers()));
    }

    fn flush_senders(&mut self) {
        self.senders.flush(|to, data| self.overlay.send(Instant::now(), to, data));
    }

    fn act(&mut self) {
        while let Some(action) = self.overlay.poll_action() {
            match action {
                Action::Connect(link, addr) => {
                    self.upkeep.opened(link, addr, true);
                    self.readiness.dial_began(link);
                    self.watch_route(addr);
                    let connection = self.open(link);
                    self.tasks.spawn(connection.dial(self.source, addr));
                }
                Action::SendHandshake(link, mut block) => {
                    self.upkeep.complete(link, &mut block);
                    self.readiness.note_block(link, "this node", &block);
                    if let Some(queue) = self.queues.get(&link) {
                        queue.handshake(block);
                    }
                }
                Action::Send(link, message) => self.send(link, &message),
                Action::Close(link) => {
                    self.queues.remove(&link);
                    self.upkeep.closed(link);
                    self.readiness.closed(link);
                }
                Action::Measure(addr) => {
                    self.readiness.errand_began();
                    self.tasks.spawn(connection::measure(self.source, addr, self.reports.clone()));
                }
                Action::Give(give) => self.http.give(self.source, self.overlay.id(), give),
                Action::AskCaches => {
                    self.caches.ask();
                    self.offer_known_peers(Instant::now());
                }
                Action::Event(event) => self.on_event(event),
            }
        }
    }

    fn send(&mut self, link: LinkId, message: &Message) {
        if self.queues.get(&link).is_some_and(|queue| queue.message(message).is_err()) {
            self.overlay.handle_closed(Instant::now(), link, LinkEnd::Slow);
        }
    }

    fn on_event(&mut self, event: nearpeer_overlay::Event) {
        match &event {
            nearpeer_overlay::Event::LinkUp(id, link) => {
                self.readiness.link_up(*id);
                self.bootstrap.record_link(link);
                // An outage before the next save would otherwise make us forget them.
                if link.role == Role::Ultrapeer {
                    self.bootstrap.keep_in_mind(&self.overlay.known_peers());
                }
            }
            nearpeer_overlay::Event::Writable => self.flush_senders(),
            _ => {}
        }
        self.announcer.pass_on(event, &mut self.searches);
    }
}
