//! Finds a good point with some terms within limits, by raising their prices. It needs nothing of
//! an oracle but `minimise` and `terms`.

use crate::{
    Proximal,
    oracle::Offset,
    state::{Local, Stop},
};

/// A price rises by this factor until its term is within its limit, at most this often.
const GROWTH: (f64, usize) = (8.0, 18);
/// The secant steps that then close in on the limit.
const REFINEMENTS: usize = 6;
/// An excess within this share of a term's size is the rounding of one sum.
const NOISE: f64 = 1e-14;
/// A pinned variable is held by a weight that is this much stronger than all else that pulls on it.
/// Its centre then makes up for what it has yielded, at most this often.
const PIN: (f64, usize) = (1e6, 4);

/// A point of the agent's domain, with all its terms.
#[derive(Clone, Debug, Default, PartialEq)]
pub(super) struct Choice {
    pub x: Box<[f64]>,
    pub terms: Box<[f64]>,
}

/// The most that a term may be, and its typical size.
#[derive(Clone, Copy, PartialEq)]
pub(super) struct Bound {
    pub term: usize,
    pub most: f64,
    pub size: f64,
}

impl Bound {
    /// How far `choice` is over, as a share of the size.
    fn excess(&self, choice: &Choice) -> f64 {
        let over = choice.terms[self.term] - self.most;
        if over > 0.0 { over / self.size.max(self.most.abs()) } else { 0.0 }
    }
}

impl Choice {
    pub fn at(local: &Local, x: Box<[f64]>) -> Self {
        let mut terms = local.terms.clone();
        local.oracle.terms(&x, &mut terms);
        Self { x, terms }
    }

    pub fn meets(&self, bounds: &[Bound]) -> bool {
        bounds.iter().all(|bound| bound.excess(self) <= super::ROUNDING)
    }

    /// The point on the way to `other` whose squared excesses over `bounds` sum to about the least.
    pub fn least_over(&self, other: &Self, bounds: &[Bound], local: &Local) -> Self {
        let squares = |share: f64| -> f64 {
            let term = |at: usize| self.terms[at] + share * (other.terms[at] - self.terms[at]);
            bounds.iter().map(|bound| (term(bound.term) - bound.most).max(0.0).powi(2)).sum()
        };
        let shares = (0..=16).map(|step| f64::from(step) / 16.0);
        match shares.min_by(|a, b| squares(*a).total_cmp(&squares(*b))) {
            Some(share) if share > 0.0 => self.between(other, share, local),
            _ => self.clone(),
        }
    }

    /// By how much a term is lower for these summands.
    pub fn offset(&self, offsets: &[Offset]) -> f64 {
        offsets.iter().map(|own| own.at(&self.x)).sum()
    }

    pub fn between(&self, other: &Self, share: f64, local: &Local) -> Self {
        let between = |(a, b): (&f64, &f64)| (a + share * (b - a)).clamp(a.min(*b), a.max(*b));
        Self::at(local, self.x.iter().zip(&other.x).map(between).collect())
    }

    /// The point nearest to `other` on the way to it that keeps those `bounds` which this one
    /// keeps. It is in the domain, which is convex, and so are the terms.
    pub fn towards(&self, other: &Self, bounds: &[Bound], local: &Local) -> (Self, f64) {
        let share = |bound: &Bound| {
            let (here, there) = (self.terms[bound.term], other.terms[bound.term]);
            let limited = there > bound.most && there > here;
            if limited { ((bound.most - here) / (there - here)).max(0.0) } else { 1.0 }
        };
        let share = bounds.iter().map(share).fold(1.0, f64::min);
        for shrink in [0.0, 1e-15, 1e-13, 1e-11, 1e-9] {
            let share = share * (1.0 - shrink);
            let found = self.between(other, share, local);
            let keeps = |b: &Bound| found.terms[b.term] <= b.most.max(self.terms[b.term]);
            if bounds.iter().all(keeps) {
                return (found, share);
            }
        }
        (self.clone(), 0.0)
    }
}

/// A local problem: the cost, the terms at these prices, and a proximal term.
#[derive(Clone, Default)]
pub(super) struct Objective {
    pub prices: Box<[f64]>,
    pub weights: Box<[f64]>,
    /// Whether both are so large that the cost counts for nothing.
    pub dwarfs_cost: bool,
    /// Variables that must have these values.
    pub pins: Vec<(usize, f64)>,
}

/// An objective, with the centre of its proximal term and about its minimiser.
pub(super) struct Aim {
    pub objective: Objective,
    pub centre: Choice,
    pub best: Choice,
}

impl Aim {
    /// The best point with the terms within `bounds`, or as near to that as it gets.
    pub fn within(&self, local: &mut Local, bounds: &[Bound]) -> Result<Choice, Stop> {
        let (mut raised, mut choice) = (self.objective.clone(), self.best.clone());
        let mut open = bounds.to_vec();
        for round in 0..3 * bounds.len() + 2 {
            let excesses = open.iter().map(|bound| bound.excess(&choice)).enumerate();
            let worst = excesses.max_by(|a, b| a.1.total_cmp(&b.1));
            let allowed = if round < bounds.len() { 0.0 } else { NOISE };
            let Some((at, _)) = worst.filter(|(_, excess)| *excess > allowed) else { break };
            if !raised.raise(local, &self.centre, open[at], &mut choice)? {
                open.swap_remove(at);
            }
        }
        Ok(choice)
    }
}

impl Objective {
    pub fn minimise(&self, local: &mut Local, centre: &Choice) -> Result<Choice, Stop> {
        let mut found = centre.clone();
        let (mut weights, mut centre) = (self.weights.clone(), centre.x.clone());
        let pulls = if self.pins.is_empty() { Vec::new() } else { self.pulls(local) };
        for &(at, value) in &self.pins {
            (weights[at], centre[at]) =
                (PIN.0 * (weights[at] + pulls[at] / (1.0 + value.abs())), value);
        }
        for _ in 0..PIN.1 {
            let near = Proximal::new(&weights, &centre).dwarfing_cost(self.dwarfs_cost);
            local.try_near(&self.prices, near, &mut found.x, &mut found.terms)?;
            let holds = |&(at, value): &(usize, f64)| {
                (found.x[at] - value).abs() <= super::ROUNDING * (1.0 + value.abs())
            };
            if self.pins.is_empty() {
                return Ok(found);
            } else if self.pins.iter().all(holds) {
                self.pins.iter().for_each(|&(at, value)| found.x[at] = value);
                return Ok(Choice::at(local, found.x));
            }
            self.pins.iter().for_each(|&(at, value)| centre[at] += value - found.x[at]);
        }
        Err(Stop::Inconclusive("no legal value meets its own constraints".into()))
    }

    /// For each variable, about how hard the cost and the prices pull on it. That is never 0.
    pub fn pulls(&self, local: &Local) -> Vec<f64> {
        let (costs, priced) = (local.cost_slopes(), local.price_sizes(&self.prices));
        let pull = |at: usize| priced[at] + costs.as_ref().map_or(0.0, |costs| costs[at].abs());
        let pulls = Vec::from_iter((0..priced.len()).map(pull));
        let most = pulls.iter().copied().filter(|own| own.is_normal()).reduce(f64::max);
        pulls.iter().map(|own| if own.is_normal() { *own } else { most.unwrap_or(1.0) }).collect()
    }

    /// The same, or `None` where the oracle finds no minimiser, which extreme prices may cause.
    pub fn try_minimise(&self, local: &mut Local, centre: &Choice) -> Result<Option<Choice>, Stop> {
        match self.minimise(local, centre) {
            Err(fault @ Stop::Fault(_)) => Err(fault),
            found => Ok(found.ok()),
        }
    }

    /// About how far a term falls, at most, when its price rises by 1.
    pub fn compliance(&self, local: &Local, term: usize) -> f64 {
        let slopes = local.magnitudes.iter().filter(|slope| slope.term as usize == term);
        let is_free = |at: usize| self.pins.iter().all(|(pinned, _)| *pinned != at);
        let slopes = slopes.filter(|slope| is_free(slope.variable as usize));
        slopes.map(|slope| slope.size.powi(2) / self.weights[slope.variable as usize]).sum()
    }

    /// Raises one price until its term meets `bound`, and says whether it does.
    fn raise(
        &mut self,
        local: &mut Local,
        centre: &Choice,
        bound: Bound,
        choice: &mut Choice,
    ) -> Result<bool, Stop> {
        let (term, over) = (bound.term, |choice: &Choice| choice.terms[bound.term] - bound.most);
        let mut low = self.prices[term];
        let guess = over(choice).max(1e-6 * bound.size) / self.compliance(local, term);
        let (mut step, mut upper) = (2.0 * guess + 1e-6 * low, None);
        for _ in (0..GROWTH.1).take_while(|_| guess.is_normal()) {
            self.prices[term] = low + step;
            let Some(found) = self.try_minimise(local, centre)? else { break };
            if bound.excess(&found) <= NOISE {
                upper = Some((low + step, found));
                break;
            }
            (low, step, *choice) = (low + step, step * GROWTH.0, found);
        }
        self.prices[term] = low;
        let Some((mut high, mut inside)) = upper else { return Ok(false) };

        for round in 0..REFINEMENTS {
            if -over(&inside).min(0.0) <= 1e-6 * over(choice) || bound.excess(choice) <= 1e-9 {
                break;
            }
            // Where the term rests on a bound, secants alone would creep.
            let share =
                if round % 3 == 2 { 0.5 } else { over(choice) / (over(choice) - over(&inside)) };
            let price = low + share * (high - low);
            self.prices[term] = price;
            match self.try_minimise(local, centre)? {
                Some(found) if over(&found) <= 0.0 => (high, inside) = (price, found),
                Some(found) => (low, *choice) = (price, found),
                None => break,
            }
        }
        let (found, share) = inside.towards(choice, &[bound], local);
        (self.prices[term], *choice) = (high + share * (low - high), found);
        Ok(true)
    }
}
