//! Equipment that takes only some values, draws less or more than it is offered, or is on three phases.

mod devices;
mod files;
mod phases;
mod resting;
mod solving;
mod turns;

use std::sync::{Arc, Mutex};
use std::time::Duration;

use uzawa::{Backend, Cluster, ClusterClock, Deployment, Model, Settings, Sim, Values};

use crate::support::{id, ms};

const CHARGER: &str =
    "min = 6, max = { parameter = 'most' }, semicontinuous = true, step = 1, linear = -1";

const fn minutes(count: u64) -> Duration {
    Duration::from_secs(60 * count)
}

/// Cars that take up to 16 A, with these keys in their variables and tables.
fn cars(count: usize, keys: &str, rest: &str) -> String {
    let car = |at| {
        format!(
            "[[agents]]\nname = 'car{at}'\nparameters = {{ most = 16 }}\nvariables = [{{ name = 'amps', {keys} }}]\n{}\n",
            rest.replace('#', &format!("{at}"))
        )
    };
    (0..count).map(car).collect()
}

fn owner(name: &str, limit: f64) -> String {
    format!("[[agents]]\nname = '{name}'\nparameters = {{ limit = {limit:?} }}\n")
}

fn fuse(name: &str, cars: impl IntoIterator<Item = usize>, owners: &str) -> String {
    let sum = Vec::from_iter(cars.into_iter().map(|at| format!("car{at}.amps"))).join(" + ");
    format!(
        "[[constraints]]\nname = '{name}'\nexpression = '{sum}'\nat_most = {{ parameter = 'limit' }}\n{owners}\n"
    )
}

fn behind_a_fuse(count: usize, keys: &str, limit: f64) -> String {
    cars(count, keys, "") + &owner("site", limit) + &fuse("fuse", 0..count, "owner = 'site'")
}

/// A time, and what each car takes from then on.
type Change = (Duration, Vec<f64>);

/// A site with each agent on a node of its own. The cars come first.
struct Park {
    cluster: Cluster,
    clock: ClusterClock,
    history: Arc<Mutex<Vec<Change>>>,
    log: Arc<Mutex<String>>,
}

impl Park {
    fn new(text: &str, cars: usize, settings: Settings) -> Self {
        let model = Model::from_toml(text).unwrap();
        let nodes = model.agent_ids().count();
        let deployment = Deployment::of_model(&model, nodes).unwrap().settings(settings);
        let deployment = (0..nodes).fold(deployment, |all, at| all.place(id(at), at));
        let history = Arc::new(Mutex::new(vec![(Duration::ZERO, vec![0.0; cars])]));
        let (clock, log) = (deployment.clock(), Arc::<Mutex<String>>::default());
        let (time, seen, lines) = (clock.clone(), history.clone(), log.clone());
        let deployment = deployment
            .on_log(move |_, line| *lines.lock().unwrap() += &format!("{line}\n"))
            .on_draw(move |node, draw| {
                let mut seen = seen.lock().unwrap();
                let mut amps = seen.last().unwrap().1.clone();
                if node < cars && std::mem::replace(&mut amps[node], draw.x()[0]) != draw.x()[0] {
                    seen.push((time.now(), amps));
                }
            });
        let network = Backend::simulated_tcp(Sim::new(5).loss(0.05).delay(ms(1)..=ms(20)));
        Self { cluster: deployment.control(network).unwrap(), clock, history, log }
    }

    fn set(&mut self, node: usize, name: &str, value: f64) {
        self.cluster.send(node, &Values::new().set(name, value)).unwrap();
    }

    fn after(&mut self, span: Duration) -> Vec<f64> {
        self.cluster.run_for(span);
        self.history.lock().unwrap().last().unwrap().1.clone()
    }

    /// What the cars take over the next `span`, each with for how long.
    fn watch(&mut self, span: Duration) -> Watch {
        let (from, first) = (self.clock.now(), self.history.lock().unwrap().len() - 1);
        self.cluster.run_for(span);
        let changes = self.history.lock().unwrap()[first..].to_vec();
        let ends = changes.iter().skip(1).map(|own| own.0).chain([from + span]);
        Watch(
            changes
                .iter()
                .zip(ends)
                .map(|((time, amps), end)| (end.saturating_sub(from.max(*time)), amps.clone()))
                .collect(),
        )
    }

    fn log(&self) -> String {
        self.log.lock().unwrap().clone()
    }
}

#[derive(Debug)]
struct Watch(Vec<(Duration, Vec<f64>)>);

impl Watch {
    fn peak(&self, load: impl Fn(&[f64]) -> f64) -> f64 {
        self.0.iter().map(|(_, amps)| load(amps)).fold(0.0, f64::max)
    }

    fn mean(&self, load: impl Fn(&[f64]) -> f64) -> f64 {
        let time: Duration = self.0.iter().map(|own| own.0).sum();
        self.0.iter().map(|(span, amps)| span.as_secs_f64() * load(amps)).sum::<f64>()
            / time.as_secs_f64()
    }

    /// The share of the time for which the cars take exactly this much.
    fn share_at(&self, total: f64) -> f64 {
        self.mean(|amps| f64::from(sum(amps) == total))
    }

    fn is_legal(&self) -> bool {
        self.0
            .iter()
            .flat_map(|own| &own.1)
            .all(|amps| *amps == 0.0 || ((6.0..=16.0).contains(amps) && amps.fract() == 0.0))
    }

    /// The whole spans for which a car was on, or off.
    fn spells(&self, car: usize, is_on: bool) -> Vec<Duration> {
        let all = Vec::from_iter(self.0.chunk_by(|a, b| (a.1[car] > 0.0) == (b.1[car] > 0.0)));
        let whole =
            all.iter().take(all.len() - 1).skip(1).filter(|own| (own[0].1[car] > 0.0) == is_on);
        whole.map(|own| own.iter().map(|own| own.0).sum()).collect()
    }
}

fn sum(amps: &[f64]) -> f64 {
    amps.iter().sum()
}
