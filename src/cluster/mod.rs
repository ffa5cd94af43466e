//! Several nodes in one test, and faults to inflict on them.

mod clock;
mod deployment;
mod faults;
mod outcome;
mod waiting;

use std::{fmt, sync::Arc, time::Duration};

pub use clock::ClusterClock;
pub use deployment::Deployment;
pub use outcome::ClusterSolution;
use uzawa_core::{
    Agent, AgentId, Changes, Error, Event, Graph, Handle, Problem, SetPoint, Settings, Simulation,
    Solver, WarmStart,
};
use uzawa_site::faulty::FaultyDisk;
use uzawa_transports::Testbed;

use self::waiting::Watch;

type Hook<T> = Arc<dyn Fn(usize, &T) + Send + Sync>;

#[derive(Default)]
struct Hooks {
    events: Vec<Hook<Event>>,
    set_points: Vec<Hook<SetPoint>>,
    clock: ClusterClock,
}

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
    hooks: Hooks,
    watch: Arc<Watch>,
}

#[derive(Default)]
struct Node {
    /// Its agents, with their newest data.
    problem: Problem,
    /// The step of that data.
    step: Option<u64>,
    has_run: bool,
    /// Absent while it is down.
    run: Option<Handle>,
    disk: Arc<FaultyDisk>,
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
        hooks: Hooks,
        controller: bool,
    ) -> Result<Self, Error> {
        let simulation = testbed.timeline().map(Simulation::new).transpose()?.map(Arc::new);
        let watch = Arc::new(Watch::new(simulation.as_ref()));
        hooks.clock.start(simulation.as_ref());
        let mut cluster =
            Self { nodes, testbed, simulation, graph, settings, controller, hooks, watch };
        (0..cluster.len()).try_for_each(|node| cluster.launch(node, WarmStart::new()))?;
        Ok(cluster)
    }

    fn launch(&mut self, at: usize, start: WarmStart) -> Result<(), Error> {
        let (node, hooks, watch) = (&self.nodes[at], self.hooks.events.clone(), self.watch.clone());
        let solver = Solver::new(node.problem.clone()).settings(self.settings.clone());
        let solver = solver.warm_start(start).on_event(move |event| {
            hooks.iter().for_each(|hook| hook(at, event));
            watch.show(at, event);
        });
        let solver =
            self.hooks.set_points.iter().cloned().fold(solver, |solver, hook| {
                solver.on_set_point(move |set_point| hook(at, set_point))
            });
        let solver = node.step.into_iter().fold(solver, Solver::step);
        let solver = if node.has_run { solver } else { solver.first_start() };
        let transport = self.testbed.transport(at)?;
        let date = (SIMULATED_DATE + node.ahead).saturating_sub(node.back) + self.now();
        self.nodes[at].run = Some(match &self.simulation {
            Some(simulation) => {
                simulation.start(solver, transport, self.controller, (1.0 + node.drift, date))?
            }
            None if self.controller => solver.control(transport)?,
            None => solver.spawn(transport)?,
        });
        self.nodes[at].has_run = true;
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
        self.hooks.clock.now()
    }

    /// Gives an agent new data, as [`Handle::replace`] does. Its node also has it after a restart.
    pub fn replace(&mut self, id: AgentId, agent: Agent) -> Result<(), Error> {
        let unknown = || Error::Problem(format!("agent {id} is not in this cluster"));
        self.apply(self.node_of(id).ok_or_else(unknown)?, &Changes::new().replace(id, agent))
    }

    /// Makes changes in one node, as [`Handle::apply`] does. It also has them after a restart.
    pub fn apply(&mut self, node: usize, changes: &Changes) -> Result<(), Error> {
        let at = self.known(node)?;
        let (node, mut whole) = (&mut self.nodes[at], changes.clone());
        for (id, agent) in changes.agents() {
            let cause = || Error::Problem(format!("agent {id} is not in node {at}"));
            let reserves = node.problem.agent(id).ok_or_else(cause)?.reserves().to_vec();
            let scales = self.graph.row_scales(id).to_vec();
            whole =
                whole.replace(id, agent.clone().with_row_scales(scales).with_reserves(reserves));
        }
        node.run.iter().try_for_each(|run| run.apply(whole.clone()))?;
        whole.agents().for_each(|(id, agent)| node.problem.insert(id, agent.clone()));
        node.step = changes.get_step().or(node.step);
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
