//! One agent's private data, of any kind.

use serde::{Deserialize, Serialize};
use uzawa_core::{Agent, AgentId, Solution};

use super::{Kind, Source};
use crate::{
    AgentData, ModelError,
    grid::{AcAgent, GridAgent, GridPart},
};

/// One agent's data, as a folder stores it.
#[derive(Clone, Serialize, Deserialize)]
#[serde(transparent)]
pub struct Data(Stored);

#[derive(Clone, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
enum Stored {
    Grid(GridAgent),
    Ac(Box<AcAgent>),
    Model(Box<AgentData>),
}

impl Source {
    pub fn data(&self, id: AgentId) -> Result<Data, ModelError> {
        Ok(match &self.0 {
            Kind::Dc(opf) => Data(Stored::Grid(opf.agents()[id.index()].clone())),
            Kind::Ac(opf) => Data(Stored::Ac(opf.agents()[id.index()].clone().into())),
            Kind::Model(model) => model.agent_data(id)?.into(),
        })
    }
}

impl Data {
    pub fn id(&self) -> AgentId {
        match &self.0 {
            Stored::Grid(data) => data.id(),
            Stored::Ac(data) => data.id(),
            Stored::Model(data) => data.id(),
        }
    }

    pub fn agent(&self) -> Result<Agent, ModelError> {
        match &self.0 {
            Stored::Grid(data) => Ok(data.to_agent()),
            Stored::Ac(data) => data.to_agent(),
            Stored::Model(data) => data.agent(),
        }
    }

    /// The data of a model's agent. No other has parameters or guards.
    pub fn model(&self) -> Option<&AgentData> {
        if let Stored::Model(data) = &self.0 { Some(data) } else { None }
    }

    pub fn is_guarded(&self) -> bool {
        self.model().is_some_and(AgentData::is_guarded)
    }

    /// The data that names its variables and rows, which a DC grid's agent lacks.
    pub fn named(&self) -> Option<&AgentData> {
        self.model().or(self.ac().map(AcAgent::data))
    }

    /// The point `x`, by `agent.variable`.
    pub fn values(&self, x: &[f64]) -> Vec<(String, f64)> {
        match &self.0 {
            Stored::Model(data) => data.values(x),
            Stored::Ac(agent) => agent.data().values(x),
            Stored::Grid(data) => {
                let name = |(row, mw)| (format!("{}.generator {}", data.name(), row + 1), mw);
                data.dispatch_mw(x).into_iter().map(name).collect()
            }
        }
    }

    /// For an agent that is not [`named`](Self::named): its generators' rows and outputs at `x`.
    pub fn dispatch_mw(&self, x: &[f64]) -> Vec<(usize, f64)> {
        if let Stored::Grid(data) = &self.0 { data.dispatch_mw(x) } else { Vec::new() }
    }

    /// For an agent that is not [`named`](Self::named): its share of `solution`.
    pub fn grid_part(&self, solution: &Solution) -> Option<GridPart> {
        let Stored::Grid(data) = &self.0 else { return None };
        data.label(solution.agent(data.id())?)
    }

    pub(super) fn ac(&self) -> Option<&AcAgent> {
        if let Stored::Ac(data) = &self.0 { Some(data) } else { None }
    }
}

impl From<AgentData> for Data {
    fn from(data: AgentData) -> Self {
        Self(Stored::Model(data.into()))
    }
}
