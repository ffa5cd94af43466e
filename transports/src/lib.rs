//! Transports that carry messages between agents.
