//! Lines through an MQTT broker.

use std::{
    collections::BTreeMap,
    sync::mpsc::{self, Receiver, RecvTimeoutError, Sender},
    thread,
    time::Duration,
};

use uzawa_transports::{Arrival, Exchange, Mqtt, Notice, Receipt};

use crate::{
    Error,
    daemon::{Delivery, Input, LONGEST_LINE, Origin},
    equipment::{Equipment, Inputs},
    settings::blame,
    view::{Line, Log},
};

/// The pause before a set-point that reached nobody goes out again.
const RETRY: Duration = Duration::from_secs(1);

/// Its connection lasts as long as the process.
pub struct Broker {
    /// The first until it is open, and the second from then on.
    mqtt: Option<(Mqtt, Sender<Error>)>,
    open: Option<Open>,
    /// How long readers may take to connect again after this node has.
    grace: Duration,
}

struct Open {
    exchange: Exchange,
    log: Log,
    repeats: Sender<Duration>,
    /// By kind of line: why the last reached nobody, so that each cause is reported once.
    reported: BTreeMap<&'static str, String>,
}

impl Broker {
    /// If another site has the node's topics, no line goes out and `refusals` is told.
    pub fn new(mqtt: Mqtt, grace: Duration, refusals: Sender<Error>) -> Self {
        Self { mqtt: Some((mqtt, refusals)), open: None, grace }
    }
}

/// Has the set-points go out again once the newest of `pauses` has passed.
fn repeat(pauses: &Receiver<Duration>, inputs: &Inputs) {
    let mut pause = Duration::MAX;
    loop {
        pause = match pauses.recv_timeout(pause) {
            Ok(pause) => pause,
            Err(RecvTimeoutError::Timeout) if inputs(Input::RepeatSetPoints) => Duration::MAX,
            Err(_) => return,
        };
    }
}

fn to_input(payload: &[u8], arrival: &Arrival) -> Input {
    let origin = match arrival {
        Arrival::Live => Origin::Broker,
        Arrival::Queued => Origin::Queued,
        Arrival::Retained => Origin::Retained,
    };
    if payload.len() > LONGEST_LINE {
        Input::Oversized
    } else {
        Input::Line(payload.into(), origin)
    }
}

impl Equipment for Broker {
    fn open(&mut self, inputs: Inputs, log: Log) -> Result<(), Error> {
        let Some((mqtt, refusals)) = self.mqtt.take() else { return Ok(()) };
        let ((repeats, pauses), repeated, reports) = (mpsc::channel(), inputs.clone(), log.clone());
        let thread = thread::Builder::new().name("uzawa-repeat".into());
        thread.spawn(move || repeat(&pauses, &repeated)).map_err(Error::fault)?;
        let exchange = mqtt.exchange(move |notice| match notice {
            Notice::Input(payload, arrival, acknowledge) => {
                if inputs(to_input(payload, &arrival)) {
                    acknowledge();
                }
            }
            Notice::Connected => {
                reports("--io: connected");
                // A broker that has restarted may have lost what it retained.
                inputs(Input::RepeatSetPoints);
                inputs(Input::RepeatResult);
            }
            Notice::Taken(cause) => drop(refusals.send(Error::at("--io", cause))),
            Notice::Report(text) => reports(&format!("--io: {text}")),
        });
        let exchange = exchange.map_err(|error| blame("--io", &error))?;
        self.open = Some(Open { exchange, log, repeats, reported: BTreeMap::new() });
        Ok(())
    }

    fn await_turn(&mut self) {
        self.open.iter().for_each(|open| open.exchange.await_turn());
    }

    fn send(&mut self, line: &Line) -> Delivery {
        let Some(Open { exchange, log, repeats, reported }) = &mut self.open else {
            return Delivery::Unread;
        };
        let (kind, is_retained) = (line.kind(), !matches!(line, Line::Error(_)));
        let pause = match exchange.publish(kind, line.to_json().into_bytes(), is_retained) {
            Receipt::Lost => return Delivery::Failed,
            Receipt::Passed(age) => {
                reported.remove(kind);
                if age >= self.grace {
                    return Delivery::Read;
                }
                self.grace - age
            }
            Receipt::Unheard(cause) => {
                if reported.insert(kind, cause.clone()).as_ref() != Some(&cause) {
                    log(&format!("warning: --io: {cause}"));
                }
                RETRY
            }
        };
        if kind == Line::SET_POINT {
            let _ = repeats.send(pause);
        }
        Delivery::Unread
    }
}
