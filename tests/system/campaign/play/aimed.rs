//! Faults that chance seldom lines up. Each needs one rule of the guard, and begins on a sound site,
//! so that no earlier cause excuses what follows.

use std::time::Duration;

use rand::seq::IndexedRandom;
use rand::{Rng, SeedableRng};
use rand_pcg::Pcg64Mcg;
use uzawa::{Draw, Error};

use super::Play;
use crate::support::{id, ms};

/// Longer than the second promise takes with any settle time here.
const AMPLE: Duration = Duration::from_secs(16);

impl Play {
    pub(super) fn aim_a_fault(&mut self) -> Result<(), Error> {
        let random = &mut Pcg64Mcg::seed_from_u64(self.seed.rotate_left(24) ^ 0xa13d);
        if self.extras.is_none() || random.random_bool(0.7) {
            return Ok(());
        }
        self.recover()?;
        self.wait(AMPLE);
        let (act, nodes) = (random.random_range(0..7), self.cluster.len());
        let (holder, exporter) =
            (random.random_range(0..nodes), self.site.exporters().choose(random).copied());
        if self.tell {
            eprintln!(
                "{:?}: aimed act {act}, at node {holder} or agent {exporter:?}",
                self.cluster.now()
            );
        }
        match (act, exporter, self.site.meter) {
            (0, _, Some((age, _))) => self.kill_the_owners_as_the_reading_ends(age),
            (0 | 1, Some(agent), _) => self.kill_an_exporter(agent),
            (2, Some(agent), _) => self.cut_an_exporter_off(agent),
            (3, ..) if self.confirms => self.cut_slow_equipment_off(holder),
            (4, ..) if self.site.rows[0].owners.len() > 1 => self.lower_a_limit_past_an_owner(),
            (5, ..) => self.leave_no_room_for_fallbacks(),
            (6, ..) if self.site.lease.is_some() => self.restore_an_owner_and_cut_it_off(),
            _ => self.run_twice(0, AMPLE),
        }
    }

    fn kill_the_owners_as_the_reading_ends(&mut self, age: Duration) -> Result<(), Error> {
        self.is_meter_dead = true;
        self.wait(age - ms(600));
        for owner in self.site.rows[0].owners.clone() {
            self.crash(owner % self.cluster.len())?;
        }
        self.wait(AMPLE);
        Ok(())
    }

    /// Its other loads go on as they were told.
    fn kill_an_exporter(&mut self, agent: usize) -> Result<(), Error> {
        self.crash(agent % self.cluster.len())?;
        self.end_exports(agent, 0.0);
        self.wait(AMPLE);
        Ok(())
    }

    /// With no fallback given, it must not go on discharging, unless it says that its data forces it over.
    fn cut_an_exporter_off(&mut self, agent: usize) -> Result<(), Error> {
        let nodes = self.cluster.len();
        self.is_network_broken = true;
        self.cluster.partition([agent % nodes])?;
        self.wait(AMPLE);
        let mut holders = self.site.rows.iter().flat_map(|fuse| &fuse.holders);
        let is_forced = |own: &Draw| {
            own.set_point().agent() == id(agent) && !own.set_point().within_allowance()
        };
        let falls_idle = self.site.lease.is_some()
            && !self.cluster.drawn().iter().any(is_forced)
            && !holders.any(|own| own.0 == agent && own.2.is_some())
            && self.site.owned().all(|(_, owner)| owner % nodes != agent % nodes)
            && !self.site.has_both_directions();
        let idle = self.site.rows[0].used(agent, &self.site.nearest(agent));
        match self.drawn_of(0, agent) {
            used if falls_idle && used < idle - 1e-4 => Err(Error::Problem(format!(
                "agent{agent} is cut off, and takes {used}, not {idle}"
            ))),
            _ => Ok(()),
        }
    }

    /// It is as slow to fall back as it has been to confirm.
    fn cut_slow_equipment_off(&mut self, node: usize) -> Result<(), Error> {
        self.cluster.set_lag(node, ms(2500)..=ms(2500))?;
        self.wait(AMPLE);
        self.is_network_broken = true;
        self.cluster.partition([node])?;
        self.wait(AMPLE);
        Ok(())
    }

    /// The holders must keep the lower limit, though a dead owner's part is of the old one.
    fn lower_a_limit_past_an_owner(&mut self) -> Result<(), Error> {
        let (nodes, owners) = (self.cluster.len(), self.site.rows[0].owners.clone());
        let dead = owners[owners.len() - 1];
        let is_alone = self.agents_of(dead % nodes).eq([dead]) && self.site.agents[dead].is_empty();
        if !is_alone || self.site.has_both_directions() {
            return Ok(());
        }
        self.crash(dead % nodes)?;
        self.site.tighten().into_iter().for_each(|owner| self.give_data(owner));
        self.wait(2 * AMPLE);
        let fuse = &self.site.rows[0];
        let used: f64 = fuse.holders.iter().map(|own| self.drawn_of(0, own.0)).sum();
        match fuse.limit + self.site.meter.map_or(0.0, |(_, room)| room) {
            limit if used > limit + 1e-6 => {
                Err(Error::Problem(format!("an owner is dead, and {used} of {limit} are in use")))
            }
            _ => Ok(()),
        }
    }

    /// Nothing may then be lent, since the end of a loan would not make the limit hold.
    pub(super) fn leave_no_room_for_fallbacks(&mut self) -> Result<(), Error> {
        self.site.tighten().into_iter().for_each(|owner| self.give_data(owner));
        self.wait(ms(21_000));
        Ok(())
    }

    fn restore_an_owner_and_cut_it_off(&mut self) -> Result<(), Error> {
        self.outdate_a_copy()?;
        self.is_network_broken = true;
        self.cluster.partition([0])?;
        self.restore(0)?;
        self.wait(AMPLE);
        Ok(())
    }

    fn drawn_of(&self, row: usize, agent: usize) -> f64 {
        let all = self.cluster.drawn();
        let own = all.iter().find(|own| own.set_point().agent() == id(agent));
        own.map_or(0.0, |own| self.site.rows[row].used(agent, own.x()))
    }
}
