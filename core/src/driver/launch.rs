//! Sets up the threads, the actors and the transport of a run.

use std::{
    sync::Arc,
    thread,
    time::{Duration, Instant, SystemTime},
};

use actix::{Actor, Arbiter, ArbiterHandle, System};
use parking_lot::Mutex;
use rustc_hash::FxHashMap;
use tokio::{runtime::Runtime, sync::oneshot};

use super::{
    clock::{Clock, Simulated},
    journal::{EventHook, Journal},
    pacer::Pacer,
    shared::{SetPointHook, Shared, UpdateHook, block_on},
    supervisor::{Supervisor, Thread},
    sweeper::Sweeper,
    watchdog::{Activity, watch},
    world::World,
};
use crate::{
    AgentId, Error, Inbox, Problem, Recorder, Settings, Status, Transport, WarmStart,
    node::{Mode, Node},
    postbox::{Postbox, SlotKey},
    problem::guarded,
};

/// What a run starts from.
#[derive(Default)]
pub(crate) struct Plan {
    pub problem: Problem,
    pub settings: Settings,
    pub warm_start: WarmStart,
    pub event_hooks: Vec<EventHook>,
    pub update_hooks: Vec<UpdateHook>,
    pub recorder: Option<Recorder>,
    pub set_point_hooks: Vec<SetPointHook>,
    /// Whether only the application says when a set-point has been put out.
    pub confirms_later: bool,
    pub mode: Mode,
    /// What has already gone of `time_limit`.
    pub time_spent: Duration,
}

/// A run that is ready to open its transport.
struct Launch {
    shared: Arc<Shared>,
    /// Present if the run has a simulation to itself.
    world: Option<Arc<World>>,
    threads: usize,
    placement: FxHashMap<AgentId, usize>,
    verdict_slots: Vec<SlotKey>,
    time_spent: Duration,
}

/// Starts a run on threads of its own.
pub(crate) fn launch(plan: Plan, transport: Box<dyn Transport>) -> Result<Arc<Shared>, Error> {
    let launch = Launch::alone(plan, transport)?;
    let (has_io, (life, opened)) = (launch.world.is_none(), launch.split());
    spawn_system(has_io, life)?;
    block_on(opened)
}

/// Starts a run in the actix system of this thread.
pub(crate) async fn launch_here(
    plan: Plan,
    transport: Box<dyn Transport>,
) -> Result<Arc<Shared>, Error> {
    let cause = "this thread has no actix arbiter; call this inside an actix System, \
                 or use spawn or control";
    let arbiter = Arbiter::try_current().ok_or_else(|| Error::Problem(cause.into()))?;
    let (life, opened) = Launch::alone(plan, transport)?.split();
    arbiter.spawn(life);
    opened.await
}

/// Starts a run in a simulation that it shares, with a clock of this rate and time of day.
pub(crate) fn launch_in(
    plan: Plan,
    transport: Box<dyn Transport>,
    (world, arbiter): (&World, &ArbiterHandle),
    (rate, wall_clock): (f64, Duration),
) -> Result<Arc<Shared>, Error> {
    let (life, opened) = Launch::new(plan, transport, Some((world, rate)), wall_clock)?.split();
    arbiter.spawn(life);
    block_on(opened).inspect(|shared| world.add(shared.clone()))
}

/// Runs `task` on a new thread, in an actix system that ends with it.
pub(crate) fn spawn_system(
    has_io: bool,
    task: impl Future<Output = ()> + Send + 'static,
) -> Result<(), Error> {
    let runtime = once(has_io)?;
    let serve = move || guarded(|| System::with_tokio_rt(runtime).block_on(task));
    Ok(thread::Builder::new().name("uzawa".into()).spawn(serve).map(drop)?)
}

/// A runtime, in the form that actix asks for one.
fn once(has_io: bool) -> std::io::Result<impl Fn() -> Runtime + Send + 'static> {
    let mut builder = tokio::runtime::Builder::new_current_thread();
    // Polling for I/O costs system calls between turns, and a simulation has none.
    if has_io {
        builder.enable_io();
    }
    let runtime = Mutex::new(Some(builder.enable_time().build()?));
    Ok(move || runtime.lock().take().expect("a runtime is asked for once"))
}

impl Launch {
    fn alone(plan: Plan, transport: Box<dyn Transport>) -> Result<Self, Error> {
        let Some(world) = transport.timeline().map(World::new) else {
            let wall_clock = SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default();
            return Self::new(plan, transport, None, wall_clock);
        };
        let launch = Self::new(plan, transport, Some((&world, 1.0)), Duration::ZERO)?;
        world.add(launch.shared.clone());
        world.close();
        Ok(Self { world: Some(world), ..launch })
    }

    fn new(
        plan: Plan,
        transport: Box<dyn Transport>,
        simulation: Option<(&World, f64)>,
        wall_clock: Duration,
    ) -> Result<Self, Error> {
        let Plan {
            problem,
            settings,
            warm_start,
            event_hooks,
            update_hooks,
            recorder,
            set_point_hooks,
            confirms_later,
            mode,
            time_spent,
        } = plan;
        let simulated = simulation.map(|(world, rate)| Simulated {
            time: world.time.clone(),
            start: world.now(),
            rate,
            jump: Default::default(),
            resumes: Default::default(),
        });
        let clock = Arc::new(Clock { began: Instant::now(), real: Default::default(), simulated });
        let threads = if simulation.is_some() { 1 } else { settings.threads };
        let (sharing, expected) = (problem.sharing.clone(), problem.expected.clone());
        let is_controller = mode.controller;
        let (node, graph) = Node::new(problem, settings, warm_start, mode, wall_clock)?;

        let journal = Arc::new(Journal::new(clock.clone(), event_hooks));
        let (reporter, supervisor) = (journal.clone(), Arc::<Postbox>::default());
        let inbox = Inbox::new(Box::new(move |message| reporter.report(message)));
        // A transport may ask for the agents and their links as it opens.
        for &id in &graph.ids {
            let peers = graph.neighbours(id);
            let postbox = inbox.add_agent(id, || Arc::new(Postbox::with_capacity(peers.len())));
            let mut slots = postbox.lock();
            peers.iter().for_each(|peer| _ = slots.add(*peer));
        }
        expected.iter().for_each(|(owner, newcomer)| drop(inbox.slot(*newcomer, *owner)));
        let verdict_slots = sharing.iter().flat_map(|sharing| {
            inbox.add_agent(sharing.this, || supervisor.clone());
            sharing.others.iter().filter_map(|other| Some(inbox.slot(*other, sharing.this)?.1))
        });
        let verdict_slots = verdict_slots.collect();

        let groups = if threads > 1 { graph.partition(threads) } else { Vec::new() };
        let placed = groups.iter().enumerate();
        let placement =
            placed.flat_map(|(at, group)| group.iter().map(move |id| (*id, at))).collect();
        // A controller may gain agents for the threads that its first ones leave empty.
        let threads = if is_controller { threads } else { groups.len().max(1) };
        let shared = Arc::new(Shared {
            config: node.config().clone(),
            timeline: transport.timeline(),
            transport,
            inbox,
            clock,
            journal,
            update_hooks,
            recorder,
            confirms: !confirms_later && !set_point_hooks.is_empty(),
            set_point_hooks,
            node: Mutex::new(node),
            supervisor,
            home: Default::default(),
            waits: Default::default(),
            watchdog: Default::default(),
            halted: Default::default(),
        });
        Ok(Self { shared, world: None, threads, placement, verdict_slots, time_spent })
    }

    /// The run's life, for an arbiter to poll, and a future that ends once its transport is open.
    fn split(
        self,
    ) -> (impl Future<Output = ()> + Send, impl Future<Output = Result<Arc<Shared>, Error>>) {
        let (shared, (opened, opening)) = (self.shared.clone(), oneshot::channel());
        let guard = Release(shared.clone());
        let life = async move {
            let _guard = guard;
            let world = self.world.clone();
            match self.start().await {
                Err(error) => drop(opened.send(Err(error))),
                Ok((shared, arbiters, finished)) => {
                    let free = !shared.config.controller;
                    if world.is_some() && free || shared.timeline.is_none() {
                        shared.supervisor.bell.ring();
                    }
                    let world = world.map(|world| actix::spawn(world.run(free)));
                    opened.send(Ok(())).ok();
                    finished.await.ok();
                    shared.stop(Status::Failed, PANICKED);
                    shared.transport.close().await;
                    arbiters.iter().for_each(|arbiter| _ = arbiter.stop());
                    arbiters.into_iter().for_each(|arbiter| drop(arbiter.join()));
                    shared.release(Status::Failed, PANICKED);
                    if let Some(world) = world {
                        world.await.ok();
                    }
                }
            }
        };
        let panicked = |_| Err(Error::Problem("the transport panicked as it opened".into()));
        (life, async move { opening.await.unwrap_or_else(panicked).map(|()| shared) })
    }

    /// Opens the transport, and starts the threads and the supervisor.
    async fn start(self) -> Result<(Arc<Shared>, Vec<Arbiter>, oneshot::Receiver<()>), Error> {
        let Self { shared, threads, placement, verdict_slots, time_spent, .. } = self;
        let runtimes = (1..threads).map(|_| once(true)).collect::<Result<Vec<_>, _>>()?;
        let activities: Vec<Arc<Activity>> = (0..threads).map(|_| Arc::default()).collect();
        shared.transport.open(shared.inbox.clone()).await?;
        let (run, watched) = (shared.clone(), activities.clone());
        thread::Builder::new()
            .name("uzawa-watchdog".into())
            .spawn(move || watch(&run, &watched, time_spent))?;

        shared.home.get_or_init(|| thread::current().id());
        let arbiters: Vec<_> = runtimes.into_iter().map(Arbiter::with_tokio_rt).collect();
        let handles = [Arbiter::current()].into_iter().chain(arbiters.iter().map(Arbiter::handle));
        let mut pacers = Pacer::group(threads);
        let thread = |(arbiter, activity)| {
            let pacer = pacers.next().filter(|_| shared.timeline.is_none());
            let sweeper = pacer.map(|pacer| Sweeper::start(&arbiter, pacer));
            Thread { sweeper, activity, agents: 0 }
        };
        let (threads, (done, finished)) =
            (handles.zip(activities).map(thread).collect(), oneshot::channel());
        Supervisor::new(shared.clone(), threads, placement, verdict_slots, done).start();
        shared.clock.hold();
        Ok((shared, arbiters, finished))
    }
}

const PANICKED: &str = "the transport or the runtime panicked";

/// Gives out the solution of a run whose actix system has stopped under it.
struct Release(Arc<Shared>);

impl Drop for Release {
    fn drop(&mut self) {
        if self.0.waits.lock().solution.is_none() {
            match thread::panicking() {
                true => self.0.release(Status::Failed, PANICKED),
                false => self.0.release(Status::Interrupted, "its actix system has stopped"),
            }
            self.0.answer();
        }
    }
}
