//! `uzawa split` and `uzawa node`, as separate processes on loopback.

mod checkpoints;
mod faults;
mod folders;
mod hosts;
mod nodes;
mod support;
