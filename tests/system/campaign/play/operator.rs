//! The operator sends each agent its data until the node has stored it, deletes a file that is
//! damaged, frees a full disk when a node cannot start, and vouches for a folder when asked to.

use std::time::Duration;

use rand::seq::IndexedRandom;
use uzawa::{Error, Settings, Values};

use super::Play;
use crate::campaign::meter::{AT_ONCE, Entry};
use crate::support::ms;

/// How often the meter reports, and the operator looks at the nodes.
const ROUND: Duration = Duration::from_millis(500);

impl Play {
    /// Lets `span` pass, and sends a node its data as soon as it has woken.
    pub(super) fn wait(&mut self, span: Duration) {
        let end = self.cluster.now() + span;
        loop {
            let (now, nodes) = (self.cluster.now(), 0..self.cluster.len());
            let is_well = |node: usize| self.is_awake(node) && !self.hosts[node].has_short_lease;
            let is_sound =
                nodes.clone().all(is_well) && !self.is_network_broken && self.unsent.is_empty();
            let is_sound =
                is_sound && !self.has_rogue && !self.hosts.iter().any(|host| host.is_full);
            self.log(Entry::Sound(is_sound && self.site.has_room()));
            let returns = nodes.map(|node| self.hosts[node].sleeps_until);
            let next = returns.filter(|time| *time > now).fold(end.min(now + ROUND), Duration::min);
            self.cluster.run_for(next.saturating_sub(now));
            self.unheard_for = self.unheard_for.saturating_sub((next - now) * u32::from(is_sound));
            self.send_data();
            self.send_reading();
            self.vouch();
            if self.cluster.now() >= end {
                return;
            }
        }
    }

    /// Starts a node that has lost its newest files, as a careful operator does.
    pub(super) fn start_on_old_files(
        &mut self,
        node: usize,
        has_lost_its_lease: bool,
    ) -> Result<(), Error> {
        self.unsent.extend(self.agents_of(node));
        self.hosts[node].is_full = false;
        self.cluster.free_disk(node)?;
        if has_lost_its_lease {
            self.wait(2 * self.site.lease.unwrap_or_default());
        }
        self.restart(node)
    }

    pub(super) fn change_lease(&mut self, node: usize, is_short: bool) -> Result<(), Error> {
        let short = self.site.lease.filter(|_| is_short).map(|lease| (lease / 4).max(ms(300)));
        self.cluster
            .set_settings(node, short.into_iter().fold(self.settings.clone(), Settings::lease))?;
        self.hosts[node].has_short_lease = is_short;
        self.restart(node)
    }

    pub(super) fn give_data(&mut self, agent: usize) {
        if self.tell {
            eprintln!(
                "agent{agent} gets {:?}",
                (
                    &self.site.agents[agent],
                    self.site.rows.iter().map(|f| f.limit).collect::<Vec<_>>()
                )
            );
        }
        for (fuse, lowest) in
            self.site.rows.iter().zip(&mut self.record.lock().unwrap().lowest[agent])
        {
            *lowest = lowest.min(self.site.least(fuse, agent));
        }
        self.unsent.insert(agent);
        self.overlooked.remove(&agent);
        self.send_data();
    }

    /// Sends each node that is awake the data that it lacks.
    fn send_data(&mut self) {
        let mut owners = Vec::new();
        for agent in &self.unsent - &self.overlooked {
            let node = agent % self.cluster.len();
            if !self.is_awake(node) {
                continue;
            }
            let sent = self.cluster.send(node, &self.site.values(agent));
            assert!(sent.is_ok() || self.hosts[node].is_full, "{sent:?}");
            // A tighter limit is in force, but a node with a full disk forgets it as it restarts.
            if sent.is_ok() && !self.hosts[node].is_full {
                self.unsent.remove(&agent);
            }
            if sent.is_ok() {
                self.forced.take(&agent).inspect(|_| self.log(Entry::Cause));
            }
            owners.push((agent, sent.is_ok()));
        }
        self.follow_limits(&owners);
    }

    fn send_reading(&mut self) {
        let is_measured = self.site.meter.is_some() && !self.is_meter_dead;
        for &owner in self.site.rows[0].owners.iter().filter(|_| is_measured) {
            let (node, name) = (owner % self.cluster.len(), format!("agent{owner}.house"));
            if self.is_awake(node) {
                self.cluster.send(node, &Values::new().set(name, 0.0)).unwrap();
                self.log(Entry::Reading { owner });
            }
        }
    }

    /// Does as an owner says that takes itself for restored, once it has all its data.
    fn vouch(&mut self) {
        for node in 0..self.cluster.len() {
            let limits = self.cluster.node(node).map(|run| run.limits()).unwrap_or_default();
            let asks =
                limits.iter().any(|limit| limit.risk().is_some_and(|r| r.contains("`trusted`")));
            let has_data = self.agents_of(node).all(|agent| !self.unsent.contains(&agent));
            if asks && has_data && !self.hosts[node].is_full {
                self.cluster.trust_disk(node).unwrap();
                self.cluster.run_for(ms(1));
            }
        }
    }

    /// A higher limit counts from when its owner is given it, and a lower one a moment later. Each
    /// of `owners` comes with whether it has taken its data.
    fn follow_limits(&mut self, owners: &[(usize, bool)]) {
        let mut rows = Vec::from_iter(self.site.owned());
        rows.sort_by_key(|key| self.site.rows[key.0].limit < self.limits[key]);
        for key @ (row, owner) in rows {
            let limit = self.site.rows[row].limit;
            let is_lower = limit < self.limits[&key];
            let counts =
                owners.contains(&(owner, true)) || (is_lower && owners.contains(&(owner, false)));
            if limit == self.limits[&key] || !counts {
                continue;
            }
            self.limits.insert(key, limit);
            if is_lower {
                self.unheard_for = ms(8000);
                self.log(Entry::Cause);
                self.log(Entry::Sound(false));
                self.cluster.run_for(AT_ONCE);
            }
            self.log(Entry::Limit { row, owner, limit });
        }
    }

    pub(super) fn crash(&mut self, node: usize) -> Result<(), Error> {
        self.hosts[node].sleeps_until = Duration::ZERO;
        self.log(Entry::Sound(false));
        self.cluster.crash(node)
    }

    pub(super) fn restart(&mut self, node: usize) -> Result<(), Error> {
        let drift = *[-0.05, 0.0, 0.05].choose(&mut self.random).unwrap();
        self.crash(node)?;
        self.cluster.set_drift(node, drift)?;
        if self.cluster.restart(node).is_err() || self.cluster.starts_at(node).is_some() {
            // It has a new lease to record.
            self.hosts[node].is_full = false;
            self.cluster.free_disk(node)?;
            self.cluster.restart(node)?;
        }
        if let Some(time) = self.cluster.starts_at(node) {
            self.cluster.run_for(time - self.cluster.now());
        }
        let owns = self.site.owned().any(|(_, owner)| owner % self.cluster.len() == node);
        if owns && self.site.has_both_directions() {
            self.log(Entry::Cause);
        }
        self.send_data();
        Ok(())
    }

    pub(super) fn mend(&mut self) -> Result<(), Error> {
        self.cluster.heal();
        self.overlooked.clear();
        self.is_meter_dead = false;
        for node in 0..self.cluster.len() {
            self.hosts[node].is_full = false;
            self.cluster.free_disk(node)?;
            if self.cluster.node(node).is_none() {
                self.restart(node)?;
            }
        }
        self.send_data();
        self.is_network_broken = false;
        self.cluster.set_loss(0.0)?;
        self.mend_devices()
    }
}
