//! The root's decision on each round.

use std::sync::Arc;

use super::{
    progress::{Progress, Trouble},
    tuner::Tuner,
};
use crate::{
    AgentId, Member, Method, Settings, SilencePolicy, Status,
    agent::Config,
    wire::{Directive, Proof, RoundId, Summary, Tally},
};

/// The gap is an estimate, so only this part of the tolerance is spent on it.
const GAP_SHARE: f64 = 0.5;
/// The costs of several islands may cancel in their total, so each spends only this part of that.
const ISLAND_SHARE: f64 = 1e-2;
/// How often `auto` starts afresh after it has blown up.
const RESTARTS: i32 = 6;
/// A proof must show at least this part of the violation that the rows allow.
const PROOF_MARGIN: f64 = 1e-2;

pub(super) struct Judge {
    /// The root's stamp as the epoch began.
    origin: u64,
    tuner: Option<Tuner>,
    progress: Progress,
    best: f64,
    /// How often the iteration has been started afresh, each time at half the step.
    restarts: i32,
    roster: Vec<Member>,
    absent: Vec<(AgentId, SilencePolicy)>,
}

impl Judge {
    pub fn new(settings: &Settings, origin: u64) -> Self {
        let (roster, absent) = Default::default();
        Self {
            origin,
            tuner: None,
            progress: Progress::new(settings),
            best: f64::INFINITY,
            restarts: 0,
            roster,
            absent,
        }
    }

    /// The directive of the next round, and the stamp at which to send it.
    pub fn rule(
        &mut self,
        config: &Config,
        done: &Directive,
        mut tally: Tally,
        stamp: u64,
    ) -> (Directive, u64) {
        let mut next = Directive {
            round: RoundId { number: done.round.number + 1, ..done.round },
            typical: tally.extent / tally.variables.max(1) as f64,
            ..Directive::default()
        };
        if done.round.number == 0 {
            self.origin = stamp;
            self.tuner = (config.settings.method == Method::Auto)
                .then(|| Tuner::new(&tally, config.settings.step_factor, self.restarts));
            next.tuning = self.tuner.as_ref().map(|tuner| tuner.tuning(0));
            (self.roster, self.absent) =
                (std::mem::take(&mut tally.roster), std::mem::take(&mut tally.absent));
            next.rebase = true;
            return (next, stamp);
        }

        let age = stamp - self.origin;
        let probed = done.is_probe();
        let residual = tally.excess.max(tally.gap / allowed_gap(&tally, config)).min(f64::MAX);
        let proof = tally.proof.as_deref().filter(|proof| proof.far > PROOF_MARGIN * proof.margin);
        let verdict = if residual <= 1.0 && !probed {
            Some((Status::Solved, String::new()))
        } else if let Some(proof) = proof {
            Some((Status::Infeasible, conflict(proof)))
        } else {
            let trouble =
                self.progress.review(&tally, done, residual, age, self.tuner.as_mut(), &mut next);
            trouble.and_then(|trouble| self.respond(trouble, &config.settings, &mut next))
        };
        next.tuning = self.tuner.as_ref().filter(|_| !next.afresh).map(|tuner| tuner.tuning(age));

        let status = verdict.as_ref().map(|(status, _)| *status);
        let proven = matches!(status, Some(Status::Solved | Status::Infeasible));
        let keep = proven || (!probed && (config.controller || residual < self.best));
        if keep {
            self.best = residual;
        }
        next.previous = Some(Arc::new(Summary {
            round: done.round,
            island: tally.lowest,
            members: tally.members,
            keep,
            stamp,
            updates_per_agent: tally.updates as f64 / tally.members as f64,
            objective: tally.cost,
            violation: tally.violation,
            gap: tally.gap,
            residual,
            status,
            message: verdict.map(|(_, message)| message).unwrap_or_default(),
            roster: if status.is_some() { std::mem::take(&mut self.roster) } else { Vec::new() },
            absent: self.absent.clone(),
        }));
        // Checks thin out as a run grows long, and come closer again near its end.
        let spacing = if residual < 10.0 { age / 100 } else { age / 32 };
        let urgent = status.is_some() || next.rebase || next.afresh;
        (next, if urgent { stamp } else { stamp + spacing.clamp(4, 2_000) })
    }

    /// Gives the verdict, unless `auto` may start afresh with smaller steps.
    fn respond(
        &mut self,
        trouble: Trouble,
        settings: &Settings,
        next: &mut Directive,
    ) -> Option<(Status, String)> {
        let (verdict, tries) = match trouble {
            Trouble::Hopeless(status, message) => (Some((status, message.into())), 0),
            Trouble::Stuck(status, message) => (Some((status, message.into())), 1),
            Trouble::BlownUp => (None, RESTARTS),
        };
        if self.tuner.is_none() || self.restarts >= tries {
            return verdict;
        }
        (self.restarts, self.progress) = (self.restarts + 1, Progress::new(settings));
        let round = RoundId { epoch: next.round.epoch + 1, number: 0, ..next.round };
        *next = Directive { round, afresh: true, ..Directive::default() };
        None
    }
}

/// The gap that counts as solved: a part of the cost, with floors for a cost that cancels or is 0.
fn allowed_gap(tally: &Tally, config: &Config) -> f64 {
    let tolerance = config.settings.tolerance * if config.islands { ISLAND_SHARE } else { 1.0 };
    let cost = tally.cost.abs().max(1e-4 * tally.cost_size);
    // A large constant in the cost must not excuse prices that are still far off.
    let cost = cost.min((100.0 * tally.turnover).max(1e-4 * cost));
    (GAP_SHARE * tolerance * cost).max(1e-7 * config.settings.tolerance)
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
