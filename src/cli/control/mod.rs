//! `uzawa node --control`: a node that keeps running, takes data and gives set-points.
//!
//! The main loop applies lines, follows the folder's members and looks for verdicts. What goes out
//! waits in the [`Outbox`] for the [`Writer`], so no reader can hold up the agents or that loop.

mod broker;
mod input;
mod lease;
mod lines;
mod log;
mod membership;
mod outbox;
mod parameters;
mod port;
mod receipts;
mod results;
mod sink;
mod streams;
mod writer;

use std::{
    io,
    process::ExitCode,
    sync::{
        Arc,
        mpsc::{Receiver, sync_channel},
    },
    thread,
    time::Duration,
};

use uzawa::{Event, EventKind, Handle, durable};

use self::{
    broker::Broker,
    input::Line,
    lines::Labels,
    log::Log,
    membership::Membership,
    outbox::Outbox,
    parameters::{Effect, Parameters},
    port::{Arrival, Arrivals, Origin, Port},
    receipts::Receipts,
    results::Results,
    streams::Streams,
    writer::Writer,
};
use super::{
    Failure,
    deploy::{
        folder,
        network::{self, Wire},
        news::News,
        node::{self, Node},
    },
    failure::exit_code,
    settings::values,
    terminal,
    watch::Watcher,
};

/// The longest time between two looks at signals, members and verdicts.
const TICK: Duration = Duration::from_millis(100);
/// How many lines may wait to be applied.
const BACKLOG: usize = 8;
/// How long a run that has ended by itself waits for its last result to be read.
const LAST_WORDS: Duration = Duration::from_secs(2);

#[derive(clap::Args)]
#[command(next_help_heading = "A node that keeps running")]
pub struct ControlArgs {
    /// Keep running: take data and give set-points, as JSON lines on standard input and output
    #[arg(long)]
    control: bool,
    /// Give a result this long after a change, if there is no verdict by then
    #[arg(long, value_name = "TIME", default_value = "2s", value_parser = values::time,
        requires = "control")]
    deadline: Duration,
    /// Carry the lines through this broker, as mqtts://HOST[:PORT][/PREFIX]
    #[arg(long, value_name = "URL", requires = "control")]
    io: Option<String>,
    /// How long readers may take to reach that broker again after this node has
    #[arg(long, value_name = "TIME", default_value = "5s", value_parser = values::time,
        requires = "io")]
    io_grace: Duration,
    /// Count a set-point only once the reader has answered {"applied": NUMBER}
    #[arg(long, requires = "control")]
    confirm: bool,
    /// When the step advances, move plans and prices along the horizon as a warm start
    #[arg(long, requires = "control")]
    shift: bool,
    /// Vouch that nobody holds an allowance under an earlier, longer lease
    #[arg(long, requires = "control")]
    forget_lease: bool,
}

impl ControlArgs {
    pub fn is_on(&self) -> bool {
        self.control
    }
}

pub fn run(args: &node::Args, control: &ControlArgs) -> Result<ExitCode, Failure> {
    let watcher = Watcher::new()?;
    let mut node = Node::open(args)?;
    if node.options.given("isolate_infeasible").is_none() {
        node.options.settings = node.options.settings.clone().isolate_infeasible(true);
    }
    let name = &node.folder.manifest.name;
    let mqtt = control.io.as_ref();
    let mqtt = mqtt.map(|url| network::for_lines(url, &args.folder, name, &node.options));
    let mqtt = mqtt.transpose()?;
    let parameters = Parameters::restore(&mut node, control.shift)?;
    let listeners = args.http.bind()?;
    if !lease::outlast_earlier(&node, control.forget_lease, &watcher)? {
        return Ok(ExitCode::SUCCESS);
    }

    let (arrivals, arrived) = sync_channel(BACKLOG);
    let hooks = Hooks {
        outbox: Arc::new(Outbox::new(node.folder.problem.len())),
        news: Arc::new(News::new(&node.folder)),
        log: Log::start().map_err(fault)?,
        arrivals,
    };
    let (handle, wire) = start(&node, parameters.step(), &hooks)?;
    let Hooks { outbox, news, log, arrivals } = hooks;
    let mut membership = Membership::new(&node, wire, Arc::clone(&news), log.clone());
    membership.follow(&handle, &parameters);
    listeners.serve(&node.folder, &handle).map_err(fault)?;
    let warnings = log.clone();
    let _saving = node.keep_checkpoint(&handle, move |error| warnings.warn(error))?;

    let port: Box<dyn Port> = match mqtt {
        Some(mqtt) => {
            let broker = Broker::open(mqtt, control.io_grace, (arrivals, Arc::clone(&outbox)), log);
            Box::new(broker.map_err(|error| network::blame("--io", &error))?)
        }
        None => Box::new(Streams::open(arrivals, log).map_err(fault)?),
    };
    let receipts = Arc::new(Receipts::new(handle.clone(), control.confirm));
    let writer = Writer {
        labels: Labels::new(&node.folder),
        handle: handle.clone(),
        outbox: Arc::clone(&outbox),
        receipts: Arc::clone(&receipts),
    };
    thread::Builder::new().name("uzawa-output".into()).spawn(|| writer.run(port)).map_err(fault)?;

    let results = Results::new(&node, news, control.deadline, parameters.step());
    let daemon = Daemon { handle, outbox, receipts, parameters, results, membership, lines: 0 };
    Ok(daemon.serve(&arrived, &watcher))
}

fn fault(error: io::Error) -> Failure {
    Failure::Fault(error.to_string())
}

/// Where the agents' threads leave what they have to say. None of it can block them.
#[derive(Clone)]
struct Hooks {
    outbox: Arc<Outbox>,
    news: Arc<News>,
    log: Log,
    arrivals: Arrivals,
}

impl Hooks {
    fn on_event(&self, event: &Event) {
        match event.kind() {
            EventKind::LimitAtRisk { .. } | EventKind::LimitPromised { .. } => {
                self.outbox.repeat_set_points();
            }
            EventKind::Verdict { .. } => drop(self.arrivals.try_send(Arrival::News)),
            _ => {}
        }
        self.news.lines(event).iter().for_each(|line| self.log.note(line));
    }
}

/// Starts the controller. Only a run that removes the folder's mark counts as its first.
fn start(node: &Node<'_>, step: Option<u64>, hooks: &Hooks) -> Result<(Handle, Wire), Failure> {
    let mark = node.args.folder.join(folder::FRESH);
    let is_first = durable::remove(&mark).is_ok();
    let started = node.start(|solver, transport| {
        let (outbox, hooks) = (Arc::clone(&hooks.outbox), hooks.clone());
        let solver = step.into_iter().fold(solver, uzawa::Solver::step).confirm_later();
        let solver = if is_first { solver.first_start() } else { solver };
        let solver = solver.on_set_point(move |point| outbox.set_point(point));
        solver.on_event(move |event| hooks.on_event(event)).control(transport)
    });
    if is_first && started.is_err() {
        // Nothing has been granted or put out, so the next run is still the first.
        let _ = durable::replace(&mark, folder::FRESH_TEXT.as_bytes());
    }
    started
}

struct Daemon<'a> {
    handle: Handle,
    outbox: Arc<Outbox>,
    receipts: Arc<Receipts>,
    parameters: Parameters,
    results: Results<'a>,
    membership: Membership,
    /// How many lines have come in.
    lines: u64,
}

impl Daemon<'_> {
    fn serve(mut self, arrived: &Receiver<Arrival>, watcher: &Watcher) -> ExitCode {
        while self.handle.is_running() {
            if watcher.is_signalled() {
                drop(self.handle.stop());
                return ExitCode::SUCCESS;
            }
            match arrived.recv_timeout(self.results.time_left().min(TICK)) {
                Ok(Arrival::Line(bytes, origin)) => self.take(input::parse(&bytes), origin),
                Ok(Arrival::Oversized) => self.take(Err(input::oversized()), Origin::Stream),
                Ok(Arrival::News) | Err(_) => {}
            }
            self.membership.follow(&self.handle, &self.parameters);
            if let Some(result) = self.results.due(&self.handle) {
                self.outbox.result(result);
            }
        }
        let solution = self.handle.stop();
        self.outbox.result(self.results.describe(&solution, &self.handle));
        self.outbox.flush(LAST_WORDS);
        terminal::error(format_args!("the run has ended: {}", solution.message()));
        exit_code(solution.status())
    }

    fn take(&mut self, line: Result<Option<Line>, String>, origin: Origin) {
        self.lines += 1;
        let obeyed = line.and_then(|line| line.map_or(Ok(()), |line| self.obey(line, origin)));
        if let Err(cause) = obeyed {
            self.outbox.error(self.lines, &cause);
        }
    }

    fn obey(&mut self, line: Line, origin: Origin) -> Result<(), String> {
        let data = match line {
            Line::Applied(_) if origin == Origin::Retained => return Ok(()),
            Line::Applied(number) => return self.receipts.applied(number),
            Line::Data(data) => data,
        };
        match self.parameters.apply(&data, origin, &self.handle)? {
            Effect::Ignored => return Ok(()),
            Effect::Unchanged => self.outbox.repeat_set_points(),
            Effect::Changed => {}
        }
        self.results.ask(self.parameters.step());
        Ok(())
    }
}
