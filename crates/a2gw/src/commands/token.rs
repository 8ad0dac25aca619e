use std::io::{self, Write};

use a2gw_core::{Name, Tokens};

use crate::failure::Failure;

#[derive(clap::Args)]
pub(crate) struct Args {
    /// Who or what the token is for; the audit record shows this name
    name: Name,

    /// What the token allows
    #[arg(long, value_parser = ["read", "write", "admin"])]
    role: String,
}

impl Args {
    pub(crate) fn execute(self) -> Result<(), Failure> {
        let (secret, hash) = Tokens::generate().ok_or_else(|| {
            Failure::Runtime("the system's random number generator failed".into())
        })?;
        let (Self { name, role }, secret) = (self, secret.reveal());
        Ok(writeln!(
            io::stdout(),
            "Give this secret to the client. It is shown only now, and is stored nowhere:\n\n\
             {secret}\n\n\
             Add these lines to the configuration, and reload it with SIGHUP:\n\n\
             [tokens.{name}]\nsha256 = \"{hash}\"\nrole = \"{role}\""
        )?)
    }
}
