//! `uzawa split` and `uzawa node`, as separate processes on loopback.

mod brokers;
pub mod browser;
mod checkpoints;
mod control;
mod faults;
mod folders;
mod hosts;
mod http;
mod kills;
mod library;
mod nodes;
mod page;
pub mod support;
