//! What the auditor sees of a run: set-points, draws and promises.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::{Arc, Mutex};
use std::time::Duration;

use uzawa::{Deployment, Draw, EventKind, SetPoint};

use crate::campaign::meter::{Entry, Point};
use crate::campaign::site::{Load, Site};

#[derive(Default)]
pub struct Record {
    pub entries: Vec<(Duration, Entry)>,
    /// The set-points with a value that is not legal.
    pub illegal: Vec<String>,
    /// By agent and row, the least that any of its data could take.
    pub lowest: Vec<Vec<f64>>,
    /// By agent, its set-points so far, each with what it and its fallback take of the rows.
    given: Vec<Vec<(SetPoint, [Point; 2])>>,
    /// The agents whose equipment has lost its power at some time.
    off: BTreeSet<usize>,
    /// By agent: what its equipment was last told, and the least that each load can now do.
    told: BTreeMap<usize, (Vec<f64>, Point)>,
    floors: BTreeMap<usize, Vec<f64>>,
    /// What each agent of a second copy of a node takes when it is idle.
    copies: BTreeMap<usize, Vec<f64>>,
}

impl Record {
    /// The second copy of a node has the number `copy`.
    pub fn of(
        deployment: Deployment,
        site: &Site,
        copy: usize,
        tell: bool,
    ) -> (Deployment, Arc<Mutex<Self>>) {
        let count = site.agents.len();
        let least = |at| site.rows.iter().map(|fuse| site.least(fuse, at)).collect();
        let (lowest, given) = ((0..count).map(least).collect(), vec![Vec::new(); count]);
        let record = Arc::new(Mutex::new(Self { lowest, given, ..Self::default() }));
        let (clock, notes, rows) = (deployment.clock(), record.clone(), site.clone());
        let deployment = deployment.on_draw(move |node, draw| {
            if tell {
                eprintln!(
                    "{:?}: {} on {node} draws {:.4?}",
                    clock.now(),
                    draw.set_point().name(),
                    draw.x()
                );
            }
            let notes = &mut notes.lock().unwrap();
            if node == copy {
                notes.draw_of_copy(&rows, clock.now(), draw)
            } else {
                notes.draw(&rows, clock.now(), draw)
            }
        });
        let (clock, notes, rows) = (deployment.clock(), record.clone(), site.clone());
        let deployment = deployment.on_set_point(move |node, point| {
            if tell {
                let allowances: Vec<_> = point.allowances().iter().map(|a| a.value()).collect();
                let (name, x, within) = (point.name(), point.x(), point.within_allowance());
                let (granted, valid) =
                    (point.is_granted(), point.fallback().zip(point.valid_for()));
                eprintln!(
                    "{:?}: {name} at {x:.4?} of {allowances:.4?}, {within} {granted} {valid:.4?}",
                    clock.now()
                );
            }
            if node != copy {
                notes.lock().unwrap().put_out(&rows, clock.now(), point);
            }
        });
        let (clock, notes) = (deployment.clock(), record.clone());
        let deployment = deployment.on_event(move |node, event| {
            if tell && !matches!(event.kind(), EventKind::Checked { .. }) {
                eprintln!("{:?}: node {node}, {event}", clock.now());
            }
            let (name, owner, holds) = match event.kind() {
                _ if node == copy => return,
                EventKind::LimitAtRisk { constraint, owner, .. } => (constraint, owner, false),
                EventKind::LimitPromised { constraint, owner, .. } => (constraint, owner, true),
                _ => return,
            };
            let promise =
                Entry::Promise { row: name.parse().unwrap(), owner: owner.index(), holds };
            notes.lock().unwrap().entries.push((clock.now(), promise));
        });
        (deployment, record)
    }

    /// The agent's equipment has lost its power too, and does nothing until its next set-point.
    pub fn switch_off(&mut self, now: Duration, agent: usize) {
        let nothing = vec![0.0; self.lowest[agent].len()];
        let point = Point::unattended(nothing.clone(), nothing);
        self.entries.push((now, Entry::Draw { agent, point }));
        self.off.insert(agent);
        self.given[agent].clear();
        self.told.remove(&agent);
    }

    /// The agent's equipment can no longer export beyond the `site`'s bounds, whatever it is told.
    pub fn drain(&mut self, site: &Site, now: Duration, agent: usize) {
        let floors = site.agents[agent].iter().map(|load| load.min.min(0.0));
        self.floors.insert(agent, floors.collect());
        self.fall_short(site, now, agent);
    }

    /// It follows its set-points again.
    pub fn refill(&mut self, agent: usize) {
        self.floors.remove(&agent);
    }

    fn fall_short(&mut self, site: &Site, now: Duration, agent: usize) {
        let Some(((x, told), floors)) = self.told.get(&agent).zip(self.floors.get(&agent)) else {
            return;
        };
        let done = Vec::from_iter(x.iter().zip(floors).map(|(x, floor)| x.max(*floor)));
        if done != *x {
            let used = Vec::from_iter(site.rows.iter().map(|fuse| fuse.used(agent, &done)));
            let claimed =
                (0..used.len()).map(|row| told.claimed[row] + used[row] - told.used[row]).collect();
            self.entries
                .push((now, Entry::Draw { agent, point: Point::unattended(used, claimed) }));
        }
    }

    pub fn switch_copy_on(&mut self, site: &Site, agents: impl Iterator<Item = usize>) {
        let idle = |at| site.rows.iter().map(|fuse| fuse.used(at, &site.nearest(at))).collect();
        self.copies = agents.map(|at| (at, idle(at))).collect();
    }

    fn draw_of_copy(&mut self, site: &Site, now: Duration, draw: &Draw) {
        let agent = draw.set_point().agent().index();
        let used = Vec::from_iter(site.rows.iter().map(|fuse| fuse.used(agent, draw.x())));
        let idle = self.copies.get_mut(&agent).unwrap();
        if draw.set_point().allowances().iter().all(|own| (own.used() - own.value()).abs() < 1e-6)
            && !draw.set_point().is_granted()
        {
            idle.clone_from(&used);
        }
        let used = used.iter().zip(idle).map(|(used, idle)| used - *idle).collect();
        self.entries.push((now, Entry::Copy { agent, used }));
    }

    pub fn switch_copy_off(&mut self, now: Duration) {
        self.copies.clear();
        self.entries.push((now, Entry::CopyOff));
    }

    fn put_out(&mut self, site: &Site, now: Duration, set_point: &SetPoint) {
        self.check_levels(site, set_point);
        let (agent, is_clean) = (set_point.agent().index(), self.keep(site, set_point));
        self.entries.push((now, Entry::SetPoint { agent, is_clean }));
    }

    fn check_levels(&mut self, site: &Site, set_point: &SetPoint) {
        let loads = &site.agents[set_point.agent().index()];
        let values = loads
            .iter()
            .zip(set_point.x())
            .chain(loads.iter().zip(set_point.fallback().unwrap_or_default()));
        let is_illegal = |(load, x): (&Load, &f64)| {
            // New data may let it export, and it then has no gap above 0.
            let has_gap = load.has_device && *x != 0.0;
            load.levels.is_some_and(|[least, step]| x % step != 0.0 || (has_gap && *x < least))
        };
        self.illegal.extend({ values }.any(is_illegal).then(|| format!("{set_point:?}")));
    }

    /// Says whether it reports no excess.
    fn keep(&mut self, site: &Site, set_point: &SetPoint) -> bool {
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
            Point {
                used,
                claimed,
                is_unattended: set_point.has_lapsed() || !set_point.is_granted() || !is_within,
                offered: None,
            }
        };
        let is_within = set_point.within_allowance();
        let fallback = match set_point.fallback().filter(|_| set_point.valid_for().is_some()) {
            Some(x) => point(x, is_within && set_point.fallback_within_allowance()),
            None => point(set_point.x(), is_within),
        };
        let points = [point(set_point.x(), is_within), fallback];
        let is_clean = points.iter().all(|point| point.claimed == point.used);
        self.given[agent].push((set_point.clone(), points));
        is_clean
    }

    fn draw(&mut self, site: &Site, now: Duration, draw: &Draw) {
        let agent = draw.set_point().agent().index();
        if site.devices().contains(&agent) {
            // An offer may be older than the newest line, or in none.
            self.keep(site, draw.set_point());
            self.check_levels(site, draw.set_point());
        }
        let given = self.given[agent].iter().rfind(|(own, _)| own == draw.set_point());
        let Some((_, points)) = given else { return assert!(self.off.contains(&agent)) };
        let mut point = points[usize::from(draw.is_fallback())].clone();
        point.is_unattended |= draw.is_fallback();
        if draw.x() != draw.offered() {
            let used = Vec::from_iter(site.rows.iter().map(|fuse| fuse.used(agent, draw.x())));
            // What a car leaves of its offer may be all that held an export limit.
            let is_commanded = draw.x() < draw.offered() && !site.has_both_directions();
            point = Point {
                claimed: used.clone(),
                used,
                is_unattended: point.is_unattended || !is_commanded,
                offered: (draw.x() > draw.offered()).then_some(point.used),
            };
        }
        if let Some(idle) = self.copies.get_mut(&agent).filter(|_| !draw.set_point().is_granted()) {
            idle.clone_from(&point.used);
        }
        self.told.insert(agent, (draw.x().to_vec(), point.clone()));
        self.entries.push((now, Entry::Draw { agent, point }));
        self.fall_short(site, now, agent);
    }
}
