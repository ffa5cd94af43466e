//! Several nodes in this process, and their faults.

use std::{sync::Arc, thread};

use parking_lot::Mutex;
use pyo3::prelude::*;
use uzawa::{
    Backend, Changes, ClusterClock, ClusterSolution, Deployment, Error, Handle, Method, Problem,
    report::events::subject,
    site::{
        plan::placement,
        settings::{Options, TransportKind},
    },
};

use crate::{
    calls::{Calls, attend},
    command::{self, Keys},
    error,
    events::{Events, Record},
    labels::Labels,
    numbers::{duration, stored},
    problem::Snapshot,
    rule::with_rule,
    run::{Change, Plan},
    solution::Solution,
};

/// The status, the cost, the absent agents, and each node's solution with whether it has a say.
type Outcome = (String, Option<f64>, Vec<String>, Vec<Option<(Solution, bool)>>);

struct State {
    cluster: uzawa::Cluster,
    snapshot: Arc<Snapshot>,
    method: Method,
    rule: Option<bool>,
    /// The settings that it started with.
    keys: Keys,
}

#[derive(Default)]
struct Shared {
    /// Locked through a wait, and empty once the cluster has stopped.
    state: Mutex<Option<State>>,
    /// Those of the nodes that are up, which can be read and stopped during a wait.
    handles: Mutex<Vec<Handle>>,
}

#[pyclass(frozen, module = "uzawa._native")]
pub struct Cluster {
    shared: Arc<Shared>,
    calls: Calls,
    clock: ClusterClock,
    labels: Arc<Labels>,
    events: Events,
    controls: bool,
    folders: bool,
}

#[pymethods]
impl Cluster {
    #[staticmethod]
    fn start(
        py: Python<'_>,
        plan: Plan<'_>,
        nodes: usize,
        place: Vec<(String, usize)>,
        through_broker: bool,
        options: (bool, bool),
    ) -> PyResult<Self> {
        let (folders, confirm) = options;
        let Plan { problem, oracles, keys, calls, controls, puts_out, rule, .. } = plan;
        let (source, calls) = (problem.get().source(), calls.get().clone());
        attend(py, move || {
            let (options, events) = (command::options(&keys)?, Events::default());
            let simulated = options.simulated_faults();
            let snapshot =
                Arc::new(Snapshot { simulated, ..Snapshot::new(source, &oracles, &calls)? });
            let backend = backend(&options, &snapshot, through_broker)?;
            let deployment = match snapshot.loaded.source.model() {
                _ if !folders => Deployment::new(snapshot.loaded.problem.clone(), nodes),
                Some(model) => Deployment::of_model(model, nodes).map_err(error::in_model)?,
                None => {
                    return Err(error::in_value("folders: only a model's nodes store their data"));
                }
            };
            let deployment = placed(deployment, &snapshot.loaded.problem, nodes, place)?;
            let deployment = if confirm { deployment.confirm() } else { deployment };
            let settings = with_rule(options.settings, &calls, rule);
            let method = settings.get_method();
            let (clock, labels) = (deployment.clock(), Labels::new(snapshot.clone()));
            let (time, kept) = (clock.clone(), events.clone());
            let deployment = deployment
                .settings(settings)
                .on_event(move |node, event| kept.push(time.now(), Some(node), event));
            let cluster = if controls {
                let (labels, calls) = (labels.clone(), calls.clone());
                deployment
                    .on_set_point(move |_, point| {
                        _ = puts_out.then(|| labels.put_out(&calls, point))
                    })
                    .control(backend)
            } else {
                deployment.spawn(backend)
            };
            let (cluster, shared) = (cluster.map_err(error::of_run)?, Arc::<Shared>::default());
            *shared.handles.lock() = handles(&cluster);
            *shared.state.lock() = Some(State { cluster, snapshot, method, rule, keys });
            Ok(Self { shared, calls, clock, labels, events, controls, folders })
        })
    }

    /// Inflicts the fault `verb`, whose arguments are those of `nodes`, `number` and `time` that
    /// it has.
    fn inflict(
        &self,
        py: Python<'_>,
        verb: String,
        nodes: Vec<usize>,
        number: f64,
        time: Option<&str>,
    ) -> PyResult<()> {
        let time = duration(time)?;
        self.with(py, move |State { cluster, .. }| {
            let done = match (verb.as_str(), &nodes[..]) {
                ("partition", _) => cluster.partition(nodes),
                ("cut", &[from, to]) => cluster.cut(from, to),
                ("heal", _) => {
                    cluster.heal();
                    Ok(())
                }
                ("set_loss", _) => cluster.set_loss(number),
                ("fill_disk", &[node]) => cluster.fill_disk(node),
                ("free_disk", &[node]) => cluster.free_disk(node),
                ("copy_disk", &[node]) => cluster.copy_disk(node),
                ("restore_disk", &[node]) => cluster.restore_disk(node),
                ("trust_disk", &[node]) => cluster.trust_disk(node),
                ("suspend", &[node]) => cluster.suspend(node, time),
                ("crash", &[node]) => cluster.crash(node),
                ("restart", &[node]) => cluster.restart(node),
                ("save_checkpoint", &[node]) => cluster.save_checkpoint(node),
                ("lose_checkpoint", &[node]) => cluster.lose_checkpoint(node),
                ("disconnect", &[node]) => cluster.disconnect(node),
                ("set_drift", &[node]) => cluster.set_drift(node, number),
                ("step_clock_ahead", &[node]) => cluster.step_clock_ahead(node, time),
                ("step_clock_back", &[node]) => cluster.step_clock_back(node, time),
                _ => return Err(error::in_value(format!("there is no fault {verb:?}"))),
            };
            done.map_err(error::of_run)
        })
    }

    fn tear_disk(&self, py: Python<'_>, node: usize) -> PyResult<Option<String>> {
        self.with(py, move |state| state.cluster.tear_disk(node).map_err(error::of_run))
    }

    fn remove_file(&self, py: Python<'_>, node: usize, name: String) -> PyResult<()> {
        self.with(py, move |state| state.cluster.remove_file(node, &name).map_err(error::of_run))
    }

    fn set_lag(&self, py: Python<'_>, node: usize, least: &str, most: &str) -> PyResult<()> {
        let lag = duration(Some(least))?..=duration(Some(most))?;
        self.with(py, move |state| state.cluster.set_lag(node, lag).map_err(error::of_run))
    }

    /// The node gets the cluster's first settings, with `changed` in place of those in `names`.
    fn set_settings(
        &self,
        py: Python<'_>,
        node: usize,
        names: Vec<String>,
        mut changed: Keys,
    ) -> PyResult<()> {
        let calls = self.calls.clone();
        self.with(py, move |State { cluster, keys, rule, .. }| {
            changed.extend(keys.clone().into_iter().filter(|(key, _)| !names.contains(key)));
            let settings = command::options(&changed)?.settings;
            let settings = with_rule(settings, &calls, *rule);
            cluster.set_settings(node, settings).map_err(error::of_run)
        })
    }

    fn drawn(&self, py: Python<'_>) -> PyResult<Vec<(String, f64)>> {
        let draws = self.with(py, |state| Ok(state.cluster.drawn()))?;
        Ok(draws
            .iter()
            .flat_map(|draw| self.labels.values(draw.set_point().agent(), draw.x()))
            .collect())
    }

    /// `goal` is `verdict`, `all`, `time` or `now`.
    fn wait(&self, py: Python<'_>, goal: String, limit: Option<&str>) -> PyResult<Outcome> {
        let limit = duration(limit)?;
        self.with(py, move |State { cluster, snapshot, .. }| {
            let solution = match goal.as_str() {
                "verdict" => cluster.wait(limit),
                "all" => cluster.wait_for_all(limit),
                "now" => cluster.latest(),
                _ => {
                    cluster.run_for(limit);
                    cluster.latest()
                }
            };
            Ok(outcome(&solution, cluster.len(), snapshot))
        })
    }

    fn run_until(
        &self,
        py: Python<'_>,
        kind: String,
        node: Option<usize>,
        limit: &str,
    ) -> PyResult<bool> {
        let limit = duration(Some(limit))?;
        self.with(py, move |State { cluster, .. }| {
            if let Some(node) = node.filter(|node| *node >= cluster.len()) {
                return Err(error::in_value(format!("there is no node {node}, counting from 0")));
            }
            Ok(cluster.run_until(limit, move |at, event| {
                subject(event.kind()).0 == kind && node.is_none_or(|node| node == at)
            }))
        })
    }

    /// Each node takes its part, and all take the step.
    fn change(&self, py: Python<'_>, change: Change) -> PyResult<()> {
        let ((values, oracles, step, shift), calls) = (change, self.calls.clone());
        if !self.controls {
            return Err(error::in_value("only controllers take changes; deploy with control=True"));
        }
        let folders = self.folders;
        if folders && shift > 0 {
            return Err(error::in_value("shift: nodes with folders take only values and a step"));
        }
        self.with(py, move |State { cluster, snapshot, method, .. }| {
            let (new, all) = snapshot.changed(&values, &oracles, &calls)?;
            // What one node would refuse must be found before another has taken its part.
            if *method != Method::Auto {
                new.loaded.problem.supports(*method).map_err(error::of_run)?;
            }
            for node in 0..cluster.len() {
                let own = all.agents().filter(|(id, _)| cluster.node_of(*id) == Some(node));
                let part = own.fold(Changes::new(), |part, (id, a)| part.replace(id, a.clone()));
                if step.is_some() || shift > 0 || part.agents().next().is_some() {
                    let part = step.into_iter().fold(part.shift(shift), Changes::step);
                    let is_own = |name: &str| {
                        part.agents().any(|(_, a)| {
                            name.strip_prefix(a.name()).is_some_and(|rest| rest.starts_with('.'))
                        })
                    };
                    let own = values.iter().filter(|(name, _)| is_own(name)).cloned();
                    let done = match folders {
                        true => cluster.send(node, &stored(own, step)),
                        false => cluster.apply(node, &part),
                    };
                    done.map_err(error::of_run)?;
                }
            }
            *snapshot = new.into();
            Ok(())
        })
    }

    fn node_of(&self, py: Python<'_>, agent: String) -> PyResult<usize> {
        self.with(py, move |State { cluster, snapshot, .. }| {
            Ok(cluster.node_of(snapshot.id(&agent)?).unwrap_or_default())
        })
    }

    fn now(&self) -> f64 {
        self.clock.now().as_secs_f64()
    }

    fn stop(&self, py: Python<'_>) -> PyResult<()> {
        let (shared, handles) = (self.shared.clone(), self.take_handles());
        attend(py, move || {
            handles.iter().for_each(|handle| drop(handle.stop()));
            // A wait that was abandoned may still hold it.
            drop(shared.state.try_lock().and_then(|mut state| state.take()));
            Ok(())
        })
    }

    /// Stops without waiting, and without another call to Python.
    fn abandon(&self) -> PyResult<()> {
        self.calls.close();
        let (shared, handles) = (self.shared.clone(), self.shared.handles.lock().clone());
        let stop = move || {
            handles.iter().for_each(|handle| drop(handle.stop()));
            drop(shared.state.lock().take());
        };
        Ok(thread::Builder::new().spawn(stop).map(drop)?)
    }

    fn set_points(&self, py: Python<'_>) -> Vec<String> {
        let points = self.gather(py, Handle::set_points);
        points.iter().map(|point| self.labels.set_point(point)).collect()
    }

    fn limits(&self, py: Python<'_>) -> Vec<String> {
        let limits = self.gather(py, Handle::limits);
        limits.iter().map(|limit| self.labels.limit(limit)).collect()
    }

    fn events(&self) -> Vec<Record> {
        self.events.take()
    }
}

impl Cluster {
    fn with<T: Send + 'static>(
        &self,
        py: Python<'_>,
        act: impl FnOnce(&mut State) -> PyResult<T> + Send + 'static,
    ) -> PyResult<T> {
        let shared = self.shared.clone();
        self.calls.attend_while_open(py, move || {
            let mut state = shared.state.lock();
            let state = state.as_mut().ok_or_else(|| error::of_run(Error::Ended))?;
            let result = act(state);
            *shared.handles.lock() = handles(&state.cluster);
            result
        })
    }

    fn gather<T: Send>(&self, py: Python<'_>, read: fn(&Handle) -> Vec<T>) -> Vec<T> {
        let handles = self.shared.handles.lock().clone();
        py.detach(move || handles.iter().flat_map(read).collect())
    }

    fn take_handles(&self) -> Vec<Handle> {
        std::mem::take(&mut self.shared.handles.lock())
    }
}

/// Stopping may put out a set-point, which must not wait for a thread that waits for this one.
impl Drop for Cluster {
    fn drop(&mut self) {
        self.calls.close();
    }
}

/// Agents are placed as `uzawa split` places them.
fn placed(
    deployment: Deployment,
    problem: &Problem,
    nodes: usize,
    place: Vec<(String, usize)>,
) -> PyResult<Deployment> {
    // A bad number of nodes is refused as the cluster starts.
    if place.is_empty() || !(1..=problem.len()).contains(&nodes) {
        return Ok(deployment);
    }
    let parts = placement::divide(problem, &problem.graph().map_err(error::of_run)?, nodes, &place);
    let parts =
        parts.map_err(|cause| error::in_value(cause.to_string().trim_start_matches('-')))?;
    let hosts =
        (0..).zip(parts).flat_map(|(node, part)| part.into_iter().map(move |id| (id, node)));
    Ok(hosts.fold(deployment, |all, (id, node)| all.place(id, node)))
}

fn handles(cluster: &uzawa::Cluster) -> Vec<Handle> {
    (0..cluster.len()).filter_map(|node| cluster.node(node).cloned()).collect()
}

fn backend(options: &Options, snapshot: &Snapshot, through_broker: bool) -> PyResult<Backend> {
    let sim = || options.sim(&snapshot.loaded.problem).map_err(error::of_site);
    Ok(match options.transport {
        TransportKind::Mailbox => Backend::mailbox(),
        TransportKind::Sim if through_broker => Backend::simulated_mqtt(sim()?),
        TransportKind::Sim => Backend::simulated_tcp(sim()?),
        TransportKind::Tcp => Backend::tcp(),
        TransportKind::Mqtt => Backend::mqtt(options.network.broker.clone().unwrap_or_default()),
    })
}

fn outcome(solution: &ClusterSolution, nodes: usize, snapshot: &Arc<Snapshot>) -> Outcome {
    let node = |at| {
        let own = solution.node(at)?;
        let counts = own.agents().next().is_some_and(|agent| solution.agent(agent.id()).is_some());
        Some((Solution::new(own.clone(), snapshot.clone()), counts))
    };
    let absent = solution.absent().into_iter().map(|id| snapshot.name(id)).collect();
    (solution.status().to_string(), solution.objective(), absent, (0..nodes).map(node).collect())
}
