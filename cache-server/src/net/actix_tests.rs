//! What `stream.rs` assumes of actix beyond its documentation.
//!
//! If one of these fails after an upgrade, the server may still answer correctly, but it has lost a
//! limit or a shortcut. Each test serves loopback connections with the workers' own HTTP service.

use std::{
    cell::RefCell,
    io::{self, Read, Write},
    net::{Shutdown, TcpListener, TcpStream},
    pin::Pin,
    rc::Rc,
    task::{Context, Poll, ready},
    time::Duration,
};

use actix_http::Protocol;
use actix_service::Service;
use actix_web::{App, HttpResponse, web};
use tokio::{
    io::{AsyncRead, AsyncWrite, ReadBuf},
    sync::watch,
    task::{LocalSet, spawn_blocking, spawn_local, yield_now},
    time::{sleep, timeout},
};

use super::{
    accept::Acceptor, connections::Idle, socket::Socket, stream::Stream, workers::http_service,
};

const PATIENCE: Duration = Duration::from_secs(60);
const GET_AND_CLOSE: &str = "GET / HTTP/1.1\r\nHost: a\r\nConnection: Close\r\n\r\n";
const BODY: &str = "the body";

#[derive(Debug, PartialEq)]
enum Event {
    Handled,
    Wrote,
    ShutDown,
}

type Log = Rc<RefCell<Vec<Event>>>;

/// Logs what actix does with a stream, and lets the test keep the stream.
struct Watched {
    stream: Rc<RefCell<Stream>>,
    log: Log,
}

impl AsyncRead for Watched {
    fn poll_read(
        self: Pin<&mut Self>,
        cx: &mut Context<'_>,
        buffer: &mut ReadBuf<'_>,
    ) -> Poll<io::Result<()>> {
        Pin::new(&mut *self.stream.borrow_mut()).poll_read(cx, buffer)
    }
}

impl AsyncWrite for Watched {
    fn poll_write(
        self: Pin<&mut Self>,
        cx: &mut Context<'_>,
        bytes: &[u8],
    ) -> Poll<io::Result<usize>> {
        let length = ready!(Pin::new(&mut *self.stream.borrow_mut()).poll_write(cx, bytes))?;
        self.log.borrow_mut().push(Event::Wrote);
        Poll::Ready(Ok(length))
    }

    fn poll_flush(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        Pin::new(&mut *self.stream.borrow_mut()).poll_flush(cx)
    }

    fn poll_shutdown(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        self.log.borrow_mut().push(Event::ShutDown);
        Pin::new(&mut *self.stream.borrow_mut()).poll_shutdown(cx)
    }
}

struct Served {
    /// Of all connections, in order.
    events: Vec<Event>,
    /// What each client received.
    answers: Vec<String>,
}

fn answer() -> HttpResponse {
    HttpResponse::Ok().body(BODY)
}

/// Takes its time, like a join that waits for a commit.
async fn answer_later() -> HttpResponse {
    sleep(Duration::from_millis(20)).await;
    answer()
}

/// Gives up on a body past 4 KB, as the join route does.
async fn read_body(body: web::Payload) -> HttpResponse {
    match body.to_bytes_limited(4096).await {
        Ok(_) => answer(),
        Err(_) => HttpResponse::PayloadTooLarge().finish(),
    }
}

/// Sends each request on a connection of its own and closes the sending half. Then serves them all.
async fn serve(requests: &[&str]) -> Served {
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    listener.set_nonblocking(true).unwrap();
    let addr = listener.local_addr().unwrap();
    let acceptor = Acceptor::new(listener).unwrap();
    let mut clients = Vec::new();
    let mut streams = Vec::new();
    for request in requests {
        let mut client = TcpStream::connect(addr).unwrap();
        client.set_write_timeout(Some(PATIENCE)).unwrap();
        client.write_all(request.as_bytes()).unwrap();
        client.shutdown(Shutdown::Write).unwrap();
        clients.push(client);
        let (socket, _) = acceptor.accept().await.unwrap();
        let socket = socket.register().unwrap();
        // tokio has yet to learn that the request is there.
        yield_now().await;
        streams.push(Rc::new(RefCell::new(Stream::new(Socket::Plain(socket), Idle::default()))));
    }

    let log = Log::default();
    let handler_log = log.clone();
    let answer_at_once = move || {
        handler_log.borrow_mut().push(Event::Handled);
        async { answer() }
    };
    let app = App::new()
        .route("/", web::to(answer_at_once))
        .route("/later", web::to(answer_later))
        .route("/body", web::to(read_body));
    let (_stop, stopped) = watch::channel(false);
    let serve_all = async {
        let http = http_service(app, |_, _| async { Ok(()) }, None, stopped).await.unwrap();
        let mut tasks = Vec::new();
        for stream in &streams {
            let watched = Watched { stream: stream.clone(), log: log.clone() };
            tasks.push(spawn_local(http.call((watched, Protocol::Http1, None))));
        }
        for task in tasks {
            // A refused request ends its connection with an error.
            let _ = task.await.unwrap();
        }
    };
    timeout(PATIENCE, LocalSet::new().run_until(serve_all)).await.unwrap();

    for stream in &streams {
        // Closing with input unread would reset the connection before the client has read.
        let shut_down =
            |cx: &mut Context<'_>| Pin::new(&mut *stream.borrow_mut()).poll_shutdown(cx);
        let _ = std::future::poll_fn(shut_down).await;
    }
    let read_answer = |mut client: TcpStream| {
        let mut answer = String::new();
        client.set_read_timeout(Some(PATIENCE)).unwrap();
        client.read_to_string(&mut answer).unwrap();
        answer
    };
    let answers =
        spawn_blocking(move || clients.into_iter().map(read_answer).collect()).await.unwrap();
    Served { events: log.take(), answers }
}

/// Fails if actix retries a write that was put off without letting other tasks run.
#[tokio::test]
async fn all_waiting_requests_are_handled_before_any_answer_is_written() {
    let served = serve(&[GET_AND_CLOSE; 3]).await;
    assert_eq!(served.events[..3], [Event::Handled, Event::Handled, Event::Handled]);
    assert!(served.answers.iter().all(|answer| answer.ends_with(BODY)));
}

/// Fails if actix needs more polls to answer than `READS_TO_PUT_OFF` allows.
#[tokio::test]
async fn an_oversized_body_gets_the_handlers_answer() {
    let head = "POST /body HTTP/1.1\r\nHost: a\r\nContent-Length: 40000\r\n\r\n";
    let served = serve(&[&format!("{head}{}", "x".repeat(40_000))]).await;
    assert!(served.answers[0].starts_with("HTTP/1.1 413 "), "{}", served.answers[0]);
}

/// Fails if actix stops reading an unfinished head, or answers it, before `Stream`'s limit does.
#[tokio::test]
async fn an_endless_head_is_refused_by_the_stream() {
    let request = format!("GET / HTTP/1.1\r\nHost: a\r\nX: {}", "x".repeat(40_000));
    let served = serve(&[&request]).await;
    assert!(served.answers[0].starts_with("HTTP/1.1 431 "), "{}", served.answers[0]);
    assert_eq!(served.events, [], "the answer must be `Stream`'s own");
}

#[tokio::test]
async fn a_client_that_has_closed_its_half_still_gets_a_slow_answer() {
    let served = serve(&["GET /later HTTP/1.1\r\nHost: a\r\n\r\n"]).await;
    assert!(served.answers[0].ends_with(BODY));
}

/// Fails if actix flushes in the middle of an answer, or spells `100 Continue` otherwise.
#[tokio::test]
async fn a_pipelined_request_is_handled_only_when_the_answer_before_it_is_written() {
    let expecting =
        "POST /body HTTP/1.1\r\nHost: a\r\nExpect: 100-continue\r\nContent-Length: 2\r\n\r\n{}";
    let get = "GET / HTTP/1.1\r\nHost: a\r\n\r\n";
    let served =
        serve(&[&format!("{expecting}{get}{get}HEAD / HTTP/1.1\r\nHost: a\r\n\r\n")]).await;
    let handled: Vec<_> = served.events.iter().map(|event| *event == Event::Handled).collect();
    assert_eq!(handled, [false, true, false, true, false, true, false, false]);
    assert!(served.answers[0].starts_with("HTTP/1.1 100 Continue\r\n\r\nHTTP/1.1 200 "));
    assert_eq!(served.answers[0].matches(BODY).count(), 3);
}

/// `dispatch` hands HEAD to the handlers of GET, and leaves it to actix to drop the body.
#[tokio::test]
async fn the_answer_to_head_has_no_body() {
    let served = serve(&["HEAD / HTTP/1.1\r\nHost: a\r\nConnection: close\r\n\r\n"]).await;
    assert!(served.answers[0].starts_with("HTTP/1.1 200 "));
    assert!(served.answers[0].ends_with("\r\n\r\n"));
}
