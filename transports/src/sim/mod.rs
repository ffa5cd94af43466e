//! A lossy network in virtual time.

mod network;
pub(crate) mod noise;
mod plan;

use std::{ops::RangeInclusive, sync::Arc, time::Duration};

use async_trait::async_trait;
use network::Network;
use plan::{Action, Plan};
use uzawa_core::{AgentId, Fault, Inbox, Message, Timeline, Transport, TransportError};

/// Runs the real actors in virtual time, over a network that loses, delays, reorders and
/// duplicates messages. The same seed gives the same run, bit for bit.
///
/// Each agent takes one turn per period of its own clock. A value out of range is reported when
/// the run starts.
///
/// ```
/// use std::time::Duration;
/// use uzawa_core::AgentId;
/// use uzawa_transports::Sim;
///
/// let ms = Duration::from_millis;
/// let network = Sim::new(7)
///     .loss(0.2)
///     .delay(ms(0)..=ms(3))
///     .partition(ms(100), [AgentId::new(0), AgentId::new(1)])
///     .heal(ms(400));
/// ```
#[derive(Debug)]
#[must_use]
pub struct Sim {
    plan: Plan,
    network: Arc<Network>,
}

impl Sim {
    /// A perfect network, in which every agent has a period of 1 ms.
    pub fn new(seed: u64) -> Self {
        Self { plan: Plan::new(seed), network: Arc::default() }
    }

    /// Loses each message with this probability, independently.
    pub fn loss(mut self, probability: f64) -> Self {
        self.plan.loss = probability;
        self
    }

    /// Loses this share of each link's messages, in bursts of `mean_length` messages on average.
    pub fn burst_loss(mut self, share: f64, mean_length: f64) -> Self {
        self.plan.burst = (share, mean_length);
        self
    }

    /// Delays each message by a time drawn evenly from `range`. One that is wider than a period
    /// reorders messages.
    pub fn delay(mut self, range: RangeInclusive<Duration>) -> Self {
        self.plan.delay = range.into();
        self
    }

    /// Gives the edge between two agents a [`delay`](Self::delay) of its own, in both directions.
    pub fn link_delay(mut self, a: AgentId, b: AgentId, range: RangeInclusive<Duration>) -> Self {
        self.plan.link_delays.insert((a.min(b), a.max(b)), range.into());
        self
    }

    /// Gives the edge between two agents a [`loss`](Self::loss) of its own, in both directions.
    pub fn link_loss(mut self, a: AgentId, b: AgentId, probability: f64) -> Self {
        self.plan.link_losses.insert((a.min(b), a.max(b)), probability);
        self
    }

    /// With this probability, holds a message back for a further time from `range`, so that later
    /// ones overtake it.
    pub fn reordering(mut self, probability: f64, range: RangeInclusive<Duration>) -> Self {
        self.plan.reordering = (probability, range.into());
        self
    }

    /// With this probability, sends a second copy of a message, which has a delay of its own.
    pub fn duplication(mut self, probability: f64) -> Self {
        self.plan.duplication = probability;
        self
    }

    /// The period of the fastest clock.
    pub fn period(mut self, period: Duration) -> Self {
        self.plan.period = period;
        self
    }

    /// Gives each agent a fixed period between 1 and `factor` times the fastest.
    pub fn clock_spread(mut self, factor: f64) -> Self {
        self.plan.clock_spread = factor;
        self
    }

    /// Each turn takes a time from `range`, before its messages leave and the next can begin.
    pub fn compute_time(mut self, range: RangeInclusive<Duration>) -> Self {
        self.plan.compute_time = range.into();
        self
    }

    /// After each turn, an agent pauses with this probability, for a time from `range`.
    pub fn pauses(mut self, probability: f64, range: RangeInclusive<Duration>) -> Self {
        self.plan.pauses = (probability, range.into());
        self
    }

    /// At time `at`, cuts `agents` off from all the others, messages under way included.
    pub fn partition(self, at: Duration, agents: impl IntoIterator<Item = AgentId>) -> Self {
        self.script(at, Action::Partition(agents.into_iter().collect()))
    }

    /// At time `at`, ends every partition.
    pub fn heal(self, at: Duration) -> Self {
        self.script(at, Action::Heal)
    }

    /// At time `at`, stops `agent`, which loses all its state.
    pub fn crash(self, at: Duration, agent: AgentId) -> Self {
        self.script(at, Action::Fault(Fault::Crash(agent)))
    }

    /// At time `at`, starts `agent` afresh, whether or not it has crashed.
    pub fn restart(self, at: Duration, agent: AgentId) -> Self {
        self.script(at, Action::Fault(Fault::Restart(agent)))
    }

    /// The noise and the clocks alone, for a network of nodes.
    #[cfg(feature = "tcp")]
    pub(crate) fn into_noise(self) -> Result<noise::Noise, TransportError> {
        self.plan.validate().map_err(TransportError::new)?;
        if !(self.plan.script.is_empty()
            && self.plan.link_delays.is_empty()
            && self.plan.link_losses.is_empty())
        {
            let cause = "the Sim of a cluster takes no script and no link_delay or link_loss, since those \
                         name agents; use the cluster's own faults";
            return Err(TransportError::new(cause));
        }
        Ok(noise::Noise::new(self.plan))
    }

    fn script(mut self, at: Duration, action: Action) -> Self {
        self.plan.script.push((plan::nanos(at), action));
        self
    }
}

#[async_trait]
impl Transport for Sim {
    async fn open(&self, inbox: Inbox) -> Result<(), TransportError> {
        self.plan.validate().map_err(TransportError::new)?;
        self.network.open(self.plan.clone(), inbox);
        Ok(())
    }

    #[inline]
    fn send(&self, message: &Message) {
        self.network.send(message);
    }

    async fn close(&self) {
        self.network.close();
    }

    fn timeline(&self) -> Option<Arc<dyn Timeline>> {
        Some(self.network.clone())
    }
}
