//! Keeps the connection to the broker, and carries a [`Client`]'s packets over it.

use std::{sync::Arc, time::Duration};

use rumqttc::{
    AsyncClient, ConnectionError, Event, EventLoop, MqttOptions, NetworkOptions, Outgoing, Packet,
    QoS, SubscribeReasonCode,
};
use tokio::time::{sleep, timeout};

use super::broker::{Url, explain};
use crate::net::{Backoff, GRACE, HEARTBEAT, client::Client, random, tasks::Tasks};

/// Starts the tasks, which end once the client's router is closed.
pub(super) fn start(
    client: &Arc<Client>,
    url: &Url<'_>,
    options: MqttOptions,
    timeout: Duration,
    tasks: &Tasks,
) {
    let (connection, events) = connect(options, timeout);
    tasks.spawn(listen(client.clone(), events, url.describe()));
    tasks.spawn(publish(client.clone(), connection));
    let client = client.clone();
    tasks.spawn(async move {
        while client.router.stop.run_until_cancelled(sleep(HEARTBEAT)).await.is_some() {
            client.diagnose();
        }
    });
}

/// A client, and the loop that connects it when it is first polled.
pub(super) fn connect(options: MqttOptions, timeout: Duration) -> (AsyncClient, EventLoop) {
    let (connection, mut events) = AsyncClient::new(options, 1);
    let mut network = NetworkOptions::new();
    network.set_tcp_nodelay(true);
    network.set_connection_timeout(timeout.as_secs());
    events.set_network_options(network);
    (connection, events)
}

async fn publish(client: Arc<Client>, connection: AsyncClient) {
    let (router, news) = (&client.router, client.router.news.clone().unwrap_or_default());
    let flush = async |closing| {
        while let Some((topic, payload)) = client.poll_publish(closing) {
            connection.publish(topic, QoS::AtMostOnce, false, payload).await.ok();
        }
        client.poll_timeout().map_or(HEARTBEAT, |due| due.saturating_sub(router.now()))
    };
    let serve = async {
        loop {
            timeout(flush(false).await, news.notified()).await.ok();
        }
    };
    router.stop.run_until_cancelled(serve).await;
    let last_words = async {
        let mut pause = flush(true).await;
        while client.has_backlog() {
            sleep(pause).await;
            pause = flush(true).await;
        }
        connection.disconnect().await
    };
    timeout(GRACE, last_words).await.ok();
}

/// Drives the connection to the broker, and makes it anew when it breaks.
async fn listen(client: Arc<Client>, mut events: EventLoop, broker: String) {
    let (router, mut backoff, mut known) = (&client.router, Backoff::new(), false);
    let filter = client.topic("+", &router.name);
    loop {
        // A poll that is cancelled can lose a write, so only one with nothing to say is.
        let event = match client.is_connected() {
            true => Some(events.poll().await),
            false => router.stop.run_until_cancelled(events.poll()).await,
        };
        match event {
            None | Some(Ok(Event::Outgoing(Outgoing::Disconnect))) => return,
            Some(Ok(Event::Incoming(Packet::Publish(packet)))) => {
                client.receive(&packet.topic, &packet.payload, packet.retain);
            }
            Some(Ok(Event::Incoming(Packet::ConnAck(_)))) => {
                events.pending.push_front(rumqttc::Subscribe::new(&filter, QoS::AtMostOnce).into());
            }
            Some(Ok(Event::Incoming(Packet::SubAck(answer)))) => {
                if answer.return_codes.contains(&SubscribeReasonCode::Failure) {
                    router.report(&format!("{broker} refused a subscription to {filter}"));
                    events.clean();
                    router.stop.run_until_cancelled(sleep(backoff.next(random()))).await;
                    continue;
                }
                if std::mem::replace(&mut known, true) {
                    router.inbox.count_reconnect();
                    router.report(&format!("connected to {broker} again"));
                }
                client.connect(random());
            }
            Some(Ok(_)) => {}
            Some(Err(error)) => {
                let cause = explain(&error);
                match client.disconnect() {
                    Some(lasted) => {
                        router.report(&format!("lost the connection to {broker}: {cause}"));
                        backoff = if lasted { Backoff::new() } else { backoff };
                    }
                    None if backoff.is_long() || !matches!(error, ConnectionError::Io(_)) => {
                        router.report(&format!("still trying to reach {broker}: {cause}"));
                    }
                    None => {}
                }
                // What was not sent is stale, and may be the very packet that was refused.
                events.pending.clear();
                router.stop.run_until_cancelled(sleep(backoff.next(random()))).await;
            }
        }
    }
}
