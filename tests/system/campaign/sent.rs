//! The terms that agents have sent, against which a frozen agent's share is confirmed.

use std::collections::{BTreeMap, VecDeque};
use std::sync::{Arc, Mutex};

use uzawa::{AgentId, Message};

/// How many different values are kept for each link. A silent agent is held after far fewer.
const KEPT: usize = 200;

type Terms = VecDeque<Vec<f64>>;

#[derive(Clone, Default)]
pub struct Sent(Arc<Mutex<BTreeMap<(AgentId, AgentId), Terms>>>);

impl Sent {
    pub fn note(&self, message: &Message) {
        let encoded = serde_json::to_value(message).unwrap();
        let numbers = encoded["terms"].as_array().unwrap().iter().step_by(3);
        let terms: Vec<f64> = numbers.map(|number| number.as_f64().unwrap()).collect();
        let mut links = self.0.lock().unwrap();
        let link = links.entry((message.from(), message.to())).or_default();
        if link.back() != Some(&terms) {
            link.push_back(terms);
            link.drain(..link.len().saturating_sub(KEPT));
        }
    }

    /// Whether `share` is a sum of values that were sent to `owner`, one by each of `holders` for
    /// its term in the given place on that link.
    pub fn adds_up(&self, owner: AgentId, holders: &[(AgentId, usize)], share: f64) -> bool {
        let Some((&(holder, place), rest)) = holders.split_first() else {
            return share.abs() <= 1e-9;
        };
        let sent = self.0.lock().unwrap().get(&(holder, owner)).cloned().unwrap_or_default();
        sent.iter().rev().any(|terms| self.adds_up(owner, rest, share - terms[place]))
    }
}
