//! Passes the verdicts of islands between processes, since no edge joins one island to another.

use std::sync::Arc;

use super::Shared;
use crate::{
    AgentId, Message,
    agent::Gate,
    inbox::Slot,
    problem::Heralds,
    wire::{Control, Header},
};

/// An unacknowledged verdict is repeated once in this many polls.
const REPEAT: u64 = 10;

pub(super) struct Herald {
    id: AgentId,
    incarnation: u64,
    polls: u64,
    peers: Vec<Peer>,
}

struct Peer {
    id: AgentId,
    slot: Arc<Slot>,
    /// The peer's incarnation and revision.
    heard: (u64, u64),
    sent: u64,
    acked: u64,
}

impl Herald {
    pub fn new(shared: &Shared, heralds: &Heralds) -> Self {
        shared.inbox.add_agent(heralds.this);
        let peer = |&id| {
            let slot = shared.inbox.slot(id, heralds.this, &Arc::default());
            Peer { id, slot, heard: (0, 0), sent: 0, acked: 0 }
        };
        let peers = heralds.others.iter().map(peer).collect();
        Self { id: heralds.this, incarnation: shared.next_incarnation(), polls: 0, peers }
    }

    pub fn is_done(&self, shared: &Shared) -> bool {
        let revision = revision(shared);
        self.peers.iter().all(|peer| peer.acked >= revision)
    }

    pub fn poll(&mut self, shared: &Shared) {
        self.polls += 1;
        let before = revision(shared);
        let owed: Vec<bool> =
            self.peers.iter_mut().map(|peer| peer.read(shared, self.incarnation)).collect();
        let revision = revision(shared);
        if revision > before {
            shared.review();
        }
        for (peer, owed) in self.peers.iter_mut().zip(owed) {
            let unheard = peer.acked < revision;
            if !(owed || (unheard && (peer.sent < revision || self.polls.is_multiple_of(REPEAT)))) {
                continue;
            }
            peer.sent = revision;
            let control = unheard.then(|| {
                let ledger = shared.ledger.lock();
                let islands = ledger
                    .islands
                    .iter()
                    .flat_map(|islands| islands.verdicts.values().cloned())
                    .collect();
                Arc::new(Control { revision, islands, ..Control::default() })
            });
            let (from, to, incarnation, sequence) =
                (self.id, peer.id, self.incarnation, self.polls);
            let header =
                Header { from, to, incarnation, sequence, ack: peer.heard, ..Header::default() };
            shared.transport.send(&Message { header, values: Vec::new(), control });
        }
    }
}

/// Counts from 1, so that a herald that has restarted makes itself known.
fn revision(shared: &Shared) -> u64 {
    1 + shared.ledger.lock().islands.as_ref().map_or(0, |islands| islands.revision)
}

impl Peer {
    /// Returns whether an acknowledgement is owed.
    fn read(&mut self, shared: &Shared, incarnation: u64) -> bool {
        let Some(Message { header, control, .. }) = self.slot.take(std::mem::take) else {
            return false;
        };
        if control.as_ref().is_some_and(|control| !control.is_sound(Gate::LARGEST)) {
            shared.inbox.count_drop();
            return false;
        }
        if header.incarnation != self.heard.0 {
            (self.heard, self.acked) = ((header.incarnation, 0), 0);
        }
        if header.ack.0 == incarnation {
            self.acked = self.acked.max(header.ack.1);
        }
        let Some(control) = control else { return false };
        self.heard.1 = self.heard.1.max(control.revision);
        if let Some(islands) = &mut shared.ledger.lock().islands {
            control.islands.iter().for_each(|verdict| islands.learn(verdict));
        }
        true
    }
}
