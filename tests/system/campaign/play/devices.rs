//! What goes wrong with devices, and whether the others then give way.

use std::time::Duration;

use rand::Rng;
use rand::seq::IndexedRandom;
use uzawa::{Conduct, Error};

use super::Play;
use crate::campaign::meter::Entry;
use crate::support::{id, ms};

/// What docs/devices.md states for a device that takes more than it is offered, beside two settle
/// times, with the 2 s between its meter values.
const STATED: Duration = Duration::from_secs(13);

impl Play {
    pub(super) fn disturb_a_device(&mut self) -> Result<(), Error> {
        let Some(random) = &mut self.equipment else { return Ok(()) };
        let Some(&agent) = self.site.devices().choose(random) else { return Ok(()) };
        let (act, most) = (random.random_range(0..16), random.random_range(0.0..8.0));
        let conduct = match act {
            0 | 1 => Conduct::Refuses,
            2 | 3 => Conduct::Disconnects,
            4 => Conduct::Obeys,
            5 => Conduct::IsFree,
            6 => Conduct::Takes(most),
            7 => Conduct::Takes(f64::INFINITY),
            8 => return self.run_wild(agent, &[Conduct::Ignores]),
            9 if most < 4.0 => {
                return self.run_wild(agent, &[Conduct::Disconnects, Conduct::Reboots]);
            }
            9 => return self.run_wild(agent, &[Conduct::Refuses, Conduct::Reboots]),
            _ => return Ok(()),
        };
        self.behave(agent, conduct)
    }

    fn behave(&mut self, agent: usize, conduct: Conduct) -> Result<(), Error> {
        if self.tell {
            eprintln!(
                "{:?}: act on the device of agent{agent}, which {conduct:?}",
                self.cluster.now()
            );
        }
        self.has_rogue |= !matches!(conduct, Conduct::Obeys | Conduct::IsFree | Conduct::Takes(_));
        if self.has_rogue {
            self.log(Entry::Sound(false));
        }
        self.cluster.set_conduct(id(agent), conduct)
    }

    /// Has a device take its rating. Only its node can tell anyone, so other faults end first.
    fn run_wild(&mut self, agent: usize, faults: &[Conduct]) -> Result<(), Error> {
        self.mend()?;
        self.wait(ms(12_000));
        let is_prompt = |node: usize| self.is_awake(node) && !self.hosts[node].has_short_lease;
        if !(0..self.cluster.len()).all(is_prompt) {
            return Ok(());
        }
        self.log(Entry::Cause);
        faults.iter().try_for_each(|fault| self.behave(agent, *fault))?;
        self.wait(STATED + 2 * self.site.settle_time);
        let drawn = self.cluster.drawn();
        let x = |agent: usize| {
            drawn.iter().find(|own| own.set_point().agent() == id(agent)).unwrap().x()
        };
        for fuse in self.site.rows.iter().filter(|_| !self.site.has_both_directions()) {
            let others = || fuse.holders.iter().map(|own| own.0).filter(|other| *other != agent);
            let used: f64 = others().chain([agent]).map(|at| fuse.used(at, x(at))).sum();
            let has_given_way = |at: usize| fuse.used(at, x(at)) <= self.site.idle(fuse, at) + 1e-6;
            let limit = fuse.limit + self.site.meter.map_or(0.0, |(_, room)| room);
            if used > limit + 1e-6 && !others().all(has_given_way) {
                return Err(Error::Problem(format!(
                    "at {:?} agent{agent} is out of control, and {used} of {limit} are in use",
                    self.cluster.now()
                )));
            }
        }
        // One that has forgotten its offer is wild until it has taken the next.
        self.mend_devices()?;
        self.wait(STATED);
        Ok(())
    }

    pub(super) fn mend_devices(&mut self) -> Result<(), Error> {
        for agent in self.site.devices() {
            self.cluster.set_conduct(id(agent), Conduct::Obeys)?;
            self.cluster.set_conduct(id(agent), Conduct::Takes(f64::INFINITY))?;
        }
        Ok(())
    }

    /// A load that would gain by its next level, though every limit has room for that.
    pub(super) fn unused_level(&self) -> Option<String> {
        let drawn = self.cluster.drawn();
        let x = |agent: usize| {
            let own = drawn.iter().find(|own| own.set_point().agent() == id(agent));
            own.map_or(vec![0.0; self.site.agents[agent].len()], |own| own.x().to_vec())
        };
        let agents =
            self.site.agents.iter().enumerate().filter(|_| !self.site.has_both_directions());
        agents
            .flat_map(|(agent, loads)| loads.iter().enumerate().map(move |own| (agent, own)))
            .find_map(|(agent, (at, load))| {
                let mut raised = x(agent);
                raised[at] = load.better_level(raised[at])?;
                let fits = self.site.rows.iter().all(|fuse| {
                    // An export makes room only where the plans need it, and a curved term is bid for by its secant.
                    let taken = |own: usize| {
                        let x = Vec::from_iter(
                            if own == agent { raised.clone() } else { x(own) }
                                .iter()
                                .map(|x| x.max(0.0)),
                        );
                        fuse.used(own, &x) + 64.0 * fuse.loss * x.len() as f64
                    };
                    // A term that its holder cannot move keeps the room of its fallback.
                    let kept = |(own, factors, fallback): &(usize, Vec<f64>, Option<f64>)| {
                        let mut loads = self.site.agents[*own].iter().zip(factors);
                        let is_fixed = loads.all(|(load, factor)| load.is_solar || *factor == 0.0);
                        fallback.filter(|_| is_fixed).into_iter().fold(taken(*own), f64::max)
                    };
                    fuse.holders.iter().map(kept).sum::<f64>() <= fuse.limit - 1e-3
                });
                fits.then(|| format!("agent{agent} could be at {raised:?}"))
            })
    }
}
