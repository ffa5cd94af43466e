//! How a node's devices stand, for its lines, its log and its page.

use serde::Serialize;

use super::Object;

/// One device, or one variable whose draw is reported.
#[derive(Clone, Debug, PartialEq, Serialize)]
pub struct DeviceState {
    /// `agent.variable`, or for a meter its agent's name.
    pub name: String,
    pub state: &'static str,
    pub cause: Option<String>,
    pub offer: Option<f64>,
    pub drawn: Option<f64>,
    /// What it is counted at while it is out of control.
    pub counted_at: Option<f64>,
    pub turn: Option<String>,
}

impl DeviceState {
    pub fn to_object(&self) -> Object {
        let mut object = serde_json::json!(self).as_object().cloned().unwrap_or_default();
        object.shift_remove("name");
        object
    }

    /// What the log says if it was in the `earlier` state before, and whether that is a warning.
    pub fn news(&self, earlier: &str) -> Option<(String, bool)> {
        let (name, cause) =
            (&self.name, self.cause.as_deref().unwrap_or("it has not been reached yet"));
        Some(match (self.state, earlier, self.counted_at) {
            (now, earlier, _) if now == earlier => return None,
            (.., Some(worst)) => (
                format!(
                    "{name} is out of control, and is counted at {worst}, so others get less: {cause}"
                ),
                true,
            ),
            ("offline", ..) => (format!("{name} is offline: {cause}"), true),
            ("present" | "free", "present" | "free" | "", _) | ("unconfirmed", ..) => return None,
            _ => (format!("{name} is under control"), false),
        })
    }
}
