//! What becomes of an agent's data when its readings go stale.

use std::sync::Arc;

use uzawa_core::{Agent, Reading};

use super::{AgentData, Declared};
use crate::ModelError;

impl AgentData {
    /// Those of its [parameters](Self::parameters) that are measured.
    pub fn readings(&self) -> impl Iterator<Item = Reading> {
        self.extension.iter().flat_map(|extension| extension.parameters.readings())
    }

    /// The data with those readings stale for whose places `is_stale` says so.
    pub(super) fn aged(mut self, is_stale: impl Fn(usize) -> bool) -> Self {
        self.extension.iter_mut().for_each(|extension| extension.parameters.expire(&is_stale));
        self
    }

    /// For each reading: whether it is so far past its `when_stale` value that going stale would only
    /// add room. It then keeps its last value, since a dead meter must not raise any allowance.
    fn readings_that_stay(&self) -> Vec<bool> {
        let is_guarded = !self.guard_list().is_empty();
        let fresh = is_guarded.then(|| self.clone().aged(|_| false).filled().ok()).flatten();
        let rises = |from: &Self, to: &Self| {
            from.guard_list().iter().any(|guard| from.rise(to, guard.term) > 0.0)
        };
        let stays = |at: usize| {
            let (fresh, stale) =
                (fresh.as_ref()?, self.clone().aged(|own| own == at).filled().ok()?);
            Some(rises(&stale, fresh) && !rises(fresh, &stale))
        };
        (0..self.readings().count()).map(|at| stays(at) == Some(true)).collect()
    }

    /// Evaluates data that has readings. It must make sense also once they are all stale.
    pub(super) fn evaluated_with_readings(self) -> Result<Self, ModelError> {
        let stay = self.readings_that_stay();
        let all_stale = self.clone().aged(|_| true).filled()?;
        let kept = stay.contains(&true).then(|| self.clone().aged(|at| !stay[at]).filled().ok());
        let stale = kept.flatten().unwrap_or(all_stale);
        let written = self.aged(|_| false);
        let mut data = written.clone().filled()?;
        let rise = |guard: &super::Guard| data.rise(&stale, guard.term);
        let rises = Vec::from_iter(data.guard_list().iter().map(rise));
        if let Some(extension) = &mut data.extension {
            extension.guards.iter_mut().zip(rises).for_each(|(guard, rise)| guard.rise = rise);
            extension.written = Some(Arc::new(written));
        }
        Ok(data)
    }

    /// By how much a term of evaluated data is higher in the `other`: at their idle points, or at
    /// either end of the variables' ranges.
    pub(super) fn rise(&self, other: &Self, term: usize) -> f64 {
        let point = |data: &Self, end: fn(&Declared) -> Option<f64>| {
            let value = |own: &Declared| end(own).unwrap_or(0.0).clamp(own.lower(), own.upper());
            Vec::from_iter(data.variables.iter().map(value))
        };
        let at = |data: &Self, x: &[f64]| data.terms[term].function.value(x);
        let idle = at(other, &point(other, |_| None)) - at(self, &point(self, |_| None));
        let ends = [point(self, |own| own.min), point(self, |own| own.max)];
        let rises = ends.iter().map(|x| at(other, x) - at(self, x)).chain([idle]);
        rises.filter(|rise| rise.is_finite()).fold(0.0, f64::max)
    }

    /// Lets the `agent` of data that was `written` like this age.
    pub(super) fn ageing(written: Arc<Self>, agent: Agent) -> Agent {
        agent.with_readings(written.readings().collect(), move |stale| {
            let with = |is_stale: &dyn Fn(usize) -> bool| (*written).clone().aged(is_stale).agent();
            let stay = written.readings_that_stay();
            // Fresh values may make no sense beside stale ones.
            with(&|at| stale[at] && !stay[at])
                .or_else(|_| with(&|_| true))
                .map_err(|error| error.to_string())
        })
    }
}
