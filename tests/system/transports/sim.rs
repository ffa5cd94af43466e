//! Each fault of the simulation does what its doc says.

use std::time::Duration;

use uzawa::{Error, EventKind, Inbox, Message, Settings, Sim, Solution, Solver, Transport};

use crate::support::central::assert_optimal;
use crate::support::part::{Part, Parts, chain, number, problem};
use crate::support::trace::{Record, Trace, intervals, times};
use crate::support::{assert_mentions, events, id, ms};

const TICK: Duration = Duration::from_micros(100);

/// Sends `count` probes on a link, one every `gap`. Returns the number and delay of each arrival.
fn probe(sim: Sim, (from, to): (usize, usize), count: u32, gap: Duration) -> Vec<(u32, Duration)> {
    let (from, to) = (id(from), id(to));
    let inbox = Inbox::detached([(from, to)]);
    let runtime = tokio::runtime::Builder::new_current_thread().build().unwrap();
    runtime.block_on(sim.open(inbox.clone())).unwrap();
    let (timeline, mut arrivals) = (sim.timeline().unwrap(), Vec::new());
    let ticks = (gap.as_nanos() / TICK.as_nanos()) as u32;
    for tick in 0..count * ticks + 500 {
        let now = TICK * tick;
        let advance = || while timeline.advance(now) != (now, None) {};
        advance();
        if tick % ticks == 0 && tick / ticks < count {
            timeline.turn(from);
            sim.send(&Message::probe(from, to, 1, u64::from(tick / ticks), &[]));
        }
        advance();
        let number = inbox.take(from, to).map(|message| message.sequence() as u32);
        arrivals.extend(number.map(|number| (number, now - gap * number)));
    }
    arrivals
}

/// The share of 40,000 messages that is lost, and the mean length of a run of losses.
fn losses(sim: Sim) -> (f64, f64) {
    let arrivals = probe(sim, (0, 1), 40_000, TICK);
    let lost = 40_000.0 - arrivals.len() as f64;
    let runs = arrivals.windows(2).filter(|pair| pair[1].0 > pair[0].0 + 1).count();
    (lost / 40_000.0, lost / runs as f64)
}

/// The least, mean and greatest delay.
fn delays(arrivals: &[(u32, Duration)]) -> [Duration; 3] {
    let all = || arrivals.iter().map(|(_, delay)| *delay);
    [all().min().unwrap(), all().sum::<Duration>() / all().len() as u32, all().max().unwrap()]
}

#[track_caller]
fn assert_near(found: [Duration; 3], millis: [u64; 3]) {
    let near =
        found.iter().zip(millis).all(|(found, wanted)| found.abs_diff(ms(wanted)) <= 2 * TICK);
    assert!(near, "{found:?} is not near {millis:?} ms");
}

#[test]
fn loss_is_independent_and_bursts_have_their_length() {
    assert_eq!(losses(Sim::new(1)).0, 0.0);
    assert!(probe(Sim::new(1).loss(1.0), (0, 1), 100, TICK).is_empty());
    let (share, run) = losses(Sim::new(1).loss(0.2));
    assert!((share - 0.2).abs() < 0.01 && (run - 1.25).abs() < 0.03, "{share} {run}");
    let (share, run) = losses(Sim::new(1).burst_loss(0.3, 8.0));
    assert!((share - 0.3).abs() < 0.03 && (run - 8.0).abs() < 0.6, "{share} {run}");
}

#[test]
fn delays_fill_their_range_and_a_link_may_have_its_own() {
    let sim = || Sim::new(2).delay(ms(2)..=ms(6)).link_delay(id(2), id(1), ms(9)..=ms(9));
    assert_near(delays(&probe(sim(), (0, 1), 1000, ms(7))), [2, 4, 6]);
    for link in [(1, 2), (2, 1)] {
        assert_eq!(delays(&probe(sim(), link, 20, ms(1))), [ms(9); 3]);
    }
}

#[test]
fn reordering_lets_later_messages_overtake() {
    let held = Duration::from_micros(2500);
    let arrivals = probe(Sim::new(3).reordering(0.25, held..=held), (0, 1), 4000, ms(1));
    let late = arrivals.iter().filter(|(_, delay)| *delay == held).count();
    assert!(arrivals.len() == 4000 && late.abs_diff(1000) < 100, "{late}");
    assert!(!arrivals.is_sorted_by_key(|(number, _)| *number));
}

#[test]
fn duplication_delivers_a_second_copy() {
    let arrivals = probe(Sim::new(4).duplication(0.3).delay(ms(0)..=ms(9)), (0, 1), 2000, ms(10));
    assert!(arrivals.len().abs_diff(2600) < 70, "{}", arrivals.len());
}

#[test]
fn a_partition_also_cuts_messages_under_way_and_heals() {
    let sim = || Sim::new(5).delay(ms(3)..=ms(3)).partition(ms(10), [id(0), id(1)]).heal(ms(20));
    let numbers = |link| probe(sim(), link, 10, ms(4)).iter().map(|a| a.0).collect::<Vec<_>>();
    for across in [(1, 2), (2, 1)] {
        assert_eq!(numbers(across), [0, 1, 5, 6, 7, 8, 9]);
    }
    assert_eq!([numbers((0, 1)).len(), numbers((2, 3)).len()], [10, 10]);
}

fn run(parts: &Parts, settings: Settings, sim: Sim) -> (Solution, Vec<Record>) {
    let trace = Trace::default();
    let solution = trace.follow(Solver::new(problem(parts)).settings(settings)).solve(sim);
    (solution.unwrap(), trace.take())
}

/// The times between the updates of each of 30 agents that always have news, and are never held.
fn turns(sim: Sim) -> Vec<Vec<Duration>> {
    let hub = Part::budget(1.0);
    let parts = number([hub].into_iter().chain((0..30).map(|_| Part::buyer(2.0))));
    let settings = Settings::new().method(uzawa::Method::Paper).q(100_000).max_updates(600);
    let records = run(&parts, settings, sim).1;
    parts.keys().map(|agent| intervals(&records, *agent)).collect()
}

#[test]
fn each_clock_has_a_fixed_period_within_the_spread() {
    let periods = |sim| turns(sim).into_iter().map(|turns| turns.into_iter().min().unwrap());
    assert!(periods(Sim::new(6).period(ms(5))).all(|period| period == ms(5)));

    let timeline = |seed| {
        let sim = Sim::new(seed).period(ms(2)).clock_spread(4.0);
        let runtime = tokio::runtime::Builder::new_current_thread().build().unwrap();
        runtime.block_on(sim.open(Inbox::detached([]))).unwrap();
        sim.timeline().unwrap()
    };
    let clocks = |seed| (0..2000).map(|i| (0, timeline(seed).turn(id(i)))).collect::<Vec<_>>();
    assert_near(delays(&clocks(6)), [2, 5, 8]);
    assert!(clocks(6) == clocks(6) && clocks(6) != clocks(7));
}

#[test]
fn compute_time_delays_both_the_messages_and_the_next_turn() {
    let sim = || Sim::new(7).compute_time(ms(3)..=ms(5));
    assert_near(delays(&probe(sim(), (0, 1), 500, ms(6))), [3, 4, 5]);
    let hub: Vec<_> = turns(sim())[0].iter().map(|turn| (0, *turn)).collect();
    assert_near(delays(&hub), [3, 4, 5]);
}

#[test]
fn pauses_lengthen_their_share_of_turns() {
    let hub = &turns(Sim::new(8).pauses(0.2, ms(10)..=ms(10)))[0];
    let paused = hub.iter().filter(|turn| **turn >= ms(11)).count() as f64 / hub.len() as f64;
    assert!((paused - 0.2).abs() < 0.05, "{paused}");
}

#[test]
fn a_crashed_agent_is_still_until_it_restarts_with_nothing() {
    let (parts, settings) = (chain(3), Settings::new().method(uzawa::Method::Paper).q(2));
    let sim = Sim::new(9).crash(ms(200), id(1)).restart(ms(500), id(1));
    let (solution, records) = run(&parts, settings, sim);
    assert_optimal(&parts, &solution);
    assert!(times(&records, id(1)).iter().all(|time| !(ms(200)..ms(500)).contains(time)));

    let own: Vec<_> = records.iter().filter(|record| record.agent == id(1)).collect();
    let at = own.partition_point(|record| record.time < ms(500));
    assert!(own[at].multipliers[0].abs() < own[at - 1].multipliers[0].abs() / 10.0);
    let faults = events(&solution, |kind| match kind {
        EventKind::Crashed { agent, .. } | EventKind::Restarted { agent, .. } => Some(*agent),
        _ => None,
    });
    assert_eq!(faults, [(ms(200), id(1)), (ms(500), id(1))]);
}

#[test]
fn a_value_out_of_range_is_refused_by_name() {
    let sim = || Sim::new(0);
    let cases = [
        (sim().loss(1.5), "loss"),
        (sim().duplication(f64::NAN), "duplication"),
        (sim().burst_loss(0.9, 1.0), "burst_loss"),
        (sim().delay(ms(2)..=ms(1)), "delay"),
        (sim().period(Duration::ZERO), "period"),
        (sim().clock_spread(0.5), "clock_spread"),
    ];
    for (sim, name) in cases {
        let error = Solver::new(problem(&chain(2))).solve(sim).unwrap_err();
        assert!(matches!(error, Error::Transport(_)));
        assert_mentions(&error.to_string(), &[name]);
    }
}
