use proptest::{prelude::*, sample::Index, test_runner::RngSeed};
use serde_json::{Value, json};

use super::*;

const HASH: &str = "hhhhhhhhhhhhhhhhhhhh";

fn text(id: &Id) -> String {
    id.iter().copied().map(char::from).collect()
}

fn written(write: impl FnOnce(&mut String)) -> Value {
    let mut out = String::new();
    write(&mut out);
    serde_json::from_str(&out).expect(&out)
}

/// An announce with two offers, and with `changes` in place of its own fields.
fn announce_with(changes: Value) -> String {
    let offer = json!({"offer_id": HASH, "offer": {"type": "offer", "sdp": "v=0\r\n"}});
    let mut message =
        json!({"action": "announce", "info_hash": HASH, "peer_id": HASH, "offers": [offer, offer]});
    message.as_object_mut().unwrap().extend(changes.as_object().unwrap().clone());
    message.to_string()
}

fn announce(message: &str) -> Announce<'_> {
    match Request::parse(message) {
        Ok(Request::Announce(announce)) => announce,
        other => panic!("{other:?}"),
    }
}

#[test]
fn what_real_clients_leave_out_has_a_meaning() {
    for (changes, event, is_seed, offers) in [
        (json!({}), Event::Update, false, 2),
        (json!({"left": null, "event": "started", "numwant": 3}), Event::Update, false, 2),
        (json!({"left": 0, "numwant": 1, "uploaded": 1.5}), Event::Update, true, 1),
        (json!({"left": 1e30, "numwant": -1, "event": ""}), Event::Update, false, 2),
        (json!({"event": "completed", "offers": null}), Event::Completed, true, 0),
        (json!({"event": "stopped", "numwant": 0}), Event::Stopped, false, 0),
    ] {
        let message = announce_with(changes);
        let read = announce(&message);
        assert_eq!((read.event, read.is_seed, read.offers.len()), (event, is_seed, offers));
    }
}

#[test]
fn a_refusal_names_the_cause_the_action_and_the_swarm() {
    for (changes, cause) in [
        (json!({"peer_id": "short"}), "20 characters"),
        (json!({"peer_id": "Ā".repeat(20)}), "U+00FF"),
        (json!({"peer_id": "p".repeat(21)}), "20 characters"),
        (json!({"peer_id": null}), "no peer_id"),
        (json!({"action": "dance"}), "unknown variant"),
        (json!({"offers": [{"offer_id": HASH, "offer": "text"}]}), "must be an object"),
        (json!({"offers": [{"offer": {}}]}), "offer_id"),
        (json!({"answer": {}, "offer_id": HASH}), "no to_peer_id"),
    ] {
        let message = announce_with(changes);
        let reason = Request::parse(&message).unwrap_err().to_string();
        assert!(reason.contains(cause), "{reason}");
        assert_eq!(
            written(|out| write_refusal(out, &message, &reason)),
            json!({"action": "announce", "info_hash": HASH, "failure reason": reason})
        );
    }
}

#[test]
fn a_scrape_names_one_hash_or_a_short_list() {
    let scrape = |hashes| json!({"action": "scrape", "info_hash": hashes}).to_string();
    for hashes in [json!(HASH), json!([HASH, HASH])] {
        assert_eq!(Request::parse(&scrape(hashes)).unwrap(), Request::Scrape(vec![[b'h'; 20]]));
    }
    for hashes in [json!(null), json!([]), json!(vec![HASH; SCRAPE_HASHES + 1])] {
        let message = scrape(hashes);
        assert!(Request::parse(&message).is_err());
        assert_eq!(written(|out| write_refusal(out, &message, "no"))["action"], "scrape");
    }
}

#[test]
fn a_description_is_passed_on_byte_for_byte() {
    let description = r#"{ "sdp" : "\ud800\u0041", "n": 1.00 }"#;
    let message = announce_with(json!({"offers": [{"offer_id": HASH, "offer": "HERE"}]}))
        .replace(r#""HERE""#, description);
    let (read, mut out) = (announce(&message), String::new());
    read.write_offer(&mut out, &read.offers[0]);
    assert!(out.ends_with(&format!(r#""offer":{description}}}"#)), "{out}");
}

proptest! {
    #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), ..Default::default() })]

    #[test]
    fn any_ids_and_descriptions_reach_the_other_peer(ids: [Id; 4], sdp: String, warning: String) {
        let [hash, from, to, offer_id] = ids.map(|id| text(&id));
        let description = json!({"sdp": sdp});
        let relayed = |kind: &str| json!({
            "action": "announce", "info_hash": hash, "peer_id": from, "offer_id": offer_id, kind: description,
        });

        let offers = json!([{"offer_id": offer_id, "offer": description}]);
        let message = announce_with(json!({"info_hash": hash, "peer_id": from, "offers": offers}));
        let read = announce(&message);
        prop_assert_eq!(written(|out| read.write_offer(out, &read.offers[0])), relayed("offer"));
        let size = Size { complete: 1, incomplete: 2, downloaded: 3 };
        prop_assert_eq!(
            written(|out| read.write_reply(out, 9, size, Some(&warning))),
            json!({
                "action": "announce", "info_hash": hash, "interval": 9, "complete": 1, "incomplete": 2,
                "warning message": warning,
            })
        );

        let mut message = relayed("answer");
        message["to_peer_id"] = json!(to);
        let message = message.to_string();
        let Ok(Request::Answer(answer)) = Request::parse(&message) else { panic!("{message}") };
        prop_assert_eq!(answer.to_peer_id, ids[2]);
        prop_assert_eq!(written(|out| answer.write(out)), relayed("answer"));

        let files = written(|out| write_scrape(out, ids.map(|id| (id, size))));
        prop_assert_eq!(&files["files"][&to], &json!({"complete": 1, "incomplete": 2, "downloaded": 3}));
    }

    #[test]
    fn a_damaged_message_is_read_or_gets_a_short_refusal(at: Index, cut in 0..9_usize, junk: String) {
        let mut message = announce_with(json!({"left": 5, "event": "started"}));
        let at = at.index(message.len());
        message.replace_range(at..message.len().min(at + cut), &junk.repeat(50));
        if let Err(error) = Request::parse(&message) {
            let refusal = written(|out| write_refusal(out, &message, &error.to_string()));
            prop_assert_eq!(&refusal["action"], "announce");
            prop_assert!(refusal["failure reason"].as_str().unwrap().chars().count() <= QUOTED_CHARS);
        }
    }
}
