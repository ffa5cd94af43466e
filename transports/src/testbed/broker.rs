//! A node's connection to a simulated broker, which enforces a quota and a packet limit.

use std::{collections::VecDeque, time::Duration};

use rand::Rng;

use super::wire::{Packet, Wire};
use crate::net::{Backoff, HEARTBEAT, client::Client};

const QUOTA: usize = 100;
const LARGEST_PACKET: usize = 128_000;

pub(super) struct Subscriber {
    pub client: Client,
    host: usize,
    /// The topic to each peer, and that peer's host.
    routes: Vec<(String, usize)>,
    backoff: Backoff,
    /// When it connects, while it is not connected.
    connects: Option<Duration>,
    next_diagnosis: Duration,
    /// The times of its publishes in the last second.
    published: VecDeque<Duration>,
}

impl Subscriber {
    pub fn new(client: Client, host: usize, routes: Vec<(String, usize)>, wire: &mut Wire) -> Self {
        let (backoff, published) = (Backoff::new(), VecDeque::new());
        let connects = Some(wire.now + 3 * wire.delay(host, host));
        Self { client, host, routes, backoff, connects, next_diagnosis: wire.now, published }
    }

    pub fn disconnect(&mut self, cause: &str, wire: &mut Wire) {
        let Some(lasted) = self.client.disconnect() else { return };
        self.client.router.report(&format!("lost the connection to the broker: {cause}"));
        if lasted {
            self.backoff = Backoff::new();
        }
        self.connects = Some(wire.now + self.backoff.next(wire.noise.random.random()));
    }

    /// Does all that is due, and returns when there is more to do.
    pub fn poll(&mut self, closing: bool, wire: &mut Wire) -> Duration {
        if self.connects.take_if(|at| *at <= wire.now).is_some() {
            self.client.connect(wire.noise.random.random());
        }
        if self.next_diagnosis <= wire.now {
            self.next_diagnosis = wire.now + HEARTBEAT;
            self.client.diagnose();
        }
        while let Some((topic, payload)) = self.client.poll_publish(closing) {
            self.published.push_back(wire.now);
            while self
                .published
                .pop_front_if(|at| wire.now - *at >= Duration::from_secs(1))
                .is_some()
            {}
            if self.published.len() > QUOTA {
                self.disconnect("the quota was exceeded", wire);
            } else if topic.len() + payload.len() > LARGEST_PACKET {
                self.disconnect("a packet was too large", wire);
            } else if let Some((_, to)) = self.routes.iter().find(|(known, _)| *known == topic) {
                let copy = wire.copy.filter(|(_, node)| node == to).map(|(host, _)| host);
                [*to]
                    .into_iter()
                    .chain(copy)
                    .for_each(|to| wire.publish(self.host, to, &topic, &payload));
            }
        }
        self.connects
            .or(self.client.poll_timeout())
            .unwrap_or(Duration::MAX)
            .min(self.next_diagnosis)
    }

    pub fn receive(&self, packet: Packet) {
        if let (Packet::Publish { topic, payload }, true) = (packet, self.client.is_connected()) {
            self.client.receive(&topic, &payload, false);
        }
    }
}
