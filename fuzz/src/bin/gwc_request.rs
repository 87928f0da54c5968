//! Whatever a query holds, the reply is printable lines, and lists our host and no other.
#![no_main]

use libfuzzer_sys::fuzz_target;
use nearpeer_wire::{
    CacheUrl,
    gwc::{Listing, Reply, Request},
};

fuzz_target!(|query: &str| {
    let request = Request::parse(query);
    assert!(request.software(64).is_none_or(|name| name.chars().count() <= 64));
    let warnings: Vec<_> = ["192.0.2.7", "2001:db8::7"]
        .into_iter()
        .filter_map(|caller| request.own_port(caller.parse().unwrap())?.err())
        .map(|error| error.to_string())
        .chain(request.url.as_deref().map(str::to_owned))
        .collect();
    let url = request.url.as_deref().and_then(|url| url.parse::<CacheUrl>().ok());
    let addr = "192.0.2.7:6346".parse().unwrap();

    let mut reply = Reply::new(&request);
    reply.pong("nearpeer", ["gnutella", request.network()]);
    reply.networks([request.network()]);
    reply.verdict(&warnings);
    reply.hosts([(addr, 1, request.details())]);
    reply.caches(url.iter().filter(|url| request.accepts(url)).map(|url| (url, 1)));
    let body = String::from_utf8(reply.finish()).unwrap();

    let printable = |line: &str| line.bytes().all(|byte| (b' '..=b'~').contains(&byte));
    assert!(body.lines().all(printable), "{body:?}");
    assert_eq!(Listing::parse(body.as_bytes()).hosts, [addr], "{body:?}");
});
