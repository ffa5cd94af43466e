//! The protocol through a broker, with no I/O: what to publish and when, and what a packet means.

use std::{collections::HashMap, sync::Arc, time::Duration};

use parking_lot::Mutex;
use uzawa_core::Twin;

use super::{
    frame::{Bye, Control, Frame, Frames, quoted},
    outbox::Occasion,
    router::{Remote, Router},
};

/// A connection to the broker that ends sooner than this was most likely thrown out.
pub(crate) const SETTLED: Duration = Duration::from_secs(5);
/// Publishing uses this share of the quota steadily, and this share more in a burst.
const STEADY: f64 = 0.9;
const BURST: f64 = 0.05;
/// A shut window is asked about this often at first, and then after this share of the wait. Its
/// marks or their answers may have been lost, and in a burst that only more packets can end.
const FIRST_PROBE: Duration = Duration::from_millis(25);
const BACK_OFF: u32 = 16;
/// What MQTT adds to a topic and a payload, at most.
const PACKET_HEADER: usize = 8;

/// What a broker allows each client.
#[derive(Clone, Copy)]
pub(crate) struct Limits {
    /// Publishes a second.
    pub rate: f64,
    /// The bytes of one packet.
    pub packet: usize,
}

impl Limits {
    /// The strictest that are common among managed brokers.
    pub const DEFAULT: Self = Self { rate: 100.0, packet: 128_000 };
    pub const SMALLEST_PACKET: usize = 4096;
}

pub(crate) struct Client {
    pub router: Router,
    prefix: String,
    /// How long a peer may be silent, or deaf, before the user is told.
    timeout: Duration,
    state: Mutex<State>,
}

struct State {
    limits: Limits,
    connection: Option<Connection>,
    /// How many connections in a row have ended soon.
    short_lives: u32,
    /// When the publishes so far would have ended at the steady rate.
    paid_until: Duration,
    /// The peer that was served last.
    served: String,
    peers: HashMap<String, Health>,
}

#[derive(Clone, Copy)]
struct Connection {
    /// On seeing it change, peers send everything again.
    session: u64,
    since: Duration,
    largest_packet: usize,
}

/// What is known of a peer in this connection.
#[derive(Clone, Copy, Default)]
struct Health {
    /// When it was last heard, and last known to hear this node.
    heard: Duration,
    hearing: Duration,
    /// A session of it that is to be told that another node has its name.
    twin: Option<u64>,
    /// When the last packet left for it.
    sent: Duration,
    /// A mark that it has yet to answer, and when that left.
    awaited: Option<(u64, Duration)>,
    /// Its quickest answer.
    fastest: Option<Duration>,
}

impl Health {
    /// When to repeat the last mark, while the window is shut.
    fn probe_at(&self) -> Duration {
        let waited = self.sent.saturating_sub(self.hearing);
        self.sent + FIRST_PROBE.max(self.fastest.unwrap_or_default()).max(waited / BACK_OFF)
    }
}

impl Client {
    pub fn new(router: Router, prefix: &str, limits: Limits, timeout: Duration) -> Self {
        let (connection, short_lives, paid_until, served, peers) = Default::default();
        let state = State { limits, connection, short_lives, paid_until, served, peers };
        Self { router, prefix: prefix.to_owned(), timeout, state: Mutex::new(state) }
    }

    /// Where `from` publishes to `to`. Either may be a wildcard.
    pub fn topic(&self, from: &str, to: &str) -> String {
        format!("{}/{to}/{from}", self.prefix)
    }

    pub fn is_connected(&self) -> bool {
        self.state.lock().connection.is_some()
    }

    /// The broker has granted the subscription. `session` is a new random number.
    pub fn connect(&self, session: u64) {
        let mut state = self.state.lock();
        state.connection =
            Some(Connection { session, since: self.router.now(), largest_packet: 0 });
        state.peers.clear();
        self.router.remotes().iter().for_each(|remote| remote.outbox.restart());
    }

    /// The connection has broken. Returns whether it had lasted, if there was one.
    pub fn disconnect(&self) -> Option<bool> {
        let mut state = self.state.lock();
        let Connection { since, largest_packet, .. } = state.connection.take()?;
        let lasted = self.router.now() - since >= SETTLED;
        state.short_lives = if lasted { 0 } else { state.short_lives + 1 };
        if state.short_lives < 2 {
            return Some(lasted);
        }
        // MQTT 3.1.1 gives a broker no way to refuse a packet but to close the connection.
        let cause = if largest_packet > Limits::SMALLEST_PACKET {
            state.limits.packet = (largest_packet / 2).max(Limits::SMALLEST_PACKET);
            format!(
                "it may refuse a packet of {largest_packet} bytes, so packets now stay within {}; \
                 set the packet limit to the broker's",
                state.limits.packet
            )
        } else {
            format!(
                "another client may have the same client id, or the broker may deny these topics \
                 or allow fewer than {} publishes a second",
                state.limits.rate
            )
        };
        drop(state);
        self.router.report(&format!("the broker keeps closing the connection: {cause}"));
        Some(lasted)
    }

    /// The next topic and payload, if any is due and the quota allows it. Peers take turns.
    pub fn poll_publish(&self, closing: bool) -> Option<(String, Vec<u8>)> {
        let (state, now) = (&mut *self.state.lock(), self.router.now());
        let session = state.connection.filter(|_| state.earliest() <= now)?.session;
        let mut remotes = self.router.remotes();
        let served = remotes.partition_point(|remote| remote.name <= state.served);
        remotes.rotate_left(served);
        let (remote, topic, payload) = remotes.iter().find_map(|remote| {
            let occasion = if closing { Occasion::Closing } else { remote.outbox.occasion(now) };
            self.pack(state, remote, session, occasion)
                .map(|(topic, payload)| (remote, topic, payload))
        })?;
        state.served.clone_from(&remote.name);
        state.paid_until = state.paid_until.max(now) + state.interval();
        let largest = &mut state.connection.as_mut()?.largest_packet;
        *largest = (*largest).max(PACKET_HEADER + topic.len() + payload.len());
        Some((topic, payload))
    }

    /// When to poll again, if nothing is sent or received before.
    pub fn poll_timeout(&self) -> Option<Duration> {
        let state = self.state.lock();
        let now = state.connection.map(|_| self.router.now())?;
        let due = |remote: &Arc<Remote>| {
            let blocked = state.peers.get(&remote.name).filter(|_| remote.outbox.is_blocked());
            blocked.map_or(Duration::MAX, Health::probe_at).min(remote.outbox.heartbeat(now))
        };
        let paced = Some(state.earliest()).filter(|earliest| *earliest > now);
        paced.or_else(|| self.router.remotes().iter().map(due).min())
    }

    /// Whether messages wait for the quota alone.
    #[cfg(feature = "mqtt")]
    pub fn has_backlog(&self) -> bool {
        let state = self.state.lock();
        state.connection.is_some() && state.earliest() > self.router.now()
    }

    /// A hello, and then the frames that are due.
    fn pack(
        &self,
        state: &mut State,
        remote: &Remote,
        session: u64,
        occasion: Occasion,
    ) -> Option<(String, Vec<u8>)> {
        let now = self.router.now();
        let occasion = match occasion {
            Occasion::News
                if remote.outbox.is_blocked()
                    && state.health(&remote.name, now).probe_at() <= now =>
            {
                Occasion::Heartbeat
            }
            Occasion::News if !remote.outbox.is_worth_a_packet() => return None,
            other => other,
        };
        let (topic, mut payload) = (self.topic(&self.router.name, &remote.name), Vec::new());
        Control::Hello(&self.router.hello(&remote.name, session)).write(&mut payload);
        let room = state.limits.packet.saturating_sub(PACKET_HEADER + topic.len());
        let health = state.health(&remote.name, now);
        if let Some(twin) = health.twin.take() {
            Control::Bye(&Bye::new(Bye::DUPLICATE, twin.to_string())).write(&mut payload);
        }
        let filled = self.router.fill(remote, &mut payload, occasion, Some(room));
        let (marked, acknowledged) = remote.outbox.marks();
        if filled {
            health.sent = now;
            health.awaited = health.awaited.or((marked > acknowledged).then_some((marked, now)));
        }
        filled.then_some((topic, payload))
    }

    /// Tells the user of each peer that cannot be heard, or cannot hear. A broker that denies a
    /// publish says nothing.
    pub fn diagnose(&self) {
        let (now, me, timeout) = (self.router.now(), &self.router.name, self.timeout);
        let (mut state, remotes) = (self.state.lock(), self.router.remotes());
        state.peers.retain(|name, _| remotes.binary_search_by(|r| r.name.cmp(name)).is_ok());
        let trouble = |remote: &Arc<Remote>| {
            let (name, health) =
                (&remote.name, state.connection.map(|_| state.health(&remote.name, now))?);
            if health.awaited.is_none() {
                health.hearing = now;
            }
            if now - health.heard >= timeout {
                remote.is_reachable.lock().iter_mut().for_each(|flag| *flag = false);
                let topic = self.topic(name, me);
                return Some(format!(
                    "nothing comes from {name}: it is down, or the broker's access rules keep it \
                     from writing {topic}, or this node from reading that"
                ));
            }
            (health.heard.saturating_sub(health.hearing) >= timeout).then(|| {
                let topic = self.topic(me, name);
                format!(
                    "{name} is heard, but does not hear this node: the broker's access rules may \
                     keep this node from writing {topic}, or {name} from reading that"
                )
            })
        };
        let troubles: Vec<String> = remotes.iter().filter_map(trouble).collect();
        drop(state);
        troubles.iter().for_each(|text| self.router.report(text));
    }

    pub fn receive(&self, topic: &str, payload: &[u8], retained: bool) {
        if let Err(cause) = self.unpack(topic, payload, retained) {
            self.router.refuse(&format!("refused a packet on {}: {cause}", quoted(topic)));
        }
    }

    fn unpack(&self, topic: &str, payload: &[u8], retained: bool) -> Result<(), String> {
        if retained {
            return Err("it is retained from the past".to_owned());
        }
        let mut frames = Frames::new();
        frames.buffer.extend_from_slice(payload);
        let Some(Frame::Hello(hello)) = frames.next()? else {
            return Err("the first frame is not a hello".to_owned());
        };
        let remote = self.router.admit(&hello).map_err(|bye| bye.reason)?;
        // The broker's access rules vouch for the topic, and nothing vouches for the payload.
        if topic.rsplit('/').next() != Some(&remote.name) {
            return Err(format!("it claims to come from {}", remote.name));
        }
        let (is_new, has_twin) = self.router.follow(&remote, hello.session);
        if is_new {
            remote.outbox.restart();
        }
        frames.trust();
        *remote.is_reachable.lock() = Some(true);
        let (_, before) = remote.outbox.marks();
        while let Some(frame) = frames.next()? {
            if let Some(bye) =
                self.router.receive(&remote, frame).filter(|bye| bye.code == Bye::DUPLICATE)
            {
                let (me, name) = (&self.router.name, &remote.name);
                self.router
                    .report(&format!("{name} hears another node that is named {me}; stop one"));
                // Late news of two earlier runs says nothing about this one.
                if self
                    .state
                    .lock()
                    .connection
                    .is_some_and(|own| bye.reason == own.session.to_string())
                {
                    self.router.inbox.report_twin(Twin::Likely);
                }
            }
        }
        let (mut state, now) = (self.state.lock(), self.router.now());
        let health = state.health(&remote.name, now);
        health.heard = now;
        health.twin = has_twin.then_some(hello.session).or(health.twin);
        let (_, acknowledged) = remote.outbox.marks();
        if is_new || acknowledged > before {
            health.hearing = now;
        }
        if let Some((_, sent)) = health.awaited.take_if(|(mark, _)| is_new || *mark <= acknowledged)
        {
            health.fastest = health.fastest.into_iter().chain((!is_new).then(|| now - sent)).min();
        }
        Ok(())
    }
}

impl State {
    fn interval(&self) -> Duration {
        Duration::from_secs_f64((STEADY * self.limits.rate).recip())
    }

    /// When the quota next allows a publish.
    fn earliest(&self) -> Duration {
        self.paid_until.saturating_sub(Duration::from_secs_f64(BURST))
    }

    fn health(&mut self, name: &str, now: Duration) -> &mut Health {
        if !self.peers.contains_key(name) {
            self.peers
                .insert(name.to_owned(), Health { heard: now, hearing: now, ..Health::default() });
        }
        self.peers.get_mut(name).expect("it has just been entered")
    }
}
