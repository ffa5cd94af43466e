//! Steering: all that a run does to get to a verdict, other than its updates.
//!
//! Under `auto` the root tunes the weights, restarts, probes for a conflict, looks for a ray and
//! goes to the last stage. Under every method it may wait for a better point, and decides when to
//! give up. These are heuristics, which never give a verdict: see `docs/steering.md`.

mod best;
mod follower;
mod last_stage;
mod newton;
mod progress;
mod searches;
mod standing;
mod survey;
mod tuner;

pub(crate) use self::{follower::Follower, standing::Standing, survey::survey};
use self::{
    last_stage::LastStage,
    progress::{Progress, Trouble},
    searches::Searches,
    standing::{FAR, gross},
    tuner::Tuner,
};
use crate::{
    ROUNDING, Status,
    state::Config,
    wire::{Aim, Directive, Merit, RoundId, Tally, Trial, Tuning},
};

/// How often `auto` starts afresh after it has blown up.
const RESTARTS: i32 = 3;
/// Once the point has grown by this factor since round 1, it gets time to converge to a ray.
const RAY_LENGTH: f64 = 1e15;
/// The most spans that the search for a ray lasts. Quasi-Newton trials wait for its second half.
const RAY_SPANS: u64 = 40;
/// The stamps that the search for a feasible point may take.
const FEASIBILITY_SPAN: u64 = 60_000;
/// A variable has not converged while its residual is above this fraction of its cost's slope.
const TRAVELLING: f64 = 1e-3;
/// Falling violations can hide one that persists. So a cold run goes on until its violations are
/// rounding, or until the first age. An island with at most `FEW_VARIABLES` is cheap to run, and
/// gets the second age, even after a warm start.
const POLISHING: [u64; 2] = [50, 5_000];
const FEW_VARIABLES: u64 = 25;
/// The stamps in which prices that overshoot at the start may come back by themselves.
const RECOVERY: u64 = 500;
/// From this age on, rounds name the row that is furthest from being met.
const EXPLAINING: u64 = 10_000;

/// The end of a run that has no verdict.
#[derive(Clone)]
pub(crate) struct GivenUp {
    /// Whether values grew without limit. Otherwise the run has stalled.
    has_diverged: bool,
    why: String,
}

impl GivenUp {
    fn stalled(why: impl Into<String>) -> Self {
        Self { has_diverged: false, why: why.into() }
    }

    fn diverged(why: impl Into<String>) -> Self {
        Self { has_diverged: true, why: why.into() }
    }
}

impl From<GivenUp> for (Status, String) {
    fn from(GivenUp { has_diverged, why }: GivenUp) -> Self {
        (if has_diverged { Status::Diverged } else { Status::Stalled }, why)
    }
}

/// What the island is looking for.
#[derive(PartialEq)]
enum Goal {
    Optimum,
    /// A ray along which the cost falls. The weight is next reviewed at the age `review`.
    Ray {
        span: u64,
        review: u64,
        ends: u64,
    },
    /// Any feasible point, since the cost is known to fall without bound.
    Feasible,
}

/// The root's side of the steering. It outlives the fresh starts that it orders.
pub(crate) struct Steering {
    goal: Goal,
    tuner: Option<Tuner>,
    progress: Progress,
    last_stage: LastStage,
    /// Missing in an island with a leaf, since a leaf cannot take part in a trial.
    searches: Option<Searches>,
    best: Option<Merit>,
    /// How often the iteration has been started afresh, each time at half the step.
    restarts: i32,
    /// The first positive typical size of a variable.
    first_extent: f64,
    /// The first positive size of the costs and priced terms, and the size the survey suggested.
    first_gross: f64,
    expected: f64,
    /// Whether the epoch began from an earlier point and weight.
    is_warm: bool,
    /// The age at which a candidate first met the tolerance.
    optimal_since: Option<u64>,
}

impl Steering {
    pub fn new(config: &Config) -> Self {
        Self {
            goal: Goal::Optimum,
            tuner: None,
            progress: Progress::new(config),
            last_stage: LastStage::default(),
            searches: None,
            best: None,
            restarts: 0,
            first_extent: 0.0,
            first_gross: 0.0,
            expected: f64::INFINITY,
            is_warm: false,
            optimal_since: None,
        }
    }

    /// For an epoch that is to run in the last stage.
    pub fn for_last_stage(config: &Config) -> Self {
        let mut steering = Self::new(config);
        steering.last_stage.begin(None);
        steering
    }

    /// Plans round 1 from the survey. Returns the expected size of the cost: the slopes times the
    /// demands after a cold start (infinite if either is 0), or else that of earlier solutions.
    pub fn open(&mut self, config: &Config, survey: &mut Tally, next: &mut Directive) -> f64 {
        let cold = Some(survey.price_movement.sqrt() * survey.variable_movement.sqrt())
            .filter(|size| size.is_normal());
        (self.first_gross, self.expected) = (0.0, cold.unwrap_or(f64::INFINITY));
        self.is_warm = survey.weight > 0.0;
        let expected = if self.is_warm { survey.summands } else { self.expected };
        let (step_factor, opening) = (config.settings.step_factor, survey.opening.as_deref());
        self.best = Merit::better(self.best, opening.and_then(|opening| opening.best));
        let highest = opening.and_then(|opening| opening.stamp);
        next.lockstep =
            self.last_stage.plan(highest.filter(|_| self.goal == Goal::Optimum), step_factor);
        let weight = self.last_stage.weight().or(self.best.map(|best| best.weight));
        if let Some(weight) = weight.filter(|_| next.lockstep.is_some()) {
            survey.weight = weight;
        }
        self.tuner = config.needs.tuning.then(|| Tuner::new(survey, step_factor, self.restarts));
        if let (Goal::Feasible, Some(tuner)) = (&self.goal, &mut self.tuner) {
            tuner.probe(feasibility_leak(0));
        }
        self.searches = highest.map(|_| Searches::default());
        (self.first_extent, self.optimal_since) = (0.0, None);
        (next.tuning, next.rebase) = (self.tuning(0), true);
        expected
    }

    pub fn tuning(&self, age: u64) -> Option<Tuning> {
        self.tuner.as_ref().map(|tuner| tuner.tuning(age))
    }

    /// Adds the run's usual size of the costs to the verifier's judgement of a candidate.
    pub fn complete(&mut self, standing: Standing, tally: &Tally) -> Standing {
        if self.first_gross == 0.0 && standing.precision > 0.0 {
            self.first_gross = gross(tally).min(FAR * FAR * self.expected);
        }
        let usual = gross(tally).clamp(self.first_gross, FAR * self.first_gross);
        Standing { usual, ..standing }
    }

    /// Whether the candidate of round `done` is the best so far on this data.
    pub fn is_best(&mut self, done: &Directive, distance: f64) -> bool {
        let is_best = self.best.is_none_or(|best| distance < best.progress);
        if is_best {
            let weight = done.tuning.map_or(0.0, |tuning| tuning.weight);
            self.best = Some(Merit { progress: distance, weight });
        }
        is_best
    }

    /// Whether to go on for a more accurate point, although this candidate is solved.
    pub fn postpones(
        &mut self,
        done: &Directive,
        tally: &Tally,
        standing: &Standing,
        age: u64,
    ) -> bool {
        let is_rough = standing.distance(tally) > 1.0 || tally.movement > TRAVELLING;
        if done.trial.is_some() {
            return (is_rough || standing.rests_on_floor(tally))
                && self.searches.as_mut().is_some_and(Searches::postpones);
        }
        let is_small = tally.variables <= FEW_VARIABLES;
        let polishing =
            if is_small || !self.is_warm { POLISHING[usize::from(is_small)] } else { 0 };
        // A gap at the floor is accurate enough and may not recur, so wait only briefly.
        let patience = if standing.allowed > standing.wanted { 200 } else { 5_000 };
        (!standing.is_exact && age < polishing)
            || (is_rough && !self.has_waited(age, patience))
            || (standing.rests_on_floor(tally) && !self.has_waited(age, 200))
    }

    /// Begins a quasi-Newton search if one is due, after a check that gave no verdict.
    pub fn begins_search(&mut self, standing: &Standing, age: u64) -> bool {
        let Some((searches, tuner)) = self.searches.as_mut().zip(self.tuner.as_ref()) else {
            return false;
        };
        let aim = match self.goal {
            // This far out a local solver needs its warm start, which trials would overwrite.
            Goal::Ray { span, ends, .. } if age + RAY_SPANS / 2 * span < ends => return false,
            Goal::Feasible => Aim::Feasible,
            _ => Aim::Optimum,
        };
        searches.begin(tuner, aim, standing, age)
    }

    pub fn trial(&self) -> Option<&Trial> {
        self.searches.as_ref()?.trial()
    }

    pub fn advance_search(&mut self, tally: &Tally, standing: &Standing, age: u64) {
        self.searches.iter_mut().for_each(|searches| searches.advance(tally, standing, age));
    }

    /// Whether the run has grown fourfold, and by `stamps`, since it first met the tolerance.
    fn has_waited(&mut self, age: u64, stamps: u64) -> bool {
        age >= 4 * *self.optimal_since.get_or_insert(age) + stamps
    }

    /// The stamps until the next round, given a candidate's distance and residual. Checks get rarer
    /// as a run ages, and more frequent near its end. Far from the end, `auto` needs about one a
    /// period.
    pub fn pause(&self, candidate: Option<[f64; 2]>, age: u64) -> u64 {
        let checks = match candidate {
            Some([_, residual]) if residual < 10.0 => 100,
            Some([distance, _]) if distance >= 100.0 && self.tuner.is_some() => 12,
            _ => 32,
        };
        (age / checks).clamp(4, 2_000)
    }

    /// Plans the round after `done`, which gave no verdict, or gives up. `ray` says why the cost
    /// falls without limit, if that is proven.
    #[expect(clippy::too_many_arguments)]
    pub fn steer(
        &mut self,
        config: &Config,
        done: &Directive,
        tally: &Tally,
        standing: &Standing,
        ray: Option<&str>,
        age: u64,
        next: &mut Directive,
    ) -> Option<GivenUp> {
        if self.first_extent == 0.0 && next.typical.is_normal() {
            self.first_extent = next.typical;
        }
        let is_near = tally.lagrangian_gap.is_none() || standing.distance(tally) < 1e2;
        next.narrow |= done.certify || (!done.is_search() && is_near);
        next.explain = age > EXPLAINING;
        match (&mut self.goal, ray) {
            (Goal::Feasible, _) => {
                next.certify = true;
                self.tuner.iter_mut().for_each(|tuner| tuner.probe(feasibility_leak(age)));
                let why = "but no point was found that meets the constraints";
                (age > FEASIBILITY_SPAN)
                    .then(|| GivenUp::stalled(format!("{}; {why}", ray.unwrap_or_default())))
            }
            (_, Some(cause)) if self.tuner.is_none() => Some(GivenUp::diverged(cause)),
            // Far out, any conflict is small beside the terms, so the search starts afresh.
            (_, Some(_)) => {
                self.goal = Goal::Feasible;
                start_afresh(next);
                None
            }
            (Goal::Ray { span, review, ends }, None) => {
                if age >= *review {
                    // Go very far: the right sides must become negligible, and may be large.
                    let far_out = next.typical >= RAY_LENGTH * self.first_extent;
                    *review = age + if far_out { 12 * *span } else { *span / 4 };
                    self.tuner.iter_mut().for_each(|tuner| tuner.loosen(far_out));
                }
                if age > *ends {
                    (self.goal, self.progress) = (Goal::Optimum, Progress::without_ray(config));
                    start_afresh(next);
                }
                None
            }
            (Goal::Optimum, None) => self.seek_optimum(config, done, tally, standing, age, next),
        }
    }

    fn seek_optimum(
        &mut self,
        config: &Config,
        done: &Directive,
        tally: &Tally,
        standing: &Standing,
        age: u64,
        next: &mut Directive,
    ) -> Option<GivenUp> {
        if let Some(flaw) = tally.flaw.as_deref().filter(|_| standing.is_optimal) {
            return self.has_waited(age, 200).then(|| GivenUp::stalled(flaw));
        }
        let has_settled =
            age > RECOVERY && tally.excess <= 1.0 && tally.gap <= ROUNDING * gross(tally);
        if has_settled && !done.is_search() && standing.is_lost(tally) {
            let why = "the variables or prices have drifted so far that the cost is lost in \
                       rounding; bound the variables";
            // Prices that are not unique may only have overshot, which a fresh start cures.
            let is_first_try = self.restarts == 0 && !self.last_stage.is_running();
            let is_near = tally.cost_size.max(tally.cost_size_without_constants) <= standing.usual;
            let trouble = match is_first_try && is_near && self.tuner.is_some() {
                true => Trouble::BlownUp,
                false => Trouble::Stuck(GivenUp::stalled(why)),
            };
            return self.respond(trouble, config, age, next);
        }
        let (stage, distance) = (&mut self.last_stage, standing.distance(tally));
        if stage.retries(tally.strain) || stage.reweighs(done, tally, distance, age) {
            self.progress = Progress::new(config);
            start_afresh(next);
            return None;
        }
        let tuner = self.tuner.as_mut().filter(|_| !self.last_stage.is_running());
        let trouble = self.progress.review(tally, done, standing, age, tuner, next)?;
        self.respond(trouble, config, age, next)
    }

    /// Gives up, unless `auto` may seek a ray, start afresh with smaller steps, or go to its last
    /// stage.
    fn respond(
        &mut self,
        trouble: Trouble,
        config: &Config,
        age: u64,
        next: &mut Directive,
    ) -> Option<GivenUp> {
        let (tries, ending) = match trouble {
            Trouble::Falling => {
                let span = age.clamp(500, 5_000);
                self.tuner.iter_mut().for_each(|tuner| tuner.seek_ray(10.0 / span as f64));
                self.goal = Goal::Ray { span, review: age, ends: age + RAY_SPANS * span };
                return None;
            }
            Trouble::BlownUp => (RESTARTS, None),
            Trouble::Stuck(ending) => ((!self.last_stage.is_open()).into(), Some(ending)),
            Trouble::Hopeless(ending) => (0, Some(ending)),
        };
        if self.tuner.is_none() || self.last_stage.is_running() {
            return ending.map(|own| self.last_stage.cause().unwrap_or(own));
        }
        if self.restarts < tries {
            self.restarts += 1;
        } else if self.last_stage.is_open() {
            self.last_stage.begin(ending);
        } else {
            return ending;
        }
        self.progress = Progress::new(config);
        start_afresh(next);
        None
    }
}

fn start_afresh(next: &mut Directive) {
    let round = RoundId { epoch: next.round.epoch + 1, number: 0, ..next.round };
    *next = Directive { round, afresh: true, ..Directive::default() };
}

/// Nearly parallel rows need a small leak, but a proof of a conflict needs a constant one. So it
/// falls in steps: fivefold each time that the search's age has grown fivefold.
fn feasibility_leak(age: u64) -> f64 {
    1e-2 / 5_f64.powi((age / 1_000).max(1).ilog(5) as i32)
}
