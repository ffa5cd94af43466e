//! Several nodes in one test, and faults to inflict on them.

mod deployment;
mod faults;
mod outcome;
mod waiting;

use std::{
    fmt,
    sync::Arc,
    time::{Duration, Instant},
};

pub use deployment::Deployment;
pub use outcome::ClusterSolution;
use uzawa_core::{
    Agent, AgentId, Error, Event, Graph, Handle, Problem, Settings, Simulation, Solver, WarmStart,
};
use uzawa_transports::Testbed;

use self::waiting::Watch;

type NodeHook = Arc<dyn Fn(usize, &Event) + Send + Sync>;

/// What simulated hosts take for the time since 1970 as a cluster starts.
const SIMULATED_DATE: Duration = Duration::from_secs(1_700_000_000);

/// The nodes of a [`Deployment`], all running in this process, each with its own agents, supervisor
/// and transport. The same test runs on every [`Backend`](crate::Backend).
///
/// ```
/// use std::time::Duration;
/// use uzawa::{Backend, Deployment, Sim, Status, grid::{Case, DcOpf}};
///
/// let problem = DcOpf::by_bus(&Case::ieee14()).problem();
/// let mut cluster = Deployment::new(problem, 3).control(Backend::simulated_tcp(Sim::new(7)))?;
/// cluster.partition([0])?;
/// cluster.crash(2)?;
/// assert_eq!(cluster.wait(Duration::from_secs(1)).status(), Status::LimitReached);
///
/// cluster.heal();
/// cluster.restart(2)?;
/// let solution = cluster.wait_for_all(Duration::from_secs(60));
/// assert!((solution.objective().unwrap() - 7642.59).abs() < 0.1);
/// # Ok::<(), uzawa::Error>(())
/// ```
///
/// Nodes count from 0. In a simulation, durations are virtual and time moves only during a wait, so
/// the faults between two waits fall at one instant.
pub struct Cluster {
    nodes: Vec<Node>,
    testbed: Box<dyn Testbed>,
    simulation: Option<Arc<Simulation>>,
    graph: Graph,
    settings: Settings,
    controller: bool,
    hooks: Vec<NodeHook>,
    watch: Arc<Watch>,
    began: Instant,
}

#[derive(Default)]
struct Node {
    /// Its agents, with their newest data.
    problem: Problem,
    /// Absent while it is down.
    run: Option<Handle>,
    /// The content of its checkpoint file.
    checkpoint: Option<Vec<u8>>,
    /// How much faster than true time its clock runs, and how far it has been set ahead and back.
    drift: f64,
    ahead: Duration,
    back: Duration,
}

impl Cluster {
    fn start(
        testbed: Box<dyn Testbed>,
        nodes: Vec<Node>,
        graph: Graph,
        settings: Settings,
        hooks: Vec<NodeHook>,
        controller: bool,
    ) -> Result<Self, Error> {
        let simulation = testbed.timeline().map(Simulation::new).transpose()?.map(Arc::new);
        let (watch, began) = (Arc::new(Watch::new(simulation.as_ref())), Instant::now());
        let mut cluster =
            Self { nodes, testbed, simulation, graph, settings, controller, hooks, watch, began };
        (0..cluster.len()).try_for_each(|node| cluster.launch(node, WarmStart::new()))?;
        Ok(cluster)
    }

    fn launch(&mut self, at: usize, start: WarmStart) -> Result<(), Error> {
        let (node, hooks, watch) = (&self.nodes[at], self.hooks.clone(), self.watch.clone());
        let solver = Solver::new(node.problem.clone()).settings(self.settings.clone());
        let solver = solver.warm_start(start).on_event(move |event| {
            hooks.iter().for_each(|hook| hook(at, event));
            watch.show(at, event);
        });
        let transport = self.testbed.transport(at)?;
        let date = (SIMULATED_DATE + node.ahead).saturating_sub(node.back) + self.now();
        self.nodes[at].run = Some(match &self.simulation {
            Some(simulation) => {
                simulation.start(solver, transport, self.controller, (1.0 + node.drift, date))?
            }
            None if self.controller => solver.control(transport)?,
            None => solver.spawn(transport)?,
        });
        Ok(())
    }

    /// The number of nodes, up or down.
    #[expect(clippy::len_without_is_empty, reason = "a cluster is never empty")]
    pub fn len(&self) -> usize {
        self.nodes.len()
    }

    /// The node that hosts `agent`.
    pub fn node_of(&self, agent: AgentId) -> Option<usize> {
        self.nodes.iter().position(|node| node.problem.agent(agent).is_some())
    }

    /// The handle of a node, unless it is down. Changes made through it end with its next crash.
    pub fn node(&self, node: usize) -> Option<&Handle> {
        self.nodes.get(node)?.run.as_ref()
    }

    /// The time since the cluster started, which is virtual in a simulation.
    pub fn now(&self) -> Duration {
        self.simulation.as_ref().map_or_else(|| self.began.elapsed(), |simulation| simulation.now())
    }

    /// Gives an agent new data, as [`Handle::replace`] does. Its node also has it after a restart.
    pub fn replace(&mut self, id: AgentId, agent: Agent) -> Result<(), Error> {
        let unknown = || Error::Problem(format!("agent {id} is not in this cluster"));
        let (at, scales) = (self.node_of(id).ok_or_else(unknown)?, self.graph.row_scales(id));
        let (node, agent) = (&mut self.nodes[at], agent.with_row_scales(scales.to_vec()));
        node.run.iter().try_for_each(|run| run.replace(id, agent.clone()).map(drop))?;
        node.problem.insert(id, agent);
        Ok(())
    }

    fn known(&self, node: usize) -> Result<usize, Error> {
        let cause = || format!("there is no node {node} among {}, counting from 0", self.len());
        Some(node).filter(|node| *node < self.len()).ok_or_else(|| Error::Problem(cause()))
    }
}

impl fmt::Debug for Cluster {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let up: Vec<_> = (0..self.len()).filter(|node| self.node(*node).is_some()).collect();
        f.debug_struct("Cluster")
            .field("nodes", &self.len())
            .field("up", &up)
            .finish_non_exhaustive()
    }
}
