//! ρ, θ, and the typical sizes from which the solver scales a modelled agent.
//!
//! Local constraints only shrink the domain, so constants found from the bounds stay valid.
//! For ρ and θ, a constraint on a single variable counts as bounds. A variable whose bounds meet
//! is a constant, and counts nowhere.

use std::borrow::Cow;
use std::collections::BTreeMap;

use uzawa_core::{AgentId, Magnitude};

use super::{AgentData, Atom, Curve, Declared, Function};
use crate::dense::Form;

/// A limit this far out says nothing of where the variables will be.
const STAND_IN: f64 = 1e15;

/// The data from which to guess typical sizes.
pub(super) fn without_stand_ins(data: &AgentData) -> Cow<'_, AgentData> {
    let mut data = Cow::Borrowed(data);
    for v in 0..data.variables.len() {
        if data.variables[v].min.is_some_and(|min| min <= -STAND_IN) {
            data.to_mut().variables[v].min = None;
        }
        if data.variables[v].max.is_some_and(|max| max >= STAND_IN) {
            data.to_mut().variables[v].max = None;
        }
    }
    data
}

/// Half the cost's Hessian, from the squares that tie variables together.
fn dense_form(data: &AgentData, cost: &Function) -> Form {
    let mut form = Form::default();
    for atom in cost.atoms.iter().filter(|atom| atom.curve == Curve::Square) {
        let free = atom.inner.slopes.iter().filter(|&&(v, _)| !data.variables[v].is_fixed());
        let free: Vec<_> = free.copied().collect();
        if Form::is_measurable(free.len()) {
            form.add_square(atom.weight, &free);
        }
    }
    form
}

/// A diagonal that the Hessian of the cost's quadratic part exceeds. The Hessian's own diagonal
/// would overstate how firmly a dense cost holds its variables.
pub(super) fn curvature(data: &AgentData) -> Vec<f64> {
    let cost = data.cost.clone().expanded();
    let mut floor = vec![0.0; data.variables.len()];
    cost.monomials.iter().for_each(|m| floor[m.variable] = m.quadratic);
    dense_form(data, &cost).add_floor(|diagonal| diagonal, &mut floor);
    floor.iter().map(|half| 2.0 * half).collect()
}

/// Adds the curvature at a point of each logarithm of a single variable.
#[inline]
pub(super) fn add_log_curvature(data: &AgentData, x: impl Fn(usize) -> f64, curvature: &mut [f64]) {
    for Atom { curve, weight, inner } in &data.cost.atoms {
        if let (Curve::MinusLog, &[(v, slope)]) = (curve, &inner.slopes[..]) {
            let argument = inner.constant + slope * x(v);
            let second = weight * (slope / argument).powi(2);
            if argument > 0.0 && second.is_finite() {
                curvature[v] += second;
            }
        }
    }
}

/// ρ: a lower bound, within 1% for blocks of up to 300 variables, on the Hessian's least eigenvalue.
pub(crate) fn strong_convexity(data: &AgentData) -> f64 {
    let (cost, boxed) = (data.cost.clone().expanded(), data.boxed_variables());
    let mut diagonal = vec![0.0; data.variables.len()];
    cost.monomials.iter().for_each(|m| diagonal[m.variable] = 2.0 * m.quadratic);
    for atom in cost.atoms.iter().filter(|atom| atom.curve == Curve::MinusLog) {
        if let [(v, slope)] = atom.inner.slopes[..] {
            diagonal[v] += atom.weight * (slope / atom.inner.range(&boxed).1).powi(2);
        }
    }
    let free = || (0..diagonal.len()).filter(|&v| !data.variables[v].is_fixed());
    let mut form = dense_form(data, &cost);
    free().for_each(|v| form.add_product(diagonal[v] / 2.0, v, v));
    let mut floor = vec![0.0; diagonal.len()];
    form.add_floor(|_| 1.0, &mut floor);
    // On a single point every ρ holds.
    free().map(|v| diagonal[v].max(2.0 * floor[v])).reduce(f64::min).unwrap_or(1.0)
}

/// The size of a function's slope along each free variable: its largest within the bounds, but for
/// a square no more than where that square alone reaches `level`.
fn slopes(function: &Function, variables: &[Declared], level: f64) -> BTreeMap<usize, f64> {
    let mut sizes = BTreeMap::new();
    for m in &function.monomials {
        let mut size = m.linear.abs();
        if m.quadratic > 0.0 {
            let at = |x: f64| (m.linear + 2.0 * m.quadratic * x).abs();
            let cap = (m.linear.powi(2) + 4.0 * m.quadratic * level).sqrt();
            size =
                at(variables[m.variable].lower()).max(at(variables[m.variable].upper())).min(cap);
        }
        sizes.insert(m.variable, size);
    }
    for atom in &function.atoms {
        let (low, high) = atom.inner.range(variables);
        let outer = match atom.curve {
            Curve::Square => 2.0 * high.max(-low).min((level / atom.weight).sqrt()),
            Curve::Absolute => 1.0,
            Curve::MinusLog => low.recip(),
        };
        for &(v, slope) in &atom.inner.slopes {
            *sizes.entry(v).or_default() += atom.weight * outer * slope.abs();
        }
    }
    sizes.retain(|&v, _| !variables[v].is_fixed());
    sizes
}

/// θ for each owner: the lesser of two bounds on the norm of the matrix of largest slopes,
/// Frobenius's and √(‖·‖₁‖·‖∞).
pub(crate) fn lipschitz(data: &AgentData) -> BTreeMap<AgentId, f64> {
    #[derive(Default)]
    struct Norms {
        squares: f64,
        row: f64,
        columns: BTreeMap<usize, f64>,
    }
    let (mut by_owner, boxed) = (BTreeMap::<AgentId, Norms>::new(), data.boxed_variables());
    for term in &data.terms {
        let norms = by_owner.entry(term.owner).or_default();
        let sizes = slopes(&term.function, &boxed, f64::INFINITY);
        norms.row = norms.row.max(sizes.values().sum());
        for (v, size) in sizes {
            norms.squares += size * size;
            *norms.columns.entry(v).or_default() += size;
        }
    }
    let bound =
        |n: Norms| n.squares.min(n.row * n.columns.into_values().fold(0.0, f64::max)).sqrt();
    by_owner.into_iter().map(|(owner, norms)| (owner, bound(norms))).collect()
}

pub(super) fn magnitudes(data: &AgentData) -> Vec<Magnitude> {
    let mut magnitudes = Vec::new();
    for (index, term) in data.terms.iter().enumerate() {
        let at_level = |level| slopes(&term.function, &data.variables, level);
        let mut sizes = at_level(term.level);
        // With a right side of 0 a pure square has no size but what its bounds give it.
        for level in [f64::INFINITY, 1.0] {
            let unknown = |size: &f64| !size.is_normal();
            if sizes.values().any(unknown) {
                let pairs = sizes.values_mut().zip(at_level(level).into_values());
                pairs.filter(|(size, _)| unknown(size)).for_each(|(size, other)| *size = other);
            }
        }
        magnitudes.extend(sizes.into_iter().map(|(v, size)| Magnitude::new(index, v, size)));
    }
    magnitudes
}

/// The typical size of the cost's slope along each variable, or 0 where nothing suggests one.
pub(super) fn cost_slopes(data: &AgentData) -> Vec<f64> {
    let count = data.variables.len();
    let (mut linear, mut quadratic, mut sizes) =
        (vec![0.0; count], vec![0.0; count], vec![0.0; count]);
    for m in &data.cost.monomials {
        (linear[m.variable], quadratic[m.variable]) = (m.linear, m.quadratic);
    }
    for Atom { curve, weight, inner } in &data.cost.atoms {
        let middle =
            Some(inner.range(&data.variables)).map(|(low, high)| (low.max(0.0) + high) / 2.0);
        for &(v, slope) in &inner.slopes {
            match curve {
                Curve::Square => {
                    linear[v] += 2.0 * weight * inner.constant * slope;
                    quadratic[v] += weight * slope * slope;
                }
                Curve::Absolute => sizes[v] += weight * slope.abs(),
                Curve::MinusLog => {
                    sizes[v] +=
                        weight * slope.abs() / middle.filter(|m| m.is_finite()).unwrap_or(1.0);
                }
            }
        }
    }
    for (v, declared) in data.variables.iter().enumerate() {
        // A loose bound says nothing of where x will be, so its pull is capped by the other slopes.
        let others = linear[v].abs() + sizes[v];
        let pull = |x: f64| match 2.0 * quadratic[v] * x {
            pull if pull.is_finite() => pull.clamp(-4.0 * others, 4.0 * others),
            _ => 0.0,
        };
        let ends = [declared.lower(), declared.upper()].map(|x| (linear[v] + pull(x)).abs());
        let forced = 2.0 * quadratic[v] * declared.lower().max(0.0).min(declared.upper()).abs();
        sizes[v] += forced.max((ends[0] + ends[1]) / 2.0);
    }
    sizes
}
