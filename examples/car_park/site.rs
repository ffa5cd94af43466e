//! The car park: its chargers, its limits, and a day's cars and prices.

use std::ops::Range;

use rand::{Rng, SeedableRng, seq::SliceRandom};

/// The steps of 15 minutes in a day.
pub const STEPS: usize = 96;
/// The energy of one amp at 208 V for one step.
pub const KWH: f64 = 0.208 / 4.0;

pub struct Site {
    pub chargers: Vec<Charger>,
    pub limits: Vec<Limit>,
    pub sessions: Vec<Session>,
    /// For each step.
    pub tariff: Vec<f64>,
}

pub struct Charger {
    pub name: String,
    /// The phase of its current, in degrees.
    pub angle: f64,
    /// The currents that it can offer, ascending from 0.
    pub levels: Vec<f64>,
}

/// A line, which carries each charger's current times a factor.
pub struct Limit {
    pub name: String,
    pub amps: f64,
    pub factors: Vec<f64>,
}

pub struct Session {
    pub charger: usize,
    /// The whole steps for which the car is there.
    pub steps: Range<usize>,
    /// In amps for one step.
    pub need: f64,
}

impl Session {
    /// From minutes after midnight, unless it has no whole step.
    pub fn new(
        at: usize,
        charger: &Charger,
        [arrival, departure]: [f64; 2],
        kwh: f64,
    ) -> Option<Self> {
        let steps = (arrival / 15.0).ceil() as usize..STEPS.min((departure / 15.0) as usize);
        let need = (kwh / KWH).min(charger.most() * steps.len() as f64);
        (!steps.is_empty()).then_some(Self { charger: at, steps, need })
    }
}

impl Charger {
    pub fn most(&self) -> f64 {
        self.levels[self.levels.len() - 1]
    }
}

impl Site {
    /// 54 chargers between the lines of a transformer of this power, with no cars. Two groups of
    /// eight have a cable of their own.
    pub fn empty(kw: f64) -> Self {
        let pair = |at: usize| usize::from(at >= 26) + usize::from(at >= 40);
        let charger = |at: usize| Charger {
            name: format!("bay {}", at + 1),
            angle: [30.0, -90.0, 150.0][pair(at)],
            levels: match at {
                ..8 => vec![0.0, 8.0, 16.0, 24.0, 32.0],
                _ => [0].into_iter().chain(6..=32).map(f64::from).collect(),
            },
        };
        let limit = |name: String, amps: f64, factor: &dyn Fn(usize) -> f64| Limit {
            name,
            amps,
            factors: (0..54).map(factor).collect(),
        };
        let mut limits = Vec::from_iter([0, 1].map(|group| {
            limit(format!("cable {}", group + 1), 80.0, &|at| f64::from(at / 8 == group))
        }));
        for (line, name) in ["A", "B", "C"].into_iter().enumerate() {
            let place = |at: usize| (pair(at) + 3 - line) % 3;
            limits.push(limit(format!("secondary {name}"), kw / 0.36, &|at| {
                [1.0, 0.0, -1.0][place(at)]
            }));
            limits.push(limit(format!("primary {name}"), kw / 0.831, &|at| {
                [0.25, 0.25, -0.5][place(at)]
            }));
        }
        let price = |step: usize| match step / 4 {
            12..18 => 0.25,
            8..23 => 0.1,
            _ => 0.06,
        };
        Self {
            chargers: (0..54).map(charger).collect(),
            limits,
            sessions: Vec::new(),
            tariff: (0..STEPS).map(price).collect(),
        }
    }

    /// The same on a working day.
    pub fn made_up(kw: f64, seed: u64) -> Self {
        let (mut site, mut random) = (Self::empty(kw), rand_pcg::Pcg64Mcg::seed_from_u64(seed));
        let mut bays = Vec::from_iter(0..site.chargers.len());
        bays.shuffle(&mut random);
        for &at in &bays[..45] {
            let arrival = 60.0
                * if random.random_bool(0.75) {
                    random.random_range(7.0..10.5)
                } else {
                    random.random_range(10.5..18.0)
                };
            let times = [arrival, arrival + 60.0 * random.random_range(1.5..9.5)];
            site.sessions.extend(Session::new(
                at,
                &site.chargers[at],
                times,
                random.random_range(3.0..22.0),
            ));
        }
        site
    }

    /// The share of a limit that these currents take.
    pub fn load(&self, limit: &Limit, amps: &[f64]) -> f64 {
        let currents = self.chargers.iter().zip(&limit.factors).zip(amps);
        let [x, y] = currents.fold([0.0; 2], |[x, y], ((charger, factor), amps)| {
            let (sin, cos) = charger.angle.to_radians().sin_cos();
            [x + factor * amps * cos, y + factor * amps * sin]
        });
        x.hypot(y) / limit.amps
    }
}
