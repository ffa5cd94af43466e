//! The lines that go out.

use std::{
    collections::{BTreeMap, BTreeSet},
    fmt,
    sync::Arc,
    time::Duration,
};

use serde_json::{Value, json};
use uzawa_core::{AgentId, Limit, SetPoint};

use super::{
    DeviceState, Names, Object,
    labels::{self, object},
};
use crate::text;

/// What a node tells its equipment. docs/site.md describes the three kinds.
#[derive(Clone, Debug)]
pub enum Line {
    SetPoints(SetPoints),
    Result(Object),
    Error(Object),
}

impl Line {
    pub const SET_POINT: &str = "set_point";

    pub fn kind(&self) -> &'static str {
        match self {
            Self::SetPoints(_) => Self::SET_POINT,
            Self::Result(_) => "result",
            Self::Error(_) => "error",
        }
    }

    pub fn to_json(&self) -> String {
        let mut whole = object([("kind".to_owned(), self.kind())]);
        whole.extend(match self {
            Self::SetPoints(points) => points.to_object(),
            Self::Result(object) | Self::Error(object) => object.clone(),
        });
        text::json_line(&Value::Object(whole).to_string()).into_owned()
    }
}

/// What all of a node's equipment may do now. It is the line `set_point` of `uzawa node --control`.
#[derive(Clone)]
pub struct SetPoints {
    pub(crate) names: Arc<Names>,
    /// By rising id, as of `written_at`.
    pub(crate) points: Vec<SetPoint>,
    /// The agents whose set-points the equipment has not had yet.
    pub(crate) changed: BTreeSet<AgentId>,
    pub(crate) limits: Vec<Limit>,
    pub(crate) devices: Vec<DeviceState>,
    pub(crate) number: u64,
    /// Since 1970.
    pub(crate) written_at: Duration,
}

impl SetPoints {
    /// The values to apply, by `agent.variable`. An agent that has no set-point yet is left out,
    /// and its equipment must stay as it is.
    pub fn values(&self) -> BTreeMap<String, f64> {
        self.named(in_force).collect()
    }

    /// Under a lease: for how long the values may be applied, from when they were handed out.
    pub fn valid_for(&self) -> Option<Duration> {
        self.points.iter().filter_map(SetPoint::valid_for).min()
    }

    /// The values to apply once [`valid_for`](Self::valid_for) has run out, also if the node has died.
    pub fn fallback(&self) -> BTreeMap<String, f64> {
        self.named(at_rest).collect()
    }

    /// False if an agent's own data forces it over its allowance, or a limit owned here is over.
    pub fn within_allowance(&self) -> bool {
        self.all(SetPoint::within_allowance) && !self.limits.iter().any(Limit::is_over)
    }

    /// The oldest step of the data for which the values were found.
    pub fn step(&self) -> Option<u64> {
        self.points.iter().map(SetPoint::step).min().flatten()
    }

    /// A number that rises with each line, by which equipment confirms it.
    pub fn number(&self) -> u64 {
        self.number
    }

    /// Each agent's own set-point, by rising id.
    pub fn agents(&self) -> &[SetPoint] {
        &self.points
    }

    /// The guarded limits that this node owns.
    pub fn limits(&self) -> &[Limit] {
        &self.limits
    }

    /// The set-points that the equipment has not had yet.
    #[doc(hidden)]
    pub fn changed(&self) -> impl Iterator<Item = &SetPoint> {
        self.points.iter().filter(|point| self.changed.contains(&point.agent()))
    }

    #[doc(hidden)]
    pub fn label(&self, agent: AgentId) -> Option<&dyn labels::Label> {
        self.names.label(agent)
    }

    fn all(&self, test: fn(&SetPoint) -> bool) -> bool {
        self.points.iter().all(test)
    }

    fn named(&self, x: fn(&SetPoint) -> &[f64]) -> impl Iterator<Item = (String, f64)> {
        self.points
            .iter()
            .flat_map(move |point| labels::values(self.label(point.agent()), x(point)))
    }

    fn to_object(&self) -> Object {
        let Self { names, points, limits, .. } = self;
        let holders = points.iter().filter(|point| !point.allowances().is_empty());
        let allowances = holders.map(|point| {
            (point.name().into(), labels::allowances(names.label(point.agent()), point))
        });
        let isolated =
            points.iter().filter_map(|point| Some((point.name().into(), point.isolated()?)));
        let has_none = |id: &AgentId| points.binary_search_by_key(id, SetPoint::agent).is_err();
        let waiting = names.folder.problem.agents().filter(|(id, _)| has_none(id));
        let waiting: Vec<_> = waiting.map(|(_, agent)| agent.name()).collect();
        let limit =
            |limit: &Limit| (limit.name().into(), labels::limit(names.label(limit.owner()), limit));

        let mut line = Object::new();
        let mut put = |key: &str, value| drop(line.insert(key.to_owned(), value));
        put("step", json!(self.step()));
        put("values", object(self.named(in_force)).into());
        put("allowances", object(allowances).into());
        put("within_allowance", json!(self.within_allowance()));
        put("valid_for", json!(self.valid_for().map(seconds)));
        if self.valid_for().is_some() {
            put("fallback", object(self.named(at_rest)).into());
            put("fallback_within_allowance", json!(self.all(SetPoint::fallback_within_allowance)));
        }
        put("granted", json!(self.all(SetPoint::is_granted)));
        put("lapsed", json!(points.iter().any(SetPoint::has_lapsed)));
        put("isolated", object(isolated).into());
        if !waiting.is_empty() {
            put("waiting", json!(waiting));
        }
        if !limits.is_empty() {
            put("limits", object(limits.iter().map(limit)).into());
        }
        if !self.devices.is_empty() {
            put(
                "devices",
                object(self.devices.iter().map(|own| (own.name.clone(), own.to_object()))).into(),
            );
        }
        put("node", json!(names.node()));
        put("number", json!(self.number));
        put("written_at", json!(seconds(self.written_at)));
        line
    }
}

impl fmt::Debug for SetPoints {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "SetPoints {}", Value::Object(self.to_object()))
    }
}

fn at_rest(point: &SetPoint) -> &[f64] {
    point.fallback().unwrap_or(point.x())
}

fn in_force(point: &SetPoint) -> &[f64] {
    if point.valid_for() == Some(Duration::ZERO) { at_rest(point) } else { point.x() }
}

/// Rounded down to a millisecond.
fn seconds(time: Duration) -> f64 {
    time.as_millis() as f64 / 1000.0
}
