use super::host_cache::HostCache;
use crate::CacheUrl;

#[test]
fn learnt_caches_are_capped_and_replace_only_learnt_ones_that_fail() {
    let url = |n: usize| format!("http://c{n}.example/").parse::<CacheUrl>().unwrap();
    let known = HostCache::open(None, &"net".parse().unwrap(), vec![url(0)]).unwrap();
    let urls = || Vec::from_iter(known.caches().into_iter().map(|cache| cache.url));
    known.learn((1..99).map(url));
    assert_eq!(urls().len(), 1 + 5);
    (0..9).for_each(|_| known.learn((1..99).map(url)));
    assert_eq!(urls(), Vec::from_iter((0..=20).map(url)));
    [0, 0, 1].iter().for_each(|&n| known.back_off(&url(n)));
    known.learn((100..199).map(url));
    assert_eq!(urls()[..3], [url(0), url(100), url(2)]);
}
