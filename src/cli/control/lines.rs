//! The lines that go out, in the user's names and signs.

use std::{
    collections::BTreeMap,
    time::{Duration, SystemTime},
};

use serde_json::{Value, json};
use uzawa::{AgentId, Holder, Limit, SetPoint};

use super::{
    outbox::{Object, Refusal, Timed},
    port::Kind,
};
use crate::cli::{
    deploy::folder::{Data, Folder},
    terminal,
};

/// An object as one line, with nothing in it that a reader could take for a line break.
pub fn text(kind: Kind, object: Object) -> String {
    let whole = [("kind".to_owned(), json!(kind.word()))].into_iter().chain(object);
    let escape = |c: char| match terminal::is_command(c) {
        true => format!("\\u{:04x}", u32::from(c)),
        false => c.into(),
    };
    let raw = Value::Object(whole.collect()).to_string();
    if raw.contains(terminal::is_command) { raw.chars().map(escape).collect() } else { raw }
}

pub fn error(Refusal { message, line, dropped }: &Refusal) -> Object {
    let mut object = Object::new();
    put(&mut object, "message", json!(message));
    put(&mut object, "line", json!(line));
    if *dropped > 0 {
        put(&mut object, "dropped", json!(dropped));
    }
    object
}

fn put(object: &mut Object, key: &str, value: impl Into<Value>) {
    object.insert(key.to_owned(), value.into());
}

/// What gives names to the numbers of this node's agents.
pub struct Labels {
    node: String,
    agents: BTreeMap<AgentId, Data>,
}

impl Labels {
    pub fn new(folder: &Folder) -> Self {
        let agents = folder.share.agents.iter().map(|entry| (entry.data.id(), entry.data.clone()));
        Self { node: folder.manifest.name.clone(), agents: agents.collect() }
    }

    /// One line for all of the node's agents, as of this moment.
    pub fn set_point(&self, number: u64, points: &[Timed], limits: &[Limit]) -> Object {
        let written_at = SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default();
        let [mut values, mut fallback, mut allowances, mut isolated] =
            [(); 4].map(|()| Object::new());
        let mut valid_for = None::<Duration>;
        for Timed { point, made } in points {
            let left = point.valid_for().map(|time| time.saturating_sub(made.elapsed()));
            valid_for = valid_for.into_iter().chain(left).min();
            let rest = point.fallback().unwrap_or(point.x());
            let now = if left == Some(Duration::ZERO) { rest } else { point.x() };
            values.extend(self.values(point.agent(), now));
            fallback.extend(self.values(point.agent(), rest));
            if !point.allowances().is_empty() {
                put(&mut allowances, point.name(), self.allowances(point));
            }
            point.isolated().into_iter().for_each(|why| put(&mut isolated, point.name(), why));
        }
        let all = |test: fn(&SetPoint) -> bool| points.iter().all(|timed| test(&timed.point));
        let is_within = all(SetPoint::within_allowance) && !limits.iter().any(Limit::is_over);

        let mut line = Object::new();
        put(&mut line, "step", points.iter().map(|timed| timed.point.step()).min().flatten());
        put(&mut line, "values", values);
        put(&mut line, "allowances", allowances);
        put(&mut line, "within_allowance", is_within);
        put(&mut line, "valid_for", valid_for.map(seconds));
        if valid_for.is_some() {
            put(&mut line, "fallback", fallback);
            put(&mut line, "fallback_within_allowance", all(SetPoint::fallback_within_allowance));
        }
        put(&mut line, "granted", all(SetPoint::is_granted));
        put(&mut line, "isolated", isolated);
        if points.len() < self.agents.len() {
            let has_none =
                |id: &AgentId| points.binary_search_by_key(id, |t| t.point.agent()).is_err();
            let waiting = self.agents.iter().filter(|(id, _)| has_none(id));
            put(&mut line, "waiting", Vec::from_iter(waiting.map(|(_, data)| data.name())));
        }
        if !limits.is_empty() {
            let named = limits.iter().map(|limit| (limit.name().to_owned(), self.limit(limit)));
            put(&mut line, "limits", Object::from_iter(named));
        }
        put(&mut line, "node", &*self.node);
        put(&mut line, "number", number);
        put(&mut line, "written_at", seconds(written_at));
        line
    }

    fn values(&self, agent: AgentId, x: &[f64]) -> impl Iterator<Item = (String, Value)> {
        let named = match self.agents.get(&agent) {
            Some(Data::Model(data)) => data.values(x),
            Some(Data::Ac(agent)) => agent.data().values(x),
            Some(Data::Grid(data)) => {
                let name = |(row, mw)| (format!("{}.generator {}", data.name(), row + 1), mw);
                data.dispatch_mw(x).into_iter().map(name).collect()
            }
            None => Vec::new(),
        };
        named.into_iter().map(|(name, value)| (name, signed(1.0, value).into()))
    }

    fn allowances(&self, point: &SetPoint) -> Object {
        let Some(Data::Model(data)) = self.agents.get(&point.agent()) else { return Object::new() };
        let named = point.allowances().iter().filter_map(|allowance| {
            let value = signed(data.term_sign(allowance.term()), allowance.value());
            Some((data.term_name(allowance.term())?.to_owned(), value.into()))
        });
        named.collect()
    }

    fn limit(&self, limit: &Limit) -> Value {
        let sign = match self.agents.get(&limit.owner()) {
            Some(Data::Model(data)) => data.row_sign(limit.row()),
            _ => 1.0,
        };
        let state = |holder: &Holder| {
            let name =
                holder.name().map_or_else(|| format!("agent {}", holder.agent()), String::from);
            let allowance = holder.allowance().map(|value| signed(sign, value));
            (name, json!({ "state": holder.state().to_string(), "allowance": allowance }))
        };
        json!({
            "limit": signed(sign, limit.limit()),
            "counted": signed(sign, limit.counted()),
            "over": limit.is_over(),
            "risk": limit.risk(),
            "holders": Object::from_iter(limit.holders().iter().map(state)),
        })
    }
}

/// Adding 0 turns -0 into 0.
fn signed(sign: f64, value: f64) -> f64 {
    sign * value + 0.0
}

/// Rounded down to a millisecond.
fn seconds(time: Duration) -> f64 {
    time.as_millis() as f64 / 1000.0
}
