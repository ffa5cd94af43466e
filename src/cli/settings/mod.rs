//! Run settings, layered as defaults < `--config` file < `UZAWA_*` variables < flags.
//!
//! Each setting is one row of [`keys::KEYS`], which gives it a flag, a variable and a key in the
//! file, all with the same syntax.

mod flags;
mod keys;
mod layers;
mod network;
mod simulation;
pub mod values;

use std::{collections::HashMap, path::Path};

use tracing::level_filters::LevelFilter;
use uzawa::{Settings, grid::Ratings};

pub use flags::Flags;
pub use keys::{KEYS, group};
pub use layers::Given;
pub use simulation::{Act, Simulation};

use super::{Failure, terminal};
use layers::Layer;
use network::Network;

/// Which transport carries the messages.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum TransportKind {
    #[default]
    Mailbox,
    Sim,
    Tcp,
    Mqtt,
}

/// How a grid is divided among agents.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Agents {
    #[default]
    Bus,
    /// One for each area of the file, or for each of this many parts.
    Area(Option<usize>),
}

/// Every setting of a command, parsed and consistent.
#[derive(Default)]
pub struct Options {
    pub settings: Settings,
    pub transport: TransportKind,
    pub agents: Agents,
    pub ac: bool,
    pub ratings: Ratings,
    pub simulation: Simulation,
    pub network: Network,
    log: Option<LevelFilter>,
    /// What the user set, in the order of the keys.
    given: Vec<Given>,
}

impl Options {
    /// Layers and checks the settings, and starts the log if they ask for it.
    pub fn load<const GROUPS: u8>(flags: &Flags<GROUPS>) -> Result<Self, Failure> {
        Self::load_over(None, flags)
    }

    /// The same, with `base` as a further settings file below all the other layers.
    pub fn load_over<const GROUPS: u8>(
        base: Option<&Path>,
        flags: &Flags<GROUPS>,
    ) -> Result<Self, Failure> {
        let files = base.into_iter().chain(flags.config.as_deref());
        let mut given = layers::merge(files, &flags.values)?;
        // One file may serve several commands, so each takes only the keys that it has flags for.
        given.retain(|given| given.key.group & GROUPS != 0);
        Self::apply(given)
    }

    /// The settings that a program gives by key. No file or variable is read.
    pub fn from_keys(values: &HashMap<String, Vec<String>>) -> Result<Self, Failure> {
        Self::apply(layers::by_key(values)?)
    }

    fn apply(given: Vec<Given>) -> Result<Self, Failure> {
        let mut options = Self::default();
        for given in &given {
            for value in &given.values {
                (given.key.apply)(&mut options, value).map_err(|cause| given.refuse(cause))?;
            }
        }
        options.given = given;
        options.imply_mqtt()?;
        options.imply_transport()?;
        options.imply_areas()?;
        options.settings.validate().map_err(|error| options.explain(error))?;
        terminal::show_log(options.log.unwrap_or(LevelFilter::OFF));
        Ok(options)
    }

    /// What the user set for `key`, and where.
    pub fn given(&self, key: &str) -> Option<&Given> {
        self.given.iter().find(|given| given.key.name == key)
    }

    /// What the user set among the keys of `groups`.
    pub fn given_in(&self, groups: u8) -> impl Iterator<Item = &Given> {
        self.given.iter().filter(move |given| given.key.group & groups != 0)
    }

    /// The faults of the simulated network, as the user set them: `loss 0.2, delay 0ms..3ms`.
    pub fn simulated_faults(&self) -> Option<String> {
        let given =
            self.given_in(group::SIMULATION).filter(|_| self.transport == TransportKind::Sim);
        let faults = given.filter(|given| !["seed", "period"].contains(&given.key.name));
        let words = faults.flat_map(|given| {
            given.values.iter().map(|value| format!("{} {value}", given.key.name.replace('_', " ")))
        });
        Some(Vec::from_iter(words).join(", ")).filter(|text| !text.is_empty())
    }

    /// Turns the library's error into ours, naming where a bad setting came from.
    pub fn explain(&self, error: uzawa::Error) -> Failure {
        if let uzawa::Error::Setting { setting, cause, .. } = &error
            && let Some(given) = self.given(setting)
        {
            return given.refuse(cause);
        }
        error.into()
    }

    /// A setting of the simulation implies it, unless a higher layer names another transport.
    fn imply_transport(&mut self) -> Result<(), Failure> {
        let simulated = self.given_in(group::SIMULATION).max_by_key(|given| given.layer);
        if let Some(simulated) = simulated
            && self.transport != TransportKind::Sim
            && prevails(
                simulated,
                "the transport `sim`",
                self.given("transport").or(self.given("broker")),
            )?
        {
            self.transport = TransportKind::Sim;
        }
        if let Some(threads) = self.given("threads")
            && self.transport == TransportKind::Sim
            && threads.values != ["1"]
        {
            terminal::warn(format_args!("{}: a simulation runs on one thread", threads.place));
        }
        Ok(())
    }

    /// A broker implies MQTT, in the same way.
    fn imply_mqtt(&mut self) -> Result<(), Failure> {
        if let Some(broker) = self.given("broker")
            && self.transport != TransportKind::Mqtt
            && prevails(broker, "the transport `mqtt`", self.given("transport"))?
        {
            self.transport = TransportKind::Mqtt;
        }
        Ok(())
    }

    /// A number of areas implies agents by area, in the same way.
    fn imply_areas(&mut self) -> Result<(), Failure> {
        let by_bus = self.given("agents").filter(|given| given.values == ["bus"]);
        if let Some(areas) = self.given("areas")
            && !prevails(areas, "agents by area", by_bus)?
        {
            self.agents = Agents::Bus;
        }
        Ok(())
    }
}

/// Whether `setting`, which implies `need`, wins over a `rival` that asks for something else.
/// The higher layer wins, with a warning. Within one layer they contradict each other.
fn prevails(setting: &Given, need: &str, rival: Option<&Given>) -> Result<bool, Failure> {
    let Some(rival) = rival else { return Ok(true) };
    let conflict = format!("implies {need}, but {} is `{}`", rival.place, rival.values.concat());
    if setting.layer == rival.layer {
        return Err(setting.refuse(conflict));
    }
    let winner: Layer = setting.layer.max(rival.layer);
    terminal::warn(format_args!("{} {conflict}; following {winner}", setting.place));
    Ok(winner == setting.layer)
}
