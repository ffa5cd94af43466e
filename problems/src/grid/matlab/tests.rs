use crate::grid::Case;

/// Two buses, two generators and two branches. The next line is the seventh.
const GRID: &str = "function mpc = pair
mpc.baseMVA = 100;
mpc.bus = [1 3 0 0 0 0 1 1 0 1 1 1 1; 2 1 70 0 0 0 1 1 0 1 1 1 1];
mpc.gen = [1 0 0 0 0 1 100 1 80 0; 2 0 0 0 0 1 100 1 90 0];
mpc.branch = [1 2 0 0.1 0 25 0 0 0 0 1; 1 2 0 0.2 0 0 0 0 0 0 1];
mpc.gencost = [2 0 0 2 10 0; 2 0 0 2 40 0];
";

fn after(code: &str) -> Case {
    Case::parse(format!("{GRID}{code}")).unwrap_or_else(|error| panic!("{code}: {error}"))
}

#[track_caller]
fn assert_refused(code: &str, words: &str) {
    let error = Case::parse(format!("{GRID}{code}")).expect_err(words);
    assert!(error.cause().contains(words), "{error} does not say {words:?}");
    assert_eq!(error.line(), Some(7), "{error}");
}

/// Whether the first branch has angle limits, and whether there is a warning about the version.
fn reading(case: &Case) -> (bool, bool) {
    let warned = case.warnings().iter().any(|warning| warning.contains("version"));
    (case.branches()[0].angle_limits_deg() == (-30.0..=20.0), warned)
}

const ANGLES: &str = "mpc.branch(:, 12) = -30; mpc.branch(:, 13) = 20;";

#[test]
fn only_version_2_has_angle_limits() {
    for (version, limited) in [("1", false), ("2", true)] {
        for quote in ["'", "\"", ""] {
            for more in ["", "mpc.branch(:, 15) = 0;"] {
                let case =
                    after(&format!("{ANGLES} {more} mpc.version = {quote}{version}{quote};"));
                assert_eq!(reading(&case), (limited, false), "{version} {more}");
            }
        }
    }
}

#[test]
fn a_missing_version_is_told_from_the_widths_with_a_warning_where_it_matters() {
    for (more, expected) in [
        ("", (true, true)),
        ("mpc.branch(:, 15) = 0;", (false, true)),
        ("mpc.branch(:, 17) = 0;", (false, true)),
        ("mpc.branch(:, 17) = 0; mpc.gen(:, 21) = 0;", (true, false)),
        ("mpc.branch(:, 12:13) = 0;", (false, false)),
        ("mpc.branch(:, 12) = -360; mpc.branch(:, 13) = 360;", (false, false)),
        ("mpc.version = char(50);", (true, true)),
    ] {
        assert_eq!(reading(&after(&format!("{ANGLES} {more}"))), expected, "{more}");
    }
    assert!(after("").warnings().is_empty());
}

#[test]
fn separate_matrices_are_of_version_1() {
    for (more, warned) in [("", false), ("gen(:, 21) = 0;", true)] {
        let text = format!("{GRID}{ANGLES} {more} version = '2';").replace("mpc.", "");
        let text = text.replace("mpc", "[baseMVA, bus, gen, branch, areas, gencost]");
        assert_eq!(reading(&Case::parse(text).unwrap()), (false, warned));
    }
}

#[test]
fn an_unknown_version_is_refused() {
    for (version, shown) in [("'3'", "'3'"), ("0", "0"), ("\"two\"", "'two'"), ("[]", "a matrix")] {
        assert_refused(
            &format!("mpc.version = {version};"),
            &format!("mpc.version is {shown}, but"),
        );
    }
}

#[test]
fn parts_of_tables_are_assigned_as_in_matlab() {
    for (code, expected) in [
        ("mpc.branch(:, 6) = 0;", &[0.0, 0.0][..]),
        ("define_constants; mpc.branch(:, [RATE_A RATE_B]) = 7;", &[7.0, 7.0]),
        ("mpc.branch(end, 6) = 7;", &[25.0, 7.0]),
        ("mpc.branch(12) = 7;", &[25.0, 7.0]),
        ("mpc.branch(:, 6) = [3 4];", &[3.0, 4.0]),
        ("mpc.branch(2:-1:1, 6) = [3 4]';", &[4.0, 3.0]),
        ("mpc.branch(:, 6:7) = [1 2; 3 4];", &[1.0, 3.0]),
        ("mpc.branch([], 6) = 7;", &[25.0, 0.0]),
        ("mpc.branch(mpc.branch(:, 6) == 0, 6) = 99;", &[25.0, 99.0]),
        (
            "k = find(mpc.branch(:, 4) > 0.1 & ~mpc.branch(:, 6)); mpc.branch(k, 6) = 7;",
            &[25.0, 7.0],
        ),
        ("mpc.branch([false true], 6) = 7;", &[25.0, 7.0]),
        ("mpc.branch([true true] * 1, 6) = 7;", &[7.0, 0.0]),
        ("mpc.branch(:, 6) = max(mpc.branch(:, 6), 9);", &[25.0, 9.0]),
        ("mpc.branch(:, 6) = 8 * ones(size(mpc.branch, 1), 1);", &[8.0, 8.0]),
        ("r = zeros(1, 1); r(2) = 5; mpc.branch(:, 6) = r(:);", &[0.0, 5.0]),
        ("mpc.branch(1, :) = [];", &[0.0]),
        ("mpc.branch(:, 12) = 1; mpc.branch(:, 5) = []; mpc.branch(:, 6) = 2;", &[2.0, 2.0]),
        ("mpc.branch(end + 1, :) = mpc.branch(1, :);", &[25.0, 0.0, 25.0]),
        ("mpc.branch = [mpc.branch; []; 2 1 0 1 0 6 0 0 0 0 1];", &[25.0, 0.0, 6.0]),
        ("b = mpc.branch; mpc.branch = [b(:, 1:5) [3; 4] b(:, 7:end)];", &[3.0, 4.0]),
    ] {
        let case = after(code);
        let ratings: Vec<_> =
            case.branches().iter().map(|b| b.rating_mw().unwrap_or(0.0)).collect();
        assert_eq!(ratings, expected, "{code}");
    }
}

#[test]
fn expressions_have_matlabs_values() {
    for (expression, expected) in [
        ("1 | 0 & 0", 1.0),
        ("3 > 2 > 1", 0.0),
        ("1 + 1 == 2", 1.0),
        ("~0 + 1", 2.0),
        ("numel([1 ~0 1 ~= 0])", 3.0),
        ("numel(0:0.1:0.3)", 4.0),
        ("numel(3:2) + length(zeros(0, 4))", 0.0),
        ("max(find([0 1; 1 0; 0 0]))", 4.0),
        ("size(mpc.gen(:), 1)", 20.0),
        ("mpc.gen(min(end, 5), end - 1)", 90.0),
        ("round(-2.5)", -3.0),
    ] {
        let case = after(&format!("mpc.bus(2, 3) = {expression};"));
        assert_eq!(case.buses()[1].load_mw(), expected, "{expression}");
    }
}

#[test]
fn what_matlab_refuses_is_refused() {
    assert_refused("mpc.bus(:, 3) = [1 2 3];", "left side is 2 by 1, but the right side is 1 by 3");
    assert_refused("none = []; mpc.bus(1, :) = none;", "right side is 0 by 0");
    assert_refused("mpc.bus(0, 3) = 1;", "index 0");
    assert_refused("mpc.bus(1.5, 3) = 1;", "index 1.5");
    assert_refused("mpc.bus(27) = 1;", "index 27 is not one of 1 to 26");
    assert_refused("mpc.bus(3, :) = [];", "index 3 is not one of 1 to 2");
    assert_refused("mpc.bus(1, 3) = [];", "only whole rows or columns");
    assert_refused("mpc.gen = [mpc.gen [1 2]];", "differ in height");
    assert_refused("k = 1; k(2) = rand; mpc.bus(1, 3) = k(1);", "could change the data");
    assert_refused("mpc.A = []; mpc.A(1, 2) = 1;", "adds constraints");
}

#[test]
fn growth_is_refused_before_the_memory_is_taken() {
    for code in [
        "mpc.bus(1e9, 3) = 1;",
        "mpc.bus(1e300, 1e300) = 1;",
        "mpc.gen = []; mpc.gen(1e15, []) = 1;",
        "mpc.bus = zeros(1e6);",
        "mpc.bus = zeros(1e15, 0);",
        "mpc.bus = 0:1e-300:1;",
        "k = ones(1, 1e5); mpc.bus(k, k) = 1;",
        "k = ones(1, 1e5); mpc.bus = mpc.bus(k, k);",
        &"mpc.bus = [mpc.bus; mpc.bus];".repeat(60),
        &format!("mpc.bus = {}1:1e6{};", "[".repeat(60), "]".repeat(60)),
    ] {
        assert_refused(code, "computes more than its limit");
    }
    assert_refused(&"if 1, ".repeat(65), "limit of 64");
}

#[test]
fn a_grid_too_large_for_memory_is_refused() {
    let padding = " ".repeat(1 << 20);
    let error = Case::parse(format!("{GRID}mpc.bus = ones(2e6, 1);{padding}")).unwrap_err();
    assert!(error.cause().contains("2000000 buses") && error.cause().contains("5500000"));
}

#[test]
fn an_error_does_not_grow_as_it_is_passed_on() {
    let text = format!("{GRID}x = rand;{} mpc.bus = x;", "x = [x];".repeat(1000));
    assert!(Case::parse(text).unwrap_err().cause().len() < 400);
}

#[test]
fn no_change_of_one_character_in_an_edit_causes_a_panic() {
    let code = "k = find(mpc.gen(:, 9) > 8)'; k(3) = 1; k(1) = []; mpc.gen(end + 1, :) = 1;
        mpc.gen(k(1), :) = []; mpc.bus = [mpc.bus zeros(2, 1); 3:16]; mpc.version = '2';";
    after(&code.replace("3:16", "3, ones(1, 13)"));
    for at in 0..code.len() {
        for new in ["", "[", "]", "(", ")", "'", ":", "=", ",", ";", "~", "0", "9", "[]", "é"] {
            let _ = Case::parse([GRID, &code[..at], new, &code[at + 1..]].concat());
        }
    }
}
