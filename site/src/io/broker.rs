//! Lines through an MQTT broker.

use std::{sync::mpsc, thread, time::Duration};

use uzawa_transports::{Exchange, Mqtt, Notice};

use crate::{
    Error,
    daemon::{Delivery, Input, LONGEST_LINE, Origin},
    equipment::{Equipment, Inputs},
    settings::blame,
    view::{Line, Log},
};

/// Its connection lasts as long as the process.
pub struct Broker {
    /// The first until it is open, and the second from then on.
    mqtt: Option<Mqtt>,
    open: Option<(Exchange, Log)>,
    /// How long readers may take to connect again after this node has.
    grace: Duration,
    /// Whether the broker has been reported for not passing set-points on.
    is_denied: bool,
}

impl Broker {
    pub fn new(mqtt: Mqtt, grace: Duration) -> Self {
        Self { mqtt: Some(mqtt), open: None, grace, is_denied: false }
    }
}

/// A broker that has restarted may have lost what it retained. The set-point also goes out again
/// when the grace is over, since only then does it count as read.
fn repeat_after_connections(connections: &mpsc::Receiver<()>, grace: Duration, inputs: &Inputs) {
    let mut wait = Duration::MAX;
    loop {
        wait = match connections.recv_timeout(wait) {
            Ok(()) => grace,
            Err(mpsc::RecvTimeoutError::Timeout) => Duration::MAX,
            Err(mpsc::RecvTimeoutError::Disconnected) => return,
        };
        inputs(Input::RepeatSetPoints);
        if wait == grace {
            inputs(Input::RepeatResult);
        }
    }
}

impl Equipment for Broker {
    fn open(&mut self, inputs: Inputs, log: Log) -> Result<(), Error> {
        let Some(mqtt) = self.mqtt.take() else { return Ok(()) };
        let ((connected, connections), grace, repeats) =
            (mpsc::channel(), self.grace, inputs.clone());
        let repeat = move || repeat_after_connections(&connections, grace, &repeats);
        thread::Builder::new().name("uzawa-grace".into()).spawn(repeat).map_err(Error::fault)?;
        let reports = log.clone();
        let exchange = mqtt.exchange(Line::SET_POINT, move |notice| match notice {
            Notice::Input(payload, retained) if payload.len() <= LONGEST_LINE => {
                let origin = if retained { Origin::Retained } else { Origin::Broker };
                inputs(Input::Line(payload.to_vec(), origin));
            }
            Notice::Input(..) | Notice::Oversized(_) => inputs(Input::Oversized),
            Notice::Connected => {
                reports("--io: connected");
                let _ = connected.send(());
            }
            Notice::Report(text) => reports(&format!("--io: {text}")),
        });
        self.open = Some((exchange.map_err(|error| blame("--io", &error))?, log));
        Ok(())
    }

    fn await_turn(&mut self) {
        self.open.iter().for_each(|(exchange, _)| exchange.await_turn());
    }

    fn send(&mut self, line: &Line) -> Delivery {
        let Some((exchange, log)) = &self.open else { return Delivery::Unread };
        let is_retained = !matches!(line, Line::Error(_));
        match exchange.publish(line.kind(), line.to_json().as_bytes(), is_retained) {
            Ok(Some(age)) => {
                self.is_denied &= line.kind() != Line::SET_POINT;
                if age < self.grace { Delivery::Unread } else { Delivery::Read }
            }
            Ok(None) => Delivery::Failed,
            Err(cause) => {
                if !std::mem::replace(&mut self.is_denied, true) {
                    log(&format!("warning: --io: {cause}"));
                }
                Delivery::Failed
            }
        }
    }
}
