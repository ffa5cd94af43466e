//! A street's export limit under a transformer that counts on that export, so that both bind.

use std::sync::{Arc, Mutex};

use uzawa::{Backend, Cluster, Deployment, Model, Settings, Sim};

use crate::support::{assert_close, id, ms, prompt};

/// Two homes that would like to draw `wishes`, and a car that takes all that the transformer leaves.
fn site(wishes: [f64; 2], export: f64) -> Model {
    let mut model = Model::new();
    let [site, street] = ["site", "street"].map(|name| model.add_agent(name));
    let [a, b] = [("a", wishes[0]), ("b", wishes[1])].map(|(name, wish)| {
        let home = model.add_agent(name);
        let power = model.add_variable(home, "power", -10.0..=10.0);
        model.add_cost(home, (power - wish).square());
        power
    });
    let car = model.add_agent("car");
    let load = model.add_variable(car, "power", 0.0..=40.0);
    model.add_cost(car, 0.001 * load.square() - load);
    model.add_constraint("import", (a + b + load).at_most(10.0).owner(site).guarded());
    model.add_constraint("export", (a + b).at_least(-export).owner(street).guarded());
    model
}

/// The cluster at rest, and what the two homes and the car draw.
fn start(model: &Model, settings: Settings, seed: u64) -> (Cluster, impl Fn() -> [f64; 3] + use<>) {
    let draws = Arc::new(Mutex::new([0.0; 3]));
    let shared = draws.clone();
    let mut cluster = Deployment::new(model.problem().unwrap(), 5)
        .settings(settings)
        .on_set_point(move |_, point| {
            if let [power] = point.x() {
                shared.lock().unwrap()[point.agent().index() - 2] = *power;
            }
        })
        .control(Backend::simulated_tcp(Sim::new(seed).delay(ms(1)..=ms(5))))
        .unwrap();
    cluster.run_for(ms(30_000));
    (cluster, move || *draws.lock().unwrap())
}

#[test]
fn a_lowered_limit_is_met_exactly_though_the_plan_meets_it_only_to_the_tolerance() {
    for seed in 0..12 {
        let settings = prompt().tolerance(1e-3);
        let (mut cluster, draws) = start(&site([-6.0, -3.0], 8.0), settings, seed);
        let export = 1.0 + 0.5 * seed as f64;
        cluster.replace(id(1), site([-6.0, -3.0], export).agent(id(1)).unwrap()).unwrap();
        cluster.run_for(ms(30_000));
        let [a, b, car] = draws();
        assert!(
            a + b >= -export - 1e-7 && a + b + car <= 10.0 + 1e-7,
            "seed {seed}: {:?}",
            draws()
        );
        assert_close(&[car], &[10.0 + export], 0.1);
    }
}

#[test]
fn two_homes_trade_places_though_neither_limit_has_room_to_spare() {
    for seed in 0..12 {
        let (mut cluster, draws) = start(&site([-6.0, 2.0], 3.0), prompt(), seed);
        assert_close(&draws(), &[-5.5, 2.5, 13.0], 1e-2);
        for home in [2, 3] {
            cluster.replace(id(home), site([-8.0, 4.0], 3.0).agent(id(home)).unwrap()).unwrap();
        }
        cluster.run_for(ms(120_000));
        assert_close(&draws(), &[-7.5, 4.5, 13.0], 1e-2);
    }
}
