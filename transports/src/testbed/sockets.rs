//! A node on simulated sockets. It dials, greets and keeps its connections as `Tcp` does.

use std::{sync::Arc, time::Duration};

use rand::Rng;

use super::wire::{Packet, Wire};
use crate::net::{
    Backoff, TIMEOUT,
    frame::{Bye, Control, Frames},
    router::{Remote, Router},
    stream::{self, DIAL_STAGES, End, Greeting, Refusal, SETTLED},
};

pub(super) struct Sockets {
    pub router: Router,
    host: usize,
    session: u64,
    peers: Vec<Dialler>,
    sockets: Vec<Socket>,
}

struct Dialler {
    host: usize,
    remote: Arc<Remote>,
    backoff: Backoff,
    not_before: Duration,
}

struct Socket {
    connection: u64,
    /// The place of its peer, and the host at its other end.
    peer: usize,
    host: usize,
    dialled: bool,
    frames: Frames,
    /// Present once the handshake is over.
    greeting: Option<Greeting>,
    unproven: Option<u64>,
    opened: Duration,
    /// When it is given up, unless something is read.
    deadline: Duration,
}

impl Sockets {
    pub fn new(
        router: Router,
        host: usize,
        peers: Vec<(usize, Arc<Remote>)>,
        wire: &mut Wire,
    ) -> Self {
        let dialler = |(host, remote)| Dialler {
            host,
            remote,
            backoff: Backoff::new(),
            not_before: wire.now,
        };
        let peers = peers.into_iter().map(dialler).collect();
        Self { router, host, session: wire.noise.random.random(), peers, sockets: Vec::new() }
    }

    fn write(&self, at: usize, bytes: Vec<u8>, wire: &mut Wire) {
        let Socket { connection, host, .. } = self.sockets[at];
        let segment = Packet::Segment { connection, opens: false, bytes };
        wire.write((connection, self.host, host), segment, Duration::ZERO);
    }

    fn hello(&self, peer: usize) -> Vec<u8> {
        let mut bytes = Vec::new();
        Control::Hello(&self.router.hello(&self.peers[peer].remote.name, self.session))
            .write(&mut bytes);
        bytes
    }

    fn say_farewell(&self, at: usize, bye: &Bye, wire: &mut Wire) {
        let (remote, mut bytes) = (&self.peers[self.sockets[at].peer].remote, Vec::new());
        stream::last_words(&self.router, remote, bye, &mut bytes);
        self.write(at, bytes, wire);
    }

    fn close(&mut self, at: usize, wire: &mut Wire) {
        let Socket { connection, peer, host, opened, greeting, .. } = self.sockets.remove(at);
        let peer = &mut self.peers[peer];
        wire.write((connection, self.host, host), Packet::Reset { connection }, Duration::ZERO);
        if greeting.is_some() && wire.now - opened >= SETTLED {
            peer.backoff = Backoff::new();
        }
        peer.not_before = wire.now + peer.backoff.next(wire.noise.random.random());
    }

    /// Closes every connection, after saying farewell if the end is `orderly`.
    pub fn close_all(&mut self, orderly: bool, wire: &mut Wire) {
        while let Some(socket) = self.sockets.first() {
            if orderly && socket.greeting.is_some() {
                self.say_farewell(0, &Bye::new(Bye::DONE, ""), wire);
            }
            self.close(0, wire);
        }
    }

    /// Does all that is due, and returns when there is more to do.
    pub fn poll(&mut self, wire: &mut Wire) -> Duration {
        while let Some(at) = self.sockets.iter().position(|socket| socket.deadline <= wire.now) {
            self.close(at, wire);
        }
        let mut next = Duration::MAX;
        for peer in 0..self.peers.len() {
            let has_one = |socket: &Socket| {
                socket.peer == peer && (socket.dialled || socket.greeting.is_some())
            };
            match self.sockets.iter().any(has_one) {
                true => {}
                false if self.peers[peer].not_before <= wire.now => self.dial(peer, wire),
                false => next = next.min(self.peers[peer].not_before),
            }
        }
        for (at, socket) in self.sockets.iter().enumerate() {
            next = next.min(socket.deadline);
            let (remote, mut bytes) = (&self.peers[socket.peer].remote, Vec::new());
            if socket.greeting.is_some() {
                while self.router.fill(remote, &mut bytes, remote.outbox.occasion(wire.now), None) {
                    self.write(at, std::mem::take(&mut bytes), wire);
                }
                next = next.min(remote.outbox.heartbeat(wire.now));
            }
        }
        next
    }

    fn dial(&mut self, peer: usize, wire: &mut Wire) {
        let (connection, to) = (wire.noise.random.random(), self.peers[peer].host);
        self.open(connection, (peer, to), true, wire.now);
        let (hello, connecting) =
            (self.hello(peer), wire.delay(self.host, to) + wire.delay(to, self.host));
        let segment = Packet::Segment { connection, opens: true, bytes: hello };
        wire.write((connection, self.host, to), segment, connecting);
    }

    fn open(
        &mut self,
        connection: u64,
        (peer, host): (usize, usize),
        dialled: bool,
        now: Duration,
    ) {
        let (frames, deadline) = (Frames::new(), now + TIMEOUT * DIAL_STAGES);
        self.sockets.push(Socket {
            connection,
            peer,
            host,
            dialled,
            frames,
            greeting: None,
            unproven: None,
            opened: now,
            deadline,
        });
    }

    /// Returns whether the packet belongs to a connection here.
    pub fn receive(&mut self, from: usize, packet: Packet, wire: &mut Wire) -> bool {
        let (connection, bytes) = match packet {
            Packet::Segment { connection, opens, bytes } => {
                let peer = self.peers.iter().position(|peer| opens && peer.host == wire.node(from));
                peer.inspect(|peer| self.open(connection, (*peer, from), false, wire.now));
                (connection, Some(bytes))
            }
            Packet::Reset { connection } => (connection, None),
            Packet::Publish { .. } => return false,
        };
        let find =
            |this: &Self| this.sockets.iter().position(|socket| socket.connection == connection);
        let Some(at) = find(self) else { return false };
        let Some(bytes) = bytes else {
            self.close(at, wire);
            return true;
        };
        self.sockets[at].frames.buffer.extend_from_slice(&bytes);
        if self.sockets[at].greeting.is_none() {
            self.greet(at, wire);
        }
        if let Some(at) = find(self).filter(|at| self.sockets[*at].greeting.is_some()) {
            let socket = &mut self.sockets[at];
            socket.deadline = wire.now + TIMEOUT;
            let remote = &self.peers[socket.peer].remote;
            let end = stream::read(&self.router, remote, &mut socket.unproven, &mut socket.frames);
            if let Some(End::Refused(bye)) = &end {
                self.say_farewell(at, bye, wire);
            }
            if let Some(End::Lost(cause) | End::Refused(Bye { reason: cause, .. })) = &end {
                self.router.report(&format!("closed a connection: {cause}"));
            }
            end.inspect(|_| self.close(at, wire));
        }
        true
    }

    fn greet(&mut self, at: usize, wire: &mut Wire) {
        let Socket { peer, dialled, ref mut frames, .. } = self.sockets[at];
        let remote = self.peers[peer].remote.clone();
        let greeting =
            match stream::greet(&self.router, frames, dialled.then_some(&*remote.name), |_| true) {
                None => return,
                Some(Ok((_, greeting))) => greeting,
                Some(Err(Refusal::Ours(Bye { reason, .. }) | Refusal::Theirs(reason))) => {
                    self.router.refuse(&format!("no connection to {}: {reason}", remote.name));
                    return self.close(at, wire);
                }
            };
        if !dialled {
            self.write(at, self.hello(peer), wire);
        }
        let old =
            self.sockets.iter().position(|socket| socket.peer == peer && socket.greeting.is_some());
        if old.and_then(|old| self.sockets[old].greeting).is_some_and(|old| !greeting.replaces(old))
        {
            return self.close(at, wire);
        }
        self.sockets[at].greeting = Some(greeting);
        self.sockets[at].unproven = Some(greeting.session);
        old.inspect(|old| self.close(*old, wire));
        remote.outbox.restart();
    }
}
