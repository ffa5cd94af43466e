//! Visitors leave nothing behind. It counts all that the process holds, so it has one to itself.

use std::alloc::System;

use stats_alloc::{INSTRUMENTED_SYSTEM, StatsAlloc};
use uzawa::{
    Agent, AgentId, Handle, LocalOracle, Mailbox, OracleError, Problem, Proximal, Row, Settings,
    Shape, Sim, Solver, Status, Transport,
};

#[global_allocator]
static ALLOCATOR: &StatsAlloc<System> = &INSTRUMENTED_SYSTEM;

const OWNER: AgentId = AgentId::new(0);
const VISITS: u32 = 100_000;
/// By then the record of events and the list of those who have left are full.
const WARM_UP: u32 = 10_000;

/// Wants 3 from a budget to which it brings 1.
#[derive(Clone)]
struct Buyer {
    owner: bool,
}

impl LocalOracle for Buyer {
    fn shape(&self) -> Shape {
        Shape::new(1).inequalities(self.owner.into()).term(Row::inequality(OWNER, 0))
    }

    fn minimise(
        &mut self,
        y: &[f64],
        near: Proximal<'_>,
        x: &mut [f64],
    ) -> Result<(), OracleError> {
        let (weight, centre) = (near.weights()[0], near.centre()[0]);
        x[0] = (6.0 - y[0] + weight * centre) / (2.0 + weight);
        Ok(())
    }

    fn cost(&self, x: &[f64]) -> f64 {
        (x[0] - 3.0).powi(2)
    }

    fn terms(&self, x: &[f64], terms: &mut [f64]) {
        terms[0] = x[0] - 1.0;
    }

    fn strong_convexity(&self) -> f64 {
        2.0
    }
}

fn held() -> isize {
    let stats = ALLOCATOR.stats();
    stats.bytes_allocated as isize - stats.bytes_deallocated as isize
}

/// Ten at a time, visitors with new ids join, are solved for and leave. So do some from elsewhere.
fn visit(handle: &Handle, ids: std::ops::Range<u32>) {
    for first in ids.step_by(10) {
        let (visitors, remote) =
            ((first..first + 10).map(|n| AgentId::new(n + 1)), AgentId::new(!first));
        visitors
            .clone()
            .for_each(|id| handle.join(id, Agent::new("visitor", Buyer { owner: false })).unwrap());
        handle.admit(OWNER, remote).unwrap();
        let solution = handle.wait();
        assert_eq!((solution.status(), solution.agent_count()), (Status::Solved, 11));
        visitors.for_each(|id| handle.leave(id).unwrap());
        handle.revoke(remote).unwrap();
    }
    assert_eq!(handle.wait().agent_count(), 1);
}

#[test]
fn a_hundred_thousand_visitors_leave_memory_flat() {
    let transports: [Box<dyn Transport>; 2] =
        [Box::new(Mailbox::new()), Box::new(Sim::new(1).loss(0.1))];
    for transport in transports {
        let site = Problem::from_iter([Agent::new("site", Buyer { owner: true })]);
        let handle =
            Solver::new(site).settings(Settings::new().threads(2)).control(transport).unwrap();
        visit(&handle, 0..WARM_UP);
        let before = held();
        visit(&handle, WARM_UP..WARM_UP + VISITS);
        let grown = held() - before;
        println!("{before} bytes, and {grown} more after {VISITS} visitors");
        assert!(grown < VISITS as isize, "a byte or more for each visitor: {grown}");
        assert!(handle.stop().metrics().updates() > VISITS.into());
    }
}
