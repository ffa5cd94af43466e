//! Clarabel's answer to a program without cones, with a guess at what binds there.

use clarabel::solver::{DefaultSolution, SolverStatus};
use uzawa_core::RowKind;

use super::active_set::{Hold, Point};
use super::standard::{FAR, Manner, Set, Standard};
use super::{Piece, Program, ProgramRow};

/// Clarabel's last iterate. If the program is infeasible, its multipliers are the certificate.
pub(super) struct Outcome {
    pub status: SolverStatus,
    pub point: Point,
    /// Whether far limits were left out, and whether the point breaks one of them.
    pub omits: bool,
    pub strays: bool,
}

/// Minimises `cost` over the program's rows and bounds.
pub(super) fn solve(program: &Program, cost: &[Piece], manner: Manner) -> Result<Outcome, String> {
    let mut omits = false;
    let keeps = |row: &ProgramRow| {
        let room = if row.kind == RowKind::Inequality { -row.constant } else { 0.0 };
        let omitted = room == f64::INFINITY || (room > FAR && !manner.far_limits);
        omits |= omitted && room.is_finite();
        !omitted
    };
    let Standard { mut form, logarithms, duals, bounds } =
        Standard::new(program, cost, None, keeps);
    for (v, piece) in cost.iter().enumerate() {
        (form.p[v], form.q[v]) = (2.0 * piece.quadratic, piece.linear);
        logarithms[v].inspect(|&t| form.q[t] = -piece.log);
    }
    // A linear inequality is shrunk if its constant is so large that it would dominate the residuals.
    let mut shrunk = vec![1.0; form.rows.len()];
    for (_, rows) in form.groups.iter().filter(|(set, _)| *set == Set::Positive) {
        let (row, factor) = (&mut form.rows[rows.start], &mut shrunk[rows.start]);
        *factor = 1.0 / (0.01 * row.constant.abs()).max(1.0);
        row.constant *= *factor;
        row.slopes.iter_mut().for_each(|(_, slope)| *slope *= *factor);
    }
    let DefaultSolution { status, x: found, z, s, .. } = form.run(&form.groups, 1.0, manner)?;

    let mut point = Point::new(program);
    let mut strays = false;
    for (v, x) in point.x.iter_mut().enumerate() {
        *x = found[v].max(program.lower[v]).min(program.upper[v]);
        strays |= !manner.far_limits && x.abs() > FAR && *x != found[v];
    }
    for (v, bound, row) in bounds {
        let hold = if bound == program.lower[v] { Hold::Lower } else { Hold::Upper };
        let is_pole = logarithms[v].is_some() && hold == Hold::Lower && bound <= 0.0;
        if z[row] > s[row] && !is_pole && point.holds[v] != Hold::Fixed {
            point.holds[v] = hold;
        }
    }
    for (index, (row, (rows, factor))) in program.rows.iter().zip(duals).enumerate() {
        let factor = factor * shrunk[rows.clone()].iter().product::<f64>();
        let value = row.pieces.iter().fold(row.constant, |sum, (v, p)| sum + p.value(point.x[*v]));
        strays |= rows.is_empty() && value > 0.0;
        let multiplier: f64 = z[rows].iter().sum();
        point.y[index] = factor * multiplier;
        point.active[index] = row.kind == RowKind::Equality || multiplier > -factor * value;
    }
    Ok(Outcome { status, point, omits, strays })
}
