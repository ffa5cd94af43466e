//! What lies between simulated hosts: packets under way, cuts and noise.

use std::{
    collections::{BTreeMap, VecDeque},
    time::Duration,
};

use rustc_hash::{FxHashMap, FxHashSet};
use uzawa_core::AgentId;

use crate::sim::noise::{Link, Noise};

/// A segment is sent again after a round trip, but no sooner than this, and then ever later.
const FIRST_RETRY: Duration = Duration::from_millis(1);
const LAST_RETRY: Duration = Duration::from_secs(2);
/// A stream gives up on a segment after this long.
const GIVE_UP: Duration = Duration::from_secs(60);

pub(super) enum Packet {
    Publish {
        topic: String,
        payload: Vec<u8>,
    },
    /// A part of the connection with this number. The first of a dialler opens it.
    Segment {
        connection: u64,
        opens: bool,
        bytes: Vec<u8>,
    },
    Reset {
        connection: u64,
    },
}

/// One direction of a connection: its number, its sender and its receiver.
type Stream = (u64, usize, usize);

enum Flight {
    Single(usize, usize, Packet),
    /// The oldest segment of a stream, which is this late.
    Head(Stream, Duration),
}

pub(super) struct Wire {
    pub now: Duration,
    pub noise: Noise,
    /// Between nodes.
    pub cuts: FxHashSet<(usize, usize)>,
    /// A further host, and the node of which it runs a copy.
    pub copy: Option<(usize, usize)>,
    /// By time of arrival, and then in the order of sending.
    flying: BTreeMap<(Duration, u64), Flight>,
    sent: u64,
    /// The segments of each stream, with the time at which each could arrive.
    streams: FxHashMap<Stream, VecDeque<(Duration, Packet)>>,
    /// When the last publish between two hosts arrives. A broker keeps their order.
    last_arrival: FxHashMap<(usize, usize), Duration>,
}

fn link(from: usize, to: usize) -> Link {
    (AgentId::new(from as u32), AgentId::new(to as u32))
}

impl Wire {
    pub fn new(noise: Noise) -> Self {
        let (now, cuts, flying, sent, streams, last_arrival) = Default::default();
        Self { now, noise, cuts, copy: None, flying, sent, streams, last_arrival }
    }

    /// The node that runs on a host.
    pub fn node(&self, host: usize) -> usize {
        self.copy.filter(|(own, _)| *own == host).map_or(host, |(_, node)| node)
    }

    fn is_cut(&self, from: usize, to: usize) -> bool {
        self.cuts.contains(&(self.node(from), self.node(to)))
    }

    pub fn delay(&mut self, from: usize, to: usize) -> Duration {
        Duration::from_nanos(self.noise.delay(link(from, to)))
    }

    fn launch(&mut self, arrival: Duration, flight: Flight) {
        self.sent += 1;
        self.flying.insert((arrival, self.sent), flight);
    }

    /// Sends a packet that may be lost, and if the noise says so repeated or overtaken.
    pub fn publish(&mut self, from: usize, to: usize, topic: &str, payload: &[u8]) {
        if self.is_cut(from, to) || self.noise.loses(link(from, to)) {
            return;
        }
        for _ in 0..1 + u8::from(self.noise.happens(self.noise.plan.duplication)) {
            let arrival = self.now + self.delay(from, to);
            let last = self.last_arrival.entry((from, to)).or_default();
            *last = arrival.max(*last);
            let arrival = *last + Duration::from_nanos(self.noise.hold_back());
            let packet = Packet::Publish { topic: topic.to_owned(), payload: payload.to_vec() };
            self.launch(arrival, Flight::Single(from, to, packet));
        }
    }

    /// Sends a packet of a stream, no sooner than after `wait`. Those arrive in order, or never.
    pub fn write(&mut self, stream: Stream, packet: Packet, wait: Duration) {
        let arrival = self.now + wait + self.delay(stream.1, stream.2);
        let queue = self.streams.entry(stream).or_default();
        queue.push_back((arrival, packet));
        if queue.len() == 1 {
            self.launch(arrival, Flight::Head(stream, Duration::ZERO));
        }
    }

    pub fn next_arrival(&self) -> Option<Duration> {
        self.flying.first_key_value().map(|((arrival, _), _)| *arrival)
    }

    /// Ends the next flight. If its packet arrives, returns it with its sender and receiver.
    pub fn land(&mut self) -> Option<(usize, usize, Packet)> {
        let (stream @ (_, from, to), late) = match self.flying.pop_first()?.1 {
            Flight::Single(from, to, packet) => {
                return (!self.is_cut(from, to)).then_some((from, to, packet));
            }
            Flight::Head(stream, late) => (stream, late),
        };
        if self.is_cut(from, to) || self.noise.loses(link(from, to)) {
            let pause = (late / 4).clamp(FIRST_RETRY, LAST_RETRY).max(2 * self.delay(from, to));
            match late < GIVE_UP {
                true => self.launch(self.now + pause, Flight::Head(stream, late + pause)),
                false => drop(self.streams.remove(&stream)),
            }
            return None;
        }
        let queue = self.streams.get_mut(&stream)?;
        let (_, packet) = queue.pop_front()?;
        match queue.front().map(|(arrival, _)| self.now.max(*arrival)) {
            Some(arrival) => self.launch(arrival, Flight::Head(stream, Duration::ZERO)),
            None => drop(self.streams.remove(&stream)),
        }
        Some((from, to, packet))
    }
}
