//! Legal set-points that fill a limit, and turns where it is too small for all.

use uzawa::{Settings, Values};

use super::*;

#[track_caller]
fn assert_even(watch: &Watch, cars: std::ops::Range<usize>, amp_minutes: f64) {
    let energies = Vec::from_iter(cars.map(|car| 60.0 * watch.mean(|amps| amps[car])));
    let spread = energies
        .iter()
        .fold(0.0_f64, |most, a| energies.iter().fold(most, |most, b| most.max(a - b)));
    assert!(spread <= amp_minutes, "{energies:.1?}");
}

#[test]
fn seven_cars_fill_each_limit_with_legal_offers() {
    for keys in [CHARGER.to_owned(), format!("{CHARGER}, quadratic = 0.02")] {
        let mut park = Park::new(&behind_a_fuse(7, &keys, 0.0), 7, Settings::new());
        for (limit, used) in
            [(25.0, 25.0), (6.1, 6.0), (13.0, 13.0), (30.0, 30.0), (5.0, 0.0), (200.0, 112.0)]
        {
            park.set(7, "site.limit", limit);
            let change = park.watch(Duration::from_secs(40));
            let watch = park.watch(minutes(10));
            assert!(
                change.is_legal() && watch.is_legal() && watch.peak(sum) == used,
                "{limit}: {watch:?}"
            );
            assert!(watch.share_at(used) > 0.75, "{limit}: {watch:?}");
        }
    }
}

#[test]
fn equal_cars_get_equal_energy_to_within_one_turn() {
    for (limit, keys) in
        [(25.0, ""), (6.1, ""), (13.0, ", quadratic = 0.02"), (25.0, ", min_on = '5m'"), (47.0, "")]
    {
        let mut park =
            Park::new(&behind_a_fuse(7, &format!("{CHARGER}{keys}"), limit), 7, Settings::new());
        let watch = park.watch(minutes(60));
        // A turn is five minutes, at the 6 or 7 A that a car then has.
        assert_even(&watch, 0..7, 5.0 * 7.0);
        assert!(watch.mean(sum) > 0.92 * limit.floor(), "{limit}{keys}: {}", watch.mean(sum));
    }
}

#[test]
fn cars_that_come_late_get_their_share_though_any_division_is_optimal() {
    let mut park = Park::new(&behind_a_fuse(5, CHARGER, 20.0), 5, Settings::new());
    (1..5).for_each(|car| park.set(car, &format!("car{car}.most"), 0.0));
    assert_eq!(park.after(minutes(30)), [16.0, 0.0, 0.0, 0.0, 0.0]);
    for car in 1..5 {
        park.set(car, &format!("car{car}.most"), 16.0);
        park.after(minutes(1));
    }
    assert_even(&park.watch(minutes(60)), 0..5, 2.0 * 5.0 * 7.0);
}

#[test]
fn min_on_and_min_off_hold_but_for_a_cut() {
    let keys = format!("{CHARGER}, min_on = '4m', min_off = '7m'");
    let mut park = Park::new(&behind_a_fuse(4, &keys, 12.0), 4, Settings::new());
    let watch = park.watch(minutes(90));
    for car in 0..4 {
        let (on, off) = (watch.spells(car, true), watch.spells(car, false));
        assert!(on.len() >= 3 && on.iter().all(|span| *span + ms(20) >= minutes(4)), "{on:?}");
        assert!(off.iter().all(|span| *span + ms(20) >= minutes(7)), "{off:?}");
    }
    park.set(4, "site.limit", 0.0);
    assert_eq!(sum(&park.after(Duration::from_secs(3))), 0.0);
}

#[test]
fn a_fallback_is_legal_and_a_car_keeps_it_when_it_is_cut_off() {
    let text = behind_a_fuse(2, CHARGER, 30.0) + "fallbacks = { car0 = 7.5, car1 = 5 }";
    let mut park = Park::new(&text, 2, Settings::new().lease(Duration::from_secs(20)));
    assert_eq!(park.after(minutes(1)), [15.0, 15.0]);
    park.cluster.crash(2).unwrap();
    assert_eq!(park.after(minutes(1)), [7.0, 0.0]);
}

#[test]
fn three_owners_give_the_same_cars_their_turns_also_while_one_is_dead() {
    let owners = ["p", "q", "r"].map(|name| owner(name, 27.0)).concat();
    let text = cars(7, CHARGER, "") + &owners + &fuse("fuse", 0..7, "owners = ['p', 'q', 'r']");
    let mut park = Park::new(&text, 7, Settings::new().lease(Duration::from_secs(20)));
    let watch = park.watch(minutes(60));
    assert!(
        watch.is_legal() && watch.peak(sum) == 27.0 && watch.mean(sum) > 24.5,
        "{}",
        watch.mean(sum)
    );
    assert_even(&watch, 0..7, 5.0 * 7.0);
    park.cluster.crash(8).unwrap();
    park.after(minutes(2));
    let watch = park.watch(minutes(60));
    assert!(watch.is_legal() && watch.peak(sum) == 18.0 && watch.mean(sum) > 16.0, "{watch:?}");
    assert_even(&watch, 0..7, 2.0 * 5.0 * 7.0);
}

#[test]
fn the_owners_of_nested_limits_agree_and_leave_no_room_unused() {
    let limits = fuse("outer", 0..6, "owner = 'site'") + &fuse("inner", 0..3, "owner = 'house'");
    let text = cars(6, CHARGER, "") + &owner("site", 19.0) + &owner("house", 6.0) + &limits;
    let watch = Park::new(&text, 6, Settings::new()).watch(minutes(60));
    assert!(
        watch.is_legal() && watch.peak(sum) == 19.0 && watch.peak(|amps| sum(&amps[..3])) == 6.0
    );
    assert!(watch.mean(sum) > 17.3, "{}", watch.mean(sum));
    assert_even(&watch, 0..3, 5.0 * 7.0);
}

#[test]
fn a_car_whose_plan_is_below_its_least_level_takes_turns_with_a_continuous_load() {
    let heater = "[[agents]]\nname = 'car1'\nvariables = [{ name = 'amps', min = 0, max = 32, linear = -2, quadratic = 0.025 }]\n";
    let text = cars(1, &format!("{CHARGER}, quadratic = 0.05"), "")
        + heater
        + &owner("site", 32.0)
        + &fuse("fuse", 0..2, "owner = 'site'");
    let watch = Park::new(&text, 2, Settings::new()).watch(minutes(120));
    // The relaxation gives the car 4 A.
    let car = watch.mean(|amps| amps[0]);
    assert!((3.0..5.0).contains(&car) && watch.peak(sum) <= 32.0 + 1e-9, "{car}");
}

#[test]
fn a_home_keeps_its_own_constraints_at_each_level() {
    let text = "[[agents]]\nname = 'home'\nvariables = [
            { name = 'amps', min = 6, max = 16, semicontinuous = true, step = 1, linear = -1 },
            { name = 'grid', min = 0, max = 40 }]\n".to_owned()
        + &owner("site", 12.5)
        + "[[constraints]]\nname = 'balance'\nexpression = 'home.grid - home.amps'\nequals = 3\n
           [[constraints]]\nname = 'fuse'\nowner = 'site'\nexpression = 'home.grid'\nat_most = { parameter = 'limit' }";
    let mut park = Park::new(&text, 1, Settings::new());
    for (limit, amps) in [(12.5, 9.0), (8.5, 0.0), (30.0, 16.0)] {
        park.set(1, "site.limit", limit);
        park.after(minutes(1));
        crate::support::assert_close(park.cluster.drawn()[0].x(), &[amps, amps + 3.0], 1e-8);
    }
}

#[test]
fn what_a_car_leaves_goes_to_the_others_until_it_takes_more() {
    let mut park = Park::new(
        &behind_a_fuse(2, &format!("{CHARGER}, quadratic = 0.01"), 27.0),
        2,
        Settings::new(),
    );
    park.set(2, "site.limit", 26.0);
    assert_eq!(park.after(minutes(1)), [13.0, 13.0]);
    let draws = |park: &mut Park, most: f64| {
        for _ in 0..12 {
            let amps = park.after(Duration::from_secs(5))[0].min(most);
            park.cluster.send(0, &Values::new().drawn("car0.amps", amps)).unwrap();
        }
        park.after(Duration::ZERO)
    };
    assert_eq!(draws(&mut park, 9.8), [11.0, 15.0]);
    assert_eq!(draws(&mut park, 16.0), [13.0, 13.0]);
    assert_eq!(draws(&mut park, 0.0), [6.0, 16.0]);
    // With no further word it is tried again.
    assert_eq!(park.after(minutes(6)), [13.0, 13.0]);
    let refusal = park.cluster.send(0, &Values::new().drawn("car0.amp", 1.0)).unwrap_err();
    crate::support::assert_mentions(&refusal.to_string(), &["unknown variable", "car0.amps"]);
}
