//! A day at a car park with 54 chargers behind a three-phase transformer. Each car plans eight hours
//! ahead, for its need, its departure and the tariff, over a network that loses a tenth of its
//! messages. Every offer is legal, and every limit holds at every instant. It writes `car_park.html`
//! and the offers as `car_park.csv`.
//!
//! `cargo run --release --example car_park [KW [SEED]]` makes up the sessions, and
//! `cargo run --release --example car_park KW SESSIONS.csv [DAY]` reads them. docs/car-park.md has the files.

mod day;
mod files;
mod plan;
mod site;

use std::error::Error;
use std::path::Path;

use uzawa::report::{Chart, Report};

use self::site::{KWH, STEPS, Site};

type Outcome<T> = Result<T, Box<dyn Error>>;

fn main() -> std::process::ExitCode {
    run().map_or_else(
        |error| {
            eprintln!("error: {error}");
            2.into()
        },
        |()| 0.into(),
    )
}

fn run() -> Outcome<()> {
    let arguments = Vec::from_iter(std::env::args().skip(1));
    let kw = arguments.first().map_or(Ok(50.0), |text| text.parse::<f64>());
    let kw = kw
        .ok()
        .filter(|kw| (1.0..=1e4).contains(kw))
        .ok_or("KW must be a number from 1 to 10000")?;
    let site = match arguments.get(1).map_or(Ok(1), |text| text.parse()) {
        Ok(seed) => Site::made_up(kw, seed),
        Err(_) => files::read(kw, Path::new(&arguments[1]), arguments.get(2).map(String::as_str))?,
    };
    let day = day::run(&site)?;

    let needed: f64 = site.sessions.iter().map(|session| session.need * KWH).sum();
    let delivered = day.drawn.iter().sum::<f64>() * KWH;
    let cost: f64 =
        day.drawn.iter().zip(&site.tariff).map(|(amps, price)| amps * KWH * price).sum();
    let figures = [
        ("Cars", site.sessions.len().to_string()),
        ("Delivered", format!("{delivered:.1} of {needed:.1} kWh")),
        ("Cost", format!("{cost:.2}")),
        ("Pauses", day.pauses.to_string()),
        ("Fullest limit", format!("{:.2}% at any instant", 100.0 * day.peak)),
        ("Steps with a verdict", format!("{} of {STEPS}", day.solved)),
    ];
    figures.iter().for_each(|(name, value)| println!("{name:22} {value}"));

    let hours = Vec::from_iter((0..STEPS).map(|step| step as f64 / 4.0));
    let chart = |title: &str, unit: &str| {
        Chart::new(title).unit(unit).times(hours.clone()).time_label("Hour")
    };
    let each = |value: &dyn Fn(&Vec<f64>) -> f64| Vec::from_iter(day.offers.iter().map(value));
    let lines = site.limits.iter().fold(chart("Offers against each limit", "%"), |chart, limit| {
        chart.series(&limit.name, each(&|offers| 100.0 * site.load(limit, offers)))
    });
    let present = (0..STEPS)
        .map(|step| site.sessions.iter().filter(|own| own.steps.contains(&step)).count() as f64);
    let cars = chart("Cars", "").series("Present", Vec::from_iter(present)).series(
        "Charging",
        each(&|offers| offers.iter().filter(|amps| **amps > 0.0).count() as f64),
    );
    let power = chart("Power", "kW")
        .series("Drawn", Vec::from_iter(day.drawn.iter().map(|amps| 4.0 * amps * KWH)));
    let report = Report::new(&day.last).title(format!("A day at a car park with {kw} kW"));
    let report = figures.iter().fold(report, |report, (name, value)| report.figure(*name, value));
    let tariff = chart("Tariff", "a kWh").series("Price", site.tariff.clone());
    std::fs::write(
        "car_park.html",
        report.chart(lines.limit("Limit", 100.0)).chart(power).chart(cars).chart(tariff).html(),
    )?;
    files::write_offers(&site, &day.offers, Path::new("car_park.csv"))?;
    println!("{:22} car_park.html, car_park.csv", "Report");
    Ok(())
}
