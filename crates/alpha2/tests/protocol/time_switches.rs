use alpha2::{Repeat, TimeSwitch, TimeSwitchError};
use jiff::civil::{date, time};

#[test]
fn the_manuals_four_examples_have_their_bits() {
    let weekly = Repeat::Weekly {
        weeks: [true, false, false, false, false],
        days: [false, true, false, true, false, true, false],
    };
    for (repeat, hour, minute, state, bits) in [
        (weekly, 10, 0, true, 0x800A_A501),
        (Repeat::Once(date(2002, 2, 20)), 12, 0, false, 0x8185_4600),
        (Repeat::Monthly { day: 25 }, 8, 35, true, 0x8903_9447),
        (Repeat::Yearly { month: 12, day: 24 }, 18, 15, true, 0x9119_891F),
    ] {
        let switch = TimeSwitch::new(repeat, time(hour, minute, 0, 0), state).unwrap();
        assert_eq!((switch.to_bits(), TimeSwitch::from_bits(bits)), (bits, Ok(switch)));
    }
}

#[test]
fn an_impossible_date_is_refused() {
    let new = |repeat| TimeSwitch::new(repeat, time(0, 0, 0, 0), true).map(drop);
    for year in [1997, 2054] {
        assert_eq!(new(Repeat::Once(date(year, 1, 1))), Err(TimeSwitchError::Year));
    }
    for (month, day) in [(2, 30), (4, 31), (13, 1), (0, 1), (1, 0)] {
        assert_eq!(new(Repeat::Yearly { month, day }), Err(TimeSwitchError::Date));
    }
    assert_eq!(new(Repeat::Monthly { day: 32 }), Err(TimeSwitchError::Date));
    assert_eq!(new(Repeat::Yearly { month: 2, day: 29 }), Ok(()));
    assert_eq!(new(Repeat::Once(date(2053, 12, 31))), Ok(()));
}

#[test]
fn bits_that_are_no_entry_are_refused() {
    for (bits, error) in [
        (0x0000_0000, TimeSwitchError::Form),
        (0x9919_891F, TimeSwitchError::Form),
        // 29 February 2002, hour 24, and minute 60.
        (0x8185_D600, TimeSwitchError::Date),
        (0x800A_AC01, TimeSwitchError::Time),
        (0x800A_A579, TimeSwitchError::Time),
    ] {
        assert_eq!(TimeSwitch::from_bits(bits), Err(error), "{bits:08X}");
    }
}

#[test]
fn whatever_is_read_is_written_back_as_the_same_entry() {
    let all =
        (0x8000_0000..0x9800_0000_u32).step_by(997).filter_map(|b| TimeSwitch::from_bits(b).ok());
    let checked =
        all.inspect(|switch| assert_eq!(TimeSwitch::from_bits(switch.to_bits()), Ok(*switch)));
    assert!(checked.count() > 100_000);
}

#[test]
fn an_entry_acts_on_its_days() {
    let acts = |bits, day| TimeSwitch::from_bits(bits).unwrap().may_act_on(date(2026, 12, day));
    // 21 December 2026 is a Monday.
    assert_eq!([20, 21, 22, 25].map(|day| acts(0x800A_A501, day)), [false, true, false, true]);
    assert_eq!([24, 25].map(|day| acts(0x8903_9447, day)), [false, true]);
    assert_eq!([24, 25].map(|day| acts(0x9119_891F, day)), [true, false]);
}
