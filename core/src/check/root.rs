//! The root's work in each round: it asks the verifier for a verdict, or else plans the next.

use std::sync::Arc;

use super::{
    rounding::{Sequel, sequel},
    rule::{self, Verifier},
};
use crate::{
    AgentId, Member, SilencePolicy, Status,
    method::{Standing, Steering},
    state::Config,
    wire::{Aim, Directive, Proof, RoundId, Summary, Tally},
};

/// A row's typical size and price stay above this fraction of their first values, since all the
/// rows or prices may tend to 0.
const FADING: f64 = 1e-3;

pub(super) struct Root {
    /// The root's stamp as the epoch began.
    origin: u64,
    verifier: Verifier,
    steering: Steering,
    /// Why the cost falls without limit, once that is proven.
    ray: Option<String>,
    refinement: Option<u8>,
    /// The first typical size and price of a row.
    first: [Option<f64>; 2],
    roster: Vec<Member>,
    absent: Vec<(AgentId, SilencePolicy)>,
    isolated: Vec<(AgentId, String)>,
    /// The step of every member's data, if that is the same.
    step: Option<u64>,
    /// While the quasi-Newton search runs between checks: the next check, and when it is due.
    waiting: Option<(Directive, u64)>,
    /// The directive of the next trial, with the sizes that the search has seen.
    searched: Directive,
}

impl Root {
    pub fn new(config: &Config, steering: Steering) -> Self {
        Self {
            origin: 0,
            verifier: Verifier::new(config.settings.tolerance, 0, 0.0),
            steering,
            ray: None,
            refinement: None,
            first: [None; 2],
            roster: Vec::new(),
            absent: Vec::new(),
            isolated: Vec::new(),
            step: None,
            waiting: None,
            searched: Directive::default(),
        }
    }

    /// The directive of the round after `done`, and the stamp at which to send it.
    pub fn conclude(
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
        let (age, is_trial) = (stamp - self.origin, done.trial.is_some());
        if done.unchecked_trial().is_some() {
            self.steering.advance_search(&tally, &Standing::default(), age);
            return self.fill_pause(done, stamp);
        }
        self.follow_sizes(done, &tally, &mut next);
        let is_candidate = !(done.is_probe() || done.seeks_ray()) && tally.objection.is_none();
        let standing = match is_candidate {
            true => self.verifier.judge(&tally, (!is_trial).then_some(age)),
            false => Standing { gap: tally.gap, ..Standing::default() },
        };
        let standing = self.steering.complete(standing, &tally);
        let had_ray = self.ray.is_some();
        let verdict = self.verdict(done, &tally, &standing).filter(|(status, _)| {
            *status != Status::Solved || !self.steering.postpones(done, &tally, &standing, age)
        });
        if is_trial && verdict.is_none() && had_ray == self.ray.is_some() {
            self.searched = next;
            self.steering.advance_search(&tally, &standing, age);
            return self.fill_pause(done, stamp);
        }
        let is_decided = verdict.as_ref().is_some_and(|(status, _)| *status != Status::Failed);
        let ending = verdict.or_else(|| {
            let ray = self.ray.as_deref();
            self.steering
                .steer(config, done, &tally, &standing, ray, age, &mut next)
                .map(Into::into)
        });
        next.tuning = self.steering.tuning(age).filter(|_| !next.afresh);

        let figures = (standing.gap, standing.lower_bound);
        let ending = match ending.map(|ending| sequel(ending, &tally, figures, config)) {
            None => None,
            Some(Sequel::Ends(status, message)) => Some((status, message)),
            Some(Sequel::GoesOn(step, afresh)) => {
                let round = RoundId { epoch: done.round.epoch + 1, number: 0, ..done.round };
                let rounding = Some(Box::new(step));
                return (Directive { round, afresh, rounding, ..Directive::default() }, stamp);
            }
        };
        // Once bounds have been narrowed, only the relaxation's figures hold for the problem.
        let relaxed = tally.illegal.as_ref().and_then(|illegal| illegal.newest.as_ref());
        let (gap, lower_bound) = relaxed.map_or(figures, |own| {
            ((tally.cost - own.relaxed[0] + own.relaxed[1]).max(0.0), own.lower_bound)
        });
        let (status, message) = ending.unzip();
        let distance = standing.distance(&tally);
        let is_usable = is_candidate && tally.flaw.is_none();
        let is_best = is_usable && self.steering.is_best(done, distance);
        let residual = standing.residual(&tally, status.is_some_and(Status::has_answer));
        next.previous = Some(Arc::new(Summary {
            round: done.round,
            island: tally.lowest,
            members: tally.members,
            keep: is_decided || is_best || (is_usable && config.controller),
            best: is_best.then_some(distance),
            stamp,
            updates_per_agent: tally.updates as f64 / tally.members as f64,
            objective: tally.cost,
            violation: tally.violation,
            gap,
            lower_bound: lower_bound.filter(|_| status != Some(Status::Infeasible)),
            refinement: self.refinement.filter(|_| relaxed.is_none()),
            residual,
            status,
            message: message.unwrap_or_default(),
            roster: if status.is_some() { std::mem::take(&mut self.roster) } else { Vec::new() },
            absent: self.absent.clone(),
            isolated: self.isolated.clone(),
            step: self.step,
        }));
        let is_urgent = status.is_some() || next.rebase || next.afresh;
        let pause = self.steering.pause(is_candidate.then_some([distance, residual]), age);
        if is_urgent {
            return (next, stamp);
        }
        if self.steering.begins_search(&standing, age) {
            self.searched = next.clone();
        }
        let previous = next.previous.take();
        self.waiting = Some((next, stamp + pause));
        let (next, due) = self.fill_pause(done, stamp);
        (Directive { previous, ..next }, due)
    }

    /// The search's next trial, or the waiting check if that is due or there is no trial.
    fn fill_pause(&mut self, done: &Directive, stamp: u64) -> (Directive, u64) {
        let round = RoundId { number: done.round.number + 1, ..done.round };
        let is_open = self.waiting.as_ref().is_some_and(|(_, due)| stamp < *due);
        let Some(trial) = self.steering.trial().filter(|_| is_open) else {
            let (check, due) = self.waiting.take().unwrap_or_default();
            return (
                Directive { round, narrow: check.narrow || done.narrow, ..check },
                due.max(stamp),
            );
        };
        let Directive { typical, row_size, price, .. } = self.searched;
        let (certify, tuning) = (trial.aim == Aim::Feasible, done.tuning);
        let sizes = Directive { typical, row_size, price, ..Directive::default() };
        let trial = Some(Box::new(trial.clone()));
        (Directive { round, tuning, narrow: true, certify, trial, ..sizes }, stamp)
    }

    /// What this round proves, if anything.
    fn verdict(
        &mut self,
        done: &Directive,
        tally: &Tally,
        standing: &Standing,
    ) -> Option<(Status, String)> {
        let objection = tally.objection.as_deref();
        if let Some(objection) = objection.filter(|objection| objection.refused) {
            return Some((Status::Failed, format!("refused: {}", objection.message)));
        }
        if tally.illegal.as_ref().is_some_and(|illegal| illegal.blocked) {
            return Some((Status::Stalled, "an agent's own constraints could not be met".into()));
        }
        if standing.is_solved {
            return Some((Status::Solved, String::new()));
        }
        if let Some(proof) = tally.proof.as_deref()
            && rule::is_infeasible(proof, done.is_probe())
        {
            return Some((Status::Infeasible, conflict(proof)));
        }
        // A falling cost proves nothing unless some point is feasible.
        if let Some(cause) = &self.ray {
            return (done.is_probe() && tally.excess <= 1.0)
                .then(|| (Status::Unbounded, cause.clone()));
        }
        let ray = tally.ray.as_deref().filter(|ray| done.seeks_ray() && rule::falls_for_ever(ray));
        self.ray = objection.map(|objection| objection.message.clone()).or(ray.map(|ray| {
            format!(
                "the cost falls without limit, most of all that of agent {:?}; \
                 a bound or a constraint is missing",
                ray.leader.1
            )
        }));
        None
    }

    /// Takes in the survey, and plans round 1.
    fn open(&mut self, config: &Config, mut survey: Tally, next: &mut Directive) {
        let expected = self.steering.open(config, &mut survey, next);
        let opening = survey.opening.take().map(|opening| *opening);
        self.refinement = opening.as_ref().map(|opening| opening.refinement);
        // Islands that cannot be asked for more later are held to a tighter gap from the start.
        let refinement = self.refinement.unwrap_or(config.islands.into());
        self.verifier = Verifier::new(config.settings.tolerance, refinement, expected);
        (self.roster, self.absent, self.isolated) =
            (survey.roster.into(), survey.absent.into(), survey.isolated.into());
        let is_whole = self.roster.len() as u64 == survey.members;
        let step = self.roster.first().and_then(Member::step).filter(|_| is_whole);
        self.step = step.filter(|_| self.roster.iter().all(|member| member.step() == step));
        // Without the costs the point may stay at 0, so keep the row size seen with them.
        let seen = self.first[0].filter(|_| self.ray.is_some()).map(|size| size / rule::FINER);
        (self.first, next.row_size) = ([seen.map(|size| size / FADING), None], seen.or(Some(0.0)));
        next.totals = opening.and_then(|opening| opening.totals).zip(Some(survey.lowest));
    }

    /// Takes the typical sizes from the rows that have a price, which leaves out slack rows.
    fn follow_sizes(&mut self, done: &Directive, tally: &Tally, next: &mut Directive) {
        let [worth, prices, sizes] = tally.binding;
        let mut follow = |at: usize, now: f64| {
            now.is_normal().then(|| now.max(FADING * *self.first[at].get_or_insert(now)))
        };
        next.row_size = follow(0, worth / prices).or(done.row_size);
        next.price = follow(1, worth / sizes).unwrap_or(done.price);
    }
}

/// Names the rows of a proof, except those below a thousandth of the largest weight.
fn conflict(proof: &Proof) -> String {
    let largest = proof.rows.first().map_or(0.0, |(size, _)| *size);
    let named = proof.rows.iter().filter(|(size, _)| *size >= 1e-3 * largest);
    let mut names: Vec<&str> = named.map(|(_, name)| name.as_str()).collect();
    let more = if names.len() == Tally::NAMED_ROWS { ", and perhaps more" } else { "" };
    // The copies of a row along links have its name.
    let mut seen = std::collections::HashSet::new();
    names.retain(|name| seen.insert(*name));
    format!(
        "these constraints cannot be met within the agents' own limits: {}{more}",
        names.join(", ")
    )
}
