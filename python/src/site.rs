//! A site's folders: a node that runs one, and nodes that come and go.

use std::{net::Ipv4Addr, path::PathBuf, sync::Arc, thread};

use parking_lot::Mutex;
use pyo3::prelude::*;
use serde_json::Value;
use uzawa::{
    Error,
    site::{
        self, RunningNode, Site, Values,
        daemon::Delivery,
        device::OcppOptions,
        view::{Line, result::Keys as ResultKeys},
    },
};

use crate::{
    calls::{Calls, attend},
    command::Keys,
    error,
    events::{Events, Record},
    labels,
    numbers::{Numbers, duration, stored},
    run::Change,
};

#[pyfunction]
pub fn enrol(
    py: Python<'_>,
    site: PathBuf,
    file: PathBuf,
    host: Option<String>,
) -> PyResult<PathBuf> {
    // Ctrl-C waits for this, so that no folder is left half written.
    let enrolled = py.detach(|| Site::new(site).enrol_with(&file, host.as_deref()));
    Ok(enrolled.map_err(error::of_site)?.folder)
}

#[pyfunction]
pub fn replace(
    py: Python<'_>,
    site: PathBuf,
    name: &str,
    values: Vec<(String, Numbers)>,
    host: Option<&str>,
) -> PyResult<PathBuf> {
    let values = stored(values.into_iter(), None);
    let replaced = py.detach(|| Site::new(site).replace_with(name, &values, host));
    Ok(replaced.map_err(error::of_site)?.folder)
}

#[pyfunction]
pub fn revoke(
    py: Python<'_>,
    site: PathBuf,
    name: String,
    timeout: &str,
    force: bool,
) -> PyResult<()> {
    let (timeout, waiting) = (duration(Some(timeout))?, Calls::new());
    let line = waiting.clone();
    let revoked = attend(py, move || {
        Site::new(site)
            .revoke_with(&name, timeout, force, &|| line.is_closed(), &mut drop)
            .map_err(error::of_site)
    });
    // After Ctrl-C, this has the request withdrawn.
    waiting.close();
    revoked
}

/// The address for chargers, the file of their passwords, and those of a certificate and its key.
type Ocpp = (Option<String>, Option<PathBuf>, Option<(PathBuf, PathBuf)>);

#[pyclass(frozen, module = "uzawa._native")]
pub struct Node {
    running: Arc<RunningNode>,
    calls: Calls,
    events: Mutex<uzawa::Events>,
}

#[pymethods]
impl Node {
    #[staticmethod]
    fn start(
        py: Python<'_>,
        folder: PathBuf,
        keys: Keys,
        calls: &Calls,
        options: (bool, bool, Option<u16>),
        ocpp: Ocpp,
    ) -> PyResult<Self> {
        let (calls, (shift, forget_lease, http)) = (calls.clone(), options);
        attend(py, move || {
            let addresses = http.map(|port| (Ipv4Addr::LOCALHOST, port).into());
            let mut node = addresses.into_iter().fold(site::Node::new(folder), site::Node::http);
            (node.sources.values, node.control.shift, node.control.forget_lease) =
                (keys, shift, forget_lease);
            let (address, passwords, tls) = ocpp;
            let address = address.map(|text| text.parse()).transpose();
            let address =
                address.map_err(|_| error::in_value("ocpp: expected a port, or \"IP:PORT\""))?;
            node.ocpp = OcppOptions { address, passwords, tls: tls.map(Into::into) };
            let line = calls.clone();
            let equipment = move |out: &Line| {
                if let Line::SetPoints(points) = out {
                    for point in points.changed() {
                        let record = labels::set_point(points.label(point.agent()), point);
                        line.call("set_point", &record.into(), &[]).ok();
                    }
                }
                Delivery::Read
            };
            let running = node
                .open()
                .and_then(|host| host.control(Box::new(equipment), &|| calls.is_closed()));
            let running =
                running.map_err(error::of_site)?.ok_or_else(|| error::of_run(Error::Ended))?;
            Ok(Self { events: running.handle().subscribe().into(), running: running.into(), calls })
        })
    }

    fn change(&self, py: Python<'_>, change: Change) -> PyResult<()> {
        let ((values, _, step, shift), running) = (change, self.running.clone());
        if shift > 0 {
            return Err(error::in_value("shift: a node shifts by itself if it has shift=True"));
        }
        attend(py, move || running.send(&stored(values.into_iter(), step)).map_err(error::of_site))
    }

    fn drawn(&self, py: Python<'_>, values: Vec<(String, f64)>) -> PyResult<()> {
        let values =
            values.into_iter().fold(Values::new(), |all, (name, own)| all.drawn(name, own));
        let running = self.running.clone();
        attend(py, move || running.send(&values).map_err(error::of_site))
    }

    /// The result, in JSON.
    fn wait(&self, py: Python<'_>, limit: Option<&str>) -> PyResult<String> {
        let (running, limit) = (self.running.clone(), duration(limit)?);
        attend(py, move || {
            let keys =
                ResultKeys::of_node(&running.names().folder, &running.handle().wait_for(limit));
            Ok(Value::Object(keys.0).to_string())
        })
    }

    fn is_running(&self) -> bool {
        self.running.is_running()
    }

    fn stop(&self, py: Python<'_>) -> PyResult<()> {
        let running = self.running.clone();
        attend(py, move || {
            running.stop();
            Ok(())
        })
    }

    /// Stops without waiting, and without another call to Python.
    fn abandon(&self) -> PyResult<()> {
        self.calls.close();
        let running = self.running.clone();
        Ok(thread::Builder::new().spawn(move || drop(running.stop())).map(drop)?)
    }

    fn limits(&self, py: Python<'_>) -> Vec<String> {
        let (limits, names) = (py.detach(|| self.running.handle().limits()), self.running.names());
        limits.iter().map(|limit| labels::limit(names.label(limit.owner()), limit)).collect()
    }

    fn events(&self) -> Vec<Record> {
        let (kept, mut events) = (Events::default(), self.events.lock());
        std::iter::from_fn(|| events.try_recv())
            .for_each(|event| kept.push(event.time(), None, &event));
        kept.take()
    }
}

impl Drop for Node {
    fn drop(&mut self) {
        self.calls.close();
    }
}
