//! Passes the verdicts of islands between nodes, since no edge joins one island to another.
//!
//! Each node reports only the verdicts that its own agents hold, and a report replaces the one
//! before. So nothing is remembered that could go stale, whoever leaves or restarts.

use std::{
    cmp::Reverse,
    collections::{BTreeMap, BTreeSet},
    sync::Arc,
    time::Duration,
};

use thin_vec::ThinVec;

use crate::{
    AgentId, Member, Message,
    problem::VerdictSharing,
    state::{Config, Gate, RoundTrip, outrank},
    wire::{Census, Control, Header, Summary},
};

pub(super) struct VerdictExchange {
    id: AgentId,
    /// How many islands the problem began with.
    islands: usize,
    incarnation: u64,
    sequence: u64,
    report: Arc<Control>,
    peers: Vec<Peer>,
}

#[derive(Default)]
struct Peer {
    id: AgentId,
    /// The incarnation and the sequence number of its newest message.
    heard: (u64, u64),
    report: Option<Arc<Control>>,
    /// The revision of this node's report that it has.
    acked: u64,
    due: bool,
    trip: RoundTrip,
}

impl VerdictExchange {
    pub fn new(sharing: &VerdictSharing, incarnation: u64) -> Self {
        Self {
            id: sharing.this,
            islands: sharing.islands,
            incarnation,
            sequence: 0,
            report: Arc::default(),
            peers: sharing.others.iter().map(|&id| Peer { id, ..Peer::default() }).collect(),
        }
    }

    /// Reports the verdicts held here, if they have changed.
    pub fn report(&mut self, islands: ThinVec<Arc<Summary>>, census: Census) {
        let census = Some(Box::new(census));
        if (&self.report.islands, &self.report.census) != (&islands, &census) {
            let revision = self.report.revision + 1;
            self.report = Arc::new(Control { revision, islands, census, ..Control::default() });
            self.peers.iter_mut().for_each(|peer| peer.due = true);
        }
    }

    /// Takes in a message, and says whether it brought a new report.
    pub fn receive(&mut self, message: Message, config: &Config, now: Duration) -> bool {
        let Message { header, control, .. } = message;
        let sound = control.as_ref().is_none_or(|control| control.is_sound(Gate::LARGEST));
        if header.ack > (self.incarnation, self.report.revision) && header.ack.0 < Gate::LARGEST / 2
        {
            // This node has restarted with its clock set back.
            self.incarnation = outrank(self.incarnation, header.ack.0);
            self.peers.iter_mut().for_each(|peer| (peer.acked, peer.due) = (0, true));
        }
        let Some(peer) = self.peers.iter_mut().find(|peer| peer.id == header.from && sound) else {
            return false;
        };
        peer.due |= control.is_some();
        if (header.incarnation, header.sequence) <= peer.heard {
            return false;
        }
        let restarted = header.incarnation > peer.heard.0;
        if restarted {
            (peer.report, peer.acked, peer.due) = (None, 0, true);
            peer.trip.meet(now);
        }
        peer.heard = (header.incarnation, header.sequence);
        if header.ack.0 == self.incarnation {
            peer.acked = peer.acked.max(header.ack.1.min(self.report.revision));
            peer.trip.acknowledge(peer.acked, now, config);
        }
        let newer = control.filter(|control| control.revision > peer.revision());
        newer.map(|control| peer.report = Some(control)).is_some() || restarted
    }

    /// The next message that is owed or overdue.
    pub fn poll_transmit(&mut self, config: &Config, now: Duration) -> Option<Message> {
        let revision = self.report.revision;
        let overdue =
            |peer: &Peer| peer.acked < revision && peer.trip.repeat_at(config.tick) <= now;
        let peer = self.peers.iter_mut().find(|peer| peer.due || overdue(peer))?;
        (peer.due, self.sequence) = (false, self.sequence + 1);
        peer.trip.send(revision, now);
        let header = Header {
            from: self.id,
            to: peer.id,
            incarnation: self.incarnation,
            sequence: self.sequence,
            ack: (peer.heard.0, peer.revision()),
            ..Header::default()
        };
        let control = (peer.acked < revision).then(|| self.report.clone());
        Some(Message { header, control, ..Message::default() })
    }

    pub fn poll_timeout(&self, config: &Config) -> Option<Duration> {
        let waiting = self.peers.iter().filter(|peer| peer.acked < self.report.revision);
        waiting.map(|peer| peer.trip.repeat_at(config.tick)).min()
    }

    /// Whether every other node has this one's report.
    pub fn is_done(&self) -> bool {
        self.peers.iter().all(|peer| peer.acked >= self.report.revision && !peer.due)
    }

    pub fn islands(&self) -> usize {
        self.islands
    }

    pub fn round_trip(&self) -> Duration {
        self.peers.iter().map(|peer| peer.trip.mean()).max().unwrap_or_default()
    }

    /// Every verdict that other nodes report, current or not.
    pub fn heard(&self) -> impl Iterator<Item = &Arc<Summary>> {
        self.peers
            .iter()
            .filter_map(|peer| peer.report.as_deref())
            .flat_map(|report| &report.islands)
    }

    /// The verdicts of all islands in order, and whether they cover every agent of every node.
    /// This node's own are given with their census.
    pub fn verdicts<'a>(
        &'a self,
        own: &[&'a Arc<Summary>],
        census: &Census,
    ) -> (Vec<&'a Arc<Summary>>, bool) {
        let reports = self.peers.iter().map(|peer| {
            let report = peer.report.as_deref()?;
            Some((report.islands.iter().collect(), report.census.as_deref()?))
        });
        let Some(mut reports) = reports.collect::<Option<Vec<(Vec<_>, &Census)>>>() else {
            return self.newest_verdicts(own);
        };
        reports.push((own.to_vec(), census));
        let (mut agents, mut held) = (0_u64, BTreeMap::<_, (&Arc<Summary>, u64)>::new());
        for (verdicts, census) in reports {
            agents = agents.saturating_add(census.agents);
            for (verdict, holders) in verdicts.into_iter().zip(&census.holders) {
                let (_, count) =
                    held.entry((verdict.island, verdict.round)).or_insert((verdict, 0));
                *count = count.saturating_add(*holders);
            }
        }
        // A node that is cut off or slow to report holds on to a verdict that others have replaced.
        let mut newest: Vec<_> = held.into_values().filter(|(_, holders)| *holders > 0).collect();
        newest.sort_by_key(|(verdict, _)| Reverse(verdict.round));
        let (mut taken, mut absent) = (BTreeSet::new(), BTreeSet::new());
        newest.retain(|(verdict, _)| {
            let ids = || verdict.roster.iter().map(Member::agent).chain([verdict.island]);
            let stands = ids().all(|id| !taken.contains(&id) && !absent.contains(&id));
            if stands {
                taken.extend(ids());
                absent.extend(verdict.absent.iter().map(|(id, _)| *id));
            }
            stands
        });
        newest.sort_by_key(|(verdict, _)| verdict.island);
        let counted = newest.iter().fold(absent.len() as u64, |sum, (_, n)| sum.saturating_add(*n));
        (newest.into_iter().map(|(verdict, _)| verdict).collect(), counted >= agents)
    }

    /// While some node has not been heard, islands can only be counted.
    fn newest_verdicts<'a>(&'a self, own: &[&'a Arc<Summary>]) -> (Vec<&'a Arc<Summary>>, bool) {
        let mut heard: Vec<_> = self.heard().filter(|verdict| verdict.status.is_some()).collect();
        heard.sort_by_key(|verdict| verdict.round);
        let newest: BTreeMap<_, _> =
            heard.into_iter().chain(own.iter().copied()).map(|v| (v.island, v)).collect();
        let complete = newest.len() >= self.islands;
        (newest.into_values().collect(), complete)
    }
}

impl Peer {
    fn revision(&self) -> u64 {
        self.report.as_ref().map_or(0, |report| report.revision)
    }
}
