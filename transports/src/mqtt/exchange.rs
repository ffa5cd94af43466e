//! A node's own connection to a broker, for the data and set-points of its equipment.

use std::{sync::Arc, thread, time::Duration};

use parking_lot::{Condvar, Mutex};
use rumqttc::{
    AsyncClient, ConnectionError, Event, EventLoop, MqttOptions, Packet, QoS, StateError,
    SubscribeFilter, SubscribeReasonCode, mqttbytes,
};
use tokio::time::{Instant, sleep};
use uzawa_core::TransportError;

use super::{Mqtt, broker::explain, session::connect};
use crate::net::{Backoff, client::SETTLED, random};

const INPUT: &str = "input";

/// Receives on `PREFIX/NODE/control/input`, and publishes beside it at QoS 1, one payload at a
/// time. It serves the command, and is no part of the API.
pub struct Exchange {
    shared: Arc<Shared>,
    timeout: Duration,
    interval: Duration,
}

/// What an [`Exchange`] tells its user.
pub enum Notice<'a> {
    /// A payload on the topic `input`, and whether the broker had retained it from the past.
    Input(&'a [u8], bool),
    /// A packet of this many bytes was too large to read.
    Oversized(usize),
    /// A connection has been made.
    Connected,
    /// Something for the log.
    Report(String),
}

struct Shared {
    root: String,
    /// The topic whose payloads must come back from the broker.
    echoed: String,
    connection: Mutex<Option<Connection>>,
    changed: Condvar,
}

struct Connection {
    client: AsyncClient,
    since: Instant,
    /// Whether a publish has yet to be acknowledged.
    in_flight: bool,
    /// The payload that has yet to come back.
    awaited: Option<Vec<u8>>,
}

impl Mqtt {
    /// Opens an [`Exchange`] with this node's broker, name and login, on a thread that lasts as
    /// long as the process.
    #[doc(hidden)]
    pub fn exchange(
        mut self,
        echoed: &str,
        notify: impl Fn(Notice<'_>) + Send + 'static,
    ) -> Result<Exchange, TransportError> {
        // The transport may be connected to the same broker under the id as it was given.
        self.access.client_id.iter_mut().for_each(|id| id.push_str("-io"));
        let (url, options) = self.broker()?;
        let root = format!("{}/{}/control", url.prefix, self.name);
        let (echoed, broker) = (format!("{root}/{echoed}"), url.describe());
        let shared = Arc::new(Shared {
            root,
            echoed,
            connection: Mutex::new(None),
            changed: Condvar::new(),
        });
        let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build();
        let (runtime, timeout) = (runtime.map_err(TransportError::new)?, self.timeout);
        let listener = Listener { shared: Arc::clone(&shared), broker, notify };
        thread::Builder::new()
            .name("uzawa-exchange".into())
            .spawn(move || runtime.block_on(listener.run(options, timeout)))
            .map_err(TransportError::new)?;
        Ok(Exchange {
            shared,
            timeout,
            interval: Duration::from_secs_f64(self.limits.rate.recip()),
        })
    }
}

impl Exchange {
    /// Waits until a publish is allowed by the rate, and there is a connection for it.
    pub fn await_turn(&self) {
        thread::sleep(self.interval);
        let mut connection = self.shared.connection.lock();
        self.shared.changed.wait_while(&mut connection, |connection| {
            connection.as_ref().is_none_or(|connection| connection.in_flight)
        });
    }

    /// Publishes, and waits for the broker's acknowledgement. Returns how old the connection was
    /// when the payload left, or `None` if the connection has broken.
    ///
    /// A broker also acknowledges a publish that its access rules deny. So on the echoed topic,
    /// a payload that does not come back is an error.
    pub fn publish(
        &self,
        leaf: &str,
        payload: &[u8],
        retain: bool,
    ) -> Result<Option<Duration>, TransportError> {
        let (topic, mut slot) =
            (format!("{}/{leaf}", self.shared.root), self.shared.connection.lock());
        let Some(connection) = slot.as_mut() else { return Ok(None) };
        if connection.client.try_publish(&topic, QoS::AtLeastOnce, retain, payload).is_err() {
            return Ok(None);
        }
        connection.in_flight = true;
        connection.awaited = (topic == self.shared.echoed).then(|| payload.to_vec());
        let (since, age) = (connection.since, connection.since.elapsed());
        let holds = |slot: &Option<Connection>, test: fn(&Connection) -> bool| {
            slot.as_ref().is_some_and(|connection| connection.since == since && test(connection))
        };
        let (changed, unheard) = (&self.shared.changed, |c: &Connection| c.awaited.is_some());
        changed.wait_while(&mut slot, |slot| holds(slot, |connection| connection.in_flight));
        changed.wait_while_for(&mut slot, |slot| holds(slot, unheard), self.timeout);
        if holds(&slot, unheard) {
            return Err(TransportError::new(format!(
                "the broker does not pass on {topic}; its access rules must let this node both \
                 write and read that topic"
            )));
        }
        Ok(holds(&slot, |_| true).then_some(age))
    }
}

/// Drives the connection, and makes it anew when it breaks.
struct Listener<F> {
    shared: Arc<Shared>,
    broker: String,
    notify: F,
}

impl<F: Fn(Notice<'_>)> Listener<F> {
    async fn run(self, options: MqttOptions, timeout: Duration) {
        let (broker, mut backoff, mut reported) = (&self.broker, Backoff::new(), String::new());
        loop {
            // With a new client each time, nothing that was queued can go out late.
            let (client, events) = connect(options.clone(), timeout);
            let cause = self.serve(client, events).await;
            let lost = self.shared.connection.lock().take();
            self.shared.changed.notify_all();
            if let Some(lost) = lost {
                backoff = if lost.since.elapsed() < SETTLED { backoff } else { Backoff::new() };
                (self.notify)(Notice::Report(format!("lost the connection to {broker}: {cause}")));
                reported.clear();
            } else if backoff.is_long() && cause != reported {
                (self.notify)(Notice::Report(format!("still trying to reach {broker}: {cause}")));
                reported = cause;
            }
            sleep(backoff.next(random())).await;
        }
    }

    /// Serves one connection, and returns why it ended.
    async fn serve(&self, client: AsyncClient, mut events: EventLoop) -> String {
        let Shared { root, echoed, connection, changed } = &*self.shared;
        let input = format!("{root}/{INPUT}");
        let update = |change: &dyn Fn(&mut Connection)| {
            connection.lock().iter_mut().for_each(change);
            changed.notify_all();
        };
        loop {
            match events.poll().await {
                Ok(Event::Incoming(Packet::ConnAck(_))) => {
                    let filters = [&input, echoed]
                        .map(|topic| SubscribeFilter::new(topic.clone(), QoS::AtLeastOnce));
                    events.pending.push_front(rumqttc::Subscribe::new_many(filters).into());
                }
                Ok(Event::Incoming(Packet::SubAck(answer))) => {
                    if answer.return_codes.contains(&SubscribeReasonCode::Failure) {
                        return format!("it refused a subscription to {input} or {echoed}");
                    }
                    let (client, since) = (client.clone(), Instant::now());
                    *connection.lock() =
                        Some(Connection { client, since, in_flight: false, awaited: None });
                    changed.notify_all();
                    (self.notify)(Notice::Connected);
                }
                Ok(Event::Incoming(Packet::PubAck(_))) => update(&|c| c.in_flight = false),
                Ok(Event::Incoming(Packet::Publish(packet))) if packet.topic == input => {
                    (self.notify)(Notice::Input(&packet.payload, packet.retain));
                }
                Ok(Event::Incoming(Packet::Publish(packet))) if !packet.retain => {
                    update(&|c| drop(c.awaited.take_if(|awaited| packet.payload == *awaited)));
                }
                Ok(_) => {}
                Err(error) => {
                    if let ConnectionError::MqttState(StateError::Deserialization(
                        mqttbytes::Error::PayloadSizeLimitExceeded(bytes),
                    )) = error
                    {
                        (self.notify)(Notice::Oversized(bytes));
                    }
                    return explain(&error);
                }
            }
        }
    }
}
