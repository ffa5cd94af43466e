//! Healthy runs on slow and lossy links, all at default settings.

use std::time::Duration;

use uzawa::grid::{Case, DcOpf};
use uzawa::{EventKind, Settings, SilencePolicy, Sim, Solution, Solver, Status};

use crate::support::central::assert_optimal;
use crate::support::part::{Parts, chain, market, problem};
use crate::support::{assert_mentions, events, id, ms};

fn solve(parts: &Parts, policy: SilencePolicy, sim: Sim) -> Solution {
    Solver::new(problem(parts)).settings(Settings::new().on_silence(policy)).solve(sim).unwrap()
}

fn absences(solution: &Solution) -> Vec<Duration> {
    let absent = events(solution, |kind| matches!(kind, EventKind::Absent { .. }).then_some(()));
    absent.into_iter().map(|(time, ())| time).collect()
}

#[test]
fn set_up_does_not_count_against_patience() {
    let (parts, sim) = (chain(30), Sim::new(1).delay(ms(2000)..=ms(2000)));
    let solution = solve(&parts, SilencePolicy::Wait, sim);
    assert_optimal(&parts, &solution);
    let first_check =
        events(&solution, |kind| matches!(kind, EventKind::Checked { .. }).then_some(()));
    assert!(first_check[0].0 > Duration::from_secs(120));
}

#[test]
fn repeats_outlast_a_burst() {
    let grid = DcOpf::by_bus(&Case::ieee14());
    let seconds = |sim| {
        let solution = Solver::new(grid.problem()).solve(sim).unwrap();
        assert_eq!(solution.status(), Status::Solved, "{}", solution.message());
        solution.virtual_time().unwrap().as_secs_f64()
    };
    for seed in 0..3 {
        assert!(
            seconds(Sim::new(seed).burst_loss(0.1, 50.0))
                < 15.0 * seconds(Sim::new(seed).loss(0.1))
        );
        seconds(Sim::new(seed).burst_loss(0.5, 200.0));
    }
}

#[test]
fn a_link_carries_two_updates_and_the_checks_in_a_trip_of_ten_periods() {
    let (problem, delay) = (DcOpf::by_bus(&Case::ieee14()).problem(), ms(10));
    let links = 2.0 * problem.graph().unwrap().edges().count() as f64;
    for seed in 0..3 {
        let sim = Sim::new(seed).delay(delay..=delay);
        let solution = Solver::new(problem.clone()).solve(sim).unwrap();
        assert_eq!(solution.status(), Status::Solved, "{}", solution.message());
        let trips = solution.virtual_time().unwrap().div_duration_f64(delay);
        let messages = solution.metrics().messages() as f64 / links / trips;
        let updates = solution.updates_per_agent() / trips;
        assert!(updates <= 2.0 && messages < 3.0, "seed {seed}: {updates}, {messages}");
    }
}

#[test]
fn a_live_agent_is_not_taken_for_silent() {
    let parts = market(18.0, &[3.0, 4.0, 5.0, 1.0].repeat(3));
    for seed in 0..5 {
        for sim in [Sim::new(seed).loss(0.9), Sim::new(seed).loss(0.3).delay(ms(1500)..=ms(2500))] {
            let solution = solve(&parts, SilencePolicy::Freeze, sim);
            assert_optimal(&parts, &solution);
            assert!(absences(&solution).is_empty());
        }
    }
}

#[test]
fn a_dead_agent_is_reported_within_some_round_trips() {
    for (micros, dies, within) in [(5, ms(8), ms(1500)), (2_000_000, ms(14_000), ms(100_000))] {
        let delay = Duration::from_micros(micros);
        let sim = || Sim::new(2).delay(delay..=delay).crash(dies, id(2));
        let parts = market(6.0, &[3.0, 4.0, 5.0]);
        let dropped = absences(&solve(&parts, SilencePolicy::Drop, sim()));
        assert!(matches!(dropped[..], [time] if time < dies + within), "{delay:?}: {dropped:?}");

        let stalled = solve(&parts, SilencePolicy::Wait, sim());
        assert_eq!(stalled.status(), Status::Stalled);
        assert_mentions(stalled.message(), &["part 2", "silent"]);
        assert!(stalled.virtual_time().unwrap() < dies + 20 * within + Duration::from_secs(60));
    }
}
