//! The state machines in a plain loop: the yardstick for what actors and transports cost.

use std::{
    collections::VecDeque,
    sync::Arc,
    time::{Duration, Instant},
};

use crate::{
    Error, Message, Problem, Settings,
    agent::{Machine, Neighbour, Setup},
    method,
    state::{Config, Presence, Turn},
};

/// Steps the agents in the order in which they get messages, until each has a verdict or one
/// reaches `max_updates`. Returns all their updates and the time of the loop alone.
///
/// It serves the benchmarks, and is no part of the API.
#[doc(hidden)]
pub fn bare_loop(problem: Problem, settings: Settings) -> Result<(u64, Duration), Error> {
    settings.validate()?;
    let (needs, limit) = (method::needs(settings.method), settings.max_updates);
    let (graph, loaded) = problem.load(needs.constants.then_some(settings.method))?;
    let config = Arc::new(Config::new(settings, needs, false, graph.components().len() > 1));
    let (mut machines, mut slots, mut routes) = (Vec::new(), Vec::new(), Vec::new());
    for (&id, loaded) in graph.ids.iter().zip(loaded) {
        let peers = graph.neighbours(id);
        let route = |peer: &_| {
            Some((graph.position(*peer)?, graph.neighbours(*peer).binary_search(&id).ok()?))
        };
        let local: Option<Vec<_>> = peers.iter().map(route).collect();
        routes
            .push(local.ok_or_else(|| Error::Problem("a bare loop has no remote agents".into()))?);
        slots.push(vec![(Message::default(), false); peers.len()]);
        let row_scales = graph.row_scales(id).into();
        let (start, epoch, version, step, first_start, follows) = Default::default();
        let setup = Setup {
            id,
            loaded,
            row_scales,
            start,
            epoch,
            incarnation: 1,
            version,
            step,
            first_start,
            follows,
            fresh_until: None,
        };
        let neighbour = |&id| Neighbour { id, presence: Presence::Present, lossy: false };
        let neighbours: Vec<_> = peers.iter().map(neighbour).collect();
        machines.push((Machine::new(config.clone(), setup, &neighbours), 0));
    }

    let (began, mut updates) = (Instant::now(), 0);
    let mut queue: VecDeque<usize> = (0..machines.len()).collect();
    let mut queued = vec![true; machines.len()];
    while let Some(at) = queue.pop_front() {
        queued[at] = false;
        let (machine, own) = &mut machines[at];
        let fault = |cause: &str| Error::agent(&at.to_string(), cause);
        for (link, (message, full)) in slots[at].iter_mut().enumerate() {
            if std::mem::take(full) && !machine.receive(link, message, Duration::ZERO) {
                return Err(fault("it refused a message"));
            }
        }
        let updated = machine.step().map_err(|stop| fault(&stop.cause))? == Turn::Updated;
        (updates, *own) = (updates + u64::from(updated), *own + u64::from(updated));
        machine.poll_notices();
        if *own >= limit {
            break;
        }
        let mut wake = |agent: usize| {
            if !std::mem::replace(&mut queued[agent], true) {
                queue.push_back(agent);
            }
        };
        for (link, &(peer, back)) in routes[at].iter().enumerate() {
            if machine.is_due(link) {
                machine.write(link, &mut slots[peer][back].0, Duration::ZERO);
                slots[peer][back].1 = true;
                wake(peer);
            }
        }
        if machine.wants_step() {
            wake(at);
        }
    }
    Ok((updates, began.elapsed()))
}
