//! An update rule that is written in Python.
//!
//! An update is a conversation. Python answers `update`, and then each `resume`, with the next
//! thing that it wants of the agent, as an array whose first number says which.

use std::sync::{
    Arc,
    atomic::{AtomicU64, Ordering::Relaxed},
};

use serde_json::json;
use uzawa::{AgentView, Rule, RuleError, Settings};

use crate::calls::Calls;

/// Then the weight, the prices and the centre. Any other answer ends the update, and has the
/// number of vectors to publish first.
const MINIMISE: f64 = -1.0;

/// `rule` is present if there is one, and says whether it is synchronous.
pub fn with_rule(settings: Settings, calls: &Calls, rule: Option<bool>) -> Settings {
    match rule {
        None => settings,
        Some(false) => with::<false>(settings, calls),
        Some(true) => with::<true>(settings, calls),
    }
}

fn with<const SYNCHRONOUS: bool>(settings: Settings, calls: &Calls) -> Settings {
    static MADE: AtomicU64 = AtomicU64::new(0);
    let calls = calls.clone();
    settings.rule(move |agent| {
        let constraints = Vec::from_iter(agent.constraints().iter().map(|name| &**name));
        let key =
            json!([MADE.fetch_add(1, Relaxed), agent.name(), constraints, agent.is_inequality()]);
        PythonRule::<SYNCHRONOUS> { calls: calls.clone(), key: key.to_string().into() }
    })
}

struct PythonRule<const SYNCHRONOUS: bool> {
    calls: Calls,
    /// A number of its own, and what never changes about its agent, in JSON.
    key: Arc<str>,
}

impl<const SYNCHRONOUS: bool> Rule for PythonRule<SYNCHRONOUS> {
    fn synchronous() -> bool {
        SYNCHRONOUS
    }

    fn update(&mut self, agent: &mut AgentView<'_>) -> Result<(), RuleError> {
        let degrees = Vec::from_iter(agent.degrees().iter().map(|degree| *degree as f64));
        let ids = Vec::from_iter(agent.neighbours().iter().map(|own| f64::from(own.id.get())));
        let heard = agent
            .neighbours()
            .iter()
            .map(|own| [own.weights.clone(), own.values.concat()].concat());
        let arrays =
            Vec::from_iter([agent.x(), agent.terms(), degrees, ids].into_iter().chain(heard));
        let _alone = self.calls.begin_update();
        let mut reply =
            self.calls.call("update", &self.key, &Vec::from_iter(arrays.iter().map(Vec::as_slice)));
        let count = agent.constraints().len();
        loop {
            match &reply.map_err(RuleError::new)?.unwrap_or_default()[..] {
                [MINIMISE, weight, rest @ ..] => {
                    let (prices, centre) = rest.split_at(count.min(rest.len()));
                    // With no arrays, Python leaves the rule.
                    let leave = |_: &RuleError| drop(self.calls.call("resume", &self.key, &[]));
                    agent.minimise_near(prices, *weight, centre).inspect_err(leave)?;
                }
                [_, values @ ..] if count > 0 => {
                    return agent.publish(&Vec::from_iter(values.chunks(count)));
                }
                _ => return Ok(()),
            }
            reply = self.calls.call("resume", &self.key, &[&agent.x(), &agent.terms()]);
        }
    }
}

impl<const SYNCHRONOUS: bool> Drop for PythonRule<SYNCHRONOUS> {
    fn drop(&mut self) {
        self.calls.tell("drop", &self.key);
    }
}
