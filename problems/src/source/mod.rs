//! A problem of any kind, for the sites, the command and the Python package.
//!
//! Only this module tells a model from a DC or an AC grid. Its clients see the difference only in
//! a result, a [`Point`] or a [`Part`], since each has its own tables.

mod comparison;
mod data;
mod result;

use std::collections::BTreeSet;

use uzawa_core::{Agent, AgentId, Problem, Solution};

pub use self::{
    comparison::Comparison,
    data::Data,
    result::{Arrays, Branches, GridSize, Part, Point},
};
use crate::{
    Model, ModelError,
    grid::{AcOpf, Case, CaseError, DcOpf},
    wording::{quoted, suggestion},
};

/// How a grid is divided among agents.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Agents {
    #[default]
    Bus,
    /// One for each area of the file, or for each of this many parts.
    Area(Option<usize>),
}

/// A whole problem, with the model or the grid that gives meaning to its numbers.
#[derive(Clone)]
pub struct Source(Kind);

#[derive(Clone)]
enum Kind {
    Dc(Box<DcOpf>),
    Ac(Box<AcOpf>),
    Model(Box<Model>),
}

impl Source {
    pub fn of_model(model: Model) -> Self {
        Self(Kind::Model(model.into()))
    }

    /// The optimal power flow of `case`, divided among agents.
    pub fn grid(case: &Case, agents: Agents, is_ac: bool) -> Result<Self, CaseError> {
        let dc = |opf| Self(Kind::Dc(Box::new(opf)));
        let ac = |opf| Self(Kind::Ac(Box::new(opf)));
        match (is_ac, agents) {
            (false, Agents::Bus) => Ok(dc(DcOpf::by_bus(case))),
            (false, Agents::Area(None)) => Ok(dc(DcOpf::by_area(case))),
            (false, Agents::Area(Some(count))) => DcOpf::by_partition(case, count).map(dc),
            (true, Agents::Bus) => AcOpf::by_bus(case).map(ac),
            (true, Agents::Area(None)) => AcOpf::by_area(case).map(ac),
            (true, Agents::Area(Some(count))) => AcOpf::by_partition(case, count).map(ac),
        }
    }

    /// The owners of each limit that has several.
    pub fn joint_owners(&self) -> BTreeSet<Vec<AgentId>> {
        self.model().map(Model::joint_owners).unwrap_or_default()
    }

    /// The case, if the problem is a grid.
    pub fn case(&self) -> Option<&Case> {
        match &self.0 {
            Kind::Dc(opf) => Some(opf.case()),
            Kind::Ac(opf) => Some(opf.case()),
            Kind::Model(_) => None,
        }
    }

    /// The model, if the problem is not a grid.
    pub fn model(&self) -> Option<&Model> {
        if let Kind::Model(model) = &self.0 { Some(model) } else { None }
    }

    pub fn model_mut(&mut self) -> Option<&mut Model> {
        if let Kind::Model(model) = &mut self.0 { Some(model) } else { None }
    }

    pub fn problem(&self) -> Result<Problem, ModelError> {
        match &self.0 {
            Kind::Dc(opf) => Ok(opf.problem()),
            Kind::Ac(opf) => Ok(opf.problem()),
            Kind::Model(model) => model.problem(),
        }
    }

    /// One agent, with the present values of its parameters.
    pub fn agent(&self, id: AgentId) -> Result<Agent, ModelError> {
        self.model().map_or_else(|| self.data(id)?.agent(), |model| model.agent(id))
    }

    /// Refuses a newcomer's model, whose run would wait for ever for an owner elsewhere.
    pub fn check_whole(&self) -> Result<(), String> {
        let remote = self.model().and_then(|model| model.remote_constraints().next());
        remote.map_or(Ok(()), |constraint| {
            Err(format!(
                "constraint {constraint:?} is owned elsewhere, so this is only a part of a \
                 problem; add it to its site with `uzawa enrol`"
            ))
        })
    }

    /// The solution's message, in the problem's own terms.
    pub fn explain(&self, solution: &Solution) -> String {
        match &self.0 {
            Kind::Dc(opf) => opf.explain(solution),
            Kind::Ac(opf) => opf.explain(solution),
            Kind::Model(_) => solution.message().to_owned(),
        }
    }

    /// The present values, by `agent.name`. Those of a DC grid are its loads.
    pub fn parameters(&self) -> Vec<(String, Vec<f64>)> {
        match &self.0 {
            Kind::Dc(opf) => loads(opf).map(|(name, _, mw)| (name, vec![mw])).collect(),
            Kind::Ac(_) => Vec::new(),
            Kind::Model(model) => model.parameters().map(|(name, x)| (name, x.into())).collect(),
        }
    }

    /// Sets a parameter. Returns the agent that has changed, if `name` does not start with its name.
    pub fn set_parameter(&mut self, name: &str, values: &[f64]) -> Result<Option<AgentId>, String> {
        match &mut self.0 {
            Kind::Dc(opf) => set_load(opf, name, values).map(Some),
            Kind::Ac(_) => Err("an AC grid has no parameters".into()),
            Kind::Model(model) => {
                model.set_parameter_by_name(name, values).map(|()| None).map_err(|e| e.to_string())
            }
        }
    }
}

/// The parameter's name, the bus's index and the load of each bus in service.
fn loads(opf: &DcOpf) -> impl Iterator<Item = (String, usize, f64)> {
    let buses = opf.case().buses().iter().enumerate().filter(|(_, bus)| bus.in_service());
    buses.map(|(at, bus)| (format!("bus {}.load_mw", bus.number()), at, bus.load_mw()))
}

fn set_load(opf: &mut DcOpf, name: &str, values: &[f64]) -> Result<AgentId, String> {
    let Some((_, bus, _)) = loads(opf).find(|(known, ..)| known == name) else {
        let known: Vec<_> = loads(opf).map(|(name, ..)| name).collect();
        let advice = suggestion(name, known.iter().map(String::as_str));
        return Err(format!("unknown parameter {}{advice}", quoted(name)));
    };
    let &[mw] = values else {
        return Err(format!("parameter {name:?} takes 1 number, not {}", values.len()));
    };
    opf.set_load(bus, mw).map(|(id, _)| id).map_err(|error| error.to_string())
}

impl From<&Model> for Source {
    fn from(model: &Model) -> Self {
        Self::of_model(model.clone())
    }
}

impl From<&DcOpf> for Source {
    fn from(opf: &DcOpf) -> Self {
        Self(Kind::Dc(opf.clone().into()))
    }
}

impl From<&AcOpf> for Source {
    fn from(opf: &AcOpf) -> Self {
        Self(Kind::Ac(opf.clone().into()))
    }
}
