//! The campaign of whole deployments: 2 to 6 nodes on simulated sockets or a simulated broker.
//!
//! A node of a solve can be left without an answer only because others have ended: a fault fell
//! after the verdict, or it was frozen or dropped. It must say `stalled`, and all are then started
//! again.

use std::panic::catch_unwind;
use std::sync::atomic::{AtomicBool, Ordering::SeqCst};
use std::sync::{Arc, Mutex};
use std::time::Duration;

use uzawa::{Cluster, ClusterSolution, EventKind, Solution, Status};

use super::script::{Act, Script, Trigger};
use super::{AMPLE, assembly, seeds, seeds_with};
use crate::support::ms;
use crate::support::part::Parts;

#[derive(Debug, Default)]
struct Tally {
    points: usize,
    solves: usize,
    started_again: usize,
    /// How many of those had frozen or dropped a node.
    went_without: usize,
}

#[test]
fn no_deployment_is_wrong_and_all_finish() {
    let (mut failures, mut total) = (Vec::new(), Tally::default());
    // Seed 1050467 has a node hear of an infeasibility that holds only while its agents are frozen.
    // In 4015495 a frozen term leaves a conflict that is within the tolerance.
    // In 4006204 a node is killed during the last check.
    // In 6001509 a violation of 4e-15 is too small to move its price.
    // In 3609844 the fast stage swings without converging.
    for seed in seeds_with(0..400, &[1_050_467, 4_015_495, 4_006_204, 3_609_844, 6_001_509]) {
        let outcome = catch_unwind(|| run(seed, seeds(0..2).count() == 1).map(|(tally, _)| tally));
        match outcome.unwrap_or_else(|_| Err("a panic".into())) {
            Ok(tally) => {
                total.points += tally.points;
                total.solves += tally.solves;
                total.started_again += tally.started_again;
                total.went_without += tally.went_without;
            }
            Err(cause) => {
                eprintln!("seed {seed}: {cause}");
                failures.push(seed);
            }
        }
    }
    eprintln!("confirmed: {total:?}");
    assert!(failures.is_empty(), "these seeds failed: {failures:?}");
}

#[test]
fn a_seed_replays_a_deployment_bit_for_bit() {
    let story = |seed| run(seed, false).unwrap().1;
    for seed in 0..12 {
        let first = story(seed);
        assert!(
            first.len() > 1000 && first == story(seed) && first != story(seed + 1),
            "seed {seed}"
        );
    }
}

/// Returns what was confirmed, and every event with its time.
fn run(seed: u64, tell: bool) -> Result<(Tally, String), String> {
    let script = Script::draw(seed);
    let (story, concluded) =
        (Arc::new(Mutex::new(String::new())), Arc::new(AtomicBool::new(false)));
    let (log, verdict, label) = (story.clone(), concluded.clone(), script.label.clone());
    let keep = tell || seed < 13;
    let deployment = script.deployment.on_event(move |node, event| {
        verdict.fetch_or(matches!(event.kind(), EventKind::Verdict { .. }), SeqCst);
        if keep {
            *log.lock().unwrap() += &format!("{node} {event:?}\n");
        }
        if tell {
            eprintln!("node {node}, {event}");
        }
    });
    if tell {
        eprintln!("{label}");
    }
    let start =
        if script.controller { uzawa::Deployment::control } else { uzawa::Deployment::spawn };
    let cluster = start(deployment, script.backend).map_err(|error| error.to_string())?;
    let mut play = Play { cluster, parts: script.parts, tally: Tally::default(), tell };
    let outcome = match script.controller {
        true => play.control(script.steps),
        false => play.solve(script.steps, &concluded),
    };
    outcome.map_err(|cause| format!("({label}) {cause}"))?;
    let story = story.lock().unwrap().clone();
    Ok((play.tally, story))
}

struct Play {
    cluster: Cluster,
    parts: Parts,
    tally: Tally,
    tell: bool,
}

impl Play {
    fn control(&mut self, steps: Vec<(Trigger, Act)>) -> Result<(), String> {
        for (trigger, act) in steps {
            let node = self.await_trigger(trigger);
            let latest = self.cluster.latest();
            if latest.status() == Status::Solved {
                self.judge(&latest)
                    .map_err(|cause| format!("{:?}: {cause}", self.cluster.now()))?;
            }
            self.act(act, node)?;
        }
        self.act(Act::Mend, 0)?;
        self.finish()?;
        self.cluster.run_for(Duration::from_secs(20));
        let soon = self.messages();
        self.cluster.run_for(Duration::from_secs(5));
        if self.messages() != soon { Err("it did not go quiet".into()) } else { self.finish() }
    }

    fn solve(&mut self, steps: Vec<(Trigger, Act)>, concluded: &AtomicBool) -> Result<(), String> {
        for (trigger, act) in steps {
            let node = self.await_trigger(trigger);
            self.act(act, node)?;
        }
        let disturbed_late = concluded.load(SeqCst);
        self.act(Act::Mend, 0)?;
        self.tally.solves += 1;
        for node in 0..self.cluster.len() {
            drop(self.cluster.node(node).unwrap().wait_for(AMPLE));
        }
        let solution = self.cluster.latest();
        self.judge(&solution)?;
        let statuses: Vec<_> = self.nodes(&solution).map(Solution::status).collect();
        if statuses.iter().all(|status| *status == Status::Solved) {
            return Ok(());
        }
        let went_without = self.nodes(&solution).any(|node| !node.absent().is_empty());
        let has_gone = |node: &Solution| {
            node.status() != Status::Stalled || node.message().contains("passed its check")
        };
        let is_honest = |status: &Status| {
            matches!(status, Status::Solved | Status::Infeasible | Status::Stalled)
        };
        let is_explained = self.nodes(&solution).any(has_gone) && (disturbed_late || went_without);
        if !(is_explained && statuses.iter().all(is_honest)) {
            return Err(self.describe(&solution));
        }
        self.tally.started_again += 1;
        self.tally.went_without += usize::from(went_without);
        (0..self.cluster.len()).try_for_each(|node| self.cluster.restart(node)).unwrap();
        self.finish()
    }

    /// Returns the node whose event it was.
    fn await_trigger(&mut self, trigger: Trigger) -> usize {
        let found = Arc::new(Mutex::new(0));
        let node = found.clone();
        match trigger {
            Trigger::After(span) => self.cluster.run_for(span),
            Trigger::Verdict(mut skip, delay) => {
                self.cluster.run_until(ms(4000), move |at, event| {
                    let is_verdict = matches!(event.kind(), EventKind::Verdict { .. });
                    (*node.lock().unwrap(), skip) = (at, skip - i32::from(is_verdict));
                    skip < 0
                });
                if !delay.is_zero() {
                    self.cluster.run_for(delay);
                }
            }
        }
        *found.lock().unwrap()
    }

    /// Nodes are counted from `origin`. One that has returned its result is left alone.
    fn act(&mut self, act: Act, origin: usize) -> Result<(), String> {
        let cluster = &mut self.cluster;
        let at = |node: usize| (origin + node) % cluster.len();
        let all = 0..cluster.len();
        let has_ended = |node| cluster.node(node).is_some_and(|run| !run.is_running());
        if self.tell {
            eprintln!("{:?}: {act:?}, counting from node {origin}", cluster.now());
        }
        let done = match act {
            Act::Crash(node)
            | Act::Restart(node)
            | Act::TearDisk(node)
            | Act::RestoreDisk(node)
                if has_ended(at(node)) =>
            {
                Ok(())
            }
            Act::Crash(node) => cluster.crash(at(node)),
            Act::Restart(node) => cluster.restart(at(node)),
            Act::Partition(nodes) => {
                cluster.partition(nodes.into_iter().map(at).collect::<Vec<_>>())
            }
            Act::Cut(from, to) => cluster.cut(at(from), at(to)),
            Act::Loss(loss) => cluster.set_loss(loss),
            Act::Disconnect(node) => cluster.disconnect(at(node)),
            Act::RestartBroker => all.into_iter().try_for_each(|node| cluster.disconnect(node)),
            Act::Save => all.into_iter().try_for_each(|node| cluster.save_checkpoint(node)),
            Act::LoseCheckpoint(node) => cluster.lose_checkpoint(at(node)),
            Act::Drift(node, drift) => cluster.set_drift(at(node), drift),
            Act::StepAhead(node, by) => cluster.step_clock_ahead(at(node), by),
            Act::StepBack(node, by) => cluster.step_clock_back(at(node), by),
            Act::Suspend(node, span) => cluster.suspend(at(node), span),
            Act::FillDisk(node) => cluster.fill_disk(at(node)),
            Act::FreeDisk(node) => cluster.free_disk(at(node)),
            Act::TearDisk(node) => cluster.tear_disk(at(node)).map(drop),
            Act::CopyDisk(node) => cluster.copy_disk(at(node)),
            Act::RestoreDisk(node) => cluster.restore_disk(at(node)),
            Act::Replace(id, part) => {
                let agent = part.agent(id);
                self.parts.insert(id, part);
                cluster.replace(id, agent)
            }
            Act::Mend => {
                cluster.heal();
                let down: Vec<_> = all.filter(|node| cluster.node(*node).is_none()).collect();
                down.into_iter()
                    .try_for_each(|node| cluster.restart(node))
                    .and(cluster.set_loss(0.0))
            }
        };
        done.map_err(|error| error.to_string())
    }

    /// Waits until all are back, and confirms their point.
    fn finish(&mut self) -> Result<(), String> {
        let solution = self.cluster.wait_for_all(AMPLE);
        if solution.status() != Status::Solved {
            return Err(self.describe(&solution));
        }
        self.judge(&solution).map_err(|cause| format!("at the end: {cause}"))
    }

    fn judge(&mut self, solution: &ClusterSolution) -> Result<(), String> {
        let is_running = |node| self.cluster.node(node).is_some_and(|run| run.is_running());
        // A controller that is cut off keeps a verdict which the others have replaced.
        let absent = solution.absent();
        let counts = |node: &usize| {
            !is_running(*node)
                || self
                    .parts
                    .keys()
                    .any(|id| self.cluster.node_of(*id) == Some(*node) && !absent.contains(id))
        };
        let nodes = (0..self.cluster.len()).filter(counts).filter_map(|node| solution.node(node));
        self.tally.points += assembly::confirm(&self.parts, &nodes.collect::<Vec<_>>())?;
        Ok(())
    }

    fn nodes<'a>(
        &self,
        solution: &'a ClusterSolution,
    ) -> impl Iterator<Item = &'a Solution> + use<'a> {
        (0..self.cluster.len()).filter_map(|node| solution.node(node))
    }

    fn messages(&self) -> u64 {
        (0..self.cluster.len())
            .filter_map(|node| self.cluster.node(node))
            .map(|run| run.metrics().messages())
            .sum()
    }

    fn describe(&self, solution: &ClusterSolution) -> String {
        let node = |node: &Solution| {
            (node.status(), node.objective(), node.absent().to_vec(), node.message().to_owned())
        };
        format!("it did not finish: {:?}", self.nodes(solution).map(node).collect::<Vec<_>>())
    }
}
