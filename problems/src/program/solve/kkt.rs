//! The sparse linear system of a Newton step.

use clarabel::algebra::CscMatrix;
use clarabel::qdldl::{QDLDLFactorisation, QDLDLSettings};

use super::Program;

/// The upper triangle of \[diagonal, slopesᵀ; slopes, −diagonal\], variables first. Its pattern holds
/// every row and variable, so that one ordering serves every active set.
pub(super) struct Kkt {
    /// Each variable's diagonal entry, then for each row its slopes and its diagonal entry.
    pub values: Vec<f64>,
    factorised: Vec<f64>,
    places: Vec<usize>,
    /// It is ordered at the first solve.
    factors: Option<QDLDLFactorisation>,
}

impl Kkt {
    pub fn new(program: &Program) -> Self {
        let in_rows: usize = program.rows.iter().map(|row| row.pieces.len() + 1).sum();
        let values = vec![0.0; program.cost.len() + in_rows];
        Self { values, factorised: Vec::new(), places: Vec::new(), factors: None }
    }

    /// Solves in place, factorising only if `values` has changed. Returns whether that worked.
    pub fn solve(&mut self, program: &Program, right: &mut [f64]) -> bool {
        if self.factors.is_none() {
            (self.factors, self.places) = (ordered(program), (0..self.values.len()).collect());
        }
        let Some(factors) = &mut self.factors else { return false };
        if self.values != self.factorised {
            self.factorised.clear();
            factors.update_values(&self.places, &self.values);
            if factors.refactor().is_err() {
                return false;
            }
            self.factorised.extend(&self.values);
        }
        factors.solve(right);
        right.iter().all(|value| value.is_finite())
    }
}

fn ordered(program: &Program) -> Option<QDLDLFactorisation> {
    let count = program.cost.len();
    let (mut starts, mut rows): (Vec<_>, Vec<_>) = ((0..=count).collect(), (0..count).collect());
    for (index, row) in program.rows.iter().enumerate() {
        rows.extend(row.pieces.iter().map(|&(v, _)| v).chain([count + index]));
        starts.push(rows.len());
    }
    let (size, entries) = (starts.len() - 1, rows.len());
    let pattern = CscMatrix::new(size, size, starts, rows, vec![1.0; entries]);
    let settings =
        QDLDLSettings { logical: true, regularize_enable: false, ..QDLDLSettings::default() };
    QDLDLFactorisation::new(&pattern, Some(settings)).ok()
}
