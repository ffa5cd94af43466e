//! Each family against its central solve, and against an optimum worked out by hand.

use uzawa::families::{
    self, Allocation, Car, Charging, LinearSystem, Mpc, NetworkFlow, NetworkUtility, Regression,
};
use uzawa::{Answer, Mailbox, Method, Model, ModelError, Settings, Sim, Solution, Solver, Status};

#[track_caller]
fn assert_matches_central(name: &str, model: &Model, solution: &Solution) {
    assert_eq!(solution.status(), Status::Solved, "{name}: {}", solution.message());
    let (answer, central) = (model.answer(solution), model.solve_centrally().unwrap());
    let error = answer.objective().unwrap() / central.objective().unwrap() - 1.0;
    assert!(error.abs() <= 1e-5, "{name}: the cost is off by {error:e}");
    for ((variable, found), (_, exact)) in answer.variables().zip(central.variables()) {
        assert!((found - exact).abs() <= 1e-2, "{name}: {variable} is {found}, not {exact}");
    }
    println!("{name}: off by {error:.1e} after {:.0} updates", solution.updates_per_agent());
}

#[test]
fn every_built_in_instance_agrees_with_its_central_solve() {
    for name in families::NAMES {
        let model = families::built_in(name).unwrap();
        let solver = || Solver::new(model.problem().unwrap());
        assert_matches_central(name, &model, &solver().solve(Mailbox::new()).unwrap());
        for loss in [0.0, 0.3] {
            let solution = solver().solve(Sim::new(1).loss(loss)).unwrap();
            assert_matches_central(&format!("{name} at loss {loss}"), &model, &solution);
        }
    }
    assert!(families::built_in("nothing").is_none());
}

#[test]
fn every_built_in_instance_converges_under_the_papers_method() {
    for name in families::NAMES {
        let model = families::built_in(name).unwrap();
        let audit = model.audit().unwrap();
        assert!(audit.assumptions().iter().all(|a| a.holds() == Some(true)), "{name}: {audit:?}");

        let solver = Solver::new(model.problem().unwrap())
            .settings(Settings::new().method(Method::Paper).q(1));
        assert_matches_central(name, &model, &solver.solve(Sim::new(1)).unwrap());
    }
}

#[track_caller]
fn assert_optimum(model: Result<Model, ModelError>, values: &[(&str, f64)]) -> Answer {
    let answer = model.unwrap().solve_centrally().unwrap();
    for &(name, exact) in values {
        let found = answer.value_of(name).or(answer.price_of(name)).unwrap();
        assert!((found - exact).abs() < 1e-8, "{name} is {found}, not {exact}");
    }
    answer
}

#[test]
fn each_family_states_the_problem_that_it_documents() {
    // 2(a − 4) = 4(b − 4) = −price, with a + b = 5.
    let allocation =
        Allocation::new(5.0).consumer("a", 4.0, 1.0, 0.0..=9.0).consumer("b", 4.0, 2.0, 0.0..=9.0);
    assert_optimum(allocation.model(), &[("a.amount", 2.0), ("b.amount", 3.0), ("budget", 4.0)]);

    // 1/short = price and 1/long = 2·price, with short + long = 3.
    let links = NetworkUtility::new().link("p", 3.0).link("q", 3.0);
    let utility = links.flow("long", 1.0, ["p", "q"]).flow("s", 1.0, ["p"]).flow("t", 1.0, ["q"]);
    assert_optimum(utility.model(), &[("long.rate", 1.0), ("s.rate", 2.0), ("p", 0.5)]);

    // Equal marginal costs on both ways: 2f + 2 = 2g, with f + g = 5. The second arc runs backwards.
    let nodes = NetworkFlow::new().node("a", 5.0).node("b", -5.0);
    let flow = nodes.arc("a", "b", 9.0, 1.0, 2.0).arc("b", "a", 9.0, 1.0, 0.0);
    assert_optimum(flow.model(), &[("a.to_b", 2.0), ("b.to_a", -3.0)]);

    // 2(w − 1) + 2(w − 4) + 2 = 0, and the second weight is not worth its penalty.
    let sites = Regression::new(2.0)
        .site("a", [([1.0, 0.0], 1.0), ([0.0, 1.0], 0.5)])
        .site("b", [([1.0, 0.0], 4.0)]);
    assert_optimum(
        sites.link("a", "b").model(),
        &[("a.w[0]", 2.0), ("b.w[0]", 2.0), ("b.w[1]", 0.0)],
    );

    // The cheap slot fills to p + p²/2 = 4, and its price closes the gap of 3: price·(1 + p) = 3.
    let charging =
        Charging::new([1.0, 4.0, 0.0], 4.0).car(Car::new("c", 3.0, 9.0).loss(0.5).slots(0..2));
    assert_optimum(
        charging.model(),
        &[("c.power[0]", 2.0), ("c.power[2]", 0.0), ("load[0]", 1.0), ("c.need", -4.0)],
    );

    // a's next state is 2 + 0.5·4 + u, whose square plus u² is least at u = −2. b's input is at its limit.
    let system = |name, state| LinearSystem::new(name, [[1.0]], [[1.0]], [state]);
    let mpc = Mpc::new(1).system(system("a", 2.0)).system(system("b", 4.0).input_limit(1.0));
    assert_optimum(mpc.coupling("b", "a", [[0.5]]).model(), &[("a.u0[0]", -2.0), ("b.x1[0]", 3.0)]);
}

#[test]
fn bad_data_is_refused_by_name() {
    let sample = || [([1.0], 1.0)];
    let system = LinearSystem::new("cart", [[1.0]], [[1.0]], [1.0, 2.0]);
    let cases = [
        (NetworkUtility::new().flow("f", 1.0, ["nowhere"]).model(), "link \"nowhere\""),
        (NetworkFlow::new().node("a", 0.0).arc("a", "b", 1.0, 1.0, 0.0).model(), "node \"b\""),
        (Regression::new(1.0).site("a", sample()).site("b", sample()).model(), "site \"b\""),
        (Mpc::new(2).system(system).model(), "system \"cart\""),
    ];
    for (model, place) in cases {
        assert_eq!(model.unwrap_err().place(), place);
    }
}
