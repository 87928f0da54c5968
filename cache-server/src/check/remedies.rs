//! What the operator of a nearpeer cache can do about a reply that breaks a program.

use nearpeer_rir::Scope;

use super::reply::{Reply, has_dns_name};

/// The remedies for `reply`, which a cache at `path` gave for `network`.
pub fn for_reply(reply: &Reply, network: &str, path: &str) -> Vec<String> {
    let listing = reply.listing();
    let is_unserved = listing.error.is_some_and(|error| error.contains("not supported"))
        || reply.lists_without(network).next().is_some();
    let has_private_host = listing.hosts.iter().any(|host| Scope::of(host.ip()) != Scope::Public);
    let has_nameless_url = listing.caches.iter().any(|url| !has_dns_name(url.as_str()));
    let lacks_own_url = reply.has("I|NO-URL") || (reply.status == 200 && reply.body.is_empty());
    let is_proxied =
        matches!(reply.status, 300..400 | 502..=504) || reply.chunked || reply.left_open;
    let remedies = [
        (
            is_unserved,
            format!("add --network {network}, and name the other networks it serves too"),
        ),
        (reply.status == 404, format!("add --gwc-path {path}")),
        (reply.status == 403, "take this address out of its --blocklist files and bans".into()),
        (has_private_host, "run a public cache without --allow-private".into()),
        (
            has_nameless_url || lacks_own_url,
            "set --public-url to an http:// URL with a dotted DNS name".into(),
        ),
        (
            is_proxied,
            "have its proxy pass plain HTTP on as it is, with no redirect or chunks".into(),
        ),
    ];
    remedies.into_iter().filter(|(applies, _)| *applies).map(|(_, remedy)| remedy).collect()
}
