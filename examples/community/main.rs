//! A day of a street behind one transformer: homes with solar, batteries, heat pumps and cars plan
//! every half hour, over a network that loses a fifth of its messages. The transformer's limit holds
//! at every instant. It writes `community.html`.
//!
//! `cargo run --release --example community [HOMES [DEADLINE_IN_SECONDS [SEED]]]`

mod day;
mod plan;
mod street;

use std::error::Error;
use std::time::Duration;

use uzawa::Solution;
use uzawa::report::{Chart, Report};

use self::day::Day;
use self::plan::Powers;
use self::street::{DAY, FIRST_HOUR, STEP, Street, tariff};

const REPORT: &str = "community.html";

fn argument<T: std::str::FromStr>(place: usize, name: &str, default: T) -> Result<T, String> {
    let parse = |text: String| text.parse().map_err(|_| format!("{name} cannot be {text:?}"));
    std::env::args().nth(place).map_or(Ok(default), parse)
}

fn main() -> Result<(), Box<dyn Error>> {
    let (homes, seed) = (
        argument(1, "HOMES", std::num::NonZeroU16::new(8).ok_or("no homes")?)?,
        argument(3, "SEED", 1)?,
    );
    let deadline = Duration::try_from_secs_f64(argument(2, "DEADLINE_IN_SECONDS", 0.5)?)?;
    let street = Street::new(homes.get().into(), seed);
    let (day, peak, last) = day::distributed(&street, day::network(seed), deadline)?;
    let best = day::central(&street)?;

    let excess = 100.0 * (day.cost / best.cost - 1.0);
    let figures = [
        ("Limit", format!("{:.1} kW", street.limit)),
        ("Peak at any instant", format!("{peak:.3} kW")),
        ("Cost of the day", format!("{:.2}", day.cost)),
        ("With central MPC", format!("{:.2}", best.cost)),
        ("Difference", format!("{excess:+.2}%")),
    ];
    figures.iter().for_each(|(name, value)| println!("{name:20} {value}"));
    let report =
        figures.iter().fold(charts(&street, &day, &best, &last), |report, (name, value)| {
            report.figure(*name, value)
        });
    std::fs::write(REPORT, report.title(format!("A day of {homes} homes")).html())?;
    println!("{:20} {REPORT}", "Report");
    Ok(())
}

fn charts<'a>(street: &Street, day: &Day, best: &Day, last: &'a Solution) -> Report<'a> {
    let hours: Vec<f64> = (0..DAY).map(|step| FIRST_HOUR + STEP * step as f64).collect();
    let chart = |title: &str, unit: &str| {
        Chart::new(title).unit(unit).times(hours.clone()).time_label("Hour")
    };
    let total = |day: &Day, part: fn(&Powers) -> f64| -> Vec<f64> {
        day.steps.iter().map(|homes| homes.iter().map(part).sum()).collect()
    };
    let solar = (0..DAY).map(|step| street.homes.iter().map(|home| -home.solar(step)).sum());
    let transformer = chart("Through the transformer", "kW")
        .series("The homes' own plans", total(day, |powers| powers.grid))
        .series("Central MPC", total(best, |powers| powers.grid))
        .limit("Import limit", street.limit)
        .limit("Export limit", -street.limit);
    let equipment = chart("Equipment of all homes", "kW")
        .series("Cars", total(day, |powers| powers.car))
        .series("Heat pumps", total(day, |powers| powers.heat))
        .series("Batteries", total(day, |powers| powers.battery))
        .series("Solar on offer", solar.collect::<Vec<f64>>());
    let prices =
        chart("Tariff", "a kWh").series("Bought", (0..DAY).map(tariff).collect::<Vec<_>>());
    Report::new(last).chart(transformer).chart(equipment).chart(prices)
}
