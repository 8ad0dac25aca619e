use crate::bounded_log::push_bounded;
use crate::peer::Peer;

const EOT: u8 = 0x04;
const ENQ: u8 = 0x05;
const ACK: u8 = 0x06;
const NAK: u8 = 0x15;

/// An F2-232GF on an F1, which has 1,000 steps.
#[derive(Default)]
pub struct F2Unit {
    /// 0 for stop, 1 for run, 2 for error.
    pub mode: u8,
    /// A stack of error codes with which to refuse the next commands. The last one is used first.
    pub naks: Vec<u8>,
    /// The step and the object code of each constant that has been written, as in `0954 231F`.
    pub written: Vec<String>,
    /// The waiting time that command 30 has last set, as its code.
    pub waiting_time: Option<u8>,
    /// How many EOTs have been received.
    pub resets: usize,
    /// The message being received, including the ENQ or NAK that starts it.
    input: String,
    /// A reply that awaits its ACK. Commands are ignored until then.
    unacknowledged: Option<Vec<u8>>,
}

fn sum(text: &str) -> String {
    format!("{:02X}", text.chars().map(u32::from).sum::<u32>() & 0xFF)
}

impl F2Unit {
    /// `Ok` holds the text of the reply, or `None` for a plain ACK. `Err` holds the code of a NAK.
    fn execute(&mut self, command: &str, data: &str) -> Result<Option<String>, u8> {
        self.naks.pop().map_or(Ok(()), Err)?;
        match command {
            "00" => return Ok(Some("30".into())),
            "01" => return Ok(Some(format!("{:02X}", self.mode))),
            "13" => {
                let (step, code) = data.split_at(4);
                step.parse::<u16>().ok().filter(|step| *step < 1000).ok_or(4)?;
                tracing::info!("step {step} = {code}");
                push_bounded(&mut self.written, format!("{step} {code}"));
            }
            "30" => {
                self.waiting_time =
                    Some(u8::from_str_radix(data, 16).ok().filter(|code| *code <= 10).ok_or(4)?);
            }
            _ => return Err(5),
        }
        Ok(None)
    }
}

impl Peer for F2Unit {
    fn hear(&mut self, byte: u8) -> Vec<u8> {
        match byte & 0x7F {
            EOT | ACK => {
                self.resets += usize::from(byte == EOT);
                self.input.clear();
                self.unacknowledged = None;
            }
            start @ (ENQ | NAK) => self.input = char::from(start).into(),
            other if !self.input.is_empty() => self.input.push(other.into()),
            _ => {}
        }
        let data_length = match self.input.get(..3) {
            None => return Vec::new(),
            Some(nak) if nak.starts_with('\x15') => {
                self.input.clear();
                return self.unacknowledged.clone().unwrap_or_default();
            }
            Some("\x0513") => 8,
            Some("\x0530") => 2,
            Some(_) => 0,
        };
        if self.input.len() < 5 + data_length {
            return Vec::new();
        }
        let input = std::mem::take(&mut self.input);
        let (body, received_sum) = input[1..].split_at(2 + data_length);
        if self.unacknowledged.is_some() {
            return Vec::new();
        }
        let result =
            if sum(body) == received_sum { self.execute(&body[..2], &body[2..]) } else { Err(0) };
        match result {
            Ok(Some(text)) => {
                self.unacknowledged.insert(format!("\x02{text}\x03{}", sum(&text)).into()).clone()
            }
            Ok(None) => vec![ACK],
            Err(code) => format!("\x15{code:02}").into(),
        }
    }
}
