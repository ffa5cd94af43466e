//! One small problem of each kind on which a check by estimates goes wrong.

use uzawa::grid::{Case, DcOpf};
use uzawa::{AgentId, Expr, Model, Problem, Sim, Solution, Solver, Status, Variable};

use crate::support::{assert_close, assert_mentions};

fn solve(problem: &Problem) -> [Solution; 2] {
    [0.0, 0.2].map(|loss| Solver::new(problem.clone()).solve(Sim::new(5).loss(loss)).unwrap())
}

#[track_caller]
fn assert_proven(problem: &Problem, optimum: f64) {
    for solution in solve(problem) {
        assert_eq!(solution.status(), Status::Solved, "{}", solution.message());
        let (cost, bound) = (solution.objective().unwrap(), solution.lower_bound().unwrap());
        assert!((cost - optimum).abs() <= 1e-5 * optimum.abs(), "{cost} is not {optimum}");
        assert!(bound <= optimum + 1e-10 * optimum.abs(), "{bound} is above {optimum}");
        assert!(cost - bound <= 1e-5 * cost.abs(), "{bound} is far below {cost}");
    }
}

#[track_caller]
fn assert_ends(problem: &Problem, allowed: &[Status], words: &[&str]) {
    for solution in solve(problem) {
        assert!(allowed.contains(&solution.status()), "{}", solution.status());
        assert_mentions(solution.message(), words);
    }
}

/// A model whose variables each have an agent, or all share one so that every row is local.
struct Draft {
    model: Model,
    only: Option<AgentId>,
}

impl Draft {
    fn both() -> [Self; 2] {
        [false, true].map(|local| {
            let mut model = Model::new();
            Self { only: local.then(|| model.add_agent("all")), model }
        })
    }

    fn variable(&mut self, name: &str, [min, max]: [f64; 2], price: f64) -> Variable {
        let agent = self.only.unwrap_or_else(|| self.model.add_agent(name));
        let x = self.model.add_variable(agent, name, min..=max);
        self.model.add_cost(agent, price * x);
        x
    }

    fn problem(&self) -> Problem {
        self.model.problem().unwrap()
    }
}

const INFINITY: f64 = f64::INFINITY;

#[test]
fn a_large_number_for_no_limit_changes_nothing() {
    for none in [1e9, 1e17, 1e20, 1e30, INFINITY] {
        for mut draft in Draft::both() {
            let [a, b] =
                [("a", 2.0), ("b", 7.0)].map(|(n, price)| draft.variable(n, [0.0, none], price));
            let spare = draft.variable("spare", [0.0, none], 0.0);
            draft.model.add_constraint("need", (a + 4.0 * b - spare).equals(8.0));
            draft.model.add_constraint("room", (a + b + spare).at_most(9.0));
            draft.model.add_constraint("off", (a + b).at_most(none.min(1e40)));
            assert_proven(&draft.problem(), 14.0);
            let central = draft.model.solve_centrally().unwrap().objective().unwrap();
            assert!((central - 14.0).abs() < 1e-8, "{central} at {none}");
        }
    }
}

#[test]
fn a_right_side_of_rounding_noise_is_no_conflict() {
    for mut draft in Draft::both() {
        let [fixed, x] =
            [("fixed", [2.0, 2.0]), ("x", [0.0, 50.0])].map(|(n, b)| draft.variable(n, b, 1.0));
        draft.model.add_constraint("cover", (0.4 * x - fixed).at_least(0.1 + 0.2 - 0.3));
        assert_proven(&draft.problem(), 7.0);
    }
}

#[test]
fn a_faint_slope_is_followed_to_the_bound_that_a_row_implies() {
    for mut draft in Draft::both() {
        let firm = draft.variable("firm", [10.0, 20.0], 100.0);
        let faint = draft.variable("faint", [0.0, INFINITY], -1e-6);
        let store = draft.variable("store", [0.0, 1e8], 0.0);
        draft.model.add_constraint("room", (faint + firm - store).at_most(10.0));
        assert_proven(&draft.problem(), 900.0);
    }
}

#[test]
fn a_small_row_counts_beside_a_huge_one() {
    for need in [1e-3, 3e-3] {
        let [mut draft, _] = Draft::both();
        let [a, b] = [("a", 1.0), ("b", 2.0)].map(|(n, cost)| draft.variable(n, [0.0, 1e12], cost));
        let [c, d] = ["c", "d"].map(|name| draft.variable(name, [0.0, 1e-3], 1.0));
        draft.model.add_constraint("huge", (a + b).at_least(1e12));
        draft.model.add_constraint("small", (c + d).at_least(need));
        if need > 2e-3 {
            assert_ends(&draft.problem(), &[Status::Infeasible], &["small"]);
            continue;
        }
        for solution in solve(&draft.problem()) {
            assert_eq!(solution.status(), Status::Solved, "{}", solution.message());
            let answer = draft.model.answer(&solution);
            let supplied = answer.value(c).unwrap() + answer.value(d).unwrap();
            assert!(supplied >= need * (1.0 - 1e-5), "{supplied} is short of {need}");
        }
    }
}

#[test]
fn a_faint_term_gives_back_the_share_that_it_does_not_use() {
    let [mut draft, _] = Draft::both();
    let a = draft.variable("a", [6.0, 14.0], 3.0);
    let b = draft.variable("b", [-4.0, 12.0], -6.0);
    let (c, faint) = (draft.variable("c", [-2.0, 14.0], -24.0 + 2.0 * 2.25e-5), 2.25e-5);
    draft.model.add_cost(b.agent(), b.square());
    draft.model.add_cost(c.agent(), 2.0 * c.square());
    draft.model.add_constraint("cover", (a + b + faint * c).at_least(10.0 + 6.0 * faint));
    assert_proven(&draft.problem(), 18.0 - 8.0 - 72.0 + 12.0 * faint);
}

#[test]
fn a_local_row_written_twice_changes_nothing() {
    let [mut draft, _] = Draft::both();
    let a = draft.variable("a", [0.5, 3.0], -1.0);
    let [b, c] = ["b", "c"].map(|name| draft.model.add_variable(a.agent(), name, 0.0..=3.0));
    draft.model.add_cost(a.agent(), -a.ln() - b);
    for name in ["once", "twice"] {
        draft.model.add_constraint(name, (0.4 * a - 1.9 * b + 0.7 * c).equals(-1.2));
    }
    let other = draft.variable("other", [0.0, 1.0], 0.1);
    draft.model.add_constraint("room", (c + other).at_most(2.0));
    assert_proven(&draft.problem(), -5.0 - 3f64.ln());
}

/// Solved with a bound, at an optimum of 0 whose summands are about 1.
#[track_caller]
fn assert_proven_zero(problem: &Problem) {
    for solution in solve(problem) {
        assert_eq!(solution.status(), Status::Solved, "{}", solution.message());
        let (cost, bound) = (solution.objective().unwrap(), solution.lower_bound().unwrap());
        assert!(cost.abs() <= 1e-10 && (-1e-10..=cost).contains(&bound), "{cost}, {bound}");
        assert!(solution.updates_per_agent() < 50_000.0);
    }
}

#[test]
fn a_cost_that_cancels_within_an_agent_is_proven() {
    for (at, beside) in [(-4.3, false), (-4.3, true), (0.7, true), (2.9, true)] {
        let [mut draft, _] = Draft::both();
        let a = draft.variable("a", [-250.0, 250.0], -3.0 * at - 1.3 * 1.456);
        let b = draft.variable("b", [-300.0, 80.0], 1.3 * 1.74);
        draft.model.add_cost(a.agent(), 1.5 * a.square() + (1.5 * at + 1.3 * 1.456) * at);
        draft.model.add_cost(b.agent(), 1.9 * b.square());
        draft.model.add_constraint("tie", (1.456 * a - 1.74 * b).equals(1.456 * at));
        if beside {
            // With a second island, the first is solved again from where it stands.
            draft.variable("beside", [0.0, 1.0], 1.0);
        }
        assert_proven_zero(&draft.problem());
    }
}

#[test]
fn an_optimum_at_the_origin_is_proven() {
    for price in [0.3, 0.7, 1.1, 1.9] {
        let [mut draft, _] = Draft::both();
        let [a, b] = [("a", 1.7, 0.6), ("b", 0.9, 1.4)].map(|(name, slope, curve)| {
            let x = draft.variable(name, [-INFINITY, INFINITY], price * slope);
            draft.model.add_cost(x.agent(), curve * x.square());
            slope * x
        });
        draft.model.add_constraint("balance", (a + b).equals(0.0));
        assert_proven_zero(&draft.problem());
    }
}

fn trade(mut draft: Draft, margin: f64, most: f64) -> Draft {
    let buy = draft.variable("buy", [0.0, most], 30.0);
    let sell = draft.variable("sell", [0.0, most], -30.0 - margin);
    draft.model.add_constraint("balance", (buy - sell).equals(10.0));
    draft
}

#[test]
fn costs_that_cancel_are_judged_by_what_is_left() {
    for draft in Draft::both() {
        assert_proven(&trade(draft, 1e-4, 1e6 + 10.0).problem(), 200.0);
    }
}

#[test]
fn a_ray_is_proven_however_faint() {
    for (margin, none) in [(1.0, INFINITY), (1e-5, INFINITY), (1.0, 1e20), (1e-3, 1e30)] {
        for draft in Draft::both() {
            assert_ends(&trade(draft, margin, none).problem(), &[Status::Unbounded], &["falls"]);
        }
    }
}

#[test]
fn a_ray_is_proven_beside_variables_that_oscillate() {
    for margin in [1e-6, 2e-6, 1e-5] {
        let [mut draft, _] = Draft::both();
        let free = draft.variable("free", [-INFINITY, 1.177], -1.0);
        let held = draft.variable("held", [-2.91, -2.144], 0.0);
        let sell = draft.variable("sell", [0.0, INFINITY], -1.0);
        let buy = draft.variable("buy", [0.0, INFINITY], 1.0 - margin);
        draft.model.add_constraint("balance", (sell - buy - 1.697 * held).equals(4.191));
        draft.model.add_constraint("cover", (1.422 * held + 1.657 * free).at_least(-3.422));
        assert_ends(&draft.problem(), &[Status::Unbounded], &["falls"]);
    }
}

#[test]
fn nearly_parallel_rows_are_solved() {
    let [mut draft, _] = Draft::both();
    let [a, b] = [("a", 0.44), ("b", 2.74)].map(|(name, price)| {
        let x = draft.variable(name, [-1.5, 1.5], price);
        draft.model.add_cost(x.agent(), x.square());
        x
    });
    for (name, p, q) in [("one", -0.5845, 0.505), ("other", 0.7683, -0.6695)] {
        draft.model.add_constraint(name, (p * a + q * b).equals(-0.7 * p + 0.5 * q));
    }
    for solution in solve(&draft.problem()) {
        assert_eq!(solution.status(), Status::Solved, "{}", solution.message());
        let answer = draft.model.answer(&solution);
        assert_close(&[a, b].map(|x| answer.value(x).unwrap()), &[-0.7, 0.5], 1e-3);
    }
}

#[test]
fn a_ray_does_not_make_an_infeasible_problem_unbounded() {
    for (loose, linked) in [(false, true), (true, true), (false, false)] {
        let [draft, _] = Draft::both();
        let mut draft = trade(draft, if loose { -1.0 } else { 1.0 }, INFINITY);
        let [a, b] = ["a", "b"].map(|name| draft.variable(name, [0.0, 1.0], 1.0));
        let buy = draft.model.find_variable("buy.buy").unwrap();
        if linked {
            draft.model.add_constraint("link", (a - buy).at_most(0.0));
        }
        draft.model.add_constraint("too much", (a + b).at_least(2.001));
        if loose {
            let own = draft.model.add_variable(a.agent(), "loose", ..);
            draft.model.add_cost(a.agent(), own);
        }
        assert_ends(&draft.problem(), &[Status::Infeasible], &["too much"]);
    }
}

#[test]
fn a_feasible_point_far_away_is_never_ruled_out() {
    let [mut draft, _] = Draft::both();
    let [a, b] = ["a", "b"].map(|name| draft.variable(name, [0.0, INFINITY], 1.0));
    draft.model.add_constraint("ahead", (a - b).at_least(1.0));
    draft.model.add_constraint("behind", (a - (1.0 + 1e-8) * b).at_most(0.0));
    assert_ends(
        &draft.problem(),
        &[Status::Stalled, Status::Diverged],
        &["nothing feasible was found"],
    );
}

#[test]
fn without_a_bound_the_answer_is_right_and_says_so() {
    for unit in [1e-6, 1.0, 1e6] {
        // The least peak over three loads, with nothing to bound the peak from above or below.
        let [mut draft, _] = Draft::both();
        let peak = draft.variable("peak", [-INFINITY, INFINITY], 1.0 / unit);
        let loads = ["a", "b", "c"].map(|name| draft.variable(name, [-INFINITY, INFINITY], 0.0));
        for (at, load) in (1..).zip(loads) {
            draft
                .model
                .add_constraint(format!("under {at}"), (f64::from(at) * load - peak).at_most(0.0));
        }
        let total: Expr = loads.into_iter().map(Expr::from).sum();
        draft.model.add_constraint("total", total.equals(11.0 * unit));
        for solution in solve(&draft.problem()) {
            assert_eq!(solution.status(), Status::Solved);
            assert!((solution.objective().unwrap() - 6.0).abs() < 6e-5, "{unit}");
            assert!(solution.lower_bound().is_none_or(|bound| bound <= 6.0 + 1e-9));
        }
    }
}

/// A grid whose buses have these loads, with generators as (bus, Pmax, price) and branches as
/// (from, to, reactance, rating).
fn grid(loads: &[f64], units: &[(usize, f64, f64)], lines: &[(usize, usize, f64, f64)]) -> Case {
    let bus =
        |(at, load)| format!("{at} {} {load} 0 0 0 1 1 0 1 1 1 1;", if at == 1 { 3 } else { 1 });
    let buses: String = (1..).zip(loads).map(bus).collect();
    let gens: String =
        units.iter().map(|(at, most, _)| format!("{at} 0 0 0 0 1 100 1 {most} 0;")).collect();
    let costs: String = units.iter().map(|(.., price)| format!("2 0 0 2 {price} 0;")).collect();
    let line = |(from, to, x, rating): &(_, _, f64, f64)| {
        format!("{from} {to} 0 {x} 0 {rating} 0 0 0 0 1 0 0;")
    };
    let lines: String = lines.iter().map(line).collect();
    let tables = format!("mpc.bus = [{buses}]; mpc.gen = [{gens}]; mpc.branch = [{lines}];");
    Case::parse(format!("mpc.version = '2'; mpc.baseMVA = 100; {tables} mpc.gencost = [{costs}];"))
        .unwrap()
}

#[test]
fn a_grid_of_kilowatts_is_judged_in_kilowatts() {
    let lines: Vec<_> = (1..8).map(|at| (at, at + 1, 0.5, 0.0)).collect();
    let street = |supply| grid(&[0.001; 8], &[(1, supply, 300.0)], &lines);
    for divide in [DcOpf::by_bus, DcOpf::by_area] {
        assert_proven(&divide(&street(0.01)).problem(), 2.4);
        assert_ends(&divide(&street(0.007)).problem(), &[Status::Infeasible], &[]);
    }
}

/// The direct coupler takes three quarters of the flow, so its rating lets 40 MW through.
fn couplers(reactance: f64) -> Case {
    let ring = [(1, 2, 1.0, 30.0), (3, 1, 1.0, 0.0), (3, 2, 2.0, 0.0)];
    let ring = ring.map(|(from, to, x, rating)| (from, to, x * reactance, rating));
    let lines = [&ring[..], &[(4, 1, 0.2, 0.0), (2, 5, 0.1, 0.0)]].concat();
    grid(&[0.0, 0.0, 0.0, 0.0, 100.0], &[(4, 200.0, 10.0), (5, 200.0, 50.0)], &lines)
}

#[test]
fn a_loop_of_couplers_divides_its_flow_by_reactance() {
    for reactance in [1e-6, 1e-9] {
        assert_proven(&DcOpf::by_bus(&couplers(reactance)).problem(), 3400.0);
    }
}
