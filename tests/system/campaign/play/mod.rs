//! One seed of the campaign of limits: a site, its faults, and an operator who deals with them.

mod aimed;
mod devices;
mod faults;
mod finish;
mod operator;
mod record;

use std::collections::{BTreeMap, BTreeSet};
use std::sync::{Arc, Mutex};
use std::time::Duration;

use rand::seq::IndexedRandom;
use rand::{Rng, SeedableRng};
use rand_pcg::Pcg64Mcg;
use uzawa::{Backend, Cluster, Deployment, Handle, Settings};

use self::record::Record;
use super::meter::{Breach, Entry, Findings, audit};
use super::script::network;
use super::site::Site;
use crate::support::id;

/// A fault that is known to break a limit. docs/testing.md describes them.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Hazard {
    SlowFallback,
}

/// What a site may have. Each adds to the one before.
#[derive(Clone, Copy, PartialEq, PartialOrd)]
pub enum Kind {
    Plain,
    /// Solar, batteries, further owners and copies of nodes.
    Extras,
    /// Levels, and devices that misbehave.
    Equipment,
}

pub struct Failure {
    pub cause: String,
    /// If a limit was broken, the hazards that the run met.
    pub suspects: Vec<Hazard>,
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
    /// Draw what those kinds of site have.
    extras: Option<Pcg64Mcg>,
    equipment: Option<Pcg64Mcg>,
    /// Whether some device has misbehaved, and may not be trusted yet.
    has_rogue: bool,
    first: Site,
    site: Site,
    settings: Settings,
    confirms: bool,
    cluster: Cluster,
    hosts: Vec<Host>,
    is_network_broken: bool,
    is_meter_dead: bool,
    /// After a limit is lowered: for how much longer the site must be sound, so that its holders
    /// are sure to have heard of that.
    unheard_for: Duration,
    record: Arc<Mutex<Record>>,
    /// The limits that the auditor has been given, by row and owner.
    limits: BTreeMap<(usize, usize), f64>,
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
    pub fn new(seed: u64, kind: Kind, spared: &[Hazard], tell: bool) -> Self {
        let mut random = Pcg64Mcg::seed_from_u64(seed);
        let mut extras =
            (kind >= Kind::Extras).then(|| Pcg64Mcg::seed_from_u64(seed.rotate_left(16) ^ 0xe47a));
        let mut site = Site::draw(&mut random, extras.as_mut());
        let mut equipment = (kind >= Kind::Equipment)
            .then(|| Pcg64Mcg::seed_from_u64(seed.rotate_left(8) ^ 0xde71));
        equipment.iter_mut().for_each(|random| site.draw_equipment(random));
        let (count, by_broker) = (site.agents.len(), random.random_bool(0.3));
        let nodes = *[count, count, random.random_range(2..=count)].choose(&mut random).unwrap();
        if by_broker && site.rows[0].owners.len() > 1 {
            // The broker's 100 packets a second cannot renew a shorter one with every owner.
            site.lease = site.lease.map(|lease| lease.max(Duration::from_secs(1)));
        }
        let settings = Settings::new().settle_time(site.settle_time);
        let settings = site.lease.into_iter().fold(settings, Settings::lease);
        let mut host_random = Pcg64Mcg::seed_from_u64(seed.rotate_left(32) ^ 0x5173);
        site.draw_meter(&mut host_random);
        let (deployment, confirms) =
            (Deployment::of_model(&site.model(), nodes).unwrap(), host_random.random_bool(0.3));
        let deployment = if confirms { deployment.confirm() } else { deployment };
        let deployment = (0..count)
            .fold(deployment.settings(settings.clone()), |all, at| all.place(id(at), at % nodes));
        if tell {
            eprintln!("{nodes} nodes, broker {by_broker}, confirm {confirms}, {site:?}");
        }

        let (deployment, record) = Record::of(deployment, &site, nodes, tell);
        let sim = network(&mut random, seed, by_broker);
        let backend =
            if by_broker { Backend::simulated_mqtt(sim) } else { Backend::simulated_tcp(sim) };
        let mut cluster = deployment.control(backend).unwrap();
        // Equipment follows at once or as late as it may, given that a holder's clock may be 5% fast.
        let lag = Duration::ZERO..=site.settle_time.mul_f64(0.95);
        (0..nodes).for_each(|node| cluster.set_lag(node, lag.clone()).unwrap());
        let (unsent, overlooked, forced, met, is_network_broken) = Default::default();
        Self {
            limits: site.owned().map(|(row, owner)| ((row, owner), site.rows[row].limit)).collect(),
            first: site.clone(),
            hosts: vec![Host::default(); nodes],
            spared: spared.to_vec(),
            seed,
            random,
            host_random,
            extras,
            equipment,
            has_rogue: false,
            site,
            settings,
            confirms,
            cluster,
            is_network_broken,
            is_meter_dead: false,
            unheard_for: Duration::ZERO,
            record,
            unsent,
            overlooked,
            forced,
            met,
            tell,
        }
    }

    pub fn run(mut self) -> Result<Findings, Failure> {
        let finished =
            self.suffer().map_err(|error| error.to_string()).and_then(|()| self.finish());
        let illegal = self.record.lock().unwrap().illegal.pop();
        let finished = illegal.map_or(finished, |point| Err(format!("an illegal {point}")));
        let audited = audit(&self.first, &self.record.lock().unwrap().entries, self.cluster.now());
        match (audited, finished) {
            (Ok(findings), Ok(())) => Ok(findings),
            (Err(Breach::Broken(cause)), Ok(())) => {
                Err(Failure { cause, suspects: Vec::from_iter(self.met) })
            }
            (_, Err(cause)) | (Err(Breach::AtRisk(cause)), _) => {
                Err(Failure { cause, suspects: Vec::new() })
            }
        }
    }

    fn is_awake(&self, node: usize) -> bool {
        self.cluster.node(node).is_some_and(Handle::is_running)
            && self.hosts[node].sleeps_until <= self.cluster.now()
    }

    fn agents_of(&self, node: usize) -> impl Iterator<Item = usize> + use<> {
        (node..self.site.agents.len()).step_by(self.cluster.len())
    }

    fn log(&self, entry: Entry) {
        self.record.lock().unwrap().entries.push((self.cluster.now(), entry));
    }
}
