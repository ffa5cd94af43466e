//! The set-points of a node's agents, and the limits that they own.

use std::{
    collections::{BTreeMap, VecDeque},
    time::Duration,
};

use super::{Node, Order, members::list};
use crate::{
    AgentId, EventKind, Holder, Limit, SetPoint, Status, Twin, guard::heartbeat, state::Notice,
    wire::Summary,
};

const UNSECURED: &str = "it holds only through an export or a reading, and would not hold with its \
    holders at their fallbacks";
const MISCOUNTED: &str = "a holder does not list the same owners for it, and is granted nothing; give \
    that holder all of them";
const RESTORED: &str = "its owner's files are older than what it has granted on before, as after a \
    restore from a copy, so it grants only fallbacks; put back any missing files in `members`, send \
    the present limits, and then create the file `trusted` in the owner's folder";

const UNCHECKED: &str = "its owner has restarted, and cannot tell whether its files are an old copy \
    until it hears a holder of another node; if its limits and members are the present ones, create \
    the file `trusted` in its folder";

#[derive(Default)]
pub(super) struct Limits {
    set_points: BTreeMap<AgentId, SetPoint>,
    /// The newest of each agent that waits for `solved`. Only a verdict's point goes out in it.
    withheld: BTreeMap<AgentId, SetPoint>,
    /// Those that the application's hooks have yet to get.
    fresh: VecDeque<SetPoint>,
    rows: BTreeMap<(AgentId, usize), Limit>,
    /// Whether any holder here has had a grant in this run.
    was_granted: bool,
    /// When a peer first heard another node under this one's name.
    twin_since: Option<Duration>,
}

impl Limits {
    pub fn forget(&mut self, id: AgentId) {
        self.set_points.remove(&id);
        self.withheld.remove(&id);
        self.rows.retain(|(owner, _), _| *owner != id);
    }
}

impl Node {
    pub(super) fn file_set_point(&mut self, set_point: SetPoint) {
        if self.ends_if_duplicate && self.ending().is_some() {
            return;
        }
        let id = set_point.agent;
        let agent = self.members.get(id).and_then(|entry| entry.agent.as_ref());
        if agent.is_some_and(|agent| agent.waits_for_solved) {
            self.limits.withheld.insert(id, set_point);
            return self.release(id);
        }
        self.limits.withheld.remove(&id);
        self.put_out(set_point);
    }

    /// Puts out the points of the agents that have waited for this verdict.
    pub(super) fn release_set_points(&mut self, summary: &Summary) {
        if summary.status == Some(Status::Solved) {
            let waiting: Vec<_> = self.limits.withheld.keys().copied().collect();
            waiting.into_iter().for_each(|id| self.release(id));
        }
    }

    fn release(&mut self, id: AgentId) {
        let solved = || {
            let (entry, held) = (self.members.get(id)?, self.limits.withheld.get(&id)?);
            let (verdict, (point, _)) = (&entry.verdict.as_ref()?.summary, entry.kept.as_ref()?);
            let is_whole = verdict.status == Some(Status::Solved) && verdict.absent.is_empty();
            let x = point.values[..point.variables as usize].iter().map(|x| x + 0.0).collect();
            let (step, version) = (verdict.step, point.version);
            is_whole.then(|| SetPoint { x, step, version, ..held.clone() })
        };
        let is_new = |new: &SetPoint| self.limits.set_points.get(&id) != Some(new);
        if let Some(set_point) = solved().filter(is_new) {
            self.put_out(set_point);
        }
    }

    /// A node whose holders have had no grant is the second copy. A twin that is only likely must last
    /// for a heartbeat. An owner waits for three.
    pub(super) fn meet_twin(&mut self, twin: Twin, now: Duration) {
        let since = *self.limits.twin_since.get_or_insert(now);
        let is_certain = twin == Twin::Certain || since + heartbeat(&self.config.settings) <= now;
        let is_second = is_certain && !self.limits.was_granted;
        // A holder that others may count on has no set-point yet.
        let holder = self.members.current().find(|(_, entry)| entry.has_guarded_equipment());
        if let Some((id, _)) =
            holder.filter(|_| is_second && self.ends_if_duplicate && self.is_running())
        {
            self.file(id, Notice::Duplicate);
        }
    }

    /// Sends every holder here to its idle point, since another copy of it takes its place.
    pub(super) fn give_up_allowances(&mut self) {
        let holders = self.limits.set_points.values().filter(|own| !own.allowances.is_empty());
        Vec::from_iter(holders.map(SetPoint::given_up))
            .into_iter()
            .for_each(|own| self.put_out(own));
    }

    fn put_out(&mut self, set_point: SetPoint) {
        self.limits.was_granted |= set_point.granted && !set_point.allowances.is_empty();
        self.limits.fresh.push_back(set_point.clone());
        self.limits.set_points.insert(set_point.agent, set_point);
    }

    /// Reports the limit if there is a change in whether it can be promised, or in why not.
    pub(super) fn file_limit(&mut self, mut limit: Limit) {
        for holder in &mut limit.holders {
            holder.name = self.members.name(holder.agent).cloned();
        }
        let unheard = |holder: &&Holder| holder.allowance.is_none();
        let standing = |limit: &Limit| {
            (
                limit.over,
                limit.is_behind,
                limit.awaits_check,
                limit.is_unsecured,
                limit.is_miscounted,
                limit.holders.iter().any(|h| unheard(&h)),
            )
        };
        let mut causes = Vec::new();
        if limit.is_behind {
            causes.push(RESTORED.to_owned());
        }
        if limit.awaits_check {
            causes.push(UNCHECKED.to_owned());
        }
        if limit.is_unsecured {
            causes.push(UNSECURED.to_owned());
        }
        if limit.is_miscounted {
            causes.push(MISCOUNTED.to_owned());
        }
        if limit.over {
            let excess: f64 = format!("{:.3e}", limit.counted - limit.limit).parse().unwrap_or(0.0);
            causes.push(format!(
                "its holders may be using {excess} more than it allows, since it was lowered, their \
                 own data forces them, equipment is out of control, or an export has ended; those that can give way are being cut"
            ));
        }
        let unknown = limit.holders.iter().filter(unheard);
        let names = list(unknown.map(|holder| self.members.describe(holder.agent)));
        if !names.is_empty() {
            causes.push(format!(
                "no allowance rises until the set-points of these are known: {names}"
            ));
        }
        limit.risk = Some(causes.join("; ")).filter(|risk| !risk.is_empty());

        let (owner, constraint) = (limit.owner, limit.name.to_string());
        let key = (owner, limit.row);
        if self.limits.rows.get(&key).map(standing) != Some(standing(&limit)) {
            self.emit(match limit.risk.clone() {
                Some(cause) => {
                    EventKind::LimitAtRisk { owner, constraint, cause, over: limit.over }
                }
                None => EventKind::LimitPromised { owner, constraint },
            });
        }
        self.limits.rows.insert(key, limit);
    }

    pub fn poll_set_point(&mut self) -> Option<SetPoint> {
        self.limits.fresh.pop_front()
    }

    pub fn set_points(&self, now: Duration) -> Vec<SetPoint> {
        // A verdict stands here before every agent has heard it, and needs no allowance to follow.
        let solved = |id| {
            let entry = self.members.get(id).filter(|_| !self.limits.withheld.contains_key(&id))?;
            entry.verdict.as_ref().filter(|own| own.summary.status == Some(Status::Solved))?;
            let (point, _) = entry.kept.as_ref()?;
            Some(point.values[..point.variables as usize].into())
        };
        let newest = |set_point: &SetPoint| {
            let is_free = set_point.allowances.is_empty() && set_point.turns.is_empty();
            let x = solved(set_point.agent).filter(|_| is_free && set_point.runaway.is_none());
            SetPoint { x: x.unwrap_or_else(|| set_point.x.clone()), ..set_point.at(now) }
        };
        self.limits.set_points.values().map(newest).collect()
    }

    pub fn limits(&self) -> Vec<Limit> {
        self.limits.rows.values().cloned().collect()
    }

    /// The application has put out this set-point.
    pub fn confirm(&mut self, set_point: &SetPoint) {
        if self.ending().is_none() && !set_point.allowances.is_empty() {
            self.order(set_point.agent, Order::Confirm(set_point.number));
        }
    }
}
