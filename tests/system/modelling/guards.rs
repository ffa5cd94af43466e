//! Guards, fallbacks and horizons of modelled agents.

use uzawa::{Changes, ConstraintId, Expr, Guards, Horizon, Model, Sim, Solver, Variable};

use super::{OPTIMUM, SITE, assert_refused, optimum, stored};
use crate::support::{assert_close, id, ms};

/// A site with a guarded fuse of 10, and no holder yet.
fn site() -> (Model, ConstraintId) {
    let mut model = Model::new();
    let site = model.add_agent("site");
    let fuse = model.add_constraint("fuse", Expr::default().at_most(10.0).owner(site).guarded());
    (model, fuse)
}

fn join(model: &mut Model, fuse: ConstraintId, name: &str) -> Variable {
    let car = model.add_agent(name);
    let x = model.add_variable(car, "x", 1.0..=16.0);
    model.add_cost(car, (x - 8.0).square());
    model.set_term(fuse, car, x);
    x
}

#[test]
fn a_newcomer_is_guarded_and_leaves_the_owner_as_it_was() {
    let (mut model, fuse) = site();
    let before = stored(&model).remove(0);
    for name in ["a", "b"] {
        join(&mut model, fuse, name);
    }
    let agents = stored(&model);
    assert_eq!(agents[0], before);
    assert!(agents.iter().all(|data| data.is_guarded() && data.term_name(0) == Some("fuse")));
    assert_close(&optimum(model.problem().unwrap()), &[5.0; 2], 1e-4);
}

#[test]
fn fallbacks_must_fit_up_to_rounding() {
    let (mut model, fuse) = site();
    let [a, b, _] = ["a", "b", "c"].map(|name| join(&mut model, fuse, name).agent());
    let keep = model.add_parameter(a, "keep", 0.1);
    model.set_fallback(fuse, a, keep);
    model.set_fallback(fuse, b, 0.2);
    model.set_right_side(fuse, 1.3);
    assert!(model.problem().is_ok());
    model.set_parameter(keep, 0.11);
    assert_refused(&model, &["\"fuse\"", "more than its limit of 1.3"]);
    assert!(model.agent(a).is_ok(), "a running site reports what it cannot promise");
    model.remove_agent(a).unwrap();
    let audit = model.audit().unwrap();
    let listed = &audit.guarded()[0];
    assert_eq!((listed.holders(), listed.fallbacks(), listed.limit()), (2, Some(1.2), 1.3));
}

#[test]
fn misplaced_guards_and_fallbacks_are_refused() {
    type Change = fn(&mut Model, ConstraintId, Variable);
    let cases: [(Change, &str); 5] = [
        (|m, _, x| _ = m.add_constraint("c", x.equals(2.0).guarded()), "only an inequality"),
        (|m, fuse, x| m.set_fallback(fuse, x.agent(), x), "numbers and its own"),
        (|m, fuse, x| m.set_fallback(fuse, x.agent(), f64::NAN), "NaN"),
        (|m, fuse, _| m.set_fallback(fuse, m.next_id(), 1.0), "no term of agent"),
        (
            |m, _, x| {
                let plain = m.add_constraint("c", x.at_most(2.0).shared().unguarded());
                m.set_fallback(plain, x.agent(), 1.0);
            },
            "not guarded",
        ),
    ];
    for (change, cause) in cases {
        let (mut model, fuse) = site();
        let x = join(&mut model, fuse, "car");
        change(&mut model, fuse, x);
        assert_refused(&model, &[cause]);
    }
}

#[test]
fn a_local_constraint_is_guarded_once_it_is_shared() {
    let mut model = Model::new();
    let home = model.add_agent("home");
    let x = model.add_variable(home, "x", 0.0..);
    let fuse = model.add_constraint("fuse", x.at_most(10.0).guarded());
    assert!(!stored(&model)[0].is_guarded());
    join(&mut model, fuse, "car");
    assert!(stored(&model).iter().all(|data| data.is_guarded()));
}

#[test]
fn stored_data_labels_allowances_in_the_written_sign() {
    let agents = stored(&Model::from_toml(SITE).unwrap());
    let [site, shed] = [0, 2].map(|at| &agents[at]);
    assert_eq!([0, 1, 2].map(|term| shed.term_name(term)), [Some("fuse"), Some("flow"), None]);
    assert_eq!([0, 1].map(|term| shed.term_sign(term)), [1.0, -1.0]);
    assert_eq!([0, 1].map(|row| site.row_sign(row)), [1.0, -1.0]);
    assert_eq!(shed.values(&[4.0, 1.0])[1], ("shed.pump".to_owned(), 1.0));
}

#[test]
fn oracles_declare_guards_in_the_solvers_sign() {
    let model = Model::from_toml(SITE).unwrap();
    let [site, van, shed] = [0, 1, 2].map(|at| model.agent(id(at)).unwrap().oracle());
    assert_eq!(site.guards(), Guards::new().row(0, 20.0).term(0).row(1, -1.0).term(1));
    assert_eq!(van.guards(), Guards::new().term_with_fallback(0, 5.0));
    assert_eq!(
        shed.guards(),
        Guards::new()
            .term_with_fallback(0, 5.0)
            .term_with_fallback(1, -2.0)
            .offset(1, 1, -1.0, 0.0)
    );
    let mut x = [-1.0, 17.0];
    van.clamp(&mut x);
    assert_eq!(x, [0.0, 16.0]);
}

#[test]
fn an_imported_row_can_be_guarded() {
    let (owner, fuse) = site();
    let mut model = Model::new();
    model.add_oracle(owner.agent(id(0)).unwrap());
    let fuse = model.import_guarded_row("theirs", owner.row(fuse).unwrap());
    let car = join(&mut model, fuse, "car").agent();
    model.set_fallback(fuse, car, 2.0);
    assert_eq!(
        model.agent(car).unwrap().oracle().guards(),
        Guards::new().term_with_fallback(0, 2.0)
    );
    assert_close(&optimum(model.problem().unwrap()), &[8.0], 1e-4);
}

#[test]
fn a_controller_of_a_file_keeps_the_fuse_as_parameters_change() {
    let mut model = Model::from_toml(SITE).unwrap();
    let solver = Solver::new(model.problem().unwrap())
        .settings(crate::support::prompt())
        .on_set_point(|_| {});
    let handle = solver.control(Sim::new(1).loss(0.2)).unwrap();
    let watch = || {
        let mut x = Vec::new();
        for _ in 0..500 {
            handle.run_for(ms(10));
            x = handle.set_points().iter().flat_map(|point| point.x().to_vec()).collect();
            assert!(x.len() < 4 || x[0] + x[2] + x[3] <= 20.0 + 1e-9, "{x:?}");
        }
        x
    };
    assert_close(&watch(), &OPTIMUM, 1e-2);
    for (wish, expected) in [(4.0, [4.0, 4.0, 15.0, 1.0]), (16.0, OPTIMUM)] {
        model.set_parameter_by_name("van.wish", &[wish]).unwrap();
        handle.apply(Changes::new().replace(id(1), model.agent(id(1)).unwrap())).unwrap();
        assert_close(&watch(), &expected, 1e-2);
    }
}

#[test]
fn names_give_the_horizon() {
    let (mut model, fuse) = site();
    let x = join(&mut model, fuse, "car");
    let car = x.agent();
    assert_eq!(model.agent(car).unwrap().oracle().horizon(), None);
    for name in ["a[1]", "b[0]", "a[0]", "b[2]", "a[2]", "a[+3]"] {
        model.add_variable(car, name, ..);
    }
    model.add_constraint("line[2]", x.equals(1.0).owner(id(0)));
    model.add_constraint("line[1]", x.at_most(9.0).owner(id(0)));
    model.add_constraint("line[0]", x.at_most(9.0).owner(id(0)));
    let horizon =
        |at: usize| stored(&model).remove(at).agent().unwrap().oracle().horizon().unwrap();
    assert_eq!(horizon(0), Horizon::new(vec![], vec![0, 1, 1, 3], vec![0, 1, 2, 2]));
    assert_eq!(horizon(1), Horizon::new(vec![0, 5, 2, 1, 4, 5, 6], vec![], vec![0, 1, 2, 2]));
}
