//! `--compare`: the distance from a central solve, which runs only after the agents have ended.

use std::time::Instant;

use serde::Serialize;
use uzawa::{
    Model, Solution, Status,
    grid::{AcResult, CentralError, GridResult},
    site::source::{Loaded, Source},
};

use super::{Outcome, significant};

/// The JSON key `central`. A difference is null unless both solves have a point.
#[derive(Default, Serialize)]
struct Central {
    status: Option<Status>,
    #[serde(skip_serializing_if = "Option::is_none")]
    message: Option<String>,
    objective: Option<f64>,
    /// Whether the central answer to an AC relaxation is exact.
    #[serde(skip_serializing_if = "Option::is_none")]
    exact: Option<bool>,
    /// Our cost less the central one, and that relative to the central one.
    objective_difference: Option<f64>,
    relative_difference: Option<f64>,
    /// Of a variable, or of a generator's output.
    max_variable_difference: Option<f64>,
    max_price_difference: Option<f64>,
    seconds: f64,
}

pub fn add_comparison(outcome: &mut Outcome, loaded: &Loaded, solution: &Solution) {
    let started = Instant::now();
    let mut central = match &loaded.source {
        _ if solution.status() == Status::Interrupted => {
            unsolved(Status::Interrupted, "it was not begun, since the run was stopped")
        }
        Source::Grid(opf) => {
            let figures = |r: GridResult| (r.cost(), r.dispatch_mw().to_vec(), r.lmp().to_vec());
            of_grid(opf.result(solution).map(figures), opf.solve_centrally().map(figures))
        }
        Source::Ac(opf) => {
            let figures = |r: AcResult| (r.cost(), r.dispatch_mw().to_vec(), r.lmp().to_vec());
            let theirs = opf.solve_centrally();
            let exact = theirs.as_ref().ok().map(AcResult::is_exact);
            Central { exact, ..of_grid(opf.result(solution).map(figures), theirs.map(figures)) }
        }
        Source::Model(model) => of_model(model, solution),
    };
    central.seconds = started.elapsed().as_secs_f64();
    if let Some((ours, theirs)) = solution.objective().zip(central.objective) {
        central.objective_difference = Some(ours - theirs);
        central.relative_difference = (theirs != 0.0).then(|| (ours - theirs) / theirs.abs());
    }

    let text = &mut outcome.text;
    text.heading(format!("Central solve by Clarabel, in {:.3} s", central.seconds));
    if let Some(status) = central.status {
        text.field("  status", status);
    }
    if let Some(message) = &central.message {
        text.field("  why", message);
    }
    if let Some(cost) = central.objective {
        text.field("  cost", significant(cost, 7));
    }
    if let Some(exact) = central.exact {
        text.field("  relaxation", if exact { "exact" } else { "not exact" });
    }
    let differences = [
        ("  our cost", central.objective_difference, ""),
        ("  relatively", central.relative_difference, ""),
        ("  variables", central.max_variable_difference, " at most"),
        ("  prices", central.max_price_difference, " at most"),
    ];
    for (name, difference, tail) in differences {
        if let Some(difference) = difference {
            text.field(name, format!("off by {}{tail}", significant(difference, 2)));
        }
    }
    outcome.key("central", central);
}

/// A grid's cost, dispatch and prices.
type Figures = (f64, Vec<f64>, Vec<f64>);

fn of_grid(ours: Option<Figures>, theirs: Result<Figures, CentralError>) -> Central {
    let (cost, dispatch, prices) = match theirs {
        Ok(theirs) => theirs,
        Err(error @ CentralError::Infeasible) => return unsolved(Status::Infeasible, error),
        Err(error @ CentralError::Unbounded) => return unsolved(Status::Unbounded, error),
        Err(error) => return unsolved(Status::Failed, error),
    };
    let mut central =
        Central { status: Some(Status::Solved), objective: Some(cost), ..Central::default() };
    if let Some((_, our_dispatch, our_prices)) = ours {
        let apart = |a: &[f64], b: &[f64]| farthest(a.iter().copied().zip(b.iter().copied()));
        central.max_variable_difference = apart(&our_dispatch, &dispatch);
        central.max_price_difference = apart(&our_prices, &prices);
    }
    central
}

fn of_model(model: &Model, solution: &Solution) -> Central {
    let theirs = match model.solve_centrally() {
        Ok(theirs) => theirs,
        Err(error) => return unsolved(Status::Failed, error),
    };
    let ours = model.answer(solution);
    let values = ours.variables().filter_map(|(name, x)| Some((x, theirs.value_of(name)?)));
    let prices = ours.prices().filter_map(|(name, y)| Some((y, theirs.price_of(name)?)));
    Central {
        status: Some(theirs.status()),
        objective: theirs.objective(),
        max_variable_difference: farthest(values),
        max_price_difference: farthest(prices),
        ..Central::default()
    }
}

fn unsolved(status: Status, cause: impl ToString) -> Central {
    Central { status: Some(status), message: Some(cause.to_string()), ..Central::default() }
}

fn farthest(pairs: impl Iterator<Item = (f64, f64)>) -> Option<f64> {
    pairs.map(|(a, b)| (a - b).abs()).max_by(f64::total_cmp)
}
