//! The legal values of a variable, and an agent's device.

use std::time::Duration;

use uzawa_core::AgentId;

use super::{AGENT, Builder, Fault, Table, known};
use crate::Variable;
use crate::device::{Encoding, Modbus, Protocol, Register, Setting, Watchdog};
use crate::local::Legal;
use crate::wording::{quoted, suggestion};

const PROTOCOLS: [&str; 3] = ["ocpp1.6", "modbus", "custom"];
const OCPP: &[&str] = &["protocol", "id", "connector", "current", "power", "rating"];
const MODBUS: &[&str] =
    &["protocol", "address", "unit", "interval", "write", "watchdog", "drawn", "read", "rating"];
const CUSTOM: &[&str] = &["protocol", "variable", "rating"];
const REGISTER: &[&str] = &["register", "type", "scale", "input", "low_word_first"];
const WRITE: &[&str] = &["variable", "register", "type", "scale", "low_word_first"];
const WATCHDOG: &[&str] = &["timeout", "fallback"];

/// What a variable with these first bounds says of its legal values, if anything.
pub(super) fn legal(table: &Table<'_>, bounds: [f64; 2]) -> Result<Option<Legal>, Fault> {
    let time = |key| if table.has(key) { table.time(key) } else { Ok(Duration::ZERO) };
    let legal = Legal {
        semicontinuous: table.truth("semicontinuous")? == Some(true),
        step: table.has("step").then(|| table.number("step")).transpose()?,
        levels: table
            .place("levels")
            .filter(|_| table.has("levels"))
            .map(|at| table.numbers(at))
            .transpose()?,
        min_on: time("min_on")?,
        min_off: time("min_off")?,
    };
    if legal == Legal::default() {
        return Ok(None);
    } else if let Some((key, cause)) = legal.flaw() {
        return Err(table.fault(key, format!("it {cause}")));
    } else if bounds[0] <= bounds[1] && legal.within(bounds).ends().is_none() {
        let key = if legal.step.is_some() { "step" } else { "levels" };
        return Err(
            table.fault(key, format!("it has no legal value from {} to {}", bounds[0], bounds[1]))
        );
    }
    Ok(Some(legal))
}

impl Builder<'_> {
    pub(super) fn device(
        &mut self,
        agent: AgentId,
        name: &str,
        table: &Table<'_>,
    ) -> Result<(), Fault> {
        let Some(open) = table.open_table("device")? else { return Ok(()) };
        let variable = |table: &Table<'_>, key: &str| -> Result<Variable, Fault> {
            let own = table.text(key)?;
            let own = own.strip_prefix(name).and_then(|rest| rest.strip_prefix('.')).unwrap_or(own);
            known(table, key, "variable", &[name, own].join("."), &self.variables)
        };
        let (variable, protocol) = match open.text("protocol")? {
            "ocpp1.6" => {
                let device = table.table("device", OCPP)?;
                let is_power = device.has("power");
                if is_power && device.has("current") {
                    return Err(
                        device.fault("power", "it has both `current` and `power`; give one")
                    );
                }
                let (id, connector) =
                    (device.text("id")?.to_owned(), device.whole_number("connector")?.unwrap_or(1));
                let key = if is_power { "power" } else { "current" };
                (Some(variable(&device, key)?), Protocol::Ocpp { id, connector, is_power })
            }
            "modbus" => {
                let device = table.table("device", MODBUS)?;
                let written = device
                    .has("write")
                    .then(|| variable(&device.table("write", WRITE)?, "variable"));
                (written.transpose()?, Protocol::Modbus(Box::new(modbus(&device)?)))
            }
            "custom" => {
                let device = table.table("device", CUSTOM)?;
                (
                    device.has("variable").then(|| variable(&device, "variable")).transpose()?,
                    Protocol::Custom,
                )
            }
            other => {
                let (advice, all) =
                    (suggestion(other, PROTOCOLS.into_iter()), PROTOCOLS.join(", "));
                let cause =
                    format!("unknown protocol {}{advice} (the protocols are {all})", quoted(other));
                return Err(open.fault("protocol", cause));
            }
        };
        let rating = open.has("rating").then(|| open.number("rating")).transpose()?;
        match variable {
            Some(variable) => self.model.set_device(variable, protocol, rating),
            None => self.model.set_meter(agent, protocol),
        }
        Ok(())
    }

    /// Checks the devices against the whole problem.
    pub(super) fn check_devices(&self, problem: &Table<'_>) -> Result<(), Fault> {
        for table in
            problem.list("agents", "agent", AGENT)?.flatten().filter(|own| own.has("device"))
        {
            let checked = self.model.check_device(self.agents[table.text("name")?]);
            checked
                .map_err(|error| table.fault("device", format!("its device {}", error.cause())))?;
        }
        Ok(())
    }
}

fn modbus(device: &Table<'_>) -> Result<Modbus, Fault> {
    let mut modbus = Modbus::new(device.text("address")?);
    if let Some(unit) = device.whole_number("unit")? {
        modbus.unit =
            unit.try_into().map_err(|_| device.fault("unit", "`unit` must be from 0 to 255"))?;
    }
    if device.has("interval") {
        modbus.interval = device.time("interval")?;
    }
    if device.has("write") && !device.has("watchdog") {
        return Err(device.fault("write", "`write` needs a `watchdog`, so that the device falls back by itself when its node dies"));
    } else if device.has("watchdog") {
        let watchdog = device.table("watchdog", WATCHDOG)?;
        let setting = |key: &'static str, fixed: &dyn Fn() -> Result<f64, Fault>| {
            match () {
            () if !watchdog.has(key) => Err(watchdog.fault(key, format!("`{key}` is missing; give its register, or the value that the device has for good"))),
            () if watchdog.is_table(key) => register(&watchdog.table(key, REGISTER)?).map(Setting::Register),
            () => fixed().map(Setting::Fixed),
        }
        };
        let timeout = setting("timeout", &|| Ok(watchdog.time("timeout")?.as_secs_f64()))?;
        let fallback = setting("fallback", &|| watchdog.number("fallback"))?;
        modbus.write =
            Some((register(&device.table("write", WRITE)?)?, Watchdog { timeout, fallback }));
    }
    modbus.drawn = match device.is_table("drawn") {
        true => vec![register(&device.table("drawn", REGISTER)?)?],
        false => device
            .list("drawn", "register", REGISTER)?
            .map(|own| register(&own?))
            .collect::<Result<_, _>>()?,
    };
    let read = device.open_table("read")?;
    for (read, (place, name)) in
        read.iter().flat_map(|read| read.keys().enumerate().map(move |own| (read, own)))
    {
        let example = || read.fault_at(Some(place), "write it as name = { register = 100 }");
        let own = register(&read.table_at(place, "reading", REGISTER).ok_or_else(example)??)?;
        if modbus.read.insert(name.to_owned(), own).is_some() {
            return Err(read.fault_at(Some(place), format!("duplicate key {}", quoted(name))));
        }
    }
    Ok(modbus)
}

fn register(table: &Table<'_>) -> Result<Register, Fault> {
    let address = table.whole_number("register")?.and_then(|address| address.try_into().ok());
    let address = address.ok_or_else(|| {
        table.fault("register", "`register` must be a whole number from 0 to 65535")
    })?;
    let encoding = match if table.has("type") { table.text("type")? } else { "u16" } {
        "u16" => Encoding::U16,
        "i16" => Encoding::I16,
        "u32" => Encoding::U32,
        "i32" => Encoding::I32,
        "f32" => Encoding::F32,
        _ => return Err(table.fault("type", "`type` must be u16, i16, u32, i32 or f32")),
    };
    Ok(Register {
        address,
        encoding,
        scale: if table.has("scale") { table.number("scale")? } else { 1.0 },
        is_input: table.truth("input")? == Some(true),
        is_swapped: table.truth("low_word_first")? == Some(true),
    })
}
