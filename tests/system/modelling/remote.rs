//! A home writes only its own model.

use std::thread;

use uzawa::{AgentData, FileError, Model, Remote, Solver, Status};

use super::{SITE, assemble, assert_fault, assert_refused, edited, optimum, stored};
use crate::support::switch::Switch;
use crate::support::{assert_close, assert_mentions, id};

const HOME: &str = r#"[[agents]]
name = "bike"
variables = [{ name = "amps", min = 0, max = 16, linear = -1, quadratic = 0.01 }]

[[constraints]]
name = "fuse"
terms = [{ variable = "bike.amps", linear = 1, fallback = 2 }]
"#;

fn site() -> Vec<AgentData> {
    stored(&Model::from_toml(SITE).unwrap())
}

fn enrol(text: &str, site: &[AgentData]) -> Result<Model, FileError> {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("home.toml");
    std::fs::write(&path, text).unwrap();
    Model::read_newcomer(path, id(9), site)
}

#[test]
fn a_home_in_another_process_takes_part_by_name() {
    let mut own = Model::new();
    own.add_agent_at(id(9), "bike").unwrap();
    let amps = own.add_variable(id(9), "amps", 0.0..=16.0);
    own.add_cost(id(9), 0.01 * amps.square() - amps);
    // In another order than the owner's.
    let flow = own.add_remote_constraint("flow", Remote::at_least(id(0)).guarded());
    let fuse = own.add_remote_constraint("fuse", Remote::at_most(id(0)).guarded());
    own.set_term(flow, id(9), amps);
    own.set_term(fuse, id(9), amps);

    let mut others = assemble(&site());
    others.remote_neighbour(id(0), id(9));
    let switch = Switch::default();
    let runs = [others, own.problem().unwrap()].map(|problem| {
        let handle = Solver::new(problem).spawn(switch.clone()).unwrap();
        thread::spawn(move || handle.wait())
    });
    let [_, solution] = runs.map(|run| run.join().unwrap());
    assert_eq!(solution.status(), Status::Solved, "{}", solution.message());
    assert_close(&[own.answer(&solution).value(amps).unwrap()], &[20.0 / 3.0], 1e-3);
}

#[test]
fn a_remote_constraint_has_no_right_side_and_no_owner_here() {
    let mut model = Model::new();
    let home = model.add_agent("home");
    let x = model.add_variable(home, "x", ..);
    let fuse = model.add_remote_constraint("fuse", Remote::at_most(id(0)));
    model.set_term(fuse, home, x);
    assert_refused(&model, &["\"fuse\"", "add_agent_at"]);
    assert_mentions(&model.audit().unwrap_err().to_string(), &["owned elsewhere"]);
    model.set_right_side(fuse, 1.0);
    assert_mentions(model.take_misuses()[0].cause(), &["only its owner"]);
}

#[test]
fn a_file_is_bound_to_the_site_or_says_all_itself() {
    let site = site();
    let bound = stored(&enrol(HOME, &site).unwrap());
    assert_eq!(
        (bound[0].id(), bound[0].owners(), bound[0].is_guarded()),
        (id(9), vec![id(0)], true)
    );
    let third = 19.0 / 3.0;
    assert_close(
        &optimum(assemble(site.iter().chain(&bound))),
        &[third, 16.0, third, 1.0, third],
        1e-3,
    );

    let whole = edited(HOME, "\"bike\"", "\"bike\"\nid = 9")
        + "owner = 'site'\nowner_id = 0\nsense = 'at_most'\nguarded = true";
    assert_eq!(stored(&Model::from_toml(&whole).unwrap()), bound);
    assert_eq!(stored(&enrol(&whole, &site).unwrap()), bound);
    assert_fault(Model::from_toml(HOME), 5, &["enrol", "`owner_id`"]);
    assert_fault(Model::from_toml(&edited(&whole, "id = 9", "")), 10, &["its own `id`"]);
    assert_fault(Model::from_toml(&edited(&whole, "sense = 'at_most'", "")), 6, &["`sense`"]);
}

#[test]
fn the_site_supplies_the_direction() {
    let site = site();
    let flow = stored(&enrol(&edited(HOME, "\"fuse\"", "\"flow\""), &site).unwrap());
    assert_eq!(flow[0].term_sign(0), -1.0);
}

#[test]
fn a_file_that_disagrees_with_the_site_is_refused() {
    let site = site();
    let cases: &[(&str, &str, usize, &[&str])] = &[
        ("\"fuse\"", "\"fues\"", 6, &["mean \"fuse\""]),
        ("\"fuse\"", "\"fuse\"\nat_most = 32", 7, &["remove `at_most`"]),
        ("\"fuse\"", "\"fuse\"\nsense = 'at_least'", 7, &["its sense is \"at_most\""]),
        ("\"fuse\"", "\"fuse\"\nsense = 'atmost'", 7, &["mean \"at_most\""]),
        ("\"fuse\"", "\"fuse\"\nguarded = false", 7, &["`guarded` is true"]),
        ("\"fuse\"", "\"fuse\"\nowner = 'van'", 7, &["its owner is \"site\""]),
        ("\"fuse\"", "\"fuse\"\nowner_id = 1", 7, &["the id 0"]),
        ("\"fuse\"", "\"mine\"\nguarded = true\nat_most = 3", 5, &["no constraint of the site"]),
        ("\"bike\"", "\"van\"", 2, &["an agent of the site"]),
        ("\"bike\"", "\"bike\"\nid = 4", 3, &["the id 9"]),
        ("fallback = 2", "fallback = 11", 7, &["sum to 21", "limit of 20"]),
    ];
    for &(from, to, line, words) in cases {
        assert_fault(enrol(&edited(HOME, from, to), &site), line, words);
    }
}

#[test]
fn an_owner_of_version_1_leaves_the_direction_to_the_file() {
    let mut model = Model::new();
    let owner = model.add_agent("site");
    model.add_constraint("fuse", uzawa::Expr::default().at_most(5.0).owner(owner).unguarded());
    // In version 1, terms have no names.
    let mut site = serde_json::to_value(&stored(&model)[0]).unwrap();
    site["version"] = 1.into();
    site["terms"][0].as_object_mut().unwrap().remove("name").unwrap();
    let site = [serde_json::from_value(site).unwrap()];
    let home = edited(HOME, ", fallback = 2", "");
    assert_fault(enrol(&home, &site), 5, &["add a `sense`"]);
    assert_fault(enrol(&format!("{home}sense = 'equals'"), &site), 8, &["an inequality"]);
    let bound = stored(&enrol(&format!("{home}sense = 'at_most'"), &site).unwrap());
    assert_close(&optimum(assemble([&site[0], &bound[0]])), &[5.0], 1e-4);
}
