//! Shared rows and costs along a graph that the user gives.

use std::collections::BTreeSet;

use rand::{SeedableRng, seq::SliceRandom};
use rand_pcg::Pcg64Mcg;
use uzawa::{AgentData, AgentId, Expr, Mailbox, Model, Problem, Settings, Sim, Solver, Status};

use crate::support::{assert_close, assert_mentions, id, rough};

type Edges = BTreeSet<(AgentId, AgentId)>;

/// Two random rings, so nearly every degree is 4.
fn random_graph(count: usize, seed: u64) -> Edges {
    let (mut order, mut edges) = (Vec::from_iter((0..count).map(id)), Edges::new());
    let mut random = Pcg64Mcg::seed_from_u64(seed);
    for _ in 0..2 {
        order.shuffle(&mut random);
        let pairs = order.iter().zip(order.iter().cycle().skip(1));
        edges.extend(pairs.map(|(a, b)| (*a.min(b), *a.max(b))));
    }
    edges
}

/// Buyers wish for 3 to 7 and share 4 each. Their total costs (total − 3.5 each)² over their number.
/// For a multiple of five buyers each gets 1 less than it wishes, and the budget's price is 1.
pub fn buyers(count: usize, edges: &Edges) -> Model {
    let (mut model, mut total, n) = (Model::new(), Expr::default(), count as f64);
    for at in 0..count {
        let agent = model.add_agent(format!("buyer {at}"));
        let x = model.add_variable(agent, "x", 0.0..=10.0);
        model.add_cost(agent, (x - (3 + at % 5) as f64).square());
        total += x;
    }
    model.add_constraint("budget", total.clone().at_most(4.0 * n));
    model.add_shared_cost((total - 3.5 * n).square() / n);
    edges.iter().for_each(|(a, b)| model.add_link(*a, *b));
    model
}

/// The updates of each agent at 10% loss.
fn updates(count: usize, seed: u64) -> f64 {
    let edges = random_graph(count, seed);
    let (model, allowed) = (buyers(count, &edges), edges.clone());
    let problem = model.problem().unwrap();
    assert_eq!(Edges::from_iter(problem.graph().unwrap().edges()), edges);
    let solver = Solver::new(problem).on_update(move |update| {
        let own = update.agent();
        assert!(
            update
                .reads()
                .iter()
                .all(|(peer, _)| allowed.contains(&(own.min(*peer), own.max(*peer))))
        );
    });
    let solution = solver.solve(Sim::new(seed).loss(0.1)).unwrap();
    let answer = model.answer(&solution);
    assert_eq!(answer.status(), Status::Solved, "{}", solution.message());
    assert_close(&[answer.objective().unwrap() / count as f64], &[1.25], 1e-4);
    assert_close(&[answer.price_of("budget").unwrap()], &[1.0], 1e-2);
    assert_eq!((answer.variables().count(), answer.prices().count()), (count, 1));
    println!("{count} agents, seed {seed}: {:.0} updates", solution.updates_per_agent());
    solution.updates_per_agent()
}

#[test]
fn a_budget_and_a_cost_on_the_sum_run_over_a_random_graph() {
    for seed in crate::support::seeds(0..2) {
        assert!(updates(200, seed) <= 500.0);
    }
}

#[test]
fn a_large_graph_takes_at_most_twice_the_updates() {
    let count = std::env::var("LINKED_AGENTS").map_or(1_000, |count| count.parse().unwrap());
    assert!(updates(count, 7) <= 2.0 * updates(200, 7));
}

#[test]
fn agents_that_are_not_in_a_row_relay_it() {
    let mut model = Model::new();
    let agents = ["a", "relay", "b"].map(|name| model.add_agent(name));
    let [x, y] = [0, 2].map(|at| model.add_variable(agents[at], "x", ..));
    model.add_shared_cost((x - 3.0).square() + y.square() + (x - y).square());
    agents.windows(2).for_each(|pair| model.add_link(pair[0], pair[1]));
    let problem = model.problem().unwrap();
    assert_eq!(problem.graph().unwrap().neighbours(agents[0]), [agents[1]]);
    let answer = model.answer(&Solver::new(problem).solve(rough(1)).unwrap());
    assert_close(&[x, y].map(|own| answer.value(own).unwrap()), &[2.0, 1.0], 1e-2);
}

#[test]
fn a_link_that_loses_everything_holds_the_run() {
    let edges = random_graph(10, 0);
    let ((a, b), problem) = (*edges.first().unwrap(), buyers(10, &edges).problem().unwrap());
    let status = |loss| {
        let solver = Solver::new(problem.clone()).settings(Settings::new());
        solver.solve(Sim::new(0).link_loss(b, a, loss)).unwrap().status()
    };
    assert_eq!([status(0.5), status(1.0)], [Status::Solved, Status::Stalled]);
}

#[test]
fn what_the_links_cannot_carry_is_refused_by_name() {
    let path = Edges::from_iter((0..4).map(|at| (id(at), id(at + 1))));
    let broken = Edges::from_iter(path.iter().copied().filter(|(a, _)| *a != id(2)));
    let error = buyers(5, &broken).problem().unwrap_err();
    assert_mentions(&error.to_string(), &["\"budget\"", "no path of links"]);

    let error =
        Solver::new(buyers(5, &path).problem().unwrap()).control(Mailbox::new()).unwrap_err();
    assert_mentions(&error.to_string(), &["cannot guard", "\"budget\""]);

    let mut model = buyers(5, &path);
    let [x, y] = [0, 4].map(|at| model.add_variable(id(at), "y", 0.0..=1.0));
    model.add_constraint("fuse", (x + y).at_most(1.0).guarded());
    assert_mentions(&model.problem().unwrap_err().to_string(), &["\"fuse\"", "no link", "guarded"]);
}

/// The sample is never regenerated. It is (a − 3)² + c² + (a − c)² with a + c ≤ 2, along a, b, c.
#[test]
fn stored_data_keeps_its_flows_and_helper_rows() {
    let agents: Vec<AgentData> =
        serde_json::from_str(include_str!("samples/agents-v5-links.json")).unwrap();
    let packed = rmp_serde::to_vec(&agents).unwrap();
    assert_eq!(rmp_serde::from_slice::<Vec<AgentData>>(&packed).unwrap(), agents);
    let problem = Problem::from_iter(agents.iter().map(|data| data.agent().unwrap()));
    let solution = Solver::new(problem.clone()).solve(Mailbox::new()).unwrap();
    assert_close(&[solution.objective().unwrap()], &[3.5], 1e-4);
    let error = Solver::new(problem).control(Mailbox::new()).unwrap_err();
    assert_mentions(&error.to_string(), &["cannot guard", "\"sum\""]);
}
