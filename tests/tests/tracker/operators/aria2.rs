//! A real client, which has no way to find a peer but the tracker.

use std::{env, fs, path::Path};

use nearpeer_tests::{eventually, isolated, skip, succeeds};
use sha1::{Digest, Sha1};
use tempfile::TempDir;

use super::*;

const PIECE_BYTES: usize = 16_384;

/// A torrent of one file named `content`, and its info hash.
fn torrent(content: &[u8], url: &str) -> (Vec<u8>, Hash) {
    let pieces: Vec<u8> = content.chunks(PIECE_BYTES).flat_map(Sha1::digest).collect();
    let head = format!(
        "d6:lengthi{}e4:name7:content12:piece lengthi{PIECE_BYTES}e6:pieces{}:",
        content.len(),
        pieces.len()
    );
    let info = [head.as_bytes(), &pieces, b"e"].concat();
    let head = format!("d8:announce{}:{url}4:info", url.len());
    ([head.as_bytes(), &info, b"e"].concat(), Sha1::digest(&info).into())
}

fn aria2(folder: &Path, ip: &str, torrent: &[u8]) -> Running {
    fs::write(folder.join("a.torrent"), torrent).expect("write the torrent");
    let mut command = Command::new("aria2c");
    command
        .current_dir(folder)
        // So that no proxy is used.
        .env_clear()
        .envs([("PATH", env::var_os("PATH").unwrap_or_default()), ("HOME", folder.into())])
        .args(["--no-conf", "--quiet", "--async-dns=false", "--disable-ipv6", "--interface", ip])
        .args(["--enable-dht=false", "--enable-dht6=false", "--enable-peer-exchange=false"])
        .args(["--bt-enable-lpd=false", "--check-integrity", "--disk-cache=0", "--seed-ratio=0"])
        .args(["--stop=180", "a.torrent"]);
    Running::start(&mut command)
}

#[test]
fn aria2_finishes_a_download_through_the_tracker() {
    if !succeeds(Command::new("aria2c").arg("--version")) {
        return skip("aria2c is not on PATH");
    }
    isolated(|| {
        let server = Server::start(&["--tracker", "--allow-private", "--no-rate-limit"]);
        let content: Vec<u8> = (0..50_000u32).flat_map(u32::to_be_bytes).collect();
        let (torrent, hash) = torrent(&content, &format!("http://{}/announce", server.addr()));
        let [full, empty] = [(); 2].map(|()| TempDir::new().unwrap());
        fs::write(full.path().join("content"), &content).unwrap();

        let mut seed = aria2(full.path(), "127.0.0.2", &torrent);
        eventually("the seed has announced", || {
            seed.assert_alive();
            scrape(&server, &hash) == [1, 0, 0]
        });

        let mut leecher = aria2(empty.path(), "127.0.0.3", &torrent);
        eventually("the leecher has the file", || {
            leecher.assert_alive();
            fs::read(empty.path().join("content")).is_ok_and(|fetched| fetched == content)
        });
    });
}
