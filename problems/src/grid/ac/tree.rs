//! A radial grid as trees, each hanging from its source.

use crate::grid::electrical::Electrical;
use crate::grid::network::Network;
use crate::grid::{Case, CaseError};

#[derive(Clone, Debug)]
pub(super) struct Trees {
    /// The buses of each island that is energised. The first is its source, and each other comes
    /// after the one that feeds it.
    pub islands: Vec<Vec<usize>>,
    /// For each bus, what feeds it.
    pub feeds: Vec<Option<Feed>>,
    /// The buses of islands that have neither load nor generator, rising.
    pub dead: Vec<usize>,
}

/// The branch towards the source, and the bus at its far end.
#[derive(Clone, Copy, Debug)]
pub(super) struct Feed {
    pub branch: usize,
    pub parent: usize,
}

/// Names the first branch that closes a loop.
pub(super) fn refuse_loops(case: &Case) -> Result<(), CaseError> {
    let mut leaders: Vec<usize> = (0..case.buses.len()).collect();
    for (index, branch) in case.branches.iter().enumerate().filter(|(_, b)| b.in_service) {
        let [from, to] = [branch.from, branch.to].map(|mut bus| {
            while leaders[bus] != bus {
                leaders[bus] = leaders[leaders[bus]];
                bus = leaders[bus];
            }
            bus
        });
        if from == to {
            return Err(CaseError::new(format!(
                "branch row {} closes a loop, and the AC model is for radial grids; take a branch \
                 of that loop out of service, or use the DC model",
                case.branch_label(index)
            )));
        }
        leaders[from] = to;
    }
    Ok(())
}

impl Trees {
    /// The case must have no loop.
    pub fn new(case: &Case, data: &Electrical, network: &Network) -> Result<Self, CaseError> {
        let feeds = vec![None; case.buses.len()];
        let mut trees = Self { islands: Vec::new(), feeds, dead: Vec::new() };
        let generates = |bus: &usize| !network.generators[*bus].is_empty();
        let draws = |bus: &usize| case.buses[*bus].load != 0.0 || data.buses[*bus].load != 0.0;
        for island in &network.islands {
            if !island.iter().any(|bus| generates(bus) || draws(bus)) {
                trees.dead.extend(island);
                continue;
            }
            let mut references = island.iter().filter(|bus| case.buses[**bus].reference.is_some());
            let source = references.next().or_else(|| island.iter().find(|bus| generates(bus)));
            let source = *source.unwrap_or(&island[0]);
            if let Some(&second) = references.next() {
                let [first, second] = [source, second].map(|bus| case.buses[bus].number);
                return Err(CaseError::new(format!(
                    "buses {first} and {second} are both of type 3 in one island, and the AC model \
                     cannot hold two angles; give one of them type 2"
                )));
            }
            trees.grow(case, network, source);
        }
        if trees.islands.is_empty() {
            return Err(CaseError::new("no load and no generator is in service"));
        }
        trees.dead.sort_unstable();
        Ok(trees)
    }

    fn grow(&mut self, case: &Case, network: &Network, source: usize) {
        let (mut buses, mut next) = (vec![source], 0);
        while let Some(&parent) = buses.get(next) {
            next += 1;
            for (&branch, bus) in
                network.branches[parent].iter().zip(network.neighbours(case, parent))
            {
                if self.feeds[parent].is_none_or(|feed| feed.branch != branch) {
                    self.feeds[bus] = Some(Feed { branch, parent });
                    buses.push(bus);
                }
            }
        }
        self.islands.push(buses);
    }

    /// Each bus that is fed, after the bus that feeds it.
    pub fn fed<'a>(
        &'a self,
        island: &'a [usize],
    ) -> impl DoubleEndedIterator<Item = (usize, Feed)> + 'a {
        island.iter().filter_map(|&bus| Some((bus, self.feeds[bus]?)))
    }
}
