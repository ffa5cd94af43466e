//! The parts of a simulated host, with their faults. `uzawa::Cluster` has the verbs.

mod disk;

pub use disk::FaultyDisk;
