//! All that the page shows, as one JSON object. docs/page.md describes it.

use std::{
    io,
    sync::{Arc, Mutex, PoisonError},
    time::{Duration, Instant},
};

use serde_json::{Value, json};
use uzawa::AgentId;

use super::{
    agents,
    events::Log,
    limits,
    node::{Node, Snapshot},
    plans::Plans,
    rows::Rows,
};

const VERSION: u32 = 1;
/// However many readers there are, the agents' node is asked at most this often.
const FRESH: Duration = Duration::from_millis(200);

pub struct Page {
    pub node: Arc<Node>,
    plans: Plans,
    rows: Rows,
    log: Log,
    newest: Mutex<Option<(Instant, Arc<Snapshot>)>>,
}

impl Page {
    pub fn new(node: Arc<Node>) -> io::Result<Self> {
        let (plans, rows, log) = (Plans::new(&node), Rows::new(&node), Log::follow(&node.handle)?);
        Ok(Self { node, plans, rows, log, newest: Mutex::default() })
    }

    /// With a `focus`, the plans are that agent's alone.
    pub fn state(&self, focus: Option<AgentId>) -> Value {
        let (node, now) = (&*self.node, self.snapshot());
        let solution = &now.solution;
        json!({
            "version": VERSION,
            "node": node.name,
            "seconds": solution.elapsed().as_secs_f64(),
            "running": now.running,
            "status": solution.status(),
            "message": solution.message(),
            "step": now.step,
            "current": solution.is_current(),
            "cost": solution.objective(),
            "residual": solution.metrics().residual(),
            "limits": limits::owned(node, &now),
            "allowances": limits::held(node, &now),
            "agents": agents::list(node, &now, &self.log.silence()),
            "shared": self.rows.figures(node, &now),
            "planners": self.plans.planners(),
            "plans": self.plans.figures(node, &now, focus),
            "events": self.log.recent(),
        })
    }

    fn snapshot(&self) -> Arc<Snapshot> {
        let mut newest = self.newest.lock().unwrap_or_else(PoisonError::into_inner);
        newest.take_if(|(taken, _)| taken.elapsed() > FRESH);
        let take = || (Instant::now(), Arc::new(Snapshot::of(&self.node.handle)));
        Arc::clone(&newest.get_or_insert_with(take).1)
    }
}
