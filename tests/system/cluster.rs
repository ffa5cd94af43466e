//! Faults as verbs: one test body on every backend.

use std::sync::{Arc, Mutex};
use std::time::Duration;

use uzawa::{
    Backend, Cluster, ClusterSolution, Deployment, EventKind, OracleError, Row, Settings,
    SilencePolicy, Sim, Solution, Status,
};

use crate::support::central::confirm_point;
use crate::support::part::{Part, Parts, Term, chain, edit, market, problem};
use crate::support::{assert_mentions, id, ms};

/// Only a failure takes this long.
const AGES: Duration = Duration::from_secs(120);

fn simulated(seed: u64) -> [Backend; 2] {
    let sim = || Sim::new(seed).delay(ms(1)..=ms(3));
    [Backend::simulated_tcp(sim()), Backend::simulated_mqtt(sim())]
}

/// Gives each agent a node of its own, with its number.
fn apart(parts: &Parts) -> Deployment {
    let deployment = Deployment::new(problem(parts), parts.len());
    parts.keys().enumerate().fold(deployment, |deployment, (node, id)| deployment.place(*id, node))
}

#[track_caller]
fn assert_optimal(parts: &Parts, solution: &ClusterSolution) {
    assert_eq!(solution.status(), Status::Solved, "{:?}", solution.node(0).map(Solution::message));
    let point = |id| Some(solution.agent(id)?.x());
    assert_eq!(confirm_point(parts, &point, &[], false), Ok(()));
}

fn set_budget(cluster: &mut Cluster, parts: &mut Parts, limit: f64) {
    cluster.replace(id(0), edit(parts, 0, |part| *part = Part::budget(limit))).unwrap();
}

pub fn a_site_rides_out_its_faults(backend: Backend) {
    let mut parts = market(6.0, &[3.0, 4.0, 5.0]);
    let settings = Settings::new().on_silence(SilencePolicy::Drop);
    let mut cluster = apart(&parts).settings(settings).control(backend).unwrap();
    assert_optimal(&parts, &cluster.wait_for_all(AGES));

    cluster.partition([3]).unwrap();
    set_budget(&mut cluster, &mut parts, 5.0);
    let without = cluster.wait(AGES);
    assert_eq!(without.absent(), [id(3)]);
    assert_optimal(&market(5.0, &[3.0, 4.0]), &without);
    assert_eq!(cluster.wait_for_all(ms(50)).status(), Status::LimitReached);

    cluster.heal();
    assert_optimal(&parts, &cluster.wait_for_all(AGES));

    cluster.save_checkpoint(0).unwrap();
    cluster.crash(0).unwrap();
    set_budget(&mut cluster, &mut parts, 4.0);
    assert!(cluster.node(0).is_none() && cluster.wait(ms(50)).status() == Status::LimitReached);
    cluster.set_loss(0.3).unwrap();
    cluster.restart(0).unwrap();
    assert!(
        cluster.run_until(AGES, |node, event| {
            node == 0 && matches!(event.kind(), EventKind::Checked { .. })
        }) || cluster.latest().status() == Status::Solved
    );
    assert_optimal(&parts, &cluster.wait_for_all(AGES));
}

#[test]
fn one_body_runs_in_simulation() {
    simulated(1).into_iter().for_each(a_site_rides_out_its_faults);
}

#[test]
fn one_body_runs_on_the_mailbox() {
    a_site_rides_out_its_faults(Backend::mailbox());
}

#[test]
fn one_body_runs_on_tcp() {
    a_site_rides_out_its_faults(Backend::tcp());
}

#[test]
fn a_one_way_cut_stops_one_direction_alone() {
    for backend in simulated(2) {
        let parts = chain(2);
        let mut cluster = apart(&parts).control(backend).unwrap();
        assert_optimal(&parts, &cluster.wait(AGES));
        cluster.cut(0, 1).unwrap();
        cluster.replace(id(0), parts[&id(0)].agent(id(0))).unwrap();
        cluster.run_for(ms(500));
        assert_eq!(cluster.node(1).unwrap().latest().status(), Status::Solved);
        cluster.heal();
        assert_optimal(&parts, &cluster.wait(AGES));
        cluster.cut(0, 1).unwrap();
        cluster.replace(id(1), parts[&id(1)].agent(id(1))).unwrap();
        cluster.run_for(ms(500));
        assert_eq!(cluster.node(0).unwrap().latest().status(), Status::LimitReached);
        cluster.heal();
        assert_optimal(&parts, &cluster.wait(AGES));
    }
}

#[test]
fn a_checkpoint_shortens_a_restart_until_it_is_lost() {
    let parts = chain(6);
    let deployment = Deployment::new(problem(&parts), 2);
    let mut cluster = deployment.spawn(Backend::simulated_tcp(Sim::new(3))).unwrap();
    let updates = |cluster: &mut Cluster,
                   change: fn(&mut Cluster, usize) -> Result<(), uzawa::Error>| {
        (0..2).try_for_each(|node| change(cluster, node)).unwrap();
        (0..2).try_for_each(|node| cluster.restart(node)).unwrap();
        let solution = cluster.wait(AGES);
        assert_optimal(&parts, &solution);
        solution.node(0).unwrap().updates_per_agent()
    };
    let cold = updates(&mut cluster, Cluster::lose_checkpoint);
    let warm = updates(&mut cluster, Cluster::save_checkpoint);
    let lost = updates(&mut cluster, Cluster::lose_checkpoint);
    assert!(2.0 * warm < cold.min(lost), "{cold} {warm} {lost}");
}

/// Its last report may still be on its way up the tree, so that the root gives its verdict.
#[test]
fn a_node_that_restarts_during_the_last_check_finds_the_others_still_there() {
    let parts = chain(5);
    let start = || apart(&parts).spawn(Backend::simulated_tcp(Sim::new(1).delay(ms(20)..=ms(20))));
    let mut undisturbed = start().unwrap();
    assert!(undisturbed.run_until(AGES, |_, e| matches!(e.kind(), EventKind::Verdict { .. })));
    for (node, early) in (0..5).flat_map(|node| [1, 15, 30].map(|early| (node, ms(early)))) {
        let mut cluster = start().unwrap();
        cluster.run_for(undisturbed.now() - early);
        cluster.restart(node).unwrap();
        for at in 0..5 {
            let ended = cluster.node(at).unwrap().wait_for(AGES);
            assert_eq!(ended.status(), Status::Solved, "node {node}, {early:?} before the verdict");
        }
        assert_optimal(&parts, &cluster.latest());
    }
}

#[test]
fn clocks_drift_and_step() {
    let parts = chain(2);
    let mut cluster = apart(&parts).control(Backend::simulated_tcp(Sim::new(4))).unwrap();
    cluster.set_drift(1, 0.25).unwrap();
    cluster.run_for(ms(1000));
    cluster.step_clock_back(1, Duration::from_secs(1_800_000_000)).unwrap();
    cluster.restart(1).unwrap();
    cluster.step_clock_ahead(0, ms(7000)).unwrap();
    cluster.run_for(ms(2000));
    let latest = cluster.latest();
    assert_optimal(&parts, &latest);
    let readings = [0, 1].map(|node| latest.node(node).unwrap().virtual_time().unwrap());
    assert_eq!((cluster.now(), readings), (ms(3000), [ms(10_000), ms(2500)]));
}

#[test]
fn a_verb_that_makes_no_sense_is_refused() {
    let (parts, text) = (chain(3), |error: uzawa::Error| error.to_string());
    let start =
        |deployment: Deployment, backend| deployment.control(backend).map(drop).map_err(text);
    let mut cluster = apart(&parts).control(Backend::mailbox()).unwrap();
    let scripted = Backend::simulated_tcp(Sim::new(1).heal(ms(1)));
    let refusals = [
        (cluster.crash(3).map_err(text), "no node 3"),
        (cluster.partition([0, 9]).map_err(text), "no node 9"),
        (cluster.set_loss(f64::NAN).map_err(text), "between 0 and 1"),
        (cluster.set_drift(0, 0.1).map_err(text), "simulated"),
        (cluster.replace(id(7), parts[&id(0)].agent(id(7))).map_err(text), "agent 7"),
        (start(Deployment::new(problem(&parts), 4), Backend::mailbox()), "the 3 agents"),
        (start(apart(&parts).place(id(1), 0), Backend::mailbox()), "node 1 has no agent"),
        (start(apart(&parts).place(id(5), 0), Backend::mailbox()), "agent 5"),
        (start(apart(&parts), scripted), "no script"),
    ];
    for (result, cause) in refusals {
        assert_mentions(&result.unwrap_err(), &[cause]);
    }
    assert_optimal(&parts, &cluster.wait(AGES));
}

fn hopeless(part: &Part) -> Part {
    let refuse = |_: &mut [f64]| Err(OracleError::Infeasible("too little time".into()));
    Part { meddler: Some(Arc::new(refuse)), ..part.clone() }
}

#[test]
fn an_oracles_own_verdict_reaches_every_node() {
    for backend in simulated(5) {
        let mut parts = chain(4);
        parts.insert(id(4), chain(1).remove(&id(0)).unwrap());
        edit(&mut parts, 3, |part| *part = hopeless(part));
        let mut cluster = apart(&parts).spawn(backend).unwrap();
        let solution = cluster.wait(Duration::from_secs(10));
        for node in (0..5).map(|node| solution.node(node).unwrap()) {
            assert_eq!(node.status(), Status::Infeasible);
            assert_mentions(node.message(), &["part 3", "too little time"]);
        }
    }
}

#[test]
fn a_controller_keeps_an_oracles_own_verdict_until_its_data_changes() {
    for backend in simulated(6) {
        let parts = chain(3);
        let mut cluster = apart(&parts).control(backend).unwrap();
        cluster.replace(id(2), hopeless(&parts[&id(2)]).agent(id(2))).unwrap();
        assert_eq!(cluster.wait(AGES).status(), Status::Infeasible);
        cluster.restart(0).unwrap();
        assert_eq!(cluster.wait(AGES).node(0).unwrap().status(), Status::Infeasible);
        cluster.replace(id(2), parts[&id(2)].agent(id(2))).unwrap();
        assert_optimal(&parts, &cluster.wait(AGES));
    }
}

/// A budget that agent 2 owns and agent 1 shares, beside an island of agent 0 alone.
fn two_islands(limit: f64) -> Parts {
    let (mut parts, row) = (chain(1), Row::inequality(id(2), 0));
    let buyer =
        |constant| Part { terms: vec![Term::affine(row, &[1.0], constant)], ..Part::buyer(3.0) };
    parts.extend([(id(1), buyer(0.0)), (id(2), Part { inequalities: 1, ..buyer(-limit) })]);
    parts
}

#[test]
fn an_island_counts_once_after_its_lowest_agent_has_left() {
    for backend in simulated(7) {
        let mut cluster = apart(&two_islands(2.0)).control(backend).unwrap();
        assert!((cluster.wait(AGES).objective().unwrap() + 10.0).abs() < 1e-3);
        cluster.node(1).unwrap().leave(id(1)).unwrap();
        cluster.run_for(Duration::from_secs(10));
        for node in [0, 2].map(|node| cluster.node(node).unwrap().latest()) {
            assert_eq!((node.status(), node.agent_count()), (Status::Solved, 2));
            assert!((node.objective().unwrap() + 8.0).abs() < 1e-3);
        }
    }
}

#[test]
fn another_islands_infeasible_does_not_outlive_a_restart_of_that_island() {
    for backend in simulated(8) {
        let mut cluster = apart(&two_islands(2.0)).control(backend).unwrap();
        for limit in [1.0, 3.0, -1.0] {
            drop(cluster.wait(AGES));
            cluster.replace(id(2), two_islands(limit)[&id(2)].agent(id(2))).unwrap();
        }
        assert_eq!(cluster.wait(AGES).node(0).unwrap().status(), Status::Infeasible);
        [1, 2].into_iter().try_for_each(|node| cluster.crash(node)).unwrap();
        cluster.replace(id(2), two_islands(2.0)[&id(2)].agent(id(2))).unwrap();
        [1, 2].into_iter().try_for_each(|node| cluster.restart(node)).unwrap();
        cluster.run_for(Duration::from_secs(10));
        assert_optimal(&two_islands(2.0), &cluster.latest());
    }
}

#[test]
fn a_holder_whose_verdict_never_reached_its_owner_does_not_say_solved() {
    let (parts, mut exposed) = (market(3.0, &[2.0, 4.0, 3.0, 1.0]), 0);
    for seed in 0..4 {
        let settings = Settings::new().on_silence(SilencePolicy::Drop);
        let deployment = apart(&parts).settings(settings);
        let mut cluster = deployment.spawn(Backend::simulated_tcp(Sim::new(seed))).unwrap();
        let first = Arc::new(Mutex::new(0));
        let root = first.clone();
        assert!(cluster.run_until(AGES, move |node, event| {
            *root.lock().unwrap() = node;
            matches!(event.kind(), EventKind::Verdict { .. })
        }));
        let root = *first.lock().unwrap();
        cluster.partition([root]).unwrap();
        let solution = cluster.node(root).unwrap().wait();
        if root != 0 {
            exposed += 1;
            assert_eq!(solution.status(), Status::Stalled);
            assert_mentions(solution.message(), &["never acknowledged", "drop"]);
            assert_eq!(cluster.node(0).unwrap().wait().absent(), [(id(root), SilencePolicy::Drop)]);
        }
    }
    assert!(exposed > 0);
}

#[test]
fn seconds_a_hop_are_solved_at_defaults_and_a_dead_node_is_named() {
    for backend in [Backend::simulated_tcp, Backend::simulated_mqtt] {
        let (parts, slow) = (chain(12), || backend(Sim::new(9).delay(ms(2000)..=ms(2000))));
        let deployment = || Deployment::new(problem(&parts), 6);
        let site = market(6.0, &[3.0, 4.0, 5.0]);
        let dropping = apart(&site).settings(Settings::new().on_silence(SilencePolicy::Drop));
        assert_optimal(&site, &dropping.spawn(slow()).unwrap().wait(100 * AGES));
        assert_optimal(&parts, &deployment().spawn(slow()).unwrap().wait(100 * AGES));

        let mut cluster = deployment().spawn(slow()).unwrap();
        cluster.run_for(AGES);
        let (dead, neighbour) = (cluster.node_of(id(0)).unwrap(), cluster.node_of(id(2)).unwrap());
        cluster.crash(dead).unwrap();
        let solution = cluster.node(neighbour).unwrap().wait_for(10 * AGES);
        assert_eq!(solution.status(), Status::Stalled);
        assert_mentions(solution.message(), &["\"part 2\" is held by agent \"part 1\""]);
    }
}

#[test]
fn a_message_over_the_brokers_limit_goes_in_pieces() {
    const ROWS: usize = 6000;
    let term =
        |row, slope: &[f64], constant| Term::affine(Row::inequality(id(0), row), slope, constant);
    let limits = (0..ROWS).map(|row| term(row, &[], -1.0 - row as f64)).collect();
    let owner = Part { inequalities: ROWS, terms: limits, ..Part::default() };
    let holder =
        Part { terms: (0..ROWS).map(|row| term(row, &[1.0], 0.0)).collect(), ..Part::buyer(0.5) };
    let parts = Parts::from([(id(0), owner), (id(1), holder)]);
    let sim = Sim::new(10).period(ms(50)).loss(0.1);
    let solution = apart(&parts).spawn(Backend::simulated_mqtt(sim)).unwrap().wait(100 * AGES);
    assert_eq!(solution.status(), Status::Solved);
    assert!((solution.agent(id(1)).unwrap().x()[0] - 0.5).abs() < 1e-2);
    let events = (0..2).flat_map(|node| solution.node(node).unwrap().events());
    assert!(events.map(ToString::to_string).all(|text| !text.contains("lost the connection")));
}

#[test]
fn a_denied_publish_is_told_from_silence() {
    let mut cluster = apart(&chain(2)).control(Backend::simulated_mqtt(Sim::new(11))).unwrap();
    cluster.cut(0, 1).unwrap();
    cluster.run_for(Duration::from_secs(8));
    let latest = cluster.latest();
    let log = |node| {
        latest.node(node).unwrap().events().iter().map(ToString::to_string).collect::<String>()
    };
    assert_mentions(
        &log(0),
        &["node-1 is heard, but does not hear", "writing uzawa/node-1/node-0"],
    );
    assert_mentions(&log(1), &["nothing comes from node-0", "access rules"]);
}
