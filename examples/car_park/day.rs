//! Runs the controller through a day, in virtual time.

use std::sync::{Arc, Mutex};
use std::time::Duration;

use uzawa::{Changes, Settings, Sim, Solution, Solver, Status};

use super::Outcome;
use super::plan::Plan;
use super::site::{STEPS, Site};

const STEP: Duration = Duration::from_secs(900);
/// The offers that are in force this long into a step count for all of it.
const SAMPLE: Duration = Duration::from_secs(300);

pub struct Day {
    /// For each step: each charger's offer, and the current that the cars have taken together.
    pub offers: Vec<Vec<f64>>,
    pub drawn: Vec<f64>,
    /// How often a car that needed more was switched off.
    pub pauses: usize,
    /// The greatest share of any limit that the offers have taken at any instant.
    pub peak: f64,
    pub solved: usize,
    pub last: Solution,
}

pub fn run(site: &Site) -> Outcome<Day> {
    let (mut plan, count) = (Plan::new(site), site.chargers.len());
    let log = Arc::new(Mutex::new(Vec::<(usize, f64)>::new()));
    let settings = Settings::new()
        .tolerance(1e-3)
        .max_interval(Duration::from_secs(30))
        .lease(Duration::from_secs(300));
    let (solver, seen) =
        (Solver::new(plan.model.problem()?).settings(settings).first_start(), log.clone());
    let solver = solver.on_set_point(move |point| {
        if let (Ok(mut log), true) = (seen.lock(), point.agent().index() < count) {
            log.push((point.agent().index(), point.x()[0]));
        }
    });
    let ms = Duration::from_millis;
    let controller = solver.control(Sim::new(1).loss(0.1).period(ms(20)).delay(ms(2)..=ms(20)))?;

    let mut needs = Vec::from_iter(site.sessions.iter().map(|session| session.need));
    let (mut now, mut known) = (vec![0.0; count], vec![false; count]);
    let mut day = Day {
        offers: Vec::new(),
        drawn: Vec::new(),
        pauses: 0,
        peak: 0.0,
        solved: 0,
        last: controller.latest(),
    };
    let mut pass = |span: Duration, peak: &mut f64| -> Outcome<(Solution, Vec<f64>)> {
        let solution = controller.run_for(span);
        for (charger, amps) in log.lock().map_err(|_| "a hook panicked")?.drain(..) {
            now[charger] = amps;
            *peak = site.limits.iter().map(|limit| site.load(limit, &now)).fold(*peak, f64::max);
        }
        Ok((solution, now.clone()))
    };
    for step in 0..STEPS {
        let present =
            || site.sessions.iter().enumerate().filter(|(_, own)| own.steps.contains(&step));
        let mut changes = Changes::new();
        for (charger, known) in known.iter_mut().enumerate() {
            let car = present().find(|(at, own)| own.charger == charger && needs[*at] > 0.0);
            if std::mem::replace(known, car.is_some()) || car.is_some() {
                plan.set(site, charger, car.map(|(at, session)| (session, needs[at])), step);
                changes = changes
                    .replace(plan.cars[charger].agent, plan.model.agent(plan.cars[charger].agent)?);
            }
        }
        controller.apply(changes)?;
        let (solution, offers) = pass(SAMPLE, &mut day.peak)?;
        day.solved += usize::from(solution.status() == Status::Solved);
        let mut drawn = 0.0;
        for (at, session) in present() {
            let (offer, before) =
                (offers[session.charger], day.offers.last().map(|own| own[session.charger]));
            let is_paused = offer == 0.0 && before > Some(0.0) && step > session.steps.start;
            day.pauses += usize::from(is_paused && needs[at] > 6.0);
            let taken = offer.min(needs[at]);
            (needs[at], drawn) = (needs[at] - taken, drawn + taken);
        }
        day.offers.push(offers);
        day.drawn.push(drawn);
        day.last = pass(STEP - SAMPLE, &mut day.peak)?.0;
    }
    Ok(day)
}
