use std::fs::File;
use std::io::{self, ErrorKind, Write};

use wirepace::internal::Shell;

use super::ShellFlags;
use crate::failure::Failure;
use crate::flags::RunFlags;
use crate::link::{LinkFlags, in_terms_of_flags};
use crate::outputs::{self, Files};
use crate::run::{self, Prepared};

impl Files for Shell {
    fn usual_capture(&self) -> Option<&str> {
        Some("inside")
    }

    fn made(&self, file: &File) -> io::Result<()> {
        self.give_to_caller(file)
    }
}

pub fn run(own: &ShellFlags, link: &LinkFlags, flags: &RunFlags) -> Result<(), Failure> {
    if flags.linger.is_some() {
        return Err(Failure::bad_input("a shell ends with its command, and takes no --linger"));
    }
    if flags.outputs.json && own.quiet && own.report.is_none() {
        crate::console::warn(
            "--json has no effect, since --quiet prints no report; add --report FILE",
        );
    }
    let (link, shell) = (link.link()?, Shell::new(own.nat).map_err(Failure::bad_input)?);
    let scenario = shell.scenario(&link);
    let Prepared { mut network, clock, duration, page, .. } =
        run::prepare(scenario.into(), flags, &shell, in_terms_of_flags)?;
    let mut output: Box<dyn Write> = match &own.report {
        Some(path) => Box::new(outputs::create(path, &shell)?),
        None if own.quiet => Box::new(io::sink()),
        None => Box::new(io::stderr()),
    };
    crate::http::start(&mut network, flags, true, own.quiet)?;

    let running = network.spawn(clock, duration);
    let status =
        shell.run(&own.command, &running).map_err(Failure::bad_input)?.map_err(|error| {
            let program =
                own.command.first().map_or("the shell".into(), |program| program.to_string_lossy());
            Failure::to_start(
                format_args!("cannot run {program}: {error}"),
                error.kind() == ErrorKind::NotFound,
            )
        })?;
    let report = running.stop()?;
    let text = run::render(&report, flags.outputs.json, own.quiet || own.report.is_some())?;
    output
        .write_all(text.as_bytes())
        .map_err(|error| Failure::while_running(format!("cannot write the report: {error}")))?;
    page.write(&report)?;
    Failure::if_stopped(&report)?;
    shell.exit_like(status)
}
