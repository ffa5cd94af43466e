//! Proofs that a conic program has no minimiser. Each comes from the exact minimiser of another.

use super::search::Search;
use super::{Form, Point, Row, Set, largest};

/// A ray must take at least this share of the cost's slope.
const STEEP: f64 = 1e-7;

/// The point at which the rows' squared distance from their sets is least. Its multipliers are
/// those distances: a proof that the rows conflict, or 0.
pub(super) fn least_violation(form: &Form) -> Option<Point> {
    let count = form.p.len();
    let mut eased = Form { p: vec![0.0; count], q: vec![0.0; count], ..form.clone() };
    for at in 0..eased.rows.len() {
        let ease = eased.variable();
        eased.p[ease] = 1.0;
        eased.rows[at].slopes.push((ease, 1.0));
    }
    let (mut point, _) = Search::roughly(eased)?;
    point.x.truncate(count);
    Some(point)
}

/// Whether some point meets the rows, as the one nearest to 0 does.
pub(super) fn is_feasible(form: &Form) -> bool {
    let count = form.p.len();
    Search::exactly(Form { p: vec![1.0; count], q: vec![0.0; count], ..form.clone() }).is_some()
}

/// Whether the cost falls along a direction that no row ever stops.
pub(super) fn recedes(form: &Form) -> bool {
    let count = form.p.len();
    let flat = |v: usize| if form.p[v] == 0.0 { form.q[v] } else { 0.0 };
    let mut rays = Form { p: vec![1.0; count], q: (0..count).map(flat).collect(), ..form.clone() };
    let slope = largest(&rays.q);
    rays.q.iter_mut().for_each(|q| *q /= slope);
    rays.rows.iter_mut().for_each(|row| row.constant = 0.0);
    for v in (0..count).filter(|&v| form.p[v] > 0.0) {
        rays.push(Set::Zero, [Row::new(0.0, [(v, 1.0)])]);
    }
    // Large multipliers would let the rows' rounding pass for a fall.
    let falls = |ray: Point| largest(&ray.x) > STEEP * largest(&ray.z).max(1.0);
    slope > 0.0 && Search::exactly(rays).is_some_and(falls)
}
