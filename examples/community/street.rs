//! A street of homes and a day of weather, tariffs and habits, all made up from a seed.

use std::f64::consts::PI;

use rand::{Rng, SeedableRng};
use rand_pcg::Pcg64Mcg;

/// The length of a step in hours, the steps of a day, and the hour at which the day begins.
pub const STEP: f64 = 0.5;
pub const DAY: usize = 48;
pub const FIRST_HOUR: f64 = 7.0;
/// What the transformer carries for each home, in kW, either way.
const SHARE: f64 = 2.2;
/// What a kWh fetches that is fed in.
pub const FEED_IN: f64 = 0.07;

/// Powers are in kW, energies in kWh and temperatures in °C.
#[derive(Clone)]
pub struct Home {
    base_load: f64,
    /// How much later than others it gets up and cooks, in hours.
    habit: f64,
    solar_peak: f64,
    pub battery: f64,
    /// The share of the difference to outdoors that the house loses in a step.
    pub heat_loss: f64,
    pub charger: f64,
    /// The steps in which the car is plugged in, and what it needs by their end.
    pub parked: std::ops::Range<usize>,
    pub trip: f64,
}

pub struct Street {
    pub homes: Vec<Home>,
    pub limit: f64,
}

pub fn hour(step: usize) -> f64 {
    (FIRST_HOUR + STEP * step as f64) % 24.0
}

fn bump(hour: f64, centre: f64, width: f64) -> f64 {
    (-((hour - centre) / width).powi(2)).exp()
}

/// The price of a kWh that is bought. The cheap night is what overloads the transformer.
pub fn tariff(step: usize) -> f64 {
    match hour(step) {
        0.0..5.0 => 0.14,
        16.0..21.0 => 0.42,
        _ => 0.28,
    }
}

pub fn outdoors(step: usize) -> f64 {
    10.0 + 5.0 * (PI * (hour(step) - 9.0) / 12.0).sin()
}

impl Home {
    pub fn load(&self, step: usize) -> f64 {
        let hour = hour(step) - self.habit;
        self.base_load * (1.0 + 1.5 * bump(hour, 7.5, 1.0) + 3.0 * bump(hour, 19.0, 1.5))
    }

    pub fn solar(&self, step: usize) -> f64 {
        self.solar_peak * (PI * (hour(step) - 6.5) / 12.0).sin().max(0.0).powi(2)
    }
}

impl Street {
    pub fn new(homes: usize, seed: u64) -> Self {
        let random = &mut Pcg64Mcg::seed_from_u64(seed);
        let home = |at: usize| Home {
            base_load: random.random_range(0.25..0.45),
            habit: random.random_range(-1.0..1.0),
            solar_peak: if at % 4 == 3 { 0.0 } else { random.random_range(5.0..9.0) },
            battery: if at.is_multiple_of(2) { random.random_range(6.0..12.0) } else { 0.0 },
            heat_loss: random.random_range(0.012..0.02),
            charger: if at % 4 == 2 { 0.0 } else { 7.4 },
            parked: random.random_range(20..26)..random.random_range(45..=DAY),
            trip: if at % 4 == 2 { 0.0 } else { random.random_range(6.0..18.0) },
        };
        Self { homes: (0..homes).map(home).collect(), limit: SHARE * homes as f64 }
    }
}
