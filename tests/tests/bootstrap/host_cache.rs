//! The file that is kept between runs.

use std::fs;

use crate::{mock::*, *};

const FILE: &str = "hosts-gnutella.json";

#[tokio::test]
async fn peers_and_our_address_outlive_the_process() {
    let state = tempfile::tempdir().unwrap();
    let folder = state.path().join("new/folder");
    let builder = client().cache(Mock::always(answer(&[], &[])).url()).state_dir(&folder);
    let first = builder.clone().allow_private(true).build().unwrap();
    first.ask().await.unwrap();
    first.remember(&[peer("81.2.3.4:1"), peer("127.0.0.2:1")]).unwrap();

    let text = fs::read_to_string(folder.join(FILE)).unwrap();
    fs::write(folder.join(FILE), format!("\u{feff}{}", text.replace('\n', "\r\n"))).unwrap();
    let second = builder.clone().allow_private(true).build().unwrap();
    assert_eq!(second.own_ip(), Some(ip("127.0.0.1")));
    assert_eq!(addrs(&second.saved_peers()), ["127.0.0.2:1", "81.2.3.4:1"]);
    assert_eq!(addrs(&builder.build().unwrap().saved_peers()), ["81.2.3.4:1"]);
    assert_eq!(fs::read_dir(folder).unwrap().count(), 1);
}

#[test]
fn a_damaged_file_is_set_aside_whole() {
    let newer = r#"{"version": 2, "peers": [], "caches": []}"#;
    for text in ["", r#"{"version": 1, "peers": [{"ad"#, newer, &" ".repeat(2 << 20)] {
        let state = tempfile::tempdir().unwrap();
        fs::write(state.path().join(FILE), text).unwrap();
        let builder = client().state_dir(state.path());
        builder.clone().build().unwrap().remember(&[peer("81.2.3.4:1")]).unwrap();
        assert!(fs::read_to_string(state.path().join(format!("{FILE}.damaged"))).unwrap() == text);
        assert_eq!(builder.build().unwrap().saved_peers().len(), 1);
    }
}

#[test]
fn a_state_folder_that_is_a_file_is_named() {
    let file = tempfile::NamedTempFile::new().unwrap();
    let message = client().state_dir(file.path()).build().unwrap_err().to_string();
    assert!(message.contains(file.path().to_str().unwrap()), "{message}");
}
