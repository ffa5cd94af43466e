//! Keeps an owner from taking back an allowance that was granted under an earlier, longer lease.

use std::{path::PathBuf, sync::Arc, thread, time::Duration};

use serde::{Deserialize, Serialize};
use uzawa_core::Settings;

use crate::{
    Error,
    sealed::Format,
    store::{Disk, Store},
};

const FORMAT: Format = Format::new("uzawa-lease", 1);
/// A wait is this much longer, since the holders' clocks may be slow.
const MARGIN: f64 = 1.25;

/// The file `lease`.
#[derive(Debug, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
struct Stored {
    /// The lease plus the settle time, or null for no lease.
    milliseconds: Option<u64>,
}

/// A file in which an owner of guarded limits records its lease and settle time.
///
/// An owner that restarts with a lease of 2 s would hand on a silent holder's allowance after 2 s,
/// though that holder may have been granted it for an hour. A `Node` prevents this by itself. A
/// program that starts its own controller calls [`Lease::outlast`] first.
#[derive(Debug)]
pub struct Lease {
    store: Arc<dyn Store>,
    path: PathBuf,
    /// What is to be written, unless the file has it.
    unwritten: Option<Stored>,
    /// How long after now the grants of earlier runs end no later than this run will assume.
    pub(crate) wait: Duration,
}

impl Lease {
    /// Waits until a controller with these settings may start, and records them at `path`.
    ///
    /// If the file has a longer lease and settle time, the wait is the difference and a quarter
    /// more. If it has no lease and the settings have one, that is an error, as is a damaged file.
    pub fn outlast(path: impl Into<PathBuf>, settings: &Settings) -> Result<(), Error> {
        settings.validate()?;
        let lease = Self::read(Arc::new(Disk), path.into(), settings, false, "delete the file")?;
        thread::sleep(lease.wait);
        lease.record()
    }

    /// `cure` tells the user how to `forget` what the file says.
    pub(crate) fn read(
        store: Arc<dyn Store>,
        path: PathBuf,
        settings: &Settings,
        forget: bool,
        cure: &str,
    ) -> Result<Self, Error> {
        let span = settings.get_lease().saturating_add(settings.get_settle_time());
        let now = Stored { milliseconds: span.as_millis().try_into().ok() };
        let refuse =
            |cause: &str| Error::in_file(&path, format!("{cause}; {cure} {}", Self::WHEN_SAFE));
        let earlier = if forget { Ok(None) } else { FORMAT.load::<Stored>(&*store, &path) };
        let earlier = earlier.map_err(|cause| refuse(&cause))?;
        let wait = match (earlier.as_ref().map(|earlier| earlier.milliseconds), now.milliseconds) {
            (Some(None), Some(_)) => {
                return Err(refuse(
                    "this node has granted allowances with no lease, which holders may keep for \
                     ever, so it cannot count on a lease now",
                ));
            }
            (Some(Some(old)), Some(new)) => {
                Duration::from_millis(old.saturating_sub(new)).mul_f64(MARGIN)
            }
            _ => Duration::ZERO,
        };
        let unwritten = Some(now).filter(|now| earlier.as_ref() != Some(now));
        Ok(Self { store, path, unwritten, wait })
    }

    pub(crate) const WHEN_SAFE: &str = "once no holder's equipment is above its fallback";

    /// Call this once the wait is over, and before anything is granted.
    pub(crate) fn record(&self) -> Result<(), Error> {
        let write = |now| self.store.replace(&self.path, &FORMAT.seal(now)?);
        self.unwritten
            .iter()
            .try_for_each(write)
            .map_err(|error| Error::unwritten(&self.path, error))
    }
}
