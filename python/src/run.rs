//! A solve or a controller in this process.

use std::{path::PathBuf, sync::Arc, thread};

use parking_lot::Mutex;
use pyo3::prelude::*;
use uzawa::{AgentId, Changes, Handle, Iterates, Recorder, SetPoint, Solver, site::Lease};

use crate::{
    calls::{Calls, attend},
    command::{Keys, options},
    error,
    events::{Events, Record},
    labels::Labels,
    network::Place,
    numbers::{Numbers, duration},
    problem::{Problem, Snapshot},
    rule::with_rule,
    solution::Solution,
};

/// What a run or a cluster starts from.
#[derive(FromPyObject)]
pub struct Plan<'py> {
    pub problem: Bound<'py, Problem>,
    /// A list of declarations, in JSON.
    pub oracles: String,
    pub keys: Keys,
    pub calls: Bound<'py, Calls>,
    pub controls: bool,
    /// Whether Python has a callback for set-points.
    pub puts_out: bool,
    /// If there is one: whether it is synchronous.
    pub rule: Option<bool>,
    /// How many numbers of the iterates to keep.
    pub record: usize,
}

/// New values, new oracles in JSON, a step and a shift.
pub type Change = (Vec<(String, Numbers)>, String, Option<u64>, usize);

/// An agent, its variables with their places in its point, its constraints, and its columns.
type Recorded = (String, Vec<(String, usize)>, Vec<String>, [Numbers; 6]);

/// A set-point that Python has been given, and may confirm.
#[pyclass(frozen, module = "uzawa._native")]
pub struct Receipt(SetPoint);

#[pyclass(frozen, module = "uzawa._native")]
pub struct Run {
    handle: Handle,
    calls: Calls,
    labels: Arc<Labels>,
    events: Events,
    recorder: Option<Recorder>,
    snapshot: Arc<Mutex<Arc<Snapshot>>>,
    /// Held through a change, so that each builds on the one before.
    changing: Arc<Mutex<()>>,
}

#[pymethods]
impl Run {
    #[staticmethod]
    fn start(
        py: Python<'_>,
        plan: Plan<'_>,
        place: Option<String>,
        warm_start: Option<&Solution>,
        handler: Option<&Bound<'_, PyAny>>,
        lease_file: Option<PathBuf>,
    ) -> PyResult<Self> {
        let Plan { problem, oracles, keys, calls: line, controls, puts_out, rule, record } = plan;
        let (source, calls, earlier) =
            (problem.get().source(), line.get().clone(), warm_start.cloned());
        line.get().attend(py, handler, None, move || {
            let (options, events) = (options(&keys)?, Events::default());
            let simulated = options.simulated_faults();
            let snapshot =
                Arc::new(Snapshot { simulated, ..Snapshot::new(source, &oracles, &calls)? });
            let (problem, transport) = match place.as_deref().map(serde_json::from_str::<Place>) {
                Some(place) => place.map_err(error::in_value)?.share(&snapshot, &options, controls),
                None => {
                    let problem = &snapshot.loaded.problem;
                    options
                        .alone(problem)
                        .map(|transport| (problem.clone(), transport))
                        .map_err(error::of_site)
                }
            }?;
            if let Some(path) = lease_file {
                Lease::outlast(path, &options.settings).map_err(error::of_site)?;
                if calls.is_closed() {
                    return Err(error::of_run(uzawa::Error::Ended));
                }
            }
            let (labels, kept) = (Labels::new(snapshot.clone()), events.clone());
            let settings = with_rule(options.settings, &calls, rule);
            let recorder = (record > 0).then(|| Recorder::new(record));
            let mut solver =
                recorder.iter().fold(Solver::new(problem).settings(settings), Solver::record);
            if let Some(earlier) = earlier {
                solver = solver.warm_start(earlier.warm_start(&snapshot)?);
            }
            let handle = if controls {
                let (labels, calls) = (labels.clone(), calls.clone());
                let solver = match puts_out {
                    true => solver.on_set_point(move |point| labels.put_out(&calls, point)),
                    false => solver.confirm_later(),
                };
                solver
                    .on_event(move |event| kept.push(event.time(), None, event))
                    .control(transport)
            } else {
                solver.spawn(transport)
            };
            let (handle, snapshot) = (handle.map_err(error::of_run)?, Arc::new(snapshot.into()));
            Ok(Self { handle, calls, labels, events, recorder, snapshot, changing: Arc::default() })
        })
    }

    /// `goal` is `verdict`, `all` or `time`.
    fn wait(
        &self,
        py: Python<'_>,
        goal: String,
        limit: Option<&str>,
        handler: Option<&Bound<'_, PyAny>>,
        tick: Option<&Bound<'_, PyAny>>,
    ) -> PyResult<Solution> {
        let (handle, limit) = (self.handle.clone(), duration(limit)?);
        let solution = self.calls.attend(py, handler, tick, move || {
            Ok(match goal.as_str() {
                "verdict" => handle.wait_for(limit),
                "all" => handle.wait_for_all(limit),
                _ => handle.run_for(limit),
            })
        });
        Ok(self.labelled(solution?))
    }

    fn latest(&self, py: Python<'_>) -> Solution {
        self.labelled(py.detach(|| self.handle.latest()))
    }

    fn stop(&self, py: Python<'_>) -> PyResult<Solution> {
        let handle = self.handle.clone();
        Ok(self.labelled(attend(py, move || Ok(handle.stop()))?))
    }

    /// Stops without waiting, and without another call to Python.
    fn abandon(&self) -> PyResult<()> {
        self.calls.close();
        let handle = self.handle.clone();
        Ok(thread::Builder::new().spawn(move || drop(handle.stop())).map(drop)?)
    }

    fn is_running(&self) -> bool {
        self.handle.is_running()
    }

    /// The mean number of updates, and the newest residual.
    fn progress(&self, py: Python<'_>) -> (f64, Option<f64>) {
        let metrics = py.detach(|| self.handle.metrics());
        (metrics.updates() as f64 / metrics.agents().len().max(1) as f64, metrics.residual())
    }

    fn change(&self, py: Python<'_>, change: Change) -> PyResult<()> {
        let (values, oracles, step, shift) = change;
        let (handle, calls) = (self.handle.clone(), self.calls.clone());
        let (snapshot, changing) = (self.snapshot.clone(), self.changing.clone());
        attend(py, move || {
            let (_turn, old) = (changing.lock(), snapshot.lock().clone());
            let (new, changes) = old.changed(&values, &oracles, &calls)?;
            let changes = step.into_iter().fold(changes.shift(shift), Changes::step);
            handle.apply(changes).map_err(error::of_run)?;
            *snapshot.lock() = new.into();
            Ok(())
        })
    }

    fn set_points(&self, py: Python<'_>) -> Vec<(String, Receipt)> {
        let points = py.detach(|| self.handle.set_points()).into_iter();
        points.map(|point| (self.labels.set_point(&point), Receipt(point))).collect()
    }

    fn confirm(&self, py: Python<'_>, receipt: &Receipt) {
        py.detach(|| self.handle.confirm(&receipt.0));
    }

    fn limits(&self, py: Python<'_>) -> Vec<String> {
        let limits = py.detach(|| self.handle.limits());
        limits.iter().map(|limit| self.labels.limit(limit)).collect()
    }

    fn iterates(&self) -> Vec<Recorded> {
        let snapshot = self.snapshot.lock().clone();
        let columns = |(id, own): (AgentId, Iterates)| {
            let places = Vec::from_iter((0..own.x.len() / own.update.len()).map(|at| at as f64));
            let variables = match snapshot.loaded.source.model() {
                Some(_) => self.labels.values(id, &places),
                None => places.iter().map(|at| (format!("x[{at}]"), *at)).collect(),
            };
            let variables = variables.into_iter().map(|(name, at)| (name, at as usize)).collect();
            let [update, messages] = [own.update, own.messages]
                .map(|counts| counts.into_iter().map(|n| n as f64).collect());
            let arrays =
                [update, own.seconds, messages, own.residual, own.x, own.prices].map(Numbers);
            (
                snapshot.name(id),
                variables,
                own.constraints.iter().map(ToString::to_string).collect(),
                arrays,
            )
        };
        self.recorder.iter().flat_map(Recorder::iterates).map(columns).collect()
    }

    fn events(&self) -> Vec<Record> {
        self.events.take()
    }
}

impl Run {
    fn labelled(&self, solution: uzawa::Solution) -> Solution {
        Solution::new(solution, self.snapshot.lock().clone())
    }
}

/// Stopping may put out a set-point, which must not wait for a thread that waits for this one.
impl Drop for Run {
    fn drop(&mut self) {
        self.calls.close();
    }
}
