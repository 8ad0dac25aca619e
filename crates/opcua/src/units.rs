//! Units, with the codes of UN/CEFACT Recommendation 20 that OPC UA part 8 refers to.

use opcua::types::EUInformation;

const NAMESPACE: &str = "http://www.opcfoundation.org/UA/units/un/cefact";
const CODES: [(&str, &str); 22] = [
    ("°C", "CEL"),
    ("°F", "FAH"),
    ("K", "KEL"),
    ("%", "P1"),
    ("bar", "BAR"),
    ("mbar", "MBR"),
    ("Pa", "PAL"),
    ("kPa", "KPA"),
    ("V", "VLT"),
    ("A", "AMP"),
    ("mA", "4K"),
    ("W", "WTT"),
    ("kW", "KWT"),
    ("kWh", "KWH"),
    ("Hz", "HTZ"),
    ("s", "SEC"),
    ("min", "MIN"),
    ("h", "HUR"),
    ("m", "MTR"),
    ("mm", "MMT"),
    ("l", "LTR"),
    ("m³", "MTQ"),
];

/// A unit that is not in [`CODES`] keeps its text, and gets the id -1, which means "no code".
pub(crate) fn information(unit: &str) -> EUInformation {
    let id = |code: &str| code.bytes().fold(0, |id, letter| id << 8 | i32::from(letter));
    EUInformation {
        namespace_uri: NAMESPACE.into(),
        unit_id: CODES.iter().find(|(symbol, _)| *symbol == unit).map_or(-1, |(_, code)| id(code)),
        display_name: unit.into(),
        description: unit.into(),
    }
}
