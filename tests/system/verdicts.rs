//! Every verdict is a proof, whatever the units.

mod agreement;
mod disguise;
mod kinds;
mod known;
mod public;
mod random;
mod scaling;
