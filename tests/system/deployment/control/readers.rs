//! Readers that are slow, gone or must confirm. None may let an allowance go early.

use std::{fs, process::Stdio, thread, time::Duration};

use serde_json::{Value, json};

use super::{
    super::support::Node,
    station::{Station, is_near, problem},
};
use crate::network::support::eventually;

/// Several settle times, in which a cut that was counted too early would show.
pub fn let_a_wrong_grant_happen() {
    thread::sleep(Duration::from_millis(1500));
}

/// Car 1 draws 16 A of 20, and car 2 wants nothing yet.
pub fn lopsided() -> Station {
    let mut station = Station::split(&problem(2).replace("limit = 32", "limit = 20"), 2, "");
    (0..3).for_each(|node| station.start(node, ""));
    station.set(2, "car2.wish", 0.0);
    station.await_amps(&[16.0, 0.0]);
    station
}

fn most_of_car2(station: &Station, since: usize) -> f64 {
    let amps = |line: &Value| line["values"]["car2.amps"].as_f64();
    station.nodes[2].lines.lock().unwrap()[since..].iter().filter_map(amps).fold(0.0, f64::max)
}

/// Car 2 now wants its half, but gets only what car 1 has left.
#[track_caller]
pub fn assert_car2_is_kept_waiting(station: &mut Station) {
    let since = station.nodes[2].count();
    station.set(2, "car2.wish", 16.0);
    station.nodes[2].expect("result", |result| is_near(&result["variables"]["car2.amps"], 10.0));
    let_a_wrong_grant_happen();
    assert!(most_of_car2(station, since) < 4.03, "{}", most_of_car2(station, since));
}

#[test]
fn a_slow_reader_keeps_its_allowance_and_gets_only_the_newest() {
    let mut station = lopsided();
    station.nodes[1].pause();
    let read = station.nodes[1].all("set_point").len();
    for round in 0..3000 {
        station.nodes[1].write("nonsense");
        if round % 100 == 0 {
            station.set(1, "car1.wish", 16.0 + f64::from(round));
        }
    }
    station.set(1, "car1.wish", 77.25);
    let state = station.site.folder(1).join("state");
    assert!(eventually(|| fs::read_to_string(&state).is_ok_and(|text| text.contains("77.25"))));
    assert_car2_is_kept_waiting(&mut station);
    station.nodes[1].resume();
    station.await_amps(&[10.0, 10.0]);
    // If a line goes out while the backlog is full, more than one error tells of others dropped.
    let errors = || station.nodes[1].all("error");
    let told =
        || errors().iter().map(|error| 1 + error["dropped"].as_u64().unwrap_or(0)).sum::<u64>();
    assert!(eventually(|| told() == 3000), "{}", told());
    assert!(errors().len() <= 1001, "{}", errors().len());
    assert!(station.nodes[1].all("set_point").len() < read + 25);

    station.nodes[1].pause();
    station.set(1, "car1.wish", 1.0);
    station.nodes[1].terminate();
}

#[test]
fn an_output_that_is_closed_never_counts_as_read() {
    for is_pipe in [true, false] {
        let mut station = lopsided();
        station.nodes[1].kill();
        let mut command = station.site.0.command("node node-1 --control");
        command.stdin(Stdio::null()).stderr(Stdio::null());
        command.stdout(if is_pipe { Stdio::piped() } else { Stdio::null() });
        let mut deaf = Node::adopt(command.spawn().unwrap());
        drop(deaf.process.stdout.take());
        assert_car2_is_kept_waiting(&mut station);
        assert!(!deaf.has_ended());
    }
}

#[test]
#[cfg(target_os = "linux")]
fn the_journal_gets_the_lines_and_never_counts_as_a_reader() {
    use std::{
        io::{BufRead, BufReader},
        os::{
            fd::OwnedFd,
            unix::{
                fs::MetadataExt,
                net::{UnixListener, UnixStream},
            },
        },
    };

    for is_named in [true, false] {
        let mut station = lopsided();
        station.nodes[1].kill();
        let path = station.site.0.path(if is_named { "stdout" } else { "run/systemd/journal/o" });
        fs::create_dir_all(path.parent().unwrap()).unwrap();
        let listener = UnixListener::bind(&path).unwrap();
        let output = fs::File::from(OwnedFd::from(UnixStream::connect(&path).unwrap()));
        let journal = BufReader::new(listener.accept().unwrap().0);
        let lines = thread::spawn(|| journal.lines().map_while(Result::ok).count());
        let (mut command, facts) =
            (station.site.0.command("node node-1 --control"), output.metadata().unwrap());
        command
            .envs(is_named.then(|| ("JOURNAL_STREAM", format!("{}:{}", facts.dev(), facts.ino()))));
        command.stdin(Stdio::null()).stderr(Stdio::null()).stdout(output);
        let node = Node::adopt(command.spawn().unwrap());
        assert_car2_is_kept_waiting(&mut station);
        drop((node, command));
        assert!(lines.join().unwrap() > 0);
    }
}

#[test]
fn under_confirm_a_set_point_counts_once_it_is_answered() {
    let mut station = lopsided();
    station.start(1, "--confirm");
    assert_car2_is_kept_waiting(&mut station);
    assert!(station.nodes[1].refusal(r#"{"applied": 9e15}"#).contains("no set-point has had"));
    assert!(eventually(|| {
        let number = station.nodes[1].newest("set_point").unwrap()["number"].clone();
        station.nodes[1].write(json!({ "applied": number }).to_string());
        is_near(&station.nodes[2].newest("set_point").unwrap()["values"]["car2.amps"], 10.0)
    }));
    assert_eq!(station.nodes[1].all("error").len(), 1);
}

#[test]
fn a_set_point_that_is_not_answered_goes_out_again() {
    let station = Station::split(&problem(1), 1, "");
    let car = station.spawn(1, "--confirm");
    assert!(eventually(|| car.all("set_point").len() >= 3), "{}", car.log());
    let lines = car.all("set_point");
    let time = |at: usize| lines[at]["written_at"].as_f64().unwrap();
    assert!(lines[0]["values"] == lines[2]["values"] && time(2) - time(0) >= 4.9, "{lines:?}");
}
