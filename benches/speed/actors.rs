//! What the actors and the transports cost, beyond the state machines that they run.

use uzawa::grid::DcOpf;
use uzawa::{Mailbox, Sim};

use crate::measure::{Run, medians, millions};
use crate::{Figures, Result, Row, Session};

pub fn run(session: &mut Session) -> Result<Figures> {
    let problem = DcOpf::by_bus(&session.case("case300")?).problem();
    let settings = session.settings().max_updates(session.size(20_000, 300));
    let [bare, mailbox, sim] = medians(session.size(5, 1), || {
        let (updates, spent) = uzawa_core::bare_loop(problem.clone(), settings.clone())?;
        Ok([
            updates as f64 / spent.as_secs_f64(),
            Run::of(&problem, &settings, Mailbox::new())?.rate(),
            Run::of(&problem, &settings, Sim::new(1))?.rate(),
        ])
    })?;
    let row = |transport: &str, rate: f64, least: f64| {
        let share = 100.0 * rate / bare;
        Row::judged(
            &format!("Actors on `{transport}` against a bare loop, case300"),
            &format!("≥ {least}%"),
            format!("{share:.0}%: {} updates a second against {}", millions(rate), millions(bare)),
            share >= least,
        )
    };
    Ok(vec![row("mailbox", mailbox, 40.0), row("sim", sim, 20.0)].into())
}
