//! What a node knows of its agents' equipment, and what it tells the agents of that.

use std::{collections::BTreeMap, sync::Arc, time::Duration};

use uzawa_core::{AgentId, Handle, SetPoint, Settings};

use super::{
    Output,
    contact::Contact,
    drawn::{Draw, Offers, Times},
    parameters::Parameters,
};
use crate::{
    device::{DeviceError, Report},
    text::printable,
    view::{DeviceState, Journal},
};

pub(super) struct Devices {
    handle: Handle,
    journal: Arc<Journal>,
    times: Times,
    offers: BTreeMap<AgentId, Offers>,
    /// The agents that have a device, or have said what they draw.
    watched: BTreeMap<AgentId, Watched>,
    due: Duration,
}

#[derive(Default)]
struct Watched {
    contact: Option<Contact>,
    /// By variable.
    draws: BTreeMap<usize, Draw>,
    /// What the agent has been told: the caps on its variables, and their worst if they are out of control.
    caps: Vec<(usize, f64)>,
    worst: Vec<(usize, f64)>,
}

impl Devices {
    pub fn new(now: Duration, handle: Handle, journal: Arc<Journal>, settings: &Settings) -> Self {
        let wired = journal.names.folder.share.models().filter_map(|data| {
            let contact = Contact::new(data.device()?, now);
            let caps = Vec::from_iter(contact.variable.map(|variable| (variable, 0.0)));
            Some((data.id(), Watched { contact: Some(contact), caps, ..Watched::default() }))
        });
        let (watched, times) = (BTreeMap::from_iter(wired), Times::new(settings));
        let due = if watched.is_empty() { Duration::MAX } else { now };
        Self { handle, journal, times, offers: BTreeMap::new(), watched, due }
    }

    fn contact(&mut self, agent: AgentId) -> Option<&mut Contact> {
        self.watched.get_mut(&agent)?.contact.as_mut()
    }

    fn is_driven(&self, agent: AgentId) -> bool {
        self.watched.get(&agent).and_then(|own| own.contact.as_ref()?.variable).is_some()
    }

    pub fn on_set_point(&mut self, now: Duration, agent: AgentId) {
        self.contact(agent).into_iter().for_each(|contact| contact.on_set_point(now));
        self.due = if self.watched.contains_key(&agent) { now } else { self.due };
    }

    /// These set-points go out in a line.
    pub fn issue<'a>(&mut self, now: Duration, points: impl Iterator<Item = &'a SetPoint>) {
        for point in points {
            if !self.is_driven(point.agent()) {
                self.offers.entry(point.agent()).or_default().issue(point, now, self.times);
            }
        }
    }

    /// A line with these set-points counts. That says nothing for an agent with a device.
    pub fn confirm_line(&mut self, now: Duration, points: &[SetPoint]) {
        for point in points {
            if !self.is_driven(point.agent()) {
                self.confirm(now, point);
            }
        }
    }

    fn confirm(&mut self, now: Duration, point: &SetPoint) {
        self.handle.confirm(point);
        self.offers.entry(point.agent()).or_default().confirm(point, now);
        self.due = if self.watched.contains_key(&point.agent()) { now } else { self.due };
    }

    pub fn measure(
        &mut self,
        now: Duration,
        (agent, variable): (AgentId, usize),
        value: f64,
        parameters: &Parameters,
    ) {
        let Some((data, levels)) =
            parameters.data(agent).and_then(|own| Some((own, own.levels(variable)?)))
        else {
            return;
        };
        let (offers, own) =
            (self.offers.entry(agent).or_default(), self.watched.entry(agent).or_default());
        offers.forget(now, self.times);
        let draw = own.draws.entry(variable).or_insert_with(|| {
            let is_driven = data.device().is_some_and(|device| device.variable == Some(variable));
            Draw::with_rating(data.rating().filter(|_| is_driven).unwrap_or(0.0))
        });
        draw.measure(value, levels, offers, variable, now, self.times);
        self.due = now;
    }

    /// Takes in anything but readings' values.
    pub fn report(
        &mut self,
        now: Duration,
        agent: AgentId,
        report: &Report,
        parameters: &Parameters,
    ) {
        let times = self.times;
        let Some(contact) = self.contact(agent) else { return };
        match (report, contact.variable) {
            (Report::Confirmed(number), _) => {
                contact.confirm(*number).into_iter().for_each(|own| self.confirm(now, &own))
            }
            (Report::Failed(error), _) => contact.fail(error.clone(), now, times),
            (Report::Restarted, _) => contact.restart(now, times),
            (Report::Readings(_), _) => contact.on_readings(),
            (Report::InUse(is_in_use), Some(variable)) => {
                if std::mem::replace(&mut contact.is_in_use, *is_in_use) != *is_in_use {
                    self.measure(now, (agent, variable), 0.0, parameters);
                    let draws = self
                        .watched
                        .get_mut(&agent)
                        .into_iter()
                        .flat_map(|own| own.draws.values_mut());
                    draws.for_each(Draw::start_afresh);
                }
            }
            (Report::Drawn(value), Some(variable)) if value.abs() < uzawa_core::NO_LIMIT => {
                self.measure(now, (agent, variable), *value, parameters);
            }
            (Report::Warning(text), _) => {
                self.journal
                    .warn(printable(&format!("{}: {text}", self.journal.names.name(agent))));
            }
            (Report::InUse(_) | Report::Drawn(_), _) => {}
        }
        self.due = now;
    }

    pub fn poll_timeout(&self) -> Duration {
        self.due
    }

    pub fn awaits_answer(&self) -> bool {
        self.watched.values().filter_map(|own| own.contact.as_ref()).any(Contact::awaits_answer)
    }

    /// Does what is due. Returns the offers to make, and whether any device's state is news.
    pub fn follow(&mut self, now: Duration, parameters: &mut Parameters) -> (Vec<Output>, bool) {
        let (points, times) = (self.handle.set_points(), self.times);
        let (mut outputs, mut states, mut due) = (Vec::new(), Vec::new(), Duration::MAX);
        for (&agent, own) in &mut self.watched {
            let point =
                points.binary_search_by_key(&agent, SetPoint::agent).ok().map(|at| &points[at]);
            let offers = self.offers.entry(agent).or_default();
            if let Some(contact) = own.contact.as_mut().filter(|own| own.is_due(now))
                && let Some(offer) = contact.offer(point, now)
            {
                offers.issue(&offer.point, now, times);
                outputs.push(Output::Offer(agent, offer));
            }
            offers.forget(now, times);
            let draws =
                own.draws.iter_mut().filter_map(|(at, draw)| draw.follow(offers, *at, now, times));
            let contact = own.contact.as_ref().and_then(|own| own.poll_timeout(now, times));
            due = draws
                .chain(contact)
                .chain(offers.poll_timeout(now, times))
                .fold(due, Duration::min);

            let caps = own.caps();
            if caps != own.caps && parameters.set_caps(agent, caps.clone(), &self.handle).is_ok() {
                own.caps = caps;
            }
            let (worst, cause) = own.worst(now, times, || parameters.data(agent)?.rating());
            // An agent that has been rebuilt has forgotten it.
            if worst != own.worst
                || point.is_some_and(|own| !own.is_out_of_control() && !worst.is_empty())
            {
                let _ = self
                    .handle
                    .set_out_of_control(agent, Some(&worst[..]).filter(|own| !own.is_empty()));
                own.worst = worst;
            }
            let Some(data) = parameters.data(agent) else { continue };
            let names =
                data.variable_names().map(|(name, at)| (at, format!("{}.{name}", data.name())));
            let is_shown = |at: &usize| {
                own.draws.contains_key(at)
                    || own.contact.as_ref().is_some_and(|own| own.variable == Some(*at))
            };
            let mut shown = Vec::from_iter(
                names.filter(|(at, _)| is_shown(at)).map(|(at, name)| (Some(at), name)),
            );
            shown.extend(shown.is_empty().then(|| (None, data.name().to_owned())));
            states.extend(
                shown.into_iter().map(|(at, name)| own.state(name, at, point, cause.clone())),
            );
        }
        self.due = due;
        (outputs, self.journal.show_devices(states))
    }
}

impl Watched {
    fn caps(&self) -> Vec<(usize, f64)> {
        let off = self.contact.as_ref().filter(|own| !(own.has_answered && own.is_in_use));
        let off = off.and_then(|own| own.variable);
        let drawn = self.draws.iter().filter_map(|(at, draw)| Some((*at, draw.cap?.0)));
        drawn.filter(|(at, _)| Some(*at) != off).chain(off.map(|at| (at, 0.0))).collect()
    }

    /// The variables that are out of control with their worst values, and why they are.
    fn worst(
        &self,
        now: Duration,
        times: Times,
        rating: impl Fn() -> Option<f64>,
    ) -> (Vec<(usize, f64)>, Option<String>) {
        let disobeying =
            self.draws.iter().filter_map(|(at, draw)| Some((*at, draw.size.max(draw.excess?.0))));
        let mut worst = BTreeMap::from_iter(disobeying);
        let mut cause =
            (!worst.is_empty()).then(|| "it has taken more than it was offered".to_owned());
        if let Some(contact) =
            self.contact.as_ref().filter(|own| own.lost_at(times).is_some_and(|time| time <= now))
            && let Some((variable, rating)) = contact.variable.zip(rating())
        {
            let seen = self.draws.get(&variable).map_or(0.0, |draw| draw.size);
            worst.entry(variable).or_insert(rating.max(seen));
            cause = Some(
                contact
                    .error()
                    .map_or_else(|| "it does not confirm its offer".into(), DeviceError::to_string),
            );
        }
        (worst.into_iter().collect(), cause)
    }

    fn state(
        &self,
        name: String,
        variable: Option<usize>,
        point: Option<&SetPoint>,
        cause: Option<String>,
    ) -> DeviceState {
        let (contact, error) =
            (self.contact.as_ref(), self.contact.as_ref().and_then(Contact::error));
        let worst =
            self.worst.iter().find(|(at, _)| Some(*at) == variable).map(|(_, worst)| *worst);
        let state = match error {
            _ if worst.is_some() => "out_of_control",
            Some(DeviceError::Unreachable(_)) => "offline",
            Some(DeviceError::Refused(_)) => "unconfirmed",
            None if contact.is_some_and(|own| !own.has_answered) => "offline",
            None if contact.is_some_and(|own| !own.is_in_use) => "free",
            None => "present",
        };
        DeviceState {
            name,
            state,
            cause: cause.filter(|_| worst.is_some()).or(error.map(DeviceError::to_string)),
            offer: point.zip(variable).map(|(point, at)| point.x()[at]),
            drawn: variable.and_then(|at| Some(self.draws.get(&at)?.newest?.0)),
            counted_at: worst,
            turn: point.zip(variable).and_then(|(point, at)| Some(point.turn(at)?.to_string())),
        }
    }
}
