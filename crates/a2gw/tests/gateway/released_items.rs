//! The crates' deprecated items still do what they did when they were released.
#![expect(deprecated)]

use std::fmt;

use a2gw_core::{Address, Cost, Gateway, Kind, TagOptions, claim_file, formula, save_file};
use a2gw_drivers::alpha2::Target;
use a2gw_drivers::frames::Role::Slave;
use a2gw_drivers::{frames::LineRole, sms};
use a2gw_modbus::Place;
use alpha2::Area;

/// `Place::fixed` holds the released map, which is independent of the drivers' own.
#[test]
fn every_alpha2_address_keeps_its_modbus_place() {
    #[track_caller]
    fn assert_same_place(address: &impl Address) {
        let released = Place::fixed(&address.to_string(), address.kind()).unwrap();
        assert_eq!(address.modbus_place().map(Place::from), Some(released), "{address}");
    }

    let numbered = alpha2::Address::all().map(Target::Numbered);
    let switches = Area::CommunicationWord.addresses().map(Target::TimeSwitch);
    let named = [Target::Display, Target::Clock, Target::ClockAdjust, Target::Run];
    numbered.chain(switches).chain(named).for_each(|target| assert_same_place(&target));
    assert_same_place(&"display".parse::<sms::Target>().unwrap());
}

/// An address of a driver that was written against the release.
#[derive(Clone, PartialEq, Eq, Hash)]
struct Relay;

impl fmt::Display for Relay {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("M301")
    }
}

impl Address for Relay {
    fn kind(&self) -> Kind {
        Kind::Bit
    }

    fn read_cost(&self) -> Option<Cost> {
        None
    }

    fn write_cost(&self) -> Option<Cost> {
        None
    }

    fn wears(&self) -> bool {
        true
    }
}

#[test]
fn the_old_and_the_new_names_agree() {
    assert!(Relay.is_eeprom_backed());
    assert_eq!(["CW1", "CB1"].map(|text| text.parse::<Target>().unwrap().wears()), [true, false]);
    assert_eq!(Slave, LineRole::Slave);

    let gateway = Gateway::default();
    gateway.set_notified(7);
    assert_eq!(gateway.notified(), 7);
}

#[test]
fn a_place_still_follows_from_a_modbus_address() {
    let mut options = TagOptions::default();
    (options.modbus_address, options.raw_limits) = (Some(10), (0, u32::MAX));
    let place = Place::of("in[0]:u32", Kind::Word, &options).unwrap();
    assert_eq!((place.start, place.count), (10, 2));
}

#[test]
fn the_helpers_that_have_left_the_core_still_work() {
    assert_eq!((&*formula::guard("=1+1"), formula::unguard("'=1+1")), ("'=1+1", "=1+1"));

    let folder = tempfile::tempdir().unwrap();
    let file = folder.path().join("state");
    save_file(&file, b"1", 0o600).unwrap();
    assert_eq!(std::fs::read(&file).unwrap(), b"1");
    let _lock = claim_file(&file).unwrap();
    assert!(claim_file(&file).unwrap_err().contains("another gateway"));
}
