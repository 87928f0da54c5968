//! Gets a connection to a source: by dialling it, or by asking it to call.

use std::{future::pending, io, net::SocketAddr, time::Duration};

use nearpeer_overlay::internal::Servent;
use nearpeer_wire::may_dial;
use tokio::{
    net::{TcpSocket, TcpStream},
    sync::{mpsc, oneshot, watch},
    time::{sleep, timeout},
};

use super::{Contact, Settings, SourceFault};

/// How long a dial gets before the source is asked to call as well.
const HEAD_START: Duration = Duration::from_secs(3);
/// A source that says it is firewalled can often be dialled from its own network.
const FIREWALLED_HEAD_START: Duration = Duration::from_millis(200);
/// How long to wait for the call once the dial has failed. A later one serves the next try.
const CALL_WAIT: Duration = Duration::from_secs(2);
const FIREWALLED_CALL_WAIT: Duration = Duration::from_secs(10);

/// Asks the node to send a push.
#[derive(Debug)]
pub struct PushRequest {
    /// Who is to call.
    pub servent: Servent,
    /// Takes the call, once its greeting has been read.
    pub calls: mpsc::Sender<TcpStream>,
    /// Is told whether a push went out.
    pub sent: oneshot::Sender<bool>,
}

pub(super) struct Reach {
    /// A later hit may add the way for a push.
    contact: watch::Receiver<Contact>,
    calls: mpsc::Receiver<TcpStream>,
    mailbox: mpsc::Sender<TcpStream>,
    has_called: bool,
}

impl Reach {
    pub(super) fn new(contact: watch::Receiver<Contact>) -> Self {
        let (mailbox, calls) = mpsc::channel(1);
        Self { contact, calls, mailbox, has_called: false }
    }

    pub(super) fn contact(&self) -> Contact {
        self.contact.borrow().clone()
    }

    pub(super) async fn connect(&mut self, settings: &Settings) -> Result<TcpStream, SourceFault> {
        let contact = self.contact();
        let firewalled = contact.is_firewalled() || self.has_called;
        let mut asked = false;
        let ask_meanwhile = async {
            sleep(if firewalled { FIREWALLED_HEAD_START } else { HEAD_START }).await;
            let _ = self.contact.wait_for(|contact| contact.servent.is_some()).await;
            asked = ask_to_call(&self.contact, &self.mailbox, settings).await;
            pending().await
        };
        let fault = tokio::select! {
            biased;
            Some(call) = self.calls.recv() => {
                self.has_called = true;
                return Ok(call);
            }
            dialled = dial(contact.addr, settings) => match dialled {
                Ok(stream) => return Ok(stream),
                Err(fault) => fault,
            },
            never = ask_meanwhile => never,
        };

        if !asked && !ask_to_call(&self.contact, &self.mailbox, settings).await {
            return Err(if firewalled { SourceFault::Firewalled } else { fault });
        }
        let must_call = firewalled || fault == SourceFault::NotAllowed;
        let wait = if must_call { FIREWALLED_CALL_WAIT } else { CALL_WAIT };
        let Ok(Some(call)) = timeout(wait, self.calls.recv()).await else {
            return Err(if must_call { SourceFault::NoCall } else { fault });
        };
        self.has_called = true;
        Ok(call)
    }
}

/// Returns true if a push went out.
async fn ask_to_call(
    contact: &watch::Receiver<Contact>,
    mailbox: &mpsc::Sender<TcpStream>,
    settings: &Settings,
) -> bool {
    let servent = contact.borrow().servent;
    let (Some(servent), Some(pushes)) = (servent, &settings.pushes) else { return false };
    let (sent, outcome) = oneshot::channel();
    let _ = pushes.send(PushRequest { servent, calls: mailbox.clone(), sent }).await;
    outcome.await.unwrap_or(false)
}

async fn dial(addr: SocketAddr, settings: &Settings) -> Result<TcpStream, SourceFault> {
    if !may_dial(addr, settings.allow_private) {
        return Err(SourceFault::NotAllowed);
    }
    let dialled = async {
        let socket = if addr.is_ipv4() { TcpSocket::new_v4() } else { TcpSocket::new_v6() }?;
        if let Some(ip) = settings.source_address.filter(|ip| ip.is_ipv4() == addr.is_ipv4()) {
            socket.bind((ip, 0).into())?;
        }
        socket.connect(addr).await
    };
    dialled.await.map_err(|error: io::Error| SourceFault::Unreachable(error.kind()))
}
