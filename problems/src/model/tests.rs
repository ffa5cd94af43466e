//! A model that lives long: visitors come and go, and callers make mistakes.

use super::*;

fn site() -> (Model, Variable, ConstraintId) {
    let mut model = Model::new();
    let site = model.add_agent("site");
    let base = model.add_variable(site, "base", 0.0..=1.0);
    let feeder = model.add_constraint("feeder", base.at_most(4.0).shared());
    (model, base, feeder)
}

fn plug_in(model: &mut Model, car: AgentId, feeder: ConstraintId) -> (Variable, ConstraintId) {
    let power = model.add_variable(car, "power", 0.0..=11.0);
    model.add_cost(car, (power - 3.0).square());
    model.set_term(feeder, car, power);
    (power, model.add_constraint("cable", power.at_most(9.0)))
}

#[test]
fn visitors_leave_nothing_behind() {
    let (mut model, base, feeder) = site();
    let before = model.agent_data(base.agent()).unwrap();
    for visit in 1..=100_000 {
        let car = model.add_agent("car");
        assert_eq!(car.get(), visit);
        plug_in(&mut model, car, feeder);
        model.remove_agent(car).unwrap();
    }
    let terms = model.constraints[&feeder].terms.len();
    assert_eq!([model.members.len(), model.constraints.len(), terms], [1; 3]);
    assert_eq!(model.agent_data(base.agent()).unwrap(), before);
}

#[test]
fn an_id_is_used_again_without_its_variables() {
    let (mut model, _, feeder) = site();
    let car = model.add_agent("car");
    let (stale, _) = plug_in(&mut model, car, feeder);
    assert!(model.add_agent_at(car, "van").unwrap_err().cause().contains("already"));
    model.remove_agent(car).unwrap();
    model.add_agent_at(car, "van").unwrap();
    let (power, _) = plug_in(&mut model, car, feeder);
    assert_eq!(model.find_variable("van.power"), Some(power));
    assert_eq!(model.problem().unwrap().len(), 2);

    model.set_bounds(stale, 0.0..=1.0);
    assert_eq!(model.take_misuses().len(), 1);
    model.set_cost(car, stale);
    assert!(model.agent_data(car).unwrap_err().cause().contains("was removed"));

    model.add_agent_at(AgentId::new(40), "bus").unwrap();
    assert_eq!(model.next_id().get(), 41);
}

#[test]
fn a_misuse_has_no_effect_and_is_reported_until_it_is_collected() {
    let (mut model, base, feeder) = site();
    let (site, car) = (base.agent(), model.add_agent("car"));
    let (power, cable) = plug_in(&mut model, car, feeder);
    model.remove_agent(car).unwrap();
    let own = model.add_constraint("own", base.at_least(0.5));
    let before = model.agent_data(site).unwrap();

    let misuses: [&dyn Fn(&mut Model); 7] = [
        &|model| model.add_cost(car, 1.0),
        &|model| model.set_bounds(power, ..),
        &|model| _ = model.add_vector(car, "late", 3, ..),
        &|model| model.set_term(own, car, power + 2.0),
        &|model| model.set_term(cable, site, base),
        &|model| model.set_right_side(cable, 1.0),
        &|model| _ = model.add_constraint("pair", (base + power).at_most(1.0).owner(site)),
    ];
    for misuse in misuses {
        misuse(&mut model);
        assert!(model.problem().is_err());
        assert!(model.agent_data(site).unwrap_err().cause().contains("take_misuses"));
        assert_eq!(model.take_misuses().len(), 1);
        assert_eq!(model.agent_data(site).unwrap(), before);
        assert_eq!(model.problem().unwrap().len(), 1);
    }

    model.add_cost(car, 1.0);
    model.set_right_side(cable, 1.0);
    let places: Vec<_> = model.take_misuses().iter().map(|e| e.place().to_owned()).collect();
    assert_eq!(places, ["agent 1", "a constraint"]);
}
