//! How a node reaches an agent's equipment. The site library speaks the protocols.

use std::collections::BTreeMap;
use std::time::Duration;

use serde::{Deserialize, Serialize};

/// How an agent's device is reached. See [`Model::set_device`](crate::Model::set_device).
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case", deny_unknown_fields)]
pub enum Protocol {
    /// A charger that connects to the node, and speaks OCPP 1.6J.
    Ocpp {
        /// The last part of the path that it connects to.
        id: String,
        /// Its connector, counting from 1.
        connector: u32,
        /// Whether the variable is a power in W, and not a current in A.
        is_power: bool,
    },
    /// A server of Modbus TCP.
    Modbus(Box<Modbus>),
    /// A device of your own, which you give to the node in Rust.
    Custom,
}

impl Protocol {
    /// A charger with one connector, whose variable is a current in A.
    pub fn ocpp(id: impl Into<String>) -> Self {
        Self::Ocpp { id: id.into(), connector: 1, is_power: false }
    }
}

/// The address and the registers of a Modbus device.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Modbus {
    /// `HOST:PORT`.
    pub address: String,
    /// The unit identifier.
    pub unit: u8,
    /// The time between two polls.
    pub interval: Duration,
    /// Where the set-point goes, and the watchdog that ends it.
    pub write: Option<(Register, Watchdog)>,
    /// What the equipment really takes, in the variable's unit. The greatest counts.
    pub drawn: Vec<Register>,
    /// By the agent's own names for its readings.
    pub read: BTreeMap<String, Register>,
}

impl Modbus {
    /// Unit 1 at this `HOST:PORT`, polled each second, with no registers yet.
    pub fn new(address: impl Into<String>) -> Self {
        let (write, drawn, read) = Default::default();
        Self {
            address: address.into(),
            unit: 1,
            interval: Duration::from_secs(1),
            write,
            drawn,
            read,
        }
    }
}

/// What a Modbus device does by itself once it is no longer spoken to.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Watchdog {
    /// How many seconds it waits.
    pub timeout: Setting,
    /// The value that it then goes to.
    pub fallback: Setting,
}

/// A number that is written to a device, or that it has for good.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Setting {
    /// The node writes it here.
    Register(Register),
    /// It cannot be changed.
    Fixed(f64),
}

/// A number in a Modbus device.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Register {
    /// As it is on the wire, counting from 0.
    pub address: u16,
    /// How the number is stored.
    pub encoding: Encoding,
    /// The value of one stored unit, such as 0.1 for tenths of an amp.
    pub scale: f64,
    /// Whether it is an input register, and not a holding register.
    pub is_input: bool,
    /// Whether the first of two registers has the low word.
    pub is_swapped: bool,
}

impl Register {
    /// A holding register with a whole number from 0 to 65535.
    pub fn new(address: u16) -> Self {
        Self { address, encoding: Encoding::U16, scale: 1.0, is_input: false, is_swapped: false }
    }

    fn check(&self, is_written: bool) -> Result<(), String> {
        let at = self.address;
        match () {
            () if !self.scale.is_normal() => Err(format!("has a scale of 0 for register {at}")),
            () if at.checked_add(self.encoding.words() - 1).is_none() => {
                Err(format!("has a number in register {at} that needs the next, and there is none"))
            }
            () if is_written && self.is_input => {
                Err(format!("cannot write the input register {at}"))
            }
            () => Ok(()),
        }
    }
}

/// How a number is stored in registers. Those of 32 bits take two.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
#[expect(missing_docs, reason = "each is the Rust type of its name")]
pub enum Encoding {
    U16,
    I16,
    U32,
    I32,
    F32,
}

impl Encoding {
    /// How many registers it takes.
    pub fn words(self) -> u16 {
        if matches!(self, Self::U16 | Self::I16) { 1 } else { 2 }
    }
}

/// An agent's device.
#[doc(hidden)]
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Wiring {
    pub protocol: Protocol,
    /// The variable that it applies.
    pub variable: Option<usize>,
    /// The most that it takes when it is out of control.
    pub rating: Option<f64>,
}

impl Wiring {
    pub(crate) fn check(&self, is_reading: impl Fn(&str) -> bool) -> Result<(), String> {
        match &self.protocol {
            Protocol::Ocpp { .. } if self.variable.is_none() => {
                Err("needs a variable to apply".into())
            }
            Protocol::Ocpp { connector: 0, .. } => {
                Err("has connector 0, but they count from 1".into())
            }
            Protocol::Ocpp { id, .. }
                if id.is_empty() || id.len() > 48 || id.contains([':', '\n']) =>
            {
                Err("needs an id of 1 to 48 bytes, with no colon".into())
            }
            Protocol::Modbus(modbus) => self.check_modbus(modbus, is_reading),
            _ => Ok(()),
        }
    }

    fn check_modbus(
        &self,
        modbus: &Modbus,
        is_reading: impl Fn(&str) -> bool,
    ) -> Result<(), String> {
        let port = modbus.address.rsplit_once(':').filter(|(host, _)| !host.is_empty());
        if port.is_none_or(|(_, port)| port.parse::<u16>().is_err()) {
            return Err(format!(
                "has the address {:?}; write HOST:PORT, where the port is usually 502",
                modbus.address
            ));
        } else if modbus.write.is_some() != self.variable.is_some() {
            return Err("needs both a variable and a register to write it to, or neither".into());
        } else if modbus.write.is_none() && (modbus.read.is_empty() || !modbus.drawn.is_empty()) {
            return Err(
                "writes nothing, so it needs registers to `read`, and can have no `drawn`".into()
            );
        } else if modbus.interval < Duration::from_millis(10) {
            return Err("must have an interval of at least 10ms".into());
        } else if let Some(name) = modbus.read.keys().find(|name| !is_reading(name)) {
            return Err(format!("reads {name:?}, which is none of its agent's `readings`"));
        }
        if let Some((register, Watchdog { timeout, fallback })) = &modbus.write {
            register.check(true)?;
            for setting in [timeout, fallback] {
                match setting {
                    Setting::Register(register) => register.check(true)?,
                    Setting::Fixed(value) if !value.is_finite() => {
                        return Err("has a watchdog with a number that is not finite".into());
                    }
                    Setting::Fixed(_) => {}
                }
            }
            if matches!(fallback, Setting::Fixed(value) if *value != 0.0) {
                return Err("has a fixed fallback above 0, for which no room is kept; give its register, or set the device to fall back to 0".into());
            }
            if matches!(timeout, Setting::Fixed(seconds) if *seconds <= modbus.interval.as_secs_f64())
            {
                return Err("has a watchdog whose timeout is no longer than the interval".into());
            }
        }
        modbus.drawn.iter().chain(modbus.read.values()).try_for_each(|own| own.check(false))
    }
}
