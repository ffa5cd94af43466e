//! The AC optimal power flow of a radial case, divided among agents.

use uzawa_core::{Problem, Solution, Status};

use super::agent::AcAgent;
use super::formulation::{Formulation, Purpose};
use super::result::AcResult;
use super::tree::{self, Trees};
use super::{central, conflict};
use crate::ModelError;
use crate::grid::network::Network;
use crate::grid::{Case, CaseError, CentralError, area};

/// The AC optimal power flow of a radial [`Case`], relaxed to second-order cones: the cheapest
/// dispatch that meets every load and loss within the limits of generators, voltages and branches.
///
/// A branch of the relaxation may consume more than its flow explains. Such a point is never
/// `solved` and never a set-point. If the relaxation is infeasible, so is the AC problem.
///
/// Each way of making one refuses, by name, a loop and whatever else it cannot model.
#[derive(Clone, Debug)]
pub struct AcOpf {
    case: Case,
    trees: Trees,
    problem: Problem,
    agents: Vec<AcAgent>,
}

impl AcOpf {
    /// One agent for each bus, which also holds the branch towards the source.
    pub fn by_bus(case: &Case) -> Result<Self, CaseError> {
        let buses = case.buses.iter().enumerate().filter(|(_, bus)| bus.in_service);
        let groups = buses.map(|(index, bus)| (format!("bus {}", bus.number), vec![index]));
        Self::new(case, &Network::new(case), groups.collect())
    }

    /// One agent for each area of the case. Neighbours exchange only the power on a tie line and
    /// the voltage at which it starts.
    ///
    /// A case with a single area is [partitioned](Self::by_partition) into ⌈√buses/6⌉ parts, at
    /// least two, and the [case](Self::case) gains a warning that says so.
    pub fn by_area(case: &Case) -> Result<Self, CaseError> {
        let network = Network::new(case);
        let (areas, warning) = area::of_case(case, &network);
        let mut opf = Self::new(case, &network, named(areas))?;
        opf.case.warnings.extend(warning);
        Ok(opf)
    }

    /// As [`by_area`](Self::by_area), with `count` areas that are connected and of similar size. A
    /// grid with more islands than that gets one area for each.
    pub fn by_partition(case: &Case, count: usize) -> Result<Self, CaseError> {
        let network = Network::new(case);
        Self::new(case, &network, named(area::of_count(case, &network, count)?))
    }

    fn new(
        case: &Case,
        network: &Network,
        mut groups: Vec<(String, Vec<usize>)>,
    ) -> Result<Self, CaseError> {
        tree::refuse_loops(case)?;
        let data = case.electrical.as_deref().map_err(Clone::clone)?;
        let trees = Trees::new(case, data, network)?;
        for (_, buses) in &mut groups {
            buses.retain(|bus| trees.dead.binary_search(bus).is_err());
        }
        groups.retain(|(_, buses)| !buses.is_empty());
        let Formulation { model, shares, .. } =
            Formulation::build((case, data), network, &trees, &groups, Purpose::Dispatch)?;

        let refused = |error: ModelError| CaseError::new(error.to_string());
        let (mut problem, mut agents) = (Problem::new(), Vec::new());
        for (id, share) in model.agent_ids().zip(shares) {
            let data = model.agent_data(id).map_err(refused)?;
            let agent = AcAgent::new(data, share.row_scales, share.labels);
            problem.insert(id, agent.to_agent().map_err(refused)?);
            agents.push(agent);
        }
        let mut case = case.clone();
        if let Some(&first) = trees.dead.first() {
            case.warnings.push(format!(
                "buses that reach neither a load nor a generator are left without voltage: {} in \
                 all, the first bus {}",
                trees.dead.len(),
                case.buses[first].number
            ));
        }
        Ok(Self { case, trees, problem, agents })
    }

    /// The case, with any warnings of this model.
    pub fn case(&self) -> &Case {
        &self.case
    }

    /// Each agent's private data, in the order of their ids.
    pub fn agents(&self) -> &[AcAgent] {
        &self.agents
    }

    /// The problem to give to a solver.
    pub fn problem(&self) -> Problem {
        self.problem.clone()
    }

    /// The point that `solution` holds, in the grid's terms.
    ///
    /// There is none before a check has finished, or if some agents ran in another process: see
    /// [`AcResult::of_agents`] for that.
    pub fn result(&self, solution: &Solution) -> Option<AcResult> {
        AcResult::gather(&self.agents, solution, 0.0).map(|result| self.with_angles(result))
    }

    /// The solution's message. For an infeasible feeder it names the limits in conflict, and for
    /// a solved one it says what the cost stands for, if that is not the case's own optimum.
    pub fn explain(&self, solution: &Solution) -> String {
        let message = solution.message();
        match solution.status() {
            Status::Infeasible if solution.absent().is_empty() => {
                conflict::describe(&self.case, &self.trees).unwrap_or_else(|| message.into())
            }
            Status::Solved => {
                let cap = self.result(solution).and_then(|result| result.cap_note());
                let cost = "the case has no gencost, so the cost is the power fed in, in MW";
                let cost = (!self.case.has_costs).then_some(cost);
                let parts = cap.as_deref().into_iter().chain(cost).chain([message]);
                parts.filter(|part| !part.is_empty()).collect::<Vec<_>>().join("; ")
            }
            _ => message.into(),
        }
    }

    /// Solves the whole relaxation at once with Clarabel, as a reference for the agents' answer.
    pub fn solve_centrally(&self) -> Result<AcResult, CentralError> {
        central::solve(&self.case, &self.trees).map(|result| self.with_angles(result))
    }

    /// Adds up the angles across the branches, from each source outwards.
    fn with_angles(&self, mut result: AcResult) -> AcResult {
        for island in &self.trees.islands {
            result.angles[island[0]] = self.case.buses[island[0]].reference.unwrap_or(0.0);
            for (bus, feed) in self.trees.fed(island) {
                let branch = &self.case.branches[feed.branch];
                let shift = if branch.from == feed.parent { branch.shift } else { -branch.shift };
                result.angles[bus] = result.angles[feed.parent] - shift - result.turns[feed.branch];
            }
        }
        result
    }
}

fn named(areas: Vec<(i64, Vec<usize>)>) -> Vec<(String, Vec<usize>)> {
    areas.into_iter().map(|(number, buses)| (format!("area {number}"), buses)).collect()
}
