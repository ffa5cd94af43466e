//! Finds pairs of shared rows that are nearly parallel, without anyone seeing a row.
//!
//! Each variable has a random vector in four dimensions. A row's *sketch* is the sum of those,
//! weighted by the sizes of its slopes. Holders send their parts in the survey, and owners return
//! the sums in round 1. Each holder then compares its rows: parallel rows have parallel sketches.

use super::View;
use crate::{
    Magnitude, ROUNDING,
    state::{Link, Local},
};

pub(super) type Sketch = [f64; 4];

/// Rows at a wider angle than this converge as fast as the rest, and need no special test.
const NEAR: f64 = 1e-3;
/// A sketch is compared with this many others, in the order of their first entries.
const COMPARED: usize = 32;

/// The agent's part of the sketch of each of its terms' rows.
///
/// An oracle with its own scales gives none. The balances at the ends of a grid's short branch are
/// nearly parallel, but harmless, since they are judged by the load and not by their summands.
pub(super) fn of_terms(local: &Local) -> Box<[Sketch]> {
    if local.scales_given {
        return Box::default();
    }
    let mut sketches = vec![[0.0; 4]; local.terms.len()];
    for &Magnitude { term, variable, size } in &local.magnitudes {
        let slope = size * local.variable_scales[variable as usize];
        let mut bits = scramble(local.id.get()).wrapping_add(variable);
        for entry in sketches[term as usize].iter_mut().filter(|_| slope < 1e100) {
            bits = scramble(scramble(bits));
            *entry += slope * f64::from(bits.cast_signed()) / f64::from(i32::MAX);
        }
    }
    sketches.into()
}

/// The sketch of each owned row, from the agent's `own` parts and those of the survey's holders.
pub(super) fn of_rows(own: &[Sketch], agent: &View) -> Box<[Sketch]> {
    let mut sums = vec![[0.0; 4]; agent.local.multipliers.len()];
    let own = agent.local.own_terms().filter_map(|(term, row)| Some((row, own.get(term)?)));
    for (row, part) in own.chain(heard(agent.links, |link| &link.theirs)) {
        sums[row].iter_mut().zip(part).for_each(|(sum, part)| *sum += part);
    }
    sums.into_iter().map(unit).collect()
}

/// The pairs of the agent's terms whose rows are nearly parallel. `own` has the owned sketches.
pub(super) fn pairs(own: &[Sketch], agent: &View) -> Box<[[u32; 2]]> {
    let own = agent.local.own_terms().filter_map(|(term, row)| Some((term, own.get(row)?)));
    let mut all: Vec<_> = own.chain(heard(agent.links, |link| &link.mine)).collect();
    all.sort_by(|a, b| a.1[0].total_cmp(&b.1[0]));
    let mut pairs = Vec::new();
    for (at, (term, sketch)) in all.iter().enumerate() {
        let later = all[at + 1..].iter().take(COMPARED);
        for (other, theirs) in later.take_while(|(_, theirs)| theirs[0] - sketch[0] < NEAR) {
            let apart =
                sketch.iter().zip(*theirs).fold(0.0, |most, (a, b)| (a - b).abs().max(most));
            // Exactly parallel rows, such as the two sides of a range, are harmless.
            if (ROUNDING..NEAR).contains(&apart) {
                pairs.push([*term as u32, *other as u32]);
            }
        }
    }
    pairs.into()
}

fn heard(links: &[Link], places: fn(&Link) -> &[u32]) -> impl Iterator<Item = (usize, &Sketch)> {
    links.iter().filter(|link| link.is_present()).flat_map(move |link| {
        let sketches = link.control.as_deref().map_or(&[][..], |control| &control.sketches);
        places(link).iter().map(|at| *at as usize).zip(sketches)
    })
}

fn unit(sketch: Sketch) -> Sketch {
    let length = sketch.into_iter().fold(0.0, f64::hypot);
    if length.is_normal() { sketch.map(|entry| entry / length) } else { [0.0; 4] }
}

/// A one-to-one hash.
pub(super) fn scramble(bits: u32) -> u32 {
    let mixed = (bits ^ 0x5bd1_e995).wrapping_mul(0x9e37_79b1);
    (mixed ^ (mixed >> 15)).wrapping_mul(0x85eb_ca6b)
}
