//! Parameters and guards in problem files.

use uzawa::Model;

use super::{OPTIMUM, SITE, assert_fault, edited, optimum, solve, stored};
use crate::support::assert_close;

#[test]
fn a_site_is_solved_at_its_first_values_and_at_others() {
    let mut model = Model::from_toml(SITE).unwrap();
    assert_close(&optimum(model.problem().unwrap()), &OPTIMUM, 1e-3);
    model.set_parameter_by_name("van.price", &[1.0, -0.1]).unwrap();
    model.set_parameter_by_name("site.floor", &[2.0]).unwrap();
    assert_close(&optimum(model.problem().unwrap()), &[0.0, 5.0, 16.0, 2.0], 1e-3);
}

#[test]
fn other_spellings_give_the_same_model() {
    let expected = stored(&Model::from_toml(SITE).unwrap());
    for text in [
        format!("\u{feff}version = 1\n{}", SITE.replace('\n', "\r\n\r\n")),
        edited(
            SITE,
            "parameters = { limit = 20, floor = 1 }",
            "[agents.parameters]\nlimit = 20\nfloor = 1",
        ),
        edited(SITE, "at_most = { parameter = \"limit\" }", "at_most.parameter = \"limit\""),
    ] {
        assert_eq!(stored(&Model::from_toml(&text).unwrap()), expected, "{text}");
    }
}

#[test]
fn a_right_side_needs_no_owner_if_its_parameter_names_one() {
    let text = edited(&edited(SITE, "owner = \"site\"", ""), "\"limit\"", "\"site.limit\"");
    let model = Model::from_toml(&text).unwrap();
    assert_eq!(stored(&model), stored(&Model::from_toml(SITE).unwrap()));
}

#[test]
fn every_number_may_be_a_parameter_in_json() {
    let text = r#"{"agents": [{"name": "a", "parameters": {"one": 1, "zero": 0, "v": [2, 9]},
        "variables": [{"name": "x", "min": {"parameter": "one"}, "max": {"parameter": "v[1]"},
            "quadratic": {"parameter": "one"}, "linear": {"parameter": "zero"},
            "constant": {"parameter": "v", "index": 0}, "absolute": {"parameter": "zero"},
            "log": {"parameter": "zero"}}]}],
        "constraints": [{"name": "own", "guarded": true, "at_least": {"parameter": "v[0]"}, "terms":
            [{"variable": "a.x", "linear": {"parameter": "one"}, "quadratic": {"parameter": "zero"}}]}]}"#;
    let mut model = Model::from_json(text).unwrap();
    assert_close(&[solve(model.problem().unwrap()).objective().unwrap()], &[6.0], 1e-6);
    assert!(!stored(&model)[0].is_guarded(), "a local constraint is met exactly");
    model.set_parameter_by_name("a.zero", &[-1.0]).unwrap();
    super::assert_refused(&model, &["not convex", "\"a.zero\" = -1"]);
    assert_fault(Model::from_json(&edited(text, "\"zero\": 0", "\"one\": 0")), 1, &["duplicate"]);
    assert_fault(Model::from_json(&edited(text, "x\": 0", "x\": 0.5")), 4, &["whole number"]);
}

#[test]
fn faults_have_a_line_a_place_and_a_cause() {
    let cases: &[(&str, &str, usize, &[&str])] = &[
        ("wish = 16", "wish = \"16\"", 8, &["\"van\"", "\"wish\" must be a number"]),
        ("wish = 16", "wish = nan", 8, &["NaN"]),
        ("wish = 16", "wish = 16, wish = 3", 8, &["`wish` is defined multiple times"]),
        ("wish = 16", "wish = -1", 10, &["min 0 is above max -1 (parameter \"wish\")"]),
        ("[-1, -2]", "[]", 8, &["empty list"]),
        ("[-1, -2]", "[-1,\n[2]]", 9, &["\"price\"", "a list"]),
        ("{ limit = 20, floor = 1 }", "[20]", 4, &["table of names"]),
        ("\"wish\" }", "\"wsh\" }", 10, &["\"amps[0]\"", "`max`", "mean \"wish\""]),
        ("\"wish\" }", "\"site.limit\" }", 10, &["belongs to another agent", "\"van\""]),
        ("{ parameter = \"wish\" }", "\"wish\"", 10, &["write { parameter = \"wish\" }"]),
        ("{ parameter = \"wish\" }", "{ param = \"wish\" }", 10, &["mean \"parameter\""]),
        ("\"price[0]\"", "\"price\"", 10, &["has 2 values", "`index`"]),
        ("\"price[0]\"", "\"price[2]\"", 10, &["no element 2"]),
        ("\"price[0]\"", "\"price[0]\", index = 1", 10, &["given twice"]),
        ("index = 1", "index = -1", 11, &["whole number"]),
        (
            "quadratic = 0.01",
            "quadratic = { parameter = \"price[1]\" }",
            10,
            &["not convex", "price[1]"],
        ),
        ("\"limit\" }", "\"van.wish\" }", 30, &["another agent", "\"site\""]),
        ("owner = \"site\"\nguarded", "\nguarded", 30, &["\"limit\"", "`owner`"]),
        ("guarded = true", "guarded = \"yes\"", 24, &["true or false"]),
        ("guarded = true", "guarded = false", 26, &["only a `guarded` constraint"]),
        ("at_most =", "equals =", 24, &["can be guarded"]),
        (", fallback = 1 }", " }", 28, &["term 3", "all terms of \"shed\""]),
        (", fallback = 4 }", " }", 28, &["term 3", "all terms of \"shed\""]),
        ("keep = 5", "keep = 15.5", 30, &["\"fuse\"", "sum to 20.5, more than its limit of 20"]),
        ("fallback = 2", "fallback = 0.5", 36, &["\"flow\"", "0.5, less than its limit of 1"]),
        ("name = \"shed\"", "name = \"shed\"\nid = 7", 16, &["owned elsewhere"]),
    ];
    for &(from, to, line, words) in cases {
        assert_fault(Model::from_toml(&edited(SITE, from, to)), line, words);
    }
}

#[test]
fn a_fallback_that_is_left_out_counts_as_the_least_within_the_bounds() {
    let text = edited(SITE, ", fallback = { parameter = \"keep\" }", "");
    let with_min = |min: &str| Model::from_toml(&edited(&text, "min = 0", &format!("min = {min}")));
    assert!(with_min("15").is_ok() && with_min("-inf").is_ok());
    assert_fault(with_min("16"), 30, &["sum to 21", "left out"]);
}

#[test]
fn an_owner_can_wait_for_its_first_holder() {
    let own = "[[agents]]\nname = 'site'\nvariables = [{ name = 'x', min = 0, max = 1 }]\n";
    for rest in [
        "owner = 'site'\nterms = []\nat_most = 32",
        "owner = 'site'\nterms = []\nat_least = 32",
        "shared = true\nterms = [{ variable = 'site.x', linear = 1 }]\nat_most = 32",
    ] {
        let text = format!("{own}[[constraints]]\nname = 'fuse'\nguarded = true\n{rest}");
        let model = Model::from_toml(&text).unwrap();
        assert!(model.problem().is_ok() && stored(&model)[0].is_guarded(), "{rest}");
    }
}

#[test]
#[ignore = "needs the problem files in ../shared"]
fn the_charging_site_has_its_expected_cost() {
    let path = concat!(env!("CARGO_MANIFEST_DIR"), "/../shared/community/charging_site.toml");
    let solution = solve(Model::read(path).unwrap().problem().unwrap());
    assert_close(&[solution.objective().unwrap()], &[-29.44], 1e-5);
}
