//! The experiment of Bianchi, Ananduta and Grammatico, and their remark on long delays.
//!
//! `cargo run --release --example paper_experiment [FIGURE.svg]` prints a table and draws the
//! figure. docs/paper-experiment.md explains both.

mod figure;
mod problems;
mod run;

use std::{error::Error, path::PathBuf, time::Duration};

use plotters::chart::SeriesLabelPosition;
use uzawa::{Method, Settings, Sim};

use figure::{Line, Panel};
use run::{Curve, run};

type Fallible<T> = Result<T, Box<dyn Error + Send + Sync>>;

const SEED: u64 = 1;
/// The period of the fastest clock.
const TICK: Duration = Duration::from_millis(1);
/// The most updates of any one agent.
const GRID_UPDATES: u64 = 300_000;
const DELAYED_UPDATES: u64 = 5_000;
const DELAYED_Q: u32 = 4;

fn main() -> Fallible<()> {
    let path = std::env::args_os().nth(1).map_or("paper-experiment.svg".into(), PathBuf::from);
    figure::draw(&path, [asynchrony()?, long_delays()?])?;
    println!("\nThe figure is in {}.", path.display());
    Ok(())
}

/// The synchronous method against Algorithm 1, at the step of Theorem 1 and at 100 times that.
fn asynchrony() -> Fallible<Panel> {
    let stated = problems::power_flow();
    let settings = Settings::new().tolerance(1e-7).max_updates(GRID_UPDATES);
    let mut lines = Vec::new();
    print_header("IEEE 14-bus");

    let sync = run(&stated, settings.clone().method(Method::Sync), Sim::new(SEED))?;
    lines.push(record("sync", "1/φ", 0, false, sync));
    for (colour, q) in (1..).zip([1, 25, 50, 100]) {
        for (factor, step) in [(1.0, "Theorem 1"), (100.0, "100 times")] {
            // At Q = 1 all agents update together. Otherwise clocks and delays are random, and
            // long enough that values up to Q stamps old are read.
            let network = match q {
                1 => Sim::new(SEED),
                _ => Sim::new(SEED).clock_spread(2.0).delay(TICK * (q - 4)..=TICK * q),
            };
            let settings = settings.clone().method(Method::Paper).q(q).step_factor(factor);
            let curve = run(&stated, settings, network)?;
            lines.push(record(&format!("Q = {q}"), step, colour, factor > 1.0, curve));
        }
    }
    Ok(Panel {
        title: "IEEE 14-bus optimal power flow",
        solid: "step of the theorem",
        dashed: "100 times that",
        updates: 1.0..GRID_UPDATES as f64,
        legend: SeriesLabelPosition::LowerLeft,
        distance: 1e-6..1e2,
        lines,
    })
}

/// One fixed step under ever longer delays, with and without the gate that enforces Q.
fn long_delays() -> Fallible<Panel> {
    let (stated, [owner, far]) = problems::near_and_far();
    let settings = Settings::new().method(Method::Paper).q(DELAYED_Q).tolerance(1e-7);
    let mut lines = Vec::new();
    print_header("A near and a far agent");
    for (colour, ticks) in [(3, 2), (2, 10), (1, 50)] {
        for gate in [true, false] {
            let settings = settings.clone().gate(gate).max_updates(DELAYED_UPDATES);
            let network = Sim::new(SEED).link_delay(owner, far, TICK * ticks..=TICK * ticks);
            let curve = run(&stated, settings, network)?;
            let variant = if gate { "gate on" } else { "gate off" };
            lines.push(record(&format!("delay {ticks}"), variant, colour, !gate, curve));
        }
    }
    Ok(Panel {
        title: "A fixed step under long delays",
        solid: "gate on, Q = 4",
        dashed: "gate off",
        updates: 10.0..DELAYED_UPDATES as f64,
        legend: SeriesLabelPosition::UpperRight,
        distance: 1e-6..1e2,
        lines,
    })
}

fn print_header(title: &str) {
    println!(
        "\n{title:<22} {:>9} {:>9} {:>10} {:>10} {:>10}  status",
        "staleness", "updates", "first", "last", "to 1%"
    );
}

/// Prints a run's row of the table, and returns its line of the figure.
fn record(label: &str, variant: &str, colour: usize, dashed: bool, curve: Curve) -> Line {
    let (updates, distance) = curve.last();
    let settled = curve.updates_to(0.01).map_or("-".to_owned(), |updates| format!("{updates:.0}"));
    println!(
        "{label:<11} {variant:<10} {:>9} {updates:>9.0} {:>10.2e} {distance:>10.2e} {settled:>10}  {}",
        curve.max_staleness,
        curve.first(),
        curve.status,
    );
    Line { label: label.to_owned(), colour, dashed, points: curve.points }
}
