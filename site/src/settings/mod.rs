//! Run settings, layered as defaults < `--config` file < `UZAWA_*` variables < flags.
//!
//! Each setting is one row of [`KEYS`], which gives it a flag, a variable and a key in the
//! file, all with the same syntax.

mod keys;
mod layers;
mod network;
mod simulation;
mod transport;
pub mod values;

use std::path::Path;

use tracing::level_filters::LevelFilter;
use uzawa_core::Settings;
use uzawa_problems::grid::Ratings;

pub use self::{
    keys::{KEYS, Key, SWITCH, group},
    layers::{Given, Sources},
    transport::{Wire, blame},
};
use self::{
    layers::Layer,
    network::Network,
    simulation::{Act, Simulation},
};
use crate::{Error, source::Agents};

/// Which transport carries the messages.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum TransportKind {
    #[default]
    Mailbox,
    Sim,
    Tcp,
    Mqtt,
}

/// Every setting of a command or a program, parsed and consistent.
#[derive(Default)]
pub struct Options {
    pub settings: Settings,
    pub transport: TransportKind,
    pub agents: Agents,
    pub ac: bool,
    pub ratings: Ratings,
    pub simulation: Simulation,
    pub network: Network,
    pub log: Option<LevelFilter>,
    /// What the user should hear of settings that were overruled.
    pub warnings: Vec<String>,
    /// What the user set, in the order of the keys.
    given: Vec<Given>,
}

impl Options {
    /// Layers and checks the settings, with the file `base` below all other sources.
    pub fn load(base: Option<&Path>, sources: &Sources) -> Result<Self, Error> {
        let given = layers::merge(base, sources)?;
        let mut options = Self::default();
        for given in &given {
            for value in &given.values {
                (given.key.apply)(&mut options, value).map_err(|cause| given.refuse(cause))?;
            }
        }
        options.given = given;
        options.imply()?;
        options.settings.validate().map_err(|error| options.explain(error))?;
        Ok(options)
    }

    /// What the user set for `key`, and where.
    pub fn given(&self, key: &str) -> Option<&Given> {
        self.given.iter().find(|given| given.key.name == key)
    }

    /// What the user set among the keys of `groups`.
    pub(crate) fn given_in(&self, groups: u8) -> impl Iterator<Item = &Given> {
        self.given.iter().filter(move |given| given.key.group & groups != 0)
    }

    /// Refuses what was set outside `groups`, where it would have no effect.
    pub(crate) fn refuse_others(&self, groups: u8) -> Result<(), Error> {
        let other = self.given_in(!groups).find(|given| given.layer == Layer::Flags);
        other.map_or(Ok(()), |given| Err(given.refuse("it is no setting of a node")))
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
    pub fn explain(&self, error: uzawa_core::Error) -> Error {
        if let uzawa_core::Error::Setting { setting, cause, .. } = &error
            && let Some(given) = self.given(setting)
        {
            return given.refuse(cause);
        }
        error.into()
    }

    /// A broker implies MQTT, a setting of the simulation implies that, and a number of areas
    /// implies agents by area.
    fn imply(&mut self) -> Result<(), Error> {
        let mut warnings = Vec::new();
        // The higher layer wins, with a warning. Within one layer they contradict each other.
        let mut prevails = |setting: &Given, need: &str, rival: Option<&Given>| {
            let Some(rival) = rival else { return Ok(true) };
            let conflict =
                format!("implies {need}, but {} is `{}`", rival.place, rival.values.concat());
            if setting.layer == rival.layer {
                return Err(setting.refuse(conflict));
            }
            let winner: Layer = setting.layer.max(rival.layer);
            warnings.push(format!("{} {conflict}; following {winner}", setting.place));
            Ok(winner == setting.layer)
        };
        if let Some(broker) = self.given("broker")
            && self.transport != TransportKind::Mqtt
            && prevails(broker, "the transport `mqtt`", self.given("transport"))?
        {
            self.transport = TransportKind::Mqtt;
        }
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
        let by_bus = self.given("agents").filter(|given| given.values == ["bus"]);
        if let Some(areas) = self.given("areas")
            && !prevails(areas, "agents by area", by_bus)?
        {
            self.agents = Agents::Bus;
        }
        if let Some(threads) = self.given("threads")
            && self.transport == TransportKind::Sim
            && threads.values != ["1"]
        {
            warnings.push(format!("{}: a simulation runs on one thread", threads.place));
        }
        self.warnings = warnings;
        Ok(())
    }
}
