use alpha2::{Address, Area, TimeSwitch, Value};
use alpha2_sim::Memory;

/// A controller's memory, as a program sees it.
pub(super) struct Io<'a>(pub(super) &'a mut Memory);

impl Io<'_> {
    fn get(&self, area: Area, number: u8) -> Option<Value> {
        Address::new(area, number).ok().map(|address| self.0.get(address))
    }

    pub(super) fn set(&mut self, area: Area, number: u8, value: Value) {
        if let Ok(address) = Address::new(area, number) {
            self.0.set(address, value);
        }
    }

    pub(super) fn bit(&self, area: Area, number: u8) -> bool {
        self.get(area, number) == Some(Value::Bit(true))
    }

    pub(super) fn word(&self, area: Area, number: u8) -> f64 {
        if let Some(Value::Word(word)) = self.get(area, number) { word.into() } else { 0.0 }
    }

    pub(super) fn time_switch(&self, number: u8) -> Option<TimeSwitch> {
        let Value::TimeSwitch(bits) = self.get(Area::CommunicationWord, number)? else {
            return None;
        };
        TimeSwitch::from_bits(bits).ok()
    }

    pub(super) fn set_bit(&mut self, area: Area, number: u8, on: bool) {
        self.set(area, number, Value::Bit(on));
    }

    pub(super) fn set_word(&mut self, area: Area, number: u8, word: f64) {
        self.set(area, number, Value::Word(word.round() as i16));
    }
}
