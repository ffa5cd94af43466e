//! Divides a limit among its holders.

/// What one holder asks of a row.
#[derive(Clone, Copy)]
pub(super) struct Claim {
    /// The least that it can take; the lower of its plan and its idle point; its plan; and the higher.
    pub levels: [f64; 4],
    /// Whether it gets a part of what nobody asks for.
    pub takes_spare: bool,
}

impl Claim {
    pub fn new(want: f64, idle: f64, takes_spare: bool) -> Self {
        Self { levels: [want.min(idle), want.min(idle), want, want.max(idle)], takes_spare }
    }

    pub fn down_to(mut self, least: Option<f64>) -> Self {
        self.levels[0] = least.map_or(self.levels[0], |least| least.min(self.levels[0]));
        self
    }

    pub fn up_to(mut self, most: f64) -> Self {
        self.levels[3] = self.levels[3].max(most);
        self
    }

    /// With room for whole levels on top, which is of no use in part, and so is met first.
    pub fn with_levels(self, room: f64) -> Self {
        let [least, lower, want, higher] = self.levels;
        Self { levels: [least, lower + room, want + room, higher + room], takes_spare: false }
    }

    pub fn exactly(value: f64) -> Self {
        Self::new(value, value, false)
    }
}

/// Meets the claims level by level, each in proportion, and spreads the rest evenly. The shares sum
/// to more than `limit` only if the least that the holders can take does.
pub(super) fn divide(limit: f64, claims: &[Claim]) -> Vec<f64> {
    let mut shares: Vec<f64> = claims.iter().map(|claim| claim.levels[0]).collect();
    for level in [1, 2, 3] {
        raise(limit, &mut shares, |at| claims[at].levels[level]);
    }
    let takers = claims.iter().filter(|claim| claim.takes_spare).count() as f64;
    let spare = (limit - shares.iter().sum::<f64>()).max(0.0) / takers;
    let taking = shares.iter_mut().zip(claims).filter(|(_, claim)| claim.takes_spare);
    taking.for_each(|(share, _)| *share += spare);
    shares
}

/// Moves the shares that are below their goals towards them, as far as `limit` allows.
pub(super) fn raise(limit: f64, shares: &mut [f64], goal: impl Fn(usize) -> f64) {
    let room = limit - shares.iter().sum::<f64>();
    let needed: f64 = shares.iter().enumerate().map(|(at, own)| (goal(at) - own).max(0.0)).sum();
    for (at, share) in shares.iter_mut().enumerate().filter(|_| room > 0.0) {
        let goal = goal(at).max(*share);
        *share = if needed <= room { goal } else { *share + room / needed * (goal - *share) };
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn what_a_holder_must_take_comes_first_and_what_nobody_wants_is_spread() {
        let claims = [Claim::new(6.0, 6.0, true), Claim::new(8.0, 0.0, true), Claim::exactly(1.0)];
        assert_eq!(divide(5.0, &claims), [6.0, 0.0, 1.0]);
        assert_eq!(divide(11.0, &claims), [6.0, 4.0, 1.0]);
        assert_eq!(divide(19.0, &claims), [8.0, 10.0, 1.0]);
    }

    #[test]
    fn an_exporter_is_held_below_its_rest_only_as_far_as_others_need_it() {
        let claims = [Claim::new(-4.0, 0.0, true), Claim::new(8.0, 0.0, true)];
        assert_eq!(divide(10.0, &claims), [1.0, 9.0]);
        assert_eq!(divide(7.0, &claims), [-1.0, 8.0]);
        assert_eq!(divide(2.0, &claims), [-4.0, 6.0]);
    }
}
