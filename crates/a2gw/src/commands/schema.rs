//! `a2gw schema`: prints the configuration's JSON Schema.

use std::io::{self, Write};

use crate::config;

pub(crate) fn print() -> io::Result<()> {
    writeln!(io::stdout(), "{:#}", config::json_schema().as_value())
}
