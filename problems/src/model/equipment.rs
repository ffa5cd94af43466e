//! Variables that take only some values, and the devices that apply them.

use std::time::Duration;

use uzawa_core::AgentId;

use super::{Model, ModelError, Variable};
use crate::device::{Protocol, Wiring};
use crate::local::Legal;

impl Model {
    /// Lets a variable be 0, or else within its bounds, as a charger offers 0 A or 6 A and more. If
    /// its upper bound is below its lower one, it is 0.
    ///
    /// The agents iterate on the *relaxation*, in which the values in between are allowed too. Every
    /// set-point and fallback is legal, and holders take turns where a limit is too small for all.
    /// A solve goes on to a legal point, and ends as `feasible` unless it proves that optimal.
    ///
    /// ```
    /// # let mut model = uzawa_problems::Model::new();
    /// # let car = model.add_agent("car");
    /// let amps = model.add_variable(car, "amps", 6.0..=32.0);
    /// model.set_semicontinuous(amps);
    /// model.set_step(amps, 1.0);
    /// model.set_min_on(amps, std::time::Duration::from_secs(300));
    /// ```
    pub fn set_semicontinuous(&mut self, variable: Variable) {
        self.change_legal(variable, |legal| legal.semicontinuous = true);
    }

    /// Makes a variable a whole multiple of `step`. See [`set_semicontinuous`](Self::set_semicontinuous).
    pub fn set_step(&mut self, variable: Variable, step: f64) {
        self.change_legal(variable, |legal| legal.step = Some(step));
    }

    /// Makes a variable one of those `levels` that lie within its bounds. See
    /// [`set_semicontinuous`](Self::set_semicontinuous).
    pub fn set_levels(&mut self, variable: Variable, levels: impl IntoIterator<Item = f64>) {
        self.change_legal(variable, |legal| legal.levels = Some(levels.into_iter().collect()));
    }

    /// Has a controller keep such a variable above 0 for at least this long, unless a limit or the
    /// agent's own data rules that out. This is then also the length of a turn.
    pub fn set_min_on(&mut self, variable: Variable, time: Duration) {
        self.change_legal(variable, |legal| legal.min_on = time);
    }

    /// Has a controller keep such a variable at 0 for at least this long.
    pub fn set_min_off(&mut self, variable: Variable, time: Duration) {
        self.change_legal(variable, |legal| legal.min_off = time);
    }

    /// Has the agent's node apply `variable` through a device. Its set-points then count only once
    /// the device has confirmed them.
    ///
    /// `rating` is the most that the device takes when it is out of control. The default is the
    /// variable's upper bound.
    pub fn set_device(&mut self, variable: Variable, protocol: Protocol, rating: Option<f64>) {
        if let Some(draft) = self.draft_of(variable) {
            let device = Wiring { protocol, variable: Some(variable.index), rating };
            draft.equipment.get_or_insert_default().device = Some(device);
        }
    }

    /// Has the agent's node take its readings from a device that applies nothing.
    pub fn set_meter(&mut self, agent: AgentId, protocol: Protocol) {
        if let Some(draft) = self.draft_mut(agent) {
            let device = Wiring { protocol, variable: None, rating: None };
            draft.equipment.get_or_insert_default().device = Some(device);
        }
    }

    /// The agents that have a device, with how it is reached.
    #[doc(hidden)]
    pub fn devices(&self) -> impl Iterator<Item = (AgentId, &Wiring)> {
        self.drafts()
            .filter_map(|(id, draft)| Some((id, draft.equipment.as_ref()?.device.as_ref()?)))
    }

    /// Checks the device of one agent, also against those of the agents before it.
    pub(crate) fn check_device(&self, agent: AgentId) -> Result<(), ModelError> {
        let connector = |device: &Wiring| match &device.protocol {
            Protocol::Ocpp { id, connector, .. } => Some((id.clone(), *connector)),
            _ => None,
        };
        let own = self.devices().find(|(id, _)| *id == agent).and_then(|(_, own)| connector(own));
        let mut earlier = self.devices().take_while(|(id, _)| *id < agent && own.is_some());
        if let Some((other, _)) = earlier.find(|(_, other)| connector(other) == own) {
            let cause =
                format!("has the same id and connector as that of {:?}", self.agent_name(other));
            return Err(ModelError::at("the device of agent", self.agent_name(agent), cause));
        }
        self.unevaluated(agent)?.check_device()
    }

    /// The name of a variable that takes only some values, if there is one.
    #[cfg(feature = "clarabel")]
    pub(super) fn any_discrete(&self) -> Option<String> {
        self.drafts().find_map(|(_, draft)| {
            let (at, _) = draft.equipment.as_ref()?.legal.first()?;
            Some(draft.variables[*at].full_name(&draft.name))
        })
    }

    pub(crate) fn change_legal(&mut self, variable: Variable, change: impl FnOnce(&mut Legal)) {
        let Some(draft) = self.draft_of(variable) else { return };
        let all = &mut draft.equipment.get_or_insert_default().legal;
        let at = all.binary_search_by_key(&variable.index, |own| own.0).unwrap_or_else(|at| {
            all.insert(at, (variable.index, Legal::default()));
            at
        });
        change(&mut all[at].1);
    }
}
