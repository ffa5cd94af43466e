//! Whether a site grows: a month at the example's car park, under daemons, in virtual time.

use std::time::Duration;

use rand::{Rng, SeedableRng};
use rand_pcg::Pcg64Mcg;
use uzawa::{Backend, Cluster, Deployment, Settings, Sim, Status, Values};

use crate::car_park::plan::Plan;
use crate::car_park::site::{STEPS, Site};
use crate::counting::Meter;
use crate::{Figures, Result, Row, Session};

/// The owner has the first, and the chargers share the others.
const NODES: usize = 4;
const STEP: Duration = Duration::from_secs(900);
/// The sizes of maps and buffers depend on the day's cars by about this share.
const SAME: f64 = 1.05;

pub fn run(session: &mut Session) -> Result<Figures> {
    let (days, week, meter) = (session.size(30, 2), session.size(7, 1), Meter::start());
    let mut plan = Plan::new(&Site::empty(50.0));
    let settings = Settings::new().tolerance(1e-3).max_interval(STEP / 30).lease(STEP / 3);
    let owner = plan.model.agent_ids().last().ok_or("the car park has no owner")?;
    let nodes = Deployment::of_model(&plan.model, NODES)?.settings(settings).place(owner, 0);
    let cars = plan.cars.iter().zip((1..NODES).cycle());
    let nodes = cars.fold(nodes, |all, (car, node)| all.place(car.agent, node));
    let network = Sim::new(1).period(Duration::from_millis(20));
    let mut cluster = nodes.control(Backend::simulated_tcp(network))?;

    // The most memory and stored bytes at any midnight: of the first week, and of the rest.
    let (mut most, mut solved) = ([[0.0_f64; 2]; 2], 0);
    for day in 0..days {
        solved += pass_a_day(&mut cluster, &mut plan, day, session.size(STEPS, 1))?;
        let stored = (0..NODES).map(|node| cluster.stored_bytes(node));
        let now = [meter.live(), stored.sum::<std::result::Result<usize, _>>()? as f64];
        eprintln!("day {}: {} bytes in memory, and {} stored", day + 1, now[0], now[1]);
        for (most, now) in most.iter_mut().zip(now) {
            let own = &mut most[usize::from(day >= week)];
            *own = own.max(now);
        }
    }
    let row = |what: &str, [first, rest]: [f64; 2]| {
        let measured =
            format!("{:.3}: {:.2} MB against {:.2} MB", rest / first, rest / 1e6, first / 1e6);
        let title = format!("{what} in the rest of a month, against its first week");
        Row::judged(&title, &format!("≤ {SAME}"), measured, rest <= SAME * first)
    };
    let steps =
        Row::reported("Its steps that end `solved`", format!("{solved} of {}", days * STEPS));
    Ok(vec![row("The car park's memory", most[0]), row("Its stored bytes", most[1]), steps].into())
}

/// One node restarts in its course. Returns how many of its steps end solved.
fn pass_a_day(cluster: &mut Cluster, plan: &mut Plan, day: usize, steps: usize) -> Result<usize> {
    let (site, mut solved) = (Site::made_up(50.0, day as u64), 0);
    let restart = Pcg64Mcg::seed_from_u64(day as u64).random_range(0..steps);
    let mut needs = Vec::from_iter(site.sessions.iter().map(|session| session.need));
    for step in 0..steps {
        let present = || site.sessions.iter().enumerate().filter(|own| own.1.steps.contains(&step));
        let mut lines = vec![Values::new().step((day * STEPS + step) as u64); NODES];
        for (at, charger) in site.chargers.iter().enumerate() {
            let car = present().find(|(_, own)| own.charger == at);
            plan.set(&site, at, car.map(|(car, session)| (session, needs[car])), step);
            let (data, line) =
                (plan.model.agent_data(plan.cars[at].agent)?, &mut lines[1 + at % (NODES - 1)]);
            for (name, values) in data.parameters() {
                *line = std::mem::take(line).set_list(format!("{}.{name}", charger.name), values);
            }
        }
        lines.iter().enumerate().try_for_each(|(node, line)| cluster.send(node, line))?;
        if step == restart {
            cluster.restart(day % NODES)?;
        }
        cluster.run_for(STEP);
        solved += usize::from(cluster.latest().status() == Status::Solved);
        let drawn = cluster.drawn();
        for (car, session) in present() {
            let agent = plan.cars[session.charger].agent;
            let amps =
                drawn.iter().find(|own| own.set_point().agent() == agent).map(|own| own.x()[0]);
            needs[car] = (needs[car] - amps.unwrap_or(0.0)).max(0.0);
        }
    }
    (0..NODES).try_for_each(|node| cluster.save_checkpoint(node))?;
    Ok(solved)
}
