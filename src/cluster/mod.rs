//! Several nodes in one test, and faults to inflict on them.

mod clock;
mod deployment;
mod faults;
mod host;
mod life;
mod outcome;
mod waiting;

use std::{collections::BTreeSet, fmt, sync::Arc, thread, time::Duration};

pub use clock::ClusterClock;
pub use deployment::Deployment;
pub use outcome::ClusterSolution;
use uzawa_core::{
    Agent, AgentId, Changes, Error, Event, Graph, Handle, SetPoint, Settings, Simulation,
};
use uzawa_site::{
    Values,
    clock::Clock,
    daemon::{Control, Origin, Startup},
    faulty::{Draw, FaultyDisk},
    folder::{Folder, Home},
};
use uzawa_transports::Testbed;

use self::{
    host::{Host, Hosts},
    waiting::Watch,
};

type Hook<T> = Arc<dyn Fn(usize, &T) + Send + Sync>;

#[derive(Default)]
struct Hooks {
    events: Vec<Hook<Event>>,
    set_points: Vec<Hook<SetPoint>>,
    draws: Vec<Hook<Draw>>,
    log: Vec<Hook<str>>,
    clock: ClusterClock,
    /// Without equipment, set-points reach nobody.
    has_equipment: bool,
    /// Whether equipment confirms a set-point only once it has followed it.
    confirms: bool,
}

/// The nodes of a [`Deployment`], all running in this process, each with its own agents, transport,
/// disk, clock and equipment. A controller runs under the daemon of `uzawa node --control`. The same
/// test runs on every [`Backend`](crate::Backend).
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
    /// The host after the last, and the second copy of a node that runs there.
    spare: Arc<Host>,
    copy: Option<Node>,
    testbed: Box<dyn Testbed>,
    simulation: Option<Arc<Simulation>>,
    graph: Graph,
    /// Present if the nodes are controllers.
    control: Option<Control>,
    hooks: Arc<Hooks>,
    watch: Arc<Watch>,
    /// The directions that the test has cut.
    cuts: BTreeSet<(usize, usize)>,
}

struct Node {
    /// Its agents. Those of a model are read from the disk at each start. Others have their newest
    /// data here, with its step.
    folder: Folder,
    step: Option<u64>,
    disk: Arc<FaultyDisk>,
    host: Arc<Host>,
    /// For its next start: its settings, and how much faster than true time its clock runs.
    settings: Settings,
    drift: f64,
    /// Absent while it is down.
    run: Option<Handle>,
    /// While it waits for earlier grants to run out.
    startup: Option<Startup>,
    is_suspended: bool,
}

impl Node {
    fn home(&self) -> Home {
        Home::new(self.disk.clone(), "".into())
    }

    fn is_stored(&self) -> bool {
        !self.folder.share.agents.is_empty()
    }
}

impl Cluster {
    fn start(
        testbed: Box<dyn Testbed>,
        nodes: Vec<(Folder, FaultyDisk)>,
        graph: Graph,
        settings: &Settings,
        hooks: Hooks,
        control: Option<Control>,
    ) -> Result<Self, Error> {
        let hooks = Arc::new(hooks);
        let node = |(at, (folder, disk)): (usize, (Folder, FaultyDisk))| Node {
            folder,
            step: None,
            disk: disk.into(),
            host: Host::new(at, hooks.clone()).into(),
            settings: settings.clone(),
            drift: 0.0,
            run: None,
            startup: None,
            is_suspended: false,
        };
        let nodes: Vec<_> = nodes.into_iter().enumerate().map(node).collect();
        let hosts: Vec<_> =
            nodes.iter().filter(|_| control.is_some()).map(|node| node.host.clone()).collect();
        let spare = Arc::new(Host::new(nodes.len(), hooks.clone()));
        let all = hosts.iter().chain(control.as_ref().map(|_| &spare)).cloned().collect();
        let timeline = testbed.timeline().map(|network| Hosts::new(network, all));
        let simulation =
            timeline.map(|time| Simulation::new(Arc::new(time))).transpose()?.map(Arc::new);
        let watch = Arc::new(Watch::new(simulation.as_ref()));
        hooks.clock.start(simulation.as_ref());
        let cuts = BTreeSet::new();
        let mut cluster = Self {
            nodes,
            spare,
            copy: None,
            testbed,
            simulation,
            graph,
            control,
            hooks,
            watch,
            cuts,
        };
        for host in hosts.into_iter().filter(|_| cluster.simulation.is_none()) {
            thread::Builder::new().name("uzawa-host".into()).spawn(move || host.serve())?;
        }
        (0..cluster.len()).try_for_each(|node| cluster.boot(node))?;
        Ok(cluster)
    }

    /// The number of nodes, up or down.
    #[expect(clippy::len_without_is_empty, reason = "a cluster is never empty")]
    pub fn len(&self) -> usize {
        self.nodes.len()
    }

    /// The node that hosts `agent`.
    pub fn node_of(&self, agent: AgentId) -> Option<usize> {
        self.nodes.iter().position(|node| node.folder.problem.agent(agent).is_some())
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
        if node.is_stored() {
            return Err(Error::Problem("the nodes of a model store their data; use `send`".into()));
        }
        for (id, agent) in changes.agents() {
            let cause = || Error::Problem(format!("agent {id} is not in node {at}"));
            let reserves = node.folder.problem.agent(id).ok_or_else(cause)?.reserves().to_vec();
            let scales = self.graph.row_scales(id).to_vec();
            whole =
                whole.replace(id, agent.clone().with_row_scales(scales).with_reserves(reserves));
        }
        node.run.iter().try_for_each(|run| run.apply(whole.clone()))?;
        whole.agents().for_each(|(id, agent)| node.folder.problem.insert(id, agent.clone()));
        node.step = changes.get_step().or(node.step);
        node.startup.iter_mut().for_each(|startup| startup.folder = node.folder.clone());
        Ok(())
    }

    /// Gives a node [of a model](Deployment::of_model) new values, which it stores on its disk. It
    /// is an error if the node refuses them, or is down or suspended.
    pub fn send(&mut self, node: usize, values: &Values) -> Result<(), Error> {
        let own = &self.nodes[self.known(node)?];
        let state = &mut *own.host.state();
        let sent = match &mut state.daemon {
            _ if !own.is_stored() => {
                Err("only a deployment of a model takes values; use `apply`".into())
            }
            Some(daemon) if !own.is_suspended => {
                daemon.set(state.clock.now(), values, Origin::Stream)
            }
            _ => Err(format!("node {node} is not running as a controller")),
        };
        sent.map_err(Error::Problem)
    }

    /// What each agent's equipment does now, once it has followed a set-point. It goes on while its
    /// node is down.
    pub fn drawn(&self) -> Vec<Draw> {
        let own = |node: &Node| Vec::from_iter(node.host.state().equipment.drawn().cloned());
        self.nodes.iter().flat_map(own).collect()
    }

    fn known(&self, node: usize) -> Result<usize, Error> {
        let cause = || format!("there is no node {node} among {}, counting from 0", self.len());
        Some(node).filter(|node| *node < self.len()).ok_or_else(|| Error::Problem(cause()))
    }
}

impl Drop for Cluster {
    fn drop(&mut self) {
        for node in self.nodes.iter().chain(&self.copy) {
            let mut state = node.host.state();
            (state.daemon, state.is_closed) = (None, true);
        }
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
