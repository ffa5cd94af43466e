//! The campaign of guarded limits: sites of 2 to 6 nodes under loss, cuts, drift, kills and changing
//! data, with an [auditor](super::meter) of the set-points in force.

use std::panic::catch_unwind;
use std::sync::{Arc, Mutex};
use std::time::Duration;

use rand::seq::IndexedRandom;
use rand::{Rng, SeedableRng};
use rand_pcg::Pcg64Mcg;
use uzawa::{Backend, Changes, Cluster, Deployment, EventKind, SetPoint, Settings, Status};

use super::meter::{AT_ONCE, Entry, Point, audit};
use super::script::network;
use super::site::Site;
use super::{seeds, seeds_with};
use crate::support::id;

#[derive(Debug, Default)]
struct Tally {
    /// The instants at which every limit held, and those with an excess that had an excuse.
    held: usize,
    excused: usize,
    at_the_optimum: usize,
    /// The runs whose optimum counts on an export that a lease could end.
    short_of_it: usize,
}

#[test]
fn no_limit_is_broken_and_set_points_end_at_the_optimum() {
    let (mut failures, mut total) = (Vec::new(), Tally::default());
    // In three of these a cut needs a rise in another row: one that is late, beyond the plan, or creeps.
    // In the last, an owner that has restarted answers a holder whose rest is above its reserve.
    for seed in seeds_with(0..300, &[503_996, 862_044, 863_642, 894_230]) {
        let outcome = catch_unwind(|| Play::new(seed, seeds(0..2).count() == 1).run());
        match outcome.unwrap_or_else(|_| Err("a panic".into())) {
            Ok(tally) => {
                (total.held, total.excused) =
                    (total.held + tally.held, total.excused + tally.excused);
                total.at_the_optimum += tally.at_the_optimum;
                total.short_of_it += tally.short_of_it;
            }
            Err(cause) => {
                eprintln!("seed {seed}: {cause}");
                failures.push(seed);
            }
        }
    }
    eprintln!("confirmed: {total:?}");
    assert!(failures.is_empty(), "these seeds failed: {failures:?}");
}

#[derive(Default)]
struct Record {
    entries: Vec<(Duration, Entry)>,
    /// The rate of each node's clock.
    rates: Vec<f64>,
    /// By agent and row, the least that any of its data could take.
    lowest: Vec<Vec<f64>>,
    newest: Vec<Option<SetPoint>>,
}

impl Record {
    fn note(&mut self, site: &Site, node: usize, now: Duration, set_point: &SetPoint) {
        let agent = set_point.agent().index();
        let rows = site.rows.iter().enumerate();
        let own: Vec<_> =
            rows.filter(|(_, fuse)| fuse.holders.iter().any(|h| h.0 == agent)).collect();
        let point = |x: &[f64], is_within: bool| {
            let used: Vec<f64> = site.rows.iter().map(|fuse| fuse.used(agent, x)).collect();
            let mut claimed = used.clone();
            for (row, _) in own.iter().filter(|_| !is_within || !set_point.is_granted()) {
                claimed[*row] = self.lowest[agent][*row].min(used[*row]);
            }
            Point { used, claimed }
        };
        let fallback = set_point.valid_for().zip(set_point.fallback()).map(|(span, x)| {
            let is_within = set_point.within_allowance() && set_point.fallback_within_allowance();
            (span.div_f64(self.rates[node]), point(x, is_within))
        });
        let point = point(set_point.x(), set_point.within_allowance());
        self.entries.push((now, Entry::SetPoint { agent, point, fallback }));
        self.newest[agent] = Some(set_point.clone());
    }
}

struct Play {
    seed: u64,
    random: Pcg64Mcg,
    first: Site,
    site: Site,
    cluster: Cluster,
    record: Arc<Mutex<Record>>,
    /// The limits that the auditor has been given.
    limits: Vec<f64>,
    tell: bool,
}

impl Play {
    fn new(seed: u64, tell: bool) -> Self {
        let mut random = Pcg64Mcg::seed_from_u64(seed);
        let site = Site::draw(&mut random);
        let (count, by_broker) = (site.agents.len(), random.random_bool(0.3));
        let nodes = *[count, count, random.random_range(2..=count)].choose(&mut random).unwrap();
        let settings = Settings::new().settle_time(site.settle_time);
        let settings = site.lease.into_iter().fold(settings, Settings::lease);
        let deployment = Deployment::new(site.model().problem().unwrap(), nodes).settings(settings);
        let deployment = (0..count).fold(deployment, |all, at| all.place(id(at), at % nodes));
        if tell {
            eprintln!("{nodes} nodes, broker {by_broker}, {site:?}");
        }

        let record = Arc::new(Mutex::new(Record {
            rates: vec![1.0; nodes],
            lowest: (0..count)
                .map(|at| site.rows.iter().map(|f| site.least(f, at)).collect())
                .collect(),
            newest: vec![None; count],
            ..Record::default()
        }));
        let (clock, notes, rows) = (deployment.clock(), record.clone(), site.clone());
        let deployment = deployment.on_set_point(move |node, point| {
            if tell {
                let allowances: Vec<_> = point.allowances().iter().map(|a| a.value()).collect();
                let (name, x, within) = (point.name(), point.x(), point.within_allowance());
                let (granted, valid) = (point.is_granted(), point.valid_for());
                eprintln!(
                    "{:?}: {name} at {x:.4?} of {allowances:.4?}, {within} {granted} {valid:?}",
                    clock.now()
                );
            }
            notes.lock().unwrap().note(&rows, node, clock.now(), point);
        });
        let (clock, notes) = (deployment.clock(), record.clone());
        let deployment = deployment.on_event(move |node, event| {
            if tell && !matches!(event.kind(), EventKind::Checked { .. }) {
                eprintln!("{:?}: node {node}, {event}", clock.now());
            }
            let (name, holds) = match event.kind() {
                EventKind::LimitAtRisk { constraint, .. } => (constraint, false),
                EventKind::LimitPromised { constraint, .. } => (constraint, true),
                _ => return,
            };
            let promise = Entry::Promise { row: name.parse().unwrap(), holds };
            notes.lock().unwrap().entries.push((clock.now(), promise));
        });
        let sim = network(&mut random, seed, by_broker);
        let backend =
            if by_broker { Backend::simulated_mqtt(sim) } else { Backend::simulated_tcp(sim) };
        let (cluster, first) = (deployment.control(backend).unwrap(), site.clone());
        let limits = site.rows.iter().map(|fuse| fuse.limit).collect();
        Self { seed, random, first, site, cluster, record, limits, tell }
    }

    fn run(mut self) -> Result<Tally, String> {
        self.move_a_rest().map_err(|error| error.to_string())?;
        for _ in 0..self.random.random_range(2..14) {
            let most = *[0, 10, 100, 1000, 1000, 6000].choose(&mut self.random).unwrap();
            let span = Duration::from_micros(self.random.random_range(0..=1000 * most));
            self.cluster.run_for(span);
            self.disturb().map_err(|error| error.to_string())?;
        }
        let finished = self.finish();
        let record = self.record.lock().unwrap();
        let [held, excused] = audit(&self.first, &record.entries, self.cluster.now(), self.seed)?;
        let is_optimal = finished?;
        Ok(Tally {
            held,
            excused,
            at_the_optimum: is_optimal.into(),
            short_of_it: (!is_optimal).into(),
        })
    }

    /// Moves a holder's point of rest about when it is cut off. This comes first, while the auditor
    /// has no cause to excuse anything.
    fn move_a_rest(&mut self) -> Result<(), uzawa::Error> {
        let random = &mut Pcg64Mcg::seed_from_u64(!self.seed);
        let is_drawn = self.site.keeps_room_for_rest() && random.random_bool(0.7);
        let Some(&agent) = self.site.forced().choose(random).filter(|_| is_drawn) else {
            return Ok(());
        };
        let node = agent % self.cluster.len();
        self.cluster.run_for(Duration::from_millis(random.random_range(0..3000)));
        self.site.free(agent);
        self.give_data(agent)?;
        if random.random_bool(0.3) {
            self.restart(node)?;
        }
        let most = *[0, 30, 300].choose(random).unwrap();
        self.cluster.run_for(Duration::from_millis(random.random_range(0..=most)));
        match random.random_range(0..3) {
            0 => self.cluster.crash(node)?,
            1 => self.cluster.cut(0, node)?,
            _ => self.cluster.partition([node])?,
        }
        self.cluster.run_for(2 * self.site.lease.unwrap_or_default());
        Ok(())
    }

    fn disturb(&mut self) -> Result<(), uzawa::Error> {
        let (random, nodes) = (&mut self.random, self.cluster.len());
        let (node, other) = (random.random_range(0..nodes), random.random_range(0..nodes));
        let (act, node) =
            (random.random_range(0..18), if random.random_bool(0.2) { 0 } else { node });
        if self.tell {
            eprintln!("{:?}: act {act} on nodes {node} and {other}", self.cluster.now());
        }
        match act {
            0 | 1 => self.cluster.crash(node),
            2..=4 => self.restart(node),
            5 => self.cluster.partition([node]),
            6 => self.cluster.cut(node, other),
            7 | 8 => self.mend(),
            9 => self.cluster.set_loss(*[0.2, 0.5, 0.9].choose(random).unwrap()),
            10 => self.cluster.save_checkpoint(node).and(self.cluster.disconnect(other)),
            // It acts on grants that it cannot acknowledge, and is then cut as it starts again.
            11 | 12 => {
                let spans =
                    [300, 30].map(|most| Duration::from_millis(random.random_range(0..most)));
                self.cluster.cut(node, 0)?;
                self.change()?;
                self.cluster.run_for(spans[0]);
                self.cluster.heal();
                self.restart(node)?;
                self.cluster.run_for(spans[1]);
                self.change()
            }
            _ => self.change(),
        }
    }

    fn change(&mut self) -> Result<(), uzawa::Error> {
        let old = self.site.clone();
        let agent = self.site.change(&mut self.random);
        let moved = |fuse| self.site.least(fuse, agent) > old.least(fuse, agent);
        if self.site.rows.iter().any(moved) {
            self.log(Entry::Cause);
        }
        self.give_data(agent)
    }

    fn log(&self, entry: Entry) {
        self.record.lock().unwrap().entries.push((self.cluster.now(), entry));
    }

    fn give_data(&mut self, agent: usize) -> Result<(), uzawa::Error> {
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
        let changes =
            Changes::new().replace(id(agent), self.site.model().agent(id(agent)).unwrap());
        self.cluster.apply(agent % self.cluster.len(), &changes)?;
        self.follow_limits();
        Ok(())
    }

    /// A higher limit counts from when its owner is given it, and a lower one a moment later.
    fn follow_limits(&mut self) {
        let mut rows = Vec::from_iter(0..self.limits.len());
        rows.sort_by_key(|&row| self.site.rows[row].limit < self.limits[row]);
        for row in rows {
            let (owner, limit) = (self.site.rows[row].owner, self.site.rows[row].limit);
            if limit == self.limits[row] || self.cluster.node(owner % self.cluster.len()).is_none()
            {
                continue;
            }
            if limit < std::mem::replace(&mut self.limits[row], limit) {
                self.log(Entry::Cause);
                self.cluster.run_for(AT_ONCE);
            }
            self.log(Entry::Limit { row, limit });
        }
    }

    fn restart(&mut self, node: usize) -> Result<(), uzawa::Error> {
        let drift = *[-0.05, 0.0, 0.05].choose(&mut self.random).unwrap();
        self.cluster.crash(node)?;
        self.cluster.set_drift(node, drift)?;
        self.record.lock().unwrap().rates[node] = 1.0 + drift;
        let owns = self.site.rows.iter().any(|fuse| fuse.owner % self.cluster.len() == node);
        if owns && self.site.has_both_directions() {
            self.log(Entry::Cause);
        }
        self.cluster.restart(node)?;
        self.follow_limits();
        Ok(())
    }

    fn mend(&mut self) -> Result<(), uzawa::Error> {
        self.cluster.heal();
        let down: Vec<_> =
            (0..self.cluster.len()).filter(|n| self.cluster.node(*n).is_none()).collect();
        down.into_iter().try_for_each(|node| self.restart(node)).and(self.cluster.set_loss(0.0))
    }

    /// Ends the faults, and says whether the set-points can and do end at the optimum.
    fn finish(&mut self) -> Result<bool, String> {
        self.mend().map_err(|error| error.to_string())?;
        for owner in self.site.make_room() {
            self.give_data(owner).map_err(|error| error.to_string())?;
        }
        let central = self.site.unguarded().solve_centrally().map_err(|error| error.to_string())?;
        let best = central.objective().ok_or("the central solve found no point")?;
        let counts_on_exports = self.site.rows.iter().any(|fuse| {
            let counted = |&(agent, ..): &(usize, _, _)| {
                let value = |k| central.value_of(&format!("agent{agent}.x{k}")).unwrap();
                let x: Vec<_> = (0..self.site.agents[agent].len()).map(value).collect();
                fuse.used(agent, &x).max(self.site.idle(fuse, agent))
            };
            fuse.holders.iter().map(counted).sum::<f64>() > fuse.limit + 1e-6
        });
        let is_reachable = !(counts_on_exports && self.site.keeps_room_for_rest());

        let mut missing = String::new();
        for wait in [1, 2, 5, 20, 100, 600] {
            self.cluster.run_for(Duration::from_secs(wait));
            let runs = (0..self.cluster.len()).filter_map(|node| self.cluster.node(node));
            let risk = runs.flat_map(|run| run.limits()).find_map(|l| l.risk().map(String::from));
            let (solution, record) = (self.cluster.latest(), self.record.lock().unwrap());
            let points = || record.newest.iter().flatten();
            let costs = || points().map(|point| self.site.cost(point.agent().index(), point.x()));
            let (cost, size) = (costs().sum::<f64>(), costs().map(f64::abs).sum::<f64>());
            missing = match risk {
                _ if solution.status() != Status::Solved || !solution.absent().is_empty() => {
                    format!("it is {} without {:?}", solution.status(), solution.absent())
                }
                Some(risk) if is_reachable => format!("a limit is at risk: {risk}"),
                _ if is_reachable && (cost - best).abs() > 1e-4 * (1.0 + size) => {
                    format!("the set-points cost {cost}, but the optimum is {best}")
                }
                _ => return Ok(is_reachable),
            };
        }
        Err(format!("at the end {missing}"))
    }
}
