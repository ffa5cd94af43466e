//! A semismooth Newton method on the optimality conditions of a conic program.
//!
//! After each step, s − z is split anew into a point of the set and one of its dual. So those
//! conditions and s·z = 0 always hold, and only the linear ones are left:
//!
//! ```text
//! p·x + q − Gᵀz = 0        G·x + h − s = 0
//! ```
//!
//! From a near point it reaches rounding in a few steps. From a far one it may fail.

use super::super::Ldl;
use super::form::{LEAST_VALUE, Point};
use super::{Form, Set, largest, norm};

/// A condition is met within this share of its own summands, or this share of the largest.
const EXACT: [f64; 2] = [1e-13, 1e-15];
/// What is accepted once the steps gain nothing more.
const NEARLY_EXACT: f64 = 1e-12;
/// The range of the regularisation, which follows the residual.
const DAMPING: [f64; 2] = [1e-8, 1e-4];
/// While each step gains this factor, the matrix is not factorised again.
const SWIFT: f64 = 1e-3;
/// After this many steps that made things worse, a step is halved until it does not, at most so often.
const SETBACKS: usize = 2;
const HALVINGS: i32 = 30;
/// The most by which the two parts of a cone's point are scaled to meet.
const BALANCE: f64 = 1e6;

pub(super) struct Newton {
    /// The upper triangle of \[p, Gᵀ; G, −W\], with ds = −W·dz. In a cone, W is a multiple of the
    /// identity but along z and s, for which the matrix has two further columns.
    values: Vec<f64>,
    ldl: Ldl,
    /// The curvatures in `ldl`, while those are of a point near the last answer.
    factorised_for: Vec<f64>,
    /// The residuals of variables and rows, and the summed sizes of their summands.
    residuals: Vec<f64>,
    sizes: Vec<f64>,
    step: Vec<f64>,
    spare: Point,
    /// The ratio of typical multipliers to typical values.
    ratio: f64,
}

/// The residuals at a point.
#[derive(Clone, Copy)]
pub(super) struct Misfit {
    /// The worst share of a condition's own summands, beyond the rounding of the largest.
    pub each: f64,
    /// The worst share of the largest summands.
    pub overall: f64,
}

impl Newton {
    pub fn new(form: &Form) -> Option<Self> {
        let count = form.p.len();
        let (mut starts, mut rows) = (Vec::from_iter(0..=count), Vec::from_iter(0..count));
        let mut signs = vec![1; count];
        let mut column = |entries: &mut dyn Iterator<Item = usize>, sign: i8| {
            rows.extend(entries.chain([signs.len()]));
            starts.push(rows.len());
            signs.push(sign);
        };
        form.rows.iter().for_each(|row| column(&mut row.slopes.iter().map(|(v, _)| *v), -1));
        for (_, rows) in form.groups.iter().filter(|(set, _)| matches!(set, Set::Cone(_))) {
            [-1, 1]
                .into_iter()
                .for_each(|sign| column(&mut rows.clone().map(|row| count + row), sign));
        }
        let (size, entries) = (signs.len(), rows.len());
        Some(Self {
            ldl: Ldl::new(starts, rows, Some(signs))?,
            values: Vec::with_capacity(entries),
            factorised_for: Vec::new(),
            residuals: vec![0.0; count + form.rows.len()],
            sizes: vec![0.0; count + form.rows.len()],
            step: vec![0.0; size],
            spare: Point::default(),
            ratio: 1.0,
        })
    }

    /// Takes up to `steps`, and says whether the point is then exact. If it `is_near`, it moves
    /// little along the directions in which the cost is flat.
    pub fn refine(&mut self, form: &Form, point: &mut Point, steps: usize, is_near: bool) -> bool {
        let mut misfit = self.measure(form, point, EXACT[1]);
        let (mut gain, mut is_fresh, mut setbacks) = (0.0, false, 0);
        let mut from = std::mem::take(&mut self.spare);
        for taken in 0..steps {
            let is_done = misfit.each <= if gain > 0.5 { NEARLY_EXACT } else { EXACT[0] };
            if is_done || !misfit.overall.is_finite() {
                break;
            }
            is_fresh = match taken {
                0 => is_near || self.factorised_for != form.p,
                1 => gain > 30.0 * SWIFT,
                _ => gain > if is_fresh { 30.0 * SWIFT } else { SWIFT },
            };
            let damping = if is_near { misfit.overall.sqrt() } else { 0.01 * misfit.overall };
            let damping = damping.clamp(DAMPING[0], DAMPING[1]);
            if is_fresh && !self.factorise(form, point, damping) {
                break;
            }
            self.find_step(form);
            from.copy_from(point);
            let before = misfit.overall.max(EXACT[0]);
            // Full steps find most active sets at once, but can circle. Short ones end just past
            // the first row that changes sides.
            for halving in 0..if setbacks < SETBACKS { 1 } else { HALVINGS } {
                self.advance(form, &from, 0.5_f64.powi(halving), point);
                misfit = self.measure(form, point, EXACT[1]);
                if misfit.overall <= 1.5 * before {
                    break;
                }
            }
            gain = misfit.overall / before;
            setbacks += usize::from(gain > 1.5);
        }
        self.spare = from;
        misfit.each <= NEARLY_EXACT
            || self.measure(form, point, 10.0 * EXACT[0]).each <= NEARLY_EXACT
    }

    /// Takes the typical sizes from a point of another solver, and splits it.
    pub fn adopt(&mut self, form: &Form, point: &mut Point) {
        self.weigh(form, point);
        for (set, rows) in &form.groups {
            split(*set, &mut point.s[rows.clone()], &mut point.z[rows.clone()], self.ratio);
        }
    }

    /// Takes the typical sizes from a point.
    pub fn weigh(&mut self, form: &Form, point: &Point) {
        self.factorised_for.clear();
        let pulls =
            form.p.iter().zip(&point.x).zip(&form.q).map(|((p, x), q)| (p * x).abs() + q.abs());
        let dual = largest(&point.z).max(1e-6 * pulls.fold(least_slope(form), f64::max));
        let ratio = dual / largest(&point.x).max(LEAST_VALUE);
        // Where no row pushes back, the curvature says what a move would cost.
        let curvature = form.p.iter().copied().filter(|p| *p > 0.0).reduce(f64::min);
        let ratio = ratio.max(0.1 * curvature.unwrap_or(0.0));
        self.ratio = if ratio.is_normal() { ratio } else { 1.0 };
    }

    /// Finds the residuals. Each is excused `noise` times the largest summands of its kind.
    pub fn measure(&mut self, form: &Form, Point { x, s, z }: &Point, noise: f64) -> Misfit {
        let (slopes, values) = self.residuals.split_at_mut(x.len());
        let (slope_sizes, value_sizes) = self.sizes.split_at_mut(x.len());
        for v in 0..x.len() {
            let pull = form.p[v] * x[v];
            (slopes[v], slope_sizes[v]) = (pull + form.q[v], pull.abs() + form.q[v].abs());
        }
        for (at, row) in form.rows.iter().enumerate() {
            let (mut value, mut size) = (row.constant, row.constant.abs());
            for &(v, slope) in &row.slopes {
                (value, size) = (value + slope * x[v], size + (slope * x[v]).abs());
                slopes[v] -= slope * z[at];
                slope_sizes[v] += (slope * z[at]).abs();
            }
            (values[at], value_sizes[at]) = (value - s[at], size);
        }
        for (_, rows) in form.groups.iter().filter(|(_, rows)| rows.len() > 1) {
            let size = largest(&value_sizes[rows.clone()]);
            value_sizes[rows.clone()].iter_mut().for_each(|own| *own = own.max(0.1 * size));
        }
        let (dual, primal) =
            (largest(slope_sizes).max(least_slope(form)), largest(x).max(LEAST_VALUE));
        let worth: f64 = slope_sizes.iter().zip(x).map(|(size, x)| size * x.abs()).sum();
        let mut misfit = Misfit { each: 0.0, overall: 0.0 };
        let mut note = |residual: f64, size: f64, typical: f64, floor: f64| {
            if residual.abs() > floor || residual.is_nan() {
                let residual = if residual.is_nan() { f64::INFINITY } else { residual.abs() };
                misfit.each = misfit.each.max(((residual - floor) / size).min(1.0));
                misfit.overall = misfit.overall.max(residual / typical.max(size));
            }
        };
        // Far out a faint slope is still worth much, as that of a logarithm is.
        for v in 0..x.len() {
            let floor = noise * dual.min((worth + dual * LEAST_VALUE) / x[v].abs());
            note(slopes[v], slope_sizes[v], dual.max(self.ratio * primal), floor);
        }
        values
            .iter()
            .zip(&*value_sizes)
            .for_each(|(r, size)| note(*r, *size, primal, noise * primal));
        misfit
    }

    fn factorise(&mut self, form: &Form, point: &Point, damping: f64) -> bool {
        self.weigh(form, point);
        let (ratio, [stiff, soft]) = (self.ratio, [damping, damping.recip()]);
        let values = &mut self.values;
        values.clear();
        values.extend(form.p.iter().map(|p| p / ratio + damping));
        let curved = |set: Set, s: &[f64], z: &[f64]| match set {
            Set::Cone(cone) => cone.compliance(s, z).map(|w| (w * ratio).clamp(stiff, soft)),
            _ => None,
        };
        for (set, rows) in &form.groups {
            let (s, z) = (&point.s[rows.clone()], &point.z[rows.clone()]);
            let (middle, is_free, is_held) =
                (curved(*set, s, z), largest(z) == 0.0, largest(s) == 0.0);
            for (k, row) in form.rows[rows.clone()].iter().enumerate() {
                let held = is_held || (!is_free && s[k] == 0.0);
                values.extend(row.slopes.iter().map(|(_, slope)| slope));
                values.push(-middle.unwrap_or(if held { stiff } else { soft }));
            }
        }
        for (set, rows) in form.groups.iter().filter(|(set, _)| matches!(set, Set::Cone(_))) {
            let (s, z) = (&point.s[rows.clone()], &point.z[rows.clone()]);
            let middle = curved(*set, s, z);
            for (along, end, sign) in [(z, stiff, -1.0), (s, soft, 1.0)] {
                let length = middle.map_or(0.0, |middle| (middle - end).abs().sqrt() / norm(along));
                values.extend(along.iter().map(|entry| length * entry).chain([sign]));
            }
        }
        self.factorised_for.clone_from(&form.p);
        self.ldl.factorise(values)
    }

    fn find_step(&mut self, form: &Form) {
        self.step.fill(0.0);
        for (at, (step, residual)) in self.step.iter_mut().zip(&self.residuals).enumerate() {
            *step = if at < form.p.len() { -residual / self.ratio } else { -residual };
        }
        self.ldl.factors.solve(&mut self.step);
    }

    /// Takes this `share` of the step.
    fn advance(&self, form: &Form, from: &Point, share: f64, Point { x, s, z }: &mut Point) {
        let (count, ratio) = (x.len(), self.ratio);
        (0..count).for_each(|v| x[v] = from.x[v] + share * self.step[v]);
        for (set, rows) in &form.groups {
            let sizes = || largest(&from.z[rows.clone()]) / largest(&from.s[rows.clone()]);
            let own = if rows.len() > 1 { sizes() } else { ratio };
            let balance =
                if own.is_normal() { own.clamp(ratio / BALANCE, ratio * BALANCE) } else { ratio };
            for at in rows.clone() {
                let whole = |v: usize| from.x[v] + self.step[v];
                let row = &form.rows[at];
                let value = row.slopes.iter().fold(row.constant, |sum, &(v, a)| sum + a * whole(v));
                s[at] = share * value + (1.0 - share) * from.s[at];
                z[at] = from.z[at] - share * ratio * self.step[count + at];
            }
            split(*set, &mut s[rows.clone()], &mut z[rows.clone()], balance);
        }
    }
}

/// What slopes are judged against where they all vanish.
fn least_slope(form: &Form) -> f64 {
    let slope = largest(&form.q).max(LEAST_VALUE * largest(&form.p));
    if slope > 0.0 { slope } else { 1.0 }
}

/// Splits s − z/`ratio` anew.
fn split(set: Set, s: &mut [f64], z: &mut [f64], ratio: f64) {
    match set {
        Set::Zero => s[0] = 0.0,
        Set::Positive => {
            let whole = s[0] - z[0] / ratio;
            (s[0], z[0]) = (whole.max(0.0), (-whole).max(0.0) * ratio);
        }
        Set::Cone(cone) => {
            z.iter_mut().for_each(|z| *z /= ratio);
            cone.split_anew(s, z);
            z.iter_mut().for_each(|z| *z *= ratio);
        }
    }
}
