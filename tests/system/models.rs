//! Models, solved by agents: prices, mixing with hand-written oracles, changes and stored data.

use std::path::Path;

use uzawa::{
    Agent, AgentData, AgentId, Answer, BoundQuery, Expr, FlawKind, LocalOracle, Mailbox, Model,
    OracleCheck, OracleError, Problem, Proximal, Row, Shape, Sim, Solution, Solver, Status,
    Variable,
};

fn solve(model: &Model) -> Solution {
    Solver::new(model.problem().unwrap()).solve(Sim::new(1)).unwrap()
}

#[track_caller]
fn assert_numbers(answer: &Answer, expected: &[(&str, f64)]) {
    assert_eq!(answer.status(), Status::Solved);
    for &(name, exact) in expected {
        let found = answer.value_of(name).or(answer.price_of(name)).unwrap();
        assert!((found - exact).abs() < 5e-3, "{name} is {found}, not {exact}");
    }
}

/// Adds an agent with one free variable `x`, which costs (x − wish)².
fn wisher(model: &mut Model, name: &str, wish: f64) -> Variable {
    let agent = model.add_agent(name);
    let x = model.add_variable(agent, "x", ..);
    model.add_cost(agent, (x - wish).square());
    x
}

/// One constraint of each sense, shared and local, with right sides moved by `shifts`.
fn every_sense(shifts: [f64; 6]) -> Model {
    let mut model = Model::new();
    let [a, b, c] = ["a", "b", "c"].map(|name| wisher(&mut model, name, 3.0));
    let d = model.add_agent("d");
    let v = model.add_vector(d, "v", 4, -10.0..=10.0);
    model.add_cost(d, Expr::quadratic_form(&[[2.0, 1.0], [1.0, 2.0]], &v[..2]));
    model.add_cost(d, (v[2] - 5.0).square() + (v[3] - v[2]).abs() + 0.1 * v[3].square());
    model.add_constraint("shared equals", (c + v[3]).equals(4.0 + shifts[0]).owner(d));
    model.add_constraint("shared at most", (a.square() + b).at_most(3.0 + shifts[1]).owner(d));
    model.add_constraint("shared at least", (b + v[0]).at_least(6.0 - shifts[2]));
    model.add_constraint("local equals", (v[0] - v[1]).equals(1.0 + shifts[3]));
    model.add_constraint("local at most", (v[2] + v[1]).square().at_most(9.0 + shifts[4]));
    model.add_constraint("local at least", c.at_least(3.9 - shifts[5]));
    model
}

#[test]
fn a_price_is_the_cost_saved_by_one_more_unit() {
    let model = every_sense([0.0; 6]);
    let cost = |shifts| every_sense(shifts).solve_centrally().unwrap().objective().unwrap();
    let central = model.solve_centrally().unwrap();
    let savings = central.prices().enumerate().map(|(k, (name, _))| {
        let shifted = |by: f64| cost(std::array::from_fn(|j| if j == k { by } else { 0.0 }));
        (name, (shifted(-1e-4) - shifted(1e-4)) / 2e-4)
    });
    let savings: Vec<_> = savings.collect();
    assert_eq!(savings.iter().filter(|(_, saving)| saving.abs() > 0.1).count(), 6, "{savings:?}");
    assert_numbers(&central, &savings);
    assert_numbers(&model.answer(&solve(&model)), &savings);
}

#[test]
fn a_named_owner_is_honoured_and_a_lone_agent_keeps_its_constraint() {
    let mut model = Model::new();
    let (x, link) = (wisher(&mut model, "flow", 3.0), model.add_agent("link"));
    let owned = model.add_constraint("owned", x.at_most(1.0).owner(link));
    let local = model.add_constraint("local", x.at_most(2.0).owner(x.agent()));
    assert_eq!((model.row(owned), model.row(local)), (Some(Row::inequality(link, 0)), None));
    let answer = model.answer(&solve(&model));
    assert_numbers(&answer, &[("flow.x", 1.0), ("owned", 4.0), ("local", 0.0)]);
    assert_eq!(
        (answer.value(x), answer.price(owned)),
        (answer.value_of("flow.x"), answer.price_of("owned"))
    );
}

#[test]
fn a_conflict_is_explained_by_names() {
    let mut model = Model::new();
    let [a, b, c] = ["a", "b", "c"].map(|name| wisher(&mut model, name, 0.0));
    model.add_constraint("enough", (a + b).at_least(3.0));
    model.add_constraint("aside", (b + c).at_most(100.0));
    model.add_constraint("not too much", (a + b).at_most(2.0));
    for answer in [model.solve_centrally().unwrap(), model.answer(&solve(&model))] {
        assert_eq!(answer.status(), Status::Infeasible);
        assert_eq!(answer.conflict(), ["enough", "not too much"]);
    }
}

#[test]
fn mistakes_are_named_with_their_place() {
    type Mistake = fn(&mut Model, Variable, Variable, Variable);
    let cases: &[(Mistake, &str, &str)] = &[
        (|m, x, y, _| m.add_cost(x.agent(), 3.0 * x * y), "the cost of agent \"a\"", "not convex"),
        (
            |m, x, _, _| m.add_cost(x.agent(), -2.0 * x.square()),
            "the cost of agent \"a\"",
            "not convex",
        ),
        (|m, x, _, _| m.add_cost(x.agent(), x.ln()), "the cost of agent \"a\"", "not convex"),
        (|m, x, _, _| m.add_cost(x.agent(), -x.abs()), "the cost of agent \"a\"", "not convex"),
        (
            |m, x, _, _| m.add_cost(x.agent(), x * x * x),
            "the cost of agent \"a\"",
            "not both affine",
        ),
        (|m, x, _, _| m.add_cost(x.agent(), f64::NAN * x), "the cost of agent \"a\"", "NaN"),
        (|m, x, _, z| m.add_cost(x.agent(), x * z), "the cost of agent \"a\"", "not convex"),
        (|m, x, _, _| m.set_bounds(x, 2.0..=1.0), "variable \"a.x\"", "min 2 above max 1"),
        (|m, x, _, _| m.set_bounds(x, f64::NAN..), "variable \"a.x\"", "NaN"),
        (|m, x, _, _| _ = m.add_variable(x.agent(), "x", ..), "variable \"a.x\"", "twice"),
        (|m, _, _, _| _ = m.add_agent("b"), "agent \"b\"", "twice"),
        (|m, _, _, _| m.add_cost(AgentId::new(9), 1.0), "agent 9", "not a modelled agent"),
        (
            |m, x, _, z| _ = m.add_constraint("c", (x - z).square().at_least(1.0)),
            "constraint \"c\"",
            "not convex",
        ),
        (
            |m, x, _, z| _ = m.add_constraint("c", x.square().at_least(z)),
            "constraint \"c\"",
            "not convex",
        ),
        (
            |m, x, _, z| _ = m.add_constraint("c", x.square().equals(z)),
            "constraint \"c\"",
            "affine",
        ),
        (|m, x, _, z| _ = m.add_constraint("c", x.ln().at_least(z)), "constraint \"c\"", "above 0"),
        (
            |m, x, _, z| _ = m.add_constraint("c", (x + z).at_most(f64::NAN)),
            "constraint \"c\"",
            "NaN",
        ),
    ];
    for &(mistake, place, cause) in cases {
        let mut model = Model::new();
        let (x, z) = (wisher(&mut model, "a", 1.0), wisher(&mut model, "b", 1.0));
        let y = model.add_variable(x.agent(), "y", ..);
        mistake(&mut model, x, y, z);
        let error = model.problem().map(drop).unwrap_err();
        assert!(error.place() == place && error.cause().contains(cause), "{error}");
    }
}

#[test]
fn the_audit_finds_each_assumption_that_fails() {
    let unmet = |change: fn(&mut Model, Variable, Variable)| {
        let mut model = Model::new();
        let (a, b) = (wisher(&mut model, "a", 1.0), wisher(&mut model, "b", 1.0));
        model.add_constraint("balance", (a + 1e6 * b).equals(1.0));
        change(&mut model, a, b);
        let audit = model.audit().unwrap();
        let unmet =
            audit.assumptions().iter().filter(|assumption| assumption.holds() != Some(true));
        unmet.map(|assumption| assumption.name()).collect::<Vec<_>>().join(", ")
    };
    assert_eq!(unmet(|_, _, _| ()), "");
    assert_eq!(unmet(|m, a, _| m.set_cost(a.agent(), a.abs())), "strong convexity");
    assert_eq!(
        unmet(|m, a, b| _ = m.add_constraint("c", (a.square() + b).at_most(5.0))),
        "Lipschitz couplings"
    );
    assert_eq!(
        unmet(|m, a, b| _ = m.add_constraint("c", (a + 1e6 * b).at_most(1.0))),
        "Slater's condition"
    );
    assert_eq!(
        unmet(|m, a, b| _ = m.add_constraint("c", (0.1 * a + 1e5 * b).equals(0.1))),
        "full row rank"
    );
    assert_eq!(unmet(|m, a, b| _ = m.add_constraint("c", (a + 1.1e6 * b).equals(1.0))), "");
}

/// Costs (x − 5)², adds x to the inequality `other`, and owns the equality x − 1 + … = 0.
#[derive(Clone)]
struct Written {
    id: AgentId,
    other: Row,
    flaw: Option<FlawKind>,
}

impl Written {
    /// `wrong` if this is the flaw to show, and otherwise `right`.
    fn unless(&self, flaw: FlawKind, wrong: f64, right: f64) -> f64 {
        if self.flaw == Some(flaw) { wrong } else { right }
    }
}

impl LocalOracle for Written {
    fn shape(&self) -> Shape {
        Shape::new(1).equalities(1).term(self.other).term(Row::equality(self.id, 0))
    }

    fn minimise(
        &mut self,
        y: &[f64],
        near: Proximal<'_>,
        x: &mut [f64],
    ) -> Result<(), OracleError> {
        let (weight, centre) = (near.weights()[0], near.centre()[0]);
        let pull = self.unless(FlawKind::NotMinimiser, 10.05, 10.0);
        x[0] = ((pull - y[0] - y[1] + weight * centre) / (2.0 + weight)).clamp(-20.0, 20.0);
        Ok(())
    }

    fn cost(&self, x: &[f64]) -> f64 {
        self.unless(FlawKind::Failed, x[0].ln(), (x[0] - 5.0).powi(2))
    }

    fn terms(&self, x: &[f64], terms: &mut [f64]) {
        terms[0] = x[0] + self.unless(FlawKind::NotConvex, -1e-3, 0.0) * x[0] * x[0];
        terms[1] = x[0] - 1.0 + self.unless(FlawKind::NotAffine, 1e-3, 0.0) * x[0] * x[0];
    }

    fn strong_convexity(&self) -> f64 {
        self.unless(FlawKind::StrongConvexityTooLarge, 2.02, 2.0)
    }

    fn lipschitz(&self, _: AgentId) -> f64 {
        self.unless(FlawKind::LipschitzTooSmall, 0.99, 1.0)
    }

    fn infimum(&mut self, direction: &[f64], _: &[f64]) -> Option<f64> {
        let bound = self.unless(FlawKind::InfimumTooLarge, 2.0, 20.0);
        Some(-bound * (direction[0] + direction[1]).abs() - direction[1])
    }

    fn lower_bound(&mut self, query: BoundQuery<'_>) -> Option<f64> {
        let price: f64 = query.multipliers().iter().sum();
        let least = 5.0 * price - price * price / 4.0 - query.multipliers()[1];
        query.has_cost().then(|| least + self.unless(FlawKind::LowerBoundTooLarge, 1e-3, 0.0))
    }

    fn narrow(&mut self, _: &[[f64; 2]], ranges: &mut [[f64; 2]]) {
        ranges[0] = [-20.0, self.unless(FlawKind::RangeTooNarrow, 4.0, 20.0)];
    }
}

#[test]
fn the_checker_passes_a_right_oracle_and_names_each_flaw() {
    use FlawKind::*;
    let flaws = [
        Failed,
        NotAffine,
        NotConvex,
        NotMinimiser,
        StrongConvexityTooLarge,
        LipschitzTooSmall,
        InfimumTooLarge,
        LowerBoundTooLarge,
        RangeTooNarrow,
    ];
    for flaw in flaws.map(Some).into_iter().chain([None]) {
        for seed in 0..5 {
            let mut oracle =
                Written { id: AgentId::new(1), other: Row::inequality(AgentId::new(0), 0), flaw };
            let found = OracleCheck::new().seed(seed).run(&mut oracle).err();
            assert_eq!(found.as_ref().map(|found| found.kind()), flaw, "{found:?}");
        }
    }
}

#[test]
fn modelled_and_written_agents_have_terms_in_each_others_rows() {
    let mut model = Model::new();
    let (a, b) = (wisher(&mut model, "a", 5.0), wisher(&mut model, "b", 0.0));
    let limit = model.add_constraint("limit", a.at_most(4.0).shared());
    let written = Written { id: model.next_id(), other: model.row(limit).unwrap(), flaw: None };
    let id = model.add_oracle(Agent::new("written", written));
    let balance = model.import_row("balance", Row::equality(id, 0));
    model.set_term(balance, b.agent(), b);

    // With a = 4 − x and b = 1 − x, the cost (x + 1)² + (x − 1)² + (x − 5)² is least at x = 5/3.
    let solution = solve(&model);
    assert!((solution.agent(id).unwrap().x()[0] - 5.0 / 3.0).abs() < 5e-3);
    assert_numbers(
        &model.answer(&solution),
        &[("a.x", 7.0 / 3.0), ("limit", 16.0 / 3.0), ("balance", 4.0 / 3.0)],
    );
    assert_eq!(model.solve_centrally().unwrap_err().cause().matches("hand-written").count(), 1);
}

#[test]
fn a_controller_follows_changes_to_its_model() {
    let mut model = Model::new();
    let site = model.add_agent("site");
    let [a, b] = ["a", "b"].map(|name| wisher(&mut model, name, 5.0));
    let limit = model.add_constraint("limit", (a + b).at_most(6.0).owner(site));
    let handle = Solver::new(model.problem().unwrap()).control(Sim::new(1)).unwrap();
    let settled =
        |model: &Model, price| assert_numbers(&model.answer(&handle.wait()), &[("limit", price)]);
    settled(&model, 4.0);

    model.set_right_side(limit, 8.0);
    handle.replace(site, model.agent(site).unwrap()).unwrap();
    settled(&model, 2.0);

    model.set_cost(a.agent(), (a - 7.0).square());
    model.set_bounds(a, ..=4.0);
    handle.replace(a.agent(), model.agent(a.agent()).unwrap()).unwrap();
    settled(&model, 2.0);

    let c = wisher(&mut model, "c", 3.0);
    model.set_term(limit, c.agent(), c);
    handle.join(c.agent(), model.agent(c.agent()).unwrap()).unwrap();
    settled(&model, 4.0);

    assert_eq!(model.remove_agent(site).unwrap_err().place(), "constraint \"limit\"");
    model.remove_agent(a.agent()).unwrap();
    handle.leave(a.agent()).unwrap();
    settled(&model, 0.0);
    assert_eq!(model.problem().unwrap().len(), 3);
}

#[test]
fn a_warm_start_from_names_saves_updates() {
    let model = uzawa::families::built_in("mpc").unwrap();
    let central = model.solve_centrally().unwrap();
    let start = model.warm_start(central.variables(), central.prices()).unwrap();
    let warm = Solver::new(model.problem().unwrap()).warm_start(start).solve(Sim::new(1)).unwrap();
    assert_eq!(warm.status(), Status::Solved);
    assert!(warm.updates_per_agent() < 0.5 * solve(&model).updates_per_agent());
    let error = model.warm_start([("left.y", 1.0)], central.prices()).unwrap_err();
    assert!(error.to_string().contains("\"left.y\""), "{error}");
}

#[test]
fn stored_agents_solve_and_label_their_own_results() {
    let model = every_sense([0.0; 6]);
    let store = |id| serde_json::to_string(&model.agent_data(id).unwrap()).unwrap();
    let stored: Vec<AgentData> =
        model.agent_ids().map(|id| serde_json::from_str(&store(id)).unwrap()).collect();
    assert!(store(AgentId::new(0)).contains("shared"), "a term's row is named to its agent");

    let mut problem = Problem::new();
    for data in &stored {
        problem.insert(data.id(), data.agent().unwrap());
    }
    let solution = Solver::new(problem).solve(Sim::new(1)).unwrap();
    let labels = stored.iter().flat_map(|data| {
        let result = solution.agent(data.id()).unwrap();
        data.variables(result).into_iter().chain(data.prices(result))
    });
    let labels: Vec<_> = labels.collect();
    assert_eq!(labels.len(), 7 + 6);
    let labels: Vec<_> = labels.iter().map(|(name, number)| (name.as_str(), *number)).collect();
    assert_numbers(&model.solve_centrally().unwrap(), &labels);
}

#[test]
fn the_first_stored_form_is_still_read_and_damage_is_refused() {
    const STORED: &str = r#"{"version": 1, "id": 0, "name": "a",
        "variables": [{"name": "x", "min": 0.0, "max": null}],
        "cost": {"constant": 0.0, "monomials": [], "atoms": [
            {"curve": "square", "weight": 1.0, "inner": {"constant": -3.0, "slopes": [[0, 1.0]]}}]},
        "inequalities": ["limit"], "equalities": [],
        "terms": [{"owner": 0, "equality": false, "index": 0, "right": 1.0, "level": 0.0, "function":
            {"constant": -1.0, "monomials": [{"variable": 0, "linear": 1.0, "quadratic": 0.0}], "atoms": []}}],
        "rules": []}"#;
    let mut model = Model::new();
    let x = wisher(&mut model, "a", 3.0);
    model.set_bounds(x, 0.0..);
    model.add_constraint("limit", x.at_most(1.0).shared().unguarded());
    let read = |text: &str| serde_json::from_str::<AgentData>(text).unwrap();
    assert!(read(STORED).agent().is_ok());
    let as_today = STORED
        .replace("\"version\": 1", "\"version\": 5")
        .replace("\"index\": 0", "\"index\": 0, \"name\": \"limit\"");
    assert_eq!(read(&as_today), model.agent_data(x.agent()).unwrap());
    for (from, to) in [
        ("\"version\": 1", "\"version\": 9"),
        ("[[0,", "[[7,"),
        ("\"weight\": 1", "\"weight\": -1"),
    ] {
        assert!(read(&STORED.replace(from, to)).agent().is_err(), "{to}");
    }
}

#[test]
#[ignore = "needs the problem files in ../shared"]
fn reference_problems_give_their_expected_answers() {
    let folder = Path::new(env!("CARGO_MANIFEST_DIR")).join("../shared/problems");
    let expected = std::fs::read_to_string(folder.join("expected.json")).unwrap();
    let expected: serde_json::Map<_, _> = serde_json::from_str(&expected).unwrap();
    assert!(!expected.is_empty());
    for (file, expected) in &expected {
        let model = Model::read(folder.join(file)).unwrap();
        let solver = || Solver::new(model.problem().unwrap());
        let runs = [
            solver().solve(Mailbox::new()).unwrap(),
            solver().solve(Sim::new(1).loss(0.3)).unwrap(),
        ];
        println!("{file}: {:.0?} updates", runs.each_ref().map(Solution::updates_per_agent));
        for answer in
            runs.iter().map(|run| model.answer(run)).chain([model.solve_centrally().unwrap()])
        {
            assert_eq!(expected["status"], answer.status().to_string(), "{file}");
            if let Some(objective) = expected["objective"].as_f64() {
                let error = answer.objective().unwrap() / objective - 1.0;
                println!("  off by {error:.1e}");
                assert!(error.abs() <= 1e-5, "{file}: off by {error:e}");
            }
            for (name, price) in expected["prices"].as_object().into_iter().flatten() {
                let error = answer.price_of(name).unwrap() / price.as_f64().unwrap() - 1.0;
                assert!(error.abs() <= 1e-4, "{file}: {name} is off by {error:e}");
            }
        }
    }
}

#[test]
fn a_difference_of_equal_curves_counts_by_its_net_weight() {
    let solve = |rebate: f64| {
        let mut model = Model::new();
        let agent = model.add_agent("a");
        let x = model.add_variable(agent, "x", -5.0..=5.0);
        model.add_cost(agent, (x - 2.0).square() + 3.0 * x.abs() - rebate * x.abs());
        model.solve_centrally().map(|answer| answer.value(x).unwrap())
    };
    assert!((solve(1.0).unwrap() - 1.0).abs() < 1e-6);
    assert!(solve(4.0).unwrap_err().to_string().contains("not convex"));
}
