//! Known problems in disguise get their verdict and a true bound.
//!
//! `UZAWA_TEST_SEEDS=1000..2000` runs other seeds, and `UZAWA_TEST_KEEP=DIR` saves each problem
//! that gets no right verdict.

use rand::{Rng, SeedableRng};
use rand_pcg::Pcg64;
use uzawa::{Model, Settings, Sim, Solution, Solver, Status};

use super::disguise::Disguise;
use super::hardships::Hardships;
use super::known::Known;
use crate::support::{keep, seeds};

/// Rare draws, each of which must get its verdict.
const HARD: [&[u64]; 8] = [
    // Large constants, a cost of pure noise, a ray out to 1e20, and a start at a pole.
    &[105_333, 107_755, 112_596, 111_990, 114_095, 117_127],
    // An optimum of 0, with prices that overshoot, a best bound above the cost, or none at first.
    &[400_707, 415_110, 420_233, 450_643],
    // An optimum of 0, at which the weight has only rounding to follow.
    &[412_812, 413_267, 413_293, 413_680, 413_884, 413_983, 414_671],
    // Islands whose costs cancel.
    &[413_475, 421_689],
    // Searches that need the right relaxation.
    &[410_162, 410_745, 410_858, 413_933],
    // Nearly parallel rows, in the last stage and in the search for a feasible point.
    &[413_696, 411_947],
    // Optima along a line, on which the point drifts until costs cancel between agents, or in one.
    &[476_165, 1_023_230],
    // An agent's own row under so large a multiplier that its rounding shows in the bound.
    &[1_063_983],
];

/// Rare draws that may go without one. In the first a conflict hides in terms that are far out. In
/// the second an optimum of 0 has prices so high that their rounding is more than the floor.
const DECEPTIVE: [u64; 2] = [942_784, 927_774];

/// The same with hardships.
const DECEPTIVE_HARDSHIPS: [&[u64]; 8] = [
    // A multiplier of 1e16, which would make its gap look like rounding.
    &[1000],
    // A faint slope between nearly parallel rows, which is lost beside the proximal term.
    &[101_563, 107_734],
    // Values so small that their squares are 0.
    &[105_500, 105_798],
    // A start at the pole of a logarithm, whose curvature there is no size of the cost.
    &[202_114],
    // A point with no finite cost.
    &[105_202],
    // A point so far out that a real limit has as much slack as one that stands for none.
    &[202_163],
    // A row that only its dust keeps from being met.
    &[3_002_967],
    // A first cost of 1e17, beside which any later one seems to have vanished.
    &[4_000_863],
];

/// Fails on anything untrue, and says whether there was a verdict.
fn judge(
    known: &Known,
    hardships: &Hardships,
    written: &Disguise,
    model: &Model,
    solution: &Solution,
) -> Result<bool, String> {
    let status = solution.status();
    let optimum = written.factor * known.optimum() + written.constant;
    // The size of the cost without its constant, and what rounding makes of it with the constant.
    let costs = known.variables.iter().zip(&known.point);
    let size = costs.map(|(v, x)| v.cost(*x).abs() + (v.linear * x).abs() + v.log).sum::<f64>();
    let rounding = 1e-10 * written.factor * size.max(1.0) + 1e-14 * written.constant.abs();
    let rounding = rounding + written.factor * hardships.rounding;
    match solution.lower_bound() {
        Some(bound) if known.status == Status::Unbounded => {
            return Err(format!("a bound of {bound}"));
        }
        Some(bound) if known.status == Status::Solved && bound > optimum + rounding => {
            return Err(format!("the bound {bound} is above the optimum {optimum}"));
        }
        _ => {}
    }
    if matches!(status, Status::Stalled | Status::Diverged | Status::LimitReached) {
        return Ok(false);
    }
    if status != known.status {
        return Err(format!("{status}, not {}: {}", known.status, solution.message()));
    }
    if status != Status::Solved {
        return Ok(true);
    }

    let answer = model.answer(solution);
    let (cost, x) = (solution.objective().unwrap(), written.point(&answer));
    let own_costs = known.variables.iter().zip(&x).map(|(v, x)| v.cost(*x)).sum::<f64>();
    let own_cost = written.factor * (own_costs + hardships.cost(known, &x, &answer)?);
    let own_cost = own_cost + written.constant;
    // A cost that is 0 to twelve digits of its summands is promised only to those.
    let summands: f64 = known.variables.iter().zip(&x).map(|(v, x)| v.cost(*x).abs()).sum();
    let rounding =
        rounding + if optimum.abs() < rounding { 4e-12 * written.factor * summands } else { 0.0 };
    let allowed = 1e-5 * optimum.abs().min(10.0 * written.factor * size.max(1.0)) + rounding;
    if (cost - optimum).abs().max((own_cost - optimum).abs()) > allowed {
        return Err(format!(
            "the cost is {cost} or in truth {own_cost}, not {optimum}, with the bound {:?}",
            solution.lower_bound()
        ));
    }
    let boxed = known.variables.iter().all(|v| (v.max - v.min).is_finite());
    let boxed = boxed && hardships.kinds.is_empty();
    if solution.lower_bound().map_or(boxed, |bound| cost - bound > 1e-5 * cost.abs() + rounding) {
        return Err(format!("the cost {cost} has the bound {:?}", solution.lower_bound()));
    }
    for row in &known.constraints {
        let excess = row.summands(&x).sum::<f64>() - row.right;
        let size = row.summands(&x).fold(row.right.abs(), |size, term| term.abs().max(size));
        if if row.equality { excess.abs() } else { excess } > 1.001e-5 * size + 1e-7 {
            return Err(format!("{row:?} is broken by {excess:e}"));
        }
    }
    Ok(true)
}

#[derive(Clone, Copy, PartialEq)]
enum Family {
    Plain,
    Hard,
    /// Dozens of variables, among whose rows two are nearly parallel.
    Large,
}

/// Solves the problem of each seed, and returns those that got no verdict. Fails on anything untrue.
fn run(seeds: impl Iterator<Item = u64>, family: Family) -> Vec<u64> {
    let (mut wrong, mut open, mut count, mut bounded) = (Vec::new(), Vec::new(), 0, 0);
    for seed in seeds {
        let random = &mut Pcg64::seed_from_u64(seed);
        let size = (family == Family::Large).then(|| random.random_range(40..100));
        let mut known = match size {
            Some(size) => Known::solvable(random, size),
            None => Known::draw(random),
        };
        let hardships = match family {
            Family::Plain => Hardships::default(),
            Family::Hard => Hardships::draw(random, &mut known),
            Family::Large => Hardships::steep(random, &mut known),
        };
        let mut written = Disguise::draw(random, &known);
        hardships.write(random, &known, &mut written);
        let model = Model::from_json(&written.text).unwrap();
        let network = Sim::new(seed).loss(if seed % 3 == 1 { 0.2 } else { 0.0 });
        let settings = Settings::new().max_updates(match family {
            Family::Plain => 300_000,
            Family::Hard => 100_000,
            Family::Large => 3_000,
        });
        let solver = Solver::new(model.problem().unwrap()).settings(settings);
        let solution = solver.solve(network).unwrap();
        let (status, kinds) = (solution.status(), &hardships.kinds);
        count += 1;
        bounded += usize::from(status == Status::Solved && solution.lower_bound().is_some());
        match judge(&known, &hardships, &written, &model, &solution) {
            Ok(true) => continue,
            Ok(false) => {
                let (right, why) = (known.status, solution.message());
                println!("seed {seed} {kinds:?}: {status}, not {right}: {why:.60}");
                open.push(seed);
            }
            Err(fault) => wrong.push(format!("seed {seed} {kinds:?}: {fault}")),
        }
        keep(&format!("known-{seed}.json"), &written.text);
    }
    println!("{bounded} of {count} have a bound, and {} no verdict", open.len());
    assert!(wrong.is_empty(), "{} are wrong:\n{}", wrong.len(), wrong.join("\n"));
    open
}

#[test]
fn no_verdict_is_wrong_and_nearly_all_are_given() {
    let seeds = seeds(0..400);
    let open = run(seeds.clone(), Family::Plain);
    assert!(400 * open.len() <= seeds.count(), "{open:?} have no verdict");
}

#[test]
fn rare_draws_get_no_wrong_verdict() {
    assert_eq!(run(HARD.concat().into_iter(), Family::Plain), [0; 0], "these have no verdict");
    run(DECEPTIVE.into_iter(), Family::Plain);
    // Dust beside a square that binds, and a cone whose tip is the origin.
    assert_eq!(run([14_184, 12_100].into_iter(), Family::Hard), [0; 0], "these have no verdict");
    // A variable whose only slopes are dust, beside a cone.
    assert_eq!(run([201_667].into_iter(), Family::Hard), [0; 0], "these have no verdict");
    // Between nearly parallel rows: an optimum, one with huge prices, a conflict and a ray.
    let parallel = [200_009, 200_225, 201_238, 200_271];
    assert_eq!(run(parallel.into_iter(), Family::Hard), [0; 0], "these have no verdict");
    run(DECEPTIVE_HARDSHIPS.concat().into_iter(), Family::Hard);
}

#[test]
fn hardships_cause_no_wrong_verdict() {
    let seeds = seeds(0..200);
    let open = run(seeds.clone(), Family::Hard);
    assert!(100 * open.len() <= seeds.count(), "{open:?} have no verdict");
}

#[test]
fn a_violation_that_stays_is_not_hidden_by_a_large_island() {
    // In these it is hidden by other rows, by its own row's decay, and in one agent's own rows.
    run([9, 17, 12, 59, 115].into_iter().chain(seeds(0..0)), Family::Large);
}
