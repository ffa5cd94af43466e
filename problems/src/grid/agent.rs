//! One agent's private data, in a form that can be stored and shipped.

use std::sync::Arc;

use serde::{Deserialize, Serialize};
use uzawa_core::{Agent, AgentId, AgentResult};

use super::GridPart;
#[cfg(feature = "clarabel")]
use super::area::{AreaData, AreaOracle};
use super::bus::{BusData, BusOracle};

/// Version 2 of the stored form adds loops of couplers.
const VERSION: u32 = 2;

/// Everything that one agent of a [`DcOpf`](super::DcOpf) knows, and nothing of the others but
/// their ids and the branches that it shares with them.
///
/// It serialises to any self-describing format, JSON included, so a deployment can give each
/// node only its own agents. The stored form is versioned, and checked when it is read.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(try_from = "Stored", into = "Stored")]
pub struct GridAgent(pub(super) Scope);

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(super) enum Scope {
    Bus(Arc<BusData>),
    #[cfg(feature = "clarabel")]
    Area(Arc<AreaData>),
}

impl GridAgent {
    /// The id under which its neighbours know it.
    pub fn id(&self) -> AgentId {
        match &self.0 {
            Scope::Bus(bus) => bus.id,
            #[cfg(feature = "clarabel")]
            Scope::Area(area) => area.id,
        }
    }

    /// A name such as `bus 14` or `area 2`.
    pub fn name(&self) -> String {
        match &self.0 {
            Scope::Bus(bus) => format!("bus {}", bus.number),
            #[cfg(feature = "clarabel")]
            Scope::Area(area) => format!("area {}", area.number),
        }
    }

    /// The agent to insert into a problem, under [`id`](Self::id).
    pub fn to_agent(&self) -> Agent {
        match &self.0 {
            Scope::Bus(bus) => Agent::new(self.name(), BusOracle::new(Arc::clone(bus))),
            #[cfg(feature = "clarabel")]
            Scope::Area(area) => {
                let area = Arc::clone(area);
                Agent::from_fn(self.name(), move || AreaOracle::new(Arc::clone(&area)))
            }
        }
    }

    /// The generators' indices and outputs at the point `x`, or none if that is of another length.
    #[cfg(feature = "source")]
    pub(crate) fn dispatch_mw(&self, x: &[f64]) -> Vec<(usize, f64)> {
        match &self.0 {
            Scope::Bus(bus) => bus.dispatch(x).unwrap_or_default(),
            Scope::Area(area) => area.dispatch(x).unwrap_or_default(),
        }
    }

    /// The agent's own result in the grid's terms, or `None` if `result` is not this agent's.
    pub fn label(&self, result: &AgentResult) -> Option<GridPart> {
        if result.id() != self.id() {
            return None;
        }
        match &self.0 {
            Scope::Bus(bus) => bus.label(result),
            #[cfg(feature = "clarabel")]
            Scope::Area(area) => area.label(result),
        }
    }
}

impl From<GridAgent> for Agent {
    fn from(agent: GridAgent) -> Self {
        agent.to_agent()
    }
}

#[derive(Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
struct Stored {
    version: u32,
    scope: Scope,
}

impl From<GridAgent> for Stored {
    fn from(GridAgent(scope): GridAgent) -> Self {
        Self { version: VERSION, scope }
    }
}

impl TryFrom<Stored> for GridAgent {
    type Error = String;

    fn try_from(Stored { version, scope }: Stored) -> Result<Self, String> {
        if !(1..=VERSION).contains(&version) {
            return Err(format!(
                "the grid agent has version {version}, but this build reads 1 to {VERSION}"
            ));
        }
        let consistent = match &scope {
            Scope::Bus(bus) => bus.is_consistent(),
            #[cfg(feature = "clarabel")]
            Scope::Area(area) => area.is_consistent(),
        };
        let agent = Self(scope);
        if consistent {
            Ok(agent)
        } else {
            Err(format!("the data of {} are damaged", agent.name()))
        }
    }
}
