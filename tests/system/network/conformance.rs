//! The suite passes sound transports, and names what is wrong with broken ones.

use std::{
    collections::HashMap,
    sync::{
        Mutex, OnceLock,
        atomic::{AtomicBool, AtomicU64, Ordering::SeqCst},
    },
    time::Duration,
};

use async_trait::async_trait;
use uzawa::{AgentId, Inbox, Mailbox, Message, Sim, Transport, TransportError, conformance::Suite};

#[test]
fn mailbox_conforms() {
    Suite::new().run(Mailbox::new).unwrap();
}

#[test]
fn a_bad_simulated_network_conforms() {
    let delay = Duration::ZERO..=Duration::from_millis(3);
    Suite::new().run(move || Sim::new(1).loss(0.3).duplication(0.1).delay(delay.clone())).unwrap();
}

#[derive(Clone, Copy, Default, PartialEq)]
enum Flaw {
    #[default]
    None,
    FailsToOpen,
    OneWay,
    RoundsNumbers,
    DropsLargeMessages,
    BlocksWhenFull,
    OrdersBySequenceAlone,
    PanicsOnStrangers,
    NeverCloses,
    SendsOnlyValues,
    IgnoresJoins,
}

#[derive(Default)]
struct Flawed {
    flaw: Flaw,
    inbox: OnceLock<Inbox>,
    agents: Mutex<Vec<AgentId>>,
    newest: Mutex<HashMap<(AgentId, AgentId), u64>>,
    sent: AtomicU64,
    closed: AtomicBool,
}

#[async_trait]
impl Transport for Flawed {
    async fn open(&self, inbox: Inbox) -> Result<(), TransportError> {
        if self.flaw == Flaw::FailsToOpen {
            return Err(TransportError::new("no peer answers"));
        }
        self.agents.lock().unwrap().extend(inbox.agents());
        self.inbox.get_or_init(|| inbox);
        Ok(())
    }

    fn send(&self, message: &Message) {
        let (from, to, sequence) = (message.from(), message.to(), message.sequence());
        let known = self.agents.lock().unwrap().contains(&to);
        let rebuilt = |change: fn(&f64) -> f64| {
            let payload: Vec<_> = message.payload().iter().map(change).collect();
            Message::probe(from, to, message.incarnation(), sequence, &payload)
        };
        let message = match self.flaw {
            Flaw::OneWay if from > to => return,
            Flaw::RoundsNumbers => rebuilt(|&value| f64::from(value as f32)),
            Flaw::DropsLargeMessages if message.payload().len() > 8000 => return,
            Flaw::BlocksWhenFull if self.sent.fetch_add(1, SeqCst) > 10_000 => loop {
                std::thread::park();
            },
            Flaw::OrdersBySequenceAlone => {
                let mut newest = self.newest.lock().unwrap();
                let newest = newest.entry((from, to)).or_default();
                if sequence < *newest {
                    return;
                }
                *newest = sequence;
                message.clone()
            }
            Flaw::PanicsOnStrangers if !known => panic!("no route to agent {to}"),
            Flaw::SendsOnlyValues => rebuilt(|&value| value),
            _ => message.clone(),
        };
        if let Some(inbox) = self.inbox.get().filter(|_| known && !self.closed.load(SeqCst)) {
            inbox.deliver(&message);
        }
    }

    async fn close(&self) {
        self.closed.store(self.flaw != Flaw::NeverCloses, SeqCst);
    }

    fn add_agent(&self, agent: AgentId) {
        if self.flaw != Flaw::IgnoresJoins {
            self.agents.lock().unwrap().push(agent);
        }
    }
}

#[test]
fn each_flaw_fails_the_check_that_is_meant_for_it() {
    Suite::new().run(Flawed::default).unwrap();
    let flaws = [
        (Flaw::FailsToOpen, "opens_without_its_peers"),
        (Flaw::OneWay, "carries_every_link"),
        (Flaw::RoundsNumbers, "carries_every_link"),
        (Flaw::DropsLargeMessages, "carries_empty_and_large_messages"),
        (Flaw::BlocksWhenFull, "takes_a_flood_without_blocking"),
        (Flaw::OrdersBySequenceAlone, "prefers_a_new_incarnation"),
        (Flaw::PanicsOnStrangers, "survives_an_unknown_receiver"),
        (Flaw::NeverCloses, "ignores_sends_after_close"),
        (Flaw::SendsOnlyValues, "solves_a_problem"),
        (Flaw::IgnoresJoins, "admits_an_agent_at_run_time"),
    ];
    std::thread::scope(|scope| {
        for (flaw, check) in flaws {
            scope.spawn(move || {
                // A short wait keeps this quick. On a busy machine it can fail a sound check too.
                let blames = |seconds| {
                    let suite = Suite::new().patience(Duration::from_secs(seconds));
                    suite.run(move || Flawed { flaw, ..Flawed::default() }).unwrap_err()
                };
                if blames(1).check() != check {
                    assert_eq!(blames(15).check(), check);
                }
            });
        }
    });
}
