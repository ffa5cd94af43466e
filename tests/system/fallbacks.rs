//! Holders in rows of both directions, whose idle point moves under a lease.

use std::ops::RangeInclusive;
use std::sync::{Arc, Mutex};
use std::time::Duration;

use uzawa::{Backend, Cluster, Deployment, EventKind, Model, SetPoint, Sim};

use crate::support::{assert_close, id, ms, prompt};

const LIMIT: f64 = 20.0;
const CAR: usize = 1;
const HOME: usize = 2;

/// A car that takes all it can get, and a home that would like to draw 4, within 20 either way.
fn site(home: RangeInclusive<f64>) -> Model {
    let mut model = Model::new();
    let [owner, car, house] = ["site", "car", "home"].map(|name| model.add_agent(name));
    let (load, power) =
        (model.add_variable(car, "a", 0.0..=40.0), model.add_variable(house, "a", home));
    model.add_cost(car, 0.001 * load.square() - load);
    model.add_cost(house, (power - 4.0).square());
    model.add_constraint("import", (load + power).at_most(LIMIT).owner(owner).guarded());
    model.add_constraint("export", (load + power).at_least(-LIMIT).owner(owner).guarded());
    model
}

/// One node for each agent, with every set-point and when it was put out.
struct Run {
    cluster: Cluster,
    seen: Arc<Mutex<Vec<(Duration, SetPoint)>>>,
}

impl Run {
    fn new(home: RangeInclusive<f64>) -> Self {
        let deployment = Deployment::new(site(home).problem().unwrap(), 3);
        let deployment = (0..3).fold(deployment, |all, at| all.place(id(at), at));
        let (clock, seen) = (deployment.clock(), Arc::new(Mutex::new(Vec::new())));
        let shared = seen.clone();
        let mut cluster = deployment
            .settings(prompt().lease(ms(2000)))
            .on_set_point(move |_, point| shared.lock().unwrap().push((clock.now(), point.clone())))
            .control(Backend::simulated_tcp(Sim::new(3).delay(ms(1)..=ms(5))))
            .unwrap();
        cluster.run_for(ms(10_000));
        Self { cluster, seen }
    }

    /// The car counts on an export of 10 that the home cannot stop.
    fn exporting() -> Self {
        let mut run = Self::new(-10.0..=-10.0);
        run.expect([30.0, -10.0]);
        run
    }

    fn give(&mut self, home: RangeInclusive<f64>) {
        self.cluster.replace(id(HOME), site(home).agent(id(HOME)).unwrap()).unwrap();
    }

    /// What the equipment of the car and the home does at a time.
    fn flows(&self, time: Duration) -> [f64; 2] {
        let seen = self.seen.lock().unwrap();
        [CAR, HOME].map(|agent| {
            let last = seen.iter().rfind(|(at, point)| *at <= time && point.agent() == id(agent));
            last.map_or(0.0, |(at, point)| match point.valid_for().zip(point.fallback()) {
                Some((span, fallback)) if *at + span <= time => fallback[0],
                _ => point.x()[0],
            })
        })
    }

    /// Lets several leases pass, and checks the limits at every change so far.
    #[track_caller]
    fn expect(&mut self, flows: [f64; 2]) {
        self.cluster.run_for(ms(10_000));
        let changes =
            |(at, point): &(Duration, SetPoint)| [*at, *at + point.valid_for().unwrap_or_default()];
        let times: Vec<_> = self.seen.lock().unwrap().iter().flat_map(changes).collect();
        for time in times.into_iter().filter(|time| *time <= self.cluster.now()) {
            let [car, home] = self.flows(time);
            assert!((car + home).abs() <= LIMIT + 1e-7, "{car} and {home} at {time:?}");
        }
        assert_close(&self.flows(self.cluster.now()), &flows, 1e-3);
    }

    fn home(&self) -> SetPoint {
        let seen = self.seen.lock().unwrap();
        seen.iter().rfind(|(_, point)| point.agent() == id(HOME)).unwrap().1.clone()
    }

    /// Ends the faults. The home is then free to draw, and falls back to 0.
    #[track_caller]
    fn recover(&mut self) {
        self.cluster.heal();
        self.expect([16.484, 3.516]);
        assert_close(self.home().fallback().unwrap(), &[0.0], 1e-6);
        assert!(self.home().fallback_within_allowance());
    }
}

#[test]
fn a_holder_that_is_cut_off_ends_its_export_only_once_the_car_has_given_way() {
    let mut run = Run::exporting();
    run.cluster.partition([HOME]).unwrap();
    run.give(-10.0..=10.0);
    run.expect([20.0, 0.0]);
    assert!(run.home().within_allowance() && run.home().has_lapsed());
    run.recover();
}

#[test]
fn the_limits_hold_whenever_a_holder_dies_as_its_rest_moves() {
    for restarts in [false, true] {
        for delay in (0..120).step_by(8) {
            let mut run = Run::exporting();
            if restarts {
                run.cluster.crash(HOME).unwrap();
            }
            run.give(-10.0..=10.0);
            if restarts {
                run.cluster.restart(HOME).unwrap();
            }
            run.cluster.run_for(ms(delay));
            run.cluster.crash(HOME).unwrap();
            run.cluster.run_for(ms(5000));
            run.cluster.restart(HOME).unwrap();
            run.recover();
        }
    }
}

#[test]
fn a_holder_that_restarts_with_a_new_rest_leaves_its_export_on_until_the_car_has_given_way() {
    let mut run = Run::exporting();
    run.cluster.crash(HOME).unwrap();
    run.give(-10.0..=10.0);
    run.cluster.restart(HOME).unwrap();
    run.cluster.run_for(ms(200));
    assert_close(&run.flows(run.cluster.now())[1..], &[-10.0], 1e-3);
    run.recover();
}

#[test]
fn an_owner_that_restarts_does_not_count_on_an_export_that_has_ended() {
    let mut run = Run::exporting();
    run.give(-10.0..=10.0);
    run.expect([16.484, 3.516]);
    run.cluster.partition([HOME]).unwrap();
    run.cluster.restart(0).unwrap();
    run.expect([20.0, 0.0]);
    run.recover();
}

#[test]
fn an_export_above_the_reserve_is_reported_and_not_counted_on_once_it_is_cut_off() {
    let mut run = Run::new(-10.0..=10.0);
    run.give(-10.0..=-10.0);
    run.expect([30.0, -10.0]);
    assert!(run.home().within_allowance() && !run.home().fallback_within_allowance());
    run.cluster.partition([HOME]).unwrap();
    run.give(-10.0..=10.0);
    run.expect([20.0, 0.0]);
    assert!(run.home().within_allowance());
    run.recover();
}

#[test]
fn a_first_rest_that_does_not_fit_is_reported_until_it_is_cut() {
    let mut model = Model::new();
    let owner = model.add_agent("site");
    let cars = ["a", "b"].map(|name| {
        let agent = model.add_agent(name);
        let x = model.add_vector(agent, "x", 2, 0.0..=7.0);
        model.add_cost(agent, x[0].square() + x[1].square());
        model.add_constraint(name, (x[0] + x[1]).at_least(7.0));
        x
    });
    for (hour, (name, limit)) in [("early", 12.0), ("late", 4.0)].into_iter().enumerate() {
        let rule = (cars[0][hour] + cars[1][hour]).at_most(limit).owner(owner).guarded();
        model.add_constraint(name, rule);
    }
    // The draws in the late hour, whether its limit is promised, and each such state in turn.
    let states = Arc::new(Mutex::new(vec![([0.0; 3], false)]));
    let (points, events) = (states.clone(), states.clone());
    let deployment = Deployment::new(model.problem().unwrap(), 3)
        .settings(prompt())
        .on_set_point(move |_, point| {
            let mut states = points.lock().unwrap();
            let mut next = states[states.len() - 1];
            next.0[point.agent().index()] = point.x().get(1).copied().unwrap_or(0.0);
            states.push(next);
        })
        .on_event(move |_, event| {
            let (name, holds) = match event.kind() {
                EventKind::LimitAtRisk { constraint, .. } => (constraint, false),
                EventKind::LimitPromised { constraint, .. } => (constraint, true),
                _ => return,
            };
            let mut states = events.lock().unwrap();
            let draws = states[states.len() - 1].0;
            states.extend((&**name == "late").then_some((draws, holds)));
        });
    deployment.control(Backend::simulated_tcp(Sim::new(3))).unwrap().run_for(ms(10_000));
    let states = states.lock().unwrap();
    let is_over = |draws: &[f64; 3]| draws.iter().sum::<f64>() > 4.0 + 1e-7;
    assert!(states.iter().any(|(draws, _)| is_over(draws)));
    assert!(states.iter().all(|(draws, is_promised)| !(is_over(draws) && *is_promised)));
    assert!(states[states.len() - 1].1);
}
