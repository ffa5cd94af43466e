//! `uzawa split` and `uzawa node`, as separate processes on loopback.

mod brokers;
mod checkpoints;
mod control;
mod faults;
mod folders;
mod hosts;
mod kills;
mod nodes;
mod support;
