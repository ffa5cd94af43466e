//! Runs the state machines as actix actors, under one supervisor per process.

mod actor;
mod counters;
mod herald;
mod journal;
mod launch;
mod ledger;
mod orders;
mod pace;
mod roll;
mod shared;
mod supervisor;
mod timekeeper;
mod virtual_time;
mod worker;

pub(crate) use journal::EventHook;
pub(crate) use launch::launch;
pub(crate) use orders::Arrival;
pub(crate) use roll::Seat;
pub(crate) use shared::{Patience, Shared, UpdateHook};
pub(crate) use supervisor::{Change, Command};
