//! A piece of equipment that a node drives itself: a charger, a battery or a meter.

use std::{fmt, net::SocketAddr, path::PathBuf, sync::Arc, time::Duration};

use uzawa_core::SetPoint;

/// One agent's device. The node has drivers for OCPP 1.6J and Modbus TCP, and takes yours through
/// `Node::device`.
///
/// Each device has a thread of its own, so its calls may block. One that refuses, cannot be reached,
/// hangs or draws more than it is offered is counted at its rating until it obeys again.
pub trait Device: Send + 'static {
    /// Called once, as the node starts. Keep the `reporter` to tell the node what happens.
    fn open(&mut self, reporter: Reporter) {
        let _ = reporter;
    }

    /// Gives the device an offer, and returns once the device has confirmed it. The device itself must
    /// go to the offer's fallback when that expires, also if this process has died.
    ///
    /// An offer that fails is made again, until a newer one takes its place.
    fn apply(&mut self, offer: &Offer) -> Result<(), DeviceError>;

    /// Reads the device, and reports what it finds. Returns the time until the next call.
    fn poll(&mut self) -> Duration {
        Duration::MAX
    }
}

/// Why a device has not confirmed an offer.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub enum DeviceError {
    /// It has answered, but will not do as it is told.
    #[error("it refuses: {0}")]
    Refused(String),
    /// It has not answered.
    #[error("it cannot be reached: {0}")]
    Unreachable(String),
}

/// The value that a device's variable may have now, and what follows when that expires.
#[derive(Clone, Debug)]
pub struct Offer {
    pub(crate) number: u64,
    pub(crate) point: SetPoint,
    pub(crate) variable: usize,
    /// For how long it has waited for the device.
    pub(crate) age: Duration,
}

impl Offer {
    /// The most that the equipment may take.
    pub fn value(&self) -> f64 {
        let has_expired = self.valid_for() == Some(Duration::ZERO);
        if has_expired { self.fallback() } else { self.point.x()[self.variable] }
    }

    /// For how long from now on that holds, unless it holds until the next offer.
    pub fn valid_for(&self) -> Option<Duration> {
        Some(self.point.valid_for()?.saturating_sub(self.age))
    }

    /// The value after that.
    pub fn fallback(&self) -> f64 {
        self.point.fallback().unwrap_or(self.point.x())[self.variable]
    }
}

/// What a node learns of a device.
#[derive(Clone, Debug, PartialEq)]
pub enum Report {
    /// The offer of this number is in force.
    Confirmed(u64),
    Failed(DeviceError),
    Restarted,
    InUse(bool),
    Drawn(f64),
    Readings(Vec<(String, f64)>),
    /// Something for the log.
    Warning(String),
}

/// Tells a node what happens to one [`Device`]. It may be used on any thread.
#[derive(Clone)]
pub struct Reporter(pub(crate) Arc<dyn Fn(Report) + Send + Sync>);

impl Reporter {
    /// What the equipment really takes, in the unit of its variable.
    pub fn drawn(&self, value: f64) {
        (self.0)(Report::Drawn(value));
    }

    /// New values for readings of the device's agent, by their own names, such as `house`.
    pub fn readings(&self, values: impl IntoIterator<Item = (impl Into<String>, f64)>) {
        (self.0)(Report::Readings(
            values.into_iter().map(|(name, value)| (name.into(), value)).collect(),
        ));
    }

    /// Whether it has anything to supply, such as a car. While it has not, its variable is held at 0.
    pub fn in_use(&self, is_in_use: bool) {
        (self.0)(Report::InUse(is_in_use));
    }

    /// It has come back, and may have forgotten its offer. It is given that again at once.
    pub fn restarted(&self) {
        (self.0)(Report::Restarted);
    }

    /// It has gone wrong between two offers.
    pub fn failed(&self, error: DeviceError) {
        (self.0)(Report::Failed(error));
    }

    /// Puts a warning about it in the node's log.
    pub fn warn(&self, text: impl Into<String>) {
        (self.0)(Report::Warning(text.into()));
    }
}

impl fmt::Debug for Reporter {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Reporter").finish_non_exhaustive()
    }
}

/// Where and how a node serves its chargers.
#[derive(Clone, Default)]
pub struct OcppOptions {
    pub address: Option<SocketAddr>,
    /// A file with a line `ID:PASSWORD` for each charger.
    pub passwords: Option<PathBuf>,
    /// The files of a certificate chain and its key.
    pub tls: Option<[PathBuf; 2]>,
}
