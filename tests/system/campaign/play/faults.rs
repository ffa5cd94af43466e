//! What goes wrong: with the network, the data, the disks, the clocks, the meter and the equipment.

use std::time::Duration;

use rand::seq::IndexedRandom;
use rand::{Rng, SeedableRng};
use rand_pcg::Pcg64Mcg;
use uzawa::Error;

use super::{Hazard, Play};
use crate::campaign::meter::Entry;
use crate::support::ms;

impl Play {
    pub(super) fn suffer(&mut self) -> Result<(), Error> {
        // A load that must take up its home's export can be too much by itself.
        if self.site.is_overloaded() {
            self.log(Entry::Cause);
        }
        self.move_a_rest()?;
        for _ in 0..self.random.random_range(2..14) {
            let most = *[0, 10, 100, 1000, 1000, 6000].choose(&mut self.random).unwrap();
            let span = Duration::from_micros(self.random.random_range(0..=1000 * most));
            self.wait(span);
            self.disturb_a_host()?;
            self.disturb()?;
            self.disturb_further()?;
            self.disturb_a_device()?;
        }
        self.aim_a_fault()
    }

    /// Whether the run is to meet this hazard.
    pub(super) fn meets(&mut self, hazard: Hazard) -> bool {
        let meets = !self.spared.contains(&hazard);
        self.met.extend(meets.then_some(hazard));
        meets
    }

    /// Moves a holder's idle point about when it is cut off. This comes first, while the auditor
    /// has no cause to excuse anything.
    fn move_a_rest(&mut self) -> Result<(), Error> {
        let random = &mut Pcg64Mcg::seed_from_u64(!self.seed);
        let is_drawn =
            self.site.has_both_directions() && self.site.lease.is_some() && random.random_bool(0.7);
        let Some(&agent) = self.site.forced().choose(random).filter(|_| is_drawn) else {
            return Ok(());
        };
        let node = agent % self.cluster.len();
        self.wait(ms(random.random_range(0..3000)));
        self.site.free(agent);
        self.give_data(agent);
        if random.random_bool(0.3) {
            self.restart(node)?;
        }
        let most = *[0, 30, 300].choose(random).unwrap();
        self.wait(ms(random.random_range(0..=most)));
        self.is_network_broken = true;
        match random.random_range(0..3) {
            0 => self.crash(node)?,
            1 => self.cluster.cut(0, node)?,
            _ => self.cluster.partition([node])?,
        }
        self.wait(2 * self.site.lease.unwrap_or_default());
        Ok(())
    }

    fn disturb(&mut self) -> Result<(), Error> {
        let (random, nodes) = (&mut self.random, self.cluster.len());
        let (node, other) = (random.random_range(0..nodes), random.random_range(0..nodes));
        let (act, node) =
            (random.random_range(0..18), if random.random_bool(0.2) { 0 } else { node });
        if self.tell {
            eprintln!("{:?}: act {act} on nodes {node} and {other}", self.cluster.now());
        }
        self.is_network_broken |= matches!(act, 5 | 6 | 9 | 11 | 12);
        match act {
            0 | 1 => self.crash(node),
            2..=4 => self.restart(node),
            5 => self.cluster.partition([node]),
            6 => self.cluster.cut(node, other),
            7 | 8 => self.mend(),
            9 => self.cluster.set_loss(*[0.2, 0.5, 0.9].choose(random).unwrap()),
            10 => {
                let saved = self.cluster.save_checkpoint(node);
                assert!(saved.is_ok() || self.hosts[node].is_full, "{saved:?}");
                self.log(Entry::Sound(false));
                self.cluster.disconnect(other)
            }
            // It acts on grants that it cannot acknowledge, and is then cut as it starts again.
            11 | 12 => {
                let spans =
                    [300, 30].map(|most| Duration::from_millis(random.random_range(0..most)));
                self.cluster.cut(node, 0)?;
                self.change()?;
                self.wait(spans[0]);
                self.cluster.heal();
                self.restart(node)?;
                self.wait(spans[1]);
                self.change()
            }
            _ => self.change(),
        }
    }

    /// A fault of a disk, a clock or some equipment, most of the time.
    fn disturb_a_host(&mut self) -> Result<(), Error> {
        let random = &mut self.host_random;
        let (act, node) = (random.random_range(0..20), random.random_range(0..self.cluster.len()));
        let node = if random.random_bool(0.3) { 0 } else { node };
        let (span, lease) = (ms(*[100, 1000, 5000].choose(random).unwrap()), self.site.lease);
        if self.tell && act < 13 {
            eprintln!("{:?}: host's act {act} on node {node}, for {span:?}", self.cluster.now());
        }
        match act {
            0 | 1 => {
                self.hosts[node].is_full = true;
                self.cluster.fill_disk(node)
            }
            2 => {
                let torn = self.cluster.tear_disk(node)?;
                self.crash(node)?;
                let Some(name) = torn.filter(|name| name == "state" || name == "lease") else {
                    return self.restart(node);
                };
                assert!(self.cluster.restart(node).is_err(), "node {node} runs with a torn {name}");
                self.cluster.remove_file(node, &name)?;
                self.start_on_old_files(node, name == "lease")
            }
            3 | 4 if !self.hosts[node].has_copy => {
                self.hosts[node].has_copy = true;
                self.cluster.copy_disk(node)
            }
            3 | 4 => self.restore(node),
            5 | 6 if self.is_awake(node) => {
                self.hosts[node].sleeps_until = self.cluster.now() + span;
                self.cluster.suspend(node, span)
            }
            7 => {
                self.crash(node)?;
                let by = span * 86_400 * 30;
                match self.host_random.random() {
                    true => self.cluster.step_clock_ahead(node, by)?,
                    false => self.cluster.step_clock_back(node, by)?,
                }
                self.restart(node)
            }
            8 if lease.is_some() => self.change_lease(node, !self.hosts[node].has_short_lease),
            9 if self.confirms => {
                if lease.is_none() || self.meets(Hazard::SlowFallback) {
                    self.cluster.set_lag(node, span / 5..=span / 2)?;
                }
                self.wait(ms(5000));
                self.is_network_broken = true;
                self.cluster.partition([node])?;
                self.wait(2 * lease.unwrap_or_default());
                Ok(())
            }
            10 | 11 => {
                self.crash(node)?;
                for agent in self.agents_of(node).filter(|at| !self.first.devices().contains(at)) {
                    self.record.lock().unwrap().switch_off(self.cluster.now(), agent);
                }
                self.wait(4 * span);
                Ok(())
            }
            12 => {
                self.is_meter_dead ^= true;
                self.wait(4 * span);
                Ok(())
            }
            _ => Ok(()),
        }
    }

    /// Nobody says that the node's data is old, unless its holders cannot know better.
    pub(super) fn restore(&mut self, node: usize) -> Result<(), Error> {
        self.crash(node)?;
        self.cluster.restore_disk(node)?;
        if !self.unheard_for.is_zero() {
            return self.start_on_old_files(node, true);
        }
        self.unsent.extend(self.agents_of(node));
        self.overlooked.extend(self.agents_of(node));
        self.forced.extend(self.agents_of(node));
        self.log(Entry::Cause);
        self.restart(node)
    }

    fn change(&mut self) -> Result<(), Error> {
        let old = self.site.clone();
        for agent in self.site.change(&mut self.random) {
            let moved = |fuse| {
                self.site.least(fuse, agent) > old.least(fuse, agent)
                    || (self.site.idle(fuse, agent) > old.idle(fuse, agent)
                        && !self.site.has_room())
            };
            if self.site.rows.iter().any(moved) {
                self.forced.insert(agent);
            }
            self.record.lock().unwrap().refill(agent);
            self.give_data(agent);
        }
        Ok(())
    }

    /// Some of the time a battery runs empty or a cloud comes, or a node is started twice, with too
    /// short a settle time, or from a copy that has a higher limit. Or a limit leaves no room for
    /// the fallbacks.
    fn disturb_further(&mut self) -> Result<(), Error> {
        let Some(random) = &mut self.extras else { return Ok(()) };
        let (act, node) = (random.random_range(0..10), random.random_range(0..self.cluster.len()));
        let (span, sun) =
            (ms(*[100, 2000, 15_000].choose(random).unwrap()), random.random_range(0.0..0.8));
        match (act, self.site.exporters().choose(random)) {
            (0 | 1, Some(&agent)) => {
                self.end_exports(agent, sun);
                self.wait(span);
                Ok(())
            }
            (2, _) => self.run_twice(node, span),
            (3, _) if self.site.owned().all(|(_, owner)| owner % self.cluster.len() != node) => {
                self.cluster
                    .set_settings(node, self.settings.clone().settle_time(Duration::ZERO))?;
                self.restart(node)
            }
            (4, _) if sun > 0.7 => {
                self.mend()?;
                self.leave_no_room_for_fallbacks()
            }
            (4, _) if sun < 0.2 => {
                self.mend()?;
                self.outdate_a_copy()?;
                self.restore(0)?;
                self.wait(span);
                Ok(())
            }
            _ => Ok(()),
        }
    }

    /// Has an agent's batteries run empty, and leaves it this share of its sun.
    pub(super) fn end_exports(&mut self, agent: usize, sun: f64) {
        if self.tell {
            eprintln!("{:?}: the exports of agent{agent} end", self.cluster.now());
        }
        self.site.drain(agent, sun);
        self.record.lock().unwrap().drain(&self.site, self.cluster.now(), agent);
        self.give_data(agent);
    }

    /// Copies the first owner's disk, and then halves its limit.
    pub(super) fn outdate_a_copy(&mut self) -> Result<(), Error> {
        self.hosts[0].has_copy = true;
        self.cluster.copy_disk(0)?;
        self.site.rows[0].limit *= 0.5;
        self.site.rows[0].owners.clone().into_iter().for_each(|owner| self.give_data(owner));
        self.wait(ms(9000));
        Ok(())
    }

    /// Both copies must be able to reach their neighbours, so other faults end first.
    pub(super) fn run_twice(&mut self, node: usize, span: Duration) -> Result<(), Error> {
        self.mend()?;
        self.wait(ms(6000));
        if self.tell {
            eprintln!("{:?}: node {node} runs twice, for {span:?}", self.cluster.now());
        }
        self.is_network_broken = true;
        self.record.lock().unwrap().switch_copy_on(&self.site, self.agents_of(node));
        self.cluster.start_copy(node)?;
        self.wait(span);
        self.cluster.stop_copy();
        self.record.lock().unwrap().switch_copy_off(self.cluster.now());
        self.wait(ms(6000));
        if !self.is_awake(node) {
            self.restart(node)?;
        }
        self.mend()
    }
}
