//! The sizes beside which a gap is small, and what rounding may hide at them.

use crate::{ROUNDING, wire::Tally};

/// The share of itself to which a cost is known.
const LAST_DIGITS: f64 = 4e-15;
/// The share of all its summands that is left in a cost once a run can get no nearer.
const NOISE: f64 = 1e-13;
/// Payments beyond this many times the costs excuse nothing at once, since prices can overshoot.
const PAYMENTS: f64 = 10.0;
/// Payments or costs this many times those seen first are suspect.
const INFLATED: f64 = 1e3;
/// How far costs may exceed what the data suggests, and still say what is small.
const OVERSHOOT: f64 = 1e6;

/// What a run saw as it began, with which later sizes are compared.
#[derive(Default)]
pub(super) struct Beginning {
    /// The epoch's first cost, and its first positive size of the costs and payments.
    first: Option<(f64, f64)>,
    /// The size that the data suggests. A run that blows up at once has no first costs to go by.
    expected: Option<f64>,
    /// The greater of that and the first size seen. It outlasts a fresh start, which may be far out.
    natural: Option<f64>,
}

/// One candidate's sizes, and those of the beginning.
pub(super) struct Sizes<'a> {
    tally: &'a Tally,
    first_cost: f64,
    first_size: f64,
    natural: f64,
    /// The agents' costs and payments.
    size: f64,
    /// The same, with the summands that cancel within an agent or a term.
    gross: f64,
}

/// The gaps that pass.
pub(super) struct Allowed {
    /// At once.
    pub strict: f64,
    /// After a wait. It is wider where the cost has vanished.
    pub loosened: f64,
    /// For the estimate beside a proof, which only makes sure that point and prices have settled.
    pub settled: f64,
    /// The cost that counts as 0.
    vanished: f64,
}

impl Beginning {
    /// Begins an epoch, with the size of cost that a cold start's slopes and demands suggest.
    pub fn next(&self, survey: &Tally) -> Self {
        let expected = Some(survey.primal.sqrt() * survey.dual.sqrt()).filter(|e| e.is_normal());
        Self { first: None, expected, natural: self.natural }
    }

    pub fn measure<'a>(&mut self, tally: &'a Tally) -> Sizes<'a> {
        let size = tally.cost_size + tally.turnover;
        let (first_cost, first_size) = self.first.get_or_insert((tally.cost, 0.0));
        let ceiling = self.expected.map_or(f64::INFINITY, |expected| OVERSHOOT * expected);
        *first_size = if *first_size > 0.0 { *first_size } else { size.min(ceiling) };
        let gross = size.max(tally.stake).max(tally.binding[0]);
        let seen = (gross > 0.0).then(|| gross.max(self.expected.unwrap_or(0.0)));
        self.natural = self.natural.or(seen);
        let natural = self.natural.unwrap_or(0.0);
        Sizes { tally, first_cost: *first_cost, first_size: *first_size, natural, size, gross }
    }
}

impl Sizes<'_> {
    /// The largest summands that still say what is small.
    fn most(&self) -> f64 {
        OVERSHOOT * self.natural
    }

    fn summands(&self) -> f64 {
        self.size.min(PAYMENTS * self.tally.cost_size)
    }

    /// By how much rounding may have lifted a bound that was found at this candidate.
    pub fn padding(&self) -> f64 {
        let (tally, inflated) = (self.tally, self.summands() - INFLATED * self.natural);
        // An oracle takes a slope of rounding for 0, which is worth much at a point far out.
        let far = inflated.max(tally.stake - self.most()).max(0.0);
        f64::EPSILON * tally.turnover + far * tally.imbalance.clamp(LAST_DIGITS, ROUNDING)
    }

    /// The gaps that pass at `tolerance`, once that is multiplied by `tightening`.
    pub fn allowed(&self, tolerance: f64, tightening: f64) -> Allowed {
        let Self { tally, first_cost, first_size, size, gross, .. } = *self;
        let (cost, tightened) = (tally.cost.abs(), tolerance * tightening);
        // A large constant in the cost must not excuse a point that is still far off.
        let stake = tally.stake.max(1e-4 * (tally.cost - first_cost).abs()).max(1e-9 * cost);
        let plain = cost.min(stake);
        // Costs that cancel to rounding have no relative accuracy to be had.
        let cancelled = cost <= ROUNDING * tally.cost_size;
        let rounding = if cancelled { ROUNDING * self.summands() } else { LAST_DIGITS * cost };
        // They may cancel within an agent or a term too. That excuses only a point which is
        // stationary, and meets its rows, to rounding.
        let is_exact = tally.imbalance.max(tally.excess * tolerance) <= ROUNDING;
        let noise = if is_exact { NOISE * gross } else { 0.0 };
        let strict = (tightened * plain).max(noise.min(tolerance * plain)).max(rounding);

        // If each cost tends to 0, only the payments or the first costs can say what is small.
        let vanished = ROUNDING * if size <= ROUNDING * first_size { first_size } else { size };
        let vanished = vanished.max(noise);
        let loosened = if cost <= vanished { strict.max(vanished) } else { strict };
        // Payments count in full where only the prices are large, as they are at a tangent.
        let most = self.most();
        let paid = if tally.cost_size > most { tally.turnover.min(most) } else { tally.turnover };
        let settled = loosened.max(1e-4 * tightened * first_size.max(paid));
        Allowed { strict, loosened, settled, vanished }
    }

    /// If the point is so far out that rounding excuses any cost: its summands, and the largest
    /// that still say what is small. It can drift there where the optimum is not unique.
    pub fn blur(&self, allowed: &Allowed) -> Option<[f64; 2]> {
        let unseen = allowed.vanished.max(10.0 * ROUNDING * self.gross);
        (self.gross > self.most() && self.tally.cost.abs() <= unseen)
            .then(|| [self.gross, self.most()])
    }

    /// Whether the cost has vanished only beside payments that dwarf every cost.
    pub fn is_overpriced(&self, allowed: &Allowed) -> bool {
        let tally = self.tally;
        tally.cost.abs() <= allowed.vanished
            && tally.turnover > INFLATED * tally.cost_size.max(self.first_size)
    }
}
