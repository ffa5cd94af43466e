//! The solver's verdicts on programs that are built to have them, however they are written.

use rand::{Rng, SeedableRng};
use rand_pcg::Pcg64;
use uzawa_core::RowKind::{self, Equality, Inequality};

use super::optimality::{Answer, Noise};
use super::{Failure, Piece, Program, ProgramSolver};

const FREE: f64 = f64::INFINITY;

fn value(program: &Program, x: &[f64]) -> f64 {
    program.cost.iter().zip(x).map(|(piece, &x)| piece.value(x)).sum()
}

/// A linear program, from each variable's bounds and cost and each row's slopes and right side.
fn linear(variables: &[(f64, f64, f64)], rows: &[(&[f64], RowKind, f64)]) -> Program {
    let mut program = Program::default();
    for &(lower, upper, cost) in variables {
        let v = program.variable(lower, upper);
        program.cost[v].linear = cost;
    }
    for &(slopes, kind, right) in rows {
        program.linear_row(kind, slopes.iter().copied().enumerate(), -right);
    }
    program
}

/// The confirmed least cost.
fn optimum(program: &Program) -> Result<f64, Failure> {
    let mut solver = ProgramSolver::new(program);
    solver.solve(&program.cost)?;
    solver.confirm().map_err(Failure::Numerical)?;
    Ok(value(program, solver.x()))
}

#[track_caller]
fn assert_optimum(program: &Program, wanted: f64) {
    let got = optimum(program);
    assert!(got.as_ref().is_ok_and(|got| (got / wanted - 1.0).abs() < 1e-9), "{got:?}");
}

/// A small whole number, which makes ties and dependent rows common. It is often 0.
fn whole(random: &mut Pcg64) -> f64 {
    if random.random_bool(0.4) { 0.0 } else { f64::from(random.random_range(-4..=4)) }
}

/// A program that is built around a minimiser and its multipliers, and its least cost.
fn with_optimum(random: &mut Pcg64) -> (Program, f64) {
    let (mut program, curved) = (Program::default(), random.random_bool(0.5));
    let x: Vec<f64> = (0..random.random_range(1..12)).map(|_| whole(random)).collect();
    for &x in &x {
        let [below, above] = [(); 2].map(|()| [0.0, 2.0, FREE, FREE][random.random_range(0..4)]);
        let v = program.variable(x - below, x + above);
        let push = whole(random).abs() * (f64::from(below == 0.0) - f64::from(above == 0.0));
        let quadratic = f64::from(curved) * whole(random).abs();
        let log = f64::from(curved && x > 0.0) * whole(random).abs();
        program.cost[v] = Piece { quadratic, linear: 0.0, log };
        program.cost[v].linear = push - program.cost[v].slope(x);
        if log > 0.0 {
            program.lower[v] = program.lower[v].max(0.0);
        }
    }
    for _ in 0..random.random_range(1..10) {
        let slopes: Vec<_> = (0..x.len()).map(|v| (v, whole(random))).collect();
        let (kind, y, slack) = match random.random_range(0..3) {
            0 => (Equality, whole(random), 0.0),
            1 => (Inequality, whole(random).abs(), 0.0),
            _ => (Inequality, 0.0, 3.0),
        };
        slopes.iter().for_each(|&(v, slope)| program.cost[v].linear -= y * slope);
        let at: f64 = slopes.iter().map(|&(v, slope)| slope * x[v]).sum();
        program.linear_row(kind, slopes, -at - slack);
    }
    let least = value(&program, &x);
    (program, least)
}

/// Adds a row that contradicts a sum of the others.
fn contradict(program: &mut Program, random: &mut Pcg64) {
    let (mut pieces, mut constant) = (Vec::new(), [1.0, 1e-3][random.random_range(0..2)]);
    for row in &program.rows {
        let weight = -whole(random).abs();
        pieces.extend(row.pieces.iter().map(|&(v, piece)| (v, piece.scaled(weight, 1.0))));
        constant += weight * row.constant;
    }
    program.row(Inequality, pieces, constant);
}

/// Adds a ball around the origin that holds every point that `with_optimum` builds around.
fn add_ball(program: &mut Program) {
    let square = Piece { quadratic: 1.0, ..Piece::default() };
    program.row(Inequality, (0..program.cost.len()).map(|v| (v, square)).collect(), -200.0);
}

/// Adds two variables that can rise together for ever, at a profit.
fn open_ray(program: &mut Program, random: &mut Pcg64) {
    let [a, b] = [(); 2].map(|()| program.variable(0.0, FREE));
    (program.cost[a].linear, program.cost[b].linear) = (1.0, -1.001);
    for row in &mut program.rows {
        let slope = f64::from(random.random_range(1..4));
        row.pieces.extend([(a, Piece::linear(slope)), (b, Piece::linear(-slope))]);
    }
}

/// Writes `far` for some missing bounds, and adds a row with that right side.
fn add_stand_ins(program: &mut Program, far: f64, random: &mut Pcg64) {
    for bound in program.lower.iter_mut().chain(&mut program.upper) {
        if bound.is_infinite() && random.random_bool(0.8) {
            *bound = far.copysign(*bound);
        }
    }
    let slopes: Vec<_> = (0..program.cost.len()).map(|v| (v, whole(random))).collect();
    program.linear_row(Inequality, slopes, -far);
}

/// Loosens the inequalities whose right side is 0 by rounding noise.
fn add_noise(program: &mut Program) {
    let rows = program.rows.iter_mut().filter(|row| row.kind == Inequality && row.constant == 0.0);
    rows.for_each(|row| row.constant = -5e-17);
}

/// Rescales each variable, each row and the cost by up to `spread`, and returns the cost's factor.
/// A variable under a logarithm keeps its unit, which would add a constant to the cost.
fn rescale(program: &mut Program, spread: f64, random: &mut Pcg64) -> f64 {
    let mut draw = || spread.powf(random.random_range(-1.0..1.0));
    let cost = draw();
    let units: Vec<f64> =
        program.cost.iter().map(|p| if p.log > 0.0 { 1.0 } else { draw() }).collect();
    for (v, &unit) in units.iter().enumerate() {
        (program.lower[v], program.upper[v]) = (program.lower[v] / unit, program.upper[v] / unit);
        program.cost[v] = program.cost[v].scaled(cost, unit);
    }
    for row in &mut program.rows {
        let factor = draw();
        row.constant *= factor;
        row.pieces.iter_mut().for_each(|(v, piece)| *piece = piece.scaled(factor, units[*v]));
    }
    cost
}

#[test]
fn random_programs_get_their_verdicts_however_they_are_written() {
    let seeds = std::env::var("UZAWA_TEST_PROGRAMS").map_or(3000, |seeds| seeds.parse().unwrap());
    let (mut wrong, mut undecided) = (Vec::new(), Vec::new());
    for seed in 0..seeds {
        let random = &mut Pcg64::seed_from_u64(seed);
        let (mut program, least) = with_optimum(random);
        match seed % 4 {
            0 => contradict(&mut program, random),
            1 => open_ray(&mut program, random),
            2 => add_ball(&mut program),
            _ => {}
        }
        if random.random_bool(0.5) {
            let far = [1e30, 1e9, 1e12, 1e15, 1e19][random.random_range(0..5)];
            add_stand_ins(&mut program, if seed % 4 == 1 { 1e30 } else { far }, random);
        }
        if random.random_bool(0.3) {
            add_noise(&mut program);
        }
        let spread = [1.0, 1e3, 1e8][random.random_range(0..3)];
        let factor = rescale(&mut program, spread, random);
        match (seed % 4, optimum(&program).map(|cost| cost / factor)) {
            (0, Err(Failure::Infeasible(_))) | (1, Err(Failure::Unbounded)) => {}
            (2 | 3, Ok(cost)) if (cost - least).abs() <= 1e-7 * (1.0 + least.abs()) => {}
            (_, Err(Failure::Numerical(cause))) => undecided.push(format!("{seed}: {cause}")),
            (_, verdict) => wrong.push(format!("{seed}: {verdict:?} for {least}")),
        }
    }
    println!("{} wrong: {wrong:#?}\n{} undecided: {undecided:#?}", wrong.len(), undecided.len());
    assert!(wrong.is_empty() && undecided.len() as u64 <= seeds / 500);
}

#[test]
fn a_far_limit_counts_until_it_stands_for_none() {
    let by_bound =
        |far| linear(&[(0.0, far, -1.0), (0.0, FREE, 0.5)], &[(&[1., -1.], Equality, 2.)]);
    let by_row = |far: f64| {
        let mut program = by_bound(FREE);
        program.linear_row(Inequality, [(0, 1.0)], -far);
        program
    };
    for far in [1e3, 1e9, 1e15, 1e19] {
        assert_optimum(&by_bound(far), -0.5 * far - 1.0);
        assert_optimum(&by_row(far), -0.5 * far - 1.0);
    }
    for program in [by_bound(1e20), by_row(1e20), linear(&[(-1e30, 0.0, 1.0)], &[])] {
        assert_eq!(optimum(&program), Err(Failure::Unbounded));
    }
}

#[test]
fn a_huge_right_side_that_binds_hides_no_small_row() {
    for huge in [1e9, 1e13, 1e16, 1e19] {
        let variables = [(0.0, FREE, -1.0), (0.0, FREE, -2.0), (0.0, FREE, 0.0)];
        let spend = (&[1.0, 1.0, 1.0][..], Equality, huge);
        let rows = [spend, (&[1., 1.], Inequality, 5.0), (&[-1., 1.], Inequality, 0.0)];
        assert_optimum(&linear(&variables, &rows), -7.5);
    }
}

#[test]
fn a_huge_penalty_hides_no_small_cost() {
    for penalty in [1e6, 1e12, 1e18] {
        let variables = [(0.0, 4.0, 1.0), (0.0, 4.0, 2.0), (0.0, FREE, penalty)];
        assert_optimum(&linear(&variables, &[(&[1.0, 1.0, 1.0], Equality, 5.0)]), 6.0);
    }
}

#[test]
fn right_sides_that_are_noise_set_no_scale() {
    for noise in [5e-17, 1e-12] {
        let variables = [(0.0, 7.0, -1.0), (0.0, FREE, 0.5), (0.0, FREE, 1.0)];
        let rows = [(&[1.0, -1.0][..], Equality, noise), (&[0., 0., -1.], Inequality, -noise)];
        assert_optimum(&linear(&variables, &rows), -3.5);
    }
}

#[test]
fn a_state_that_doubles_is_feasible_however_far_it_goes() {
    let mut program = linear(&[(1.0, 1.0, 0.0)], &[]);
    for v in 0..50 {
        program.variable(-FREE, FREE);
        program.linear_row(Inequality, [(v, 2.0), (v + 1, -1.0)], 0.0);
    }
    program.cost[50].linear = 1.0;
    assert_optimum(&program, 50_f64.exp2());
}

#[test]
fn rows_that_meet_far_away_are_never_infeasible() {
    for tilt in [1e-3, 1e-5, 1e-7, 1e-9, 1e-11] {
        let rows = [(&[-1.0, 1.0][..], Inequality, -1.0), (&[1.0, -1.0 - tilt], Inequality, 0.0)];
        match optimum(&linear(&[(0.0, FREE, 0.0), (0.0, FREE, 1.0)], &rows)) {
            Ok(cost) => assert!((cost * tilt - 1.0).abs() < 1e-6, "{tilt}: {cost}"),
            Err(failure) => assert!(tilt < 1e-6 && matches!(failure, Failure::Numerical(_))),
        }
    }
}

#[test]
fn a_ray_without_a_feasible_point_is_infeasible() {
    let rows = [(&[1.0, -1.0][..], Inequality, 0.0), (&[-1.0, 1.0], Inequality, -1.0)];
    for costs in [[-1.0, 0.0], [0.0, -1.0]] {
        let variables = [(0.0, FREE, costs[0]), (0.0, FREE, 0.0), (0.0, FREE, costs[1])];
        assert_eq!(optimum(&linear(&variables, &rows)), Err(Failure::Infeasible(vec![0, 1])));
    }
}

#[test]
fn a_row_written_twice_squeezes_no_logarithm() {
    for seed in 0..300 {
        let random = &mut Pcg64::seed_from_u64(seed);
        let variables = [(0.0, 3.0, 0.0), (0.0, 3.0, 1.0), (0.0, FREE, 0.0), (0.0, FREE, 0.0)];
        let twice = [1.0, 1000.0].map(|factor| [0.3 * factor, 0.7 * factor]);
        let trade = (&[1.0, 0.0, 1.0, -1.0][..], Inequality, 2.0);
        let rows = [(&twice[0][..], Equality, 1.1), (&twice[1], Equality, 1100.0), trade];
        let mut program = linear(&variables, &rows);
        program.cost[2].log = 1.0;
        rescale(&mut program, 1e3, random);
        assert_eq!(optimum(&program), Err(Failure::Unbounded), "seed {seed}");
    }
}

#[test]
fn the_error_sees_each_condition_in_its_own_size() {
    let rows = [(&[1e-9, 1e-9][..], Inequality, 4e-9), (&[1.0, 0.0], Inequality, 1e12)];
    let program = linear(&[(0.0, 3.0, -2.0), (0.0, FREE, -1.0)], &rows);
    let error = |x: [f64; 2], y: [f64; 2]| {
        Answer { program: &program, x: &x, y: &y, noise: vec![Noise::default(); 2] }.error()
    };
    assert!(error([3.0, 1.0], [1e9, 0.0]) < 1e-15);
    assert!(error([3.0, 1.1], [1e9, 0.0]) > 1e-2, "a row is broken");
    assert!(error([2.0, 2.0], [1e9, 0.0]) > 1e-2, "a variable could still fall");
    assert!(error([3.0, 1.0], [1e9, 1.0]) > 1e-2, "a slack row has a price");
    assert_eq!(error([3.0, f64::NAN], [1e9, 0.0]), 1.0);
}

#[test]
fn answers_stay_accurate_as_the_cost_moves_them_across_sizes() {
    for seed in 0..300 {
        let random = &mut Pcg64::seed_from_u64(seed);
        let (mut program, _) = with_optimum(random);
        add_noise(&mut program);
        let mut solver = ProgramSolver::new(&program);
        for size in [0.0, 1.0, 1e-9, 1.0, 1e6, 0.0, 1.0] {
            let pull = |_| Piece { quadratic: 1.0, linear: size * whole(random), log: 0.0 };
            let result = solver.solve(&program.cost.iter().map(pull).collect::<Vec<_>>());
            let error = solver.error();
            assert!(result.is_ok() && error < 1e-10, "seed {seed}, {size}: {result:?}, {error}");
        }
    }
}
