//! The last stage of `auto`, against the proof in docs/convergence.md.

use std::collections::BTreeMap;
use std::sync::atomic::{AtomicU32, Ordering};
use std::sync::{Arc, Mutex};

use rand::{Rng, SeedableRng};
use rand_pcg::Pcg64;
use uzawa::{
    Agent, BoundQuery, LocalOracle, Magnitude, Mailbox, OracleError, Problem, Proximal, Row,
    Settings, Shape, Sim, Solver, Status,
};

use crate::support::part::{Part, Term, Variable, chain, number, problem};
use crate::support::trace::{Record, Trace};
use crate::support::{assert_close, id, ms, seeds};

/// A problem that is built around a saddle point. Each agent has two variables and owns one row.
struct Saddle {
    parts: Vec<Part>,
    x: Vec<[f64; 2]>,
    y: Vec<f64>,
}

impl Saddle {
    /// Most costs are linear, most variables are free, and terms in inequalities may be quadratic,
    /// so there is no strong convexity and no Lipschitz constant.
    fn random(random: &mut Pcg64) -> Self {
        let count = random.random_range(3..8);
        let mut draw = |low: f64, high: f64| random.random_range(low..high);
        let x: Vec<_> = (0..count).map(|_| [draw(-3.0, 3.0), draw(-3.0, 3.0)]).collect();
        let kinds: Vec<_> = (0..count).map(|_| draw(0.0, 3.0) as u8).collect();
        let y: Vec<_> = (kinds.iter())
            .map(|kind| [draw(-2.0, 2.0), draw(0.5, 2.0), 0.0][*kind as usize])
            .collect();
        let mut parts = vec![Part::default(); count];
        for (i, part) in parts.iter_mut().enumerate() {
            (part.equalities, part.inequalities) = if kinds[i] == 0 { (1, 0) } else { (0, 1) };
            let mut owners = vec![i, (i + 1) % count, draw(0.0, count as f64) as usize];
            owners.sort_unstable();
            owners.dedup();
            for owner in owners {
                let is_equality = kinds[owner] == 0;
                let row = if is_equality { Row::equality } else { Row::inequality }(id(owner), 0);
                let mut term = Term::affine(row, &[draw(-2.0, 2.0), draw(-2.0, 2.0)], 0.0);
                term.quadratic[0] = if is_equality { 0.0 } else { draw(-1.0, 1.0).max(0.0) };
                term.constant = -term.at(&x[i]) - f64::from(kinds[owner] == 2);
                part.terms.push(term);
            }
            for (v, x) in x[i].iter().enumerate() {
                let priced = |term: &Term| {
                    y[term.row.owner().index()] * (term.linear[v] + 2.0 * term.quadratic[v] * x)
                };
                let (quadratic, push) = (draw(-2.0, 1.0).max(0.0), draw(-2.0, 1.0).max(0.0));
                let slope = part.terms.iter().map(priced).sum::<f64>() + 2.0 * quadratic * x;
                let min = if push > 0.0 { *x } else { f64::NEG_INFINITY };
                let (linear, max) = (push - slope, f64::INFINITY);
                part.variables.push(Variable { quadratic, linear, absolute: 0.0, min, max });
            }
        }
        Self { parts, x, y }
    }

    fn residual(&self, owner: usize, x: &[&[f64]]) -> f64 {
        let of = |(part, x): (&Part, &&[f64])| -> f64 {
            part.terms.iter().filter(|term| term.row.owner() == id(owner)).map(|t| t.at(x)).sum()
        };
        self.parts.iter().zip(x).map(of).sum()
    }
}

/// What an oracle has been asked and has answered.
#[derive(Default)]
struct Seen {
    weights: Vec<f64>,
    answers: Vec<Vec<f64>>,
}

/// A part whose `magnitudes` are `claimed` times its linear coefficients.
#[derive(Clone)]
struct Watched {
    part: Part,
    claimed: f64,
    seen: Arc<Mutex<Seen>>,
}

impl LocalOracle for Watched {
    fn shape(&self) -> Shape {
        self.part.shape()
    }

    fn minimise(
        &mut self,
        y: &[f64],
        near: Proximal<'_>,
        x: &mut [f64],
    ) -> Result<(), OracleError> {
        self.part.minimise(y, near, x)?;
        let mut seen = self.seen.lock().unwrap();
        // The search beside the iteration has weights of its own.
        if !near.is_checked() {
            seen.weights = near.weights().to_vec();
        }
        seen.answers.push(x.to_vec());
        Ok(())
    }

    fn cost(&self, x: &[f64]) -> f64 {
        self.part.cost(x)
    }

    fn terms(&self, x: &[f64], terms: &mut [f64]) {
        self.part.terms(x, terms);
    }

    fn lower_bound(&mut self, query: BoundQuery<'_>) -> Option<f64> {
        self.part.lower_bound(query)
    }

    fn magnitudes(&self) -> Option<Vec<Magnitude>> {
        let mut all = Vec::new();
        for (t, term) in self.part.terms.iter().enumerate() {
            let slopes = term.linear.iter().enumerate();
            all.extend(slopes.map(|(v, slope)| Magnitude::new(t, v, self.claimed * slope)));
        }
        Some(all)
    }
}

fn watch(parts: &[Part], claimed: f64) -> (Problem, Vec<Arc<Mutex<Seen>>>) {
    let (mut problem, mut all) = (Problem::new(), Vec::new());
    for (at, part) in parts.iter().enumerate() {
        let seen = Arc::<Mutex<Seen>>::default();
        all.push(seen.clone());
        problem.insert(
            id(at),
            Agent::new(at.to_string(), Watched { part: part.clone(), claimed, seen }),
        );
    }
    (problem, all)
}

/// Ends the fast stage, by one answer that looks as if the iteration had run away.
fn run_away(part: &mut Part, call: u32) {
    let calls = AtomicU32::new(0);
    part.meddler = Some(Arc::new(move |x| {
        x[0] = if calls.fetch_add(1, Ordering::Relaxed) == call { 1e120 } else { x[0] };
        Ok(())
    }));
}

/// The last epoch's records, by turn and then by agent. Only turns that all have taken count.
fn turns(records: Vec<Record>, agents: usize) -> Vec<Vec<Record>> {
    let epoch = records.iter().map(|record| record.epoch).max().unwrap();
    assert!(epoch > 0, "the run never left its first epoch");
    let mut by_stamp: BTreeMap<u64, Vec<Record>> = BTreeMap::new();
    // An update just before its agent began the epoch is shown with that epoch, and with no step.
    let has_step = |record: &Record| record.step > 0.0 || record.multipliers.is_empty();
    for record in records.into_iter().filter(|record| record.epoch == epoch && has_step(record)) {
        by_stamp.entry(record.stamp).or_default().push(record);
    }
    by_stamp.values_mut().for_each(|turn| turn.sort_by_key(|record| record.agent));
    by_stamp.into_values().filter(|turn| turn.len() == agents).collect()
}

fn adversary(seed: u64) -> Sim {
    let sim = Sim::new(seed);
    match seed % 6 {
        0 => sim.loss(0.7).delay(ms(0)..=ms(9)).duplication(0.3),
        1 => sim.burst_loss(0.4, 40.0).reordering(0.5, ms(1)..=ms(30)),
        2 => sim.clock_spread(30.0).pauses(0.2, ms(5)..=ms(80)),
        3 => sim.link_delay(id(0), id(1), ms(15)..=ms(15)).link_delay(id(1), id(2), ms(7)..=ms(7)),
        4 => (1..40).fold(sim, |sim, n| {
            sim.partition(ms(200 * n), [id(n as usize % 3)]).heal(ms(200 * n + 150))
        }),
        _ => sim.delay(ms(2)..=ms(2)),
    }
}

/// Checks the key inequality at each iteration, and that the iterates are those of the method.
/// Returns how many there were and which share of the energy is left.
fn audit(saddle: &Saddle, weights: &[Vec<f64>], turns: &[Vec<Record>], seed: u64) -> (usize, f64) {
    let iterations: Vec<&Vec<Record>> = turns.iter().skip(1).step_by(2).collect();
    let energy = |records: &[Record]| -> f64 {
        let own = |(i, record): (usize, &Record)| {
            let x = (0..2).map(|v| weights[i][v] * (record.x[v] - saddle.x[i][v]).powi(2));
            x.sum::<f64>() + (record.multipliers[0] - saddle.y[i]).powi(2) / record.step
        };
        records.iter().enumerate().map(own).sum()
    };
    let first = energy(iterations[0]);
    let (mut began, mut next_window) = (first, 16);
    for (number, pair) in (1..).zip(iterations.windows(2)) {
        let (before, after) = (energy(pair[0]), energy(pair[1]));
        let rounding = 1e-12 * (before + first);
        if number == next_window {
            assert!(after <= began + rounding, "seed {seed}: window {number} starts further off");
            (began, next_window) = (after, number + (number / 4).max(16));
            continue;
        }
        let x: Vec<&[f64]> = pair[0].iter().map(|record| &record.x[..]).collect();
        let mut fall = 0.0;
        let price = |(i, old): (usize, &Record)| {
            let least = if saddle.parts[i].inequalities == 1 { 0.0 } else { f64::NEG_INFINITY };
            (old.multipliers[0] + old.step * saddle.residual(i, &x)).max(least)
        };
        let prices: Vec<f64> = pair[0].iter().enumerate().map(price).collect();
        for (i, (old, new)) in pair[0].iter().zip(pair[1]).enumerate() {
            let (mut part, mut expected) = (saddle.parts[i].clone(), [0.0; 2]);
            let own: Vec<f64> = part.terms.iter().map(|t| prices[t.row.owner().index()]).collect();
            part.meddler = None;
            part.minimise(&own, Proximal::new(&weights[i], &old.x), &mut expected).unwrap();
            let is_off = (0..2).any(|v| (expected[v] - new.x[v]).abs() > 1e-11);
            if is_off && iterations[number..].iter().all(|later| later[i].x == old.x) {
                // The holder has taken its move back, and the run has ended before another attempt.
                return (number, before / first);
            }
            assert!(!is_off, "seed {seed}, iteration {number}: {:?} is not {expected:?}", new.x);
            fall += (prices[i] - old.multipliers[0]).powi(2) / old.step;
            fall +=
                (0..2).map(|v| 0.1 * weights[i][v] * (new.x[v] - old.x[v]).powi(2)).sum::<f64>();
        }
        assert!(
            after <= before - fall + rounding,
            "seed {seed}, iteration {number}: {before} went to {after}, and was to fall by {fall}"
        );
    }
    (iterations.len(), energy(iterations[iterations.len() - 1]) / first)
}

#[test]
fn the_key_inequality_holds_on_adversarial_schedules() {
    let (mut audited, mut solved, all) = (0, 0, seeds(0..36));
    for seed in all.clone() {
        let mut random = Pcg64::seed_from_u64(seed);
        let mut saddle = Saddle::random(&mut random);
        run_away(&mut saddle.parts[0], random.random_range(3..12));
        let (problem, seen) = watch(&saddle.parts, [1.0, 0.2][random.random_range(0..2)]);
        let settings = Settings::new().q([1, 4, 16][random.random_range(0..3)]).max_updates(3_000);
        let trace = Trace::default();
        let solver = trace.follow(Solver::new(problem).settings(settings));
        let solution = solver.solve(adversary(seed)).unwrap();
        let weights: Vec<_> =
            seen.iter().map(|seen| seen.lock().unwrap().weights.clone()).collect();
        let turns = turns(trace.take(), saddle.parts.len());
        let (iterations, left) = audit(&saddle, &weights, &turns, seed);
        assert!(left < 1.0, "seed {seed}");
        audited += iterations;
        if solution.status() != Status::LimitReached {
            assert_eq!(solution.status(), Status::Solved, "seed {seed}: {}", solution.message());
            let costs = saddle.parts.iter().zip(&saddle.x).map(|(part, x)| part.cost(x));
            assert_close(&[solution.objective().unwrap()], &[costs.sum()], 1e-4);
            solved += 1;
        }
    }
    let runs = all.count();
    println!("{audited} iterations audited; {solved} of {runs} runs solved within the limit");
    assert!(audited > 200 * runs && solved > 0);
}

fn free_chain(length: usize) -> Vec<Part> {
    let mut parts: Vec<Part> = chain(length).into_values().collect();
    for variable in parts.iter_mut().flat_map(|part| &mut part.variables) {
        (variable.min, variable.max) = (f64::NEG_INFINITY, f64::INFINITY);
    }
    parts
}

#[test]
fn it_solves_what_blows_the_fast_stage_up() {
    let (problem, _) = watch(&free_chain(5), 0.02);
    let solution = Solver::new(problem).solve(Sim::new(1).loss(0.2)).unwrap();
    assert_eq!(solution.status(), Status::Solved, "{}", solution.message());
    assert_close(solution.agents().next().unwrap().x(), &[2.0], 1e-3);
}

/// The prices have a thousand times as far to go as the first weight suggests.
#[test]
fn it_replaces_a_weight_that_gets_nowhere() {
    let part = |linear: f64, slopes: [f64; 2], at: f64| Part {
        variables: vec![Variable { min: -1.5, max: 1.5, ..Variable::smooth(1.0, linear) }],
        equalities: 1,
        terms: (slopes.iter().enumerate())
            .map(|(owner, a)| Term::affine(Row::equality(id(owner), 0), &[*a], -a * at))
            .collect(),
        ..Part::default()
    };
    let mut parts = [part(0.4, [1.0, 1.0], -0.7), part(2.7, [1.0, 1.01], 0.5)];
    run_away(&mut parts[0], 20);
    let solution = Solver::new(problem(&number(parts))).solve(Sim::new(1).loss(0.2)).unwrap();
    assert_eq!(solution.status(), Status::Solved, "{}", solution.message());
    let x: Vec<f64> = solution.agents().map(|agent| agent.x()[0]).collect();
    assert_close(&x, &[-0.7, 0.5], 1e-5);
}

#[test]
fn it_starts_from_the_best_checked_point() {
    let mut parts = free_chain(8);
    run_away(&mut parts[3], 70);
    let ((problem, seen), trace) = (watch(&parts, 1.0), Trace::default());
    let solver = Solver::new(problem).settings(Settings::new().tolerance(1e-11));
    assert_eq!(trace.follow(solver).solve(Mailbox::new()).unwrap().status(), Status::Solved);
    for (record, seen) in turns(trace.take(), 8)[0].iter().zip(seen) {
        assert!(seen.lock().unwrap().answers[..100].contains(&record.x));
        assert_close(&record.x, &[3.5], 1e-2);
    }
}

#[test]
fn a_limit_soon_after_a_fresh_start_returns_the_best_point_of_before() {
    for limit in 55..75 {
        let mut parts = free_chain(8);
        run_away(&mut parts[3], 60);
        let settings = Settings::new().tolerance(1e-11).max_updates(limit);
        let solver = Solver::new(problem(&number(parts))).settings(settings);
        let solution = solver.solve(Mailbox::new()).unwrap();
        assert_eq!(solution.status(), Status::LimitReached);
        solution.agents().for_each(|agent| assert_close(agent.x(), &[3.5], 2e-2));
        assert_eq!(solution.agents().len(), 8);
    }
}
