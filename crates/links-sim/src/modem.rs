use crate::bounded_log::push_bounded;
use crate::network::Network;
use crate::peer::Peer;

/// Ends a PDU and sends it.
const CTRL_Z: u8 = 0x1A;
/// Ends a PDU and discards it.
const ESC: u8 = 0x1B;

/// A GSM modem that supports only messages in PDU mode and voice calls.
pub struct Modem {
    /// The mobile network, with the α2 at its far end.
    pub network: Network,
    /// The PIN that the SIM waits for, or `None` if the SIM is unlocked.
    pub pin: Option<String>,
    /// How many wrong PINs have been entered. Three block the SIM.
    pub wrong_pins: u8,
    /// Whether the modem is registered with the network.
    pub is_registered: bool,
    /// Whether a call is in progress.
    pub is_calling: bool,
    /// Pairs of a command prefix and the error that such commands get. The prefix `PDU` stands for
    /// the body of a message.
    pub errors: Vec<(&'static str, &'static str)>,
    echoes: bool,
    is_pdu_mode: bool,
    input: String,
    /// The length of the PDU that the modem has prompted for.
    pdu_length: Option<usize>,
}

impl Default for Modem {
    fn default() -> Self {
        Self {
            network: Network::new(),
            pin: None,
            wrong_pins: 0,
            is_registered: true,
            is_calling: false,
            errors: Vec::new(),
            echoes: true,
            is_pdu_mode: false,
            input: String::new(),
            pdu_length: None,
        }
    }
}

impl Modem {
    /// Resets the modem's settings, as after a power cut.
    pub fn restart(&mut self) {
        self.echoes = true;
        self.is_pdu_mode = false;
        self.pdu_length = None;
    }

    fn planned_error(&self, command: &str) -> Result<(), &'static str> {
        self.errors
            .iter()
            .find(|(start, _)| command.starts_with(start))
            .map_or(Ok(()), |(_, error)| Err(error))
    }

    /// `Ok` holds the lines to send before "OK". `Err` holds the error to send in their place.
    fn execute(&mut self, command: &str) -> Result<String, &'static str> {
        self.planned_error(command)?;
        match command.split_once('=').unwrap_or((command, "")) {
            ("AT" | "AT+CMEE", _) => {}
            ("ATE0V1", _) => self.echoes = false,
            ("AT+CPIN?", _) if self.wrong_pins >= 3 => return Ok("+CPIN: SIM PUK".into()),
            ("AT+CPIN?", _) => {
                return Ok(format!(
                    "+CPIN: {}",
                    if self.pin.is_some() { "SIM PIN" } else { "READY" }
                ));
            }
            ("AT+CPIN", pin) => {
                if self
                    .pin
                    .take_if(|own| own == pin.trim_matches('"') && self.wrong_pins < 3)
                    .is_none()
                {
                    self.wrong_pins += 1;
                    return Err("+CME ERROR: 16");
                }
            }
            ("AT+CPINR", _) => {
                return Ok(format!("+CPINR: SIM PIN,{},3", 3 - self.wrong_pins.min(3)));
            }
            _ if self.pin.is_some() => return Err("+CME ERROR: 11"),
            ("AT+CMGF", mode) => self.is_pdu_mode = mode == "0",
            ("AT+CPMS" | "AT+CNMI", _) => {}
            ("AT+CPMS?", _) => {
                return Ok(format!("+CPMS: \"SM\",{},30", self.network.memory.len()));
            }
            ("AT+CSQ", _) => {
                return Ok(format!("+CSQ: {},99", if self.is_registered { 22 } else { 99 }));
            }
            ("AT+CREG?", _) => {
                return Ok(format!("+CREG: 0,{}", if self.is_registered { 1 } else { 2 }));
            }
            ("AT+CMGL", "4") if self.is_pdu_mode => {
                let entry = |(index, pdu): (&u16, &String)| {
                    format!("+CMGL: {index},1,,{}\r\n{pdu}\r\n", pdu.len() / 2 - 1)
                };
                return Ok(self.network.memory.iter().map(entry).collect());
            }
            ("AT+CMGD", index) => {
                drop(self.network.memory.remove(&index.parse().map_err(|_| "+CMS ERROR: 321")?));
            }
            ("AT+CMGS", length) if self.is_pdu_mode => {
                self.pdu_length = Some(length.parse().map_err(|_| "ERROR")?);
            }
            ("AT+CLCC", _) if self.is_calling => return Ok("+CLCC: 1,0,3,0,0".into()),
            ("ATH" | "AT+CHUP", _) => self.is_calling = false,
            _ => {
                let number = command
                    .strip_prefix("ATD")
                    .and_then(|rest| rest.strip_suffix(';'))
                    .ok_or("ERROR")?;
                tracing::info!(number, "call");
                push_bounded(&mut self.network.calls, number.into());
                self.is_calling = true;
            }
        }
        Ok(String::new())
    }

    fn send(&mut self, pdu: &str, length: usize) -> Result<String, &'static str> {
        self.planned_error("PDU")?;
        if !self.is_registered {
            return Err("+CMS ERROR: 331");
        }
        self.network.submit(pdu, length).map(|()| "+CMGS: 1".into()).ok_or("+CMS ERROR: 304")
    }
}

impl Peer for Modem {
    fn hear(&mut self, byte: u8) -> Vec<u8> {
        let input = std::mem::take(&mut self.input);
        let echo = if self.echoes { String::from(char::from(byte)) } else { String::new() };
        let result = match (byte, self.pdu_length.take_if(|_| matches!(byte, CTRL_Z | ESC))) {
            (CTRL_Z, Some(length)) => self.send(&input, length),
            (ESC, Some(_)) => Ok(String::new()),
            (b'\r', _) if self.pdu_length.is_none() => self.execute(&input),
            _ => {
                self.input = input;
                if self.input.len() < 400 && byte >= b' ' {
                    self.input.push(char::from(byte));
                }
                return echo.into();
            }
        };
        match result {
            Ok(_) if self.pdu_length.is_some() => format!("{echo}\r\n> "),
            Ok(lines) => format!("{echo}\r\n{lines}\r\nOK\r\n"),
            Err(error) => format!("{echo}\r\n{error}\r\n"),
        }
        .into()
    }

    fn tick(&mut self) -> Vec<u8> {
        self.network.tick();
        self.network
            .unannounced
            .drain(..)
            .flat_map(|index| format!("\r\n+CMTI: \"SM\",{index}\r\n").into_bytes())
            .collect()
    }
}
