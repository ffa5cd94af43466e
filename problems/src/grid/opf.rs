//! The optimal power flow of a case, divided among agents.

use std::sync::Arc;

use uzawa_core::{Agent, AgentId, Problem, Solution, Status};

use super::agent::Scope;
use super::explain::{self, Ray};
use super::network::Network;
use super::{Case, CaseError, GridAgent, GridResult, bus};
#[cfg(feature = "clarabel")]
use super::{CentralError, area, central};

/// The DC optimal power flow of a [`Case`]: the cheapest dispatch that meets every load within
/// the limits of generators and branches. The model is that of MATPOWER's `rundcopf`.
///
/// Costs are in $/h and violations in MW. A tolerance of 1e-5 allows a violation of 0.01 MW.
#[derive(Clone, Debug)]
pub struct DcOpf {
    case: Case,
    network: Network,
    agents: Vec<GridAgent>,
    /// The agent of each bus.
    owners: Vec<Option<AgentId>>,
}

impl DcOpf {
    /// One agent for each bus in service. Each talks to the buses at the far ends of its branches.
    pub fn by_bus(case: &Case) -> Self {
        let network = Network::new(case);
        let buses = bus::split(case, &network);
        let mut ids = buses.iter().map(|bus| bus.id);
        let owners = case.buses.iter().map(|bus| bus.in_service.then(|| ids.next())?).collect();
        let agents = buses.into_iter().map(|bus| GridAgent(Scope::Bus(Arc::new(bus)))).collect();
        Self { case: case.clone(), network, agents, owners }
    }

    /// The case, with any loads that have been set since.
    pub fn case(&self) -> &Case {
        &self.case
    }

    /// Each agent's private data, in the order of their ids.
    pub fn agents(&self) -> &[GridAgent] {
        &self.agents
    }

    /// The agent that holds the bus at index `bus`, if that is in service.
    pub fn agent_of(&self, bus: usize) -> Option<AgentId> {
        *self.owners.get(bus)?
    }

    /// The problem to give to a solver.
    pub fn problem(&self) -> Problem {
        let mut problem = Problem::new();
        for agent in &self.agents {
            problem.add(agent.to_agent());
        }
        problem
    }

    /// Sets the load of the bus at index `bus`. Returns the one agent that this changes, with
    /// which to replace its former self in a running controller.
    pub fn set_load(&mut self, bus: usize, mw: f64) -> Result<(AgentId, Agent), CaseError> {
        self.case.set_load(bus, mw)?;
        let id = self.owners[bus].expect("a bus that takes a load is in service");
        let demand = self.case.buses[bus].demand();
        let agent = &mut self.agents[id.index()];
        match &mut agent.0 {
            Scope::Bus(data) => Arc::make_mut(data).demand = demand,
            #[cfg(feature = "clarabel")]
            Scope::Area(data) => Arc::make_mut(data).set_demand(bus, demand),
        }
        Ok((id, agent.to_agent()))
    }

    /// The point that `solution` holds, in the grid's terms. It is optimal if the status says so.
    ///
    /// There is none before a check has finished, or if some agents ran in another process: see
    /// [`GridAgent::label`] for that.
    pub fn result(&self, solution: &Solution) -> Option<GridResult> {
        let part = |agent: &GridAgent| agent.label(solution.agent(agent.id())?);
        let parts = self.agents.iter().map(part).collect::<Option<Vec<_>>>()?;
        Some(GridResult::join(&self.case, &self.network, &parts))
    }

    /// The solution's message, which for an infeasible grid names the loads, generators and
    /// branches in conflict.
    pub fn explain(&self, solution: &Solution) -> String {
        let conflict = || {
            let mut ray = Ray {
                buses: vec![0.0; self.case.buses.len()],
                branches: vec![0.0; self.case.branches.len()],
                ties: Vec::new(),
            };
            for agent in &self.agents {
                let Some(result) = solution.agent(agent.id()) else { continue };
                match &agent.0 {
                    Scope::Bus(bus) => bus.spread_ray(result.ray(), &mut ray),
                    #[cfg(feature = "clarabel")]
                    Scope::Area(area) => area.spread_ray(result.ray(), &mut ray),
                }
            }
            explain::conflict(&self.case, &self.network, &ray)
        };
        let infeasible = solution.status() == Status::Infeasible;
        infeasible.then(conflict).flatten().unwrap_or_else(|| solution.message().to_owned())
    }
}

#[cfg(feature = "clarabel")]
impl DcOpf {
    /// One agent for each area of the case. An area solves its own share exactly, and reveals
    /// only the flow and the mid-line angle of its tie lines.
    ///
    /// A case with a single area is [partitioned](Self::by_partition) into ⌈√buses/6⌉ parts, at
    /// least two, and the [case](Self::case) gains a warning that says so.
    pub fn by_area(case: &Case) -> Self {
        let network = Network::new(case);
        let (areas, warning) = area::of_case(case, &network);
        let mut opf = Self::with_areas(case, network, &areas);
        opf.case.warnings.extend(warning);
        opf
    }

    /// As [`by_area`](Self::by_area), with `count` areas that are connected, of similar size and
    /// joined by few ties. A grid with more islands than that gets one area for each.
    pub fn by_partition(case: &Case, count: usize) -> Result<Self, CaseError> {
        let network = Network::new(case);
        let areas = area::of_count(case, &network, count)?;
        Ok(Self::with_areas(case, network, &areas))
    }

    fn with_areas(case: &Case, network: Network, areas: &[(i64, Vec<usize>)]) -> Self {
        let mut owners = vec![None; case.buses.len()];
        let mut agents = Vec::new();
        for (data, (_, buses)) in area::split(case, &network, areas).into_iter().zip(areas) {
            buses.iter().for_each(|&bus| owners[bus] = Some(data.id));
            agents.push(GridAgent(Scope::Area(Arc::new(data))));
        }
        Self { case: case.clone(), network, agents, owners }
    }

    /// Solves the whole case at once with Clarabel, as a reference for the agents' answer.
    pub fn solve_centrally(&self) -> Result<GridResult, CentralError> {
        central::solve(&self.case, &self.network)
    }
}
