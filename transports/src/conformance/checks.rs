//! What a transport owes its agents, one promise to a function.

use super::{
    rig::{Outcome, Rig, link, links},
    solving::{admits_an_agent_at_run_time, solves_a_problem},
};

pub(super) type Check = (&'static str, fn(&Rig) -> Outcome);

macro_rules! checks {
    ($($check:ident),+ $(,)?) => { &[$((stringify!($check), $check)),+] };
}

pub(super) const ALWAYS: &[Check] = checks![
    opens_without_its_peers,
    carries_every_link,
    carries_empty_and_large_messages,
    takes_a_flood_without_blocking,
    prefers_a_new_incarnation,
    survives_an_unknown_receiver,
    ignores_sends_after_close,
    solves_a_problem,
];
/// For one process.
pub(super) const ALONE: &[Check] = checks![admits_an_agent_at_run_time];
/// For two processes.
pub(super) const APART: &[Check] = checks![reaches_a_late_peer, reaches_a_restarted_peer];

const SMALL: usize = 8;

fn opens_without_its_peers(rig: &Rig) -> Outcome {
    (0..rig.hosts.len()).try_for_each(|host| {
        let mut network = rig.network()?;
        network.open(host)?;
        network.finish()
    })
}

fn carries_every_link(rig: &Rig) -> Outcome {
    let mut network = rig.open()?;
    (0..10).try_for_each(|_| network.exchange(&links(), SMALL))?;
    network.finish()
}

fn carries_empty_and_large_messages(rig: &Rig) -> Outcome {
    let mut network = rig.open()?;
    for length in [0, 20_000, SMALL] {
        network.exchange(&[link(0, 3), link(3, 0)], length)?;
    }
    network.finish()
}

/// The transport's runtime stands still during the flood, so nothing can drain it.
fn takes_a_flood_without_blocking(rig: &Rig) -> Outcome {
    let mut network = rig.open()?;
    network.exchange(&links(), SMALL)?;
    (0..50_000).for_each(|_| network.send(link(0, 3), SMALL));
    network.exchange(&links(), SMALL)?;
    network.finish()
}

/// A restarted agent counts its messages from the beginning.
fn prefers_a_new_incarnation(rig: &Rig) -> Outcome {
    let mut network = rig.open()?;
    network.sequence = 1 << 60;
    network.exchange(&links(), SMALL)?;
    (network.incarnation, network.sequence) = (1 << 60, 0);
    network.exchange(&links(), SMALL)?;
    network.finish()
}

/// A neighbour may have left, or not yet joined.
fn survives_an_unknown_receiver(rig: &Rig) -> Outcome {
    let mut network = rig.open()?;
    network.send(link(0, 1_000_000), SMALL);
    network.exchange(&links(), SMALL)?;
    network.finish()
}

fn ignores_sends_after_close(rig: &Rig) -> Outcome {
    let mut network = rig.open()?;
    network.exchange(&links(), SMALL)?;
    network.close(0);
    let last = network.sequence;
    for _ in 0..20 {
        network.send(link(0, 1), SMALL);
        network.send(link(0, 3), SMALL);
        network.pass(2);
    }
    let arrived = |link| network.take(link).is_some_and(|got| got.sequence() > last);
    if arrived(link(0, 1)) || arrived(link(0, 3)) {
        return Err("a message sent after close arrived".to_owned());
    }
    (1..rig.hosts.len()).for_each(|host| network.close(host));
    Ok(())
}

fn reaches_a_late_peer(rig: &Rig) -> Outcome {
    [0, 1].into_iter().try_for_each(|first| {
        let mut network = rig.network()?;
        network.open(first)?;
        for _ in 0..10 {
            links().into_iter().for_each(|link| network.send(link, SMALL));
            network.pass(5);
        }
        network.open(1 - first)?;
        network.exchange(&links(), SMALL)?;
        network.finish()
    })
}

fn reaches_a_restarted_peer(rig: &Rig) -> Outcome {
    let mut network = rig.open()?;
    network.exchange(&links(), SMALL)?;
    for host in [0, 1] {
        network.close(host);
        network.pass(20);
        network.open(host)?;
        network.exchange(&links(), SMALL)?;
    }
    network.finish()
}
