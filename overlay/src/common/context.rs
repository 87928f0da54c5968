//! What a part is handed with each input.

use std::net::SocketAddr;

use nearpeer_wire::{
    NodeId,
    gnutella::{Guid, Message},
};
use rand::{RngExt, SeedableRng, rngs::StdRng};

use super::action::Outbox;
use crate::{Action, Config, Event, LinkId, Role};

/// The node's settings and identity, its randomness, and the actions that wait for the driver.
pub struct Context {
    pub config: Config,
    pub id: NodeId,
    /// Where others can dial this node, as far as it knows.
    pub own_addr: SocketAddr,
    /// False once the node has found that calls do not get through to it.
    pub reachable: bool,
    pub rng: StdRng,
    pub out: Outbox,
}

impl Context {
    pub fn new(config: Config, seed: u64) -> Self {
        let mut rng = StdRng::seed_from_u64(seed);
        let id = NodeId(rng.random());
        let own_addr = SocketAddr::new(config.listen.ip().to_canonical(), config.listen.port());
        Self { config, id, own_addr, reachable: true, rng, out: Outbox::new() }
    }

    pub fn is_ultrapeer(&self) -> bool {
        self.config.role == Role::Ultrapeer
    }

    /// Whether others must ask this node to call them.
    pub fn is_firewalled(&self) -> bool {
        !self.reachable || self.own_addr.port() == 0
    }

    pub fn send(&mut self, to: LinkId, message: Message) {
        self.out.push_back(Action::Send(to, message));
    }

    pub fn emit(&mut self, event: Event) {
        self.out.push_back(Action::Event(event));
    }

    pub fn new_guid(&mut self) -> Guid {
        let mut guid: Guid = self.rng.random();
        // Gnutella 0.6 marks a modern program's ids with these two bytes.
        guid[8] = 0xff;
        guid[15] = 0;
        guid
    }
}
