//! The library inside an application: its actix system, its errors and its settings.

use std::sync::{Arc, Mutex};
use std::thread::{self, ThreadId};
use std::time::Duration;

use uzawa::actix::{Actor, Context, Handler, System};
use uzawa::{
    Error, Event, EventKind, Mailbox, Method, Settings, SilencePolicy, Sim, Solver, Status,
    Transport,
};

use crate::support::central::assert_optimal;
use crate::support::part::{Part, edit, market, problem};
use crate::support::{assert_mentions, id, ms};

struct Display(tokio::sync::mpsc::UnboundedSender<String>);

impl Actor for Display {
    type Context = Context<Self>;
}

impl Handler<Event> for Display {
    type Result = ();

    fn handle(&mut self, event: Event, _: &mut Context<Self>) {
        if !matches!(event.kind(), EventKind::Checked { .. }) {
            self.0.send(event.to_string()).unwrap();
        }
    }
}

#[test]
fn agents_run_in_the_applications_system_and_tell_its_actors() {
    System::new().block_on(async {
        let transports: [Box<dyn Transport>; 2] =
            [Box::new(Mailbox::new()), Box::new(Sim::new(1).loss(0.2))];
        for transport in transports {
            let (mut parts, threads) =
                (market(3.0, &[2.0, 4.0]), Arc::new(Mutex::new(Vec::<ThreadId>::new())));
            let ((sender, mut shown), seen) =
                (tokio::sync::mpsc::unbounded_channel(), threads.clone());
            let solver = Solver::new(problem(&parts))
                .send_events_to(Display(sender).start().recipient())
                .on_update(move |_| seen.lock().unwrap().push(thread::current().id()));
            let handle = solver.control_here(transport).await.unwrap();
            assert_optimal(&parts, &handle.wait_async().await);
            assert_mentions(&shown.recv().await.unwrap(), &["agent \"part 0\" is solved"]);

            handle.replace(id(0), edit(&mut parts, 0, |part| *part = Part::budget(1.0))).unwrap();
            assert_mentions(handle.wait().message(), &["wait_async"]);
            assert_optimal(&parts, &handle.wait_for_all_async(Duration::MAX).await);
            assert_mentions(&shown.recv().await.unwrap(), &["version 1"]);
            assert!(threads.lock().unwrap().iter().all(|id| *id == thread::current().id()));
            assert!(handle.is_running());
            assert_eq!(handle.stop_async().await.status(), Status::Solved);
            assert!(!handle.is_running());
        }
        let parts = market(3.0, &[2.0, 4.0]);
        let solver = Solver::new(problem(&parts)).settings(Settings::new().threads(2));
        assert_optimal(
            &parts,
            &solver.spawn_here(Mailbox::new()).await.unwrap().wait_async().await,
        );
    });
}

#[test]
fn a_run_ends_with_the_system_that_hosts_it() {
    let solver =
        Solver::new(problem(&market(3.0, &[2.0]))).settings(Settings::new().min_interval(ms(500)));
    let handle = thread::spawn(|| System::new().block_on(solver.control_here(Mailbox::new())));
    let handle = handle.join().unwrap().unwrap();
    assert_eq!((handle.wait().status(), handle.is_running()), (Status::Interrupted, false));
}

#[tokio::test]
async fn without_a_system_it_says_so() {
    let error =
        Solver::new(problem(&market(3.0, &[2.0]))).spawn_here(Mailbox::new()).await.unwrap_err();
    assert!(matches!(&error, Error::Problem(cause) if cause.contains("actix System")));
}

#[test]
fn a_solution_converts_to_a_result() {
    let cost = |limit| -> Result<f64, Box<dyn std::error::Error>> {
        let solution = Solver::new(problem(&market(limit, &[2.0]))).solve(Mailbox::new())?;
        Ok(solution.into_result()?.objective().unwrap())
    };
    assert!((cost(1.0).unwrap() + 3.0).abs() < 1e-4);
    let error = cost(-1.0).unwrap_err();
    assert_mentions(&error.to_string(), &["infeasible", "cannot be met"]);
    assert_eq!(
        error.downcast::<uzawa::Unsolved>().unwrap().solution().status(),
        Status::Infeasible
    );
}

fn unusual() -> Settings {
    (Settings::new().method(Method::Paper).q(3).tolerance(1e-4).on_silence(SilencePolicy::Freeze))
        .time_limit(Duration::from_secs(90))
        .max_interval(Duration::from_micros(1_250_500))
}

#[test]
fn settings_are_read_back_and_serialised() {
    let settings = unusual();
    assert_eq!((settings.get_method(), settings.get_q()), (Method::Paper, 3));
    assert_eq!(settings.get_patience(), Duration::from_secs(60));
    for settings in [Settings::new(), settings] {
        let text = serde_json::to_string(&settings).unwrap();
        assert!(!text.contains("max_updates"));
        assert_eq!(serde_json::from_str::<Settings>(&text).unwrap(), settings);
    }
    let read = |text| serde_json::from_str::<Settings>(text).map_err(|error| error.to_string());
    assert_eq!(read(r#"{"linger": "250ms"}"#), Ok(Settings::new().linger(ms(250))));
    assert_mentions(&read(r#"{"lingr": "1s"}"#).unwrap_err(), &["lingr"]);
    assert_mentions(&read(r#"{"linger": "1"}"#).unwrap_err(), &["not a time"]);
}

#[cfg(feature = "cli")]
#[test]
fn serialised_settings_are_a_settings_file() {
    let settings = unusual().method(Method::Auto).max_updates(7);
    let folder =
        crate::command::Folder::with(&[("s.json", &serde_json::to_string(&settings).unwrap())]);
    let output = folder.command("solve ieee14 --config s.json --json").output().unwrap();
    assert_mentions(&String::from_utf8_lossy(&output.stdout), &["limit_reached", "7 updates"]);
}
