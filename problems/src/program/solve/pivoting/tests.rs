//! Pivoting beside Clarabel, on degenerate programs whose costs keep changing.

use rand::{Rng, SeedableRng};
use rand_pcg::Pcg64;
use uzawa_core::RowKind::{Equality, Inequality};

use super::super::frame::Frame;
use super::super::optimality::Answer;
use super::super::{Failure, Piece, Program, ProgramSolver, Scaled};
use super::super::{conic, standard::Manner};
use super::lu::{Column, Lu, Thresholds};

const FREE: f64 = f64::INFINITY;

fn seeds(usual: u64) -> std::ops::Range<u64> {
    let Ok(range) = std::env::var("UZAWA_TEST_SEEDS") else { return 0..usual };
    let (first, last) = range.split_once("..").unwrap();
    first.parse().unwrap()..last.parse().unwrap()
}

fn whole(random: &mut Pcg64) -> f64 {
    f64::from(random.random_range(-3..=3))
}

/// Sparse rows of whole numbers, many of which meet at one point. Some are sums of others.
fn degenerate(random: &mut Pcg64, has_discs: bool) -> Program {
    let mut program = Program::default();
    let x: Vec<f64> = (0..random.random_range(5..60)).map(|_| whole(random)).collect();
    for &x in &x {
        let [below, above] =
            [(); 2].map(|()| [0.0, 1.0, 4.0, 9.0, FREE][random.random_range(0..5)]);
        program.variable(x - below, x + above);
    }
    for _ in 0..random.random_range(1..x.len()) {
        let mut piece = |_| (random.random_range(0..x.len()), Piece::linear(whole(random)));
        let mut pieces: Vec<_> = (0..4).map(&mut piece).collect();
        if program.rows.len() > 2 && random.random_bool(0.2) {
            pieces = program.rows.iter().rev().take(2).flat_map(|row| row.pieces.clone()).collect();
        }
        let at: f64 = pieces.iter().map(|(v, piece)| piece.value(x[*v])).sum();
        let (kind, slack) =
            [(Equality, 0.0), (Inequality, 0.0), (Inequality, 2.0)][random.random_range(0..3)];
        program.row(kind, pieces, -at - slack);
    }
    for v in (1..x.len()).step_by(5).filter(|_| has_discs) {
        let square = Piece { quadratic: 1.0, ..Piece::default() };
        let radius = x[v - 1].hypot(x[v]) + 1.0;
        program.row(Inequality, vec![(v - 1, square), (v, square)], -radius * radius);
    }
    program
}

/// A cost with a least value. A share of the variables have weights, a million times apart.
fn cost(program: &Program, weighted: f64, random: &mut Pcg64) -> Vec<Piece> {
    let piece = |[lower, upper]: [f64; 2]| match random.random_bool(weighted) {
        true => {
            let quadratic = 10.0_f64.powf(random.random_range(-3.0..3.0));
            Piece { quadratic, linear: whole(random) * quadratic.sqrt(), log: 0.0 }
        }
        false => Piece::linear(if (upper - lower).is_finite() { whole(random) } else { 0.0 }),
    };
    program.bounds().map(piece).collect()
}

/// Checks each answer, and returns the share of the solves in which pivoting gave up.
fn share_given_up(weighted: f64, has_discs: bool) -> f64 {
    let (mut solves, mut given_up) = (0.0, 0.0);
    for seed in seeds(40) {
        let random = &mut Pcg64::seed_from_u64(seed);
        let mut program = degenerate(random, has_discs);
        program.cost = cost(&program, weighted, random);
        let mut frame = Frame::new(&program, Scaled::new(&program), &program.cost);
        let mut last = None;
        for turn in 0..12 {
            if turn % 4 == 3 {
                program.cost = cost(&program, weighted, random);
            }
            let nudge = 10.0_f64.powi(-random.random_range(0..9));
            for piece in program.cost.iter_mut().filter(|piece| piece.linear != 0.0) {
                piece.linear += nudge * whole(random);
            }
            frame.normalise(&program.cost);
            let manner = Manner { far_limits: true, cautious: false };
            let rough = conic::solve(&frame.scaled.program, &frame.cost, manner).unwrap();
            let mut point = last.take().unwrap_or_else(|| rough.point.clone());
            solves += 1.0;
            if !frame.pivot(&mut point) {
                given_up += 1.0;
                continue;
            }
            let scaled = Program { cost: frame.cost.clone(), ..frame.scaled.program.clone() };
            let noise = vec![frame.method.noise(); point.x.len()];
            let error = Answer { program: &scaled, x: &point.x, y: &point.y, noise }.error();
            assert!(error <= 2e-11, "seed {seed}, turn {turn}: {error}");
            let value =
                |x: &[f64]| scaled.cost.iter().zip(x).map(|(p, &x)| p.value(x)).sum::<f64>();
            let (found, wanted) = (value(&point.x), value(&rough.point.x));
            if rough.status == clarabel::solver::SolverStatus::Solved {
                let off = (found - wanted).abs() / (1.0 + wanted.abs());
                assert!(off < 1e-5, "seed {seed}, turn {turn}: {found} against {wanted}");
            }
            last = Some(point);
        }
    }
    println!("gave up {given_up} of {solves} solves");
    given_up / solves
}

#[test]
fn degenerate_linear_programs_are_followed() {
    assert!(share_given_up(0.0, false) < 0.02);
}

#[test]
fn weights_far_apart_beside_none_are_followed() {
    assert!(share_given_up(0.4, false) < 0.02);
}

#[test]
fn quadratic_rows_are_followed() {
    assert!(share_given_up(0.8, true) < 0.1);
}

#[test]
fn a_variant_ends_as_a_fresh_solver_does() {
    for seed in seeds(60) {
        let random = &mut Pcg64::seed_from_u64(seed);
        let mut program = degenerate(random, false);
        let mut first = ProgramSolver::repeated(&program);
        first.solve(&cost(&program, 0.4, random)).unwrap();
        let reach = [2.0, 1e5, FREE][random.random_range(0..3)];
        for v in 0..program.cost.len() {
            program.cost[v] = Piece::linear(whole(random));
            program.lower[v] = program.lower[v].max(program.upper[v].min(0.0) - reach);
            program.upper[v] = program.upper[v].min(program.lower[v].max(0.0) + reach);
        }
        let least = |mut solver: ProgramSolver| -> Result<f64, Failure> {
            solver.solve(&program.cost)?;
            Ok(program.cost.iter().zip(solver.x()).map(|(piece, &x)| piece.value(x)).sum::<f64>())
        };
        match [first.variant(&program), ProgramSolver::new(&program)].map(least) {
            [Ok(a), Ok(b)] => assert!((a - b).abs() <= 1e-8 * (1.0 + b.abs()), "{seed}: {a}, {b}"),
            [a, b] => assert_eq!(a.is_ok(), b.is_ok(), "seed {seed}: {a:?}, {b:?}"),
        }
    }
}

#[test]
fn an_elimination_solves_what_is_regular_and_finds_the_rank_of_the_rest() {
    let thresholds = Thresholds { share: 0.1, least: 1e-9 };
    for seed in seeds(50) {
        let random = &mut Pcg64::seed_from_u64(seed);
        let size = random.random_range(2..40);
        let column = |k: u32| {
            let others = (0..size).filter(|&row| row != k && random.random_bool(0.1));
            others.map(|row| (row, -1.0)).chain([(k, 50.0)]).collect()
        };
        let mut columns: Vec<Column> = (0..size).map(column).collect();
        columns.rotate_left(1);
        let x: Vec<f64> = columns.iter().map(|_| whole(random)).collect();
        let (mut right, mut answer) = (vec![0.0; x.len()], vec![0.0; x.len()]);
        for (column, x) in columns.iter().zip(&x) {
            column.iter().for_each(|&(row, entry)| right[row as usize] += entry * x);
        }
        Lu::new(columns.clone(), x.len(), thresholds).unwrap().solve(&mut right, &mut answer);
        assert!(answer.iter().zip(&x).all(|(a, x)| (a - x).abs() < 1e-12), "seed {seed}");

        columns[0] = columns[1].iter().map(|&(row, entry)| (row, entry / 3.0)).collect();
        let lu = Lu::new(columns, x.len(), thresholds).unwrap();
        assert_eq!(lu.pivot_rows().flatten().count(), x.len() - 1, "seed {seed}");
    }
}
