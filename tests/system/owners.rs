//! Limits with several owners, and limits that are guarded by default.

use std::collections::BTreeMap;
use std::sync::{Arc, Mutex};
use std::time::Duration;

use uzawa::{
    AgentData, Backend, Cluster, Deployment, Mailbox, Model, Problem, Remote, Settings, Sim,
    Solver, Status, Values,
};

use crate::support::{assert_close, assert_mentions, id, ms, prompt};

const OWNERS: [&str; 3] = ["p", "q", "r"];
const CARS: [&str; 3] = ["a", "b", "c"];
const FUSE: &str = "owners = ['p', 'q', 'r']\nat_most = { parameter = 'limit' }";

/// Each car wishes for 32 A.
fn text(fuse: &str) -> String {
    let owners =
        OWNERS.map(|name| format!("[[agents]]\nname = '{name}'\nparameters = {{ limit = 60 }}\n"));
    let cars = CARS.map(|name| {
        format!(
            "[[agents]]\nname = '{name}'\nparameters = {{ wish = 32 }}
            variables = [{{ name = 'amps', min = 0, max = {{ parameter = 'wish' }}, linear = -1, quadratic = 0.01 }}]\n"
        )
    });
    let (owners, cars) = (owners.concat(), cars.concat());
    format!(
        "{owners}{cars}[[constraints]]\nname = 'fuse'\nexpression = 'a.amps + b.amps + c.amps'\n{fuse}"
    )
}

/// Nodes 0 to 2 are the owners, and 3 to 5 the cars.
struct Site {
    cluster: Cluster,
    /// The least and the most that the cars have drawn together since this was last asked.
    range: Arc<Mutex<[f64; 2]>>,
    log: Arc<Mutex<String>>,
}

impl Site {
    fn new(fuse: &str, settings: Settings) -> Self {
        let model = Model::from_toml(&text(fuse)).unwrap();
        let deployment = Deployment::of_model(&model, 6).unwrap().settings(settings);
        let deployment = (0..6).fold(deployment, |all, at| all.place(id(at), at));
        let (range, log) = (Arc::new(Mutex::new([0.0_f64; 2])), Arc::<Mutex<String>>::default());
        let (seen, lines, draws) = (range.clone(), log.clone(), Mutex::new(BTreeMap::new()));
        let deployment = deployment
            .on_log(move |_, line| *lines.lock().unwrap() += &format!("{line}\n"))
            .on_draw(move |node, draw| {
                let (draws, [least, most]) =
                    (&mut *draws.lock().unwrap(), &mut *seen.lock().unwrap());
                draws.insert(node, draw.x().iter().sum::<f64>());
                (*least, *most) = (least.min(draws.values().sum()), most.max(draws.values().sum()));
            });
        let network = Backend::simulated_tcp(Sim::new(3).delay(ms(1)..=ms(5)));
        Self { cluster: deployment.control(network).unwrap(), range, log }
    }

    fn set(&mut self, node: usize, name: &str, value: f64) {
        self.cluster.send(node, &Values::new().set(name, value)).unwrap();
    }

    /// Checks what the cars draw after `span`, and returns the range of their sum until then.
    #[track_caller]
    fn expect(&mut self, span: Duration, amps: [f64; 3]) -> [f64; 2] {
        self.cluster.run_for(span);
        let drawn = Vec::from_iter(self.cluster.drawn().iter().flat_map(|draw| draw.x().to_vec()));
        assert_close(&drawn, &amps, 1e-3);
        std::mem::replace(&mut self.range.lock().unwrap(), [drawn.iter().sum(); 2])
    }
}

#[test]
fn the_site_goes_on_without_any_one_owner() {
    let mut site = Site::new(FUSE, prompt().lease(ms(2000)));
    site.set(5, "c.wish", 0.0);
    for owner in 0..3 {
        assert!(site.expect(ms(10_000), [30.0, 30.0, 0.0])[1] <= 60.0 + 1e-9);
        site.cluster.crash(owner).unwrap();
        let [least, _] = site.expect(ms(10_000), [20.0, 20.0, 0.0]);
        assert!(least >= 38.0, "the cars fell to {least} A");
        site.set(5, "c.wish", 32.0);
        site.expect(ms(2000), [40.0 / 3.0; 3]);
        site.cluster.restart(5).unwrap();
        site.expect(ms(10_000), [40.0 / 3.0; 3]);
        site.set(3, "a.wish", 4.0);
        site.set(4, "b.wish", 4.0);
        site.expect(ms(2000), [4.0, 4.0, 32.0]);
        site.set(4, "b.wish", 32.0);
        site.cluster.restart(owner).unwrap();
        assert!(site.expect(ms(10_000), [4.0, 28.0, 28.0])[1] <= 60.0 + 1e-9);
        assert_eq!(site.cluster.latest().status(), Status::Solved);
        site.set(3, "a.wish", 32.0);
        site.set(5, "c.wish", 0.0);
    }
}

#[test]
fn a_dead_owner_does_not_keep_a_limit_from_being_lowered() {
    for settings in [prompt(), prompt().lease(ms(2000))] {
        let mut site =
            Site::new(&format!("{FUSE}\nfallbacks = {{ a = 6, b = 6, c = 6 }}"), settings);
        site.expect(ms(10_000), [20.0; 3]);
        site.cluster.crash(0).unwrap();
        site.set(1, "q.limit", 3.0);
        site.set(2, "r.limit", 3.0);
        site.expect(ms(10_000), [1.0; 3]);

        // It comes back with the old limit, while the cars change their minds.
        site.cluster.restart(0).unwrap();
        for wish in [0.0, 32.0, 0.0, 32.0] {
            site.cluster.run_for(ms(2000));
            site.set(3, "a.wish", wish);
        }
        assert!(site.expect(ms(10_000), [1.0; 3])[1] <= 3.0 + 1e-9);
    }
}

#[test]
fn a_solve_gives_one_price_and_takes_the_lowest_limit() {
    let mut model = Model::from_toml(&text(FUSE)).unwrap();
    for (limit, amps, price) in [(60.0, 20.0, 0.6), (30.0, 10.0, 0.8)] {
        model.set_parameter_by_name("q.limit", &[limit]).unwrap();
        let solution = Solver::new(model.problem().unwrap()).solve(Mailbox::new()).unwrap();
        for answer in [model.answer(&solution), model.solve_centrally().unwrap()] {
            let found = [answer.value_of("a.amps"), answer.price_of("fuse")].map(Option::unwrap);
            assert_close(&found, &[amps, price], 1e-3);
            assert_eq!(model.constraint_results(&answer)[0].right(), limit);
        }
    }
    model.set_parameter_by_name("r.limit", &[-1.0]).unwrap();
    assert_mentions(&model.problem().unwrap_err().to_string(), &["fuse", "limit of -1"]);
}

#[test]
fn owners_that_cannot_share_a_limit_are_refused() {
    for (fuse, words) in [
        (
            "owners = ['p', 'a']\nat_most = { parameter = 'limit' }",
            r#""a" with no parameter "limit""#,
        ),
        ("owners = ['p', 'p']\nat_most = 1", "each owner once"),
        ("owners = ['p', 'z']\nat_most = 1", "unknown agent"),
        ("owners = []\nat_most = 1", "empty"),
        ("owners = 'p'\nat_most = 1", "a list of names"),
        ("owners = ['p']\nowner = 'q'\nat_most = 1", "give one"),
        ("owners = ['p', 'q']\nequals = 1", "only a guarded inequality"),
        ("owners = ['p', 'q']\nguarded = false\nat_most = 1", "only a guarded inequality"),
    ] {
        assert_mentions(&Model::from_toml(&text(fuse)).unwrap_err().to_string(), &["fuse", words]);
    }
}

#[test]
fn a_holder_that_lists_too_few_owners_is_granted_nothing() {
    let (site, mut home) = (Model::from_toml(&text(FUSE)).unwrap(), Model::new());
    home.add_agent_at(id(6), "home").unwrap();
    let amps = home.add_variable(id(6), "amps", 0.0..=32.0);
    home.add_cost(id(6), -1.0 * amps);
    let fuse = home.add_remote_constraint("fuse", Remote::at_most(id(0)).and_owner(id(1)));
    home.set_term(fuse, id(6), amps);
    let mut problem = site.problem().unwrap();
    problem.insert(id(6), home.agent(id(6)).unwrap());
    let deployment = Deployment::new(problem, 1).settings(prompt()).on_draw(|_, _| {});
    let mut cluster = deployment.control(Backend::simulated_tcp(Sim::new(1))).unwrap();
    cluster.run_for(ms(5000));
    let run = cluster.node(0).unwrap();
    assert_mentions(run.limits()[0].risk().unwrap(), &["same owners", "home"]);
    assert_eq!(run.set_points().last().unwrap().x(), [0.0]);
}

/// The sample is never regenerated.
#[test]
fn stored_data_keeps_its_owners() {
    let agents: Vec<AgentData> =
        serde_json::from_str(include_str!("samples/agents-v5-owners.json")).unwrap();
    let packed = rmp_serde::to_vec(&agents).unwrap();
    assert_eq!(rmp_serde::from_slice::<Vec<AgentData>>(&packed).unwrap(), agents);
    let problem: Problem = agents.iter().map(|data| data.agent().unwrap()).collect();
    let deployment = Deployment::new(problem, 1).settings(prompt()).on_draw(|_, _| {});
    let mut cluster = deployment.control(Backend::simulated_tcp(Sim::new(1))).unwrap();
    cluster.run_for(ms(5000));
    let run = cluster.node(0).unwrap();
    assert!(run.limits().iter().all(|limit| limit.owners() == 3 && limit.risk().is_none()));
    assert_close(run.set_points().last().unwrap().x(), &[20.0], 1e-3);
}

#[test]
fn a_shared_inequality_is_guarded_unless_it_opts_out() {
    for (line, words, is_kept) in
        [("", r#"node-3: guarded: "fuse""#, true), ("guarded = false", "may break", false)]
    {
        let mut site = Site::new(&format!("owner = 'p'\nat_most = 32\n{line}"), prompt());
        let [_, most] = site.expect(ms(10_000), [32.0 / 3.0; 3]);
        assert_eq!(most <= 32.0 + 1e-9, is_kept, "{most} A");
        assert_mentions(&site.log.lock().unwrap(), &[words]);
    }
}

#[test]
fn beside_a_guarded_row_only_those_that_share_a_variable_are_guarded_by_default() {
    let mut model = Model::new();
    let [a, b] = ["a", "b"].map(|name| model.add_agent(name));
    let [x, y] = [a, b].map(|agent| model.add_vector(agent, "x", 2, 0.0..=1.0));
    let later = model.add_constraint("later", (x[1] + y[1]).at_most(1.0));
    let others = [
        model.add_constraint("both", (x[0].square() + y[1]).at_most(1.0)),
        model.add_constraint("out", (x[0] + y[0]).at_most(2.0).unguarded()),
        model.add_constraint("equal", (x[0] - y[0]).equals(0.0)),
        model.add_constraint("local", x[0].at_most(1.0)),
    ];
    assert!(model.is_guarded(later));
    let now = model.add_constraint("now", (x[0] + y[0]).at_most(1.0).guarded());
    assert_eq!([now, later].map(|id| model.is_guarded(id)), [true, false]);
    assert_eq!(others.map(|id| model.is_guarded(id)), [true, false, false, false]);
}
