//! What an agent's equipment accepts, and what it is taking.

use std::time::Duration;

use serde::{Deserialize, Serialize};
use uzawa_core::{Discrete, Levels};

use super::{AgentData, Declared, LARGEST, Place};
use crate::ModelError;
use crate::device::{Protocol, Wiring};

/// The most levels of one variable.
const MOST_LEVELS: usize = 1000;
/// What a charger is taken to draw at worst, unless more is known.
const USUAL_RATING: f64 = 32.0;

/// What only an agent with discrete variables or a device has.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Equipment {
    /// By variable, ascending.
    pub legal: Vec<(usize, Legal)>,
    pub device: Option<Wiring>,
    /// Upper bounds that a running node adds, by variable.
    #[serde(skip)]
    caps: Vec<(usize, f64)>,
    /// In evaluated data, whose bounds are then those of the relaxation.
    #[serde(skip)]
    pub discrete: Vec<Discrete>,
}

/// Which values of a variable are legal, beside its bounds.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Legal {
    pub semicontinuous: bool,
    pub step: Option<f64>,
    pub levels: Option<Vec<f64>>,
    pub min_on: Duration,
    pub min_off: Duration,
}

impl Legal {
    /// What is wrong with it, by its key in a problem file.
    pub fn flaw(&self) -> Option<(&'static str, String)> {
        let is_number = |number: &f64| number.abs() <= LARGEST;
        let (key, cause) = match (self.step, &self.levels) {
            (Some(_), Some(_)) => ("levels", "has both `step` and `levels`; give one".into()),
            (Some(step), _) if !(step.is_normal() && step > 0.0 && is_number(&step)) => {
                ("step", format!("has the step {step}, which must be a number above 0"))
            }
            (_, Some(levels))
                if !(1..=MOST_LEVELS).contains(&levels.len()) || !levels.iter().all(is_number) =>
            {
                (
                    "levels",
                    format!("must have from 1 to {MOST_LEVELS} levels, each a finite number"),
                )
            }
            (None, None) if !self.semicontinuous => {
                let key = if self.min_on.is_zero() { "min_off" } else { "min_on" };
                (key, format!("has a `{key}`, which needs `semicontinuous`, `step` or `levels`"))
            }
            _ => return None,
        };
        Some((key, cause))
    }

    pub fn within(&self, [low, high]: [f64; 2]) -> Levels {
        let listed = self.levels.iter().flatten().copied().filter(|own| (low..=high).contains(own));
        let points = listed.chain(self.semicontinuous.then_some(0.0)).collect();
        Levels::new(points, self.levels.is_none().then_some([low, high]), self.step.unwrap_or(0.0))
    }
}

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
