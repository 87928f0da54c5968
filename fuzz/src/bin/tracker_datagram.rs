//! A request to the UDP tracker means the same when written again, and when cut to the bytes that
//! the server receives.
#![no_main]

use libfuzzer_sys::fuzz_target;
use nearpeer_wire::bittorrent::udp::{MAX_REQUEST_BYTES, Request};

fuzz_target!(|datagram: &[u8]| {
    let Some(request) = Request::decode(datagram) else { return };
    let received = &datagram[..datagram.len().min(MAX_REQUEST_BYTES)];
    assert_eq!(Request::decode(received), Some(request));
    if let Ok(action) = request.action {
        let again = action.encode(request.connection_id, request.transaction);
        assert!(again.len() <= received.len());
        assert_eq!(Request::decode(&again), Some(request));
    }
});
