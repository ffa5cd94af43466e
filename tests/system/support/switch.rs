//! A transport between runs in one test.

use std::sync::{Arc, Mutex};

use async_trait::async_trait;
use uzawa::{Inbox, Message, Transport, TransportError};

/// Joins several runs, each of which stands for a process.
#[derive(Clone, Default)]
pub struct Switch(Arc<Mutex<Vec<Inbox>>>);

#[async_trait]
impl Transport for Switch {
    async fn open(&self, inbox: Inbox) -> Result<(), TransportError> {
        self.0.lock().unwrap().push(inbox);
        Ok(())
    }

    fn send(&self, message: &Message) {
        let inboxes = self.0.lock().unwrap();
        let newest = inboxes.iter().rfind(|inbox| inbox.agents().contains(&message.to()));
        newest.map(|inbox| inbox.deliver(message));
    }
}
