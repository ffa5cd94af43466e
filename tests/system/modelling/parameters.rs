//! Parameters in the builder and in stored data.

use rand::{Rng, SeedableRng};
use rand_pcg::Pcg64Mcg;
use uzawa::{AgentData, Expr, Model, Parameter, Problem, Variable};

use super::{OPTIMUM, SITE, assemble, assert_refused, optimum, solve, stored};
use crate::support::{assert_close, assert_mentions};

/// A model with `numbers` in every kind of place, as parameters or as they are.
fn everywhere(numbers: &[f64; 10], as_parameters: bool) -> Model {
    let mut model = Model::new();
    let [site, home, car] = ["site", "home", "car"].map(|name| model.add_agent(name));
    let mut vector = |agent, values: &[f64]| -> Vec<Expr> {
        match as_parameters {
            true => model.add_vector_parameter(agent, "p", values).iter().map(Expr::from).collect(),
            false => values.iter().map(|&value| value.into()).collect(),
        }
    };
    let (s, h, c) =
        (vector(site, &numbers[..2]), vector(home, &numbers[2..7]), vector(car, &numbers[7..]));
    let [x, y, z] =
        [(home, "x"), (home, "y"), (car, "z")].map(|(a, n)| model.add_variable(a, n, ..));
    model.set_min(x, -2.0 * h[0].clone());
    model.set_max(x, h[1].clone() + 1.0);
    model.set_min(z, c[0].clone() / 100.0);
    model.add_cost(home, (x - &h[2]) * (x - &h[2]) + h[3].clone() * (y * &h[4] - 3.0).square());
    model.add_cost(home, 0.1 * x * y * &h[0] + y.square() + h[1].clone().square() * x);
    model.add_cost(car, (z - &c[1]).abs() * &c[2] - z.ln() * &c[0] + z.square() + &c[1]);
    model.add_constraint("own", (x + y * &h[0]).at_least(h[2].clone() - 2.0));
    model.add_constraint(
        "round",
        (x.square() * &h[1] + z + &h[3]).at_most(4.0 * s[0].clone() + 2.0).owner(site),
    );
    model.add_constraint("tie", (y - z * &c[2]).equals(s[1].clone() - &c[1]).owner(site));
    model
}

/// The cost and the sums of the two shared rows of [`everywhere`], at some point.
fn sums(problem: &Problem) -> [f64; 3] {
    let mut sums = [0.0; 3];
    for oracle in problem.agents().map(|(_, agent)| agent.oracle()) {
        let (x, mut terms) = (&[0.7, -0.3][..oracle.shape().variable_count()], [0.0; 2]);
        oracle.terms(x, &mut terms);
        sums = [sums[0] + oracle.cost(x), sums[1] + terms[0], sums[2] + terms[1]];
    }
    sums
}

#[test]
fn stored_parameters_give_what_the_same_numbers_would() {
    let mut random = Pcg64Mcg::seed_from_u64(1);
    let mut agents = stored(&everywhere(&[1.0; 10], true));
    for _ in 0..10 {
        let numbers: [f64; 10] = std::array::from_fn(|_| random.random_range(0.5..1.5));
        for (data, range) in agents.iter_mut().zip([0..2, 2..7, 7..10]) {
            data.set_parameter("p", &numbers[range]).unwrap();
        }
        let plain = everywhere(&numbers, false);
        let found = assemble(&agents);
        assert_close(&sums(&found), &sums(&plain.problem().unwrap()), 1e-12);
        let central = plain.solve_centrally().unwrap().objective().unwrap();
        let open = everywhere(&numbers, true).solve_centrally().unwrap().objective().unwrap();
        assert_close(&[solve(found).objective().unwrap(), open], &[central; 2], 1e-3);
    }
}

/// A car with a variable in 0..=10 that it wants at 8, and a parameter "p".
fn car(value: f64) -> (Model, Variable, Parameter) {
    let mut model = Model::new();
    let car = model.add_agent("car");
    let x = model.add_variable(car, "x", 0.0..=10.0);
    model.add_cost(car, (x - 8.0).square());
    let p = model.add_parameter(car, "p", value);
    (model, x, p)
}

#[test]
fn a_parameter_of_zero_keeps_its_term() {
    let (mut model, x, p) = car(0.0);
    let site = model.add_agent("site");
    model.add_constraint("fuse", (p * x).at_most(6.0).owner(site));
    let handle = uzawa::Solver::new(model.problem().unwrap()).control(uzawa::Sim::new(1)).unwrap();
    assert_close(handle.wait().agent(x.agent()).unwrap().x(), &[8.0], 1e-4);
    let shape = model.agent(x.agent()).unwrap().oracle().shape();

    model.set_parameter(p, 2.0);
    let changed = model.agent(x.agent()).unwrap();
    assert_eq!(changed.oracle().shape(), shape);
    handle.replace(x.agent(), changed).unwrap();
    assert_close(handle.wait().agent(x.agent()).unwrap().x(), &[3.0], 1e-4);
}

#[test]
fn values_that_spoil_an_agent_are_named_and_can_be_taken_back() {
    type Change = fn(&mut Model, Variable, Parameter);
    let cases: [(Change, f64, &str); 8] = [
        (|m, x, p| m.add_cost(x.agent(), p * x.square()), -2.0, "not convex"),
        (|m, x, p| m.add_cost(x.agent(), p * x.abs()), -1.0, "not convex"),
        (|m, x, p| m.add_cost(x.agent(), -(p * x).abs()), 1.0, "not convex"),
        (|m, x, p| m.add_cost(x.agent(), p * x), 1e200, "beyond 1e100"),
        (|m, x, p| _ = m.add_constraint("c", (p * x * x).at_least(-1.0)), 1.0, "not convex"),
        (|m, x, p| _ = m.add_constraint("c", x.at_most(p).shared()), -1e200, "beyond 1e100"),
        (|m, x, p| m.set_max(x, p), -3.0, "min 0 above max -3"),
        (
            |m, x, p| {
                m.set_min(x, p + 1.0);
                m.add_constraint("c", x.ln().at_least(0.0));
            },
            -1.0,
            "ln",
        ),
    ];
    for (change, bad, cause) in cases {
        let (mut model, x, p) = car(0.0);
        let innocent = model.add_parameter(x.agent(), "innocent", 1.0);
        model.add_cost(x.agent(), innocent * x);
        change(&mut model, x, p);
        let mut data = stored(&model).remove(0);
        data.set_parameter("p", &[bad]).unwrap();
        let error = data.agent().unwrap_err().to_string();
        assert_mentions(&error, &[cause, &format!("parameter \"car.p\" = {bad:?}")]);
        data.set_parameter("p", &[0.0]).unwrap();
        assert!(data.agent().is_ok());

        model.set_parameter(p, bad);
        assert_refused(&model, &[&error]);
    }
}

#[test]
fn what_no_value_can_mend_is_refused_at_once() {
    type Change = fn(&mut Model, Variable, Parameter, Parameter);
    let cases: [(Change, &str); 7] = [
        (|m, x, p, _| _ = m.add_constraint("c", (p * x.square()).equals(0.0)), "must be affine"),
        (|m, x, _, other| m.set_max(x, other), "parameter of another agent"),
        (|m, x, p, _| m.set_max(x, p * x), "has a variable"),
        (|m, x, p, _| m.add_cost(x.agent(), p * x * x * x), "not both affine"),
        (|m, x, p, other| m.add_cost(x.agent(), (p + other).abs() * x), "another agent"),
        (|m, x, _, _| _ = m.add_parameter(x.agent(), "p", 1.0), "\"car.p\" is defined twice"),
        (|m, _, p, _| m.set_parameter(p, f64::NAN), "\"car.p\" must be finite"),
    ];
    for (change, cause) in cases {
        let (mut model, x, p) = car(0.0);
        let site = model.add_agent("site");
        let other = model.add_parameter(site, "q", 0.0);
        change(&mut model, x, p, other);
        assert_refused(&model, &[cause]);
    }
}

#[test]
fn a_departed_agents_parameter_stays_invalid() {
    let (mut model, x, p) = car(1.0);
    model.remove_agent(x.agent()).unwrap();
    model.add_agent_at(x.agent(), "next").unwrap();
    let own = model.add_parameter(x.agent(), "p", 2.0);
    model.set_parameter(p, 3.0);
    assert_eq!((model.take_misuses().len(), model.parameter(own)), (1, Some(2.0)));
    model.add_cost(x.agent(), p);
    assert_refused(&model, &["parameter that was removed"]);
}

#[test]
fn the_agent_of_the_right_side_owns_the_constraint() {
    let (mut model, x, _) = car(0.0);
    let site = model.add_agent("site");
    let limit = model.add_parameter(site, "limit", 5.0);
    let fuse = model.add_constraint("fuse", x.at_most(limit));
    assert_eq!(model.owner(fuse), Some(site));
    let before = model.agent_data(x.agent()).unwrap();
    model.set_parameter(limit, 3.0);
    assert_eq!(model.agent_data(x.agent()).unwrap(), before);

    let answer = model.answer(&solve(model.problem().unwrap()));
    let result = &model.constraint_results(&answer)[0];
    assert_close(&[result.left().unwrap(), result.right()], &[3.0; 2], 1e-4);
    model.set_right_side(fuse, 4.0);
    assert_close(&optimum(model.problem().unwrap()), &[4.0], 1e-4);
}

#[test]
fn a_number_replaces_a_parameter_in_a_bound() {
    let (mut model, x, p) = car(2.0);
    model.set_max(x, p);
    assert_close(&optimum(model.problem().unwrap()), &[2.0], 1e-6);
    model.set_parameter(p, 1e300);
    assert_close(&optimum(model.problem().unwrap()), &[8.0], 1e-4);
    model.set_max(x, 5.0);
    assert_close(&optimum(model.problem().unwrap()), &[5.0], 1e-6);
    model.set_min(x, p);
    model.set_bounds(x, 9.0..);
    assert_close(&optimum(model.problem().unwrap()), &[9.0], 1e-6);
}

#[test]
fn a_bad_name_length_or_value_changes_nothing() {
    let mut van = stored(&Model::from_toml(SITE).unwrap()).remove(1);
    let before = van.clone();
    for (name, values, cause) in [
        ("wsh", &[1.0][..], "did you mean \"wish\""),
        ("wish", &[1.0, 2.0], "takes 1 number, not 2"),
        ("price", &[1.0], "takes 2 numbers, not 1"),
        ("price", &[1.0, f64::NAN], "NaN"),
        ("price[2]", &[1.0], "there are 2 values"),
    ] {
        assert_mentions(
            &van.set_parameter(name, values).unwrap_err().to_string(),
            &["van.", cause],
        );
        assert_eq!(van, before);
    }
    van.set_parameter("price[1]", &[7.0]).unwrap();
    assert_eq!(van.parameters().nth(1), Some(("price", &[-1.0, 7.0][..])));
}

const VERSION_3: &str = include_str!("../samples/agents-v3.json");

#[test]
fn agents_stored_by_version_3_are_still_read() {
    let mut agents: Vec<AgentData> = serde_json::from_str(VERSION_3).unwrap();
    assert_close(&optimum(assemble(&agents)), &OPTIMUM, 1e-3);
    agents[0].set_parameter("limit", &[11.0]).unwrap();
    agents[1].set_parameter("wish", &[3.0]).unwrap();
    assert_close(&optimum(assemble(&agents)), &[3.0, 3.0, 7.0, 1.0], 1e-3);
    assert!(agents.iter().all(AgentData::is_guarded));
    let packed = rmp_serde::to_vec(&agents).unwrap();
    assert_eq!(rmp_serde::from_slice::<Vec<AgentData>>(&packed).unwrap(), agents);
}

#[test]
fn a_damaged_index_is_refused_and_never_panics() {
    let digits = VERSION_3.match_indices(|c: char| c.is_ascii_digit());
    let damaged = digits.map(|(at, _)| [&VERSION_3[..at], "7", &VERSION_3[at + 1..]].concat());
    let agents = damaged.filter_map(|text| serde_json::from_str::<Vec<AgentData>>(&text).ok());
    let errors: Vec<_> = agents.flatten().filter_map(|data| data.agent().err()).collect();
    assert!(errors.iter().filter(|error| error.cause().contains("damaged")).count() > 10);
}
