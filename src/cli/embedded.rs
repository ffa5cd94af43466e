//! The parts of the command that the Python package calls, so that both behave alike.

use std::{ffi::OsString, fs, path::Path};

use clap::{Args, FromArgMatches};
use uzawa::{Authority, TransportError};

use super::deploy::{folder, split};
pub use super::{
    deploy::{
        network::{blame, loopback, wire},
        placement::{Pin, divide},
    },
    failure::{Failure, unknown},
    load::{Loaded, Source, divide_grid},
    output::illustrate,
    settings::{Agents, KEYS, Options, TransportKind, group, values::time},
    simulation::build as simulation,
    warm::structure,
};

/// `uzawa split` with these arguments, for a problem and settings that are already loaded.
pub fn split(arguments: Vec<OsString>, options: &Options, loaded: &Loaded) -> Result<(), Failure> {
    let command = split::Args::augment_args(clap::Command::new("split").no_binary_name(true));
    let parsed =
        command.try_get_matches_from(arguments).and_then(|m| split::Args::from_arg_matches(&m));
    let args = parsed.map_err(|error| {
        let text = error.to_string();
        Failure::Input(text.lines().next().unwrap_or_default().replacen("error: ", "", 1))
    })?;
    split::write(&args, options, loaded).map(drop)
}

/// Writes `out/NAME` for each node, with keys from one new authority. It replaces nothing.
pub fn issue_keys(out: &Path, nodes: &[String]) -> Result<(), Failure> {
    let refuse = |error: TransportError| Failure::Input(error.to_string());
    let (authority, mut folders) = (Authority::generate().map_err(refuse)?, Vec::new());
    for name in nodes {
        let (keys, path) = (authority.issue(name).map_err(refuse)?, out.join(name));
        if path.exists() || folders.iter().any(|(taken, _)| *taken == path) {
            return Err(Failure::in_file(
                &path,
                "it is already taken, and keys are never replaced",
            ));
        }
        let files = [
            (folder::AUTHORITY, keys.authority_pem().to_owned()),
            (folder::CERTIFICATE, keys.certificate_pem().to_owned()),
            (folder::KEY, keys.key_pem().to_owned()),
        ];
        folders.push((path, files));
    }
    fs::create_dir_all(out).map_err(|error| folder::unwritten(out, error))?;
    folders.iter().try_for_each(|(path, files)| {
        folder::write(path, files).map_err(|error| folder::unwritten(path, error))
    })
}
