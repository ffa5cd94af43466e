//! Turns offers into charging profiles, which a charger carries out with no further help.
//!
//! The usual form is one absolute default profile with two periods: the offer, and then the fallback.
//! A charger that rejects it gets two relative profiles. The default one has the fallback, and that of
//! the transaction has the offer and expires. All are at stack level 0, which every charger has.

use std::{
    sync::Arc,
    time::{Duration, SystemTime},
};

use parking_lot::Mutex;
use serde_json::{Value, json};

use super::{
    calls::timestamp,
    charger::{Charger, not_connected},
    server::Server,
};
use crate::{Device, DeviceError, Offer, Reporter};

/// How long a charger may take to answer a profile, and anything else.
const PATIENCE: [Duration; 2] = [Duration::from_secs(10), Duration::from_secs(2)];
/// A schedule starts this many seconds ago, since it limits nothing before its start.
const BACKDATED: u64 = 60;
/// The most stack levels that are cleared of others' profiles.
const MOST_LEVELS: u32 = 32;

pub(crate) struct Connector {
    charger: Arc<Charger>,
    number: u32,
    is_power: bool,
    /// The charger's life for which it has been set up.
    life: Option<u64>,
    is_relative: bool,
    /// The limit of the default profile, if that has one period and so needs no renewal.
    lasting: Option<f64>,
    _server: Arc<Mutex<Option<Server>>>,
}

impl Device for Connector {
    fn open(&mut self, reporter: Reporter) {
        let mut state = self.charger.0.lock();
        let Some(own) = state.connectors.get_mut(&self.number) else { return };
        let is_in_use = own.transaction.is_some();
        own.reporter = Some(reporter.clone());
        drop(state);
        reporter.in_use(is_in_use);
    }

    fn apply(&mut self, offer: &Offer) -> Result<(), DeviceError> {
        let state = self.charger.0.lock();
        let life = state.calls.as_ref().map(|_| state.life).ok_or_else(not_connected)?;
        drop(state);
        let ends = offer.valid_for().map(|left| SystemTime::now() + left);
        let limits = [offer.value(), offer.fallback()]
            .map(|value| (10.0 * value + 1e-9).floor().max(0.0) / 10.0);
        if self.life != Some(life) {
            (self.is_relative, self.lasting) = (false, None);
            self.limit(limits, ends)?;
            self.life = Some(life);
            if !self.set_up() {
                return Ok(());
            }
            self.lasting = None;
        }
        self.limit(limits, ends)
    }
}

impl Connector {
    pub(super) fn new(
        charger: Arc<Charger>,
        number: u32,
        is_power: bool,
        server: Arc<Mutex<Option<Server>>>,
    ) -> Self {
        Self {
            charger,
            number,
            is_power,
            life: None,
            is_relative: false,
            lasting: None,
            _server: server,
        }
    }

    /// Asks for meter values and the status, and clears the profiles that would outrank ours. Says
    /// whether it has cleared any. A charger need do none of this.
    fn set_up(&self) -> bool {
        let ask = |action, payload| match self.charger.call(action, payload, PATIENCE[1]) {
            Err(DeviceError::Unreachable(_)) => None,
            answer => Some(answer.unwrap_or_default()),
        };
        let mut has_cleared = false;
        let mut steps = || {
            let known = ask("GetConfiguration", json!({ "key": ["ChargeProfileMaxStackLevel"] }))?;
            if let Some(top) = known["configurationKey"][0]["value"]
                .as_str()
                .and_then(|top| top.parse::<u32>().ok())
            {
                let levels = (1..=top.min(MOST_LEVELS)).map(|level| json!({ "chargingProfilePurpose": "TxDefaultProfile", "stackLevel": level }));
                let own =
                    json!({ "chargingProfilePurpose": "TxProfile", "connectorId": self.number });
                has_cleared = true;
                levels
                    .chain([own])
                    .try_for_each(|filter| ask("ClearChargingProfile", filter).map(drop))?;
            }
            let measurands =
                format!("Energy.Active.Import.Register,{}", super::calls::measurand(self.is_power));
            ask(
                "ChangeConfiguration",
                json!({ "key": "MeterValuesSampledData", "value": measurands }),
            )?;
            ask(
                "ChangeConfiguration",
                json!({ "key": "MeterValueSampleInterval", "value": "10" }),
            )?;
            ask(
                "TriggerMessage",
                json!({ "requestedMessage": "StatusNotification", "connectorId": self.number }),
            )
        };
        steps();
        has_cleared
    }

    /// Has the charger keep the first of these limits until it `ends`, and then the second.
    fn limit(&mut self, limits: [f64; 2], ends: Option<SystemTime>) -> Result<(), DeviceError> {
        if self.is_relative {
            return self.limit_relatively(limits, ends);
        }
        match self.limit_absolutely(limits, ends) {
            Err(refusal @ DeviceError::Refused(_)) => {
                self.limit_relatively(limits, ends).map_err(|_| refusal)?;
                self.is_relative = true;
                Ok(())
            }
            done => done,
        }
    }

    fn limit_absolutely(
        &mut self,
        [offer, fallback]: [f64; 2],
        ends: Option<SystemTime>,
    ) -> Result<(), DeviceError> {
        let (ends, now) = (ends.filter(|_| offer != fallback), SystemTime::now());
        if ends.is_none() && self.lasting == Some(offer) {
            return Ok(());
        }
        let span = BACKDATED
            + ends.and_then(|end| end.duration_since(now).ok()).map_or(0, |left| left.as_secs());
        let periods = [(0, offer)].into_iter().chain(ends.map(|_| (span, fallback)));
        let mut profile = self.profile("TxDefaultProfile", "Absolute", periods);
        profile["chargingSchedule"]["startSchedule"] =
            timestamp(ends.unwrap_or(now) - Duration::from_secs(span)).into();
        self.lasting = None;
        self.set(profile)?;
        self.lasting = ends.is_none().then_some(offer);
        Ok(())
    }

    fn limit_relatively(
        &mut self,
        [offer, fallback]: [f64; 2],
        ends: Option<SystemTime>,
    ) -> Result<(), DeviceError> {
        if self.lasting.take() != Some(fallback) {
            self.set(self.profile("TxDefaultProfile", "Relative", [(0, fallback)]))?;
        }
        self.lasting = Some(fallback);
        let Some(transaction) = self.charger.0.lock().connectors[&self.number].transaction else {
            return Ok(());
        };
        let mut profile = self.profile("TxProfile", "Relative", [(0, offer)]);
        transaction.id.into_iter().for_each(|id| profile["transactionId"] = id.into());
        // Chargers differ in which of these two they heed.
        if let Some(end) = ends {
            profile["validTo"] = timestamp(end).into();
            let left = end.duration_since(SystemTime::now()).unwrap_or_default();
            let duration = transaction.began.map(|began| (began.elapsed() + left).as_secs().max(1));
            duration
                .into_iter()
                .for_each(|seconds| profile["chargingSchedule"]["duration"] = seconds.into());
        }
        self.set(profile)
    }

    fn profile(
        &self,
        purpose: &str,
        kind: &str,
        periods: impl IntoIterator<Item = (u64, f64)>,
    ) -> Value {
        let periods = periods
            .into_iter()
            .map(|(start, limit)| json!({ "startPeriod": start, "limit": limit }));
        json!({
            "chargingProfileId": 2 * u64::from(self.number) + u64::from(purpose == "TxProfile"),
            "stackLevel": 0,
            "chargingProfilePurpose": purpose,
            "chargingProfileKind": kind,
            "chargingSchedule": {
                "chargingRateUnit": if self.is_power { "W" } else { "A" },
                "chargingSchedulePeriod": Vec::from_iter(periods),
            },
        })
    }

    fn set(&self, profile: Value) -> Result<(), DeviceError> {
        let request = json!({ "connectorId": self.number, "csChargingProfiles": profile });
        let answer = self.charger.call("SetChargingProfile", request, PATIENCE[0])?;
        match answer["status"].as_str() {
            Some("Accepted") => Ok(()),
            status => Err(DeviceError::Refused(format!(
                "it answers a charging profile with {:.40}",
                status.unwrap_or("no status")
            ))),
        }
    }
}
