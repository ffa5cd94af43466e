//! A running system, through its handle.

mod membership;

use std::sync::Arc;
use std::time::Duration;

use actix::{Actor, ResponseFuture};
use uzawa::{
    Error, EventKind, Handle, Mailbox, Method, OracleError, Settings, Sim, Solution, Solver,
    Status, Transport,
};

use crate::support::central::assert_optimal;
use crate::support::part::{Part, Parts, chain, edit, market, problem};
use crate::support::{assert_mentions, events, id, ms, rough};

/// Ends a test that would otherwise hang.
const AGES: Duration = Duration::from_secs(60);

fn control(parts: &Parts, transport: impl Transport) -> Handle {
    Solver::new(problem(parts)).control(transport).unwrap()
}

fn both() -> [Box<dyn Transport>; 2] {
    [Box::new(Mailbox::new()), Box::new(rough(1))]
}

fn members(solution: &Solution) -> Vec<(usize, u64)> {
    solution.members().iter().map(|member| (member.agent().index(), member.version())).collect()
}

fn set_budget(handle: &Handle, parts: &mut Parts, limit: f64) -> u64 {
    handle.replace(id(0), edit(parts, 0, |part| *part = Part::budget(limit))).unwrap()
}

#[test]
fn a_verdict_holds_for_the_newest_data_and_says_so() {
    for transport in both() {
        let mut parts = market(3.0, &[2.0, 4.0]);
        let handle = control(&parts, transport);
        assert_eq!(members(&handle.wait_for(AGES)), [(0, 0), (1, 0), (2, 0)]);
        for step in 1..=40 {
            set_budget(&handle, &mut parts, 9.0);
            let version = set_budget(&handle, &mut parts, 0.5 + f64::from(step % 7));
            handle.replace(id(2), edit(&mut parts, 2, |p| p.variables[0].linear += 0.1)).unwrap();
            let solution = handle.wait_for(AGES);
            assert_optimal(&parts, &solution);
            assert_eq!(members(&solution), [(0, version), (1, 0), (2, version / 2)]);
        }
        assert_eq!(handle.stop().status(), Status::Solved);
    }
}

#[test]
fn a_deadline_gives_the_newest_checked_point() {
    let mut parts = chain(5);
    let solver = Solver::new(problem(&parts)).settings(Settings::new().method(Method::Paper).q(2));
    let handle = solver.control(rough(2)).unwrap();
    let nothing = handle.wait_for(ms(1));
    assert_eq!((nothing.status(), nothing.objective()), (Status::LimitReached, None));
    assert_eq!(nothing.virtual_time(), Some(ms(1)));
    let settled = handle.wait();

    handle.replace(id(0), edit(&mut parts, 0, |part| part.variables[0].linear = 50.0)).unwrap();
    let old = handle.wait_for(Duration::ZERO);
    assert_eq!((old.status(), members(&old)[0]), (Status::LimitReached, (0, 0)));
    assert_eq!(old.objective(), settled.objective());

    let early = handle.wait_for(ms(300));
    assert_eq!((early.status(), members(&early)[0]), (Status::LimitReached, (0, 1)));
    assert_eq!(early.virtual_time().unwrap() - settled.virtual_time().unwrap(), ms(300));
    let x: Vec<f64> = early.agents().map(|agent| agent.x()[0]).collect();
    let worst = x.windows(2).map(|pair| (pair[0] - pair[1]).abs()).fold(0.0, f64::max);
    assert_eq!(early.max_violation(), Some(worst));
    assert_optimal(&parts, &handle.wait());
}

#[test]
fn a_deadline_in_real_time_leaves_the_run_going() {
    let parts = chain(4);
    let solver = Solver::new(problem(&parts)).settings(Settings::new().min_interval(ms(500)));
    let handle = solver.control(Mailbox::new()).unwrap();
    assert_eq!(handle.wait_for(ms(5)).status(), Status::LimitReached);
    assert_eq!(handle.replace(id(0), parts[&id(0)].agent(id(0))).unwrap(), 1);
    assert_eq!(handle.stop().status(), Status::Interrupted);
}

#[test]
fn a_settled_system_goes_quiet_and_is_not_reported() {
    for method in [Method::Auto, Method::Paper, Method::Sync] {
        let solver = Solver::new(problem(&chain(4))).settings(Settings::new().method(method).q(2));
        let handle = solver.control(rough(3)).unwrap();
        assert_eq!(handle.wait().status(), Status::Solved);
        let (soon, later) = (handle.run_for(ms(500)), handle.run_for(Duration::from_secs(600)));
        assert_eq!((soon.metrics(), soon.events()), (later.metrics(), later.events()));
        assert_eq!(later.status(), Status::Solved);
    }
}

#[test]
fn it_reacts_as_fast_after_a_million_updates() {
    let mut parts = chain(6);
    let handle = control(&parts, Sim::new(4).loss(0.1));
    let mut cost_of_ten_changes = || {
        let before = handle.wait().metrics().updates();
        for linear in [18.0, 0.0].repeat(5) {
            handle.replace(id(0), edit(&mut parts, 0, |p| p.variables[0].linear = linear)).unwrap();
            assert_eq!(handle.wait().status(), Status::Solved);
        }
        handle.metrics().updates() - before
    };
    let mut cost_of_changes = || (0..20).map(|_| cost_of_ten_changes()).sum::<u64>();
    // The weight of `auto` settles during the first changes, and one change's cost is mostly chance.
    let (_, young) = (cost_of_changes(), cost_of_changes());
    while handle.metrics().updates() < 1_000_000 {
        cost_of_changes();
    }
    let old = cost_of_changes();
    assert!(old * 10 <= young * 11, "{old} updates, against {young} early on");
}

#[test]
fn it_recovers_from_an_infeasible_verdict() {
    for (method, transport) in
        [Method::Auto, Method::Sync].into_iter().flat_map(|m| both().map(|t| (m, t)))
    {
        let mut parts = market(3.0, &[2.0, 4.0]);
        let solver = Solver::new(problem(&parts)).settings(Settings::new().method(method));
        let handle = solver.control(transport).unwrap();
        for limit in [2.0, 1.0] {
            set_budget(&handle, &mut parts, -1.0);
            assert_eq!(handle.wait_for(AGES).status(), Status::Infeasible);
            set_budget(&handle, &mut parts, limit);
            assert_optimal(&parts, &handle.wait_for(AGES));
        }
    }
}

#[test]
fn it_recovers_from_data_that_one_oracle_finds_infeasible() {
    for transport in both() {
        let parts = market(3.0, &[2.0, 4.0]);
        let handle = control(&parts, transport);
        assert_optimal(&parts, &handle.wait_for(AGES));
        let refuse = |_: &mut [f64]| Err(OracleError::Infeasible("too little time".into()));
        let hopeless = Part { meddler: Some(Arc::new(refuse)), ..Part::buyer(2.0) };
        for newcomer in [false, true] {
            let agent = if newcomer { id(3) } else { id(1) };
            match newcomer {
                true => handle.join(agent, hopeless.agent(agent)).unwrap(),
                false => drop(handle.replace(agent, hopeless.agent(agent)).unwrap()),
            }
            let solution = handle.wait_for(AGES);
            assert_eq!(solution.status(), Status::Infeasible);
            assert_mentions(solution.message(), &[&format!("part {agent}"), "too little time"]);
            match newcomer {
                true => handle.leave(agent).unwrap(),
                false => drop(handle.replace(agent, parts[&agent].agent(agent)).unwrap()),
            }
            assert_optimal(&parts, &handle.wait_for(AGES));
        }
    }
}

#[test]
fn a_subscriber_hears_changes_and_verdicts_until_the_last_handle_goes() {
    let mut parts = market(3.0, &[2.0, 4.0]);
    let handle = control(&parts, rough(5));
    drop(handle.wait());
    let mut subscription = handle.subscribe();
    set_budget(&handle, &mut parts, 2.0);
    let checks = events(&handle.wait(), |k| matches!(k, EventKind::Checked { .. }).then_some(()));
    assert!(checks.len() > 2);
    drop(handle);
    let heard: Vec<_> = std::iter::from_fn(|| subscription.recv()).collect();
    assert!(matches!(heard[0].kind(), EventKind::Changed { version: 1, .. }));
    assert!(matches!(heard.last().unwrap().kind(), EventKind::Verdict { .. }));
}

#[test]
fn a_bad_change_is_refused_and_does_no_harm() {
    let parts = market(3.0, &[2.0, 4.0]);
    let handle = control(&parts, Mailbox::new());
    let (buyer, stray) = (Part::buyer(1.0).agent(id(5)), chain(9)[&id(8)].agent(id(8)));
    let refusals = [
        (handle.replace(id(5), buyer.clone()).map(drop), "not running"),
        (handle.replace(id(0), buyer.clone()).map(drop), "differ"),
        (handle.join(id(1), buyer.clone()), "taken"),
        (handle.join(id(8), stray), "agent 7"),
        (handle.leave(id(5)), "not running"),
        (handle.admit(id(0), id(1)), "this process"),
    ];
    for (result, cause) in refusals {
        assert_mentions(&result.unwrap_err().to_string(), &[cause]);
    }
    assert_optimal(&parts, &handle.wait_for(AGES));
    drop(handle.stop());
    assert!(matches!(handle.join(id(5), buyer), Err(Error::Ended)));
}

async fn follow_budgets(handle: Handle, mut parts: Parts) {
    for limit in [1.0, 5.0] {
        set_budget(&handle, &mut parts, limit);
        assert_optimal(&parts, &handle.wait_for_async(AGES).await);
    }
    assert_eq!(handle.wait_async().await.status(), Status::Solved);
}

#[tokio::test]
async fn it_runs_inside_a_tokio_application() {
    for transport in both() {
        let parts = market(3.0, &[2.0, 4.0]);
        let handle = control(&parts, transport);
        let mut subscription = handle.subscribe();
        tokio::spawn(follow_budgets(handle.clone(), parts)).await.unwrap();
        assert!(subscription.recv_async().await.is_some());
        // The blocking calls work here too.
        assert_eq!(handle.stop().status(), Status::Solved);
    }
}

struct Dispatcher(Handle);

struct Follow(Parts);

impl Actor for Dispatcher {
    type Context = actix::Context<Self>;
}

impl actix::Message for Follow {
    type Result = ();
}

impl actix::Handler<Follow> for Dispatcher {
    type Result = ResponseFuture<()>;

    fn handle(&mut self, Follow(parts): Follow, _: &mut Self::Context) -> Self::Result {
        Box::pin(follow_budgets(self.0.clone(), parts))
    }
}

#[test]
fn it_runs_inside_an_actix_application() {
    actix::System::new().block_on(async {
        for transport in both() {
            let parts = market(3.0, &[2.0, 4.0]);
            let dispatcher = Dispatcher(control(&parts, transport)).start();
            dispatcher.send(Follow(parts)).await.unwrap();
        }
    });
}

#[test]
fn data_with_a_nan_is_refused_and_the_controller_goes_on() {
    let parts = market(3.0, &[2.0, 4.0]);
    let handle = control(&parts, Sim::new(1));
    let error = handle.replace(id(1), Part::budget(f64::NAN).agent(id(1))).unwrap_err();
    assert!(error.to_string().contains("NaN"), "{error}");
    assert_optimal(&parts, &handle.wait_for(AGES));
}
