//! Gives each block of Rust in the release's manual the names that its page takes for granted.
//!
//! `scripts/compatibility.sh` builds this in a copy of the release. A function without `#[test]`
//! is only compiled, since its block reaches for a host or a port that is not the test's own.

use std::{sync::Arc, time::Duration};

use uzawa::{grid::*, *};

type Outcome = Result<(), Box<dyn std::error::Error>>;

/// Wants 3, at a cost of (x − 3)².
#[derive(Clone)]
struct Battery;

impl Battery {
    fn new() -> Self {
        Self
    }
}

impl LocalOracle for Battery {
    fn shape(&self) -> Shape {
        Shape::new(1).term(Row::inequality(AgentId::new(0), 0))
    }

    fn minimise(&mut self, y: &[f64], near: Proximal, x: &mut [f64]) -> Result<(), OracleError> {
        let (weight, centre) = (near.weights()[0], near.centre()[0]);
        x[0] = (6.0 - y[0] + weight * centre) / (2.0 + weight);
        Ok(())
    }

    fn cost(&self, x: &[f64]) -> f64 {
        (x[0] - 3.0).powi(2)
    }

    fn terms(&self, x: &[f64], terms: &mut [f64]) {
        terms[0] = x[0];
    }
}

/// A site, and a van and a taxi that each want 20 A.
fn depot() -> (Model, AgentId, [Variable; 2]) {
    let mut model = Model::new();
    let site = model.add_agent("site");
    let amps = ["van", "taxi"].map(|name| {
        let agent = model.add_agent(name);
        let amps = model.add_variable(agent, "amps", 0.0..=32.0);
        model.add_cost(agent, (amps - 20.0).square());
        amps
    });
    (model, site, amps)
}

fn problem() -> Problem {
    let (mut model, site, [van, taxi]) = depot();
    model.add_constraint("fuse", (van + taxi).at_most(32.0).owner(site));
    model.problem().unwrap()
}

mod readme {
    include!("blocks/README-1.rs");

    #[test]
    fn runs() -> super::Outcome {
        main()
    }
}

#[test]
fn a_controller_steps_until_its_data_is_bad() {
    let run = || -> Outcome {
        let (mut model, site, [van, taxi]) = depot();
        let limit = model.add_parameter(site, "limit", 32.0);
        model.add_constraint("fuse", (van + taxi).at_most(limit));
        let mut limits = [25.0, 30.0].into_iter();
        let mut read_limit = || limits.next().unwrap_or(f64::NAN);
        let apply = |_: &SetPoint| ();
        include!("blocks/controller-1.rs");
        Ok(())
    };
    let error = run().unwrap_err().to_string();
    assert!(error.contains("limit") && error.contains("NaN"), "{error}");
}

#[test]
fn a_controller_runs_in_an_actix_application() -> Outcome {
    use actix::{Actor, Context, Handler, System};

    struct Display;
    impl Actor for Display {
        type Context = Context<Self>;
    }
    impl Handler<Event> for Display {
        type Result = ();
        fn handle(&mut self, _: Event, _: &mut Context<Self>) {}
    }
    System::new().block_on(async {
        let (problem, display) = (problem(), Display.start());
        include!("blocks/controller-2.rs");
        Ok(())
    })
}

fn a_car_dials_its_plant(authority: String, certificate: String, key: String) -> Outcome {
    include!("blocks/deployment-1.rs");
    Ok(())
}

fn a_plant_admits_a_car(problem: Problem, credentials: Credentials) -> Outcome {
    let (plant, car) = (AgentId::new(0), AgentId::new(17));
    include!("blocks/deployment-2.rs");
    Ok(())
}

#[test]
fn grids_are_solved() -> Outcome {
    std::fs::copy("tests/system/grids/triangle.m", "case118.m")?;
    std::fs::copy("tests/system/grids/ac/street.m", "case33bw.m")?;
    include!("blocks/grids-1.rs");
    include!("blocks/grids-2.rs");
    Ok(())
}

#[test]
fn a_fuse_is_guarded() -> Outcome {
    struct Charger;
    impl Charger {
        fn set(&self, _amps: f64) {}
    }
    fn charger(_name: &str) -> Charger {
        Charger
    }
    let ((mut model, site, [van, taxi]), transport) = (depot(), Mailbox::new());
    include!("blocks/limits-1.rs");
    Ok(())
}

#[test]
fn models_are_built() -> Outcome {
    let tariff = [0.1, 0.1, 0.2, 0.4, 0.4, 0.3, 0.2, 0.1];
    include!("blocks/modelling-1.rs");

    let mut model = Model::new();
    let [plant, site, car] = ["plant", "site", "car"].map(|name| model.add_agent(name));
    let (rate, power) = (2.0, model.add_vector(plant, "power", 3, 0.0..=5.0));
    let [active, reactive, v, l, p, q, heat] = ["active", "reactive", "v", "l", "p", "q", "heat"]
        .map(|name| model.add_variable(plant, name, 0.0..=9.0));
    include!("blocks/modelling-2.rs");
    let mut other = model.clone();
    include!("blocks/modelling-3.rs");
    Solver::new(model.problem()?).solve(Mailbox::new())?.into_result()?;

    let limit = other.add_parameter(site, "limit", 32.0);
    let (amps, mut model) = (other.add_vector(car, "amps", 2, 0.0..), other);
    include!("blocks/modelling-4.rs");
    model.problem()?;
    include!("blocks/modelling-5.rs");
    Ok(())
}

include!("blocks/oracles-1.rs");

#[test]
fn a_newcomer_is_read() -> Outcome {
    let page = std::fs::read_to_string("docs/problem-files.md")?;
    let mut files = page.split("```toml").skip(1).filter_map(|rest| rest.split("```").next());
    std::fs::write("car5.toml", files.find(|file| file.contains("car5")).unwrap())?;
    let model = Model::read("tests/system/samples/site.toml")?;
    let site: Vec<_> = model.agent_ids().map(|id| model.agent_data(id).unwrap()).collect();
    let (id, site) = (AgentId::new(3), &site);
    include!("blocks/problem-files-1.rs");
    Ok(())
}

#[test]
fn a_report_is_made() -> Outcome {
    let (model, ..) = depot();
    let solution = Solver::new(model.problem()?).solve(Mailbox::new())?;
    let (hours, applied) = (vec![0.0, 1.0, 2.0], vec![12.0, 17.6, 9.0]);
    include!("blocks/reports-1.rs");
    Ok(())
}

mod testing {
    include!("blocks/testing-1.rs");

    #[test]
    fn runs() -> Result<(), uzawa::Error> {
        main()
    }
}

fn each_transport_solves(problem: Problem) -> Outcome {
    include!("blocks/transports-1.rs");
    Ok(())
}

include!("blocks/transports-2.rs");

/// Its test `conforms` is skipped: `Radio` stands for a transport of the reader's own.
mod radio {
    struct Radio;

    impl Radio {
        fn new() -> uzawa::Mailbox {
            uzawa::Mailbox::new()
        }

        fn between(_here: &str, _there: &str) -> uzawa::Mailbox {
            Self::new()
        }
    }

    include!("blocks/transports-3.rs");
}
