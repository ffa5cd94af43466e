//! The two local solvers, against each other and against the oracle's contract.

use std::sync::Arc;

use rand::{Rng, SeedableRng};
use rand_pcg::Pcg64;
use uzawa_core::{LocalOracle, OracleError, Proximal};

use super::oracle::{Modelled, Prepared};
use crate::{AgentData, Expr, Model, OracleCheck, Variable};

const TERMS: usize = 2;

/// An agent with `rules` local constraints that a known point meets, and each variable's unit.
fn random_agent(
    random: &mut Pcg64,
    rules: usize,
    dense: bool,
    spread: f64,
) -> (AgentData, Vec<f64>) {
    let mut model = Model::new();
    let agent = model.add_agent("a");
    let units: Vec<f64> =
        (0..random.random_range(1..8)).map(|_| spread.powf(random.random())).collect();
    let inside: Vec<f64> = units.iter().map(|_| random.random_range(0.5..2.0)).collect();
    let mut x = Vec::new();
    for (v, &unit) in units.iter().enumerate() {
        let variable =
            model.add_variable(agent, format!("x{v}"), -unit * f64::from(v as u8 % 2)..=3.0 * unit);
        let mut weight =
            || if random.random_bool(0.4) { random.random_range(0.1..2.0) } else { 0.0 };
        let scaled = || variable / unit;
        let cost = weight() * (scaled() - 1.0).square() + weight() * (scaled() - 0.7).abs()
            - weight() * scaled().ln();
        model.add_cost(agent, cost + random.random_range(-2.0..2.0) * scaled());
        x.push(variable);
    }
    let mix = |random: &mut Pcg64, curved: bool| {
        let (mut sum, mut value) = (Expr::default(), 0.0);
        for ((&x, unit), at) in x.iter().zip(&units).zip(&inside) {
            let (linear, quadratic) =
                (random.random_range(-2.0..2.0), f64::from(curved && random.random()));
            sum += linear * x / *unit + quadratic * (x / *unit).square();
            value += (linear + quadratic * at) * at;
        }
        (sum, value)
    };
    for rule in 0..rules {
        let (equality, unit) = (random.random_bool(0.4), spread.powf(random.random()));
        let curved = !equality && random.random();
        let (sum, value) = mix(random, curved);
        let rule_at = |sum: Expr| {
            if equality { sum.equals(unit * value) } else { sum.at_most(unit * (value + 0.3)) }
        };
        model.add_constraint(format!("rule{rule}"), rule_at(unit * sum));
    }
    for term in 0..TERMS {
        model.add_constraint(format!("row{term}"), mix(random, term == 0).0.at_most(1.0).shared());
    }
    if dense {
        let [a, b, c] = [(); 3].map(|()| mix(random, false).0);
        model.add_cost(agent, a.square() + (b - 1.0).square() + c.abs());
    }
    (model.agent_data(agent).unwrap(), units)
}

fn oracle(prepared: Prepared) -> Modelled {
    Modelled::new(Arc::new(prepared))
}

#[test]
fn the_closed_form_agrees_with_clarabel_in_any_units_and_at_any_price() {
    for seed in 0..300 {
        let random = &mut Pcg64::seed_from_u64(seed);
        let (data, units) = random_agent(random, seed as usize % 2, false, 1e6);
        let prepare = || Prepared::new(data.clone()).unwrap();
        let mut both = [oracle(prepare()), oracle(prepare().without_closed_form().unwrap())];
        for call in 0..12 {
            let price = [1.0, 1.0, 1e-3, 1.0, 1e6, 1e12][call % 6];
            let y = [(); TERMS].map(|()| price * random.random::<f64>());
            let weights: Vec<f64> =
                units.iter().map(|u| price * f64::from(call != 3) / (u * u)).collect();
            let centre: Vec<f64> =
                units.iter().map(|u| u * random.random_range(-1.0..3.0)).collect();
            let [fast, general] = both.each_mut().map(|oracle| {
                let mut x = centre.clone();
                let result = oracle.minimise(&y, Proximal::new(&weights, &centre), &mut x);
                result.unwrap_or_else(|error| panic!("seed {seed}, call {call}: {error}"));
                x
            });
            for ((a, b), unit) in fast.iter().zip(&general).zip(&units) {
                assert!(
                    (a - b).abs() <= 1e-7 * unit,
                    "seed {seed}, call {call}: {fast:?} and {general:?}"
                );
            }
        }
        let [fast, general] =
            both.each_mut().map(|oracle| oracle.infimum(&[1.0, 2.0], &units).unwrap());
        assert!(
            (fast - general).abs() <= 1e-6 * (1.0 + fast.abs()),
            "seed {seed}: {fast} and {general}"
        );
    }
}

#[test]
fn warm_solves_agree_with_cold_ones_and_meet_the_local_constraints() {
    for seed in 0..150 {
        let random = &mut Pcg64::seed_from_u64(seed);
        let (data, units) = random_agent(random, 1 + seed as usize % 5, true, 1e6);
        let prepare = || oracle(Prepared::new(data.clone()).unwrap());
        let mut warm = prepare();
        for price in [1.0, 1.0, 1e12, 1.0, 1e-4, 1e4] {
            let y = [(); TERMS].map(|()| price * random.random::<f64>());
            let weights: Vec<f64> = units.iter().map(|u| price / (u * u)).collect();
            let [again, afresh] = [&mut warm, &mut prepare()].map(|oracle| {
                let mut x = units.clone();
                let result = oracle.minimise(&y, Proximal::new(&weights, &units), &mut x);
                result.unwrap_or_else(|error| panic!("seed {seed}, price {price}: {error}"));
                x
            });
            for ((a, b), unit) in again.iter().zip(&afresh).zip(&units) {
                assert!(
                    (a - b).abs() <= 1e-6 * unit,
                    "seed {seed}, price {price}: {again:?} and {afresh:?}"
                );
            }
            for super::Rule { function, equality, .. } in &data.rules {
                let value = function.value(&again)
                    / function.largest_summand(&again).max(function.constant.abs());
                assert!(
                    value <= 1e-8 && (!equality || value >= -1e-8),
                    "seed {seed}, price {price}: {value}"
                );
            }
        }
    }
}

#[test]
fn modelled_agents_keep_the_contract_of_an_oracle() {
    for seed in 0..40 {
        let (data, _) =
            random_agent(&mut Pcg64::seed_from_u64(seed), seed as usize % 4, seed % 3 == 0, 1.0);
        let mut oracle = oracle(Prepared::new(data).unwrap());
        OracleCheck::new()
            .samples(15)
            .run(&mut oracle)
            .unwrap_or_else(|flaw| panic!("seed {seed}: {flaw}"));
    }
}

/// Minimises, with no proximal term, the agent that `write` makes of x and y, both at least 0.
fn minimised(
    upper: f64,
    write: impl Fn(&mut Model, Variable, Variable),
) -> Result<[f64; 2], OracleError> {
    let mut model = Model::new();
    let agent = model.add_agent("a");
    let [x, y] = ["x", "y"].map(|name| model.add_variable(agent, name, 0.0..=upper));
    write(&mut model, x, y);
    let mut x = [0.0; 2];
    let mut oracle = model.agent(agent).unwrap().oracle();
    oracle.minimise(&[], Proximal::new(&[0.0; 2], &[0.0; 2]), &mut x).map(|()| x)
}

#[test]
fn an_empty_domain_names_the_constraints_in_conflict() {
    let Err(OracleError::Infeasible(message)) = minimised(1.0, |model, x, y| {
        model.add_constraint("need", (x + y).equals(2.001));
    }) else {
        panic!("the bounds allow only 2");
    };
    assert!(message.contains("\"need\""), "{message}");

    let Err(OracleError::Infeasible(message)) = minimised(f64::INFINITY, |model, x, y| {
        model.add_constraint("low", x.square().at_most(1.0));
        model.add_constraint("aside", y.at_most(7.0));
        model.add_constraint("high", x.at_least(2.0));
    }) else {
        panic!("x cannot be both");
    };
    assert!(message.contains("\"low\", \"high\""), "{message}");

    for upper in [1.0, f64::INFINITY] {
        let squeezed = minimised(upper, |model, x, y| {
            model.add_cost(x.agent(), -x.ln());
            model.add_constraint("nothing", (x + y).at_most(0.0));
        });
        assert!(matches!(squeezed, Err(OracleError::Infeasible(_))), "{squeezed:?}");
    }
}

#[test]
fn a_domain_of_one_point_is_not_empty() {
    let x = minimised(0.1, |model, x, y| {
        model.add_cost(x.agent(), x + 2.0 * y);
        model.add_constraint("need", (x + 2.0 * y).equals(0.3));
    });
    assert!(x.unwrap().iter().all(|x| (x - 0.1).abs() < 1e-12));
}

#[test]
fn a_cost_that_falls_for_ever_is_unbounded() {
    let costs: [fn(Variable) -> Expr; 2] = [|x| -x, |x| -x.ln()];
    for (cost, tied) in costs.into_iter().flat_map(|cost| [(cost, false), (cost, true)]) {
        let result = minimised(f64::INFINITY, |model, x, y| {
            model.add_cost(x.agent(), cost(x));
            if tied {
                model.add_constraint("tie", (x - y).at_most(1.0));
            }
        });
        assert!(matches!(result, Err(OracleError::Unbounded(_))), "{result:?}");
    }
}

#[test]
fn a_cost_that_falls_along_a_parabola_is_unbounded() {
    let at_price = |price: f64| {
        minimised(f64::INFINITY, |model, x, y| {
            model.add_cost(x.agent(), price * y - x);
            model.add_constraint("under", x.square().at_most(y));
        })
    };
    assert!(matches!(at_price(0.0), Err(OracleError::Unbounded(_))), "{:?}", at_price(0.0));
    assert!((at_price(1e-3).unwrap()[0] - 500.0).abs() < 1e-4);
}

#[test]
fn a_faint_square_still_bounds_the_cost() {
    let x = minimised(f64::INFINITY, |model, x, y| {
        model.add_cost(x.agent(), 1e-9 * x.square() - x);
        model.add_constraint("tie", (x - y).equals(1.0));
    });
    assert!((x.unwrap()[0] / 5e8 - 1.0).abs() < 1e-6);
}
