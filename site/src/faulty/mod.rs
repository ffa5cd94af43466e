//! The parts of a simulated host, with their faults. `uzawa::Cluster` has the verbs.

mod clock;
mod device;
mod disk;
mod equipment;

pub use clock::FaultyClock;
pub use device::Conduct;
pub use disk::FaultyDisk;
pub use equipment::{Draw, FaultyEquipment, Reaction};
