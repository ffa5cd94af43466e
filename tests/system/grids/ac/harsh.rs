//! Random feeders as real ones are: impedances over six orders of size, loads over three, buses
//! with no load, and solar that may have to be curtailed. All are feasible with the solar off.
//!
//! Each result is judged by the test's own power flow.

use rand::{Rng, SeedableRng};
use rand_pcg::Pcg64;
use uzawa::grid::AcResult;

use super::feeder::{Bus, Complex, Feeder, Unit};

pub fn feeder(seed: u64) -> Feeder {
    let mut rng = Pcg64::seed_from_u64(seed);
    let count = rng.random_range(4..=60_usize);
    let mut orders = |low: f64, high: f64| 10f64.powf(rng.random_range(low..high));
    let (load, fall) = (orders(-2.0, 1.3), orders(-2.5, -1.1));
    let mut buses = vec![Bus { number: 1, ..Bus::default() }];
    for at in 1..count {
        let back = if rng.random_bool(0.3) { rng.random_range(0..at) } else { 0 };
        let (is_loaded, reversed) = (at + 1 == count || rng.random_bool(0.65), rng.random());
        let mut orders = |low: f64, high: f64| 10f64.powf(rng.random_range(low..high));
        let (mw, r) = (f64::from(is_loaded) * orders(-3.0, 0.0), orders(-6.0, 0.0));
        let (load, impedance) =
            (Complex(mw, mw * orders(-2.0, -0.1)), Complex(r, r * orders(-0.7, 0.9)));
        let (number, parent) = (at as u64 + 1, at - 1 - back);
        buses.push(Bus { number, load, parent, impedance, reversed, ..Bus::default() });
    }
    let source_voltages = [[1.0, 1.0], [1.03, 1.03], [0.95, 1.05]][rng.random_range(0..3)];
    let most = load * [2.0, 10.0, 1000.0][rng.random_range(0..3)];
    let source_mw = [if rng.random() { 0.0 } else { -most }, most];
    let base = [1.0, 10.0, 100.0][rng.random_range(0..3)];
    let (voltages, units) = ([0.9, 1.05], Vec::new());
    let mut feeder = Feeder { base, source_voltages, voltages, source_mw, buses, units };

    let share = Complex(load / feeder.load(), 0.0);
    feeder.buses.iter_mut().for_each(|bus| bus.load = bus.load * share);
    // With tiny impedances the voltage falls in proportion to them.
    let scale = |feeder: &mut Feeder, factor: f64| {
        feeder
            .buses
            .iter_mut()
            .for_each(|bus| bus.impedance = bus.impedance * Complex(factor, 0.0));
    };
    scale(&mut feeder, 1e-4 * base / load);
    let fallen = |feeder: &Feeder| {
        let falls = feeder.sweep(1.0, &[]).voltages.into_iter().map(|v| Complex(1.0, 0.0) - v);
        falls.map(Complex::size).fold(0.0, f64::max)
    };
    let factor = fall / fallen(&feeder);
    scale(&mut feeder, factor);

    for _ in 0..if rng.random_bool(0.4) { rng.random_range(1..=4) } else { 0 } {
        let mw = load * 10f64.powf(rng.random_range(-1.5..0.3));
        let most = Complex(mw, if rng.random() { 0.3 * mw } else { 0.0 });
        feeder.units.push(Unit { bus: rng.random_range(1..count), most, price: 0.0 });
    }
    feeder
}

/// The cost of a dispatch by its power flow, and by what share it breaks a limit.
fn outcome(feeder: &Feeder, voltage: f64, outputs: &[Complex]) -> (f64, f64) {
    let flow = feeder.sweep(voltage, outputs);
    let beyond = |value: f64, [low, high]: [f64; 2]| (low - value).max(value - high);
    let voltages = flow.voltages[1..].iter().map(|v| beyond(v.size(), feeder.voltages));
    let units = || feeder.units.iter().zip(outputs);
    let powers = units()
        .map(|(unit, &Complex(p, q))| beyond(p, [0.0, unit.most.0]).max(q.abs() - unit.most.1));
    let powers = powers.chain([beyond(flow.source.0, feeder.source_mw)]);
    let breaches = voltages.chain(powers.map(|mw| mw / feeder.load()));
    let cost =
        30.0 * flow.source.0 + units().map(|(unit, output)| unit.cost(output.0)).sum::<f64>();
    (cost, breaches.fold(beyond(voltage, feeder.source_voltages), f64::max))
}

/// The voltages if no branch had losses. The feeder has no taps, shunts or charging.
fn linearised(feeder: &Feeder, voltage: f64, outputs: &[Complex]) -> Vec<f64> {
    let mut drawn: Vec<_> = feeder.buses.iter().map(|bus| bus.load).collect();
    for (unit, output) in feeder.units.iter().zip(outputs) {
        drawn[unit.bus] = drawn[unit.bus] - *output;
    }
    for (at, bus) in feeder.buses.iter().enumerate().skip(1).rev() {
        drawn[bus.parent] = drawn[bus.parent] + drawn[at];
    }
    let mut squares = vec![voltage * voltage];
    for (bus, Complex(p, q)) in feeder.buses.iter().zip(drawn).skip(1) {
        let Complex(r, x) = bus.impedance;
        squares.push(squares[bus.parent] - 2.0 * (r * p + x * q) / feeder.base);
    }
    squares.into_iter().map(f64::sqrt).collect()
}

/// Why a result that is called solved, with this lower `bound`, is wrong.
pub fn judge(feeder: &Feeder, result: &AcResult, bound: Option<f64>) -> Result<(), String> {
    let outputs = result.dispatch_mw().iter().zip(result.dispatch_mvar());
    let outputs: Vec<_> = outputs.map(|(&mw, &mvar)| Complex(mw, mvar)).collect();
    let (voltage, units) = (result.voltage_pu()[0], &outputs[1..]);
    let (flow, (cost, breach)) = (feeder.sweep(voltage, units), outcome(feeder, voltage, units));
    let (power, worth) =
        (feeder.load().max(flow.source.size()), 30.0 * feeder.load().max(flow.source.size()));
    let voltages = flow.voltages.iter().zip(result.voltage_pu());
    // Each branch may miss by the tolerance, 1e-5, so a few of those can add up along a feeder.
    let errors = [
        ("a limit", breach),
        ("the cost", (result.cost() - cost).abs() / worth),
        ("the source's output", (outputs[0] - flow.source).size() / power),
        ("a voltage", voltages.map(|(real, told)| (real.size() - told).abs()).fold(0.0, f64::max)),
    ];
    if let Some((what, error)) = errors.iter().find(|(_, error)| error.is_nan() || *error > 1e-4) {
        return Err(format!("the power flow shows {what} to be off by {error:.1e}"));
    }
    let linear = linearised(feeder, voltage, units);
    let is_off = |bus: &&usize| (linear[**bus] - feeder.voltages[1]).abs() > 1e-4;
    if let Some(&bus) = result.capped().iter().find(is_off) {
        return Err(format!("bus {} is said to be capped, but is at {}", bus + 1, linear[bus]));
    }

    // The problem is convex, so if any dispatch is cheaper, one nearby is.
    let least = bound.unwrap_or(result.cost() - 1e-5 * worth) - 1e-9 * worth;
    let mut rng = Pcg64::seed_from_u64(0);
    for _ in (0..40).filter(|_| result.capped().is_empty()) {
        let reach = 10f64.powf(rng.random_range(-3.0..0.0));
        let mut moved = |value: f64, [low, high]: [f64; 2]| {
            let step = f64::from(rng.random_range(-1..=1)) * reach * (high - low);
            (value + step).clamp(low, high)
        };
        let other = feeder.units.iter().zip(units).map(|(Unit { most, .. }, output)| {
            Complex(moved(output.0, [0.0, most.0]), moved(output.1, [-most.1, most.1]))
        });
        let other: Vec<_> = other.collect();
        let (cost, breach) = outcome(feeder, moved(voltage, feeder.source_voltages), &other);
        if breach <= 0.0 && cost < least {
            return Err(format!("a dispatch costs {cost}, which is below the bound {least}"));
        }
    }
    Ok(())
}
