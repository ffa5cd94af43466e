//! A controller with many holders behind one fuse.

use std::time::Duration;

use uzawa::{AgentId, Mailbox, Solver, Status};

use crate::measure::{Run, count, medians, time, timed};
use crate::running::cars;
use crate::{Figures, Result, Row, Session};

pub fn run(session: &mut Session) -> Result<Figures> {
    let (few, many) = (session.size(1000, 10), session.size(10_000, 100));
    let ([small_cold, _, small, small_work], [cold, first, large, work]) =
        (times(session, few)?, times(session, many)?);
    let (ratio, growth, many) = (large / cold, large / small, count(many as f64));
    Ok(vec![
        Row::judged(
            &format!("{many} holders: the verdict on a lowered limit, against a cold solve"),
            "≤ 5×",
            format!(
                "{ratio:.1}×: {} against {}. The first takes {}",
                time(large),
                time(cold),
                time(first)
            ),
            ratio <= 5.0,
        ),
        Row::judged(
            &format!("The same verdict among {many} against {}", count(few as f64)),
            "linear: ≤ 15×",
            format!("{growth:.1}×: {} against {}, for {:.1}× the messages. A cold solve takes {:.1}× as long", time(large), time(small), work / small_work, cold / small_cold),
            growth <= 15.0,
        ),
    ]
    .into())
}

/// The seconds of a cold solve, and to a controller's first verdict and its next, and the messages
/// of that one.
fn times(session: &Session, holders: usize) -> Result<[f64; 4]> {
    let mut model = cars(holders, "", "limit")?;
    let problem = model.problem()?;
    model.set_parameter_by_name("site.limit", &[6.0 * holders as f64])?;
    let (site, patience) = (AgentId::new(0), Duration::from_secs(120));
    medians(session.size(3, 1), || {
        let (cold, lowered) =
            (Run::of(&problem, &session.settings(), Mailbox::new())?, model.agent(site)?);
        let (run, first) = timed(|| {
            let run = Solver::new(problem.clone()).first_start().control(Mailbox::new())?;
            Result::Ok((run.wait_for(patience).status(), run))
        });
        let (before, run) = run?;
        let sent = run.metrics().messages();
        let (after, next) =
            timed(|| run.replace(site, lowered).map(|_| run.wait_for(patience).status()));
        match [cold.status, before, after?] {
            [Status::Solved, Status::Solved, Status::Solved] => {
                Ok([cold.seconds, first, next, (run.metrics().messages() - sent) as f64])
            }
            other => Err(format!("{holders} holders end as {other:?}").into()),
        }
    })
}
