use std::{fs, path::PathBuf, sync::mpsc};

use tempfile::tempdir;

use super::*;

async fn inbox(folder: &Path) -> (SocketAddr, mpsc::Receiver<PathBuf>) {
    let ((told, stored), uploads) =
        (mpsc::channel(), Uploads { folder: folder.into(), max_bytes: 10 });
    let server = Server::new(Files::new(), Some(uploads), move |path| told.send(path).unwrap());
    (listen(server).await, stored)
}

fn put(name: &str, body: &str) -> String {
    format!("PUT /{name} HTTP/1.1\r\nContent-Length: {}\r\n\r\n{body}", body.len())
}

fn chunked(name: &str, body: &str) -> String {
    let chunks: String = body.chars().map(|c| format!("1\r\n{c}\r\n")).collect();
    format!("PUT /{name} HTTP/1.1\r\nTransfer-Encoding: chunked\r\n\r\n{chunks}0\r\n\r\n")
}

/// An upload of ten bytes that has been admitted and has sent none.
async fn begin(addr: SocketAddr, name: &str) -> TcpStream {
    let mut stream = TcpStream::connect(addr).await.unwrap();
    let head =
        format!("PUT /{name} HTTP/1.1\r\nContent-Length: 10\r\nExpect: 100-continue\r\n\r\n");
    stream.write_all(head.as_bytes()).await.unwrap();
    let mut answer = [0; 25];
    stream.read_exact(&mut answer).await.unwrap();
    assert_eq!(&answer, b"HTTP/1.1 100 Continue\r\n\r\n");
    stream
}

#[tokio::test]
async fn only_whole_uploads_within_the_limit_are_kept() {
    let folder = tempdir().unwrap();
    let (addr, stored) = inbox(folder.path()).await;
    for (request, expected) in [
        (put("a%20b", "0123456789"), 201),
        (chunked("c", "0123456789"), 201),
        (put("c", "other"), 409),
        (put("d", "0123456789x"), 413),
        (put("d", &"x".repeat(300_000)), 413),
        (chunked("d", "0123456789x"), 413),
        (put("d", "half").replace(": 4", ": 8"), 400),
    ] {
        assert_eq!(status(addr, &request).await, expected, "{request:.80}");
    }
    assert_eq!(names(folder.path()), ["a b", "c"]);
    let contents: Vec<_> = stored.try_iter().map(|path| fs::read(path).unwrap()).collect();
    assert_eq!(contents, [b"0123456789"; 2]);
}

#[tokio::test]
async fn no_name_leaves_the_folder_or_hides_in_it() {
    let root = tempdir().unwrap();
    let (addr, _stored) = inbox(&root.path().join("in")).await;
    let long = "x".repeat(256);
    for name in [
        "",
        "..",
        "../a",
        "%2e%2e%2fa",
        "..%5ca",
        "a/b",
        ".a",
        "a%00",
        "a%0a",
        "%c0%ae",
        "NUL.txt",
        "a:b",
        "a.",
        &long,
    ] {
        assert_eq!(status(addr, &put(name, "x")).await, 400, "{name}");
    }
    assert!(names(root.path()).is_empty());
}

#[cfg(unix)]
#[tokio::test]
async fn a_link_that_appears_during_an_upload_is_not_written_through() {
    let folder = tempdir().unwrap();
    let (addr, _stored) = inbox(folder.path()).await;
    let (mut stream, mut answer) = (begin(addr, "a").await, [0; 12]);
    std::os::unix::fs::symlink("target", folder.path().join("a")).unwrap();
    stream.write_all(b"0123456789").await.unwrap();
    stream.read_exact(&mut answer).await.unwrap();
    assert_eq!(&answer, b"HTTP/1.1 409");
    assert_eq!(names(folder.path()), ["a"]);
    assert!(folder.path().join("a").is_symlink());
}

#[tokio::test]
async fn the_total_counts_stored_files_and_uploads_under_way() {
    let folder = tempdir().unwrap();
    let (addr, _stored) = inbox(folder.path()).await;
    fs::write(folder.path().join("old"), [0; 145]).unwrap();
    let _under_way = begin(addr, "a").await;
    assert_eq!(status(addr, &put("b", "012345")).await, 507);
    assert_eq!(status(addr, &chunked("b", "012345")).await, 507);
    assert_eq!(status(addr, &put("b", "01234")).await, 201);
    fs::remove_file(folder.path().join("old")).unwrap();
    assert_eq!(status(addr, &put("c", "012345")).await, 201);
}
