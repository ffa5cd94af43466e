//! What a daemon does before its agents start: it restores its data, and outlasts an earlier lease.

use std::{
    collections::{BTreeSet, VecDeque},
    sync::Arc,
    time::Duration,
};

use uzawa_core::{Event, EventKind, Handle, Settings, Solver};
use uzawa_problems::AgentData;

use super::{
    Daemon, Input, Signals, devices::Devices, history::History, membership::Membership,
    outbox::Outbox, parameters::Parameters, receipts::Receipts, results::Results,
};
use crate::{
    Error,
    clock::Time,
    folder::{self, Entry, Folder, Home, Lease},
    view::{Journal, Log, Names},
};

const FORGET: &str = "add --forget-lease";

/// The options of a daemon, beside the settings of its run.
#[derive(Clone, Debug)]
pub struct Control {
    /// A result goes out this long after a change, if there is no verdict by then.
    pub deadline: Duration,
    /// Whether a set-point counts only once the equipment has answered it.
    pub confirm: bool,
    /// Whether plans and prices move along the horizon when the step advances.
    pub shift: bool,
    /// Vouches that nobody holds an allowance under an earlier, longer lease.
    pub forget_lease: bool,
}

impl Default for Control {
    fn default() -> Self {
        Self { deadline: Duration::from_secs(2), confirm: false, shift: false, forget_lease: false }
    }
}

/// A daemon that has read its files, and has yet to start.
pub struct Startup {
    home: Home,
    pub folder: Folder,
    settings: Settings,
    control: Control,
    parameters: Parameters,
    /// Present if an agent here may grant allowances.
    lease: Option<Lease>,
    /// The steady time from which it may start.
    pub ready_at: Duration,
}

impl Startup {
    pub fn new(
        now: Time,
        home: Home,
        mut folder: Folder,
        settings: Settings,
        control: Control,
        log: &dyn Fn(&str),
    ) -> Result<Self, Error> {
        let parameters = Parameters::restore(&home, &mut folder, control.shift)?;
        // An owner with no holders has granted nothing, but may be given some while it runs.
        let has_holders = folder.problem.agents().any(|(_, agent)| !agent.reserves().is_empty());
        let may_own = |entry: &Entry| !entry.row_scales.is_empty() && entry.data.is_guarded();
        let lease = (has_holders || folder.share.agents.iter().any(may_own)).then(|| {
            let (path, forget) =
                (home.own_file(folder::LEASE), control.forget_lease || !has_holders);
            Lease::read(home.store.clone(), path, &settings, forget, FORGET)
        });
        let lease = lease.transpose()?;
        name_limits(&folder, log);
        let wait = lease.as_ref().map_or(Duration::ZERO, |lease| lease.wait);
        if !wait.is_zero() {
            log(&format!(
                "{}: its lease and settle time were longer before, so it waits {:.1} s for earlier \
                 grants to run out; to skip that, {FORGET} {}",
                folder.manifest.name,
                wait.as_secs_f64(),
                Lease::WHEN_SAFE,
            ));
        }
        Ok(Self { home, folder, settings, control, parameters, lease, ready_at: now.steady + wait })
    }

    /// Has `launch` start the controller, which from then on leaves its news in `signals`.
    ///
    /// The outer error is the daemon's own, and the inner one is that of `launch`.
    pub fn start(
        self,
        now: Time,
        signals: &Arc<Signals>,
        log: Log,
        launch: impl Fn(Solver) -> Result<Handle, uzawa_core::Error>,
    ) -> Result<Result<Daemon, uzawa_core::Error>, Error> {
        let Self { home, folder, settings, control, parameters, lease, ready_at } = self;
        assert!(now.steady >= ready_at, "earlier grants may not have run out");
        lease.iter().try_for_each(Lease::record)?;
        let journal = Arc::new(Journal::new(Arc::new(Names::new(folder.clone())), log));
        let mut history = History::read(&home, &folder, &*journal.log);
        let number = history.first_number(now.date);
        history.follow(now.date, number, true);
        // Only a run that removes the folder's mark counts as its first.
        let mark = home.path.join(folder::FRESH);
        let is_first = home.store.remove(&mark).is_ok();
        if is_first {
            history.revisions.begin();
        }
        let started = home.resume(&folder, &*journal.log, |start| {
            let solver = Solver::new(folder.problem.clone()).settings(settings.clone());
            let solver = parameters.step().into_iter().fold(solver.warm_start(start), Solver::step);
            let solver = if is_first { solver.first_start() } else { solver };
            let solver =
                if home.remembers { solver.revisions(history.revisions.clone()) } else { solver };
            let (points, events, journal) = (signals.clone(), signals.clone(), journal.clone());
            let solver =
                solver.on_set_point(move |point| points.send(Input::SetPoint(point.agent())));
            launch(solver.end_if_duplicate().confirm_later().on_event(move |event| {
                signal(event).into_iter().for_each(|input| events.send(input));
                journal.add(event);
            }))
        });
        if is_first && started.is_err() {
            // Nothing has been granted or put out, so the next run is still the first.
            let _ = home.store.replace(&mark, folder::FRESH_TEXT.as_bytes());
        }
        Ok(started.map(|handle| Daemon {
            results: Results::new(
                now.steady,
                journal.names.clone(),
                control.deadline,
                parameters.step(),
            ),
            outbox: Outbox::new(folder.problem.len()),
            receipts: Receipts::new(number, control.confirm),
            devices: Devices::new(now.steady, handle.clone(), journal.clone(), &settings),
            membership: Membership::new(home, folder, journal.clone()),
            outputs: VecDeque::new(),
            is_ready: false,
            sending: None,
            lines: 0,
            news_at: now.steady,
            look_at: now.steady,
            looked: now,
            summed_at: now.steady,
            sent_at: now.steady,
            risks: Vec::new(),
            ends_at: None,
            history,
            handle,
            journal,
            parameters,
        }))
    }
}

/// Says which of the node's shared inequalities its set-points keep, and which they may break.
fn name_limits(folder: &Folder, log: &dyn Fn(&str)) {
    const SHOWN: usize = 8;
    let all = BTreeSet::from_iter(folder.share.models().flat_map(AgentData::shared_inequalities));
    for (wanted, kind) in [(true, "guarded"), (false, "not guarded, so set-points may break")] {
        let mut own = all.iter().filter(|(_, is_guarded)| *is_guarded == wanted);
        let mut names =
            Vec::from_iter(own.by_ref().take(SHOWN).map(|(name, _)| format!("{name:?}")));
        names.extend(
            Some(own.count()).filter(|more| *more > 0).map(|more| format!("and {more} more")),
        );
        if !names.is_empty() {
            log(&format!("{}: {kind}: {}", folder.manifest.name, names.join(", ")));
        }
    }
}

fn signal(event: &Event) -> Option<Input> {
    match event.kind() {
        EventKind::LimitAtRisk { .. } | EventKind::LimitPromised { .. } => {
            Some(Input::RepeatSetPoints)
        }
        EventKind::Verdict { .. } => Some(Input::Look),
        _ => None,
    }
}
