//! The flag of each setting.

use std::path::PathBuf;

use clap::{Arg, ArgAction, ArgMatches, Command, value_parser};
use uzawa::site::settings::{KEYS, Key, Options, SWITCH, Sources, group};

use super::{Failure, terminal};

/// `--config`, and a flag for each key of `GROUPS`. Flatten it into a command's arguments.
pub struct Flags<const GROUPS: u8>(pub Sources);

impl<const GROUPS: u8> Flags<GROUPS> {
    /// Layers and checks the settings, and starts the log if they ask for it.
    pub fn load(&self) -> Result<Options, Failure> {
        let options = Options::load(None, &self.0)?;
        options.warnings.iter().for_each(terminal::warn);
        terminal::show_log(options.log);
        Ok(options)
    }
}

/// The heading of a group in `--help`.
fn heading(group: u8) -> Option<&'static str> {
    match group {
        group::SOLVER => Some("Solver"),
        group::TRANSPORT => Some("Transport"),
        group::SIMULATION => Some("Simulated network (each implies --transport sim)"),
        _ => None,
    }
}

fn keys(groups: u8) -> impl Iterator<Item = &'static Key> {
    KEYS.iter().filter(move |key| key.group & groups != 0)
}

fn argument(key: &Key) -> Arg {
    let argument = Arg::new(key.name)
        .long(key.flag())
        .value_name(key.form.trim_end_matches("..."))
        .help(key.help)
        .help_heading(heading(key.group))
        .allow_negative_numbers(true);
    if key.form == SWITCH {
        argument.num_args(0..=1).require_equals(true).default_missing_value("true")
    } else if key.repeats() {
        argument.action(ArgAction::Append)
    } else {
        argument
    }
}

impl<const GROUPS: u8> clap::Args for Flags<GROUPS> {
    fn augment_args(command: Command) -> Command {
        let config = Arg::new("config")
            .long("config")
            .value_name("FILE")
            .value_parser(value_parser!(PathBuf))
            .help(
                "Read settings from a TOML or JSON file; UZAWA_* variables and flags override it",
            );
        command.arg(config).args(keys(GROUPS).map(argument))
    }

    fn augment_args_for_update(command: Command) -> Command {
        Self::augment_args(command)
    }
}

impl<const GROUPS: u8> clap::FromArgMatches for Flags<GROUPS> {
    fn from_arg_matches(matches: &ArgMatches) -> Result<Self, clap::Error> {
        let values = keys(GROUPS).filter_map(|key| {
            Some((key.name.into(), matches.get_many(key.name)?.cloned().collect()))
        });
        let config = matches.get_one("config").cloned();
        Ok(Self(Sources { config, values: values.collect(), command: Some(GROUPS) }))
    }

    fn update_from_arg_matches(&mut self, matches: &ArgMatches) -> Result<(), clap::Error> {
        *self = Self::from_arg_matches(matches)?;
        Ok(())
    }
}
