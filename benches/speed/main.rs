//! Measures the figures of docs/benchmarks.md, which also gives the method of each.

mod actors;
mod allocations;
mod areas;
#[expect(dead_code, reason = "the example uses more of it")]
#[path = "../../examples/car_park"]
mod car_park {
    pub mod plan;
    pub mod site;
}
mod community;
mod counting;
mod counts;
mod grids;
mod holders;
mod large;
mod measure;
mod month;
mod networks;
mod page;
mod peers;
#[expect(dead_code, reason = "the example uses more of it")]
#[path = "../../examples/community/plan.rs"]
mod plan;
mod reading;
mod running;
mod scale;
mod session;
#[path = "../../tests/system/support/sets.rs"]
mod sets;
#[path = "../../examples/community/street.rs"]
mod street;
#[path = "../../tests/system/support/tap.rs"]
mod tap;

use std::{env, path::Path, process::ExitCode, time::Instant};

use page::{Figures, Row};
use session::{Missing, Session};

type Result<T> = std::result::Result<T, Box<dyn std::error::Error>>;
type Benchmark = fn(&mut Session) -> Result<Figures>;

/// Every benchmark under the name that `--only` takes, in the order of the page.
const BENCHMARKS: [(&str, Benchmark); 20] = [
    ("peers", peers::run),
    ("actors", actors::run),
    ("threads", grids::threads),
    ("updates", counts::updates),
    ("loss", counts::loss),
    ("asynchrony", networks::asynchrony),
    ("traffic", networks::traffic),
    ("areas", areas::run),
    ("scale", scale::run),
    ("allocations", allocations::run),
    ("grids", grids::all),
    ("large", large::run),
    ("reading", reading::run),
    ("idle", running::idle),
    ("meter", running::meter),
    ("holders", holders::run),
    ("horizon", community::horizon),
    ("warm", community::warm),
    ("bytes", community::bytes),
    ("month", month::run),
];

const ROOT: &str = env!("CARGO_MANIFEST_DIR");

fn main() -> ExitCode {
    // Only `cargo bench` passes this flag; `cargo test --all-targets` does not.
    if !env::args().any(|argument| argument == "--bench") {
        return ExitCode::SUCCESS;
    }
    run().unwrap_or_else(|error| {
        eprintln!("error: {error}");
        ExitCode::from(2)
    })
}

fn run() -> Result<ExitCode> {
    let (mut session, only) = options()?;
    let (page, machine) = (Path::new(ROOT).join("docs/benchmarks.md"), page::machine());
    println!("{machine}");
    let mut code = ExitCode::SUCCESS;
    for (name, benchmark) in BENCHMARKS {
        if !only.is_empty() && !only.iter().any(|chosen| chosen == name) {
            continue;
        }
        println!("\n== {name}");
        let began = Instant::now();
        let figures = match benchmark(&mut session) {
            Ok(figures) => figures,
            Err(error) if error.is::<Missing>() => {
                println!("skipped: {error}");
                continue;
            }
            // A failure replaces the old figures, which are no longer true.
            Err(error) => {
                code = ExitCode::FAILURE;
                vec![Row::judged("The run", "finishes", format!("failed: {error}"), false)].into()
            }
        };
        print!("{figures}");
        println!("took {:.1} s", began.elapsed().as_secs_f64());
        if !session.quick {
            page::update(&page, name, &figures, &machine)?;
        }
    }
    Ok(code)
}

/// The session, and the benchmarks chosen with `--only`.
fn options() -> Result<(Session, Vec<String>)> {
    let names = BENCHMARKS.map(|(name, _)| name);
    let (mut data, mut only, mut quick) = (Path::new(ROOT).join("../shared"), Vec::new(), false);
    let mut arguments = env::args().skip(1).filter(|argument| argument != "--bench");
    while let Some(flag) = arguments.next() {
        match flag.as_str() {
            "--quick" => quick = true,
            "--data" => data = arguments.next().ok_or("--data needs a folder")?.into(),
            "--only" => match arguments.next() {
                Some(name) if names.contains(&name.as_str()) => only.push(name),
                _ => return Err(format!("--only takes one of {}", names.join(", ")).into()),
            },
            _ => {
                let usage = "[--data DIR] [--only NAME]... [--quick]";
                return Err(format!("{flag:?} is not an option; the options are {usage}").into());
            }
        }
    }
    Ok((Session::new(data, quick), only))
}
