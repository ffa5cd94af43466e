//! The methods `paper` and `sync`, against plain transcriptions of the paper.

use std::collections::BTreeMap;

use rand::SeedableRng;
use rand_pcg::Pcg64Mcg;
use uzawa::{
    AgentId, Error, LocalOracle, Mailbox, Method, Row, Settings, Solution, Solver, Status,
    Transport,
};

use crate::support::central::assert_optimal;
use crate::support::part::{Part, Parts, Term, Variable, chain, edit, number, problem};
use crate::support::random::{self, Class};
use crate::support::trace::{Record, Trace};
use crate::support::{assert_close, assert_mentions, id, rough};

/// xᵢ and yᵢ.
type State = (Vec<f64>, Vec<f64>);

/// xᵢ(0) = argmin fᵢ and yᵢ(0) = 0.
fn initial(part: &Part) -> State {
    (part.argmin(&[]), vec![0.0; part.inequalities + part.equalities])
}

/// argmin fᵢ(xᵢ) + Σⱼ ⟨gⱼᵢ(xᵢ), yⱼ⟩.
fn primal<'a>(parts: &Parts, i: AgentId, y: impl Fn(AgentId) -> &'a [f64]) -> Vec<f64> {
    let price = |term: &Term| y(term.row.owner())[parts[&term.row.owner()].slot(term.row)];
    parts[&i].argmin(&parts[&i].terms.iter().map(price).collect::<Vec<_>>())
}

/// proj(yᵢ + γᵢ Σⱼ gᵢⱼ(xⱼ)).
fn dual<'a>(
    parts: &Parts,
    i: AgentId,
    y: &[f64],
    step: f64,
    x: impl Fn(AgentId) -> &'a [f64],
) -> Vec<f64> {
    let mut y = y.to_vec();
    for (j, part) in parts {
        for term in part.terms.iter().filter(|term| term.row.owner() == i) {
            y[parts[&i].slot(term.row)] += step * term.at(x(*j));
        }
    }
    y[..parts[&i].inequalities].iter_mut().for_each(|y| *y = y.max(0.0));
    y
}

/// 𝒩ᵢ, which holds i itself.
fn neighbourhood(parts: &Parts, i: AgentId) -> Vec<AgentId> {
    let enters = |a, b| parts[&a].terms.iter().any(|term| term.row.owner() == b);
    parts.keys().copied().filter(|&j| j == i || enters(i, j) || enters(j, i)).collect()
}

/// φᵢ, ℓᵢ and ξᵢ of Theorem 1, with the larger of the two readings of φᵢ.
fn constants(parts: &Parts, i: AgentId) -> [f64; 3] {
    let sum = |i, of: &dyn Fn(AgentId) -> f64| neighbourhood(parts, i).into_iter().map(of).sum();
    let theta = |i, j: AgentId| parts[&j].lipschitz(i);
    let norm = |j| f64::sqrt(sum(j, &|l| theta(l, j).powi(2)));
    let rho = |j: AgentId| parts[&j].strong_convexity();
    [
        f64::max(sum(i, &|j| norm(j).powi(2) / rho(i)), sum(i, &|j| norm(j).powi(2) / rho(j))),
        sum(i, &|j| theta(i, j) * norm(j) / rho(j)),
        sum(i, &|j| sum(j, &|l| theta(l, j) * norm(j) / rho(j))),
    ]
}

/// 99% of the theorem's bound on γᵢ.
fn theorem_step([phi, ell, xi]: [f64; 3], q: u32) -> f64 {
    0.99 / (phi / 2.0 + 1.5 * f64::from(q) * (ell + xi))
}

/// Runs Algorithm 1 with the trace's Tᵢ and τᵢⱼ, and with none of its values.
fn replay(parts: &Parts, records: &[Record], step: impl Fn(AgentId, usize) -> f64) {
    let start = |(i, part): (&AgentId, &Part)| (*i, BTreeMap::from([(0, initial(part))]));
    let mut history: BTreeMap<AgentId, BTreeMap<u64, State>> = parts.iter().map(start).collect();
    for record in records {
        let i = record.agent;
        let mut known: BTreeMap<AgentId, &State> =
            record.reads.iter().map(|(j, tau)| (*j, &history[j][tau])).collect();
        known.insert(i, history[&i].values().next_back().unwrap());
        assert!(known.keys().eq(&neighbourhood(parts, i)), "{record:?}");

        let x = primal(parts, i, |j| &known[&j].1);
        let y = dual(parts, i, &known[&i].1, step(i, history[&i].len()), |j| &known[&j].0);

        assert_close(&record.x, &x, 1e-11);
        assert_close(&record.multipliers, &y, 1e-11);
        history.get_mut(&i).unwrap().insert(record.stamp, (x, y));
    }
}

fn run(parts: &Parts, settings: Settings, transport: impl Transport) -> (Solution, Vec<Record>) {
    let trace = Trace::default();
    let solution = trace.follow(Solver::new(problem(parts)).settings(settings)).solve(transport);
    (solution.unwrap(), trace.take())
}

fn draw(seed: u64) -> Parts {
    random::parts(&mut Pcg64Mcg::seed_from_u64(seed), Class::Paper, 3 + seed as usize % 4)
}

fn paper(q: u32) -> Settings {
    Settings::new().method(Method::Paper).q(q)
}

fn steps(parts: &Parts, step: impl Fn([f64; 3]) -> f64) -> BTreeMap<AgentId, f64> {
    parts.keys().map(|i| (*i, step(constants(parts, *i)))).collect()
}

#[test]
fn paper_is_algorithm_1_update_for_update() {
    let (mut stale, mut kinks, mut priced_curves) = (0, 0, 0);
    for seed in 0..24 {
        let (parts, q) = (draw(seed), [1, 3, 8][seed as usize % 3]);
        let settings = paper(q).max_updates(400);
        let (_, records) = match seed % 8 {
            0 => run(&parts, settings.threads(2), Mailbox::new()),
            _ => run(&parts, settings, rough(seed)),
        };
        let steps = steps(&parts, |constants| theorem_step(constants, q));
        replay(&parts, &records, |i, _| steps[&i]);

        for record in &records {
            stale += record.reads.iter().filter(|(_, tau)| tau + 1 < record.stamp).count();
            kinks += record.x.iter().filter(|x| **x == 0.0).count();
            let own = parts[&record.agent].terms.iter().zip(&record.multipliers);
            priced_curves += own
                .filter(|(term, y)| **y > 0.0 && term.quadratic.iter().any(|q| *q > 0.0))
                .count();
        }
    }
    assert!(stale.min(kinks).min(priced_curves) > 1000, "{stale} {kinks} {priced_curves}");
}

#[test]
fn sync_is_the_synchronous_iteration_on_any_network() {
    for seed in 0..12 {
        let parts = draw(seed);
        let (solution, records) = run(&parts, Settings::new().method(Method::Sync), rough(seed));
        assert_optimal(&parts, &solution);

        let steps = steps(&parts, |[phi, ..]| phi.recip());
        let mut iterates: Vec<BTreeMap<AgentId, State>> =
            vec![parts.iter().map(|(i, part)| (*i, initial(part))).collect()];
        for record in &records {
            let k = record.stamp as usize / 2;
            if k == iterates.len() {
                let old = &iterates[k - 1];
                let x: BTreeMap<_, _> =
                    parts.keys().map(|i| (*i, primal(&parts, *i, |j| &old[&j].1))).collect();
                let y = |i: &AgentId| dual(&parts, *i, &old[i].1, steps[i], |j| &x[&j]);
                iterates.push(parts.keys().map(|i| (*i, (x[i].clone(), y(i)))).collect());
            }
            assert_close(&record.x, &iterates[k][&record.agent].0, 1e-11);
            assert_close(&record.multipliers, &iterates[k][&record.agent].1, 1e-11);
        }
        assert!(iterates.len() > 3);
    }
}

#[test]
fn paper_converges_at_the_step_of_theorem_1() {
    for seed in 0..6 {
        let parts = draw(seed);
        let solver = Solver::new(problem(&parts)).settings(paper(2));
        assert_optimal(&parts, &solver.solve(rough(seed)).unwrap());
    }
}

/// The path 0 – 1 – 2, with one row at each of 0 and 1. Its constants are worked out in the tests
/// of `core/src/method/steps.rs`.
fn path() -> Parts {
    let part = |rho: f64, slopes: &[(usize, f64)], equalities| Part {
        variables: vec![Variable::smooth(rho / 2.0, 1.0)],
        equalities,
        terms: (slopes.iter())
            .map(|(owner, slope)| Term::affine(Row::equality(id(*owner), 0), &[*slope], 0.0))
            .collect(),
        ..Part::default()
    };
    number([
        part(1.0, &[(0, 1.0)], 1),
        part(5.0, &[(0, 3.0), (1, 4.0)], 1),
        part(2.0, &[(1, 2.0)], 0),
    ])
}

#[test]
fn agents_derive_the_steps_that_were_worked_out_by_hand() {
    let by_hand = [[26.0, 4.0, 8.0], [8.0, 6.0, 10.0], [14.5, 0.0, 9.0]];
    let parts = path();
    for (i, constants_i) in by_hand.iter().enumerate() {
        assert_close(&constants(&parts, id(i)), constants_i, 1e-15);
    }
    // At Q = 2, 1/γ must exceed 13 + 3·12, 4 + 3·16 and 7.25 + 3·9.
    let cases = [
        (paper(2), [0.99 / 49.0, 0.99 / 52.0, 0.99 / 34.25]),
        (paper(2).step_factor(3.0), [2.97 / 49.0, 2.97 / 52.0, 2.97 / 34.25]),
        (Settings::new().method(Method::Sync), [1.0 / 26.0, 1.0 / 8.0, 1.0 / 14.5]),
    ];
    for (settings, steps) in cases {
        let (_, records) = run(&parts, settings.max_updates(20), rough(1));
        assert!(records.len() > 40);
        for record in records {
            assert_close(&[record.step], &[steps[record.agent.index()]], 1e-15);
        }
    }
}

#[test]
fn the_step_factor_multiplies_every_dual_step() {
    let parts = draw(2);
    let (_, records) = run(&parts, paper(4).step_factor(7.0).max_updates(200), rough(2));
    let steps = steps(&parts, |constants| 7.0 * theorem_step(constants, 4));
    replay(&parts, &records, |i, _| steps[&i]);
}

#[test]
fn vanishing_steps_need_no_knowledge_of_q() {
    let parts = chain(3);
    let (solution, records) = run(&parts, paper(1000).vanishing_steps(true), rough(3));
    let first = steps(&parts, |[phi, ..]| phi.recip());
    replay(&parts, &records, |i, nth| first[&i] / (nth as f64).sqrt());
    assert_optimal(&parts, &solution);
}

#[test]
fn sync_converges_where_the_printed_phi_would_diverge() {
    // The printed φ₀ is 0.02, and a step of 50 on a dual of curvature 1.01 diverges.
    let mut parts = chain(2);
    edit(&mut parts, 0, |part| part.variables[0].quadratic = 50.0);
    edit(&mut parts, 1, |part| part.variables[0].quadratic = 0.5);
    let (solution, records) = run(&parts, Settings::new().method(Method::Sync), rough(4));
    let first = records.iter().find(|record| record.agent == id(0)).unwrap();
    assert_close(&[first.step], &[1.0 / 1.01], 1e-15);
    assert_optimal(&parts, &solution);
}

#[test]
fn the_proven_methods_refuse_what_their_proof_does_not_cover() {
    let (mut flat, mut steep) = (chain(3), crate::support::part::market(1.0, &[1.0]));
    edit(&mut flat, 1, |part| part.variables[0].quadratic = 0.0);
    edit(&mut steep, 1, |part| {
        (part.variables[0].max, part.terms[0].quadratic[0]) = (f64::INFINITY, 1.0);
    });
    for (parts, cause) in [(flat, "not strongly convex"), (steep, "Lipschitz")] {
        for method in [Method::Paper, Method::Sync] {
            let solver = Solver::new(problem(&parts)).settings(Settings::new().method(method));
            let error = solver.solve(Mailbox::new()).unwrap_err();
            assert!(matches!(error, Error::Method { .. }));
            assert_mentions(&error.to_string(), &["part 1", cause, "`auto`"]);
        }
        let solution = Solver::new(problem(&parts)).solve(Mailbox::new()).unwrap();
        assert_eq!(solution.status(), Status::Solved);
    }
}
