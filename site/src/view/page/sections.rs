//! A node's [`State`] as the sections of a page.

use maud::html;
use uzawa_core::Status;

use super::{
    limits::{Held, Owned, Sense, Share},
    state::State,
};
use crate::{
    row,
    sheet::{self, Badge, Bar, Block, Cell, Chart, Section, Table, Tone, number},
    text::counted,
};

const MOST_ALERTS: usize = 4;
/// The page is sent each second, so its tables are cut. Those in trouble come first.
const MOST_ROWS: usize = 400;
/// More holders than this are also drawn as ranked curves, and the largest come first.
const FEW_HOLDERS: usize = 12;

pub fn html(mut state: State) -> String {
    // A run that goes on without a verdict is at work, whatever its status would be if it ended.
    let is_isolated = state.agents.iter().any(|agent| agent.here && agent.state == "isolated");
    let status = match state.status {
        _ if is_isolated => Badge(Tone::Bad, Status::Infeasible.to_string()),
        Status::LimitReached if state.running => Badge(Tone::Plain, "solving".into()),
        Status::Solved => Badge(Tone::Good, "solved".into()),
        other => Badge(Tone::Bad, other.to_string()),
    };
    let is_at_risk = state.limits.iter().any(|limit| limit.risk.is_some());
    let head = html! {
        title { (state.node) ": " @if is_at_risk { "at risk" } @else { (status.1) } }
        link rel="icon" href="icon.svg";
        link rel="stylesheet" href="page.css";
        script type="module" src="page.js" {}
    };
    let footer = html! {
        "Read-only · " a href="state.json" { "state.json" } " · " a href="metrics" { "metrics" }
        p #gone .alert role="alert" hidden {}
    };
    let shared = std::mem::take(&mut state.shared).add_to(Section::new("Loads and prices"));
    let plans = std::mem::take(&mut state.plans).add_to(Section::new("Plans").blocks(menu(&state)));
    let (limits, allowances) = (limits(&state.limits), allowances(&state.allowances));
    let sections = [
        limits,
        devices(&state),
        allowances,
        readings(&state),
        agents(&state),
        shared,
        plans,
        events(&state),
    ];
    sheet::page(head, &heading(&state, status), &sections, footer)
}

fn heading(state: &State, status: Badge) -> Section {
    // Each cause once, with all that it puts at risk.
    let mut causes = Vec::<(&str, Vec<&str>)>::new();
    for (limit, cause) in state.limits.iter().filter_map(|l| Some((&l.name, l.risk.as_deref()?))) {
        match causes.iter_mut().find(|known| known.0 == cause) {
            Some((_, limits)) => limits.push(limit),
            None => causes.push((cause, vec![limit])),
        }
    }
    let alerts = causes.iter().take(MOST_ALERTS).map(|(cause, limits)| match limits.len() {
        1 => format!("{} is at risk: {cause}", limits[0]),
        2 | 3 => format!("{} are at risk: {cause}", limits.join(", ")),
        all => format!("{} and {} more are at risk: {cause}", limits[..3].join(", "), all - 3),
    });
    let risks: usize = causes.iter().map(|(_, limits)| limits.len()).sum();
    let risks = (risks > 0).then(|| Badge(Tone::Bad, counted(risks, "limit", "s") + " at risk"));
    let (is_solved, is_solving) = (status.0 == Tone::Good, status.0 == Tone::Plain);
    let cost = state.cost.filter(|_| is_solved).map(|cost| number(cost, 6));
    let search = "There is no answer yet. Prices, loads and plans are those of the search so far, \
                  and may pass a limit. Set-points keep the limits that are promised.";
    Section::new(&state.node)
        .badges([status].into_iter().chain(risks))
        .facts([
            ("Step", state.step.map(|step| step.to_string())),
            (if state.current { "Cost" } else { "Cost, on older data" }, cost),
            ("Residual", state.residual.filter(|_| is_solving).map(|value| number(value, 4))),
            ("Up for", Some(duration(state.seconds))),
        ])
        .text(&state.message)
        .text(if is_solving { search } else { "" })
        .blocks(alerts.map(Block::Alert))
}

fn duration(seconds: f64) -> String {
    match seconds as u64 {
        seconds @ ..120 => format!("{seconds} s"),
        seconds @ ..7200 => format!("{} min", seconds / 60),
        seconds @ ..172_800 => format!("{} h", seconds / 3600),
        seconds => format!("{} days", seconds / 86_400),
    }
}

fn tone(state: &str) -> Tone {
    match state {
        "present" => Tone::Good,
        "recalled" | "free" => Tone::Plain,
        "late" | "waiting" | "unheard" | "unconfirmed" => Tone::Warn,
        _ => Tone::Bad,
    }
}

/// The cells of a holder: its state if that is not `present`, and its use within its allowance.
fn holding(state: &str, used: Option<f64>, allowed: Option<f64>) -> (Option<Cell>, Cell) {
    let badge = (state != "present").then(|| Cell::Badge(Badge(tone(state), state.into())));
    (badge, Cell::Bar(Bar { used, allowed, beyond: None, tone: tone(state) }))
}

fn promise(limit: &Owned) -> Badge {
    match (&limit.risk, limit.over) {
        (None, _) => Badge(Tone::Good, "promised".into()),
        (Some(_), true) => Badge(Tone::Bad, "over the limit".into()),
        (Some(_), false) => Badge(Tone::Bad, "at risk".into()),
    }
}

fn limits(all: &[Owned]) -> Section {
    let cards = all.iter().filter_map(|limit| Some(card(limit, limit.holders.as_ref()?)));
    let others = all.iter().filter(|limit| limit.holders.is_none());
    let others =
        others.map(|l| row![&*l.name, Cell::Badge(promise(l)), l.used, l.counted, l.limit]);
    let others = Table::new("More limits", &["Limit", "", "Use", "Allowances", "Limit"], others);
    Section::new("Limits").blocks(cards.map(Block::Card)).tables([others.cut(MOST_ROWS)])
}

fn card(limit: &Owned, holders: &[Share]) -> Section {
    let (side, far) = match limit.sense {
        Sense::AtMost => ("At most", f64::INFINITY),
        Sense::AtLeast => ("At least", f64::NEG_INFINITY),
    };
    let (used, allowed) = (limit.used, Some(limit.counted));
    let facts =
        [("Use", used), ("Allowances", allowed), (side, Some(limit.limit)), ("Price", limit.price)];
    let bar = Bar { used, allowed, beyond: Some((limit.limit, far)), tone: promise(limit).0 };

    let (mut holders, are_many) = (Vec::from_iter(holders), holders.len() > FEW_HOLDERS);
    let list =
        |value: fn(&Share) -> Option<f64>| holders.iter().filter_map(|&h| value(h)).collect();
    let lists =
        [("use", list(|holder| holder.used)), ("allowance", list(|holder| holder.allowance))];
    let size = |holder: &Share| holder.used.filter(|_| are_many).map_or(0.0, f64::abs);
    holders.sort_by(|a, b| size(b).total_cmp(&size(a)));
    holders.sort_by_key(|holder| holder.state == "present");
    let rows = holders.iter().map(|holder| {
        let (state, bar) = holding(&holder.state, holder.used, holder.allowance);
        let state =
            state.or(holder.on_loan.then(|| Cell::Badge(Badge(Tone::Plain, "on loan".into()))));
        row![
            &*holder.name,
            state,
            bar,
            holder.used,
            holder.offered,
            holder.confirmed,
            holder.allowance
        ]
    });
    let shared = Some(limit.owners).filter(|count| *count > 1).map(|count| {
        Badge(Tone::Plain, format!("one of {count} owners: 1/{count} of each figure is its part"))
    });
    Section::new(&limit.name)
        .badges([promise(limit)].into_iter().chain(shared))
        .facts(facts.map(|(name, value)| (name, value.map(|value| number(value, 4)))))
        .blocks([Block::Bar(bar)])
        .charts(are_many.then(|| Chart::ranked("Holders", lists)))
        .tables([Table::new(
            "",
            &["Holder", "", "", "Use", "Offered", "Confirmed", "Counted"],
            rows,
        )
        .cut(MOST_ROWS)])
}

fn allowances(Held { count, rows }: &Held) -> Section {
    let cells = rows.iter().map(|one| {
        let (state, bar) = holding(one.state, Some(one.used), Some(one.allowance));
        let [most, least] = [Sense::AtMost, Sense::AtLeast]
            .map(|sense| (one.sense == sense).then_some(one.allowance));
        let name = format!("{} in {}", one.agent, one.limit);
        row![name, state, bar, one.used, most, least, one.valid_for.map(duration)]
    });
    let columns = ["Holder", "", "", "Use", "At most", "At least", "Valid for"];
    let cut = (*count > rows.len()).then(|| format!("These are {} of {count}.", rows.len()));
    Section::new("Allowances")
        .tables([Table::new("", &columns, cells)])
        .text(cut.unwrap_or_default())
}

fn devices(state: &State) -> Section {
    let mut all = Vec::from_iter(&state.devices);
    all.sort_by_key(|own| own.cause.is_none());
    let rows = all.into_iter().map(|own| {
        let badge = Cell::Badge(Badge(tone(own.state), own.state.replace('_', " ")));
        let bar = Cell::Bar(Bar {
            used: own.drawn,
            allowed: own.offer,
            beyond: None,
            tone: tone(own.state),
        });
        let cause = own.cause.as_ref().map(|cause| match own.counted_at {
            Some(worst) => format!("Counted at {}: {cause}", number(worst, 4)),
            None => cause.clone(),
        });
        row![&*own.name, badge, bar, own.offer, own.drawn, own.turn.clone(), cause]
    });
    let heads = ["Device", "State", "", "Offer", "Draw", "Turn", "Cause"];
    Section::new("Devices").tables([Table::new("", &heads, rows).cut(MOST_ROWS)])
}

fn readings(state: &State) -> Section {
    let rows = state.readings.iter().map(|reading| {
        let badge = match reading.fresh_for {
            Some(_) => Badge(Tone::Good, "fresh".into()),
            None => Badge(Tone::Bad, "stale".into()),
        };
        row![&*reading.name, Cell::Badge(badge), reading.fresh_for.map(duration)]
    });
    Section::new("Readings")
        .tables([Table::new("", &["Reading", "", "Fresh for"], rows).cut(MOST_ROWS)])
}

fn agents(state: &State) -> Section {
    let alike = state.agents.chunk_by(|a, b| a.state == b.state);
    let counts =
        alike.map(|all| Badge(tone(all[0].state), format!("{} {}", all.len(), all[0].state)));
    let rows = state.agents.iter().map(|agent| {
        let badge = Cell::Badge(Badge(tone(agent.state), agent.state.into()));
        let node = if agent.here { Some("here") } else { agent.node.as_deref() };
        let step = agent.step.filter(|_| agent.state == "late").map(|step| step.to_string());
        row![&*agent.name, badge, node, step, agent.cause.as_deref()]
    });
    let table = Table::new("", &["Agent", "State", "Node", "Step", "Cause"], rows);
    Section::new("Agents").badges(counts).tables([table.cut(MOST_ROWS)])
}

fn menu(state: &State) -> Option<Block> {
    let menu = html! {
        div data-key="agent" { select aria-label="Whose plans to show" {
            option value="" { "All agents" }
            @for one in &state.planners {
                option value=(one.id.to_string()) selected[state.focus == Some(one.id)] { (one.name) }
            }
        } }
    };
    (state.planners.len() > 1 || state.focus.is_some()).then_some(Block::Own(menu))
}

fn events(state: &State) -> Section {
    let rows = state.events.iter().map(|event| {
        let tones = [("good", Tone::Good), ("warn", Tone::Warn), ("bad", Tone::Bad)];
        let tone =
            tones.iter().find(|(level, _)| *level == event.level).map_or(Tone::Plain, |t| t.1);
        let times =
            if event.count > 1 { format!(" ({} times)", event.count) } else { String::new() };
        let age = Badge(tone, duration(state.seconds - event.seconds) + " ago");
        row![Cell::Badge(age), format!("{}{times}", event.text)]
    });
    Section::new("Events").tables([Table::new("", &["When", "What"], rows)])
}
