//! Draws a [`Network`], coloured by price.

use maud::{Markup, html};
use uzawa_site::{
    row,
    sheet::{Block, Section, Table, extent, number, shade},
};

use super::{
    Network,
    layout::{self, Point},
};

const WIDTH: f64 = 1080.0;
const MARGIN: f64 = 44.0;
/// Beyond these a page is slow to open and shows only a blot.
const MOST_NODES: usize = 50_000;
const MOST_LINKS: usize = 500_000;
/// A map of up to this many nodes is drawn smaller.
const FEW: usize = 60;
/// Of more nodes than this, only the ends of congested links are named.
const MOST_LABELS: usize = 150;
const GREY: &str = "#aab2bf";

pub fn section(network: &Network) -> Section {
    let mut priced = Vec::from_iter(network.nodes.iter().filter_map(|n| Some((n, n.price?))));
    priced.sort_by(|a, b| b.1.total_cmp(&a.1));
    let scale = scale(&Vec::from_iter(priced.iter().map(|&(_, price)| price)));
    let (nodes, links, congested) = (network.nodes.len(), network.links.len(), &network.congested);
    let of_which = scale.map(|_| format!(", of which {} congested", congested.len()));
    let picture = if nodes > MOST_NODES || links > MOST_LINKS {
        Block::Text(format!("The map is left out above {MOST_NODES} nodes or {MOST_LINKS} links."))
    } else {
        Block::Own(html! { div.card.whole { (key(network, scale)) (drawing(network, scale)) } })
    };
    let unit = if network.unit.is_empty() { "Price" } else { &network.unit };
    let prices = Vec::from_iter(priced.iter().map(|(node, price)| row![&*node.name, *price]));
    let has_lowest = prices.len() > 12 && scale.is_some_and(|(low, high)| high > low);
    let lowest = prices.iter().rev().take(if has_lowest { 10 } else { 0 }).cloned();
    let lowest = Table::new("Lowest prices", &["Node", unit], lowest);
    let listed = congested.iter().filter(|_| !network.is_grid);
    let listed = listed.map(|(a, b, note)| row![ends(network, *a, *b), &**note]);
    Section::new("Network")
        .intro(format!(
            "Nodes: {nodes}. Links: {links}{}. Places follow the links, not geography.",
            of_which.unwrap_or_default()
        ))
        .blocks([picture])
        .tables([Table::new("Prices, highest first", &["Node", unit], prices), lowest])
        .tables([Table::new("Congested links", &["Link", ""], listed)])
}

/// The prices at the ends of the colour ramp. It leaves out the outer 2% of the `falling` prices,
/// so that a few spikes do not flatten the rest.
fn scale(falling: &[f64]) -> Option<(f64, f64)> {
    let (&most, &least, last) = (falling.first()?, falling.last()?, falling.len() - 1);
    // Prices that differ only by the solver's tolerance get one colour.
    let noise = 1e-3 * least.abs().max(most.abs());
    let ends = [falling.len() / 50, 0].map(|outer| (falling[last - outer], falling[outer]));
    let middle = falling[last / 2];
    Some(ends.into_iter().find(|(low, high)| high - low > noise).unwrap_or((middle, middle)))
}

fn ends(network: &Network, a: usize, b: usize) -> String {
    let join = if network.is_grid { "→" } else { "–" };
    format!("{} {join} {}", network.nodes[a].name, network.nodes[b].name)
}

fn key(network: &Network, scale: Option<(f64, f64)>) -> Markup {
    html! {
        ul.key {
            @if let Some((low, high)) = scale {
                li {
                    @if network.largest { "Each agent's largest price: " } @else { "Price: " }
                    @if high > low {
                        "≤ " (number(low, 4))
                        svg.ramp { @for k in 0..20 {
                            rect x={ (5 * k) "%" } fill=(shade(f64::from(k) / 19.0)) {}
                        } }
                        "≥ "
                    }
                    (number(high, 4)) " " (network.unit)
                }
                @if network.nodes.iter().any(|node| node.price.is_none()) { li { "Grey: no price." } }
            }
            @if !network.congested.is_empty() { li { svg { rect fill="#e5484d" {} } "congested" } }
        }
    }
}

/// A coordinate, to the precision worth writing.
fn pixel(value: f64) -> f64 {
    (value * 10.0).round() / 10.0
}

/// The nodes' places on the page, and the page's height.
fn fit(network: &Network) -> (Vec<Point>, f64) {
    let is_small = network.nodes.len() <= FEW;
    let (most_height, most_zoom) = if is_small { (680.0, 160.0) } else { (800.0, WIDTH) };
    let places = layout::place(network.nodes.len(), &network.links, WIDTH / most_height);
    let size = [0, 1].map(|k| extent(places.iter().map(|place| place[k])).1);
    let room = [WIDTH - 2.0 * MARGIN, most_height - 2.0 * MARGIN];
    let zoom = (room[0] / size[0]).min(room[1] / size[1]).min(most_zoom);
    let left = (WIDTH - zoom * size[0]) / 2.0;
    let on_page = |place: &Point| [pixel(left + zoom * place[0]), pixel(MARGIN + zoom * place[1])];
    (places.iter().map(on_page).collect(), pixel(zoom * size[1] + 2.0 * MARGIN))
}

fn drawing(network: &Network, scale: Option<(f64, f64)>) -> Markup {
    let ((places, height), count) = (fit(network), network.nodes.len());
    let radius = pixel((30.0 / (count as f64).powf(0.3)).clamp(1.2, 10.0));
    let thin = pixel((radius / 5.0).max(0.6));
    // A few congested links among thousands are too short to be seen, so each gets a ring.
    let are_rare = network.congested.len() * 20 <= network.links.len();
    let thick = if are_rare || count <= MOST_LABELS { 5.0 } else { 1.5 * thin };
    let links = network.links.iter().map(|&(a, b)| (places[a], places[b]));
    let links =
        String::from_iter(links.map(|([x1, y1], [x2, y2])| format!("M{x1} {y1}L{x2} {y2}")));
    let fill = |price: Option<f64>| match price.zip(scale) {
        Some((price, (low, high))) if high > low => {
            shade(((price - low) / (high - low)).clamp(0.0, 1.0))
        }
        Some(_) => shade(0.5),
        None => GREY.to_owned(),
    };
    html! {
        svg.map viewBox={ "0 0 " (WIDTH) " " (height) } role="img" {
            path d=(links) stroke-width=(thin) {}
            @for (a, b, note) in &network.congested {
                @let ([x1, y1], [x2, y2]) = (places[*a], places[*b]);
                line.congested x1=(x1) y1=(y1) x2=(x2) y2=(y2) stroke-width=(thick) {
                    title { (ends(network, *a, *b)) ": " (note) }
                }
                @if are_rare && count > MOST_LABELS {
                    circle.ring cx=(pixel((x1 + x2) / 2.0)) cy=(pixel((y1 + y2) / 2.0)) r="17" {}
                }
            }
            @for (node, [x, y]) in network.nodes.iter().zip(&places) {
                circle cx=(x) cy=(y) r=(radius) fill=(fill(node.price)) {
                    title {
                        (node.name)
                        @if let Some(voltage) = node.voltage { ", " (number(voltage, 4)) " p.u." }
                        @if let Some(price) = node.price { ": " (number(price, 5)) " " (network.unit) }
                    }
                }
            }
            // A phone shrinks the map to a third, so it gets larger labels, of which fewer fit.
            @for (class, size) in [("desk", 12.0), ("phone", 30.0)] {
                g class=(class) font-size=(size) { (labels(network, &places, radius, size, height)) }
            }
        }
    }
}

/// Names each node on the first of its sides where there is room, the ends of congested links first.
fn labels(network: &Network, places: &[Point], radius: f64, size: f64, height: f64) -> Markup {
    let others = if places.len() <= MOST_LABELS { places } else { &[] };
    let ends = network.congested.iter().take(FEW / 4).flat_map(|&(a, b, _)| [a, b]);
    let (mut named, mut labels) = (std::collections::HashSet::new(), Vec::new());
    // Boxes, as their middles and their half sizes.
    let nodes = Vec::from_iter(others.iter().map(|&place| (place, [radius; 2])));
    let mut taken = Vec::new();
    for node in ends.chain(0..others.len()).filter(|&node| named.insert(node)) {
        let name = &network.nodes[node].name;
        let cut = name.char_indices().nth(20).map(|(end, _)| format!("{}…", &name[..end]));
        let name = cut.unwrap_or_else(|| name.clone());
        // The type is monospaced. Some scripts take two cells for a character.
        let cells: f64 = name.chars().map(|c| if c < '\u{1100}' { 1.0 } else { 2.0 }).sum();
        let half = [0.31 * size * cells + 2.0, 0.62 * size];
        let ([x, y], [across, up]) = (places[node], half.map(|half| half + radius + 0.5));
        let is_free = |at: &Point| {
            let hits = |(middle, reach): &(Point, Point)| {
                (0..2).all(|k| (at[k] - middle[k]).abs() < half[k] + reach[k])
            };
            let is_inside = (0..2).all(|k| half[k] <= at[k].min([WIDTH, height][k] - at[k]));
            is_inside && !taken.iter().chain(&nodes).any(hits)
        };
        // A little further off, a label clears the neighbours in a sloping row.
        let upright = [-up, up, -up - 6.0, up + 6.0].map(|down| [x, y + down]);
        let mut sides = upright.into_iter().chain([[x + across, y], [x - across, y]]);
        if let Some(at) = sides.find(is_free) {
            taken.push((at, half));
            labels.push((name, pixel(at[0]), pixel(at[1] + 0.35 * size)));
        }
    }
    html! { @for (name, x, y) in labels { text x=(x) y=(y) text-anchor="middle" { (name) } } }
}
