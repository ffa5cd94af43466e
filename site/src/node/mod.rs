//! A node on this host: its folder is run in real time, over the real network.

mod drivers;
mod host;
mod running;

use std::{
    collections::BTreeMap,
    fmt::{self, Display},
    path::PathBuf,
    sync::Arc,
    time::Duration,
};

pub use self::{host::Host, running::RunningNode};
use crate::{
    Device, Error, SetPoints,
    daemon::{Control, Delivery},
    device::OcppOptions,
    folder::Home,
    settings::Sources,
    store::Disk,
    view::{Line, Log},
};

/// How to run a node's folder, as `uzawa node FOLDER --control` does.
#[must_use = "it takes effect through `control`"]
pub struct Node {
    #[doc(hidden)]
    pub home: Home,
    #[doc(hidden)]
    pub sources: Sources,
    #[doc(hidden)]
    pub control: Control,
    #[doc(hidden)]
    pub checkpoint_interval: Option<Duration>,
    #[doc(hidden)]
    pub ocpp: OcppOptions,
    devices: BTreeMap<String, Box<dyn Device>>,
    listen: Option<String>,
    /// Where to serve the metrics, and the page.
    #[cfg(feature = "page")]
    addresses: [Option<std::net::SocketAddr>; 2],
    log: Log,
}

impl Node {
    /// The node whose folder a [`Split`](crate::Split) or an [enrolment](crate::Site::enrol) wrote.
    pub fn new(folder: impl Into<PathBuf>) -> Self {
        Self {
            home: Home::new(Arc::new(Disk), folder.into()),
            sources: Sources::default(),
            control: Control::default(),
            checkpoint_interval: None,
            ocpp: OcppOptions::default(),
            devices: BTreeMap::new(),
            listen: None,
            #[cfg(feature = "page")]
            addresses: [None; 2],
            log: Arc::new(crate::text::note),
        }
    }

    /// Overrides the folder's settings, by a key and value of a settings file, such as
    /// `("broker_user", "node-1")`. No `UZAWA_*` variable is read.
    pub fn setting(mut self, key: &str, value: impl Display) -> Self {
        self.sources.values.insert(key.to_owned(), vec![value.to_string()]);
        self
    }

    /// Listens at this `HOST:PORT`, in place of the address in the folder.
    pub fn listen(self, address: impl Into<String>) -> Self {
        Self { listen: Some(address.into()), ..self }
    }

    /// Has set-points count only through [`RunningNode::applied`].
    pub fn confirm_later(mut self) -> Self {
        self.control.confirm = true;
        self
    }

    /// When the step advances, moves plans and prices along the horizon as a warm start.
    pub fn shift(mut self) -> Self {
        self.control.shift = true;
        self
    }

    /// Vouches that nobody holds an allowance under an earlier, longer lease.
    pub fn forget_lease(mut self) -> Self {
        self.control.forget_lease = true;
        self
    }

    /// Drives the device of this agent with a driver of your own, whatever its protocol.
    pub fn device(mut self, agent: impl Into<String>, device: impl Device) -> Self {
        self.devices.insert(agent.into(), Box::new(device));
        self
    }

    /// Serves the node's OCPP chargers at this address. Beyond loopback they need
    /// [passwords](Self::ocpp_passwords).
    #[cfg(feature = "ocpp")]
    pub fn ocpp(mut self, address: std::net::SocketAddr) -> Self {
        self.ocpp.address = Some(address);
        self
    }

    /// Reads the chargers' passwords from a file with a line `ID:PASSWORD` for each.
    #[cfg(feature = "ocpp")]
    pub fn ocpp_passwords(mut self, file: impl Into<PathBuf>) -> Self {
        self.ocpp.passwords = Some(file.into());
        self
    }

    /// Serves the chargers over TLS, with the certificate chain and the key in these PEM files.
    #[cfg(feature = "ocpp")]
    pub fn ocpp_tls(mut self, certificate: impl Into<PathBuf>, key: impl Into<PathBuf>) -> Self {
        self.ocpp.tls = Some([certificate.into(), key.into()]);
        self
    }

    /// Serves the Prometheus metrics at this address.
    #[cfg(feature = "page")]
    pub fn metrics(mut self, address: std::net::SocketAddr) -> Self {
        self.addresses[0] = Some(address);
        self
    }

    /// Serves the live page, its state and the metrics at this address.
    #[cfg(feature = "page")]
    pub fn http(mut self, address: std::net::SocketAddr) -> Self {
        self.addresses[1] = Some(address);
        self
    }

    /// Gives the lines of the node's log to `log`, in place of standard error.
    pub fn on_log(self, log: impl Fn(&str) + Send + Sync + 'static) -> Self {
        Self { log: Arc::new(log), ..self }
    }

    /// Starts the node. If it is an owner whose lease or settle time was longer in its last run,
    /// this first waits for the earlier grants to run out.
    ///
    /// `apply` passes set-points on to the equipment, and they count once it has returned. It has
    /// a thread of its own, so it may be slow, and it then gets only the newest. If it panics, the
    /// node stops.
    pub fn control(
        self,
        mut apply: impl FnMut(&SetPoints) + Send + 'static,
    ) -> Result<RunningNode, Error> {
        let equipment = move |line: &Line| {
            if let Line::SetPoints(points) = line {
                apply(points);
            }
            Delivery::Read
        };
        let running = self.open()?.control(Box::new(equipment), &|| false)?;
        Ok(running.expect("the start is never cancelled"))
    }
}

impl fmt::Debug for Node {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Node").field("folder", &self.home.path).finish_non_exhaustive()
    }
}
