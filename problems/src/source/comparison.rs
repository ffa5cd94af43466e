//! The distance of a solution from a central solve.

use std::time::Instant;

use serde::Serialize;
use uzawa_core::{Solution, Status};

use super::{Kind, Source};
use crate::{
    Model,
    grid::{AcResult, CentralError, GridResult},
};

/// A central solve, and how far a solution is from it. A difference is null unless both solves have a point.
#[derive(Default, Serialize)]
pub struct Comparison {
    pub status: Option<Status>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub message: Option<String>,
    pub objective: Option<f64>,
    /// Whether the central answer to an AC relaxation is exact.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub exact: Option<bool>,
    /// Our cost less the central one, and that relative to the central one.
    pub objective_difference: Option<f64>,
    pub relative_difference: Option<f64>,
    /// Of a variable, or of a generator's output.
    pub max_variable_difference: Option<f64>,
    pub max_price_difference: Option<f64>,
    pub seconds: f64,
}

impl Source {
    pub fn compare(&self, solution: &Solution) -> Comparison {
        let started = Instant::now();
        let mut central = match &self.0 {
            _ if solution.status() == Status::Interrupted => {
                unsolved(Status::Interrupted, "it was not begun, since the run was stopped")
            }
            Kind::Dc(opf) => {
                let figures =
                    |r: GridResult| (r.cost(), r.dispatch_mw().to_vec(), r.lmp().to_vec());
                of_grid(opf.result(solution).map(figures), opf.solve_centrally().map(figures))
            }
            Kind::Ac(opf) => {
                let figures = |r: AcResult| (r.cost(), r.dispatch_mw().to_vec(), r.lmp().to_vec());
                let theirs = opf.solve_centrally();
                let exact = theirs.as_ref().ok().map(AcResult::is_exact);
                Comparison {
                    exact,
                    ..of_grid(opf.result(solution).map(figures), theirs.map(figures))
                }
            }
            Kind::Model(model) => of_model(model, solution),
        };
        central.seconds = started.elapsed().as_secs_f64();
        if let Some((ours, theirs)) = solution.objective().zip(central.objective) {
            central.objective_difference = Some(ours - theirs);
            central.relative_difference = (theirs != 0.0).then(|| (ours - theirs) / theirs.abs());
        }
        central
    }
}

/// A grid's cost, dispatch and prices.
type Figures = (f64, Vec<f64>, Vec<f64>);

fn of_grid(ours: Option<Figures>, theirs: Result<Figures, CentralError>) -> Comparison {
    let (cost, dispatch, prices) = match theirs {
        Ok(theirs) => theirs,
        Err(error @ CentralError::Infeasible) => return unsolved(Status::Infeasible, error),
        Err(error @ CentralError::Unbounded) => return unsolved(Status::Unbounded, error),
        Err(error) => return unsolved(Status::Failed, error),
    };
    let mut central =
        Comparison { status: Some(Status::Solved), objective: Some(cost), ..Comparison::default() };
    if let Some((_, our_dispatch, our_prices)) = ours {
        let apart = |a: &[f64], b: &[f64]| farthest(a.iter().copied().zip(b.iter().copied()));
        central.max_variable_difference = apart(&our_dispatch, &dispatch);
        central.max_price_difference = apart(&our_prices, &prices);
    }
    central
}

fn of_model(model: &Model, solution: &Solution) -> Comparison {
    let theirs = match model.solve_centrally() {
        Ok(theirs) => theirs,
        Err(error) => return unsolved(Status::Failed, error),
    };
    let ours = model.answer(solution);
    let values = ours.variables().filter_map(|(name, x)| Some((x, theirs.value_of(name)?)));
    let prices = ours.prices().filter_map(|(name, y)| Some((y, theirs.price_of(name)?)));
    Comparison {
        status: Some(theirs.status()),
        objective: theirs.objective(),
        max_variable_difference: farthest(values),
        max_price_difference: farthest(prices),
        ..Comparison::default()
    }
}

fn unsolved(status: Status, cause: impl ToString) -> Comparison {
    Comparison { status: Some(status), message: Some(cause.to_string()), ..Comparison::default() }
}

fn farthest(pairs: impl Iterator<Item = (f64, f64)>) -> Option<f64> {
    pairs.map(|(a, b)| (a - b).abs()).max_by(f64::total_cmp)
}
