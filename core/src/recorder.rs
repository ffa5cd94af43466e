//! Each agent's values at each of its updates, in bounded memory.

use std::{collections::BTreeMap, sync::Arc, time::Duration};

use parking_lot::Mutex;

use crate::{
    AgentId,
    state::{Couplings, Link, Local, sum_terms},
};

/// Keeps the [`Iterates`] of a run. Give it to [`Solver::record`](crate::Solver::record).
///
/// When it is full it drops every second update, and goes on at half the rate. So what it holds
/// always covers the whole run evenly.
#[derive(Clone)]
pub struct Recorder(Arc<Mutex<Tracks>>);

struct Tracks {
    agents: BTreeMap<AgentId, Track>,
    /// How many numbers are held, and may be.
    held: usize,
    most: usize,
    /// One update in this many is kept.
    stride: u64,
}

struct Track {
    iterates: Iterates,
    of_term: Vec<usize>,
    seen: u64,
}

/// One agent's updates, as columns. `x` and `prices` hold one row after another.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Iterates {
    /// The shared constraints in which the agent takes part: the columns of `prices`.
    pub constraints: Vec<Arc<str>>,
    /// Which of the agent's updates it was, from 1.
    pub update: Vec<u64>,
    /// The time since the run began, which is virtual in a simulation.
    pub seconds: Vec<f64>,
    /// How many messages the agent had sent.
    pub messages: Vec<u64>,
    /// The largest violation of a row, or copy of one, that it owns, from the terms that it had heard.
    pub residual: Vec<f64>,
    /// Its point.
    pub x: Vec<f64>,
    /// Its own multiplier for a constraint if it keeps one, and else the price at which it last
    /// minimised.
    pub prices: Vec<f64>,
}

impl Recorder {
    /// Holds at most this many numbers, or one update of each agent if that is more.
    pub fn new(numbers: usize) -> Self {
        Self(Arc::new(Tracks { agents: BTreeMap::new(), held: 0, most: numbers, stride: 1 }.into()))
    }

    /// A copy of what has been recorded so far.
    pub fn iterates(&self) -> BTreeMap<AgentId, Iterates> {
        self.0.lock().agents.iter().map(|(id, track)| (*id, track.iterates.clone())).collect()
    }

    pub(crate) fn add(&self, local: &Local, links: &[Link], time: Duration, messages: u64) {
        let tracks = &mut *self.0.lock();
        let track = tracks.agents.entry(local.id).or_insert_with(|| {
            let Couplings { names, of_term, .. } = Couplings::new(local);
            Track {
                iterates: Iterates { constraints: names, ..Iterates::default() },
                of_term,
                seen: 0,
            }
        });
        track.seen += 1;
        let own = &mut track.iterates;
        // An agent that has left may come back with another shape.
        let fits = own.x.len() == own.update.len() * local.x.len()
            && track.of_term.len() == local.terms.len()
            && local.multipliers.len() <= own.constraints.len();
        if !(fits && (track.seen - 1).is_multiple_of(tracks.stride)) {
            return;
        }
        let mut sums = vec![0.0; local.multipliers.len()];
        sum_terms(local, links, &mut sums);
        let violations = sums
            .iter()
            .enumerate()
            .map(|(row, sum)| if row < local.inequalities() { *sum } else { sum.abs() });
        let mut prices = vec![0.0; own.constraints.len()];
        track.of_term.iter().zip(&local.prices).for_each(|(at, price)| prices[*at] = *price);
        prices[..sums.len()].copy_from_slice(&local.multipliers);
        own.update.push(track.seen);
        own.seconds.push(time.as_secs_f64());
        own.messages.push(messages);
        own.residual.push(violations.fold(0.0, f64::max));
        own.x.extend(&local.x);
        own.prices.extend(&prices);
        tracks.held += 4 + local.x.len() + prices.len();
        let seen = track.seen;
        if tracks.held > tracks.most && seen > 1 {
            tracks.stride *= 2;
            tracks.held = tracks.agents.values_mut().map(|track| track.iterates.halve()).sum();
        }
    }
}

/// Holds ten million numbers, which take 80 MB.
impl Default for Recorder {
    fn default() -> Self {
        Self::new(10_000_000)
    }
}

impl Iterates {
    /// Keeps every second row, and returns how many numbers are left.
    fn halve(&mut self) -> usize {
        fn thin<T: Copy>(values: &mut Vec<T>, rows: usize) -> usize {
            let width = (values.len() / rows.max(1)).max(1);
            *values = values.chunks(width).step_by(2).flatten().copied().collect();
            values.len()
        }
        let rows = self.update.len();
        let numbers = [&mut self.seconds, &mut self.residual, &mut self.x, &mut self.prices];
        numbers.map(|values| thin(values, rows)).iter().sum::<usize>()
            + thin(&mut self.update, rows)
            + thin(&mut self.messages, rows)
    }
}
