//! Faults and changes on a timeline, over the residual at the same times.

use std::collections::BTreeMap;

use maud::{Markup, html};

use super::{
    convergence::{Checks, residual_axis},
    events::Names,
    plot::{Axis, LEFT, Plot, RIGHT, Series, extent, number, pixel},
};
use crate::{Event, EventKind, Solution};

const WIDTH: f64 = 1080.0;
const LANE_HEIGHT: f64 = 22.0;
const SHOWN: usize = 8;
const MOST_LISTED: usize = 1000;

/// The name and the class of each lane.
const LANES: [(&str, &str); 11] = [
    ("network", "bad"),
    ("crashed", "bad"),
    ("restarted", "first"),
    ("held", "second"),
    ("resumed", "good"),
    ("woken", "second"),
    ("absent", "bad"),
    ("changed", "first"),
    ("at risk", "bad"),
    ("promised", "good"),
    ("isolated", "bad"),
];

fn lane(event: &Event) -> Option<usize> {
    Some(match event.kind() {
        EventKind::Checked { .. } | EventKind::Verdict { .. } => return None,
        EventKind::Network { .. } => 0,
        EventKind::Crashed { .. } => 1,
        EventKind::Restarted { .. } => 2,
        EventKind::Held { .. } => 3,
        EventKind::Resumed { .. } => 4,
        EventKind::Woken { .. } => 5,
        EventKind::Absent { .. } => 6,
        EventKind::LimitAtRisk { .. } | EventKind::OverAllowance { .. } => 8,
        EventKind::LimitPromised { .. } => 9,
        EventKind::Isolated { .. } => 10,
        _ => 7,
    })
}

pub fn section(solution: &Solution, checks: &Checks, simulated: Option<&str>) -> Markup {
    let faults: Vec<&Event> = solution.events().iter().filter(|e| lane(e).is_some()).collect();
    let (_, end) = extent(solution.events().iter().map(|event| event.time().as_secs_f64()));
    let x = Axis::linear([0.0, end]);
    let series: Vec<Series> = checks.series(|check| (check.seconds, check.residual));
    let residual = Plot {
        size: (WIDTH, 190.0),
        x,
        y: residual_axis(&series),
        x_label: if solution.virtual_time().is_some() { "virtual seconds" } else { "seconds" },
        series: &series,
        goal: Some(1.0),
    };
    let names = Names::new(solution);
    // Holds, and what follows from them, are many. The causes are shown first.
    let is_effect = |lane: usize| ["held", "resumed", "woken"].contains(&LANES[lane].0);
    let causes = faults.iter().filter(|event| !lane(event).is_some_and(is_effect));
    let causes: Vec<&Event> = causes.take(SHOWN).copied().collect();
    let listed = &faults[..faults.len().min(MOST_LISTED)];
    html! {
        h2 { "Faults" }
        @if let Some(faults) = simulated { p { "Simulated: " (faults) "." } }
        @if faults.is_empty() {
            p { "No crash, restart, partition, long hold or change was recorded." }
        } @else {
            p { "Events, above the residual at the same times. Point at a mark to read it." }
            (lanes(&faults, x, &names))
            (residual.svg())
            (log(&causes, &names))
            @if faults.len() > causes.len() {
                details {
                    summary { "The events in order: " (listed.len()) " of " (faults.len()) }
                    (log(listed, &names))
                }
            }
        }
    }
}

fn lanes(faults: &[&Event], axis: Axis, names: &Names) -> Markup {
    // Events that fall on one spot share a mark: the first of them, and their count.
    let mut lanes: BTreeMap<usize, BTreeMap<u32, (&Event, usize)>> = BTreeMap::new();
    for &event in faults {
        let x = LEFT + axis.share(event.time().as_secs_f64()) * (WIDTH - LEFT - RIGHT);
        let marks = lanes.entry(lane(event).unwrap_or_default()).or_default();
        marks.entry((x / 2.0).round() as u32 * 2).or_insert((event, 0)).1 += 1;
    }
    html! {
        svg viewBox={ "0 0 " (WIDTH) " " (lanes.len() as f64 * LANE_HEIGHT) } role="img" {
            @for (row, (&lane, marks)) in lanes.iter().enumerate() {
                @let (name, class) = LANES[lane];
                @let y = pixel((row as f64 + 0.5) * LANE_HEIGHT);
                line.grid x1=(LEFT) x2=(WIDTH - RIGHT) y1=(y) y2=(y) {}
                text x=(LEFT - 8.0) y=(y + 4.0) text-anchor="end" { (name) }
                @for (x, (event, count)) in marks {
                    rect class={ "mark " (class) } x=(x - 2) y=(y - 7.0) width="4" height="14" {
                        title {
                            (names.describe(event.kind()))
                            @if *count > 1 { ", and " (count - 1) " more" }
                        }
                    }
                }
            }
        }
    }
}

fn log(events: &[&Event], names: &Names) -> Markup {
    html! {
        table.log {
            @for event in events {
                tr { td { (number(event.time().as_secs_f64(), 4)) " s" } td { (names.describe(event.kind())) } }
            }
        }
    }
}
