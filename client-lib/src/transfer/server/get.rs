//! GET and HEAD.

use std::io::{self, Seek, SeekFrom};

use futures_util::TryStreamExt;
use http_body_util::{BodyExt, StreamBody};
use hyper::{
    Method, StatusCode, Uri,
    body::{Bytes, Frame},
    header,
    http::request::Parts,
};
use percent_encoding::{NON_ALPHANUMERIC, percent_decode_str, utf8_percent_encode};
use tokio::{fs::File, io::AsyncReadExt};

use super::{Response, range, text, with};
use crate::{
    ContentHash, Sha1Hash,
    transfer::{
        CONTENT_URN, Files, HASH_PATH, SharedFile, URN_PATH, disk,
        files::Table,
        name,
        running::{Caller, Meter},
    },
};

const CHUNK_BYTES: u64 = 128 * 1024;

pub(super) async fn answer(files: &Files, request: &Parts, caller: &Caller) -> Response {
    let table = files.table();
    let Some(row) = find(&table, &request.uri).cloned() else {
        return text(StatusCode::NOT_FOUND, "no such file is shared");
    };
    let (item, size, urn) = (row.item.clone(), row.item.size, row.sha1.urn());
    // A request by name may say which content it expects.
    let expected =
        request.headers.get(CONTENT_URN).and_then(|value| Sha1Hash::from_urn(value.to_str().ok()?));
    if expected.is_some_and(|sha1| sha1 != row.sha1) {
        return text(StatusCode::NOT_FOUND, "the file of that name has other content");
    }
    let tag = format!("\"{}\"", item.hash);
    let unchanged = request.headers.get(header::IF_RANGE).is_none_or(|known| *known == *tag);
    let asked =
        request.headers.get(header::RANGE).filter(|_| unchanged && request.method == Method::GET);
    let asked = asked.and_then(|value| range::parse(value.to_str().ok()?, size));
    if asked.as_ref().is_some_and(|range| range.is_empty()) {
        let refusal = text(StatusCode::RANGE_NOT_SATISFIABLE, format!("the file has {size} bytes"));
        return with(refusal, header::CONTENT_RANGE, format!("bytes */{size}"));
    }

    let (start, end) = asked.as_ref().map_or((0, size), |range| (range.start, range.end));
    let opened = disk::blocking(move |_| {
        let mut file = table.open(&row)?;
        file.seek(SeekFrom::Start(start))?;
        Ok(file)
    });
    let mut response = match opened.await {
        Ok(file) => {
            let meter =
                (request.method == Method::GET).then(|| caller.send(item.name.clone(), size));
            stream(file.into(), end - start, meter)
        }
        Err(error) => {
            tracing::debug!(%error, name = ?item.name, "cannot serve a shared file");
            return text(StatusCode::NOT_FOUND, "the file has changed or gone");
        }
    };
    if asked.is_some() {
        *response.status_mut() = StatusCode::PARTIAL_CONTENT;
        response =
            with(response, header::CONTENT_RANGE, format!("bytes {start}-{}/{size}", end - 1));
    }
    let headers = [
        (header::CONTENT_LENGTH, &*(end - start).to_string()),
        (header::CONTENT_TYPE, "application/octet-stream"),
        (header::CONTENT_DISPOSITION, &disposition(&item.name)),
        (header::X_CONTENT_TYPE_OPTIONS, "nosniff"),
        (header::ACCEPT_RANGES, "bytes"),
        (header::ETAG, &tag),
        (CONTENT_URN, &urn),
    ];
    headers.into_iter().fold(response, |response, (name, value)| with(response, name, value))
}

/// Gives the name twice, since curl reads only the ASCII form.
fn disposition(name: &str) -> String {
    let name = name::sanitise(name);
    let ascii = name.replace(|c: char| !c.is_ascii(), "_");
    let encoded = utf8_percent_encode(&name, NON_ALPHANUMERIC);
    format!("attachment; filename=\"{ascii}\"; filename*=UTF-8''{encoded}")
}

fn find<'a>(table: &'a Table, uri: &Uri) -> Option<&'a SharedFile> {
    let path = uri.path();
    if path.eq_ignore_ascii_case(URN_PATH) {
        let urn = percent_decode_str(uri.query()?.split('&').next()?).decode_utf8().ok()?;
        return table.by_sha1(Sha1Hash::from_urn(&urn)?);
    }
    if let Some(hash) = path.strip_prefix(HASH_PATH) {
        return table.by_hash(ContentHash(hex::FromHex::from_hex(hash).ok()?));
    }
    // Other programs leave a name's question marks unescaped.
    let whole = uri.query().and(uri.path_and_query());
    whole.and_then(|whole| find_named(table, whole.as_str())).or_else(|| find_named(table, path))
}

fn find_named<'a>(table: &'a Table, path: &str) -> Option<&'a SharedFile> {
    let (index, name) = path.strip_prefix("/get/")?.split_once('/')?;
    // Gnutella 0.4 ends the name with a slash, and some servents write a space as a plus.
    let (index, name) = (index.parse().ok()?, name.trim_end_matches('/'));
    let named = |name: &str| table.by_name(index, &percent_decode_str(name).decode_utf8().ok()?);
    named(name).or_else(|| named(&name.replace('+', " ")))
}

fn stream(file: File, length: u64, meter: Option<Meter>) -> Response {
    let chunks = futures_util::stream::try_unfold(file.take(length), |mut rest| async move {
        if rest.limit() == 0 {
            return io::Result::Ok(None);
        }
        let mut chunk = vec![0; rest.limit().min(CHUNK_BYTES) as usize];
        rest.read_exact(&mut chunk).await?;
        Ok(Some((Bytes::from(chunk), rest)))
    });
    let frames = chunks.map_ok(move |chunk| {
        if let Some(meter) = &meter {
            meter.count(chunk.len());
        }
        Frame::data(chunk)
    });
    Response::new(StreamBody::new(frames).boxed_unsync())
}
