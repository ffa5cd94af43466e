//! The daemon: all that stands between a node's controller and its equipment.
//!
//! It is a state machine with no thread, clock or I/O of its own. A driver passes in the time and
//! each [`Input`], and polls for [`Output`]s and the next timeout. Files go through a
//! [`Store`](crate::store::Store). A real node and a simulated cluster drive the same machine.

mod contact;
mod devices;
mod drawn;
pub(crate) mod history;
mod input;
mod membership;
mod outbox;
mod parameters;
mod receipts;
mod results;
mod signals;
mod startup;
mod syntax;

use std::{collections::VecDeque, sync::Arc, time::Duration};

use uzawa_core::{AgentId, Handle, Limit, NO_LIMIT};

use self::{
    devices::Devices,
    history::History,
    membership::Membership,
    outbox::{Item, Outbox},
    parameters::{Effect, Parameters},
    receipts::Receipts,
    results::Results,
    syntax::Request,
};
pub use self::{
    input::{Delivery, Input, Origin, Output, Values},
    signals::Signals,
    startup::{Control, Startup},
    syntax::LONGEST_LINE,
};
use crate::{
    clock::Time,
    device::Report,
    view::{Journal, Line, SetPoints},
};

/// A verdict stands only a while after its event. So the daemon looks for one this long after any
/// news, and again each time that the wait so far has doubled.
const FIRST_LOOK: Duration = Duration::from_millis(100);
/// How long a run that has ended by itself waits for its last result to be read.
const LAST_WORDS: Duration = Duration::from_secs(2);

/// The log sums up alarms that keep changing once in this time.
const MINUTE: Duration = Duration::from_secs(60);
/// A suspension or a step back of the date is reported from this length on.
const NOTICEABLE: Duration = Duration::from_secs(1);
/// A line that should have been answered goes out again after this time.
const UNANSWERED: Duration = Duration::from_secs(5);

/// A running node. [`Startup`] makes one.
pub struct Daemon {
    handle: Handle,
    journal: Arc<Journal>,
    parameters: Parameters,
    membership: Membership,
    history: History,
    results: Results,
    outbox: Outbox,
    receipts: Receipts,
    devices: Devices,
    outputs: VecDeque<Output>,
    /// Whether the equipment can take a line now.
    is_ready: bool,
    /// The line that the equipment has been given, until it is known what became of that.
    sending: Option<(Item, Line)>,
    /// How many lines have come in.
    lines: u64,
    /// When the last news came, and when to look for its consequences.
    news_at: Duration,
    look_at: Duration,
    /// The clocks at the last look, and when the log last summed up.
    looked: Time,
    summed_at: Duration,
    /// When the last set-points went out, and the risks that they named.
    sent_at: Duration,
    risks: Vec<Option<String>>,
    /// Once the run has ended: when to give up on its last result.
    ends_at: Option<Duration>,
}

impl Daemon {
    pub fn run(&self) -> &Handle {
        &self.handle
    }

    pub fn journal(&self) -> &Arc<Journal> {
        &self.journal
    }

    pub fn handle(&mut self, now: Time, input: Input) {
        match input {
            Input::Line(bytes, origin) => self.take(now, syntax::parse(&bytes), origin),
            Input::Oversized => self.take(now, Err(syntax::oversized()), Origin::Stream),
            Input::SetPoint(agent) => {
                self.outbox.set_point(now.steady, agent);
                self.devices.on_set_point(now.steady, agent);
            }
            Input::RepeatSetPoints => self.outbox.repeat_set_points(),
            Input::RepeatResult => self.outbox.repeat_result(),
            Input::Look => {
                self.news_at = now.steady;
                self.look(now);
            }
            Input::Delivered(delivery) => match (self.sending.take(), delivery) {
                (Some((_, Line::SetPoints(line))), Delivery::Read)
                    if self.receipts.counts_when_read() =>
                {
                    self.devices.confirm_line(now.steady, &line.points);
                }
                (Some((item, _)), Delivery::Failed) => self.outbox.put_back(item),
                _ => {}
            },
            Input::Ready => self.is_ready = true,
        }
    }

    /// Applies new values as a whole, or changes nothing and says why.
    pub fn set(&mut self, now: Time, values: &Values, origin: Origin) -> Result<(), String> {
        let measured = |(name, value): (&String, &f64)| match self.parameters.variable(name)? {
            place if value.abs() < NO_LIMIT => Ok((place, *value)),
            _ => Err(format!("variable {name:?}: what it draws must be a number below 1e20")),
        };
        let drawn = values.drawn.iter().map(measured).collect::<Result<Vec<_>, _>>()?;
        if drawn.is_empty() || !values.set.is_empty() || values.step.is_some() {
            self.set_parameters(now, values, origin)?;
        }
        // What a broker has kept may be of any age.
        for (place, value) in
            drawn.into_iter().filter(|_| matches!(origin, Origin::Stream | Origin::Broker))
        {
            self.devices.measure(now.steady, place, value, &self.parameters);
        }
        Ok(())
    }

    /// Takes in what has become known of an agent's device.
    pub fn report(&mut self, now: Time, agent: AgentId, mut report: Report) {
        if let Report::Readings(readings) = &report {
            let (name, data) = (self.journal.names.name(agent), self.parameters.data(agent));
            let is_reading =
                |own: &str| data.is_some_and(|data| data.readings().any(|r| r.name() == own));
            let values = readings
                .iter()
                .fold(Values::new(), |all, (own, value)| all.set(format!("{name}.{own}"), *value));
            let applied = match readings.iter().find(|(own, _)| !is_reading(own)) {
                Some((own, _)) => Err(format!("{own:?} is none of its agent's readings")),
                None => self.parameters.apply(&values, Origin::Stream, &self.handle),
            };
            if let Err(cause) = applied {
                report = Report::Failed(crate::DeviceError::Refused(format!(
                    "its readings make no sense: {cause}"
                )));
            }
        }
        self.devices.report(now.steady, agent, &report, &self.parameters);
    }

    fn set_parameters(&mut self, now: Time, values: &Values, origin: Origin) -> Result<(), String> {
        if self.parameters.unsaved.is_some() {
            self.keep_files(now);
        }
        match self.parameters.apply(values, origin, &self.handle)? {
            Effect::Ignored => return Ok(()),
            Effect::Unchanged => self.outbox.repeat_set_points(),
            Effect::Changed { is_tighter: false } => {}
            Effect::Changed { is_tighter: true } => {
                self.history.advance(now.date, self.parameters.unsaved.is_none());
                if let Some(cause) = &self.parameters.unsaved {
                    self.journal.warn(format_args!(
                        "{cause}; the tighter limit is in force all the same, but a restart would \
                         lose it, so make room on the disk"
                    ));
                }
            }
        }
        self.results.ask(now.steady, self.parameters.step());
        (self.news_at, self.look_at) = (now.steady, now.steady);
        Ok(())
    }

    /// The equipment says that the set-points of this number are in force.
    pub fn applied(&mut self, now: Time, number: u64) -> Result<(), String> {
        self.receipts.applied(number).map(|points| self.devices.confirm_line(now.steady, &points))
    }

    /// Does what is due, and gives the next thing for the driver to do.
    pub fn poll_output(&mut self, now: Time) -> Option<Output> {
        if self.next_look() <= now.steady {
            self.look(now);
        }
        if self.devices.poll_timeout() <= now.steady {
            let (offers, is_news) = self.devices.follow(now.steady, &mut self.parameters);
            self.outputs.extend(offers);
            if is_news {
                self.outbox.repeat_set_points();
            }
        }
        self.outputs.pop_front().or_else(|| self.next_line(now).map(Output::Line))
    }

    /// The steady time at which to poll again, unless an input comes first.
    pub fn poll_timeout(&self) -> Duration {
        let line = self.outbox.set_points_at().filter(|_| self.is_ready);
        let end = self.ends_at.filter(|_| !self.is_all_said());
        line.into_iter()
            .chain(end)
            .fold(self.next_look().min(self.devices.poll_timeout()), Duration::min)
    }

    /// Whether the run has ended by itself, and its last result has gone out or been given up.
    pub fn has_ended(&self, now: Time) -> bool {
        self.ends_at.is_some_and(|end| self.is_all_said() || end <= now.steady)
    }

    fn is_all_said(&self) -> bool {
        let is_busy =
            self.sending.is_some() || self.outbox.has_result() || self.devices.awaits_answer();
        !is_busy && self.outbox.set_points_at().is_none()
    }

    fn next_look(&self) -> Duration {
        if self.ends_at.is_some() {
            Duration::MAX
        } else {
            let asks = self.receipts.awaits_answer().then(|| self.sent_at + UNANSWERED);
            self.look_at.min(self.results.deadline()).min(asks.unwrap_or(Duration::MAX))
        }
    }

    /// Follows the folder's members, and looks for a verdict or the run's end.
    fn look(&mut self, time: Time) {
        let now = time.steady;
        self.look_at = now.saturating_add((now - self.news_at).clamp(FIRST_LOOK, MINUTE));
        self.watch_clocks(time);
        if self.handle.is_running() {
            self.keep_files(time);
            let is_unanswered = self.receipts.awaits_answer() && now >= self.sent_at + UNANSWERED;
            if is_unanswered || risks(&self.handle.limits()) != self.risks {
                self.outbox.repeat_set_points();
                self.sent_at = now;
            }
            self.outputs.extend(self.membership.follow(&self.handle, &self.parameters));
            self.results.due(now, &self.handle).into_iter().for_each(|due| self.outbox.result(due));
        } else if self.ends_at.is_none() {
            self.outbox.result(self.results.describe(&self.handle.stop(), &self.handle));
            self.ends_at = Some(now + LAST_WORDS);
        }
    }

    fn keep_files(&mut self, now: Time) {
        if self.parameters.save_again() {
            self.journal.say("its values are stored again");
        }
        let knew = self.history.must_restart;
        if self.history.follow(now.date, self.receipts.newest(), self.parameters.unsaved.is_none())
        {
            self.journal.say("its folder is trusted");
        }
        if self.history.must_restart && !knew {
            self.journal
                .warn("members that were put back may hold allowances, so restart this node");
        }
    }

    fn watch_clocks(&mut self, now: Time) {
        let then = std::mem::replace(&mut self.looked, now);
        let (slept, back) =
            (now.suspended.saturating_sub(then.suspended), then.date.saturating_sub(now.date));
        if slept >= NOTICEABLE {
            self.journal.warn(format_args!(
                "the host was suspended for {slept:.0?}, while its leases and readings ran on; \
                 turn suspending off"
            ));
        }
        if back >= NOTICEABLE {
            self.journal.warn(format_args!(
                "the date has gone back by {back:.0?}; leases are not affected, but `written_at` \
                 is, so set the clock right"
            ));
        }
        if now.steady >= self.summed_at + MINUTE {
            self.summed_at = now.steady;
            self.journal.sum_up();
        }
    }

    fn take(&mut self, now: Time, line: Result<Option<Request>, String>, origin: Origin) {
        self.lines += 1;
        let obeyed = line.and_then(|line| match line {
            Some(Request::Set(values)) => self.set(now, &values, origin),
            Some(Request::Applied(number)) if origin != Origin::Retained => {
                self.applied(now, number)
            }
            _ => Ok(()),
        });
        if let Err(cause) = obeyed {
            self.outbox.error(self.lines, &cause);
        }
    }

    /// A line is made only when it can go at once, so that it has the newest set-points.
    fn next_line(&mut self, now: Time) -> Option<Line> {
        let item = self.is_ready.then(|| self.outbox.next(now.steady))??;
        let line = match &item {
            Item::SetPoints(changed) => {
                let (points, limits) = (self.handle.set_points(), self.handle.limits());
                (self.sent_at, self.risks) = (now.steady, risks(&limits));
                self.devices
                    .issue(now.steady, points.iter().filter(|own| changed.contains(&own.agent())));
                Line::SetPoints(SetPoints {
                    devices: self.journal.devices(),
                    names: self.journal.names.clone(),
                    number: self.receipts.issue(&points),
                    points,
                    changed: changed.clone(),
                    limits,
                    written_at: now.date,
                })
            }
            Item::Result(result) => Line::Result(result.clone()),
            Item::Error(refusal) => Line::Error(refusal.to_object()),
        };
        (self.is_ready, self.sending) = (false, Some((item, line.clone())));
        Some(line)
    }
}

fn risks(limits: &[Limit]) -> Vec<Option<String>> {
    limits.iter().map(|limit| limit.risk().map(String::from)).collect()
}
