//! Random problems that stay feasible whoever takes part.
//!
//! Each agent has an anchor inside its bounds, at which its terms in equalities are 0 and its terms
//! in inequalities are negative.

use rand::Rng;
use rand_pcg::Pcg64Mcg;
use uzawa::{Row, RowKind};

use super::id;
use super::part::{Part, Parts, Term, Variable, number};

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Class {
    /// The paper's assumptions hold: costs are strongly convex, and each row has a variable of its
    /// own, so that the rows are independent.
    Paper,
    /// Costs may be linear, rows may be redundant, and owners may have no variable.
    Convex,
}

pub fn parts(random: &mut Pcg64Mcg, class: Class, count: usize) -> Parts {
    let mut rows = Vec::new();
    let mut parts = vec![Part::default(); count];
    for (owner, part) in parts.iter_mut().enumerate() {
        if owner == 0 || random.random_bool(0.5) {
            (part.inequalities, part.equalities) =
                [(1, 0), (0, 1), (1, 1), (2, 0)][random.random_range(0..4)];
        }
        rows.extend((0..part.inequalities).map(|at| Row::inequality(id(owner), at)));
        rows.extend((0..part.equalities).map(|at| Row::equality(id(owner), at)));
    }
    for (agent, part) in parts.iter_mut().enumerate() {
        let (own, others): (Vec<Row>, Vec<Row>) =
            rows.iter().partition(|row| row.owner() == id(agent));
        let count = match class {
            Class::Paper => own.len() + random.random_range(1..=2),
            Class::Convex => random.random_range(usize::from(own.is_empty())..=3),
        };
        part.variables = vec![Variable::smooth(0.0, 0.0); count];
        let share = (2.0 / others.len() as f64).min(0.8);
        let joined = others.into_iter().filter(|_| random.random_bool(share));
        let blank = |row| Term::affine(row, &[], 0.0);
        part.terms = own.into_iter().chain(joined).map(blank).collect();
        redraw(random, class, part);
    }
    number(parts)
}

/// Gives `part` new numbers, and keeps its shape.
pub fn redraw(random: &mut Pcg64Mcg, class: Class, part: &mut Part) {
    // The first `private` variables each appear in one owned row, and nowhere else.
    let private = if class == Class::Paper { part.inequalities + part.equalities } else { 0 };
    part.no_bound = random.random_bool(0.1);
    let mut anchor = Vec::new();
    for (v, variable) in part.variables.iter_mut().enumerate() {
        let flat = class == Class::Convex && random.random_bool(0.4);
        let kinked = v >= private && random.random_bool(0.4);
        let reach = if v < private { 50.0 } else { random.random_range(1.0..2.0) };
        *variable = Variable {
            quadratic: if flat { 0.0 } else { random.random_range(0.7..1.5) },
            linear: random.random_range(-3.0..3.0),
            absolute: if kinked { random.random_range(0.0..1.5) } else { 0.0 },
            min: -reach,
            max: reach,
        };
        anchor.push(random.random_range(-0.8..0.8));
    }
    for (t, term) in part.terms.iter_mut().enumerate() {
        let inequality = term.row.kind() == RowKind::Inequality;
        let (linear, quadratic) = (0..anchor.len())
            .map(|v| {
                if v < private {
                    return (if v == t { 1.5 } else { 0.0 }, 0.0);
                }
                let sign = if random.random() { 1.0 } else { -1.0 };
                let curved = inequality && random.random_bool(0.5);
                let quadratic = if curved { random.random_range(0.02..0.15) } else { 0.0 };
                (sign * random.random_range(0.2..0.8), quadratic)
            })
            .unzip();
        *term = Term { row: term.row, linear, quadratic, constant: 0.0 };
        let slack = if inequality { random.random_range(0.02..0.3) } else { 0.0 };
        term.constant = -term.at(&anchor) - slack;
    }
}
