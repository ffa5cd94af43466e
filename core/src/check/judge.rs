//! The root's decision on each round.

use std::sync::Arc;

use super::{
    last_stage::LastStage,
    optimality::{Assessment, Optimality},
    progress::{Progress, Trouble},
    tuner::Tuner,
};
use crate::{
    AgentId, Member, SilencePolicy, Status,
    state::Config,
    wire::{Directive, Merit, Proof, Ray, RoundId, Summary, Tally},
};

/// How often `auto` starts afresh after it has blown up.
const RESTARTS: i32 = 3;
/// A proof must show at least this part of the violation that the rows allow.
const PROOF_MARGIN: f64 = 1e-2;
/// Along a ray the cost must fall by this share of its summands, which is well beyond rounding.
const RAY_MARGIN: f64 = 1e-10;
/// From this many times its size in round 1, a point is given time to settle on a ray.
const RAY_LENGTH: f64 = 1e15;
/// The typical size and price do not fall below this share of their first values.
const FADING: f64 = 1e-3;
/// The stamps that the search for a feasible point may take.
const FEASIBILITY_SPAN: u64 = 60_000;

type Verdict = (Status, String);

/// What the island is looking for.
enum Goal {
    Optimum,
    /// A ray along which the cost falls. The weight is next reviewed at the age `review`.
    Ray {
        span: u64,
        review: u64,
        ends: u64,
    },
    /// Any feasible point, since the cost is known to fall without bound for this cause.
    Feasible(String),
}

pub(super) struct Judge {
    goal: Goal,
    /// The root's stamp as the epoch began.
    origin: u64,
    tuner: Option<Tuner>,
    progress: Progress,
    optimality: Optimality,
    refinement: Option<u8>,
    /// The first positive typical variable, row size and price.
    first: [f64; 3],
    best: Option<Merit>,
    last_stage: LastStage,
    /// How often the iteration has been started afresh, each time at half the step.
    restarts: i32,
    /// The age at which a candidate first passed but for a flaw.
    flawed_since: Option<u64>,
    roster: Vec<Member>,
    absent: Vec<(AgentId, SilencePolicy)>,
    isolated: Vec<(AgentId, String)>,
    /// The step of every member's data, if that is the same.
    step: Option<u64>,
}

impl Judge {
    pub fn new(config: &Config) -> Self {
        Self {
            goal: Goal::Optimum,
            origin: 0,
            tuner: None,
            progress: Progress::new(config),
            optimality: Optimality::new(config.settings.tolerance, 0),
            refinement: None,
            first: [0.0; 3],
            best: None,
            last_stage: LastStage::default(),
            restarts: 0,
            flawed_since: None,
            roster: Vec::new(),
            absent: Vec::new(),
            isolated: Vec::new(),
            step: None,
        }
    }

    /// For an epoch that is to run in the last stage.
    pub fn for_last_stage(config: &Config) -> Self {
        let mut judge = Self::new(config);
        judge.last_stage.begin(None);
        judge
    }

    /// The directive of the next round, and the stamp at which to send it.
    pub fn rule(
        &mut self,
        config: &Config,
        done: &Directive,
        tally: Tally,
        stamp: u64,
    ) -> (Directive, u64) {
        let mut next = Directive {
            round: RoundId { number: done.round.number + 1, ..done.round },
            typical: tally.extent / tally.variables.max(1) as f64,
            narrow: done.narrow,
            ..Directive::default()
        };
        if done.round.number == 0 {
            self.origin = stamp;
            self.open(config, tally, &mut next);
            return (next, stamp);
        }

        let age = stamp - self.origin;
        self.follow_sizes(done, &tally, &mut next);
        let ordinary = !done.is_probe() && !done.seeks_ray();
        let found = if ordinary {
            self.optimality.assess(&tally, age)
        } else {
            let residual = tally.excess.max(2.0);
            Assessment { progress: residual, residual, gap: tally.gap, ..Assessment::default() }
        };
        next.narrow |= done.certify || (ordinary && (tally.fall.is_none() || found.progress < 1e2));
        let verdict = self.decide(config, done, &tally, &found, age, &mut next);
        next.tuning = self.tuner.as_ref().filter(|_| !next.afresh).map(|tuner| tuner.tuning(age));

        let status = verdict.as_ref().map(|(status, _)| *status);
        let proven =
            matches!(status, Some(Status::Solved | Status::Infeasible | Status::Unbounded));
        let usable = ordinary && tally.objection.is_none() && tally.flaw.is_none();
        let is_best = usable && self.best.is_none_or(|best| found.progress < best.progress);
        if is_best {
            let weight = done.tuning.map_or(0.0, |tuning| tuning.weight);
            self.best = Some(Merit { progress: found.progress, weight });
        }
        let keep = proven || is_best || (usable && config.controller);
        next.previous = Some(Arc::new(Summary {
            round: done.round,
            island: tally.lowest,
            members: tally.members,
            keep,
            best: is_best.then_some(found.progress),
            stamp,
            updates_per_agent: tally.updates as f64 / tally.members as f64,
            objective: tally.cost,
            violation: tally.violation,
            gap: found.gap,
            lower_bound: found.lower_bound.filter(|_| usable && status != Some(Status::Infeasible)),
            refinement: self.refinement,
            residual: found.residual,
            status,
            message: verdict.map(|(_, message)| message).unwrap_or_default(),
            roster: if status.is_some() { std::mem::take(&mut self.roster) } else { Vec::new() },
            absent: self.absent.clone(),
            isolated: self.isolated.clone(),
            step: self.step,
        }));
        // Checks thin out as a run grows long, and come closer again near its end. Far from that,
        // `auto` needs only about one in a period.
        let is_far = self.tuner.is_some() && found.progress >= 100.0;
        let spacing = match ordinary {
            true if found.residual < 10.0 => age / 100,
            true if is_far => age / 12,
            _ => age / 32,
        };
        let urgent = status.is_some() || next.rebase || next.afresh;
        (next, if urgent { stamp } else { stamp + spacing.clamp(4, 2_000) })
    }

    /// Takes in the survey, and plans round 1.
    fn open(&mut self, config: &Config, mut survey: Tally, next: &mut Directive) {
        let settings = &config.settings;
        let highest = survey.opening.as_ref().and_then(|opening| opening.stamp);
        self.best =
            Merit::better(self.best, survey.opening.as_ref().and_then(|opening| opening.best));
        let wants_optimum = matches!(self.goal, Goal::Optimum);
        next.lockstep =
            self.last_stage.plan(highest.filter(|_| wants_optimum), settings.step_factor);
        let weight = self.last_stage.weight().or(self.best.map(|best| best.weight));
        if let Some(weight) = weight.filter(|_| next.lockstep.is_some()) {
            survey.weight = weight;
        }
        self.tuner =
            config.needs.tuning.then(|| Tuner::new(&survey, settings.step_factor, self.restarts));
        if let (Goal::Feasible(_), Some(tuner)) = (&self.goal, &mut self.tuner) {
            tuner.probe(feasibility_leak(0));
        }
        let opening = survey.opening.take().map(|opening| *opening);
        self.refinement = opening.as_ref().map(|opening| opening.refinement);
        // Islands that cannot be asked for more later are held to a tighter gap from the start.
        let refinement = self.refinement.unwrap_or(config.islands.into());
        self.optimality.open(refinement, &survey);
        (self.roster, self.absent, self.isolated) =
            (survey.roster.into(), survey.absent.into(), survey.isolated.into());
        let is_whole = self.roster.len() as u64 == survey.members;
        let step = self.roster.first().and_then(Member::step).filter(|_| is_whole);
        self.step = step.filter(|_| self.roster.iter().all(|member| member.step() == step));
        // Without the costs nothing may move at all, so the sizes seen with them remain the scale.
        let seen = if matches!(self.goal, Goal::Feasible(_)) { self.first[1] } else { 0.0 };
        self.first = [0.0, seen / FADING * 100.0, 0.0];
        next.totals = opening.and_then(|opening| opening.totals).zip(Some(survey.lowest));
        next.tuning = self.tuner.as_ref().map(|tuner| tuner.tuning(0));
        (next.rebase, next.row_size) = (true, Some(FADING * self.first[1]));
    }

    /// Takes the typical sizes from the rows that have a price, so that a row which is far from
    /// binding has no say.
    fn follow_sizes(&mut self, done: &Directive, tally: &Tally, next: &mut Directive) {
        let [worth, prices, sizes] = tally.binding;
        let now = [next.typical, worth / prices, worth / sizes];
        for (first, now) in self.first.iter_mut().zip(now).filter(|(first, _)| **first == 0.0) {
            *first = if now.is_normal() { now } else { 0.0 };
        }
        let follow = |at: usize, last: f64| match now[at] {
            now if now.is_normal() => now.max(FADING * self.first[at]),
            _ => last,
        };
        next.row_size = Some(follow(1, done.row_size.unwrap_or(0.0)));
        next.price = follow(2, done.price);
    }

    fn decide(
        &mut self,
        config: &Config,
        done: &Directive,
        tally: &Tally,
        found: &Assessment,
        age: u64,
        next: &mut Directive,
    ) -> Option<Verdict> {
        let objection = tally.objection.as_deref();
        if let Some(objection) = objection.filter(|objection| objection.refused) {
            return Some((Status::Failed, format!("refused: {}", objection.message)));
        }
        if let Some(flaw) = tally.flaw.as_deref().filter(|_| found.residual <= 1.0) {
            let since = *self.flawed_since.get_or_insert(age);
            return (age >= 4 * since + 200).then(|| (Status::Stalled, flaw.into()));
        }
        if found.residual <= 1.0 && objection.is_none() {
            let is_first_try = self.restarts == 0 && !self.last_stage.is_running();
            if found.is_overpriced && is_first_try && self.tuner.is_some() {
                return self.respond(Trouble::BlownUp, config, age, next);
            }
            return Some((Status::Solved, String::new()));
        }
        if let Some(proof) = tally.proof.as_deref().filter(|proof| holds(proof, done.is_probe())) {
            return Some((Status::Infeasible, conflict(proof)));
        }
        match (&mut self.goal, objection) {
            (Goal::Feasible(cause), _) if tally.excess <= 1.0 => {
                Some((Status::Unbounded, std::mem::take(cause)))
            }
            (Goal::Feasible(cause), _) => {
                next.certify = true;
                self.tuner.iter_mut().for_each(|tuner| tuner.probe(feasibility_leak(age)));
                let message =
                    || format!("{cause}; but no point was found that meets the constraints");
                (age > FEASIBILITY_SPAN).then(|| (Status::Stalled, message()))
            }
            (_, Some(objection)) => self.confirm_feasible(objection.message.clone(), next),
            (Goal::Ray { span, review, ends }, _) => {
                if let Some(ray) = tally.ray.as_deref().filter(|ray| falls(ray)) {
                    let cause = format!(
                        "the cost falls without limit, most of all that of agent {:?}; \
                         a bound or a constraint is missing",
                        ray.leader.1
                    );
                    return self.confirm_feasible(cause, next);
                }
                if age >= *review {
                    // The first size may be far below the right sides, which must vanish too.
                    let far_out = next.typical >= RAY_LENGTH * self.first[0];
                    *review = age + if far_out { 12 * *span } else { *span / 4 };
                    self.tuner.iter_mut().for_each(|tuner| tuner.loosen(far_out));
                }
                if age > *ends {
                    (self.goal, self.progress) = (Goal::Optimum, Progress::without_ray(config));
                    start_afresh(next);
                }
                None
            }
            (Goal::Optimum, None) if found.has_drifted => {
                let why = "the variables or prices have drifted so far that the cost is lost in \
                           rounding; bound the variables";
                self.respond(Trouble::Stuck(Status::Stalled, why), config, age, next)
            }
            (Goal::Optimum, None) => {
                let stage = &mut self.last_stage;
                if stage.retries(tally.strain) || stage.reweighs(done, tally, found.progress, age) {
                    self.progress = Progress::new(config);
                    start_afresh(next);
                    return None;
                }
                let tuner = self.tuner.as_mut().filter(|_| !self.last_stage.is_running());
                let trouble =
                    self.progress.review(tally, done, found.progress, age, tuner, next)?;
                self.respond(trouble, config, age, next)
            }
        }
    }

    /// A falling cost proves nothing unless some point is feasible. Far out, any conflict is small
    /// beside the terms, so the search for that point starts afresh.
    fn confirm_feasible(&mut self, cause: String, next: &mut Directive) -> Option<Verdict> {
        if self.tuner.is_none() {
            return Some((Status::Diverged, cause));
        }
        self.goal = Goal::Feasible(cause);
        start_afresh(next);
        None
    }

    /// Gives the verdict, unless `auto` may seek a ray, start afresh with smaller steps, or go
    /// to its last stage.
    fn respond(
        &mut self,
        trouble: Trouble,
        config: &Config,
        age: u64,
        next: &mut Directive,
    ) -> Option<Verdict> {
        let tries = match trouble {
            Trouble::Falling => {
                let span = age.clamp(500, 5_000);
                self.tuner.iter_mut().for_each(|tuner| tuner.seek_ray(10.0 / span as f64));
                self.goal = Goal::Ray { span, review: age, ends: age + 40 * span };
                return None;
            }
            Trouble::BlownUp => RESTARTS,
            Trouble::Stuck(..) => (!self.last_stage.is_open()).into(),
            Trouble::Hopeless(..) => 0,
        };
        let verdict = match trouble {
            Trouble::Stuck(status, why) | Trouble::Hopeless(status, why) => Some((status, why)),
            _ => None,
        };
        let ending = |(status, why): (Status, &str)| (status, why.into());
        if self.tuner.is_none() || self.last_stage.is_running() {
            return verdict.map(|own| ending(self.last_stage.cause().unwrap_or(own)));
        }
        if self.restarts < tries {
            self.restarts += 1;
        } else if self.last_stage.is_open() {
            self.last_stage.begin(verdict);
        } else {
            return verdict.map(ending);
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

/// Nearly parallel rows need a small leak, and a proof of a conflict needs one that stays. So it
/// falls fivefold each time that the search has grown fivefold.
fn feasibility_leak(age: u64) -> f64 {
    1e-2 / 5_f64.powi((age / 1_000).max(1).ilog(5) as i32)
}

/// Implied bounds can make any direction a proof. So outside a probe it must also hold within the
/// far reach, and then its rows are those in conflict.
fn holds(proof: &Proof, probed: bool) -> bool {
    let margin = PROOF_MARGIN * proof.margin;
    proof.exact.is_some_and(|exact| exact > margin) && (probed || proof.far > margin)
}

/// A cost that only nears a least value falls far less on the second leg than on the first.
fn falls(ray: &Ray) -> bool {
    ray.far < -RAY_MARGIN * ray.size && ray.near < 0.0 && ray.far < 0.1 * ray.near
}

fn conflict(proof: &Proof) -> String {
    let largest = proof.rows.first().map_or(0.0, |(size, _)| *size);
    let named = proof.rows.iter().filter(|(size, _)| *size >= 1e-3 * largest);
    let names: Vec<&str> = named.map(|(_, name)| name.as_str()).collect();
    let more = if names.len() == Tally::NAMED_ROWS { ", and perhaps more" } else { "" };
    format!(
        "these constraints cannot be met within the agents' own limits: {}{more}",
        names.join(", ")
    )
}
