//! Moves a local solver's answer onto the constraints that it misses by the solver's own noise.
//!
//! A constraint is judged against its own summands. So where they should all be 0, as at the tip of a
//! cone, an error of 1e-17 breaks it completely. Nothing here is trusted: the check evaluates the
//! point that comes out.

use super::AgentData;

/// A constraint is mended if it is broken by more than this share of its size.
const BROKEN: f64 = 1e-10;
/// The multiples of the solver's noise below which values are tried as 0.
const ZEROS: [f64; 3] = [1.0, 1e2, 1e4];
/// The moves that are tried, as multiples of the violation over the slope.
const MOVES: [f64; 6] = [1.0, -1.0, 2.0, -2.0, 16.0, -16.0];

impl AgentData {
    /// Mends `x` as far as it can. `noise` gives the solver's accuracy in each variable.
    pub(super) fn repair(&self, x: &mut [f64], noise: impl Fn(usize) -> f64) {
        let count = self.rules.len() + self.cones.len();
        let broken = |x: &[f64]| (0..count).filter(|&at| self.is_broken(at, x)).count();
        let mut fewest = broken(x);
        let original = if fewest > 0 { x.to_vec() } else { return };
        for multiple in ZEROS {
            let zeroed = |(v, &x): (usize, &f64)| {
                if x.abs() <= multiple * noise(v) && self.allows(v, 0.0) { 0.0 } else { x }
            };
            let tried: Vec<f64> = original.iter().enumerate().map(zeroed).collect();
            let left = broken(&tried);
            if left < fewest && self.cost.value(&tried).is_finite() {
                x.copy_from_slice(&tried);
                fewest = left;
            }
            if fewest == 0 {
                return;
            }
        }
        let mut moved = x.to_vec();
        self.move_singly(&mut moved, count);
        if broken(&moved) == 0 && self.cost.value(&moved).is_finite() {
            x.copy_from_slice(&moved);
        }
    }

    /// Meets each broken constraint by moving one variable, and then those which that breaks. No
    /// variable moves twice.
    fn move_singly(&self, x: &mut [f64], count: usize) {
        let mut users = vec![Vec::new(); x.len()];
        for at in 0..count {
            self.slopes(at, x).for_each(|(v, _)| users[v].push(at));
        }
        let mut open: Vec<usize> = (0..count).rev().collect();
        while let Some(at) = open.pop() {
            if !self.is_broken(at, x) {
                continue;
            }
            let (violation, mut best) = (self.violation(at, x).0, None::<(usize, usize, f64)>);
            let unmoved = self.slopes(at, x).filter(|(v, _)| !users[*v].is_empty());
            for (v, slope) in unmoved.collect::<Vec<_>>() {
                let old = x[v];
                for new in MOVES.map(|share| old + share * violation / slope) {
                    x[v] = new;
                    if self.allows(v, new) && !self.is_broken(at, x) {
                        let others = users[v].iter().filter(|&&at| self.is_broken(at, x)).count();
                        // A hidden variable is in no shared row, and comes last.
                        if best.is_none_or(|(fewest, ..)| others <= fewest) {
                            best = Some((others, v, new));
                        }
                        break;
                    }
                }
                x[v] = old;
            }
            let Some((_, v, new)) = best else { return };
            x[v] = new;
            open.append(&mut users[v]);
        }
    }

    fn is_broken(&self, at: usize, x: &[f64]) -> bool {
        let (violation, size) = self.violation(at, x);
        violation > BROKEN * size
    }

    fn allows(&self, v: usize, value: f64) -> bool {
        value.is_finite()
            && (self.variables[v].lower()..=self.variables[v].upper()).contains(&value)
    }
}
