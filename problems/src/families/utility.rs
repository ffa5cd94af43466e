//! Network utility maximisation.

use super::index;
use crate::{Expr, Model, ModelError};

/// Flows share links fairly: maximise Σ weight·ln(rate), with each link's flows within its capacity.
///
/// Each flow is an agent with the variable `rate`. Each link is an agent with no variables, which
/// owns the constraint of its own name. The objective is the negative of the utility.
#[derive(Clone, Debug, Default)]
#[must_use]
pub struct NetworkUtility {
    links: Vec<(String, f64)>,
    flows: Vec<(String, f64, Vec<String>)>,
}

impl NetworkUtility {
    /// A network with no links and no flows.
    pub fn new() -> Self {
        Self::default()
    }

    /// Adds a link.
    pub fn link(mut self, name: impl Into<String>, capacity: f64) -> Self {
        self.links.push((name.into(), capacity));
        self
    }

    /// Adds a flow over the links named in `route`.
    pub fn flow(
        mut self,
        name: impl Into<String>,
        weight: f64,
        route: impl IntoIterator<Item = impl Into<String>>,
    ) -> Self {
        self.flows.push((name.into(), weight, route.into_iter().map(Into::into).collect()));
        self
    }

    /// The model. A rate is bounded by twice the narrowest link on its route. That never binds, so
    /// the links keep their whole prices, and it makes the cost strongly convex.
    ///
    /// # Errors
    /// If a route is empty or names an unknown link.
    pub fn model(&self) -> Result<Model, ModelError> {
        let find = index("link", self.links.iter().map(|link| &link.0));
        let (mut model, mut loads) = (Model::new(), vec![Expr::default(); self.links.len()]);
        for (name, weight, route) in &self.flows {
            let route = route.iter().map(|link| find(link)).collect::<Result<Vec<_>, _>>()?;
            let narrowest = route.iter().map(|&link| self.links[link].1).reduce(f64::min);
            let narrowest =
                narrowest.ok_or_else(|| ModelError::at("flow", name, "has no route"))?;
            let agent = model.add_agent(name);
            let rate = model.add_variable(agent, "rate", 0.0..=2.0 * narrowest);
            model.add_cost(agent, -weight * rate.ln());
            route.into_iter().for_each(|link| loads[link] += rate);
        }
        for ((name, capacity), load) in self.links.iter().zip(loads) {
            let link = model.add_agent(name);
            model.add_constraint(name, load.at_most(*capacity).owner(link));
        }
        Ok(model)
    }

    /// Three links in a line, with long and short flows.
    pub(super) fn example() -> Self {
        Self::new()
            .link("west", 10.0)
            .link("middle", 6.0)
            .link("east", 8.0)
            .flow("backup", 1.0, ["west", "middle", "east"])
            .flow("video", 3.0, ["west", "middle"])
            .flow("voice", 2.0, ["middle", "east"])
            .flow("web", 2.0, ["west"])
            .flow("mail", 1.0, ["east"])
    }
}
