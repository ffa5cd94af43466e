//! An agent's idle point: what its equipment does when nobody controls it. That is taken to be its
//! point with the variables nearest to 0, where a car does not charge nor a battery discharge.

use super::{
    legal::Targets,
    search::{Aim, Bound, Choice, Objective},
};
use crate::{
    Discrete,
    state::{Local, Stop},
};

/// Prices and weights count this much more than the cost.
const GAIN: f64 = 1e15;
/// Each step towards a least value may go this much further than the last, for this many steps.
const REACH: (f64, usize) = (100.0, 8);
/// A term is at its least if it can fall by less than this share of its size and slopes. That is
/// above the error of a local solver.
const LEAST: f64 = 1e-6;
/// A term that falls by less than this share of its size has reached its least value.
const STILL: f64 = 1e-10;

pub(super) struct IdlePoint {
    pub choice: Choice,
    /// Whether some guarded term can be lower than it is here, as that of a battery can. Others
    /// may then come to count on that.
    pub is_opposed: bool,
    /// The typical size of each guarded term.
    pub sizes: Vec<f64>,
    /// The least that each of them can be by itself, if they are opposed and it has an end.
    pub least: Vec<Option<f64>>,
}

/// A guarded term, with the right side that it has had subtracted, and any fallback.
pub(super) type Wanted = (usize, f64, Option<f64>);

impl IdlePoint {
    /// It depends on the agent's data alone, so a restart finds the same.
    pub fn find(local: &mut Local, terms: &[Wanted], discrete: &[Discrete]) -> Result<Self, Stop> {
        let mut idle = Self::relaxed(local, terms)?;
        let targets = Targets::below(discrete, &idle.choice.x);
        if !targets.are_met_by(&idle.choice) {
            let cause = "no legal values were found that meet its own constraints";
            let found = legal_near(&idle.choice, &targets, local)?;
            idle.choice = found.ok_or_else(|| Stop::Inconclusive(cause.into()))?;
        }
        Ok(idle)
    }

    /// An aim that stays as near to it as it can.
    pub fn aim(&self, local: &Local) -> Aim {
        Aim {
            objective: without_cost(local),
            centre: self.choice.clone(),
            best: self.choice.clone(),
        }
    }

    fn relaxed(local: &mut Local, terms: &[Wanted]) -> Result<Self, Stop> {
        let objective = without_cost(local);
        let origin = Choice { x: vec![0.0; local.x.len()].into(), terms: local.terms.clone() };
        let nearest = objective.minimise(local, &origin)?;
        let mut sizes: Vec<_> = terms.iter().map(|term| size(local, &nearest, term.0)).collect();

        let all: Vec<_> = terms.iter().map(|term| term.0).collect();
        let mut lowest = descend(&objective, local, &nearest, &all)?;
        for (&term, typical) in all.iter().zip(&mut sizes) {
            let Some(joint) = &lowest else { break };
            *typical = typical.max(size(local, joint, term));
            if all.len() > 1 {
                let alone = descend(&objective, local, joint, &[term])?;
                let gain = alone.map_or(f64::INFINITY, |own| joint.terms[term] - own.terms[term]);
                lowest.take_if(|_| gain > 1e-7 * *typical);
            }
        }
        let mut least = vec![None; terms.len()];
        let is_near = |lowest: &Choice| {
            all.iter().zip(&sizes).all(|(&term, size)| {
                let slopes = local.magnitudes.iter().filter(|slope| slope.term as usize == term);
                let scale = size + slopes.map(|slope| slope.size).sum::<f64>();
                nearest.terms[term] - lowest.terms[term] <= LEAST * scale
            })
        };
        if let Some(choice) = lowest.filter(is_near) {
            return Ok(Self { choice, is_opposed: false, sizes, least });
        }
        for (least, &(term, right, _)) in least.iter_mut().zip(terms) {
            *least =
                descend(&objective, local, &nearest, &[term])?.map(|at| at.terms[term] + right);
        }

        let mut aim = Aim { objective, centre: nearest.clone(), best: nearest };
        // Where they cannot all be 0, fallbacks that are given say which may be more.
        if terms.iter().any(|term| term.2.is_some()) {
            let bound = |(&(term, right, fallback), &size): (&Wanted, &f64)| Bound {
                term,
                most: fallback.unwrap_or(0.0) - right,
                size,
            };
            let bounds: Vec<_> = terms.iter().zip(&sizes).map(bound).collect();
            let found = aim.within(local, &bounds)?;
            // Where one term falls only as another rises, the excess is shared among them.
            let is_met = found.meets(&bounds);
            aim.best = if is_met { found } else { found.least_over(&aim.centre, &bounds, local) };
        }
        Ok(Self { choice: aim.best, is_opposed: true, sizes, least })
    }
}

/// The legal point nearest to `point`, whatever it costs.
pub(super) fn legal_near(
    point: &Choice,
    targets: &Targets,
    local: &mut Local,
) -> Result<Option<Choice>, Stop> {
    let aim = Aim { objective: without_cost(local), centre: point.clone(), best: point.clone() };
    targets.find(&aim, &[], local)
}

/// The sum of the sizes of a term's summands.
pub(super) fn size(local: &Local, choice: &Choice, term: usize) -> f64 {
    let slopes = local.magnitudes.iter().filter(|slope| slope.term as usize == term);
    let summands = slopes.map(|slope| slope.size * choice.x[slope.variable as usize].abs());
    summands.sum::<f64>() + choice.terms[term].abs()
}

/// Weighs each variable by how much it moves the terms.
fn without_cost(local: &Local) -> Objective {
    let mut weights = vec![0.0_f64; local.x.len()];
    for slope in &local.magnitudes {
        let weight = &mut weights[slope.variable as usize];
        *weight = weight.max(slope.size * slope.size);
    }
    let positive = || weights.iter().copied().filter(|weight| *weight > 0.0);
    let (least, most) = (positive().fold(f64::MAX, f64::min), positive().fold(0.0, f64::max));
    let scaled = |weight: &f64| match most > 0.0 {
        true => GAIN * (weight.max(1e-3 * least) / most).max(1e-12),
        false => GAIN,
    };
    let prices = vec![0.0; local.terms.len()].into();
    let weights = weights.iter().map(scaled).collect();
    Objective { prices, weights, dwarfs_cost: true, pins: Vec::new() }
}

/// Minimises a weighted sum of `terms` by proximal steps, or gives `None` if it finds no end.
fn descend(
    objective: &Objective,
    local: &mut Local,
    from: &Choice,
    terms: &[usize],
) -> Result<Option<Choice>, Stop> {
    let norms = terms.iter().map(|&term| (term, objective.compliance(local, term).sqrt()));
    let direction: Vec<_> = norms.filter(|(_, norm)| norm.is_normal()).collect();
    let (mut objective, mut choice) = (objective.clone(), from.clone());
    let sum = |part: &dyn Fn(usize) -> f64| -> f64 {
        direction.iter().map(|&(term, norm)| part(term) / norm).sum()
    };
    let (mut typical, mut reach) = (0.0_f64, sum(&|term| 1.0 + size(local, from, term)));
    for _ in (0..REACH.1).take_while(|_| !direction.is_empty()) {
        direction.iter().for_each(|&(term, norm)| objective.prices[term] = reach / norm);
        let Some(found) = objective.try_minimise(local, &choice)? else { return Ok(None) };
        typical = typical.max(sum(&|term| size(local, &choice, term)));
        let gain = sum(&|term| choice.terms[term] - found.terms[term]);
        if gain <= STILL * typical.max(1e-6 * sum(&|_| 1.0)) {
            return Ok(Some(choice));
        }
        (choice, reach) = (found, reach * REACH.0);
    }
    Ok(direction.is_empty().then_some(choice))
}
