//! Confirms the paper's Assumption 2 from a trace. It knows nothing of how the gate works.
//!
//! 1. Every window of Q stamps holds an update of each agent.
//! 2. An update at stamp k reads values from stamps k − Q to k.
//!
//! A restart or a join begins an epoch, so (1) is checked between the updates of one epoch, and
//! from stamp 0 in the first. (2) is checked on every update.

use std::collections::BTreeMap;

use uzawa::AgentId;

use super::trace::Record;

#[derive(Debug, PartialEq)]
pub enum Breach {
    Interval { agent: AgentId, from: u64, to: u64 },
    Delay { agent: AgentId, stamp: u64, read: (AgentId, u64) },
}

#[derive(Debug, Default)]
pub struct Findings {
    pub breaches: Vec<Breach>,
    pub longest_interval: u64,
    pub longest_delay: u64,
}

pub fn audit(records: &[Record], q: u64) -> Findings {
    let mut findings = Findings::default();
    let mut last = BTreeMap::new();
    for &Record { agent, stamp, epoch, ref reads, .. } in records {
        let (before, from) = last.insert(agent, (epoch, stamp)).unwrap_or((0, 0));
        // An epoch that falls is no new one.
        if epoch <= before {
            findings.longest_interval = findings.longest_interval.max(stamp.saturating_sub(from));
            if stamp <= from || stamp - from > q {
                findings.breaches.push(Breach::Interval { agent, from, to: stamp });
            }
        }
        for &read in reads {
            findings.longest_delay = findings.longest_delay.max(stamp.saturating_sub(read.1));
            if read.1 > stamp || stamp - read.1 > q {
                findings.breaches.push(Breach::Delay { agent, stamp, read });
            }
        }
    }
    findings
}
