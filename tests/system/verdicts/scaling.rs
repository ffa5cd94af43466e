//! Faint slopes, which may be noise or a matter of units.

use uzawa::{Expr, Mailbox, Model, Problem, Solver, Status};

use crate::support::{assert_close, id};

/// Each agent has one variable in [0, 10] that it would raise, and each row is at most 10.
fn problem(rows: &[Vec<(usize, f64)>], variables: usize) -> Problem {
    let mut model = Model::new();
    let variable = |at: usize| {
        let agent = model.add_agent(format!("a{at}"));
        let x = model.add_variable(agent, "x", 0.0..=10.0);
        model.add_cost(agent, -(1.0 + (at % 5) as f64) * x);
        x
    };
    let x: Vec<_> = (0..variables).map(variable).collect();
    for (at, row) in rows.iter().enumerate() {
        let sum: Expr = row.iter().map(|&(variable, slope)| slope * x[variable]).sum();
        model.add_constraint(format!("r{at}"), sum.at_most(10.0).owner(id(0)));
    }
    model.problem().unwrap()
}

fn scales(problem: &Problem) -> Vec<f64> {
    problem.graph().unwrap().row_scales(id(0)).to_vec()
}

#[test]
fn slopes_of_rounding_noise_change_neither_the_scales_nor_the_speed() {
    const COUNT: usize = 12;
    let ring = |noise: Option<f64>| {
        let row = |at: usize| {
            let far = noise.filter(|_| at.is_multiple_of(3)).map(|size| ((at + 5) % COUNT, size));
            [(at, 1.0), ((at + 1) % COUNT, 2.0)].into_iter().chain(far).collect()
        };
        problem(&(0..COUNT).map(row).collect::<Vec<_>>(), COUNT)
    };
    let solve = |problem| Solver::new(problem).solve(Mailbox::new()).unwrap();
    let clean = solve(ring(None));
    for noise in [1e-17, 1e-12, 1e-8] {
        assert_eq!(scales(&ring(Some(noise))), scales(&ring(None)));
        let noisy = solve(ring(Some(noise)));
        assert_eq!(noisy.status(), Status::Solved, "{noise:e}");
        assert_close(&[noisy.objective().unwrap()], &[clean.objective().unwrap()], 2e-5);
        assert!(noisy.updates_per_agent() < 3.0 * clean.updates_per_agent(), "{noise:e}");
    }
}

#[test]
fn a_slope_that_is_faint_by_its_units_still_counts() {
    let in_a_circle = [vec![(0, 1.0), (1, 1e-6)], vec![(0, 1e-6), (1, 4e-12)]];
    let alone = [vec![(0, 1.0), (1, 1e-6)], vec![(1, 1.0), (2, 1.0)]];
    for (rows, ratio) in [(in_a_circle, 5e5), (alone, 1e-6)] {
        let scales = scales(&problem(&rows, 3));
        assert_close(&[scales[1] / scales[0] / ratio], &[1.0], 1e-3);
    }
}
