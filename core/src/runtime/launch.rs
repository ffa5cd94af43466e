//! Sets up the threads, the actors and the transport of a run.

use std::{
    sync::{Arc, mpsc},
    thread,
    time::Instant,
};

use actix::{Actor, Arbiter, AsyncContext, System};
use parking_lot::Mutex;
use tokio::sync::oneshot;

use super::{
    Arrival, Seat, Shared,
    counters::Activity,
    herald::Herald,
    journal::Journal,
    ledger::{Islands, Ledger},
    orders::Order,
    roll::Roll,
    supervisor::Supervisor,
    timekeeper::keep_time,
};
use crate::{
    AgentId, Error, EventKind, Inbox, Solver, Status, Transport,
    agent::{Config, Presence},
    inbox::Bell,
    problem::{Heralds, guarded},
};

/// An agent that is ready to start.
struct Recruit {
    id: AgentId,
    thread: usize,
    bell: Arc<Bell>,
    arrival: Box<Arrival>,
}

/// Returns once the transport is open.
pub(crate) fn launch(
    solver: Solver,
    transport: Box<dyn Transport>,
    controller: bool,
) -> Result<Arc<Shared>, Error> {
    let began = Instant::now();
    let Solver { problem, settings, mut warm_start, event_hooks, update_hooks } = solver;
    settings.validate()?;
    let (graph, loaded) =
        problem.load(crate::method::needs(settings.method).constants.then_some(settings.method))?;
    let timeline = transport.timeline();
    let groups = graph.partition(if timeline.is_some() { 1 } else { settings.threads });

    let islands = match &problem.heralds {
        Some(heralds) => heralds.islands > 1,
        None => problem.remote.is_empty() && graph.components().len() > 1,
    };

    let journal = Arc::new(Journal::new(began, timeline.is_some(), event_hooks));
    let reporter = journal.clone();
    let inbox = Inbox::new(Box::new(move |message| reporter.emit(EventKind::Network { message })));
    let (mut roll, mut ledger) = (Roll::default(), Ledger::default());
    ledger.controller = controller;
    ledger.tolerance = settings.tolerance;
    // Processes that see different islands would not agree on whether to go on.
    ledger.may_refine = controller || problem.remote.is_empty() || problem.heralds.is_some();
    ledger.islands = problem
        .heralds
        .as_ref()
        .map(|heralds| Islands { count: heralds.islands, ..Islands::default() });
    roll.remote
        .extend(problem.remote.iter().map(|&(local, remote)| (local, remote, Presence::Present)));
    roll.remote
        .extend(problem.expected.iter().map(|&(local, remote)| (local, remote, Presence::Away)));

    let mut recruits = Vec::with_capacity(loaded.len());
    for ((id, agent), loaded) in problem.agents.into_iter().zip(loaded) {
        let start = warm_start.0.remove(&id);
        start.iter().try_for_each(|start| start.validate(agent.name(), &loaded.profile.shape))?;
        let place = ledger.enter(id, agent.name.clone(), 0);
        let (shape, row_scales) = (loaded.profile.shape.clone(), graph.row_scales(id).into());
        roll.seats.insert(
            id,
            Seat {
                agent,
                shape,
                names: loaded.profile.names.clone(),
                row_scales,
                version: 0,
                active: true,
                place,
                counters: Arc::default(),
            },
        );
        let neighbours =
            graph.neighbours(id).iter().map(|peer| (*peer, Presence::Present)).collect();
        let row_scales = graph.row_scales(id).into();
        let arrival = Box::new(Arrival { loaded, row_scales, neighbours, start, version: 0 });
        recruits.push(Recruit { id, thread: 0, bell: Arc::default(), arrival });
    }
    for (thread, group) in groups.iter().enumerate() {
        group.iter().for_each(|id| recruits[roll.seats[id].place].thread = thread);
    }
    for (owner, newcomer) in &problem.expected {
        let neighbours = &mut recruits[roll.seats[owner].place].arrival.neighbours;
        if neighbours.iter().all(|(peer, _)| peer != newcomer) {
            neighbours.push((*newcomer, Presence::Away));
        }
    }
    for Recruit { id, bell, arrival, .. } in &recruits {
        inbox.add_agent(*id);
        arrival.neighbours.iter().for_each(|(peer, _)| drop(inbox.slot(*peer, *id, bell)));
    }

    let shared = Arc::new(Shared {
        config: Arc::new(Config::new(
            settings.clone(),
            crate::method::needs(settings.method),
            controller,
            islands,
        )),
        transport,
        timeline,
        inbox,
        journal,
        update_hooks,
        roll: Mutex::new(roll),
        ledger: Mutex::new(ledger),
        alarms: Default::default(),
        supervisor: Default::default(),
        ending: Default::default(),
        changed: Default::default(),
        halted: false.into(),
        horizon: 0.into(),
        incarnations: 0.into(),
    });
    start_threads(&shared, groups.len(), recruits, problem.heralds)?;
    Ok(shared)
}

fn start_threads(
    shared: &Arc<Shared>,
    threads: usize,
    recruits: Vec<Recruit>,
    heralds: Option<Heralds>,
) -> Result<(), Error> {
    let activities: Vec<Arc<Activity>> = (0..threads).map(|_| Arc::default()).collect();
    let (opened, opening) = mpsc::channel();
    let (run, watched) = (shared.clone(), activities.clone());
    thread::Builder::new().name("uzawa".into()).spawn(move || {
        let failed = opened.clone();
        match guarded(|| serve(&run, activities, recruits, heralds, &opened)) {
            Ok(Ok(())) => {}
            Ok(Err(error)) => drop(failed.send(Err(error))),
            Err(_) => run.conclude(Status::Failed, "the transport or the runtime panicked"),
        }
        run.release();
    })?;
    opening
        .recv()
        .unwrap_or_else(|_| Err(Error::Problem("the transport panicked as it opened".into())))?;
    let run = shared.clone();
    let timekeeper =
        thread::Builder::new().name("uzawa-time".into()).spawn(move || keep_time(&run, &watched));
    timekeeper.map(drop).map_err(|error| {
        shared.conclude(Status::Failed, "no thread could be started");
        error.into()
    })
}

fn runtime(shared: &Shared) -> std::io::Result<tokio::runtime::Runtime> {
    let mut builder = tokio::runtime::Builder::new_current_thread();
    // Polling for I/O costs system calls between turns, and a simulation has none.
    if shared.timeline.is_none() {
        builder.enable_io();
    }
    builder.enable_time().build()
}

/// The life of the run's first thread.
fn serve(
    shared: &Arc<Shared>,
    activities: Vec<Arc<Activity>>,
    recruits: Vec<Recruit>,
    heralds: Option<Heralds>,
    opened: &mpsc::Sender<Result<(), Error>>,
) -> Result<(), Error> {
    let own = Mutex::new(Some(runtime(shared)?));
    let others = (1..activities.len()).map(|_| runtime(shared)).collect::<Result<Vec<_>, _>>()?;
    let once = |runtime: Mutex<Option<_>>| {
        move || runtime.lock().take().expect("a runtime is asked for once")
    };
    System::with_tokio_rt(once(own)).block_on(async {
        let herald = heralds.map(|heralds| Herald::new(shared, &heralds));
        shared.transport.open(shared.inbox.clone()).await?;

        let arbiters: Vec<_> = others
            .into_iter()
            .map(|rt| Arbiter::with_tokio_rt(once(Mutex::new(Some(rt)))))
            .collect();
        let handles = [Arbiter::current()].into_iter().chain(arbiters.iter().map(Arbiter::handle));
        let (done, finished) = oneshot::channel();
        Supervisor::create(|context| {
            shared.supervisor.get_or_init(|| context.address());
            let mut supervisor =
                Supervisor::new(shared.clone(), handles.zip(activities).collect(), herald, done);
            for (place, Recruit { id, thread, bell, arrival }) in recruits.into_iter().enumerate() {
                supervisor.adopt(id, bell, thread);
                supervisor.order(place, Order::Join(arrival));
            }
            supervisor
        });
        opened.send(Ok(())).ok();

        finished.await.ok();
        shared.transport.close().await;
        for arbiter in arbiters {
            arbiter.stop();
            arbiter.join().ok();
        }
        Ok(())
    })
}
