//! A site with no command line: two cars share a fuse, each on a node of its own, and a third is
//! enrolled while they run. Run it as `cargo run --example run_site FOLDER`.

use std::{collections::BTreeMap, error::Error, fs, path::Path, sync::mpsc, time::Duration};

use uzawa::site::{Node, SetPoints, Split, Values};
use uzawa::{Expr, Model};

const NEWCOMER: &str = r#"
agents = [{ name = "bus", variables = [{ name = "amps", min = 0, max = 16, linear = -32, quadratic = 1 }] }]
constraints = [{ name = "fuse", terms = [{ variable = "bus.amps", linear = 1 }] }]
"#;

/// Returns what the cars draw in the end.
pub fn run(folder: &Path) -> Result<BTreeMap<String, f64>, Box<dyn Error>> {
    let mut model = Model::new();
    let owner = model.add_agent("site");
    let limit = model.add_parameter(owner, "limit", 20.0);
    let cars = ["van", "taxi"].map(|name| {
        let car = model.add_agent(name);
        let amps = model.add_variable(car, "amps", 0.0..=16.0);
        model.add_cost(car, (amps - 16.0).square());
        Expr::from(amps)
    });
    model.add_constraint(
        "fuse",
        cars.into_iter().sum::<Expr>().at_most(limit).owner(owner).guarded(),
    );
    let split = Split::new(&model, 3).place("site", 0).setting("lease", "60s");
    // These chargers follow at once. Real ones take seconds, which the default allows for.
    let site = split.setting("settle_time", "50ms").write(folder)?;

    let (chargers, set_points) = mpsc::channel();
    let apply = move |points: &SetPoints| drop(chargers.send(points.values()));
    let start = |folder| Node::new(folder).control(apply.clone());
    let nodes = [start(site.folder(0))?, start(site.folder(1))?, start(site.folder(2))?];

    fs::write(folder.join("bus.toml"), NEWCOMER)?;
    let _bus = start(site.enrol(folder.join("bus.toml"))?)?;
    nodes[0].send(&Values::new().set("site.limit", 27.0))?;

    let mut amps = BTreeMap::new();
    while amps.len() < 3 || amps.values().any(|amps: &f64| (amps - 9.0).abs() > 0.01) {
        amps.extend(set_points.recv_timeout(Duration::from_secs(60))?);
        println!("{amps:.1?}");
    }
    Ok(amps)
}

fn main() -> Result<(), Box<dyn Error>> {
    run(std::env::args().nth(1).ok_or("give a new folder for the site")?.as_ref()).map(drop)
}
