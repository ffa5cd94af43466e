//! Distributed model predictive control of coupled linear systems.

use super::index;
use crate::{Expr, Model, ModelError};

type Matrix = Vec<Vec<f64>>;

fn matrix(rows: impl IntoIterator<Item = impl Into<Vec<f64>>>) -> Matrix {
    rows.into_iter().map(Into::into).collect()
}

fn has_size(matrix: &Matrix, rows: usize, columns: usize) -> bool {
    matrix.len() == rows && matrix.iter().all(|row| row.len() == columns)
}

/// Steers coupled systems xᵢ(t+1) = Aᵢxᵢ(t) + Bᵢuᵢ(t) + Σⱼ Aᵢⱼxⱼ(t) towards 0 over a horizon, at the
/// least Σ state weight·‖x‖² + input weight·‖u‖².
///
/// Each system is an agent with inputs `u0[k]`, `u1[k]`, … and states `x1[k]`, `x2[k]`, …, where the
/// number is the time and k the component. It owns its dynamics, the shared rows `SYSTEM.x1[k]`, ….
#[derive(Clone, Debug)]
#[must_use]
pub struct Mpc {
    horizon: usize,
    systems: Vec<LinearSystem>,
    couplings: Vec<(String, String, Matrix)>,
}

/// One system of an [`Mpc`] problem.
#[derive(Clone, Debug)]
#[must_use]
pub struct LinearSystem {
    name: String,
    dynamics: Matrix,
    inputs: Matrix,
    state: Vec<f64>,
    state_weight: f64,
    input_weight: f64,
    state_limit: f64,
    input_limit: f64,
}

impl LinearSystem {
    /// The system x(t+1) = `a`·x(t) + `b`·u(t), now at `state`. Matrices are given by rows. Both
    /// weights are 1, and there are no limits.
    pub fn new(
        name: impl Into<String>,
        a: impl IntoIterator<Item = impl Into<Vec<f64>>>,
        b: impl IntoIterator<Item = impl Into<Vec<f64>>>,
        state: impl Into<Vec<f64>>,
    ) -> Self {
        Self {
            name: name.into(),
            dynamics: matrix(a),
            inputs: matrix(b),
            state: state.into(),
            state_weight: 1.0,
            input_weight: 1.0,
            state_limit: f64::INFINITY,
            input_limit: f64::INFINITY,
        }
    }

    /// The factors on ‖x‖² and on ‖u‖² in the cost.
    pub fn weights(self, state_weight: f64, input_weight: f64) -> Self {
        Self { state_weight, input_weight, ..self }
    }

    /// Keeps each component of the predicted states within ±`limit`.
    pub fn state_limit(self, limit: f64) -> Self {
        Self { state_limit: limit, ..self }
    }

    /// Keeps each input within ±`limit`.
    pub fn input_limit(self, limit: f64) -> Self {
        Self { input_limit: limit, ..self }
    }
}

impl Mpc {
    /// A controller that looks `horizon` steps ahead, with no systems yet.
    pub fn new(horizon: usize) -> Self {
        Self { horizon, systems: Vec::new(), couplings: Vec::new() }
    }

    /// Adds a system.
    pub fn system(mut self, system: LinearSystem) -> Self {
        self.systems.push(system);
        self
    }

    /// Adds `a` times the state of `from` to the next state of `to`.
    pub fn coupling(
        mut self,
        from: &str,
        to: &str,
        a: impl IntoIterator<Item = impl Into<Vec<f64>>>,
    ) -> Self {
        self.couplings.push((from.into(), to.into(), matrix(a)));
        self
    }

    /// The model. Its ids and rows do not depend on the present states, so in closed loop a model
    /// built for new states gives the agents with which to replace the running ones.
    ///
    /// # Errors
    /// If the horizon is 0, a matrix has the wrong size, or a coupling names an unknown system.
    pub fn model(&self) -> Result<Model, ModelError> {
        if self.horizon == 0 {
            return Err(ModelError::new("the horizon", "must be at least 1"));
        }
        let mut model = Model::new();
        // For each system: its agent, and its inputs and next states at each time.
        let mut plans = Vec::new();
        for system in &self.systems {
            let (states, inputs) = (system.state.len(), system.inputs.first().map_or(0, Vec::len));
            if !has_size(&system.dynamics, states, states)
                || !has_size(&system.inputs, states, inputs)
            {
                let cause = format!(
                    "has {states} states, so A must be {states} by {states} and B have {states} equal rows"
                );
                return Err(ModelError::at("system", &system.name, cause));
            }
            let agent = model.add_agent(&system.name);
            let mut vector = |name: String, length, limit: f64, weight: f64| {
                let vector = model.add_vector(agent, &name, length, -limit..=limit);
                model.add_cost(agent, vector.iter().map(|v| weight * v.square()).sum::<Expr>());
                vector
            };
            let steps = (0..self.horizon).map(|t| {
                let u = vector(format!("u{t}"), inputs, system.input_limit, system.input_weight);
                (u, vector(format!("x{}", t + 1), states, system.state_limit, system.state_weight))
            });
            plans.push((agent, steps.collect::<Vec<_>>()));
        }
        for (to, sources) in self.sources()?.into_iter().enumerate() {
            let (system, (agent, steps)) = (&self.systems[to], &plans[to]);
            for (t, (u, next)) in steps.iter().enumerate() {
                for (k, &next) in next.iter().enumerate() {
                    // A present state is a constant in its own system's term, so it stays there.
                    let mut terms = std::collections::BTreeMap::from([(
                        to,
                        next - Expr::dot(&system.inputs[k], u),
                    )]);
                    for &(from, a) in
                        sources.iter().filter(|(_, a)| a[k].iter().any(|&entry| entry != 0.0))
                    {
                        *terms.entry(from).or_default() -= match t.checked_sub(1) {
                            Some(before) => Expr::dot(&a[k], &plans[from].1[before].1),
                            None => {
                                a[k].iter().zip(&self.systems[from].state).map(|(a, x)| a * x).sum()
                            }
                        };
                    }
                    let name = format!("{}.x{}[{k}]", system.name, t + 1);
                    let row = model.add_constraint(name, Expr::default().equals(0.0).owner(*agent));
                    terms
                        .into_iter()
                        .for_each(|(from, term)| model.set_term(row, plans[from].0, term));
                }
            }
        }
        Ok(model)
    }

    /// For each system, the systems whose states drive it, itself included, with their matrices.
    fn sources(&self) -> Result<Vec<Vec<(usize, &Matrix)>>, ModelError> {
        let find = index("system", self.systems.iter().map(|system| &system.name));
        let mut sources: Vec<_> =
            self.systems.iter().enumerate().map(|(i, s)| vec![(i, &s.dynamics)]).collect();
        for (from_name, to_name, a) in &self.couplings {
            let (from, to) = (find(from_name)?, find(to_name)?);
            let (rows, columns) = (self.systems[to].state.len(), self.systems[from].state.len());
            if !has_size(a, rows, columns) {
                let cause = format!("to {to_name:?} needs a matrix of {rows} by {columns}");
                return Err(ModelError::at("the coupling from", from_name, cause));
            }
            sources[to].push((from, a));
        }
        Ok(sources)
    }

    /// Three damped carts joined by springs, each with a position, a speed and a limited force.
    pub(super) fn example() -> Self {
        let cart = |name, position| {
            LinearSystem::new(name, [[1.0, 0.5], [-0.2, 0.8]], [[0.0], [0.5]], [position, 0.0])
                .input_limit(0.5)
        };
        let spring = [[0.0, 0.0], [0.1, 0.0]];
        let mpc = Self::new(5)
            .system(cart("left", 2.0))
            .system(cart("middle", -0.5))
            .system(cart("right", -1.5));
        let ends = ["left", "right"].into_iter();
        ends.fold(mpc, |mpc, end| {
            mpc.coupling(end, "middle", spring).coupling("middle", end, spring)
        })
    }
}
