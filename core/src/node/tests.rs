//! A node and its agents' state machines, stepped by hand.

use std::{sync::Arc, time::Duration};

use super::{Change, Input, Mode, Node, Output};
use crate::{
    Agent, AgentId, LocalOracle, OracleError, Problem, Proximal, Row, Settings, Shape, Status,
    WarmStart,
    agent::{Machine, Neighbour},
    result::Point,
    state::Notice,
    wire::{RoundId, Summary},
};

const HERE: AgentId = AgentId::new(0);
const THERE: AgentId = AgentId::new(1);
const SECOND: Duration = Duration::from_secs(1);

/// Owns a row, and panics when it is asked for a minimiser.
#[derive(Clone)]
struct Owner;

impl LocalOracle for Owner {
    fn shape(&self) -> Shape {
        Shape::new(1).inequalities(1).term(Row::inequality(HERE, 0))
    }
    fn minimise(&mut self, _: &[f64], _: Proximal<'_>, _: &mut [f64]) -> Result<(), OracleError> {
        panic!("out of order")
    }
    fn cost(&self, _: &[f64]) -> f64 {
        0.0
    }
    fn terms(&self, x: &[f64], terms: &mut [f64]) {
        terms[0] = x[0];
    }
}

/// A solve whose one agent has a neighbour elsewhere, and that agent's start.
fn start() -> (Node, Box<super::Arrival>) {
    let mut problem = Problem::from_iter([Agent::new("here", Owner)]);
    problem.remote_neighbour(HERE, THERE);
    let (mut node, _) =
        Node::new(problem, Settings::new(), WarmStart::new(), Default::default(), SECOND).unwrap();
    let Some(Output::Start(arrival)) = node.poll_output() else { panic!("no agent is started") };
    (node, arrival)
}

/// What an agent tells when it has taken part in a round that is judged `solved`.
fn solved_in(epoch: u64) -> Vec<Notice> {
    let round = RoundId { epoch, rank: 0, number: 5 };
    let summary = Summary {
        round,
        members: 2,
        keep: true,
        status: Some(Status::Solved),
        ..Summary::default()
    };
    vec![
        Notice::Epoch(epoch),
        Notice::Candidate(round, Point::default()),
        Notice::Summary(Arc::new(summary), 0),
    ]
}

/// Gives the node each timeout up to `limit`, and returns how it has ended.
fn run_until(node: &mut Node, limit: Duration) -> Option<Status> {
    while node.ending().is_none() && node.poll_timeout() <= limit {
        node.handle(node.poll_timeout(), Input::Timeout);
    }
    node.ending().map(|(answer, _)| answer.status)
}

#[test]
fn a_verdict_stands_once_the_neighbours_have_it() {
    let (mut node, agent) = start();
    node.handle(SECOND, Input::Notices(HERE, agent.setup.incarnation, solved_in(0)));
    assert_eq!(
        (run_until(&mut node, 2 * SECOND), node.latest().status),
        (None, Status::LimitReached)
    );
    agent.counters.quiet.set(true);
    assert_eq!(run_until(&mut node, 3 * SECOND), Some(Status::Solved));
}

#[test]
fn a_new_epoch_takes_back_a_verdict_that_they_may_lack() {
    let (mut node, agent) = start();
    let tell = |notices| Input::Notices(HERE, agent.setup.incarnation, notices);
    node.handle(SECOND, tell(solved_in(0)));
    node.handle(2 * SECOND, tell(vec![Notice::Epoch(1)]));
    assert_eq!(run_until(&mut node, 30 * SECOND), None);
    assert_eq!(run_until(&mut node, 90 * SECOND), Some(Status::Stalled));
}

#[test]
fn what_an_earlier_incarnation_tells_is_ignored() {
    let (mut node, agent) = start();
    node.handle(SECOND, Input::Restart(HERE));
    node.handle(SECOND, Input::Notices(HERE, agent.setup.incarnation, solved_in(1)));
    assert!(node.is_running());
}

#[test]
fn a_round_that_ends_after_a_member_has_left_is_no_verdict() {
    let problem = Problem::from_iter(["here", "there"].map(|name| Agent::new(name, Owner)));
    let mode = Mode { controller: true, ..Mode::default() };
    let (mut node, _) =
        Node::new(problem, Settings::new(), WarmStart::new(), mode, SECOND).unwrap();
    let Some(Output::Start(agent)) = node.poll_output() else { panic!("no agent is started") };
    let tell = |notices| Input::Notices(HERE, agent.setup.incarnation, notices);
    node.change(SECOND, Change::Leave(THERE)).unwrap();
    node.handle(SECOND, tell(solved_in(0)));
    assert!(node.deciding().is_none());
    node.handle(SECOND, tell(vec![Notice::Reopened]));
    node.handle(SECOND, tell(solved_in(1)));
    assert!(node.deciding().is_some());
}

#[test]
fn a_suspension_is_no_stall() {
    let (mut node, _) = start();
    node.handle(3600 * SECOND, Input::Timeout);
    assert_eq!(run_until(&mut node, 3630 * SECOND), None);
}

#[test]
fn only_an_oracles_own_panic_is_blamed_on_it() {
    let fault = |spoil: fn(&mut super::Arrival)| {
        let (node, mut agent) = start();
        spoil(&mut agent);
        let no_neighbours: &[Neighbour] = &[];
        Machine::new(node.config().clone(), agent.setup, no_neighbours).step().unwrap_err().cause
    };
    assert_eq!(fault(|_| ()), "its oracle panicked: out of order");
    // Validation would have refused this, so the agent's own code trips over it.
    let ours = fault(|agent| agent.setup.loaded.profile.magnitudes[0].variable = 9);
    assert!(ours.starts_with("uzawa panicked"), "{ours}");
}
