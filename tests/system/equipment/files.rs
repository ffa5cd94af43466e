//! Legal values and devices in problem files, and in stored data.

use uzawa::{AgentData, Model};

use super::*;
use crate::support::assert_mentions;

const MODBUS: &str = "[agents.device]\nprotocol = 'modbus'\naddress = '127.0.0.1:502'\nrating = 32
    write = { variable = 'amps', register = 1 }\nwatchdog = { timeout = { register = 2 }, fallback = 0 }";
const OCPP: &str = "device = { protocol = 'ocpp1.6', id = 'CP', current = 'amps' }";

#[test]
fn a_mistake_is_refused_with_its_line_and_its_cause() {
    let keys = |keys: &str| cars(1, keys, "");
    let device = |text: String| cars(1, CHARGER, &text);
    for (text, words) in [
        (keys("step = 0"), "must be a number above 0"),
        (keys("step = 1, levels = [1]"), "both `step` and `levels`"),
        (keys("levels = []"), "empty list"),
        (keys("levels = [0, inf]"), "finite"),
        (keys("min = 1, max = 5, levels = [0, 6]"), "no legal value from 1 to 5"),
        (keys("min = 0, min_on = '5m'"), "needs `semicontinuous`"),
        (keys("step = 1, min_off = 300"), "must be a time"),
        (keys("min = 6, max = 5, step = 1"), "above max"),
        (device(OCPP.replace("1.6", "16")), "did you mean \"ocpp1.6\""),
        (device(OCPP.replace("'amps'", "'amp'")), "car0.amps"),
        (cars(2, CHARGER, OCPP), "same id and connector"),
        (device(MODBUS.replace(":502", "")), "HOST:PORT"),
        (
            device(
                MODBUS
                    .replace("watchdog", "#")
                    .replace('#', "drawn")
                    .replace("timeout = { register = 2 }, fallback = 0", "register = 3"),
            ),
            "needs a `watchdog`",
        ),
        (device(MODBUS.replace("fallback = 0", "fallback = 6")), "fixed fallback above 0"),
        (device(MODBUS.replace("rating = 32", "")), "needs a `rating`"),
        (device(MODBUS.replace("register = 1", "register = 70000")), "0 to 65535"),
        (
            device(format!("{MODBUS}\nread = {{ most = {{ register = 9 }} }}")),
            "none of its agent's `readings`",
        ),
    ] {
        assert_mentions(&Model::from_toml(&text).unwrap_err().to_string(), &["line ", words]);
    }
}

#[test]
fn a_device_may_not_stand_for_a_second_guarded_variable() {
    let text = cars(1, &format!("{CHARGER} }}, {{ name = 'heat', min = 0"), OCPP)
        + &owner("site", 9.0)
        + &fuse("fuse", 0..1, "owner = 'site'");
    assert!(Model::from_toml(&text).is_ok());
    let refusal =
        Model::from_toml(&text.replace("'car0.amps'", "'car0.amps + car0.heat'")).unwrap_err();
    assert_mentions(&refusal.to_string(), &["cannot confirm \"heat\""]);
}

#[test]
fn legal_values_and_devices_are_stored_whole() {
    let model = Model::from_toml(&cars(1, &format!("{CHARGER}, min_on = '5m'"), MODBUS)).unwrap();
    let data = model.agent_data(id(0)).unwrap();
    assert_eq!(
        serde_json::from_str::<AgentData>(&serde_json::to_string(&data).unwrap()).unwrap(),
        data
    );
    assert_eq!(
        rmp_serde::from_slice::<AgentData>(&rmp_serde::to_vec(&data).unwrap()).unwrap(),
        data
    );
}

#[test]
fn the_manuals_first_site_fills_its_fuse_with_legal_values() {
    let manual = include_str!("../../../docs/chargers.md");
    let text = manual.split("```toml").nth(1).unwrap().split("```").next().unwrap();
    let model = Model::from_toml(text).unwrap();
    let solution =
        uzawa::Solver::new(model.problem().unwrap()).solve(uzawa::Mailbox::new()).unwrap();
    let mut amps = Vec::from_iter(model.answer(&solution).variables().map(|(_, amps)| amps));
    amps.sort_by(f64::total_cmp);
    assert!(amps[0] == 0.0 || amps[0] >= 6.0, "{amps:?}");
    assert_eq!(sum(&amps), 20.0);
}
