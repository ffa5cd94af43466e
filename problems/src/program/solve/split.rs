//! Splits a program into parts that no row ties together.

use std::collections::BTreeMap;

use uzawa_core::{NO_LIMIT, RowKind};

use super::{Piece, Program, ProgramRow};

/// The places in the whole program of a part's variables and rows, both ascending.
#[derive(Default, PartialEq)]
pub(super) struct Part {
    pub variables: Vec<usize>,
    pub rows: Vec<usize>,
}

/// The program with infinity for bounds that stand for none, and 0 ≤ 0 for such rows.
pub(super) fn without_stand_ins(program: &Program) -> Program {
    let mut program = program.clone();
    for (lower, upper) in program.lower.iter_mut().zip(&mut program.upper) {
        if *lower <= -NO_LIMIT && lower < upper {
            *lower = f64::NEG_INFINITY;
        }
        if *upper >= NO_LIMIT && lower < upper {
            *upper = f64::INFINITY;
        }
    }
    for row in &mut program.rows {
        if row.kind == RowKind::Inequality && row.constant <= -NO_LIMIT {
            (row.pieces, row.constant) = (Vec::new(), 0.0);
        }
    }
    program
}

/// Takes the cones out of `program`, with the rows and the variables that are tied to them, which it
/// returns too. Both programs keep every place: the other's rows are 0 = 0, and its variables fixed.
pub(super) fn take_cones(program: &mut Program) -> (Program, Part) {
    let mut is_tied = vec![false; program.cost.len()];
    let arguments = program.cones.iter().flat_map(|cone| &cone.arguments);
    arguments.flat_map(|argument| &argument.pieces).for_each(|(v, _)| is_tied[*v] = true);
    let moves = |v: usize| program.lower[v] != program.upper[v];
    let mut tied = Part::default();
    for (part, _) in split(program) {
        if part.variables.iter().any(|&v| is_tied[v] && moves(v)) {
            part.variables.iter().for_each(|&v| is_tied[v] = true);
            tied.rows.extend(part.rows);
        }
    }
    tied.rows.sort_unstable();
    tied.variables = (0..is_tied.len()).filter(|&v| is_tied[v] && moves(v)).collect();
    let mut conic = program.clone();
    program.cones.clear();
    for row in 0..program.rows.len() {
        let other = if tied.rows.binary_search(&row).is_ok() { &mut *program } else { &mut conic };
        other.rows[row] = ProgramRow { kind: RowKind::Equality, pieces: vec![], constant: 0.0 };
    }
    for (v, is_tied) in is_tied.into_iter().enumerate() {
        if !is_tied || program.lower[v] != program.upper[v] {
            let other = if is_tied { &mut *program } else { &mut conic };
            (other.lower[v], other.upper[v], other.cost[v]) = (0.0, 0.0, Piece::default());
        }
    }
    (conic, tied)
}

/// Each part, with its own program. A fixed variable ties nothing, so each part that uses it has a
/// copy, unless it is fixed at 0. Variables in no row are in no part.
pub(super) fn split(program: &Program) -> Vec<(Part, Program)> {
    let count = program.cost.len();
    let vanishes = |v: usize| program.lower[v] == 0.0 && program.upper[v] == 0.0;
    // Rows follow variables in a forest, which has one tree for each part.
    let mut parents: Vec<usize> = (0..count + program.rows.len()).collect();
    for (index, row) in program.rows.iter().enumerate() {
        for &(v, _) in row.pieces.iter().filter(|&&(v, _)| program.lower[v] != program.upper[v]) {
            let top = root(&mut parents, v);
            parents[top] = count + index;
        }
    }
    let mut parts = BTreeMap::<usize, Part>::new();
    for (index, row) in program.rows.iter().enumerate() {
        let part = parts.entry(root(&mut parents, count + index)).or_default();
        part.rows.push(index);
        part.variables.extend(row.pieces.iter().map(|&(v, _)| v).filter(|&v| !vanishes(v)));
    }
    let with_program = |mut part: Part| {
        part.variables.sort_unstable();
        part.variables.dedup();
        let own_row = |&index: &usize| {
            let ProgramRow { kind, ref pieces, constant } = program.rows[index];
            let place = |&(v, piece)| Some((part.variables.binary_search(&v).ok()?, piece));
            ProgramRow { kind, pieces: pieces.iter().filter_map(place).collect(), constant }
        };
        let own = Program {
            constant: 0.0,
            cones: Vec::new(),
            lower: part.variables.iter().map(|&v| program.lower[v]).collect(),
            upper: part.variables.iter().map(|&v| program.upper[v]).collect(),
            cost: part.variables.iter().map(|&v| program.cost[v]).collect(),
            rows: part.rows.iter().map(own_row).collect(),
        };
        (part, own)
    };
    parts.into_values().map(with_program).collect()
}

fn root(parents: &mut [usize], mut node: usize) -> usize {
    while parents[node] != node {
        parents[node] = parents[parents[node]];
        node = parents[node];
    }
    node
}
