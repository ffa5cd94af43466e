//! An agent's oracle, with its point and the buffers around it.

use std::{collections::BTreeMap, sync::Arc};

use smallvec::{SmallVec, smallvec};

use super::{Places, Stop};
use crate::{
    AgentId, Horizon, LocalOracle, Magnitude, OracleError, Proximal, RowKind, Shape,
    footprint::Spans,
    oracle::{Fixed, Thetas, Watched, shift},
    problem::{DUST, FAINT, Loaded, Names},
};

/// Numbers that are needed for a moment. A small agent's take no allocation.
pub(crate) type Scratch = SmallVec<[f64; 7]>;

/// Multipliers beyond this have run away; their squares still fit in an `f64`.
const RUNAWAY: f64 = 1e100;

#[inline]
pub(crate) fn has_run_away(values: &[f64]) -> bool {
    !values.iter().fold(true, |all, value| all & (value.abs() < RUNAWAY))
}

pub(crate) struct Local {
    pub id: AgentId,
    pub name: Arc<str>,
    pub names: Option<Arc<Names>>,
    pub oracle: Watched,
    pub shape: Arc<Shape>,
    /// Whether `x` has been given or found, so that the method need not find a start.
    pub placed: bool,
    /// Whether the values come from an update, and not from the starting point.
    pub started: bool,
    /// Whether the rule takes the stamps one by one for now, and never before its neighbours have
    /// taken the last. Neighbours that were up to Q apart fall into lockstep that way.
    pub in_step: bool,
    /// xᵢ.
    pub x: Box<[f64]>,
    /// gⱼᵢ(xᵢ), by term.
    pub terms: Box<[f64]>,
    /// yᵢ, by owned row.
    pub multipliers: Box<[f64]>,
    /// The multiplier that the oracle is given, by term.
    pub prices: Box<[f64]>,
    /// The proximal weights, by variable.
    pub weights: Box<[f64]>,
    /// Whether they are meant to dwarf the cost.
    pub dwarfing: bool,
    /// The terms in the agent's own rows, each with its row.
    pub own: Box<[(u32, u32)]>,
    pub magnitudes: Box<[Magnitude]>,
    /// R, by owned row.
    pub row_scales: Box<[f64]>,
    /// R of each term's row.
    pub term_scales: Box<[f64]>,
    /// s, by variable.
    pub variable_scales: Box<[f64]>,
    /// Whether the oracle gave those.
    pub scales_given: bool,
    inequalities: u32,
    pub thetas: Thetas,
    /// The oracle's words, if its cost falls for ever along variables that are in no term.
    pub unbounded: Option<Box<str>>,
    /// Why the agent is held at one point, if it is.
    pub isolated: Option<Arc<str>>,
    /// If the guard has an oracle of its own: the one that is not in use now.
    other: Option<Box<(Watched, Box<[Magnitude]>)>>,
}

fn with_magnitudes(oracle: Box<dyn LocalOracle>) -> Box<(Watched, Box<[Magnitude]>)> {
    let magnitudes = oracle.magnitudes().into_iter().flatten().filter(|own| own.size > 0.0);
    Box::new((Watched::new(oracle), magnitudes.collect()))
}

impl Local {
    pub fn new(id: AgentId, loaded: Loaded, row_scales: &[f64]) -> Self {
        let Loaded { oracle, for_guard, profile, thetas } = loaded;
        let zeros = |count| vec![0.0; count].into_boxed_slice();
        let shape = profile.shape;
        let (variables, terms) = (shape.variable_count(), shape.term_rows().len());
        let own: Box<[_]> = (shape.term_rows().iter().zip(0..))
            .filter(|(row, _)| row.owner() == id)
            .filter_map(|(row, term)| Some((term, shape.slot(row.kind(), row.index())? as u32)))
            .collect();
        let mut term_scales = vec![1.0; terms].into_boxed_slice();
        for &(term, row) in &own {
            term_scales[term as usize] = row_scales[row as usize];
        }
        Self {
            id,
            name: profile.name,
            names: profile.names,
            unbounded: None,
            isolated: None,
            other: for_guard.map(with_magnitudes),
            oracle: Watched::new(oracle),
            placed: false,
            started: false,
            in_step: false,
            x: zeros(variables),
            terms: zeros(terms),
            multipliers: zeros(shape.owned()),
            prices: zeros(terms),
            weights: zeros(variables),
            dwarfing: false,
            own,
            magnitudes: profile.magnitudes.into(),
            row_scales: row_scales.into(),
            term_scales,
            scales_given: profile.variable_scales.is_some(),
            variable_scales: profile.variable_scales.unwrap_or_else(|| vec![1.0; variables]).into(),
            inequalities: shape.row_count(RowKind::Inequality) as u32,
            shape,
            thetas,
        }
    }

    /// Swaps in an oracle of the same shape, keeping the point and the multipliers.
    pub fn replace(&mut self, loaded: Loaded) {
        self.oracle.replace(loaded.oracle);
        self.other = loaded.for_guard.map(with_magnitudes);
        (self.thetas, self.isolated) = (loaded.thetas, None);
        (self.name, self.names, self.unbounded) = (loaded.profile.name, loaded.profile.names, None);
        if let Some(scales) = loaded.profile.row_scales {
            self.row_scales = scales.into();
            for &(term, row) in &self.own {
                self.term_scales[term as usize] = self.row_scales[row as usize];
            }
        }
        self.magnitudes = loaded.profile.magnitudes.into();
        self.scales_given = loaded.profile.variable_scales.is_some();
        if let Some(scales) = loaded.profile.variable_scales {
            self.variable_scales = scales.into();
        }
    }

    /// Changes from the iteration's oracle to the guard's, or back, if they differ.
    pub fn swap_oracles(&mut self) {
        if let Some((oracle, magnitudes)) = self.other.as_deref_mut() {
            std::mem::swap(&mut self.oracle, oracle);
            std::mem::swap(&mut self.magnitudes, magnitudes);
        }
    }

    /// Swaps in an oracle that stays at `x`, as near as the variables' bounds allow.
    pub fn hold_at(&mut self, mut x: Box<[f64]>, cause: &str) {
        self.oracle.clamp(&mut x);
        if self.other.is_some() {
            self.swap_oracles();
            self.fix(x.clone());
            self.swap_oracles();
        }
        self.fix(x);
        (self.isolated, self.unbounded) = (Some(cause.into()), None);
    }

    fn fix(&mut self, x: Box<[f64]>) {
        let mut terms = self.terms.clone();
        self.oracle.terms(&x, &mut terms);
        if !has_run_away(&terms) {
            self.terms = terms;
        }
        let row_names = (0..self.multipliers.len()).map(|row| self.oracle.row_name(row)).collect();
        let (shape, terms) = (Shape::clone(&self.shape), self.terms.clone());
        self.oracle.replace(Box::new(Fixed { shape, x: x.clone(), terms, row_names }));
        (self.x, self.magnitudes, self.placed) = (x, Box::default(), true);
    }

    pub fn footprint(&self, spans: &mut Spans) {
        self.oracle.footprint(spans);
        spans.add(&*self.own);
        for values in [&self.x, &self.terms, &self.multipliers, &self.prices, &self.weights] {
            spans.add(&**values);
        }
    }

    pub fn shift(&mut self, horizon: &Horizon) {
        shift(&mut self.x, &horizon.variables);
        shift(&mut self.multipliers, &horizon.rows);
        shift(&mut self.terms, &horizon.terms);
        shift(&mut self.prices, &horizon.terms);
    }

    /// This agent's terms in the rows of each owner, in the order of those rows.
    pub fn terms_by_owner(&self) -> BTreeMap<AgentId, Places> {
        let mut terms: Vec<_> = self.shape.term_rows().iter().zip(0..).collect();
        terms.sort_unstable();
        let groups = terms.chunk_by(|a, b| a.0.owner() == b.0.owner());
        groups
            .map(|group| (group[0].0.owner(), group.iter().map(|(_, term)| *term).collect()))
            .collect()
    }

    /// The terms in the agent's own rows, each with its row.
    #[inline]
    pub fn own_terms(&self) -> impl Iterator<Item = (usize, usize)> + use<'_> {
        self.own.iter().map(|(term, row)| (*term as usize, *row as usize))
    }

    /// How many of the owned rows are inequalities. They come first.
    #[inline]
    pub fn inequalities(&self) -> usize {
        self.inequalities as usize
    }

    /// Derives s = 1/geomean(a·R) from the rows' scales and the slopes that are not [`FAINT`],
    /// unless the oracle gave its own.
    pub fn rescale(&mut self) {
        if self.scales_given {
            return;
        }
        let slopes = self.magnitudes.iter().map(|&Magnitude { term, variable, size }| {
            (variable as usize, size * self.term_scales[term as usize])
        });
        let mut largest: Scratch = smallvec![0.0; self.x.len()];
        slopes.clone().for_each(|(at, slope)| largest[at] = slope.max(largest[at]));
        let mut logs = vec![(0.0, 0.0_f64); self.x.len()];
        for (at, slope) in slopes.filter(|(at, slope)| *slope >= DUST.max(FAINT * largest[*at])) {
            let (sum, count) = &mut logs[at];
            *sum += slope.ln();
            *count += 1.0;
        }
        for (scale, (sum, count)) in self.variable_scales.iter_mut().zip(logs) {
            *scale = (-sum / count.max(1.0)).exp();
        }
    }

    /// Moves `x` to the minimiser at `prices`, near `centre`, and evaluates its terms. The centre
    /// has one entry for each variable, and has no effect while `weights` are all 0.
    #[inline]
    pub fn respond(&mut self, centre: &[f64]) -> Result<(), Stop> {
        let near = Proximal::new(&self.weights, centre).dwarfing_cost(self.dwarfing);
        let (oracle, unbounded) = (&mut self.oracle, &mut self.unbounded);
        respond(oracle, unbounded, &self.prices, near, &mut self.x, &mut self.terms)
    }

    /// Like [`respond`](Self::respond), but at other prices, and without moving the agent.
    pub fn try_out(
        &mut self,
        prices: &[f64],
        centre: Option<&[f64]>,
        x: &mut [f64],
        terms: &mut [f64],
    ) -> Result<(), Stop> {
        let near = Proximal::new(&self.weights, centre.unwrap_or(&self.x));
        let near = near.dwarfing_cost(self.dwarfing).checked();
        respond(&mut self.oracle, &mut self.unbounded, prices, near, x, terms)
    }

    /// Like [`try_out`](Self::try_out), with another proximal term. It leaves no trace.
    pub fn try_near(
        &mut self,
        prices: &[f64],
        near: Proximal<'_>,
        x: &mut [f64],
        terms: &mut [f64],
    ) -> Result<(), Stop> {
        respond(&mut self.oracle, &mut self.unbounded.clone(), prices, near, x, terms)
    }

    /// Σ |x|/s over the variables that move a term. No others have a known scale.
    pub fn extent(&self, x: &[f64]) -> f64 {
        let mut sizes: Scratch = smallvec![0.0; x.len()];
        for &Magnitude { term, variable, size } in &self.magnitudes {
            let (v, scale) = (variable as usize, self.variable_scales[variable as usize]);
            if size * self.term_scales[term as usize] * scale >= DUST {
                sizes[v] = x[v].abs() / scale;
            }
        }
        sizes.iter().sum()
    }

    /// For each variable, Σ |y·a| over its terms, at these prices.
    pub fn price_sizes(&self, prices: &[f64]) -> Scratch {
        let mut sizes: Scratch = smallvec![0.0; self.x.len()];
        for &Magnitude { term, variable, size } in &self.magnitudes {
            sizes[variable as usize] += prices[term as usize].abs() * size;
        }
        sizes
    }

    /// The typical size of the cost's slope along each variable, if the oracle gives it.
    pub fn cost_slopes(&self) -> Option<Vec<f64>> {
        self.oracle.cost_slopes().filter(|slopes| slopes.len() == self.x.len())
    }
}

/// Calls the oracle, and tells its faults from those of the iteration.
#[inline]
fn respond(
    oracle: &mut Watched,
    unbounded: &mut Option<Box<str>>,
    prices: &[f64],
    near: Proximal<'_>,
    x: &mut [f64],
    terms: &mut [f64],
) -> Result<(), Stop> {
    if has_run_away(prices) {
        return Err(Stop::diverged());
    }
    let cause = match minimise(oracle, unbounded, prices, near, x) {
        Err(error) => error.into(),
        Ok(()) => {
            oracle.terms(x, terms);
            if !(has_run_away(x) || has_run_away(terms)) {
                return Ok(());
            }
            spoilt(x, terms)
        }
    };
    let fair = near.weights().iter().all(|weight| (0.0..RUNAWAY).contains(weight));
    Err(if fair && !has_run_away(near.centre()) { cause } else { Stop::diverged() })
}

#[inline]
fn minimise(
    oracle: &mut Watched,
    unbounded: &mut Option<Box<str>>,
    prices: &[f64],
    near: Proximal<'_>,
    x: &mut [f64],
) -> Result<(), OracleError> {
    if unbounded.is_none() {
        match oracle.minimise(prices, near, x) {
            Err(OracleError::Unbounded(cause)) => *unbounded = Some(cause.into()),
            other => return other,
        }
    }
    hold_loose_variables(oracle, prices, near, x)
}

#[cold]
fn spoilt(x: &[f64], terms: &[f64]) -> Stop {
    for (what, values) in [("variable", x), ("term", terms)] {
        if let Some(at) = values.iter().position(|value| !value.is_finite()) {
            return Stop::Fault(format!("its oracle gave {} for {what} {at}", values[at]));
        }
    }
    Stop::diverged()
}

/// A cost that falls along variables without a weight makes the problem unbounded only if the rows
/// can be met. So those variables are held near 0, and the run goes on to find that out.
#[cold]
fn hold_loose_variables(
    oracle: &mut Watched,
    prices: &[f64],
    near: Proximal<'_>,
    x: &mut [f64],
) -> Result<(), OracleError> {
    let held = |(&weight, &centre)| if weight > 0.0 { (weight, centre) } else { (1.0, 0.0) };
    let (weights, centre): (Vec<_>, Vec<_>) =
        near.weights().iter().zip(near.centre()).map(held).unzip();
    x.copy_from_slice(&centre);
    oracle.minimise(
        prices,
        Proximal::new(&weights, &centre).dwarfing_cost(near.dwarfs_cost()).checked(),
        x,
    )
}
