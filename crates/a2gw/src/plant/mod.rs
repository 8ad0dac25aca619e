//! The programs and the physics of the demo's plant. The physics is sped up, so that changes show.

mod io;
mod shutters;

use alpha2::{Area, Station, Value};
use alpha2_sim::Controller;

use Area::{AnalogInput as AI, CommunicationBit as CB, CommunicationWord as CW};
use Area::{Input as I, Key as K, Output as O};
use io::Io;

pub(crate) const CONFIGURATION: &str = include_str!("plant.toml");

/// The physics is worked out in steps no longer than this, in seconds.
const STEP: f64 = 0.25;

/// Advances a plant by a number of seconds.
type Scan = Box<dyn FnMut(&mut Io<'_>, f64) + Send>;

#[derive(Clone, Copy, clap::ValueEnum)]
pub(crate) enum Plant {
    Boiler,
    Greenhouse,
    Pumps,
    Shutters,
}

/// A controller with no program, whose clock is this host's.
pub(crate) fn controller(station: Station) -> Controller {
    let mut controller = Controller::new(station);
    (controller.memory.clock.time, controller.memory.clock.valid) =
        (jiff::ZonedDateTime::now().datetime(), true);
    controller
}

impl Plant {
    pub(crate) fn install(self, controller: &mut Controller) {
        let io = &mut Io(&mut controller.memory);
        let mut scan: Scan = match self {
            Self::Boiler => Box::new(boiler(io)),
            Self::Greenhouse => Box::new(greenhouse(io)),
            Self::Pumps => Box::new(pumps(io)),
            Self::Shutters => Box::new(shutters::program(io)),
        };
        controller.load(move |memory, elapsed| {
            let seconds = elapsed.as_secs_f64().min(600.0);
            let steps = (seconds / STEP).ceil().max(1.0);
            (0..steps as u32).for_each(|_| scan(&mut Io(memory), seconds / steps));
        });
    }
}

/// The burner holds the flow temperature within a degree of the set point. The OK key switches
/// the heating on and off, and so do the time switches. + and - move the set point, the arrows turn
/// the display's page, and ESC goes back to the first.
fn boiler(io: &mut Io<'_>) -> impl FnMut(&mut Io<'_>, f64) + Send + use<> {
    io.set_bit(CB, 1, true);
    io.set_word(CW, 5, 550.0);
    // On at 06:00 from Monday to Friday, and off at 22:30 every day.
    io.set(CW, 1, Value::TimeSwitch(0x80FB_E301));
    io.set(CW, 2, Value::TimeSwitch(0x80FF_FB3C));
    let (mut time, mut flow, mut back) = (0.0_f64, 48.0, 40.0);
    let (mut held_key, mut second_page, mut last_scan) = (None, false, io.0.clock.time);
    move |io, seconds| {
        time += seconds;
        let key = (1..=8).find(|&key| io.bit(K, key));
        match key.filter(|_| key != held_key) {
            Some(1) => io.set_bit(CB, 1, !io.bit(CB, 1)),
            Some(2) => second_page = false,
            Some(3) => io.set_word(CW, 5, (io.word(CW, 5) + 10.0).min(800.0)),
            Some(4) => io.set_word(CW, 5, (io.word(CW, 5) - 10.0).max(200.0)),
            Some(_) => second_page = !second_page,
            None => {}
        }
        let now = io.0.clock.time;
        for switch in [1, 2].map(|number| io.time_switch(number)).into_iter().flatten() {
            let at = now.date().to_datetime(switch.at());
            if switch.may_act_on(now.date()) && last_scan < at && at <= now {
                io.set_bit(CB, 1, switch.state());
            }
        }
        (held_key, last_scan) = (key, now);

        let outside = 4.0 + 3.0 * (time / 120.0).sin();
        let (enabled, was_burning) = (io.bit(CB, 1), io.bit(O, 2));
        let limit = io.word(CW, 5) / 10.0 + if was_burning { 1.0 } else { -1.0 };
        let burning = enabled && flow < limit;
        flow += seconds * (if burning { 1.1 } else { 0.0 } - (flow - outside) * 0.008);
        back += seconds * (flow - if enabled { 9.0 } else { 0.0 } - back) * 0.1;

        io.set_word(CW, 6, io.word(CW, 6) + f64::from(u8::from(burning && !was_burning)));
        io.set_bit(O, 1, enabled);
        io.set_bit(O, 2, burning);
        io.set_bit(I, 1, burning);
        for (input, celsius) in [(1, flow), (2, back), (3, outside)] {
            io.set_word(AI, input, (celsius + 50.0) * 2.0);
        }
        let (state, wanted) = (if enabled { "on" } else { "off" }, io.word(CW, 5) / 10.0);
        io.0.display = if second_page {
            format!(
                "Back {back:5.1}°C\nOut  {outside:5.1}°C\nStarts {:5}\nESC: back",
                io.word(CW, 6)
            )
        } else {
            format!("Heating {state}\nFlow {flow:5.1}°C\nSet  {wanted:5.1}°C\nOK: on/off")
        };
    }
}

/// The sun and the lights warm the air; the vents and the mist cool it.
fn greenhouse(io: &mut Io<'_>) -> impl FnMut(&mut Io<'_>, f64) + Send + use<> {
    io.set_word(CW, 1, 260.0);
    let (mut time, mut air, mut humidity) = (0.0_f64, 24.0, 62.0);
    move |io, seconds| {
        time += seconds;
        let open = air > io.word(CW, 1) / 10.0 - if io.bit(O, 1) { 1.5 } else { 0.0 };
        let [vents, mist, lights] =
            [open, io.bit(CB, 1), io.bit(CB, 2)].map(|on| f64::from(u8::from(on)));
        let settles_at =
            31.0 + 3.0 * (time / 90.0).sin() + 3.0 * lights - 16.0 * vents - 4.0 * mist;
        air += seconds * (settles_at - air) * 0.02;
        humidity += seconds * (66.0 + 30.0 * mist - 20.0 * vents - humidity) * 0.04;

        io.set_bit(O, 1, open);
        io.set_word(AI, 1, air * 10.0);
        io.set_word(AI, 2, humidity * 5.0);
    }
}

/// A pump fills a tank that is always being drawn from.
fn pumps(io: &mut Io<'_>) -> impl FnMut(&mut Io<'_>, f64) + Send + use<> {
    io.set_bit(CB, 1, true);
    io.set_word(CW, 1, 40.0);
    io.set_word(CW, 2, 80.0);
    let (mut level, mut filling) = (55.0_f64, false);
    move |io, seconds| {
        if io.bit(CB, 1) {
            filling = level < io.word(CW, if filling { 2 } else { 1 });
            io.set_bit(O, 1, filling);
        }
        level = (level + seconds * if io.bit(O, 1) { 1.2 } else { -0.5 }).clamp(0.0, 100.0);
        io.set_word(AI, 1, level * 5.0);
        io.set_bit(I, 1, level < 10.0);
    }
}
