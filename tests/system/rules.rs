//! Update rules from outside the crate.

use std::collections::BTreeMap;

use uzawa::{
    AgentId, AgentView, Mailbox, Model, Recorder, Rule, RuleError, Settings, Sim, Solution, Solver,
    Status, Transport,
};

use crate::{
    links::buyers,
    support::{assert_close, assert_mentions, id, rough},
};

/// The twin of `Tracking` in `examples/rules.py`.
struct Tracking {
    step: f64,
    ahead: Vec<f64>,
    tracker: Vec<f64>,
    terms: Vec<f64>,
    sent: Vec<f64>,
    heard: BTreeMap<(AgentId, usize), f64>,
}

impl Rule for Tracking {
    fn update(&mut self, agent: &mut AgentView<'_>) -> Result<(), RuleError> {
        let mut prices = self.ahead.clone();
        for (k, price) in prices.iter_mut().enumerate() {
            for neighbour in agent.neighbours() {
                let (ahead, sent) = (neighbour.values[0][k], neighbour.values[1][k]);
                *price += neighbour.weights[k] * (ahead - self.ahead[k]);
                self.tracker[k] += sent - self.heard.insert((neighbour.id, k), sent).unwrap_or(0.0);
            }
            *price = if agent.is_inequality()[k] { price.max(0.0) } else { *price };
        }
        agent.minimise(&prices)?;
        for (k, term) in agent.terms().into_iter().enumerate() {
            self.tracker[k] += term - std::mem::replace(&mut self.terms[k], term);
            self.tracker[k] /= (agent.degrees()[k] + 1) as f64;
            self.sent[k] += self.tracker[k];
            self.ahead[k] = prices[k] + self.step * self.tracker[k];
        }
        agent.publish(&[&self.ahead, &self.sent])
    }
}

fn tracking(step: f64) -> Settings {
    Settings::new().rule(move |agent| {
        let [ahead, tracker, terms, sent] = [(); 4].map(|()| vec![0.0; agent.constraints().len()]);
        Tracking { step, ahead, tracker, terms, sent, heard: BTreeMap::new() }
    })
}

struct Each<F>(F);

impl<F: FnMut(&mut AgentView<'_>) -> Result<(), RuleError> + Send> Rule for Each<F> {
    fn update(&mut self, agent: &mut AgentView<'_>) -> Result<(), RuleError> {
        self.0(agent)
    }
}

fn ring() -> Model {
    buyers(10, &(0..10).flat_map(|at| [1, 3].map(|by| (id(at), id((at + by) % 10)))).collect())
}

fn solve(model: &Model, settings: Settings, transport: impl Transport) -> Solution {
    Solver::new(model.problem().unwrap()).settings(settings).solve(transport).unwrap()
}

#[test]
fn one_rule_runs_on_every_transport_with_and_without_links() {
    for model in [ring(), buyers(5, &Default::default())] {
        let solutions = [
            solve(&model, tracking(0.05), Mailbox::new()),
            solve(&model, tracking(0.05), rough(3)),
            #[cfg(feature = "tcp")]
            solve(&model, tracking(0.05), uzawa::Tcp::loopback()),
        ];
        for solution in solutions {
            let answer = model.answer(&solution);
            assert_eq!(answer.status(), Status::Solved, "{}", solution.message());
            let found = [answer.value_of("buyer 0.x"), answer.price_of("budget")];
            assert_close(&found.map(Option::unwrap), &[2.0, 1.0], 1e-2);
        }
    }
}

#[test]
fn a_wrong_rule_ends_without_a_verdict() {
    let model = buyers(5, &Default::default());
    for step in [-0.05, 50.0] {
        let solution = solve(&model, tracking(step).max_updates(5_000), Sim::new(0));
        assert!(
            matches!(solution.status(), Status::Diverged | Status::LimitReached),
            "{solution:?}"
        );
    }
    // These stand still at prices that are not the optimum's, at which the budget has room.
    for price in [0.0, 3.0, -3.0] {
        let fixed = Settings::new().rule(move |agent| {
            let prices = vec![price; agent.constraints().len()];
            Each(move |agent: &mut AgentView<'_>| agent.minimise(&prices))
        });
        assert_eq!(
            solve(&ring(), fixed.max_updates(2_000), Sim::new(0)).status(),
            Status::LimitReached
        );
    }
}

#[test]
fn a_mistake_in_a_rule_is_named() {
    type Update = fn(&mut AgentView<'_>) -> Result<(), RuleError>;
    let cases: [(Update, Status, &str); 4] = [
        (|agent| agent.minimise(&[1.0]), Status::Failed, "each of its 2 constraints, not 1"),
        (|agent| agent.publish(&[&[f64::NAN; 2]]), Status::Diverged, "NaN"),
        (|_| Err(RuleError::new("no luck")), Status::Failed, "its update rule failed: no luck"),
        (|_| panic!("a slip"), Status::Failed, "its update rule panicked: a slip"),
    ];
    for (update, status, words) in cases {
        let solution = solve(&ring(), Settings::new().rule(move |_| Each(update)), Sim::new(0));
        assert_eq!(solution.status(), status);
        assert_mentions(solution.message(), &[words]);
    }
}

#[test]
fn a_recorder_stays_within_its_size_and_covers_the_run() {
    let recorder = Recorder::new(2_000);
    let solver = Solver::new(ring().problem().unwrap()).settings(tracking(0.05)).record(&recorder);
    let solution = solver.solve(Sim::new(0)).unwrap();
    let all = recorder.iterates();
    assert!(
        all.values()
            .map(|own| 4 * own.update.len() + own.x.len() + own.prices.len())
            .sum::<usize>()
            <= 2_000
    );
    let own = &all[&id(3)];
    assert!(
        own.update[0] == 1
            && *own.update.last().unwrap() as f64 > 0.8 * solution.updates_per_agent()
    );
    let budget = own.constraints.iter().position(|name| &**name == "budget").unwrap();
    assert_close(&[own.prices[own.prices.len() - 2 + budget]], &[1.0], 1e-2);
}
