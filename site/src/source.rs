//! A whole problem, with the model or the grid that gives meaning to its numbers.

use uzawa_core::{AgentId, Problem, RowKind, Solution};
use uzawa_problems::{
    Model, ModelError,
    grid::{AcOpf, Case, CaseError, DcOpf},
};

use crate::folder::Data;

/// How a grid is divided among agents.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Agents {
    #[default]
    Bus,
    /// One for each area of the file, or for each of this many parts.
    Area(Option<usize>),
}

/// A model or a grid.
#[derive(Clone)]
pub enum Source {
    Grid(Box<DcOpf>),
    Ac(Box<AcOpf>),
    Model(Model),
}

impl Source {
    /// The optimal power flow of `case`, divided among agents.
    pub fn grid(case: &Case, agents: Agents, is_ac: bool) -> Result<Self, CaseError> {
        let dc = |opf| Self::Grid(Box::new(opf));
        let ac = |opf| Self::Ac(Box::new(opf));
        match (is_ac, agents) {
            (false, Agents::Bus) => Ok(dc(DcOpf::by_bus(case))),
            (false, Agents::Area(None)) => Ok(dc(DcOpf::by_area(case))),
            (false, Agents::Area(Some(count))) => DcOpf::by_partition(case, count).map(dc),
            (true, Agents::Bus) => AcOpf::by_bus(case).map(ac),
            (true, Agents::Area(None)) => AcOpf::by_area(case).map(ac),
            (true, Agents::Area(Some(count))) => AcOpf::by_partition(case, count).map(ac),
        }
    }

    /// The case, if the problem is a grid.
    pub fn case(&self) -> Option<&Case> {
        match self {
            Self::Grid(opf) => Some(opf.case()),
            Self::Ac(opf) => Some(opf.case()),
            Self::Model(_) => None,
        }
    }

    pub fn problem(&self) -> Result<Problem, ModelError> {
        match self {
            Self::Grid(opf) => Ok(opf.problem()),
            Self::Ac(opf) => Ok(opf.problem()),
            Self::Model(model) => model.problem(),
        }
    }

    /// One agent's data, as a folder stores it.
    pub fn data(&self, id: AgentId) -> Result<Data, ModelError> {
        Ok(match self {
            Self::Grid(opf) => Data::Grid(opf.agents()[id.index()].clone()),
            Self::Ac(opf) => Data::Ac(opf.agents()[id.index()].clone().into()),
            Self::Model(model) => Data::Model(model.agent_data(id)?.into()),
        })
    }

    /// Refuses a newcomer's model, whose run would wait for ever for an owner elsewhere.
    pub fn check_whole(&self) -> Result<(), String> {
        let Self::Model(model) = self else { return Ok(()) };
        model.remote_constraints().next().map_or(Ok(()), |constraint| {
            Err(format!(
                "constraint {constraint:?} is owned elsewhere, so this is only a part of a \
                 problem; add it to its site with `uzawa enrol`"
            ))
        })
    }
}

impl From<&Model> for Source {
    fn from(model: &Model) -> Self {
        Self::Model(model.clone())
    }
}

impl From<&DcOpf> for Source {
    fn from(opf: &DcOpf) -> Self {
        Self::Grid(opf.clone().into())
    }
}

impl From<&AcOpf> for Source {
    fn from(opf: &AcOpf) -> Self {
        Self::Ac(opf.clone().into())
    }
}

/// A source, and the agents that it gives.
pub struct Loaded {
    /// The path or the built-in name.
    pub name: String,
    pub source: Source,
    pub problem: Problem,
}

impl Loaded {
    /// The solution's message, in the problem's own terms.
    pub fn explain(&self, solution: &Solution) -> String {
        match &self.source {
            Source::Grid(opf) => opf.explain(solution),
            Source::Ac(opf) => opf.explain(solution),
            Source::Model(_) => solution.message().to_owned(),
        }
    }
}

/// A digest of the agents and their coupling, which leaves out the data. It is FNV-1a,
/// which unlike the standard hasher is the same in every release.
pub fn structure(problem: &Problem) -> String {
    let mut digest: u64 = 0xcbf2_9ce4_8422_2325;
    let mut add = |number: usize| {
        for byte in (number as u64).to_le_bytes() {
            digest = (digest ^ u64::from(byte)).wrapping_mul(0x100_0000_01b3);
        }
    };
    for (_, agent) in problem.agents() {
        add(agent.name().len());
        agent.name().bytes().for_each(|byte| add(byte.into()));
        let shape = agent.oracle().shape();
        add(shape.variable_count());
        add(shape.row_count(RowKind::Inequality));
        add(shape.row_count(RowKind::Equality));
        add(shape.term_rows().len());
        for row in shape.term_rows() {
            add(row.owner().index());
            add(usize::from(row.kind() == RowKind::Equality));
            add(row.index());
        }
    }
    format!("{digest:016x}")
}
