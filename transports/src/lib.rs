//! Transports that carry messages between agents.

mod mailbox;
mod sim;

pub use mailbox::Mailbox;
pub use sim::Sim;
