//! Swapping the transport, replay from a seed, and messages that must be refused.

mod sim;

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::SeqCst};

use rand::SeedableRng;
use rand_pcg::Pcg64Mcg;
use serde_json::{Value, json};
use uzawa::{
    Agent, AgentId, EventKind, LocalOracle, Mailbox, Message, Method, OracleError, Problem,
    Proximal, Row, Settings, Shape, SilencePolicy, Sim, Solution, Solver, Status, Transport,
};

use crate::support::central::assert_optimal;
use crate::support::part::{Part, chain, market, problem};
use crate::support::random::{self, Class};
use crate::support::tap::Tap;
use crate::support::trace::Trace;
use crate::support::{assert_close, assert_mentions, events, id, ms, rough};

/// Has only the required methods. It costs (x − wish)², and brings 1 to a common budget.
#[derive(Clone)]
struct Buyer {
    owner: bool,
    wish: f64,
}

impl LocalOracle for Buyer {
    fn shape(&self) -> Shape {
        Shape::new(1).inequalities(self.owner.into()).term(Row::inequality(AgentId::new(0), 0))
    }

    fn minimise(
        &mut self,
        y: &[f64],
        near: Proximal<'_>,
        x: &mut [f64],
    ) -> Result<(), OracleError> {
        let (weight, centre) = (near.weights()[0], near.centre()[0]);
        x[0] = (2.0 * self.wish - y[0] + weight * centre) / (2.0 + weight);
        Ok(())
    }

    fn cost(&self, x: &[f64]) -> f64 {
        (x[0] - self.wish).powi(2)
    }

    fn terms(&self, x: &[f64], terms: &mut [f64]) {
        terms[0] = x[0] - 1.0;
    }
}

fn buyers_share_the_shortfall(transport: impl Transport) {
    let buyer = |wish: f64| Agent::new(format!("wants {wish}"), Buyer { owner: wish == 1.0, wish });
    let problem: Problem = [1.0, 3.0, 5.0].map(buyer).into_iter().collect();
    let solution = Solver::new(problem).solve(transport).unwrap();

    assert_eq!(solution.status(), Status::Solved);
    assert_close(&[solution.objective().unwrap()], &[12.0], 1e-5);
    let x: Vec<f64> = solution.agents().map(|agent| agent.x()[0]).collect();
    assert_close(&x, &[-1.0, 1.0, 3.0], 1e-3);
}

#[test]
fn an_oracle_of_ones_own_on_the_mailbox() {
    buyers_share_the_shortfall(Mailbox::new());
}

#[test]
fn an_oracle_of_ones_own_on_a_lossy_network() {
    buyers_share_the_shortfall(Sim::new(1).loss(0.3).delay(ms(0)..=ms(5)));
}

/// All but real time. `Debug` prints enough digits to tell any two floats apart.
fn fingerprint(solution: &Solution, trace: &Trace) -> String {
    let agents: Vec<_> = solution.agents().collect();
    let totals = (solution.status(), solution.objective(), solution.virtual_time());
    format!("{:?}", (totals, agents, solution.metrics(), solution.events(), trace.take()))
}

#[test]
fn a_seed_replays_a_solve_bit_for_bit() {
    for method in [Method::Auto, Method::Paper, Method::Sync] {
        let mut parts = random::parts(&mut Pcg64Mcg::seed_from_u64(5), Class::Paper, 6);
        parts.get_mut(&id(1)).unwrap().blocking = method == Method::Sync;
        let run = |seed| {
            let sim = (rough(seed).burst_loss(0.1, 4.0).compute_time(ms(0)..=ms(2)))
                .partition(ms(30), [id(0), id(4)])
                .heal(ms(90))
                .restart(ms(120), id(2));
            let (trace, settings) = (Trace::default(), Settings::new().method(method));
            let solver = Solver::new(problem(&parts)).settings(settings.max_updates(300));
            fingerprint(&trace.follow(solver).solve(sim).unwrap(), &trace)
        };
        let first = run(7);
        assert!((0..3).all(|_| run(7) == first), "{method}");
        assert!(run(8) != first);
    }
}

#[test]
fn a_seed_replays_a_controller_however_slow_its_application() {
    let run = |dawdle: u64| {
        let (trace, pause) = (Trace::default(), || std::thread::sleep(ms(dawdle)));
        let settings = Settings::new().on_silence(SilencePolicy::Freeze).max_interval(ms(100));
        let solver = Solver::new(problem(&market(3.0, &[2.0, 4.0, 1.0]))).settings(settings);
        let sim = rough(9).partition(ms(300), [id(3)]).heal(ms(900));
        let (handle, mut story) = (trace.follow(solver).control(sim).unwrap(), String::new());
        for step in 0..6 {
            pause();
            handle.replace(id(0), Part::budget(2.0 + step as f64 / 3.0).agent(id(0))).unwrap();
            pause();
            handle.join(id(10 + step), Part::buyer(3.0).agent(id(10 + step))).unwrap();
            story += &fingerprint(&handle.wait_for(ms(40)), &trace);
            pause();
            handle.leave(id(10 + step)).unwrap();
            story += &fingerprint(&handle.wait(), &trace);
            story += &fingerprint(&handle.run_for(ms(17)), &trace);
        }
        story
    };
    let first = run(0);
    assert!([0, 0, 1, 3].into_iter().all(|dawdle| run(dawdle) == first));
}

/// JSON has no NaN, so this number stands for it until the message is in bytes.
const POISON: f64 = 1.234_567_89e-200;

fn forge(message: &Message, change: fn(&mut Value)) -> Message {
    let (mut value, mut bytes) = (serde_json::to_value(message).unwrap(), Vec::new());
    change(&mut value);
    serde_json::from_value::<Message>(value).unwrap().encode(&mut bytes);
    if let Some(at) = bytes.windows(8).position(|window| window == POISON.to_be_bytes()) {
        bytes[at..at + 8].copy_from_slice(&f64::NAN.to_be_bytes());
    }
    Message::decode(&bytes).unwrap()
}

#[test]
fn bad_messages_are_dropped_and_counted() {
    type Forgery = (fn(&mut Value), &'static str);
    let forgeries: [Forgery; 7] = [
        (|message| message["from"] = json!(3), ""),
        (|message| message["to"] = json!(77), ""),
        (|message| message["terms"].as_array_mut().unwrap().push(json!(1.0)), "length"),
        (|message| message["rows"] = json!([1.0]), "length"),
        (|message| message["terms"][0] = json!(POISON), "not finite"),
        (|message| message["stamp"] = json!(1_000_000), "more than Q ahead"),
        (|message| message["stamp"] = json!(u64::MAX), "out of range"),
    ];
    for (change, cause) in forgeries {
        let (parts, sent, trace) = (chain(4), Arc::new(AtomicU64::new(0)), Trace::default());
        let counter = sent.clone();
        // Five of agent 1's messages to agent 0 are spoilt, far enough apart to be read one by one.
        let tap = Tap(Sim::new(1), move |message: &Message| {
            let on_link = (message.from(), message.to()) == (id(1), id(0));
            let spoil = on_link && [10, 14, 18, 22, 26].contains(&counter.fetch_add(1, SeqCst));
            Some(if spoil { forge(message, change) } else { message.clone() })
        });
        let solution = trace.follow(Solver::new(problem(&parts))).solve(tap).unwrap();
        assert_optimal(&parts, &solution);
        assert_eq!(solution.metrics().dropped(), 5, "{cause}");
        assert!(trace.take().iter().all(|record| record.stamp < 1_000_000 && record.epoch == 0));
        let complaints = events(&solution, |kind| {
            matches!(kind, EventKind::Network { .. }).then(|| kind.to_string())
        });
        if !cause.is_empty() {
            assert_mentions(&complaints[0].1, &["agent 0 dropped", "from agent 1", cause]);
        }
    }
}
