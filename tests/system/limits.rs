//! Guarded limits, case by case. `campaign::limits` tries them at random.

use std::collections::BTreeMap;
use std::ops::RangeInclusive;
use std::sync::{Arc, Mutex};

use uzawa::{
    Agent, Backend, Cluster, Deployment, EventKind, Expr, Guards, HolderState, Limit, Mailbox,
    Model, Problem, SetPoint, Settings, Sim, Solver, Status,
};

use crate::support::cars::{FALLBACK, Fuse, car, fuse, site};
use crate::support::{assert_close, assert_mentions, id, ms, prompt};

/// One node for each agent, and equipment that follows every set-point at once.
struct Site {
    cluster: Cluster,
    /// The newest set-points, and the most that they have summed to.
    seen: Arc<Mutex<(BTreeMap<usize, SetPoint>, f64)>>,
}

impl Site {
    fn new(problem: Problem, settings: Settings) -> Self {
        let (nodes, seen) = (problem.len(), Arc::new(Mutex::new((BTreeMap::new(), 0.0_f64))));
        let deployment = Deployment::new(problem, nodes).settings(settings);
        let deployment = (0..nodes).fold(deployment, |all, at| all.place(id(at), at));
        let shared = seen.clone();
        let deployment = deployment.on_set_point(move |node, set_point| {
            let (all, peak) = &mut *shared.lock().unwrap();
            all.insert(node, set_point.clone());
            *peak = peak.max(all.values().flat_map(SetPoint::x).sum::<f64>().abs());
        });
        let network = Sim::new(3).loss(0.2).delay(ms(1)..=ms(5));
        let cluster = deployment.control(Backend::simulated_tcp(network)).unwrap();
        Self { cluster, seen }
    }

    fn cars(settings: Settings) -> Self {
        let mut site = Self::new(site(32.0, &[16.0; 4]), settings);
        site.expect(&[8.0; 4]);
        site
    }

    #[track_caller]
    fn expect(&mut self, values: &[f64]) {
        self.cluster.run_for(ms(20_000));
        let seen = self.seen.lock().unwrap();
        assert_close(&Vec::from_iter(seen.0.values().flat_map(SetPoint::x).copied()), values, 1e-3);
    }

    fn set_point(&self, node: usize) -> SetPoint {
        self.seen.lock().unwrap().0[&node].clone()
    }

    fn peak(&self) -> f64 {
        self.seen.lock().unwrap().1
    }

    fn limit(&self) -> Limit {
        self.cluster.node(0).unwrap().limits().remove(0)
    }

    fn wish(&mut self, number: usize, least: f64, wish: f64) {
        self.cluster.replace(id(number), car(number, least, wish)).unwrap();
    }
}

#[test]
fn a_silent_holder_keeps_its_allowance_and_plans_within_it() {
    let mut site = Site::cars(prompt());
    site.cluster.partition([4]).unwrap();
    site.expect(&[8.0; 4]);
    site.wish(1, 0.0, 2.0);
    site.wish(4, 0.0, 3.0);
    site.expect(&[2.0, 11.0, 11.0, 3.0]);
    assert_eq!(site.limit().holders()[3].state(), HolderState::Silent);
    site.wish(4, 0.0, 16.0);
    site.expect(&[2.0, 11.0, 11.0, 8.0]);
    assert!(site.set_point(4).valid_for().is_none() && site.limit().risk().is_none());
    site.cluster.heal();
    site.expect(&[2.0, 10.0, 10.0, 10.0]);
    assert!(site.peak() <= 32.0, "{}", site.peak());
}

#[test]
fn a_lease_takes_back_all_but_the_fallback() {
    let mut site = Site::cars(prompt().lease(ms(2000)));
    let before = site.set_point(4);
    assert!((ms(1000)..=ms(2000)).contains(&before.valid_for().unwrap()));
    assert_close(before.fallback().unwrap(), &[FALLBACK], 1e-9);
    site.cluster.partition([4]).unwrap();
    site.expect(&[26.0 / 3.0, 26.0 / 3.0, 26.0 / 3.0, FALLBACK]);
    assert_eq!(site.limit().holders()[3].state(), HolderState::Lapsed);
    site.cluster.heal();
    site.expect(&[8.0; 4]);
    assert!(site.peak() <= 32.0, "{}", site.peak());
}

#[test]
fn a_limit_lowered_below_what_a_silent_holder_has_is_reported_at_once() {
    let mut site = Site::cars(prompt());
    site.cluster.partition([4]).unwrap();
    site.cluster.replace(id(0), fuse(5.0)).unwrap();
    let is_over =
        |_, event: &uzawa::Event| matches!(event.kind(), EventKind::LimitAtRisk { over: true, .. });
    assert!(site.cluster.run_until(ms(3), is_over));
    site.expect(&[0.0, 0.0, 0.0, 8.0]);
    assert!(site.limit().is_over() && site.cluster.latest().status() != Status::Solved);
    site.cluster.heal();
    site.expect(&[1.25; 4]);
    assert_eq!(site.limit().risk(), None);
}

#[test]
fn a_holder_that_its_data_forces_over_says_so_and_has_first_claim() {
    let mut site = Site::cars(prompt());
    site.cluster.partition([1]).unwrap();
    site.wish(1, 14.0, 16.0);
    site.expect(&[14.0, 8.0, 8.0, 8.0]);
    assert!(!site.set_point(1).within_allowance());
    site.cluster.heal();
    site.expect(&[14.0, 6.0, 6.0, 6.0]);
    assert!(site.set_point(1).within_allowance() && site.limit().risk().is_none());
}

#[test]
fn a_forced_holder_gets_its_allowance_however_long_it_has_been_over() {
    let mut site = Site::cars(prompt());
    site.cluster.partition([4]).unwrap();
    site.wish(1, 30.0, 30.0);
    site.cluster.run_for(ms(20_000));
    assert!(site.limit().is_over());
    site.cluster.heal();
    site.expect(&[30.0, 2.0 / 3.0, 2.0 / 3.0, 2.0 / 3.0]);
    assert!(site.set_point(1).within_allowance());
}

#[test]
fn an_owner_that_restarts_raises_nothing_until_it_knows_or_a_lease_has_run_out() {
    for lease in [None, Some(ms(2000))] {
        let mut site = Site::cars(lease.into_iter().fold(prompt(), Settings::lease));
        site.cluster.partition([4]).unwrap();
        site.cluster.restart(0).unwrap();
        site.wish(1, 0.0, 2.0);
        if lease.is_some() {
            site.expect(&[2.0, 12.0, 12.0, FALLBACK]);
        } else {
            site.expect(&[2.0, 8.0, 8.0, 8.0]);
            assert_mentions(site.limit().risk().unwrap(), &["car4"]);
        }
        site.cluster.heal();
        site.expect(&[2.0, 10.0, 10.0, 10.0]);
        assert!(site.peak() <= 32.0, "{}", site.peak());
    }
}

#[test]
fn holders_plan_on_new_data_while_their_owner_is_down() {
    let mut site = Site::cars(prompt());
    site.cluster.crash(0).unwrap();
    site.wish(1, 0.0, 5.0);
    site.cluster.restart(2).unwrap();
    site.expect(&[5.0, 0.0, 8.0, 8.0]);
    assert!(!site.set_point(2).is_granted());
}

#[test]
fn a_cut_frees_nothing_until_it_is_confirmed_and_has_settled() {
    let solver = Solver::new(site(20.0, &[16.0, 4.0])).settings(prompt().settle_time(ms(3000)));
    let run = solver.confirm_later().control(Sim::new(1)).unwrap();
    let follow = |agents: &[usize], turns| {
        for _ in 0..turns {
            run.run_for(ms(100));
            agents.iter().for_each(|at| run.confirm(&run.set_points()[*at]));
        }
        Vec::from_iter(run.set_points().iter().flat_map(SetPoint::x).copied())
    };
    assert_eq!(follow(&[], 100), [0.0, 0.0]);
    assert_close(&follow(&[1, 2], 200), &[16.0, 4.0], 1e-3);
    run.replace(id(2), car(2, 0.0, 16.0)).unwrap();
    assert_close(&follow(&[2], 400), &[10.0, 4.0], 1e-3);
    assert_eq!(run.limits()[0].holders()[0].state(), HolderState::Late);
    assert_close(&follow(&[1, 2], 29), &[10.0, 4.0], 1e-3);
    assert_close(&follow(&[1, 2], 100), &[10.0, 10.0], 1e-3);
}

#[test]
fn an_infeasible_home_is_named_and_held_and_the_others_go_on() {
    let mut site = Site::cars(prompt());
    site.wish(2, 9.0, 3.0);
    site.expect(&[32.0 / 3.0, 0.0, 32.0 / 3.0, 32.0 / 3.0]);
    assert_mentions(site.set_point(2).isolated().unwrap(), &["more than it can"]);
    let solution = site.cluster.node(3).unwrap().latest();
    assert_eq!((solution.status(), solution.isolated()[0].0), (Status::Solved, id(2)));
    assert_mentions(solution.message(), &["car2", "more than it can"]);
    site.wish(2, 0.0, 16.0);
    site.expect(&[8.0; 4]);
    assert!(site.cluster.latest().absent().is_empty() && site.peak() <= 32.0);
}

#[test]
fn a_recalled_holder_gives_back_its_allowance_before_it_is_revoked() {
    let mut site = Site::cars(prompt());
    site.cluster.node(0).unwrap().recall(id(4)).unwrap();
    site.cluster.run_for(ms(2000));
    assert_eq!(site.limit().holders()[3].state(), HolderState::Recalled);
    site.cluster.node(0).unwrap().revoke(id(4)).unwrap();
    site.expect(&[32.0 / 3.0, 32.0 / 3.0, 32.0 / 3.0, 0.0]);
    assert!(site.peak() <= 32.0, "{}", site.peak());
}

#[test]
fn an_export_makes_room_for_an_import_and_a_restart_does_not_end_it() {
    let mut model = Model::new();
    let owner = model.add_agent("transformer");
    let flows = [("load", 12.0), ("solar", -10.0)].map(|(name, wish)| {
        let agent = model.add_agent(name);
        let power = model.add_variable(agent, "power", -15.0..=15.0);
        model.add_cost(agent, (power - wish).square());
        power
    });
    model.add_constraint("import", (flows[0] + flows[1]).at_most(3.0).owner(owner).guarded());
    model.add_constraint("export", (flows[0] + flows[1]).at_least(-3.0).owner(owner).guarded());
    let mut site = Site::new(model.problem().unwrap(), prompt());
    site.expect(&[12.0, -10.0]);
    site.cluster.restart(2).unwrap();
    site.expect(&[12.0, -10.0]);
    assert!(site.peak() <= 3.0 + 1e-9 && site.set_point(2).is_granted(), "{}", site.peak());
    // Each counts on the other, so both loans end when one is cut off.
    site.cluster.partition([2]).unwrap();
    site.expect(&[3.0, 0.0]);
    site.cluster.heal();
    site.expect(&[12.0, -10.0]);
}

/// A load and a battery, between an import limit of 25 and an export limit of 5.
fn load_and_battery(load: RangeInclusive<f64>, battery: RangeInclusive<f64>) -> Model {
    let mut model = Model::new();
    let [owner, car, store] = ["site", "car", "battery"].map(|name| model.add_agent(name));
    let (load, power) =
        (model.add_variable(car, "a", load), model.add_variable(store, "a", battery));
    model.add_cost(car, 0.001 * load.square() - load);
    model.add_cost(store, 0.01 * power.square());
    model.add_constraint("import", (load + power).at_most(25.0).owner(owner).guarded());
    model.add_constraint("export", (load + power).at_least(-5.0).owner(owner).guarded());
    model
}

#[test]
fn a_battery_that_others_count_on_restarts_within_the_limit() {
    let problem = load_and_battery(0.0..=32.0, -10.0..=10.0).problem().unwrap();
    let mut site = Site::new(problem, prompt());
    site.expect(&[32.0, -7.0]);
    site.cluster.restart(2).unwrap();
    site.expect(&[32.0, -7.0]);
    // Each term may pass its allowance by rounding, which is 1e-9 of its size.
    assert!(site.peak() <= 25.0 + 1e-9, "{}", site.peak());
}

#[test]
fn a_battery_forced_over_its_allowance_goes_over_by_as_little_as_it_can() {
    let problem = load_and_battery(0.0..=32.0, -10.0..=10.0).problem().unwrap();
    let mut site = Site::new(problem, prompt());
    site.expect(&[32.0, -7.0]);
    site.cluster.partition([2]).unwrap();
    let weaker = load_and_battery(0.0..=32.0, -6.5..=10.0).agent(id(2)).unwrap();
    site.cluster.replace(id(2), weaker).unwrap();
    site.cluster.run_for(ms(500));
    assert_close(site.set_point(2).x(), &[-6.5], 1e-3);
    assert!(!site.set_point(2).within_allowance());
    site.expect(&[25.0, 0.0]);
}

#[test]
fn in_an_overload_that_nothing_cures_a_battery_gives_all_that_it_can() {
    let problem = load_and_battery(0.0..=20.0, -10.0..=10.0).problem().unwrap();
    let mut site = Site::new(problem, prompt());
    site.expect(&[20.0, 0.0]);
    let forced = load_and_battery(38.0..=40.0, -10.0..=10.0).agent(id(1)).unwrap();
    site.cluster.replace(id(1), forced).unwrap();
    site.expect(&[38.0, -10.0]);
    assert!(site.limit().is_over());
}

#[test]
fn holders_that_must_draw_in_one_of_two_hours_start_evenly_and_give_way_in_an_overload() {
    let mut model = Model::new();
    let owner = model.add_agent("site");
    let limit = model.add_parameter(owner, "limit", 12.0);
    let cars = ["a", "b"].map(|name| {
        let agent = model.add_agent(name);
        let x = model.add_vector(agent, "x", 2, 0.0..=7.0);
        model.add_cost(agent, (x[0] - 6.0).square() + (x[1] - 6.0).square());
        model.add_constraint(name, (x[0] + x[1]).at_least(7.0));
        x
    });
    for hour in [0, 1] {
        let rule = (cars[0][hour] + cars[1][hour]).at_most(limit).guarded();
        model.add_constraint(format!("hour {hour}"), rule);
    }
    let seen = Arc::new(Mutex::new(([[0.0; 2]; 3], 0.0_f64)));
    let shared = seen.clone();
    let deployment = Deployment::new(model.problem().unwrap(), 3).settings(prompt()).on_set_point(
        move |_, point| {
            let (all, peak) = &mut *shared.lock().unwrap();
            all[point.agent().index()].iter_mut().zip(point.x()).for_each(|(old, x)| *old = *x);
            *peak = peak.max(all[1][0] + all[2][0]).max(all[1][1] + all[2][1]);
        },
    );
    let mut cluster = deployment.control(Backend::simulated_tcp(Sim::new(3))).unwrap();
    cluster.run_for(ms(5000));
    assert!(seen.lock().unwrap().1 <= 12.0);
    model.set_parameter(limit, 6.9);
    cluster.replace(owner, model.agent(owner).unwrap()).unwrap();
    cluster.run_for(ms(20_000));
    let (all, _) = *seen.lock().unwrap();
    assert!((0..2).all(|hour| all[1][hour] + all[2][hour] < 7.6), "{all:?}");
}

#[test]
fn a_guarded_norm_holds_though_only_its_hidden_variable_is_counted() {
    let mut model = Model::new();
    let (owner, mut total) = (model.add_agent("cable"), Expr::default());
    for (name, wish) in [("a", [6.0, 8.0]), ("b", [12.0, 5.0])] {
        let agent = model.add_agent(name);
        let power = model.add_vector(agent, "power", 2, ..);
        model.add_cost(agent, (power[0] - wish[0]).square() + (power[1] - wish[1]).square());
        total += Expr::norm2(&power);
    }
    model.add_constraint("cable", total.at_most(13.0).owner(owner).guarded());
    let seen = Arc::new(Mutex::new(([0.0; 3], 0.0_f64)));
    let shared = seen.clone();
    let deployment = Deployment::new(model.problem().unwrap(), 3).settings(prompt()).on_set_point(
        move |_, point| {
            let (norms, peak) = &mut *shared.lock().unwrap();
            norms[point.agent().index()] =
                point.x().iter().take(2).fold(0.0, |a: f64, b| a.hypot(*b));
            *peak = peak.max(norms.iter().sum());
        },
    );
    let network = Sim::new(3).loss(0.2).delay(ms(1)..=ms(5));
    let mut cluster = deployment.control(Backend::simulated_tcp(network)).unwrap();
    cluster.run_for(ms(10_000));
    let (norms, peak) = *seen.lock().unwrap();
    assert_close(&norms, &[0.0, 5.0, 8.0], 1e-3);
    assert!(peak <= 13.0 * (1.0 + 1e-9), "{peak}");
}

#[test]
fn guards_that_do_not_fit_are_refused_by_name() {
    let refusal = |guards: Guards| {
        let problem =
            Problem::from_iter([Agent::new("site", Fuse(32.0, guards)), car(1, 0.0, 16.0)]);
        Solver::new(problem).control(Mailbox::new()).unwrap_err().to_string()
    };
    assert_mentions(&refusal(Guards::new()), &["car1", "site", "does not guard"]);
    assert_mentions(&refusal(Guards::new().row(1, 32.0)), &["site", "inequality 1"]);
    assert_mentions(&refusal(Guards::new().row(0, f64::NAN)), &["site", "NaN"]);
    assert_mentions(&refusal(Guards::new().row(0, 32.0).term(7)), &["site", "term 7"]);

    let run = Solver::new(site(32.0, &[16.0])).control(Mailbox::new()).unwrap();
    let unguarded = run.replace(id(0), Agent::new("site", Fuse(32.0, Guards::new())));
    assert_mentions(&unguarded.unwrap_err().to_string(), &["site", "guarded"]);

    let mut forgetful = Problem::from_iter([fuse(32.0)]);
    forgetful.admit(id(0), id(1));
    let error = Solver::new(forgetful).control(Mailbox::new()).unwrap_err().to_string();
    assert_mentions(&error, &["site", "may hold an allowance"]);
}
