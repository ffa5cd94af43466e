//! The sparse linear system of a Newton step.

use super::{Ldl, Program};

/// The upper triangle of \[diagonal, slopesᵀ; slopes, −diagonal\], variables first. Its pattern holds
/// every row and variable, so that one ordering serves every active set.
pub(super) struct Kkt {
    /// Each variable's diagonal entry, then for each row its slopes and its diagonal entry.
    pub values: Vec<f64>,
    factorised: Vec<f64>,
    /// It is ordered at the first solve.
    ldl: Option<Ldl>,
}

impl Kkt {
    pub fn new(program: &Program) -> Self {
        let in_rows: usize = program.rows.iter().map(|row| row.pieces.len() + 1).sum();
        let values = vec![0.0; program.cost.len() + in_rows];
        Self { values, factorised: Vec::new(), ldl: None }
    }

    /// Solves in place, factorising only if `values` has changed. Returns whether that worked.
    pub fn solve(&mut self, program: &Program, right: &mut [f64]) -> bool {
        if self.ldl.is_none() {
            self.ldl = ordered(program);
        }
        let Some(ldl) = &mut self.ldl else { return false };
        if self.values != self.factorised {
            self.factorised.clear();
            if !ldl.factorise(&self.values) {
                return false;
            }
            self.factorised.extend(&self.values);
        }
        ldl.factors.solve(right);
        right.iter().all(|value| value.is_finite())
    }
}

fn ordered(program: &Program) -> Option<Ldl> {
    let count = program.cost.len();
    let (mut starts, mut rows): (Vec<_>, Vec<_>) = ((0..=count).collect(), (0..count).collect());
    for (index, row) in program.rows.iter().enumerate() {
        rows.extend(row.pieces.iter().map(|&(v, _)| v).chain([count + index]));
        starts.push(rows.len());
    }
    Ldl::new(starts, rows, None)
}
