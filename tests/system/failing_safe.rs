//! Equipment, meters and operators that fail, case by case. `campaign::limits` mixes them at random.

use std::collections::BTreeMap;
use std::sync::{Arc, Mutex};
use std::time::Duration;

use uzawa::{
    AgentData, Backend, Cluster, Deployment, Mailbox, Model, Settings, Sim, Solver, Status, Values,
};

use crate::support::{assert_close, assert_mentions, id, ms, prompt};

const OWNER: &str = "name = 'site'\nparameters = { limit = 32 }";
const METERED: &str = "name = 'site'\nparameters = { limit = 32 }
    readings = { house = { max_age = '3s', when_stale = 20 } }";
const CAR: &str = "name = 'car'\nparameters = { wish = 60 }
    variables = [{ name = 'amps', min = 0, max = { parameter = 'wish' }, linear = -1, quadratic = 0.001 }]";
const BATTERY: &str = "name = 'other'\nparameters = { stored = 30 }
    variables = [{ name = 'amps', min = -20, max = 20, quadratic = 0.001 }]";
const HOUSE: &str = "name = 'other'\nparameters = { load = -18 }
    variables = [{ name = 'amps', min = { parameter = 'load' }, max = { parameter = 'load' } }]";
const FUSE: &str = "expression = 'car.amps + other.amps'\nat_most = { parameter = 'limit' }";
const METERED_FUSE: &str = "expression = 'car.amps'\nat_most = { expression = 'limit - house' }";
/// What docs/limits.md states for an excess that nobody commanded, beside the settle time.
const STATED: Duration = Duration::from_secs(11);

fn text(agents: &[&str], fuse: &str) -> String {
    let agents = agents.iter().map(|agent| format!("[[agents]]\n{agent}\n")).collect::<String>();
    format!("{agents}[[constraints]]\nname = 'fuse'\nowner = 'site'\nguarded = true\n{fuse}")
}

/// What each node's equipment has drawn, in order, and the most that all have at once.
type Draws = (BTreeMap<usize, Vec<f64>>, f64);

/// Each agent has a node. The owner's is 0, and the car's is 1.
struct Site {
    cluster: Cluster,
    draws: Arc<Mutex<Draws>>,
    log: Arc<Mutex<String>>,
}

impl Site {
    fn new(agents: &[&str], fuse: &str, adjust: impl FnOnce(Deployment) -> Deployment) -> Self {
        let model = Model::from_toml(&text(agents, fuse)).unwrap();
        let deployment =
            adjust(Deployment::of_model(&model, agents.len()).unwrap().settings(prompt()));
        let deployment = (0..agents.len()).fold(deployment, |all, at| all.place(id(at), at));
        let (draws, log) = (Arc::<Mutex<Draws>>::default(), Arc::<Mutex<String>>::default());
        let (seen, lines) = (draws.clone(), log.clone());
        let deployment = deployment
            .on_log(move |_, line| *lines.lock().unwrap() += &format!("{line}\n"))
            .on_draw(move |node, draw| {
                let (all, peak) = &mut *seen.lock().unwrap();
                all.entry(node).or_default().push(draw.x().iter().sum());
                *peak = peak.max(all.values().filter_map(|own| own.last()).sum());
            });
        let network = Backend::simulated_tcp(Sim::new(3).delay(ms(1)..=ms(5)));
        Self { cluster: deployment.control(network).unwrap(), draws, log }
    }

    fn plain(agents: &[&str], fuse: &str) -> Self {
        Self::new(agents, fuse, |deployment| deployment)
    }

    fn leased(agents: &[&str], fuse: &str, lease: Option<Duration>) -> Self {
        Self::new(agents, fuse, |all| {
            all.settings(lease.into_iter().fold(prompt(), Settings::lease))
        })
    }

    fn set(&mut self, node: usize, name: &str, value: f64) {
        self.cluster.send(node, &Values::new().set(name, value)).unwrap();
    }

    /// What the nodes from 1 on draw after `span`.
    #[track_caller]
    fn expect(&mut self, span: Duration, amps: &[f64]) {
        self.cluster.run_for(span);
        let draws = self.draws.lock().unwrap().0.clone();
        let last = |node| draws.get(&node).map_or(0.0, |own| own[own.len() - 1]);
        assert_close(&Vec::from_iter((1..=amps.len()).map(last)), amps, 1e-3);
    }

    /// Sends the meter's value each second.
    fn measure(&mut self, value: f64, seconds: usize) {
        for _ in 0..seconds {
            self.cluster.run_for(ms(1000));
            self.set(0, "site.house", value);
        }
    }

    fn peak(&self) -> f64 {
        self.draws.lock().unwrap().1
    }

    fn risk(&self) -> Option<String> {
        self.cluster.node(0).unwrap().limits()[0].risk().map(String::from)
    }

    fn log(&self) -> String {
        self.log.lock().unwrap().clone()
    }
}

#[test]
fn a_battery_starts_idle_and_is_counted_on_only_while_it_answers() {
    for lease in [None, Some(ms(2000)), Some(ms(60_000))] {
        let mut site = Site::leased(&[OWNER, CAR, BATTERY], FUSE, lease);
        site.expect(ms(10_000), &[52.0, -20.0]);
        assert_close(&site.draws.lock().unwrap().0[&2][..1], &[0.0], 1e-9);
        let battery = site.cluster.node(2).unwrap().set_points().remove(0);
        assert_close(battery.fallback().unwrap_or(&[0.0]), &[0.0], 1e-9);
        site.cluster.crash(2).unwrap();
        site.expect(STATED, &[32.0]);
        site.cluster.restart(2).unwrap();
        site.expect(ms(10_000), &[52.0, -20.0]);
        assert!(site.peak() <= 32.0 + 1e-6, "{} under {lease:?}", site.peak());
    }
}

#[test]
fn a_meter_that_dies_past_its_worst_case_raises_nothing() {
    let mut site = Site::plain(&[METERED, CAR], METERED_FUSE);
    site.measure(27.0, 5);
    site.expect(ms(1000), &[5.0]);
    site.expect(2 * STATED, &[5.0]);
    site.set(0, "site.limit", 30.0);
    site.expect(STATED, &[3.0]);
    site.measure(10.0, 5);
    site.expect(ms(1000), &[20.0]);
    site.expect(STATED, &[10.0]);
}

#[test]
fn a_dead_home_does_not_go_on_charging_its_car_from_its_battery() {
    const HOME: &str = "name = 'home'\nvariables = [
        { name = 'car', min = 0, max = 60, linear = -1, quadratic = 0.001 },
        { name = 'battery', min = -20, max = 20, quadratic = 0.001 }]";
    let fuse = "expression = 'home.car + home.battery'\nat_most = 32";
    for lease in [None, Some(ms(60_000))] {
        let mut site = Site::leased(&[OWNER, HOME], fuse, lease);
        let car = |site: &Site| site.cluster.drawn().last().unwrap().x()[0];
        for _ in 0..10 {
            site.expect(ms(3000), &[32.0]);
            assert_close(&[car(&site)], &[52.0], 1e-3);
        }
        site.cluster.crash(1).unwrap();
        site.cluster.run_for(STATED);
        assert!(car(&site) <= if lease.is_some() { 0.0 } else { 32.0 } + 1e-6, "{}", car(&site));
    }
}

#[test]
fn a_battery_that_never_starts_is_not_counted_on() {
    let mut site = Site::leased(&[OWNER, CAR, BATTERY], FUSE, Some(ms(2000)));
    site.cluster.crash(2).unwrap();
    site.expect(ms(20_000), &[32.0]);
}

#[test]
fn what_is_lent_ends_with_a_dead_owner_and_before_the_export_does() {
    for lease in [None, Some(ms(2000))] {
        let mut site = Site::leased(&[OWNER, CAR, BATTERY], FUSE, lease);
        site.expect(ms(10_000), &[52.0, -20.0]);
        (0..3).for_each(|node| site.cluster.crash(node).unwrap());
        site.expect(STATED, &[0.0]);
        assert!(site.peak() <= 32.0 + 1e-6, "{} under {lease:?}", site.peak());
    }
}

#[test]
fn what_fits_without_an_export_is_not_lent() {
    let mut site = Site::plain(&[OWNER, CAR, BATTERY], FUSE);
    site.set(1, "car.wish", 16.0);
    site.expect(ms(10_000), &[16.0, 0.0]);
    site.cluster.crash(0).unwrap();
    site.expect(ms(60_000), &[16.0, 0.0]);
}

#[test]
fn a_silent_house_exports_nothing_and_draws_its_fallback() {
    for (fallback, left) in [("", 32.0), ("\nfallbacks = { other = 20 }", 12.0)] {
        let mut site = Site::plain(&[OWNER, CAR, HOUSE], &format!("{FUSE}{fallback}"));
        site.expect(ms(10_000), &[50.0, -18.0]);
        site.cluster.crash(2).unwrap();
        site.expect(STATED, &[left]);
    }
}

#[test]
fn a_silent_home_is_counted_without_its_sun_and_with_its_reading_stale() {
    let home = "name = 'other'\nparameters = { sun = -10 }
        readings = { house = { max_age = '3s', when_stale = 12 } }
        variables = [{ name = 'amps', min = { parameter = 'sun' }, max = { parameter = 'sun' } }]";
    let fuse =
        "expression = 'car.amps + other.amps + other.house'\nat_most = { parameter = 'limit' }";
    let mut site = Site::plain(&[OWNER, CAR, home], fuse);
    for _ in 0..10 {
        site.set(2, "other.house", 2.0);
        site.cluster.run_for(ms(1000));
    }
    site.expect(ms(0), &[40.0, -10.0]);
    site.cluster.crash(2).unwrap();
    site.expect(STATED, &[20.0, -10.0]);
}

#[test]
fn an_empty_battery_is_held_idle_and_not_counted_on() {
    let reserve = "\n[[constraints]]\nname = 'reserve'\nowner = 'other'
        expression = 'stored + 0.25*amps'\nat_least = 10";
    let mut site = Site::plain(&[OWNER, CAR, BATTERY], &format!("{FUSE}{reserve}"));
    site.expect(ms(10_000), &[52.0, -20.0]);
    site.set(2, "other.stored", 0.5);
    site.expect(ms(1000), &[32.0, 0.0]);
}

#[test]
fn a_reading_starts_stale_is_renewed_expires_and_is_never_stored() {
    let mut site = Site::plain(&[METERED, CAR], METERED_FUSE);
    site.expect(ms(5000), &[12.0]);
    site.measure(2.0, 3);
    let (draws, version) = (site.draws.lock().unwrap().0[&1].len(), site.cluster.latest());
    site.measure(2.0, 20);
    assert!(
        site.draws.lock().unwrap().0[&1][draws..].iter().all(|amps| (amps - 30.0).abs() < 1e-3)
    );
    assert_eq!(
        site.cluster.latest().node(0).unwrap().members(),
        version.node(0).unwrap().members()
    );

    // Other values do not keep it fresh.
    for limit in [32.5, 32.0, 32.5, 32.0] {
        site.cluster.run_for(ms(1000));
        site.set(0, "site.limit", limit);
    }
    site.expect(ms(500), &[12.0]);
    assert_mentions(&site.log(), &["site.house is stale", "site.house is fresh"]);
    site.measure(2.0, 3);
    site.expect(ms(500), &[30.0]);
    site.cluster.restart(0).unwrap();
    site.expect(ms(1000), &[12.0]);
}

#[test]
fn holders_fall_back_as_a_reading_expires_though_its_owner_is_dead() {
    let mut site =
        Site::plain(&[METERED, CAR], &format!("{METERED_FUSE}\nfallbacks = {{ car = 6 }}"));
    site.measure(2.0, 5);
    site.expect(ms(100), &[30.0]);
    site.cluster.crash(0).unwrap();
    site.expect(ms(2950), &[6.0]);
}

#[test]
fn a_controller_with_no_daemon_ages_its_readings_too() {
    let mut model = Model::from_toml(&text(&[METERED, CAR], METERED_FUSE)).unwrap();
    model.set_parameter_by_name("site.house", &[2.0]).unwrap();
    let solver = Solver::new(model.problem().unwrap()).settings(prompt()).on_set_point(|_| ());
    let run = solver.control(Sim::new(1)).unwrap();
    let amps_after = |span| (run.run_for(span), run.set_points()[1].x().to_vec()).1;
    assert_close(&amps_after(ms(2000)), &[30.0], 1e-3);
    assert_eq!(run.readings(id(0))[0].fresh_for(), Some(ms(1000)));
    run.replace(id(0), model.agent(id(0)).unwrap()).unwrap();
    assert_close(&amps_after(ms(2000)), &[12.0], 1e-3);
    run.replace(id(0), model.agent(id(0)).unwrap()).unwrap();
    assert_close(&amps_after(ms(1000)), &[12.0], 1e-3);

    let stored = serde_json::to_string(&model.agent_data(id(0)).unwrap()).unwrap();
    run.replace(id(0), serde_json::from_str::<AgentData>(&stored).unwrap().agent().unwrap())
        .unwrap();
    assert_close(&amps_after(ms(1000)), &[12.0], 1e-3);
}

#[test]
fn a_margin_is_kept_free_and_absorbs_noise() {
    let fuse = format!("{METERED_FUSE}\nmargin = 1");
    let model = Model::from_toml(&text(&[METERED, CAR], &fuse)).unwrap();
    let solution = Solver::new(model.problem().unwrap()).solve(Mailbox::new()).unwrap();
    assert_eq!(solution.status(), Status::Solved);
    assert_close(solution.agent(id(1)).unwrap().x(), &[11.0], 1e-3);

    let mut site = Site::plain(&[METERED, CAR], &fuse);
    site.measure(2.0, 5);
    site.expect(ms(100), &[29.0]);
    assert_eq!(site.cluster.node(0).unwrap().limits()[0].limit(), 30.0);
    (0..10).for_each(|turn| site.measure(2.0 + 0.5 * f64::from(turn % 2), 1));
    assert!(!site.log().contains("more than it allows"), "{}", site.log());
    // Greater noise is an alarm, and the log sums those up.
    (0..130).for_each(|turn| site.measure(2.0 + 5.0 * f64::from(turn % 2), 1));
    assert!(site.log().lines().count() < 40, "{}", site.log());
    assert_mentions(&site.log(), &["more than it allows", "such changes within a minute"]);
}

#[test]
fn bad_readings_and_margins_are_refused_at_their_place() {
    let good = text(&[METERED, CAR], &format!("{METERED_FUSE}\nmargin = 1"));
    for (from, to, words) in [
        ("'3s'", "3", "must be a time"),
        ("'3s'", "'0s'", "must be a time"),
        (", when_stale = 20", "", "`when_stale` is missing"),
        ("{ max_age = '3s', when_stale = 20 }", "20", "a reading is written as"),
        ("{ house =", "{ limit =", "duplicate name"),
        ("margin = 1", "margin = -1", "0 or more"),
        (
            "guarded = true\nexpression = 'car.amps'\nat_most",
            "expression = 'car.amps'\nequals",
            "inequality",
        ),
    ] {
        let error = Model::from_toml(&good.replace(from, to)).map(drop).unwrap_err();
        assert_mentions(&error.to_string(), &["line", words]);
    }
}

#[test]
fn a_holder_that_restarts_waits_for_its_owners_settle_time() {
    let other = CAR.replace("'car'", "'other'");
    let mut site = Site::plain(&[OWNER, CAR, &other], FUSE);
    site.set(2, "other.wish", 0.0);
    site.cluster.set_settings(0, prompt().settle_time(ms(5000))).unwrap();
    site.cluster.restart(0).unwrap();
    site.expect(ms(20_000), &[32.0, 0.0]);
    site.cluster.set_lag(1, ms(4500)..=ms(4500)).unwrap();
    site.cluster.partition([1]).unwrap();
    site.cluster.restart(1).unwrap();
    site.set(1, "car.wish", 0.0);
    site.set(2, "other.wish", 32.0);
    site.cluster.run_for(ms(200));
    site.cluster.heal();
    site.expect(ms(20_000), &[0.0, 32.0]);
    assert!(site.peak() <= 32.0 + 1e-6, "{}", site.peak());
}

#[test]
fn a_holder_whose_settle_time_leaves_it_no_lease_says_so() {
    let mut site = Site::leased(&[OWNER, CAR, BATTERY], FUSE, Some(ms(2000)));
    site.cluster.set_settings(1, Settings::new()).unwrap();
    site.cluster.restart(1).unwrap();
    site.expect(ms(30_000), &[0.0]);
    assert_mentions(&site.log(), &["\"car\" gets only its fallback", "the same settle_time"]);
}

#[test]
fn equipment_that_is_slow_to_confirm_is_given_as_long_to_fall_back() {
    let other = CAR.replace("'car'", "'other'");
    for lag in [ms(3000), ms(3_000_000)] {
        let adjust = |all: Deployment| all.confirm().settings(prompt().lease(ms(2000)));
        let mut site = Site::new(&[OWNER, CAR, &other], FUSE, adjust);
        site.cluster.run_for(ms(10_000));
        site.cluster.set_lag(1, lag..=lag).unwrap();
        site.cluster.run_for(ms(10_000));
        site.cluster.partition([1]).unwrap();
        site.expect(ms(30_000), if lag < STATED { &[0.0, 32.0] } else { &[16.0, 16.0] });
        assert!(site.peak() <= 32.0 + 1e-6, "{}", site.peak());
    }
}

#[test]
fn a_host_that_wakes_after_its_lease_takes_nothing_back() {
    let other = CAR.replace("'car'", "'other'");
    let mut site = Site::leased(&[OWNER, CAR, &other], FUSE, Some(ms(4000)));
    site.expect(ms(5000), &[16.0, 16.0]);
    site.cluster.suspend(1, ms(20_000)).unwrap();
    site.cluster.partition([1]).unwrap();
    site.expect(ms(20_010), &[0.0, 32.0]);
    site.set(1, "car.wish", 10.0);
    site.expect(ms(500), &[0.0, 32.0]);
    assert!(site.peak() <= 32.0 + 1e-6, "{}", site.peak());
    assert_mentions(&site.log(), &["suspended for 20s"]);
}

#[test]
fn a_tighter_limit_takes_effect_on_a_full_disk_and_is_stored_later() {
    for is_freed in [true, false] {
        let mut site = Site::plain(&[OWNER, CAR, BATTERY], FUSE);
        site.cluster.fill_disk(0).unwrap();
        assert!(site.cluster.send(0, &Values::new().set("site.limit", 40.0)).is_err());
        site.set(0, "site.limit", 10.0);
        site.expect(ms(5000), &[30.0, -20.0]);
        assert_mentions(&site.log(), &["state cannot be written", "in force all the same"]);
        if is_freed {
            site.cluster.free_disk(0).unwrap();
            site.cluster.run_for(ms(60_000));
        }
        site.cluster.restart(0).unwrap();
        site.expect(ms(10_000), if is_freed { &[30.0] } else { &[0.0] });
    }
}

#[test]
fn a_restored_owner_grants_only_fallbacks_until_it_is_trusted() {
    let fuse =
        "expression = 'car.amps'\nat_most = { parameter = 'limit' }\nfallbacks = { car = 6 }";
    let mut site = Site::plain(&[OWNER, CAR], fuse);
    site.cluster.copy_disk(0).unwrap();
    site.set(0, "site.limit", 10.0);
    site.expect(ms(5000), &[10.0]);
    // The holder too loses its power, and an ordinary restart is no restore.
    (0..2).for_each(|node| site.cluster.restart(node).unwrap());
    site.expect(ms(5000), &[10.0]);
    site.cluster.restore_disk(0).unwrap();
    for _ in 0..2 {
        [1, 0].into_iter().for_each(|node| site.cluster.restart(node).unwrap());
        site.expect(ms(5000), &[6.0]);
        site.set(0, "site.limit", 12.0);
    }
    assert_mentions(&site.risk().unwrap(), &["older", "`trusted`"]);
    site.cluster.trust_disk(0).unwrap();
    site.expect(ms(5000), &[12.0]);
    site.cluster.restart(0).unwrap();
    site.expect(ms(5000), &[12.0]);
    assert!(site.risk().is_none() && site.peak() <= 12.0 + 1e-6, "{}", site.peak());
}

#[test]
fn a_restored_owner_that_hears_no_other_node_gives_its_own_holders_nothing() {
    let other = CAR.replace("'car'", "'other'");
    let model = Model::from_toml(&text(&[OWNER, CAR, &other], FUSE)).unwrap();
    let deployment = Deployment::of_model(&model, 2).unwrap().settings(prompt().lease(ms(2000)));
    let deployment = deployment.place(id(0), 0).place(id(1), 0).place(id(2), 1);
    let mut cluster = deployment.control(Backend::simulated_tcp(Sim::new(3))).unwrap();
    let after = |cluster: &mut Cluster| {
        cluster.run_for(ms(20_000));
        let limits = cluster.node(0).unwrap().limits();
        (cluster.drawn()[1].x()[0].round(), limits[0].risk().map(String::from))
    };
    cluster.copy_disk(0).unwrap();
    cluster.send(0, &Values::new().set("site.limit", 10.0)).unwrap();
    assert_eq!(after(&mut cluster), (5.0, None));

    cluster.crash(1).unwrap();
    cluster.restore_disk(0).unwrap();
    cluster.restart(0).unwrap();
    let (amps, risk) = after(&mut cluster);
    assert_eq!(amps, 0.0);
    assert_mentions(&risk.unwrap(), &["old copy", "`trusted`"]);

    cluster.send(0, &Values::new().set("site.limit", 10.0)).unwrap();
    cluster.trust_disk(0).unwrap();
    assert_eq!(after(&mut cluster), (10.0, None));
}

#[test]
fn a_date_that_goes_back_is_reported() {
    let mut site =
        Site::new(&[OWNER, CAR], "expression = 'car.amps'\nat_most = 16", Deployment::confirm);
    site.expect(ms(5000), &[16.0]);
    site.cluster.step_clock_back(1, ms(86_400_000)).unwrap();
    site.set(1, "car.wish", 10.0);
    site.expect(ms(1000), &[10.0]);
    assert_mentions(&site.log(), &["date has gone back"]);
}

#[test]
fn a_car_that_one_phase_stops_frees_its_share_of_another() {
    let other = CAR.replace("'car'", "'other'");
    let phase = "\n[[constraints]]\nname = 'L3'\nowner = 'site'\nguarded = true
        expression = 'other.amps'\nat_most = { parameter = 'third' }";
    let owner = "name = 'site'\nparameters = { limit = 32, third = 25 }";
    let mut site = Site::plain(&[owner, CAR, &other], &format!("{FUSE}{phase}"));
    site.cluster.run_for(ms(5000));
    site.set(0, "site.third", -3.0);
    site.expect(ms(20_000), &[32.0, 0.0]);
}

#[test]
fn by_default_cars_may_take_seconds_to_follow() {
    let other = CAR.replace("'car'", "'other'");
    for settings in [Settings::new(), Settings::new().lease(ms(2000))] {
        let mut site = Site::new(&[OWNER, CAR, &other], FUSE, |all| all.settings(settings));
        site.cluster.set_lag(1, ms(9000)..=ms(9000)).unwrap();
        site.set(2, "other.wish", 0.0);
        site.expect(ms(40_000), &[32.0, 0.0]);
        site.set(2, "other.wish", 60.0);
        site.expect(ms(40_000), &[16.0, 16.0]);
        site.cluster.crash(1).unwrap();
        site.cluster.run_for(ms(40_000));
        assert!(site.peak() <= 32.0 + 1e-6, "{}", site.peak());
    }
}

#[test]
fn by_default_a_battery_and_a_meter_are_used_without_a_break() {
    let fuse = METERED_FUSE.replace("car.amps", "car.amps + other.amps");
    for settings in [Settings::new(), Settings::new().lease(ms(2000))] {
        let mut site = Site::new(&[METERED, CAR, BATTERY], &fuse, |all| all.settings(settings));
        site.measure(2.0, 60);
        let settled = site.draws.lock().unwrap().0[&1].len();
        site.measure(2.0, 60);
        let draws = site.draws.lock().unwrap().0[&1][settled..].to_vec();
        assert_close(&draws, &vec![50.0; draws.len().max(1)], 1e-3);
    }
}

/// The sample is never regenerated.
#[test]
fn stored_data_keeps_its_reading_and_its_margin() {
    let sample = include_str!("samples/agents-v5-reading.json");
    let agents: Vec<AgentData> = serde_json::from_str(sample).unwrap();
    assert_eq!(agents[0].readings().next().unwrap().max_age(), ms(10_000));
    let packed = rmp_serde::to_vec(&agents).unwrap();
    assert_eq!(rmp_serde::from_slice::<Vec<AgentData>>(&packed).unwrap(), agents);
    let problem = agents.iter().map(|data| data.agent().unwrap()).collect();
    let solution = Solver::new(problem).solve(Mailbox::new()).unwrap();
    assert_close(solution.agent(id(1)).unwrap().x(), &[7.0], 1e-3);
}
