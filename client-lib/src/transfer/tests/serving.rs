use std::fs;

use tempfile::tempdir;

use super::*;

const DIGITS: &[u8] = b"0123456789";

fn get(path: &str, headers: &str) -> String {
    format!("GET {path} HTTP/1.1\r\nHost: node\r\n{headers}\r\n")
}

#[tokio::test]
async fn files_are_served_whole_and_in_ranges() {
    let folder = tempdir().unwrap();
    let (addr, files) = share(folder.path(), "a b", DIGITS).await;
    let by_hash = format!("/hash/{}", item("", DIGITS).hash);
    for path in [&by_hash, "/get/0/a%20b", "/get/0/a+b/", "/get/7/a%20b"] {
        assert!(exchange(addr, &get(path, "")).await.ends_with("\r\n\r\n0123456789"), "{path}");
    }
    for (range, status, header, end) in [
        ("2-4", "206", "bytes 2-4/10", "\n234"),
        ("-2", "206", "bytes 8-9/10", "\n89"),
        ("7-99", "206", "bytes 7-9/10", "\n789"),
        ("10-", "416", "bytes */10", "bytes\n"),
        ("0-1,4-5", "200", "Content-Length: 10", "\n0123456789"),
        ("2-4\r\nIf-Range: \"other\"", "200", "Content-Length: 10", "\n0123456789"),
    ] {
        let answer = exchange(addr, &get(&by_hash, &format!("Range: bytes={range}\r\n"))).await;
        assert!(
            &answer[9..12] == status && answer.contains(header) && answer.ends_with(end),
            "{answer}"
        );
    }
    let both =
        exchange(addr, &(get(&by_hash, "").replace("GET", "HEAD") + &get(&by_hash, ""))).await;
    assert_eq!(both.matches("Content-Length: 10\r\n").count(), 2);
    assert!(both.contains("attachment; filename=\"a b\"; filename*=UTF-8''a%20b\r\n"));
    assert_eq!(both.matches("0123456789").count(), 1);

    files.replace(Vec::new());
    assert_eq!(status(addr, &get(&by_hash, "")).await, 404);
}

#[tokio::test]
async fn only_what_is_listed_is_served() {
    let folder = tempdir().unwrap();
    let (addr, _) = share(folder.path(), "a", DIGITS).await;
    fs::write(folder.path().join("b"), DIGITS).unwrap();
    for path in [
        "/",
        "/b",
        "/get/0/b",
        "/get/0/a/../b",
        "/get/0/%2e%2fb",
        "/get/-1/a",
        "/get/0/%ff",
        "/hash/00",
    ] {
        assert_eq!(status(addr, &get(path, "")).await, 404, "{path}");
    }
    assert_eq!(status(addr, "PUT /c HTTP/1.1\r\nContent-Length: 1\r\n\r\nx").await, 405);
    assert_eq!(status(addr, &get("/", &format!("X: {}\r\n", "x".repeat(200_000)))).await, 431);
    fs::write(folder.path().join("a"), "changed").unwrap();
    assert_eq!(status(addr, &get("/get/0/a", "")).await, 404);
}

#[cfg(unix)]
#[tokio::test]
async fn a_link_swapped_in_is_not_followed() {
    for (swapped, target) in [("shared/a", "private/a"), ("shared", "private")] {
        let root = tempdir().unwrap();
        let at = |path| root.path().join(path);
        let (addr, files) = share(&at("shared"), "a", DIGITS).await;
        fs::create_dir(at("private")).unwrap();
        fs::write(at("private/a"), "top secret").unwrap();
        assert_eq!(status(addr, &get("/get/0/a", "")).await, 200);
        fs::rename(at(swapped), at("moved")).unwrap();
        std::os::unix::fs::symlink(at(target), at(swapped)).unwrap();
        files.replace(vec![SharedFile {
            item: item("a", DIGITS),
            sha1: super::sha1(DIGITS),
            path: at("shared/a"),
        }]);
        assert_eq!(status(addr, &get("/get/0/a", "")).await, 404);
    }
}

#[tokio::test]
async fn a_ninth_connection_from_one_address_is_told_to_wait() {
    let folder = tempdir().unwrap();
    let ((addr, _), mut held) = (share(folder.path(), "a", DIGITS).await, Vec::new());
    for _ in 0..8 {
        let mut stream = TcpStream::connect(addr).await.unwrap();
        stream.write_all(get("/get/0/a", "").as_bytes()).await.unwrap();
        stream.read_u8().await.unwrap();
        held.push(stream);
    }
    let answer = exchange(addr, &get("/get/0/a", "")).await;
    assert!(answer.starts_with("HTTP/1.1 503") && answer.contains("Retry-After"), "{answer}");
    held.clear();
    let served = async { while status(addr, &get("/get/0/a", "")).await != 200 {} };
    timeout(DEADLINE, served).await.unwrap();
}

#[tokio::test]
async fn other_programs_get_a_file_by_its_sha1_or_with_a_raw_question_mark() {
    let folder = tempdir().unwrap();
    let name = if cfg!(windows) { "who.ogg" } else { "who? me?.ogg" };
    let ((addr, _), urn) = (share(folder.path(), name, DIGITS).await, super::sha1(DIGITS).urn());
    let bitprint = format!("{}.{}", urn.replace("sha1", "bitprint"), "A".repeat(39));
    let by_name = format!("/get/0/{}", name.replace(' ', "%20"));
    for urn in [&urn, &urn.to_lowercase().replace(':', "%3A"), &bitprint] {
        assert_eq!(status(addr, &get(&format!("/uri-res/N2R?{urn}"), "")).await, 200, "{urn}");
    }
    let answer = exchange(addr, &get(&by_name, "")).await;
    assert!(answer.contains(&format!("X-Gnutella-Content-Urn: {urn}\r\n")), "{answer}");
    assert_eq!(status(addr, &get(&format!("{}?x=1", by_name.replace('?', "%3F")), "")).await, 200);

    let other = super::sha1(b"other").urn();
    for path in ["/uri-res/N2R", "/uri-res/N2R?urn:sha1:", &format!("/uri-res/N2R?{other}")] {
        assert_eq!(status(addr, &get(path, "")).await, 404, "{path}");
    }
    let expects_other =
        format!("GET {by_name} HTTP/1.1\r\nX-Gnutella-Content-URN: {other}\r\n\r\n");
    assert_eq!(status(addr, &expects_other).await, 404);
}
