//! Answers the calls that a charger makes.

use std::{
    sync::atomic::{AtomicU64, Ordering},
    time::{Instant, SystemTime, UNIX_EPOCH},
};

use serde::{Deserialize, de::DeserializeOwned};
use serde_json::{Value, json};

use super::charger::{Charger, Transaction};

/// The seconds between a charger's heartbeats. Each answer sets its clock.
const HEARTBEAT: u32 = 30;

/// An error code of OCPP-J, and its description.
pub(super) type Refusal = (&'static str, String);

#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
struct Status {
    connector_id: u32,
    status: String,
}

#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
struct Start {
    connector_id: u32,
    timestamp: String,
}

#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
struct Stop {
    transaction_id: i64,
}

#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
struct MeterValues {
    connector_id: u32,
    transaction_id: Option<i64>,
    meter_value: Vec<MeterValue>,
}

#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
struct MeterValue {
    sampled_value: Vec<Sample>,
}

#[derive(Deserialize)]
struct Sample {
    value: String,
    measurand: Option<String>,
    phase: Option<String>,
    unit: Option<String>,
    format: Option<String>,
    context: Option<String>,
}

pub(super) fn timestamp(time: SystemTime) -> String {
    humantime::format_rfc3339_millis(time).to_string()
}

pub(super) fn measurand(is_power: bool) -> &'static str {
    if is_power { "Power.Active.Import" } else { "Current.Import" }
}

pub(super) fn answer(charger: &Charger, action: &str, payload: Value) -> Result<Value, Refusal> {
    let (now, accepted) = (timestamp(SystemTime::now()), json!({ "status": "Accepted" }));
    Ok(match action {
        "BootNotification" => {
            json!({ "status": "Accepted", "currentTime": now, "interval": HEARTBEAT })
        }
        "Heartbeat" => json!({ "currentTime": now }),
        "Authorize" => json!({ "idTagInfo": accepted }),
        "DataTransfer" => json!({ "status": "UnknownVendorId" }),
        "DiagnosticsStatusNotification" | "FirmwareStatusNotification" => json!({}),
        "StatusNotification" => {
            let Status { connector_id, status } = parse(payload)?;
            match &*status {
                "Charging" | "SuspendedEV" | "SuspendedEVSE" => {
                    change(charger, connector_id, |own| _ = own.get_or_insert_default())
                }
                "Available" | "Finishing" | "Reserved" | "Unavailable" => {
                    change(charger, connector_id, |own| *own = None)
                }
                "Preparing" | "Faulted" => true,
                _ => return Err(("PropertyConstraintViolation", "the status is unknown".into())),
            };
            json!({})
        }
        "StartTransaction" => {
            let (Start { connector_id, timestamp }, id) = (parse(payload)?, transaction_id());
            // One that began while the charger was offline is reported late.
            let age =
                humantime::parse_rfc3339_weak(&timestamp).ok().and_then(|time| time.elapsed().ok());
            let began = Some(Instant::now())
                .filter(|_| age.is_none_or(|age| age.as_secs() < HEARTBEAT.into()));
            let is_known = change(charger, connector_id, |own| {
                *own = Some(Transaction { id: Some(id), began })
            });
            if !is_known {
                let cause = format!(
                    "its connector {connector_id} is no agent's on this node, so a transaction there was refused"
                );
                charger.report(|reporter| reporter.warn(&cause));
            }
            json!({ "transactionId": id, "idTagInfo": { "status": if is_known { "Accepted" } else { "Invalid" } } })
        }
        "StopTransaction" => {
            let Stop { transaction_id } = parse(payload)?;
            let state = charger.0.lock();
            let running =
                || state.connectors.iter().filter_map(|(at, own)| Some((*at, own.transaction?.id)));
            let known = running().find(|(_, id)| *id == Some(transaction_id));
            let only = running().find(|(_, id)| id.is_none() && state.connectors.len() == 1);
            drop(state);
            known.or(only).map(|(connector, _)| change(charger, connector, |own| *own = None));
            json!({})
        }
        "MeterValues" => measure(charger, parse(payload)?).map(|()| json!({}))?,
        _ => return Err(("NotImplemented", format!("the action {action:.40} is unknown"))),
    })
}

fn parse<T: DeserializeOwned>(payload: Value) -> Result<T, Refusal> {
    serde_json::from_value(payload).map_err(|error| {
        let cause = format!("{:.200}", error.to_string());
        (
            if cause.starts_with("missing") { "ProtocolError" } else { "TypeConstraintViolation" },
            cause,
        )
    })
}

/// Changes the transaction of a connector and tells its driver. Says whether it has a driver.
fn change(
    charger: &Charger,
    connector: u32,
    change: impl FnOnce(&mut Option<Transaction>),
) -> bool {
    let mut state = charger.0.lock();
    let Some(own) = state.connectors.get_mut(&connector) else { return false };
    change(&mut own.transaction);
    let (reporter, is_in_use) = (own.reporter.clone(), own.transaction.is_some());
    drop(state);
    reporter.inspect(|reporter| reporter.in_use(is_in_use));
    true
}

/// Reports the newest draw: the current in the fullest phase, or the power of all phases.
fn measure(charger: &Charger, values: MeterValues) -> Result<(), Refusal> {
    let own = charger
        .0
        .lock()
        .connectors
        .get(&values.connector_id)
        .map(|own| (own.is_power, own.reporter.clone()));
    let Some((is_power, Some(reporter))) = own else { return Ok(()) };
    let samples = values.meter_value.last().into_iter().flat_map(|newest| &newest.sampled_value);
    let is_last = samples.clone().any(|own| own.context.as_deref() == Some("Transaction.End"));
    let (mut whole, mut phases) = (None, Vec::new());
    for Sample { value, phase, unit, .. } in samples.filter(|own| {
        own.measurand.as_deref() == Some(measurand(is_power))
            && own.format.as_deref() != Some("SignedData")
            && own.phase.as_deref() != Some("N")
    }) {
        let number = value.trim().parse::<f64>().ok().filter(|number| number.is_finite());
        let number = number.ok_or_else(|| {
            ("PropertyConstraintViolation", "a sampled value is no number".to_owned())
        })?;
        let number = if unit.as_deref() == Some("kW") { 1e3 * number } else { number };
        if phase.is_some() { phases.push(number) } else { whole = Some(number) }
    }
    if let Some(id) = values.transaction_id.filter(|_| !is_last) {
        change(charger, values.connector_id, |own| own.get_or_insert_default().id = Some(id));
    }
    // Some chargers give the sum of the phases' currents as the whole.
    let of_phases = phases.into_iter().reduce(if is_power { |a, b| a + b } else { f64::max });
    let drawn = if is_power { whole.or(of_phases) } else { of_phases.or(whole) };
    drawn.into_iter().for_each(|drawn| reporter.drawn(drawn));
    Ok(())
}

/// It rises with the date, so that it differs from those of earlier runs, and fits in 31 bits.
fn transaction_id() -> i64 {
    static LAST: AtomicU64 = AtomicU64::new(0);
    let now = UNIX_EPOCH.elapsed().unwrap_or_default().as_secs();
    LAST.fetch_max(now, Ordering::Relaxed);
    (LAST.fetch_add(1, Ordering::Relaxed) % (1 << 30) + 1) as i64
}
