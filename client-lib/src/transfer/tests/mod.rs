//! File transfer over loopback: the real server, and downloads from sources that misbehave.

mod downloading;
mod mock;
mod resuming;
mod serving;
mod sha1_only;
mod uploading;

use std::{net::SocketAddr, path::Path, sync::LazyLock, time::Duration};

use rand::{Rng, SeedableRng, rngs::StdRng};
use sha2::{Digest, Sha256};
use tokio::{
    io::{AsyncReadExt, AsyncWriteExt},
    net::{TcpListener, TcpStream},
    time::timeout,
};

use super::{Download, DownloadError, Files, Finished, Server, SharedFile, SourceFault, Uploads};
use crate::{ContentHash, Item, Sha1Hash};

const PIECE: usize = 64 * 1024;
/// Less than the 20 seconds after which a download would give a silent source up.
const DEADLINE: Duration = Duration::from_secs(19);

/// Seven pieces and a short one.
fn content() -> Vec<u8> {
    static CONTENT: LazyLock<Vec<u8>> = LazyLock::new(|| {
        let mut bytes = vec![0; 7 * PIECE + 123];
        StdRng::seed_from_u64(1).fill_bytes(&mut bytes);
        bytes
    });
    CONTENT.clone()
}

fn item(name: &str, content: &[u8]) -> Item {
    let hash = ContentHash(Sha256::digest(content)[..16].try_into().unwrap());
    Item::new(name, content.len() as u64, hash)
}

fn sha1(content: &[u8]) -> Sha1Hash {
    Sha1Hash(<sha1::Sha1 as sha1::Digest>::digest(content).into())
}

fn names(folder: &Path) -> Vec<String> {
    let entries = folder.read_dir().unwrap();
    let mut names: Vec<_> =
        entries.map(|entry| entry.unwrap().file_name().into_string().unwrap()).collect();
    names.sort();
    names
}

fn download(item: Item, folder: &Path, sources: &[SocketAddr]) -> Download {
    let download = Download::new(item, folder).allow_private(true);
    sources.iter().for_each(|&addr| download.sources().add(addr));
    download
}

async fn run(download: Download) -> Result<Finished, DownloadError> {
    timeout(DEADLINE, download.run()).await.unwrap()
}

/// Downloads [`content`], and checks that nothing else is left in the folder.
async fn fetch(folder: &Path, sources: &[SocketAddr]) -> Finished {
    let finished = run(download(item("a.bin", &content()), folder, sources)).await.unwrap();
    assert!(std::fs::read(&finished.path).unwrap() == content());
    assert_eq!(names(folder), ["a.bin"]);
    let fetched: u64 = finished.sources.iter().map(|source| source.bytes).sum();
    assert_eq!(fetched + finished.resumed, content().len() as u64);
    finished
}

async fn listen(server: Server) -> SocketAddr {
    let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
    let addr = listener.local_addr().unwrap();
    tokio::spawn(async move {
        while let Ok((stream, from)) = listener.accept().await {
            let server = server.clone();
            tokio::spawn(async move { server.serve(stream, from).await });
        }
    });
    addr
}

async fn share(folder: &Path, name: &str, content: &[u8]) -> (SocketAddr, Files) {
    let (files, path) = (Files::new(), folder.join(name));
    std::fs::create_dir_all(folder).unwrap();
    std::fs::write(&path, content).unwrap();
    files.replace(vec![SharedFile { item: item(name, content), sha1: sha1(content), path }]);
    (listen(Server::new(files.clone(), None, drop)).await, files)
}

/// Sends `request`, and reads all that comes back.
async fn exchange(addr: SocketAddr, request: &str) -> String {
    let (mut stream, mut answer) = (TcpStream::connect(addr).await.unwrap(), String::new());
    stream.write_all(request.as_bytes()).await.unwrap();
    stream.shutdown().await.unwrap();
    timeout(DEADLINE, stream.read_to_string(&mut answer)).await.unwrap().unwrap();
    answer
}

async fn status(addr: SocketAddr, request: &str) -> u16 {
    exchange(addr, request).await[9..12].parse().unwrap()
}
