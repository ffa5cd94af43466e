//! The faults of a cluster, as verbs.

use std::{ops::RangeInclusive, time::Duration};

use uzawa_core::{AgentId, Error};
use uzawa_site::{
    daemon::Input,
    faulty::{Conduct, FaultyDisk},
    folder,
    store::Store,
};

use super::Cluster;

/// The furthest that a clock may be set in one step: a century.
const LONGEST_STEP: Duration = Duration::from_secs(36_525 * 86_400);

impl Cluster {
    /// Cuts `nodes` off from all the others, both ways.
    pub fn partition(&mut self, nodes: impl IntoIterator<Item = usize>) -> Result<(), Error> {
        let inside: Vec<_> =
            nodes.into_iter().map(|node| self.known(node)).collect::<Result<_, _>>()?;
        for other in (0..self.len()).filter(|other| !inside.contains(other)) {
            for &node in &inside {
                self.cuts.extend([(node, other), (other, node)]);
            }
        }
        inside.into_iter().for_each(|node| self.rewire(node));
        Ok(())
    }

    /// Lets nothing pass from one node to another. The way back stays as it is.
    pub fn cut(&mut self, from: usize, to: usize) -> Result<(), Error> {
        self.cuts.insert((self.known(from)?, self.known(to)?));
        self.rewire(from);
        Ok(())
    }

    /// Ends every partition and cut.
    pub fn heal(&mut self) {
        self.cuts.clear();
        (0..self.len()).for_each(|node| self.rewire(node));
    }

    /// From now on, loses this share of what passes between nodes, in place of any other loss.
    pub fn set_loss(&mut self, probability: f64) -> Result<(), Error> {
        if !(0.0..=1.0).contains(&probability) {
            return Err(Error::Problem(format!("the loss {probability} is not between 0 and 1")));
        }
        self.testbed.set_loss(probability);
        Ok(())
    }

    /// Has a node that is up save its checked point, if it has one. A restart resumes from that,
    /// however stale it has become.
    pub fn save_checkpoint(&mut self, node: usize) -> Result<(), Error> {
        let own = &self.nodes[self.known(node)?];
        let state = own.run.as_ref().map(|run| run.warm_start()).filter(|state| !state.is_empty());
        let saved =
            own.home().checkpoint(&own.folder).zip(state).map(|(file, state)| file.save(&state));
        saved.unwrap_or(Ok(())).map_err(|error| Error::Problem(error.to_string()))
    }

    /// Has a node's next restart begin from nothing.
    pub fn lose_checkpoint(&mut self, node: usize) -> Result<(), Error> {
        self.disk(node).map(|disk| drop(disk.remove(folder::CHECKPOINT.as_ref())))
    }

    /// Has every write to a node's disk fail, until [`free_disk`](Self::free_disk).
    pub fn fill_disk(&mut self, node: usize) -> Result<(), Error> {
        self.disk(node).map(|disk| disk.set_full(true))
    }

    /// Makes room on a node's disk again.
    pub fn free_disk(&mut self, node: usize) -> Result<(), Error> {
        self.disk(node).map(|disk| disk.set_full(false))
    }

    /// Cuts the power of a node whose disk loses the second half of the file that was written last.
    /// Returns that file's name, such as `state`, unless nothing has been written.
    pub fn tear_disk(&mut self, node: usize) -> Result<Option<String>, Error> {
        self.crash(node)?;
        self.disk(node).map(FaultyDisk::tear)
    }

    /// Makes a backup of a node's files.
    pub fn copy_disk(&mut self, node: usize) -> Result<(), Error> {
        self.disk(node).map(FaultyDisk::copy)
    }

    /// Kills a node, and replaces its files by those of its last [backup](Self::copy_disk).
    pub fn restore_disk(&mut self, node: usize) -> Result<(), Error> {
        if !self.disk(node)?.has_copy() {
            return Err(Error::Problem(format!(
                "node {node} has no copy of its disk; call copy_disk first"
            )));
        }
        self.crash(node)?;
        self.disk(node).map(FaultyDisk::restore)
    }

    /// Deletes one of a node's files, as an operator does with a damaged `state` or `lease`.
    pub fn remove_file(&mut self, node: usize, name: &str) -> Result<(), Error> {
        let removed = self.disk(node)?.remove(name.as_ref());
        removed.map_err(|_| Error::Problem(format!("node {node} has no file {name:?}")))
    }

    /// The bytes of all files on a node's disk.
    pub fn stored_bytes(&self, node: usize) -> Result<usize, Error> {
        self.disk(node).map(FaultyDisk::size)
    }

    /// Vouches for the files of a node that was restored, as creating the file `trusted` does.
    pub fn trust_disk(&mut self, node: usize) -> Result<(), Error> {
        let written = self.disk(node)?.replace(folder::TRUSTED.as_ref(), &[]);
        self.nodes[node].host.signals.send(Input::Look);
        written.map_err(|error| Error::Problem(format!("node {node}: {error}")))
    }

    /// Has a node's equipment take this long to follow a set-point or to fall back. Each change takes
    /// one end of the range or the other, since those are the worst cases. None overtakes another.
    pub fn set_lag(&mut self, node: usize, lag: RangeInclusive<Duration>) -> Result<(), Error> {
        let host = &self.nodes[self.known(node)?].host;
        if lag.is_empty() {
            return Err(Error::Problem(format!("the lag {lag:?} ends before it starts")));
        }
        if !self.hooks.has_equipment {
            let cause = "set_lag needs equipment: deploy a model, or give on_set_point or on_draw";
            return Err(Error::Problem(cause.into()));
        }
        host.state().equipment.lags = [*lag.start(), step(*lag.end())?];
        Ok(())
    }

    /// Changes what an agent's device does. In a cluster each device of a model is simulated,
    /// whatever its protocol.
    pub fn set_conduct(&mut self, agent: AgentId, conduct: Conduct) -> Result<(), Error> {
        let is_set =
            self.nodes.iter().any(|node| node.host.state().equipment.set_conduct(agent, conduct));
        is_set.then_some(()).ok_or_else(|| {
            Error::Problem(format!("agent {agent} has no device that applies a variable"))
        })
    }

    /// In a simulation, has a node that is up sleep for `span`, as a suspended host does. Nothing
    /// reaches or leaves it, and no timer of its fires. Its equipment and its clocks go on.
    /// Its links come back during a wait of the cluster's.
    pub fn suspend(&mut self, node: usize, span: Duration) -> Result<(), Error> {
        let (node, span) = (self.simulated(node, "suspend")?, step(span)?);
        let own = &mut self.nodes[node];
        if let Some((simulation, run)) = self.simulation.as_ref().zip(own.run.as_ref()) {
            simulation.suspend(run, span);
            own.host.state().clock.suspend(span);
            own.is_suspended = true;
            self.rewire(node);
        }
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

    /// In a simulation, moves a node's time of day and its timers ahead.
    pub fn step_clock_ahead(&mut self, node: usize, by: Duration) -> Result<(), Error> {
        let (node, by) = (self.simulated(node, "step_clock_ahead")?, step(by)?);
        self.nodes[node].host.state().clock.step_ahead(by);
        if let Some((simulation, run)) = self.simulation.as_ref().zip(self.node(node)) {
            simulation.jump(run, by);
        }
        Ok(())
    }

    /// In a simulation, sets a node's time of day back, to 1970 at most. Timers never go back.
    pub fn step_clock_back(&mut self, node: usize, by: Duration) -> Result<(), Error> {
        let (node, by) = (self.simulated(node, "step_clock_back")?, step(by)?);
        self.nodes[node].host.state().clock.step_back(by);
        Ok(())
    }

    fn disk(&self, node: usize) -> Result<&FaultyDisk, Error> {
        Ok(&self.nodes[self.known(node)?].disk)
    }

    pub(super) fn simulated(&self, node: usize, verb: &str) -> Result<usize, Error> {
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
