use crate::bounded_log::push_bounded;
use crate::peer::Peer;

/// An F2-232GF on an F1, which has 1,000 steps.
#[derive(Default)]
pub struct F2Unit {
    /// 0 for stop, 1 for run, 2 for error.
    pub mode: u8,
    /// The error codes for the next commands, the first one last.
    pub naks: Vec<u8>,
    /// The step and the object code of each constant that has been written, as in `0954 231F`.
    pub written: Vec<String>,
    /// The code of the last command 30.
    pub waiting_time: Option<u8>,
    /// How often it has had an EOT.
    pub resets: usize,
    /// What has come since an ENQ or a NAK, with that.
    heard: String,
    /// It takes no command until this has been acknowledged.
    unacknowledged: Option<Vec<u8>>,
}

fn sum(text: &str) -> String {
    format!("{:02X}", text.chars().map(u32::from).sum::<u32>() & 0xFF)
}

impl F2Unit {
    /// The error is the code for a NAK.
    fn carry_out(&mut self, command: &str, data: &str) -> Result<Option<String>, u8> {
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
            0x04 | 0x06 => {
                self.resets += usize::from(byte == 0x04);
                (self.heard, self.unacknowledged) = Default::default();
            }
            start @ (0x05 | 0x15) => self.heard = char::from(start).into(),
            other if !self.heard.is_empty() => self.heard.push(other.into()),
            _ => {}
        }
        let data_length = match self.heard.get(..3) {
            None => return Vec::new(),
            Some(nak) if nak.starts_with('\x15') => {
                self.heard.clear();
                return self.unacknowledged.clone().unwrap_or_default();
            }
            Some("\x0513") => 8,
            Some("\x0530") => 2,
            Some(_) => 0,
        };
        if self.heard.len() < 5 + data_length {
            return Vec::new();
        }
        let heard = std::mem::take(&mut self.heard);
        let (body, given) = heard[1..].split_at(2 + data_length);
        let result = match () {
            () if self.unacknowledged.is_some() => return Vec::new(),
            () if sum(body) != given => Err(0),
            () => self.carry_out(&body[..2], &body[2..]),
        };
        match result {
            Ok(Some(text)) => {
                self.unacknowledged.insert(format!("\x02{text}\x03{}", sum(&text)).into()).clone()
            }
            Ok(None) => vec![0x06],
            Err(code) => format!("\x15{code:02}").into(),
        }
    }
}
