//! Divides a grid into connected parts of similar size, with few branches between them.
//!
//! Buses are merged into clusters, the smallest cluster first, and then borders are moved while
//! that lowers the number of ties plus a penalty on unequal sizes. Only the topology counts.

use std::cmp::Reverse;
use std::collections::{BTreeMap, BinaryHeap, HashSet};

use crate::grid::Case;
use crate::grid::network::Network;

/// The weight of unequal sizes in each stage. Alternating lets borders out of shallow minima.
const STAGES: [f64; 8] = [1.0, 12.0, 1.0, 12.0, 1.0, 6.0, 2.0, 3.0];
const MAX_PASSES: usize = 40;
/// How many buses are searched to show that a move leaves its part connected.
const SEARCHED: usize = 200;

/// The buses of each of `count` parts, or of each island if there are more of those.
pub(super) fn divide(case: &Case, network: &Network, count: usize) -> Vec<Vec<usize>> {
    let others = |bus| network.neighbours(case, bus).filter(|&far| far != bus).collect();
    let neighbours: Vec<Vec<usize>> = (0..case.buses.len()).map(others).collect();
    let live: Vec<_> = network.islands.iter().flatten().copied().collect();
    let mut parts = Parts::merged(&neighbours, &live, count);
    let mean = live.len() as f64 / count as f64;
    for weight in STAGES {
        for _ in 0..MAX_PASSES {
            if live.iter().filter(|&&bus| parts.try_move(bus, weight / mean)).count() == 0 {
                break;
            }
        }
    }
    network.components(case, |a, b| parts.of[a] == parts.of[b])
}

struct Parts<'a> {
    neighbours: &'a [Vec<usize>],
    /// Each bus's part, which is known by a bus that was once in it.
    of: Vec<usize>,
    sizes: Vec<usize>,
}

impl<'a> Parts<'a> {
    fn merged(neighbours: &'a [Vec<usize>], live: &[usize], count: usize) -> Self {
        let mut of: Vec<_> = (0..neighbours.len()).collect();
        let mut members: Vec<_> = of.iter().map(|&bus| vec![bus]).collect();
        let mut queue: BinaryHeap<_> = live.iter().map(|&bus| Reverse((1, bus))).collect();
        let mut left = live.len();
        while left > count
            && let Some(Reverse((size, part))) = queue.pop()
        {
            if members[part].len() != size {
                continue;
            }
            let ties = tally(members[part].iter().flat_map(|&bus| &neighbours[bus]), &of);
            let pull = |&(other, ties): &(usize, usize)| ties as f64 / members[other].len() as f64;
            let others = ties.into_iter().filter(|&(other, _)| other != part);
            if let Some((host, _)) = others.max_by(|a, b| pull(a).total_cmp(&pull(b))) {
                let moved = std::mem::take(&mut members[part]);
                moved.iter().for_each(|&bus| of[bus] = host);
                members[host].extend(moved);
                queue.push(Reverse((members[host].len(), host)));
                left -= 1;
            }
        }
        Self { neighbours, of, sizes: members.iter().map(Vec::len).collect() }
    }

    /// Moves `bus` across a border, with what hangs on it, if that is an improvement.
    fn try_move(&mut self, bus: usize, weight: f64) -> bool {
        let home = self.of[bus];
        let on_border = self.neighbours[bus].iter().any(|&far| self.of[far] != home);
        if !on_border || self.sizes[home] == 1 || self.neighbours[bus].len() > SEARCHED {
            return false;
        }
        let Some(group) = self.dependants(bus) else { return false };
        let ends = group.iter().flat_map(|&member| &self.neighbours[member]);
        let mut ties = tally(ends.filter(|far| !group.contains(far)), &self.of);
        let opened = ties.remove(&home).unwrap_or(0);
        let change = |(part, closed): (usize, usize)| {
            let gap = (self.sizes[part] + group.len()) as f64 - self.sizes[home] as f64;
            (opened as f64 - closed as f64 + 2.0 * weight * group.len() as f64 * gap, part)
        };
        match ties.into_iter().map(change).min_by(|a, b| a.0.total_cmp(&b.0)) {
            Some((change, part)) if change < 0.0 => {
                group.iter().for_each(|&member| self.of[member] = part);
                self.sizes[home] -= group.len();
                self.sizes[part] += group.len();
                true
            }
            _ => false,
        }
    }

    /// `bus`, and the buses that its leaving would cut off from the bulk of its part. There is no
    /// answer if a short search cannot tell which those are.
    fn dependants(&self, bus: usize) -> Option<HashSet<usize>> {
        let inside = |&&other: &&usize| self.of[other] == self.of[bus];
        let mut seen = HashSet::from([bus]);
        let mut pieces = Vec::new();
        for &start in self.neighbours[bus].iter().filter(inside) {
            if !seen.insert(start) {
                continue;
            }
            let mut piece = vec![start];
            let mut next = 0;
            while next < piece.len() && piece.len() < SEARCHED {
                let around = self.neighbours[piece[next]].iter().filter(inside);
                piece.extend(around.filter(|&&far| seen.insert(far)));
                next += 1;
            }
            pieces.push(piece);
        }
        pieces.sort_by_key(Vec::len);
        pieces.pop();
        let group: HashSet<_> = pieces.into_iter().flatten().chain([bus]).collect();
        // A piece that touches the bulk was only cut off by the end of the search.
        let mut ends = group.iter().filter(|&&m| m != bus).flat_map(|&m| &self.neighbours[m]);
        ends.all(|far| !inside(&far) || group.contains(far)).then_some(group)
    }
}

/// How many of `buses` lie in each part.
fn tally<'a>(buses: impl Iterator<Item = &'a usize>, of: &[usize]) -> BTreeMap<usize, usize> {
    let mut counts = BTreeMap::new();
    buses.for_each(|&bus| *counts.entry(of[bus]).or_insert(0) += 1);
    counts
}
