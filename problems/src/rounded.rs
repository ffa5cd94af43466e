//! Numbers that carry a bound on their own rounding.

/// A number, and how far rounding may have taken it from the exact one.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Rounded {
    pub value: f64,
    pub error: f64,
}

impl Rounded {
    pub fn exact(value: f64) -> Self {
        Self { value, error: 0.0 }
    }

    /// The result of up to four operations, on summands whose sizes add up to `size`.
    pub fn of(value: f64, size: f64) -> Self {
        Self { value, error: 2.0 * f64::EPSILON * size.abs() }
    }

    pub fn times(self, factor: f64) -> Self {
        let value = factor * self.value;
        let own = if factor.abs() == 1.0 { 0.0 } else { f64::EPSILON * value.abs() };
        Self { value, error: factor.abs() * self.error + own }
    }
}

/// A compensated sum (Neumaier's), whose error does not grow with the number of its summands.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Compensated {
    sum: f64,
    lost: f64,
    error: f64,
}

impl Compensated {
    pub fn add(&mut self, Rounded { value, error }: Rounded) {
        let sum = self.sum + value;
        let from_value = sum - self.sum;
        let lost = (self.sum - (sum - from_value)) + (value - from_value);
        self.lost += if lost.is_finite() { lost } else { 0.0 };
        (self.sum, self.error) = (sum, self.error + error + f64::EPSILON * self.lost.abs());
    }

    pub fn get(&self) -> Rounded {
        let value = self.sum + self.lost;
        let last = if self.lost == 0.0 { 0.0 } else { f64::EPSILON * value.abs() };
        Rounded { value, error: self.error + last }
    }
}

impl std::iter::Sum for Rounded {
    fn sum<I: Iterator<Item = Self>>(summands: I) -> Self {
        let mut total = Compensated::default();
        summands.for_each(|summand| total.add(summand));
        total.get()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn large_summands_that_cancel_cost_no_digits() {
        let sum: Rounded = [1e18, 0.3, -1e18].into_iter().map(Rounded::exact).sum();
        assert!(sum.value == 0.3 && sum.error < 1e-15, "{sum:?}");
    }
}
