//! Homes that plan ahead: what a longer horizon costs, and what one step of a day does.

use std::{
    process::Command,
    sync::{
        Arc,
        atomic::{AtomicU64, Ordering::Relaxed},
    },
    time::Duration,
};

use uzawa::{Changes, Handle, Mailbox, Message, Model, Solution, Solver, Status};

use crate::measure::{Run, time, timed};
use crate::plan::{Plan, Powers, State};
use crate::session::output;
use crate::street::Street;
use crate::tap::Tap;
use crate::{Figures, Result, Row, Session};

pub fn horizon(session: &mut Session) -> Result<Figures> {
    let script = session.path("community/make_community.py")?;
    let solve = |steps: u32| {
        let arguments = [session.size(40, 3), 30, 12, steps].map(|own| own.to_string());
        let text = output(Command::new("python3").arg(&script).args(arguments))?;
        let model = Model::from_json(str::from_utf8(&text)?)?;
        let (run, seconds) =
            timed(|| Run::of(&model.problem()?, &session.settings(), Mailbox::new()));
        Result::Ok((Run { seconds, ..run? }, model))
    };
    let ((short, _), (long, model)) = (solve(session.size(24, 4))?, solve(session.size(96, 8))?);
    let (answer, central) = timed(|| model.solve_centrally());
    let is_solved = short.is_solved() && long.is_solved() && answer?.status() == Status::Solved;
    let show = |run: Run| {
        format!(
            "`{}` in {} ({:.0} updates an agent)",
            run.status,
            time(run.seconds),
            run.updates_per_agent
        )
    };
    let (growth, ratio) = (long.seconds / short.seconds, long.seconds / central);
    Ok(vec![
        Row::judged(
            "40 homes, 96 steps against 24",
            "≤ 6×",
            format!("{growth:.1}×: {} against {}", show(long), show(short)),
            is_solved && growth <= 6.0,
        ),
        Row::judged(
            "The same at 96 steps, against Clarabel centrally",
            "≤ 5×",
            format!("{ratio:.1}×: {} against {}", time(long.seconds), time(central)),
            is_solved && ratio <= 5.0,
        ),
    ]
    .into())
}

pub fn warm(session: &mut Session) -> Result<Figures> {
    const HOMES: usize = 8;
    let street = Street::new(HOMES, 1);
    let (mut plan, mut states) =
        (Plan::new(&street), Vec::from_iter(street.homes.iter().map(State::new)));
    let (mut controller, mut cold, mut first) = (None, 0.0, 0);
    let steps = session.size(12, 1);
    for step in 0..=steps {
        for (at, (home, state)) in street.homes.iter().zip(&states).enumerate() {
            plan.set(at, home, *state, step)?;
        }
        let run = match &controller {
            None => {
                let solver = Solver::new(plan.model.problem()?).first_start();
                &*controller.insert(solver.control(Mailbox::new())?)
            }
            Some(run) => {
                let fresh =
                    Solver::new(plan.model.problem()?).first_start().control(Mailbox::new())?;
                cold += solved(&fresh, step)?.metrics().updates() as f64;
                let mut changes = Changes::new().shift(1);
                for &home in &plan.homes {
                    changes = changes.replace(home, plan.model.agent(home)?);
                }
                run.apply(changes)?;
                run
            }
        };
        let solution = solved(run, step)?;
        for ((state, home), id) in states.iter_mut().zip(&street.homes).zip(&plan.homes) {
            state.advance(
                home,
                step,
                Powers::of(solution.agent(*id).ok_or("a home is missing")?.x()),
            );
        }
        if step == 0 {
            first = run.metrics().updates();
        }
    }
    let warm = (controller.map_or(0, |run| run.metrics().updates()) - first) as f64;
    let (share, each) = (warm / cold, warm / ((HOMES + 1) * steps) as f64);
    let measured = format!("{share:.2}: {each:.0} an agent");
    Ok(vec![Row::judged(
        "Updates in a warm step, against a cold one",
        "≤ 0.5",
        measured,
        share <= 0.5,
    )]
    .into())
}

fn solved(run: &Handle, step: usize) -> Result<Solution> {
    let solution = run.wait_for(Duration::from_secs(60));
    match solution.status() {
        Status::Solved => Ok(solution),
        other => Err(format!("step {step} is `{other}`").into()),
    }
}

pub fn bytes(session: &mut Session) -> Result<Figures> {
    let mut each = Vec::new();
    for name in &["homes_8_step_0", "homes_9_step_0", "homes_9_step_34"][..session.size(3, 1)] {
        let model = Model::read(session.path(&format!("community/{name}.json"))?)?;
        let bytes = Arc::new(AtomicU64::new(0));
        let sum = bytes.clone();
        let count = move |message: &Message| {
            let mut encoded = Vec::new();
            message.encode(&mut encoded);
            sum.fetch_add(encoded.len() as u64, Relaxed);
            Some(message.clone())
        };
        let run = Run::of(&model.problem()?, &session.settings(), Tap(Mailbox::new(), count))?;
        if !(run.is_solved() || session.quick) {
            return Err(format!("{name} is `{}`", run.status).into());
        }
        each.push(bytes.load(Relaxed) as f64 / 1e6 / (model.agent_ids().count() - 1) as f64);
    }
    let [least, most] = [f64::min, f64::max].map(|pick| each.iter().copied().fold(each[0], pick));
    let measured = format!("{least:.2} to {most:.2} MB");
    Ok(vec![Row::judged(
        "Bytes for each home in one step of 3 communities",
        "≤ 0.72 MB",
        measured,
        most <= 0.72,
    )]
    .into())
}
