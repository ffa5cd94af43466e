//! One seed of the campaign of limits: a site, its faults, and an operator who deals with them.
//!
//! The operator sends each agent its data until the node has taken it, deletes a file that is
//! damaged, and frees a full disk when a node cannot start.

use std::collections::BTreeSet;
use std::sync::{Arc, Mutex};
use std::time::Duration;

use rand::seq::IndexedRandom;
use rand::{Rng, SeedableRng};
use rand_pcg::Pcg64Mcg;
use uzawa::{Backend, Cluster, Deployment, Draw, Error, EventKind, SetPoint, Settings, Status};

use super::meter::{AT_ONCE, Breach, Entry, Findings, Point, audit};
use super::script::network;
use super::site::Site;
use crate::support::{id, ms};

/// A fault that is known to break a limit. docs/testing.md describes them.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Hazard {
    LimitLoweredOnFullDisk,
    RestoredFolder,
    SuspendedUnderLease,
    SlowFallback,
}

pub struct Outcome {
    pub findings: Findings,
    pub is_optimal: bool,
}

pub struct Failure {
    pub cause: String,
    /// If a limit was broken, the hazards that the run met.
    pub suspects: Vec<Hazard>,
}

#[derive(Default)]
struct Record {
    entries: Vec<(Duration, Entry)>,
    /// By agent and row, the least that any of its data could take.
    lowest: Vec<Vec<f64>>,
    /// By agent, its set-points so far, each with what it and its fallback take of the rows.
    given: Vec<Vec<(SetPoint, [Point; 2])>>,
}

impl Record {
    fn put_out(&mut self, site: &Site, now: Duration, set_point: &SetPoint) {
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
        let is_within = set_point.within_allowance();
        let fallback = match set_point.fallback().filter(|_| set_point.valid_for().is_some()) {
            Some(x) => point(x, is_within && set_point.fallback_within_allowance()),
            None => point(set_point.x(), is_within),
        };
        let points = [point(set_point.x(), is_within), fallback];
        let is_clean = points.iter().all(|point| point.claimed == point.used);
        self.entries.push((now, Entry::SetPoint { agent, is_clean }));
        self.given[agent].push((set_point.clone(), points));
    }

    fn draw(&mut self, now: Duration, draw: &Draw) {
        let agent = draw.set_point().agent().index();
        let (_, points) =
            self.given[agent].iter().rfind(|(own, _)| own == draw.set_point()).unwrap();
        let point = points[usize::from(draw.is_fallback())].clone();
        self.entries.push((now, Entry::Draw { agent, point }));
    }
}

/// What the play knows of one node.
#[derive(Clone, Default)]
struct Host {
    is_full: bool,
    has_copy: bool,
    has_short_lease: bool,
    sleeps_until: Duration,
}

pub struct Play {
    seed: u64,
    /// Draws the faults of the network and the data, and those of the hosts.
    random: Pcg64Mcg,
    host_random: Pcg64Mcg,
    first: Site,
    site: Site,
    settings: Settings,
    confirms: bool,
    cluster: Cluster,
    hosts: Vec<Host>,
    is_network_broken: bool,
    record: Arc<Mutex<Record>>,
    /// The limits that the auditor has been given.
    limits: Vec<f64>,
    /// The agents whose nodes lack their newest data, and of those the ones to whom it is not sent.
    unsent: BTreeSet<usize>,
    overlooked: BTreeSet<usize>,
    /// The agents whose data, once it arrives, may force them to take more.
    forced: BTreeSet<usize>,
    spared: Vec<Hazard>,
    met: BTreeSet<Hazard>,
    tell: bool,
}

impl Play {
    pub fn new(seed: u64, spared: &[Hazard], tell: bool) -> Self {
        let mut random = Pcg64Mcg::seed_from_u64(seed);
        let site = Site::draw(&mut random);
        let (count, by_broker) = (site.agents.len(), random.random_bool(0.3));
        let nodes = *[count, count, random.random_range(2..=count)].choose(&mut random).unwrap();
        let settings = Settings::new().settle_time(site.settle_time);
        let settings = site.lease.into_iter().fold(settings, Settings::lease);
        let mut host_random = Pcg64Mcg::seed_from_u64(seed.rotate_left(32) ^ 0x5173);
        let (deployment, confirms) =
            (Deployment::of_model(&site.model(), nodes).unwrap(), host_random.random_bool(0.3));
        let deployment = if confirms { deployment.confirm() } else { deployment };
        let deployment = (0..count)
            .fold(deployment.settings(settings.clone()), |all, at| all.place(id(at), at % nodes));
        if tell {
            eprintln!("{nodes} nodes, broker {by_broker}, confirm {confirms}, {site:?}");
        }

        let record = Arc::new(Mutex::new(Record {
            lowest: (0..count)
                .map(|at| site.rows.iter().map(|f| site.least(f, at)).collect())
                .collect(),
            given: vec![Vec::new(); count],
            ..Record::default()
        }));
        let (clock, notes) = (deployment.clock(), record.clone());
        let deployment = deployment.on_draw(move |_, draw| {
            if tell {
                eprintln!("{:?}: {} draws {:.4?}", clock.now(), draw.set_point().name(), draw.x());
            }
            notes.lock().unwrap().draw(clock.now(), draw);
        });
        let (clock, notes, rows) = (deployment.clock(), record.clone(), site.clone());
        let deployment = deployment.on_set_point(move |_, point| {
            if tell {
                let allowances: Vec<_> = point.allowances().iter().map(|a| a.value()).collect();
                let (name, x, within) = (point.name(), point.x(), point.within_allowance());
                let (granted, valid) = (point.is_granted(), point.valid_for());
                eprintln!(
                    "{:?}: {name} at {x:.4?} of {allowances:.4?}, {within} {granted} {valid:?}",
                    clock.now()
                );
            }
            notes.lock().unwrap().put_out(&rows, clock.now(), point);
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
        let mut cluster = deployment.control(backend).unwrap();
        // Equipment follows at once or as late as it may, given that a holder's clock may be 5% fast.
        let lag = Duration::ZERO..=site.settle_time.mul_f64(0.95);
        (0..nodes).for_each(|node| cluster.set_lag(node, lag.clone()).unwrap());
        let (unsent, overlooked, forced, met, is_network_broken) = Default::default();
        Self {
            limits: site.rows.iter().map(|fuse| fuse.limit).collect(),
            first: site.clone(),
            hosts: vec![Host::default(); nodes],
            spared: spared.to_vec(),
            seed,
            random,
            host_random,
            site,
            settings,
            confirms,
            cluster,
            is_network_broken,
            record,
            unsent,
            overlooked,
            forced,
            met,
            tell,
        }
    }

    pub fn run(mut self) -> Result<Outcome, Failure> {
        let finished =
            self.suffer().map_err(|error| error.to_string()).and_then(|()| self.finish());
        let audited = audit(&self.first, &self.record.lock().unwrap().entries, self.cluster.now());
        match (audited, finished) {
            (Ok(findings), Ok(is_optimal)) => Ok(Outcome { findings, is_optimal }),
            (Err(Breach::Broken(cause)), Ok(_)) => {
                Err(Failure { cause, suspects: Vec::from_iter(self.met) })
            }
            (_, Err(cause)) | (Err(Breach::AtRisk(cause)), _) => {
                Err(Failure { cause, suspects: Vec::new() })
            }
        }
    }

    fn suffer(&mut self) -> Result<(), Error> {
        self.move_a_rest()?;
        for _ in 0..self.random.random_range(2..14) {
            let most = *[0, 10, 100, 1000, 1000, 6000].choose(&mut self.random).unwrap();
            let span = Duration::from_micros(self.random.random_range(0..=1000 * most));
            self.wait(span);
            self.disturb_a_host()?;
            self.disturb()?;
        }
        Ok(())
    }

    /// Whether the run is to meet this hazard.
    fn meets(&mut self, hazard: Hazard) -> bool {
        let meets = !self.spared.contains(&hazard);
        self.met.extend(meets.then_some(hazard));
        meets
    }

    /// Lets `span` pass, and sends a node its data as soon as it has woken.
    fn wait(&mut self, span: Duration) {
        let end = self.cluster.now() + span;
        loop {
            let (now, nodes) = (self.cluster.now(), 0..self.cluster.len());
            let is_well = |node: usize| self.is_awake(node) && !self.hosts[node].has_short_lease;
            let is_sound =
                nodes.clone().all(is_well) && !self.is_network_broken && self.unsent.is_empty();
            self.log(Entry::Sound(is_sound && self.site.has_room()));
            let returns = nodes.map(|node| self.hosts[node].sleeps_until);
            let next = returns.filter(|time| *time > now).fold(end, Duration::min);
            self.cluster.run_for(next.saturating_sub(now));
            self.send_data();
            if self.cluster.now() >= end {
                return;
            }
        }
    }

    fn is_awake(&self, node: usize) -> bool {
        self.cluster.node(node).is_some() && self.hosts[node].sleeps_until <= self.cluster.now()
    }

    /// Moves a holder's idle point about when it is cut off. This comes first, while the auditor
    /// has no cause to excuse anything.
    fn move_a_rest(&mut self) -> Result<(), Error> {
        let random = &mut Pcg64Mcg::seed_from_u64(!self.seed);
        let is_drawn = self.site.keeps_room_for_rest() && random.random_bool(0.7);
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

    /// A fault of a disk, a clock or some equipment, half of the time.
    fn disturb_a_host(&mut self) -> Result<(), Error> {
        let random = &mut self.host_random;
        let (act, node) = (random.random_range(0..20), random.random_range(0..self.cluster.len()));
        let node = if random.random_bool(0.3) { 0 } else { node };
        let (span, lease) = (ms(*[100, 1000, 5000].choose(random).unwrap()), self.site.lease);
        if self.tell && act < 10 {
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
                let Some(name) = torn.filter(|name| name != "checkpoint") else {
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
            3 | 4 => {
                self.crash(node)?;
                self.cluster.restore_disk(node)?;
                if !self.meets(Hazard::RestoredFolder) {
                    return self.start_on_old_files(node, true);
                }
                // Nobody knows that its data is old.
                self.unsent.extend(self.agents_of(node));
                self.overlooked.extend(self.agents_of(node));
                self.forced.extend(self.agents_of(node));
                self.log(Entry::Cause);
                self.restart(node)
            }
            5 | 6
                if self.is_awake(node)
                    && (lease.is_none() || self.meets(Hazard::SuspendedUnderLease)) =>
            {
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
            _ => Ok(()),
        }
    }

    fn agents_of(&self, node: usize) -> impl Iterator<Item = usize> + use<> {
        (node..self.site.agents.len()).step_by(self.cluster.len())
    }

    /// Starts a node that has lost its newest files, as a careful operator does.
    fn start_on_old_files(&mut self, node: usize, has_lost_its_lease: bool) -> Result<(), Error> {
        self.unsent.extend(self.agents_of(node));
        self.hosts[node].is_full = false;
        self.cluster.free_disk(node)?;
        if has_lost_its_lease {
            self.wait(2 * self.site.lease.unwrap_or_default());
        }
        self.restart(node)
    }

    fn change_lease(&mut self, node: usize, is_short: bool) -> Result<(), Error> {
        let short = self
            .site
            .lease
            .filter(|_| is_short)
            .map(|lease| (lease / 4).max(self.site.settle_time + ms(100)));
        self.cluster
            .set_settings(node, short.into_iter().fold(self.settings.clone(), Settings::lease))?;
        self.hosts[node].has_short_lease = is_short;
        self.restart(node)
    }

    fn change(&mut self) -> Result<(), Error> {
        let old = self.site.clone();
        let agent = self.site.change(&mut self.random);
        let moved = |fuse| self.site.least(fuse, agent) > old.least(fuse, agent);
        if self.site.rows.iter().any(moved) {
            self.forced.insert(agent);
        }
        self.give_data(agent);
        Ok(())
    }

    fn log(&self, entry: Entry) {
        self.record.lock().unwrap().entries.push((self.cluster.now(), entry));
    }

    fn give_data(&mut self, agent: usize) {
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
            if sent.is_ok() {
                self.unsent.remove(&agent);
                self.forced.take(&agent).inspect(|_| self.log(Entry::Cause));
            }
            owners.push((agent, sent.is_ok()));
        }
        self.follow_limits(&owners);
    }

    /// A higher limit counts from when its owner is given it, and a lower one a moment later. Each
    /// of `owners` comes with whether it has taken its data.
    fn follow_limits(&mut self, owners: &[(usize, bool)]) {
        let mut rows = Vec::from_iter(0..self.limits.len());
        rows.sort_by_key(|&row| self.site.rows[row].limit < self.limits[row]);
        for row in rows {
            let (owner, limit) = (self.site.rows[row].owner, self.site.rows[row].limit);
            let is_lower = limit < self.limits[row];
            let is_refused = owners.contains(&(owner, false)) && is_lower;
            let counts = owners.contains(&(owner, true))
                || (is_refused && self.meets(Hazard::LimitLoweredOnFullDisk));
            if limit == self.limits[row] || !counts {
                continue;
            }
            self.limits[row] = limit;
            if is_lower {
                self.log(Entry::Cause);
                self.log(Entry::Sound(false));
                self.cluster.run_for(AT_ONCE);
            }
            self.log(Entry::Limit { row, limit });
        }
    }

    fn crash(&mut self, node: usize) -> Result<(), Error> {
        self.hosts[node].sleeps_until = Duration::ZERO;
        self.log(Entry::Sound(false));
        self.cluster.crash(node)
    }

    fn restart(&mut self, node: usize) -> Result<(), Error> {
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
        let owns = self.site.rows.iter().any(|fuse| fuse.owner % self.cluster.len() == node);
        if owns && self.site.has_both_directions() {
            self.log(Entry::Cause);
        }
        self.send_data();
        Ok(())
    }

    fn mend(&mut self) -> Result<(), Error> {
        self.cluster.heal();
        self.overlooked.clear();
        for node in 0..self.cluster.len() {
            self.hosts[node].is_full = false;
            self.cluster.free_disk(node)?;
            if self.cluster.node(node).is_none() {
                self.restart(node)?;
            }
        }
        self.send_data();
        self.is_network_broken = false;
        self.cluster.set_loss(0.0)
    }

    /// Ends the faults, and says whether the set-points can and do end at the optimum.
    fn finish(&mut self) -> Result<bool, String> {
        self.mend().map_err(|error| error.to_string())?;
        for node in 0..self.cluster.len() {
            if self.hosts[node].has_short_lease {
                self.change_lease(node, false).map_err(|error| error.to_string())?;
            }
        }
        for owner in self.site.make_room() {
            self.give_data(owner);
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
            self.wait(Duration::from_secs(wait));
            let runs = (0..self.cluster.len()).filter_map(|node| self.cluster.node(node));
            let risk = runs.flat_map(|run| run.limits()).find_map(|l| l.risk().map(String::from));
            let (solution, drawn) = (self.cluster.latest(), self.cluster.drawn());
            let costs = || {
                drawn.iter().map(|draw| self.site.cost(draw.set_point().agent().index(), draw.x()))
            };
            let (cost, size) = (costs().sum::<f64>(), costs().map(f64::abs).sum::<f64>());
            missing = match risk {
                _ if !(0..self.cluster.len()).all(|node| self.is_awake(node)) => {
                    "a node sleeps".into()
                }
                _ if solution.status() != Status::Solved || !solution.absent().is_empty() => {
                    format!("it is {} without {:?}", solution.status(), solution.absent())
                }
                Some(risk) => format!("a limit is at risk: {risk}"),
                _ if is_reachable && (cost - best).abs() > 1e-4 * (1.0 + size) => {
                    format!("what is drawn costs {cost}, but the optimum is {best}")
                }
                _ => return Ok(is_reachable),
            };
        }
        Err(format!("at the end {missing}"))
    }
}
