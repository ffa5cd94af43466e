//! Every verdict is a proof, whatever the units.

mod agreement;
mod disguise;
mod distrust;
mod hardships;
mod kinds;
mod known;
mod public;
mod random;
mod scaling;
