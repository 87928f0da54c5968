//! Threads that accept connections and serve them.
//!
//! Each worker accepts on its own thread. Real clients open one connection a request, and
//! `HttpServer`'s hand-over from an accept thread would cost more than choosing their neighbours.

use std::{convert::Infallible, io, net::SocketAddr, rc::Rc, thread::JoinHandle, time::Duration};

use actix_codec::Framed;
use actix_http::{Extensions, HttpService, Protocol, Request, RequestHead, h1::Codec};
use actix_service::{
    IntoServiceFactory, Service, ServiceFactory, ServiceFactoryExt, fn_service, map_config,
};
use actix_web::{App, dev::AppConfig};
use socket2::{Domain, Socket, Type};
use tokio::{
    io::{AsyncRead, AsyncWrite},
    sync::watch,
    task::JoinSet,
    time::{sleep, timeout},
};
use tracing::error;

use super::{
    accept::Acceptor,
    accept_loop::{AcceptLoop, HEADER_WAIT, stopped},
    application::{Application, Routes},
    connections::{AllConnections, Connections},
    simple_get::KEEP_ALIVE,
    stream::Stream,
    tls::Tls,
    websocket::Upgrades,
};

const BACKLOG: i32 = 4096;
/// How long requests under way may take at shutdown.
const GRACE: Duration = Duration::from_secs(5);

pub struct Listener {
    socket: std::net::TcpListener,
    tls: Option<Tls>,
}

impl Listener {
    pub fn bind(addr: SocketAddr, dual_stack: bool, tls: Option<Tls>) -> io::Result<Self> {
        let socket = Socket::new(Domain::for_address(addr), Type::STREAM, None)?;
        if addr.is_ipv6() {
            socket.set_only_v6(!dual_stack)?;
        }
        // On Windows this option would let two servers take one port.
        socket.set_reuse_address(cfg!(unix))?;
        // Accepted sockets inherit it, which saves a system call on each.
        socket.set_tcp_nodelay(true)?;
        socket.set_nonblocking(true)?;
        socket.bind(&addr.into())?;
        socket.listen(BACKLOG)?;
        Ok(Self { socket: socket.into(), tls })
    }

    pub fn local_addr(&self) -> io::Result<SocketAddr> {
        self.socket.local_addr()
    }

    pub fn url(&self) -> io::Result<String> {
        Ok(format!(
            "http{}://{}",
            if self.tls.is_some() { "s" } else { "" },
            self.socket.local_addr()?
        ))
    }

    fn try_clone(&self) -> io::Result<Self> {
        Ok(Self { socket: self.socket.try_clone()?, tls: self.tls.clone() })
    }
}

pub struct Workers {
    threads: Vec<JoinHandle<()>>,
    stop: watch::Sender<bool>,
}

impl Workers {
    pub fn start(
        count: usize,
        connections: usize,
        listeners: Vec<Listener>,
        application: impl Application,
    ) -> io::Result<Self> {
        let stop = watch::Sender::new(false);
        let connections = AllConnections::new(count, connections);
        let mut threads = Vec::new();
        for number in 0..count {
            let listeners = listeners.iter().map(|l| l.try_clone()).collect::<io::Result<_>>()?;
            let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build()?;
            let application = application.clone();
            let connections = connections.clone();
            let stop = stop.subscribe();
            let thread =
                std::thread::Builder::new().name(format!("http-{number}")).spawn(move || {
                    let tasks = tokio::task::LocalSet::new();
                    if let Err(error) = tasks.block_on(
                        &runtime,
                        work(listeners, Connections::new(connections, number), application, stop),
                    ) {
                        error!("an HTTP worker could not start: {error}");
                    }
                })?;
            threads.push(thread);
        }
        Ok(Self { threads, stop })
    }

    /// Stops accepting, closes the WebSockets, and waits for the requests under way.
    pub async fn stop(self) {
        self.stop.send_replace(true);
        let join = move || {
            for thread in self.threads {
                let _ = thread.join();
            }
        };
        let _ = tokio::task::spawn_blocking(join).await;
    }
}

/// Sets up actix's HTTP/1 service, which takes a connection and serves it until it closes.
pub(super) async fn http_service<T, F>(
    app: App<impl Routes>,
    upgrade: impl Fn(Request, Framed<T, Codec>) -> F + Clone + 'static,
    on_connect: Option<fn(&T, &mut Extensions)>,
    stop: watch::Receiver<bool>,
) -> io::Result<impl Service<(T, Protocol, Option<SocketAddr>)>>
where
    T: AsyncRead + AsyncWrite + Unpin + 'static,
    F: Future<Output = io::Result<()>> + 'static,
{
    let upgrade = fn_service(move |(request, connection)| {
        let upgrading = upgrade(request, connection);
        // Boxed, so that other connections do not carry room for it. A caller that has gone is no error.
        Box::pin(async move {
            let _ = upgrading.await;
            Ok::<_, Infallible>(())
        })
    });
    let app = app.into_factory().map_err(|error| error.error_response());
    let mut http = HttpService::build();
    if let Some(on_connect) = on_connect {
        http = http.on_connect_ext(on_connect);
    }
    let http = http
        .client_request_timeout(HEADER_WAIT)
        .keep_alive(KEEP_ALIVE)
        // GhostWhiteCrab closes its half of the socket as soon as it has sent.
        .h1_allow_half_closed(true)
        .graceful_shutdown_signal(move || stopped(stop.clone()))
        .upgrade(upgrade)
        .finish(map_config(app, |()| AppConfig::default()));
    http.new_service(()).await.map_err(|()| io::Error::other("bad routes"))
}

fn note_handshake(stream: &Stream, connection_data: &mut Extensions) {
    if let Some(rtt) = stream.handshake_rtt {
        connection_data.insert(rtt);
    }
}

async fn work(
    listeners: Vec<Listener>,
    connections: Rc<Connections>,
    application: impl Application,
    stop: watch::Receiver<bool>,
) -> io::Result<()> {
    let routes = application.clone().app().into_factory().new_service(AppConfig::default()).await;
    let routes = routes.map_err(|()| io::Error::other("bad routes"))?;
    let admit = {
        let application = application.clone();
        move |request: &RequestHead, rtt| application.upgrade(request, rtt)
    };
    let upgrades = Upgrades::new(admit, routes, stop.clone());
    let upgrade = {
        let upgrades = upgrades.clone();
        move |request, connection| upgrades.clone().answer(request, connection)
    };
    let on_connect = application.times_handshakes().then_some(note_handshake as fn(&_, &mut _));
    let http =
        Rc::new(http_service(application.clone().app(), upgrade, on_connect, stop.clone()).await?);
    let mut tasks = JoinSet::new();
    for Listener { socket, tls } in listeners {
        let serve = {
            let http = http.clone();
            move |stream, from| http.call((stream, Protocol::Http1, Some(from)))
        };
        let (application, stop) = (application.clone(), stop.clone());
        let accepting = AcceptLoop { tls, application, stop, serve };
        tasks.spawn_local(accepting.run(Acceptor::new(socket)?, connections.clone()));
    }
    let swept = connections.clone();
    tasks.spawn_local(async move {
        loop {
            sleep(Duration::from_secs(1)).await;
            swept.sweep();
        }
    });
    stopped(stop).await;
    tasks.shutdown().await;
    let drained = async {
        while connections.open() + upgrades.open() > 0 {
            sleep(Duration::from_millis(5)).await;
        }
    };
    let _ = timeout(GRACE, drained).await;
    Ok(())
}
