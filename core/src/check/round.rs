//! One agent's part in the rounds.

use std::sync::Arc;

use super::{candidate::Candidate, judge::Judge, limits::Limits, rows::History};
use crate::{
    AgentId, Status,
    agent::{Link, Local, Machine, Notice, Stop},
    method::{self, Rule},
    wire::{Control, Directive, RoundId, Tally},
};

/// A round that lasts this many stamps has met a neighbour that updates but answers no check.
const LONGEST_ROUND: u64 = 2_000_000;

/// In a probe, a multiplier below this share of the typical one is noise, and no part of a proof.
const NOISE: f64 = 1e-10;

/// A weight this far from the trusted one has followed multipliers or variables that ran off.
const TRUSTED_RANGE: f64 = 1e3;

pub(crate) struct Round {
    pub(super) directive: Arc<Directive>,
    parent: Option<u32>,
    stage: Stage,
    /// For each owned row: the frozen multiplier, and its direction.
    pub(super) frozen: Box<[[f64; 2]]>,
    /// The multipliers, and after them the variables, from which movement is measured.
    reference: Box<[f64]>,
    /// How far both have moved, squared and in units of cost, if the round measures it.
    pub(super) moved: [f64; 2],
    /// For each term: its value at the candidate, and its size.
    pub(super) checked: Box<[[f64; 2]]>,
    /// The stamp at which the root begins the next round, or at which any other agent gives up.
    due: u64,
    judge: Option<Box<Judge>>,
    pub(super) history: Box<[History]>,
    /// Present while this epoch's implied bounds are worked out.
    limits: Option<Box<Limits>>,
    /// How often the gap is to be tightened, until the next verdict.
    pub(super) refinement: u8,
    /// Whether this agent objected to the last candidate.
    pub(super) objected: bool,
    /// The weight of the last solution, or else the first one. NaN before that.
    trusted_weight: f64,
}

enum Stage {
    /// Waits for the neighbours' multipliers.
    Frozen,
    /// Waits for the neighbours' terms and the children's tallies.
    Solved(Box<Candidate>),
    /// The parent is offered this tally.
    Reported(Arc<Tally>),
    /// The root waits to send this directive.
    Judged(Box<Directive>),
    /// The epoch has its verdict.
    Over,
}

impl Round {
    pub fn new(local: &Local, epoch: u64) -> Self {
        let round = RoundId { epoch, ..RoundId::default() };
        Self {
            directive: Arc::new(Directive { round, ..Directive::default() }),
            parent: None,
            stage: Stage::Frozen,
            frozen: vec![[0.0; 2]; local.multipliers.len()].into(),
            reference: [&*local.multipliers, &*local.x].concat().into(),
            moved: [0.0; 2],
            checked: vec![[0.0; 2]; local.terms.len()].into(),
            due: u64::MAX,
            judge: None,
            history: vec![History::default(); local.multipliers.len()].into(),
            limits: None,
            refinement: 0,
            objected: false,
            trusted_weight: f64::NAN,
        }
    }

    #[inline]
    pub fn id(&self) -> RoundId {
        self.directive.round
    }

    #[inline]
    pub fn is_over(&self) -> bool {
        matches!(self.stage, Stage::Over)
    }

    #[inline]
    pub fn is_due(&self, stamp: u64) -> bool {
        stamp >= self.due
    }

    /// Asks for a tighter gap in the next epoch, and says whether this one was solved to less.
    pub fn ask_for(&mut self, refinement: u8) -> bool {
        let verdict = self.directive.previous.as_ref().filter(|_| self.is_over());
        let looser = verdict.is_some_and(|v| v.refinement.is_some_and(|done| done < refinement));
        self.refinement = if looser { refinement } else { self.refinement };
        looser
    }

    /// Takes the implied bounds as far as what has been heard allows, if the root wants them.
    pub fn narrow(&mut self, local: &mut Local, links: &mut [Link]) {
        if self.directive.narrow && !self.is_over() {
            let limits = self.limits.get_or_insert_with(|| Box::new(Limits::new(local, links)));
            limits.advance(self.directive.round, local, links);
        }
    }

    /// What the round has to say on link `at`.
    pub fn control(&self, at: usize, link: &Link) -> Control {
        let mut control = Control { directive: Some(self.directive.clone()), ..Control::default() };
        if self.is_over() {
            return control;
        }
        control.parent = self.parent == Some(at as u32);
        control.intervals = self.limits.as_ref().and_then(|limits| limits.offer(at, link));
        control.frozen = gather(&link.theirs, &self.frozen);
        if !matches!(self.stage, Stage::Frozen) {
            control.checked = gather(&link.mine, &self.checked);
        }
        if let (Stage::Reported(tally), true) = (&self.stage, control.parent) {
            control.tally = Some(tally.clone());
        }
        control
    }
}

fn gather(places: &[u32], pairs: &[[f64; 2]]) -> Box<[f64]> {
    places.iter().flat_map(|at| pairs[*at as usize]).collect()
}

/// A one-to-one scrambling of ids. With ranks in the order of the ids, each agent of a chain would
/// change roots as often as there are agents before it.
fn rank(id: AgentId) -> u32 {
    let mixed = (id.get() ^ 0x5bd1_e995).wrapping_mul(0x9e37_79b1);
    (mixed ^ (mixed >> 15)).wrapping_mul(0x85eb_ca6b)
}

impl Machine {
    /// Joins the greatest round heard of, or begins an epoch if something here has changed.
    pub fn follow_rounds(&mut self) {
        let relays =
            self.links.iter().enumerate().filter(|(_, link)| {
                link.is_present() && link.peer_is.is_some_and(|role| !role.leaf)
            });
        let mut greatest = (self.round.id(), None);
        for (at, link) in relays {
            if let Some(directive) =
                link.control.as_ref().and_then(|control| control.directive.as_ref())
                && directive.round > greatest.0
            {
                greatest = (directive.round, Some((at, directive)));
            }
        }
        if let Some((at, directive)) = greatest.1 {
            let directive = directive.clone();
            self.round.judge = None;
            self.enter(directive, Some(at));
        }
        if std::mem::take(&mut self.flags.upheaval) {
            let heard = self.links.iter().map(|link| link.heard.header.epoch);
            self.found_epoch(heard.fold(self.round.id().epoch, u64::max) + 1);
        }
    }

    /// Becomes the root of a new epoch, unless another agent with a higher rank does too.
    pub fn found_epoch(&mut self, epoch: u64) {
        let round = RoundId { epoch, rank: rank(self.local.id), number: 0 };
        self.round.judge = Some(Box::new(Judge::new(&self.config.settings, self.stamp)));
        self.enter(Arc::new(Directive { round, ..Directive::default() }), None);
    }

    fn enter(&mut self, directive: Arc<Directive>, parent: Option<usize>) {
        let old = std::mem::replace(&mut self.round.directive, directive.clone());
        if !directive.round.shares_epoch(old.round) || directive.verdict().is_some() {
            self.round.limits.take().into_iter().for_each(|limits| limits.forget(&mut self.local));
        }
        if directive.verdict().is_some() {
            self.round.refinement = 0;
        }
        if directive.round.epoch != old.round.epoch {
            self.notices.push(Notice::Epoch(directive.round.epoch));
            self.flags.fresh = true;
            let probing = old.is_probe() || old.seeks_ray();
            let drift = self.weight / self.round.trusted_weight;
            let ran_off = drift > TRUSTED_RANGE || drift < TRUSTED_RANGE.recip();
            if probing
                || ran_off
                || directive.afresh
                || old.verdict().is_some_and(|status| status != Status::Solved)
            {
                self.abandon(directive.round.epoch);
            }
        }
        if let (Some(summary), Some(_)) = (&directive.previous, parent) {
            self.notices.push(Notice::Summary(summary.clone()));
        }
        if let (Rule::Auto(auto), Some(tuning)) = (&mut self.rule, directive.tuning) {
            auto.tune(tuning);
            self.weight = tuning.weight;
            if self.round.trusted_weight.is_nan() || directive.verdict() == Some(Status::Solved) {
                self.round.trusted_weight = tuning.weight;
            }
        }

        let round = &mut self.round;
        round.parent = parent.map(|at| at as u32);
        round.stage = if directive.verdict().is_some() { Stage::Over } else { Stage::Frozen };
        round.due = self.stamp + LONGEST_ROUND;
        let probing = directive.is_probe();
        let inequalities = self.local.inequalities();
        for (row, y) in self.local.multipliers.iter().enumerate() {
            let noise = y.abs() < NOISE * directive.price * self.local.row_scales[row];
            let direction = match probing {
                true if noise => 0.0,
                true => *y,
                false => y - round.reference[row],
            };
            round.frozen[row] =
                [*y, if row < inequalities { direction.max(0.0) } else { direction }];
        }
        if directive.rebase {
            self.rebase();
        }
        self.links.iter_mut().for_each(Link::revise);
        self.flags.news = true;
    }

    /// Measures the movement since the last such round, and starts measuring anew.
    fn rebase(&mut self) {
        let (local, round) = (&self.local, &mut self.round);
        let (multipliers, x) = round.reference.split_at_mut(local.multipliers.len());
        if let Rule::Auto(auto) = &self.rule {
            round.moved = auto.movement(local, multipliers, x);
        }
        multipliers.copy_from_slice(&local.multipliers);
        x.copy_from_slice(&local.x);
    }

    /// Starts again from nothing, since multipliers that ran away are no warm start.
    fn abandon(&mut self, epoch: u64) {
        self.local.multipliers.fill(0.0);
        self.round.history.fill(History::default());
        self.round.trusted_weight = f64::NAN;
        if let Rule::Auto(auto) = &mut self.rule {
            auto.abandon(&self.local, epoch);
            (self.flags.placed, self.flags.ready, self.weight) = (false, false, 0.0);
        }
        method::publish(&self.local, &mut self.links);
    }

    /// Takes the round as far as what has been heard allows.
    pub fn advance_round(&mut self) -> Result<(), Stop> {
        self.flags.news = false;
        let id = self.round.id();
        if matches!(self.round.stage, Stage::Frozen)
            && self.all_links(id, |link, c| c.frozen.len() == 2 * link.mine.len())
        {
            self.round.stage = Stage::Solved(Box::new(self.solve_candidate()?));
            self.links.iter_mut().filter(|link| !link.mine.is_empty()).for_each(Link::revise);
        }
        let answered = |link: &Link, control: &Control| {
            control.checked.len() == 2 * link.theirs.len()
                && (!control.parent || control.tally.is_some())
        };
        if matches!(self.round.stage, Stage::Solved(_))
            && self.all_links(id, answered)
            && let Stage::Solved(candidate) =
                std::mem::replace(&mut self.round.stage, Stage::Frozen)
        {
            let tally = self.tally(*candidate)?;
            self.links
                .iter_mut()
                .for_each(|link| link.control.take_if(|c| is_of(c, id)).map_or((), drop));
            self.report(tally);
        }
        if self.round.is_due(self.stamp) {
            let Stage::Judged(next) = std::mem::replace(&mut self.round.stage, Stage::Frozen)
            else {
                let cause =
                    "its check never finished: a neighbour updates but does not answer checks";
                return Err(Stop::End(Status::Stalled, cause.into()));
            };
            self.enter(Arc::from(next), None);
        }
        Ok(())
    }

    fn all_links(&self, id: RoundId, test: impl Fn(&Link, &Control) -> bool) -> bool {
        let passes = |link: &Link| link.in_round(id).is_some_and(|control| test(link, control));
        self.flags.ready && self.links.iter().filter(|link| link.is_present()).all(passes)
    }

    fn report(&mut self, tally: Tally) {
        let round = &mut self.round;
        if let Some(judge) = &mut round.judge {
            let (next, due) = judge.rule(&self.config, &round.directive, tally, self.stamp);
            self.notices.extend(next.previous.clone().map(Notice::Summary));
            (round.stage, round.due) = (Stage::Judged(Box::new(next)), due);
        } else if let Some(parent) = round.parent {
            round.stage = Stage::Reported(Arc::new(tally));
            self.links[parent as usize].revise();
        }
    }
}

fn is_of(control: &Control, id: RoundId) -> bool {
    control.directive.as_ref().is_some_and(|directive| directive.round == id)
}
