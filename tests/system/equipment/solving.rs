//! A solve that ends at a legal point.

use rand::{Rng, SeedableRng};
use uzawa::{Backend, Deployment, Expr, Mailbox, Model, Solution, Solver, Status};

use super::*;
use crate::support::{assert_close, assert_mentions, rough, seeds};

fn solve(text: &str) -> (Solution, Vec<f64>) {
    let model = Model::from_toml(text).unwrap();
    let solution = Solver::new(model.problem().unwrap()).solve(rough(1)).unwrap();
    let amps = Vec::from_iter(model.answer(&solution).variables().map(|(_, amps)| amps));
    (solution, amps)
}

#[test]
fn eight_cars_on_32_amps_get_legal_currents_with_the_relaxations_bound() {
    let (solution, mut amps) =
        solve(&behind_a_fuse(8, &format!("{CHARGER}, quadratic = 0.02"), 32.0));
    amps.sort_by(f64::total_cmp);
    assert_eq!(
        (solution.status(), amps),
        (Status::Feasible, vec![0.0, 0.0, 0.0, 6.0, 6.0, 6.0, 7.0, 7.0])
    );
    let figures =
        [solution.lower_bound(), solution.objective(), solution.gap()].map(Option::unwrap);
    assert_close(&figures, &[-29.44, -27.88, 1.56], 1e-4);
    assert!(solution.into_result().is_ok());
}

#[test]
fn a_legal_point_that_meets_the_bound_is_solved() {
    let (solution, amps) = solve(&behind_a_fuse(8, CHARGER, 32.0));
    assert_eq!((solution.status(), sum(&amps)), (Status::Solved, 32.0));
}

#[test]
fn many_cars_are_rounded_in_batches_and_fill_the_limit() {
    let model =
        Model::from_toml(&behind_a_fuse(300, &format!("{CHARGER}, quadratic = 0.02"), 1000.0))
            .unwrap();
    let solution = Solver::new(model.problem().unwrap()).solve(Mailbox::new()).unwrap();
    let amps = Vec::from_iter(model.answer(&solution).variables().map(|(_, amps)| amps));
    assert_eq!((solution.status(), sum(&amps)), (Status::Feasible, 1000.0));
    assert!(Watch(vec![(Duration::ZERO, amps)]).is_legal());
}

#[test]
fn nodes_end_with_parts_of_one_legal_point() {
    let model =
        Model::from_toml(&behind_a_fuse(5, &format!("{CHARGER}, quadratic = 0.02"), 20.0)).unwrap();
    let mut cluster = Deployment::new(model.problem().unwrap(), 3)
        .spawn(Backend::simulated_tcp(rough(2)))
        .unwrap();
    let solution = cluster.wait(minutes(60));
    let amps = Vec::from_iter((0..5).map(|at| solution.agent(id(at)).unwrap().x()[0]));
    assert_eq!((solution.status(), sum(&amps)), (Status::Feasible, 20.0));
}

#[test]
fn only_an_infeasible_relaxation_is_called_infeasible() {
    let exactly = |total: f64| behind_a_fuse(2, CHARGER, total).replace("at_most", "equals");
    let (solution, _) = solve(&exactly(3.0));
    assert_eq!(solution.status(), Status::Stalled);
    assert_mentions(solution.message(), &["no legal point"]);
    assert_eq!(solve(&exactly(40.0)).0.status(), Status::Infeasible);
    let own = cars(1, CHARGER, "")
        + "[[constraints]]\nname = 'own'\nexpression = 'car0.amps'\nat_most = 5.5";
    assert_eq!(solve(&own).1, [0.0]);
}

#[test]
fn random_problems_end_legal_and_feasible_and_their_bounds_hold() {
    let mut unanswered = 0;
    for seed in seeds(0..60) {
        let mut random = rand_pcg::Pcg64Mcg::seed_from_u64(seed);
        let (mut model, mut all) = (Model::new(), Vec::new());
        for at in 0..random.random_range(2..=4) {
            let agent = model.add_agent(format!("agent{at}"));
            let (x, wish) =
                (model.add_variable(agent, "x", -3.0..=9.0), random.random_range(-4.0..10.0));
            let mut levels = Vec::from_iter((0..3).map(|_| f64::from(random.random_range(-3..=9))));
            match random.random() {
                true => model.set_levels(x, levels.clone()),
                false => {
                    (
                        model.set_step(x, 1.5),
                        levels = (-2..=6).map(|k| 1.5 * f64::from(k)).collect(),
                    )
                        .1
                }
            }
            model.add_cost(agent, (x - wish).square());
            all.push((x, wish, levels));
        }
        let row = |random: &mut rand_pcg::Pcg64Mcg| {
            (
                Vec::from_iter(all.iter().map(|_| random.random_range(-1.0..2.0))),
                random.random_range(0.0..12.0),
            )
        };
        let rows: [(Vec<f64>, f64); 2] = [row(&mut random), row(&mut random)];
        for (at, (slopes, limit)) in rows.iter().enumerate() {
            let left: Expr = slopes.iter().zip(&all).map(|(slope, own)| *slope * own.0).sum();
            model.add_constraint(format!("row{at}"), left.at_most(*limit));
        }
        let fits = |x: &[f64], slack: f64| {
            rows.iter().all(|(slopes, limit)| {
                slopes.iter().zip(x).map(|(a, x)| a * x).sum::<f64>() <= limit + slack
            })
        };
        let points = all.iter().fold(vec![Vec::new()], |points, own| {
            points
                .iter()
                .flat_map(|point| own.2.iter().map(move |level| [&point[..], &[*level]].concat()))
                .collect()
        });
        let cost =
            |x: &Vec<f64>| x.iter().zip(&all).map(|(x, own)| (x - own.1).powi(2)).sum::<f64>();
        let best = points.iter().filter(|x| fits(x, 0.0)).map(cost).reduce(f64::min);

        let solution = Solver::new(model.problem().unwrap()).solve(rough(seed)).unwrap();
        let x = Vec::from_iter(model.answer(&solution).variables().map(|(_, x)| x));
        match (solution.status(), best) {
            (Status::Infeasible | Status::Stalled, None) => {}
            (Status::Stalled, _) => unanswered += 1,
            (status, Some(best)) if status.has_answer() => {
                assert!(points.contains(&x) && fits(&x, 1e-4), "{seed}: {x:?}");
                assert!(solution.lower_bound().unwrap() <= best + 1e-9, "{seed}");
                assert!(
                    status == Status::Feasible || cost(&x) <= best + 1e-5 * (1.0 + best),
                    "{seed}"
                );
            }
            other => panic!("{seed}: {other:?}, {}", solution.message()),
        }
    }
    assert_eq!(unanswered, 0);
}
