//! Puts a proof of infeasibility into a grid operator's words.
//!
//! The certificate weighs each bus's balance and each branch's flow equation. It is rarely the
//! simplest proof, so simpler ones are sought first: an island that cannot balance, then a set of
//! buses, among those that the certificate ranks highest, that its branches cannot serve.

use super::Case;
use super::equipment::Line;
use super::interval::Interval;
use super::network::Network;

/// A shortfall below this is rounding.
const SLACK_MW: f64 = 1e-6;
/// How many buses or branches a message lists.
const LISTED: usize = 8;

/// A certificate of infeasibility, by bus and by branch.
pub(super) struct Ray {
    pub buses: Vec<f64>,
    pub branches: Vec<f64>,
    /// Areas keep their buses to themselves, and weigh only these branches.
    pub ties: Vec<(usize, f64)>,
}

pub(super) fn conflict(case: &Case, network: &Network, ray: &Ray) -> Option<String> {
    let grid = Grid { case, network };
    let by_lines =
        || grid.bottleneck(ray).or_else(|| grid.loop_flow(ray)).or_else(|| grid.ties(ray));
    grid.island().or_else(|| Some(format!("infeasible by line limits: {}", by_lines()?)))
}

/// Why `place`, whose `units` generators can give `supply`, cannot meet `demand` by itself.
pub(super) fn imbalance(
    place: &str,
    demand: f64,
    supply: Interval,
    units: usize,
) -> Option<String> {
    let nearest = supply.nearest(demand);
    let (load, limit) = (mw(demand), mw(nearest));
    ((nearest - demand).abs() > SLACK_MW).then(|| match units {
        0 => format!("{place} has {load} of load and no generator"),
        _ if demand > nearest => format!("in {place}, load {load} is above total Pmax {limit}"),
        _ => format!("in {place}, load {load} is below total Pmin {limit}"),
    })
}

struct Grid<'a> {
    case: &'a Case,
    network: &'a Network,
}

impl Grid<'_> {
    fn demand(&self, buses: &[usize]) -> f64 {
        buses.iter().map(|&bus| self.case.buses[bus].demand()).sum()
    }

    fn units(&self, buses: &[usize]) -> impl Iterator<Item = Interval> {
        let indices = buses.iter().flat_map(|&bus| &self.network.generators[bus]);
        indices.map(|&index| self.case.generators[index].limits)
    }

    fn name_buses(&self, buses: &[usize]) -> String {
        list("bus", "buses", buses, |bus| self.case.buses[bus].number.to_string())
    }

    fn name_branches(&self, branches: &[usize]) -> String {
        list("branch row", "branch rows", branches, |index| self.case.branch_label(index))
    }

    fn island(&self) -> Option<String> {
        let cause = self.network.islands.iter().find_map(|buses| {
            let place = match self.network.islands.len() {
                1 => "the grid".to_owned(),
                _ => format!("the island of {}", self.name_buses(buses)),
            };
            imbalance(
                &place,
                self.demand(buses),
                self.units(buses).sum(),
                self.units(buses).count(),
            )
        })?;
        Some(format!("infeasible: {cause}"))
    }

    /// The most that a branch can carry into `bus`, or out of it if `sign` is negative.
    fn capacity(&self, index: usize, bus: usize, sign: f64) -> f64 {
        let branch = &self.case.branches[index];
        let limits = branch.flow_limits(self.case.base_mva);
        if (branch.to == bus) == (sign > 0.0) { limits.max } else { -limits.min }
    }

    /// What `buses` must import, or export if `sign` is negative, whatever their generators do.
    fn need(&self, buses: &[usize], sign: f64) -> f64 {
        let supply: Interval = self.units(buses).sum();
        sign * (self.demand(buses) - if sign > 0.0 { supply.max } else { supply.min })
    }

    /// The branches from `bus` to other buses, each with its far end.
    fn spokes(&self, bus: usize) -> impl Iterator<Item = (usize, usize)> {
        let far = self.network.neighbours(self.case, bus);
        self.network.branches[bus].iter().copied().zip(far).filter(move |&(_, far)| far != bus)
    }

    /// The smallest set of buses found to need more than its branches carry.
    fn bottleneck(&self, ray: &Ray) -> Option<String> {
        let live = || self.network.islands.iter().flatten().copied();
        let single = |sign: f64| {
            let starved = |&bus: &usize| {
                let carried = self.spokes(bus).map(|(index, _)| self.capacity(index, bus, sign));
                self.need(&[bus], sign) > carried.sum::<f64>() + SLACK_MW
            };
            Some((vec![live().find(starved)?], sign))
        };
        let ranked = |sign: f64| {
            let mut order: Vec<_> = live().collect();
            order.sort_by(|&a, &b| (sign * ray.buses[b]).total_cmp(&(sign * ray.buses[a])));
            order.truncate(self.first_cut(&order, sign)?);
            Some((order, sign))
        };
        let found = [single(1.0), single(-1.0), ranked(1.0), ranked(-1.0)];
        let (mut buses, sign) = found.into_iter().flatten().min_by_key(|(buses, _)| buses.len())?;
        buses.sort_unstable();

        let (mut cut, mut carried) = (Vec::new(), 0.0);
        for &bus in &buses {
            for (index, _) in self.spokes(bus).filter(|(_, far)| buses.binary_search(far).is_err())
            {
                cut.push(index);
                carried += self.capacity(index, bus, sign);
            }
        }
        cut.sort_unstable();
        Some(format!(
            "{} must {} {}, but {} can carry {} at most",
            self.name_buses(&buses),
            if sign > 0.0 { "import" } else { "export" },
            mw(self.need(&buses, sign)),
            self.name_branches(&cut),
            mw(carried)
        ))
    }

    /// The length of the shortest start of `order` that needs more than its branches carry.
    fn first_cut(&self, order: &[usize], sign: f64) -> Option<usize> {
        let mut inside = vec![false; self.case.buses.len()];
        let (mut shortfall, mut unlimited) = (0.0, 0_isize);
        let last = order.iter().position(|&bus| {
            inside[bus] = true;
            shortfall += self.need(&[bus], sign);
            for (index, far) in self.spokes(bus) {
                let (entered, change) = if inside[far] { (far, -1) } else { (bus, 1) };
                match self.capacity(index, entered, sign) {
                    f64::INFINITY => unlimited += change,
                    capacity => shortfall -= capacity * change as f64,
                }
            }
            unlimited == 0 && shortfall > SLACK_MW
        });
        last.map(|last| last + 1)
    }

    fn ties(&self, ray: &Ray) -> Option<String> {
        let mut ties = ray.ties.clone();
        ties.sort_by(|a, b| b.1.total_cmp(&a.1));
        let least = 0.02 * ties.first()?.1;
        let ties: Vec<_> = ties.iter().filter(|tie| tie.1 >= least).map(|tie| tie.0).collect();
        Some(format!("the areas cannot agree on their ties at {}", self.name_branches(&ties)))
    }

    /// The limits on which the certificate leans, the heaviest first.
    fn loop_flow(&self, ray: &Ray) -> Option<String> {
        let leaned_on = |(index, branch): (usize, &super::Branch)| {
            let slope = ray.buses[branch.from] - ray.buses[branch.to] + ray.branches[index];
            let limits = branch.flow_limits(self.case.base_mva);
            let limit = if slope > 0.0 { limits.min } else { limits.max };
            (branch.in_service && limit.is_finite()).then_some((slope.abs(), index, limit))
        };
        let mut limits: Vec<_> =
            self.case.branches.iter().enumerate().filter_map(leaned_on).collect();
        limits.sort_by(|a, b| b.0.total_cmp(&a.0));
        let heaviest = limits.first()?.0;
        let size = ray.buses.iter().chain(&ray.branches).fold(0.0, |size, d| d.abs().max(size));
        if heaviest <= 1e-3 * size || size == 0.0 {
            return None;
        }
        limits.retain(|&(weight, ..)| weight >= 0.02 * heaviest);
        let held = |place: usize| {
            let (_, index, limit) = limits[place];
            let rated = self.case.branches[index].rating == Some(limit.abs());
            let kind = if rated { "" } else { ", its angle limit" };
            (Line::new(self.case, index), format!("{}{kind}", mw(limit.abs())))
        };
        let (line, limit) = held(0);
        let mut text = format!("flows divide by reactance, and {line} cannot be held to {limit}");
        if limits.len() > 1 {
            let others: Vec<_> = (1..limits.len()).collect();
            text += &list(" while holding", " while holding", &others, |place| {
                let (line, limit) = held(place);
                format!("{line} to {limit}")
            });
        }
        Some(text)
    }
}

fn mw(value: f64) -> String {
    format!("{} MW", (value * 1e4).round() / 1e4 + 0.0)
}

/// "bus 1", "buses 1 and 2", "buses 1, 2, … and 5 more".
pub(super) fn list(
    one: &str,
    many: &str,
    items: &[usize],
    name: impl Fn(usize) -> String,
) -> String {
    let mut names: Vec<_> = items.iter().take(LISTED).map(|&item| name(item)).collect();
    if items.len() > LISTED {
        names.push(format!("{} more", items.len() - LISTED));
    }
    match &names[..] {
        [] => format!("no {one}"),
        [only] => format!("{one} {only}"),
        [first @ .., last] => format!("{many} {} and {last}", first.join(", ")),
    }
}
