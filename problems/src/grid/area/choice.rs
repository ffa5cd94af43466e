//! Which buses make up each area.

use std::collections::BTreeMap;

use super::partition::divide;
use crate::grid::network::Network;
use crate::grid::{Case, CaseError};

/// Each area's number and buses.
type Areas = Vec<(i64, Vec<usize>)>;

/// The areas of the bus table. A single one is divided, with a warning that says so.
pub(in crate::grid) fn of_case(case: &Case, network: &Network) -> (Areas, Option<String>) {
    let mut areas = BTreeMap::<_, Vec<_>>::new();
    for (index, bus) in case.buses.iter().enumerate().filter(|(_, bus)| bus.in_service) {
        areas.entry(bus.area).or_default().push(index);
    }
    let buses = areas.values().map(Vec::len).sum::<usize>();
    if areas.len() > 1 || buses == 1 {
        return (Vec::from_iter(areas), None);
    }
    let count = ((buses as f64).sqrt() / 6.0).ceil().max(2.0);
    let areas: Areas = (1..).zip(divide(case, network, count as usize)).collect();
    let warning = format!("the case has one area, so it was divided into {}", areas.len());
    (areas, Some(warning))
}

/// This many areas, or one for each island if there are more of those.
pub(in crate::grid) fn of_count(
    case: &Case,
    network: &Network,
    count: usize,
) -> Result<Areas, CaseError> {
    let buses = case.buses.iter().filter(|bus| bus.in_service).count();
    if !(1..=buses).contains(&count) {
        let cause = format!("{buses} buses in service cannot be divided into {count} areas");
        return Err(CaseError::new(cause));
    }
    Ok((1..).zip(divide(case, network, count)).collect())
}
