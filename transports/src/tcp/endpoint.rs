//! Keeps one connection to each peer, whichever side dials.

use std::{
    collections::{HashMap, VecDeque},
    io,
    net::SocketAddr,
    pin::pin,
    sync::Arc,
    time::Duration,
};

use parking_lot::Mutex;
use tokio::{
    net::{TcpListener, TcpStream},
    sync::{mpsc, watch},
    task::{AbortHandle, JoinSet},
    time::{Instant, sleep, timeout},
};
use uzawa_core::TransportError;

use super::{
    connection::Connection,
    handshake::{self, Failure},
    security::{Identity, Security},
};
use crate::net::{
    Backoff, random,
    router::{Remote, Router},
    stream::{DIAL_STAGES, End, Greeting, SETTLED},
    tasks::Tasks,
};

/// Handshakes in progress. One more evicts the oldest, so idle sockets lock no peer out.
const MAX_PENDING: usize = 128;

pub(super) struct Endpoint {
    pub router: Router,
    identity: Identity,
    timeout: Duration,
    /// For each peer, the way to the task that holds its connection.
    keepers: Mutex<HashMap<String, mpsc::Sender<Connection>>>,
}

impl Endpoint {
    pub fn new(
        router: Router,
        security: &Security,
        timeout: Duration,
    ) -> Result<Arc<Self>, TransportError> {
        let identity = Identity::new(security, &router.name)?;
        Ok(Arc::new(Self { router, identity, timeout, keepers: Mutex::default() }))
    }

    /// Starts the tasks of one peer.
    pub fn attend(self: &Arc<Self>, remote: Arc<Remote>, tasks: &Tasks) {
        let (offer, offers) = mpsc::channel(2);
        let (set_connected, connected) = watch::channel(false);
        self.keepers.lock().insert(remote.name.clone(), offer.clone());
        let this = self.clone();
        tasks.spawn(async move {
            let dialling = this.dial(&remote, &offer, connected);
            tokio::join!(
                remote.stop.run_until_cancelled(dialling),
                this.keep(&remote, offers, set_connected),
            );
            let mut keepers = this.keepers.lock();
            if keepers.get(&remote.name).is_some_and(|keeper| keeper.same_channel(&offer)) {
                keepers.remove(&remote.name);
            }
        });
    }

    /// Dials whenever there is no connection.
    async fn dial(
        &self,
        remote: &Remote,
        offer: &mpsc::Sender<Connection>,
        mut connected: watch::Receiver<bool>,
    ) {
        let Some(address) = &remote.address else { return };
        let (name, mut backoff) = (&remote.name, Backoff::new());
        loop {
            if *connected.borrow() {
                let since = Instant::now();
                let _ = connected.wait_for(|connected| !connected).await;
                if since.elapsed() >= SETTLED {
                    backoff = Backoff::new();
                }
            }
            match in_time(
                DIAL_STAGES * self.timeout,
                handshake::dial(&self.router, &self.identity, remote, address),
            )
            .await
            {
                Ok(connection) => drop(offer.send(connection).await),
                Err(Failure::Absent(_)) if !backoff.is_long() || *connected.borrow() => {}
                Err(Failure::Absent(cause)) => {
                    self.router
                        .report(&format!("still trying to reach {name} at {address}: {cause}"));
                }
                Err(Failure::Refused(cause)) => {
                    self.router.report(&format!("no connection to {name} at {address}: {cause}"));
                }
            }
            sleep(backoff.next(random())).await;
        }
    }

    /// Serves one connection at a time, and decides whether a new one takes its place.
    async fn keep(
        &self,
        remote: &Remote,
        mut offers: mpsc::Receiver<Connection>,
        connected: watch::Sender<bool>,
    ) {
        let name = &remote.name;
        let (mut next, mut known, mut missed) = (None, false, false);
        loop {
            if next.is_none() {
                connected.send_replace(false);
                remote.is_reachable.lock().iter_mut().for_each(|flag| *flag = false);
                next = remote.stop.run_until_cancelled(offers.recv()).await.flatten();
            }
            let Some(connection) = next.take() else { return };
            connected.send_replace(true);
            *remote.is_reachable.lock() = Some(true);
            if known {
                self.router.inbox.count_reconnect();
            }
            if std::mem::take(&mut missed) {
                self.router.report(&format!("connected to {name} again"));
            }

            let greeting @ Greeting { session, preferred } = connection.greeting;
            let since = Instant::now();
            let mut serving = pin!(connection.serve(&self.router, remote, self.timeout));
            let end = loop {
                tokio::select! {
                    end = &mut serving => break end,
                    Some(new) = offers.recv() => {
                        if new.greeting.replaces(greeting) {
                            next = Some(new);
                            break End::Done;
                        }
                    }
                }
            };
            // When both sides dial at once, one connection soon yields to the other.
            let crossed = remote.address.is_some() && !preferred && since.elapsed() < SETTLED;
            if crossed && next.is_none() && matches!(end, End::Lost(_)) {
                next = timeout(SETTLED / 2, offers.recv()).await.ok().flatten();
            }
            known = !(crossed && next.as_ref().is_some_and(|new| new.greeting.session == session));
            match end {
                End::Lost(cause) if known => {
                    self.router.report(&format!("lost the connection to {name}: {cause}"));
                    missed = true;
                }
                End::Refused(bye) => {
                    self.router.inbox.count_drop();
                    self.router.report(&format!("closed the connection to {name}: {}", bye.reason));
                }
                _ => {}
            }
        }
    }

    pub fn listen(
        self: &Arc<Self>,
        socket: std::net::TcpListener,
        tasks: &Tasks,
    ) -> io::Result<()> {
        socket.set_nonblocking(true)?;
        let (this, listener) = (self.clone(), TcpListener::from_std(socket)?);
        tasks.spawn(async move {
            this.router.stop.run_until_cancelled(this.accept_all(listener)).await;
        });
        Ok(())
    }

    async fn accept_all(self: &Arc<Self>, listener: TcpListener) {
        let mut handshakes = JoinSet::new();
        let mut pending = VecDeque::<AbortHandle>::new();
        loop {
            let accepted = listener.accept().await;
            while handshakes.try_join_next().is_some() {}
            pending.retain(|handshake| !handshake.is_finished());
            // An error is most likely a lack of file descriptors, which an eviction relieves too.
            if (pending.len() >= MAX_PENDING || accepted.is_err())
                && let Some(oldest) = pending.pop_front()
            {
                oldest.abort();
                self.router.refuse("too many handshakes are pending; closing the oldest");
                tokio::task::yield_now().await;
            }
            match accepted {
                Ok((socket, from)) => {
                    pending.push_back(handshakes.spawn(self.clone().greet(socket, from)));
                }
                Err(error) => {
                    self.router.report(&format!("cannot accept a connection: {error}"));
                    sleep(Duration::from_millis(10)).await;
                }
            }
        }
    }

    async fn greet(self: Arc<Self>, socket: TcpStream, from: SocketAddr) {
        match in_time(self.timeout, handshake::accept(&self.router, &self.identity, socket)).await {
            Ok((remote, connection)) => {
                let keeper = self.keepers.lock().get(&remote.name).cloned();
                if let Some(keeper) = keeper {
                    let _ = keeper.send(connection).await;
                }
            }
            Err(Failure::Refused(cause)) => {
                self.router.refuse(&format!(
                    "refused a connection from {}: {cause}",
                    from.ip().to_canonical()
                ));
            }
            Err(Failure::Absent(_)) => {}
        }
    }
}

async fn in_time<T>(
    limit: Duration,
    handshake: impl Future<Output = Result<T, Failure>>,
) -> Result<T, Failure> {
    let late = || Failure::Absent(format!("no answer in {limit:?}"));
    timeout(limit, handshake).await.unwrap_or_else(|_| Err(late()))
}
