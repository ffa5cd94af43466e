//! Divides a problem among nodes.

use std::{collections::BTreeMap, fmt, sync::Arc};

use uzawa_core::{AgentId, Error, Event, Graph, Problem, SetPoint, Settings};
use uzawa_site::plan::Division;
use uzawa_transports::{Backend, Routes};

use super::{Cluster, ClusterClock, Hooks, Node};

/// A problem, and how it is to be spread over the nodes of a [`Cluster`].
#[must_use]
pub struct Deployment {
    problem: Problem,
    nodes: usize,
    placed: BTreeMap<AgentId, usize>,
    settings: Settings,
    hooks: Hooks,
}

impl Deployment {
    /// Spreads `problem` evenly over this many nodes, keeping neighbours together.
    pub fn new(problem: Problem, nodes: usize) -> Self {
        let (placed, settings, hooks) = Default::default();
        Self { problem, nodes, placed, settings, hooks }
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

    /// Calls `hook` for every set-point of a controller, with the number of its node. It is then
    /// put out, as for [`Solver::on_set_point`](uzawa_core::Solver::on_set_point).
    pub fn on_set_point(mut self, hook: impl Fn(usize, &SetPoint) + Send + Sync + 'static) -> Self {
        self.hooks.set_points.push(Arc::new(hook));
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

    fn start(self, backend: Backend, controller: bool) -> Result<Cluster, Error> {
        let (graph, problems, routes) = self.divide(controller)?;
        let nodes = problems.into_iter().map(|problem| Node { problem, ..Node::default() });
        let testbed = backend.build(routes)?;
        Cluster::start(testbed, nodes.collect(), graph, self.settings, self.hooks, controller)
    }

    /// The whole graph, and each node's agents and routes.
    fn divide(&self, controller: bool) -> Result<(Graph, Vec<Problem>, Vec<Routes>), Error> {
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
        let routes = (0..count).map(|node| {
            let peers = division.peers(node);
            peers.iter().flat_map(|(&other, peer)| peer.ids().map(move |id| (id, other))).collect()
        });
        let problems = (0..count).map(|node| division.problem(node, controller));
        let (problems, routes) = (problems.collect::<Result<_, _>>()?, routes.collect());
        Ok((division.graph, problems, routes))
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
