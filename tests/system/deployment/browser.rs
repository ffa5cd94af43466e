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
        browser.visit(url);
        browser
    }

    pub fn visit(&self, url: &str) {
        self.post("/url", json!({ "url": url }));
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

    fn devtools(&self, command: &str, params: Value) {
        self.post("/goog/cdp/execute", json!({ "cmd": command, "params": params }));
    }

    /// Makes the page as wide as a phone's, and checks that it does not scroll sideways.
    #[track_caller]
    pub fn assert_fits_a_phone(&self) {
        let size = json!({ "width": 360, "height": 720, "deviceScaleFactor": 1, "mobile": false });
        self.devtools("Emulation.setDeviceMetricsOverride", size);
        let width = self.evaluate("document.documentElement.scrollWidth");
        assert!(width.as_u64().unwrap() <= 360, "{width}");
    }

    /// Checks that the ground and a chart's numbers follow the system's mode.
    #[track_caller]
    pub fn assert_follows_dark_mode(&self) {
        let is_light = |selector: &str, property: &str| {
            let colour =
                format!("getComputedStyle(document.querySelector('{selector}')).{property}");
            self.evaluate(&format!("{colour}.match(/\\d+/)[0] > 128")) == true
        };
        for mode in ["dark", "light"] {
            let wish = json!({ "features": [{ "name": "prefers-color-scheme", "value": mode }] });
            self.devtools("Emulation.setEmulatedMedia", wish);
            assert_eq!(is_light("body", "backgroundColor"), mode == "light");
            assert_eq!(is_light("figure", "backgroundColor"), mode == "light");
            assert_eq!(is_light(".plot text", "fill"), mode == "dark");
        }
    }

    /// Presses the mouse on the first match of `selector`, and lets go after `meanwhile`.
    pub fn slow_click(&self, selector: &str, meanwhile: impl FnOnce()) {
        let part = format!("document.querySelector({})", json!(selector));
        let place =
            self.evaluate(&format!("{part}.scrollIntoView(), {part}.getBoundingClientRect()"));
        let [x, y] = ["x", "y"].map(|key| place[key].as_f64().unwrap() + 12.0);
        let mouse = |kind: &str| {
            let event = json!({ "type": kind, "x": x, "y": y, "button": "left", "clickCount": 1 });
            self.devtools("Input.dispatchMouseEvent", event);
        };
        mouse("mousePressed");
        meanwhile();
        mouse("mouseReleased");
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
