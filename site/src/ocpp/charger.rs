//! What the connection to a charger shares with the drivers of its connectors.

use std::{
    collections::BTreeMap,
    sync::mpsc,
    time::{Duration, Instant},
};

use parking_lot::Mutex;
use serde_json::Value;
use tokio::sync::mpsc::UnboundedSender;

use crate::{DeviceError, Reporter};

#[derive(Default)]
pub(super) struct Charger(pub Mutex<State>);

#[derive(Default)]
pub(super) struct State {
    /// The number of the newest connection, and where to put calls once that takes them.
    pub connection: u64,
    pub calls: Option<UnboundedSender<Call>>,
    /// It rises whenever the charger may have forgotten what it was told.
    pub life: u64,
    pub connectors: BTreeMap<u32, Outlet>,
    /// Why it was last turned away, unless it has connected since.
    pub refusal: Option<&'static str>,
}

#[derive(Default)]
pub(super) struct Outlet {
    pub is_power: bool,
    pub reporter: Option<Reporter>,
    pub transaction: Option<Transaction>,
}

/// Neither is known of one that began before the node did.
#[derive(Clone, Copy, Default)]
pub(super) struct Transaction {
    pub id: Option<i64>,
    pub began: Option<Instant>,
}

/// A request of ours.
pub(super) struct Call {
    pub action: &'static str,
    pub payload: Value,
    pub patience: Duration,
    pub answer: mpsc::Sender<Result<Value, DeviceError>>,
}

impl Charger {
    pub fn declare(&self, connector: u32, is_power: bool) {
        self.0.lock().connectors.insert(connector, Outlet { is_power, ..Outlet::default() });
    }

    /// Makes a call, and waits for its answer.
    pub fn call(
        &self,
        action: &'static str,
        payload: Value,
        patience: Duration,
    ) -> Result<Value, DeviceError> {
        let (answer, answered) = mpsc::channel();
        let calls = self.0.lock().calls.clone().ok_or_else(not_connected)?;
        calls.send(Call { action, payload, patience, answer }).map_err(|_| not_connected())?;
        answered.recv().map_err(|_| not_connected())?
    }

    /// Warns that it has been turned away, but not of each further attempt.
    pub fn refuse(&self, cause: &'static str) {
        if self.0.lock().refusal.replace(cause) != Some(cause) {
            self.report(|reporter| reporter.warn(format!("its charger was refused: {cause}")));
        }
    }

    /// Tells the driver of each connector.
    pub fn report(&self, tell: impl Fn(&Reporter)) {
        let reporters = Vec::from_iter(
            self.0.lock().connectors.values().filter_map(|own| own.reporter.clone()),
        );
        reporters.iter().for_each(tell);
    }
}

pub(super) fn not_connected() -> DeviceError {
    DeviceError::Unreachable("it is not connected".into())
}
