//! The flag of each setting.

use std::path::PathBuf;

use clap::{Arg, ArgAction, ArgMatches, Command, value_parser};

use super::keys::{KEYS, Key, SWITCH, heading};

/// `--config`, and a flag for each key of `GROUPS`. Flatten it into a command's arguments.
#[derive(Default)]
pub struct Flags<const GROUPS: u8> {
    pub config: Option<PathBuf>,
    pub(super) values: Vec<(&'static Key, Vec<String>)>,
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
        let values = keys(GROUPS)
            .filter_map(|key| Some((key, matches.get_many(key.name)?.cloned().collect())));
        Ok(Self { config: matches.get_one("config").cloned(), values: values.collect() })
    }

    fn update_from_arg_matches(&mut self, matches: &ArgMatches) -> Result<(), clap::Error> {
        *self = Self::from_arg_matches(matches)?;
        Ok(())
    }
}
