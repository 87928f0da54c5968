//! Tries a cache as each deployed client and cache would, by reading only.

mod caches;
mod clients;
mod exchange;
mod remedies;
mod reply;
#[cfg(test)]
mod tests;

use nearpeer_wire::{
    CacheUrl, NetworkName,
    gwc::{Listing, printable},
};
use serde::Serialize;

use self::{
    exchange::{Style, Target},
    reply::Reply,
};

const G1: &str = "gnutella";
const G2: &str = "gnutella2";

/// One request of one program, and the rules by which that program reads the reply.
struct Trial {
    program: &'static str,
    query: String,
    style: Style,
    rules: fn(&Reply, &str, &mut Findings),
}

#[derive(Debug, Default, Serialize)]
pub struct Findings {
    /// What makes the program fail, or give the cache up.
    pub breaks: Vec<String>,
    /// What it gets by with, or what cannot be told from outside.
    pub notes: Vec<String>,
    /// Why a request could not be judged, if the cache had locked us out.
    pub inconclusive: Option<String>,
    /// What the operator can do about the breaks, if the cache is nearpeer.
    pub remedies: Vec<String>,
}

impl Findings {
    fn break_if(&mut self, holds: bool, text: &str) {
        if holds && !self.breaks.iter().any(|known| known == text) {
            self.breaks.push(text.to_owned());
        }
    }

    fn note_if(&mut self, holds: bool, text: &str) {
        if holds && !self.notes.iter().any(|known| known == text) {
            self.notes.push(text.to_owned());
        }
    }

    /// Quotes the first of the lines that break a rule.
    fn break_at<'a>(&mut self, mut lines: impl Iterator<Item = &'a str>, text: &str) {
        let quoted = lines.next().map(printable);
        self.breaks.extend(quoted.map(|line| format!("{text}: {line:?}")));
    }
}

#[derive(Serialize)]
pub struct Verdict {
    pub program: &'static str,
    pub network: String,
    #[serde(flatten)]
    pub findings: Findings,
}

#[derive(Serialize)]
pub struct Report {
    pub url: CacheUrl,
    /// The name in its pong.
    pub software: Option<String>,
    pub notes: Vec<String>,
    pub verdicts: Vec<Verdict>,
}

/// With no `networks`, tries the Gnutella networks that the cache says it serves.
pub async fn run(url: &CacheUrl, networks: &[NetworkName]) -> anyhow::Result<Report> {
    let target = Target::find(url).await?;
    let Introduction { software, served, mut locked_out, is_nearpeer } = introduce(&target).await;
    let mut notes = url_notes(url);
    if locked_out && networks.is_empty() {
        notes.push("a lock-out may have hidden a network that the cache serves".to_owned());
    }
    let networks = if networks.is_empty() {
        served
    } else {
        networks.iter().map(NetworkName::as_str).collect()
    };
    let mut verdicts: Vec<Verdict> = Vec::new();
    for network in networks {
        for trial in clients::trials(network).into_iter().chain(caches::trials(network)) {
            let Trial { program, .. } = trial;
            let earlier =
                verdicts.pop_if(|last| last.program == program && last.network == network);
            let mut findings = earlier.map(|verdict| verdict.findings).unwrap_or_default();
            let mut reply = target.ask(&trial.query, trial.style).await;
            if reply.as_ref().is_ok_and(|reply| caches::asks_again(program, reply)) {
                reply = target.ask(&format!("{}&net={G2}", trial.query), trial.style).await;
            }
            let earlier_breaks = findings.breaks.len();
            locked_out |= reply.as_ref().is_ok_and(|reply| reply.lock_out().is_some());
            match &reply {
                Ok(reply) => judge(&trial, reply, network, &mut findings),
                // Some caches go on to drop the connections of a caller that they have locked out.
                Err(error) if locked_out => {
                    findings
                        .inconclusive
                        .get_or_insert(format!("no reply after a lock-out: {error:#}"));
                }
                Err(error) => findings.break_if(true, &format!("no reply: {error:#}")),
            }
            if let Ok(reply) = &reply
                && is_nearpeer
                && findings.breaks.len() > earlier_breaks
            {
                findings.remedies.extend(remedies::for_reply(reply, network, url.path()));
                findings.remedies.sort();
                findings.remedies.dedup();
            }
            verdicts.push(Verdict { program, network: network.to_owned(), findings });
        }
    }
    if locked_out && is_nearpeer {
        notes.push(
            "the cache's --rate-limit cut the check short; wait a minute, or raise it".to_owned(),
        );
    }
    Ok(Report { url: url.clone(), software, notes, verdicts })
}

/// What a cache says of itself.
struct Introduction {
    software: Option<String>,
    served: Vec<&'static str>,
    locked_out: bool,
    is_nearpeer: bool,
}

async fn introduce(target: &Target) -> Introduction {
    let ping = concat!("ping=1&getnetworks=1&client=NEAR&version=", env!("CARGO_PKG_VERSION"));
    let (mut software, mut served) = (None, Vec::new());
    let (mut locked_out, mut is_missing, mut is_blocked) = (false, false, false);
    for network in [G1, G2] {
        let Ok(reply) = target.ask(&format!("{ping}&net={network}"), Style::Modern).await else {
            continue;
        };
        locked_out |= reply.lock_out().is_some();
        is_missing |= reply.status == 404;
        is_blocked |= reply.status == 403 && reply.body.contains("this address is blocked here");
        let Listing { pong, networks, error, .. } = reply.listing();
        // A cache that names no network is Gnutella's.
        let named = networks.iter().any(|name| name == network);
        if pong.is_some() && error.is_none() && (named || (networks.is_empty() && network == G1)) {
            served.push(network);
        }
        software = software.or(pong);
    }
    if software.is_none() && !locked_out {
        // nearpeer pongs to this whichever networks it serves, and always at its root.
        let query = format!("{ping}&multi=1");
        let reply = if is_missing {
            target.ask_at("/", &query, Style::Modern).await
        } else {
            target.ask(&query, Style::Modern).await
        };
        software =
            reply.ok().and_then(|reply| reply.listing().pong).filter(|name| is_nearpeer(name));
    }
    let is_nearpeer = is_blocked || software.as_deref().is_some_and(is_nearpeer);
    let served = if served.is_empty() { vec![G1, G2] } else { served };
    Introduction { software, served, locked_out, is_nearpeer }
}

fn is_nearpeer(software: &str) -> bool {
    software.starts_with("nearpeer ")
}

fn judge(trial: &Trial, reply: &Reply, network: &str, findings: &mut Findings) {
    let taken = match trial.program {
        clients::GTK_GNUTELLA => matches!(reply.status, 200 | 202),
        caches::CRAB => reply.status == 200,
        _ => (200..300).contains(&reply.status),
    };
    if let Some(words) = reply.lock_out() {
        let cause = format!("the cache has locked this address out: {:?}", printable(words));
        findings.inconclusive.get_or_insert(cause);
    } else if (300..400).contains(&reply.status) {
        let may_follow = clients::MAY_FOLLOW_REDIRECTS.contains(&trial.program);
        findings.note_if(may_follow, "not judged: the cache redirects; check the URL it leads to");
        findings.break_if(!may_follow, "the cache redirects, which it does not follow");
    } else if !taken {
        findings.break_if(true, &format!("HTTP status {}", reply.status));
    } else if reply.chunked && trial.style == Style::Old {
        findings.break_if(true, "a chunked reply to an HTTP/1.0 request");
    } else {
        (trial.rules)(reply, network, findings);
    }
}

/// Notes only, since a cache is often tried at another URL than its public one.
fn url_notes(url: &CacheUrl) -> Vec<String> {
    let is_plain = |byte: u8| matches!(byte, b'a'..=b'z' | b'0'..=b'9') || b"/._-~".contains(&byte);
    let needs = [
        (!url.is_https(), "http://"),
        (reply::has_dns_name(url.as_str()), "a dotted DNS name"),
        (url.path().bytes().all(is_plain), "a path of a-z, 0-9 and /._-~"),
        (url.as_str().len() <= 128, "at most 128 characters"),
        (url.is_https() || matches!(url.port(), 80 | 1024..), "port 80, or 1024 and up"),
    ];
    let unmet = needs.into_iter().filter(|(met, _)| !met);
    unmet.map(|(_, need)| format!("some caches list only a URL with {need}")).collect()
}
