//! `wirepace --help`, with the commands grouped by job. clap has headings only for flags.

use clap::{Command, CommandFactory};

use crate::cli::args::Args;

/// Each heading, and the first of its commands in `Action`.
const GROUPS: [(&str, &str); 5] = [
    ("Simulate a network", "init"),
    ("Put real programs through a network", "proxy"),
    ("Steer a run, or run it again", "ctl"),
    ("Stand in for another tool", "toxiproxy"),
    ("Set up your editor and shell", "schema"),
];
const EXAMPLES: &str = "  wirepace init && wirepace run demo.yaml --html run.html
  wirepace shell --preset 3g -- sh -c 'ping -c 5 $WIREPACE_HOST'
  wirepace proxy --tcp --listen 9000 --to 5432 --delay 40ms --loss 1%";

pub fn command() -> Command {
    let command = Args::command();
    let (header, literal) = (command.get_styles().get_header(), command.get_styles().get_literal());
    let mut groups = String::new();
    for action in command.get_subcommands() {
        let (name, about) = (action.get_name(), action.get_about().cloned().unwrap_or_default());
        if let Some((title, _)) = GROUPS.iter().find(|&&(_, first)| first == name) {
            groups += &format!("\n{header}{title}:{header:#}\n");
        }
        groups += &format!("  {literal}{name:12}{literal:#} {about}\n");
    }
    let template = format!(
        "{{about}}\n\n{{usage-heading}} {{usage}}\n{groups}\n{header}Options:{header:#}\n{{options}}\n\n\
         {header}Examples:{header:#}\n{EXAMPLES}{{after-help}}"
    );
    command.help_template(template)
}
