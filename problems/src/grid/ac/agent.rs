//! One agent's private data, in a form that can be stored and shipped.

use std::collections::HashMap;
use std::sync::Arc;

use serde::{Deserialize, Serialize};
use uzawa_core::{Agent, AgentId};

use super::labels::Labels;
use super::oracle::{Oracle, Prepared};
use crate::{AgentData, ModelError};

/// Version 2 adds caps on voltages, bounds on currents, and ratings of currents.
const VERSION: u32 = 2;

/// Everything that one agent of an [`AcOpf`](super::AcOpf) knows. Of the others it has only their
/// ids, the branches that it shares with them, and the rough size of the flows in its island.
///
/// It serialises to any self-describing format, JSON included, so a deployment can give each
/// node only its own agents. The stored form is versioned, and checked when it is read.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(try_from = "Stored", into = "Stored")]
pub struct AcAgent(Stored);

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
struct Stored {
    version: u32,
    data: AgentData,
    row_scales: Vec<f64>,
    labels: Labels,
}

impl AcAgent {
    pub(super) fn new(data: AgentData, row_scales: Vec<f64>, labels: Labels) -> Self {
        Self(Stored { version: VERSION, data, row_scales, labels })
    }

    pub(super) fn labels(&self) -> &Labels {
        &self.0.labels
    }

    fn prepared(&self) -> Result<Arc<Prepared>, ModelError> {
        let Stored { data, labels, .. } = &self.0;
        let (relaxed, (coupled, _)) = (data.agent()?, data.coupled());
        Ok(Arc::new(Prepared { data: data.clone(), relaxed, labels: labels.clone(), coupled }))
    }

    pub(super) fn oracle(&self) -> Result<Oracle, ModelError> {
        self.prepared().map(Oracle::new)
    }

    /// An oracle's local prices, by the names of their constraints.
    pub(super) fn prices(&self, local: Vec<f64>) -> HashMap<&str, f64> {
        self.0.data.written_rules().map(|rule| rule.name.as_str()).zip(local).collect()
    }

    /// The id under which its neighbours know it.
    pub fn id(&self) -> AgentId {
        self.0.data.id()
    }

    /// A name such as `bus 14` or `area 2`.
    pub fn name(&self) -> &str {
        self.0.data.name()
    }

    /// Its variables and constraints, which name the values of a set-point.
    pub(crate) fn data(&self) -> &AgentData {
        &self.0.data
    }

    /// The agent to insert into a problem, under [`id`](Self::id).
    ///
    /// # Errors
    /// If its data was damaged in storage.
    pub fn to_agent(&self) -> Result<Agent, ModelError> {
        let prepared = self.prepared()?;
        let agent = Agent::from_fn(self.name(), move || Oracle::new(prepared.clone()));
        Ok(agent.with_row_scales(self.0.row_scales.clone()).with_solved_set_points())
    }
}

impl From<AcAgent> for Stored {
    fn from(agent: AcAgent) -> Self {
        agent.0
    }
}

impl TryFrom<Stored> for AcAgent {
    type Error = String;

    fn try_from(stored: Stored) -> Result<Self, String> {
        let Stored { version, data, labels, .. } = &stored;
        if !(1..=VERSION).contains(version) {
            return Err(format!(
                "the AC agent has version {version}, but this build reads 1 to {VERSION}"
            ));
        }
        if !labels.fit(data.variables.len()) {
            return Err(format!("the data of {} are damaged", data.name()));
        }
        Ok(Self(stored))
    }
}
