//! Carries a [`Plan`] out: keeps the sources busy, and stores what they bring.

use std::{cmp::Reverse, io, sync::Arc, time::Duration};

use tokio::{
    sync::{mpsc, watch},
    task::{AbortHandle, JoinSet},
    time::{Instant, sleep_until},
};

use super::{
    Contact, DownloadError, Finished, MAX_SOURCES, Progress, Settings, SourceFault, SourceReport,
    part::{self, Layout, Part},
    plan::{Origin, Plan, SourceId},
    source::Source,
};
use crate::transfer::disk::{self, Cancelled};

/// Further sources wait for one of these to fail.
const MAX_ACTIVE: usize = 16;
/// The pause before a source that went away is tried again doubles from the first to the longest.
const FIRST_PAUSE: Duration = Duration::from_secs(1);
const LONGEST_PAUSE: Duration = Duration::from_secs(8);
/// For one source in one download, so that liars who come and go cannot keep it running.
const MAX_RETRIES: u32 = 200;

enum State {
    Spare,
    Idle(Box<Source>),
    Fetching(AbortHandle),
    Failed(SourceFault),
}

struct Member {
    contact: watch::Sender<Contact>,
    state: State,
    /// Its trial was too slow, so it is tried again only after the others.
    adjourned: bool,
    /// When to try again, after a fault that may pass.
    retry_at: Option<Instant>,
    retries: u32,
    /// Failures since its last piece.
    absences: u32,
}

struct Delivery {
    id: SourceId,
    source: Box<Source>,
    piece: usize,
    bytes: Result<Vec<u8>, SourceFault>,
}

struct Swarm {
    settings: Settings,
    part: Arc<Part>,
    plan: Plan,
    members: Vec<Member>,
    fetches: JoinSet<Delivery>,
    /// When a piece was last stored, a source lost or a trial begun.
    last_change: Instant,
    began: Instant,
    last_piece: Option<Instant>,
}

pub(super) async fn run(
    settings: Settings,
    offered: mpsc::Receiver<Contact>,
    progress: &watch::Sender<Progress>,
) -> Result<Finished, DownloadError> {
    let (item, folder, size) = (settings.item.clone(), settings.folder.clone(), settings.item.size);
    let opened =
        disk::blocking(move |cancelled| match part::find_finished(&item, &folder, cancelled) {
            Some(found) => Ok(Err(found)),
            None => Part::open(item, folder).map(Ok),
        });
    let (part, held) = match opened.await.map_err(|cause| disk_error(&settings, cause))? {
        Ok(unfinished) => unfinished,
        Err((path, hashes)) => {
            return Ok(Finished { path, hashes, sources: Vec::new(), resumed: size });
        }
    };
    let mut swarm = Swarm {
        settings,
        part: Arc::new(part),
        plan: Plan::new(Layout::new(size), &held),
        members: Vec::new(),
        fetches: JoinSet::new(),
        last_change: Instant::now(),
        began: Instant::now(),
        last_piece: None,
    };
    let outcome = swarm.complete(offered, progress).await;
    if outcome.is_err() && !swarm.plan.held().contains(&true) {
        swarm.part.remove();
    }
    outcome
}

fn disk_error(settings: &Settings, cause: io::Error) -> DownloadError {
    let folder = settings.folder.clone();
    match cause.kind() {
        io::ErrorKind::WouldBlock => DownloadError::AlreadyRunning(folder),
        _ => DownloadError::Disk { folder, cause },
    }
}

impl Member {
    /// A hit from a flood shows the way for a push, so a source that was out of reach may no longer be.
    fn update(&mut self, contact: Contact) {
        let Some(servent) = contact.servent else { return };
        let before = self.contact.send_replace(contact);
        let is_new_way = before.servent.is_none_or(|known| known.id != servent.id);
        let may_work = match &self.state {
            State::Failed(SourceFault::Firewalled) => true,
            State::Failed(fault) => {
                is_new_way && (fault.may_pass() || *fault == SourceFault::NotAllowed)
            }
            _ => false,
        };
        if may_work && self.retries < MAX_RETRIES {
            (self.state, self.retry_at) = (State::Spare, None);
            self.retries += 1;
        }
    }

    fn is_active(&self) -> bool {
        matches!(self.state, State::Idle(_) | State::Fetching(_))
    }
}

impl Swarm {
    async fn complete(
        &mut self,
        mut offered: mpsc::Receiver<Contact>,
        progress: &watch::Sender<Progress>,
    ) -> Result<Finished, DownloadError> {
        let total = self.settings.item.size;
        loop {
            for contact in std::iter::from_fn(|| offered.try_recv().ok()).take(MAX_SOURCES) {
                self.add(contact);
            }
            self.recall_absentees();
            self.put_to_work();
            let (done, sources) = (total - self.plan.wanted_bytes(), self.active().count());
            progress.send_replace(Progress { done, total, sources });
            if done == total {
                match self.verify().await? {
                    Some(finished) => return Ok(finished),
                    None => continue,
                }
            }
            let more_may_come = !(offered.is_closed() && offered.is_empty());
            if sources == 0 && !more_may_come {
                return Err(DownloadError::Sources(self.reports()));
            }
            let on_trial =
                self.plan.on_trial().filter(|&id| sources > 1 && !self.members[id].adjourned);
            let next_retry = self.next_retry();
            let overdue = sleep_until(match on_trial {
                Some(_) => self.last_change + self.settings.stall,
                None => self.give_up_at(),
            });
            tokio::select! {
                // A fetch that was aborted brings nothing.
                Some(joined) = self.fetches.join_next() => match joined {
                    Ok(delivery) => self.take(delivery).await?,
                    Err(error) if error.is_panic() => std::panic::resume_unwind(error.into_panic()),
                    Err(_) => {}
                },
                contact = offered.recv(), if more_may_come => contact.into_iter().for_each(|new| self.add(new)),
                () = sleep_until(next_retry.unwrap_or(self.began)), if next_retry.is_some() => {}
                () = overdue, if sources == 0 || on_trial.is_some() => match on_trial {
                    Some(id) => {
                        self.members[id].adjourned = true;
                        self.begin_trial();
                    }
                    None => return Err(DownloadError::Sources(self.reports())),
                },
            }
        }
    }

    fn add(&mut self, mut contact: Contact) {
        contact.addr.set_ip(contact.addr.ip().to_canonical());
        let is_known = |member: &&mut Member| member.contact.borrow().is_same_source(&contact);
        if let Some(member) = self.members.iter_mut().find(is_known) {
            member.update(contact);
        } else if self.members.len() < MAX_SOURCES {
            self.members.push(Member {
                contact: watch::Sender::new(contact),
                state: State::Spare,
                adjourned: false,
                retry_at: None,
                retries: 0,
                absences: 0,
            });
        }
    }

    fn short_patience(&self) -> Duration {
        self.settings.stall.min(self.settings.patience)
    }

    fn retries_end_at(&self) -> Instant {
        match self.last_piece {
            Some(at) => at + self.settings.patience,
            None => self.began + self.short_patience(),
        }
    }

    /// When a download that has no source in use fails.
    fn give_up_at(&self) -> Instant {
        let earliest = self.last_change + self.short_patience();
        let awaits_return = self.members.iter().any(|member| member.retry_at.is_some());
        if awaits_return { earliest.max(self.retries_end_at()) } else { earliest }
    }

    fn next_retry(&self) -> Option<Instant> {
        let first = self.members.iter().filter_map(|member| member.retry_at).min();
        first.filter(|at| *at < self.retries_end_at())
    }

    fn recall_absentees(&mut self) {
        let until = Instant::now().min(self.retries_end_at());
        for member in &mut self.members {
            if member.retry_at.take_if(|at| *at <= until).is_some() {
                member.state = State::Spare;
                member.retries += 1;
            }
        }
    }

    fn active(&self) -> impl Iterator<Item = SourceId> {
        (0..self.members.len()).filter(|&id| self.members[id].is_active())
    }

    fn put_to_work(&mut self) {
        let vacancies = MAX_ACTIVE - self.active().count();
        let spares = self.members.iter_mut().filter(|member| matches!(member.state, State::Spare));
        for member in spares.take(vacancies) {
            member.state = State::Idle(Box::new(Source::new(
                member.contact.subscribe(),
                self.settings.clone(),
            )));
        }
        if self.plan.needs_trial() {
            self.begin_trial();
        }
        let layout = Layout::new(self.settings.item.size);
        for (id, member) in self.members.iter_mut().enumerate() {
            if matches!(member.state, State::Idle(_))
                && let Some(piece) = self.plan.assign(id)
                && let State::Idle(mut source) = std::mem::replace(&mut member.state, State::Spare)
            {
                member.state = State::Fetching(self.fetches.spawn(async move {
                    let bytes = source.fetch(layout.range(piece)).await;
                    Delivery { id, source, piece, bytes }
                }));
            }
        }
    }

    /// Whoever sent the most is likely the fastest, and has the least left to send.
    fn begin_trial(&mut self) {
        let rank = |&id: &SourceId| {
            (self.members[id].adjourned, Reverse(self.plan.bytes_from(Origin::Source(id))))
        };
        let first = self.active().min_by_key(rank);
        if let Some(id) = first {
            self.plan.put_on_trial(id);
            self.last_change = Instant::now();
        }
    }

    async fn take(&mut self, delivery: Delivery) -> Result<(), DownloadError> {
        let Delivery { id, source, piece, bytes } = delivery;
        match bytes {
            _ if !self.members[id].is_active() => {}
            Err(fault) => self.give_up(id, fault),
            Ok(bytes) => {
                self.members[id].state = State::Idle(source);
                self.members[id].absences = 0;
                if self.plan.delivered(id, piece) {
                    self.on_disk(move |part, _| part.store(piece, &bytes)).await?;
                    self.last_piece = Some(Instant::now());
                    self.last_change = Instant::now();
                }
            }
        }
        Ok(())
    }

    fn give_up(&mut self, id: SourceId, fault: SourceFault) {
        if let State::Fetching(fetch) = &self.members[id].state {
            fetch.abort();
        }
        let (member, now) = (&mut self.members[id], Instant::now());
        let pause = FIRST_PAUSE.saturating_mul(2u32.saturating_pow(member.absences));
        let may_return = fault.may_pass() && member.retries < MAX_RETRIES;
        member.retry_at = may_return.then(|| now + pause.min(LONGEST_PAUSE));
        member.state = State::Failed(fault);
        if member.absences == 0 {
            self.last_change = now;
        }
        member.absences += 1;
        self.plan.lost(id);
    }

    async fn verify(&mut self) -> Result<Option<Finished>, DownloadError> {
        if let Some((path, hashes)) = self.on_disk(Part::finish).await? {
            let resumed = self.plan.bytes_from(Origin::Resumed);
            return Ok(Some(Finished { path, hashes, sources: self.reports(), resumed }));
        }
        if self.settings.item.size == 0 {
            return Err(DownloadError::NotEmpty);
        }
        if let Some(liar) = self.plan.mismatch() {
            self.give_up(liar, SourceFault::Lied);
        }
        let held = self.plan.held();
        self.on_disk(move |part, _| part.write_record(&held)).await?;
        self.last_change = Instant::now();
        Ok(None)
    }

    async fn on_disk<T: Send + 'static>(
        &self,
        work: impl FnOnce(&Part, Cancelled) -> io::Result<T> + Send + 'static,
    ) -> Result<T, DownloadError> {
        let part = self.part.clone();
        let done = disk::blocking(move |cancelled| work(&part, cancelled)).await;
        done.map_err(|cause| disk_error(&self.settings, cause))
    }

    fn reports(&self) -> Vec<SourceReport> {
        let report = |(id, member): (SourceId, &Member)| SourceReport {
            addr: member.contact.borrow().addr,
            bytes: self.plan.bytes_from(Origin::Source(id)),
            fault: match &member.state {
                State::Failed(fault) => Some(fault.clone()),
                _ => None,
            },
        };
        self.members.iter().enumerate().map(report).collect()
    }
}
