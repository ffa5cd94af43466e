//! `solve --set`, and what `check` lists.

use serde_json::json;

use super::SITE;
use crate::command::Folder;
use crate::support::{assert_close, assert_mentions};

fn folder() -> Folder {
    Folder::with(&[("site.toml", SITE)])
}

#[test]
fn set_overrides_scalars_vectors_and_elements() {
    let folder = folder();
    for prices in
        ["van.price=1,-0.1", "van.price=[1,-1e-1]", "van.price[0]=1 --set van.price[1]=-.1"]
    {
        let result =
            folder.run(&format!("solve site.toml --json --set site.floor=2 --set {prices}"));
        let values = &result.json(0)["variables"];
        let found =
            ["van.amps[0]", "van.amps[1]", "shed.pump"].map(|n| values[n].as_f64().unwrap());
        assert_close(&found, &[0.0, 5.0, 2.0], 1e-3);
    }
}

#[test]
fn a_bad_override_is_refused_with_its_cause() {
    let folder = folder();
    let cases: &[(&str, &[&str])] = &[
        ("van.wsh=3", &["--set", "did you mean \"van.wish\""]),
        ("wish=3", &["agent.name", "\"van.wish\""]),
        ("van.wish", &["agent.name=VALUE"]),
        ("van.wish=", &["agent.name=VALUE"]),
        ("van.wish=3A", &["\"3A\" is not a number"]),
        ("van.wish=1,5", &["takes 1 number, not 2"]),
        ("van.wish=nan", &["finite"]),
        ("van.price=[1,2", &["not a number"]),
        ("van.wish=1 --set van.wish=2", &["given twice"]),
        ("van.wish=-1", &["min 0 above max -1", "\"van.wish\""]),
        ("site.limit=9", &["\"fuse\"", "fallbacks"]),
    ];
    for (set, words) in cases {
        folder.run(&format!("solve site.toml --set {set}")).refused(words);
    }
    folder.run("solve ieee14 --set a.b=1").refused(&["no parameters"]);
    folder.run("solve flow --set a.b=1").refused(&["no parameters"]);
}

#[test]
fn check_lists_parameters_and_guards() {
    let folder = folder();
    let found = folder.run("check site.toml --json").json(0);
    assert_eq!(found["parameters"]["van.price"], json!([-1.0, -2.0]));
    assert_eq!(found["parameters"]["site.limit"], 20.0);
    let flow = json!({
        "name": "flow", "owner": "site", "sense": "at_least", "limit": 1.0, "holders": 1,
        "fallbacks": 2.0,
    });
    assert_eq!(found["guarded"][1], flow);
    let table = folder.run("check site.toml").stdout;
    assert_mentions(&table, &["van.price", "2 values: -1, -2", "at most 20", "at least 1"]);
}

#[test]
fn a_part_of_a_problem_is_not_solved_alone() {
    let part = "agents = [{ name = 'a', id = 9, variables = [{ name = 'x' }] }]\n[[constraints]]\n\
                name = 'fuse'\nowner_id = 0\nsense = 'at_most'\n\
                terms = [{ variable = 'a.x', linear = 1 }]";
    Folder::with(&[("part.toml", part)]).run("solve part.toml").refused(&["\"fuse\"", "enrol"]);
}
