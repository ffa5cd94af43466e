//! Random problems whose verdict and optimum are known by construction, with no solver.
//!
//! A point and multipliers are drawn first, and each linear cost is then chosen so that the
//! optimality conditions hold there.

use rand::Rng;
use rand::seq::{IndexedRandom, index::sample};
use rand_pcg::Pcg64;
use uzawa::Status;

#[derive(Clone, Debug)]
pub struct Variable {
    pub min: f64,
    pub max: f64,
    pub linear: f64,
    pub quadratic: f64,
    pub absolute: f64,
    pub log: f64,
}

impl Variable {
    pub fn cost(&self, x: f64) -> f64 {
        let log = if self.log > 0.0 { self.log * x.ln() } else { 0.0 };
        (self.linear + self.quadratic * x) * x + self.absolute * x.abs() - log
    }
}

/// Σ linear·x + quadratic·x² over `terms`, at most or equal to `right`.
#[derive(Clone, Debug)]
pub struct Constraint {
    pub terms: Vec<(usize, f64, f64)>,
    pub right: f64,
    pub equality: bool,
}

impl Constraint {
    pub fn summands(&self, x: &[f64]) -> impl Iterator<Item = f64> {
        self.terms.iter().map(|&(v, linear, quadratic)| (linear + quadratic * x[v]) * x[v])
    }
}

pub struct Known {
    pub variables: Vec<Variable>,
    pub constraints: Vec<Constraint>,
    pub status: Status,
    /// The optimum, if there is one.
    pub point: Vec<f64>,
    has_ray: bool,
}

pub fn slope(random: &mut Pcg64) -> f64 {
    random.random_range(0.3..2.0) * if random.random() { 1.0 } else { -1.0 }
}

impl Known {
    /// Four in five have an optimum, and the rest are infeasible or unbounded.
    pub fn draw(random: &mut Pcg64) -> Self {
        let count = random.random_range(2..=10);
        let mut known = Self::solvable(random, count);
        match random.random_range(0..10) {
            0 => known.add_conflict(random),
            1 => known.add_ray(random),
            _ => {}
        }
        known
    }

    pub fn optimum(&self) -> f64 {
        self.variables.iter().zip(&self.point).map(|(variable, x)| variable.cost(*x)).sum()
    }

    /// How many of the first variables are no part of a ray.
    pub fn solvable_variables(&self) -> usize {
        self.variables.len() - 2 * usize::from(self.has_ray)
    }

    pub fn solvable(random: &mut Pcg64, count: usize) -> Self {
        let [curved, boxed] = [(); 2].map(|()| *[0.0, 0.5, 1.0].choose(random).unwrap());
        let (variables, point) = (0..count).map(|_| variable(random, curved, boxed)).unzip();
        let mut known = Self {
            variables,
            constraints: Vec::new(),
            status: Status::Solved,
            point,
            has_ray: false,
        };
        let mut binding = 0;
        for _ in 0..random.random_range(1..=count) {
            // More binding rows than this would often be nearly dependent.
            let binds = 3 * binding < 2 * count && random.random_bool(0.75);
            binding += usize::from(binds);
            known.add_constraint(random, binds, curved);
        }
        known
    }

    fn add_constraint(&mut self, random: &mut Pcg64, binds: bool, curved: f64) {
        let (count, equality) = (self.variables.len(), binds && random.random_bool(0.4));
        let length = random.random_range(2..=count.min(4));
        let chosen = sample(random, count, length);
        let term = |v| {
            let bent = !equality && random.random_bool(0.2 * curved);
            (v, slope(random), if bent { random.random_range(0.05..0.5) } else { 0.0 })
        };
        let mut row =
            Constraint { terms: chosen.into_iter().map(term).collect(), right: 0.0, equality };
        row.right =
            row.summands(&self.point).sum::<f64>() + if binds { 0.0 } else { slope(random).abs() };
        let price = match (binds && random.random_bool(0.9), equality) {
            (false, _) => 0.0,
            (true, true) => slope(random),
            (true, false) => slope(random).abs(),
        };
        for &(v, linear, quadratic) in &row.terms {
            self.variables[v].linear -= price * (linear + 2.0 * quadratic * self.point[v]);
        }
        self.constraints.push(row);
    }

    /// Adds a row that contradicts a weighted sum of others, by as little as 1% of a term.
    fn add_conflict(&mut self, random: &mut Pcg64) {
        let mut slopes = vec![0.0; self.variables.len()];
        let mut right = -10f64.powf(random.random_range(-2.0..0.0)) * 10.0;
        for row in self.constraints.choose_multiple(random, 3) {
            // A tangent at the known point holds wherever a convex row does.
            let weight = slope(random).abs();
            right -= weight * row.right;
            for &(v, linear, quadratic) in &row.terms {
                slopes[v] -= weight * (linear + 2.0 * quadratic * self.point[v]);
                right -= weight * quadratic * self.point[v].powi(2);
            }
        }
        let terms = slopes.into_iter().enumerate().filter(|(_, slope)| *slope != 0.0);
        let terms = terms.map(|(v, slope)| (v, slope, 0.0)).collect();
        self.constraints.push(Constraint { terms, right, equality: false });
        self.status = Status::Infeasible;
        if random.random_bool(0.3) {
            self.add_ray(random);
            self.status = Status::Infeasible;
        }
    }

    /// Adds a buyer and a seller who can trade without limit, at a margin of as little as 1e-6.
    fn add_ray(&mut self, random: &mut Pcg64) {
        let (first, margin) = (self.variables.len(), 10f64.powf(random.random_range(-6.0..0.0)));
        let plain = Variable {
            min: 0.0,
            max: f64::INFINITY,
            linear: 0.0,
            quadratic: 0.0,
            absolute: 0.0,
            log: 0.0,
        };
        self.variables
            .extend([-1.0, 1.0 - margin].map(|linear| Variable { linear, ..plain.clone() }));
        self.point.extend([1.0; 2]);
        let terms = vec![(first, 1.0, 0.0), (first + 1, -1.0, 0.0), (0, slope(random), 0.0)];
        let mut row = Constraint { terms, right: 0.0, equality: random.random() };
        row.right = row.summands(&self.point).sum();
        self.constraints.push(row);
        (self.status, self.has_ray) = (Status::Unbounded, true);
    }
}

/// A variable and its optimal value, with the linear cost that makes it optimal with no rows.
fn variable(random: &mut Pcg64, curved: f64, boxed: f64) -> (Variable, f64) {
    let mut weight =
        |share: f64| if random.random_bool(share) { random.random_range(0.1..2.0) } else { 0.0 };
    let (quadratic, absolute, log) = (weight(curved), weight(0.15), weight(0.15 * curved));
    let x = match random.random_range(0..6) {
        _ if log > 0.0 => random.random_range(0.5..3.0),
        0 => 0.0,
        _ => 3.0 * slope(random),
    };
    let [min, max] = [-1.0, 1.0].map(|side| match random.random_bool(boxed) {
        true => x + side * 10f64.powf(random.random_range(-0.5..3.0)),
        false => side * f64::INFINITY,
    });
    let kink = if x == 0.0 { random.random_range(-1.0..1.0) } else { x.signum() };
    let linear = -2.0 * quadratic * x - absolute * kink + if log > 0.0 { log / x } else { 0.0 };
    let mut variable = Variable { min, max, linear, quadratic, absolute, log };
    // Some rest on a bound, a few of them held there by only a faint slope.
    let hold =
        10f64.powf(if random.random_bool(0.2) { random.random_range(-5.0..0.0) } else { 0.0 });
    match random.random_range(0..6) {
        0 => (variable.min, variable.linear) = (x, linear + hold),
        1 => (variable.max, variable.linear) = (x, linear - hold),
        _ => {}
    }
    (variable, x)
}
