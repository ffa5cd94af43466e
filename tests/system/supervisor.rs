//! The supervisor: pacing, holds, restarts and hangs.

use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering::SeqCst};
use std::sync::{Arc, Mutex, mpsc};

use uzawa::{
    EventKind, Mailbox, Method, OracleError, Settings, Sim, Solution, Solver, Status, Transport,
};

use crate::support::central::assert_optimal;
use crate::support::part::{Parts, chain, edit, market, problem};
use crate::support::trace::{Trace, intervals, times};
use crate::support::{assert_mentions, events, id, ms, rough};

type Misdeed = fn(&mut [f64]) -> Result<(), OracleError>;

const MISDEEDS: [(Misdeed, &str); 3] = [
    (|_| panic!("out of coffee"), "panicked: out of coffee"),
    (|_| Err(OracleError::Failed("no licence".into())), "failed: no licence"),
    (
        |x| {
            x[0] = f64::NAN;
            Ok(())
        },
        "NaN for variable 0",
    ),
];

/// A chain of four, whose agent 2 does `act` on the calls that `when` picks, counting from 0.
fn meddled(
    blocking: bool,
    when: impl Fn(usize) -> bool + Send + Sync + 'static,
    act: impl Fn(&mut [f64]) -> Result<(), OracleError> + Send + Sync + 'static,
) -> Parts {
    let (mut parts, calls) = (chain(4), AtomicUsize::new(0));
    let meddler =
        move |x: &mut [f64]| if when(calls.fetch_add(1, SeqCst)) { act(x) } else { Ok(()) };
    edit(&mut parts, 2, |part| part.meddler = Some(Arc::new(meddler)));
    edit(&mut parts, 2, |part| part.blocking = blocking);
    parts
}

/// A call that hangs until the sender is dropped.
fn hang() -> (mpsc::Sender<()>, impl Fn(&mut [f64]) -> Result<(), OracleError> + Send + Sync) {
    let (release, released) = mpsc::channel();
    let released = Mutex::new(released);
    (release, move |_: &mut [f64]| released.lock().unwrap().recv().or(Ok(())))
}

fn solve(parts: &Parts, settings: Settings, transport: impl Transport) -> Solution {
    Solver::new(problem(parts)).settings(settings).solve(transport).unwrap()
}

fn both() -> [Box<dyn Transport>; 2] {
    [Box::new(Mailbox::new()), Box::new(rough(1))]
}

fn restarts(solution: &Solution) -> Vec<String> {
    let causes = events(solution, |kind| match kind {
        EventKind::Restarted { agent, cause, .. } if *agent == id(2) => Some(cause.clone()),
        _ => None,
    });
    causes.into_iter().map(|(_, cause)| cause).collect()
}

#[test]
fn no_agent_updates_sooner_than_min_interval() {
    for method in [Method::Auto, Method::Paper, Method::Sync] {
        let (parts, trace) = (chain(4), Trace::default());
        let settings = Settings::new().method(method).min_interval(ms(7)).max_updates(60);
        let solver = trace.follow(Solver::new(problem(&parts)).settings(settings));
        drop(solver.solve(rough(2).restart(ms(100), id(1))).unwrap());
        let records = trace.take();
        for agent in parts.keys() {
            let least = intervals(&records, *agent).into_iter().min().unwrap();
            assert!((ms(7)..ms(12)).contains(&least), "{method}, agent {agent}: {least:?}");
        }
    }
}

#[test]
fn a_paced_run_in_real_time_is_solved() {
    let parts = market(3.0, &[2.0, 4.0]);
    assert_optimal(&parts, &solve(&parts, Settings::new().min_interval(ms(1)), Mailbox::new()));
}

#[test]
fn a_held_agent_is_reported_after_max_interval_with_the_neighbour_that_holds_it() {
    let (parts, trace) = (chain(4), Trace::default());
    let settings = Settings::new().method(Method::Paper).q(2).max_interval(ms(200));
    let sim = Sim::new(3).partition(ms(40), [id(3)]).heal(ms(2000));
    let solution =
        trace.follow(Solver::new(problem(&parts)).settings(settings)).solve(sim).unwrap();
    assert_optimal(&parts, &solution);

    let mut held = events(&solution, |kind| match kind {
        EventKind::Held { agent, by, silent, .. } => Some((agent.index(), by.index(), *silent)),
        _ => None,
    });
    held.sort_by_key(|(_, hold)| *hold);
    let holds: Vec<_> = held.iter().map(|(_, hold)| *hold).collect();
    assert_eq!(holds, [(0, 1, false), (1, 2, false), (2, 3, true), (3, 2, true)]);

    let resumed = events(&solution, |kind| match kind {
        EventKind::Resumed { agent, .. } => Some(agent.index()),
        _ => None,
    });
    let records = trace.take();
    for (reported, (agent, ..)) in held {
        let times = times(&records, id(agent));
        let (before, after) = times.split_at(times.partition_point(|time| *time < reported));
        // The supervisor looks four times in each interval.
        assert!((ms(200)..=ms(250)).contains(&(reported - *before.last().unwrap())));
        assert!((ms(2000)..ms(2100)).contains(&after[0]));
        assert!(resumed.contains(&(after[0], agent)));
    }
    assert_eq!(resumed.len(), 4);
}

#[test]
fn a_healthy_run_reports_nothing_but_checks() {
    let settings = Settings::new().method(Method::Paper).q(4).max_interval(ms(200));
    let solution = solve(&chain(4), settings, rough(4));
    assert!(solution.virtual_time().unwrap() > ms(400));
    let news = events(&solution, |kind| {
        (!matches!(kind, EventKind::Checked { .. })).then(|| kind.to_string())
    });
    assert!(matches!(&news[..], [(_, verdict)] if verdict.contains("solved")), "{news:?}");
}

#[test]
fn an_oracle_is_rebuilt_after_a_panic_an_error_or_a_nan() {
    for (misdeed, cause) in MISDEEDS {
        for (blocking, transport) in [false, true].into_iter().flat_map(|b| both().map(|t| (b, t)))
        {
            let parts = meddled(blocking, |call| call == 0 || call == 10, misdeed);
            let solution = solve(&parts, Settings::new(), transport);
            assert_optimal(&parts, &solution);
            let causes = restarts(&solution);
            assert_eq!((causes.len(), solution.metrics().agents()[2].restarts()), (2, 2));
            causes.iter().for_each(|text| assert_mentions(text, &[cause]));
        }
    }
}

#[test]
fn an_oracle_that_keeps_failing_ends_the_run_after_max_restarts() {
    for ((misdeed, cause), allowed) in MISDEEDS.into_iter().zip([0, 2, 5]) {
        for transport in both() {
            let parts = meddled(false, |call| call >= 10, misdeed);
            let solution = solve(&parts, Settings::new().max_restarts(allowed), transport);
            assert_eq!(solution.status(), Status::Failed);
            assert_mentions(solution.message(), &["part 2", cause]);
            assert_eq!(restarts(&solution).len(), allowed as usize);
        }
    }
}

#[test]
fn a_verdict_forgives_earlier_faults() {
    let armed = Arc::new(AtomicBool::new(false));
    let trigger = armed.clone();
    let mut parts = meddled(false, move |_| trigger.swap(false, SeqCst), MISDEEDS[1].0);
    let solver = Solver::new(problem(&parts)).settings(Settings::new().max_restarts(1));
    let handle = solver.control(rough(5)).unwrap();
    for _ in 0..4 {
        armed.store(true, SeqCst);
        handle.replace(id(0), edit(&mut parts, 0, |part| part.variables[0].linear -= 1.0)).unwrap();
        assert_optimal(&parts, &handle.wait());
    }
    assert_eq!(restarts(&handle.latest()).len(), 4);
}

#[test]
fn a_failing_agent_is_not_forgiven_by_the_verdicts_of_another_island() {
    let mut parts = meddled(false, |call| call % 10 == 9, MISDEEDS[1].0);
    parts.insert(id(4), chain(1).remove(&id(0)).unwrap());
    let handle = Solver::new(problem(&parts)).control(Sim::new(6)).unwrap();
    let ended = (0..200).any(|_| {
        drop(handle.run_for(ms(10)));
        handle.replace(id(4), parts[&id(4)].agent(id(4))).is_err()
    });
    assert!(ended && handle.latest().status() == Status::Failed);
}

#[test]
fn a_blocking_oracle_that_hangs_is_abandoned_and_rebuilt() {
    for transport in both() {
        let (_release, hang) = hang();
        let parts = meddled(true, |call| call == 10, hang);
        let settings = Settings::new().oracle_timeout(ms(300)).max_interval(ms(100));
        let solution = solve(&parts, settings.max_restarts(50), transport);
        assert_optimal(&parts, &solution);
        assert_mentions(&restarts(&solution)[0], &["hung", "300ms"]);
    }
}

#[test]
fn a_blocking_oracle_whose_rebuilding_hangs_is_abandoned_too() {
    for transport in both() {
        let (_release, hang) = hang();
        let (parts, builds) =
            (meddled(true, |call| call == 10, MISDEEDS[1].0), AtomicUsize::new(0));
        let (mut problem, part) = (problem(&parts), parts[&id(2)].clone());
        let build = move || {
            (builds.fetch_add(1, SeqCst) == 1).then(|| hang(&mut []));
            part.clone()
        };
        problem.insert(id(2), uzawa::Agent::from_fn("device", build));
        let settings = Settings::new().oracle_timeout(ms(300)).max_restarts(50);
        let solution = Solver::new(problem).settings(settings).solve(transport).unwrap();
        assert_optimal(&parts, &solution);
        assert_mentions(&restarts(&solution)[1], &["hung"]);
    }
}

#[test]
fn agents_that_join_are_spread_over_the_threads() {
    let threads = Arc::new(Mutex::new(std::collections::HashSet::new()));
    let (seen, parts) = (threads.clone(), market(3.0, &[2.0, 4.0, 3.0, 5.0]));
    let solver = Solver::new(problem(&market(3.0, &[]))).settings(Settings::new().threads(3));
    let solver =
        solver.on_update(move |_| _ = seen.lock().unwrap().insert(std::thread::current().id()));
    let handle = solver.control(Mailbox::new()).unwrap();
    parts.iter().skip(1).for_each(|(id, part)| handle.join(*id, part.agent(*id)).unwrap());
    assert_optimal(&parts, &handle.wait());
    assert_eq!(threads.lock().unwrap().len(), 3);
}

#[test]
fn a_blocking_oracle_holds_up_no_other_island() {
    let (release, hang) = hang();
    let mut parts = market(3.0, &[2.0, 4.0]);
    parts.insert(id(3), chain(1).remove(&id(0)).unwrap());
    edit(&mut parts, 3, |part| part.meddler = Some(Arc::new(hang)));
    edit(&mut parts, 3, |part| part.blocking = true);
    // The call returns only once the market, on the same thread, has been solved.
    let release = Mutex::new(Some(release));
    let solver = Solver::new(problem(&parts)).on_event(move |event| {
        if matches!(event.kind(), EventKind::Verdict { .. }) {
            release.lock().unwrap().take();
        }
    });
    let solution = solver.solve(Mailbox::new()).unwrap();
    assert_optimal(&parts, &solution);
    assert_eq!(solution.metrics().agents()[3].restarts(), 0);
}

#[test]
fn an_inline_oracle_that_hangs_fails_the_run() {
    for transport in both() {
        let (_release, hang) = hang();
        let parts = meddled(false, |call| call == 10, hang);
        let solution = solve(&parts, Settings::new().oracle_timeout(ms(400)), transport);
        assert_eq!(solution.status(), Status::Failed);
        assert_mentions(solution.message(), &["part 2", "blocking"]);
    }
}

#[test]
fn a_hook_that_panics_does_not_hang_the_run() {
    let solver = || Solver::new(problem(&chain(3)));
    let solution = solver().on_event(|_| panic!("a bug")).solve(Mailbox::new()).unwrap();
    assert_eq!(solution.status(), Status::Solved);
    let solution = solver().on_update(|_| panic!("a bug")).solve(Mailbox::new()).unwrap();
    assert_eq!(solution.status(), Status::Failed);
    assert_mentions(solution.message(), &["hook"]);
}

#[test]
fn several_threads_give_the_same_answer() {
    let parts = chain(6);
    for threads in [2, 4, 40] {
        let settings = Settings::new().threads(threads);
        assert_optimal(&parts, &solve(&parts, settings, Mailbox::new()));
    }
}
