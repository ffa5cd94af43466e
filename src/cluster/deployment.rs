//! Divides a problem among nodes.

use std::{collections::BTreeMap, fmt, sync::Arc};

use uzawa_core::{AgentId, Error, Event, Problem, SetPoint, Settings};
use uzawa_problems::{Model, ModelError};
use uzawa_site::{
    daemon::Control,
    faulty::{Draw, FaultyDisk},
    folder::{self, Folder, Share},
    plan::Division,
    source::Source,
};
use uzawa_transports::Backend;

use super::{Cluster, ClusterClock, Hooks};

/// What ties the nodes' files together.
const LABEL: &str = "cluster";

/// A problem, and how it is to be spread over the nodes of a [`Cluster`].
#[must_use]
pub struct Deployment {
    problem: Problem,
    /// Present if the nodes store their agents.
    source: Option<Source>,
    control: Control,
    nodes: usize,
    placed: BTreeMap<AgentId, usize>,
    settings: Settings,
    hooks: Hooks,
}

impl Deployment {
    /// Spreads `problem` evenly over this many nodes, keeping neighbours together.
    pub fn new(problem: Problem, nodes: usize) -> Self {
        let (source, control, placed, settings, hooks) = Default::default();
        Self { problem, source, control, nodes, placed, settings, hooks }
    }

    /// Spreads a model in the same way, but as a site: each node has the folder that `uzawa split`
    /// would write on its disk, and keeps its parameters there. Give them new values with
    /// [`Cluster::send`].
    pub fn of_model(model: &Model, nodes: usize) -> Result<Self, ModelError> {
        Ok(Self { source: Some(model.into()), ..Self::new(model.problem()?, nodes) })
    }

    /// Has a set-point count only once the equipment has followed it, as under `--confirm`.
    pub fn confirm(mut self) -> Self {
        self.control.confirm = true;
        self
    }

    /// Puts `agent` on `node`, counting from 0. No node may be left empty.
    pub fn place(mut self, agent: AgentId, node: usize) -> Self {
        self.placed.insert(agent, node);
        self
    }

    /// Replaces the settings of every node.
    pub fn settings(mut self, settings: Settings) -> Self {
        self.settings = settings;
        self
    }

    /// Calls `hook` for every event, with the number of its node.
    pub fn on_event(mut self, hook: impl Fn(usize, &Event) + Send + Sync + 'static) -> Self {
        self.hooks.events.push(Arc::new(hook));
        self
    }

    /// Calls `hook` for every set-point that a controller puts out, with the number of its node. Of
    /// those that follow each other within 10 ms, only the newest goes out.
    pub fn on_set_point(mut self, hook: impl Fn(usize, &SetPoint) + Send + Sync + 'static) -> Self {
        self.hooks.set_points.push(Arc::new(hook));
        self
    }

    /// Calls `hook` whenever an agent's equipment has followed a set-point or has fallen back, with
    /// the number of its node. It takes no time to do so, unless it has a [lag](Cluster::set_lag).
    pub fn on_draw(mut self, hook: impl Fn(usize, &Draw) + Send + Sync + 'static) -> Self {
        self.hooks.draws.push(Arc::new(hook));
        self
    }

    /// Calls `hook` for every line of a node's log, with its number.
    pub fn on_log(mut self, hook: impl Fn(usize, &str) + Send + Sync + 'static) -> Self {
        self.hooks.log.push(Arc::new(hook));
        self
    }

    /// The clock of the cluster that this starts, for hooks to read.
    pub fn clock(&self) -> ClusterClock {
        self.hooks.clock.clone()
    }

    /// Starts a solve on every node. Each ends at its verdict.
    pub fn spawn(self, backend: Backend) -> Result<Cluster, Error> {
        self.start(backend, false)
    }

    /// Starts a controller on every node.
    pub fn control(self, backend: Backend) -> Result<Cluster, Error> {
        self.start(backend, true)
    }

    fn start(mut self, backend: Backend, controller: bool) -> Result<Cluster, Error> {
        let (division, mut nodes, mut routes) = (self.divide()?, Vec::new(), Vec::new());
        for node in 0..self.nodes {
            let (manifest, problem) =
                (division.manifest(node, LABEL), division.problem(node, controller)?);
            let (mut share, mut files) =
                (Share::new(LABEL, None, Vec::new()), vec![(folder::FRESH, String::new())]);
            if let Some(source) = &self.source {
                let refuse = |error: uzawa_site::Error| Error::Problem(error.to_string());
                share = division.share(node, LABEL, source).map_err(refuse)?;
                files = folder::own_files(&manifest, &share).map_err(refuse)?;
            }
            nodes.push((Folder::new(manifest, share, problem), FaultyDisk::new(files)));
            let peers = division.peers(node);
            routes.push(
                peers
                    .iter()
                    .flat_map(|(&other, peer)| peer.ids().map(move |id| (id, other)))
                    .collect(),
            );
        }
        let (graph, hooks) = (division.graph, &mut self.hooks);
        hooks.has_equipment = self.source.is_some()
            || self.control.confirm
            || hooks.set_points.len() + hooks.draws.len() > 0;
        hooks.confirms = self.control.confirm;
        let control = controller.then_some(self.control);
        Cluster::start(backend.build(routes)?, nodes, graph, &self.settings, self.hooks, control)
    }

    fn divide(&self) -> Result<Division<'_>, Error> {
        let (problem, count) = (&self.problem, self.nodes);
        let refuse = |cause: String| Err(Error::Problem(cause));
        let graph = problem.graph()?;
        if !(1..=problem.len()).contains(&count) {
            return refuse(format!(
                "{count} nodes are not between 1 and the {} agents",
                problem.len()
            ));
        }
        let parts = graph.partition(count).into_iter().enumerate();
        let mut hosts: BTreeMap<_, _> =
            parts.flat_map(|(node, part)| part.into_iter().map(move |id| (id, node))).collect();
        for (&id, &node) in &self.placed {
            if node >= count || hosts.insert(id, node).is_none() {
                return refuse(format!(
                    "agent {id} cannot be placed on node {node}: one of them does not exist"
                ));
            }
        }

        let mut parts = vec![Vec::new(); count];
        for (id, _) in problem.agents() {
            if graph.neighbours(id).iter().any(|other| problem.agent(*other).is_none()) {
                return refuse(format!(
                    "agent {id} has a remote neighbour, which a cluster cannot reach"
                ));
            }
            parts[hosts[&id]].push(id);
        }
        if let Some(empty) = parts.iter().position(Vec::is_empty) {
            return refuse(format!("node {empty} has no agent"));
        }
        let mut division = Division::new(problem, graph, parts);
        // The highest ids that are free leave the next ones to agents that join.
        let is_free = |first: &u32| {
            hosts.range(AgentId::new(*first)..AgentId::new(first + count as u32)).next().is_none()
        };
        division.first_herald =
            (0..=u32::MAX - count as u32).rev().find(is_free).unwrap_or_default();
        Ok(division)
    }
}

impl fmt::Debug for Deployment {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut fields = f.debug_struct("Deployment");
        fields
            .field("agents", &self.problem.len())
            .field("nodes", &self.nodes)
            .finish_non_exhaustive()
    }
}
