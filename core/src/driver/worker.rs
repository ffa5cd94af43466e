//! The thread on which a blocking oracle is built, called and dropped.

use std::{
    sync::{Arc, mpsc},
    thread,
};

use crate::{
    agent::{AgentFault, Machine, Setup},
    node::Rebuild,
    postbox::Postbox,
    problem::{Guarded, Loaded, guarded},
    state::{Config, Turn},
};

/// Work that runs the user's code.
pub(super) enum Job {
    Step(Box<Machine>),
    Build(Box<Rebuild>),
    Drop(Box<Machine>),
}

pub(super) enum Done {
    Stepped(Box<Machine>, Result<Turn, AgentFault>),
    Built(Result<Box<Setup>, AgentFault>),
}

impl Job {
    pub fn run(self, config: &Config) -> Option<Done> {
        match self {
            Self::Step(mut machine) => {
                let result = machine.step();
                Some(Done::Stepped(machine, result))
            }
            Self::Build(rebuild) => Some(Done::Built(build(*rebuild, config))),
            // An oracle that has just panicked may do so again as it is dropped.
            Self::Drop(machine) => guarded(|| drop(machine)).ok().and(None),
        }
    }
}

fn build(rebuild: Rebuild, config: &Config) -> Result<Box<Setup>, AgentFault> {
    let Rebuild {
        id,
        agent,
        shape,
        row_scales,
        epoch,
        incarnation,
        version,
        step,
        guarded,
        fresh_until,
    } = rebuild;
    let mut loaded = Loaded::new(&agent, config.constants_for())
        .map_err(|error| AgentFault::new(format!("its oracle could not be rebuilt: {error}")))?;
    let (new, old) = (&mut loaded.profile.guarded, guarded.as_deref());
    Guarded::inherit(new, old);
    if !Guarded::are_alike(new.as_deref(), old) || loaded.profile.shape != shape {
        return Err(AgentFault::new("its oracle was rebuilt with another shape"));
    }
    let (start, first_start, follows) = (None, false, false);
    Ok(Box::new(Setup {
        id,
        loaded,
        row_scales,
        start,
        epoch,
        incarnation,
        version,
        step,
        first_start,
        follows,
        fresh_until,
    }))
}

/// Dropping it abandons the thread, which ends if its call ever returns.
pub(super) struct Worker {
    jobs: mpsc::Sender<Job>,
    pub results: mpsc::Receiver<Done>,
}

impl Worker {
    /// It wakes the actor of `postbox` after each job that has a result.
    pub fn spawn(config: Arc<Config>, postbox: Option<Arc<Postbox>>) -> std::io::Result<Self> {
        let ((jobs, queue), (done, results)) = (mpsc::channel::<Job>(), mpsc::channel());
        thread::Builder::new().name("uzawa-oracle".into()).spawn(move || {
            for result in queue.into_iter().filter_map(|job| job.run(&config)) {
                if done.send(result).is_ok() {
                    postbox.iter().for_each(|postbox| postbox.bell.wake());
                }
            }
        })?;
        Ok(Self { jobs, results })
    }

    pub fn start(&self, job: Job) {
        // The thread outlives this sender; were it gone, the job would count as hung.
        self.jobs.send(job).ok();
    }
}
