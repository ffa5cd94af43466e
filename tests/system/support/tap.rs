//! A transport around another, through which a test sees and changes what is sent.

use std::sync::Arc;

use async_trait::async_trait;
use uzawa::{AgentId, Inbox, Message, Timeline, Transport, TransportError};

/// Sends on whatever its function returns for each message.
pub struct Tap<T, F>(pub T, pub F);

#[async_trait]
impl<T, F> Transport for Tap<T, F>
where
    T: Transport,
    F: Fn(&Message) -> Option<Message> + Send + Sync + 'static,
{
    async fn open(&self, inbox: Inbox) -> Result<(), TransportError> {
        self.0.open(inbox).await
    }

    fn send(&self, message: &Message) {
        self.1(message).inspect(|message| self.0.send(message));
    }

    async fn close(&self) {
        self.0.close().await;
    }

    fn add_agent(&self, agent: AgentId) {
        self.0.add_agent(agent);
    }

    fn timeline(&self) -> Option<Arc<dyn Timeline>> {
        self.0.timeline()
    }
}
