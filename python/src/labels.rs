//! Set-points and limits as records, in the user's names and signs.

use std::{collections::HashMap, sync::Arc};

use parking_lot::Mutex;
use serde_json::{Map, Value, json};
use uzawa::{AgentData, AgentId, Holder, Limit, SetPoint, cli::embedded::Source};

use crate::{calls::Calls, problem::Snapshot};

/// Names and signs never change in a run, so those of its first data serve throughout.
pub struct Labels {
    snapshot: Arc<Snapshot>,
    data: Mutex<HashMap<AgentId, Option<Arc<AgentData>>>>,
}

impl Labels {
    pub fn new(snapshot: Arc<Snapshot>) -> Arc<Self> {
        Arc::new(Self { snapshot, data: Mutex::default() })
    }

    /// Hands a set-point to Python's callback. Unless that returns, it is not put out.
    pub fn put_out(&self, calls: &Calls, point: &SetPoint) {
        calls.call("set_point", &self.set_point(point).to_string().into(), &[]).ok();
    }

    pub fn set_point(&self, point: &SetPoint) -> Value {
        let agent = point.agent();
        let allowances = point.allowances().iter().filter_map(|allowance| {
            let (name, sign) = self.term(agent, allowance.term())?;
            Some((name, signed(sign, allowance.value()).into()))
        });
        json!({
            "agent": point.name(),
            "step": point.step(),
            "x": point.x(),
            "values": self.values(agent, point.x()),
            "allowances": Map::from_iter(allowances),
            "within_allowance": point.within_allowance(),
            "granted": point.is_granted(),
            "valid_for": point.valid_for().map(|time| time.as_secs_f64()),
            "fallback": point.fallback().map(|x| self.values(agent, x)),
            "fallback_within_allowance": point.fallback_within_allowance(),
            "isolated": point.isolated(),
        })
    }

    pub fn limit(&self, limit: &Limit) -> Value {
        let sign = self.data(limit.owner()).map_or(1.0, |data| data.row_sign(limit.row()));
        let holder = |holder: &Holder| {
            let allowance = holder.allowance().map(|value| signed(sign, value));
            let record = json!({ "state": holder.state().to_string(), "allowance": allowance });
            (self.snapshot.name(holder.agent()), record)
        };
        json!({
            "name": limit.name(),
            "limit": signed(sign, limit.limit()),
            "counted": signed(sign, limit.counted()),
            "over": limit.is_over(),
            "risk": limit.risk(),
            "holders": Map::from_iter(limit.holders().iter().map(holder)),
        })
    }

    fn values(&self, agent: AgentId, x: &[f64]) -> Map<String, Value> {
        let name = self.snapshot.name(agent);
        let named = if let Some(oracle) = self.snapshot.oracles.get(&agent) {
            oracle.variables.iter().map(|own| format!("{name}.{own}")).zip(x.to_vec()).collect()
        } else if let Source::Grid(opf) = &self.snapshot.loaded.source {
            let unit = |(row, mw)| (format!("{name}.generator {}", row + 1), mw);
            opf.agents()[agent.index()].dispatch_mw(x).into_iter().map(unit).collect()
        } else {
            self.data(agent).map(|data| data.values(x)).unwrap_or_default()
        };
        named.into_iter().map(|(name, value)| (name, signed(1.0, value).into())).collect()
    }

    /// The constraint that a term is in, and its sign there.
    fn term(&self, agent: AgentId, term: usize) -> Option<(String, f64)> {
        if let Some(oracle) = self.snapshot.oracles.get(&agent) {
            return oracle.terms.get(term).map(|term| (term.constraint.clone(), term.sign));
        }
        let data = self.data(agent)?;
        Some((data.term_name(term)?.to_owned(), data.term_sign(term)))
    }

    fn data(&self, agent: AgentId) -> Option<Arc<AgentData>> {
        let find = || match &self.snapshot.loaded.source {
            Source::Model(model) => model.agent_data(agent).ok().map(Arc::new),
            Source::Ac(opf) => Some(Arc::new(opf.agents().get(agent.index())?.data().clone())),
            Source::Grid(_) => None,
        };
        self.data.lock().entry(agent).or_insert_with(find).clone()
    }
}

/// Adding 0 turns −0 into 0.
fn signed(sign: f64, value: f64) -> f64 {
    sign * value + 0.0
}
