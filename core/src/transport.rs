//! The two seams to the outside: how messages travel, and how time passes.

use std::{sync::Arc, time::Duration};

use async_trait::async_trait;

use crate::{AgentId, Inbox, Message, TransportError};

/// Carries messages between agents.
///
/// Every message is the whole state of its link, and agents repeat what matters. So a transport
/// may lose, delay, reorder or duplicate messages, and should keep only the newest one for each
/// link when it falls behind (see [`Message::supersedes`]). It must not alter them.
///
/// ```
/// use std::sync::Mutex;
/// use uzawa_core::{Inbox, Message, Transport, TransportError, async_trait};
///
/// /// Passes each message through its encoding, as a network would.
/// #[derive(Default)]
/// struct Wire(Mutex<Option<Inbox>>);
///
/// #[async_trait]
/// impl Transport for Wire {
///     async fn open(&self, inbox: Inbox) -> Result<(), TransportError> {
///         *self.0.lock().unwrap() = Some(inbox);
///         Ok(())
///     }
///     fn send(&self, message: &Message) {
///         let mut bytes = Vec::new();
///         message.encode(&mut bytes);
///         if let (Some(inbox), Ok(message)) = (&*self.0.lock().unwrap(), Message::decode(&bytes)) {
///             inbox.deliver(&message);
///         }
///     }
///     async fn close(&self) {
///         *self.0.lock().unwrap() = None;
///     }
/// }
/// ```
#[async_trait]
pub trait Transport: Send + Sync + 'static {
    /// Starts the transport, which from now on hands what it receives to `inbox`.
    ///
    /// Called once, on a tokio runtime that lives until [`close`](Self::close) has returned, so it
    /// may spawn tasks. It must not wait for peers, which start in any order.
    async fn open(&self, inbox: Inbox) -> Result<(), TransportError>;

    /// Sends a message towards [`Message::to`], which may be an agent in this process. It never
    /// blocks: what cannot be sent is dropped.
    fn send(&self, message: &Message);

    /// Sends what it still can, briefly, and releases everything. Later sends are ignored.
    async fn close(&self) {}

    /// Whether messages between these two agents, both in this process, may skip
    /// [`send`](Self::send) and go straight to the receiver's inbox.
    fn is_direct(&self, from: AgentId, to: AgentId) -> bool {
        let _ = (from, to);
        false
    }

    /// Tells the transport that `agent` has joined this process while it is open.
    fn add_agent(&self, agent: AgentId) {
        let _ = agent;
    }

    /// The virtual time in which the agents are to run, or `None` for real time.
    fn timeline(&self) -> Option<Arc<dyn Timeline>> {
        None
    }
}

macro_rules! forward {
    ($pointer:ident) => {
        #[async_trait]
        impl<T: Transport + ?Sized> Transport for $pointer<T> {
            async fn open(&self, inbox: Inbox) -> Result<(), TransportError> {
                (**self).open(inbox).await
            }
            fn send(&self, message: &Message) {
                (**self).send(message);
            }
            async fn close(&self) {
                (**self).close().await;
            }
            fn is_direct(&self, from: AgentId, to: AgentId) -> bool {
                (**self).is_direct(from, to)
            }
            fn add_agent(&self, agent: AgentId) {
                (**self).add_agent(agent);
            }
            fn timeline(&self) -> Option<Arc<dyn Timeline>> {
                (**self).timeline()
            }
        }
    };
}
forward!(Box);
forward!(Arc);

/// Virtual time. Only a simulator implements this.
///
/// All agents then run on one thread, and time moves only while none of them has work to do.
pub trait Timeline: Send + Sync + 'static {
    /// Moves time forward to `limit` at most, delivering messages as they fall due, and returns
    /// the time reached. It stops early at a fault, and after a delivery that
    /// [woke](crate::Delivery::Woke) an agent.
    fn advance(&self, limit: Duration) -> (Duration, Option<Fault>);

    /// Called as `agent` begins a turn, before it sends. Returns the time until its next turn.
    fn turn(&self, agent: AgentId) -> Duration;

    /// The time from `agent`'s start to its first turn.
    fn phase(&self, agent: AgentId) -> Duration {
        let _ = agent;
        Duration::ZERO
    }

    /// Whether the script has more to come, in which case a held run has not stalled.
    fn has_script(&self) -> bool {
        false
    }
}

/// What a [`Timeline`] does to a run.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Fault {
    /// The agent stops and loses all its state.
    Crash(AgentId),
    /// The agent starts afresh.
    Restart(AgentId),
    /// The network has changed, as this text says.
    Network(String),
}
