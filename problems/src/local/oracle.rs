//! The oracle of a modelled agent.

use std::collections::BTreeMap;
use std::sync::{Arc, OnceLock};

use uzawa_core::{
    Agent, AgentId, BoundQuery, Guards, Horizon, LocalOracle, Magnitude, ModelEvaluator,
    OracleError, Proximal, Recheck, Shape,
};

#[cfg(feature = "clarabel")]
use super::general::General;
use super::separable::{self, Separable};
use super::{AgentData, Declared, Role, Term, constants};
use crate::ModelError;
use crate::program::Scalar;
use crate::rounded::Rounded;

impl AgentData {
    /// The agent, ready to add to a [`Problem`](uzawa_core::Problem) under [`id`](Self::id).
    ///
    /// # Errors
    /// If the values of its parameters cross a variable's bounds or make it non-convex, which names
    /// those parameters. Also if the data was damaged in storage or is of another version, or if it
    /// needs the feature `clarabel` and that is off.
    pub fn agent(&self) -> Result<Agent, ModelError> {
        self.clone().evaluated()?.into_agent()
    }

    /// The agent of data that has been [`evaluated`](Self::evaluated).
    pub(crate) fn into_agent(self) -> Result<Agent, ModelError> {
        let (name, written) =
            (self.name.clone(), self.extension.as_ref().and_then(|e| e.written.clone()));
        let prepared = Arc::new(match self.without_facets() {
            Some(data) => {
                Prepared { for_guard: Some(Arc::new(Prepared::new(self)?)), ..Prepared::new(data)? }
            }
            None => Prepared::new(self)?,
        });
        let agent = Agent::from_fn(name, move || Modelled::new(Arc::clone(&prepared)));
        Ok(written.into_iter().fold(agent, |agent, written| Self::ageing(written, agent)))
    }
}

/// What every rebuild of an agent's oracle shares. Constants are found when first asked for.
pub(super) struct Prepared {
    data: AgentData,
    /// The same with its terms in the facets of norms, if it has any.
    for_guard: Option<Arc<Self>>,
    /// The same with squares multiplied out, for the closed form, if that differs.
    expanded: Option<Box<AgentData>>,
    /// Each variable's cost, where the closed form applies.
    scalars: Option<Vec<Scalar>>,
    strong_convexity: OnceLock<f64>,
    curvature: OnceLock<Vec<f64>>,
    cost_slopes: OnceLock<Vec<f64>>,
    lipschitz: OnceLock<BTreeMap<AgentId, f64>>,
}

impl Prepared {
    pub fn new(data: AgentData) -> Result<Self, ModelError> {
        let expanded = data.for_solver().map(Box::new);
        let scalars = separable::scalars(expanded.as_deref().unwrap_or(&data));
        if scalars.is_none() && !cfg!(feature = "clarabel") {
            let cause = "has a local problem with no closed form; turn on the feature `clarabel`";
            return Err(ModelError::at("agent", &data.name, cause));
        }
        let (strong_convexity, curvature, cost_slopes, lipschitz) = Default::default();
        Ok(Self {
            data,
            for_guard: None,
            expanded,
            scalars,
            strong_convexity,
            curvature,
            cost_slopes,
            lipschitz,
        })
    }

    #[inline]
    fn expanded(&self) -> &AgentData {
        self.expanded.as_deref().unwrap_or(&self.data)
    }

    /// The same agent without its closed form, to test one solver against the other.
    #[cfg(all(test, feature = "clarabel"))]
    pub fn without_closed_form(self) -> Option<Self> {
        self.scalars.is_some().then_some(Self { scalars: None, ..self })
    }
}

pub(super) struct Modelled {
    prepared: Arc<Prepared>,
    separable: Separable,
    /// Built on first use, since most oracles are built only to be asked their shape.
    #[cfg(feature = "clarabel")]
    general: Option<Box<General>>,
}

impl Modelled {
    pub fn new(prepared: Arc<Prepared>) -> Self {
        Self {
            separable: Separable::new(prepared.scalars.as_deref().unwrap_or_default()),
            prepared,
            #[cfg(feature = "clarabel")]
            general: None,
        }
    }

    fn data(&self) -> &AgentData {
        &self.prepared.data
    }

    /// The solver of a local problem that has no closed form.
    #[cfg(feature = "clarabel")]
    fn general(&mut self) -> Option<(&mut General, &AgentData)> {
        let Prepared { data, scalars, .. } = &*self.prepared;
        let build = || Box::new(General::new(data));
        scalars.is_none().then(|| (&mut **self.general.get_or_insert_with(build), data))
    }
}

impl LocalOracle for Modelled {
    fn shape(&self) -> Shape {
        let data = self.data();
        Shape::new(data.variables.len())
            .inequalities(data.inequalities.len())
            .equalities(data.equalities.len())
            .terms(data.terms.iter().map(Term::row))
    }

    fn minimise(
        &mut self,
        multipliers: &[f64],
        proximal: Proximal<'_>,
        x: &mut [f64],
    ) -> Result<(), OracleError> {
        #[cfg(feature = "clarabel")]
        if let Some((general, data)) = self.general() {
            general.minimise(data, multipliers, proximal, x)?;
            if proximal.is_checked() {
                data.repair(x, |v| general.solver.inner().noise(v));
            }
            return Ok(());
        }
        let costs = self.prepared.scalars.as_deref().unwrap_or_default();
        self.separable.minimise(self.prepared.expanded(), costs, multipliers, proximal, x)?;
        if proximal.is_checked() {
            self.data().repair(x, |_| 0.0);
        }
        Ok(())
    }

    fn cost(&self, x: &[f64]) -> f64 {
        self.data().cost.rounded(x).value
    }

    fn terms(&self, x: &[f64], terms: &mut [f64]) {
        terms.iter_mut().zip(&self.data().terms).for_each(|(g, term)| *g = term.function.value(x));
    }

    fn strong_convexity(&self) -> f64 {
        *self.prepared.strong_convexity.get_or_init(|| constants::strong_convexity(self.data()))
    }

    fn lipschitz(&self, owner: AgentId) -> f64 {
        let by_owner =
            self.prepared.lipschitz.get_or_init(|| constants::lipschitz(self.prepared.expanded()));
        by_owner.get(&owner).copied().unwrap_or(0.0)
    }

    fn magnitudes(&self) -> Option<Vec<Magnitude>> {
        Some(constants::magnitudes(&constants::without_stand_ins(self.data())))
    }

    fn curvature(&self, x: &[f64], curvature: &mut [f64]) {
        let floor = self.prepared.curvature.get_or_init(|| constants::curvature(self.data()));
        curvature.copy_from_slice(floor);
        constants::add_log_curvature(self.data(), |v| x[v], curvature);
    }

    fn cost_slopes(&self) -> Option<Vec<f64>> {
        let find = || constants::cost_slopes(&constants::without_stand_ins(self.data()));
        Some(self.prepared.cost_slopes.get_or_init(find).clone())
    }

    fn term_sizes(&self, x: &[f64], sizes: &mut [f64]) {
        for (size, Term { function, right, .. }) in sizes.iter_mut().zip(&self.data().terms) {
            let constants = right.abs().max((function.constant + right).abs());
            *size = function.largest_summand(x).max(constants);
        }
    }

    fn least_term_sizes(&self, sizes: &mut [f64]) {
        let nearest = self.data().variables.iter().map(|v| v.lower().max(0.0).min(v.upper()));
        self.term_sizes(&nearest.collect::<Vec<_>>(), sizes);
    }

    fn row_name(&self, row: usize) -> Option<String> {
        let AgentData { inequalities, equalities, .. } = self.data();
        inequalities.iter().chain(equalities).nth(row).cloned()
    }

    fn term_names(&self) -> Option<Vec<String>> {
        Some(self.data().terms.iter().map(|term| term.name.clone()).collect())
    }

    fn local_prices(&self) -> Vec<f64> {
        #[cfg(feature = "clarabel")]
        if let Some(general) = &self.general {
            return general.prices(self.data());
        }
        vec![self.separable.multiplier; self.data().written_rules().count()]
    }

    fn infimum(&mut self, direction: &[f64], reach: &[f64]) -> Option<f64> {
        #[cfg(feature = "clarabel")]
        if let Some((general, _)) = self.general() {
            return general.solver.infimum(direction, reach);
        }
        let prepared = &*self.prepared;
        self.separable.infimum(prepared.expanded(), prepared.scalars.as_deref()?, direction, reach)
    }

    fn lower_bound(&mut self, query: BoundQuery<'_>) -> Option<f64> {
        let (Prepared { data, scalars, .. }, x) = (&*self.prepared, query.point());
        let (with_cost, prices) = (query.has_cost(), query.multipliers());
        #[cfg(feature = "clarabel")]
        if let Some(general) = &mut self.general {
            let written = |x: &[f64]| data.priced(x, with_cost, prices, |atom| !atom.is_lifted());
            return Some(general.solver.lower_bound(query, Some(&written)));
        }
        let priced = data.priced(x, with_cost, prices, |_| true);
        let value = |multiplier: f64| {
            let rule = data.rules.first().map(|rule| rule.function.rounded(x).times(multiplier));
            rule.into_iter().chain([priced]).sum::<Rounded>()
        };
        Some(self.separable.lower_bound(
            self.prepared.expanded(),
            scalars.as_deref()?,
            query,
            value,
        ))
    }

    fn narrow(&mut self, limits: &[[f64; 2]], ranges: &mut [[f64; 2]]) {
        #[cfg(feature = "clarabel")]
        if let Some((General { solver, .. }, _)) = self.general() {
            return solver.narrow(solver.program().clone(), limits, ranges);
        }
        let (coupled, _) = self.data().coupled();
        self.separable.implied = coupled.narrow(coupled.program.clone(), limits, ranges);
    }

    fn recheck(&self, x: &[f64]) -> Recheck {
        let recheck = self.data().recheck(x);
        #[cfg(feature = "clarabel")]
        if let Some(general) = &self.general {
            return general.solver.with_doubt(recheck, x);
        }
        recheck
    }

    fn guards(&self) -> Guards {
        self.prepared.for_guard.as_ref().unwrap_or(&self.prepared).data.guards()
    }

    fn horizon(&self) -> Option<Horizon> {
        self.data().horizon()
    }

    fn clamp(&self, x: &mut [f64]) {
        for (x, declared) in x.iter_mut().zip(&self.data().variables) {
            *x = x.max(declared.lower()).min(declared.upper());
        }
    }

    fn as_evaluator(&self) -> Option<&dyn ModelEvaluator> {
        Some(self)
    }
}

impl ModelEvaluator for Modelled {
    fn for_guard(&self) -> Option<Box<dyn LocalOracle>> {
        Some(Box::new(Self::new(self.prepared.for_guard.clone()?)))
    }

    fn with_bounds(&self, bounds: &[(usize, [f64; 2])]) -> Option<Box<dyn LocalOracle>> {
        let mut data = self.data().clone();
        for &(at, [low, high]) in bounds {
            let own = &mut data.variables[at];
            (own.min, own.max) = (Declared::bound(low, -1.0), Declared::bound(high, 1.0));
        }
        Some(Box::new(Self::new(Arc::new(Prepared::new(data).ok()?))))
    }

    fn flaw(&self, x: &[f64], tolerance: f64) -> Option<String> {
        let [one, other] = self.data().wedge(x, tolerance / 10.0)?;
        Some(format!(
            "the constraints {one:?} and {other:?} are nearly parallel, and could not both be met \
             to rounding, so the optimum may be far from here; restate one as their difference"
        ))
    }

    fn flows(&self) -> Vec<[usize; 3]> {
        let (data, mut flows) = (self.data(), BTreeMap::new());
        for (at, term) in data.terms.iter().enumerate() {
            let variables = term.function.monomials.iter().map(|own| own.variable);
            for v in variables.filter(|v| data.variables[*v].role == Role::Flow) {
                flows.entry(v).or_insert([v, at, at])[1 + usize::from(term.owner != data.id)] = at;
            }
        }
        flows.into_values().collect()
    }

    fn contains(&self, x: &[f64]) -> Option<bool> {
        Some(self.data().contains(x))
    }

    fn rounding(&self, x: &[f64], terms: &mut [f64]) -> Option<[f64; 2]> {
        let data = self.data();
        terms.iter_mut().zip(&data.terms).for_each(|(own, term)| *own = term.function.rounding(x));
        Some([data.cost.rounded(x).error, data.cost_summands(x)])
    }
}
