use alpha2::{Address, Model, Station};

use crate::{address, hex};

#[test]
fn each_area_has_the_manuals_code_and_range() {
    for (first, last, first_wire, last_wire) in [
        ("M1", "M24", "40 01 00", "40 18 00"),
        ("I1", "I15", "41 01 00", "41 0F 00"),
        ("EI1", "EI4", "41 81 00", "41 84 00"),
        ("O1", "O9", "42 01 00", "42 09 00"),
        ("EO1", "EO4", "42 81 00", "42 84 00"),
        ("K1", "K8", "44 01 00", "44 08 00"),
        ("E1", "E4", "45 01 00", "45 04 00"),
        ("A1", "A4", "46 01 00", "46 04 00"),
        ("N1", "N4", "47 01 00", "47 04 00"),
        ("AI1", "AI8", "61 01 00", "61 08 00"),
        ("CB1", "CB100", "48 01 00", "48 64 00"),
        ("CW1", "CW100", "69 01 00", "69 64 00"),
    ] {
        assert_eq!(address(first).to_wire().to_vec(), hex(first_wire));
        let last = address(last);
        assert_eq!(last.to_wire().to_vec(), hex(last_wire));
        assert!(Address::new(last.area(), last.number() + 1).is_err());
    }
    assert_eq!(Address::all().count(), 284);
}

#[test]
fn every_address_survives_text_and_wire() {
    for each in Address::all() {
        assert_eq!(address(&each.to_string()), each);
        assert_eq!(Address::from_wire(each.to_wire()), Some(each));
    }
    for wire in [[0x41, 0x10, 0], [0x41, 0x80, 0], [0x43, 1, 0], [0x69, 1, 1]] {
        assert_eq!(Address::from_wire(wire), None);
    }
}

#[test]
fn case_and_leading_zeros_are_ignored() {
    assert_eq!(address(" cw005 "), address("CW5"));
}

#[test]
fn a_bad_address_says_what_would_be_right() {
    let error = |text: &str| text.parse::<Address>().unwrap_err().to_string();
    for text in ["CW0", "CW101", "CW261", "CW99999999999999999999"] {
        assert!(error(text).contains("CW1 to CW100"), "{text}");
    }
    for text in ["", "CW", "5", "X1", "CW5x", "CW-5", "CW+5", "ÇW5", "01"] {
        assert!(error(text).contains("such as \"CW5\""), "{text}");
    }
}

#[test]
fn a_model_narrows_inputs_outputs_and_analogue_inputs() {
    let has = |model: &str, target| model.parse::<Model>().unwrap().has(address(target));
    assert!(has("al2-14mr-d", "I8") && has("AL2-14MR-D", "O6") && has("AL2-14MR-D", "AI8"));
    assert!(!has("AL2-14MR-D", "I9") && !has("AL2-14MR-D", "O7"));
    assert!(has("AL2-24MR-A", "I15") && !has("AL2-24MR-A", "AI1"));
    assert!("AL2-10MR-D".parse::<Model>().is_err());
}

#[test]
fn stations_end_at_fifteen() {
    assert!(Station::new(15).is_ok() && Station::new(16).is_err());
}

#[test]
fn system_bits_control_bits_and_keys_have_labels() {
    let labels =
        ["M4", "M16", "M17", "M24", "N3", "K2", "K8"].map(|at| address(at).label().unwrap());
    let words = ["Clock", "Analogue", "input 1", "input 8", "Backlight on", "ESC", "Left"];
    assert!(labels.iter().zip(words).all(|(label, word)| label.contains(word)), "{labels:?}");
    assert_eq!(Address::all().filter_map(Address::label).count(), 24 + 4 + 8);
}
