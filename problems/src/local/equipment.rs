//! What an agent's equipment accepts, and what it is taking.

use uzawa_core::{Discrete, Levels};

use super::{AgentData, Declared, Equipment, Legal, Place};
use crate::ModelError;
use crate::device::{Protocol, Wiring};

/// What a charger is taken to draw at worst, unless more is known.
const USUAL_RATING: f64 = 32.0;

impl AgentData {
    fn equipment(&self) -> Option<&Equipment> {
        self.extension.as_ref()?.equipment.as_deref()
    }

    #[doc(hidden)]
    pub fn device(&self) -> Option<&Wiring> {
        self.equipment()?.device.as_ref()
    }

    /// Holds variables to at most these values, in place of any earlier such caps. A cap of 0 switches
    /// one off, and any other leaves it its least value. Caps are never stored.
    #[doc(hidden)]
    pub fn set_caps(&mut self, caps: Vec<(usize, f64)>) {
        if !caps.is_empty() || self.equipment().is_some() {
            self.extension.get_or_insert_default().equipment.get_or_insert_default().caps = caps;
        }
    }

    /// The legal values of a variable at the parameters' present values, leaving out any cap.
    #[doc(hidden)]
    pub fn levels(&self, variable: usize) -> Option<Levels> {
        let mut data = self.clone();
        data.set_caps(Vec::new());
        let data = data.evaluated().ok()?;
        let own = data.variables.get(variable)?;
        let discrete = data.discrete().iter().find(|own| own.variable == variable);
        let range = || Legal::default().within([own.lower(), own.upper()]);
        Some(discrete.map_or_else(range, |own| own.levels.clone()))
    }

    /// The most that its device takes when it is out of control, as far as the data says.
    #[doc(hidden)]
    pub fn rating(&self) -> Option<f64> {
        let Wiring { protocol, variable, rating } = self.device()?;
        let mut formulas = self.extension.iter().flat_map(|extension| &extension.formulas);
        let is_open = formulas.any(|(place, _)| Some(*place) == variable.map(Place::Max));
        let most =
            self.levels((*variable)?)?.ends().map(|[_, most]| most).filter(|most| *most < 1e20);
        let usual =
            matches!(protocol, Protocol::Ocpp { is_power: false, .. }).then_some(USUAL_RATING);
        rating.or(most.filter(|_| !is_open)).or(usual.map(|usual| usual.max(most.unwrap_or(0.0))))
    }

    /// Of evaluated data.
    pub(crate) fn discrete(&self) -> &[Discrete] {
        self.equipment().map_or(&[], |equipment| &equipment.discrete)
    }

    /// Whether a variable's bounds are other than as written.
    pub(super) fn is_relaxed(&self, variable: usize) -> bool {
        let Some(Equipment { legal, caps, .. }) = self.equipment() else { return false };
        legal.iter().map(|own| own.0).chain(caps.iter().map(|own| own.0)).any(|at| at == variable)
    }

    /// Finds the legal values, and gives each variable the bounds that just hold them. An error has
    /// the variable and the cause.
    pub(super) fn relax(&mut self) -> Result<(), (usize, String)> {
        let extension = self.extension.as_deref_mut();
        let Some(Equipment { legal, caps, discrete, .. }) =
            extension.and_then(|own| own.equipment.as_deref_mut())
        else {
            return Ok(());
        };
        for (at, own) in self.variables.iter_mut().enumerate() {
            let rule = legal.binary_search_by_key(&at, |own| own.0).ok().map(|at| &legal[at].1);
            let cap = caps.iter().find(|own| own.0 == at).map(|own| own.1);
            let bounds = [own.lower(), own.upper()];
            if (rule.is_none() && (cap.is_none() || bounds[0] > bounds[1]))
                || bounds.iter().any(|end| end.is_nan())
            {
                continue;
            }
            if let Some((_, cause)) = rule.and_then(Legal::flaw) {
                return Err((at, cause));
            }
            let mut levels = rule.unwrap_or(&Legal::default()).within(bounds);
            let none = || (at, format!("has no legal value from {} to {}", bounds[0], bounds[1]));
            let [least, _] = levels.ends().ok_or_else(none)?;
            levels = match cap {
                Some(0.0) => Levels::new(vec![0.0], None, 0.0),
                Some(cap) => levels.within([least, cap.max(least)]),
                None => levels,
            };
            let [low, high] = levels.ends().ok_or_else(none)?;
            (own.min, own.max) = (Declared::bound(low, -1.0), Declared::bound(high, 1.0));
            discrete.extend(rule.map(|&Legal { min_on, min_off, .. }| Discrete {
                variable: at,
                levels,
                min_on,
                min_off,
            }));
        }
        Ok(())
    }

    /// Checks data that is as it was written or stored.
    #[doc(hidden)]
    pub fn check_device(&self) -> Result<(), ModelError> {
        let Some(device) = self.device() else { return Ok(()) };
        let refuse = |cause: String| ModelError::at("the device of agent", &self.name, cause);
        device.check(|name| self.readings().any(|own| own.name() == name)).map_err(refuse)?;
        let Some(variable) = device.variable else { return Ok(()) };
        let data = self.clone().evaluated()?;
        for guard in data.guard_list() {
            let function = &data.terms[guard.term].function;
            let curved = function.atoms.iter().flat_map(|atom| &atom.inner.slopes).map(|own| own.0);
            let mut variables = function.monomials.iter().map(|own| own.variable).chain(curved);
            if let Some(other) = variables.find(|other| *other != variable) {
                return Err(refuse(format!(
                    "cannot confirm {:?}, which is in a guarded constraint too; give that variable an agent of its own",
                    data.variables[other].name
                )));
            }
        }
        match self.rating() {
            Some(rating) if rating.abs() < 1e20 => Ok(()),
            _ => Err(refuse("needs a `rating`, the most that it takes when it is out of control, since its variable has no fixed `max`".into())),
        }
    }
}
