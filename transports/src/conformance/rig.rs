//! Open transports with no agents behind them, and probes to send through them.

use std::{
    sync::Arc,
    time::{Duration, Instant},
};

use tokio::runtime::{Builder, Runtime};
use uzawa_core::{AgentId, Inbox, Message, Transport};

use super::Host;

pub(super) type Outcome<T = ()> = Result<T, String>;
pub(super) type Link = (AgentId, AgentId);
type Make = Arc<dyn Fn(&Host, &Host) -> Arc<dyn Transport> + Send + Sync>;

const TICK: Duration = Duration::from_millis(1);

/// Four agents, all neighbours, in one host or two.
#[derive(Clone)]
pub(super) struct Rig {
    pub make: Make,
    pub hosts: Vec<Host>,
    pub patience: Duration,
}

impl Rig {
    pub fn transport(&self, host: usize) -> Arc<dyn Transport> {
        (self.make)(&self.hosts[host], &self.hosts[self.hosts.len() - 1 - host])
    }

    pub fn host_of(&self, agent: AgentId) -> usize {
        usize::from(!self.hosts[0].agents.contains(&agent))
    }

    /// A network in which no host is open yet.
    pub fn network(&self) -> Outcome<Network<'_>> {
        let runtime = Builder::new_current_thread().enable_all().build();
        let runtime = runtime.map_err(|error| error.to_string())?;
        let ends = self.hosts.iter().map(|_| None).collect();
        Ok(Network { rig: self, ends, runtime, now: Duration::ZERO, incarnation: 1, sequence: 0 })
    }

    pub fn open(&self) -> Outcome<Network<'_>> {
        let mut network = self.network()?;
        (0..self.hosts.len()).try_for_each(|host| network.open(host))?;
        Ok(network)
    }
}

pub(super) fn link(from: u32, to: u32) -> Link {
    (AgentId::new(from), AgentId::new(to))
}

pub(super) fn links() -> Vec<Link> {
    let pairs = (0..4).flat_map(|from| (0..4).map(move |to| link(from, to)));
    pairs.filter(|(from, to)| from != to).collect()
}

/// Numbers that a careless encoding would change, and that differ from message to message.
fn payload((from, to): Link, sequence: u64, length: usize) -> Vec<f64> {
    let awkward = [-0.0, f64::MIN_POSITIVE / 2.0, f64::MAX, 0.1 + 0.2];
    let seed = sequence as f64 + f64::from(4 * from.get() + to.get()) / 17.0;
    let rest = (1..).map(|index| seed / f64::from(index));
    awkward.into_iter().chain(rest).take(length).collect()
}

pub(super) struct Network<'a> {
    rig: &'a Rig,
    ends: Vec<Option<(Arc<dyn Transport>, Inbox)>>,
    runtime: Runtime,
    /// Virtual time, on a transport that has it.
    now: Duration,
    pub incarnation: u64,
    pub sequence: u64,
}

impl Network<'_> {
    pub fn open(&mut self, host: usize) -> Outcome {
        let inward = links().into_iter().filter(|&(_, to)| self.rig.host_of(to) == host);
        let (transport, inbox) = (self.rig.transport(host), Inbox::detached(inward));
        let opened = self.runtime.block_on(transport.open(inbox.clone()));
        opened.map_err(|error| format!("it did not open: {error}"))?;
        self.ends[host] = Some((transport, inbox));
        Ok(())
    }

    pub fn close(&mut self, host: usize) {
        if let Some((transport, _)) = &self.ends[host] {
            self.runtime.block_on(transport.close());
        }
    }

    /// Sends the next probe, from outside the runtime, as an agent on another thread does.
    pub fn send(&mut self, link @ (from, to): Link, length: usize) {
        self.sequence += 1;
        let payload = payload(link, self.sequence, length);
        if let Some((transport, _)) = &self.ends[self.rig.host_of(from)] {
            transport.send(&Message::probe(from, to, self.incarnation, self.sequence, &payload));
        }
    }

    pub fn take(&self, (from, to): Link) -> Option<Message> {
        self.ends[self.rig.host_of(to)].as_ref()?.1.take(from, to)
    }

    pub fn pass(&mut self, ticks: u32) {
        self.now += TICK * ticks;
        for timeline in self.ends.iter().flatten().filter_map(|end| end.0.timeline()) {
            while timeline.advance(self.now).0 < self.now {}
        }
        self.runtime.block_on(async { tokio::time::sleep(TICK * ticks).await });
    }

    /// Sends on each link until a probe sent by this call has arrived there, bit for bit.
    pub fn exchange(&mut self, links: &[Link], length: usize) -> Outcome {
        let (start, before) = (Instant::now(), (self.incarnation, self.sequence));
        let mut waiting = links.to_vec();
        while let Some(&(from, to)) = waiting.first() {
            if start.elapsed() > self.rig.patience {
                return Err(format!("nothing new from agent {from} reached agent {to}"));
            }
            waiting.iter().for_each(|&link| self.send(link, length));
            self.pass(2);
            for link @ (from, to) in std::mem::take(&mut waiting) {
                let is_new = |got: &Message| (got.incarnation(), got.sequence()) > before;
                let Some(got) = self.take(link).filter(is_new) else {
                    waiting.push(link);
                    continue;
                };
                let sent = payload(link, got.sequence(), length).into_iter().map(f64::to_bits);
                if got.incarnation() != self.incarnation
                    || !sent.eq(got.payload().iter().map(|value| value.to_bits()))
                {
                    return Err(format!("a message from agent {from} to agent {to} was altered"));
                }
            }
        }
        Ok(())
    }

    pub fn finish(mut self) -> Outcome {
        (0..self.ends.len()).for_each(|host| self.close(host));
        Ok(())
    }
}
