//! Threads that accept connections and serve them.
//!
//! Each worker accepts on its own thread. Real clients open one connection a request, and
//! `HttpServer`'s hand-over from an accept thread would cost more than choosing their neighbours.

use std::{io, net::SocketAddr, rc::Rc, sync::Arc, thread::JoinHandle, time::Duration};

use actix_http::{HttpService, Protocol};
use actix_service::{IntoServiceFactory, Service, ServiceFactory, ServiceFactoryExt, map_config};
use actix_web::{App, dev::AppConfig, web::Data};
use socket2::{Domain, Socket, Type};
use tokio::{
    net::TcpListener,
    sync::{Semaphore, watch},
    task::{JoinSet, spawn_local},
};
use tracing::{error, warn};

use super::{Front, metrics};
use crate::metrics::Metrics;

const BACKLOG: i32 = 4096;
const CONNECTIONS_PER_WORKER: u32 = 16_384;
const HEADER_WAIT: Duration = Duration::from_secs(5);
const KEEP_ALIVE: Duration = Duration::from_secs(5);
/// How long requests under way may take at shutdown.
const GRACE: Duration = Duration::from_secs(5);

pub fn bind(addr: SocketAddr) -> io::Result<std::net::TcpListener> {
    let socket = Socket::new(Domain::for_address(addr), Type::STREAM, None)?;
    // On Windows this option would let two servers take one port.
    socket.set_reuse_address(cfg!(unix))?;
    // Accepted sockets inherit it, which saves a system call on each.
    socket.set_tcp_nodelay(true)?;
    socket.set_nonblocking(true)?;
    socket.bind(&addr.into())?;
    socket.listen(BACKLOG)?;
    Ok(socket.into())
}

pub struct Workers {
    threads: Vec<JoinHandle<()>>,
    stop: watch::Sender<bool>,
}

impl Workers {
    pub fn start(
        count: usize,
        listeners: Vec<std::net::TcpListener>,
        front: Front,
    ) -> io::Result<Self> {
        let (front, stop) = (Data::new(front), watch::Sender::new(false));
        let mut threads = Vec::new();
        for number in 0..count {
            let listeners = listeners.iter().map(|l| l.try_clone()).collect::<io::Result<_>>()?;
            let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build()?;
            let (front, stop) = (front.clone(), stop.subscribe());
            let thread =
                std::thread::Builder::new().name(format!("http-{number}")).spawn(move || {
                    let tasks = tokio::task::LocalSet::new();
                    if let Err(error) = tasks.block_on(&runtime, work(listeners, front, stop)) {
                        error!("an HTTP worker could not start: {error}");
                    }
                })?;
            threads.push(thread);
        }
        Ok(Self { threads, stop })
    }

    /// Stops accepting, and waits for the requests under way.
    pub async fn stop(self) {
        self.stop.send_replace(true);
        let join = move || self.threads.into_iter().for_each(|thread| drop(thread.join()));
        let _ = tokio::task::spawn_blocking(join).await;
    }
}

async fn stopped(mut stop: watch::Receiver<bool>) {
    let _ = stop.wait_for(|stop| *stop).await;
}

async fn work(
    listeners: Vec<std::net::TcpListener>,
    front: Data<Front>,
    stop: watch::Receiver<bool>,
) -> io::Result<()> {
    // Counting references per thread keeps the workers off one shared counter.
    let local = Rc::new(front.clone());
    let app =
        App::new().app_data(front).configure(super::routes).wrap_fn(move |request, routes| {
            let (front, began) = (local.clone(), Metrics::begin());
            let via = metrics::via(&request, &front);
            let answer = routes.call(request);
            async move {
                let answer = answer.await;
                let status = match &answer {
                    Ok(response) => response.status(),
                    Err(error) => error.as_response_error().status_code(),
                };
                front.service.metrics.record(via, metrics::outcome(status), began);
                answer
            }
        });
    let app = app.into_factory().map_err(|error| error.error_response());
    let closing = stop.clone();
    let http = HttpService::build()
        .client_request_timeout(HEADER_WAIT)
        .keep_alive(KEEP_ALIVE)
        // GhostWhiteCrab closes its half of the socket as soon as it has sent.
        .h1_allow_half_closed(true)
        .graceful_shutdown_signal(move || stopped(closing.clone()))
        .finish(map_config(app, |()| AppConfig::default()));
    let http = Rc::new(http.new_service(()).await.map_err(|()| io::Error::other("bad routes"))?);

    let slots = Arc::new(Semaphore::new(CONNECTIONS_PER_WORKER as usize));
    let mut acceptors = JoinSet::new();
    for listener in listeners {
        let (listener, http, slots) =
            (TcpListener::from_std(listener)?, http.clone(), slots.clone());
        acceptors.spawn_local(async move {
            while let Ok(slot) = slots.clone().acquire_owned().await {
                match listener.accept().await {
                    Ok((stream, from)) => {
                        let connection = http.call((stream, Protocol::Http1, Some(from)));
                        spawn_local(async move {
                            let _ = connection.await;
                            drop(slot);
                        });
                    }
                    Err(error) if error.kind() == io::ErrorKind::ConnectionAborted => {}
                    Err(error) => {
                        warn!("cannot accept a connection: {error}");
                        tokio::time::sleep(Duration::from_millis(500)).await;
                    }
                }
            }
        });
    }
    stopped(stop).await;
    acceptors.shutdown().await;
    let _ = tokio::time::timeout(GRACE, slots.acquire_many(CONNECTIONS_PER_WORKER)).await;
    Ok(())
}
