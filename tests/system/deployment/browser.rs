//! Headless Chromium, driven through ChromeDriver. Both are found on PATH.

use std::{env, path::PathBuf, process::Command};

use serde_json::{Value, json};
use tempfile::TempDir;

use super::{http, support::Node};
use crate::network::support::{eventually, free_address};

/// Most of these keep Chromium from calling any host of its own accord.
const FLAGS: &str = "--headless --disable-gpu --disable-quic --no-first-run --disable-sync \
    --disable-background-networking --disable-component-update --disable-dev-shm-usage";

pub struct Browser {
    address: String,
    session: String,
    _driver: Node,
    _profile: TempDir,
}

fn find(program: &str) -> PathBuf {
    let path = env::var_os("PATH").unwrap_or_default();
    let found = env::split_paths(&path).map(|folder| folder.join(program)).find(|p| p.is_file());
    found.unwrap_or_else(|| panic!("{program} is not on PATH"))
}

impl Browser {
    pub fn open(url: &str) -> Self {
        let (address, profile) = (free_address(), TempDir::new().unwrap());
        let mut driver = Command::new(find("chromedriver"));
        driver.arg(format!("--port={}", address.rsplit(':').next().unwrap()));
        let driver = Node::spawn(driver);
        let answers = || http::send(&address, &address, "GET /status", "").is_ok();
        assert!(eventually(answers), "{}", driver.log());

        let mut flags: Vec<_> = FLAGS.split_whitespace().map(str::to_owned).collect();
        flags.push(format!("--user-data-dir={}", profile.path().display()));
        // Chromium does not start as root with its sandbox.
        if Command::new("id").arg("-u").output().unwrap().stdout == b"0\n" {
            flags.push("--no-sandbox".into());
        }
        let wishes = json!({ "capabilities": { "alwaysMatch": {
            "goog:chromeOptions": { "binary": find("chromium"), "args": flags },
            "goog:loggingPrefs": { "browser": "SEVERE" },
        }}});
        let mut browser =
            Self { address, session: String::new(), _driver: driver, _profile: profile };
        browser.session = format!("/{}", browser.post("", wishes)["sessionId"].as_str().unwrap());
        browser.post("/url", json!({ "url": url }));
        browser
    }

    fn post(&self, path: &str, body: Value) -> Value {
        let request = format!("POST /session{}{path}", self.session);
        let response =
            http::send(&self.address, &self.address, &request, &body.to_string()).unwrap();
        assert_eq!(response.status, 200, "{}", response.body);
        serde_json::from_str::<Value>(&response.body).unwrap()["value"].take()
    }

    /// The value of a JavaScript expression in the page.
    pub fn evaluate(&self, expression: &str) -> Value {
        self.post("/execute/sync", json!({ "script": format!("return {expression}"), "args": [] }))
    }

    /// The text of all that matches `selector` and can be seen, with each run of spaces as one.
    pub fn text(&self, selector: &str) -> String {
        let all = format!("[...document.querySelectorAll({})]", json!(selector));
        let text = self.evaluate(&format!(
            "{all}.filter((part) => part.checkVisibility()).map((part) => part.innerText).join(' ')"
        ));
        text.as_str().unwrap().split_whitespace().collect::<Vec<_>>().join(" ")
    }

    #[track_caller]
    pub fn await_text(&self, selector: &str, text: &str) {
        let shown = eventually(|| self.text(selector).contains(text));
        assert!(shown, "no {text:?} in {selector} of: {}", self.text("body"));
    }

    /// Makes the page as wide as a phone's.
    pub fn narrow(&self) {
        let params =
            json!({ "width": 360, "height": 720, "deviceScaleFactor": 1, "mobile": false });
        let command = json!({ "cmd": "Emulation.setDeviceMetricsOverride", "params": params });
        self.post("/goog/cdp/execute", command);
    }

    /// The errors in the console since the last call.
    pub fn errors(&self) -> Vec<String> {
        let log = self.post("/se/log", json!({ "type": "browser" }));
        log.as_array().unwrap().iter().map(|entry| entry["message"].to_string()).collect()
    }
}

/// Ending the session closes Chromium, which would outlive a driver that is merely killed.
impl Drop for Browser {
    fn drop(&mut self) {
        let request = format!("DELETE /session{}", self.session);
        let _ = http::send(&self.address, &self.address, &request, "");
    }
}
