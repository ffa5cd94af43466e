//! Kirchhoff's voltage law around loops of couplers.
//!
//! A *coupler* is a branch of next to no reactance. The angles at its ends differ by far less than
//! the iteration resolves, so they cannot say how a loop of couplers divides a flow. Each such loop
//! therefore gets a row of its own, in flows alone. The branches' rows imply it, so it changes no
//! answer.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};
use uzawa_core::AgentId;

use crate::grid::Case;
use crate::grid::scaling::median_reactance;

/// A coupler's reactance is below this share of the median.
const COUPLER: f64 = 1e-3;
/// A longer loop is left to the angles, so that set-up stays linear.
const LONGEST: usize = 64;

/// The row Σ slope·(flow − offset) = 0, as its branches and their slopes. Its owner is the bus at
/// which the first starts.
pub(super) type Loop = Box<[(usize, f64)]>;

/// A bus's term in a loop's row.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct LoopTerm {
    pub owner: AgentId,
    pub row: u32,
    /// Places among the bus's feeders, each with its slope.
    pub feeders: Vec<(usize, f64)>,
}

/// One loop for each coupler that closes one, in a forest grown from the least reactances up.
pub(super) fn find(case: &Case) -> Vec<Loop> {
    let (size, most) =
        (|index: usize| case.branches[index].reactance.abs(), COUPLER * median_reactance(case));
    let joins = |&index: &usize| case.branches[index].from != case.branches[index].to;
    let mut couplers: Vec<usize> =
        (0..case.branches.len()).filter(|&at| size(at) < most).filter(joins).collect();
    couplers.sort_by(|&a, &b| size(a).total_cmp(&size(b)));
    let mut forest = BTreeMap::<usize, Vec<usize>>::new();
    let mut loops = Vec::new();
    for index in couplers {
        let branch = &case.branches[index];
        if let Some(way) = path(case, &forest, branch.to, branch.from) {
            let slope =
                |(at, sign): (usize, f64)| (at, sign * case.branches[at].reactance / size(index));
            loops.push([(index, 1.0)].into_iter().chain(way).map(slope).collect());
        } else {
            [branch.from, branch.to]
                .into_iter()
                .for_each(|bus| forest.entry(bus).or_default().push(index));
        }
    }
    loops
}

/// The branches of `forest` from one bus to another nearby, each with 1 if it points that way, and
/// else −1.
fn path(
    case: &Case,
    forest: &BTreeMap<usize, Vec<usize>>,
    from: usize,
    to: usize,
) -> Option<Vec<(usize, f64)>> {
    // Each bus reached, with the place of the one before it and the step between them.
    let mut reached = vec![(from, 0, (usize::MAX, 0.0))];
    for next in 0..LONGEST {
        let (bus, _, (came_by, _)) = *reached.get(next)?;
        if bus == to {
            let places = std::iter::successors(Some(next), |&at| Some(reached[at].1));
            return Some(places.take_while(|&at| at > 0).map(|at| reached[at].2).collect());
        }
        for &index in forest.get(&bus)?.iter().filter(|&&index| index != came_by).take(LONGEST) {
            let branch = &case.branches[index];
            let (far, sign) =
                if branch.from == bus { (branch.to, 1.0) } else { (branch.from, -1.0) };
            reached.push((far, next, (index, sign)));
        }
    }
    None
}
