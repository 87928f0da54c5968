//! Fetches byte ranges from one source, over a connection that it keeps.

use std::{ops::Range, time::Duration};

use http_body_util::{BodyExt, Empty};
use hyper::{
    Request, Response,
    body::{Body, Bytes, Incoming},
    client::conn::http1::{self, SendRequest},
    header,
};
use hyper_util::rt::TokioIo;
use tokio::{sync::watch, task::JoinSet, time::sleep};

use super::{Contact, Settings, SourceFault, reach::Reach};
use crate::transfer::Pace;

/// Tries for one piece.
const TRIES: u32 = 3;
const RETRY_WAIT: Duration = Duration::from_millis(200);
const BUSY_TRIES: u32 = 60;
const BUSY_WAIT: Duration = Duration::from_secs(1);
const MAX_BUFFER_BYTES: usize = 128 * 1024;

pub(super) struct Source {
    reach: Reach,
    settings: Settings,
    /// How many of the contact's paths it has refused.
    refused_paths: usize,
    /// Whether it has served the path in use, which is then kept.
    has_served: bool,
    connection: Option<Connection>,
}

struct Connection {
    sender: SendRequest<Empty<Bytes>>,
    /// Kept between pieces, so that a source that ignores `Range` sends the file only once.
    answer: Option<Answer>,
    _driver: JoinSet<hyper::Result<()>>,
}

struct Answer {
    body: Incoming,
    /// The bytes of the file that are still to come, the first of them in `chunk`.
    rest: Range<u64>,
    chunk: Bytes,
}

impl Source {
    pub(super) fn new(contact: watch::Receiver<Contact>, settings: Settings) -> Self {
        Self {
            reach: Reach::new(contact),
            settings,
            refused_paths: 0,
            has_served: false,
            connection: None,
        }
    }

    pub(super) async fn fetch(&mut self, range: Range<u64>) -> Result<Vec<u8>, SourceFault> {
        let mut piece = Vec::with_capacity((range.end - range.start) as usize);
        let (mut failures, mut refusals) = (0, 0);
        loop {
            let before = piece.len();
            let Err(fault) = self.fill(&mut piece, &range).await else { return Ok(piece) };
            if self.try_other_path(&fault) {
                continue;
            }
            // A poor link that gets somewhere each time is worth keeping.
            if piece.len() - before >= 16 * 1024 {
                failures = 0;
            }
            let (count, most, wait) = match fault {
                SourceFault::Status(429 | 503) => (&mut refusals, BUSY_TRIES, BUSY_WAIT),
                SourceFault::Broken | SourceFault::Unreachable(_) => {
                    (&mut failures, TRIES, RETRY_WAIT)
                }
                SourceFault::Stalled | SourceFault::NoCall => {
                    (&mut failures, TRIES - 1, Duration::ZERO)
                }
                _ => return Err(fault),
            };
            *count += 1;
            if *count >= most {
                return Err(fault);
            }
            sleep(wait).await;
        }
    }

    /// Returns true if the fault may only mean that the source does not know this form of request,
    /// and there is another. Some programs then just hang up.
    fn try_other_path(&mut self, fault: &SourceFault) -> bool {
        let may_not_know = match fault {
            SourceFault::Status(status) => !matches!(status, 429 | 503),
            fault => matches!(fault, SourceFault::Broken | SourceFault::WrongRange),
        };
        let has_another = self.refused_paths + 1 < self.reach.contact().paths.len();
        let moves_on = may_not_know && has_another && !self.has_served;
        self.refused_paths += usize::from(moves_on);
        moves_on
    }

    /// A connection on which anything went wrong is not used again.
    async fn fill(&mut self, piece: &mut Vec<u8>, range: &Range<u64>) -> Result<(), SourceFault> {
        let mut pace = Pace::new(self.settings.stall);
        loop {
            let wanted = range.start + piece.len() as u64..range.end;
            if wanted.is_empty() {
                return Ok(());
            }
            let mut connection =
                match self.connection.take().filter(|open| open.suits(wanted.start)) {
                    Some(open) => open,
                    None => pace.allow(self.connect()).await.ok_or(SourceFault::Stalled)??,
                };
            let mut answer = match connection.answer.take() {
                Some(answer) => answer,
                None => {
                    let asked = self.ask(&mut connection.sender, &wanted);
                    pace.allow(asked).await.ok_or(SourceFault::Stalled)??
                }
            };
            self.has_served = true;
            answer.read(wanted, piece, &mut pace).await?;
            if !answer.rest.is_empty() {
                connection.answer = Some(answer);
            } else if !answer.body.is_end_stream()
                || !matches!(pace.allow(connection.sender.ready()).await, Some(Ok(())))
            {
                continue;
            }
            self.connection = Some(connection);
        }
    }

    async fn connect(&mut self) -> Result<Connection, SourceFault> {
        let stream = self.reach.connect(&self.settings).await?;
        let _ = stream.set_nodelay(true);
        let mut builder = http1::Builder::new();
        builder.title_case_headers(true).max_buf_size(MAX_BUFFER_BYTES);
        let (sender, driving) = builder.handshake(TokioIo::new(stream)).await.map_err(broken)?;
        let mut driver = JoinSet::new();
        driver.spawn(driving);
        Ok(Connection { sender, answer: None, _driver: driver })
    }

    async fn ask(
        &self,
        sender: &mut SendRequest<Empty<Bytes>>,
        wanted: &Range<u64>,
    ) -> Result<Answer, SourceFault> {
        let (item, contact) = (&self.settings.item, self.reach.contact());
        let request = Request::get(contact.path(self.refused_paths, item))
            .header(header::HOST, contact.addr.to_string())
            .header(header::USER_AGENT, concat!("nearpeer/", env!("CARGO_PKG_VERSION")))
            .header(header::RANGE, format!("bytes={}-{}", wanted.start, wanted.end - 1))
            .body(Empty::new())
            .map_err(broken)?;
        sender.ready().await.map_err(broken)?;
        let response = sender.send_request(request).await.map_err(broken)?;
        let length = response.body().size_hint().exact();
        let rest = match response.status().as_u16() {
            200 => length.is_none_or(|length| length == item.size).then_some(0..item.size),
            206 => offered(&response, item.size).filter(|range| range.start == wanted.start),
            status => return Err(SourceFault::Status(status)),
        };
        let rest = rest.ok_or(SourceFault::WrongRange)?;
        Ok(Answer { body: response.into_body(), rest, chunk: Bytes::new() })
    }
}

impl Connection {
    fn suits(&self, offset: u64) -> bool {
        self.answer
            .as_ref()
            .map_or(!self.sender.is_closed(), |answer| answer.rest.contains(&offset))
    }
}

impl Answer {
    /// Skips to `wanted`, and appends as much of it as this answer has.
    async fn read(
        &mut self,
        wanted: Range<u64>,
        piece: &mut Vec<u8>,
        pace: &mut Pace,
    ) -> Result<(), SourceFault> {
        let end = wanted.end.min(self.rest.end);
        while self.rest.start < end {
            if self.chunk.is_empty() {
                let frame = pace.allow(self.body.frame()).await.ok_or(SourceFault::Stalled)?;
                self.chunk = frame
                    .ok_or(SourceFault::Broken)?
                    .map_err(broken)?
                    .into_data()
                    .map_err(broken)?;
                pace.moved(self.chunk.len());
            }
            let length = (end - self.rest.start).min(self.chunk.len() as u64);
            let skipped = wanted.start.saturating_sub(self.rest.start).min(length);
            piece.extend_from_slice(&self.chunk.split_to(length as usize)[skipped as usize..]);
            self.rest.start += length;
        }
        Ok(())
    }
}

/// The `Content-Range`, if it is part of a file of this size.
fn offered(response: &Response<Incoming>, size: u64) -> Option<Range<u64>> {
    let value = response.headers().get(header::CONTENT_RANGE)?.to_str().ok()?;
    let (range, total) =
        value.strip_prefix("bytes")?.trim_start_matches([' ', '=']).split_once('/')?;
    let (first, last) = range.split_once('-')?;
    let (first, last): (u64, u64) = (first.parse().ok()?, last.parse().ok()?);
    let fits = (total == "*" || total.parse() == Ok(size)) && first <= last && last < size;
    fits.then(|| first..last + 1)
}

fn broken<E>(_: E) -> SourceFault {
    SourceFault::Broken
}
