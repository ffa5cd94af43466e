//! A model's sizes, and which of the paper's assumptions it meets.

use std::collections::BTreeMap;

use serde::Serialize;
use uzawa_core::{Row, RowKind};

use super::rank::{Rank, rank};
use super::{Fallbacks, GuardedConstraint, Model, ModelError};
use crate::local::{AgentData, lipschitz, strong_convexity};

/// A model's sizes, and which of the paper's assumptions it meets. From [`Model::audit`].
#[derive(Clone, Debug, Serialize)]
pub struct Audit {
    agents: usize,
    variables: usize,
    shared_constraints: usize,
    local_constraints: usize,
    assumptions: Vec<Assumption>,
    #[serde(skip_serializing_if = "Vec::is_empty")]
    guarded: Vec<GuardedConstraint>,
}

impl Audit {
    /// The number of agents.
    pub fn agents(&self) -> usize {
        self.agents
    }

    /// The number of scalar variables.
    pub fn variables(&self) -> usize {
        self.variables
    }

    /// The number of constraints that one agent meets by itself.
    pub fn local_constraints(&self) -> usize {
        self.local_constraints
    }

    /// The shared constraints that are guarded, by owner.
    pub fn guarded(&self) -> &[GuardedConstraint] {
        &self.guarded
    }

    /// The four parts of the paper's Assumption 1, in its order: strong convexity, Lipschitz
    /// couplings, Slater's condition and full row rank.
    pub fn assumptions(&self) -> &[Assumption] {
        &self.assumptions
    }
}

/// One assumption of the convergence theorem, and whether a model meets it.
#[derive(Clone, Debug, Serialize)]
pub struct Assumption {
    name: &'static str,
    holds: Option<bool>,
    detail: String,
}

impl Assumption {
    /// The assumption, in a few words.
    pub fn name(&self) -> &str {
        self.name
    }

    /// Whether it holds, or `None` if it was not checked.
    pub fn holds(&self) -> Option<bool> {
        self.holds
    }

    /// The evidence, the first thing that breaks it, or why it was not checked.
    pub fn detail(&self) -> &str {
        &self.detail
    }
}

type Finding = (Option<bool>, String);

impl Model {
    /// Counts the model and checks the paper's assumptions on it.
    ///
    /// # Errors
    /// As [`problem`](Self::problem). Also if the model has a hand-written oracle.
    pub fn audit(&self) -> Result<Audit, ModelError> {
        let agents = self.all_data()?;
        let findings = [
            ("strong convexity", strongly_convex(&agents)),
            ("Lipschitz couplings", lipschitz_couplings(&agents)),
            ("Slater's condition", slater(&agents)),
            ("full row rank", self.full_row_rank(&agents)),
        ];
        let mut fallbacks = Fallbacks::default();
        agents.iter().for_each(|data| fallbacks.add(data));
        Ok(Audit {
            guarded: fallbacks.list(),
            agents: agents.len(),
            variables: self.drafts().map(|(_, draft)| draft.variables.len()).sum(),
            shared_constraints: self.all_stored().filter(|(_, s)| s.row.is_some()).count(),
            local_constraints: self.all_stored().filter(|(_, s)| s.row.is_none()).count(),
            assumptions: findings
                .map(|(name, (holds, detail))| Assumption { name, holds, detail })
                .into(),
        })
    }

    fn full_row_rank(&self, agents: &[AgentData]) -> Finding {
        let (mut rows, mut first) = (BTreeMap::<Row, Vec<_>>::new(), 0);
        for data in agents {
            for term in data.terms.iter().filter(|term| term.equality) {
                let slopes = term.function.monomials.iter().map(|m| (first + m.variable, m.linear));
                rows.entry(term.row()).or_default().extend(slopes);
            }
            first += data.variables.len();
        }
        let equalities = self.all_stored().filter(|(_, s)| s.sense.kind() == RowKind::Equality);
        let (names, rows): (Vec<_>, Vec<_>) =
            equalities.filter_map(|(_, s)| Some((&s.name, rows.remove(&s.row?)?))).unzip();
        match rank(rows) {
            Rank::Full if names.is_empty() => (Some(true), "there are no shared equalities".into()),
            Rank::Full => (Some(true), format!("the shared equalities have rank {}", names.len())),
            Rank::Dependent(row) => {
                (Some(false), format!("{:?} is a combination of earlier equalities", names[row]))
            }
            Rank::TooLarge => (None, "the equalities are too many to eliminate quickly".into()),
        }
    }
}

fn strongly_convex(agents: &[AgentData]) -> Finding {
    let deciding = agents.iter().filter(|data| !data.variables.is_empty());
    let moduli: Vec<_> = deciding.map(|data| (strong_convexity(data), &data.name)).collect();
    let flat = moduli.iter().filter(|(modulus, _)| *modulus <= 0.0).count();
    match moduli.iter().min_by(|a, b| a.0.total_cmp(&b.0)) {
        Some((_, name)) if flat > 0 => {
            (Some(false), format!("ρ is 0 for {flat} of {} agents, first {name:?}", agents.len()))
        }
        Some((least, name)) => (Some(true), format!("the least ρ is {least:.3e}, of {name:?}")),
        None => (Some(true), "no agent has variables".into()),
    }
}

fn lipschitz_couplings(agents: &[AgentData]) -> Finding {
    let constants =
        agents.iter().flat_map(|data| lipschitz(data).into_values().map(|t| (t, &data.name)));
    match constants.min_by(|a, b| b.0.total_cmp(&a.0)) {
        Some((largest, name)) if largest.is_infinite() => (
            Some(false),
            format!("{name:?} has a quadratic term in a variable with a missing bound"),
        ),
        Some((largest, name)) => {
            (Some(true), format!("the largest θ is {largest:.3e}, of {name:?}"))
        }
        None => (Some(true), "there are no shared constraints".into()),
    }
}

#[cfg(not(feature = "clarabel"))]
fn slater(_: &[AgentData]) -> Finding {
    (None, "this needs the feature `clarabel`".into())
}

/// Finds the widest margin, in scaled units, by which every inequality and bound can be met. Fixed
/// variables and local equalities stay as they are, so the interior is relative to them.
#[cfg(feature = "clarabel")]
fn slater(agents: &[AgentData]) -> Finding {
    use crate::program::{Failure, Piece, ProgramSolver, Scaled};
    const MAX_ENTRIES: usize = 200_000;

    let whole = super::central::Whole::new(agents).program;
    if !whole.cones.is_empty() {
        return (None, "it is not checked where there are cones".into());
    }
    if whole.rows.iter().map(|row| row.pieces.len()).sum::<usize>() > MAX_ENTRIES {
        return (None, format!("the constraints have more than {MAX_ENTRIES} terms"));
    }
    let mut program = Scaled::new(&whole).program;
    program.cost.fill(Piece::default());
    let margin = program.variable(f64::NEG_INFINITY, 1.0);
    program.cost[margin].linear = -1.0;
    for row in program.rows.iter_mut().filter(|row| row.kind == RowKind::Inequality) {
        row.pieces.push((margin, Piece::linear(1.0)));
    }
    for v in 0..margin {
        let (lower, upper) = (program.lower[v], program.upper[v]);
        for (side, bound) in [(-1.0, lower), (1.0, upper)] {
            if lower < upper && bound.abs() < 1e9 {
                let slopes = [(v, side), (margin, (upper - lower).min(1.0))];
                program.linear_row(RowKind::Inequality, slopes, -side * bound);
            }
        }
    }
    let mut solver = ProgramSolver::new(&program);
    let (holds, detail) = match solver.solve(&program.cost).map(|()| solver.x()[margin]) {
        Ok(margin) if margin > 1e-7 => {
            (true, "some point meets every inequality and bound strictly")
        }
        Ok(margin) if margin >= -1e-7 => {
            (false, "every feasible point is on some inequality or bound")
        }
        Ok(_) | Err(Failure::Infeasible(_)) => (false, "no point meets the constraints"),
        Err(_) => return (None, "the search for a strictly feasible point failed".into()),
    };
    (Some(holds), detail.into())
}
