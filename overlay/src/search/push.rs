//! Pushes: a downloader asks a source that it cannot call to call it. The request goes back along
//! the links by which the source's hit came.

use std::{
    collections::HashMap,
    sync::Arc,
    time::{Duration, Instant},
};

use nearpeer_wire::{
    NodeId,
    gnutella::{Body, Message, Push},
    may_dial,
};

use super::{Routes, Search};
use crate::{
    Action, Give, LinkId, Servent,
    common::{
        context::Context,
        rate::{Budget, Rate},
        seen::Origin,
        ttl::forward_reply,
    },
};

/// A route lasts one to two generations from its last use. They end by age or by size.
const GENERATION: Duration = Duration::from_secs(30 * 60);
const PER_GENERATION: usize = 10_000;
/// Anyone can name any address in a push, so this is all that a stranger can make the node dial.
const CALLS: Rate = Rate { per_second: 2, burst: 10 };

#[derive(Clone, Copy)]
struct Route {
    link: LinkId,
    /// How often the hit had been relayed when it came.
    hops: u8,
}

pub struct Pushes {
    current: HashMap<NodeId, Route>,
    previous: HashMap<NodeId, Route>,
    current_since: Instant,
    calls: Budget,
}

impl Pushes {
    pub fn new(now: Instant) -> Self {
        let (current, previous, calls) = Default::default();
        Self { current, previous, current_since: now, calls }
    }

    /// Notes that a hit of `servent` came over `link`. The latest way is the likeliest to be whole,
    /// but none replaces an open link to the servent itself.
    pub fn note_hit(
        &mut self,
        now: Instant,
        servent: NodeId,
        link: LinkId,
        hops: u8,
        routes: &impl Routes,
    ) {
        let direct = self.route(servent, routes).filter(|route| route.hops == 0);
        self.keep(now, servent, direct.unwrap_or(Route { link, hops }));
    }

    fn route(&self, servent: NodeId, routes: &impl Routes) -> Option<Route> {
        let route = self.current.get(&servent).or_else(|| self.previous.get(&servent));
        route.copied().filter(|route| routes.is_open(route.link))
    }

    fn keep(&mut self, now: Instant, servent: NodeId, route: Route) {
        if self.current.len() >= PER_GENERATION || now >= self.current_since + GENERATION {
            self.previous = std::mem::take(&mut self.current);
            self.current_since = now;
        }
        self.current.insert(servent, route);
    }
}

impl Search {
    /// Returns false if this node cannot be called, or knows no way to the servent.
    pub fn request_push(
        &mut self,
        now: Instant,
        servent: Servent,
        routes: &impl Routes,
        context: &mut Context,
    ) -> bool {
        let Some(route) = self.pushes.route(servent.id, routes) else { return false };
        let addr = context.own_addr;
        if context.is_firewalled() || addr.ip().is_unspecified() {
            return false;
        }
        self.pushes.keep(now, servent.id, route);
        let guid = context.new_guid();
        self.seen.insert(now, guid, Origin::Here);
        // Later hits may have moved the way to a longer one.
        let ttl = route.hops.saturating_add(2).max(context.config.ttl);
        let push = Push { servent: servent.id, index: servent.index, addr, relayed: None };
        context.send(route.link, Message { guid, ttl, hops: 0, body: Body::Push(Arc::new(push)) });
        true
    }

    pub fn handle_push(
        &mut self,
        now: Instant,
        from: LinkId,
        message: &Message,
        push: &Push,
        routes: &impl Routes,
        context: &mut Context,
    ) {
        if push.servent == context.id {
            // A downloader may send one push over several links. Some reuse the query's id.
            let key = std::array::from_fn(|at| message.guid[at] ^ push.servent.0[at]);
            if self.seen.insert(now, key, Origin::Here) {
                self.answer_push(now, push, context);
            }
        } else if let Some(route) = self.pushes.route(push.servent, routes)
            && route.link != from
        {
            // As with a query, the last step to a neighbour is free.
            let ttl = if route.hops == 0 { message.ttl.max(2) } else { message.ttl };
            if let Some(onward) =
                forward_reply(&context.config, &Message { ttl, ..message.clone() })
            {
                self.pushes.keep(now, push.servent, route);
                context.send(route.link, onward);
            }
        }
    }

    fn answer_push(&mut self, now: Instant, push: &Push, context: &mut Context) {
        let Push { addr, index, .. } = *push;
        let is_sensible = !self.library.is_empty() && addr != context.own_addr;
        if is_sensible
            && may_dial(addr, context.config.allow_private)
            && self.pushes.calls.spend(now, CALLS)
        {
            // Indexes shift as files come and go, and the request that follows names the file.
            let name = self.library.get(index).map(|item| item.name.clone()).unwrap_or_default();
            context.out.push_back(Action::Give(Give { addr, index, name }));
        }
    }
}
