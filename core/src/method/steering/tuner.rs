//! Chooses the weight, the damping and the relaxation of `auto` for one island.

use crate::{
    ROUNDING,
    method::BALANCE,
    wire::{Opening, Tally, Tuning},
};

/// The first weight, as a part of the costs' slopes over the rows' demands.
const FIRST_WEIGHT: f64 = 0.3;
/// The weight rises by no more than this factor, and a fall by as much suggests a ray.
const WEIGHT_RANGE: f64 = 1e12;
/// It falls by no more than this, which lets a variable reach any finite bound.
const DEEPEST_FALL: f64 = 1e30;
/// After a fresh start it rises by no more than this, since it may be what overshot.
const CAUTIOUS_RISE: f64 = 1e4;
/// The weight changes by at most this factor in one period.
const WEIGHT_PACE: f64 = 4.0;
/// The same once it follows the sizes of prices and variables, and not their movement.
const STEADY_PACE: f64 = 1.4;
/// In a slow oscillation it rises only as fast as the age does.
const SWINGING_PACE: f64 = 1.1;
/// Unless the Lagrangian falls, the weight stays above this times typical price over typical size.
const IDLE_FLOOR: f64 = 1e-2;
/// If local solves are off by this fraction of the costs, the weight is too large for them.
const DROWNED: f64 = 1e-3;
/// An imbalance within this factor is left to the pairs' factors. A weight that followed it too
/// would drift against them.
const MILD: f64 = 2.0;
const RELAXATION: f64 = 0.9;
/// The fractions of the first relaxation that a search uses. It must converge to rounding, which
/// too large a one prevents and too small a one delays. The search for a ray tries each in turn.
const SEARCHING: [f64; 3] = [0.7, 1.0, 0.5];
/// The damping is this over the age plus one of the two offsets. A warm start needs less, since
/// only slow oscillations remain.
const DAMPING: f64 = 22.0;
const COLD_AGE: f64 = 80.0;
const WARM_AGE: f64 = 120.0;

pub(super) struct Tuner {
    first_weight: f64,
    ceiling: f64,
    weight: f64,
    first_relaxation: f64,
    relaxation: f64,
    leak: f64,
    shrink: f64,
    /// How often the search for a ray has been given time to settle.
    settlings: usize,
    /// Multiplies the damping. It is 0 in the first two periods, in which easy problems finish.
    damping: f64,
    /// Whether the weight follows the sizes of prices and variables, and not their movement.
    steady: bool,
    /// The age from which the damping fades.
    first_age: f64,
}

impl Tuner {
    /// Keeps the weight that the agents have, or else estimates one from the survey.
    pub fn new(survey: &Tally, step_factor: f64, restarts: i32) -> Self {
        let Opening { slack: [rows, logs], curvature, .. } =
            survey.opening.as_deref().cloned().unwrap_or_default();
        let count = survey.variables as f64;
        // If no row is violated, their slacks show how far the point may move.
        let roomy = survey.violation == 0.0 && rows > 0.0;
        let demand = survey.price_movement + if roomy { rows * (logs / rows).exp() } else { 0.0 };
        // A tiny demand may be only the error of the starting point.
        let demand = if demand > 1e-18 * count { demand } else { count };
        let guess = FIRST_WEIGHT * (survey.variable_movement / demand).sqrt();
        let weights = [survey.weight, guess, curvature];
        let weight = weights.into_iter().find(|weight| weight.is_normal()).unwrap_or(1.0);
        let relaxation = (RELAXATION * step_factor * 0.5_f64.powi(restarts)).min(1.0);
        let ceiling = weight * if restarts > 0 { CAUTIOUS_RISE } else { WEIGHT_RANGE };
        Self {
            first_weight: weight,
            first_relaxation: relaxation,
            ceiling,
            weight,
            relaxation,
            leak: 0.0,
            shrink: 0.0,
            settlings: 0,
            damping: 0.0,
            first_age: if survey.weight > 0.0 { WARM_AGE } else { COLD_AGE },
            steady: false,
        }
    }

    pub fn tuning(&self, age: u64) -> Tuning {
        // A search must reach its fixed point to rounding, which a fading damping would never do.
        let fading = (self.damping * DAMPING / (age as f64 + self.first_age)).min(1.0);
        let rate = self.leak + self.shrink;
        let share = SEARCHING[self.settlings.saturating_sub(1) % SEARCHING.len()];
        Tuning {
            weight: self.weight,
            damping: if rate > 0.0 { rate } else { fading },
            relaxation: if rate > 0.0 { share * self.first_relaxation } else { self.relaxation },
            leak: self.leak,
            shrink: self.shrink,
        }
    }

    /// Moves the weight towards the value at which multipliers and variables move equally far.
    /// Residuals would say the same on a quiet network, but late messages make them mostly noise.
    ///
    /// The variables are `gaining` if the Lagrangian keeps falling, and `running` if they also keep
    /// growing. They are `swinging` if they are not stationary and yet the violation is constant,
    /// as between nearly parallel rows. Only the prices then seem to move, and raising the weight
    /// quickly would amplify the oscillation.
    pub fn adapt(&mut self, tally: &Tally, gaining: bool, running: bool, swinging: bool) {
        let ([worth, _, sizes], steady) = (tally.binding, self.steady && !running);
        let by_size = worth / sizes * tally.variables as f64 / tally.extent / self.weight;
        let ratio = if steady && by_size.is_normal() {
            by_size * by_size
        } else {
            let ratio = BALANCE * tally.price_movement / tally.variable_movement;
            ratio / ratio.clamp(MILD.recip(), MILD)
        };
        // Correct prices stop moving, and lowering the weight further would only amplify their
        // rounding. It may go below the floor only while the Lagrangian is falling.
        let floor = IDLE_FLOOR * by_size;
        let ratio = if floor > 1.0 && !gaining { ratio.max(floor) } else { ratio };
        // Movement that is only rounding must not lead the weight away from the sizes.
        let is_met = tally.excess <= 1.0;
        let ratio = if is_met && tally.doubt > tally.gap.max(DROWNED * tally.cost_size) {
            0.0
        } else if is_met && tally.imbalance <= ROUNDING && by_size > 1.0 {
            by_size * by_size
        } else if is_met && tally.mismatch < ROUNDING * worth {
            ratio.min((by_size * by_size).max(1.0))
        } else {
            ratio
        };
        let pace = if steady { STEADY_PACE } else { WEIGHT_PACE };
        let rise = if swinging { SWINGING_PACE } else { pace };
        if !ratio.is_nan() {
            let weight = self.weight
                * ratio.powf(if running { 0.25 } else { 0.125 }).clamp(pace.recip(), rise);
            self.weight = weight.clamp(self.first_weight / DEEPEST_FALL, self.ceiling);
        }
    }

    /// The first weight, and the present one.
    pub fn weights(&self) -> [f64; 2] {
        [self.first_weight, self.weight]
    }

    pub fn has_fallen_far(&self) -> bool {
        self.weight <= self.first_weight / WEIGHT_RANGE
    }

    /// The island's mean squared movement, against which each pair compares its own.
    pub fn usual_movement(tally: &Tally) -> Option<f64> {
        let usual =
            tally.price_movement.sqrt() * tally.variable_movement.sqrt() / tally.variables as f64;
        usual.is_normal().then_some(usual)
    }

    /// Turns the damping on for good.
    pub fn damp(&mut self) {
        self.damping = self.damping.max(1.0);
    }

    /// Damps harder, after a slow oscillation has outgrown the fading damping.
    pub fn damp_harder(&mut self) {
        self.damping = (8.0 * self.damping).max(1.0);
    }

    /// Makes the weight follow sizes, after a probe has proved nothing. Such a problem is nearly
    /// singular, and following its movement would amplify its slow oscillation.
    pub fn steady(&mut self) {
        self.steady = true;
    }

    /// Takes smaller steps.
    pub fn calm(&mut self) {
        self.relaxation = (0.7 * self.relaxation).max(self.relaxation.min(0.1));
    }

    /// Begins the search for a ray, drawing the variables towards 0 by this share in each update.
    pub fn seek_ray(&mut self, shrink: f64) {
        self.shrink = shrink;
    }

    /// Lets unbounded variables go 100 times further. `settle` counts a pause for them to converge.
    pub fn loosen(&mut self, settle: bool) {
        self.settlings += usize::from(settle);
        self.weight = (self.weight / 100.0).max(f64::MIN_POSITIVE);
    }

    /// Begins a probe with this leak, or ends one with 0.
    pub fn probe(&mut self, leak: f64) {
        self.leak = leak;
    }
}
