use super::*;

const TOML: &str = r#"[[agents]]
name = "boiler"
variables = [{ name = "power", min = 0, max = 4, quadratic = 0.5, linear = -3 }]

[[agents]]
name = "car"
variables = [{ name = "power", min = 0, max = 11, log = 2 }]

[[constraints]]
name = "feeder"
terms = [{ variable = "boiler.power", linear = 1 }, { variable = "car.power", linear = 1, quadratic = 0.01 }]
at_most = 6
"#;

const JSON: &str = r#"{"version": 1, "agents": [
{"name": "boiler", "variables": [{"name": "power", "min": 0, "max": 4, "quadratic": 0.5, "linear": -3}]},
{"name": "car", "variables": [{"name": "power", "min": 0, "max": 11, "log": 2}]}],
"constraints": [{"name": "feeder", "at_most": 6, "owner": null, "terms": [
{"variable": "boiler.power", "linear": 1},
{"variable": "car.power", "linear": 1, "quadratic": 0.01}]}]}"#;

fn data(model: &Model) -> Vec<crate::AgentData> {
    model.agent_ids().map(|id| model.agent_data(id).unwrap()).collect()
}

#[track_caller]
fn assert_refused(result: Result<Model, FileError>, line: usize, words: &[&str]) {
    let error = result.unwrap_err();
    assert_eq!(error.line(), Some(line), "{error}");
    assert!(words.iter().all(|word| error.message().contains(word)), "{error}");
}

#[test]
fn both_formats_give_the_same_model() {
    assert_eq!(data(&Model::from_toml(TOML).unwrap()), data(&Model::from_json(JSON).unwrap()));
}

#[test]
fn toml_faults_have_a_line_a_place_and_a_cause() {
    let cases: &[(&str, &str, usize, &[&str])] = &[
        (
            "quadratic = 0.5",
            "qudratic = 0.5",
            3,
            &["\"boiler\"", "\"power\"", "mean \"quadratic\""],
        ),
        ("quadratic = 0.5", "quadratic = -0.5", 3, &["\"boiler\"", "not convex"]),
        ("log = 2", "log = -2", 7, &["\"car\"", "not convex"]),
        ("log = 2", "log = nan", 7, &["\"car\"", "`log` is NaN"]),
        ("log = 2", "log = \"2\"", 7, &["must be a number"]),
        ("log = 2", "log = 2, log = 3", 7, &["duplicate key", "log"]),
        ("max = 11", "max = 0", 7, &["`log` needs a positive"]),
        ("max = 11", "max = nan", 7, &["`max` is NaN"]),
        ("max = 4", "max = -4", 3, &["min 0 is above max -4"]),
        ("\"car\"", "\"boiler\"", 6, &["duplicate name"]),
        ("log = 2 }", "log = 2 }, { name = \"power\" }", 7, &["duplicate name"]),
        ("\"car.power\"", "\"car.powr\"", 11, &["\"feeder\", term 2", "mean \"car.power\""]),
        ("at_most = 6", "at_least = 6", 11, &["\"feeder\", term 2", "not convex"]),
        ("at_most = 6", "equals = 6", 11, &["not convex"]),
        ("at_most = 6", "at_most = inf", 12, &["`at_most` is inf"]),
        ("at_most = 6", "", 9, &["needs one of"]),
        ("at_most = 6", "at_most = 6\nequals = 1", 13, &["both"]),
        ("at_most = 6", "at_most = 6\nowner = \"cart\"", 13, &["unknown agent", "mean \"car\""]),
        (", linear = 1 }", " }", 11, &["term 1", "needs `linear`"]),
        ("[[constraints]]", "[[constraint]]", 9, &["mean \"constraints\""]),
    ];
    for &(from, to, line, words) in cases {
        assert_refused(Model::from_toml(&TOML.replacen(from, to, 1)), line, words);
    }
}

#[test]
fn json_faults_have_a_line_a_place_and_a_cause() {
    let cases: &[(&str, &str, usize, &[&str])] = &[
        ("\"log\": 2", "\"log\": 2, \"log\": 3", 3, &["\"car\"", "duplicate key \"log\""]),
        ("\"log\": 2", "\"log\": NaN", 3, &["NaN"]),
        ("\"log\": 2", "\"log\": null", 3, &["must be a number, not null"]),
        ("\"log\": 2", "\"log\": 1e999", 3, &["out of range"]),
        ("\"car.power\"", "\"power\"", 6, &["term 2", "agent.variable"]),
        ("\"version\": 1", "\"version\": 2", 1, &["version 1"]),
        ("]}]}", "]}]} {}", 6, &["trailing"]),
    ];
    for &(from, to, line, words) in cases {
        assert_refused(Model::from_json(&JSON.replacen(from, to, 1)), line, words);
    }
}

#[test]
fn columns_count_characters() {
    let error = Model::from_toml("agents = [{ name = \"é\", oops = 1 }]").unwrap_err();
    assert_eq!((error.line(), error.column()), (Some(1), Some(32)));
}

#[test]
fn windows_encodings_are_read() {
    let expected = data(&Model::from_toml(TOML).unwrap());
    for text in [TOML.replace('\n', "\r\n"), format!("\u{feff}{TOML}")] {
        let little = text.encode_utf16().flat_map(u16::to_le_bytes).collect();
        let big = text.encode_utf16().flat_map(u16::to_be_bytes).collect();
        for bytes in [little, big, text.into_bytes()] {
            assert_eq!(data(&Model::from_toml(&text::decode(bytes).unwrap()).unwrap()), expected);
        }
    }
    assert_eq!(text::decode(b"a\nb\xe9".to_vec()).unwrap_err().position, Some((2, 2)));
}

#[test]
fn limits_are_enforced() {
    let deep = "[".repeat(100_000);
    assert_refused(Model::from_json(&deep), 1, &["nested"]);
    assert!(Model::from_toml(&format!("agents = {deep}")).is_err());
    assert_eq!(Model::from_json(&" ".repeat(MAX_BYTES + 1)).unwrap_err(), too_large());
    assert!(Model::from_json("").unwrap_err().message().contains("empty"));
    assert!(Model::from_json("{}").unwrap_err().message().contains("no `agents`"));
}
