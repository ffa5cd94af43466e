//! The faults of a cluster, as verbs.

use std::time::Duration;

use uzawa_core::Error;

use super::Cluster;
use crate::{Checkpoint, CheckpointError};

/// The furthest that a clock may be set in one step: a century.
const LONGEST_STEP: Duration = Duration::from_secs(36_525 * 86_400);

fn spoilt(error: CheckpointError) -> Error {
    Error::Problem(error.to_string())
}

impl Cluster {
    /// Cuts `nodes` off from all the others, both ways.
    pub fn partition(&mut self, nodes: impl IntoIterator<Item = usize>) -> Result<(), Error> {
        let inside: Vec<_> =
            nodes.into_iter().map(|node| self.known(node)).collect::<Result<_, _>>()?;
        for other in (0..self.len()).filter(|other| !inside.contains(other)) {
            for &node in &inside {
                self.testbed.set_cut(node, other, true);
                self.testbed.set_cut(other, node, true);
            }
        }
        Ok(())
    }

    /// Lets nothing pass from one node to another. The way back stays as it is.
    pub fn cut(&mut self, from: usize, to: usize) -> Result<(), Error> {
        self.testbed.set_cut(self.known(from)?, self.known(to)?, true);
        Ok(())
    }

    /// Ends every partition and cut.
    pub fn heal(&mut self) {
        for from in 0..self.len() {
            (0..self.len()).for_each(|to| self.testbed.set_cut(from, to, false));
        }
    }

    /// From now on, loses this share of what passes between nodes, in place of any other loss.
    pub fn set_loss(&mut self, probability: f64) -> Result<(), Error> {
        if !(0.0..=1.0).contains(&probability) {
            return Err(Error::Problem(format!("the loss {probability} is not between 0 and 1")));
        }
        self.testbed.set_loss(probability);
        Ok(())
    }

    /// Kills a node, unless it is down. It says no farewell, and keeps only its checkpoint.
    pub fn crash(&mut self, node: usize) -> Result<(), Error> {
        self.testbed.kill(self.known(node)?);
        self.nodes[node].run.take().map(|run| run.stop());
        Ok(())
    }

    /// Starts a node again, from its checkpoint if it has one. It is crashed first if it is up.
    pub fn restart(&mut self, node: usize) -> Result<(), Error> {
        self.crash(node)?;
        let saved = self.checkpoint(node).load().map_err(spoilt)?;
        self.launch(node, saved.unwrap_or_default())
    }

    /// Has a node that is up save its checked point, if it has one. A restart resumes from that,
    /// however stale it has become.
    pub fn save_checkpoint(&mut self, node: usize) -> Result<(), Error> {
        let state = self.node(self.known(node)?).map(|run| run.warm_start());
        if let Some(state) = state.filter(|state| !state.is_empty()) {
            self.checkpoint(node).save(&state).map_err(spoilt)?;
        }
        Ok(())
    }

    /// Has a node's next restart begin from nothing.
    pub fn lose_checkpoint(&mut self, node: usize) -> Result<(), Error> {
        let node = self.known(node)?;
        self.nodes[node].disk = Default::default();
        Ok(())
    }

    /// In a simulation, breaks a node's connections to its peers or to the broker.
    pub fn disconnect(&mut self, node: usize) -> Result<(), Error> {
        self.testbed.disconnect(self.simulated(node, "disconnect")?);
        Ok(())
    }

    /// In a simulation, has a node's clock run faster by this share from its next start, or slower
    /// if it is negative. It is between −0.5 and 1.
    pub fn set_drift(&mut self, node: usize, drift: f64) -> Result<(), Error> {
        let node = self.simulated(node, "set_drift")?;
        if !(-0.5..=1.0).contains(&drift) {
            return Err(Error::Problem(format!("the drift {drift} is not between -0.5 and 1")));
        }
        self.nodes[node].drift = drift;
        Ok(())
    }

    /// In a simulation, moves a node's time of day and its timers ahead, as after a suspension.
    pub fn step_clock_ahead(&mut self, node: usize, by: Duration) -> Result<(), Error> {
        let (node, by) = (self.simulated(node, "step_clock_ahead")?, step(by)?);
        self.nodes[node].ahead += by;
        if let Some((simulation, run)) = self.simulation.as_ref().zip(self.node(node)) {
            simulation.jump(run, by);
        }
        Ok(())
    }

    /// In a simulation, sets a node's time of day back, to 1970 at most. Timers never go back.
    pub fn step_clock_back(&mut self, node: usize, by: Duration) -> Result<(), Error> {
        let (node, by) = (self.simulated(node, "step_clock_back")?, step(by)?);
        self.nodes[node].back += by;
        Ok(())
    }

    fn checkpoint(&self, node: usize) -> Checkpoint {
        Checkpoint::in_store(
            self.nodes[node].disk.clone(),
            "checkpoint".into(),
            format!("node-{node}"),
        )
    }

    fn simulated(&self, node: usize, verb: &str) -> Result<usize, Error> {
        match self.simulation {
            Some(_) => self.known(node),
            None => Err(Error::Problem(format!("{verb} needs a simulated backend"))),
        }
    }
}

fn step(by: Duration) -> Result<Duration, Error> {
    let cause = || Error::Problem(format!("a step of {by:?} is more than a century"));
    Some(by).filter(|by| *by <= LONGEST_STEP).ok_or_else(cause)
}
