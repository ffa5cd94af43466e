//! A random site with guarded limits: fuses, phases, nested limits and both directions of flow.

use std::time::Duration;

use rand::Rng;
use rand::seq::IndexedRandom;
use rand_pcg::Pcg64Mcg;
use uzawa::device::Protocol;
use uzawa::{AgentId, Expr, Model, Values};

use crate::support::{id, ms};

/// An agent's id is its place, and agent 0 owns the outer limits.
#[derive(Clone, Debug)]
pub struct Site {
    pub agents: Vec<Vec<Load>>,
    pub rows: Vec<Fuse>,
    pub lease: Option<Duration>,
    pub settle_time: Duration,
    /// If the owners of row 0 have a reading: its greatest age, and the room that it adds while fresh.
    pub meter: Option<(Duration, f64)>,
    has_both_directions: bool,
}

/// It costs `bend`·x² − `worth`·x.
#[derive(Clone, Copy, Debug)]
pub struct Load {
    pub min: f64,
    pub max: f64,
    worth: f64,
    bend: f64,
    /// Whether it obeys no set-point, as solar without control. It is then at its `min`.
    pub is_solar: bool,
    /// If it takes only some values: the least above 0, and the step between them.
    pub levels: Option<[f64; 2]>,
    /// Whether a device applies it. It is then its agent's only load, and never exports.
    pub has_device: bool,
}

/// What a device takes when it is out of control. That is well above any load's `max`.
pub const RATING: f64 = 20.0;

/// Σ `sign`·(slope·x + loss·x²) ≤ `limit`, over each holder's loads.
#[derive(Clone, Debug)]
pub struct Fuse {
    pub owners: Vec<usize>,
    pub limit: f64,
    sign: f64,
    pub loss: f64,
    /// With the slope of each load, and any fallback.
    pub holders: Vec<(usize, Vec<f64>, Option<f64>)>,
}

impl Fuse {
    pub fn used(&self, agent: usize, x: &[f64]) -> f64 {
        let own = self.holders.iter().filter(|holder| holder.0 == agent);
        own.flat_map(|holder| holder.1.iter().zip(x)).map(|(a, x)| self.part(*a, *x)).sum()
    }

    fn part(&self, slope: f64, x: f64) -> f64 {
        self.sign * slope * (x + self.loss * x * x)
    }
}

impl Load {
    fn numbers(&self) -> [(&'static str, f64); 4] {
        let min = self.levels.filter(|_| self.min == 0.0).map_or(self.min, |[least, _]| least);
        [("min", min), ("max", self.max), ("worth", self.worth), ("bend", self.bend)]
    }

    fn draw(random: &mut Pcg64Mcg, may_export: bool) -> Self {
        let min = match random.random_range(0..6) {
            0 => random.random_range(0.0..2.0),
            1 | 2 if may_export => random.random_range(-8.0..0.0),
            _ => 0.0,
        };
        let max = min
            + *[0.0, 4.0, 11.0, 16.0, 16.0].choose(random).unwrap() * random.random_range(0.5..1.0);
        let bend = *[0.0, 0.01, 0.1, 0.5].choose(random).unwrap();
        Self {
            min,
            max,
            worth: random.random_range(-1.0..3.0),
            bend,
            is_solar: false,
            levels: None,
            has_device: false,
        }
    }

    /// The same with this equipment, which can always be 0.
    fn equipped(self, levels: Option<[f64; 2]>, has_device: bool) -> Self {
        let (min, max) = match () {
            () if has_device => (0.0, self.max.clamp(0.0, 16.0)),
            () if levels.is_some() => (self.min.min(0.0), self.max.max(0.0)),
            () => (self.min, self.max),
        };
        Self { min, max, levels, has_device, ..self }
    }

    /// The next legal value above `x`, if it is within the bounds and costs clearly less.
    pub fn better_level(&self, x: f64) -> Option<f64> {
        let [least, step] = self.levels.filter(|_| self.min == 0.0)?;
        let (next, cost) = (least.max(x + step), |x: f64| (self.bend * x - self.worth) * x);
        (next <= self.max && cost(next) < cost(x) - 0.05 * (next - x)).then_some(next)
    }
}

impl Site {
    /// With `extras` it may have solar, a battery and several owners.
    pub fn draw(random: &mut Pcg64Mcg, mut extras: Option<&mut Pcg64Mcg>) -> Self {
        let (count, has_both_directions) = (random.random_range(3..=6), random.random_bool(0.35));
        let may_export = has_both_directions || random.random_bool(0.2);
        let mut agents: Vec<Vec<Load>> = Vec::new();
        for at in 0..count {
            let loads = if at == 0 {
                usize::from(random.random_bool(0.25))
            } else {
                random.random_range(1..=2)
            };
            agents.push((0..loads).map(|_| Load::draw(random, may_export)).collect());
        }
        for is_solar in [false, true] {
            let Some(extras) = extras.as_mut() else { break };
            let (agent, size) = (extras.random_range(1..count), extras.random_range(2.0..10.0));
            if extras.random_bool(0.3) {
                let (max, worth) = if is_solar { (-size, 0.0) } else { (size, -0.1) };
                agents[agent][0] =
                    Load { min: -size, max, worth, bend: 0.01, is_solar, ..agents[agent][0] };
            }
        }
        let lease = random.random_bool(0.5).then(|| ms(*[400, 1500, 4000].choose(random).unwrap()));
        let settle_time = ms(*[0, 10, 50, 200, 200, 2000].choose(random).unwrap());
        let mut site =
            Self { agents, rows: Vec::new(), lease, settle_time, meter: None, has_both_directions };

        let everyone: Vec<usize> = (0..count).collect();
        let phases = if has_both_directions { 1 } else { *[1, 1, 3].choose(random).unwrap() };
        for _ in 0..phases {
            site.add_fuse(random, 0, &everyone, phases > 1);
        }
        if random.random_bool(0.4) {
            let house = &everyone[1..random.random_range(3..=count)];
            site.add_fuse(random, 1, house, false);
        }
        extras.into_iter().for_each(|extras| site.add_owners(extras));
        site
    }

    /// Gives the outer limits one to three owners. Each further one is a holder, or a new agent.
    fn add_owners(&mut self, random: &mut Pcg64Mcg) {
        let mut owners = vec![0];
        for _ in 1..random.random_range(1..=3) {
            let holder = random.random_range(1..self.agents.len());
            let is_new = random.random_bool(0.6) || owners.contains(&holder);
            owners.push(if is_new { self.agents.len() } else { holder });
            self.agents.extend(is_new.then(Vec::new));
        }
        let outer = self.rows.iter_mut().filter(|fuse| fuse.owners == [0]);
        outer.for_each(|fuse| fuse.owners.clone_from(&owners));
    }

    /// Gives most loads levels, and most of those that are alone in their agents a device.
    pub fn draw_equipment(&mut self, random: &mut Pcg64Mcg) {
        // Under a lease this long, holders pause their heartbeats.
        self.lease = self.lease.map(|lease| if lease >= ms(4000) { 2 * lease } else { lease });
        for loads in &mut self.agents {
            let is_alone = loads.len() == 1;
            for load in loads.iter_mut().filter(|load| !load.is_solar) {
                let levels = *[[1.0, 1.0], [2.0, 0.5], [3.0, 1.0], [6.0, 1.0], [4.0, 4.0]]
                    .choose(random)
                    .unwrap();
                let levels = random.random_bool(0.7).then_some(levels);
                *load =
                    load.equipped(levels, is_alone && load.min >= 0.0 && random.random_bool(0.7));
            }
        }
        self.make_room();
    }

    pub fn devices(&self) -> Vec<usize> {
        (0..self.agents.len())
            .filter(|at| self.agents[*at].iter().any(|load| load.has_device))
            .collect()
    }

    pub fn has_levels(&self) -> bool {
        self.agents.iter().flatten().any(|load| load.levels.is_some())
    }

    pub fn draw_meter(&mut self, random: &mut Pcg64Mcg) {
        let meter =
            (ms(*[1000, 3000, 10_000].choose(random).unwrap()), random.random_range(1.0..15.0));
        self.meter = random.random_bool(0.35).then_some(meter);
    }

    fn add_fuse(&mut self, random: &mut Pcg64Mcg, owner: usize, agents: &[usize], is_sparse: bool) {
        let mut holders = Vec::new();
        for &agent in agents.iter().filter(|agent| !self.agents[**agent].is_empty()) {
            let slope = |_| if is_sparse { *[0.0, 1.0, 0.5].choose(random).unwrap() } else { 1.0 };
            let slopes: Vec<f64> = self.agents[agent].iter().map(slope).collect();
            if slopes.iter().any(|slope| *slope > 0.0) || agent == agents[agents.len() - 1] {
                let slopes =
                    slopes.iter().map(|s| if holders.is_empty() { s.max(0.5) } else { *s });
                holders.push((agent, slopes.collect(), random.random_bool(0.5).then_some(0.0)));
            }
        }
        let loss = if self.has_both_directions || random.random_bool(0.8) { 0.0 } else { 0.01 };
        for sign in [1.0, -1.0].into_iter().take(1 + usize::from(self.has_both_directions)) {
            let mut fuse =
                Fuse { owners: vec![owner], limit: 0.0, sign, loss, holders: holders.clone() };
            let room = random.random_range(1.0..5.0) * holders.len() as f64;
            fuse.limit = self.needed(&fuse, false) + room;
            for (agent, _, fallback) in &mut fuse.holders {
                *fallback =
                    fallback.filter(|_| *agent != owner).map(|_| room / 2.0 / agents.len() as f64);
            }
            self.rows.push(fuse);
        }
    }

    /// The least that an agent can take of a row.
    pub fn least(&self, fuse: &Fuse, agent: usize) -> f64 {
        let end = |load: &Load| if fuse.sign > 0.0 { load.min } else { load.max };
        fuse.used(agent, &self.agents[agent].iter().map(end).collect::<Vec<_>>())
    }

    /// A limit at which every load can be as near to 0 as it goes, or at its fallback.
    fn needed(&self, fuse: &Fuse, has_fallbacks: bool) -> f64 {
        let own = |&(agent, ref slopes, fallback): &(usize, Vec<f64>, Option<f64>)| {
            // A term that obeys no set-point is counted at its fallback while its agent is silent.
            let mut loads = self.agents[agent].iter().zip(slopes);
            let is_pinned = loads.all(|(load, slope)| load.is_solar || *slope == 0.0);
            let least = fallback.filter(|_| has_fallbacks || is_pinned).unwrap_or(0.0);
            self.idle(fuse, agent).max(least)
        };
        fuse.holders.iter().map(own).sum()
    }

    /// Changes one agent's loads or limits, which may leave no feasible point.
    /// Returns the agents whose data that is.
    pub fn change(&mut self, random: &mut Pcg64Mcg) -> Vec<usize> {
        if random.random_bool(0.3) {
            let at = random.random_range(0..self.rows.len());
            self.rows[at].limit *= *[0.1, 0.5, 0.8, 1.5].choose(random).unwrap();
            return self.rows[at].owners.clone();
        }
        let agent = random.random_range(0..self.agents.len());
        for load in &mut self.agents[agent] {
            let new = Load::draw(random, self.has_both_directions);
            let (keeps_min, Load { levels, has_device, .. }) = (random.random_bool(0.7), *load);
            *load = if load.is_solar {
                Load { min: -new.max / 2.0, max: -new.max / 2.0, ..*load }
            } else if keeps_min {
                Load { min: load.min, max: load.min + (new.max - new.min), ..new }
            } else {
                new
            }
            .equipped(levels, has_device);
        }
        vec![agent]
    }

    /// Each row, with each of its owners.
    pub fn owned(&self) -> impl Iterator<Item = (usize, usize)> {
        self.rows
            .iter()
            .enumerate()
            .flat_map(|(row, fuse)| fuse.owners.iter().map(move |at| (row, *at)))
    }

    /// The agents that can export.
    pub fn exporters(&self) -> Vec<usize> {
        let exports = |at: &usize| self.agents[*at].iter().any(|load| load.min < 0.0);
        (0..self.agents.len()).filter(exports).collect()
    }

    /// Has an agent's batteries run empty, and leaves this share of its sun.
    pub fn drain(&mut self, agent: usize, sun: f64) {
        for load in self.agents[agent].iter_mut().filter(|load| load.min < 0.0) {
            load.min *= if load.is_solar { sun } else { 0.0 };
            load.max = load.max.max(load.min);
        }
    }

    /// An agent's loads, each as near to 0 as it goes.
    pub fn nearest(&self, agent: usize) -> Vec<f64> {
        self.agents[agent].iter().map(|load| 0.0_f64.clamp(load.min, load.max)).collect()
    }

    /// What an idle agent takes of a row, if the loads that offset the others end. A fallback in
    /// the opposite row has it offset as much as it can.
    pub fn idle(&self, fuse: &Fuse, agent: usize) -> f64 {
        let side = |x: &[f64], sign: f64| {
            fuse.used(agent, &Vec::from_iter(x.iter().map(|x| sign * (sign * x).max(0.0))))
        };
        let end = |load: &Load| if fuse.sign > 0.0 { load.max } else { load.min };
        let (nearest, ends) =
            (self.nearest(agent), Vec::from_iter(self.agents[agent].iter().map(end)));
        let mut holders = self.rows.iter().flat_map(|fuse| &fuse.holders);
        let offsets =
            self.has_both_directions && holders.any(|own| own.0 == agent && own.2.is_some());
        let offset = side(&ends, fuse.sign).min(-side(&nearest, -fuse.sign));
        side(&nearest, fuse.sign).max(if offsets { offset } else { 0.0 })
    }

    /// The agents with a load that cannot be 0.
    pub fn forced(&self) -> Vec<usize> {
        let is_forced = |load: &Load| load.min > 0.0 || load.max < 0.0;
        (0..self.agents.len()).filter(|at| self.agents[*at].iter().any(is_forced)).collect()
    }

    /// Lets an agent's loads be 0, which moves its idle point and forces nothing.
    pub fn free(&mut self, agent: usize) {
        for load in self.agents[agent].iter_mut().filter(|load| !load.is_solar) {
            (load.min, load.max) = (load.min.min(0.0), load.max.max(0.0));
        }
    }

    /// Leaves row 0 just enough for everyone to be idle, and returns its owners.
    pub fn tighten(&mut self) -> Vec<usize> {
        self.rows[0].limit = self.needed(&self.rows[0], false) + 1.0;
        self.rows[0].owners.clone()
    }

    /// Raises the limits that leave no room for the fallbacks, and returns their owners.
    pub fn make_room(&mut self) -> Vec<usize> {
        let needs: Vec<f64> = self.rows.iter().map(|fuse| self.needed(fuse, true) + 1.0).collect();
        let tight = self.rows.iter_mut().zip(needs).filter(|(fuse, need)| fuse.limit < *need);
        tight.flat_map(|(fuse, need)| (fuse.limit = need, fuse.owners.clone()).1).collect()
    }

    pub fn has_both_directions(&self) -> bool {
        self.has_both_directions
    }

    pub fn cost(&self, agent: usize, x: &[f64]) -> f64 {
        self.agents[agent].iter().zip(x).map(|(load, x)| (load.bend * x - load.worth) * x).sum()
    }

    pub fn model(&self) -> Model {
        let (mut model, mut x) = (Model::new(), Vec::new());
        for (at, loads) in self.agents.iter().enumerate() {
            let agent: AgentId = model.add_agent(format!("agent{at}"));
            x.push(Vec::new());
            for (k, load) in loads.iter().enumerate() {
                let own = model.add_variable(agent, format!("x{k}"), ..);
                let [min, max, worth, bend] = load
                    .numbers()
                    .map(|(name, value)| model.add_parameter(agent, format!("{name}{k}"), value));
                model.set_min(own, min);
                model.set_max(own, if load.is_solar { min } else { max });
                model.add_cost(agent, bend * own.square() - worth * own);
                if let Some([_, step]) = load.levels {
                    model.set_semicontinuous(own);
                    model.set_step(own, step);
                    model.set_min_on(own, Duration::from_secs(step as u64));
                }
                if load.has_device {
                    model.set_device(own, Protocol::ocpp(format!("agent{at}")), Some(RATING));
                }
                x[at].push(own);
            }
        }
        for (at, fuse) in self.rows.iter().enumerate() {
            let parts =
                fuse.holders.iter().flat_map(|(agent, slopes, _)| slopes.iter().zip(&x[*agent]));
            let sum: Expr = parts.map(|(slope, x)| *slope * (*x + fuse.loss * x.square())).sum();
            let own_limit = |&owner: &usize| {
                let limit =
                    model.add_parameter(id(owner), format!("limit{at}"), fuse.sign * fuse.limit);
                match self.meter.filter(|_| at == 0) {
                    Some((age, room)) => {
                        limit + room - model.add_reading(id(owner), "house", age, room)
                    }
                    None => Expr::from(limit),
                }
            };
            let limit = Vec::from_iter(fuse.owners.iter().map(own_limit)).remove(0);
            let rule = if fuse.sign > 0.0 { sum.at_most(limit) } else { sum.at_least(limit) };
            let row = model.add_constraint(
                at.to_string(),
                rule.owners(fuse.owners.iter().map(|at| id(*at))).shared().guarded(),
            );
            for (agent, _, fallback) in &fuse.holders {
                fallback.inspect(|value| model.set_fallback(row, id(*agent), fuse.sign * value));
            }
        }
        model
    }

    /// All parameters of an agent of the [`model`](Self::model).
    pub fn values(&self, agent: usize) -> Values {
        let loads = self.agents[agent]
            .iter()
            .zip(0..)
            .flat_map(|(load, k)| load.numbers().map(|(name, value)| (name, k, value)));
        let owned = self.rows.iter().zip(0..).filter(|(fuse, _)| fuse.owners.contains(&agent));
        let all = loads.chain(owned.map(|(fuse, at)| ("limit", at, fuse.sign * fuse.limit)));
        all.fold(Values::new(), |values, (name, k, value)| {
            values.set(format!("agent{agent}.{name}{k}"), value)
        })
    }

    /// Whether every load can be as near to 0 as it goes, with room to spare.
    pub fn has_room(&self) -> bool {
        self.rows.iter().all(|fuse| fuse.limit >= self.needed(fuse, false) + 1.0)
    }

    /// Whether some limit is passed with everyone idle, once the exports have ended.
    pub fn is_overloaded(&self) -> bool {
        self.rows.iter().any(|fuse| fuse.limit < self.needed(fuse, false))
    }

    /// The same without fallbacks, and with its reading fresh.
    pub fn unguarded(&self) -> Model {
        let mut site = self.clone();
        site.rows.iter_mut().flat_map(|fuse| &mut fuse.holders).for_each(|holder| holder.2 = None);
        site.rows[0].limit += site.meter.take().map_or(0.0, |(_, room)| room);
        site.model()
    }
}
