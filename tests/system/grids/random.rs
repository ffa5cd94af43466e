//! Random grids that mix every feature of the model, against the central solve.

use rand::{Rng, SeedableRng};
use rand_pcg::Pcg64;
use uzawa::grid::{Case, CentralError, DcOpf};
use uzawa::{Mailbox, Status};

use super::audit::{accepted, solve};

fn draw(seed: u64) -> Case {
    let mut rng = Pcg64::seed_from_u64(seed);
    let count = rng.random_range(2..12);
    let mut pick = |choices: &[f64]| choices[rng.random_range(0..choices.len())];
    let numbers: Vec<f64> = (1..=count).map(f64::from).collect();
    let [mut buses, mut units, mut costs, mut branches] = [const { String::new() }; 4];
    for (index, bus) in numbers.iter().enumerate() {
        let kind =
            if index == 0 { 3.0 } else { pick(&[1., 1., 1., 1., 1., 2., 2., 2., 2., 3., 4.]) };
        let (load, area) = (pick(&[0., 0., 11., 25., 42., -5.]), pick(&[1., 2., 3.]));
        buses += &format!("{bus} {kind} {load} 0 0 0 {area} 1 {} 1 1 1 1;", pick(&[0., 0.5]));

        let (min, max) = (pick(&[0., 0., 0., 10., -20.]), pick(&[10., 70., 130., f64::INFINITY]));
        units += &format!("{} 0 0 0 0 1 100 1 {max} {min};", pick(&numbers));
        let price = pick(&[5., 12., 19., 31., 80.]);
        costs += &match pick(&[0., 0., 0.02, 0.3, -1.]) {
            -1. => format!("1 0 0 3 0 900 30 {} 60 {};", 900. + 30. * price, 900. + 80. * price),
            quadratic => format!("2 0 0 3 {quadratic} {price} 900 0 0 0;"),
        };

        for far in [pick(&numbers[..index.max(1)]), pick(&numbers)] {
            let (x, rating) = (pick(&[0.004, 0.05, 0.11, 0.3]), pick(&[0., 0., 17., 33., 60.]));
            let (shift, angle) = (pick(&[0., 0., 0., 0., 0.1]), pick(&[0., 360., 2.]));
            branches += &format!("{bus} {far} 0 {x} 0 {rating} 0 0 0 {shift} 1 -{angle} {angle};");
        }
    }
    let tables = format!("mpc.bus = [{buses}]; mpc.gen = [{units}]; mpc.branch = [{branches}];");
    Case::parse(format!("mpc.baseMVA = 100; {tables} mpc.gencost = [{costs}];")).unwrap()
}

fn check(seed: u64) -> bool {
    let case = draw(seed);
    let central = DcOpf::by_bus(&case).solve_centrally();
    for (division, opf) in super::divisions(&case) {
        let name = format!("seed {seed} {division}");
        let solution = solve(&opf, Mailbox::new());
        match &central {
            Ok(central) => drop(accepted(&opf, &solution, central.cost(), &name)),
            Err(error) => {
                assert_eq!(*error, CentralError::Infeasible, "{name}");
                assert_eq!(solution.status(), Status::Infeasible, "{name}: {}", solution.message());
            }
        }
    }
    central.is_ok()
}

#[test]
fn random_grids_agree_with_the_central_solve() {
    let feasible = (0..40).filter(|&seed| check(seed)).count();
    assert!((10..=35).contains(&feasible), "{feasible} of 40 are feasible");
}
