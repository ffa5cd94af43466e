//! Owners that die: the others go on, and one command replaces them.

use std::{fs, sync::Arc, time::Instant};

use super::{
    super::support::Site,
    station::{Station, problem},
};
use crate::network::support::free_address;

/// Nodes 0 to 2 are the owners of 60 A, and 3 and 4 are cars that wish for 32 A.
fn three_owners() -> Station {
    let owners = ["p", "q", "r"]
        .map(|name| format!("[[agents]]\nname = '{name}'\nparameters = {{ limit = 60 }}\n"));
    let text = problem(2).replace("wish = 16", "wish = 32").replace(", fallback = 3", "");
    let text = text.replace("0.02", "0.01");
    let text = text.replace("owner = \"site\"", "owners = ['p', 'q', 'r']");
    let text = owners.concat() + &text[text.find("[[agents]]\nname = \"car1\"").unwrap()..];
    let flags = "--lease=2s --settle-time=1s --place=p=0 --place=q=1 --place=r=2 --place=car1=3 --place=car2=4";
    let site = Site::split(&text, 5, &Vec::from_iter(flags.split(' ')));
    let mut station = Station { site, meter: Arc::default(), nodes: Vec::new() };
    (0..5).for_each(|node| station.start(node, ""));
    station
}

#[test]
fn each_of_three_owners_may_die_and_be_replaced() {
    let mut station = three_owners();
    station.await_amps(&[30.0, 30.0]);
    for (owner, name) in ["p", "q", "r"].into_iter().enumerate() {
        station.nodes[owner].kill();
        fs::remove_dir_all(station.site.folder(owner)).unwrap();
        let count = 2 + owner;
        station.await_total(count, 40.0);

        let arrived = Instant::now();
        assert_eq!(station.enrol(count + 1, 0.0).code, Some(0));
        station.start(count + 3, "");
        station.await_served(count + 1);
        eprintln!("without {name}, a new car was served after {:?}", arrived.elapsed());
        station.await_total(count + 1, 40.0);

        let replaced = station.site.0.run(&format!("replace . {name} --set {name}.limit=60"));
        assert_eq!(replaced.code, Some(0), "{replaced:#?}");
        station.start(owner, "");
        station.await_total(count + 1, 60.0);
    }
    station.audit_against(60.0);
}

#[test]
fn a_sole_owner_is_replaced_at_another_address_with_its_members_and_its_present_limit() {
    let mut station = Station::running(2, "");
    for car in [3, 4] {
        assert_eq!(station.enrol(car, 3.0).code, Some(0));
        station.start(car, "");
    }
    station.await_amps(&[8.0; 4]);
    assert_eq!(station.site.0.run("revoke . car4 --timeout 2m").code, Some(0));
    station.set(0, "site.limit", 24.0);
    station.await_amps(&[8.0, 8.0, 8.0, 0.0]);
    let replace = |station: &Station, rest: &str| station.site.0.run(&format!("replace . {rest}"));
    assert!(replace(&station, "site --set site.limit=24").stderr.contains("is running"));

    station.nodes[0].kill();
    fs::remove_dir_all(station.site.folder(0)).unwrap();
    replace(&station, "site").refused(&["present values", "--set site.limit=32"]);
    replace(&station, "site --set site.limt=24").refused(&["site.limit"]);
    replace(&station, "sitte").refused(&["unknown", "site"]);
    replace(&station, "node-9").refused(&["unknown"]);
    let replaced =
        replace(&station, &format!("node-0 --set site.limit=27 --host {}", free_address()));
    assert!(
        replaced.stdout.contains("node-3") && !replaced.stdout.contains("node-1"),
        "{replaced:#?}"
    );
    station.start(0, "");
    station.start(3, "");
    station.await_amps(&[9.0, 9.0, 9.0, 0.0]);
    station.audit();

    station.nodes[1].kill();
    replace(&station, "car1").refused(&["owns no guarded limit"]);
}

#[test]
fn a_split_keeps_the_owners_of_a_limit_apart() {
    let text = problem(3).replace("owner = \"site\"", "owners = ['site', 'spare']");
    let text = text.replacen(
        "[[agents]]",
        "[[agents]]\nname = 'spare'\nparameters = { limit = 32 }\n[[agents]]",
        1,
    );
    let site = Site::split(&text, 2, &["--place=car1=1", "--place=car2=1", "--place=car3=1"]);
    assert!((0..2).all(|node| site.0.path(&format!("authority/node-{node}")).is_dir()));
    let together = Site::empty().try_split(&text, 2, &["--place=site=0", "--place=spare=0"]);
    assert!(together.stderr.contains("not on a node each"), "{together:#?}");
}
