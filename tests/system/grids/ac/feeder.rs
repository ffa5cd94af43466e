//! Feeders as plain numbers, their case files, and a power flow by backward and forward sweeps.
//!
//! The power flow works in complex voltages and currents, and shares no formula with the model.

use std::ops::{Add, Div, Mul, Sub};

use rand::{Rng, SeedableRng, seq::SliceRandom};
use rand_pcg::Pcg64;
use uzawa::grid::Case;

#[derive(Clone, Copy, Debug, Default)]
pub struct Complex(pub f64, pub f64);

impl Complex {
    fn polar(size: f64, degrees: f64) -> Self {
        Self(size * degrees.to_radians().cos(), size * degrees.to_radians().sin())
    }

    fn conjugate(self) -> Self {
        Self(self.0, -self.1)
    }

    pub fn size(self) -> f64 {
        self.0.hypot(self.1)
    }

    pub fn degrees(self) -> f64 {
        self.1.atan2(self.0).to_degrees()
    }
}

impl Add for Complex {
    type Output = Self;
    fn add(self, other: Self) -> Self {
        Self(self.0 + other.0, self.1 + other.1)
    }
}

impl Sub for Complex {
    type Output = Self;
    fn sub(self, other: Self) -> Self {
        Self(self.0 - other.0, self.1 - other.1)
    }
}

impl Mul for Complex {
    type Output = Self;
    fn mul(self, other: Self) -> Self {
        Self(self.0 * other.0 - self.1 * other.1, self.0 * other.1 + self.1 * other.0)
    }
}

impl Div for Complex {
    type Output = Self;
    fn div(self, other: Self) -> Self {
        self * other.conjugate() * Self(other.size().powi(-2), 0.0)
    }
}

/// Bus 0 is the source. Each other bus comes after its parent, and has the branch from there.
#[derive(Clone, Debug, Default)]
pub struct Bus {
    pub number: u64,
    /// In MVA.
    pub load: Complex,
    pub shunt: Complex,
    pub parent: usize,
    /// Per unit.
    pub impedance: Complex,
    pub charging: f64,
    pub tap: f64,
    pub shift: f64,
    /// Whether the file starts the branch at this bus.
    pub reversed: bool,
}

/// A generator besides the source, at `price` $/MWh and a little more for each further MW. Solar
/// has a price of 0, and costs nothing at all.
#[derive(Clone, Debug)]
pub struct Unit {
    pub bus: usize,
    pub most: Complex,
    pub price: f64,
}

impl Unit {
    fn curve(&self) -> f64 {
        if self.price == 0.0 { 0.0 } else { 2.0 / self.most.0 }
    }

    pub fn cost(&self, mw: f64) -> f64 {
        (self.curve() * mw + self.price) * mw
    }
}

/// Branch row k feeds bus k + 1, and generator row 0 is the source, at 30 $/MWh.
#[derive(Clone, Debug)]
pub struct Feeder {
    pub base: f64,
    /// The least and the greatest voltage at the source, and at the other buses.
    pub source_voltages: [f64; 2],
    pub voltages: [f64; 2],
    /// The least and the most MW that the source gives.
    pub source_mw: [f64; 2],
    pub buses: Vec<Bus>,
    pub units: Vec<Unit>,
}

pub struct Flow {
    pub voltages: Vec<Complex>,
    /// By branch: the MVA that enter at its first and its second bus.
    pub ends: Vec<[Complex; 2]>,
    pub source: Complex,
}

impl Feeder {
    /// One of any size of power, with every kind of branch, and with this many `units`.
    pub fn random(seed: u64, most_buses: usize, units: usize) -> Self {
        let mut rng = Pcg64::seed_from_u64(seed);
        let count = rng.random_range(most_buses / 3 + 2..=most_buses);
        let base = [1.0, 10.0, 100.0][rng.random_range(0..3)];
        let load = 10f64.powf(rng.random_range(-1.5..1.5)) / count as f64;
        let ohms = 0.1 * base / (load * (count as f64).powf(1.8));
        let mut numbers: Vec<u64> = (1..=count as u64).map(|k| 3 * k).collect();
        numbers.shuffle(&mut rng);
        let mut sometimes = |chance: f64, low: f64, high: f64| {
            if rng.random_bool(chance) { rng.random_range(low..high) } else { 0.0 }
        };
        let bus = |(at, number): (usize, u64)| {
            let mw = load * sometimes(0.8, 0.1, 2.0);
            Bus {
                number,
                load: Complex(mw, mw * sometimes(0.9, -0.1, 0.6)),
                shunt: Complex(load * sometimes(0.1, 0.0, 0.2), load * sometimes(0.15, -0.3, 0.5)),
                parent: at.saturating_sub(1 + sometimes(0.4, 0.0, 6.0) as usize),
                impedance: Complex(
                    ohms * sometimes(1.0, 0.1, 2.0),
                    ohms * sometimes(1.0, 0.05, 2.0),
                ),
                charging: load / base * sometimes(0.4, 0.0, 0.2),
                tap: sometimes(0.15, 0.98, 1.02),
                shift: sometimes(0.1, -30.0, 30.0),
                reversed: sometimes(0.4, 1.0, 2.0) > 0.0,
            }
        };
        let buses = numbers.into_iter().enumerate().map(bus).collect();
        let unit = |_| Unit {
            bus: sometimes(1.0, 1.0, count as f64) as usize,
            most: Complex(load * sometimes(1.0, 0.5, 2.0), load * sometimes(0.7, 0.1, 1.0)),
            price: sometimes(1.0, 20.0, 33.0),
        };
        let units = (0..units).map(unit).collect();
        let source_voltages = [sometimes(1.0, 1.0, 1.04); 2];
        Self {
            base,
            source_voltages,
            voltages: [0.7, 1.2],
            source_mw: [-999.0, 999.0],
            buses,
            units,
        }
    }

    pub fn text(&self) -> String {
        let [mut buses, mut units, mut costs, mut branches] = [const { String::new() }; 4];
        for (at, bus) in self.buses.iter().enumerate() {
            let Bus { number, load: Complex(p, q), shunt: Complex(g, b), .. } = bus;
            let (kind, [low, high]) =
                if at == 0 { (3, self.source_voltages) } else { (1, self.voltages) };
            buses += &format!("{number} {kind} {p} {q} {g} {b} 1 1 0 11 1 {high} {low};\n");
        }
        for bus in &self.buses[1..] {
            let Bus { impedance: Complex(r, x), charging, tap, shift, .. } = bus;
            let mut ends = [self.buses[bus.parent].number, bus.number];
            ends.rotate_left(bus.reversed.into());
            let [from, to] = ends;
            branches +=
                &format!("{from} {to} {r} {x} {charging} 0 0 0 {tap} {shift} 1 -360 360;\n");
        }
        let (source, [least, most]) = (self.buses[0].number, self.source_mw);
        units += &format!("{source} 0 0 999 -999 1 100 1 {most} {least};\n");
        costs += "2 0 0 3 0 30 0;\n";
        for unit @ Unit { bus, most: Complex(p, q), price } in &self.units {
            units += &format!("{} 0 0 {q} {} 1 100 1 {p} 0;\n", self.buses[*bus].number, -q);
            costs += &format!("2 0 0 3 {} {price} 0;\n", unit.curve());
        }
        format!(
            "mpc.version = '2';\nmpc.baseMVA = {};\nmpc.bus = [\n{buses}];\nmpc.gen = [\n{units}];\n\
             mpc.branch = [\n{branches}];\nmpc.gencost = [\n{costs}];\n",
            self.base
        )
    }

    pub fn case(&self) -> Case {
        Case::parse(self.text()).unwrap()
    }

    pub fn load(&self) -> f64 {
        self.buses.iter().map(|bus| bus.load.size()).sum()
    }

    /// The power flow with the source at this `voltage`, and these `outputs` of the units, in MVA.
    pub fn sweep(&self, voltage: f64, outputs: &[Complex]) -> Flow {
        let (count, base) = (self.buses.len(), Complex(self.base, 0.0));
        let mut voltages = vec![Complex(voltage, 0.0); count];
        let (mut drawn, mut series, mut ends) =
            (Vec::new(), vec![Complex::default(); count], Vec::new());
        // The ideal transformers at the parent's end and at the bus's.
        let ratios = |bus: &Bus| {
            let mut ratios = [
                Complex::polar(if bus.tap == 0.0 { 1.0 } else { bus.tap }, bus.shift),
                Complex(1.0, 0.0),
            ];
            ratios.rotate_left(bus.reversed.into());
            ratios
        };
        for _ in 0..200 {
            for (at, bus) in self.buses.iter().enumerate().skip(1) {
                let [near, far] = ratios(bus);
                voltages[at] = (voltages[bus.parent] / near - bus.impedance * series[at]) * far;
            }
            let mut loads: Vec<_> = self.buses.iter().map(|bus| bus.load).collect();
            for (unit, output) in self.units.iter().zip(outputs) {
                loads[unit.bus] = loads[unit.bus] - *output;
            }
            let current = |at: usize| {
                ((loads[at] / voltages[at]).conjugate() + self.buses[at].shunt * voltages[at])
                    / base
            };
            (drawn, ends) = ((0..count).map(current).collect(), Vec::new());
            for (at, bus) in self.buses.iter().enumerate().skip(1).rev() {
                let ([near, far], half) = (ratios(bus), Complex(0.0, bus.charging / 2.0));
                series[at] = drawn[at] * far.conjugate() + half * voltages[at] / far;
                let sent = (series[at] + half * voltages[bus.parent] / near) / near.conjugate();
                drawn[bus.parent] = drawn[bus.parent] + sent;
                let arrives = voltages[at] * drawn[at].conjugate() * base;
                let mut pair =
                    [voltages[bus.parent] * sent.conjugate() * base, Complex::default() - arrives];
                pair.rotate_left(bus.reversed.into());
                ends.insert(0, pair);
            }
        }
        Flow { source: voltages[0] * drawn[0].conjugate() * base, voltages, ends }
    }
}
