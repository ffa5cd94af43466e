//! Decides which level each bid gets, in all of an owner's rows at once.
//!
//! Levels are handed out one at a time, while every row has room. First come those that must be
//! kept, then those within a plan, then the one that straddles it, and last those above it. Within
//! each class the next level goes to whoever is furthest behind its plan. So the limit is filled,
//! and holders take turns where it is too small for all.
//!
//! A level that another owner withholds takes no room here, but is awarded if it would fit. All owners
//! rank the same bids alike, so they come to agree from the first rank down.

use std::{cmp::Ordering, collections::BinaryHeap};

use crate::{AgentId, wire::Bid};

/// Levels are handed out in steps of at least this share of a bid's range.
const FINEST: f64 = 1.0 / 64.0;
/// A plan within this share of the range below a level counts as reaching it.
const NEAR: f64 = 1e-3;

/// What one row can give to bids.
#[derive(Clone, Copy)]
pub(super) struct Room {
    pub all: f64,
    /// What the plans of continuous variables have a claim to.
    pub reserved: f64,
}

/// A holder's term in one row.
pub(super) struct Load {
    pub row: usize,
    /// Its place in the usage.
    pub term: usize,
    /// The term with the levels given so far.
    pub value: f64,
    pub shortfall: Option<[f64; 2]>,
}

impl Load {
    /// The allowance that a term with this `shortfall` needs to have this value.
    pub fn allowance(shortfall: Option<[f64; 2]>, value: f64) -> f64 {
        value + shortfall.map_or(0.0, |[from, factor]| factor * (value - from).max(0.0))
    }
}

/// A holder with bids.
pub(super) struct Contender<'a> {
    pub agent: AgentId,
    pub loads: Vec<Load>,
    pub bids: Vec<Position<'a>>,
}

pub(super) struct Position<'a> {
    pub bid: &'a Bid,
    needs: f64,
    /// The level that it is awarded so far, and the level for which room is taken.
    pub awarded: f64,
    pub taken: f64,
}

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Class {
    Above,
    Straddles,
    Planned,
    /// It straddles the plan of a variable that has waited long enough to take from others.
    Owed,
    Needed,
}

/// The next level of one bid.
struct Step {
    class: Class,
    rank: f64,
    agent: AgentId,
    /// The places of the contender and of the bid.
    at: (usize, usize),
    level: f64,
}

impl<'a> Position<'a> {
    /// It `needs` a level that it has been granted and has yet to answer.
    pub fn new(bid: &'a Bid, needs: Option<f64>) -> Self {
        let least = bid.levels.ends().map_or(0.0, |[least, _]| least);
        let needs = needs.into_iter().fold(bid.needs, f64::max);
        Self { bid, needs, awarded: least, taken: least }
    }

    fn next(&self, loads: &[Load]) -> Option<(Class, f64, f64)> {
        let (bid, from) = (self.bid, self.awarded);
        let [least, most] = bid.levels.ends().filter(|[_, most]| from < *most)?;
        let planned = bid.levels.floor(bid.plan + NEAR * (most - least)).unwrap_or(least);
        let marks = [self.needs, planned, bid.has, bid.agreed.unwrap_or(most), most];
        let marks = marks.into_iter().filter_map(|mark| bid.levels.floor(mark));
        let coarse = bid.levels.ceil(from + FINEST * (most - least)).unwrap_or(most);
        let level = marks.filter(|mark| *mark > from).fold(coarse, f64::min);
        // Whoever has a level keeps it until another is further behind by half a turn of it.
        let margin = (0.5 * (level - from)).max(2.0 * FINEST * (most - least));
        let behind = bid.behind + if level <= bid.has { margin } else { 0.0 };
        let class = match () {
            () if level <= self.needs => Class::Needed,
            () if level <= planned => Class::Planned,
            () if from >= bid.plan - NEAR * (most - least) => Class::Above,
            () if behind >= margin => Class::Owed,
            () => Class::Straddles,
        };
        let scale = loads.iter().map(|load| bid.slopes[load.term]).fold(0.0, f64::max);
        (level > from).then_some((class, scale * (behind + bid.plan - from), level))
    }
}

/// Raises the contenders' positions and loads, as far as the `rooms` allow.
pub(super) fn hand_out(rooms: &mut [Room], contenders: &mut [Contender]) {
    let next = |contenders: &[Contender], at: (usize, usize)| {
        let Contender { agent, loads, bids } = &contenders[at.0];
        let (class, rank, level) = bids[at.1].next(loads)?;
        Some(Step { class, rank, agent: *agent, at, level })
    };
    let all = contenders.iter().enumerate();
    let all = all.flat_map(|(at, own)| (0..own.bids.len()).map(move |bid| (at, bid)));
    let mut steps = BinaryHeap::from_iter(all.filter_map(|at| next(contenders, at)));
    while let Some(Step { class, at, level, .. }) = steps.pop() {
        let Contender { loads, bids, .. } = &mut contenders[at.0];
        let own = &mut bids[at.1];
        let (bid, taken) = (own.bid, own.taken);
        let rise = |load: &Load, level: f64| {
            let value = load.value + bid.slopes[load.term].max(0.0) * (level - taken);
            let allowance = |value| Load::allowance(load.shortfall, value);
            (value, allowance(value) - allowance(load.value))
        };
        // The share of the way to the level that there is room for.
        let share = |load: &Load| {
            let Room { all, reserved } = rooms[load.row];
            let (room, needed) =
                (if class >= Class::Owed { all } else { all - reserved }, rise(load, level).1);
            if needed > 0.0 { (room / needed).clamp(0.0, 1.0) } else { 1.0 }
        };
        let share = loads.iter().map(share).fold(1.0, f64::min);
        let reached = if share < 1.0 {
            bid.levels.floor(taken + share * (level - taken))
        } else {
            Some(level)
        };
        own.awarded = reached.into_iter().fold(own.awarded, f64::max);
        if bid.agreed.is_none_or(|agreed| own.awarded <= agreed) {
            own.taken = own.awarded;
            for load in loads {
                let (value, needed) = rise(load, own.taken);
                (load.value, rooms[load.row].all) = (value, rooms[load.row].all - needed);
            }
        }
        steps.extend(next(contenders, at).filter(|_| share == 1.0));
    }
}

impl Ord for Step {
    fn cmp(&self, other: &Self) -> Ordering {
        let class =
            |step: &Self| if step.class == Class::Owed { Class::Planned } else { step.class };
        let by_rank = class(self).cmp(&class(other)).then(self.rank.total_cmp(&other.rank));
        by_rank.then((other.agent, other.at.1).cmp(&(self.agent, self.at.1)))
    }
}

impl PartialOrd for Step {
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}

impl PartialEq for Step {
    fn eq(&self, other: &Self) -> bool {
        self.cmp(other).is_eq()
    }
}

impl Eq for Step {}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::Levels;

    fn car(plan: f64, behind: f64) -> Bid {
        let levels = Levels::new(vec![0.0], Some([6.0, 16.0]), 1.0);
        Bid { levels, slopes: vec![1.0], plan, behind, ..Bid::default() }
    }

    fn levels(limit: f64, bids: &[Bid]) -> Vec<[f64; 2]> {
        let contender = |(bid, id)| Contender {
            agent: AgentId::new(id),
            loads: vec![Load { row: 0, term: 0, value: 0.0, shortfall: None }],
            bids: vec![Position::new(bid, None)],
        };
        let mut all = Vec::from_iter(bids.iter().zip(0..).map(contender));
        hand_out(&mut [Room { all: limit, reserved: 0.0 }], &mut all);
        all.iter().map(|own| [own.bids[0].awarded, own.bids[0].taken]).collect()
    }

    #[test]
    fn those_furthest_behind_go_first_and_the_rest_of_the_limit_is_filled() {
        let bids = [car(4.3, -1.0), car(4.3, 2.0), car(4.3, 0.0)];
        assert_eq!(levels(13.0, &bids), [[0.0; 2], [7.0; 2], [6.0; 2]]);
        assert_eq!(levels(5.9, &bids), [[0.0; 2]; 3]);
    }

    #[test]
    fn a_small_plan_takes_its_turn_from_a_large_one_once_it_has_waited() {
        assert_eq!(levels(16.0, &[car(5.0, 1.0), car(11.0, -1.0)]), [[0.0; 2], [16.0; 2]]);
        assert_eq!(levels(16.0, &[car(5.0, 3.0), car(11.0, -3.0)]), [[6.0; 2], [10.0; 2]]);
    }

    #[test]
    fn a_level_that_another_owner_withholds_is_awarded_and_takes_no_room() {
        let withheld = Bid { agreed: Some(0.0), ..car(3.0, 1.0) };
        assert_eq!(levels(6.0, &[withheld, car(3.0, 0.0)]), [[6.0, 0.0], [6.0; 2]]);
    }
}
