//! Chargers behind one fuse, each with a node, and an auditor of what they draw.

use std::{
    collections::BTreeMap,
    sync::{Arc, Mutex},
    time::SystemTime,
};

use serde_json::{Value, json};

use super::{super::support::Site, daemon::Daemon};
use crate::{command::Ran, network::support::eventually};

pub const FUSE: f64 = 32.0;
/// Long enough for this test's reader to note a line, even on a busy machine.
const SETTLE: &str = "--settle-time=250ms";

fn car(number: usize) -> String {
    format!(
        r#"
[[agents]]
name = "car{number}"
parameters = {{ wish = 16, need = 0 }}
variables = [{{ name = "amps", min = 0, max = {{ parameter = "wish" }}, linear = -1, quadratic = 0.02 }}]

[[constraints]]
name = "car{number} must leave"
terms = [{{ variable = "car{number}.amps", linear = 1 }}]
at_least = {{ parameter = "need" }}
"#
    )
}

fn term(number: usize, fallback: f64) -> String {
    format!(r#"{{ variable = "car{number}.amps", linear = 1, fallback = {fallback} }}"#)
}

/// The agent `site` owns the fuse. The cars share it evenly, and fall back to 3 A.
pub fn problem(cars: usize) -> String {
    let terms = Vec::from_iter((1..=cars).map(|number| term(number, 3.0))).join(", ");
    let cars: String = (1..=cars).map(car).collect();
    format!(
        r#"
[[agents]]
name = "site"
parameters = {{ limit = {FUSE} }}
{cars}
[[constraints]]
name = "fuse"
owner = "site"
guarded = true
terms = [{terms}]
at_most = {{ parameter = "limit" }}
"#
    )
}

pub fn is_near(value: &Value, goal: f64) -> bool {
    value.as_f64().is_some_and(|value| (value - goal).abs() < 0.02)
}

/// The equipment. Each charger draws its newest set-point, and its fallback once that runs out.
#[derive(Default)]
pub struct Meter {
    /// By variable: the set-point, and under a lease its end and its fallback.
    chargers: BTreeMap<String, (f64, Option<(f64, f64)>)>,
    peak: f64,
    applied: usize,
}

fn now() -> f64 {
    SystemTime::UNIX_EPOCH.elapsed().unwrap().as_secs_f64()
}

impl Meter {
    pub fn apply(&mut self, line: &Value) {
        if line["kind"] != "set_point" {
            return;
        }
        let end =
            line["valid_for"].as_f64().map(|left| line["written_at"].as_f64().unwrap() + left);
        for (name, value) in line["values"].as_object().unwrap() {
            let lease = end.map(|end| (end, line["fallback"][name].as_f64().unwrap()));
            self.chargers.insert(name.clone(), (value.as_f64().unwrap(), lease));
        }
        self.peak = self.peak.max(self.chargers.keys().map(|name| self.draw(name)).sum());
        self.applied += 1;
    }

    fn draw(&self, variable: &str) -> f64 {
        match self.chargers.get(variable) {
            Some((_, Some((end, fallback)))) if *end <= now() => *fallback,
            Some((value, _)) => *value,
            None => f64::NAN,
        }
    }

    pub fn switch_off(&mut self, car: usize) {
        self.chargers.remove(&format!("car{car}.amps"));
    }
}

/// Node 0 runs `site`, and node i runs car i.
pub struct Station {
    pub site: Site,
    pub meter: Arc<Mutex<Meter>>,
    pub nodes: Vec<Daemon>,
}

impl Station {
    /// Splits the problem of this many cars. No node runs yet.
    pub fn split(problem: &str, cars: usize, flags: &str) -> Self {
        let places: String = (1..=cars).map(|car| format!(" --place car{car}={car}")).collect();
        let flags = format!("{SETTLE} {flags}{places}");
        let site = Site::split(problem, cars + 1, &Vec::from_iter(flags.split_whitespace()));
        Self { site, meter: Arc::default(), nodes: Vec::new() }
    }

    /// A station whose cars have taken equal shares.
    pub fn running(cars: usize, flags: &str) -> Self {
        let mut station = Self::split(&problem(cars), cars, flags);
        (0..=cars).for_each(|node| station.start(node, ""));
        station.await_amps(&vec![(FUSE / cars as f64).min(16.0); cars]);
        station
    }

    /// Starts a node, after killing it if it runs.
    pub fn start(&mut self, node: usize, flags: &str) {
        self.nodes.get_mut(node).into_iter().for_each(Daemon::kill);
        let daemon = self.spawn(node, flags);
        match self.nodes.get_mut(node) {
            Some(old) => *old = daemon,
            None => self.nodes.push(daemon),
        }
    }

    pub fn spawn(&self, node: usize, flags: &str) -> Daemon {
        let command = self.site.0.command(&format!("node node-{node} --control {flags}"));
        let (log, meter) = (self.site.0.path(&format!("log-{node}")), self.meter.clone());
        Daemon::spawn(command, log, move |line| meter.lock().unwrap().apply(line))
    }

    /// Enrols a car from a file with only its own model.
    pub fn enrol(&self, number: usize, fallback: f64) -> Ran {
        let fuse =
            format!("[[constraints]]\nname = \"fuse\"\nterms = [{}]\n", term(number, fallback));
        self.site.0.write("home.toml", &(car(number) + &fuse));
        self.site.0.run("enrol . home.toml")
    }

    pub fn set(&mut self, node: usize, name: &str, value: f64) {
        self.nodes[node].write(json!({ "set": { name: value } }).to_string());
    }

    /// Waits until the cars, from the first, draw this much.
    #[track_caller]
    pub fn await_amps(&self, amps: &[f64]) {
        self.await_draws(amps.len(), |drawn| {
            drawn.iter().zip(amps).all(|(a, b)| is_near(&json!(a), *b))
        });
    }

    /// Waits until this many cars draw `amps` together.
    #[track_caller]
    pub fn await_total(&self, cars: usize, amps: f64) {
        self.await_draws(cars, |drawn| is_near(&json!(drawn.iter().sum::<f64>()), amps));
    }

    /// Waits until this car draws a useful current.
    #[track_caller]
    pub fn await_served(&self, car: usize) {
        self.await_draws(car, |drawn| drawn[car - 1] >= 4.0);
    }

    #[track_caller]
    fn await_draws(&self, cars: usize, test: impl Fn(&[f64]) -> bool) {
        let drawn = || {
            let meter = self.meter.lock().unwrap();
            Vec::from_iter((1..=cars).map(|car| meter.draw(&format!("car{car}.amps"))))
        };
        assert!(eventually(|| test(&drawn())), "they draw {:?}\n{}", drawn(), self.nodes[0].log());
    }

    /// Asserts that the fuse has held at every instant so far.
    #[track_caller]
    pub fn audit(&self) {
        self.audit_against(FUSE);
    }

    #[track_caller]
    pub fn audit_against(&self, fuse: f64) {
        let Meter { peak, applied, .. } = *self.meter.lock().unwrap();
        eprintln!("{applied} set-points, with a peak of {peak} A");
        assert!(peak <= fuse + 1e-6, "the set-points summed to {peak} A");
    }
}
