//! Guarded norms.

use uzawa::{Mailbox, Model, Settings, Solver, Status};

use super::*;
use crate::support::{assert_close, assert_mentions};

const ANGLES: [f64; 3] = [30.0, -90.0, -30.0];
const FREE: &str = "min = 0, max = 32, linear = -1, quadratic = 0.001";

fn line(count: usize, rest: &str) -> String {
    let phases = (0..count)
        .map(|at| format!("{{ angle = {:?}, expression = 'car{at}.amps' }}", ANGLES[at % 3]));
    format!(
        "[[constraints]]\nname = 'line'\nphases = [{}]\nat_most = {{ parameter = 'limit' }}\n{rest}\n",
        Vec::from_iter(phases).join(", ")
    )
}

fn current(amps: &[f64]) -> f64 {
    let part = |of: fn(f64) -> f64| {
        amps.iter()
            .zip(ANGLES.iter().cycle())
            .map(|(amps, angle)| amps * of(angle.to_radians()))
            .sum::<f64>()
    };
    part(f64::cos).hypot(part(f64::sin))
}

/// The most that the line carries if any of the cars take nothing.
fn worst(amps: &[f64]) -> f64 {
    let subset = |bits: usize| {
        Vec::from_iter(amps.iter().enumerate().map(|(at, amps)| amps * (bits >> at & 1) as f64))
    };
    (0..1 << amps.len()).map(|bits| current(&subset(bits))).fold(0.0, f64::max)
}

#[test]
fn a_solve_meets_the_circle_itself() {
    for marked in ["", "guarded = true"] {
        let model = Model::from_toml(
            &(cars(3, FREE, "")
                + &owner("site", 20.0)
                + &line(3, &format!("owner = 'site'\n{marked}"))),
        )
        .unwrap();
        let answer =
            model.answer(&Solver::new(model.problem().unwrap()).solve(Mailbox::new()).unwrap());
        let amps = Vec::from_iter(answer.variables().map(|(_, amps)| amps));
        assert_eq!(
            (answer.status(), Vec::from_iter(answer.prices().map(|own| own.0))),
            (Status::Solved, vec!["line"])
        );
        assert_close(
            &[current(&amps), answer.objective().unwrap()],
            &[20.0, model.solve_centrally().unwrap().objective().unwrap()],
            1e-5,
        );
    }
}

#[test]
fn a_line_holds_at_every_instant_whichever_cars_take_nothing_and_is_nearly_full() {
    for keys in [FREE, CHARGER] {
        let text = cars(6, keys, "") + &owner("site", 40.0) + &line(6, "owner = 'site'");
        let mut park = Park::new(&text, 6, Settings::new().lease(minutes(1)));
        assert!(park.watch(minutes(2)).peak(worst) <= 40.0 + 1e-7);
        let watch = park.watch(minutes(5));
        assert!(
            watch.peak(worst) <= 40.0 + 1e-7 && watch.mean(current) > 38.5,
            "{keys}: {watch:?}"
        );
        let limits = park.cluster.node(6).unwrap().limits();
        assert_eq!(
            (limits.len(), limits[0].name(), limits[0].limit(), limits[0].risk()),
            (1, "line", 40.0, None)
        );
        assert_mentions(&park.log(), &["guarded: \"line\"\n"]);

        park.cluster.crash(0).unwrap();
        park.set(6, "site.limit", 30.0);
        park.after(minutes(2));
        let watch = park.watch(minutes(5));
        assert!(watch.peak(worst) <= 30.0 + 1e-7 && watch.mean(worst) > 27.0, "{keys}: {watch:?}");
    }
}

#[test]
fn a_line_may_have_several_owners_and_fallbacks() {
    let rest = "owners = ['p', 'q']\nfallbacks = { car0 = 6, car1 = 6, car2 = 6 }";
    let text = cars(3, CHARGER, "") + &owner("p", 22.0) + &owner("q", 22.0) + &line(3, rest);
    let mut park = Park::new(&text, 3, Settings::new().lease(minutes(1)));
    let watch = park.watch(minutes(3));
    assert!(watch.is_legal() && (21.0..=22.0 + 1e-7).contains(&watch.peak(worst)), "{watch:?}");
    let before = park.after(Duration::ZERO);
    [3, 4].into_iter().for_each(|node| park.cluster.crash(node).unwrap());
    assert_eq!(park.after(minutes(2)), Vec::from_iter(before.iter().map(|amps| amps.min(6.0))));
    let refusal =
        Model::from_toml(&text.replace("= 6, car", "= 16, car").replace("= 6 }", "= 16 }"))
            .unwrap_err();
    assert_mentions(&refusal.to_string(), &["\"line\"", "fallbacks"]);
}

#[test]
fn a_reading_in_a_line_is_counted_at_its_stale_value() {
    let site =
        owner("site", 30.0) + "readings = { house = { max_age = '20s', when_stale = 20 } }\n";
    let text = cars(2, FREE, "")
        + &site
        + &line(2, "owner = 'site'").replace("'car0.amps'", "'car0.amps + site.house'");
    let mut park = Park::new(&text, 2, Settings::new());
    let with = |house: f64| {
        move |amps: &[f64]| worst(&[amps[0] + house, amps[1]]).max(worst(&[house, amps[1]]))
    };
    assert!((29.0..=30.0 + 1e-7).contains(&park.watch(minutes(1)).peak(with(20.0))));
    for _ in 0..12 {
        park.set(2, "site.house", 2.0);
        park.after(Duration::from_secs(5));
    }
    assert!((29.0..=30.0 + 1e-7).contains(&with(2.0)(&park.after(Duration::ZERO))));
    park.after(Duration::from_secs(40));
    assert!(park.watch(minutes(1)).peak(with(20.0)) <= 30.0 + 1e-7);
}

#[test]
fn an_abs_across_agents_is_guarded_in_both_directions() {
    let text = cars(2, "min = -20, max = 20, linear = -1, quadratic = 0.001", "")
        + &owner("site", 10.0)
        + "[[constraints]]\nname = 'both'\nowner = 'site'\nexpression = 'abs(car0.amps + car1.amps)'\nat_most = { parameter = 'limit' }";
    let mut park = Park::new(&text, 2, Settings::new());
    assert!(park.watch(minutes(2)).peak(|amps| sum(amps).abs()) <= 10.0 + 1e-7);
    assert_close(&[sum(&park.after(Duration::ZERO))], &[10.0], 1e-4);
}
