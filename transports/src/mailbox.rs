//! Messages within one process.

use async_trait::async_trait;
use parking_lot::RwLock;
use uzawa_core::{AgentId, Inbox, Message, Transport, TransportError};

/// Carries messages in memory, in real time and without loss. Agents write straight into each
/// other's inboxes.
#[derive(Debug, Default)]
pub struct Mailbox {
    inbox: RwLock<Option<Inbox>>,
}

impl Mailbox {
    /// A mailbox for one run.
    pub fn new() -> Self {
        Self::default()
    }
}

#[async_trait]
impl Transport for Mailbox {
    async fn open(&self, inbox: Inbox) -> Result<(), TransportError> {
        *self.inbox.write() = Some(inbox);
        Ok(())
    }

    fn send(&self, message: &Message) {
        if let Some(inbox) = &*self.inbox.read() {
            inbox.deliver(message);
        }
    }

    async fn close(&self) {
        *self.inbox.write() = None;
    }

    fn is_direct(&self, _: AgentId, _: AgentId) -> bool {
        true
    }
}
