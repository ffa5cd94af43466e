//! Simulated devices that misbehave.

use uzawa::{Conduct, HolderState, Settings};

use super::*;
use crate::support::assert_mentions;

fn park() -> Park {
    let keys = "min = 6, max = 16, semicontinuous = true, step = 1, linear = -1";
    let chargers =
        cars(3, keys, "device = { protocol = 'ocpp1.6', id = 'CP-#', current = 'amps' }");
    let text = chargers + &owner("site", 30.0) + &fuse("fuse", 0..3, "owner = 'site'");
    let mut park = Park::new(&text, 3, Settings::new().lease(minutes(1)));
    assert_eq!(park.after(ms(60_500)), [10.0; 3]);
    park
}

#[test]
fn a_charger_with_no_car_is_held_at_0() {
    let mut park = park();
    park.cluster.set_conduct(id(0), Conduct::IsFree).unwrap();
    assert_eq!(park.after(minutes(1)), [0.0, 15.0, 15.0]);
    assert_eq!(park.cluster.drawn()[0].offered(), [0.0]);
    park.cluster.set_conduct(id(0), Conduct::Takes(6.5)).unwrap();
    assert_eq!(park.after(minutes(2)), [6.5, 11.0, 11.0]);
}

#[test]
fn a_charger_that_misbehaves_is_counted_at_its_worst_and_reported_until_it_obeys() {
    use Conduct::*;
    for (faults, cause) in [
        (&[Refuses][..], "it refuses"),
        (&[Disconnects], "cannot be reached"),
        (&[Disconnects, Reboots], "cannot be reached"),
        (&[Refuses, Reboots], "more than it was offered"),
        (&[Ignores], "more than it was offered"),
    ] {
        let mut park = park();
        faults.iter().for_each(|fault| park.cluster.set_conduct(id(0), *fault).unwrap());
        park.after(Duration::from_secs(21));
        let watch = park.watch(minutes(10));
        assert!(
            watch.peak(|amps| sum(&amps[1..])) == 14.0 && watch.peak(sum) <= 30.0,
            "{faults:?}: {watch:?}"
        );
        let holder = park.cluster.node(3).unwrap().limits()[0].holders()[0].clone();
        assert_eq!((holder.state(), holder.allowance()), (HolderState::OutOfControl, Some(16.0)));
        assert_mentions(&park.log(), &["car0.amps is out of control, and is counted at 16", cause]);

        // Its room is not given away once its node has died.
        park.cluster.crash(0).unwrap();
        assert!(park.watch(minutes(5)).peak(|amps| sum(&amps[1..])) <= 14.0, "{faults:?}");
        park.cluster.set_conduct(id(0), Obeys).unwrap();
        park.cluster.restart(0).unwrap();
        assert!(park.watch(minutes(15)).peak(sum) <= 30.0, "{faults:?}");
        let amps = park.after(Duration::ZERO);
        assert!(amps.iter().all(|amps| *amps >= 9.0), "{faults:?}: {amps:?}");
    }
}

#[test]
fn a_cut_counts_only_once_the_device_has_confirmed_it() {
    let mut park = park();
    park.cluster.set_conduct(id(2), Conduct::IsFree).unwrap();
    assert_eq!(park.after(minutes(1)), [15.0, 15.0, 0.0]);
    park.cluster.set_conduct(id(0), Conduct::Refuses).unwrap();
    park.cluster.set_conduct(id(2), Conduct::Takes(16.0)).unwrap();
    assert!(park.watch(minutes(3)).peak(sum) <= 30.0);
}

#[test]
fn a_charger_that_reboots_and_takes_its_offer_again_disturbs_nobody() {
    let mut park = park();
    park.cluster.set_conduct(id(0), Conduct::Reboots).unwrap();
    assert!(park.watch(minutes(1)).0.iter().all(|(_, amps)| amps[1..] == [10.0; 2]));
    assert_eq!(park.after(Duration::ZERO), [10.0; 3]);
}
