//! Small files in the shapes that other networks' programs write.

use super::*;

fn read_with(text: &str, options: Options<'_>) -> anyhow::Result<(String, Summary)> {
    let mut results = Vec::new();
    let summary = read(text.as_bytes(), Options { now: NOW, ..options }, |_, entry| {
        results.push(match entry.map(|entry| entry.thing) {
            Ok(Thing::Peer(peer)) => peer.addr.to_string(),
            Ok(Thing::Cache(cache)) => cache.url.to_string(),
            Err(_) => "fault".to_owned(),
        });
        Ok(())
    })?;
    Ok((results.join(" "), summary))
}

/// With 7 as the default port.
#[track_caller]
pub fn outcome(text: &str) -> (String, Summary) {
    read_with(text, Options { port: Some(7), ..Options::default() }).unwrap()
}

#[test]
fn an_address_may_be_in_any_notation() {
    for (text, expected) in [
        ("ab12@9.0.0.1:1", "9.0.0.1:1"),
        ("009.000.010.001:1", "9.0.10.1:1"),
        ("[::ffff:9.0.0.1]:1", "9.0.0.1:1"),
        ("/ip6/2a01::1/udp/1/quic-v1/p2p/Qm", "[2a01::1]:1"),
        ("/ip4/9.0.0.1/tcp/1/p2p/Qm/p2p-circuit/p2p/Qn", "fault"),
        ("enode://ab@9.0.0.1:1?discport=2", "9.0.0.1:1"),
        ("enode://ab@9.0.0.1:0?discport=2", "9.0.0.1:2"),
        ("tcp://ab@[2a01::1]:1", "[2a01::1]:1"),
        ("http://9.0.0.1/announce", "9.0.0.1:80"),
        ("http://9.0.0.1:18081", "9.0.0.1:18081"),
        ("http://9.0.0.1:8080/", "http://9.0.0.1:8080/"),
        ("9.0.0.0 - 9.0.0.255", "fault"),
        ("enr:AAAA", "fault"),
        ("`9.0.0.1:1`", "9.0.0.1:1"),
        ("/9.0.0.1:1", "9.0.0.1:1"),
        ("a.example/9.0.0.1:1", "9.0.0.1:1"),
        ("9.0.0.1/32", "9.0.0.1:7"),
        ("2a01::/32", "fault"),
        ("/ip4/9.0.0.0/ipcidr/8", "fault"),
        ("[2a01::1:2", "fault"),
    ] {
        assert_eq!(outcome(text).0, expected, "{text}");
    }
}

#[test]
fn one_field_is_read_and_the_others_are_named() {
    for (text, field, other) in [
        (
            r#"{"addrs":[{"src":{"ip":"8.0.0.1","port":2},"addr":{"ip":"9.0.0.1","port":1}}]}"#,
            "addrs.addr.ip",
            "addrs.src.ip",
        ),
        (r#"[{"addrlocal":"8.0.0.1:2","addr":"9.0.0.1:1","network":"ipv4"}]"#, "addr", "addrlocal"),
        (r#"{"result":[{"tpu":"9.0.0.1:2","gossip":"9.0.0.1:1"}]}"#, "result.gossip", "result.tpu"),
        (
            r#"{"peers":[{"info":{"listen_addr":"tcp://0.0.0.0:2"},"remote_ip":"9.0.0.1","port":1}]}"#,
            "peers.remote_ip",
            "peers.info.listen_addr",
        ),
        (
            r#"{"apis":{"rpc":[{"address":"http://8.0.0.1:2"}]},"seeds":[{"address":"9.0.0.1:1"}]}"#,
            "seeds.address",
            "apis.rpc.address",
        ),
        (r#"{"9.0.0.1":{"port":1,"version":"1.4.0.2"}}"#, "(key)", "*.version"),
        (r#"[["9.0.0.1",1,"8.0.0.1"]]"#, "1", "2"),
        ("host,src_ip,src_port,ip,port\na.example,8.0.0.1,2,9.0.0.1,1\n", "ip", "host"),
        (
            "[p2p]\nladdr = \"tcp://8.0.0.1:2\"\nseeds = \"ab@9.0.0.1:1,cd@a.example:1\"\n",
            "seeds",
            "laddr",
        ),
        ("nodes:\n  - port: 1\n    ip: 9.0.0.1\n    via: 8.0.0.1\n", "nodes.ip", "nodes.via"),
        (
            "network-status-version 3\ndir-source a B 8.0.0.1 8.0.0.1 80 2\nr a b 2026-01-31 14:05:09 9.0.0.1 1 0\n",
            "or_addresses",
            "dir-source",
        ),
    ] {
        let (peers, summary) = read_with(text, Options::default()).unwrap();
        let first_other = summary.other_fields.first().map_or("", |(path, _)| path);
        let chosen = (&*peers, summary.field.as_deref(), first_other);
        assert_eq!(chosen, ("9.0.0.1:1", Some(field), other), "{text}");
    }
}

#[test]
fn containers_of_every_kind_give_their_peers() {
    for text in [
        r#"{"nodes":[{"ipv4":"9.0.0.1","ipv6":"-","port":1},{"ipv4":"a.example","ipv6":"2a01::1","port":1}]}"#,
        r#"{"alice":"9.0.0.1:1","bob":"[2a01::1]:1"}"#,
        r#"{"ip":"9.0.0.1","port":1}{"ip":"2a01::1","port":1}"#,
        "Peers in January\n{\n\"addr\": \"9.0.0.1:1\"\n}\n{\n\"addr\": \"[2a01::1]:1\"\n}\n",
        "[\"9.0.0.1\", 1]\n[\"2a01::1\", 1]\n",
        "9.0.0.1:1,[2a01::1]:1",
        r#"{"addr":"8.0.0.1:2","peers":[{"addr":"9.0.0.1:1"},{"addr":"[2a01::1]:1"}]}"#,
        "node3: 9.0.0.1:1\nnode4: [2a01::1]:1\n",
        r#"{"data":["9.0.0.1:1","[2a01::1]:1"]}"#,
        "export PEERS=\"a@9.0.0.1:1,b@[2a01::1]:1\"",
        "bootnodes = [\n  \"9.0.0.1:1\",\n  \"[2a01::1]:1\",\n]\n",
        "bootnodes: [9.0.0.1:1, \"[2a01::1]:1\"]",
        "---\npeers:\n- 9.0.0.1:1 # mine\n- '[2a01::1]:1'\n",
        "addnode=9.0.0.1:1\naddnode=[2a01::1]:1\n",
        "Name  Port  IP\na  1  9.0.0.1\nb  1  2a01::1\n",
        "| Node | Owner |\n|---|---|\n| 9.0.0.1:1 | a |\n| [2a01::1]:1 | b |\n",
        "9.0.0.1:1\nip,port\n2a01::1,1\n",
        "[('9.0.0.1', 1), ('2a01::1', 1)]",
        "[{\n  addr: '9.0.0.1:1', // mine\n  up: True\n}, {\n  addr: '[2a01::1]:1'\n}]",
        r#"[{"addr":"9.0.0.1:1","bytes":{"addr":55}},{"addr":"[2a01::1]:1"}]"#,
        "seeds = \"a@9.0.0.1:1\"\nladdr = \"8.0.0.1:2\"\npersistent_peers = \"b@[2a01::1]:1\"\n",
        "peers:\n  - {host: 9.0.0.1, port: 1}\n  - {host: 2a01::1, port: 1}\n",
        "<node ip=\"9.0.0.1\" port=\"1\"/>\n<node ip=\"2a01::1\" port=\"1\"/>\n",
        "12:00 new peeraddr=9.0.0.1:1 src=8.0.0.1:2\n12:01 new peeraddr=[2a01::1]:1\n",
        "id,maddrs\na,\"{/ip4/9.0.0.1/tcp/1,/ip6/2a01::1/tcp/1}\"\n",
        "id,addrs,up\na,\"['9.0.0.1:1', '[2a01::1]:1']\",1\n",
        "Qm, [/ip4/9.0.0.1/tcp/1]\nQn, [/ip6/2a01::1/tcp/1]\n",
        "tcp 0 0 8.0.0.1:2 9.0.0.1:1 ESTAB\ntcp 0 0 8.0.0.1:3 [2a01::1]:1 ESTAB\n",
        "r a b c 2026-01-31 14:05:09 9.0.0.1 1 0\na [2a01::1]:1\np reject 1-65535\n",
    ] {
        let (peers, _) = read_with(text, Options::default()).unwrap();
        assert_eq!(peers, "9.0.0.1:1 [2a01::1]:1", "{text}");
    }
}

#[test]
fn a_chains_code_may_be_longer_than_other_values() {
    let code = "ab".repeat(600_000);
    let text = format!(r#"{{"code":"0x{code}","bootNodes":["/ip4/9.0.0.1/tcp/1"]}}"#);
    assert_eq!(outcome(&text).0, "9.0.0.1:1");
}

#[test]
fn a_name_is_a_client_only_if_it_has_a_version() {
    for (name, is_client) in [("Geth/v1.13.5-stable", true), ("relay-2", false)] {
        let text = format!(r#"[{{"name":"{name}","enode":"enode://ab@9.0.0.1:1"}}]"#);
        assert_eq!(outcome(&text).1.held.client, is_client, "{name}");
    }
}

#[test]
fn flags_override_the_choice_or_say_what_there_is() {
    let text = r#"[{"addr":{"ip":"9.0.0.1","port":1},"src":{"ip":"8.0.0.1","port":2}}]"#;
    let with = |field: &str| {
        read_with(text, Options { fields: &[field.to_owned()], ..Options::default() })
    };
    assert_eq!(with("src.ip").unwrap().0, "8.0.0.1:2");
    let error = with("dst").unwrap_err().to_string();
    assert!(error.contains(r#"no address in "dst""#) && error.contains("addr.ip"), "{error}");
    let as_json = Options { format: Some(InputFormat::Json), ..Options::default() };
    assert!(read_with("9.0.0.1:1", as_json).unwrap_err().to_string().contains("not valid"));
    let error = read_with(r#"[{"src":"8.0.0.1:2"}]"#, Options::default()).unwrap_err();
    assert!(error.to_string().contains("--field"), "{error}");
}

#[test]
fn peers_with_no_place_are_counted_once_by_kind() {
    let text = "ab.onion:1\nAB.onion:1\n/onion3/cd:1\nef.b32.i2p:0\n[fc12::1]:1\nx@a.example:1\n/dns4/b.example/tcp/1\n";
    let (peers, summary) = outcome(text);
    assert_eq!(peers, "");
    assert_eq!(summary.unplaceable.to_string(), "2 onion, 1 I2P, 1 CJDNS, 2 host names");
    let private = Options { keeps_private: true, ..Options::default() };
    assert_eq!(read_with(text, private).unwrap().0, "[fc12::1]:1");
}

#[test]
fn the_rest_of_the_file_tells_whether_a_number_is_a_port() {
    for (text, expected) in [
        ("9.0.0.1 12\n9.0.0.2 3\n", "9.0.0.1:7 9.0.0.2:7"),
        ("9.0.0.1 8333\n9.0.0.2 8333\n", "9.0.0.1:8333 9.0.0.2:8333"),
        ("ip count\n9.0.0.1 8333\n", "9.0.0.1:7"),
        ("9.0.0.1:9735\n2a01::1:9735\n", "9.0.0.1:9735 [2a01::1]:9735"),
        ("9.0.0.1\n2a01::1:9735\n", "9.0.0.1:7 [2a01::1:9735]:7"),
        ("2a01::1:9735\n", "fault"),
        ("ip,port\n2a01::1:9735,1\n", "[2a01::1:9735]:1"),
    ] {
        assert_eq!(outcome(text).0, expected, "{text}");
    }
}

#[test]
fn a_bad_optional_value_costs_only_itself() {
    let text = "addr,uptime,seen,metric,network,data\n9.0.0.1:1,99.5,01/02/2026,7,ipv4,secret\n";
    let [Entry { network: None, thing: Thing::Peer(peer), given, lost }] = &entries(text)[..]
    else {
        panic!("{:?}", entries(text));
    };
    assert_eq!((peer.seen, peer.metric, &peer.details), (NOW, Metric::NEUTRAL, &None));
    assert_eq!((*given, lost.len()), (Given::default(), 3));
    assert!(outcome(text).1.ignores_data);
}

#[test]
fn a_peer_has_the_time_of_its_entry_and_not_of_the_dump() {
    let nested = r#"{"nodes":[{"addresses":[{"network":"tcp","addr":"9.0.0.1:1"}],"last_update":1769868309}]}"#;
    assert_eq!(brief(nested), ["9.0.0.1:1 true"]);
    assert_eq!(brief(r#"{"timestamp":1769868309,"nodes":{"9.0.0.1:1":[1]}}"#), ["9.0.0.1:1 false"]);
    let dump = "# address good lastSuccess version\n9.0.0.1:1 1 1769868309 70016 \"/A b:1/\"\n";
    assert_eq!(brief(dump), ["9.0.0.1:1 true"]);
    assert!(outcome(dump).1.held.client);
}

#[test]
fn a_line_of_addresses_may_be_longer_than_other_lines() {
    let items: Vec<_> = (1..=2500).map(|port| format!("{:0>500}@9.0.0.1:{port}", "a")).collect();
    for text in [items.join(","), format!("seeds = \"{}\"\n", items.join(","))] {
        assert_eq!(entries(text).len(), items.len());
    }
}
