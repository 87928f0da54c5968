//! WebSockets, which stay open for hours and are mostly idle.
//!
//! After its handshake a socket leaves actix and the limits made for one-shot requests. It gets a
//! small task of its own, has buffers only while bytes are under way, and counts against the limits here.

mod inbox;
mod link;
mod outbox;
mod places;
mod upgrade;

use std::{net::IpAddr, sync::Arc, time::Duration};

use actix_http::ws::CloseCode;

use self::places::{Place, Places};
pub(super) use self::upgrade::Upgrades;
pub use self::{outbox::Outbox, places::NoPlace};

/// What a front does with one socket. It is dropped as soon as the socket begins to close.
pub trait Handler {
    fn on_message(&mut self, text: &str) -> Result<(), Closing>;

    /// A ping, a pong or a part of a message has come, which may count against a rate limit.
    fn on_other_frame(&mut self) -> Result<(), Closing>;

    /// Called before each of the server's pings.
    fn on_tick(&mut self) -> Result<(), Closing>;
}

/// Why the server closes a socket, as its last frame tells the peer.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Closing {
    code: CloseCode,
    reason: &'static str,
}

impl Closing {
    pub const fn by_policy(reason: &'static str) -> Self {
        Self { code: CloseCode::Policy, reason }
    }
}

#[derive(Clone, Copy)]
pub struct Settings {
    pub sockets: usize,
    pub sockets_per_address: usize,
    pub ping_interval: Duration,
}

/// What the sockets of all workers share.
pub struct WebSockets {
    ping_interval: Duration,
    places: Arc<Places>,
    unsent: outbox::Total,
    unfinished: inbox::Total,
}

/// An admitted socket, ready for its handshake.
pub struct Session {
    handler: Box<dyn Handler>,
    outbox: Arc<Outbox>,
    inbox: inbox::Inbox,
    place: Place,
    ping_interval: Duration,
}

impl WebSockets {
    pub fn new(settings: Settings) -> Self {
        Self {
            ping_interval: settings.ping_interval,
            places: Places::new(settings.sockets, settings.sockets_per_address),
            unsent: outbox::Total::default(),
            unfinished: inbox::Total::default(),
        }
    }

    /// Counts one more socket from `ip`, if there is room, and makes its handler.
    pub fn admit<H: Handler + 'static>(
        &self,
        ip: IpAddr,
        handler: impl FnOnce(Arc<Outbox>) -> H,
    ) -> Result<Session, NoPlace> {
        let place = self.places.take(ip)?;
        let outbox = Arc::new(Outbox::new(self.unsent.clone()));
        Ok(Session {
            handler: Box::new(handler(outbox.clone())),
            outbox,
            inbox: inbox::Inbox::new(self.unfinished.clone()),
            place,
            ping_interval: self.ping_interval,
        })
    }
}
