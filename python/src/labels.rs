//! Set-points and limits as records, in the user's names and signs.

use std::{collections::HashMap, sync::Arc};

use parking_lot::Mutex;
use serde_json::{Value, json};
use uzawa::{
    AgentId, Limit, SetPoint,
    site::view::labels::{self, Label, object},
};

use crate::{calls::Calls, oracle::Declaration, problem::Snapshot};

/// Names and signs never change in a run, so those of its first data serve throughout.
pub struct Labels {
    snapshot: Arc<Snapshot>,
    known: Mutex<HashMap<AgentId, Option<Arc<dyn Label>>>>,
}

impl Labels {
    pub fn new(snapshot: Arc<Snapshot>) -> Arc<Self> {
        Arc::new(Self { snapshot, known: Mutex::default() })
    }

    /// Hands a set-point to Python's callback. Unless that returns, it is not put out.
    pub fn put_out(&self, calls: &Calls, point: &SetPoint) {
        calls.call("set_point", &self.set_point(point).into(), &[]).ok();
    }

    pub fn set_point(&self, point: &SetPoint) -> String {
        set_point(self.of(point.agent()).as_deref(), point)
    }

    pub fn values(&self, agent: AgentId, x: &[f64]) -> Vec<(String, f64)> {
        labels::values(self.of(agent).as_deref(), x).collect()
    }

    pub fn limit(&self, of: &Limit) -> String {
        limit(self.of(of.owner()).as_deref(), of)
    }

    fn of(&self, agent: AgentId) -> Option<Arc<dyn Label>> {
        let find = || match self.snapshot.oracles.get(&agent) {
            Some(oracle) => Some(oracle.clone() as _),
            None => Some(Arc::new(self.snapshot.loaded.source.data(agent).ok()?) as _),
        };
        self.known.lock().entry(agent).or_insert_with(find).clone()
    }
}

impl Label for Declaration {
    fn values(&self, x: &[f64]) -> Vec<(String, f64)> {
        self.variables.iter().map(|own| format!("{}.{own}", self.name)).zip(x.to_vec()).collect()
    }

    fn term(&self, term: usize) -> Option<(&str, f64)> {
        self.terms.get(term).map(|term| (term.constraint.as_str(), term.sign))
    }
}

pub fn set_point(label: Option<&dyn Label>, point: &SetPoint) -> String {
    let values = |x| object(labels::values(label, x));
    let record = json!({
        "agent": point.name(),
        "step": point.step(),
        "x": point.x(),
        "values": values(point.x()),
        "allowances": labels::allowances(label, point),
        "within_allowance": point.within_allowance(),
        "granted": point.is_granted(),
        "lapsed": point.has_lapsed(),
        "valid_for": point.valid_for().map(|time| time.as_secs_f64()),
        "fallback": point.fallback().map(values),
        "fallback_within_allowance": point.fallback_within_allowance(),
        "isolated": point.isolated(),
    });
    record.to_string()
}

pub fn limit(owner: Option<&dyn Label>, limit: &Limit) -> String {
    let mut record = labels::limit(owner, limit);
    record["name"] = Value::from(limit.name());
    record.to_string()
}
