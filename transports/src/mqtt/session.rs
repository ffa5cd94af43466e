//! The conversation with the broker, and through it with each peer.

use std::{sync::Arc, time::Duration};

use rumqttc::{
    AsyncClient, ConnectionError, Event, EventLoop, MqttOptions, NetworkOptions, Outgoing, Packet,
    Publish, QoS, SubscribeReasonCode,
};
use tokio::{
    sync::{RwLock, watch},
    time::timeout,
};
use uzawa_core::TransportError;

use super::broker::Url;
use crate::{
    Peer,
    net::{
        Backoff, GRACE,
        frame::{Control, Frame, Frames, quoted},
        node::{Node, Remote},
        outbox::Occasion,
        random,
        tasks::Tasks,
    },
};

pub(super) struct Session {
    pub node: Node,
    client: AsyncClient,
    broker: String,
    prefix: String,
    /// While subscribed, a number that is new with each connection. On seeing it change, peers
    /// send everything again.
    number: watch::Sender<Option<u64>>,
    /// Each publisher holds a share, so that closing can wait for their last batches.
    publishing: RwLock<()>,
}

impl Session {
    pub fn start(
        node: Node,
        url: &Url<'_>,
        options: MqttOptions,
        timeout: Duration,
        tasks: &Tasks,
    ) -> Arc<Self> {
        let (client, mut events) = AsyncClient::new(options, 4);
        let mut network = NetworkOptions::new();
        network.set_tcp_nodelay(true);
        network.set_connection_timeout(timeout.as_secs());
        events.set_network_options(network);
        let session = Arc::new(Self {
            node,
            client,
            broker: format!("the broker at {}:{}", url.host, url.port),
            prefix: url.prefix.to_owned(),
            number: watch::Sender::new(None),
            publishing: RwLock::new(()),
        });
        tasks.spawn(session.clone().listen(events));
        session
    }

    pub fn add_peers(
        self: &Arc<Self>,
        peers: &[Peer],
        tasks: &Tasks,
    ) -> Result<(), TransportError> {
        self.node.add_peers(peers)?.into_iter().for_each(|remote| self.attend(remote, tasks));
        Ok(())
    }

    pub fn attend(self: &Arc<Self>, remote: Arc<Remote>, tasks: &Tasks) {
        tasks.spawn(self.clone().publish(remote));
    }

    pub async fn close(&self) {
        self.node.close();
        let _ = timeout(GRACE, async {
            let _flushed = self.publishing.write().await;
            self.client.disconnect().await
        })
        .await;
    }

    /// Publishes to one peer, whenever the broker is there.
    async fn publish(self: Arc<Self>, remote: Arc<Remote>) {
        let _publishing = self.publishing.read().await;
        let mut number = self.number.subscribe();
        while !remote.stop.is_cancelled() {
            let now = *number.borrow_and_update();
            let work = async {
                match now {
                    Some(now) => self.publish_in(now, &remote).await,
                    None => remote.stop.cancelled().await,
                }
            };
            tokio::select! { _ = number.changed() => {}, () = work => return }
        }
    }

    /// Publishes during one connection to the broker. Every packet begins with a hello.
    async fn publish_in(&self, number: u64, remote: &Remote) {
        let topic = format!("{}/{}/{}", self.prefix, remote.name, self.node.name);
        let mut hello = Vec::new();
        Control::Hello(&self.node.hello(&remote.name, number)).write(&mut hello);
        remote.outbox.restart();
        loop {
            let mut payload = hello.clone();
            tokio::select! {
                biased;
                () = remote.stop.cancelled() => {
                    self.node.fill(remote, &mut payload, Occasion::Closing);
                }
                () = self.node.next_batch(remote, &mut payload) => {}
            }
            if payload.len() == hello.len()
                || self.client.publish(&topic, QoS::AtMostOnce, false, payload).await.is_err()
            {
                return;
            }
        }
    }

    /// Drives the connection to the broker, and makes it anew when it breaks.
    async fn listen(self: Arc<Self>, mut events: EventLoop) {
        let (broker, mut backoff, mut known) = (&self.broker, Backoff::new(), false);
        let filter = format!("{}/{}/+", self.prefix, self.node.name);
        loop {
            // A poll that is cancelled can lose a write, so only one with nothing to say is.
            let event = match self.is_subscribed() {
                true => Some(events.poll().await),
                false => self.node.stop.run_until_cancelled(events.poll()).await,
            };
            match event {
                None | Some(Ok(Event::Outgoing(Outgoing::Disconnect))) => return,
                Some(Ok(Event::Incoming(Packet::Publish(packet)))) => self.receive(&packet),
                Some(Ok(Event::Incoming(Packet::ConnAck(_)))) => {
                    let subscribe = rumqttc::Subscribe::new(&filter, QoS::AtMostOnce);
                    events.pending.push_front(subscribe.into());
                }
                Some(Ok(Event::Incoming(Packet::SubAck(answer)))) => {
                    if answer.return_codes.contains(&SubscribeReasonCode::Failure) {
                        self.node.report(&format!("{broker} refused a subscription to {filter}"));
                        events.clean();
                        self.node.stop.run_until_cancelled(backoff.pause()).await;
                        continue;
                    }
                    if std::mem::replace(&mut known, true) {
                        self.node.inbox.count_reconnect();
                        self.node.report(&format!("connected to {broker} again"));
                    }
                    backoff = Backoff::new();
                    self.number.send_replace(Some(random()));
                }
                Some(Ok(_)) => {}
                Some(Err(error)) => {
                    let cause = super::broker::explain(&error);
                    if self.number.send_replace(None).is_some() {
                        self.node.report(&format!("lost the connection to {broker}: {cause}"));
                    } else if backoff.is_long() || !matches!(error, ConnectionError::Io(_)) {
                        self.node.report(&format!("still trying to reach {broker}: {cause}"));
                    }
                    self.node.stop.run_until_cancelled(backoff.pause()).await;
                }
            }
        }
    }

    fn is_subscribed(&self) -> bool {
        self.number.borrow().is_some()
    }

    fn receive(&self, packet: &Publish) {
        if let Err(cause) = self.unpack(packet) {
            self.node.refuse(&format!("refused a packet on {}: {cause}", quoted(&packet.topic)));
        }
    }

    fn unpack(&self, packet: &Publish) -> Result<(), String> {
        if packet.retain {
            return Err("it is retained from the past".to_owned());
        }
        let mut frames = Frames::new();
        frames.buffer.extend_from_slice(&packet.payload);
        let Some(Frame::Hello(hello)) = frames.next()? else {
            return Err("the first frame is not a hello".to_owned());
        };
        let remote = self.node.admit(&hello).map_err(|bye| bye.reason)?;
        // The broker's access rules vouch for the topic, and nothing vouches for the payload.
        if packet.topic.rsplit('/').next() != Some(&remote.name) {
            return Err(format!("it claims to come from {}", remote.name));
        }
        remote.outbox.follow(hello.session);
        frames.trust();
        let (busy, mut answered) = (remote.outbox.awaits_ack(), false);
        while let Some(frame) = frames.next()? {
            answered |= matches!(frame, Frame::Mark(_));
            self.node.receive(&remote, frame);
        }
        if busy && !answered {
            self.nudge();
        }
        Ok(())
    }

    /// Publishes nothing to nobody, so that TCP acknowledges what has come at once. A broker that
    /// uses Nagle's algorithm, as Mosquitto does by default, would hold its next packet for 40 ms.
    fn nudge(&self) {
        let nobody = format!("{}/_/{}", self.prefix, self.node.name);
        let _ = self.client.try_publish(nobody, QoS::AtMostOnce, false, []);
    }
}
