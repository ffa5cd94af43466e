//! One agent's state in the check: which round it is in, and how it enters a new one.

mod stages;

use std::sync::Arc;

use super::{
    View,
    candidate::Candidate,
    limits::Limits,
    parallel::scramble,
    root::Root,
    round::{History, Round},
    rounding::Rounder,
};
use crate::{
    AgentId, Discrete, Status,
    method::{Follower, Steering},
    state::{Link, Local, Notice, publish},
    wire::{Control, Directive, Informed, Pairs, RoundId, Summary, Tally},
};

/// A round that lasts this many stamps has met a neighbour that updates but answers no check.
const LONGEST_ROUND: u64 = 2_000_000;

pub(crate) struct Checker {
    round: Round,
    /// The link to the parent in this round's tree.
    parent: Option<u32>,
    stage: Stage,
    follower: Follower,
    /// Whether this agent has sent its island to the last stage since the last verdict.
    has_retreated: bool,
    /// The stamp at which the root begins the next round, or at which any other agent gives up.
    due: u64,
    /// Present once the agent has completed a round as root. Most are outranked before that.
    root: Option<Box<Root>>,
    /// Present while this epoch's implied bounds are worked out.
    limits: Option<Box<Limits>>,
    /// How often the stage has changed.
    steps: u64,
}

enum Stage {
    /// Is in no round yet.
    Outside,
    /// Waits for the neighbours' multipliers.
    Frozen,
    /// Waits for the neighbours' terms.
    Solved(Box<Candidate>),
    /// Has its own tally, and waits for those of this many children.
    Summed(Box<Tally>, usize),
    /// The parent is offered this tally.
    Reported(Arc<Tally>),
    /// The root waits to send this directive.
    Judged(Box<Directive>),
    /// The epoch has its verdict, and these are known to have it too.
    Over(Informed),
}

impl Checker {
    /// With `discrete` variables, a verdict waits until they are legal.
    pub fn new(local: &Local, epoch: u64, weight: f64, discrete: Option<Arc<[Discrete]>>) -> Self {
        let rounder = discrete.map(|discrete| Box::new(Rounder::new(discrete)));
        Self {
            round: Round { rounder, ..Round::new(local, epoch) },
            parent: None,
            stage: Stage::Outside,
            follower: Follower::new(local, weight),
            has_retreated: false,
            due: u64::MAX,
            root: None,
            limits: None,
            steps: 0,
        }
    }

    #[inline]
    pub fn round(&self) -> RoundId {
        self.round.id()
    }

    /// Whether the epoch has its verdict.
    #[inline]
    pub fn is_over(&self) -> bool {
        matches!(self.stage, Stage::Over(_))
    }

    /// Whether the epoch has its verdict, and the agent need not wait for others to have it.
    #[inline]
    pub fn is_final(&self) -> bool {
        matches!(self.stage, Stage::Over(Informed::Island))
    }

    pub fn verdict(&self) -> Option<Status> {
        self.round.directive.verdict()
    }

    /// Whether the agent has narrowed its bounds in search of a legal point.
    pub fn is_rounding(&self) -> bool {
        self.round.rounder.as_ref().is_some_and(|rounder| rounder.has_begun())
    }

    /// Whether the island looks for a conflict or a ray, and not for the optimum.
    pub fn is_searching(&self) -> bool {
        self.round.directive.is_search()
    }

    /// Whether that verdict is one that some agent has declared by itself.
    pub fn is_declared(&self) -> bool {
        self.round.directive.previous.as_ref().is_some_and(|summary| summary.is_declared())
    }

    #[inline]
    pub fn steps(&self) -> u64 {
        self.steps
    }

    #[inline]
    pub fn is_due(&self, stamp: u64) -> bool {
        stamp >= self.due
    }

    /// Asks for a tighter gap in the next epoch. Returns whether this one ended with a looser gap.
    pub fn ask_for(&mut self, refinement: u8) -> bool {
        let verdict = self.round.directive.previous.as_ref().filter(|_| self.is_over());
        let looser = verdict.is_some_and(|v| v.refinement.is_some_and(|done| done < refinement));
        if looser {
            self.round.refinement = refinement;
        }
        looser
    }

    /// The control to send on link `at`.
    pub fn control(&self, at: usize, link: &Link) -> Control {
        if matches!(self.stage, Stage::Outside) {
            return Control::default();
        }
        let round = &self.round;
        let mut control =
            Control { directive: Some(round.directive.clone()), ..Control::default() };
        control.parent = self.parent == Some(at as u32);
        if let Stage::Over(informed) = self.stage {
            return Control { informed, ..control };
        }
        control.intervals = self.limits.as_ref().and_then(|limits| limits.offer(at, link));
        control.frozen = gather(&link.theirs, &round.frozen);
        if !matches!(self.stage, Stage::Frozen) {
            control.checked = gather(&link.mine, &round.checked);
        }
        let (sketches, places) = match round.id().number {
            0 => (&round.sketches[0], &link.mine),
            _ => (&round.sketches[1], &link.theirs),
        };
        let is_idle = link.peer_is.is_some_and(|role| role.leaf) || round.id().number > 1;
        let places = places.iter().filter(|_| !is_idle);
        control.sketches = places.filter_map(|at| sketches.get(*at as usize).copied()).collect();
        if let (Stage::Reported(tally), true) = (&self.stage, control.parent) {
            control.tally = Some(tally.clone());
        }
        control
    }

    /// Joins the greatest round heard of, or begins an epoch if something here has changed. Then
    /// updates the implied bounds from what has been heard, if the root wants them.
    pub fn follow(&mut self, agent: &mut View) {
        let relays = |link: &Link| link.is_present() && link.peer_is.is_some_and(|role| !role.leaf);
        let own = (!matches!(self.stage, Stage::Outside)).then(|| self.round());
        let mut greatest = (own, None);
        for (at, link) in agent.links.iter().enumerate().filter(|(_, link)| relays(link)) {
            if let Some(directive) = link.control.as_ref().and_then(|c| c.directive.as_ref())
                && Some(directive.round) > greatest.0
            {
                greatest = (Some(directive.round), Some((at, directive)));
            }
        }
        if let Some((at, directive)) = greatest.1 {
            self.root = None;
            self.enter(directive.clone(), Some(at), agent);
        }
        // Nobody updates until the first survey ends, so frequent new data must not restart it.
        let is_surveying =
            agent.config.needs.tuning && !self.follower.is_tuned() && self.round().number == 0;
        if agent.pending.epoch || (agent.pending.epoch_for_data && !is_surveying) {
            (agent.pending.epoch, agent.pending.epoch_for_data) = (false, false);
            self.found(self.next_epoch(agent.links), agent);
        }
        if self.round.directive.narrow && !self.is_over() {
            let (round, local, links) = (self.round(), &mut *agent.local, &mut *agent.links);
            let limits = self.limits.get_or_insert_with(|| Box::new(Limits::new(local, links)));
            limits.advance(round, local, links);
        }
    }

    fn next_epoch(&self, links: &[Link]) -> u64 {
        links.iter().map(|link| link.heard.header.epoch).fold(self.round().epoch, u64::max) + 1
    }

    /// Becomes the root of a new epoch, unless another agent with a higher rank does too.
    pub fn found(&mut self, epoch: u64, agent: &mut View) {
        let round = RoundId { epoch, rank: rank(agent.local.id), number: 0 };
        self.root = None;
        // Until a check has ended, some agent may lack the first tuning.
        let last = &self.round.directive;
        let tuning = last
            .tuning
            .filter(|_| last.round.number <= 1 && self.follower.is_tuned() && !self.is_searching());
        self.enter(Arc::new(Directive { round, tuning, ..Directive::default() }), None, agent);
    }

    /// Restarts the island cold, in a new epoch. With a `verdict` that epoch ends at once.
    pub fn break_off(&mut self, verdict: Option<(Status, String)>, agent: &mut View) {
        let island = agent.local.id;
        // An overflow in the fast stage says nothing about the problem, so try the last stage.
        let retreats = matches!(verdict, Some((Status::Diverged, _)))
            && agent.config.needs.tuning
            && !(agent.local.in_step || self.has_retreated);
        self.has_retreated |= retreats;
        let round = RoundId { epoch: self.next_epoch(agent.links), rank: rank(island), number: 0 };
        let previous = verdict.filter(|_| !retreats).map(|(status, message)| {
            let (status, step) = (Some(status), agent.step);
            Arc::new(Summary { round, island, status, message, step, ..Summary::default() })
        });
        let round = RoundId { number: previous.is_some().into(), ..round };
        let steering = retreats.then(|| Steering::for_last_stage(agent.config));
        self.root = steering.map(|steering| Box::new(Root::new(agent.config, steering)));
        let directive = Directive { round, afresh: true, previous, ..Directive::default() };
        let declared = directive.previous.clone();
        self.enter(Arc::new(directive), None, agent);
        agent.notices.extend(declared.map(|summary| Notice::Summary(summary, agent.version)));
    }

    fn enter(&mut self, directive: Arc<Directive>, parent: Option<usize>, agent: &mut View) {
        let old = std::mem::replace(&mut self.round.directive, directive.clone());
        if parent.is_some() {
            self.follower.note_judgement(&directive, old.round);
        }
        if !directive.round.shares_epoch(old.round) || directive.verdict().is_some() {
            self.limits.take().into_iter().for_each(|limits| limits.forget(agent.local));
        }
        if let Some(step) = &directive.rounding {
            self.round.rounder.iter_mut().for_each(|rounder| rounder.follow(step, agent.local));
            (self.root, agent.pending.negotiation) = (None, true);
        }
        if directive.verdict() == Some(Status::Solved) {
            self.round.summands[1] = self.round.summands[0].max(self.round.summands[1]);
        }
        if directive.verdict().is_some() {
            (self.round.refinement, self.has_retreated) = (0, false);
        }
        if directive.round.epoch != old.round.epoch {
            agent.notices.push(Notice::Epoch(directive.round.epoch));
            agent.pending.update = true;
        }
        if let (Some(summary), Some(_)) = (&directive.previous, parent) {
            agent.notices.push(Notice::Summary(summary.clone(), agent.version));
        }
        let wants_tuning = directive.round.number > 0 || !self.follower.is_tuned();
        if self.follower.follow([&old, &directive], agent.local, agent.rule) {
            self.round.history.fill(History::default());
            agent.pending.negotiation = true;
            publish(agent.local, agent.links);
        }
        if wants_tuning {
            let tolerance = agent.config.settings.tolerance;
            self.follower.tune(&directive, agent.local, agent.rule, tolerance);
        }

        if directive.round.number > 1 {
            self.round.sketches = Default::default();
        }
        self.parent = parent.map(|at| at as u32);
        self.stage = match directive.verdict() {
            None => Stage::Frozen,
            Some(status) if status.has_answer() && agent.config.ends_apart => {
                Stage::Over(Informed::Sender)
            }
            Some(_) => Stage::Over(Informed::Island),
        };
        (self.due, self.steps) = (agent.stamp + LONGEST_ROUND, self.steps + 1);
        self.follower.freeze(&directive, agent.local, agent.rule, &mut self.round.frozen);
        agent.links.iter_mut().for_each(Link::revise);
        agent.pending.round = true;
    }
}

fn gather(places: &[u32], pairs: &[[f64; 2]]) -> Pairs {
    places.iter().flat_map(|at| pairs[*at as usize]).collect()
}

/// A one-to-one scrambling of ids. With ranks in the order of the ids, each agent of a chain would
/// change roots as often as there are agents before it.
pub(crate) fn rank(id: AgentId) -> u32 {
    scramble(id.get())
}
