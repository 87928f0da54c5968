use nearpeer_rir::{BORDER_KM, Cell, Country, Location, Region};
use proptest::prelude::*;

#[test]
fn cells_cover_the_globe_and_nothing_else() {
    let centre =
        |lat, lon| Cell::containing(lat, lon).map(|cell| (cell.latitude(), cell.longitude()));
    assert_eq!(centre(-0.1, 0.0), Some((-0.5, 0.5)));
    assert_eq!(centre(90.0, 180.0), Some((89.5, -179.5)));
    assert_eq!(centre(-90.0, 179.9), Some((-89.5, 179.5)));
    for (lat, lon) in [(90.1, 0.0), (0.0, -180.1), (f64::NAN, 0.0), (0.0, f64::INFINITY)] {
        assert_eq!(centre(lat, lon), None);
    }
}

#[test]
fn a_border_adds_to_the_distance() {
    let at = |country: &str, lat, lon| {
        Location::new(Region::Ripencc, country.parse().ok(), Cell::containing(lat, lon))
    };
    let here = at("DE", 50.0, 8.0);
    assert_eq!(here.distance_km(&here), Some(0));
    assert_eq!(here.distance_km(&at("DE", 51.0, 8.0)), Some(111));
    assert_eq!(here.distance_km(&at("NL", 51.0, 8.0)), Some(111 + BORDER_KM));
    assert_eq!(here.distance_km(&at("NZ", -50.5, -171.5)), Some(20_015 + BORDER_KM));
    assert_eq!(here.distance_km(&at("DE", f64::NAN, 0.0)), None);
}

#[test]
fn names_read_back() {
    for (index, region) in Region::ALL.into_iter().enumerate() {
        assert_eq!(
            (region as usize, region.to_string().to_uppercase().parse()),
            (index, Ok(region))
        );
    }
    for code in ["aa", "De", "ZZ"] {
        assert_eq!(code.parse::<Country>().unwrap().as_str(), code.to_uppercase());
    }
    for text in ["", "D", "DEU", "D1", "é"] {
        assert!(text.parse::<Country>().is_err() && text.parse::<Region>().is_err());
    }
    assert_eq!(size_of::<(Option<Country>, Option<Cell>)>(), 4);
}

#[cfg(feature = "serde")]
#[test]
fn json_reads_back() {
    type Row = (Region, Country, nearpeer_rir::Am);
    let json = r#"["ripencc","DE",-1]"#;
    assert_eq!(serde_json::to_string(&serde_json::from_str::<Row>(json).unwrap()).unwrap(), json);
    assert!(serde_json::from_str::<Row>(r#"["ripencc","DE",4]"#).is_err());
}

proptest! {
    #![proptest_config(crate::seeded())]

    #[test]
    fn distance_agrees_with_the_law_of_cosines(points in [(-90.0..90.0, -180.0..180.0), (-90.0..90.0, -180.0..180.0)]) {
        let [a, b] = points.map(|(lat, lon)| Cell::containing(lat, lon).unwrap());
        let [lat_a, lat_b, apart] = [a.latitude(), b.latitude(), a.longitude() - b.longitude()].map(f64::to_radians);
        let angle = (lat_a.sin() * lat_b.sin() + lat_a.cos() * lat_b.cos() * apart.cos()).clamp(-1.0, 1.0).acos();
        prop_assert!((f64::from(a.distance_km(b)) - angle * 6371.0).abs() < 0.501);
        prop_assert_eq!(a.distance_km(b), b.distance_km(a));
    }
}
