//! One process of a run as a plain state machine, with no clock, I/O or async.
//!
//! A [`Node`] keeps the table of members, their results, the verdicts of islands, supervision and
//! shutdown. It takes [inputs](Node::handle), and is polled for [outputs](Node::poll_output),
//! [events](Node::poll_event) and its next [timeout](Node::poll_timeout). Messages between agents
//! do not pass through it, so an update takes no shared lock.

mod changes;
mod counters;
mod exchange;
mod limits;
mod members;
mod notices;
mod readings;
mod results;
mod shutdown;
mod steps;
mod supervision;
#[cfg(test)]
mod tests;
mod verdict;

use std::{collections::VecDeque, sync::Arc, time::Duration};

pub(crate) use changes::Change;
pub(crate) use counters::{Count, Counters, Flag};
use rustc_hash::FxHashSet;

use self::{
    exchange::VerdictExchange,
    limits::Limits,
    members::{Members, State},
    readings::Ages,
    results::Results,
    supervision::Supervision,
};
use crate::{
    Agent, AgentId, Error, Event, EventKind, Graph, Message, Metrics, Problem, Revisions, Settings,
    Shape, Status, Twin, WarmStart,
    agent::{AgentFault, NewData, Setup},
    check::rank,
    method,
    problem::Guarded,
    result::Answer,
    state::{Config, Notice, Presence},
};

/// The verdicts that change within this time go to other nodes in one report.
const REPORT_DELAY: Duration = Duration::from_millis(2);

pub(crate) enum Input {
    /// From the state machine of this agent and incarnation.
    Notices(AgentId, u64, Vec<Notice>),
    Fault(AgentId, u64, AgentFault),
    /// From another node's [`VerdictExchange`].
    Message(Message),
    /// The time of [`Node::poll_timeout`] has come.
    Timeout,
    /// Something outside is still to happen, so the run has not stalled.
    Postpone,
    /// A peer hears another node under this one's name.
    Twin(Twin),
    /// A simulation stops an agent, or starts it afresh.
    Crash(AgentId),
    Restart(AgentId),
    /// End now.
    Stop(Status, String),
    /// End as `interrupted` once the agents that have left have said farewell.
    Close(String),
}

pub(crate) enum Output {
    /// Start an actor for an agent.
    Start(Box<Arrival>),
    /// Have `agent` listen for the incarnations of `peer` from `floor` on.
    Link {
        agent: AgentId,
        peer: AgentId,
        floor: u64,
    },
    Order(AgentId, Order),
    /// Stop the agent's actor if it has one here, and free its links with these neighbours.
    Retire(AgentId, Vec<AgentId>),
    /// For another node's [`VerdictExchange`].
    Send(Message),
}

/// What a node tells one of its agents.
pub(crate) enum Order {
    /// There has been no update since the last tick.
    Tick,
    /// It is time to call on the absent, however busy the agent is.
    Call,
    /// Go on with this data in a new epoch, and say so.
    Replace(Box<NewData>),
    /// The set-point of this session and number has been put out.
    Confirm((u64, u64)),
    /// Its equipment is out of control, with these variables at their worst, or is no longer.
    Runaway(Option<Arc<[(usize, f64)]>>),
    /// Its readings have been renewed, and the first now goes stale at this time.
    Fresh(Option<Duration>),
    /// Cut this holder to the least that it can take.
    Recall(AgentId, bool),
    /// This neighbour has left.
    Unlink(AgentId),
    /// Another owner has given up on this agent, so a verdict that counts on it may be stale.
    Doubt(AgentId),
    /// Begin an epoch, and say so.
    Reopen,
    /// The costs of the islands cancel, so solve again at this refinement.
    Refine(u8),
    /// Say farewell to these neighbours.
    Leave(Vec<AgentId>),
    /// Lose all state, and stay down.
    Crash,
    /// Start again with a new oracle.
    Restart(Box<Rebuild>),
}

pub(crate) struct Arrival {
    pub setup: Setup,
    pub neighbours: Vec<(AgentId, Presence)>,
    /// Those of them that have left this node. Their messages may still be on the way.
    pub departed: Vec<AgentId>,
    pub counters: Arc<Counters>,
}

pub(crate) struct Rebuild {
    pub id: AgentId,
    pub agent: Agent,
    pub shape: Arc<Shape>,
    pub row_scales: Box<[f64]>,
    pub epoch: u64,
    pub incarnation: u64,
    pub version: u64,
    pub step: Option<u64>,
    pub guarded: Option<Arc<Guarded>>,
    pub fresh_until: Option<Duration>,
}

/// What kind of run a node is part of.
#[derive(Clone, Default)]
pub(crate) struct Mode {
    pub controller: bool,
    /// Whether the application wants the set-points of all agents.
    pub set_points: bool,
    /// Whether no agent here has ever had or given a grant.
    pub first_start: bool,
    /// That of the first data.
    pub step: Option<u64>,
    /// Whether the run ends if one of its agents turns out to run elsewhere too.
    pub ends_if_duplicate: bool,
    /// Present if the application stores them.
    pub revisions: Option<Arc<Revisions>>,
}

enum Phase {
    Running,
    /// A solve has its verdict, and repeats it to other nodes. It next looks at them at `look`.
    Lingering {
        answer: Answer,
        since: Duration,
        look: Duration,
    },
    /// It has been asked to end with this message, and waits for farewells.
    Closing(String),
    /// With the time at which the answer was reached.
    Ended(Answer, Duration),
}

pub(crate) struct Node {
    config: Arc<Config>,
    phase: Phase,
    members: Members,
    /// How many of them take part.
    member_count: usize,
    results: Results,
    limits: Limits,
    ages: Ages,
    step: Option<u64>,
    first_start: bool,
    ends_if_duplicate: bool,
    supervision: Supervision,
    exchange: Option<VerdictExchange>,
    /// When to report a change of verdicts to the other nodes.
    report_due: Option<Duration>,
    /// Whether the verdicts held here have changed since they were last reviewed.
    needs_review: bool,
    /// Whether the verdict may have changed since [`Self::poll_changed`].
    changed: bool,
    now: Duration,
    /// The time of day at the start, and the last incarnation given out.
    wall_clock: Duration,
    incarnation: u64,
    outputs: VecDeque<Output>,
    events: VecDeque<Event>,
}

impl Node {
    /// Validates a problem, and queues the start of its agents. Its time counts from 0, at which
    /// the time since 1970 is `wall_clock`.
    pub fn new(
        problem: Problem,
        settings: Settings,
        mut warm_start: WarmStart,
        Mode { controller, set_points, first_start, step, revisions, ends_if_duplicate }: Mode,
        wall_clock: Duration,
    ) -> Result<(Self, Graph), Error> {
        settings.validate()?;
        let needs = method::needs(settings.method);
        let (graph, loaded) = problem.load(needs.constants.then_some(settings.method))?;
        for (&id, own) in problem.agents.keys().zip(&loaded).filter(|_| controller) {
            crate::problem::check_guards(id, &own.profile, |id| {
                let owner = &loaded[graph.position(id)?].profile;
                Some((
                    &*owner.name,
                    &*owner.shape,
                    owner.names.as_deref(),
                    owner.guarded.as_deref(),
                ))
            })?;
        }
        let components = graph.components();
        let islands = match &problem.sharing {
            Some(sharing) => sharing.islands > 1,
            None => problem.remote.is_empty() && components.len() > 1,
        };
        let mut config = Config::new(settings, needs, controller, islands);
        config.set_points |= set_points;
        config.revisions = revisions;
        config.ends_apart = !controller && !problem.remote.is_empty();
        let config = Arc::new(config);
        for &(owner, newcomer) in problem.expected.iter().filter(|_| controller && !first_start) {
            let profile = graph.position(owner).map(|at| &loaded[at].profile);
            if let Some(own) = profile.filter(|p| p.guarded.iter().any(|g| !g.rows.is_empty())) {
                let cause = format!(
                    "it guards rows in which agent {newcomer} may hold an allowance from an \
                     earlier run; declare that agent as a remote neighbour, or admit it through \
                     the handle if it holds none"
                );
                return Err(Error::agent(&own.name, cause));
            }
        }
        let mut node = Self {
            supervision: Supervision::new(&config),
            config,
            phase: Phase::Running,
            members: Members::default(),
            member_count: 0,
            results: Results::default(),
            limits: Limits::default(),
            ages: Ages::default(),
            step: step.filter(|_| controller),
            first_start,
            ends_if_duplicate,
            exchange: None,
            report_due: None,
            needs_review: false,
            changed: false,
            now: Duration::ZERO,
            wall_clock,
            incarnation: 0,
            outputs: VecDeque::with_capacity(loaded.len()),
            events: VecDeque::new(),
        };
        for (edges, presence) in
            [(&problem.remote, Presence::Present), (&problem.expected, Presence::Away)]
        {
            edges.iter().for_each(|&(local, remote)| node.members.connect(local, remote, presence));
        }
        problem.remote_names.iter().for_each(|(id, name)| node.members.name_remote(*id, name));
        // If all began the first epoch, each would change roots many times before the highest won.
        let highest = |ids: &Vec<AgentId>| ids.iter().copied().max_by_key(|id| rank(*id));
        let founders: FxHashSet<_> = components.iter().filter_map(highest).collect();
        for ((id, agent), loaded) in problem.agents.into_iter().zip(loaded) {
            let start = warm_start.0.remove(&id);
            start
                .iter()
                .try_for_each(|start| start.validate(agent.name(), &loaded.profile.shape))?;
            let known = graph.neighbours(id).iter().map(|peer| (*peer, Presence::Present));
            let expected = node.members.remote_neighbours(id).filter(|(_, p)| *p == Presence::Away);
            let neighbours = known.chain(expected).collect();
            let scales = graph.row_scales(id).into();
            let mut arrival = node.enter(id, agent, loaded, scales, start, neighbours);
            // Other processes may count on a round in every control.
            let is_inside = node.members.remote_neighbours(id).next().is_none();
            arrival.setup.follows = is_inside && !founders.contains(&id);
            node.outputs.push_back(Output::Start(arrival));
        }
        node.exchange =
            problem.sharing.map(|sharing| VerdictExchange::new(&sharing, node.next_incarnation()));
        node.note_change();
        Ok((node, graph))
    }

    pub fn config(&self) -> &Arc<Config> {
        &self.config
    }

    pub fn handle(&mut self, now: Duration, input: Input) {
        if self.ending().is_some() {
            return;
        }
        self.now = self.now.max(now);
        let is_current = |node: &Self, id, incarnation| {
            let entry = node.members.get(id);
            entry
                .is_some_and(|entry| entry.incarnation == incarnation && entry.state != State::Gone)
        };
        match input {
            Input::Notices(id, incarnation, notices) if is_current(self, id, incarnation) => {
                notices.into_iter().for_each(|notice| self.file(id, notice));
            }
            Input::Fault(id, incarnation, fault) if is_current(self, id, incarnation) => {
                self.recover(id, fault);
            }
            Input::Notices(..) | Input::Fault(..) => {}
            Input::Message(message) => {
                let (config, now) = (&self.config, self.now);
                if self
                    .exchange
                    .as_mut()
                    .is_some_and(|exchange| exchange.receive(message, config, now))
                {
                    self.supervision.note_progress();
                    self.review();
                }
                self.report_verdicts();
            }
            Input::Timeout => {
                self.expire_readings();
                if self.supervision.next_tick <= self.now {
                    self.tick();
                }
                self.report_verdicts();
            }
            Input::Twin(twin) => self.meet_twin(twin, now),
            Input::Postpone => self.supervision.note_progress(),
            Input::Crash(id) | Input::Restart(id) if self.members.member(id).is_err() => {
                let message = format!("the script names agent {id}, which is not in the run");
                self.emit(EventKind::Network { message });
            }
            Input::Crash(agent) => {
                self.members.member(agent).into_iter().for_each(|entry| entry.state = State::Down);
                self.emit(EventKind::Crashed { agent });
                self.order(agent, Order::Crash);
            }
            Input::Restart(agent) => self.restart(agent, "the simulation's script said so".into()),
            Input::Stop(status, message) => self.stop(status, message),
            Input::Close(message) if self.is_running() => self.phase = Phase::Closing(message),
            Input::Close(message) => self.stop(Status::Interrupted, message),
        }
        if std::mem::take(&mut self.needs_review) {
            self.review();
        }
        self.try_to_end();
    }

    /// The verdicts that agents here hold may have changed.
    fn note_change(&mut self) {
        self.needs_review = true;
        if self.exchange.is_some() {
            self.report_due.get_or_insert(self.now + REPORT_DELAY);
        }
    }

    /// Acts on the verdicts as they now stand.
    fn review(&mut self) {
        self.changed = true;
        if let Some(refinement) = self.islands().and_then(|islands| self.refinement(&islands)) {
            let orders =
                self.members.current().map(|(id, _)| Output::Order(id, Order::Refine(refinement)));
            self.outputs.extend(orders);
        }
        self.follow_verdict();
    }

    fn report_verdicts(&mut self) {
        if self.report_due.take_if(|due| *due <= self.now).is_some() {
            let (verdicts, census) = self.census();
            let verdicts = verdicts.into_iter().cloned().collect();
            if let Some(exchange) = &mut self.exchange {
                exchange.report(verdicts, census);
            }
        }
        while let Some(message) =
            self.exchange.as_mut().and_then(|h| h.poll_transmit(&self.config, self.now))
        {
            self.outputs.push_back(Output::Send(message));
        }
    }

    /// Gives an order to an agent, if it has an actor here.
    fn order(&mut self, id: AgentId, order: Order) {
        if self.members.get(id).is_some_and(|entry| entry.state != State::Gone) {
            self.outputs.push_back(Output::Order(id, order));
        }
    }

    fn emit(&mut self, kind: EventKind) {
        let names = kind.agents().map(|id| self.members.name(id?).cloned());
        self.events.push_back(Event { time: self.now, kind, names });
    }

    /// A number above all that this node, or an earlier one in its place, has used.
    fn next_incarnation(&mut self) -> u64 {
        let micros = (self.wall_clock + self.now).as_micros() as u64;
        self.incarnation = micros.max(self.incarnation + 1);
        self.incarnation
    }

    pub fn has_output(&self) -> bool {
        !self.outputs.is_empty()
    }

    pub fn poll_output(&mut self) -> Option<Output> {
        let output = self.outputs.pop_front();
        if output.is_none() {
            self.outputs.shrink_to(64);
        }
        output
    }

    pub fn poll_event(&mut self) -> Option<Event> {
        self.events.pop_front()
    }

    /// Whether the verdict may have changed since the last call.
    pub fn poll_changed(&mut self) -> bool {
        std::mem::take(&mut self.changed)
    }

    /// When the node needs [`Input::Timeout`].
    pub fn poll_timeout(&self) -> Duration {
        let exchange =
            self.exchange.as_ref().and_then(|exchange| exchange.poll_timeout(&self.config));
        let look = match self.phase {
            Phase::Lingering { look, .. } => Some(look),
            _ => None,
        };
        [exchange, look, self.report_due, self.ages.poll_timeout()]
            .into_iter()
            .flatten()
            .fold(self.supervision.next_tick, Duration::min)
    }

    pub fn metrics(&self) -> Metrics {
        Metrics { residual: self.results.residual, ..self.members.metrics() }
    }

    /// The agent, for a message.
    pub fn describe(&self, id: AgentId) -> String {
        self.members.describe(id)
    }
}
