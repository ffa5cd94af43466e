//! Formulas and cones in problem files.

use uzawa::Model;

use super::{assert_fault, edited, solve};
use crate::support::assert_close;

const FILE: &str = r#"[[agents]]
name = "plant"
parameters = { rate = 2, wish = [4, 4] }
variables = [{ name = "x[0]" }, { name = "x[1]", max = { expression = "2*wish[1] + 1" } }]
cost = "rate*max(x[0], x[1]) + (x[0] - wish[0])^2 + square(plant.x[1] - wish[1])"

[[agents]]
name = "the `big` pump"
variables = [{ name = "p" }, { name = "q" }, { name = "size", hidden = true, max = 5 }]
cost = "-3*p - 8*q/2"

[[constraints]]
name = "ball"
owner = "the `big` pump"
cone = "second_order"
arguments = ["size", "p", "q", 0]

[[constraints]]
name = "feeder"
owner = "plant"
guarded = true
expression = "x[0] + norm2(`the ``big`` pump.p`, `the ``big`` pump.q`)"
fallbacks = { plant = { parameter = "rate" }, "the `big` pump" = 3 }
at_most = { expression = "10 * rate" }
"#;

#[test]
fn a_file_states_functions_cones_and_hidden_variables() {
    let model = Model::from_toml(FILE).unwrap();
    let answer = model.answer(&solve(model.problem().unwrap()));
    assert_close(&[answer.objective().unwrap()], &[-17.5], 2e-5);
    let values: Vec<f64> = answer.variables().map(|(_, value)| value).collect();
    assert_close(&values, &[3.5, 3.5, 3.0, 4.0], 1e-3);
}

#[test]
fn formulas_read_as_people_type_them() {
    let cases = [
        ("-2^2 + 1e+1 + .5E1 - 3 - 2", 6.0),
        ("2 ** 3 * p − 2·p / 4", 15.0),
        ("\\n\\tp^-1 + p^0.5 * -2^0.5 + abs(p)^3", 6.5),
        ("-log(p) + ln(2) + p*p + exp(0) + `p`", 7.0),
        ("huber(p, 1) + squares_over(p, p, 4) - geometric_mean(p, 8) - min(p, 9, 3)", -1.0),
        ("relative_entropy(p, 2) - entropy(p - 1) + norm1(p, -1) + norm_inf(p, 3)", 6.0),
        ("recip(p) - sqrt(2*p) + positive_part(p - 5) + log_sum_exp(p, p) - ln(2)", 0.5),
    ];
    for (formula, value) in cases {
        let agent = r#""name": "a", "variables": [{"name": "p", "min": 2, "max": 2}]"#;
        let model =
            Model::from_json(&format!(r#"{{"agents": [{{{agent}, "cost": "{formula}"}}]}}"#));
        let answer = model.unwrap().solve_centrally().unwrap();
        assert_close(&[answer.objective().unwrap()], &[value], 1e-9);
    }
}

#[test]
fn a_bad_formula_is_refused_at_its_place() {
    let deep = format!("{}p{}", "(".repeat(100_000), ")".repeat(100_000));
    let wide = format!("({}1)*({}x[1])+rate*max", "rate+".repeat(9000), "abs(x[0])+".repeat(9000));
    let tower = format!("{}rate+1{}", "(".repeat(12), ")^2".repeat(12));
    let cases: [(&str, &str, usize, &[&str]); 23] = [
        ("-3*p", "-3p", 10, &["`cost`, at character 3", "operator"]),
        ("-3*p", "-3*pp", 10, &["character 4", "unknown name \"pp\"", "did you mean"]),
        ("-3*p", "maxx(p, q)", 10, &["unknown function \"maxx\"", "\"max\""]),
        ("-3*p", "exp(p, q)", 10, &["exp takes 1 argument, not 2"]),
        ("-3*p", "(p", 10, &["expected \")\"", "ends"]),
        ("-3*p", "`p", 10, &["never closed"]),
        ("-3*p", "1.2.3", 10, &["no number"]),
        ("-3*p", "1/p", 10, &["recip"]),
        ("-3*p", "p^3", 10, &["abs(…)^3"]),
        ("-3*p", "p/0", 10, &["infinite"]),
        ("-3*p", "-exp(p)", 10, &["exp has the wrong sign"]),
        ("-3*p", &deep, 10, &["nested more than 32"]),
        ("rate*max", &wide, 5, &["limit of 1800 MB"]),
        ("rate*max", &format!("{tower}*max"), 5, &["infinite", "plant.rate"]),
        (
            "{ name = \"x[0]\" }",
            "{ name = \"x[0]\" }, { name = \"plant.x[1]\" }",
            5,
            &["may also mean"],
        ),
        ("wish[0]", "wish", 5, &["2 values"]),
        ("wish[0]", "wish[2]", 5, &["the last element is 1"]),
        ("2*wish[1]", "2*x[0]", 4, &["no variable"]),
        ("\"second_order\"", "\"exponential\"", 15, &["three arguments"]),
        ("\"size\", \"p\"", "\"size\", \"p^2\"", 16, &["\"ball\"", "not affine"]),
        ("x[0] + norm2", "x[0] - norm2", 22, &["\"feeder\"", "norm2 has the wrong sign"]),
        ("pump\" = 3", "pump\" = 30", 24, &["fallbacks that sum to 32"]),
        ("{ plant =", "{ plan =", 23, &["\"plan\" is no agent"]),
    ];
    for (from, to, line, words) in cases {
        assert_fault(Model::from_toml(&edited(FILE, from, to)), line, words);
    }
}
