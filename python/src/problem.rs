//! A model or a grid with its present parameters, and the agents that it gives.

use std::{
    collections::{BTreeMap, BTreeSet, HashMap},
    path::PathBuf,
    sync::Arc,
};

use parking_lot::Mutex;
use pyo3::prelude::*;
use uzawa::{
    AgentId, Changes, Model, OracleCheck,
    grid::{Case, Ratings},
    site::{
        Split,
        source::{Agents, Loaded, Source},
        text::{self, unknown},
    },
};

use crate::{
    calls::{Calls, attend},
    command::{Keys, options},
    error,
    numbers::Numbers,
    oracle::{self, Declaration},
};

/// A model or a grid. Runs take a copy, so it can change while they go on.
#[pyclass(frozen, module = "uzawa._native")]
pub struct Problem(Mutex<Source>);

#[pymethods]
impl Problem {
    #[staticmethod]
    fn read(py: Python<'_>, path: PathBuf) -> PyResult<Self> {
        attend(py, move || Model::read(path).map_err(error::in_model).and_then(Self::whole))
    }

    /// An error gives its line and column only if the user has `written` the text.
    #[staticmethod]
    fn from_json(py: Python<'_>, text: String, written: bool) -> PyResult<Self> {
        attend(py, move || match Model::from_json(&text) {
            Ok(model) => Self::whole(model),
            Err(fault) if written => Err(error::in_model(fault)),
            Err(fault) => Err(error::in_model(fault.message())),
        })
    }

    /// The grid in a file, or else the built-in one, and its warnings.
    #[staticmethod]
    fn grid(
        py: Python<'_>,
        path: Option<PathBuf>,
        by_area: bool,
        areas: Option<usize>,
        ac: bool,
        rates_current: bool,
    ) -> PyResult<(Self, Vec<String>)> {
        let agents = if by_area || areas.is_some() { Agents::Area(areas) } else { Agents::Bus };
        attend(py, move || {
            let read = if ac { Case::read_feeder } else { Case::read };
            let case = path.map_or_else(|| Ok(Case::ieee14()), read).map_err(error::in_model)?;
            let case = if rates_current { case.with_ratings(Ratings::Current) } else { case };
            let source = Source::grid(&case, agents, ac).map_err(error::in_model)?;
            let warnings = source.case().map_or(&[][..], Case::warnings).to_vec();
            Ok((Self(source.into()), warnings))
        })
    }

    fn parameters(&self) -> Vec<(String, Numbers)> {
        self.0.lock().parameters().into_iter().map(|(name, x)| (name, Numbers(x))).collect()
    }

    fn set(&self, name: &str, values: Numbers) -> PyResult<()> {
        self.0.lock().set_parameter(name, &values.0).map(drop).map_err(error::in_model)
    }

    /// A grid's bus numbers, in the order of its file.
    fn buses(&self) -> Vec<u64> {
        self.0.lock().case().into_iter().flat_map(Case::buses).map(|bus| bus.number()).collect()
    }

    /// Refuses values of the parameters that cannot be solved for.
    fn validate(&self, py: Python<'_>) -> PyResult<()> {
        let source = self.source();
        attend(py, move || Snapshot::new(source, "[]", &Calls::new()).map(drop))
    }

    /// The flaw that the check finds in an oracle, if any.
    fn check_oracle(
        &self,
        handler: &Bound<'_, PyAny>,
        oracle: String,
        draws: (usize, u64),
        sizes: (f64, f64, f64),
    ) -> PyResult<Option<String>> {
        let ((samples, seed), (multipliers, variables, tolerance)) = (draws, sizes);
        let check = OracleCheck::new().samples(samples).seed(seed).tolerance(tolerance);
        let (check, calls) = (check.scales(multipliers, variables), Calls::new());
        let (source, line) = (self.source(), calls.clone());
        let flaw = calls.attend(handler.py(), Some(handler), None, move || {
            let snapshot = Snapshot::new(source, &oracle, &line)?;
            let agents =
                snapshot.oracles.keys().filter_map(|id| snapshot.loaded.problem.agent(*id));
            let mut flaws = agents.filter_map(|agent| check.run(&mut *agent.oracle()).err());
            Ok(flaws.next().map(|flaw| flaw.to_string()))
        });
        calls.close();
        flaw
    }

    fn split(&self, py: Python<'_>, out: PathBuf, layout: Layout, keys: Keys) -> PyResult<()> {
        let Layout { name, nodes, place, hosts, base_port, force } = layout;
        let split = Split::new(self.source(), nodes).name(name).hosts(hosts).force(force);
        let split = place.into_iter().fold(split, |split, (agent, node)| split.place(agent, node));
        let split = base_port.into_iter().fold(split, Split::base_port);
        // Ctrl-C waits for this, so that no folder is left half written.
        py.detach(move || {
            let written = split.write_with(&out, &options(&keys)?).map_err(error::of_site)?;
            written.warnings.iter().for_each(text::warn);
            Ok(())
        })
    }
}

/// The options of a split.
#[derive(FromPyObject)]
struct Layout {
    name: String,
    nodes: usize,
    place: Vec<(String, usize)>,
    hosts: Vec<String>,
    base_port: Option<u16>,
    force: bool,
}

impl Problem {
    fn whole(model: Model) -> PyResult<Self> {
        let source = Source::of_model(model);
        source.check_whole().map_err(error::in_model)?;
        Ok(Self(source.into()))
    }

    pub fn source(&self) -> Source {
        self.0.lock().clone()
    }
}

/// A problem as a run has it.
pub struct Snapshot {
    pub loaded: Loaded,
    pub oracles: BTreeMap<AgentId, Arc<Declaration>>,
    /// The faults of the run's network, if that is simulated.
    pub simulated: Option<String>,
}

impl Snapshot {
    /// `oracles` is a list of declarations, in JSON.
    pub fn new(mut source: Source, oracles: &str, calls: &Calls) -> PyResult<Self> {
        let mut placed = BTreeMap::new();
        if let Some(model) = source.model_mut() {
            for declaration in declarations(oracles)? {
                let agent = oracle::agent(&declaration, model, calls).map_err(error::in_model)?;
                placed.insert(model.add_oracle(agent), declaration);
            }
        }
        let problem = source.problem().map_err(error::in_model)?;
        Ok(Self {
            loaded: Loaded { name: "the problem".into(), source, problem },
            oracles: placed,
            simulated: None,
        })
    }

    /// The problem with other values and oracles, and the agents that this replaces.
    pub fn changed(
        &self,
        values: &[(String, Numbers)],
        oracles: &str,
        calls: &Calls,
    ) -> PyResult<(Self, Changes)> {
        let Loaded { name, source, problem } = &self.loaded;
        let (mut source, ids) = (source.clone(), self.ids());
        let (mut touched, mut changes) = (BTreeSet::new(), Changes::new());
        for (name, values) in values {
            // The name of an agent may itself hold a dot.
            let owners = name.match_indices('.').filter_map(|(dot, _)| ids.get(&name[..dot]));
            match source.set_parameter(name, &values.0).map_err(error::in_model)? {
                Some(id) => touched.extend([id]),
                None => touched.extend(owners.filter(|id| !self.oracles.contains_key(id))),
            }
        }
        for id in touched {
            changes = changes.replace(id, source.agent(id).map_err(error::in_model)?);
        }
        let mut placed = self.oracles.clone();
        if let Some(model) = source.model() {
            for declaration in declarations(oracles)? {
                let id = self.id(&declaration.name)?;
                let agent = oracle::agent(&declaration, model, calls).map_err(error::in_model)?;
                changes = changes.replace(id, agent);
                placed.insert(id, declaration);
            }
        }
        let mut problem = problem.clone();
        changes.agents().for_each(|(id, agent)| problem.insert(id, agent.clone()));
        let loaded = Loaded { name: name.clone(), source, problem };
        Ok((Self { loaded, oracles: placed, simulated: self.simulated.clone() }, changes))
    }

    pub fn ids(&self) -> HashMap<&str, AgentId> {
        self.loaded.problem.agents().map(|(id, agent)| (agent.name(), id)).collect()
    }

    pub fn id(&self, name: &str) -> PyResult<AgentId> {
        let agents = || self.loaded.problem.agents().map(|(id, agent)| (id, agent.name()));
        let unknown = || error::in_value(unknown("agent", name, agents().map(|(_, name)| name)));
        agents().find(|(_, known)| *known == name).map(|(id, _)| id).ok_or_else(unknown)
    }

    pub fn name(&self, id: AgentId) -> String {
        let known = self.loaded.problem.agent(id);
        known.map_or_else(|| format!("agent {id}"), |agent| agent.name().to_owned())
    }
}

fn declarations(json: &str) -> PyResult<Vec<Arc<Declaration>>> {
    serde_json::from_str(json).map_err(error::in_model)
}
