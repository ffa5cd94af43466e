//! Takes a solve from the optimum of the relaxation to a legal point.
//!
//! Each step narrows the bounds of some discrete variables to one side of the gap that they are
//! in, and solves again in a new epoch. A step that leaves no answer is taken back. The point at the
//! end has passed the same check as any other, so it meets every constraint. It is not proven to be
//! optimal unless it costs no more than the relaxation's bound.

use std::sync::Arc;

use super::parallel::scramble;
use crate::{
    AgentId, Discrete, Proximal, Status,
    state::{Config, Local, Stop},
    wire::{Illegal, Pick, Rounding, Tally},
};

/// A value within this share of a gap from a legal one is all but legal.
const NEAR: f64 = 1e-3;
/// Up to this many variables are rounded one by one. Of more, one in this many is rounded at once.
const SINGLY: (u64, u64) = (24, 4);
/// The search gives up after this many steps.
const MOST_STEPS: u32 = 400;

/// One agent's part in the search.
pub(super) struct Rounder {
    discrete: Arc<[Discrete]>,
    /// Their values at the last candidate.
    values: Vec<f64>,
    newest: Option<Rounding>,
    /// What it has narrowed, with the place of that choice in the path.
    narrowed: Vec<Narrowed>,
    is_blocked: bool,
}

struct Narrowed {
    depth: usize,
    /// The variable's place among the discrete ones.
    at: usize,
    /// The bounds that are in force, and those of the other side.
    sides: [[f64; 2]; 2],
}

impl Rounder {
    pub fn new(discrete: Arc<[Discrete]>) -> Self {
        let values = vec![0.0; discrete.len()];
        Self { values, discrete, newest: None, narrowed: Vec::new(), is_blocked: false }
    }

    pub fn has_begun(&self) -> bool {
        self.newest.is_some()
    }

    /// Says how a candidate stands.
    pub fn tally(&mut self, id: AgentId, x: &[f64]) -> Illegal {
        self.values = self.discrete.iter().map(|own| x[own.variable]).collect();
        let far = self.illegal().filter(|(_, _, distance)| *distance > NEAR).count() as u64;
        let best = self.best().map(|(.., distance)| (merit(distance), id));
        let (count, newest) = (self.illegal().count() as u64, self.newest.clone());
        Illegal { count, far, best, blocked: self.is_blocked, newest }
    }

    /// Takes a step of the search.
    pub fn follow(&mut self, step: &Rounding, local: &mut Local) {
        let Some(depth) = step.path.len().checked_sub(1).filter(|_| step.is_new) else {
            self.narrowed.retain(|own| own.depth < step.path.len());
            return self.apply(step, local);
        };
        let pick = step.path[depth];
        self.narrowed
            .retain(|own| own.depth < depth + usize::from(matches!(pick, Pick::Further(_))));
        self.narrowed
            .iter_mut()
            .filter(|own| own.depth == depth)
            .for_each(|own| own.sides.reverse());
        let coin = |at: usize, salt: u32| {
            let seed =
                scramble(local.id.get() ^ scramble(step.step * 2 + salt)).wrapping_add(at as u32);
            f64::from(scramble(seed)) / f64::from(u32::MAX)
        };
        let picked: Vec<_> = match pick {
            Pick::Nearer(id) => self.best().filter(|_| id == local.id).into_iter().collect(),
            Pick::Further(_) => Vec::new(),
            Pick::All(_) => self.illegal().collect(),
            Pick::Some(count, of) => {
                let drawn = self.illegal().filter(|(at, _, far)| {
                    *far > NEAR && coin(*at, 0) * (of as f64) < count as f64
                });
                drawn
                    .map(|(at, [a, b], far)| {
                        (at, if coin(at, 1) < far { [b, a] } else { [a, b] }, far)
                    })
                    .collect()
            }
        };
        for (at, levels, _) in picked {
            let side = |level: f64| match pick {
                Pick::All(_) => [level; 2],
                _ if level > self.values[at] => [level, f64::INFINITY],
                _ => [f64::NEG_INFINITY, level],
            };
            self.narrowed.push(Narrowed { depth, at, sides: levels.map(side) });
        }
        self.apply(step, local);
    }

    /// Gives the oracle the narrowed bounds. If the agent's own constraints then leave it no point,
    /// it goes on without them, and tells the root.
    fn apply(&mut self, step: &Rounding, local: &mut Local) {
        self.newest = Some(step.clone());
        local.oracle.set_bounds(&self.bounds(&self.narrowed));
        let (mut x, mut terms, centre) = (local.x.clone(), local.terms.clone(), local.x.clone());
        let (prices, weights) = (vec![0.0; terms.len()], vec![1.0; x.len()]);
        let tried = local.try_near(&prices, Proximal::new(&weights, &centre), &mut x, &mut terms);
        self.is_blocked = matches!(tried, Err(Stop::End(..) | Stop::Inconclusive(_)));
        if self.is_blocked {
            local.oracle.set_bounds(&self.bounds(&[]));
        }
    }

    /// Each variable with an illegal value: its place, the legal values on either side with the
    /// nearer first, and how far it is from that as a share of the gap.
    fn illegal(&self) -> impl Iterator<Item = (usize, [f64; 2], f64)> {
        self.discrete.iter().zip(&self.values).enumerate().filter_map(|(at, (own, &value))| {
            let mut around = own.levels.around(value);
            let nearer = around.next().filter(|level| *level != value)?;
            let further = around.next().unwrap_or(nearer);
            let gap = (further - nearer).abs();
            Some((
                at,
                [nearer, further],
                if gap > 0.0 { (value - nearer).abs() / gap } else { 0.0 },
            ))
        })
    }

    fn best(&self) -> Option<(usize, [f64; 2], f64)> {
        self.illegal().min_by(|a, b| merit(a.2).total_cmp(&merit(b.2)))
    }

    fn bounds(&self, narrowed: &[Narrowed]) -> Vec<(usize, [f64; 2])> {
        let bounds = |(at, own): (usize, &Discrete)| {
            let sides = narrowed.iter().filter(|own| own.at == at).map(|own| own.sides[0]);
            let [low, high] =
                sides.fold(own.levels.ends()?, |[a, b], [low, high]| [a.max(low), b.min(high)]);
            Some((own.variable, [low.min(high), high]))
        };
        self.discrete.iter().enumerate().filter_map(bounds).collect()
    }
}

/// The variable to round by itself is the nearest to legal, but those that are all but legal come last.
fn merit(distance: f64) -> f64 {
    if distance > NEAR { distance } else { 1.0 - distance }
}

/// What becomes of a verdict on the problem as it is narrowed now.
pub(super) enum Sequel {
    Ends(Status, String),
    /// With whether the last step has failed.
    GoesOn(Rounding, bool),
}

/// The gap and the lower bound are those of the round.
pub(super) fn sequel(
    (status, message): (Status, String),
    tally: &Tally,
    (gap, lower_bound): (f64, Option<f64>),
    config: &Config,
) -> Sequel {
    let Some(illegal) = tally.illegal.as_deref() else { return Sequel::Ends(status, message) };
    let first = Rounding { relaxed: [tally.cost, gap], lower_bound, ..Rounding::default() };
    let gives_up = |cause: &str| {
        let message = format!("the relaxation is solved, but no legal point was found: {cause}");
        Sequel::Ends(Status::Stalled, message)
    };
    let mut next = match (&illegal.newest, status) {
        (None, Status::Unbounded) => {
            let cause =
                format!("the relaxation is unbounded, and no legal point is known: {message}");
            return Sequel::Ends(Status::Stalled, cause);
        }
        (None, Status::Solved) if illegal.count > 0 => first,
        (None, _) | (_, Status::Failed) => return Sequel::Ends(status, message),
        (Some(newest), Status::Solved) if illegal.count == 0 => {
            let most = config.settings.tolerance * tally.cost.abs();
            let is_optimal = !config.islands
                && newest.lower_bound.is_some_and(|bound| tally.cost - bound <= most);
            let message = "the point is legal and meets every constraint, but is not proven to be \
                           optimal; the lower bound is that of the relaxation";
            return if is_optimal {
                Sequel::Ends(status, String::new())
            } else {
                Sequel::Ends(Status::Feasible, message.into())
            };
        }
        (Some(newest), _) if newest.step >= MOST_STEPS => {
            return gives_up(&format!("it has tried {MOST_STEPS} roundings"));
        }
        (Some(newest), _) => Rounding { step: newest.step + 1, ..newest.clone() },
    };
    if status == Status::Solved {
        let most = next.most.unwrap_or(u64::MAX);
        let count = if illegal.far > SINGLY.0 { most.min(illegal.far / SINGLY.1) } else { 1 };
        next.path.push(match illegal.best {
            _ if illegal.far == 0 && illegal.count <= most && illegal.count > 1 => {
                Pick::All(illegal.count)
            }
            Some((_, agent)) if count <= 1 => Pick::Nearer(agent),
            _ => Pick::Some(count, illegal.far),
        });
        return Sequel::GoesOn(Rounding { is_new: true, ..next }, false);
    }
    loop {
        match next.path.pop() {
            None => return gives_up(&format!("in its last try, {message}")),
            Some(Pick::Further(_)) => continue,
            Some(Pick::Nearer(agent)) => {
                next.path.push(Pick::Further(agent));
                next.is_new = true;
            }
            Some(Pick::Some(count, _) | Pick::All(count)) => {
                (next.most, next.is_new) = (Some(count / SINGLY.1), false);
            }
        }
        return Sequel::GoesOn(next, true);
    }
}
