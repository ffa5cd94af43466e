//! A node's own connection to a broker, for the data and set-points of its equipment.
//!
//! It speaks MQTT 5, whose acknowledgements say whether a publish had a subscriber. Its session
//! outlasts the connection, so the broker keeps the input that comes while the node is away.

use std::{cell::Cell, sync::Arc, thread, time::Duration};

use parking_lot::{Condvar, Mutex};
use rumqttc::{
    NetworkOptions,
    v5::{
        AsyncClient, ConnectionError, Event, EventLoop, MqttOptions, Request, StateError,
        mqttbytes::{
            Error, QoS,
            v5::{
                DisconnectReasonCode, Filter, Packet, PubAck, PubAckReason, Publish, Subscribe,
                SubscribeReasonCode,
            },
        },
    },
};
use tokio::time::{Instant, sleep, timeout_at};
use tokio_util::sync::{CancellationToken, DropGuard};
use uzawa_core::TransportError;

use super::{
    Mqtt,
    broker::explain,
    claim::{Claim, Step},
};
use crate::net::{Backoff, client::SETTLED, random};

const INPUT: &str = "input";
/// It is a level deeper than the lines, so that a reader of `control/+` does not get it.
const CLAIM: &str = "site/claim";
/// The most bytes that a publish has besides its topic and payload.
const HEADER: usize = 10;
/// The most that MQTT can frame.
const LARGEST_PACKET: u32 = (1 << 28) + 4;
/// The client library takes none that is shorter.
const LEAST_KEEP_ALIVE: Duration = Duration::from_secs(5);

/// Receives on `PREFIX/NODE/control/input`, and publishes beside it at QoS 1, one payload at a
/// time. It serves the command, and is no part of the API.
pub struct Exchange {
    shared: Arc<Shared>,
    interval: Duration,
}

/// What an [`Exchange`] tells its user.
pub enum Notice<'a> {
    /// A payload on the topic `input`, with what to call once it has been dealt with. Without that
    /// call, the broker keeps it for the next connection.
    Input(&'a [u8], Arrival, &'a mut dyn FnMut()),
    /// A connection has been made.
    Connected,
    /// Another site has these topics, so the exchange has ended.
    Taken(String),
    /// Something for the log.
    Report(String),
}

/// How a payload came.
pub enum Arrival {
    /// As it was published.
    Live,
    /// From the queue that the broker kept while this node was away.
    Queued,
    /// As the topic's retained message.
    Retained,
}

/// What became of a publish.
pub enum Receipt {
    /// The broker had a subscriber for it. The connection was this old when it left.
    Passed(Duration),
    /// It reached nobody, for this reason.
    Unheard(String),
    /// The connection has broken.
    Lost,
}

struct Shared {
    root: String,
    timeout: Duration,
    connection: Mutex<Option<Connection>>,
    changed: Condvar,
}

/// A connection that is ready for lines. Dropping this closes it.
struct Connection {
    client: AsyncClient,
    since: Instant,
    largest_packet: usize,
    /// The size of the last publish, and the broker's answer to it.
    size: usize,
    answer: Option<PubAckReason>,
    _open: DropGuard,
}

impl Mqtt {
    /// Opens an [`Exchange`] with this node's broker, name and login, on a thread that lasts as
    /// long as the process. The problem's label tells its site from others.
    #[doc(hidden)]
    pub fn exchange(
        self,
        notify: impl Fn(Notice<'_>) + Send + 'static,
    ) -> Result<Exchange, TransportError> {
        let ((url, options), timeout) = (self.broker()?, self.timeout);
        let root = format!("{}/{}/control", url.prefix, self.name);
        // The transport may be connected to the same broker under the id as it was given.
        let id = match &self.access.client_id {
            Some(id) => format!("{id}-io"),
            None => format!("uzawa{:016x}", fnv(&format!("{root} {}", self.problem))),
        };
        let shared =
            Arc::new(Shared { root, timeout, connection: None.into(), changed: Condvar::new() });
        let listener = Listener {
            shared: Arc::clone(&shared),
            broker: url.describe(),
            site: self.problem.clone(),
            largest_packet: self.limits.packet.into(),
            notify,
        };
        let options = lasting(&options, id, timeout);
        let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build();
        let runtime = runtime.map_err(TransportError::new)?;
        thread::Builder::new()
            .name("uzawa-exchange".into())
            .spawn(move || runtime.block_on(listener.run(options)))
            .map_err(TransportError::new)?;
        Ok(Exchange { shared, interval: Duration::from_secs_f64(self.limits.rate.recip()) })
    }
}

/// A hash that is the same in every build, so that a node finds its session after an upgrade.
fn fnv(text: &str) -> u64 {
    let mix = |hash: u64, byte| (hash ^ u64::from(byte)).wrapping_mul(0x100_0000_01b3);
    text.bytes().fold(0xcbf2_9ce4_8422_2325, mix)
}

/// The same access to the broker, for a session of MQTT 5 that never expires.
fn lasting(access: &rumqttc::MqttOptions, id: String, timeout: Duration) -> MqttOptions {
    let ((host, port), mut network) = (access.broker_address(), NetworkOptions::new());
    network.set_tcp_nodelay(true);
    let mut options = MqttOptions::new(id, host, port);
    options
        .set_transport(access.transport())
        .set_network_options(network)
        .set_connection_timeout(timeout.as_secs())
        .set_keep_alive(access.keep_alive().max(LEAST_KEEP_ALIVE))
        // Mosquitto drops a packet above a lower limit, and then waits for its acknowledgement.
        .set_max_packet_size(Some(LARGEST_PACKET))
        .set_outgoing_inflight_upper_limit(16)
        .set_clean_start(false)
        .set_session_expiry_interval(Some(u32::MAX))
        // So only the newest line can come twice, and a repeat never undoes a later line.
        .set_receive_maximum(Some(1))
        .set_manual_acks(true);
    if let Some(login) = access.credentials() {
        options.set_credentials(login.username, login.password);
    }
    options
}

/// Mosquitto puts this reason in an acknowledgement too, where the client library does not know it.
fn is_too_large(error: &ConnectionError) -> bool {
    const REASON: DisconnectReasonCode = DisconnectReasonCode::PacketTooLarge;
    let ConnectionError::MqttState(error) = error else { return false };
    match error {
        StateError::ServerDisconnect { reason_code, .. } => *reason_code == REASON,
        StateError::Deserialization(Error::InvalidConnectReturnCode(code)) => *code == REASON as u8,
        _ => false,
    }
}

impl Exchange {
    /// Waits until a publish is allowed by the rate, and there is a connection for it.
    pub fn await_turn(&self) {
        thread::sleep(self.interval);
        self.shared.changed.wait_while(&mut self.shared.connection.lock(), |slot| slot.is_none());
    }

    /// Publishes, and waits for the broker's answer. If none comes in time, it connects anew.
    pub fn publish(&self, leaf: &str, payload: Vec<u8>, retain: bool) -> Receipt {
        let Shared { root, timeout, connection, changed } = &*self.shared;
        let (topic, mut slot) = (format!("{root}/{leaf}"), connection.lock());
        let unheard =
            |cause: &str| Receipt::Unheard(format!("the broker does not pass on {topic}: {cause}"));
        let Some(open) = slot.as_mut() else { return Receipt::Lost };
        let (size, limit) = (HEADER + topic.len() + payload.len(), open.largest_packet);
        if size > limit {
            return unheard(&format!("the line is too long for its largest packet, {limit} bytes"));
        }
        if open.client.try_publish(&topic, QoS::AtLeastOnce, retain, payload).is_err() {
            return Receipt::Lost;
        }
        (open.size, open.answer) = (size, None);
        let (since, age) = (open.since, open.since.elapsed());
        let is_awaited = |open: &mut Connection| open.since == since && open.answer.is_none();
        changed.wait_while_for(&mut slot, |slot| slot.as_mut().is_some_and(is_awaited), *timeout);
        slot.take_if(is_awaited);
        match slot.as_ref().filter(|open| open.since == since).and_then(|open| open.answer) {
            Some(PubAckReason::Success) => Receipt::Passed(age),
            Some(PubAckReason::NoMatchingSubscribers) => unheard("nobody subscribes to it"),
            Some(refusal) => unheard(&format!("it answered {refusal:?}")),
            None => Receipt::Lost,
        }
    }
}

/// Drives the connection, and makes it anew when it breaks.
struct Listener<F> {
    shared: Arc<Shared>,
    broker: String,
    site: String,
    /// The user's limit, or less once the broker has refused a size. It may also state its own.
    largest_packet: Cell<usize>,
    notify: F,
}

impl<F: Fn(Notice<'_>)> Listener<F> {
    async fn run(self, options: MqttOptions) {
        let (broker, mut backoff, mut reported) = (&self.broker, Backoff::new(), String::new());
        loop {
            // With a new client each time, nothing that was queued can go out late.
            let (client, events) = AsyncClient::new(options.clone(), 1);
            let (closed, mut since) = (CancellationToken::new(), None);
            let serve = self.serve(client, events, &closed, &mut since);
            let end = closed.run_until_cancelled(serve).await;
            *self.shared.connection.lock() = None;
            self.shared.changed.notify_all();
            let Some(cause) = end.unwrap_or(Some("it did not acknowledge a publish".into())) else {
                let root = &self.shared.root;
                return (self.notify)(Notice::Taken(format!(
                    "{root} on {broker} belongs to another site. Give this one a prefix of its \
                     own, as in mqtts://HOST/PREFIX. If the other is gone for good, or is an \
                     earlier split of this one, publish an empty retained message on {root}/{CLAIM}"
                )));
            };
            if let Some(since) = since {
                backoff = if since.elapsed() < SETTLED { backoff } else { Backoff::new() };
                (self.notify)(Notice::Report(format!("lost the connection to {broker}: {cause}")));
                reported.clear();
            } else if backoff.is_long() && cause != reported {
                let text = format!("still trying to reach {broker} by MQTT 5: {cause}");
                (self.notify)(Notice::Report(text));
                reported = cause;
            }
            sleep(backoff.next(random())).await;
        }
    }

    /// Serves one connection: takes the queued input, claims the topics, subscribes to the input,
    /// and from then on, which it notes in `since`, lets lines out. Returns why it ended, or `None`
    /// if another site has the topics.
    async fn serve(
        &self,
        client: AsyncClient,
        mut events: EventLoop,
        closed: &CancellationToken,
        since: &mut Option<Instant>,
    ) -> Option<String> {
        let Shared { root, timeout, connection, changed } = &*self.shared;
        let [input, claims] = [INPUT, CLAIM].map(|leaf| format!("{root}/{leaf}"));
        let subscribe =
            |topic| Request::Subscribe(Subscribe::new(Filter::new(topic, QoS::AtLeastOnce), None));
        let announce = |payload: String, qos, retain| {
            Request::Publish(Publish { retain, ..Publish::new(&claims, qos, payload, None) })
        };
        let (mut claim, mut largest_packet) = (Claim::new(&self.site), self.largest_packet.get());
        // Acknowledgements come in order, so those of the claim come before that of any line.
        let (mut claim_acks, mut deadline) = (0, Instant::now() + *timeout);
        loop {
            let event = match since {
                Some(_) => Ok(events.poll().await),
                None => timeout_at(deadline, events.poll()).await,
            };
            let packet = match event {
                Ok(Ok(Event::Outgoing(_) | Event::Incoming(Packet::PingResp(_)))) => continue,
                Ok(Ok(Event::Incoming(packet))) => packet,
                Ok(Err(error)) => match &*connection.lock() {
                    Some(open) if is_too_large(&error) => {
                        self.largest_packet.set(open.size - 1);
                        return Some(format!("it refused a packet of {} bytes", open.size));
                    }
                    _ => return Some(explain(&error)),
                },
                Err(_) => return Some("it did not answer in time".into()),
            };
            let requests = &mut events.pending;
            match packet {
                Packet::ConnAck(answer) => {
                    if let Some(limit) = answer.properties.and_then(|all| all.max_packet_size) {
                        largest_packet = largest_packet.min(limit as usize);
                    }
                    requests.push_back(subscribe(&claims));
                }
                Packet::SubAck(answer)
                    if !matches!(answer.return_codes[..], [SubscribeReasonCode::Success(_)]) =>
                {
                    return Some(format!("it refused a subscription to {input} or {claims}"));
                }
                Packet::SubAck(_) if !claim.is_held() => {
                    requests.push_back(announce(claim.probe(), QoS::AtLeastOnce, false));
                    claim_acks += 1;
                }
                Packet::SubAck(_) => {
                    *connection.lock() = Some(Connection {
                        client: client.clone(),
                        since: *since.insert(Instant::now()),
                        largest_packet,
                        size: usize::MAX,
                        answer: None,
                        _open: closed.clone().drop_guard(),
                    });
                    changed.notify_all();
                    (self.notify)(Notice::Connected);
                }
                Packet::PubAck(answer) if claim_acks > 0 => {
                    claim_acks -= 1;
                    if answer.reason == PubAckReason::NotAuthorized {
                        return Some(format!("its access rules deny a publish on {claims}"));
                    }
                }
                Packet::PubAck(answer) => {
                    connection.lock().iter_mut().for_each(|open| open.answer = Some(answer.reason));
                    changed.notify_all();
                }
                Packet::Publish(packet) => {
                    let mut acknowledge = || {
                        let ack = Request::PubAck(PubAck::new(packet.pkid, None));
                        requests.extend((packet.qos != QoS::AtMostOnce).then_some(ack));
                    };
                    if packet.topic == input {
                        let arrival = match (packet.retain, claim.is_held()) {
                            (true, _) => Arrival::Retained,
                            (false, false) => Arrival::Queued,
                            (false, true) => Arrival::Live,
                        };
                        (self.notify)(Notice::Input(&packet.payload, arrival, &mut acknowledge));
                    } else {
                        acknowledge();
                    }
                    match (packet.topic == claims).then(|| claim.hear(&packet.payload)).flatten() {
                        Some(Step::Claim) => {
                            requests.push_back(announce(claim.text(), QoS::AtLeastOnce, true));
                            claim_acks += 1;
                        }
                        Some(Step::Hold) => requests.push_back(subscribe(&input)),
                        Some(Step::Restore) => {
                            requests.push_back(announce(claim.text(), QoS::AtMostOnce, true));
                        }
                        Some(Step::StartOver) => return Some(format!("{claims} was cleared")),
                        Some(Step::GiveUp) => return None,
                        None => {}
                    }
                }
                _ => {}
            }
            deadline = Instant::now() + *timeout;
        }
    }
}
