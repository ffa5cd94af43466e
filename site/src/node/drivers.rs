//! Finds the driver of each device, and runs it on a thread of its own.

use std::{
    collections::BTreeMap,
    sync::mpsc::{self, Receiver, RecvTimeoutError, Sender},
    thread,
    time::Duration,
};

use uzawa_core::AgentId;
use uzawa_problems::device::Protocol;

use crate::{
    Device, Error, Offer, Reporter,
    clock::{Clock, SystemClock},
    device::{OcppOptions, Report},
    folder::Folder,
    text::unknown,
};

pub(super) type Drivers = Vec<(AgentId, Box<dyn Device>)>;

/// The driver of each agent that has a device. `own` has the application's, by agent.
#[cfg_attr(not(feature = "ocpp"), expect(unused_variables))]
pub(super) fn find(
    folder: &Folder,
    mut own: BTreeMap<String, Box<dyn Device>>,
    ocpp: &OcppOptions,
) -> Result<Drivers, Error> {
    let mut drivers: Drivers = Vec::new();
    #[cfg(feature = "ocpp")]
    let mut chargers = crate::ocpp::Chargers::default();
    for (data, wiring) in folder.share.models().filter_map(|data| Some((data, data.device()?))) {
        data.check_device().map_err(|error| Error::Input(error.to_string()))?;
        let refuse =
            |cause| Error::at(format_args!("the device of agent {:?}", data.name()), cause);
        let driver: Box<dyn Device> = match (own.remove(data.name()), &wiring.protocol) {
            (Some(driver), _) => driver,
            #[cfg(feature = "ocpp")]
            (None, Protocol::Ocpp { id, connector, is_power }) => {
                Box::new(chargers.add(id, *connector, *is_power))
            }
            #[cfg(feature = "modbus")]
            (None, Protocol::Modbus(map)) => Box::new(crate::modbus::Driver::new(map)?),
            (None, Protocol::Custom) => {
                return Err(refuse("it is custom, so give its driver to `Node::device` in Rust"));
            }
            #[allow(unreachable_patterns, reason = "that depends on the features")]
            (None, _) => return Err(refuse("this build lacks the feature `ocpp` or `modbus`")),
        };
        drivers.push((data.id(), driver));
    }
    if let Some(name) = own.keys().next() {
        let known = folder.share.models().filter(|data| data.device().is_some());
        return Err(Error::Input(unknown(
            "agent with a device",
            name,
            known.map(|data| data.name()),
        )));
    }
    #[cfg(feature = "ocpp")]
    chargers.serve(ocpp)?;
    Ok(drivers)
}

/// Starts a driver. It takes offers, each with when it was made, until the sender is dropped.
pub(super) fn start(
    mut device: Box<dyn Device>,
    reporter: Reporter,
    clock: SystemClock,
) -> Result<Sender<(Offer, Duration)>, Error> {
    let (offers, taken) = mpsc::channel();
    let thread = thread::Builder::new().name("uzawa-device".into());
    thread.spawn(move || drive(&mut *device, &taken, &reporter, &clock)).map_err(Error::fault)?;
    Ok(offers)
}

fn drive(
    device: &mut dyn Device,
    offers: &Receiver<(Offer, Duration)>,
    reporter: &Reporter,
    clock: &SystemClock,
) {
    device.open(reporter.clone());
    let (now, mut polls_at) = (|| clock.now().steady, Duration::ZERO);
    loop {
        match offers.recv_timeout(polls_at.saturating_sub(now())) {
            Ok(first) => {
                let (mut offer, made) = offers.try_iter().last().unwrap_or(first);
                offer.age = now().saturating_sub(made);
                let applied = device.apply(&offer);
                (reporter.0)(
                    applied.map_or_else(Report::Failed, |()| Report::Confirmed(offer.number)),
                );
            }
            Err(RecvTimeoutError::Timeout) => {}
            Err(RecvTimeoutError::Disconnected) => return,
        }
        if polls_at <= now() {
            polls_at = now().saturating_add(device.poll());
        }
    }
}
