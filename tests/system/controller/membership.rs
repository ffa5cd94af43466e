//! Agents that join, leave and fall silent.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::SeqCst};

use uzawa::{
    EventKind, Handle, Mailbox, Method, OracleError, Problem, Row, Settings, SilencePolicy, Sim,
    Solution, Solver, Status,
};

use super::{AGES, both, control, members, set_budget};
use crate::network::support::eventually;
use crate::support::central::assert_optimal;
use crate::support::part::{Part, Parts, Term, chain, edit, market, problem};
use crate::support::switch::Switch;
use crate::support::trace::Trace;
use crate::support::{assert_close, assert_mentions, events, id, ms, rough};

fn join(handle: &Handle, parts: &mut Parts, agent: usize, part: Part) {
    handle.join(id(agent), part.agent(id(agent))).unwrap();
    parts.insert(id(agent), part);
}

fn leave(handle: &Handle, parts: &mut Parts, agent: usize) -> Part {
    handle.leave(id(agent)).unwrap();
    parts.remove(&id(agent)).unwrap()
}

fn x(solution: &Solution, agent: usize) -> f64 {
    solution.agent(id(agent)).unwrap().x()[0]
}

#[test]
fn agents_join_leave_and_rejoin() {
    for method in [Method::Auto, Method::Paper, Method::Sync] {
        for transport in both() {
            let mut parts = market(3.0, &[2.0, 4.0]);
            let settings = Settings::new().method(method).q(2).threads(2);
            let handle =
                Solver::new(problem(&parts)).settings(settings).control(transport).unwrap();
            let settle = |parts: &Parts| {
                let solution = handle.wait_for(AGES);
                assert_optimal(parts, &solution);
                members(&solution)
            };
            join(&handle, &mut parts, 7, Part::buyer(5.0));
            assert_eq!(settle(&parts), [(0, 0), (1, 0), (2, 0), (7, 0)]);
            leave(&handle, &mut parts, 2);
            assert_eq!(settle(&parts), [(0, 0), (1, 0), (7, 0)]);
            join(&handle, &mut parts, 2, Part::buyer(6.0));
            leave(&handle, &mut parts, 7);
            join(&handle, &mut parts, 7, Part::buyer(3.0));
            assert_eq!(settle(&parts), [(0, 0), (1, 0), (2, 1), (7, 1)]);
        }
    }
}

#[test]
fn an_owner_takes_its_rows_with_it_and_brings_them_back() {
    for transport in both() {
        let mut parts = chain(5);
        let handle = control(&parts, transport);
        assert_optimal(&parts, &handle.wait_for(AGES));
        let middle = leave(&handle, &mut parts, 2);
        assert_optimal(&parts, &handle.wait_for(AGES));
        join(&handle, &mut parts, 2, middle);
        assert_optimal(&parts, &handle.wait_for(AGES));
    }
}

#[test]
fn a_system_that_everyone_has_left_takes_newcomers() {
    for transport in both() {
        let mut parts = market(3.0, &[4.0]);
        let handle = control(&parts, transport);
        assert_optimal(&parts, &handle.wait_for(AGES));
        leave(&handle, &mut parts, 0);
        leave(&handle, &mut parts, 1);
        let empty = handle.wait_for(AGES);
        assert_eq!((empty.status(), members(&empty)), (Status::Solved, vec![]));
        join(&handle, &mut parts, 0, Part::budget(1.0));
        join(&handle, &mut parts, 4, Part::buyer(3.0));
        assert_optimal(&parts, &handle.wait_for(AGES));
    }
}

#[test]
fn an_id_may_pass_to_an_agent_of_another_shape_at_once() {
    for transport in both() {
        let mut parts = market(3.0, &[4.0]);
        let handle = control(&parts, transport);
        let own_row = Term::affine(Row::inequality(id(2), 0), &[1.0], -1.0);
        let owner = Part { inequalities: 1, terms: vec![own_row], ..Part::buyer(1.0) };
        join(&handle, &mut parts, 2, owner);
        leave(&handle, &mut parts, 2);
        join(&handle, &mut parts, 2, Part::buyer(2.0));
        assert_optimal(&parts, &handle.wait_for(AGES));
    }
}

#[test]
fn a_stream_of_visitors_passes_through() {
    for transport in both() {
        let mut parts = market(3.0, &[2.0, 4.0]);
        let handle = control(&parts, transport);
        for visitor in 3..100 {
            leave(&handle, &mut parts, visitor - 2);
            join(&handle, &mut parts, visitor, Part::buyer(2.0 + (visitor % 3) as f64));
            if visitor % 4 != 0 {
                assert_optimal(&parts, &handle.wait_for(AGES));
            }
        }
    }
}

#[test]
fn steps_are_renegotiated_when_a_neighbour_comes_or_goes() {
    // Each buyer has θ = 1 and ρ = 2, so that φ₀ is half their number.
    let (mut parts, trace) = (market(3.0, &[2.0, 4.0]), Trace::default());
    let solver = Solver::new(problem(&parts)).settings(Settings::new().method(Method::Sync));
    let handle = trace.follow(solver).control(rough(1)).unwrap();
    let step = || {
        assert_eq!(handle.wait().status(), Status::Solved);
        trace.take().iter().rfind(|record| record.agent == id(0)).unwrap().step
    };
    assert_eq!(step(), 1.0);
    join(&handle, &mut parts, 3, Part::buyer(3.0));
    join(&handle, &mut parts, 4, Part::buyer(3.0));
    assert_eq!(step(), 0.5);
    leave(&handle, &mut parts, 1);
    assert_eq!(step(), 1.0 / 1.5);
}

/// Buyers 1 to 3 settle at 1, 2 and 3. Then `victim` is cut off from 10 s to 20 s, and meanwhile the
/// budget falls from 6 to 5. Returns the state at 15 s, having checked that all is well by 30 s.
fn cut_off(victim: usize, policy: SilencePolicy) -> Solution {
    let mut parts = market(6.0, &[3.0, 4.0, 5.0]);
    let solver = Solver::new(problem(&parts)).settings(Settings::new().on_silence(policy));
    let sim = rough(2).partition(ms(10_000), [id(victim)]).heal(ms(20_000));
    let handle = solver.control(sim).unwrap();
    assert_optimal(&parts, &handle.run_for(ms(11_000)));
    set_budget(&handle, &mut parts, 5.0);
    handle.replace(id(1), edit(&mut parts, 1, |_| ())).unwrap();
    let meanwhile = handle.run_for(ms(4000));
    let healed = handle.run_for(ms(15_000));
    assert_optimal(&parts, &healed);
    assert_eq!(healed.absent(), []);
    meanwhile
}

#[test]
fn under_wait_a_silent_agent_holds_the_rest() {
    let solution = cut_off(3, SilencePolicy::Wait);
    assert_eq!((solution.status(), solution.absent()), (Status::LimitReached, &[][..]));
    let held = events(&solution, |kind| match kind {
        EventKind::Held { agent, by, silent: true, .. } => Some((*agent, *by)),
        _ => None,
    });
    assert!(matches!(held[..], [(_, pair)] if pair == (id(0), id(3))), "{held:?}");
}

#[test]
fn under_freeze_its_last_share_stays_taken() {
    let solution = cut_off(3, SilencePolicy::Freeze);
    assert_eq!(solution.status(), Status::Solved);
    assert_eq!(solution.absent(), [(id(3), SilencePolicy::Freeze)]);
    assert_eq!(members(&solution), [(0, 1), (1, 1), (2, 0)]);
    assert_mentions(solution.message(), &["part 3", "freeze"]);
    assert_close(&[x(&solution, 1), x(&solution, 2)], &[0.5, 1.5], 1e-3);
}

#[test]
fn under_drop_its_share_goes_to_the_rest() {
    let solution = cut_off(3, SilencePolicy::Drop);
    assert_optimal(&market(5.0, &[3.0, 4.0]), &solution);
    assert_eq!(solution.absent(), [(id(3), SilencePolicy::Drop)]);
    assert_mentions(solution.message(), &["part 3", "drop"]);
}

#[test]
fn an_owner_that_is_busy_calls_on_an_absent_agent_too() {
    // Buyer 3 has settled and says nothing, and the owner's data changes too often for it to rest.
    let mut parts = market(6.0, &[3.0, 4.0, 5.0]);
    let settings = Settings::new().on_silence(SilencePolicy::Freeze);
    let sim = Sim::new(2).partition(ms(10_000), [id(3)]).heal(ms(15_000));
    let handle = Solver::new(problem(&parts)).settings(settings).control(sim).unwrap();
    assert_optimal(&parts, &handle.run_for(ms(11_000)));
    set_budget(&handle, &mut parts, 5.0);
    assert_eq!(handle.run_for(ms(3000)).absent(), [(id(3), SilencePolicy::Freeze)]);
    let updates = || handle.metrics().agents()[3].updates();
    let before = updates();
    for step in 0..20 {
        set_budget(&handle, &mut parts, 5.1 + f64::from(step % 2));
        handle.run_for(ms(100));
    }
    assert!(updates() > before);
}

#[test]
fn every_owner_comes_to_drop_an_agent_that_one_of_them_has_dropped() {
    // Buyer 2 alone joins the budgets of agents 0 and 3, and only agent 0 has cause to miss it.
    let mut parts = market(3.0, &[2.0, 4.0]);
    let row = Row::inequality(id(3), 0);
    parts.insert(id(3), Part::buyer(5.0));
    edit(&mut parts, 2, |part| part.terms.push(Term::affine(row, &[1.0], 0.0)));
    edit(&mut parts, 3, |part| {
        (part.inequalities, part.terms) = (1, vec![Term::affine(row, &[1.0], -4.0)]);
    });
    let settings = Settings::new().on_silence(SilencePolicy::Drop);
    let sim = Sim::new(5).crash(ms(5000), id(2));
    let handle = Solver::new(problem(&parts)).settings(settings).control(sim).unwrap();
    assert_optimal(&parts, &handle.run_for(ms(6000)));
    set_budget(&handle, &mut parts, 1.0);
    parts.remove(&id(2));
    assert_optimal(&parts, &handle.wait_for(AGES));
}

#[test]
fn the_rows_of_a_silent_owner_always_wait() {
    let mut parts = chain(3);
    let settings = Settings::new().on_silence(SilencePolicy::Drop);
    let sim = Sim::new(3).crash(ms(20), id(1)).restart(ms(9000), id(1));
    let handle = Solver::new(problem(&parts)).settings(settings).control(sim).unwrap();
    let meanwhile = handle.run_for(ms(8000));
    assert_eq!((meanwhile.status(), meanwhile.absent()), (Status::LimitReached, &[][..]));
    // Data that changes while an agent is down is there when it comes back.
    handle.replace(id(1), edit(&mut parts, 1, |part| part.variables[0].linear = 7.0)).unwrap();
    assert_optimal(&parts, &handle.wait());
}

#[test]
fn a_solve_ends_without_an_agent_that_is_dropped() {
    let settings = Settings::new().on_silence(SilencePolicy::Drop);
    let solver = Solver::new(problem(&market(5.0, &[3.0, 4.0, 5.0]))).settings(settings);
    let solution = solver.solve(Sim::new(4).crash(ms(8), id(3))).unwrap();
    assert_optimal(&market(5.0, &[3.0, 4.0]), &solution);
    assert_eq!(solution.absent(), [(id(3), SilencePolicy::Drop)]);
}

#[test]
fn only_a_controller_takes_changes() {
    let slow = Settings::new().min_interval(ms(500));
    let handle = Solver::new(problem(&chain(3))).settings(slow).spawn(Mailbox::new()).unwrap();
    assert_mentions(&handle.leave(id(2)).unwrap_err().to_string(), &["Solver::control"]);
}

/// Waits for a verdict on exactly these agents, of whom the handle's process may not have heard.
fn verdict_on(handle: &Handle, agents: &[usize]) -> Solution {
    let fits = |solution: &Solution| {
        solution.status() == Status::Solved
            && members(solution).iter().map(|(agent, _)| agent).eq(agents)
    };
    (0..6000).map(|_| handle.run_for(ms(5))).find(fits).expect("a verdict on these agents")
}

#[test]
fn an_agent_of_another_process_is_admitted_leaves_and_returns() {
    let switch = Switch::default();
    let site = control(&market(3.0, &[2.0]), switch.clone());
    assert_close(&[x(&verdict_on(&site, &[0, 1]), 1)], &[2.0], 1e-3);
    site.admit(id(0), id(2)).unwrap();
    for (wish, share) in [(4.0, 2.5), (3.0, 2.0)] {
        let mut own = Problem::new();
        own.insert(id(2), Part::buyer(wish).agent(id(2)));
        own.remote_neighbour(id(2), id(0));
        let visitor = Solver::new(own).control(switch.clone()).unwrap();
        assert_close(&[x(&verdict_on(&visitor, &[0, 1, 2]), 2)], &[share], 1e-3);
        assert_close(&[x(&verdict_on(&site, &[0, 1, 2]), 1)], &[3.0 - share], 1e-3);
        visitor.leave(id(2)).unwrap();
        assert_close(&[x(&verdict_on(&site, &[0, 1]), 1)], &[2.0], 1e-3);
    }
}

#[test]
fn an_agent_that_is_revoked_is_left_out_and_refused() {
    let switch = Switch::default();
    let site = control(&market(3.0, &[2.0]), switch.clone());
    site.admit(id(0), id(2)).unwrap();
    let mut own = Problem::new();
    own.insert(id(2), Part::buyer(4.0).agent(id(2)));
    own.remote_neighbour(id(2), id(0));
    let visitor = Solver::new(own).control(switch).unwrap();
    verdict_on(&site, &[0, 1, 2]);
    site.revoke(id(2)).unwrap();
    assert_optimal(&market(3.0, &[2.0]), &site.wait());
    visitor.replace(id(2), Part::buyer(5.0).agent(id(2))).unwrap();
    let refused = site.metrics().dropped();
    assert!(eventually(|| site.metrics().dropped() > refused));
    assert_optimal(&market(3.0, &[2.0]), &site.wait());
    assert_mentions(&site.revoke(id(1)).unwrap_err().to_string(), &["no neighbour in another"]);
}

#[test]
fn a_wait_for_all_outlasts_a_verdict_without_the_silent() {
    let parts = market(6.0, &[3.0, 4.0, 5.0]);
    let solver =
        Solver::new(problem(&parts)).settings(Settings::new().on_silence(SilencePolicy::Freeze));
    let handle = solver.control(rough(2).partition(ms(15), [id(3)]).heal(ms(9000))).unwrap();
    assert_eq!(handle.wait().absent(), [(id(3), SilencePolicy::Freeze)]);
    let early = handle.wait_for_all(ms(100));
    assert_eq!(early.status(), Status::LimitReached);
    assert_mentions(early.message(), &["still absent", "part 3"]);
    assert_optimal(&parts, &handle.wait_for_all(AGES));
}

#[test]
fn a_farewell_is_heard_though_the_agent_is_down_and_its_process_stops_at_once() {
    let switch = Switch::default();
    let site = control(&market(3.0, &[2.0]), switch.clone());
    site.admit(id(0), id(2)).unwrap();
    for down in [false, true, false, true] {
        let (mut own, broken) = (Problem::new(), Arc::new(AtomicBool::new(false)));
        let (mut part, is_broken) = (Part::buyer(4.0), broken.clone());
        part.meddler = Some(Arc::new(move |_| match is_broken.load(SeqCst) {
            true => Err(OracleError::Infeasible("unplugged".into())),
            false => Ok(()),
        }));
        own.insert(id(2), part.agent(id(2)));
        own.remote_neighbour(id(2), id(0));
        let visitor = Solver::new(own).control(switch.clone()).unwrap();
        verdict_on(&visitor, &[0, 1, 2]);
        verdict_on(&site, &[0, 1, 2]);
        if down {
            broken.store(true, SeqCst);
            site.replace(id(0), Part::budget(3.0).agent(id(0))).unwrap();
            assert!(eventually(|| visitor.latest().status() == Status::Infeasible));
        }
        visitor.leave(id(2)).unwrap();
        drop(visitor.stop());
        assert_close(&[x(&verdict_on(&site, &[0, 1]), 1)], &[2.0], 1e-3);
    }
}
