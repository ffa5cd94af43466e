//! Large numbers that cancel, limits that stand for none, and constraints that are bounds.

use uzawa::{AgentData, Expr, Method, Model, Settings, Sim, Solver, Status};

use super::{assemble, assert_refused, optimum, solve, stored};
use crate::support::{assert_close, id};

const NOW: f64 = 1.8e9;

/// A car that leaves in 10 s and a pump, which both want all that they can get.
fn site(cost: &str, constraint: &str) -> Model {
    let text = format!(
        r#"[[agents]]
        name = "car"
        parameters = {{ leave = 1800000010, now = 1800000000, w = 0.3, limit = 4 }}
        variables = [{{ name = "x", min = 0 }}, {{ name = "z", min = 0, max = 0 }}]
        cost = "{cost}"

        [[agents]]
        name = "pump"
        parameters = {{ now = 1800000003 }}
        variables = [{{ name = "y", min = 0, max = 50 }}]
        cost = "(y - 20)^2"

        [[constraints]]
        name = "row"
        owner = "car"
        {constraint}"#
    );
    Model::from_toml(&text).unwrap_or_else(|error| panic!("{error}"))
}

const LOOSE: &str = "expression = \"z + pump.y\"\nat_most = 99";

#[test]
fn a_cost_keeps_its_digits() {
    let cases = [
        ("(leave - now)^2 * x^2", 2.0, 400.0),
        ("(leave - now)*x*(leave - now)*x", 2.0, 400.0),
        ("(now - leave)^3 * x", 1.0, -1000.0),
        ("x / (leave - now) + max(now - leave, w) + abs(now - leave)", 1.0, 10.4),
        ("0.1*(now - 1799999999) * (x + z)", 3.0, 0.3),
        ("0.1*(x + leave - now)", 1.0, 1.1),
        ("leave*x + 0.1*x - now*x", 1.0, 10.1),
        ("leave*x^2 + 0.1*x*x*w - now*x^2 + x*z + z^2", 1.0, 10.03),
        ("w*(leave*x - now*x)", 1.0, 3.0),
        ("0.1*(1800000010*x - 1800000000*x)", 1.0, 1.0),
        ("x + now - 1800000000 + 0.1", 1.0, 1.1),
        ("x + 0.1 + 1800000000 - 1800000000", 1.0, 1.1),
        ("(0.7 + 0.3 - 1)*x^2 + 0.7*z^2 + 0.3*z*z - z^2", 1.0, 0.0),
        ("(x - now)*(x - now)", NOW + 3.0, 9.0),
        ("2*(x - now)*(x - leave)", NOW + 3.0, -42.0),
        ("-(now - x)*(x - now)", NOW + 3.0, 9.0),
        ("2*(x - 1800000000)*(x - 1800000001)", NOW + 3.0, 12.0),
        ("(x - now)^2 + w*z*z", NOW + 3.0, 9.0),
        ("(x - now)^2 + (x - now)*(z - 1) + (z - 1)^2", NOW + 3.0, 7.0),
        ("3*(x - now)^2 - (x - leave)^2", NOW + 3.0, -22.0),
    ];
    for (cost, x, value) in cases {
        let car = stored(&site(cost, LOOSE)).remove(0).agent().unwrap();
        let found = car.oracle().cost(&[x, 0.0]);
        assert!((found - value).abs() <= 1e-12, "{cost} is {found}");
    }
}

#[test]
fn constants_that_cancel_do_not_loosen_a_row() {
    let rows = [
        ("x + pump.y + now", "at_most = { parameter = \"leave\" }"),
        ("x + pump.y + now", "at_most = 1800000010"),
        ("x + pump.y + 1800000000", "at_most = 1800000010"),
        ("x + pump.y + now - leave", "equals = 0"),
        ("-x - pump.y - now", "at_least = { expression = \"-leave\" }"),
        ("x + pump.y + now", "at_most = { parameter = \"leave\" }\nguarded = true"),
        ("x + pump.y + (pump.now - 1800000000)", "at_most = 13"),
        ("x + pump.y", "at_most = { expression = \"(leave - now)^2 / 10\" }"),
    ];
    for (left, right) in rows {
        let model = site("(x - 20)^2", &format!("expression = \"{left}\"\n{right}"));
        for data in stored(&model) {
            let (oracle, mut size) = (data.agent().unwrap().oracle(), [0.0]);
            oracle.term_sizes(&[0.0; 2], &mut size);
            assert!(size[0] <= 13.0, "{left}, {right}: {size:?}");
        }
        assert_close(&optimum(model.problem().unwrap()), &[5.0, 0.0, 5.0], 1e-3);
    }
}

/// Differences of times in a cost, a bound, a cone, a curve, a right side and a fallback.
fn times_everywhere() -> Model {
    let mut model = Model::new();
    let [car, pump] = ["car", "pump"].map(|name| model.add_agent(name));
    let now = model.add_parameter(car, "now", NOW);
    let stay = model.add_parameter(car, "leave", NOW + 10.0) - now;
    let [x, bounded, round, kinked] =
        ["x", "bounded", "round", "kinked"].map(|name| model.add_variable(car, name, 0.0..));
    let (y, hundred) = (model.add_variable(pump, "y", 0.0..), stay.clone().square());
    model.add_cost(car, hundred.clone() * x * (x - 4.0) - bounded - round);
    model.add_cost(car, (kinked - hundred.clone() / 25.0).abs());
    model.add_cost(pump, 100.0 * (y - 2.0).square());
    model.set_max(bounded, 0.3 * stay.clone());
    model.add_constraint(
        "cone",
        uzawa::Constraint::second_order(stay.clone() * &stay, [50.0 * round]),
    );
    let fuse = model.add_constraint("fuse", (x + y).at_most(hundred.clone() / 50.0).guarded());
    model.set_fallback(fuse, car, hundred / 100.0);
    model
}

#[test]
fn the_builder_evaluates_parameters_first_in_every_place() {
    let model = times_everywhere();
    assert_close(&optimum(model.problem().unwrap()), &[1.0, 3.0, 2.0, 4.0, 1.0], 1e-3);
    assert_eq!(model.audit().unwrap().guarded()[0].fallbacks(), Some(1.0));
}

const VERSION_5: &str = include_str!("../samples/agents-v5.json");

#[test]
fn data_of_version_5_opens() {
    let mut agents: Vec<AgentData> = serde_json::from_str(VERSION_5).unwrap();
    assert_close(&optimum(assemble(&agents)), &[1.0, 3.0, 2.0, 4.0, 1.0], 1e-3);
    agents[0].set_parameter("now", &[NOW - 10.0]).unwrap();
    assert_close(&optimum(assemble(&agents)), &[2.0, 6.0, 8.0, 16.0, 2.0], 1e-2);
    let packed = rmp_serde::to_vec(&agents).unwrap();
    assert_eq!(rmp_serde::from_slice::<Vec<AgentData>>(&packed).unwrap(), agents);

    let damaged = VERSION_5.replacen("{\"sum\":2}", "{\"sum\":9}", 1);
    let damaged: Vec<AgentData> = serde_json::from_str(&damaged).unwrap();
    assert!(damaged[0].agent().unwrap_err().cause().contains("damaged"));
}

#[test]
fn a_long_recurrence_of_parameters_can_be_stored() {
    let mut model = Model::new();
    let tank = model.add_agent("tank");
    let (loss, x) = (model.add_parameter(tank, "loss", 0.5), model.add_variable(tank, "x", ..));
    let level = (0..500).fold(Expr::default(), |level, _| level * (1.0 - loss) + 1.0);
    model.add_cost(tank, (x - level).square());
    assert_close(&optimum(assemble(&stored(&model))), &[2.0], 1e-9);
}

#[test]
fn a_number_on_the_right_stays_with_the_owner() {
    let mut model = Model::new();
    let [site, home] = ["site", "home"].map(|name| model.add_agent(name));
    let (load, x) = (model.add_parameter(home, "load", 4.0), model.add_variable(home, "x", 0.0..));
    model.add_cost(home, (x - 20.0).square());
    let fuse = model.add_constraint("fuse", x.at_most(0.5 * (32.0 - load)).owner(site).guarded());
    model.set_fallback(fuse, home, 6.0);
    assert_eq!(model.audit().unwrap().guarded()[0].limit(), 16.0);
    assert_close(&optimum(model.problem().unwrap()), &[14.0], 1e-3);
}

#[test]
fn a_huge_limit_means_none_however_large() {
    let rows = [
        ("x + pump.y", "at_most = { parameter = \"limit\" }", [2.0, 2.0]),
        ("x + pump.y", "at_most = { parameter = \"limit\" }\nguarded = true", [2.0, 2.0]),
        ("-x - pump.y", "at_least = { expression = \"-3*limit\" }", [6.0, 6.0]),
        ("x + z", "at_most = { parameter = \"limit\" }", [4.0, 20.0]),
        ("norm2(x, z)", "at_most = { parameter = \"limit\" }", [4.0, 20.0]),
    ];
    for (left, right, limited) in rows {
        let mut model = site("(x - 20)^2", &format!("expression = \"{left}\"\n{right}"));
        let handle = Solver::new(model.problem().unwrap()).control(Sim::new(1)).unwrap();
        for limit in [1e20, 4.0, 1e100, 4.0, f64::INFINITY, 1e300, 4.0] {
            model.set_parameter_by_name("car.limit", &[limit]).unwrap();
            let agents = stored(&model);
            handle.replace(id(0), agents[0].agent().unwrap()).unwrap();
            for solution in [handle.wait(), solve(assemble(&agents))] {
                assert_eq!(solution.status(), Status::Solved, "{left}, {right} at {limit}");
                let point = [0, 1].map(|agent| solution.agent(id(agent)).unwrap().x()[0]);
                assert_close(&point, &if limit == 4.0 { limited } else { [20.0; 2] }, 1e-2);
            }
        }
    }
    for right in ["at_most = 1e100", "at_most = 1e300", "at_most = inf", "at_least = -inf"] {
        let model = site("(x - 20)^2", &format!("expression = \"x + pump.y\"\n{right}"));
        assert_close(&optimum(assemble(&stored(&model))), &[20.0, 0.0, 20.0], 1e-3);
    }
    let mut model = site("limit*x", LOOSE);
    model.set_parameter_by_name("car.limit", &[f64::INFINITY]).unwrap();
    assert_refused(&model, &["infinite", "car.limit"]);
}

#[test]
fn a_constraint_on_one_variable_counts_as_its_bounds() {
    type Sides = fn(Expr) -> Vec<uzawa::Constraint>;
    let boxes: [Sides; 4] = [
        |x| vec![x.abs().at_most(2.0)],
        |x| vec![(2.0 - 2.0 * x).abs().at_most(2.0)],
        |x| vec![(x - 1.0).square().at_most(1.0)],
        |x| vec![x.clone().at_most(2.0), x.at_least(-1.0)],
    ];
    for (sides, method) in boxes.into_iter().zip([Method::Sync, Method::Paper].into_iter().cycle())
    {
        let mut model = Model::new();
        let [a, b] = ["a", "b"].map(|name| model.add_agent(name));
        let (x, y) = (model.add_variable(a, "x", ..), model.add_variable(b, "y", ..));
        model.add_cost(a, (x - 6.0).square());
        model.add_cost(b, (y - 3.0).square());
        model.add_constraint("total", (x.square() + y).at_most(6.5));
        for (k, side) in sides(x.into()).into_iter().enumerate() {
            model.add_constraint(format!("side{k}"), side);
        }
        let solver = Solver::new(model.problem().unwrap()).settings(Settings::new().method(method));
        let answer = model.answer(&solver.solve(Sim::new(1)).unwrap());
        assert_eq!(answer.status(), Status::Solved);
        assert_close(&[x, y].map(|v| answer.value(v).unwrap()), &[2.0, 2.5], 1e-2);
        assert!(answer.price_of("side0").unwrap() > 1.0);
    }
}
