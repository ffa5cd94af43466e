//! Functions and cones in the builder.

use rand::{Rng, SeedableRng};
use rand_pcg::Pcg64;
use uzawa::{AgentData, AgentId, Constraint, Expr, Model, Sim, Solver, Status, Variable};

use super::{assemble, assert_refused, solve, stored};
use crate::support::{assert_close, assert_mentions, ms, seeds};

/// Two agents with two free variables each.
fn pair() -> (Model, [AgentId; 2], [Variable; 4]) {
    let mut model = Model::new();
    let agents = ["a", "b"].map(|name| model.add_agent(name));
    let places = [(0, "x"), (0, "y"), (1, "x"), (1, "y")];
    let variables = places.map(|(at, name)| model.add_variable(agents[at], name, ..));
    (model, agents, variables)
}

#[test]
fn each_function_gives_its_known_optimum_with_a_proof() {
    let (ln2, root2) = (2f64.ln(), 2f64.sqrt());
    type Cost = fn(Variable, Variable) -> Expr;
    // Both agents have this cost, and by symmetry x is 2 and y is 1.
    let costs: [(Cost, f64); 14] = [
        (|x, y| Expr::max([x + 0.0, 3.0 * y, x.square() - 2.0]), 3.0),
        (|x, y| -Expr::min([x.sqrt(), y.ln() + 2.0]), -root2),
        (|x, y| Expr::norm2([x - 5.0, y + 3.0]), 5.0),
        (|x, y| Expr::norm_inf([x - 5.0, y + 3.0]) + Expr::norm1([x, y]), 7.0),
        (|x, y| x.exp() + (-y).exp(), 2f64.exp() + (-1f64).exp()),
        (|x, y| Expr::log_sum_exp([x + 0.0, 2.0 * y]), 2.0 + ln2),
        (|x, y| x.powf(3.0) - y.powf(0.3) + x.powf(-2.0), 7.25),
        (|x, y| x.recip() - (x + y + 1.0).sqrt(), -1.5),
        (|x, y| Expr::relative_entropy(x, y) - x.entropy(), 4.0 * ln2),
        (|x, y| -Expr::geometric_mean(x, 8.0 * y), -4.0),
        (|x, y| Expr::squares_over([x + 0.0, x + y], y + 1.0), 6.5),
        (|x, y| (x + 3.0).huber(1.0) + y.huber(2.0), 10.0),
        (|x, y| (x.abs() + (y - 3.0).positive_part()).square() - Expr::min([x, y]).ln(), 4.0),
        (|x, y| Expr::norm2([x.exp(), y.square()]).exp(), (4f64.exp() + 1.0).sqrt().exp()),
    ];
    for (case, (cost, each)) in costs.into_iter().enumerate() {
        let (mut model, [a, b], [ax, ay, bx, by]) = pair();
        model.add_cost(a, cost(ax, ay));
        model.add_cost(b, cost(bx, by));
        model.add_constraint("x", (ax + bx).equals(4.0));
        model.add_constraint("y", (ay + by).equals(2.0));
        for (name, variable) in [("ax", ax), ("ay", ay), ("bx", bx), ("by", by)] {
            model.add_constraint(name, variable.abs().at_most(50.0));
        }
        let central = model.solve_centrally().unwrap_or_else(|error| panic!("{case}: {error}"));
        assert_close(&[central.objective().unwrap()], &[2.0 * each], 1e-9);
        let solution = solve(assemble(&stored(&model)));
        let bound = solution.lower_bound().unwrap_or_else(|| panic!("{case} has no bound"));
        assert_close(&[solution.objective().unwrap(), bound], &[2.0 * each; 2], 2e-5);
        assert!(bound <= 2.0 * each + 1e-9 * each.abs(), "{case}");
        assert_eq!(model.answer(&solution).variables().count(), 4);
    }
}

#[test]
fn a_cone_has_its_prices_and_a_hidden_variable_its_value() {
    let (mut model, [a, b], [x, y, u, t]) = pair();
    model.add_cost(a, -3.0 * x - 4.0 * y);
    model.add_cost(b, t.square());
    let ball = model.add_constraint("ball", Constraint::second_order(2.0, [x, y]));
    let growth = model.add_constraint("growth", Constraint::exponential(u, 1.0, t));
    let link = model.add_constraint("link", (x - u).at_most(100.0));
    let floor = model.add_constraint("floor", u.at_least(0.0));
    model.hide(t);
    let solution = solve(model.problem().unwrap());
    for answer in [model.answer(&solution), model.solve_centrally().unwrap()] {
        assert_close(answer.cone_prices(ball).unwrap(), &[5.0, -3.0, -4.0], 1e-4);
        assert_close(answer.cone_prices(growth).unwrap(), &[-2.0, -2.0, 2.0], 1e-4);
        assert_close(&[link, floor].map(|id| answer.price(id).unwrap()), &[0.0, 2.0], 1e-4);
        assert_close(&[x, y, t].map(|v| answer.value(v).unwrap()), &[1.2, 1.6, 1.0], 1e-4);
        assert_eq!((answer.value_of("b.y"), answer.price(ball)), (None, None));
    }
}

#[test]
fn what_is_not_convex_is_refused_by_name() {
    type Cost = fn(Variable, Variable, Variable) -> Expr;
    let costs: [(Cost, &str); 10] = [
        (|x, y, _| -Expr::max([x, y]), "max or min has the wrong sign"),
        (|x, _, _| x.sqrt(), "power or root has the wrong sign"),
        (|x, _, _| x.sqrt().exp(), "power or root has the wrong sign"),
        (|x, _, _| -x.exp().ln(), "exp has the wrong sign"),
        (|x, y, _| Expr::max([-x.square(), y.into()]), "not convex"),
        (|x, _, _| (x.exp() - 2.0).square(), "may be negative"),
        (|x, _, _| -x.abs().entropy(), "not affine"),
        (|x, _, other| -Expr::norm2([x, other]), "wrong sign"),
        (|x, _, _| x.huber(-1.0), "threshold"),
        (|x, _, _| (0..40).fold(x.exp(), |inner, _| inner.exp()), "32 functions"),
    ];
    for (cost, words) in costs {
        let (mut model, [a, _], [x, y, other, _]) = pair();
        model.add_cost(a, cost(x, y, other));
        assert_refused(&model, &["cost of", words]);
    }
    type Rule = fn(Variable, Variable) -> Constraint;
    let rules: [(Rule, &str); 5] = [
        (|x, other| (x.exp() + other).at_least(1.0), "exp has the wrong sign"),
        (|x, _| x.exp().equals(1.0), "must be affine"),
        (|x, _| Constraint::second_order(x, [x.square()]), "not affine"),
        (|x, _| Constraint::power(1.0, x, 1.0, x), "between 0 and 1"),
        (|x, _| Constraint::exponential(x, 1.0, x).shared(), "cannot be shared"),
    ];
    for (rule, words) in rules {
        let (mut model, _, [x, _, other, _]) = pair();
        model.add_constraint("rule", rule(x, other));
        assert_refused(&model, &["\"rule\"", words]);
    }
}

/// A peak charge at a rate that can change.
fn tariff() -> Model {
    let (mut model, [a, b], [x, y, u, w]) = pair();
    let (rate, radius) =
        (model.add_parameter(a, "rate", 2.0), model.add_parameter(b, "radius", 5.0));
    model.add_cost(a, rate * Expr::max([x, y]) + (x - 4.0).square() + (y - 4.0).square());
    model.add_cost(b, -3.0 * u - 4.0 * w);
    model.add_constraint("ball", Constraint::second_order(radius, [u, w]));
    model.add_constraint("feeder", (x + Expr::norm2([u, w])).at_most(20.0));
    model
}

#[test]
fn parameters_reach_into_functions_and_cones_and_keep_them_convex() {
    let mut model = tariff();
    assert_close(&[solve(model.problem().unwrap()).objective().unwrap()], &[-17.5], 2e-5);
    model.set_parameter_by_name("a.rate", &[0.0]).unwrap();
    model.set_parameter_by_name("b.radius", &[1.0]).unwrap();
    assert_close(&[solve(model.problem().unwrap()).objective().unwrap()], &[-5.0], 2e-5);
    model.set_parameter_by_name("a.rate", &[-1.0]).unwrap();
    assert_refused(&model, &["max or min has the wrong sign", "\"a.rate\" = -1.0"]);
}

#[test]
fn data_of_version_4_opens() {
    let agents: Vec<AgentData> =
        serde_json::from_str(include_str!("../samples/agents-v4.json")).unwrap();
    assert_close(&[solve(assemble(&agents)).objective().unwrap()], &[-17.5], 2e-5);
    let packed = rmp_serde::to_vec(&agents).unwrap();
    assert_eq!(rmp_serde::from_slice::<Vec<AgentData>>(&packed).unwrap(), agents);
}

#[test]
fn a_conflict_or_an_endless_fall_is_proven_within_an_agent_and_between_them() {
    type Build = fn(&mut Model, AgentId, [Variable; 4]);
    let cases: [(Build, Status, &str); 5] = [
        (
            |model, _, [x, y, ..]| {
                model.add_constraint("ball", Constraint::second_order(1.0, [x, y]));
                model.add_constraint("far", (x + y).at_least(1.5));
            },
            Status::Infeasible,
            "ball",
        ),
        (
            |model, _, [x, y, u, w]| {
                model.add_constraint("ball", Expr::norm2([x, y]).at_most(1.0));
                model.add_constraint("growth", (u.exp() + w.exp()).at_most(2.0));
                model.add_constraint("far", (x + y + u + w).at_least(1.5));
            },
            Status::Infeasible,
            "far",
        ),
        (
            |model, _, [x, y, u, w]| {
                let both = Expr::norm2([x - 1.0, y + 0.0]) + Expr::norm2([u + 1.0, w + 0.0]);
                model.add_constraint("near", both.at_most(1.0));
                model.add_constraint("same", x.equals(u));
            },
            Status::Infeasible,
            "near",
        ),
        (
            |model, a, [x, y, ..]| model.add_cost(a, Expr::norm2([x, y]) - 2.0 * y),
            Status::Unbounded,
            "",
        ),
        (
            |model, a, [x, y, u, _]| {
                model.add_cost(a, Expr::norm2([x + 0.0, y - 1.0]) - 2.0 * x);
                model.add_constraint("same", x.equals(u));
            },
            Status::Unbounded,
            "",
        ),
    ];
    for (build, status, name) in cases {
        let (mut model, [a, _], variables) = pair();
        build(&mut model, a, variables);
        model.add_constraint("loose", (variables[0] - variables[2]).at_most(100.0));
        let solution = Solver::new(model.problem().unwrap()).solve(Sim::new(1)).unwrap();
        assert_eq!(solution.status(), status, "{name}: {}", solution.message());
        assert_mentions(solution.message(), &[name]);
        assert_eq!(model.solve_centrally().unwrap().status(), status, "{name}");
    }
}

#[test]
fn a_cost_that_falls_only_along_a_curve_is_never_solved() {
    let (mut model, [a, b], [x, y, u, _]) = pair();
    model.add_cost(a, x.square() - y.sqrt().ln());
    model.add_cost(b, u.square());
    model.add_constraint("sum", (x + u).equals(1.0));
    let settings = uzawa::Settings::new().max_updates(2000);
    let solution = Solver::new(model.problem().unwrap()).settings(settings).solve(Sim::new(1));
    assert_ne!(solution.unwrap().status(), Status::Solved);
    assert!(!model.solve_centrally().is_ok_and(|answer| answer.status() == Status::Solved));
}

/// A convex function of two sums, and its value where they are `p` and `q`, worked out by hand.
fn function(kind: usize, [x, y]: [Expr; 2], [p, q]: [f64; 2]) -> (Expr, f64) {
    match kind % 8 {
        0 => (Expr::max([x, y]), p.max(q)),
        1 => (Expr::norm2([x, y]), p.hypot(q)),
        2 => (x.exp() + y.abs(), p.exp() + q.abs()),
        3 => (Expr::log_sum_exp([x, y]), (p.exp() + q.exp()).ln()),
        4 => (x.powf(1.5) + y.huber(9.0), p.abs().powf(1.5) + q * q),
        5 => (y - (x + 9.0).sqrt(), q - (p + 9.0).sqrt()),
        6 => (Expr::squares_over([x], y + 9.0), p * p / (q + 9.0)),
        _ => (Expr::relative_entropy(x + 9.0, y + 9.0), (p + 9.0) * ((p + 9.0) / (q + 9.0)).ln()),
    }
}

/// Agents in random units, whose constraints all hold at one point.
fn random_model(seed: u64) -> Model {
    let (mut random, mut model) = (Pcg64::seed_from_u64(seed), Model::new());
    let mut shared = [(); 3].map(|()| (Expr::default(), 0.0));
    let money = 10f64.powf(random.random_range(-2.0..3.0));
    for number in 0..random.random_range(2..5) {
        let agent = model.add_agent(format!("a{number}"));
        let unit = 10f64.powf(random.random_range(-2.0..2.0));
        let x = model.add_vector(agent, "x", 3, -3.0 * unit..=3.0 * unit);
        let point = [(); 3].map(|()| random.random_range(-1.0..1.0));
        let sum = |random: &mut Pcg64| {
            let slopes = [(); 4].map(|()| random.random_range(-1.0..1.0));
            let value = slopes[3] + (0..3).map(|v| slopes[v] * point[v]).sum::<f64>();
            (Expr::dot(&slopes[..3], &x) / unit + slopes[3], value)
        };
        let curve = |random: &mut Pcg64| {
            let [(x, p), (y, q)] = [sum(random), sum(random)];
            function(random.random_range(0..8), [x, y], [p, q])
        };
        model.add_cost(agent, money * (curve(&mut random).0 + curve(&mut random).0 + 1.0));
        let (own, value) = curve(&mut random);
        model.add_constraint(format!("own{number}"), own.at_most(value + 0.3));
        for (total, part) in
            shared.iter_mut().zip([curve(&mut random), sum(&mut random), sum(&mut random)])
        {
            *total = (total.0.clone() + part.0, total.1 + part.1);
        }
    }
    let [curved, straight, equal] = shared;
    model.add_constraint("curved", curved.0.at_most(curved.1 + 0.2));
    model.add_constraint("straight", straight.0.at_most(straight.1 + 0.1));
    model.add_constraint("equal", equal.0.equals(equal.1));
    model
}

#[test]
fn random_conic_problems_agree_with_a_central_solve_and_are_proven() {
    let (mut updates, mut faults) = (Vec::new(), Vec::new());
    for seed in seeds(0..24) {
        let model = random_model(seed);
        let network =
            Sim::new(seed).loss(0.2 * (seed % 2) as f64).delay(ms(0)..=ms(2 * (seed % 2)));
        let solution = Solver::new(model.problem().unwrap()).solve(network).unwrap();
        let best = model.solve_centrally().map(|answer| answer.objective().unwrap());
        let (Status::Solved, Some(cost), Some(bound), Ok(best)) =
            (solution.status(), solution.objective(), solution.lower_bound(), &best)
        else {
            faults.push(format!(
                "{seed}: {:?} {best:?} {}",
                solution.lower_bound(),
                solution.message()
            ));
            continue;
        };
        assert!((cost - best).abs() <= 2e-5 * best.abs(), "{seed}: {cost} against {best}");
        assert!(bound <= best + 1e-9 * best.abs(), "{seed}: {bound} against {best}");
        // The constraints as they were written, without their hidden variables.
        for result in model.constraint_results(&model.answer(&solution)) {
            assert!(
                result.left().unwrap() <= result.right() + 1e-4 * (1.0 + result.right().abs()),
                "{seed}: {result:?}"
            );
        }
        updates.push(solution.updates_per_agent() as u64);
    }
    updates.sort_unstable();
    println!("updates: median {:?}, most {:?}", updates.get(updates.len() / 2), updates.last());
    assert!(faults.is_empty(), "{faults:#?}");
}
