//! Runs the state machines as actix actors, in real or in virtual time.

mod actor;
mod clock;
mod journal;
mod launch;
mod pacer;
mod shared;
mod supervisor;
mod sweeper;
mod watchdog;
mod worker;
mod world;

pub use clock::BootClock;
pub(crate) use launch::{Plan, launch, launch_here, launch_in, spawn_system};
pub(crate) use shared::{Goal, Shared, block_on};
pub(crate) use world::World;
