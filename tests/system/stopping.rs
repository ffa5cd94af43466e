//! Every way in which a run ends, or does not begin.

use std::sync::Arc;
use std::time::Duration;

use uzawa::{
    Agent, Error, LocalOracle, Mailbox, Method, OracleError, Problem, Row, Settings, Sim, Solution,
    Solver, Status, WarmStart,
};

use crate::support::central::{assert_optimal, row_sums};
use crate::support::part::{Part, Parts, Term, Variable, chain, edit, market, problem};
use crate::support::trace::Trace;
use crate::support::{assert_close, assert_mentions, id, ms, rough};

fn solve(parts: &Parts, settings: Settings) -> Solution {
    Solver::new(problem(parts)).settings(settings).solve(rough(1)).unwrap()
}

/// Two buyers who must take 2 each from a budget of 3.
fn overdrawn() -> Parts {
    let mut parts = market(3.0, &[2.0, 4.0]);
    for buyer in [1, 2] {
        edit(&mut parts, buyer, |part| part.variables[0].min = 2.0);
    }
    parts
}

/// The objective and the violation must be those of the very point that is returned.
#[track_caller]
fn assert_describes_its_point(parts: &Parts, solution: &Solution) {
    let cost = parts.iter().map(|(id, part)| part.cost(solution.agent(*id).unwrap().x())).sum();
    let sums = row_sums(parts, solution).unwrap();
    let violation = sums.values().map(|(sum, _)| sum.abs()).fold(0.0, f64::max);
    let reported = [solution.objective().unwrap(), solution.max_violation().unwrap()];
    assert_close(&reported, &[cost, violation], 1e-12);
}

#[test]
fn solved_gives_the_point_and_the_price() {
    // At the price 3, the buyers take 2 − 3/2 and 4 − 3/2.
    let parts = market(3.0, &[2.0, 4.0]);
    for method in [Method::Auto, Method::Paper, Method::Sync] {
        let solution = solve(&parts, Settings::new().method(method).q(2));
        assert_optimal(&parts, &solution);
        let x: Vec<f64> = solution.agents().flat_map(|agent| agent.x().to_vec()).collect();
        assert_close(&x, &[0.5, 2.5], 1e-3);
        assert_close(solution.agent(id(0)).unwrap().multipliers(), &[3.0], 1e-3);
        assert_eq!((solution.agent_count(), solution.message()), (3, ""));
    }
}

#[test]
fn the_tolerance_sets_the_accuracy() {
    // All meet at the mean, 2, where each costs 4 − 4i.
    for tolerance in [1e-2, 1e-10] {
        let solution = solve(&chain(5), Settings::new().tolerance(tolerance));
        assert_eq!(solution.status(), Status::Solved);
        assert_close(&[solution.objective().unwrap()], &[-20.0], tolerance);
    }
}

#[test]
fn infeasible_names_the_row_and_gives_a_ray() {
    for method in [Method::Auto, Method::Paper, Method::Sync] {
        let solution = solve(&overdrawn(), Settings::new().method(method));
        assert_eq!(solution.status(), Status::Infeasible, "{method}");
        assert_mentions(solution.message(), &["inequality 0 of agent 0"]);
        assert!(solution.agent(id(0)).unwrap().ray()[0] > 0.0);
        assert!(solution.warm_start().is_empty());
    }
}

#[test]
fn an_infimum_alone_proves_a_conflict_between_free_variables() {
    let mut parts = chain(3);
    for part in parts.values_mut() {
        (part.variables[0].min, part.variables[0].max) = (f64::NEG_INFINITY, f64::INFINITY);
        part.no_bound = true;
    }
    let apart = |slope, constant| Term::affine(Row::inequality(id(2), 0), &[slope], constant);
    edit(&mut parts, 0, |part| part.terms.push(apart(0.3, 0.0)));
    edit(&mut parts, 2, |part| {
        part.inequalities = 1;
        part.terms.push(apart(-0.3, 0.01));
    });
    assert_eq!(solve(&parts, Settings::new()).status(), Status::Infeasible);
}

#[test]
fn without_a_proof_an_infeasible_run_has_diverged() {
    let mut parts = overdrawn();
    edit(&mut parts, 1, |part| (part.no_infimum, part.no_bound) = (true, true));
    assert_eq!(solve(&parts, Settings::new()).status(), Status::Diverged);
}

#[test]
fn a_step_far_too_large_has_diverged() {
    let mut parts = chain(3);
    for v in parts.values_mut().flat_map(|part| &mut part.variables) {
        (v.min, v.max) = (f64::NEG_INFINITY, f64::INFINITY);
    }
    let solution = solve(&parts, Settings::new().method(Method::Sync).step_factor(50.0));
    assert_eq!(solution.status(), Status::Diverged);
    assert_mentions(solution.message(), &["smaller step"]);
}

#[test]
fn a_cost_that_falls_for_ever_is_unbounded() {
    let mut parts = chain(3);
    for part in parts.values_mut() {
        part.no_bound = true;
        part.variables[0] = Variable { max: f64::INFINITY, ..Variable::smooth(0.0, -1.0) };
    }
    assert_eq!(solve(&parts, Settings::new()).status(), Status::Unbounded);
}

#[test]
fn an_oracle_may_itself_find_its_part_infeasible_or_unbounded() {
    let errors = [
        (OracleError::Infeasible("my reason".into()), Status::Infeasible),
        (OracleError::Unbounded("my reason".into()), Status::Unbounded),
    ];
    for (error, status) in errors {
        let mut parts = chain(3);
        edit(&mut parts, 1, |part| part.meddler = Some(Arc::new(move |_| Err(error.clone()))));
        let solution = solve(&parts, Settings::new());
        assert_eq!(solution.status(), status);
        assert_mentions(solution.message(), &["part 1", "my reason"]);
    }
}

#[test]
fn max_updates_ends_the_run_at_a_checked_point() {
    let parts = chain(6);
    let solution = solve(&parts, Settings::new().method(Method::Paper).max_updates(300));
    assert_eq!(solution.status(), Status::LimitReached);
    let most = solution.metrics().agents().iter().map(|agent| agent.updates()).max();
    assert_eq!(most, Some(300));
    assert_describes_its_point(&parts, &solution);

    let early = solve(&parts, Settings::new().max_updates(1));
    assert_eq!((early.objective(), early.max_violation()), (None, None));
}

#[test]
fn the_time_limit_is_in_real_time() {
    let slow = Settings::new().min_interval(ms(400)).time_limit(ms(30));
    let solution = Solver::new(problem(&chain(6))).settings(slow).solve(Mailbox::new()).unwrap();
    assert_eq!(solution.status(), Status::LimitReached);
    assert_mentions(solution.message(), &["time limit"]);

    let slow = Settings::new().min_interval(ms(60_000)).max_interval(ms(600_000));
    let solution = solve(&chain(3), slow.patience(ms(600_000)).time_limit(ms(59_000)));
    assert_eq!(solution.status(), Status::Solved);
}

#[test]
fn a_neighbour_that_never_returns_stalls_the_run() {
    let settings = Settings::new().method(Method::Paper).patience(ms(5000));
    let solver = Solver::new(problem(&chain(4))).settings(settings);
    let trace = Trace::default();
    let solution = trace.follow(solver).solve(Sim::new(2).crash(ms(30), id(3))).unwrap();
    assert_eq!(solution.status(), Status::Stalled);
    assert_mentions(solution.message(), &["\"part 2\" is held by agent \"part 3\""]);
    let still = solution.virtual_time().unwrap() - trace.take().last().unwrap().time;
    assert!((ms(5000)..=ms(5250)).contains(&still), "{still:?}");
}

#[test]
fn an_interrupted_run_resumes_from_its_point() {
    let (parts, settings) = (chain(6), Settings::new().method(Method::Paper).q(2));
    let solver = || Solver::new(problem(&parts)).settings(settings.clone());
    let cold = solver().solve(Sim::new(3)).unwrap();

    let handle = solver().control(Sim::new(3)).unwrap();
    drop(handle.run_for(cold.virtual_time().unwrap() * 3 / 4));
    let stopped = handle.stop();
    assert_eq!(stopped.status(), Status::Interrupted);
    assert_describes_its_point(&parts, &stopped);

    let warm = solver().warm_start(stopped.warm_start()).solve(Sim::new(3)).unwrap();
    assert_optimal(&parts, &warm);
    assert!(warm.updates_per_agent() < cold.updates_per_agent() / 2.0);
}

#[test]
fn every_island_is_checked_and_one_infeasible_island_decides() {
    let lone = || chain(1).remove(&id(0)).unwrap();
    let mut parts = market(3.0, &[2.0, 4.0]);
    parts.extend([(id(7), lone()), (id(9), Part::default())]);
    let solution = solve(&parts, Settings::new());
    assert_optimal(&parts, &solution);
    assert_eq!(solution.agent_count(), 5);

    let mut parts = overdrawn();
    parts.insert(id(7), lone());
    assert_eq!(solve(&parts, Settings::new()).status(), Status::Infeasible);
}

#[test]
fn a_malformed_problem_is_refused_by_name() {
    let with_term = |row| {
        let mut parts = market(3.0, &[2.0, 4.0]);
        edit(&mut parts, 2, |part| part.terms.push(Term::affine(row, &[1.0], 0.0)));
        problem(&parts)
    };
    let mut concave = chain(3);
    edit(&mut concave, 2, |part| part.variables[0].quadratic = -1.0);
    let single = |agent: Agent| Problem::from_iter([agent]);
    let mut misplaced = problem(&chain(2));
    misplaced.remote_neighbour(id(0), id(1));
    let cases: [(Problem, &[&str]); 9] = [
        (Problem::new(), &["no agents"]),
        (with_term(Row::inequality(id(0), 0)), &["part 2", "two terms"]),
        (with_term(Row::inequality(id(0), 1)), &["part 2", "inequality 1", "part 0"]),
        (with_term(Row::equality(id(0), 0)), &["part 2", "equality 0", "owns 0"]),
        (with_term(Row::equality(id(8), 0)), &["part 2", "agent 8"]),
        (problem(&concave), &["part 2", "strong_convexity"]),
        (single(Agent::from_fn("odd", || -> Part { panic!("no data") })), &["odd", "no data"]),
        (single(Part::budget(1.0).agent(id(0)).with_row_scales(vec![0.0])), &["row_scales"]),
        (misplaced, &["remote agent 1"]),
    ];
    for (problem, words) in cases {
        let error = Solver::new(problem).solve(Mailbox::new()).unwrap_err();
        assert_mentions(&error.to_string(), words);
    }
}

#[test]
fn a_bad_setting_is_refused_by_name() {
    let new = Settings::new;
    let cases = [
        (new().q(0), "q"),
        (new().tolerance(f64::NAN), "tolerance"),
        (new().step_factor(-1.0), "step_factor"),
        (new().threads(0), "threads"),
        (new().max_updates(0), "max_updates"),
        (new().time_limit(Duration::ZERO), "time_limit"),
        (new().max_interval(Duration::ZERO), "max_interval"),
        (new().min_interval(ms(900)), "min_interval"),
        (new().patience(ms(10)), "patience"),
        (new().vanishing_steps(true), "vanishing_steps"),
    ];
    for (settings, name) in cases {
        let error = Solver::new(problem(&chain(2))).settings(settings).solve(Mailbox::new());
        assert!(matches!(error, Err(Error::Setting { setting, .. }) if setting == name), "{name}");
    }
}

#[test]
fn a_bad_warm_start_is_refused_by_name() {
    let cases =
        [(vec![1.0], 0.0, "1 variables"), (vec![], f64::NAN, "finite"), (vec![], -1.0, "negative")];
    for (x, multiplier, cause) in cases {
        let mut start = WarmStart::new();
        start.set(id(0), x, vec![multiplier]);
        let solver = Solver::new(problem(&market(1.0, &[1.0]))).warm_start(start);
        let error = solver.solve(Mailbox::new()).unwrap_err();
        assert_mentions(&error.to_string(), &["part 0", "warm start", cause]);
    }
}

/// Wants to be at 3·`unit` in both variables, and has only the four required methods.
#[derive(Clone)]
struct Jet {
    owner: bool,
    unit: f64,
    writes_every_term: bool,
}

impl uzawa::LocalOracle for Jet {
    fn shape(&self) -> uzawa::Shape {
        let rows = [uzawa::Row::inequality(id(0), 0), uzawa::Row::equality(id(0), 0)];
        let owned = usize::from(self.owner);
        uzawa::Shape::new(2).inequalities(owned).equalities(owned).terms(rows)
    }
    fn minimise(
        &mut self,
        y: &[f64],
        near: uzawa::Proximal<'_>,
        x: &mut [f64],
    ) -> Result<(), uzawa::OracleError> {
        for (v, price) in [0.0, y[1]].into_iter().enumerate() {
            let weight = near.weights()[v];
            x[v] =
                (3.0 * self.unit - price + weight * near.centre()[v]) / (1.0 + 2.0 * y[0] + weight);
        }
        Ok(())
    }
    fn cost(&self, x: &[f64]) -> f64 {
        x.iter().map(|x| 0.5 * (x - 3.0 * self.unit).powi(2)).sum()
    }
    fn terms(&self, x: &[f64], terms: &mut [f64]) {
        terms[0] = x[0] * x[0] + x[1] * x[1] - 5.0 * self.unit * self.unit;
        if self.writes_every_term {
            terms[1] = x[1] - self.unit;
        }
    }
}

fn solve_jets(unit: f64, writes_every_term: bool) -> uzawa::Solution {
    let jet =
        |i| uzawa::Agent::new(format!("jet {i}"), Jet { owner: i == 0, unit, writes_every_term });
    let solver = uzawa::Solver::new((0..3).map(jet).collect());
    solver.settings(uzawa::Settings::new().max_updates(2_000)).solve(uzawa::Sim::new(1)).unwrap()
}

/// Each jet ends at (2, 1)·unit, at a cost of 2.5·unit².
#[test]
fn a_curved_term_without_hints_is_solved_in_any_units() {
    for unit in [1e-3, 1.0, 30.0, 1e3, 1e5] {
        let solution = solve_jets(unit, true);
        assert_eq!(solution.status(), Status::Solved, "{unit}: {}", solution.message());
        assert!((solution.objective().unwrap() / (7.5 * unit * unit) - 1.0).abs() < 1e-5, "{unit}");
    }
}

#[test]
fn a_term_that_is_never_written_fails_the_run() {
    let solution = solve_jets(1.0, false);
    assert_eq!(solution.status(), Status::Failed);
    assert!(solution.message().contains("NaN for term 1"), "{}", solution.message());
}
