//! Draws a [`Network`], coloured by price.

use std::fmt::Write;

use maud::{Markup, html};

use super::{
    Network,
    layout::{self, Point},
    plot::{extent, number, pixel},
};

const WIDTH: f64 = 1080.0;
const MARGIN: f64 = 36.0;
/// Beyond these a page is slow to open and shows only a blot.
const MOST_NODES: usize = 50_000;
const MOST_LINKS: usize = 500_000;
const MOST_LABELS: usize = 60;
const MOST_LISTED: usize = 10;
/// Stops along the viridis scale, which reads in grey and to the colour-blind.
const RAMP: [[f64; 3]; 5] =
    [[68., 1., 84.], [59., 82., 139.], [33., 145., 140.], [94., 201., 98.], [253., 231., 37.]];

/// The prices at the two ends of the colour ramp.
struct Scale {
    low: f64,
    high: f64,
    /// Whether some prices lie beyond the ends.
    clipped: bool,
}

impl Scale {
    /// Leaves out the outer 2% of `sorted` prices, so that a few spikes do not flatten the rest.
    fn new(sorted: &[f64]) -> Option<Self> {
        let (&least, &most) = (sorted.first()?, sorted.last()?);
        // Prices that differ only by the solver's tolerance get one colour.
        let noise = 1e-3 * least.abs().max(most.abs());
        let outer = sorted.len() / 50;
        let (low, high) = (sorted[outer], sorted[sorted.len() - 1 - outer]);
        Some(if high - low > noise {
            Self { low, high, clipped: low - least > noise || most - high > noise }
        } else if most - least > noise {
            Self { low: least, high: most, clipped: false }
        } else {
            let middle = sorted[sorted.len() / 2];
            Self { low: middle, high: middle, clipped: false }
        })
    }

    fn share(&self, price: f64) -> f64 {
        let span = self.high - self.low;
        if span > 0.0 { ((price - self.low) / span).clamp(0.0, 1.0) } else { 0.5 }
    }
}

fn colour(share: f64) -> String {
    let at = share * (RAMP.len() - 1) as f64;
    let stop = (at as usize).min(RAMP.len() - 2);
    let [r, g, b] = [0, 1, 2]
        .map(|k| (RAMP[stop][k] + (at - stop as f64) * (RAMP[stop + 1][k] - RAMP[stop][k])) as u8);
    format!("#{r:02x}{g:02x}{b:02x}")
}

pub fn section(network: &Network) -> Markup {
    let mut priced: Vec<(&str, f64)> =
        network.nodes.iter().filter_map(|node| Some((&*node.name, node.price?))).collect();
    priced.sort_by(|a, b| a.1.total_cmp(&b.1));
    let scale = Scale::new(&priced.iter().map(|&(_, price)| price).collect::<Vec<_>>());
    let congested = network.congested.len();
    html! {
        h2 { "Network" }
        p {
            "Nodes: " (network.nodes.len()) ". Links: " (network.links.len())
            @if scale.is_some() || congested > 0 { ", of which " (congested) " congested" }
            ". Places follow the links, not geography. Point at a node to read its "
            @if scale.is_some() { "price." } @else { "name." }
        }
        @if network.nodes.len() > MOST_NODES || network.links.len() > MOST_LINKS {
            p { "The map is left out above " (MOST_NODES) " nodes or " (MOST_LINKS) " links." }
        } @else {
            (legend(network, scale.as_ref()))
            (drawing(network, scale.as_ref()))
        }
        div.row {
            @if scale.is_some_and(|scale| scale.high > scale.low) {
                @let rows = MOST_LISTED.min(priced.len().div_ceil(2));
                (prices("Highest prices", priced.iter().rev().take(rows), &network.unit))
                (prices("Lowest prices", priced.iter().take(rows), &network.unit))
            }
            @if congested > 0 {
                div {
                    h3 {
                        "Congested links"
                        @if congested > MOST_LISTED { ", " (MOST_LISTED) " of " (congested) }
                    }
                    table {
                        @for (a, b, note) in network.congested.iter().take(MOST_LISTED) {
                            tr { td { (ends(network, *a, *b)) } td { (note) } }
                        }
                    }
                }
            }
        }
    }
}

fn ends(network: &Network, a: usize, b: usize) -> String {
    format!("{} – {}", network.nodes[a].name, network.nodes[b].name)
}

fn prices<'a>(title: &str, rows: impl Iterator<Item = &'a (&'a str, f64)>, unit: &str) -> Markup {
    html! {
        div {
            h3 { (title) }
            table {
                @for (name, price) in rows {
                    tr { td { (name) } td { (listed(*price)) " " (unit) } }
                }
            }
        }
    }
}

/// A price with two decimals where that suits it, so that a column lines up.
fn listed(price: f64) -> String {
    if (1.0..1000.0).contains(&price.abs()) { format!("{price:.2}") } else { number(price, 3) }
}

fn legend(network: &Network, scale: Option<&Scale>) -> Markup {
    let stops = [0.0, 0.25, 0.5, 0.75, 1.0].map(colour).join(",");
    let title = if network.largest { "Each agent's largest price" } else { "Price" };
    html! {
        div.legend {
            @match scale {
                Some(&Scale { low, high, clipped }) if high > low => {
                    b { (title) }
                    span { @if clipped { "≤ " } (number(low, 4)) }
                    i.ramp style={ "background:linear-gradient(90deg," (stops) ")" } {}
                    span { @if clipped { "≥ " } (number(high, 4)) " " (network.unit) }
                }
                Some(scale) => {
                    b { (title) }
                    span { (number(scale.low, 4)) " " (network.unit) @if !network.largest { " everywhere" } }
                }
                None => {}
            }
            @if !network.congested.is_empty() { i {} span { "congested" } }
            @if scale.is_some() && network.nodes.iter().any(|node| node.price.is_none()) {
                i.none {} span { "no price" }
            }
        }
    }
}

/// The nodes' places on the page, and the page's height.
fn fit(network: &Network) -> (Vec<Point>, f64) {
    let most_height = if network.nodes.len() <= MOST_LABELS { 500.0 } else { 800.0 };
    let places = layout::place(network.nodes.len(), &network.links, WIDTH / most_height);
    let size = [0, 1].map(|k| extent(places.iter().map(|place| place[k])).1);
    let room = [WIDTH - 2.0 * MARGIN, most_height - 2.0 * MARGIN];
    let zoom = (room[0] / size[0]).min(room[1] / size[1]);
    let zoom = if network.nodes.len() <= MOST_LABELS { zoom.min(160.0) } else { zoom };
    let left = (WIDTH - zoom * size[0]) / 2.0;
    let on_page = |place: &Point| [pixel(left + zoom * place[0]), pixel(MARGIN + zoom * place[1])];
    (places.iter().map(on_page).collect(), pixel(zoom * size[1] + 2.0 * MARGIN))
}

fn drawing(network: &Network, scale: Option<&Scale>) -> Markup {
    let (places, height) = fit(network);
    let count = network.nodes.len();
    let radius = pixel((30.0 / (count as f64).powf(0.3)).clamp(1.2, 10.0));
    let thin = pixel((radius / 6.0).max(0.6));
    // A few congested links among thousands are too short to be seen, so each gets a ring.
    let rare = network.congested.len() * 20 <= network.links.len();
    let thick = if rare || count <= MOST_LABELS { 4.0 } else { 1.5 * thin };
    let links = network.links.iter().fold(String::new(), |mut path, &(a, b)| {
        let ([x1, y1], [x2, y2]) = (places[a], places[b]);
        let _ = write!(path, "M{x1} {y1}L{x2} {y2}");
        path
    });
    let fill = |price: Option<f64>| match price.zip(scale) {
        Some((price, scale)) => colour(scale.share(price)),
        None => "#d5d9e0".to_owned(),
    };
    html! {
        svg.map viewBox={ "0 0 " (WIDTH) " " (height) } role="img" {
            path.links d=(links) stroke-width=(thin) {}
            @for (a, b, note) in &network.congested {
                @let ([x1, y1], [x2, y2]) = (places[*a], places[*b]);
                line.congested x1=(x1) y1=(y1) x2=(x2) y2=(y2) stroke-width=(thick) {
                    title { (ends(network, *a, *b)) ": " (note) }
                }
            }
            @for (node, [x, y]) in network.nodes.iter().zip(&places) {
                circle cx=(x) cy=(y) r=(radius) fill=(fill(node.price)) {
                    title {
                        (node.name)
                        @if let Some(price) = node.price { ": " (number(price, 5)) " " (network.unit) }
                    }
                }
            }
            @if count <= MOST_LABELS {
                @for (node, [x, y]) in network.nodes.iter().zip(&places) {
                    text x=(x) y=(pixel(y - radius - 5.0)) text-anchor="middle" { (short(&node.name)) }
                }
            } @else if rare && radius < 6.0 {
                @for &(a, b, _) in &network.congested {
                    @let [x, y] = [0, 1].map(|k| pixel((places[a][k] + places[b][k]) / 2.0));
                    circle.halo cx=(x) cy=(y) r="17" {}
                }
            }
        }
    }
}

fn short(name: &str) -> String {
    match name.char_indices().nth(20) {
        Some((end, _)) => format!("{}…", &name[..end]),
        None => name.to_owned(),
    }
}
