//! A holder's discrete variables: what it bids for each, and which level each is to have now.
//!
//! The plan is a point of the relaxation, such as 4 A for a car that takes only 0 A or 6 A and more.
//! The holder keeps count of how far it has fallen behind that plan, and its owners give out
//! [turns](super::turns) by that count. None of this is needed for safety, which rests on the
//! allowances alone.

use std::{sync::Arc, time::Duration};

use super::{
    ROUNDING,
    legal::Targets,
    plan::Plan,
    search::{Choice, Objective},
    term::Term,
};
use crate::{
    Discrete, Levels, Settings, Turn,
    state::{Local, Stop},
    wire::{Award, Bid},
};

/// A variable with no `min_on` has turns of this many settle times, since each handover leaves the
/// room unused for one. No turn is shorter than this many settle times and heartbeats.
const TURN: (u32, u32) = (30, 3);
/// The owners hear this often in a turn how far a variable is behind.
const REPORTS: u32 = 8;
/// What all are behind alike, and what one is behind beyond a few turns, fades in this many turns.
const FADING: f64 = 4.0;
/// Values are equally good if their worth differs by less than this share of what pulls on them.
const TIE: f64 = 1e-3;
/// A plan that keeps moving is bid for after this many heartbeats.
const PATIENCE: u32 = 5;

#[derive(Default)]
pub(super) struct Bidder {
    pub discrete: Arc<[Discrete]>,
    states: Vec<State>,
    /// The holder's point when none of its bids is met.
    base: Option<Choice>,
    /// Whether the bids are of older data, and since when they are of an older plan.
    is_stale: bool,
    outdated: Option<Duration>,
    /// When the owners are next told how far the variables are behind.
    reports_at: Option<Duration>,
    due: Option<Duration>,
    /// When the counts were last brought up to date.
    counted_at: Duration,
}

#[derive(Clone, Default)]
struct State {
    /// Its value in the newest set-point, and since when it has been on or off, if that is known.
    value: f64,
    switched: Option<Duration>,
    /// Its value in the plan that was last taken in.
    planned: f64,
    /// How far it is behind, in turns of one unit, and what the owners were last told of that.
    behind: f64,
    told: f64,
    wish: Option<Wish>,
}

/// What is asked for a variable that moves a guarded term. All is multiplied by `sign`.
#[derive(Clone)]
struct Wish {
    sign: f64,
    levels: Levels,
    ends: [f64; 2],
    /// By term of the agent.
    slopes: Box<[f64]>,
    /// The values that are as good as the planned one.
    ties: [f64; 2],
    /// Its plan, once the owners have evened out ties.
    plan: f64,
    /// The level that an allowance obliges it to have.
    obliged: f64,
    /// What each owner that is heard would give it, and the least of that.
    awards: Vec<Option<f64>>,
    has: f64,
}

impl Bidder {
    pub fn on_data(&mut self, discrete: Option<&Arc<[Discrete]>>) {
        discrete.inspect(|discrete| self.discrete.clone_from(discrete));
        self.states.resize(self.discrete.len(), State::default());
        self.is_stale = true;
    }

    /// An earlier session may have had the variables on until now.
    pub fn note_restart(&mut self, now: Duration) {
        self.states.iter_mut().for_each(|state| _ = state.switched.get_or_insert(now));
    }

    /// Takes in the plan, if it `has_moved` and has come to rest. Says whether the bids are new.
    pub fn follow(
        &mut self,
        (plan, has_moved): (&Plan, bool),
        (idle, terms): (&Choice, &[Term]),
        local: &mut Local,
        settings: &Settings,
        now: Duration,
    ) -> Result<bool, Stop> {
        if self.discrete.is_empty() {
            return Ok(false);
        }
        self.outdated = self.outdated.or((has_moved || self.is_stale).then_some(now));
        let waits_until = self.outdated.map(|since| since + PATIENCE * settings.max_interval);
        let is_ready = waits_until.is_some_and(|end| plan.is_at_rest() || end <= now);
        if !is_ready && !self.is_stale {
            return Ok(false);
        }
        self.outdated.take_if(|_| is_ready);
        self.is_stale = false;
        for (own, state) in self.discrete.iter().zip(&mut self.states).filter(|_| is_ready) {
            state.planned = plan.choice.x[own.variable];
        }
        if local.isolated.is_some() {
            self.states.iter_mut().for_each(|state| state.wish = None);
            self.base = None;
            return Ok(true);
        }
        self.wish(plan, (idle, terms), local, is_ready).map(|()| true)
    }

    /// Until the plan `is_ready`, a variable asks for no more than it has.
    fn wish(
        &mut self,
        plan: &Plan,
        (idle, terms): (&Choice, &[Term]),
        local: &mut Local,
        is_ready: bool,
    ) -> Result<(), Stop> {
        let is_guarded = |term: u32| terms.iter().any(|own| own.term == term as usize);
        let guarded = local.magnitudes.iter().filter(|slope| is_guarded(slope.term));
        let guarded = Vec::from_iter(guarded.map(|slope| slope.variable as usize));
        // A continuous variable in a term may be tied to any of the discrete ones.
        let is_tied = guarded.iter().any(|at| self.discrete.iter().all(|own| own.variable != *at));
        let is_bid = |own: &&Discrete| is_tied || guarded.contains(&own.variable);
        let bidden = Vec::from_iter(self.discrete.iter().filter(is_bid));
        let pins = bidden.iter().map(|own| (own.variable, idle.x[own.variable])).collect();
        let resting = Objective { pins, ..plan.objective.clone() };
        let base = resting.try_minimise(local, &plan.choice)?.unwrap_or_else(|| idle.clone());
        let [lowest, highest] =
            [0, 1].map(|end| drawn_to(&plan.objective, &plan.choice, &bidden, Some(end), local));
        let (lowest, highest) = (lowest?, highest?);
        let free = drawn_to(&plan.without_limits(terms), &plan.choice, &bidden, None, local)?;

        for (own, state) in self.discrete.iter().zip(&mut self.states) {
            let (at, old) = (own.variable, state.wish.take());
            let Some(pin) = bidden.iter().position(|other| other.variable == at) else { continue };
            let (least, planned) = (idle.x[at], state.planned);
            let aims = [planned, free.x[at], state.value].map(|value| value - least);
            let furthest = aims.into_iter().reduce(|a, b| if b.abs() > a.abs() { b } else { a });
            let sign = if furthest.is_some_and(|aim| aim < 0.0) { -1.0 } else { 1.0 };
            let (levels, least) = (own.levels.signed(sign), sign * least);
            // Whatever its cost says, it must be able to stay on, and to do what it is obliged to.
            let obliged =
                old.as_ref().filter(|old| old.sign == sign).map_or(least, |old| old.obliged);
            let first = first_level(&levels, least).filter(|_| sign * state.value > least);
            let best =
                if is_ready { (sign * planned).max(sign * free.x[at]) } else { sign * state.value };
            let kept = first.filter(|_| !own.min_on.is_zero()).unwrap_or(least);
            let most = levels.nearest(best.max(kept).max(obliged));
            // Its own constraints may rule out the level above its best value.
            let mut top = None;
            for most in [most, levels.floor(best).unwrap_or(least).min(most)] {
                let mut pinned = resting.clone();
                pinned.pins[pin].1 = sign * most;
                top = pinned.try_minimise(local, &plan.choice)?.map(|point| (most, point));
                if top.is_some() {
                    break;
                }
            }
            let (most, top) =
                top.filter(|(most, _)| *most > least).unwrap_or((least, base.clone()));
            let slope = |(top, base): (&f64, &f64)| {
                let is_noise = (top - base).abs() <= ROUNDING * top.abs().max(base.abs());
                if is_noise { 0.0 } else { (top - base) / (most - least) }
            };
            let within = |value: f64| value.clamp(least, most);
            let [a, b] = [lowest.x[at], highest.x[at]].map(|value| within(sign * value));
            let plan = within(sign * planned);
            state.wish = Some(Wish {
                sign,
                levels: levels.within([least, most]),
                ends: [least, most],
                slopes: top.terms.iter().zip(&base.terms).map(slope).collect(),
                ties: if is_ready { [a.min(b).min(plan), a.max(b).max(plan)] } else { [plan; 2] },
                plan: old.as_ref().filter(|_| !is_ready).map_or(plan, |old| within(old.plan)),
                obliged: within(obliged),
                awards: old.as_ref().map(|old| old.awards.clone()).unwrap_or_default(),
                has: old.filter(|old| old.sign == sign).map_or(least, |old| within(old.has)),
            });
        }
        self.base = Some(base);
        Ok(())
    }

    /// Takes in the time and the newest award of each owner that is heard. Says whether any target
    /// has changed, and whether any bid has.
    pub fn hear(
        &mut self,
        awards: &[Option<&Award>],
        settings: &Settings,
        now: Duration,
    ) -> [bool; 2] {
        let heard = || awards.iter().flatten();
        let tie = heard().filter_map(|award| award.tie).reduce(f64::min);
        let common = heard().map(|award| award.behind).reduce(f64::max).unwrap_or(0.0);
        let passed = now.saturating_sub(std::mem::replace(&mut self.counted_at, now));
        let is_due = self.due.take().is_some_and(|due| due <= now);
        let tells = self.reports_at.take_if(|time| *time <= now).is_some();
        let [mut moves, mut differs] = [is_due; 2];
        for (own, state) in self.discrete.iter().zip(&mut self.states) {
            let (locked, turn) = (state.locked_until(own, now), turn(own, settings));
            self.due = self.due.into_iter().chain(locked).min();
            let Some(wish) = &mut state.wish else { continue };
            let ([least, most], old) = (wish.ends, (wish.has, wish.plan, wish.awards.clone()));
            let (gap, far) = (wish.plan - wish.sign * state.value, 2.0 * (most - least));
            let turns = passed.div_duration_f64(turn);
            let fades = state.behind - state.behind.clamp(-far, far) + common;
            state.behind += gap * turns - fades * (turns / FADING).min(1.0);

            let level = |award: &Award| {
                let own = award.levels.iter().find(|(at, _)| *at as usize == own.variable);
                own.map_or(least, |(_, level)| *level)
            };
            wish.awards = awards.iter().map(|award| award.map(level)).collect();
            let has = wish.awards.iter().flatten().copied().reduce(f64::min).unwrap_or(wish.has);
            wish.has = wish.levels.floor(has).unwrap_or(least);
            if let Some(tie) = tie.filter(|_| wish.is_tied()) {
                wish.plan = tie.clamp(wish.ties[0], wish.ties[1]);
            }
            // With nothing to ask for, as when the car has left, it has no claim to a turn.
            if most == least && self.outdated.is_none() {
                (state.behind, state.told) = (0.0, 0.0);
            } else if tells {
                state.told = state.behind;
            }
            if (wish.plan - wish.sign * state.value).abs() > TIE * far {
                self.reports_at.get_or_insert(now + turn / REPORTS);
            }
            moves |= wish.has != old.0;
            differs |= tells || (wish.has, wish.plan, &wish.awards) != (old.0, old.1, &old.2);
        }
        self.due = self
            .due
            .into_iter()
            .chain(self.outdated.map(|since| since + PATIENCE * settings.max_interval))
            .min();
        [moves, differs]
    }

    /// The level that each variable is to have, as far as the allowances let it.
    pub fn targets<'a>(&self, discrete: &'a [Discrete], now: Duration) -> Targets<'a> {
        let target = |(own, state): (&'a Discrete, &State)| {
            let wanted = state.wish.as_ref().map_or(state.planned, |wish| wish.sign * wish.has);
            let wanted = match state.locked_until(own, now) {
                Some(_) if state.value <= 0.0 => wanted.min(0.0),
                // An owner withholds a level that it must keep only for safety.
                Some(_) if state.wish.is_none() && own.levels.nearest(wanted) <= 0.0 => {
                    first_level(&own.levels, 0.0).unwrap_or(wanted)
                }
                _ => wanted,
            };
            (own, own.levels.nearest(wanted))
        };
        Targets(discrete.iter().zip(&self.states).map(target).collect())
    }

    /// Notes the newest set-point, and any point that the allowances oblige the holder to reach.
    pub fn note(&mut self, point: &Choice, obliged: Option<&Choice>, now: Duration) {
        for (own, state) in self.discrete.iter().zip(&mut self.states) {
            let value = point.x[own.variable];
            if (std::mem::replace(&mut state.value, value) > 0.0) != (value > 0.0) {
                state.switched = Some(now);
            }
            self.due = self.due.into_iter().chain(state.locked_until(own, now)).min();
            if let Some(wish) = &mut state.wish {
                let needed =
                    obliged.map_or(wish.ends[0], |point| wish.sign * point.x[own.variable]);
                wish.obliged = needed.max(wish.ends[0]);
                if wish.obliged > wish.ends[1] {
                    self.outdated.get_or_insert(now);
                }
                if wish.plan != wish.sign * value {
                    self.reports_at.get_or_insert(now);
                }
            }
        }
    }

    /// The bids to the owner of lease `at`, in which the holder has these terms.
    pub fn bids(&self, at: usize, terms: &[usize], now: Duration) -> Vec<Bid> {
        let bid = |(own, state): (&Discrete, &State)| {
            let wish = state.wish.as_ref()?;
            let ([least, most], is_on) = (wish.ends, state.value > 0.0);
            let is_locked = state.locked_until(own, now).is_some();
            let most = if is_locked && !is_on && wish.sign > 0.0 { least } else { most };
            let kept = first_level(&wish.levels, least).filter(|_| is_locked && is_on);
            let others = wish.awards.iter().enumerate().filter(|(other, _)| *other != at);
            let [low, high] = wish.ties;
            Some(Bid {
                variable: own.variable as u32,
                levels: wish.levels.within([least, most]),
                slopes: terms.iter().map(|term| wish.slopes[*term]).collect(),
                needs: kept.unwrap_or(least).max(wish.obliged).min(most),
                plan: wish.plan.min(most),
                has: wish.has.min(most),
                agreed: others.filter_map(|(_, level)| *level).reduce(f64::min),
                behind: state.told,
                tie: wish
                    .is_tied()
                    .then(|| [low, (wish.sign * state.planned).clamp(low, high), high]),
            })
        };
        self.discrete.iter().zip(&self.states).filter_map(bid).collect()
    }

    /// If the holder bids: a term when no bid is met, and with the levels above the plan's values.
    /// What a level takes off the term counts only once the holder has that level.
    pub fn span(&self, term: &Term) -> Option<[f64; 2]> {
        let mut wishes = self.states.iter().filter_map(|state| state.wish.as_ref()).peekable();
        let base = term.at(self.base.as_ref().filter(|_| wishes.peek().is_some())?);
        Some(wishes.fold([base; 2], |[low, high], wish| {
            let (slope, least) = (wish.slopes[term.term], wish.ends[0]);
            let level = match slope < 0.0 {
                true => wish.has.min(wish.levels.floor(wish.plan).unwrap_or(least)),
                false => wish.levels.ceil(wish.plan.max(wish.obliged)).unwrap_or(wish.ends[1]),
            };
            let rise = slope * (level - least);
            [low + rise.min(0.0), high + rise]
        }))
    }

    pub fn turns(&self, now: Duration) -> Arc<[(usize, Turn)]> {
        let turn = |(own, state): (&Discrete, &State)| {
            let wants = state.wish.as_ref().is_some_and(|wish| wish.ends[1] > wish.ends[0]);
            let turn = match () {
                () if state.value != 0.0 => Turn::On,
                () if state.locked_until(own, now).is_some() => Turn::Resting,
                () if wants => Turn::Waiting,
                () => Turn::Idle,
            };
            (own.variable, turn)
        };
        self.discrete.iter().zip(&self.states).map(turn).collect()
    }

    pub fn poll_timeout(&self) -> Option<Duration> {
        self.due.into_iter().chain(self.reports_at).min()
    }
}

impl State {
    /// Until when `min_on` or `min_off` keeps it as it is.
    fn locked_until(&self, own: &Discrete, now: Duration) -> Option<Duration> {
        let span = if self.value > 0.0 { own.min_on } else { own.min_off };
        Some(self.switched?.saturating_add(span)).filter(|end| *end > now)
    }
}

impl Wish {
    fn is_tied(&self) -> bool {
        self.ties[1] - self.ties[0] > 0.25 * (self.ends[1] - self.ends[0])
    }
}

fn turn(own: &Discrete, settings: &Settings) -> Duration {
    let (settle, heartbeat) = (settings.settle_time, settings.max_interval);
    let given = Some(own.min_on).filter(|time| !time.is_zero());
    given.unwrap_or(settle.max(heartbeat).saturating_mul(TURN.0)).max(TURN.1 * (settle + heartbeat))
}

/// The least level above `least`, if there is a gap between them.
fn first_level(levels: &Levels, least: f64) -> Option<f64> {
    let just_above = least + ROUNDING * (1.0 + least.abs());
    levels.ceil(just_above).filter(|level| *level > just_above)
}

/// The best point, with ties broken towards this `end` of the variables' ranges, or else towards
/// the `plan`.
fn drawn_to(
    objective: &Objective,
    plan: &Choice,
    variables: &[&Discrete],
    end: Option<usize>,
    local: &mut Local,
) -> Result<Choice, Stop> {
    let (pulls, mut objective, mut centre) =
        (objective.pulls(local), objective.clone(), plan.clone());
    let sizes = plan.x.iter().map(|x| 1.0 + x.abs());
    let faint = pulls.iter().zip(sizes).map(|(pull, size)| TIE * pull / size);
    objective.weights = faint.collect();
    for own in variables.iter().filter(|_| end.is_some()) {
        let (at, end) = (own.variable, end.zip(own.levels.ends()).map(|(end, ends)| ends[end]));
        centre.x[at] = end.filter(|end| end.abs() < crate::NO_LIMIT).unwrap_or(plan.x[at]);
        objective.weights[at] = TIE * pulls[at] / (1.0 + (centre.x[at] - plan.x[at]).abs());
    }
    Ok(objective.try_minimise(local, &centre)?.unwrap_or_else(|| plan.clone()))
}
