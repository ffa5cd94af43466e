//! `uzawa node --control`, `enrol` and `revoke`: a charging site of real processes.

mod broker;
mod copies;
mod daemon;
mod delivery;
mod lines;
mod members;
mod readers;
mod restarts;
mod station;
mod stories;
