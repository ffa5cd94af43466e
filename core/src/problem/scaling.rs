//! Finds units in which the slopes of all terms are about 1.

use super::{Graph, Names, Profile};
use crate::{LocalOracle, Magnitude, Proximal, RowKind, Shape};

const SWEEPS: usize = 20;

/// Measures the slopes of an oracle that does not state them.
///
/// Differences are exact for an affine term. A term whose differences disagree is not affine, and
/// gets its Lipschitz constant, or else its slope where the agent would be if left alone.
pub(super) fn measure(oracle: &mut dyn LocalOracle, shape: &Shape) -> Vec<Magnitude> {
    let rows = shape.term_rows();
    // Positive and irregular, to stay clear of kinks and of the edge of a logarithm's domain.
    let mut x = vec![0.73; shape.variable_count()];
    let [mut base, mut near, mut far] = [(); 3].map(|()| vec![0.0; rows.len()]);
    oracle.terms(&x, &mut base);
    let (mut magnitudes, mut curved) = (Vec::new(), Vec::new());
    for variable in 0..x.len() {
        let start = x[variable];
        for (step, terms) in [(1.0, &mut near), (64.0, &mut far)] {
            x[variable] = start + step;
            oracle.terms(&x, terms);
        }
        x[variable] = start;
        for (term, row) in rows.iter().enumerate() {
            let (short, long) = (near[term] - base[term], (far[term] - base[term]) / 64.0);
            let affine = (short - long).abs() <= 1e-3 * long.abs();
            let mut size = long;
            if !affine && row.kind() == RowKind::Inequality {
                if !oracle.lipschitz(row.owner()).is_normal() {
                    curved.push(magnitudes.len());
                }
                let usable = |size: &f64| size.is_finite() && *size != 0.0;
                size = [oracle.lipschitz(row.owner()), short, long]
                    .into_iter()
                    .find(usable)
                    .unwrap_or(1.0);
            }
            if size != 0.0 {
                magnitudes.push(Magnitude::new(term, variable, size));
            }
        }
    }
    if !curved.is_empty()
        && !oracle.is_blocking()
        && let Some(mut x) = free_minimiser(oracle, shape)
    {
        let largest = x.iter().fold(0.0, |largest, x| x.abs().max(largest));
        oracle.terms(&x, &mut base);
        let mut probed = None;
        for at in curved {
            let Magnitude { term, variable, size } = &mut magnitudes[at];
            let (term, variable) = (*term as usize, *variable as usize);
            let start = x[variable];
            let step = 0.1 * if start == 0.0 { largest } else { start };
            if probed.replace(variable) != Some(variable) {
                x[variable] = start + step;
                oracle.terms(&x, &mut near);
                x[variable] = start;
            }
            *size = Some(((near[term] - base[term]) / step).abs())
                .filter(|s| s.is_normal())
                .unwrap_or(*size);
        }
    }
    magnitudes
}

/// The minimiser of the cost alone, if two feeble proximal terms agree on one.
fn free_minimiser(oracle: &mut dyn LocalOracle, shape: &Shape) -> Option<Vec<f64>> {
    let (prices, centre) = (vec![0.0; shape.term_rows().len()], vec![0.0; shape.variable_count()]);
    let mut solve = |weight| {
        let (weights, mut x) = (vec![weight; centre.len()], centre.clone());
        oracle.minimise(&prices, Proximal::new(&weights, &centre), &mut x).ok().map(|()| x)
    };
    let (held, free) = (solve(1e-12)?, solve(1e-14)?);
    held.iter().zip(&free).all(|(held, free)| free.abs() <= 2.0 * held.abs()).then_some(free)
}

/// The scale R of every row, by alternating R = 1/geomean(a·s) and s = 1/geomean(a·R) over the
/// magnitudes a. Scales that oracles give stay fixed, and rows owned elsewhere are left out.
///
/// Equilibrating the largest entries instead fails when units are mixed, and scaling by the width
/// of the bounds fails when bounds are loose.
pub(super) fn balance(graph: &Graph, profiles: &[&Profile]) -> Vec<Vec<f64>> {
    let (mut rows, mut variables) = (Side::default(), Side::default());
    let first_row: Vec<usize> = profiles
        .iter()
        .map(|own| rows.extend(own.shape.owned(), own.row_scales.as_deref()))
        .collect();
    if rows.fixed.contains(&false) {
        let mut entries = Vec::new();
        for own in profiles {
            let first =
                variables.extend(own.shape.variable_count(), own.variable_scales.as_deref());
            entries.extend(own.magnitudes.iter().filter_map(|magnitude| {
                let row = own.shape.term_rows()[magnitude.term as usize];
                let owner = graph.position(row.owner())?;
                let name = Names::term(own.names.as_deref(), magnitude.term as usize);
                let Profile { names, shape, .. } = profiles[owner];
                let slot = Names::find(names.as_deref(), shape, row, name).ok()?;
                Some((
                    first_row[owner] + slot,
                    first + magnitude.variable as usize,
                    magnitude.size.ln(),
                ))
            }));
        }
        for _ in 0..SWEEPS {
            rows.fit(
                entries.iter().map(|&(row, variable, size)| (row, size + variables.logs[variable])),
            );
            variables.fit(
                entries.iter().map(|&(row, variable, size)| (variable, size + rows.logs[row])),
            );
        }
    }
    let scales = |(own, first): (&&Profile, usize)| {
        let found =
            || rows.logs[first..][..own.shape.owned()].iter().map(|log| log.exp()).collect();
        own.row_scales.clone().unwrap_or_else(found)
    };
    profiles.iter().zip(first_row).map(scales).collect()
}

/// The logarithms of the scales of all rows, or of all variables.
#[derive(Default)]
struct Side {
    logs: Vec<f64>,
    fixed: Vec<bool>,
}

impl Side {
    fn extend(&mut self, count: usize, given: Option<&[f64]>) -> usize {
        let first = self.logs.len();
        self.logs.extend((0..count).map(|at| given.map_or(0.0, |scales| scales[at].ln())));
        self.fixed.resize(first + count, given.is_some());
        first
    }

    fn fit(&mut self, entries: impl Iterator<Item = (usize, f64)>) {
        let mut sums = vec![(0.0, 0.0); self.logs.len()];
        for (at, log) in entries {
            sums[at] = (sums[at].0 + log, sums[at].1 + 1.0);
        }
        for ((log, fixed), (sum, count)) in self.logs.iter_mut().zip(&self.fixed).zip(sums) {
            if !fixed && count > 0.0 {
                *log = -sum / count;
            }
        }
    }
}
