//! Lines through an MQTT broker.

use std::{
    sync::{Arc, mpsc},
    thread,
    time::Duration,
};

use uzawa::{Exchange, Mqtt, Notice, TransportError};

use super::{
    input::LIMIT,
    log::Log,
    outbox::Outbox,
    port::{Arrival, Arrivals, Delivery, Kind, Origin, Port},
};

pub struct Broker {
    exchange: Exchange,
    /// How long readers may take to connect again after this node has.
    grace: Duration,
    /// Whether the broker has been reported for not passing set-points on.
    is_denied: bool,
    log: Log,
}

impl Broker {
    pub fn open(
        mqtt: Mqtt,
        grace: Duration,
        (arrivals, outbox): (Arrivals, Arc<Outbox>),
        log: Log,
    ) -> Result<Self, TransportError> {
        let (connected, connections) = mpsc::channel();
        let repeat = move || repeat_after_connections(&connections, grace, &outbox);
        thread::Builder::new()
            .name("uzawa-grace".into())
            .spawn(repeat)
            .map_err(TransportError::new)?;
        let reports = log.clone();
        let exchange = mqtt.exchange(Kind::SetPoint.word(), move |notice| match notice {
            Notice::Input(payload, retained) if payload.len() <= LIMIT => {
                let origin = if retained { Origin::Retained } else { Origin::Broker };
                drop(arrivals.send(Arrival::Line(payload.to_vec(), origin)));
            }
            Notice::Input(..) | Notice::Oversized(_) => drop(arrivals.send(Arrival::Oversized)),
            Notice::Connected => {
                reports.note("--io: connected");
                let _ = connected.send(());
            }
            Notice::Report(text) => reports.note(format_args!("--io: {text}")),
        })?;
        Ok(Self { exchange, grace, is_denied: false, log })
    }
}

/// A broker that has restarted may have lost what it retained. The set-point also goes out again
/// when the grace is over, since only then does it count as read.
fn repeat_after_connections(connections: &mpsc::Receiver<()>, grace: Duration, outbox: &Outbox) {
    let mut wait = Duration::MAX;
    loop {
        wait = match connections.recv_timeout(wait) {
            Ok(()) => {
                outbox.repeat_result();
                grace
            }
            Err(mpsc::RecvTimeoutError::Timeout) => Duration::MAX,
            Err(mpsc::RecvTimeoutError::Disconnected) => return,
        };
        outbox.repeat_set_points();
    }
}

impl Port for Broker {
    fn await_turn(&mut self) {
        self.exchange.await_turn();
    }

    fn send(&mut self, kind: Kind, line: &str) -> Delivery {
        match self.exchange.publish(kind.word(), line.as_bytes(), kind != Kind::Error) {
            Ok(Some(age)) => {
                self.is_denied &= kind != Kind::SetPoint;
                if age < self.grace { Delivery::Unread } else { Delivery::Read }
            }
            Ok(None) => Delivery::Failed,
            Err(cause) => {
                if !std::mem::replace(&mut self.is_denied, true) {
                    self.log.warn(format_args!("--io: {cause}"));
                }
                Delivery::Failed
            }
        }
    }
}
