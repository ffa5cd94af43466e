//! Places a graph in the plane so that distances on the page follow distances in hops.
//!
//! This minimises stress by stochastic gradient descent (Zheng, Pawar and Goodman, 2018). In place
//! of all pairs it takes the links, a few pairs of siblings, and each node's distance to a bounded
//! number of pivots (Ortmann, Klimenta and Brandes, 2016), so the work is linear in the size.

use rand::{Rng, SeedableRng, seq::SliceRandom};
use rand_pcg::Pcg32;
use uzawa_site::sheet::extent;

pub type Point = [f64; 2];

const SWEEPS: i32 = 30;
/// The pivots share this many terms, within the bounds below.
const PIVOT_TERMS: usize = 300_000;
const FEWEST_PIVOTS: usize = 16;
const MOST_PIVOTS: usize = 200;
const SIBLINGS: usize = 3;
const GAP: f64 = 1.5;

/// Asks that `node` stand at `distance` from `other`. Only `node` moves.
struct Term {
    node: u32,
    other: u32,
    distance: f32,
    weight: f32,
}

/// A place for each node, in units of about one link, with no coordinate negative. Separate
/// components stand in rows, in a box that is about `aspect` times as wide as it is high.
pub fn place(nodes: usize, links: &[(usize, usize)], aspect: f64) -> Vec<Point> {
    let neighbours = adjacency(nodes, links.iter().copied());
    let mut rank = vec![usize::MAX; nodes];
    let mut drawn = Vec::new();
    for start in 0..nodes {
        if rank[start] != usize::MAX {
            continue;
        }
        rank[start] = 0;
        let mut members = vec![start];
        let mut own_links = Vec::new();
        let mut next = 0;
        while let Some(&node) = members.get(next) {
            for &neighbour in &neighbours[node] {
                if rank[neighbour] == usize::MAX {
                    rank[neighbour] = members.len();
                    members.push(neighbour);
                }
                own_links.push((next, rank[neighbour]));
            }
            next += 1;
        }
        let mut points = descend(&adjacency(members.len(), own_links));
        let size = level(&mut points);
        drawn.push((members, points, size));
    }

    drawn.sort_by(|a, b| b.2[1].total_cmp(&a.2[1]));
    let area: f64 = drawn.iter().map(|(.., size)| (size[0] + GAP) * (size[1] + GAP)).sum();
    let row_width = (area * aspect).sqrt();
    let mut places = vec![[0.0; 2]; nodes];
    let (mut left, mut top, mut bottom) = (0.0, 0.0, 0.0f64);
    for (members, points, size) in drawn {
        if left > 0.0 && left + size[0] > row_width {
            (left, top) = (0.0, bottom + GAP);
        }
        for (node, point) in members.into_iter().zip(points) {
            places[node] = [left + point[0], top + point[1]];
        }
        left += size[0] + GAP;
        bottom = bottom.max(top + size[1]);
    }
    places
}

fn adjacency(nodes: usize, links: impl IntoIterator<Item = (usize, usize)>) -> Vec<Vec<usize>> {
    let mut neighbours = vec![Vec::new(); nodes];
    for (a, b) in links {
        neighbours[a].push(b);
        neighbours[b].push(a);
    }
    for list in &mut neighbours {
        list.sort_unstable();
        list.dedup();
    }
    neighbours
}

/// The hops from `start` to every node of a connected graph.
fn hops(neighbours: &[Vec<usize>], start: usize) -> Vec<usize> {
    let mut hops = vec![usize::MAX; neighbours.len()];
    hops[start] = 0;
    let mut queue = std::collections::VecDeque::from([start]);
    while let Some(node) = queue.pop_front() {
        for &next in &neighbours[node] {
            if hops[next] == usize::MAX {
                hops[next] = hops[node] + 1;
                queue.push_back(next);
            }
        }
    }
    hops
}

fn terms(neighbours: &[Vec<usize>]) -> Vec<Term> {
    let count = neighbours.len();
    let mut terms = Vec::new();
    let mut add = |node: usize, other: usize, distance: usize, stands_for: usize| {
        let distance = distance as f32;
        let weight = stands_for as f32 / (distance * distance);
        terms.push(Term { node: node as u32, other: other as u32, distance, weight });
    };

    // Each pivot is the node farthest from those before it, and owns the nodes nearest to it.
    let mut pivots = Vec::new();
    let mut nearest = vec![(usize::MAX, 0); count];
    for index in 0..(PIVOT_TERMS / count).clamp(FEWEST_PIVOTS, MOST_PIVOTS).min(count) {
        let pivot = (0..count).max_by_key(|&node| nearest[node].0).unwrap_or_default();
        let hops = hops(neighbours, pivot);
        for (nearest, &hops) in nearest.iter_mut().zip(&hops) {
            *nearest = (*nearest).min((hops, index));
        }
        pivots.push((pivot, hops));
    }
    let mut regions = vec![Vec::new(); pivots.len()];
    for &(hops, index) in &nearest {
        regions[index].push(hops);
    }
    for ((pivot, hops), region) in pivots.iter().zip(&mut regions) {
        region.sort_unstable();
        for (node, &hops) in hops.iter().enumerate().filter(|&(_, &hops)| hops > 1) {
            add(node, *pivot, hops, region.partition_point(|&near| 2 * near <= hops));
        }
    }

    for (node, list) in neighbours.iter().enumerate() {
        for (place, &a) in list.iter().enumerate() {
            add(node, a, 1, 1);
            // Without this, leaves of one node would all fall on the same spot.
            for &b in list[place + 1..].iter().take(SIBLINGS) {
                if pivots.len() < count && neighbours[a].binary_search(&b).is_err() {
                    add(a, b, 2, 1);
                    add(b, a, 2, 1);
                }
            }
        }
    }
    terms
}

/// Lays out one connected graph.
fn descend(neighbours: &[Vec<usize>]) -> Vec<Point> {
    let mut random = Pcg32::seed_from_u64(1);
    let mut points: Vec<Point> =
        neighbours.iter().map(|_| [random.random(), random.random()]).collect();
    let mut terms = terms(neighbours);
    // The step falls from one that meets every term in full to one that barely moves a link.
    let first = 1.0 / f64::from(terms.iter().map(|term| term.weight).fold(1.0, f32::min));
    let decay = (0.03 / first).powf(1.0 / f64::from(SWEEPS - 1));
    for sweep in 0..SWEEPS {
        let step = first * decay.powi(sweep);
        terms.shuffle(&mut random);
        for term in &terms {
            let other = points[term.other as usize];
            let point = &mut points[term.node as usize];
            let (dx, dy) = (point[0] - other[0], point[1] - other[1]);
            let length = (dx * dx + dy * dy).sqrt().max(1e-9);
            let share = (step * f64::from(term.weight)).min(1.0) / 2.0;
            let pull = share * (length - f64::from(term.distance)) / length;
            *point = [point[0] - pull * dx, point[1] - pull * dy];
        }
    }
    points
}

/// Turns the points so that their long axis is level, moves them to the origin, and returns
/// their width and height.
fn level(points: &mut [Point]) -> Point {
    let mean = [0, 1].map(|k| points.iter().map(|p| p[k]).sum::<f64>() / points.len() as f64);
    let moment = |j: usize, k: usize| -> f64 {
        points.iter().map(|p| (p[j] - mean[j]) * (p[k] - mean[k])).sum()
    };
    let (sin, cos) = (0.5 * (2.0 * moment(0, 1)).atan2(moment(0, 0) - moment(1, 1))).sin_cos();
    for p in points.iter_mut() {
        *p = [cos * p[0] + sin * p[1], cos * p[1] - sin * p[0]];
    }
    [0, 1].map(|k| {
        let (low, high) = extent(points.iter().map(|p| p[k]));
        points.iter_mut().for_each(|p| p[k] -= low);
        high - low
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    fn apart(a: Point, b: Point) -> f64 {
        (a[0] - b[0]).hypot(a[1] - b[1])
    }

    #[test]
    fn a_lattice_with_more_nodes_than_pivots_is_unfolded() {
        let side = 20;
        let across = (0..side * side).filter(|n| n % side > 0).map(|n| (n - 1, n));
        let links: Vec<_> = across.chain((side..side * side).map(|n| (n - side, n))).collect();
        let places = place(side * side, &links, 1.5);
        assert!(links.iter().all(|&(a, b)| (0.4..2.5).contains(&apart(places[a], places[b]))));
        assert!(apart(places[0], places[side * side - 1]) > 25.0);
        assert!(apart(places[side - 1], places[side * (side - 1)]) > 25.0);
    }

    #[test]
    fn components_and_lone_nodes_do_not_overlap() {
        let places = place(7, &[(0, 1), (1, 2), (2, 0), (3, 4), (3, 4)], 1.5);
        for (index, &a) in places.iter().enumerate() {
            assert!(places[..index].iter().all(|&b| apart(a, b) > 0.8), "{places:?}");
        }
    }
}
