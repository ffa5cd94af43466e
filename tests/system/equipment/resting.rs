//! A site at rest, whose holders speak only to renew their leases.

use uzawa::HolderState;

use super::*;

const SECOND: Duration = Duration::from_secs(1);

/// Two loads behind 20 A, which new data can turn into batteries.
fn park(lease: Duration) -> Park {
    let keys = "min = { parameter = 'least' }, max = 16, linear = { parameter = 'price' }, quadratic = 0.01";
    let loads = cars(2, keys, "").replace("most = 16", "least = 0, price = -1");
    let text = loads + &owner("site", 20.0) + &fuse("fuse", 0..2, "owner = 'site'");
    let mut park = Park::new(&text, 2, Settings::new().lease(lease));
    park.after(minutes(2));
    park
}

fn state(park: &Park) -> HolderState {
    park.cluster.node(2).unwrap().limits()[0].holders()[0].state()
}

#[test]
fn messages_are_paced_by_the_lease_and_no_lease_runs_out() {
    let mut park = park(minutes(1));
    let sent = |park: &Park| park.cluster.node(0).unwrap().metrics().messages();
    let before = sent(&park);
    assert_eq!(park.watch(minutes(10)).0.len(), 1);
    assert!((40..=160).contains(&(sent(&park) - before)), "{}", sent(&park) - before);
    assert_eq!(state(&park), HolderState::Present);
}

#[test]
fn a_holder_that_dies_is_missed_within_three_heartbeats_of_its_renewal() {
    let mut park = park(minutes(1));
    park.cluster.crash(0).unwrap();
    park.after(19 * SECOND);
    assert_eq!(state(&park), HolderState::Silent);
}

#[test]
fn a_holder_that_restarts_does_not_wait_for_its_last_pause_to_end() {
    let mut park = park(minutes(20));
    park.cluster.restart(0).unwrap();
    assert!((park.after(30 * SECOND)[0] - 10.0).abs() < 1e-3);
}

#[test]
fn a_loan_that_begins_at_rest_interrupts_nobody() {
    let mut park = park(minutes(1));
    park.set(2, "site.limit", 10.0);
    park.after(minutes(2));
    let values = Values::new().set("car1.least", -5.0).set("car1.price", 1.0);
    park.cluster.send(1, &values).unwrap();
    let watch = park.watch(minutes(3));
    assert!(watch.peak(|amps| 5.0 - amps[0]) < 1e-3 && watch.peak(sum) < 10.0 + 1e-7, "{watch:?}");
    assert!((park.after(Duration::ZERO)[0] - 15.0).abs() < 1e-3);
}
