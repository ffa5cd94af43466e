//! AC power on radial grids: the branch-flow model, relaxed to second-order cones.

mod agent;
mod central;
mod conflict;
mod currents;
mod formulation;
mod labels;
mod line;
mod newton;
mod opf;
mod oracle;
mod result;
mod sizes;
mod tree;

pub use agent::AcAgent;
pub use opf::AcOpf;
pub use result::AcResult;
