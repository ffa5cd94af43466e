//! Finds the slopes of terms by calling their oracle.

use crate::{LocalOracle, Magnitude, Proximal, RowKind, Shape};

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
