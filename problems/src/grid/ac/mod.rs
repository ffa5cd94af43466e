//! AC power on radial grids: the branch-flow model, relaxed to second-order cones.

mod agent;
mod formulation;
mod labels;
mod line;
mod opf;
mod result;
mod sizes;
mod tree;

pub use agent::AcAgent;
pub use opf::AcOpf;
pub use result::AcResult;
