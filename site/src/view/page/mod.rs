//! All that the page shows, as one JSON object. docs/page.md describes it.

mod agents;
mod figures;
mod limits;
mod plans;
mod rows;

use std::{
    sync::Arc,
    time::{Duration, Instant},
};

use parking_lot::Mutex;
use serde_json::{Value, json};
use uzawa_core::AgentId;

use self::{plans::Plans, rows::Rows};
use super::{Snapshot, Watch};

const VERSION: u32 = 1;
/// However many readers there are, the agents' node is asked at most this often.
const FRESH: Duration = Duration::from_millis(200);

pub struct Page {
    pub watch: Arc<Watch>,
    plans: Plans,
    rows: Rows,
    newest: Mutex<Option<(Instant, Arc<Snapshot>)>>,
}

impl Page {
    pub fn new(watch: Arc<Watch>) -> Self {
        let (plans, rows) = (Plans::new(&watch.journal.names), Rows::new(&watch.journal.names));
        Self { watch, plans, rows, newest: Mutex::default() }
    }

    /// With a `focus`, the plans are that agent's alone.
    pub fn state(&self, focus: Option<AgentId>) -> Value {
        let now = self.snapshot();
        let solution = &now.solution;
        json!({
            "version": VERSION,
            "node": now.names.node(),
            "seconds": solution.elapsed().as_secs_f64(),
            "running": now.running,
            "status": solution.status(),
            "message": solution.message(),
            "step": now.step,
            "current": solution.is_current(),
            "cost": solution.objective(),
            "residual": solution.metrics().residual(),
            "limits": limits::owned(&now),
            "allowances": limits::held(&now),
            "agents": agents::list(&now),
            "shared": self.rows.figures(&now),
            "planners": self.plans.planners(),
            "plans": self.plans.figures(&now, focus),
            "events": now.record.entries,
        })
    }

    fn snapshot(&self) -> Arc<Snapshot> {
        let mut newest = self.newest.lock();
        newest.take_if(|(taken, _)| taken.elapsed() > FRESH);
        let take = || (Instant::now(), Arc::new(self.watch.snapshot()));
        Arc::clone(&newest.get_or_insert_with(take).1)
    }
}
