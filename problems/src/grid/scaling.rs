//! The natural units of a grid's variables and rows.
//!
//! Power is in MW and has scale 1, as have the balance rows. An angle is in MW·p.u., radians times
//! baseMVA, so that a flow is a difference of angles over a per-unit reactance.

use super::Case;

/// The reactance, per unit, of a few metres of line.
const SHORTEST_LINE: f64 = 1e-5;

/// The angle that goes with 1 MW: the median reactance, and more in a wide grid.
pub(super) fn angle_scale(case: &Case) -> f64 {
    let buses = case.buses.iter().filter(|bus| bus.in_service).count();
    median_reactance(case) * ((buses as f64).sqrt() / 3.0).max(1.0)
}

/// The median over the lines. Couplers are left out, since a substation may have more of them.
pub(super) fn median_reactance(case: &Case) -> f64 {
    let in_service = case.branches.iter().filter(|branch| branch.in_service);
    let mut reactances: Vec<_> = in_service.map(|branch| branch.reactance.abs()).collect();
    if reactances.iter().any(|reactance| *reactance >= SHORTEST_LINE) {
        reactances.retain(|reactance| *reactance >= SHORTEST_LINE);
    }
    match reactances.len() {
        0 => 1.0,
        count => *reactances.select_nth_unstable_by(count / 2, f64::total_cmp).1,
    }
}
