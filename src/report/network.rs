//! What a report's map shows.

use std::collections::HashMap;

use uzawa_site::sheet::number;

use crate::{AgentId, Problem, Row, RowKind, Shape, Solution};

/// Nodes with prices, and links that may be congested.
///
/// The nodes need not be agents: a grid solved by area is still best drawn bus by bus.
#[derive(Clone, Debug, Default)]
pub struct Network {
    pub(super) unit: String,
    /// Whether a node's price stands for several, of which it is the largest.
    pub(super) largest: bool,
    /// Whether another section lists the congested links.
    pub(super) is_grid: bool,
    pub(super) nodes: Vec<Node>,
    pub(super) links: Vec<(usize, usize)>,
    pub(super) congested: Vec<(usize, usize, String)>,
}

#[derive(Clone, Debug)]
pub(super) struct Node {
    pub name: String,
    pub price: Option<f64>,
    pub voltage: Option<f64>,
}

/// A node of the [`Network`] that gave it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct NodeId(pub(super) usize);

impl Network {
    /// An empty network whose prices are in `unit`, such as `$/MWh`.
    pub fn new(unit: impl Into<String>) -> Self {
        Self { unit: unit.into(), ..Self::default() }
    }

    /// Adds a node. One without a price is drawn grey.
    pub fn node(&mut self, name: impl Into<String>, price: Option<f64>) -> NodeId {
        let price = price.filter(|price| price.is_finite());
        self.nodes.push(Node { name: name.into(), price, voltage: None });
        NodeId(self.nodes.len() - 1)
    }

    /// Adds a link. It is ignored unless it joins two different nodes of this network.
    pub fn link(&mut self, a: NodeId, b: NodeId) {
        if self.joins(a, b) {
            self.links.push((a.0, b.0));
        }
    }

    /// Adds a link that is marked as congested, with a `note` such as its flow and limit.
    pub fn congested_link(&mut self, a: NodeId, b: NodeId, note: impl Into<String>) {
        if self.joins(a, b) {
            self.links.push((a.0, b.0));
            self.congested.push((a.0, b.0, note.into()));
        }
    }

    /// The nodes and links alone.
    pub(super) fn without_prices(mut self) -> Self {
        self.nodes.iter_mut().for_each(|node| node.price = None);
        self.congested.clear();
        self
    }

    fn joins(&self, a: NodeId, b: NodeId) -> bool {
        a != b && a.0.max(b.0) < self.nodes.len()
    }

    /// The agents of `problem` and their links, with the prices of `solution`.
    ///
    /// An agent's price is the largest, in size, of the rows that it owns or, if it owns none, of
    /// those in which it has a term. A link is congested if it carries a term of an inequality
    /// whose price is positive.
    pub fn of_agents(problem: &Problem, solution: &Solution) -> Self {
        let shapes: HashMap<AgentId, Shape> =
            problem.agents().map(|(id, agent)| (id, agent.oracle().shape())).collect();
        let price = |row: Row| {
            let first = match row.kind() {
                RowKind::Inequality => 0,
                RowKind::Equality => shapes.get(&row.owner())?.row_count(RowKind::Inequality),
            };
            solution.agent(row.owner())?.multipliers().get(first + row.index()).copied()
        };
        let by_size = |a: &f64, b: &f64| a.abs().total_cmp(&b.abs());

        let mut network = Self::default();
        let mut nodes = HashMap::new();
        for (id, agent) in problem.agents() {
            let owned = solution.agent(id).map_or(&[][..], |result| result.multipliers());
            let paid = || shapes[&id].term_rows().iter().filter_map(|&row| price(row));
            let price = owned.iter().copied().max_by(by_size).or_else(|| paid().max_by(by_size));
            network.largest |= owned.len() > 1;
            nodes.insert(id, network.node(agent.name(), price));
        }

        // The dearest inequality on each link, in an order that does not depend on hashing.
        let mut links = std::collections::BTreeMap::new();
        for (id, shape) in &shapes {
            for &row in shape.term_rows().iter().filter(|row| nodes.contains_key(&row.owner())) {
                let ends = (row.owner().min(*id), row.owner().max(*id));
                let dearest = links.entry(ends).or_insert((0.0, row.owner(), row.index()));
                let this = (price(row).unwrap_or_default(), row.owner(), row.index());
                if row.kind() == RowKind::Inequality && this > *dearest {
                    *dearest = this;
                }
            }
        }
        let negligible = 1e-6 * links.values().fold(0.0, |a: f64, b| a.max(b.0));
        let mut owners = HashMap::new();
        for ((a, b), (price, owner, row)) in links {
            if price > negligible {
                let oracle =
                    owners.entry(owner).or_insert_with(|| Some(problem.agent(owner)?.oracle()));
                let name = oracle.as_ref().and_then(|oracle| oracle.row_name(row));
                let name = name.map(|name| name + ", ").unwrap_or_default();
                let note = format!("{name}price {}", number(price, 4));
                network.congested_link(nodes[&a], nodes[&b], note);
            } else {
                network.link(nodes[&a], nodes[&b]);
            }
        }
        network
    }
}
