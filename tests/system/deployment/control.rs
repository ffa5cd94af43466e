//! `uzawa node --control`, `enrol`, `revoke` and `replace`: a charging site of real processes.

mod broker;
mod copies;
mod daemon;
mod delivery;
mod lines;
mod members;
mod owners;
mod readers;
mod restarts;
mod station;
mod stories;
