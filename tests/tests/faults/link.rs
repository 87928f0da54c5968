//! A loopback relay to the database that can be cut or go silent.

use std::{
    io::{Read, Write},
    net::{Shutdown, TcpListener, TcpStream},
    sync::{
        Arc, Mutex,
        atomic::{AtomicBool, Ordering::SeqCst},
    },
    thread,
};

#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub enum Mode {
    #[default]
    Up,
    /// Connections are closed.
    Cut,
    /// Connections pass nothing, not even their end, and never recover.
    Silent,
    /// The same, but requests still arrive: a commit is made and its answer is lost.
    Deaf,
}

pub struct Link {
    pub port: u16,
    state: Arc<Mutex<State>>,
}

#[derive(Default)]
struct State {
    mode: Mode,
    connections: Vec<Arc<Connection>>,
}

struct Connection {
    replica: TcpStream,
    database: TcpStream,
    drops_requests: AtomicBool,
    drops_answers: AtomicBool,
}

impl Link {
    pub fn to(database: u16) -> Self {
        let listener = TcpListener::bind("127.0.0.1:0").unwrap();
        let link = Self { port: listener.local_addr().unwrap().port(), state: Arc::default() };
        let state = link.state.clone();
        thread::spawn(move || {
            for replica in listener.incoming().flatten() {
                let mut state = state.lock().unwrap();
                if state.mode == Mode::Cut {
                    continue;
                }
                let Ok(database) = TcpStream::connect(("127.0.0.1", database)) else { continue };
                let connection = Connection::start(replica, database, state.mode);
                // One that both of its threads have left is over.
                state.connections.retain(|connection| Arc::strong_count(connection) > 1);
                state.connections.push(connection);
            }
        });
        link
    }

    pub fn mode(&self) -> Mode {
        self.state.lock().unwrap().mode
    }

    pub fn set(&self, mode: Mode) {
        let mut state = self.state.lock().unwrap();
        state.mode = mode;
        state.connections.iter().for_each(|connection| connection.suffer(mode));
    }
}

impl Connection {
    fn start(replica: TcpStream, database: TcpStream, mode: Mode) -> Arc<Self> {
        let (drops_requests, drops_answers) = Default::default();
        let connection = Arc::new(Self { replica, database, drops_requests, drops_answers });
        connection.suffer(mode);
        let (up, down) = (connection.clone(), connection.clone());
        thread::spawn(move || pass(&up.replica, &up.database, &up.drops_requests));
        thread::spawn(move || pass(&down.database, &down.replica, &down.drops_answers));
        connection
    }

    fn suffer(&self, mode: Mode) {
        self.drops_requests.fetch_or(mode == Mode::Silent, SeqCst);
        self.drops_answers.fetch_or(matches!(mode, Mode::Silent | Mode::Deaf), SeqCst);
        if mode == Mode::Cut {
            let _ = self.replica.shutdown(Shutdown::Both);
            let _ = self.database.shutdown(Shutdown::Both);
        }
    }
}

fn pass(mut from: &TcpStream, mut to: &TcpStream, drops: &AtomicBool) {
    let _ = to.set_nodelay(true);
    let mut buffer = [0; 16 << 10];
    while let Ok(length @ 1..) = from.read(&mut buffer) {
        if !drops.load(SeqCst) && to.write_all(&buffer[..length]).is_err() {
            break;
        }
    }
    if !drops.load(SeqCst) {
        let _ = to.shutdown(Shutdown::Both);
    }
}
