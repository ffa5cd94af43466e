//! The three update rules.

mod auto;
mod paper;
mod steps;

pub(crate) use auto::Auto;
pub(crate) use paper::{Paper, publish};
pub(crate) use steps::Thetas;

pub(crate) enum Rule {
    Auto(Auto),
    /// Both `paper` and `sync`.
    Paper(Paper),
}
