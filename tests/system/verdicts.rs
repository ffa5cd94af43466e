//! Every verdict is a proof, whatever the units.

mod disguise;
mod known;
mod random;
