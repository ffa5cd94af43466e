//! The owner's side: counts what the holders may be using, and grants no more than is left.

mod shown;
mod surveying;

use std::{collections::BTreeMap, sync::Arc, time::Duration};

use super::{
    MISSED, Peer, View,
    account::{Account, Part},
    allot::{Claims, allot},
    awards::award,
    loan::loan,
    pace,
    survey::{Entry, Survey},
};
use crate::{
    AgentId, Limit, Reserve, Revisions,
    problem::Guarded,
    state::{Local, Notice, Presence},
    wire::{Control, Grant, Usage},
};

pub(super) struct Owner {
    session: u64,
    rows: Vec<Row>,
    /// The owned rows that state guarded norms for the iteration.
    norm_rows: Vec<usize>,
    /// Whether the agent holds allowances in its own rows.
    has_equipment: bool,
    /// Sorted by holder.
    reserves: Option<Vec<Reserve>>,
    accounts: BTreeMap<Peer, Account>,
    /// Whether the links, or anything else, must be looked at again.
    must_open: bool,
    must_review: bool,
    /// The holders whose leases are to be renewed, and whether any loan is.
    renewed: Vec<Peer>,
    lends: bool,
    /// When that is due anyway, and when allowances may next change.
    due: Option<Duration>,
    next_grants: Duration,
    /// When the first of the agent's readings goes stale.
    fresh_until: Duration,
    /// Whether its files are older than what it has granted on before.
    is_behind: bool,
    /// Whether it can rely on its files, and on being the only copy. After a restart only a holder of
    /// another node or the operator can tell. It `awaits_check` once that has taken long.
    is_checked: bool,
    awaits_check: bool,
    /// Whether a holder follows another copy of the agent. This one then changes no allowance.
    is_replaced: bool,
    /// If an earlier session still runs: when it has given way, with the holders in its process.
    former_ends: Option<Duration>,
    /// When a daemon's owner may first grant anything, once that is known.
    first_grants: Option<Duration>,
}

#[derive(Default)]
struct Row {
    row: usize,
    limit: f64,
    margin: f64,
    /// How many guard it, if that is more than one, and else 0.
    owners: usize,
    /// By how much the agent's own term rises once its readings are stale.
    rise: f64,
    /// The name of the norm, if it is one of its facets.
    norm: Option<Arc<str>>,
    /// As it last stood, and as the node was last told of it, or of the norm that begins with it.
    shown: Option<Limit>,
    told: Option<Limit>,
}

impl Owner {
    pub fn new(guarded: &Guarded, local: &Local, session: u64, first_start: bool) -> Self {
        let mut owner = Self {
            session,
            rows: guarded.rows.iter().map(|&(row, _)| Row { row, ..Row::default() }).collect(),
            norm_rows: Vec::from_iter(
                local
                    .own_terms()
                    .filter(|(term, _)| guarded.facets.priced.contains(term))
                    .map(|own| own.1),
            ),
            has_equipment: guarded.has_equipment(local.x.len()),
            reserves: None,
            accounts: BTreeMap::new(),
            must_open: true,
            must_review: true,
            renewed: Vec::new(),
            lends: false,
            due: None,
            next_grants: Duration::ZERO,
            fresh_until: Duration::MAX,
            is_behind: false,
            is_checked: false,
            awaits_check: false,
            is_replaced: false,
            former_ends: None,
            first_grants: first_start.then_some(Duration::ZERO),
        };
        owner.on_data(Some(guarded), local);
        owner
    }

    pub fn on_data(&mut self, guarded: Option<&Guarded>, local: &Local) {
        if let Some(guarded) = guarded {
            for (row, &(at, limit)) in self.rows.iter_mut().zip(&guarded.rows) {
                let own = local.own_terms().find(|(_, own)| *own == at);
                (row.limit, row.margin, row.owners) =
                    (limit, guarded.margin(at), guarded.owners(at));
                row.rise = own.map_or(0.0, |(term, _)| guarded.rise(term));
                row.norm = own.and_then(|(term, _)| guarded.norm(term)).map(Arc::from);
            }
            self.reserves = guarded.reserves.as_deref().cloned();
            self.reserves.iter_mut().for_each(|all| all.sort_by_key(|reserve| reserve.holder));
        }
        (self.must_open, self.next_grants) = (true, Duration::ZERO);
    }

    pub fn on_readings(&mut self, fresh_until: Option<Duration>) {
        (self.fresh_until, self.must_review) = (fresh_until.unwrap_or(Duration::MAX), true);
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
        if let Some(usage) = &control.usage {
            let is_alone = !agent.is_remote(Some(at));
            agent.config.revisions.iter().for_each(|own| own.compare(usage.revision));
            self.must_review |= !is_alone
                && usage.grant.0 == self.session
                && !std::mem::replace(&mut self.is_checked, true);
            let Some(account) = self.accounts.get_mut(&Some(at)) else { return };
            // Only a session that has answered the holder is known to be running.
            let has_left = usage.former == Some(self.session) && usage.grant.1 > 0;
            if has_left && !std::mem::replace(&mut self.is_replaced, true) {
                agent.notices.push(Notice::Duplicate);
            }
            if usage.former.is_some() && usage.grant.0 == self.session {
                let settings = &agent.config.settings;
                let span = MISSED * settings.max_interval + settings.settle_time;
                self.former_ends.get_or_insert(now + span);
            }
            if usage.grant.0 == self.session
                && account.admits(usage.session, is_alone, &agent.config.settings, now)
            {
                self.take_usage(Some(at), usage, now);
            }
        }
    }

    fn take_usage(&mut self, peer: Peer, usage: &Arc<Usage>, now: Duration) {
        let Some(account) = self.accounts.get_mut(&peer) else { return };
        let is_old = |old: &Arc<Usage>| old.session == usage.session && old.sent >= usage.sent;
        // It would take each grant for a larger share of the limit than it is.
        let miscounts = account.parts.iter().any(|part| {
            let term = usage.terms.iter().find(|term| term.place == part.place && !term.fixed);
            let row = self.rows.binary_search_by_key(&part.row, |row| row.row).ok();
            term.zip(row).is_some_and(|(term, at)| term.owners as usize != self.rows[at].owners)
        });
        self.must_review |= std::mem::replace(&mut account.miscounts, miscounts) != miscounts;
        if usage.grant.0 == self.session
            && !miscounts
            && !account.usage.as_ref().is_some_and(is_old)
        {
            // A heartbeat that changes nothing gets its answer with no look at the other holders.
            match account.hear(usage, now) && !self.lends {
                true => self.renewed.push(peer),
                false => self.must_review = true,
            }
        }
    }

    /// Gives a peer a part in each guarded row in which it has a term, or may have one.
    fn open_account(&mut self, peer: Peer, agent: &View, now: Duration) {
        let (local, link) = (&*agent.local, peer.map(|at| &agent.links[at]));
        let id = link.map_or(local.id, |link| link.peer);
        let reserves = reserves_of(self.reserves.as_deref(), id);
        let rows: Vec<usize> = match link {
            None => local.own_terms().map(|(_, row)| row).filter(|_| self.has_equipment).collect(),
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
            if self.rows.binary_search_by_key(&row, |guarded| guarded.row).is_ok() {
                let reserve = reserves.iter().find(|r| r.row == row).map(|r| r.fallback.max(0.0));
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
        let revisions = agent.config.revisions.as_deref();
        let (revision, renewed) =
            (revisions.map_or(0, Revisions::own), std::mem::take(&mut self.renewed));
        let is_behind = revisions.is_some_and(Revisions::is_behind);
        self.must_review |= std::mem::replace(&mut self.is_behind, is_behind) != is_behind;
        if !self.is_checked && revisions.is_none_or(Revisions::is_vouched_for) {
            (self.is_checked, self.must_review) = (true, true);
        }
        if !std::mem::take(&mut self.must_review) && self.due.is_none_or(|due| due > now) {
            for peer in renewed {
                let Some(own) = self.accounts.get_mut(&peer) else { continue };
                if own.write(self.session, revision, &agent.config.settings) {
                    let is_paused = own.usage.as_ref().is_some_and(|usage| usage.pause > 0);
                    peer.inspect(|at| agent.links[*at].revise_allowances(is_paused));
                }
            }
            return;
        }
        let unheard =
            self.accounts.iter().filter(|(peer, _)| !self.is_checked && agent.is_remote(**peer));
        let overdue = unheard.map(|(_, account)| account.overdue(&agent.config.settings)).min();
        self.awaits_check = overdue.is_some_and(|time| time <= now);
        self.due = overdue.filter(|time| *time > now);
        for (peer, account) in &mut self.accounts {
            // A quiet agent would not miss the holder, and its plan would leave the room unused.
            if peer.is_some() && (self.is_checked || !agent.is_remote(*peer)) && account.expire(now)
            {
                agent.pending.begin_epoch();
            }
            account.note_lasting();
        }
        self.grant_anew(is_behind, agent, now);
        let (mut loans, mut is_calm) = (BTreeMap::<Peer, Duration>::new(), true);
        for at in 0..self.rows.len() {
            let survey = self.survey(at, agent, now);
            is_calm &= !survey.could_lend();
            let is_closed = survey.sum(|entry| entry.part.rest()) >= survey.left;
            // Until it knows its holders, its grants are no division of its limit.
            let Row { limit, owners, .. } = self.rows[at];
            let limit = (owners > 0 && survey.is_whole()).then_some(limit);
            for (entry, end) in survey.entries.iter().zip(survey.loans()) {
                if let Some(end) = end {
                    loans.entry(entry.peer).and_modify(|old| *old = end.min(*old)).or_insert(end);
                }
                self.accounts.entry(entry.peer).and_modify(|own| {
                    (own.parts[entry.at].is_closed, own.parts[entry.at].limit) = (is_closed, limit);
                });
            }
            self.show(at, &survey, is_behind, agent);
        }
        self.tell(agent);
        let is_facet = |row| self.rows.iter().any(|own| own.row == row && own.norm.is_some());
        self.lends = !loans.is_empty();
        for (peer, account) in &mut self.accounts {
            account.is_calm = is_calm && !self.lends;
            let extension = account.lend(loans.get(peer).copied(), loan(agent.config), now);
            self.due = self.due.into_iter().chain(extension).min();
            let is_new = account.write(self.session, revision, &agent.config.settings);
            let Some(link) = peer.map(|at| &mut agent.links[at]) else { continue };
            if is_new {
                link.revise_allowances(false);
            }
            if matches!(link.presence, Presence::Absent(_))
                && account.freeze(link, agent.local, is_facet, &self.norm_rows)
            {
                agent.pending.begin_epoch();
            }
        }
    }

    /// Changes the allowances and the awards that are to change, if that is due.
    fn grant_anew(&mut self, is_behind: bool, agent: &View, now: Duration) {
        // With no holder elsewhere, only the node's peers can tell it that it runs twice.
        let is_hidden = agent.config.revisions.is_some()
            && !self.accounts.keys().any(|at| agent.is_remote(*at));
        let wait = MISSED * agent.config.settings.max_interval * u32::from(is_hidden);
        let first = *self.first_grants.get_or_insert(now + wait);
        if now < first {
            return self.wake_at(first);
        }
        let claimed = |survey: Survey| {
            let claims = Claims::new(&survey, is_behind);
            (survey, claims)
        };
        let rows =
            Vec::from_iter((0..self.rows.len()).map(|at| claimed(self.survey(at, agent, now))));
        let outcomes = award(&self.accounts, &rows, is_behind);
        let mut grants = BTreeMap::<Peer, Vec<(usize, f64)>>::new();
        for (row, (survey, claims)) in rows.into_iter().enumerate() {
            // A holder that is left out of the turns for now keeps its claim to what it had.
            let bidden = |entry: &Entry| {
                entry.part.usage?.base.filter(|_| !is_behind && !entry.is_recalled)?;
                let room = outcomes.get(&entry.peer).and_then(|own| own.rooms.get(&row));
                Some(room.copied().unwrap_or(entry.part.bidden))
            };
            for (entry, allowance) in survey.entries.iter().zip(allot(&survey, claims, bidden)) {
                grants.entry(entry.peer).or_default().extend(allowance.map(|a| (entry.at, a)));
                let room = bidden(entry).unwrap_or(0.0);
                self.accounts.entry(entry.peer).and_modify(|own| own.parts[entry.at].bidden = room);
            }
        }
        grants.retain(|peer, changes| !changes.is_empty() && self.accounts[peer].takes_grants());
        if self.is_replaced {
            return;
        } else if !grants.is_empty() && now < self.next_grants {
            return self.wake_at(self.next_grants);
        } else if !grants.is_empty() {
            self.next_grants = now + pace(agent.config) / 4;
        }
        for (peer, outcome) in outcomes {
            self.accounts.entry(peer).and_modify(|account| outcome.keep(account));
        }
        for (peer, changes) in grants {
            self.accounts.entry(peer).and_modify(|account| account.allow(&changes));
        }
    }

    fn wake_at(&mut self, time: Duration) {
        self.due = Some(self.due.map_or(time, |due| due.min(time)));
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
            let reserves = reserves_of(self.reserves.as_deref(), account.agent);
            account.lapsed.is_some() && reserves.iter().any(|reserve| !reserve.owns_rows)
        })
    }
}

fn reserves_of(sorted: Option<&[Reserve]>, holder: AgentId) -> &[Reserve] {
    let all = sorted.unwrap_or_default();
    &all[all.partition_point(|own| own.holder < holder)
        ..all.partition_point(|own| own.holder <= holder)]
}
