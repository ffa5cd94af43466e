//! What is connected to what, among the equipment in service.

use super::Case;

#[derive(Clone, Debug)]
pub(super) struct Network {
    /// For each bus, the branches that touch it, in order. A self-loop is listed once.
    pub branches: Vec<Vec<usize>>,
    /// For each bus, its generators.
    pub generators: Vec<Vec<usize>>,
    /// The buses of each island.
    pub islands: Vec<Vec<usize>>,
    /// For each bus, the angle to hold it at, in MW·p.u. (radians times baseMVA).
    ///
    /// Only differences of angles matter, so an island with a single reference bus is left to
    /// float, and its angles are shifted afterwards.
    pub pinned: Vec<Option<f64>>,
}

impl Network {
    pub fn new(case: &Case) -> Self {
        let count = case.buses.len();
        let mut network = Self {
            branches: vec![Vec::new(); count],
            generators: vec![Vec::new(); count],
            islands: Vec::new(),
            pinned: vec![None; count],
        };
        for (index, branch) in case.branches.iter().enumerate().filter(|(_, b)| b.in_service) {
            network.branches[branch.from].push(index);
            if branch.to != branch.from {
                network.branches[branch.to].push(index);
            }
        }
        for (index, generator) in case.generators.iter().enumerate().filter(|(_, g)| g.in_service) {
            network.generators[generator.bus].push(index);
        }
        network.islands = network.components(case, |_, _| true);
        for island in &network.islands {
            let reference = |&bus: &usize| Some((bus, case.buses[bus].reference?));
            let references: Vec<_> = island.iter().filter_map(reference).collect();
            if let [(_, first), _, ..] = references[..] {
                for (bus, angle) in references {
                    network.pinned[bus] = Some((angle - first).to_radians() * case.base_mva);
                }
            }
        }
        network
    }

    /// The bus at the far end of each branch that touches `bus`.
    pub fn neighbours(&self, case: &Case, bus: usize) -> impl Iterator<Item = usize> {
        let far = move |&index: &usize| case.branches[index].from + case.branches[index].to - bus;
        self.branches[bus].iter().map(far)
    }

    /// The sets of buses that hang together through branches whose ends are `joined`.
    pub fn components(
        &self,
        case: &Case,
        joined: impl Fn(usize, usize) -> bool,
    ) -> Vec<Vec<usize>> {
        let mut seen: Vec<_> = case.buses.iter().map(|bus| !bus.in_service).collect();
        let mut components = Vec::new();
        for start in 0..seen.len() {
            if std::mem::replace(&mut seen[start], true) {
                continue;
            }
            let mut members = vec![start];
            let mut next = 0;
            while let Some(&bus) = members.get(next) {
                next += 1;
                for far in self.neighbours(case, bus) {
                    if joined(bus, far) && !std::mem::replace(&mut seen[far], true) {
                        members.push(far);
                    }
                }
            }
            members.sort_unstable();
            components.push(members);
        }
        components
    }
}
