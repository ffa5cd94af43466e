//! Merges files, variables and flags, and remembers where each value came from.

use std::{
    collections::HashMap,
    fmt,
    path::{Path, PathBuf},
};

use config::{Config, ConfigError, Environment, File, FileFormat, Map, Source, Value, ValueKind};

use super::keys::{KEYS, Key};
use crate::{
    Error,
    text::{self, unknown},
};

/// The version of the settings file's format, which a file may state as `version`.
const VERSION: &str = "1";
const FILE_MEBIBYTES: u64 = 1;
/// TOML's parser limits braces and dotted keys separately, and their product can overflow the
/// stack. A file may pass one of these counts, but not both.
const MAX_BRACES: usize = 16;
const MAX_DOTS: usize = 1000;

/// Where a value was set. A later one overrides an earlier one.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Layer {
    File,
    Environment,
    Flags,
}

impl fmt::Display for Layer {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::File => "the file",
            Self::Environment => "the variable",
            Self::Flags => "the flag",
        })
    }
}

/// A setting as the user gave it.
pub struct Given {
    pub key: &'static Key,
    /// One text, or any number for a key that repeats.
    pub values: Vec<String>,
    /// The flag, the variable, or the file and key.
    pub place: String,
    pub(super) layer: Layer,
}

impl Given {
    /// An error that blames this setting.
    pub fn refuse(&self, cause: impl fmt::Display) -> Error {
        Error::at(&self.place, cause)
    }
}

/// The layers so far. Keys are checked layer by layer, so that no override hides a mistake.
#[derive(Default)]
struct Stack {
    builder: config::ConfigBuilder<config::builder::DefaultState>,
    origins: HashMap<&'static str, (Layer, String)>,
}

impl Stack {
    fn push(
        mut self,
        layer: Layer,
        table: Map<String, Value>,
        place: impl Fn(&str) -> String,
    ) -> Result<Self, Error> {
        for (name, value) in table {
            let place = place(&name);
            let Some(key) = KEYS.iter().find(|key| key.name == name) else {
                let known = KEYS.iter().map(|key| key.name);
                return Err(Error::at(place, unknown("setting", &name, known)));
            };
            let texts = texts(key, value).map_err(|cause| Error::at(&place, cause))?;
            self.builder = self.builder.set_override(key.name, texts).map_err(misread)?;
            self.origins.insert(key.name, (layer, place));
        }
        Ok(self)
    }
}

/// Where settings come from, beside a folder's own file.
#[derive(Clone, Debug, Default)]
pub struct Sources {
    /// A settings file.
    pub config: Option<PathBuf>,
    /// The texts given for each key. They override all else.
    pub values: HashMap<String, Vec<String>>,
    /// For a command, the groups of keys that it takes. Its values are flags, and it also reads
    /// `UZAWA_*` variables. A program takes every key, and reads no variable.
    pub command: Option<u8>,
}

/// The winning value of each key that is set anywhere, in the order of [`KEYS`].
pub fn merge(base: Option<&Path>, sources: &Sources) -> Result<Vec<Given>, Error> {
    let mut stack = Stack::default();
    for path in base.into_iter().chain(sources.config.as_deref()) {
        stack = stack.push(Layer::File, read(path)?, |key| format!("{}: {key}", path.display()))?;
    }
    if sources.command.is_some() {
        let variables = Environment::with_prefix("UZAWA").ignore_empty(true).collect();
        let mut variables = variables.map_err(misread)?;
        variables.retain(|name, value| !is_service_link(name, &value.to_string()));
        stack = stack
            .push(Layer::Environment, variables, |key| format!("UZAWA_{}", key.to_uppercase()))?;
    }
    let values = sources.values.iter().map(|(name, values)| match &values[..] {
        [value] => (name.clone(), value.clone().into()),
        _ => (name.clone(), values.clone().into()),
    });
    stack = stack.push(Layer::Flags, values.collect(), |key| match sources.command {
        Some(_) => format!("--{}", key.replace('_', "-")),
        None => key.to_owned(),
    })?;

    let Stack { builder, mut origins } = stack;
    let merged: Config = builder.build().map_err(misread)?;
    // One file may serve several commands, so each takes only the keys that it has flags for.
    let keys =
        KEYS.iter().filter(|key| sources.command.is_none_or(|groups| key.group & groups != 0));
    let set = keys.filter_map(|key| Some((key, origins.remove(key.name)?)));
    set.map(|(key, (layer, place))| {
        Ok(Given { key, values: merged.get(key.name).map_err(misread)?, place, layer })
    })
    .collect()
}

/// Whether Kubernetes or Docker set this variable, to say where a service named `uzawa…` is.
fn is_service_link(name: &str, value: &str) -> bool {
    let is_protocol = |word: &str| matches!(word, "tcp" | "udp" | "sctp");
    let words: Vec<&str> = name.split('_').collect();
    let by_number = |words: &[&str]| {
        words[0] == "port" && words[1].parse::<u16>().is_ok() && is_protocol(words[2])
    };
    words.ends_with(&["service", "host"])
        || words.windows(2).any(|pair| pair == ["service", "port"])
        || words.windows(3).any(by_number)
        || (words.ends_with(&["port"])
            && value.split_once("://").is_some_and(|(scheme, _)| is_protocol(scheme)))
}

fn misread(error: ConfigError) -> Error {
    Error::at("settings", error)
}

fn read(path: &Path) -> Result<Map<String, Value>, Error> {
    let json = path.extension().is_some_and(|extension| extension.eq_ignore_ascii_case("json"));
    let format = if json { FileFormat::Json } else { FileFormat::Toml };
    let text = text::read(path, FILE_MEBIBYTES)?;
    if !json && text.matches('{').count() > MAX_BRACES && text.matches('.').count() > MAX_DOTS {
        let limit = format!("more than {MAX_BRACES} braces and more than {MAX_DOTS} dots");
        return Err(Error::in_file(path, format!("{limit}; a settings file has no tables")));
    }
    let mut table =
        File::from_str(&text, format).collect().map_err(|error| Error::in_file(path, error))?;
    match table.shift_remove("version").map(|version| version.to_string()) {
        Some(version) if version != VERSION => Err(Error::in_file(
            path,
            format!("version {version} of the settings file is unknown; this is version {VERSION}"),
        )),
        _ => Ok(table),
    }
}

/// A value as text. Each key parses its own, since `config` would round 2.5 to a whole number.
fn texts(key: &Key, value: Value) -> Result<Vec<String>, String> {
    let values = match value.kind {
        ValueKind::Array(values) if key.repeats() => values,
        _ => vec![value],
    };
    let form = key.form.trim_end_matches("...");
    let text = |value: Value| value.into_string().map_err(|_| format!("expected {form}"));
    values.into_iter().map(text).collect()
}
