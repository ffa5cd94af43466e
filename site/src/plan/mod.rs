//! Who runs where: a problem is divided among nodes, and further nodes come and go.

mod division;

pub use division::Division;

#[cfg(feature = "host")]
mod enrol;
#[cfg(feature = "host")]
mod files;
#[cfg(feature = "host")]
mod office;
#[cfg(feature = "host")]
pub mod placement;
#[cfg(feature = "host")]
mod places;
#[cfg(feature = "host")]
mod replace;
#[cfg(feature = "host")]
mod revoke;
#[cfg(feature = "host")]
mod site;
#[cfg(feature = "host")]
mod split;
#[cfg(feature = "host")]
mod stand_ins;

#[cfg(feature = "host")]
pub use {
    enrol::Enrolled,
    files::issue_keys,
    places::to_bind,
    replace::Replaced,
    site::Site,
    split::{Split, Written},
};
