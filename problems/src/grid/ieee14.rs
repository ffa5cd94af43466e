//! The IEEE 14-bus test system.
//!
//! Loads, reactances and taps are those published in the Power Systems Test Case Archive of the
//! University of Washington. Costs and generator limits are those that MATPOWER (Zimmerman,
//! Murillo-Sánchez and Thomas, 2011) assigns to the system.

use super::cost::Cost;
use super::interval::Interval;
use super::{Branch, Bus, Case, Generator};

/// In MW, for buses 1 to 14.
const LOADS: [f64; 14] =
    [0.0, 21.7, 94.2, 47.8, 7.6, 11.2, 0.0, 0.0, 29.5, 9.0, 3.5, 6.1, 13.5, 14.9];

/// The bus, the capacity in MW, and the quadratic and linear cost.
const GENERATORS: [(usize, f64, f64, f64); 5] = [
    (1, 332.4, 10.0 / 232.4, 20.0),
    (2, 140.0, 0.25, 20.0),
    (3, 100.0, 0.01, 40.0),
    (6, 100.0, 0.01, 40.0),
    (8, 100.0, 0.01, 40.0),
];

/// The two buses and the reactance, which for the three transformers includes the tap ratio.
const BRANCHES: [(usize, usize, f64); 20] = [
    (1, 2, 0.05917),
    (1, 5, 0.22304),
    (2, 3, 0.19797),
    (2, 4, 0.17632),
    (2, 5, 0.17388),
    (3, 4, 0.17103),
    (4, 5, 0.04211),
    (4, 7, 0.20912 * 0.978),
    (4, 9, 0.55618 * 0.969),
    (5, 6, 0.25202 * 0.932),
    (6, 11, 0.1989),
    (6, 12, 0.25581),
    (6, 13, 0.13027),
    (7, 8, 0.17615),
    (7, 9, 0.11001),
    (9, 10, 0.0845),
    (9, 14, 0.27038),
    (10, 11, 0.19207),
    (12, 13, 0.19988),
    (13, 14, 0.34802),
];

impl Case {
    /// The IEEE 14-bus test system, a part of the American Electric Power grid in 1962.
    ///
    /// The network is from the University of Washington's Power Systems Test Case Archive. That
    /// has no costs or generator limits, so these are the customary ones of MATPOWER.
    pub fn ieee14() -> Self {
        let bus = |(number, load)| {
            let reference = (number == 1).then_some(0.0);
            Bus { number, in_service: true, load, shunt: 0.0, area: 1, reference }
        };
        let generator = |(bus, max, quadratic, linear)| Generator {
            bus: bus - 1,
            in_service: true,
            limits: Interval { min: 0.0, max },
            cost: Cost::Polynomial { quadratic, linear, constant: 0.0 },
        };
        Self {
            base_mva: 100.0,
            buses: (1..).zip(LOADS).map(bus).collect(),
            generators: GENERATORS.map(generator).into(),
            branches: BRANCHES.map(|(from, to, x)| Branch::plain(from - 1, to - 1, x)).into(),
            warnings: Vec::new(),
            ratings: super::Ratings::default(),
            has_costs: true,
            #[cfg(feature = "clarabel")]
            electrical: Err(super::CaseError::new("the built-in case has no AC data")),
        }
    }
}
