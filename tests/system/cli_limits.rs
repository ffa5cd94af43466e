//! Input over a limit is refused with exit code 2, within 2 GB of memory.

use std::process::Command;

use crate::command::{Folder, Ran};

fn capped(folder: &Folder, line: &str) -> Ran {
    let script = format!("ulimit -v 2000000; exec \"$0\" {line}");
    let mut shell = Command::new("sh");
    shell.args(["-c", &script, env!("CARGO_BIN_EXE_uzawa")]).current_dir(folder.path(""));
    shell.env_clear().output().unwrap().into()
}

fn list(count: usize, item: impl Fn(usize) -> String) -> String {
    (0..count).map(item).collect::<Vec<_>>().join(",")
}

#[test]
fn a_long_name_is_not_repeated_without_end() {
    let long = "n".repeat(1 << 20);
    let variables = list(10_000, |at| format!(r#"{{"name":"x{at}"}}"#));
    let agent = format!(r#"{{"agents":[{{"name":"{long}","variables":[{variables}]}}]}}"#);
    let agents = list(10_000, |at| format!(r#"{{"name":"a{at}","variables":[{{"name":"x"}}]}}"#));
    let terms = list(10_000, |at| format!(r#"{{"variable":"a{at}.x","linear":1}}"#));
    let row = format!(
        r#"{{"agents":[{agents}],"constraints":[{{"name":"{long}","terms":[{terms}],"at_most":1}}]}}"#
    );
    let folder = Folder::with(&[("agent.json", &agent), ("row.json", &row)]);
    for file in ["agent.json", "row.json"] {
        capped(&folder, &format!("solve {file}")).refused(&[file, "256 MiB"]);
    }
}

#[test]
fn millions_of_toml_values_are_refused() {
    for item in ["1,", "{},"] {
        let folder =
            Folder::with(&[("many.toml", &format!("agents = [{}]", item.repeat(9_000_000)))]);
        capped(&folder, "solve many.toml").refused(&["many.toml", "8000000 of the signs"]);
    }
}

/// These take the parser the most memory for each sign, and stay just within that limit.
#[test]
fn millions_of_nested_toml_tables_and_lists_are_refused() {
    let (dotted, nested) = ("a.".repeat(7_999_000), "[[[[[[[[[]]]]]]]]],".repeat(799_000));
    let mixed = format!("{dotted}a = [{}]", "1,".repeat(7_999_000));
    for (text, cause) in [(mixed, "nested"), (format!("a = [{nested}]"), "unknown key")] {
        let folder = Folder::with(&[("many.toml", &text)]);
        capped(&folder, "solve many.toml").refused(&["many.toml", cause]);
    }
}

#[test]
fn a_deep_settings_file_and_an_oversized_warm_start_are_refused() {
    let deep = format!("{} = {{", ["a"; 70].join(".")).repeat(70);
    let folder = Folder::with(&[("deep.toml", &format!("{deep}{}", "}".repeat(70)))]);
    capped(&folder, "solve ieee14 --config deep.toml").refused(&["deep.toml", "no tables"]);

    let result = folder.run("solve ieee14 --json").stdout;
    folder.write("large.json", &result.replace("\"x\":[", "\"x\":[1,"));
    capped(&folder, "solve ieee14 --warm-start large.json").refused(&["large.json", "only"]);
}

/// A pipe that nobody writes to stands for a file that takes too long to read.
#[test]
fn the_time_limit_holds_while_the_problem_is_read() {
    let folder = Folder::with(&[]);
    assert!(Command::new("mkfifo").arg(folder.path("slow.json")).status().unwrap().success());
    let ran = capped(&folder, "solve ieee14 --warm-start slow.json --time-limit 10ms --json");
    assert_eq!(ran.code, Some(4), "{ran:#?}");
    assert!(ran.stdout.contains("limit_reached") && ran.stdout.contains("being read"), "{ran:#?}");
}
