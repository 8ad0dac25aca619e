//! Decides which lines to and from a modem may be recorded for viewers.

/// Replies that hold neither a phone number nor a message.
const REPLIES: [&str; 18] = [
    "OK",
    "ERROR",
    "RING",
    "BUSY",
    "NO CARRIER",
    "NO ANSWER",
    "NO DIALTONE",
    ">",
    "+CME ERROR",
    "+CMS ERROR",
    "+CPIN",
    "+CPINR",
    "+CPMS",
    "+CSQ",
    "+CREG",
    "+CEREG",
    "+CMTI",
    "+CMGS",
];
const ESCAPE: &str = "\x1B";
/// No PIN and no password is shorter.
const MIN_SECRET_DIGITS: usize = 4;

/// Only what is known to be harmless is public, as a modem can echo a PIN late, list a stored
/// message with a password, or announce a caller in a form of its own.
pub(crate) fn is_public(line: &[u8]) -> bool {
    let Ok(text) = str::from_utf8(line.trim_ascii()) else { return false };
    let name = text.split_once(':').map_or(text, |(name, _)| name);
    let is_command =
        text.starts_with("AT") && !text.starts_with("ATD") && !text.starts_with("AT+CPIN=");
    // A lost line break could join a secret to a harmless line.
    let has_long_number =
        line.windows(MIN_SECRET_DIGITS).any(|run| run.iter().all(u8::is_ascii_hexdigit));
    (matches!(text, "" | ESCAPE) || is_command || REPLIES.contains(&name)) && !has_long_number
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn commands_and_states_are_public_and_pins_numbers_and_messages_are_not() {
        for line in ["\r", "\x1B", "AT+CPIN?\r", "AT+CMGS=23\r", "> ", "+CSQ: 20,99\r", "OK\r"] {
            assert!(is_public(line.as_bytes()), "{line}");
        }
        for line in [
            "AT+CPIN=\"47",
            "ATD112;\r",
            "+CLIP: \"112\",129\r",
            "+CLCC: 1,0,3,0,0,\"+491710000001\",145\r",
            "+CMGL: 1,1,\"Anna\",24\r",
            "0011000C91\r",
            "+CSQ: 20,99C3B7FB\r",
        ] {
            assert!(!is_public(line.as_bytes()), "{line}");
        }
    }
}
