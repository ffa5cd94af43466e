//! AC power on radial grids.

#[cfg(feature = "cli")]
mod command;
mod feeder;
mod harsh;
mod public;
mod random;
mod solar;
mod street;

use uzawa::grid::AcOpf;
use uzawa::{Settings, Sim, Solution, Solver};

const STREET: &str = include_str!("ac/street.m");
/// Every MW from the source is paid for, so the relaxation burns some in the lines.
const PAID_TO_WASTE: &str = "mpc.gencost(1, 5) = -5; mpc.gen(1, PMAX) = 4.5;";

#[track_caller]
fn near(found: f64, expected: f64, room: f64) {
    assert!((found - expected).abs() <= room, "{found} is not within {room} of {expected}");
}

fn solve(opf: &AcOpf, network: Sim) -> Solution {
    Solver::new(opf.problem()).settings(Settings::new().max_updates(50_000)).solve(network).unwrap()
}
