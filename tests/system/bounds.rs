//! The bound Q, as an auditor sees it in the trace.

use rand::SeedableRng;
use rand_pcg::Pcg64Mcg;
use uzawa::{Mailbox, Method, Settings, Sim, Solution, Solver, Transport};

use crate::support::auditor::{Breach, audit};
use crate::support::central::assert_optimal;
use crate::support::part::{Parts, chain, problem};
use crate::support::random::{self, Class};
use crate::support::trace::{Record, Trace};
use crate::support::{id, ms};

fn run(parts: &Parts, settings: Settings, transport: impl Transport) -> (Solution, Vec<Record>) {
    let (trace, problem) = (Trace::default(), problem(parts));
    let graph = problem.graph().unwrap();
    let solution = trace.follow(Solver::new(problem).settings(settings)).solve(transport).unwrap();
    let records = trace.take();
    // A read that the trace left out would escape the auditor.
    for record in &records {
        assert!(record.reads.iter().map(|(peer, _)| peer).eq(graph.neighbours(record.agent)));
    }
    (solution, records)
}

fn hostile(seed: u64) -> Sim {
    Sim::new(seed)
        .loss(0.6)
        .burst_loss(0.3, 10.0)
        .delay(ms(0)..=ms(8))
        .reordering(0.2, ms(5)..=ms(30))
        .duplication(0.2)
        .clock_spread(40.0)
        .pauses(0.02, ms(20)..=ms(200))
}

#[test]
fn both_bounds_hold_and_are_reached_on_hostile_networks() {
    for q in [1, 2, 5, 16] {
        let (mut interval, mut delay) = (0, 0);
        for seed in 0..8 {
            let parts = random::parts(&mut Pcg64Mcg::seed_from_u64(seed), Class::Paper, 7);
            let method = [Method::Auto, Method::Paper][seed as usize % 2];
            let settings = Settings::new().method(method).q(q).max_updates(300);
            let findings = audit(&run(&parts, settings, hostile(seed)).1, q.into());
            assert_eq!(findings.breaches, [], "seed {seed}, Q = {q}");
            interval = interval.max(findings.longest_interval);
            delay = delay.max(findings.longest_delay);
        }
        assert_eq!([interval, delay], [u64::from(q); 2]);
    }
}

#[test]
fn the_auditor_finds_both_bounds_broken_without_the_gate() {
    let settings = Settings::new().method(Method::Paper).q(4).max_updates(300);
    let gated = audit(&run(&chain(8), settings.clone(), hostile(1)).1, 4);
    assert_eq!(gated.breaches, []);
    let breaches = audit(&run(&chain(8), settings.gate(false), hostile(1)).1, 4).breaches;
    assert!(breaches.iter().any(|breach| matches!(breach, Breach::Interval { .. })));
    assert!(breaches.iter().any(|breach| matches!(breach, Breach::Delay { .. })));
}

#[test]
fn the_auditor_draws_its_lines_exactly_at_q() {
    let breaches = |stamps: [u64; 2], read| {
        let first = Record { stamp: stamps[0], ..Record::default() };
        let second = Record { stamp: stamps[1], reads: vec![(id(1), read)], ..Record::default() };
        audit(&[first, second], 3).breaches.len()
    };
    assert_eq!([breaches([3, 6], 3), breaches([3, 6], 6)], [0, 0]);
    assert_eq!([breaches([4, 6], 3), breaches([2, 6], 3), breaches([3, 3], 3)], [1, 1, 1]);
    assert_eq!([breaches([3, 6], 2), breaches([3, 6], 7)], [1, 1]);
}

#[test]
fn the_bounds_hold_within_each_epoch_across_restarts() {
    for seed in 0..8 {
        let parts = chain(4);
        let sim = (Sim::new(seed).loss(0.3).delay(ms(0)..=ms(3)).clock_spread(3.0))
            .crash(ms(100), id(2))
            .crash(ms(100), id(3))
            .restart(ms(150), id(2))
            .restart(ms(150 + seed), id(3))
            .restart(ms(220), id(0));
        let (solution, records) = run(&parts, Settings::new().method(Method::Paper).q(3), sim);
        assert_optimal(&parts, &solution);
        assert_eq!(audit(&records, 3).breaches, [], "seed {seed}");
        assert!(records.last().unwrap().epoch >= 2);
    }
}

#[test]
fn the_bounds_hold_between_real_threads() {
    let parts = chain(12);
    let (solution, records) = run(&parts, Settings::new().q(3).threads(3), Mailbox::new());
    assert_optimal(&parts, &solution);
    assert_eq!(audit(&records, 3).breaches, []);
    let oldest = solution.metrics().agents().iter().map(|agent| agent.max_staleness()).max();
    assert!((1..=3).contains(&oldest.unwrap()));
}
