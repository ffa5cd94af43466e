//! Convex network flow.

use super::index;
use crate::{Expr, Model, ModelError};

/// Carries supplies to demands at the least Σ congestion·flow² + toll·|flow|.
///
/// Each node is an agent. It decides the arcs that start at it, as variables `to_NODE`, and owns
/// its balance, outflow − inflow = supply, under its own name. Flow may run either way.
#[derive(Clone, Debug, Default)]
#[must_use]
pub struct NetworkFlow {
    nodes: Vec<(String, f64)>,
    arcs: Vec<Arc>,
}

#[derive(Clone, Debug)]
struct Arc {
    from: String,
    to: String,
    capacity: f64,
    congestion: f64,
    toll: f64,
}

impl NetworkFlow {
    /// A network with no nodes and no arcs.
    pub fn new() -> Self {
        Self::default()
    }

    /// Adds a node. A demand is a negative supply.
    pub fn node(mut self, name: impl Into<String>, supply: f64) -> Self {
        self.nodes.push((name.into(), supply));
        self
    }

    /// Adds an arc that carries up to `capacity` in either direction.
    pub fn arc(mut self, from: &str, to: &str, capacity: f64, congestion: f64, toll: f64) -> Self {
        self.arcs.push(Arc { from: from.into(), to: to.into(), capacity, congestion, toll });
        self
    }

    /// The model.
    ///
    /// # Errors
    /// If an arc names an unknown node.
    pub fn model(&self) -> Result<Model, ModelError> {
        let find = index("node", self.nodes.iter().map(|node| &node.0));
        let (mut model, mut outflows) = (Model::new(), vec![Expr::default(); self.nodes.len()]);
        let agents: Vec<_> = self.nodes.iter().map(|(name, _)| model.add_agent(name)).collect();
        for arc in &self.arcs {
            let (from, to) = (find(&arc.from)?, find(&arc.to)?);
            let flow = model.add_variable(
                agents[from],
                format!("to_{}", arc.to),
                -arc.capacity..=arc.capacity,
            );
            model.add_cost(agents[from], arc.congestion * flow.square() + arc.toll * flow.abs());
            outflows[from] += flow;
            outflows[to] -= flow;
        }
        for (((name, supply), outflow), agent) in self.nodes.iter().zip(outflows).zip(agents) {
            model.add_constraint(name, outflow.equals(*supply).owner(agent));
        }
        Ok(model)
    }

    /// Two sources feed three towns, partly through a junction.
    pub(super) fn example() -> Self {
        Self::new()
            .node("lake", 9.0)
            .node("well", 4.0)
            .node("junction", 0.0)
            .node("north", -5.0)
            .node("centre", -6.0)
            .node("south", -2.0)
            .arc("lake", "junction", 8.0, 0.5, 1.0)
            .arc("lake", "north", 3.0, 0.6, 0.5)
            .arc("well", "junction", 5.0, 0.8, 0.5)
            .arc("well", "south", 5.0, 0.5, 1.5)
            .arc("junction", "north", 6.0, 0.7, 0.5)
            .arc("junction", "centre", 7.0, 0.5, 1.0)
            .arc("north", "centre", 4.0, 1.0, 2.0)
            .arc("south", "centre", 4.0, 0.9, 0.5)
    }
}
