//! The node's parameters and step: how a line changes them, and the file that keeps them.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};
use uzawa_core::{AgentId, Changes, Handle};
use uzawa_problems::AgentData;

use super::{Origin, Values};
use crate::{
    Error,
    folder::{self, Folder, Home},
    sealed::Format,
    text::unknown,
};

const FORMAT: Format = Format::new("uzawa-state", 1);

/// The file `state`.
#[derive(Clone, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
struct State {
    node: String,
    step: Option<u64>,
    /// Those of the agents that lines have changed, by `agent.name`.
    parameters: BTreeMap<String, Vec<f64>>,
}

pub struct Parameters {
    state: State,
    home: Home,
    /// The agents that are models, with their present values and the scales of their rows.
    agents: BTreeMap<AgentId, (AgentData, Vec<f64>)>,
    /// For each `agent.name`, the agent and its own name for it.
    names: BTreeMap<String, (AgentId, String)>,
    shifts: bool,
    /// Why the file lacks values that are in force, if it does.
    pub unsaved: Option<String>,
}

/// What a line that was not refused has done.
pub enum Effect {
    /// Says whether a stored value has tightened a limit.
    Changed { is_tighter: bool },
    /// It says what the node already had.
    Unchanged,
    /// It is from the past.
    Ignored,
}

impl Parameters {
    /// Reads the stored values, if there are any, and puts them into the node's problem.
    pub fn restore(home: &Home, folder: &mut Folder, shifts: bool) -> Result<Self, Error> {
        let (mut agents, mut names) = (BTreeMap::new(), BTreeMap::new());
        hold_devices(folder)?;
        for entry in &folder.share.agents {
            let Some(data) = entry.data.model() else { continue };
            for (own, _) in data.parameters() {
                names.insert(full_name(data, own), (data.id(), own.to_owned()));
            }
            agents.insert(data.id(), (data.clone(), entry.row_scales.clone()));
        }
        let state = State { node: folder.identity(), step: None, parameters: BTreeMap::new() };
        let mut this = Self { state, home: home.clone(), agents, names, shifts, unsaved: None };
        this.load(folder).map_err(|cause| {
            let cure = "restore it, or delete it to start from the problem's first values";
            Error::in_file(&home.own_file(folder::STATE), format!("{cause}; {cure}"))
        })?;
        Ok(this)
    }

    fn load(&mut self, folder: &mut Folder) -> Result<(), String> {
        let (home, path) = (&self.home, self.home.own_file(folder::STATE));
        let stored = home.remembers.then(|| FORMAT.load::<State>(&*home.store, &path));
        let Some(state) = stored.transpose()?.flatten() else { return Ok(()) };
        if state.node != self.state.node {
            return Err(format!("it is for another node, {:?}", state.node));
        }
        let changed = self.with_values(&state.parameters)?;
        for entry in &mut folder.share.agents {
            if let Some(data) = changed.get(&entry.data.id()) {
                entry.data = data.clone().into();
            }
        }
        folder.assemble()?;
        self.keep(state, changed);
        Ok(())
    }

    pub fn step(&self) -> Option<u64> {
        self.state.step
    }

    /// An agent's data, with its present values.
    pub fn data(&self, id: AgentId) -> Option<&AgentData> {
        self.agents.get(&id).map(|(data, _)| data)
    }

    /// Applies a line as a whole, or changes nothing and says why. It must be on the disk first,
    /// unless it tightens a limit.
    pub fn apply(
        &mut self,
        line: &Values,
        origin: Origin,
        handle: &Handle,
    ) -> Result<Effect, String> {
        if self.is_past(line, origin)? {
            return Ok(Effect::Ignored);
        }
        // Readings are never stored, and one that a broker has kept may be of any age.
        let mut lasting = line.set.clone();
        lasting.retain(|name, _| !self.is_reading(name));
        let is_kept = matches!(origin, Origin::Retained | Origin::Queued);
        let values = if is_kept { &lasting } else { &line.set };
        let (changed, step) = (self.with_values(values)?, line.step.or(self.state.step));
        let mut changes = line.step.into_iter().fold(Changes::new(), Changes::step);
        if let Some((old, new)) = self.state.step.zip(step).filter(|_| self.shifts) {
            changes = changes.shift(new.saturating_sub(old).try_into().unwrap_or(usize::MAX));
        }
        let mut is_news = step != self.state.step;
        for (&id, data) in &changed {
            let (old, scales) = &self.agents[&id];
            let agent =
                data.agent().map_err(|error| error.to_string())?.with_row_scales(scales.clone());
            let is_same = data.parameters().eq(old.parameters());
            changes = if is_same { changes.renew(id, agent) } else { changes.replace(id, agent) };
            is_news |= !is_same;
        }
        let (mut state, mut is_tighter) = (State { step, ..self.state.clone() }, false);
        for (id, data) in self.with_values(&lasting)? {
            let named =
                data.parameters().map(|(own, values)| (full_name(&data, own), values.to_vec()));
            state.parameters.extend(named.filter(|(name, _)| !self.is_reading(name)));
            is_tighter |= data.is_tighter_than(&self.agents[&id].0);
        }
        let is_stored = state != self.state;
        let saved = if is_stored { self.save(&state) } else { Ok(()) };
        saved.clone().or_else(|cause| is_tighter.then_some(()).ok_or(cause))?;
        if let Err(refusal) = handle.apply(changes) {
            let restored = if is_stored && saved.is_ok() { self.save(&self.state) } else { Ok(()) };
            return Err(match restored {
                Ok(()) => refusal.to_string(),
                Err(cause) => format!("{refusal}; also, {cause}"),
            });
        }
        if is_stored {
            self.unsaved = saved.err();
        }
        self.keep(state, changed);
        Ok(if is_news { Effect::Changed { is_tighter } } else { Effect::Unchanged })
    }

    /// Holds some of an agent's variables to at most these values. That is never stored.
    pub fn set_caps(
        &mut self,
        id: AgentId,
        caps: Vec<(usize, f64)>,
        handle: &Handle,
    ) -> Result<(), String> {
        let Some((kept, scales)) = self.agents.get_mut(&id) else { return Ok(()) };
        let mut data = kept.clone();
        data.set_caps(caps);
        let agent = data.agent().map_err(|error| error.to_string())?;
        handle
            .replace(id, agent.with_row_scales(scales.clone()))
            .map_err(|error| error.to_string())?;
        *kept = data;
        Ok(())
    }

    /// The agent and the place of the variable `agent.name`.
    pub fn variable(&self, name: &str) -> Result<(AgentId, usize), String> {
        let all = || self.agents.values().map(|(data, _)| data);
        let own = |data: &AgentData| {
            let own = name.strip_prefix(data.name())?.strip_prefix('.')?;
            data.variable_names().find(|(name, _)| *name == own).map(|(_, at)| (data.id(), at))
        };
        all().find_map(own).ok_or_else(|| {
            let names =
                all().flat_map(|data| data.variable_names().map(|(own, _)| full_name(data, own)));
            unknown("variable", name, Vec::from_iter(names).iter().map(String::as_str))
        })
    }

    /// Tries again to store the values in force, and says whether that has just worked.
    pub fn save_again(&mut self) -> bool {
        let is_saved = self.unsaved.is_some() && self.save(&self.state).is_ok();
        self.unsaved.take_if(|_| is_saved).is_some()
    }

    fn is_reading(&self, name: &str) -> bool {
        let known = self.names.get(name).or_else(|| self.names.get(name.strip_suffix("[0]")?));
        known.is_some_and(|(id, own)| self.agents[id].0.readings().any(|r| r.name() == own))
    }

    /// Only a step shows whether a line from a broker is newer than the node's data.
    fn is_past(&self, line: &Values, origin: Origin) -> Result<bool, String> {
        match (origin, line.step, self.state.step) {
            (Origin::Retained, None, _) => {
                Err("the line was retained and has no step, so it may be out of date".into())
            }
            (Origin::Retained, Some(new), Some(own)) => Ok(new <= own),
            (Origin::Broker | Origin::Queued, Some(new), Some(own))
                if new < own && !line.rewind =>
            {
                Err(format!(
                    "step: {new} is before this node's {own}, so the line may be a repeat; \
                 add \"rewind\": true to go back"
                ))
            }
            _ => Ok(false),
        }
    }

    /// The agents that these values would change, as they would then be.
    fn with_values(
        &self,
        values: &BTreeMap<String, Vec<f64>>,
    ) -> Result<BTreeMap<AgentId, AgentData>, String> {
        let mut changed = BTreeMap::new();
        for (name, values) in values {
            // JSON has no other numbers, so the state could not be read back.
            if !values.iter().all(|value| value.is_finite()) {
                return Err(format!("parameter {name:?}: the number is not finite"));
            }
            // A name that ends in `[k]` may stand for one value of a vector.
            let element = name.rfind('[').filter(|_| !self.names.contains_key(name));
            let (whole, index) = name.split_at(element.unwrap_or(name.len()));
            let (id, own) = self.names.get(whole).ok_or_else(|| self.unknown(name))?;
            let data = changed.entry(*id).or_insert_with(|| self.agents[id].0.clone());
            data.set_parameter(&format!("{own}{index}"), values)
                .map_err(|error| error.to_string())?;
        }
        changed.retain(|id, data| *data != self.agents[id].0);
        Ok(changed)
    }

    fn unknown(&self, name: &str) -> String {
        let is_its = |(data, _): &(AgentData, _)| {
            name.strip_prefix(data.name()).is_some_and(|rest| rest.starts_with('.'))
        };
        let short: String = name.chars().take(80).collect();
        if self.names.is_empty() {
            format!("unknown parameter {short:?}: the agents of this node have none")
        } else if name.contains('.') && !self.agents.values().any(is_its) {
            format!(
                "unknown parameter {short:?}: its agent is not in this node, \
                 and a node takes only the parameters of its own agents"
            )
        } else {
            unknown("parameter", name, self.names.keys().map(String::as_str))
        }
    }

    fn save(&self, state: &State) -> Result<(), String> {
        let (home, path) = (&self.home, self.home.own_file(folder::STATE));
        let write = || home.store.replace(&path, &FORMAT.seal(state)?);
        let written = if home.remembers { write() } else { Ok(()) };
        written.map_err(|error| format!("{} cannot be written: {error}", path.display()))
    }

    fn keep(&mut self, state: State, changed: BTreeMap<AgentId, AgentData>) {
        self.state = state;
        for (id, data) in changed {
            self.agents.entry(id).and_modify(|(old, _)| *old = data);
        }
    }
}

/// Holds each variable that has a device at 0, until that device has been reached.
fn hold_devices(folder: &mut Folder) -> Result<(), Error> {
    let mut has_any = false;
    for entry in &mut folder.share.agents {
        let driven = entry.data.model().and_then(|data| Some((data, data.device()?.variable?)));
        let Some((mut data, variable)) = driven.map(|(data, at)| (data.clone(), at)) else {
            continue;
        };
        data.set_caps(vec![(variable, 0.0)]);
        (entry.data, has_any) = (data.into(), true);
    }
    if has_any { folder.assemble().map_err(Error::Input) } else { Ok(()) }
}

fn full_name(data: &AgentData, own: &str) -> String {
    format!("{}.{own}", data.name())
}
