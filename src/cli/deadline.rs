//! Keeps `--time-limit` while a large problem is still being read and set up.

use std::{
    sync::{Arc, Mutex},
    thread,
    time::Duration,
};

use uzawa::Status;

use super::{output, terminal};

/// Set-up may overrun the limit by this much, since a run that has started gives a fuller result.
const GRACE: Duration = Duration::from_millis(250);

/// Ends the process as `limit_reached` at the limit, unless it has been dropped by then.
pub struct Deadline {
    is_armed: Arc<Mutex<bool>>,
}

impl Deadline {
    pub fn new(limit: Duration, json: bool) -> Self {
        let is_armed = Arc::new(Mutex::new(true));
        let armed = Arc::clone(&is_armed);
        let expire = move || {
            thread::sleep(limit.saturating_add(GRACE));
            // The lock is held to the end, so that no result is printed beside this one.
            if let Some(_held) = armed.lock().ok().filter(|armed| **armed) {
                let message = format!(
                    "the time limit of {limit:?} was reached while the problem was being read and \
                     set up; allow more time"
                );
                terminal::warn(format_args!("{}: {message}", Status::LimitReached));
                if json {
                    output::unstarted(Status::LimitReached, &message);
                }
                std::process::exit(4);
            }
        };
        if limit < Duration::MAX {
            // Without the thread, the limit is only kept later.
            thread::Builder::new().spawn(expire).ok();
        }
        Self { is_armed }
    }
}

impl Drop for Deadline {
    fn drop(&mut self) {
        if let Ok(mut armed) = self.is_armed.lock() {
            *armed = false;
        }
    }
}
