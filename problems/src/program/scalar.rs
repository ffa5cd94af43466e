//! The closed-form minimiser of a convex function of one variable.

/// quadratic·x² + linear·x + absolute·|x − kink| − log·ln(x − pole), on lower ≤ x ≤ upper.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Scalar {
    pub lower: f64,
    pub upper: f64,
    pub quadratic: f64,
    pub linear: f64,
    pub absolute: f64,
    pub kink: f64,
    pub log: f64,
    pub pole: f64,
}

impl Scalar {
    /// The minimiser, which is infinite if the function falls for ever. Among ties it is the one
    /// nearest to the kink.
    #[inline]
    pub fn minimiser(&self) -> f64 {
        let right = self.stationary(self.linear + self.absolute);
        let free = if self.absolute == 0.0 || right > self.kink {
            right
        } else {
            self.stationary(self.linear - self.absolute).min(self.kink)
        };
        free.max(self.lower).min(self.upper)
    }

    /// The size of the logarithm's slope at `x`.
    pub fn barrier(&self, x: f64) -> f64 {
        if self.log > 0.0 { self.log / (x - self.pole) } else { 0.0 }
    }

    /// The slope at `x`, or at a kink the one nearest to 0 without its sign.
    pub fn slope(&self, x: f64) -> f64 {
        let smooth = 2.0 * self.quadratic * x + self.linear - self.barrier(x);
        if x == self.kink {
            (smooth.abs() - self.absolute).max(0.0)
        } else {
            smooth + self.absolute.copysign(x - self.kink)
        }
    }

    /// How far the function falls from `x` to its minimiser `best`. It is computed from the distance,
    /// so a large value costs it no digits.
    pub fn fall(&self, x: f64, best: f64) -> f64 {
        if best.is_infinite() {
            return f64::INFINITY;
        }
        let ratio = match (x - best) / (best - self.pole) {
            _ if self.log == 0.0 => 0.0,
            step if step > -0.5 => step.ln_1p(),
            _ => ((x - self.pole) / (best - self.pole)).ln(),
        };
        (x - best) * (self.quadratic * (x + best) + self.linear)
            + self.absolute * ((x - self.kink).abs() - (best - self.kink).abs())
            - self.log * ratio
    }

    /// Whether the minimiser is 0 once the linear coefficient is.
    pub fn is_parabola_around_zero(&self) -> bool {
        let is_smooth = self.log == 0.0 && self.absolute == 0.0;
        is_smooth && self.quadratic > 0.0 && (self.lower..=self.upper).contains(&0.0)
    }

    /// The second derivative at a minimiser `x`, infinite where a bound or the kink holds it.
    pub fn stiffness(&self, x: f64) -> f64 {
        if x <= self.lower || x >= self.upper || (self.absolute > 0.0 && x == self.kink) {
            return f64::INFINITY;
        }
        let barrier = if self.log > 0.0 { self.log / (x - self.pole).powi(2) } else { 0.0 };
        2.0 * self.quadratic + barrier
    }

    /// Where the smooth part is least, given its linear coefficient.
    #[inline]
    fn stationary(&self, linear: f64) -> f64 {
        if self.log > 0.0 {
            // With u = x − pole, the positive root of 2q·u² + b·u − log, without cancellation.
            let b = linear + 2.0 * self.quadratic * self.pole;
            let root = (b * b + 8.0 * self.quadratic * self.log).sqrt();
            let u = match (b > 0.0, self.quadratic > 0.0) {
                (true, _) => 2.0 * self.log / (b + root),
                (false, true) => (root - b) / (4.0 * self.quadratic),
                (false, false) => f64::INFINITY,
            };
            (self.pole + u).max(self.pole.next_up())
        } else if self.quadratic > 0.0 {
            -linear / (2.0 * self.quadratic)
        } else if linear == 0.0 {
            self.kink
        } else {
            f64::INFINITY.copysign(-linear)
        }
    }
}
