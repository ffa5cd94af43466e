//! What a user's update rule sees of its agent.

use std::sync::Arc;

use crate::{
    AgentId, OracleError, Proximal, Status,
    state::{Couplings, Local, Stop, has_run_away},
};

/// An update rule of your own. Give it to [`Settings::rule`](crate::Settings::rule).
///
/// A rule only moves its agent and publishes numbers. The gate, the sending, restarts and the check
/// of the answer are not its business, so a rule that is wrong ends without a verdict.
pub trait Rule: Send {
    /// Makes one update. It is called when a neighbour has sent news, and the gate is open.
    fn update(&mut self, agent: &mut AgentView<'_>) -> Result<(), RuleError>;

    /// Whether agents update in rounds. Each update then sees just what every neighbour published in
    /// the round before, whatever is lost or late. By default no agent waits for that.
    fn synchronous() -> bool
    where
        Self: Sized,
    {
        false
    }
}

/// Why an update could not finish.
#[derive(Debug)]
pub struct RuleError(pub(super) Stop);

impl RuleError {
    /// A failure of the rule's own. Its agent is restarted, up to `max_restarts` times.
    pub fn new(cause: impl std::fmt::Display) -> Self {
        Self(Stop::Fault(format!("its update rule failed: {cause}")))
    }
}

/// A neighbour that has published something, as last heard.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Neighbour {
    /// Which agent it is.
    pub id: AgentId,
    /// For each constraint: the Metropolis weight 1/(1 + the greater of the two degrees), or 0 if
    /// the two do not share it.
    pub weights: Vec<f64>,
    /// The newest vectors that it has [published](AgentView::publish), in this agent's order of
    /// constraints. An entry that the two do not share is 0.
    pub values: Vec<Vec<f64>>,
}

/// One agent, for its [`Rule`].
///
/// The agent takes part in some shared constraints, each of the form Σᵢ gᵢ(xᵢ) ≤ 0 or = 0. Prices,
/// terms and published vectors have one number for each of those.
pub struct AgentView<'a> {
    pub(super) local: &'a mut Local,
    pub(super) couplings: &'a Couplings,
    pub(super) degrees: &'a [usize],
    pub(super) neighbours: &'a [Neighbour],
    pub(super) published: &'a mut Option<Vec<Vec<f64>>>,
}

impl<'a> AgentView<'a> {
    /// The agent's name.
    pub fn name(&self) -> &str {
        &self.local.name
    }

    /// The names of its shared constraints.
    pub fn constraints(&self) -> &'a [Arc<str>] {
        &self.couplings.names
    }

    /// For each constraint, whether it is an inequality, whose price cannot be negative.
    pub fn is_inequality(&self) -> &'a [bool] {
        &self.couplings.is_inequality
    }

    /// For each constraint, how many neighbours hear what the agent publishes for it.
    pub fn degrees(&self) -> &'a [usize] {
        self.degrees
    }

    /// The neighbours that have published something. Messages may be lost or late, so the same
    /// values may be seen twice, and others never.
    pub fn neighbours(&self) -> &'a [Neighbour] {
        self.neighbours
    }

    /// The agent's point. Any hidden variables follow its own. Only `minimise` moves it.
    pub fn x(&self) -> Vec<f64> {
        self.couplings.variables.iter().map(|at| self.local.x[*at]).collect()
    }

    /// gᵢ(x) for each constraint. The right side is taken off the term of the constraint's owner.
    pub fn terms(&self) -> Vec<f64> {
        let mut sums = vec![0.0; self.couplings.count()];
        self.couplings
            .of_term
            .iter()
            .zip(&self.local.terms)
            .for_each(|(at, term)| sums[*at] += term);
        sums
    }

    /// Moves x to the minimiser of the cost plus `prices` times the terms. A negative price of an
    /// inequality is taken as 0. The answer is checked at the prices of the newest call.
    pub fn minimise(&mut self, prices: &[f64]) -> Result<(), RuleError> {
        let centre = self.x();
        self.minimise_near(prices, 0.0, &centre)
    }

    /// Like [`minimise`](Self::minimise), with `weight`/2 · ‖x − `centre`‖² added to the cost.
    pub fn minimise_near(
        &mut self,
        prices: &[f64],
        weight: f64,
        centre: &[f64],
    ) -> Result<(), RuleError> {
        let (local, couplings) = (&mut *self.local, self.couplings);
        check("the prices", prices, couplings.count(), "constraints")?;
        check("the centre", centre, couplings.variables.len(), "variables")?;
        if weight < 0.0 || has_run_away(&[weight]) {
            return Err(RuleError::new(format!("{weight} is not a weight of 0 or more")));
        }
        let price =
            |at: usize| if couplings.is_inequality[at] { prices[at].max(0.0) } else { prices[at] };
        local.prices.iter_mut().zip(&couplings.of_term).for_each(|(own, at)| *own = price(*at));
        local.multipliers.iter_mut().enumerate().for_each(|(at, own)| *own = price(at));
        // At one price for all copies a flow costs nothing, so any weight keeps it where it is.
        let (mut weights, mut near) = (vec![1.0; local.x.len()], local.x.clone());
        for (&at, centre) in couplings.variables.iter().zip(centre) {
            (weights[at], near[at]) = (weight, *centre);
        }
        let mut x = local.x.clone();
        local.oracle.minimise(&local.prices, Proximal::new(&weights, &near), &mut x).map_err(|error| {
            let why = "its cost has no minimum at the prices of its update rule; bound its variables, or give `minimise` a weight";
            RuleError(if matches!(error, OracleError::Unbounded(_)) { Stop::End(Status::Diverged, why.into()) } else { error.into() })
        })?;
        check("the minimiser", &x, near.len(), "variables")?;
        local.x = x;
        local.oracle.terms(&local.x, &mut local.terms);
        Ok(())
    }

    /// Offers these vectors to the neighbours, in place of the last ones.
    pub fn publish(&mut self, vectors: &[&[f64]]) -> Result<(), RuleError> {
        let count = self.couplings.count();
        vectors
            .iter()
            .try_for_each(|vector| check("a published vector", vector, count, "constraints"))?;
        *self.published = Some(vectors.iter().map(|vector| vector.to_vec()).collect());
        Ok(())
    }
}

fn check(what: &str, values: &[f64], count: usize, of: &str) -> Result<(), RuleError> {
    if values.len() != count {
        let found = values.len();
        return Err(RuleError::new(format!(
            "{what} must have one number for each of its {count} {of}, not {found}"
        )));
    }
    let why = || {
        format!(
            "{what} of its update rule grew without bound or became NaN; check its signs and its step"
        )
    };
    if has_run_away(values) { Err(RuleError(Stop::End(Status::Diverged, why()))) } else { Ok(()) }
}
