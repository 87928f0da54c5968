use nearpeer_rir::{Location, Locator, Region, Scope};

use crate::ip;

#[test]
fn scopes_at_their_edges() {
    let public = "1.0.0.0 9.255.255.255 100.63.255.255 100.128.0.0 172.15.255.255 172.32.0.0 192.0.1.0 198.17.255.255
        198.20.0.0 223.255.255.255 ::ffff:8.8.8.8 2001:200:: 2001:db9:: 2002:808:808:: 64:ff9b::8.8.8.8
        2001:0:4136:e378::f7f7:f7f7";
    let private = "10.0.0.0 100.64.0.0 100.127.255.255 172.16.0.0 172.31.255.255 192.168.0.1 fc00:: fdff:: ::ffff:a00:1";
    let reserved = "0.0.0.0 0.1.2.3 192.0.0.8 192.0.2.1 192.88.99.1 198.18.0.0 198.19.255.255 198.51.100.1 203.0.113.1
        240.0.0.0 255.255.255.255 :: ::8.8.8.8 100:: 1fff:: 4000:: fec0:: 2001:2:: 2001:1ff:: 2001:db8:: 3fff:fff::
        64:ff9b:1::8.8.8.8";
    let tunnels_inwards = "2002:7f00:1:: 2002:a00:1:: 64:ff9b::10.0.0.1 2001:0:4136:e378::80ff:fffe 2001:0:a00:1::f7f7:f7f7";
    for (scope, addresses) in [
        (Scope::Public, public),
        (Scope::Private, private),
        (Scope::Reserved, reserved),
        (Scope::Reserved, tunnels_inwards),
        (Scope::Loopback, "127.0.0.1 127.255.255.255 ::1 ::ffff:127.0.0.1"),
        (Scope::LinkLocal, "169.254.0.1 fe80::1 febf::"),
        (Scope::Multicast, "224.0.0.0 239.255.255.255 ff02::1"),
    ] {
        for address in addresses.split_whitespace().map(ip) {
            assert_eq!(Scope::of(address), scope, "{address}");
            if scope != Scope::Public {
                let region = if scope.is_local() { Region::Private } else { Region::Unknown };
                assert_eq!(
                    Locator::embedded().locate(address),
                    Location::new(region, None, None),
                    "{address}"
                );
            }
        }
    }
}

#[test]
fn each_registry_is_found_in_both_families() {
    let locator = Locator::embedded();
    for (region, country, addresses) in [
        (Region::Afrinic, "ZA", ["196.21.0.1", "2001:4200::1"]),
        (Region::Apnic, "JP", ["133.11.0.1", "2001:200::1"]),
        (Region::Arin, "US", ["18.9.22.69", "2607:f140::1"]),
        (Region::Lacnic, "BR", ["200.160.2.3", "2001:12ff::1"]),
        (Region::Ripencc, "DE", ["129.187.0.1", "2001:4ca0::1"]),
    ] {
        for address in addresses.map(ip) {
            let found = locator.locate(address);
            assert_eq!(
                (found.region, found.country.unwrap().as_str()),
                (region, country),
                "{address}"
            );
            assert_eq!(found.cell.is_some(), cfg!(feature = "places"), "{address}");
            assert_eq!(locator.region(address), region);
        }
    }
}

#[test]
fn an_address_that_carries_an_ipv4_host_is_where_the_host_is() {
    let locator = Locator::embedded();
    for carrier in
        ["::ffff:133.11.0.1", "2002:850b:1::", "64:ff9b::133.11.0.1", "2001:0:4136:e378::7af4:fffe"]
    {
        assert_eq!(locator.locate(ip(carrier)), locator.locate(ip("133.11.0.1")), "{carrier}");
    }
}

#[test]
fn space_that_no_registry_holds_is_nowhere() {
    for address in ["2000::", "3000::1", "3fff:ffff:ffff:ffff::"].map(ip) {
        assert_eq!(
            Locator::embedded().locate(address),
            Location::new(Region::Unknown, None, None),
            "{address}"
        );
    }
}

#[test]
fn the_tables_name_their_sources() {
    let sources = Locator::embedded().sources();
    assert_eq!(
        sources.iter().any(|source| source.name.contains("DB-IP")),
        cfg!(feature = "places")
    );
    assert_eq!(sources.len(), 4 + usize::from(cfg!(feature = "places")));
    for source in sources {
        assert_eq!(source.date.split('-').map(str::len).collect::<Vec<_>>(), [4, 2, 2]);
        assert!(env!("CARGO_PKG_LICENSE").contains(&source.licence), "{source:?}");
    }
}
