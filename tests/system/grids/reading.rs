//! The ways in which case files differ and go wrong.

use uzawa::grid::Case;

use super::{TRIANGLE, edited};

#[track_caller]
fn assert_same(content: impl AsRef<[u8]>) {
    assert_eq!(Case::parse(content), Ok(Case::parse(TRIANGLE).unwrap()));
}

#[track_caller]
fn assert_refused(content: &str, line: Option<usize>, words: &str) {
    let error = Case::parse(content).expect_err(words);
    assert!(error.cause().contains(words), "{error} does not say {words:?}");
    assert_eq!(error.line(), line, "{error}");
}

/// The triangle, with `code` from line 23 on.
fn followed_by(code: &str) -> String {
    edited(&[]) + code
}

#[test]
fn the_tables_are_read_by_row() {
    let case = Case::parse(TRIANGLE).unwrap();
    let buses: Vec<_> = case.buses().iter().map(|b| (b.number(), b.load_mw(), b.area())).collect();
    assert_eq!(buses, [(10, 0.0, 1), (20, 0.0, 2), (30, 150.0, 2)]);
    let (generator, branch) = (&case.generators()[1], &case.branches()[1]);
    assert_eq!((generator.bus(), generator.max_mw(), generator.cost(2.0)), (1, 180.0, 60.0));
    assert_eq!((branch.from(), branch.to(), branch.rating_mw()), (0, 2, Some(80.0)));
    assert_eq!(case.bus_index(30), Some(2));
    assert!(case.warnings().is_empty());
}

#[test]
fn encodings_and_line_ends_make_no_difference() {
    let text = edited(&[("Three", "Trois nœuds, three")]);
    for end in ["\r\n", "\r", "\n\n"] {
        assert_same(text.replace('\n', end));
    }
    let marked = format!("\u{feff}{text}");
    let little = Vec::from_iter(marked.encode_utf16().flat_map(u16::to_le_bytes));
    assert_same(&marked);
    assert_same(&little);
    assert_same(marked.encode_utf16().flat_map(u16::to_be_bytes).collect::<Vec<_>>());
    assert!(Case::parse(&little[2..]).unwrap_err().to_string().contains("byte order mark"));
    assert_same([b"% Z\xfcrich\n", TRIANGLE.as_bytes()].concat());
    assert_same(text.replace(' ', "\u{a0}").replace('-', "\u{2212}"));
}

#[test]
fn layout_makes_no_difference() {
    let text = edited(&[]);
    assert_same(text.replace(";\n", "\n").replace(' ', "\t"));
    assert_same(text.replace(";\n", ";").replace("[\n", "["));
    assert_same(text.replace("mpc", "net"));
    assert_same(text.replace("function mpc = triangle", "clear all; mpc = struct();"));
    assert_same(text.replace("mpc = triangle", "[mpc] = triangle()") + "end\n");
    assert_same(
        text.replace("mpc =", "[baseMVA, bus, gen, branch, areas, gencost] =").replace("mpc.", ""),
    );
    assert_same(edited(&[("10 0 0 50 -50 1 100 1 200 0", "10,0, 0 ,50,-50,1,100,1,200,0,")]));
    assert_same(edited(&[("1 200 0", "1 ... ]; Pmax follows\n 200...\n 0")]));
    assert_same(edited(&[("200 0;", "200 0; % it's ]; 7\n# 1 2 3\n %{\n1 2\n%{\n%}\n3\n %}")]));
}

#[test]
fn the_solved_flows_of_version_1_are_not_angle_limits() {
    let text = edited(&[("mpc =", "[baseMVA, bus, gen, branch, areas, gencost] =")]);
    assert_same(text.replace("mpc.", "").replace("-360 360", "12 3"));
}

#[test]
fn entries_follow_matlabs_arithmetic() {
    for load in [
        "+150.",
        "1.5E+2",
        ".15d3",
        "300/2",
        "100 + 50",
        "200-50",
        "200- 50",
        "(200 -50)",
        "-2^2+154",
        "2^-1*300",
        "2^3^2+86",
        "sqrt(22500)",
        "1.5*mpc.baseMVA",
        "75.*2",
        "[150]",
    ] {
        assert_same(edited(&[("150", load)]));
    }
    assert_refused(&edited(&[("150", "200 -50")]), Some(8), "mpc.bus row 3 has 14 columns, not 13");
}

#[test]
fn statements_that_leave_the_data_alone_are_passed_over() {
    for code in [
        "mpc.bus_name = {'a; ]'; 'Bob''s 5% }'; \"it's ...\"};",
        "mpc.notes.author = upper('x'); mpc.gentype{2} = 'ST'; zones(1, :) = [1 2]';",
        "disp('read'), fprintf('%d\\n', 3);",
        "fixed = 0;\nif fixed\n for k = 1:2\n mpc.gen(k, 9) = mpc.gen(end, 2);\n end\nend",
        "if 1\n x = 2;\nelse\n mpc.baseMVA = 1;\nend",
        "return\nmpc.baseMVA = 1;",
        "function other = helper\nmpc.baseMVA = 1;",
        "mpc.dcline = []; mpc.A = [];",
    ] {
        assert_same(followed_by(code));
    }
    let case = Case::parse(followed_by("mpc.dcline = [10 30 1];")).unwrap();
    assert_eq!(case.warnings(), ["mpc.dcline is ignored: the model has no DC lines"]);
}

#[test]
fn conversions_of_units_are_applied() {
    for names in [
        "define_constants;",
        "[~, ~, ~, ~, ~, ~, PD, ...\n QD] = idx_bus;\n[F T R BR_X] = idx_brch;",
    ] {
        let case = Case::parse(followed_by(&format!(
            "{names}
            ohms = (mpc.bus(1, 10) * 1e3)^2 / (mpc.baseMVA * 1e6);
            mpc.branch(:, 3:BR_X) = mpc.branch(:, [3 BR_X]) / ohms;
            mpc.bus(:, [PD, QD]) = mpc.bus(:, [PD, QD]) / 1e3;
            factor = 0.8;
            mpc.bus(:, QD) = mpc.bus(:, PD) * sin(acos(factor));
            mpc.bus(:, PD) = mpc.bus(:, PD) .* factor + mpc.bus(:, QD);"
        )))
        .unwrap();
        assert!((case.buses()[2].load_mw() - 0.15 * (0.8 + 0.6)).abs() < 1e-12);
        assert!((case.branches()[0].reactance() - 0.1 / 121.0).abs() < 1e-12);
    }
}

#[test]
fn other_changes_are_refused_by_line() {
    for (code, words) in [
        ("mpc = scale_load(2, mpc);", "could change the data"),
        ("[mpc, x] = deal(1, 2);", "could change the data"),
        ("mpc.('baseMVA') = 1;", "could change the data"),
        ("for k = 1:3, mpc.bus(k, 3) = 0; end", "could change the data"),
        ("if nargin > 0, mpc.baseMVA = 1; end", "could change the data"),
        ("eval('mpc.baseMVA = 1');", "could change the data"),
        ("x = evalc('mpc.baseMVA = 1');", "could change the data"),
        ("adjust_loads", "could change the data"),
        ("k = 2; k{1} = 3; mpc.baseMVA = k;", "could change the data"),
        ("k = rand(); mpc.bus(:, 3) = k * mpc.bus(:, 3);", "`rand` is not a known"),
        ("mpc.bus(:, 3) = mpc.bus(:, 14);", "index 14"),
        ("mpc.gen = [mpc.gen, mpc.bus];", "differ in height"),
        ("mpc.A = sparse(1, 4, 1);", "adds constraints"),
    ] {
        assert_refused(&followed_by(code), Some(23), words);
    }
}

#[test]
fn bad_data_are_named_with_their_place() {
    for (old, new, line, words) in [
        ("10 3 0 0", "10 3 0", 6, "mpc.bus row 1 has 12 columns, not 13"),
        ("30 1 150", "20 1 150", 8, "bus number 20 appears twice"),
        ("30 1 150", "30 5 150", 8, "the type of bus row 3 is 5"),
        ("150", "NaN", 8, "Pd of bus row 3 is NaN"),
        ("150", "Inf", 8, "Pd of bus row 3 is inf"),
        ("150", "150MW", 8, "mpc.bus row 3"),
        ("150", "150,5", 8, "a comma inside a number"),
        ("180 0", "180 190", 12, "gen row 2 has Pmin 190 above Pmax 180"),
        ("20 0 0 50", "21 0 0 50", 12, "gen row 2 names bus 21"),
        ("0.03 0.1", "0.03 0", 17, "branch row 3 (20-30) has zero reactance"),
        ("0 80 0", "0 -80 0", 16, "rateA of branch row 2 is -80"),
        ("80 0 0 0 0 1 -360 360", "80 0 0 0 0 1 5 -5", 16, "angmin 5 above angmax -5"),
        ("2 30 0 0", "3 -1 30 0", 21, "gencost row 2 is not convex"),
        ("2 30 0 0", "4 1 30 0", 21, "gencost row 2 is cubic"),
        ("2 30 0 0", "7 1 30 0", 21, "needs 7 values, not 6"),
        ("2 0 0 2 30 0 0 0 0 0", "1 0 0 3 0 0 50 900 99 1000", 21, "gencost row 2 is not convex"),
        ("2 0 0 2 30 0 0 0 0 0", "1 0 0 3 0 0 50 900 50 1000", 21, "do not rise"),
        ("  2 0 0 2 30 0 0 0 0 0;\n", "", 20, "each generator needs one cost"),
        ("180 0;\n];", "180 0;", 10, "mpc.gen is never closed"),
        ("mpc.baseMVA", "mpc.names = {'a';\nmpc.baseMVA", 4, "mpc.names is never closed"),
        ("mpc.gencost", "%{\nmpc.gencost", 19, "block comment is never closed"),
    ] {
        assert_refused(&edited(&[(old, new)]), Some(line), words);
    }
    assert_refused(&edited(&[("mpc.gencost", "mpc.costs")]), None, "mpc.gencost is missing");
    assert_refused(&edited(&[("MVA = 100", "MVA = 0")]), None, "baseMVA must be");
    assert_refused("", None, "not a MATPOWER case");
    assert_refused("MATLAB 5.0 MAT-file", None, "savecase");
    let error = Case::read("no/such/case.m").unwrap_err().to_string();
    assert!(error.starts_with("no/such/case.m: cannot be read"), "{error}");
}

#[test]
fn a_piecewise_cost_may_miss_convexity_by_rounding() {
    let text = edited(&[("2 0 0 2 30 0 0 0 0 0", "1 0 0 3 0 0 60 1800.1 120 3600")]);
    let case = Case::parse(text).unwrap();
    assert!((case.generators()[1].cost(0.0) - 0.2).abs() < 1e-9);
    assert!((case.generators()[1].cost(120.0) - 3600.2).abs() < 1e-9);
    assert!(case.warnings()[0].contains("gencost row 2"));
}

#[test]
fn a_file_cut_anywhere_is_refused() {
    let text = edited(&[("Three", "Três")]);
    for end in 0..=text.rfind(']').unwrap() {
        assert!(Case::parse(&text.as_bytes()[..end]).is_err(), "cut at {end}");
    }
}

#[test]
fn no_change_of_one_character_causes_a_panic() {
    let text = followed_by("k = {'a'}; if 1, mpc.bus(:, [3 end]) = mpc.bus(:, 3:4) / 2^2; end");
    let mut refused = 0;
    for at in 0..text.len() {
        for byte in *b"[]()'.:=%\n-9e\xff" {
            let mut bytes = text.clone().into_bytes();
            bytes[at] = byte;
            refused += usize::from(Case::parse(bytes).is_err());
        }
    }
    assert!(refused > text.len());
}

#[test]
fn nesting_and_work_are_limited() {
    for opener in ["(", "[", "-", "{", "sqrt(", "2^-("] {
        let code = format!("mpc.baseMVA = {}", opener.repeat(100_000));
        assert_eq!(Case::parse(followed_by(&code)).unwrap_err().line(), Some(23));
    }
    assert_refused(&followed_by(&format!("x = {}", "{".repeat(65))), Some(23), "limit of 64");
    assert_refused(&followed_by("mpc.bus = 1:1e14;"), Some(23), "computes more than");
    let doubling = format!("x = 1; {} mpc.bus = x;", "x = [x x];".repeat(60));
    assert_refused(&followed_by(&doubling), Some(23), "computes more than");
}

#[test]
fn a_load_is_set_only_where_it_can_be_served() {
    let mut case = Case::parse(edited(&[("20 2 0", "20 4 0")])).unwrap();
    case.set_load(2, 70.0).unwrap();
    assert!(case.set_load(1, 1.0).unwrap_err().cause().contains("out of service"));
    assert!(case.set_load(3, 1.0).is_err() && case.set_load(2, f64::NAN).is_err());
    assert_eq!(case.buses()[2].load_mw(), 70.0);
}
