//! Agents that were built apart agree on what they solve, or say how they differ.

use std::thread;

use uzawa::grid::GridAgent;
use uzawa::{AgentData, Mailbox, Model, Problem, Settings, Sim, Solution, Solver, Status};

use crate::support::part::{Part, Term, Variable, chain, number, problem};
use crate::support::switch::Switch;
use crate::support::{assert_close, assert_mentions, id, ms};

/// Agent 0 owns these limits. Agent 1 wants 8 of each, and has its variables in order of name.
fn site(limits: &[(&str, f64)]) -> Model {
    let mut model = Model::new();
    let [owner, home] = ["owner", "home"].map(|name| model.add_agent(name));
    let mut names: Vec<&str> = limits.iter().map(|(name, _)| *name).collect();
    names.sort_unstable();
    for name in names {
        let x = model.add_variable(home, name, 0.0..=10.0);
        model.add_cost(home, (x - 8.0).square());
    }
    for (name, limit) in limits {
        let x = model.find_variable(&format!("home.{name}")).unwrap();
        model.add_constraint(*name, x.at_most(*limit).owner(owner));
    }
    model
}

fn mixed(owner: &Model, home: &Model) -> Problem {
    [owner.agent(id(0)), home.agent(id(1))].into_iter().map(Result::unwrap).collect()
}

/// Solves with each of the two agents in a process of its own.
fn apart(problem: &Problem, tolerances: [f64; 2]) -> [Solution; 2] {
    let switch = Switch::default();
    let runs = [0, 1].map(|at| {
        let mut own = Problem::new();
        own.insert(id(at), problem.agent(id(at)).unwrap().clone());
        own.remote_neighbour(id(at), id(1 - at));
        let settings = Settings::new().tolerance(tolerances[at]);
        let handle = Solver::new(own).settings(settings).spawn(switch.clone()).unwrap();
        thread::spawn(move || handle.wait())
    });
    runs.map(|run| run.join().unwrap())
}

const LIMITS: [(&str, f64); 2] = [("day", 1.0), ("night", 9.0)];

#[test]
fn rows_are_matched_by_name() {
    let problem = mixed(&site(&LIMITS), &site(&[LIMITS[1], LIMITS[0]]));
    let together = Solver::new(problem.clone()).solve(Mailbox::new()).unwrap();
    let [_, remote] = apart(&problem, [1e-5; 2]);
    for solution in [together, remote] {
        assert_eq!(solution.status(), Status::Solved);
        assert_close(solution.agent(id(1)).unwrap().x(), &[1.0, 8.0], 1e-3);
    }
}

#[test]
fn rows_are_matched_again_when_the_owner_reorders_them() {
    let model = site(&LIMITS);
    let handle = Solver::new(model.problem().unwrap()).control(Sim::new(1)).unwrap();
    assert_close(handle.wait().agent(id(1)).unwrap().x(), &[1.0, 8.0], 1e-3);
    handle.replace(id(0), site(&[("night", 7.0), ("day", 2.0)]).agent(id(0)).unwrap()).unwrap();
    assert_close(handle.wait().agent(id(1)).unwrap().x(), &[2.0, 7.0], 1e-3);

    // A row that is renamed is refused until both sides have the new name.
    let renamed = site(&[("day", 3.0), ("evening", 4.0)]);
    handle.replace(id(0), renamed.agent(id(0)).unwrap()).unwrap();
    assert_eq!(handle.wait().status(), Status::Failed);
    handle.replace(id(1), renamed.agent(id(1)).unwrap()).unwrap();
    assert_close(handle.wait().agent(id(1)).unwrap().x(), &[3.0, 4.0], 1e-3);
}

#[test]
fn a_row_that_the_owner_lacks_is_refused_with_both_sides_named() {
    let problem = mixed(&site(&LIMITS), &site(&[LIMITS[0], ("evening", 9.0)]));
    let words = ["\"home\"", "\"owner\"", "\"evening\"", "\"night\""];
    let error = Solver::new(problem.clone()).solve(Mailbox::new()).unwrap_err();
    assert_mentions(&error.to_string(), &words);
    for solution in apart(&problem, [1e-5; 2]) {
        assert_eq!(solution.status(), Status::Failed);
        assert_mentions(solution.message(), &words);
    }
}

#[test]
fn another_tolerance_is_refused_with_both_sides_named() {
    for solution in apart(&site(&LIMITS).problem().unwrap(), [1e-2, 1e-9]) {
        assert_eq!(solution.status(), Status::Failed);
        assert_mentions(solution.message(), &["\"home\"", "\"owner\"", "1e-2", "1e-9"]);
    }
}

#[test]
fn islands_whose_costs_cancel_are_solved_in_their_total() {
    // Agents 0 to 2 cost −3 and agents 4 to 6 cost −75, once agent 3 has left.
    let mut parts = chain(7);
    let fixed = Variable { min: 1.0, max: 1.0, ..Variable::smooth(0.0, 78.0001) };
    parts.insert(id(7), Part { variables: vec![fixed], ..Part::default() });
    parts.get_mut(&id(2)).unwrap().terms[0] = Term::affine(parts[&id(2)].terms[0].row, &[0.0], 0.0);
    let handle = Solver::new(problem(&parts)).control(Sim::new(2).loss(0.2)).unwrap();
    handle.leave(id(3)).unwrap();
    let solution = handle.wait_for(ms(600_000));
    assert_eq!(solution.status(), Status::Solved);
    let (cost, bound) = (solution.objective().unwrap(), solution.lower_bound().unwrap());
    assert_close(&[cost * 1e4, bound * 1e4], &[1.0; 2], 1e-5);
}

#[test]
fn new_data_brings_its_row_scales() {
    // With one scale the row's step is the same whatever it is, so there are two rows.
    let steps = |before: f64, after: f64| {
        let mut owner = Part { inequalities: 2, ..Part::buyer(4.0) };
        owner.terms.push(Term::affine(uzawa::Row::inequality(id(0), 1), &[1.0], -2.0));
        owner.terms[0].constant = -1.0;
        let scaled = |scale| owner.agent(id(0)).with_row_scales(vec![1.0, scale]);
        let mut problem = problem(&number([owner.clone()]));
        problem.insert(id(0), scaled(before));
        let handle = Solver::new(problem).control(Sim::new(1)).unwrap();
        handle.replace(id(0), scaled(after)).unwrap();
        handle.wait().updates_per_agent()
    };
    assert_eq!(steps(1.0, 1e3), steps(1e3, 1e3));
    assert_ne!(steps(1.0, 1e3), steps(1.0, 1.0));
}

#[test]
fn agents_stored_by_version_2_are_still_read() {
    let stored = include_str!("../samples/agents-v2.json");
    let (modelled, buses): (Vec<AgentData>, Vec<GridAgent>) = serde_json::from_str(stored).unwrap();
    let modelled = modelled.iter().map(|data| data.agent().unwrap()).collect();
    for (problem, cost) in [(modelled, 49.0), (buses.into_iter().map(Into::into).collect(), 3400.0)]
    {
        let solution = Solver::new(problem).solve(Mailbox::new()).unwrap();
        assert_close(&[solution.objective().unwrap()], &[cost], 1e-5);
    }
}

#[test]
fn a_conflict_that_comes_of_dropping_an_agent_says_so() {
    let mut model = Model::new();
    let [owner, silent] = ["owner", "silent"].map(|name| model.add_agent(name));
    let [a, b] = [owner, silent].map(|agent| model.add_variable(agent, "x", 0.0..=6.0));
    model.add_cost(owner, a.square());
    model.add_cost(silent, b.square());
    model.add_constraint("demand", (a + b).at_least(10.0));
    let settings = Settings::new().on_silence(uzawa::SilencePolicy::Drop);
    let solver = Solver::new(model.problem().unwrap()).settings(settings);
    let solution = solver.solve(Sim::new(1).crash(ms(8), silent)).unwrap();
    assert_eq!(solution.status(), Status::Infeasible);
    assert_mentions(solution.message(), &["demand", "\"silent\" (drop)"]);
}
