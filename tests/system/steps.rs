//! Changes that apply as one, steps that all processes share, and plans that shift.

use std::sync::{Arc, Mutex};

use uzawa::{Backend, Changes, Deployment, Expr, Mailbox, Message, Model, Sim, Solver, Status};

use crate::support::cars::{car, fuse, site};
use crate::support::tap::Tap;
use crate::support::{assert_close, assert_mentions, id, ms, prompt};

#[test]
fn a_step_is_solved_only_once_every_node_has_its_data() {
    let deployment = Deployment::new(site(20.0, &[16.0, 16.0]), 3).settings(prompt());
    let deployment = (0..3).fold(deployment, |all, at| all.place(id(at), at));
    let mut cluster = deployment.control(Backend::simulated_tcp(Sim::new(1))).unwrap();
    (0..3).try_for_each(|node| cluster.apply(node, &Changes::new().step(1))).unwrap();
    assert_eq!(cluster.wait(ms(10_000)).node(2).unwrap().step(), Some(1));

    let changes = [fuse(12.0), car(1, 0.0, 3.0), car(2, 0.0, 16.0)];
    for (node, agent) in changes.into_iter().enumerate() {
        cluster.apply(node, &Changes::new().step(2).replace(id(node), agent)).unwrap();
        let solution = cluster.wait(ms(10_000));
        for own in (0..3).map(|at| solution.node(at).unwrap()) {
            assert_eq!((own.status() == Status::Solved, own.is_current()), (node == 2, node == 2));
        }
        if node < 2 {
            assert_mentions(solution.node(0).unwrap().message(), &["step 2", "car2", "step 1"]);
        }
    }
    assert_close(cluster.latest().agent(id(2)).unwrap().x(), &[9.0], 1e-3);

    cluster.crash(2).unwrap();
    (0..2).try_for_each(|node| cluster.apply(node, &Changes::new().step(3))).unwrap();
    let without = cluster.node(0).unwrap().wait_for(ms(10_000));
    assert_eq!(without.status(), Status::LimitReached);
    assert_mentions(without.message(), &["silent", "car2"]);
}

#[test]
fn changes_apply_as_a_whole_or_not_at_all_also_from_async_code() {
    let run =
        Solver::new(site(20.0, &[16.0, 16.0])).settings(prompt()).control(Mailbox::new()).unwrap();
    let before = run.wait();
    let good = Changes::new().step(5).replace(id(0), fuse(10.0)).replace(id(1), car(1, 0.0, 2.0));
    assert!(run.apply(good.clone().replace(id(2), fuse(1.0))).is_err());
    assert_eq!((run.step(), run.latest().members()), (None, before.members()));

    let runtime = tokio::runtime::Builder::new_current_thread().build().unwrap();
    runtime.block_on(run.apply_async(good)).unwrap();
    let after = run.wait();
    assert_eq!((after.status(), after.step()), (Status::Solved, Some(5)));
    assert_close(after.agent(id(2)).unwrap().x(), &[8.0], 1e-3);
}

/// Two loads follow a wave of wishes under a limit, from `now` on.
fn horizon(now: u32) -> Model {
    let (mut model, mut sums) = (Model::new(), vec![Expr::default(); 12]);
    for name in ["a", "b"] {
        let agent = model.add_agent(name);
        for (k, x) in model.add_vector(agent, "x", 12, 0.0..=9.0).into_iter().enumerate() {
            let wish = 5.0 + 4.0 * (1.3 * f64::from(now + k as u32) + agent.index() as f64).sin();
            model.add_cost(agent, 0.9_f64.powi((now + k as u32) as i32) * (x - wish).square());
            sums[k] += x;
        }
    }
    for (k, sum) in sums.into_iter().enumerate() {
        model.add_constraint(format!("limit[{k}]"), sum.at_most(8.0).unguarded());
    }
    model
}

#[test]
fn a_shifted_plan_is_nearly_right_at_once_and_ends_at_the_same_optimum() {
    let next = horizon(1);
    let best = next.solve_centrally().unwrap();
    let errors = [0, 1].map(|shift| {
        let solver = Solver::new(horizon(0).problem().unwrap()).settings(prompt()).confirm_later();
        let run = solver.control(Sim::new(1).period(ms(20))).unwrap();
        run.wait();
        let replace = |changes: Changes, id| changes.replace(id, next.agent(id).unwrap());
        run.apply(next.agent_ids().fold(Changes::new().shift(shift), replace)).unwrap();
        run.run_for(ms(45));
        let (early, solved) = (run.set_points().remove(0), run.wait());
        assert_close(&[solved.objective().unwrap()], &[best.objective().unwrap()], 1e-5);
        let pairs = early.x().iter().zip(best.variables()).take(11);
        pairs.map(|(x, (_, best))| (x - best).abs()).fold(0.0, f64::max)
    });
    assert!(errors[1] < 0.1 * errors[0], "{errors:?}");
}

#[test]
fn a_long_link_takes_a_few_bytes_a_number_also_while_messages_are_lost() {
    let (model, sizes) = (horizon(0), Arc::new(Mutex::new(Vec::new())));
    let seen = sizes.clone();
    let encode = move |message: &Message| {
        let mut bytes = Vec::new();
        message.encode(&mut bytes);
        seen.lock().unwrap().push(bytes.len());
        Some(Message::decode(&bytes).unwrap())
    };
    let network = Tap(Sim::new(1).delay(ms(0)..=ms(5)).loss(0.3), encode);
    let solution = Solver::new(model.problem().unwrap()).solve(network).unwrap();
    let best = model.solve_centrally().unwrap();
    assert_close(&[solution.objective().unwrap()], &[best.objective().unwrap()], 1e-5);
    // Each of the twelve rows has two numbers one way, and three the other.
    let least = sizes.lock().unwrap().iter().copied().min().unwrap();
    assert!(least < 12 * 2 * 4, "{least}");
}

#[test]
fn a_controller_gets_going_though_its_data_changes_faster_than_a_survey_takes() {
    let network = Sim::new(1).period(ms(50)).delay(ms(40)..=ms(60)).loss(0.2);
    let run =
        Solver::new(site(20.0, &[16.0, 4.0, 9.0])).settings(prompt()).control(network).unwrap();
    for step in 0..100 {
        run.apply(Changes::new().step(step)).unwrap();
        run.run_for(ms(100));
    }
    assert!(run.latest().updates_per_agent() > 50.0, "{}", run.latest().updates_per_agent());
}

#[test]
fn infeasible_data_stops_an_unguarded_island_unless_it_is_to_be_isolated() {
    let mut model = horizon(0);
    let x = model.find_variable("b.x[0]").unwrap();
    let least = model.add_constraint("least", x.at_least(1.0));
    for (isolate, status) in [(false, Status::Infeasible), (true, Status::Solved)] {
        model.set_right_side(least, 1.0);
        let solver = Solver::new(model.problem().unwrap());
        let run = solver.settings(prompt().isolate_infeasible(isolate)).control(Sim::new(1));
        let run = run.unwrap();
        run.wait();
        model.set_right_side(least, 10.0);
        run.replace(x.agent(), model.agent(x.agent()).unwrap()).unwrap();
        let solution = run.wait();
        assert_eq!(solution.status(), status);
        assert_mentions(solution.message(), &["\"b\"", "least"]);
    }
}
