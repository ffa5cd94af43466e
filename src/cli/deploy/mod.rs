//! Runs across processes: `uzawa split` writes a folder for each node, and `uzawa node` runs one.

mod answer;
mod folder;
mod http;
pub mod network;
mod news;
pub mod node;
mod places;
pub mod split;
