//! The disk, the clock and the equipment of a cluster's nodes, fault by fault. `campaign::limits`
//! mixes them at random.

use std::collections::BTreeMap;
use std::sync::{Arc, Mutex};

use uzawa::{Backend, Changes, Cluster, Deployment, Draw, Error, Sim, Values};

use crate::support::cars::model;
use crate::support::{assert_close, assert_mentions, id, ms, prompt};

/// Two cars behind a fuse of 20 A, each on a node of its own, and the owner on node 0.
struct Site {
    cluster: Cluster,
    /// The most that the equipment has drawn at once.
    peak: Arc<Mutex<f64>>,
}

impl Site {
    fn new(adjust: impl FnOnce(Deployment) -> Deployment) -> Self {
        let deployment = Deployment::of_model(&model(2, true), 3).unwrap().settings(prompt());
        let deployment = (0..3).fold(adjust(deployment), |all, at| all.place(id(at), at));
        let (drawn, peak) = (Mutex::new(BTreeMap::new()), Arc::new(Mutex::new(0.0_f64)));
        let most = peak.clone();
        let deployment = deployment.on_draw(move |node, draw| {
            let (mut drawn, mut most) = (drawn.lock().unwrap(), most.lock().unwrap());
            drawn.insert(node, draw.x().iter().sum::<f64>());
            *most = most.max(drawn.values().sum());
        });
        let mut site = Self {
            cluster: deployment.control(Backend::simulated_tcp(Sim::new(3))).unwrap(),
            peak,
        };
        site.expect([10.0, 10.0]);
        site
    }

    fn leased(lease: u64) -> Self {
        Self::new(|deployment| deployment.settings(prompt().lease(ms(lease))))
    }

    fn drawn(&self) -> Vec<f64> {
        self.cluster.drawn().iter().flat_map(Draw::x).copied().collect()
    }

    #[track_caller]
    fn expect(&mut self, amps: [f64; 2]) {
        self.cluster.run_for(ms(20_000));
        assert_close(&self.drawn(), &amps, 1e-3);
    }

    fn set(&mut self, node: usize, name: &str, value: f64) -> Result<(), Error> {
        self.cluster.send(node, &Values::new().set(name, value))
    }

    fn has_held(&self) -> bool {
        *self.peak.lock().unwrap() <= 20.0 + 1e-6
    }
}

#[track_caller]
fn refused(result: Result<(), Error>, words: &[&str]) {
    assert_mentions(&result.unwrap_err().to_string(), words);
}

#[test]
fn values_outlast_a_restart_unless_the_disk_is_full_torn_or_restored() {
    let mut site = Site::new(|deployment| deployment);
    site.set(1, "car1.wish", 5.0).unwrap();
    site.cluster.copy_disk(1).unwrap();
    site.cluster.fill_disk(1).unwrap();
    refused(site.set(1, "car1.wish", 6.0), &["state cannot be written"]);
    site.cluster.restart(1).unwrap();
    site.expect([5.0, 15.0]);

    site.cluster.free_disk(1).unwrap();
    site.set(1, "car1.wish", 7.0).unwrap();
    site.expect([7.0, 13.0]);
    site.cluster.restore_disk(1).unwrap();
    refused(site.set(1, "car1.wish", 7.0), &["not running"]);
    site.cluster.restart(1).unwrap();
    site.expect([5.0, 15.0]);

    site.set(1, "car1.wish", 8.0).unwrap();
    assert_eq!(site.cluster.tear_disk(1).unwrap().as_deref(), Some("state"));
    refused(site.cluster.restart(1), &["state: it is damaged"]);
    site.cluster.remove_file(1, "state").unwrap();
    site.cluster.restart(1).unwrap();
    site.expect([10.0, 10.0]);
    assert!(site.has_held());
}

#[test]
fn an_owner_with_a_shorter_lease_outlasts_its_earlier_grants() {
    for forgets in [false, true] {
        let mut site = Site::leased(60_000);
        site.cluster.partition([2]).unwrap();
        site.cluster.set_settings(0, prompt().lease(ms(2000))).unwrap();
        if forgets {
            site.cluster.remove_file(0, "lease").unwrap();
        }
        site.cluster.restart(0).unwrap();
        let wait = site.cluster.starts_at(0).map(|time| time - site.cluster.now());
        assert_eq!(
            (wait, site.cluster.node(0).is_some()),
            ((!forgets).then_some(ms(72_500)), forgets)
        );
        site.cluster.run_for(ms(70_000));
        site.expect([16.0, 3.0]);
        assert_eq!(site.has_held(), !forgets);
    }
    let mut site = Site::new(|deployment| deployment);
    site.cluster.set_settings(0, prompt().lease(ms(2000))).unwrap();
    refused(site.cluster.restart(0), &["with no lease"]);
}

#[test]
fn equipment_that_is_slower_than_the_settle_time_is_safe_only_if_it_confirms() {
    for confirms in [false, true] {
        let mut site =
            Site::new(|deployment| if confirms { deployment.confirm() } else { deployment });
        site.cluster.set_lag(1, ms(3000)..=ms(3000)).unwrap();
        site.set(1, "car1.wish", 5.0).unwrap();
        site.cluster.run_for(ms(2900));
        assert_close(&site.drawn()[..1], &[10.0], 1e-3);
        site.expect([5.0, 15.0]);
        assert_eq!(site.has_held(), confirms);
    }
}

#[test]
fn equipment_falls_back_by_itself_when_its_node_is_dead() {
    let mut site = Site::leased(2000);
    site.cluster.crash(1).unwrap();
    site.expect([3.0, 16.0]);
    assert!(site.cluster.drawn()[1].is_fallback() && site.has_held());
}

#[test]
fn a_suspended_node_stands_still_and_then_goes_on() {
    let mut site = Site::new(|deployment| deployment);
    site.cluster.suspend(1, ms(30_000)).unwrap();
    refused(site.set(1, "car1.wish", 5.0), &["not running"]);
    site.set(2, "car2.wish", 4.0).unwrap();
    site.expect([10.0, 4.0]);
    site.expect([16.0, 4.0]);
}

#[test]
fn a_second_copy_of_an_owner_with_all_its_holders_gives_way_before_it_grants() {
    for backend in [Backend::simulated_tcp, Backend::simulated_mqtt] {
        let (mut model, most) = (model(2, true), Arc::new(Mutex::new(0.0_f64)));
        let (other, drawn) = (model.add_agent("other"), most.clone());
        model.add_variable(other, "x", 0.0..=0.0);
        let deployment = Deployment::of_model(&model, 2).unwrap().settings(prompt());
        let deployment = (0..4).fold(deployment, |all, at| all.place(id(at), at / 3));
        let deployment = deployment.on_draw(move |node, draw| {
            let mut most = drawn.lock().unwrap();
            *most = draw.x().iter().filter(|_| node == 2).fold(*most, |most, x| most.max(*x));
        });
        let mut cluster = deployment.control(backend(Sim::new(3))).unwrap();
        cluster.run_for(ms(10_000));
        cluster.start_copy(0).unwrap();
        cluster.run_for(ms(20_000));
        assert_close(&[*most.lock().unwrap()], &[0.0], 1e-9);
        let first = cluster.node(0).unwrap().set_points();
        assert_close(
            &Vec::from_iter(first.iter().flat_map(|own| own.x().to_vec())),
            &[10.0; 2],
            1e-3,
        );
    }
}

#[test]
fn verbs_that_do_not_fit_are_refused() {
    let Site { mut cluster, .. } = Site::new(|deployment| deployment);
    refused(cluster.apply(0, &Changes::new().step(1)), &["use `send`"]);
    refused(cluster.restore_disk(0), &["copy_disk first"]);
    refused(cluster.remove_file(0, "stat"), &["no file \"stat\""]);
    refused(cluster.set_lag(0, ms(2)..=ms(1)), &["ends before it starts"]);
    refused(cluster.fill_disk(3), &["no node 3"]);
    let mut bare =
        Deployment::new(model(2, true).problem().unwrap(), 2).control(Backend::mailbox()).unwrap();
    refused(bare.send(0, &Values::new()), &["use `apply`"]);
    refused(bare.suspend(0, ms(1)), &["simulated"]);
    refused(bare.set_lag(0, ms(1)..=ms(1)), &["needs equipment"]);
}
