//! What a node takes, refuses and says.

use serde_json::json;

use super::{
    super::support::{Site, ieee14},
    daemon::Daemon,
    station::{Station, is_near, problem},
};

fn start(site: &Site, node: usize, flags: &str) -> Daemon {
    let command = site.0.command(&format!("node node-{node} --control {flags}"));
    Daemon::spawn(command, site.0.path(&format!("log-{node}")), |_| ())
}

#[test]
fn a_bad_line_is_named_and_changes_nothing() {
    let mut station = Station::running(2, "");
    let car = &mut station.nodes[1];
    let long = format!(r#"{{"set": {{"car1.wish": 1}}{}}}"#, " ".repeat(5 << 20));
    for (line, cause) in [
        ("wish 1", "not valid JSON"),
        (r#"{"step": 9, "sett": {}}"#, "unknown key \"sett\""),
        (r#"{"set": {"car1.wish": 1, "car1.wish": 2}}"#, "stands twice"),
        (r#"{"set": {"car1.wish": NaN}}"#, "not finite"),
        (r#"{"set": {"car1.wish": [1, 2]}}"#, "takes 1 number, not 2"),
        (r#"{"step": 9, "set": {"car1.wish": 1, "car1.wsh": 1}}"#, "did you mean \"car1.wish\""),
        (r#"{"set": {"car1.wish": 1, "car2.wish": 1}}"#, "not in this node"),
        (r#"{"set": {"car1.wish": 1, "car1.need": 1e300}}"#, "car1"),
        (r#"{"applied": 1}"#, "without --confirm"),
        (&long, "limit of 1048576 bytes"),
    ] {
        let message = car.refusal(line);
        assert!(message.contains(cause), "{message}");
    }
    assert!(car.refusal(b"\xff\xfe").contains("UTF-8"));
    assert!(!station.site.folder(1).join("state").exists());

    for node in &mut station.nodes {
        node.write("\u{feff}\r\n{\"step\": 3}\r");
        drop(node.process.stdin.take());
    }
    let result = station.nodes[1].expect_solved(3);
    assert!(is_near(&result["variables"]["car1.amps"], 16.0), "{result}");
    assert_eq!(station.nodes[1].all("error").len(), 11);
    assert!(station.nodes[1].all("set_point").iter().all(|line| line["step"] != 9));
    station.nodes.iter_mut().for_each(Daemon::terminate);
}

#[test]
fn a_step_is_solved_only_once_every_node_has_it() {
    let mut station = Station::running(2, "");
    station.start(1, "--deadline 100ms");
    station.nodes[1].write(r#"{"step": 1, "set": {"car1.wish": 4}}"#);
    let late = station.nodes[1].expect("result", |result| result["step"] == 1);
    assert_eq!(late["status"], "limit_reached");
    [0, 2].into_iter().for_each(|node| station.nodes[node].write(r#"{"step": 1}"#));
    let first = station.nodes[1].expect_solved(1);
    // Another node's change brings a new verdict here.
    station.set(2, "car2.wish", 5.0);
    let second = station.nodes[1].expect("result", |result| result != &first);
    assert!(second["objective"].as_f64() > first["objective"].as_f64());
}

#[test]
fn a_car_whose_data_is_infeasible_is_named_and_the_others_go_on() {
    let mut station = Station::running(3, "");
    station.set(1, "car1.need", 20.0);
    let own = station.nodes[1].expect("result", |result| result["status"] == "infeasible");
    assert!(own["message"].as_str().unwrap().contains("car1"), "{own}");
    station.nodes[1].expect("set_point", |line| line["isolated"]["car1"].is_string());
    let other = station.nodes[0].expect("result", |result| result["isolated"]["car1"].is_string());
    assert_eq!(other["status"], "solved");
    station.set(1, "car1.need", 14.0);
    station.await_amps(&[14.0, 9.0, 9.0]);
    station.nodes[1].expect("result", |result| result["status"] == "solved");
}

#[test]
fn an_owner_says_that_a_lowered_limit_is_not_yet_kept() {
    let mut station = Station::running(2, "");
    station.nodes[1].signal("STOP");
    station.set(0, "site.limit", 10.0);
    let line = station.nodes[0].expect("set_point", |line| line["within_allowance"] == false);
    assert_eq!(line["limits"]["fuse"]["limit"], 10.0);
    assert!(line["limits"]["fuse"]["risk"].is_string());
    station.nodes[1].signal("CONT");
    station.await_amps(&[5.0, 5.0]);
    let line =
        station.nodes[0].expect("set_point", |line| line["limits"]["fuse"]["risk"].is_null());
    assert_eq!(line["within_allowance"], true);
}

#[test]
fn one_line_covers_all_agents_of_a_node_in_the_users_sign() {
    let export = problem(2)
        .replace("linear = 1, fallback = 3", "linear = -1, fallback = -3")
        .replace("at_most = { parameter = \"limit\" }", "at_least = -20");
    let site = Site::split(&export, 1, &[]);
    let mut node = start(&site, 0, "--shift");
    let line = node.expect("set_point", |line| is_near(&line["values"]["car2.amps"], 10.0));
    assert!(line["allowances"]["car2"]["fuse"].as_f64().unwrap() < -9.9, "{line}");
    assert_eq!(
        (&line["limits"]["fuse"]["limit"], &line["valid_for"]),
        (&json!(-20.0), &json!(null))
    );
    assert!(
        node.all("set_point").iter().all(|line| line["values"].as_object().unwrap().len() == 2)
    );
    node.write(r#"{"step": 1}"#);
    node.write(r#"{"step": 4, "set": {"car1.wish": 1, "car2.wish": 2}}"#);
    assert!(is_near(&node.expect_solved(4)["variables"]["car2.amps"], 2.0));
}

#[test]
fn a_grid_runs_without_parameters() {
    let (site, central) = (Site::split("ieee14", 2, &[]), ieee14());
    let mut nodes = [0, 1].map(|node| start(&site, node, ""));
    assert!(nodes[0].refusal(r#"{"set": {"bus 1.load": 1}}"#).contains("have none"));
    nodes.iter_mut().for_each(|node| node.write(r#"{"step": 1}"#));
    for node in &nodes {
        assert!(
            (node.expect_solved(1)["objective"].as_f64().unwrap() - central.cost()).abs() < 0.1
        );
    }
    let first = usize::from(nodes[0].expect_solved(1)["dispatch_mw"][0].is_null());
    nodes[first].expect("set_point", |line| {
        let output = line["values"]["bus 1.generator 1"].as_f64().unwrap();
        (output - central.dispatch_mw()[0]).abs() < 1.0
    });
}

#[test]
fn a_run_that_ends_by_itself_gives_a_last_result_and_its_exit_code() {
    let site = Site::split(&problem(1), 2, &[]);
    let ran = site.0.run("node node-0 --control --time-limit 200ms");
    assert_eq!(ran.code, Some(4), "{ran:#?}");
    assert!(ran.stdout.contains(r#""status":"limit_reached""#), "{ran:#?}");
    site.0.run("node node-0 --deadline 1s").refused(&["--control"]);
    site.0.run("node node-0 --control --io hub").refused(&["--io", "is not a URL"]);
}
