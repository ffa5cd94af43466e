//! The owner's side: counts what the holders may be using, and grants no more than is left.

use std::{collections::BTreeMap, sync::Arc, time::Duration};

use super::{
    Peer, ROUNDING, View,
    account::{Account, Part},
    allot::{Entry, allot, size},
    pace,
};
use crate::{
    Holder, HolderState, Limit, Reserve,
    problem::Guarded,
    state::{Config, Notice, Presence},
    wire::{Control, Grant, Usage},
};

/// A holder that is above its grant by less than this share of the row's size owes no cut.
const NEGLIGIBLE: f64 = 1e-5;

pub(super) struct Owner {
    session: u64,
    rows: Vec<Row>,
    reserves: Option<Arc<Vec<Reserve>>>,
    accounts: BTreeMap<Peer, Account>,
    /// Whether the links, or anything else, must be looked at again.
    must_open: bool,
    must_review: bool,
    /// When that is due anyway, and when allowances may next change.
    due: Option<Duration>,
    next_grants: Duration,
}

struct Row {
    row: usize,
    limit: f64,
    /// As last reported.
    shown: Option<Limit>,
}

impl Owner {
    pub fn new(guarded: &Guarded, session: u64) -> Self {
        let row = |&(row, limit): &(usize, f64)| Row { row, limit, shown: None };
        Self {
            session,
            rows: guarded.rows.iter().map(row).collect(),
            reserves: guarded.reserves.clone(),
            accounts: BTreeMap::new(),
            must_open: true,
            must_review: true,
            due: None,
            next_grants: Duration::ZERO,
        }
    }

    pub fn on_data(&mut self, guarded: Option<&Guarded>) {
        if let Some(guarded) = guarded {
            self.rows.iter_mut().zip(&guarded.rows).for_each(|(row, new)| row.limit = new.1);
            self.reserves.clone_from(&guarded.reserves);
        }
        (self.must_open, self.next_grants) = (true, Duration::ZERO);
    }

    pub fn on_links(&mut self) {
        self.must_open = true;
    }

    pub fn recall(&mut self, at: usize, is_recalled: bool) {
        self.accounts.entry(Some(at)).and_modify(|account| account.is_recalled = is_recalled);
        self.must_review = true;
    }

    pub fn hear(&mut self, at: usize, control: &Control, agent: &mut View, now: Duration) {
        if control.constants.is_some() || self.must_open {
            self.open_account(Some(at), agent, now);
        }
        control.usage.iter().for_each(|usage| self.take_usage(Some(at), usage, now));
    }

    fn take_usage(&mut self, peer: Peer, usage: &Arc<Usage>, now: Duration) {
        let Some(account) = self.accounts.get_mut(&peer) else { return };
        let is_old = |old: &Arc<Usage>| old.session == usage.session && old.sent >= usage.sent;
        if usage.grant.0 == self.session && !account.usage.as_ref().is_some_and(is_old) {
            account.hear(usage, now);
            self.must_review = true;
        }
    }

    /// Gives a peer a part in each guarded row in which it has a term, or may have one.
    fn open_account(&mut self, peer: Peer, agent: &View, now: Duration) {
        let (local, link) = (&*agent.local, peer.map(|at| &agent.links[at]));
        let id = link.map_or(local.id, |link| link.peer);
        let all = self.reserves.iter().flat_map(|reserves| reserves.iter());
        let reserves: Vec<_> = all.filter(|reserve| reserve.holder == id).collect();
        let rows: Vec<usize> = match link {
            None => local.own_terms().map(|(_, row)| row).filter(|_| !local.x.is_empty()).collect(),
            Some(link) if link.presence == Presence::Away => Vec::new(),
            Some(link) if link.peer_is.is_some() => {
                link.theirs.iter().map(|r| *r as usize).collect()
            }
            // It may be a neighbour only because it owns rows.
            Some(link)
                if !reserves.is_empty() || (self.reserves.is_some() && !link.mine.is_empty()) =>
            {
                reserves.iter().map(|reserve| reserve.row).collect()
            }
            Some(_) => self.rows.iter().map(|row| row.row).collect(),
        };
        let old = self.accounts.remove(&peer).filter(|account| account.agent == id);
        let mut account = old.unwrap_or_else(|| Account::new(id, &agent.config.settings, now));
        let mut old = std::mem::take(&mut account.parts);
        for (place, row) in rows.into_iter().enumerate() {
            if self.rows.iter().any(|guarded| guarded.row == row) {
                let reserve = reserves.iter().find(|r| r.row == row).map(|r| r.fallback);
                let known = old.iter().position(|part| part.row == row).map(|at| old.remove(at));
                let mut part = known.unwrap_or_else(|| Part::unheard(row, reserve));
                (part.place, part.reserve) = (place as u32, reserve);
                account.parts.push(part);
            }
        }
        if !account.parts.is_empty() {
            self.accounts.insert(peer, account);
        }
        self.must_review = true;
    }

    /// `own` is the usage of the agent's own terms.
    pub fn step(&mut self, own: Option<&Arc<Usage>>, agent: &mut View, now: Duration) {
        if std::mem::take(&mut self.must_open) {
            let peers = (0..agent.links.len()).map(Some).chain([None]);
            peers.for_each(|peer| self.open_account(peer, agent, now));
        }
        own.into_iter().for_each(|usage| self.take_usage(None, usage, now));
        if !std::mem::take(&mut self.must_review) && self.due.is_none_or(|due| due > now) {
            return;
        }
        self.due = None;
        for (peer, account) in &mut self.accounts {
            // A quiet agent would not miss the holder, and its plan would leave the room unused.
            if peer.is_some() && account.expire(now) {
                agent.pending.begin_epoch();
            }
        }
        let mut grants = BTreeMap::<Peer, Vec<(usize, f64)>>::new();
        for at in 0..self.rows.len() {
            let (entries, left) = self.survey(at, agent, now);
            for (entry, allowance) in entries.iter().zip(allot(&entries, left)) {
                grants.entry(entry.peer).or_default().extend(allowance.map(|a| (entry.at, a)));
            }
        }
        grants.retain(|peer, changes| !changes.is_empty() && self.accounts[peer].takes_grants());
        if !grants.is_empty() && now < self.next_grants {
            self.wake_at(self.next_grants);
        } else if !grants.is_empty() {
            self.next_grants = now + pace(agent.config) / 4;
            for (peer, changes) in grants {
                self.accounts.entry(peer).and_modify(|account| account.allow(&changes));
            }
        }
        (0..self.rows.len()).for_each(|at| self.show(at, agent, now));
        for (peer, account) in &mut self.accounts {
            let is_new = account.write(self.session, &agent.config.settings);
            let Some(link) = peer.map(|at| &mut agent.links[at]) else { continue };
            if is_new {
                link.revise();
            }
            if matches!(link.presence, Presence::Absent(_)) && account.freeze(link, agent.local) {
                agent.pending.begin_epoch();
            }
        }
    }

    fn wake_at(&mut self, time: Duration) {
        self.due = Some(self.due.map_or(time, |due| due.min(time)));
    }

    /// The holders of a row as they stand, and what the limit leaves for them.
    fn survey(&mut self, at: usize, agent: &View, now: Duration) -> (Vec<Entry>, f64) {
        let (&Row { row, limit, ref shown }, local) = (&self.rows[at], &*agent.local);
        let own = local.own_terms().find(|(_, own)| *own == row).filter(|_| local.x.is_empty());
        let left = own.map_or(limit, |(term, _)| {
            let mut terms = local.terms.clone();
            local.oracle.terms(&[], &mut terms);
            -terms[term]
        });
        let slack = shown.as_ref().filter(|shown| !shown.over).map_or(0.0, |shown| {
            NEGLIGIBLE * size(shown.holders.iter().filter_map(Holder::allowance), limit)
        });
        let (mut entries, mut times) = (Vec::new(), Vec::new());
        for (&peer, account) in &mut self.accounts {
            let trip = Config::ROUND_TRIPS * peer.and_then(agent.round_trip).unwrap_or_default();
            let settings = &agent.config.settings;
            let owes = |part: &Part| part.owed(slack).is_some();
            if account.is_in_step() && !account.parts.iter().any(owes) {
                account.owes_since = None;
            } else if account.usage.is_some() {
                account.owes_since.get_or_insert(now);
            }
            let patience = settings.max_interval + 2 * settings.settle_time + trip;
            let late = account.owes_since.map(|since| since + patience);
            let silent = account.falls_silent().map(|time| time.saturating_add(trip));
            // Two holders whose cuts wait for each other move only by the room that is spare.
            let own = account.parts.iter_mut().filter(|part| part.row == row);
            let since = own.filter_map(|part| part.follow_debt(slack, now)).min();
            let creeps = since.map(|since| since + 2 * patience);
            let waits = [late, creeps, silent, account.lapses];
            times.extend(waits.into_iter().flatten().filter(|t| *t > now));

            let has_come = |time: Option<Duration>| time.is_some_and(|time| time <= now);
            let is_silent =
                has_come(silent) || peer.is_some_and(|at| !agent.links[at].is_present());
            let lags = account.usage.as_ref().is_some_and(|usage| usage.step < agent.step);
            let gave_back = |part: &Part| {
                let (counted, usage) = (part.counted()?, part.usage?);
                Some(
                    (counted - usage.rest.max(0.0)).abs()
                        <= ROUNDING * counted.abs().max(left.abs()),
                )
            };
            let state = match () {
                () if account.is_recalled
                    && account.parts.iter().all(|p| gave_back(p) == Some(true)) =>
                {
                    HolderState::Recalled
                }
                () if account.lapsed.is_some() => HolderState::Lapsed,
                () if account.parts.iter().any(|p| p.counted().is_none()) => HolderState::Unheard,
                () if is_silent => HolderState::Silent,
                () if has_come(late) || lags => HolderState::Late,
                () => HolderState::Present,
            };
            for (at, part) in account.parts.iter().enumerate().filter(|(_, part)| part.row == row) {
                // A cut that it has acknowledged may wait for a rise in another row.
                let is_late = has_come(late) && (!account.is_in_step() || owes(part));
                let is_stuck = is_silent || is_late || has_come(creeps) || account.lapsed.is_some();
                let is_moving = account.usage.as_ref().is_some_and(|usage| usage.moving);
                let (part, is_recalled) = (part.clone(), account.is_recalled);
                entries.push(Entry { peer, at, part, state, is_stuck, is_recalled, is_moving });
            }
        }
        times.into_iter().for_each(|time| self.wake_at(time));
        (entries, left)
    }

    /// Tells the node how a row stands.
    fn show(&mut self, at: usize, agent: &mut View, now: Duration) {
        let (entries, left) = self.survey(at, agent, now);
        let (Row { row, limit, shown }, local) = (&mut self.rows[at], &*agent.local);
        let holder = |entry: &Entry| {
            let account = &self.accounts[&entry.peer];
            Holder {
                agent: account.agent,
                name: None,
                allowance: entry.part.counted(),
                used: entry.part.usage.and_then(|usage| usage.used),
                step: account.usage.as_ref().and_then(|usage| usage.step),
                state: entry.state,
            }
        };
        let holders: Vec<_> = entries.iter().map(holder).collect();
        let known = || holders.iter().filter_map(Holder::allowance);
        let sum: f64 = known().sum();
        let unnamed = || format!("inequality {row} of agent {}", local.id);
        let name = || local.oracle.row_name(*row).unwrap_or_else(unnamed).into();
        let now = Limit {
            owner: local.id,
            row: *row,
            name: shown.as_ref().map_or_else(name, |shown| shown.name.clone()),
            limit: *limit,
            counted: sum + (*limit - left),
            over: sum - left > ROUNDING * size(known(), left),
            risk: None,
            holders,
        };
        if shown.as_ref() != Some(&now) {
            agent.notices.push(Notice::Limit(Box::new(now.clone())));
        }
        *shown = Some(now);
    }

    pub fn poll_timeout(&self) -> Option<Duration> {
        self.due
    }

    pub fn grant(&self, peer: Peer) -> Option<Arc<Grant>> {
        self.accounts.get(&peer)?.grant.clone()
    }

    pub fn counts(&self, at: usize) -> bool {
        self.accounts.contains_key(&Some(at))
    }

    pub fn has_reserved_for(&self, at: usize) -> bool {
        self.accounts.get(&Some(at)).is_some_and(|account| {
            let mut reserves = self.reserves.iter().flat_map(|reserves| reserves.iter());
            account.lapsed.is_some() && reserves.any(|r| r.holder == account.agent && !r.owns_rows)
        })
    }
}
