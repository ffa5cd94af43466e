//! A result as a JSON object, for a command that sends it on itself.

use serde_json::{Map, Value};

use super::Outcome;

impl Outcome {
    pub fn into_object(self) -> Map<String, Value> {
        self.json
    }
}
