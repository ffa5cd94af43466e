use super::limits::{MAX_TOML_SIGNS, MAX_VALUES};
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
        ("log = 2", "log = 2, log = 3", 7, &["`log` is defined multiple times"]),
        ("max = 11", "max = 0", 7, &["`log` needs a positive"]),
        ("max = 11", "max = nan", 7, &["`max` is NaN"]),
        ("max = 4", "max = -4", 3, &["min 0 is above max -4"]),
        ("\"car\"", "\"boiler\"", 6, &["duplicate name"]),
        ("log = 2 }", "log = 2 }, { name = \"power\" }", 7, &["duplicate name"]),
        ("\"car.power\"", "\"car.powr\"", 11, &["\"feeder\", term 2", "mean \"car.power\""]),
        ("at_most = 6", "at_least = 6", 11, &["\"feeder\", term 2", "not convex"]),
        ("at_most = 6", "equals = 6", 11, &["not convex"]),
        ("at_most = 6", "at_most = -inf", 12, &["`at_most` is -inf"]),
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
        ("\"log\": 2", "\"log\": 2,", 3, &["trailing comma"]),
        ("\"log\": 2", "\"log\": 2 // why", 3, &["no comments"]),
        ("\"max\": 11", "\"max\": -Infinity", 3, &["leave the key out"]),
        ("\"car\"", "'car'", 3, &["expected a value"]),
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
    let plain = TOML.replace('\n', "\r\n");
    let marked = format!("\u{feff}{plain}");
    let little = Vec::from_iter(marked.encode_utf16().flat_map(u16::to_le_bytes));
    let big = Vec::from_iter(marked.encode_utf16().flat_map(u16::to_be_bytes));
    for bytes in [&little, &big, marked.as_bytes(), plain.as_bytes()] {
        assert_eq!(data(&Model::from_toml(&decode(bytes).unwrap()).unwrap()), expected);
    }
    assert!(decode(&little[2..]).unwrap_err().message().contains("byte order mark"));
    assert_eq!(decode(b"a\nb\xe9").unwrap_err().position, Some((2, 2)));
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

#[test]
fn a_file_is_refused_at_the_value_or_sign_past_the_limit() {
    let values = format!("\n[{}1]", "1,".repeat(MAX_VALUES));
    assert_refused(Model::from_json(&values), 2, &["more than 8000000 values"]);
    let sections = "[[a]]\n".repeat(MAX_VALUES);
    assert_refused(Model::from_toml(&sections), MAX_TOML_SIGNS / 2 + 1, &["8000000 of the signs"]);
}

#[test]
fn toml_keys_are_limited_in_depth_and_not_in_number() {
    let dotted = "a.".repeat(100_000);
    for text in [format!("{dotted}a = 1"), format!("[{dotted}a]"), format!("[[{dotted}a]]")] {
        assert_refused(Model::from_toml(&text), 1, &["nested more than 16"]);
    }
    let keys: String = (0..100_000).map(|number| format!("p{number} = 1\n")).collect();
    let model = Model::from_toml(&format!("[[agents]]\nname = 'a'\n[agents.parameters]\n{keys}"));
    assert_eq!(model.unwrap().parameters().count(), 100_000);
}

fn agent_with_variables(name: &str, count: usize) -> String {
    let variables: Vec<_> =
        (0..count).map(|number| format!("{{\"name\": \"{number}\"}}")).collect();
    format!(r#"{{"agents": [{{"name": "{name}", "variables": [{}]}}]}}"#, variables.join(",\n"))
}

#[test]
fn names_are_limited_in_all_and_not_singly() {
    let name = "n".repeat(1 << 20);
    assert!(Model::from_json(&agent_with_variables(&name, 3)).is_ok());
    let many = Model::from_json(&agent_with_variables(&name, 10_000));
    assert_refused(many, 256, &["variable \"255\"", "256 MiB"]);
}

#[test]
fn a_problem_too_large_for_memory_is_refused_before_it_is_built() {
    // Building these would fail at the second, whose name is taken.
    let text = format!("agents = [\n{}]", "{name='a'},\n".repeat(1_440_001));
    assert_refused(Model::from_toml(&text), 1_440_002, &["agent \"a\"", "1800 MB"]);
    let rows = "{name='c'},\n".repeat(1_300_000);
    let text = format!("agents = [{{name='a'}}]\nconstraints = [\n{rows}]");
    assert_refused(Model::from_toml(&text), 1_241_381, &["constraint \"c\"", "1800 MB"]);
}

#[test]
fn parameters_count_towards_the_limits() {
    let agents = "{name='a',parameters={p=1}},\n".repeat(700_000);
    assert_refused(Model::from_toml(&format!("agents = [\n{agents}]")), 671_643, &["1800 MB"]);
    let parameters: Vec<_> = (0..300).map(|number| format!("\"{number}\": 1")).collect();
    let (name, parameters) = ("n".repeat(1 << 20), parameters.join(",\n"));
    let text = format!(r#"{{"agents": [{{"name": "{name}", "parameters": {{{parameters}}}}}]}}"#);
    assert_refused(Model::from_json(&text), 256, &["`parameters`", "256 MiB"]);
}

/// The problem of [`TOML`] in sections that interleave, with other spellings of keys and values.
const SECTIONS: &str = r#"version = 0x1 # The schema.
[[agents]]
'name' = """boiler"""
[[constraints]]
name = 'feeder'
at_most = +6_0e-1
[[ agents . "variables" ]]
name = "p\u006fwer"
min = -0
max = 0b100
quadratic = 0.5
linear = -3
[[constraints.terms]]
variable = "boiler.power"
linear = 1
[[agents]]
name = "car"
variables = [ # One.
  { name = "power", min = 0, max = 0o13, log = 2 },
]
[[constraints.terms]]
variable = "car.power"
linear = 1
quadratic = 1e-2
"#;

#[test]
fn toml_may_be_written_in_sections() {
    assert_eq!(data(&Model::from_toml(SECTIONS).unwrap()), data(&Model::from_toml(TOML).unwrap()));
    for (more, line, words) in [
        ("[[agents.variables]]\nname = 'x'", 25, "`variables` is defined multiple times"),
        ("[agents]", 25, "`agents` is defined multiple times"),
        ("[[constraints.terms]]\nvariable.name = 'x'", 26, "not a table"),
        ("[[agents]]\nname = 2026-01-01", 26, "not a date"),
        ("[[agents]]\nname = 1e999", 26, "float overflow"),
        ("[[agents]]\nname 'x'", 26, "expected an equals"),
    ] {
        assert_refused(Model::from_toml(&format!("{SECTIONS}{more}")), line, &[words]);
    }
}

#[test]
fn toml_means_what_it_means_to_the_toml_crate() {
    let reference = |text: &str| {
        let table: ::toml::Table = ::toml::from_str(text).ok()?;
        Model::from_json(&serde_json::to_string(&table).unwrap()).ok()
    };
    let compare = |text: String| {
        let read =
            |model: Model| model.agent_ids().map(|id| model.agent_data(id)).collect::<Vec<_>>();
        assert_eq!(Model::from_toml(&text).ok().map(read), reference(&text).map(read), "{text}");
    };
    for text in [TOML, SECTIONS] {
        for at in 0..text.len() {
            compare(text[..at].to_owned());
            for new in [
                "", "[", "]", "{", "}", "=", ",", ".", "\"", "'", "#", "\n", "\r", " ", "_", "0",
                "é",
            ] {
                compare([&text[..at], new, &text[at..]].concat());
                compare([&text[..at], new, &text[at + 1..]].concat());
            }
        }
        let lines: Vec<_> = text.split_inclusive('\n').collect();
        for line in &lines {
            for at in 0..=lines.len() {
                compare([&lines[..at], &[*line], &lines[at..]].concat().concat());
            }
        }
    }
}
