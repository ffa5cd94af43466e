//! Every setting, once: its name, its help and its effect.

use std::mem;

use tracing::level_filters::LevelFilter;
use uzawa_problems::grid::Ratings;

use super::{Act, Agents, Options, TransportKind, network, values::*};

/// Sets of keys. A command takes the union of those that it needs.
pub mod group {
    /// The library's [`Settings`](uzawa_core::Settings).
    pub const SOLVER: u8 = 1;
    /// How a problem is modelled, and divided among agents.
    pub const PROBLEM: u8 = 2;
    /// The choice of transport, and the settings of the real ones.
    pub const TRANSPORT: u8 = 4;
    /// The simulated network. Any of these implies it.
    pub const SIMULATION: u8 = 8;
    /// What is shown on standard error.
    pub const LOG: u8 = 16;
    pub const ALL: u8 = u8::MAX;
}

/// One setting.
pub struct Key {
    /// The key in a file. The flag has dashes, and the variable is in capitals.
    pub name: &'static str,
    pub group: u8,
    /// The value's form. [`SWITCH`] needs no value, and a form that ends in `...` may be repeated.
    pub form: &'static str,
    pub help: &'static str,
    pub apply: Apply,
}

type Apply = fn(&mut Options, &str) -> Parsed<()>;

pub const SWITCH: &str = "true|false";

impl Key {
    pub fn repeats(&self) -> bool {
        self.form.ends_with("...")
    }

    pub fn flag(&self) -> String {
        self.name.replace('_', "-")
    }
}

/// A key whose effect is one statement on the options `o`, given the value's `text`.
macro_rules! key {
    ($group:ident $name:ident $form:expr, $help:literal, |$o:ident, $text:ident| $effect:expr) => {
        Key {
            name: stringify!($name),
            group: group::$group,
            form: $form,
            help: $help,
            apply: |$o, $text| {
                $effect;
                Ok(())
            },
        }
    };
}

/// A key for the library's setting of the same name, which checks the value's range.
macro_rules! solver {
    ($name:ident $form:expr, $parse:ident, $help:literal) => {
        key!(SOLVER $name $form, $help, |o, text| {
            o.settings = mem::take(&mut o.settings).$name($parse(text)?)
        })
    };
}

const TRANSPORTS: &[(&str, TransportKind)] = &[
    ("mailbox", TransportKind::Mailbox),
    ("sim", TransportKind::Sim),
    ("tcp", TransportKind::Tcp),
    ("mqtt", TransportKind::Mqtt),
];

const LEVELS: &[(&str, LevelFilter)] = &[
    ("off", LevelFilter::OFF),
    ("error", LevelFilter::ERROR),
    ("warn", LevelFilter::WARN),
    ("info", LevelFilter::INFO),
    ("debug", LevelFilter::DEBUG),
    ("trace", LevelFilter::TRACE),
];

/// Keys are applied in this order.
pub static KEYS: &[Key] = &[
    key!(TRANSPORT transport "mailbox|sim|tcp|mqtt", "What carries the messages (default: mailbox, or tcp between nodes)",
        |o, text| o.transport = word(text, TRANSPORTS)?),
    key!(TRANSPORT broker "URL", "The MQTT broker, as mqtts://HOST[:PORT][/PREFIX]; implies mqtt",
        |o, text| o.network.broker = Some(text.into())),
    key!(TRANSPORT broker_user "NAME", "The user name for the broker",
        |o, text| o.network.user = Some(text.into())),
    key!(TRANSPORT broker_password "TEXT", "Its password; UZAWA_BROKER_PASSWORD keeps it out of `ps`",
        |o, text| o.network.password = Some(text.into())),
    key!(TRANSPORT broker_rate "N", "The publishes that the broker allows a node in a second, or `inf` (default: 100)",
        |o, text| o.network.rate = Some(network::rate(text)?)),
    key!(TRANSPORT broker_max_packet "BYTES", "The largest packet that the broker takes (default: 128000)",
        |o, text| o.network.max_packet = Some(network::packet(text)?)),
    key!(TRANSPORT broker_client_id "ID", "The client id for the broker (default: a random one)",
        |o, text| o.network.client_id = Some(text.into())),
    key!(TRANSPORT broker_ca "FILE", "The authorities to trust for the broker (default: the system's)",
        |o, text| o.network.authority = Some(text.into())),
    key!(TRANSPORT broker_cert "FILE", "A certificate to show to the broker",
        |o, text| o.network.certificate = Some(text.into())),
    key!(TRANSPORT broker_key "FILE", "That certificate's key",
        |o, text| o.network.key = Some(text.into())),
    key!(TRANSPORT io_user "NAME", "The user name for the broker of `node --io`, if that is a second one",
        |o, text| o.network.io_user = Some(text.into())),
    key!(TRANSPORT io_password "TEXT", "Its password; UZAWA_IO_PASSWORD keeps it out of `ps`",
        |o, text| o.network.io_password = Some(text.into())),
    key!(TRANSPORT plaintext SWITCH, "Use no TLS between nodes, and allow that beyond loopback",
        |o, text| o.network.plaintext = switch(text)?),
    key!(TRANSPORT network_timeout "TIME", "Give up on a connection that is silent for this long (default: 5s)",
        |o, text| o.network.timeout = Some(network::timeout(text)?)),
    key!(PROBLEM agents "bus|area", "What an agent of a grid is (default: bus)",
        |o, text| o.agents = word(text, &[("bus", Agents::Bus), ("area", Agents::Area(None))])?),
    key!(PROBLEM areas "N", "Divide a grid into N areas, in place of the file's own",
        |o, text| o.agents = Agents::Area(Some(whole(text)?))),
    key!(PROBLEM ac SWITCH, "Take a radial grid's AC power flow, with voltages and losses, in place of DC",
        |o, text| o.ac = switch(text)?),
    key!(PROBLEM ratings "power|current", "What a branch's rating limits under --ac (default: power)",
        |o, text| o.ratings = word(text, &[("power", Ratings::Power), ("current", Ratings::Current)])?),
    key!(LOG log "LEVEL", "Show events on standard error: off, error, warn, info, debug or trace",
        |o, text| o.log = Some(word(text, LEVELS)?)),
    solver!(method uzawa_core::Method::WORDS, library_word, "The update rule (default: auto)"),
    solver!(q "N", whole, "The bound Q on how stale a value may be"),
    solver!(tolerance "T", number, "The relative accuracy that counts as solved"),
    solver!(threads "N", whole, "The threads that run agents"),
    solver!(time_limit "TIME", time, "Stop after this much real time, such as 30s"),
    solver!(max_updates "N", whole, "Stop when an agent has updated this often"),
    solver!(step_factor "F", number, "Multiply the step; above 1, paper and sync lose their proof"),
    solver!(vanishing_steps SWITCH, switch, "Under `paper`, take steps that need no bound Q"),
    solver!(gate SWITCH, switch, "Whether agents hold in order to keep the bound Q"),
    solver!(min_interval "TIME", time, "The least time between an agent's updates"),
    solver!(max_interval "TIME", time, "Wake or report an agent that is idle for this long"),
    solver!(on_silence "wait|freeze|drop", library_word, "What to do about a silent neighbour"),
    solver!(oracle_timeout "TIME", time, "An oracle that takes this long has hung"),
    solver!(max_restarts "N", whole, "How often a failing agent is rebuilt"),
    solver!(patience "TIME", time, "End as `stalled` after this long with no update"),
    solver!(linger "TIME", time, "How long the verdict is repeated to other processes"),
    solver!(lease "TIME", time, "How long an allowance holds unless it is renewed (default: for ever)"),
    solver!(settle_time "TIME", time, "How long equipment takes to follow a set-point (default: 10s)"),
    solver!(isolate_infeasible SWITCH, switch, "Hold an agent whose own data is infeasible, and go on"),
    key!(SIMULATION seed "N", "The seed of every random draw (default: 0)",
        |o, text| o.simulation.seed = whole(text)?),
    key!(SIMULATION loss "P", "The share of messages lost, each independently",
        |o, text| o.simulation.set(probability(text)?, |sim, p| sim.loss(p))),
    key!(SIMULATION burst_loss "P:LENGTH", "The share lost in bursts, and their mean length",
    |o, text| {
        let (share, length) = pair(text, "P:LENGTH, such as 0.1:20")?;
        let bursts = (probability(share)?, at_least_one(length)?);
        o.simulation.set(bursts, |sim, (share, length)| sim.burst_loss(share, length));
    }),
    key!(SIMULATION delay "MIN..MAX", "The delay of a message, such as 0ms..3ms",
        |o, text| o.simulation.set(time_range(text)?, |sim, range| sim.delay(range))),
    key!(SIMULATION link_delay "MIN..MAX:A,B...", "The delay between two agents, by name",
    |o, text| {
        let (range, agents) = pair(text, "MIN..MAX:AGENT,AGENT")?;
        o.simulation.script(Act::LinkDelay(time_range(range)?), agents);
    }),
    key!(SIMULATION link_loss "P:A,B...", "The share of messages lost between two agents, by name",
    |o, text| {
        let (share, agents) = pair(text, "P:AGENT,AGENT")?;
        o.simulation.script(Act::LinkLoss(probability(share)?), agents);
    }),
    key!(SIMULATION reordering "P:MIN..MAX", "The share of messages held back, and for how long",
    |o, text| {
        let (share, length) = pair(text, "P:MIN..MAX, such as 0.1:2ms..8ms")?;
        let late = (probability(share)?, time_range(length)?);
        o.simulation.set(late, |sim, (share, length)| sim.reordering(share, length));
    }),
    key!(SIMULATION duplication "P", "The share of messages that arrive twice",
        |o, text| o.simulation.set(probability(text)?, |sim, p| sim.duplication(p))),
    key!(SIMULATION period "TIME", "The period of the fastest clock (default: 1ms)",
        |o, text| o.simulation.set(time(text)?, |sim, period| sim.period(period))),
    key!(SIMULATION clock_spread "F", "Each agent's period is up to F times that",
        |o, text| o.simulation.set(at_least_one(text)?, |sim, f| sim.clock_spread(f))),
    key!(SIMULATION compute_time "MIN..MAX", "The time that an update takes",
        |o, text| o.simulation.set(time_range(text)?, |sim, range| sim.compute_time(range))),
    key!(SIMULATION pauses "P:MIN..MAX", "The chance of a pause after a turn, and its length",
    |o, text| {
        let (chance, length) = pair(text, "P:MIN..MAX, such as 0.01:5ms..50ms")?;
        let pauses = (probability(chance)?, time_range(length)?);
        o.simulation.set(pauses, |sim, (chance, length)| sim.pauses(chance, length));
    }),
    key!(SIMULATION partition "TIME:A,B...", "Cut these agents off from the others",
    |o, text| {
        let (at, agents) = pair(text, "TIME:AGENT,AGENT")?;
        o.simulation.script(Act::Partition(time(at)?), agents);
    }),
    key!(SIMULATION heal "TIME...", "End every partition",
        |o, text| o.simulation.set(time(text)?, |sim, at| sim.heal(at))),
    key!(SIMULATION crash "TIME:A...", "Stop an agent, which loses its state",
    |o, text| {
        let (at, agents) = pair(text, "TIME:AGENT")?;
        o.simulation.script(Act::Crash(time(at)?), agents);
    }),
    key!(SIMULATION restart "TIME:A...", "Start an agent afresh",
    |o, text| {
        let (at, agents) = pair(text, "TIME:AGENT")?;
        o.simulation.script(Act::Restart(time(at)?), agents);
    }),
];
