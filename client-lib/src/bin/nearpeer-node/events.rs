//! A running node's events, as lines.

use nearpeer_cli_support::one_line;
use nearpeer_client::{
    Node,
    node::{Event, Feed},
};

use crate::{
    options::Common,
    output::{self, Timed, name, nearness},
};

/// Returns only with an error.
pub async fn print(events: &mut Feed<Event>, node: &Node, common: &Common) -> anyhow::Result<()> {
    while let Some((time, event)) = events.next_with_time().await {
        let text = match &event {
            Event::LinkUp { link, .. } => format!(
                "link up    {:<21}  {}, metric {:.2}, {}{}{}",
                link.addr,
                name(link.role),
                link.metric,
                if link.outgoing { "outgoing" } else { "incoming" },
                if link.remote { ", remote" } else { "" },
                nearness(link.distance_km, link.rtt.map(|rtt| rtt.as_secs_f64() * 1000.0)),
            ),
            Event::LinkDown { link, reason, .. } => {
                format!("link down  {:<21}  {}", link.addr, name(reason))
            }
            Event::Domain { domain, .. } if domain.id.super_node == node.id() => {
                format!("domain     group {}, this node is its super node", domain.id.group)
            }
            Event::Domain { domain, .. } => format!(
                "domain     group {}, super node {}, hops to it: {}",
                domain.id.group, domain.id.super_node, domain.hops,
            ),
            Event::Zone { radius, members, items, .. } => {
                format!("zone       radius {radius}, members: {members}, items: {items}")
            }
            Event::Shared { items, .. } => format!("shared     items: {items}"),
            Event::Uploaded { name, .. } => format!("uploaded   {name:?}"),
            Event::Reachability { reachable: true, role, .. } => {
                format!("reachable  calls get through again; role: {}", name(role))
            }
            Event::Reachability { role, .. } => {
                format!("no calls   neighbours cannot reach this port; role: {}", name(role))
            }
            Event::Missed { events, .. } => format!("missed     {events} events"),
            Event::CacheAnswered { cache, peers, private_peers, .. } => {
                tracing::info!(%cache, peers, private_peers, "a cache answered");
                continue;
            }
            Event::CachesFailed { cause, .. } => {
                tracing::warn!("{}", one_line(cause));
                continue;
            }
            _ => continue,
        };
        output::print_event(common.json, Timed::at(time, &event), text).await;
    }
    anyhow::bail!("the node stopped unexpectedly")
}
