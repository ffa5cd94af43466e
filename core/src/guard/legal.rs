//! Finds a point at which every discrete variable has a legal value.

use super::search::{Aim, Bound, Choice, Objective};
use crate::{
    Discrete,
    state::{Local, Stop},
};

/// A variable that is not yet pinned is drawn to its target this much harder than by its cost.
const DRAW: f64 = 1e3;

/// A legal value for each discrete variable to have if it can.
#[derive(Default)]
pub(super) struct Targets<'a>(pub Vec<(&'a Discrete, f64)>);

impl Targets<'_> {
    /// The values of `x`, each rounded towards 0.
    pub fn below<'a>(discrete: &'a [Discrete], x: &[f64]) -> Targets<'a> {
        Targets(
            discrete.iter().map(|own| (own, own.levels.towards_zero(x[own.variable]))).collect(),
        )
    }

    pub fn are_met_by(&self, choice: &Choice) -> bool {
        self.0.iter().all(|(own, value)| choice.x[own.variable] == *value)
    }

    /// The best legal point within `bounds` that is as near to the targets as it gets, if one is
    /// found. Variables that cannot have their targets are rounded one after another.
    pub fn find(
        &self,
        aim: &Aim,
        bounds: &[Bound],
        local: &mut Local,
    ) -> Result<Option<Choice>, Stop> {
        let pins = self.0.iter().map(|(own, value)| (own.variable, *value)).collect();
        let mut objective = Objective { pins, ..aim.objective.clone() };
        if let Some(found) = within(&objective, &aim.centre, bounds, local)? {
            return Ok(Some(found));
        }
        let (pulls, mut centre) = (objective.pulls(local), aim.centre.clone());
        for (at, value) in std::mem::take(&mut objective.pins) {
            objective.weights[at] =
                DRAW * (objective.weights[at] + pulls[at] / (1.0 + value.abs()));
            centre.x[at] = value;
        }
        let mut found = within(&objective, &centre, bounds, local)?;
        for (own, _) in &self.0 {
            let Some(relaxed) = found.take() else { break };
            for value in own.levels.around(relaxed.x[own.variable]) {
                objective.pins.push((own.variable, value));
                found = within(&objective, &centre, bounds, local)?;
                if found.is_some() {
                    break;
                }
                objective.pins.pop();
            }
        }
        Ok(found)
    }
}

fn within(
    objective: &Objective,
    centre: &Choice,
    bounds: &[Bound],
    local: &mut Local,
) -> Result<Option<Choice>, Stop> {
    let Some(best) = objective.try_minimise(local, centre)? else { return Ok(None) };
    let aim = Aim { objective: objective.clone(), centre: centre.clone(), best };
    Ok(Some(aim.within(local, bounds)?).filter(|found| found.meets(bounds)))
}
