//! A central system of OCPP 1.6J, which does smart charging and nothing else.

mod calls;
mod charger;
mod connection;
mod profiles;
mod server;

use std::{collections::BTreeMap, sync::Arc};

use parking_lot::Mutex;

use self::{charger::Charger, profiles::Connector, server::Server};
use crate::{Error, device::OcppOptions};

/// A node's chargers. Their server runs until the last driver is dropped.
#[derive(Default)]
pub(crate) struct Chargers {
    all: BTreeMap<String, Arc<Charger>>,
    server: Arc<Mutex<Option<Server>>>,
}

impl Chargers {
    /// The driver of one connector.
    pub fn add(&mut self, id: &str, connector: u32, is_power: bool) -> Connector {
        let charger = self.all.entry(id.to_owned()).or_default();
        charger.declare(connector, is_power);
        Connector::new(charger.clone(), connector, is_power, self.server.clone())
    }

    pub fn serve(self, options: &OcppOptions) -> Result<(), Error> {
        let Some(first) = self.all.keys().next() else { return Ok(()) };
        let cause = || format!("the charger {first:?} speaks OCPP, so give this node --ocpp PORT");
        let address = options.address.ok_or_else(|| Error::Input(cause()))?;
        *self.server.lock() = Some(Server::start(address, options, self.all)?);
        Ok(())
    }
}
