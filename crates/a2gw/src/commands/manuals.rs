//! Shell completions and the man page, both generated from the command-line definition.

use std::io::{self, Write};

use clap_complete::Shell;
use clap_mangen::Man;

pub(crate) fn completions(shell: Shell, mut command: clap::Command) -> io::Result<()> {
    // The generator would panic on a closed pipe.
    let mut script = Vec::new();
    clap_complete::generate(shell, &mut command, "a2gw", &mut script);
    io::stdout().write_all(&script)
}

/// One page, with a section for each command.
pub(crate) fn man(command: clap::Command) -> io::Result<()> {
    let mut command = command.disable_help_subcommand(true);
    command.build();
    let (page, out) = (Man::new(command.clone()), &mut io::stdout().lock());
    page.render_title(out)?;
    page.render_name_section(out)?;
    page.render_synopsis_section(out)?;
    page.render_description_section(out)?;
    page.render_options_section(out)?;
    for each in command.get_subcommands() {
        let mut text = Vec::new();
        let page = Man::new(
            each.clone().mut_args(|arg| if arg.is_global_set() { arg.hide(true) } else { arg }),
        );
        page.render_synopsis_section(&mut text)?;
        page.render_description_section(&mut text)?;
        page.render_options_section(&mut text)?;
        writeln!(out, ".SH \"A2GW {}\"", each.get_name().to_uppercase())?;
        for line in String::from_utf8_lossy(&text).lines() {
            writeln!(out, "{}", if line.starts_with(".SH") { ".PP" } else { line })?;
        }
    }
    writeln!(
        out,
        ".SH \"EXIT STATUS\"\n0, 1 for a failure at run time, or 2 for bad usage or configuration."
    )
}
