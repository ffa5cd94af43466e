//! A grid's data.

use super::CaseError;
use super::cost::Cost;
#[cfg(feature = "clarabel")]
use super::electrical::Electrical;
use super::interval::Interval;

/// No quantity is larger, so that sums and products of them stay finite.
pub(super) const LARGEST: f64 = 1e15;

pub(super) fn is_ordinary(value: f64) -> bool {
    value.abs() <= LARGEST
}

/// A power grid: buses, generators and branches, in the order of the file's rows.
///
/// An *index* counts those rows from 0. Messages count them from 1 and say *row*.
#[derive(Clone, Debug, PartialEq)]
pub struct Case {
    pub(super) base_mva: f64,
    pub(super) buses: Vec<Bus>,
    pub(super) generators: Vec<Generator>,
    pub(super) branches: Vec<Branch>,
    pub(super) warnings: Vec<String>,
    pub(super) ratings: Ratings,
    pub(super) has_costs: bool,
    /// What only the AC model reads, or why it cannot.
    #[cfg(feature = "clarabel")]
    pub(super) electrical: Result<Box<Electrical>, CaseError>,
}

/// What the rating of a branch, rateA, limits in the AC model. In the DC model the two are the same.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Ratings {
    /// The apparent power at both ends, in MVA.
    #[default]
    Power,
    /// The current at both ends, given as the MVA that it carries at 1 p.u.
    Current,
}

impl Case {
    /// The size of the largest file that is read: 256 MiB.
    pub const MAX_BYTES: usize = 256 << 20;

    /// What the file holds that the model leaves out or adjusts, for showing to the user.
    pub fn warnings(&self) -> &[String] {
        &self.warnings
    }

    /// False if the file has no `gencost`. Each MW that a generator feeds in then costs 1.
    pub fn has_costs(&self) -> bool {
        self.has_costs
    }

    /// Takes the ratings as limits on power, which is the default, or on current.
    #[must_use]
    pub fn with_ratings(self, ratings: Ratings) -> Self {
        Self { ratings, ..self }
    }

    /// The power that is 1 per unit, in MVA.
    pub fn base_mva(&self) -> f64 {
        self.base_mva
    }

    /// Every bus, in service or not.
    pub fn buses(&self) -> &[Bus] {
        &self.buses
    }

    /// Every generator, in service or not.
    pub fn generators(&self) -> &[Generator] {
        &self.generators
    }

    /// Every line and transformer, in service or not.
    pub fn branches(&self) -> &[Branch] {
        &self.branches
    }

    /// The index of the bus with this number, found by a linear search.
    pub fn bus_index(&self, number: u64) -> Option<usize> {
        self.buses.iter().position(|bus| bus.number == number)
    }

    /// Sets the load, Pd, of the bus at index `bus`, which must be in service.
    pub fn set_load(&mut self, bus: usize, mw: f64) -> Result<(), CaseError> {
        let count = self.buses.len();
        let bus = self.buses.get_mut(bus).ok_or_else(|| {
            CaseError::new(format!("there is no bus at index {bus}: the case has {count} buses"))
        })?;
        if !bus.in_service {
            return Err(CaseError::new(format!("bus {} is out of service", bus.number)));
        }
        if !is_ordinary(mw) {
            return Err(CaseError::new(format!("the load of bus {} cannot be {mw}", bus.number)));
        }
        bus.load = mw;
        Ok(())
    }

    /// A branch as messages name it, after the words "branch row".
    pub(super) fn branch_label(&self, index: usize) -> String {
        let Branch { from, to, .. } = self.branches[index];
        format!("{} ({}-{})", index + 1, self.buses[from].number, self.buses[to].number)
    }
}

/// A node of the grid.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Bus {
    pub(super) number: u64,
    pub(super) in_service: bool,
    pub(super) load: f64,
    pub(super) shunt: f64,
    pub(super) area: i64,
    pub(super) reference: Option<f64>,
}

impl Bus {
    /// The number by which the file knows the bus.
    pub fn number(&self) -> u64 {
        self.number
    }

    /// False for a bus of type 4.
    pub fn in_service(&self) -> bool {
        self.in_service
    }

    /// The load, Pd.
    pub fn load_mw(&self) -> f64 {
        self.load
    }

    /// What the shunt conductance Gs draws, on top of the load.
    pub fn shunt_mw(&self) -> f64 {
        self.shunt
    }

    /// The number of the bus's area.
    pub fn area(&self) -> i64 {
        self.area
    }

    pub(super) fn demand(&self) -> f64 {
        self.load + self.shunt
    }
}

/// A generator, or a dispatchable load if its output is negative.
#[derive(Clone, Debug, PartialEq)]
pub struct Generator {
    pub(super) bus: usize,
    pub(super) in_service: bool,
    pub(super) limits: Interval,
    pub(super) cost: Cost,
}

impl Generator {
    /// The index of its bus.
    pub fn bus(&self) -> usize {
        self.bus
    }

    /// False if it is switched off or its bus is out of service. Its limits and cost are then 0.
    pub fn in_service(&self) -> bool {
        self.in_service
    }

    /// Pmin, which may be infinite.
    pub fn min_mw(&self) -> f64 {
        self.limits.min
    }

    /// Pmax, which may be infinite.
    pub fn max_mw(&self) -> f64 {
        self.limits.max
    }

    /// The cost of an output of `mw`, in $/h.
    pub fn cost(&self, mw: f64) -> f64 {
        self.cost.at(mw)
    }
}

/// A line or a transformer.
///
/// Its flow in MW is baseMVA·(angle at `from` − angle at `to` − shift)/reactance, in radians.
#[derive(Clone, Debug, PartialEq)]
pub struct Branch {
    pub(super) from: usize,
    pub(super) to: usize,
    pub(super) in_service: bool,
    pub(super) reactance: f64,
    pub(super) shift: f64,
    pub(super) rating: Option<f64>,
    pub(super) angle_limits: Interval,
}

impl Branch {
    /// A branch in service with no shift and no limits.
    pub(super) fn plain(from: usize, to: usize, reactance: f64) -> Self {
        let angle_limits = Interval::ALL;
        Self { from, to, in_service: true, reactance, shift: 0.0, rating: None, angle_limits }
    }

    /// The index of the bus that a positive flow leaves.
    pub fn from(&self) -> usize {
        self.from
    }

    /// The index of the bus that a positive flow enters.
    pub fn to(&self) -> usize {
        self.to
    }

    /// False if it is switched off or either bus is out of service. Its reactance is then
    /// infinite, and it has no shift and no limits.
    pub fn in_service(&self) -> bool {
        self.in_service
    }

    /// The series reactance times the tap ratio, per unit.
    pub fn reactance(&self) -> f64 {
        self.reactance
    }

    /// The phase shift.
    pub fn shift_deg(&self) -> f64 {
        self.shift
    }

    /// The limit on the flow in either direction, rateA, if there is one.
    pub fn rating_mw(&self) -> Option<f64> {
        self.rating
    }

    /// The limits on the angle at `from` less that at `to`. They are infinite where there is none.
    pub fn angle_limits_deg(&self) -> std::ops::RangeInclusive<f64> {
        self.angle_limits.min..=self.angle_limits.max
    }

    /// The flows that the rating and the angle limits both allow.
    pub(super) fn flow_limits(&self, base_mva: f64) -> Interval {
        let flow = |angle: f64| base_mva * (angle - self.shift).to_radians() / self.reactance;
        let (a, b) = (flow(self.angle_limits.min), flow(self.angle_limits.max));
        let rating = self.rating.unwrap_or(f64::INFINITY);
        Interval { min: a.min(b).max(-rating), max: a.max(b).min(rating) }
    }
}
