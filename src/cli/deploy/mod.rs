//! Runs across processes: `uzawa split` writes a folder for each node, and `uzawa node` runs one.
//! `uzawa enrol` and `uzawa revoke` change who belongs to a site.

mod answer;
pub mod enrol;
pub mod folder;
mod http;
pub mod network;
pub mod news;
pub mod node;
pub mod placement;
mod places;
mod register;
pub mod revoke;
pub mod split;
mod stand_ins;
