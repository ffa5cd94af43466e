//! Keeps an owner from taking back an allowance that was granted under an earlier, longer lease.

use std::{
    io, thread,
    time::{Duration, Instant},
};

use serde::{Deserialize, Serialize};
use uzawa::{
    AgentData,
    durable::{self, Format},
};

use crate::cli::{
    Failure,
    deploy::{
        folder::{self, Entry},
        node::Node,
    },
    terminal,
    watch::Watcher,
};

const FORMAT: Format = Format::new("uzawa-lease", 1);
/// A wait is this much longer, since the holders' clocks may be slow.
const MARGIN: f64 = 1.25;
const LOOK: Duration = Duration::from_millis(50);
const FORGET: &str = "add --forget-lease once no holder's equipment is above its fallback";

/// The file `lease`.
#[derive(PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
struct Stored {
    /// The lease plus the settle time, or null for no lease.
    milliseconds: Option<u64>,
}

/// Waits until the grants of earlier runs end no later than this run will assume, and records its
/// lease. Returns false if a signal came first.
pub fn outlast_earlier(node: &Node<'_>, forget: bool, watcher: &Watcher) -> Result<bool, Failure> {
    let agents = &node.folder.share.agents;
    let may_grant = |entry: &Entry| {
        !entry.row_scales.is_empty() && entry.data.model().is_some_and(AgentData::is_guarded)
    };
    if !agents.iter().any(may_grant) {
        return Ok(true);
    }
    let forget = forget || agents.iter().all(|entry| entry.reserves.is_empty());
    let (path, settings) = (node.own_file(folder::LEASE), &node.options.settings);
    let span = settings.get_lease().saturating_add(settings.get_settle_time());
    let now = Stored { milliseconds: span.as_millis().try_into().ok() };
    let refuse = |cause: String| Failure::in_file(&path, format!("{cause}; {FORGET}"));
    let earlier: Option<Stored> = match durable::read(&path) {
        _ if forget => None,
        Err(error) if error.kind() == io::ErrorKind::NotFound => None,
        Err(error) => return Err(refuse(format!("it cannot be read: {error}"))),
        Ok(bytes) => Some(FORMAT.open(&bytes).map_err(refuse)?),
    };
    match (earlier.as_ref().map(|earlier| earlier.milliseconds), now.milliseconds) {
        _ if earlier.as_ref() == Some(&now) => return Ok(true),
        (Some(None), Some(_)) => {
            let cause = "this node has granted allowances with no lease, which holders may keep \
                         for ever, so it cannot count on a lease now";
            return Err(refuse(cause.into()));
        }
        (Some(Some(old)), Some(new)) if old > new => {
            let (wait, since) = (Duration::from_millis(old - new).mul_f64(MARGIN), Instant::now());
            terminal::note(format_args!(
                "{}: its lease and settle time were longer before, so it waits {:.1} s for earlier \
                 grants to run out; to skip that, {FORGET}",
                node.folder.manifest.name,
                wait.as_secs_f64(),
            ));
            while since.elapsed() < wait {
                if watcher.is_signalled() {
                    return Ok(false);
                }
                thread::sleep(LOOK);
            }
        }
        _ => {}
    }
    let body = serde_json::to_string(&now).map_err(io::Error::from);
    let written = body.and_then(|body| durable::replace(&path, &FORMAT.seal(&(body + "\n"))));
    written.map_err(|error| Failure::Fault(format!("{}: {error}", path.display())))?;
    Ok(true)
}
