//! Gives each area its share of a case.

use uzawa_core::AgentId;

use super::{AreaData, Node, Tie};
use crate::grid::Case;
use crate::grid::equipment::{Line, Unit};
use crate::grid::island::ROW_SIZE_MW;
use crate::grid::network::Network;
use crate::grid::scaling::median_reactance;

/// One agent for each area, given by its number and its buses in order. The areas must cover the
/// buses in service.
pub(in crate::grid) fn split(
    case: &Case,
    network: &Network,
    areas: &[(i64, Vec<usize>)],
) -> Vec<AreaData> {
    // Each bus's area, and its place there.
    let mut homes = vec![(usize::MAX, 0); case.buses.len()];
    let mut agents = Vec::new();
    for (id, (number, buses)) in (0..).zip(areas) {
        let mut area = AreaData { id: AgentId::new(id), number: *number, ..AreaData::default() };
        for (place, &index) in buses.iter().enumerate() {
            homes[index] = (agents.len(), place);
            let (bus, pinned) = (&case.buses[index], network.pinned[index]);
            area.buses.push(Node { index, number: bus.number, demand: bus.demand(), pinned });
            area.units
                .extend(network.generators[index].iter().map(|&g| (place, Unit::new(case, g))));
        }
        agents.push(area);
    }
    // No tie steadies the angles of an island that lies within one area.
    for island in &network.islands {
        let (area, place) = homes[island[0]];
        if island.iter().all(|&bus| homes[bus].0 == area && network.pinned[bus].is_none()) {
            agents[area].buses[place].pinned = Some(0.0);
        }
    }

    let live = || case.branches.iter().enumerate().filter(|(_, branch)| branch.in_service);
    let mut arrivals = vec![0.0; case.buses.len()];
    for (_, branch) in live().filter(|(_, branch)| homes[branch.from].0 != homes[branch.to].0) {
        arrivals[branch.to] += 1.0;
    }
    let median = median_reactance(case);
    let mut owned = vec![0; agents.len()];
    for (index, branch) in live() {
        let ((start, from), (end, to)) = (homes[branch.from], homes[branch.to]);
        let line = Line::new(case, index);
        if start == end {
            agents[start].lines.push(([from, to], line));
            continue;
        }
        let tie = Tie {
            line,
            bus: from,
            owner: agents[start].id,
            place: owned[start],
            scales: tie_scales(branch.reactance.abs(), median),
            // The mismatches of flows add up in the balance of the bus where they arrive, and the
            // line's own equation is off by half its flow's mismatch plus that of its angle.
            sizes: [ROW_SIZE_MW / arrivals[branch.to], ROW_SIZE_MW / 2.0],
        };
        owned[start] += 1;
        agents[end].ties.push(Tie { bus: to, ..tie.clone() });
        agents[start].ties.push(tie);
    }
    agents
}

/// The natural units of a tie's flow and angle.
///
/// Their ratio is the reactance that the flow meets: the tie's own, and a typical line's behind it.
/// Their product is the same for every tie, so that a weak tie is asked for less flow.
fn tie_scales(reactance: f64, median: f64) -> [f64; 2] {
    let met = reactance + median;
    let flow = (median / met).sqrt();
    [flow, flow * met]
}
