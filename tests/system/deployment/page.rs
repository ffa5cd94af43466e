//! The live page of `uzawa node --http`, its state and its metrics.

use std::{
    io::{Read, Write},
    net::TcpStream,
    process::Stdio,
};

use serde_json::{Value, json};

use super::{
    browser::Browser,
    http::{self, Response},
    support::{ISLANDS, Node, Site},
};
use crate::network::support::{PATIENCE, eventually, free_address};

const MARKUP: &str = "<img src=x onerror='hit=1'></td>&amp;";

/// Two homes would each take 8 A and then 2 A, and have 10 A together. The first time is guarded.
const STREET: &str = r#"
[[agents]]
name = "site"
parameters = { limit = 10 }
[[agents]]
name = "near"
variables = [
    { name = "<i>amps[0]", min = 0, quadratic = 1, linear = -16 },
    { name = "<i>amps[1]", min = 0, quadratic = 1, linear = -4 },
]
[[agents]]
name = "MARKUP"
variables = [
    { name = "<i>amps[0]", min = 0, quadratic = 1, linear = -16 },
    { name = "<i>amps[1]", min = 0, quadratic = 1, linear = -4 },
]
[[constraints]]
name = "<u>fuse[0]"
owner = "site"
guarded = true
terms = [{ variable = "near.<i>amps[0]", linear = -1 }, { variable = "MARKUP.<i>amps[0]", linear = -1 }]
at_least = -10
[[constraints]]
name = "cable[0]"
owner = "site"
guarded = true
terms = [{ variable = "near.<i>amps[0]", linear = 0.5 }, { variable = "MARKUP.<i>amps[0]", linear = 0.5 }]
at_most = { parameter = "limit" }
[[constraints]]
name = "cable[1]"
owner = "site"
terms = [{ variable = "near.<i>amps[1]", linear = 0.5 }, { variable = "MARKUP.<i>amps[1]", linear = 0.5 }]
at_most = { parameter = "limit" }
"#;

/// The site and one home in node 0, and the home with markup for a name in node 1.
fn street() -> Site {
    let places = ["--place=site=0", "--place=near=0", &format!("--place={MARKUP}=1")];
    Site::split(&STREET.replace("MARKUP", MARKUP), 2, &places)
}

/// A node with its page.
struct Served {
    node: Node,
    address: String,
}

impl Served {
    fn start(site: &Site, number: usize, address: &str, flags: &str) -> Self {
        let line = format!("node node-{number} --http {address} --max-interval 100ms {flags}");
        let mut command = site.0.command(&line);
        command.stdin(Stdio::piped());
        let mut node = Node::spawn(command);
        node.await_log("live page at");
        Self { node, address: address.to_owned() }
    }

    fn control(site: &Site, number: usize) -> Self {
        Self::start(site, number, &free_address(), "--control --settle-time 50ms")
    }

    fn tell(&mut self, line: Value) {
        writeln!(self.node.process.stdin.as_mut().unwrap(), "{line}").unwrap();
    }

    fn request(&self, request: &str) -> Response {
        http::send(&self.address, &self.address, request, "").unwrap()
    }

    fn state(&self, path: &str) -> Value {
        serde_json::from_str(&self.request(&format!("GET {path}")).body).unwrap()
    }

    #[track_caller]
    fn await_state(&self, wanted: impl Fn(&Value) -> bool) -> Value {
        let mut state = Value::Null;
        let reached = eventually(|| {
            state = self.state("/state.json");
            wanted(&state)
        });
        assert!(reached, "{state:#}\n{}", self.node.log());
        state
    }
}

fn near(value: &Value, wanted: f64) -> bool {
    value.as_f64().is_some_and(|value| (value - wanted).abs() < 0.02)
}

#[test]
fn the_state_has_limits_in_the_users_sign_with_loads_prices_and_plans() {
    let site = street();
    let [mut owner, mut home] = [0, 1].map(|number| Served::control(&site, number));
    owner.tell(json!({ "step": 7, "set": { "site.limit": 9 } }));
    home.tell(json!({ "step": 7 }));
    let state = owner.await_state(|state| {
        let settled = |limit: &Value| near(&limit["used"], -10.0) && limit["risk"].is_null();
        state["status"] == "solved" && state["step"] == 7 && settled(&state["limits"][0])
    });
    let fuse = &state["limits"][0];
    assert_eq!((&fuse["sense"], &fuse["limit"]), (&json!("at_least"), &json!(-10.0)));
    assert!(near(&fuse["price"], 6.0) && near(&fuse["holders"][1]["allowance"], -5.0), "{fuse}");
    assert_eq!((&fuse["holders"][1]["name"], &fuse["holders"][2]), (&json!(MARKUP), &Value::Null));
    let cable = &state["shared"]["charts"][1];
    assert_eq!(
        (&cable["title"], &cable["limits"][0]["values"]),
        (&json!("cable[k]"), &json!([9.0, 9.0]))
    );
    assert!(near(&cable["series"][0]["values"][1], 2.0), "{cable}");
    let plan = &state["plans"]["charts"][0]["series"];
    assert!(plan[0]["name"] == "near" && near(&plan[0]["values"][1], 2.0) && plan[1].is_null());
    assert_eq!(owner.state("/state?agent=0")["plans"]["charts"], json!([]));

    let metrics = owner.request("GET /metrics").body;
    for line in [
        r#"uzawa_step{node="node-0"} 7"#,
        r#"uzawa_limit{node="node-0",constraint="<u>fuse[0]"} -10"#,
        r#"uzawa_limit_over{node="node-0",constraint="cable[0]"} 0"#,
    ] {
        assert!(metrics.lines().any(|sample| sample == line), "{line} in {metrics}");
    }
    let state = home.await_state(|state| near(&state["allowances"]["rows"][0]["allowance"], -5.0));
    assert_eq!(state["limits"], json!([]));
    assert_eq!(state["shared"]["charts"][0]["title"], "Prices");
}

#[test]
fn an_infeasible_site_shows_no_prices_or_planned_loads() {
    let site = Site::split(&STREET.replace("MARKUP", "far").replace("guarded = true", ""), 1, &[]);
    let mut owner = Served::control(&site, 0);
    let state = owner.await_state(|state| state["status"] == "solved");
    assert_ne!(state["shared"]["charts"], json!([]));
    owner.tell(json!({ "set": { "site.limit": -1 } }));
    let state = owner.await_state(|state| state["status"] == "infeasible");
    assert_eq!([&state["shared"]["charts"], &state["shared"]["tables"]], [&json!([]); 2]);
    let page = owner.request("GET /").body;
    assert!(page.contains("infeasible") && !page.contains("Cost") && !page.contains("Price"));
}

/// Two roofs would each export 8 kW and then 2 kW, and may export 10 kW together. Their owner has
/// neither parameters nor guards.
const ROOFS: &str = r#"
[[agents]]
name = "site"
[[agents]]
name = "east"
variables = [
    { name = "kw[0]", quadratic = 1, linear = 16 },
    { name = "kw[1]", quadratic = 1, linear = 4 },
    { name = "large", min = 5000, linear = 1e-6 },
    { name = "small", min = 0.0004, linear = 1 },
]
[[agents]]
name = "west"
variables = [{ name = "kw[0]", quadratic = 1, linear = 16 }, { name = "kw[1]", quadratic = 1, linear = 4 }]
[[constraints]]
name = "export[0]"
owner = "site"
expression = "east.kw[0] + west.kw[0]"
at_least = -10
guarded = false
[[constraints]]
name = "export[1]"
owner = "site"
expression = "east.kw[1] + west.kw[1]"
at_least = -10
guarded = false
"#;

#[test]
fn the_page_gives_an_export_in_its_own_sign_and_small_values_in_full() {
    let site = Site::split(ROOFS, 1, &[]);
    let owner =
        Served::start(&site, 0, &free_address(), "--control --settle-time 50ms --tolerance 1e-7");
    owner.await_state(|state| state["status"] == "solved");
    let page = owner.request("GET /").body;
    for part in [
        "<span>load</span> <b>-10 to -4</b>",
        "<span>limit</span> <b>-10</b>",
        "<span>west</span> <b>-5 to -2</b>",
        r#"<td>east.small</td><td class="n">0.0004</td>"#,
    ] {
        assert!(page.contains(part), "{part} in {page}");
    }
    let chosen = owner.request("GET /?agent=1").body;
    assert!(chosen.contains("<span>east</span>") && !chosen.contains("<span>west</span>"));
}

#[test]
#[ignore = "needs Chromium and ChromeDriver"]
fn a_click_outlives_a_refresh_and_the_view_is_in_the_address() {
    let site = Site::split(&STREET.replace("MARKUP", "far"), 1, &[]);
    let mut owner = Served::control(&site, 0);
    owner.tell(json!({ "step": 1 }));
    let browser = Browser::open(&format!("http://{}/", owner.address));
    browser.await_text("#plans", "far 2 to 5");
    browser.assert_follows_dark_mode();

    browser.slow_click("#plans summary", || {
        owner.tell(json!({ "step": 2, "set": { "site.limit": 3 } }));
        browser.await_text("#plans", "far 2 to 3");
    });
    browser.await_text("#plans table", "k near far");
    let menu = "document.querySelector('select')";
    let change = "dispatchEvent(new Event('change', { bubbles: true }))";
    browser.evaluate(&format!("{menu}.focus(), {menu}.value = 2, {menu}.{change}"));
    browser.await_text("#plans table", "k far");
    assert_eq!(browser.evaluate(&format!("document.activeElement === {menu}")), true);

    let address = browser.evaluate("location.href");
    browser.visit("about:blank");
    browser.visit(address.as_str().unwrap());
    browser.await_text("#plans table", "k far");
    assert_eq!(browser.evaluate(&format!("{menu}.value")), "2");
    browser.assert_fits_a_phone();
    assert_eq!(browser.errors(), [""; 0]);
}

#[test]
fn a_grid_shows_its_dispatch_and_prices_and_a_neighbour_that_is_gone() {
    let site = Site::split("ieee14", 2, &[]);
    let [here, there] = [0, 1].map(|number| Served::control(&site, number));
    let state = here.await_state(|state| state["status"] == "solved");
    let prices = &state["shared"]["tables"][0];
    assert!(prices["title"] == "Price" && near(&prices["rows"][0][1], 39.016), "{prices}");
    assert_eq!(state["plans"]["tables"][0]["title"], "Dispatch");
    here.await_state(|state| state["agents"][0]["state"] == "present");
    drop(there);
    let state = here.await_state(|state| state["agents"][0]["state"] == "silent");
    assert_eq!(state["agents"][0]["node"], "node-1");
    let _back = Served::control(&site, 1);
    here.await_state(|state| state["agents"][0]["state"] == "present");
}

#[test]
fn the_server_only_reads_answers_only_to_loopback_names_and_closes_idle_connections() {
    let site = Site::split(ISLANDS, 2, &[]);
    let served = Served::start(&site, 0, &free_address(), "");
    let mut idle: Vec<_> = (0..40).map(|_| TcpStream::connect(&served.address).unwrap()).collect();
    let page = served.request("GET /");
    assert!(
        page.status == 200 && page.head.contains("content-security-policy: default-src 'none'")
    );
    assert!(!page.head.contains("unsafe") && !page.body.contains("//"), "{page:?}");
    for (request, status) in [
        ("GET /state.json", 200),
        ("GET /metrics", 200),
        ("GET /state?agent=near", 400),
        ("GET /node.key", 404),
        ("POST /state.json", 405),
        ("PUT /", 405),
    ] {
        assert_eq!(served.request(request).status, status, "{request}");
    }
    for (host, status) in [
        ("LOCALHOST:8000", 200),
        ("[::1]:8000", 200),
        ("elsewhere.invalid", 403),
        ("localhost.invalid", 403),
        ("127.0.0.1.invalid:80", 403),
    ] {
        let response = http::send(&served.address, host, "GET /state.json", "").unwrap();
        assert_eq!(response.status, status, "{host}");
    }
    // The oldest was pushed out by the others, and the newest runs out of time.
    for place in [0, 39] {
        idle[place].set_read_timeout(Some(PATIENCE)).unwrap();
        assert_eq!(idle[place].read(&mut [0]).unwrap(), 0);
    }
    let taken = site.0.run(&format!("node node-1 --http {}", served.address));
    assert!(taken.code == Some(1) && taken.stderr.contains("--http 127.0.0.1:"), "{taken:?}");
}

#[test]
#[ignore = "needs Chromium and ChromeDriver"]
fn the_page_follows_nodes_that_are_killed_and_return() {
    let site = street();
    let [mut owner, home] = [0, 1].map(|number| Served::control(&site, number));
    let browser = Browser::open(&format!("http://{}/", owner.address));
    browser.evaluate("window.loadedOnce = true");
    browser.await_text("h1", "node-0 solved");
    browser.await_text("#limits", "<u>fuse[0] promised Use -10");
    browser.await_text("#limits", MARKUP);
    browser.await_text("#plans", "<i>amps[k]");
    browser.await_text("#agents", "3 present");

    // A limit is lowered under what a dead home may still be using.
    drop(home);
    browser.await_text("#agents tr:nth-child(2)", &format!("{MARKUP} silent"));
    owner.tell(json!({ "set": { "site.limit": 1 } }));
    browser.await_text("header .alert", "cable[0] is at risk");
    browser.await_text("#limits article:first-of-type", "cable[0] over the limit");
    let _home = Served::control(&site, 1);
    browser.await_text("#agents", "3 present");
    browser.await_text("#limits", "cable[0] promised Use 1 ");
    assert_eq!(browser.text("header .alert"), "");
    browser.await_text("#events", "cable[0]");
    browser.assert_fits_a_phone();
    assert_eq!(browser.errors(), [""; 0]);

    let address = owner.address.clone();
    drop(owner);
    browser.await_text("#gone", "node-0 does not answer");
    assert_eq!(browser.evaluate("document.title"), "node-0: no answer");
    let mut owner = Served::start(&site, 0, &address, "--control --settle-time 50ms");
    owner.tell(json!({ "step": 3 }));
    browser.await_text("header", "Step 3");
    assert_eq!(browser.text("#gone"), "");

    // A stopped process still takes connections.
    owner.node.signal("STOP");
    browser.await_text("#gone", "node-0 does not answer");
    owner.node.signal("CONT");
    assert!(eventually(|| browser.text("#gone").is_empty()));

    let traces = "[window.loadedOnce, window.hit, document.querySelector('img, u, i')]";
    assert_eq!(browser.evaluate(traces), json!([true, null, null]));
}

#[test]
fn a_stale_reading_a_loan_and_its_end_are_shown() {
    const METERED: &str = r#"
        [[agents]]
        name = "site"
        readings = { house = { max_age = "1h", when_stale = 20 } }
        [[agents]]
        name = "car"
        variables = [{ name = "amps", min = 0, max = 40, linear = -1 }]
        [[constraints]]
        name = "fuse"
        owner = "site"
        guarded = true
        expression = "car.amps"
        at_most = { expression = "32 - house" }"#;
    let site = Site::split(METERED, 2, &["--place", "site=0", "--max-interval", "200ms"]);
    let [mut owner, car] = [0, 1].map(|number| Served::control(&site, number));
    let state = owner.await_state(|state| near(&state["limits"][0]["holders"][0]["offered"], 12.0));
    assert_eq!(state["readings"], json!([{ "name": "site.house", "fresh_for": null }]));
    assert!(owner.request("GET /").body.contains(">stale<"));

    owner.tell(json!({ "set": { "site.house": 2 } }));
    owner.await_state(|state| {
        let holder = &state["limits"][0]["holders"][0];
        holder["on_loan"] == true && near(&holder["confirmed"], 30.0)
    });
    drop(owner);
    car.await_state(|state| state["allowances"]["rows"][0]["state"] == "lapsed");
}
