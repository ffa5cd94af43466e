//! The cones, and the projection onto each.

use serde::{Deserialize, Serialize};

/// An exponent beyond this makes a term vanish beside the others.
const FAR_EXPONENT: f64 = 200.0;

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(crate) enum Cone {
    /// (t, w) with ‖w‖ ≤ t.
    SecondOrder,
    /// The closure of (x, y, z) with y > 0 and y·exp(x/y) ≤ z.
    Exponential,
    /// (x, y, z) with x, y ≥ 0 and |z| ≤ xᵃ·y¹⁻ᵃ.
    Power(f64),
}

impl Cone {
    pub fn check(self, arguments: usize) -> Result<(), &'static str> {
        match self {
            Self::SecondOrder if arguments < 2 => Err("needs at least two arguments"),
            Self::Exponential | Self::Power(_) if arguments != 3 => Err("needs three arguments"),
            Self::Power(a) if !(a > 0.0 && a < 1.0) => Err("needs an exponent between 0 and 1"),
            _ => Ok(()),
        }
    }

    /// Splits the point in `s` into s − z, with s in the cone, z in its dual, and s·z = 0.
    pub fn split(self, s: &mut [f64], z: &mut [f64]) {
        z.fill(0.0);
        self.split_anew(s, z);
    }

    /// The same for the point s − z. It is quicker if the two are nearly its parts.
    pub fn split_anew(self, s: &mut [f64], z: &mut [f64]) {
        let guess = match self {
            Self::SecondOrder => f64::NAN,
            Self::Exponential => {
                if z[0] < 0.0 {
                    s[0] / s[1]
                } else {
                    f64::NAN
                }
            }
            Self::Power(_) => (-z[2] / s[2]).ln(),
        };
        let guess = guess.is_finite().then_some(guess);
        s.iter_mut().zip(&*z).for_each(|(s, z)| *s -= z);
        let size = s.iter().fold(0.0, |size: f64, s| size.max(s.abs()));
        if !size.is_normal() {
            return z.fill(0.0);
        }
        let unit = f64::from_bits(size.to_bits() >> 52 << 52);
        let point = || [s[0], s[1], s[2]].map(|s| s / unit);
        let parts = match self {
            Self::SecondOrder => return split_second_order(s, z),
            Self::Exponential => split_exponential(point(), guess),
            Self::Power(a) => split_power(a, point(), guess),
        };
        s.copy_from_slice(&parts[0].map(|s| s * unit));
        z.copy_from_slice(&parts[1].map(|z| z * unit));
    }

    /// How far `point` is from the cone.
    pub fn distance(self, point: &[f64]) -> f64 {
        let (mut s, mut z) = (point.to_vec(), vec![0.0; point.len()]);
        self.split(&mut s, &mut z);
        if point.iter().all(|value| value.is_finite()) { norm(&z) } else { f64::INFINITY }
    }

    /// Moves `z` into the dual cone, unless it is there up to rounding.
    pub fn make_dual(self, z: &mut [f64]) {
        let (mut outside, mut inside) = (Vec::from_iter(z.iter().map(|z| -z)), z.to_vec());
        self.split(&mut outside, &mut inside);
        if norm(&outside) > 1e-14 * norm(z) {
            z.copy_from_slice(&inside);
        }
    }

    /// Weights for the arguments whose sums are never negative in the cone.
    pub fn tangents(self, arguments: usize) -> Vec<Vec<(usize, f64)>> {
        match self {
            Self::SecondOrder => {
                let both = |k| [1.0, -1.0].map(|side| vec![(0, 1.0), (k, side)]);
                (1..arguments).flat_map(both).chain([vec![(0, 1.0)]]).collect()
            }
            Self::Exponential => {
                vec![vec![(1, 1.0)], vec![(2, 1.0)], vec![(0, -1.0), (1, -1.0), (2, 1.0)]]
            }
            Self::Power(a) => {
                let both = [1.0, -1.0].map(|side| vec![(0, a), (1, 1.0 - a), (2, side)]);
                both.into_iter().chain([vec![(0, 1.0)], vec![(1, 1.0)]]).collect()
            }
        }
    }

    /// How far s moves for each unit that z does, along the boundary and across both. It is `None`
    /// unless both are on a curved part of their boundaries.
    pub fn compliance(self, s: &[f64], z: &[f64]) -> Option<f64> {
        let across = || {
            let e = [0, 1, 2]
                .map(|k| s[(k + 1) % 3] * z[(k + 2) % 3] - s[(k + 2) % 3] * z[(k + 1) % 3]);
            e.map(|entry| entry / norm(&e))
        };
        let curvature = match self {
            Self::SecondOrder => z[0] / s[0],
            Self::Exponential => {
                let e = across();
                -z[0] / s[1] * (e[0] - s[0] / s[1] * e[1]).powi(2)
            }
            Self::Power(a) => {
                let e = across();
                -a * (1.0 - a) * s[2] * z[2] * (e[0] / s[0] - e[1] / s[1]).powi(2)
            }
        };
        (curvature.is_normal() && curvature > 0.0).then(|| curvature.recip())
    }
}

pub(crate) fn norm(values: &[f64]) -> f64 {
    values.iter().map(|value| value * value).sum::<f64>().sqrt()
}

fn split_second_order(s: &mut [f64], z: &mut [f64]) {
    let (t, length) = (s[0], norm(&s[1..]));
    if length <= t {
        return z.fill(0.0);
    }
    if length <= -t {
        z.iter_mut().zip(&*s).for_each(|(z, s)| *z = -s);
        return s.fill(0.0);
    }
    (s[0], z[0]) = ((length + t) / 2.0, (length - t) / 2.0);
    let shares = (s[0] / length, -z[0] / length);
    s[1..].iter_mut().zip(&mut z[1..]).for_each(|(s, z)| (*s, *z) = (shares.0 * *s, shares.1 * *s));
}

fn split_by_sign(point: [f64; 3]) -> [[f64; 3]; 2] {
    [point.map(|value| value.max(0.0)), point.map(|value| (-value).max(0.0))]
}

/// The boundary's rays are (ρ, 1, exp ρ), with the inward normals (−1, ρ − 1, exp −ρ). The point is
/// in the plane of one such pair.
fn split_exponential(point @ [x, y, z]: [f64; 3], guess: Option<f64>) -> [[f64; 3]; 2] {
    if y > 0.0 && y * (x / y).exp() <= z {
        return [point, [0.0; 3]];
    }
    if x > 0.0 && x * (y / x - 1.0).exp() <= -z {
        return [[0.0; 3], point.map(|value| -value)];
    }
    if x <= 0.0 && y <= 0.0 {
        return [[x, 0.0, z.max(0.0)], [0.0, -y, (-z).max(0.0)]];
    }
    // Between these, the point is on the positive side of the ray and the negative of the normal.
    let low = if x > 0.0 { 1.0 - y / x } else { f64::NEG_INFINITY };
    let high = if y > 0.0 { x / y } else { f64::INFINITY };
    let rho = if low > FAR_EXPONENT / 2.0 {
        low.min(1e100)
    } else if high < -FAR_EXPONENT / 2.0 {
        high.max(-1e100)
    } else {
        let (low, high) = (low.max(-FAR_EXPONENT), high.min(FAR_EXPONENT));
        let guess = guess.unwrap_or_else(|| if y > 0.0 && z > 0.0 { (z / y).ln() } else { 0.0 });
        root(low, high, guess, |rho| {
            let (ray, normal, grown) = ((rho - 1.0) * x + y, x - rho * y, rho.exp());
            let value = ray * grown - normal / grown - z * (rho * rho - rho + 1.0);
            (value, (ray + x) * grown + (normal + y) / grown - z * (2.0 * rho - 1.0))
        })
    };
    let small = (-rho.abs()).exp();
    let (ray, normal) = match rho > 0.0 {
        true => ([rho * small, small, 1.0], [-1.0, rho - 1.0, small]),
        false => ([rho, 1.0, small], [-small, (rho - 1.0) * small, 1.0]),
    };
    [(ray, 1.0), (normal, -1.0)].map(|(along, side)| {
        let dot = |other: [f64; 3]| along.iter().zip(other).map(|(a, b)| a * b).sum::<f64>();
        let share = (side * dot(point) / dot(along)).max(0.0);
        along.map(|entry| share * entry)
    })
}

/// With |z| parted into r for the cone and m for its dual, the other entries follow from r·m. The
/// search is for ln(m/r), so that both keep their digits.
fn split_power(a: f64, point @ [x, y, z]: [f64; 3], guess: Option<f64>) -> [[f64; 3]; 2] {
    let b = 1.0 - a;
    // The arithmetic mean is above the geometric one, and far cheaper.
    let reaches = |x: f64, y: f64| a * x + b * y >= z.abs() && x.powf(a) * y.powf(b) >= z.abs();
    if x >= 0.0 && y >= 0.0 && reaches(x, y) {
        return [point, [0.0; 3]];
    }
    if x <= 0.0 && y <= 0.0 && reaches(-x / a, -y / b) {
        return [[0.0; 3], point.map(|value| -value)];
    }
    if z.abs() < 1e-40 {
        return split_by_sign([x, y, 0.0]);
    }
    let parted = |ratio: f64| {
        let grown = ratio.exp();
        let r = z.abs() / (1.0 + grown);
        (r, r * grown)
    };
    // The entry in the cone, and its sum with that in the dual.
    let entry = |start: f64, product: f64| {
        let sum = (start * start + 4.0 * product).sqrt();
        (if start > 0.0 { (sum + start) / 2.0 } else { 2.0 * product / (sum - start) }, sum)
    };
    let (r, m) = parted(root(-FAR_EXPONENT, FAR_EXPONENT, guess.unwrap_or(0.0), |ratio| {
        let (r, m) = parted(ratio);
        let ((p, p_sum), (q, q_sum)) = (entry(x, a * r * m), entry(y, b * r * m));
        let growth = r * m * (r - m) * (a * a / (p * p_sum) + b * b / (q * q_sum));
        (a * (p / r).ln() + b * (q / r).ln(), (growth + m) / z.abs())
    }));
    let (p, q) = (entry(x, a * r * m).0, entry(y, b * r * m).0);
    [[p, q, r.copysign(z)], [a * r * m / p, b * r * m / q, -m.copysign(z)]]
}

/// Where a function goes from negative to positive, by Newton steps that are kept within a bracket.
fn root(mut low: f64, mut high: f64, guess: f64, at: impl Fn(f64) -> (f64, f64)) -> f64 {
    let (mut here, mut moves) = (guess.max(low).min(high), [f64::INFINITY; 2]);
    for _ in 0..200 {
        let (value, slope) = at(here);
        *(if value < 0.0 { &mut low } else { &mut high }) = here;
        let newton = here - value / slope;
        let is_good = slope > 0.0 && (low..=high).contains(&newton);
        let is_good = is_good && (newton - here).abs() <= 0.5 * moves[0];
        let next = if is_good { newton } else { (low + high) / 2.0 };
        (moves, here) = ([moves[1], (next - here).abs()], next);
        if moves[1] <= if is_good { 1e-9 } else { 2e-16 * (1.0 + here.abs()) } {
            break;
        }
    }
    here
}

#[cfg(test)]
mod tests {
    use rand::{Rng, SeedableRng};

    use super::*;

    /// Whether a point is in the cone after a small step inwards.
    fn is_in(cone: Cone, [x, y, z]: [f64; 3], step: f64) -> bool {
        match cone {
            Cone::SecondOrder => y.hypot(z) <= x + step,
            Cone::Exponential => {
                y >= 0.0 && (y + step) * ((x - 800.0 * step) / (y + step)).exp() <= z + step
            }
            Cone::Power(a) => z.abs() <= (x + step).powf(a) * (y + step).powf(1.0 - a) + step,
        }
    }

    #[test]
    fn every_point_splits_into_orthogonal_parts_in_a_cone_and_its_dual() {
        let mut random = rand_pcg::Pcg64::seed_from_u64(1);
        for round in 0..30_000 {
            let power = Cone::Power(random.random_range(0.02..0.98));
            let cone = [Cone::SecondOrder, Cone::Exponential, power][round % 3];
            let point = [(); 3].map(|()| match random.random_range(0..8) {
                0 => 0.0,
                1..4 => random.random_range(-1.0..1.0) * 10f64.powf(random.random_range(-9.0..3.0)),
                _ => random.random_range(-3.0..3.0),
            });
            let (mut s, mut z, size) = (point, [0.0; 3], norm(&point).max(1e-200));
            cone.split(&mut s, &mut z);
            let missed = norm(&[0, 1, 2].map(|k| s[k] - z[k] - point[k]));
            let product: f64 = (0..3).map(|k| s[k] * z[k]).sum();
            let mapped = match cone {
                Cone::SecondOrder => z,
                Cone::Exponential => [z[0] - z[1], -z[0], z[2]],
                Cone::Power(a) => [z[0] / a, z[1] / (1.0 - a), z[2]],
            };
            let story = format!("{cone:?} {point:?} {s:?} {z:?}");
            assert!(missed <= 1e-13 * size && product.abs() <= 1e-13 * size * size, "{story}");
            assert!(is_in(cone, s, 1e-13 * size) && is_in(cone, mapped, 1e-13 * size), "{story}");
        }
    }
}
