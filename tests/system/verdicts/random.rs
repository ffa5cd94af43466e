//! Known problems in disguise get their verdict and a true bound.
//!
//! `UZAWA_TEST_SEEDS=1000..2000` runs other seeds, and `UZAWA_TEST_KEEP=DIR` saves each problem
//! that gets no right verdict.

use rand::SeedableRng;
use rand_pcg::Pcg64;
use uzawa::{Model, Settings, Sim, Solution, Solver, Status};

use super::disguise::Disguise;
use super::known::Known;
use crate::support::{keep, seeds};

/// Rare draws, each of which must get its verdict.
const HARD: [&[u64]; 8] = [
    // Large constants, a cost of pure noise, a ray out to 1e20, and a start at a pole.
    &[105_333, 107_755, 112_596, 111_990, 114_095, 117_127],
    // An optimum of 0, with prices that overshoot or a best bound above the cost.
    &[400_707, 415_110, 420_233, 927_774],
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

/// Rare draws that may go without one. Here a conflict hides in terms that are far out.
const DECEPTIVE: [u64; 1] = [942_784];

/// Fails on anything untrue, and says whether there was a verdict.
fn judge(
    known: &Known,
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

    let (cost, x) = (solution.objective().unwrap(), written.point(&model.answer(solution)));
    // A cost that is 0 to twelve digits of its summands is promised only to those.
    let summands: f64 = known.variables.iter().zip(&x).map(|(v, x)| v.cost(*x).abs()).sum();
    let rounding =
        rounding + if optimum.abs() < rounding { 4e-12 * written.factor * summands } else { 0.0 };
    let allowed = 1e-5 * optimum.abs().min(10.0 * written.factor * size.max(1.0)) + rounding;
    if (cost - optimum).abs() > allowed {
        return Err(format!(
            "the cost is {cost}, not {optimum}, with the bound {:?}",
            solution.lower_bound()
        ));
    }
    let boxed = known.variables.iter().all(|v| (v.max - v.min).is_finite());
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

#[test]
fn no_verdict_is_wrong_and_nearly_all_are_given() {
    let (seeds, mut wrong, mut open, mut bounded) = (seeds(0..400), Vec::new(), Vec::new(), 0);
    let hard = HARD.concat();
    for seed in seeds.clone().chain(hard.iter().copied()).chain(DECEPTIVE) {
        let random = &mut Pcg64::seed_from_u64(seed);
        let known = Known::draw(random);
        let written = Disguise::draw(random, &known);
        let model = Model::from_json(&written.text).unwrap();
        let network = Sim::new(seed).loss(if seed % 3 == 1 { 0.2 } else { 0.0 });
        let solver =
            Solver::new(model.problem().unwrap()).settings(Settings::new().max_updates(300_000));
        let solution = solver.solve(network).unwrap();
        bounded +=
            usize::from(solution.status() == Status::Solved && solution.lower_bound().is_some());
        match judge(&known, &written, &model, &solution) {
            Ok(true) => continue,
            Ok(false) if DECEPTIVE.contains(&seed) => continue,
            Ok(false) if hard.contains(&seed) => {
                wrong.push(format!("seed {seed}: {}, and no verdict", solution.status()));
            }
            Ok(false) => open.push(format!(
                "seed {seed}: {}, not {}: {:.60}",
                solution.status(),
                known.status,
                solution.message()
            )),
            Err(fault) => wrong.push(format!("seed {seed}: {fault}")),
        }
        keep(&format!("known-{seed}.json"), &written.text);
    }
    let count = seeds.count() + hard.len();
    println!(
        "{bounded} of {count} have a bound, and {} no verdict:\n{}",
        open.len(),
        open.join("\n")
    );
    assert!(wrong.is_empty(), "{} are wrong:\n{}", wrong.len(), wrong.join("\n"));
    assert!(400 * open.len() <= count, "{} of {count} have no verdict", open.len());
}
