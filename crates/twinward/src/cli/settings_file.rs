//! The TOML file that `serve --config` names.
use std::path::Path;

use anyhow::{Context, bail, ensure};
use clap::{Args, CommandFactory, FromArgMatches, Parser};
use twinward_model::quote;

use super::{Command, Serve, read_text};

/// Exits the process for `--help` and for a usage error.
pub(crate) fn parse() -> anyhow::Result<Command> {
    let command = Command::parse();
    let Command::Serve(serve) = &command else { return Ok(command) };
    let Some(path) = &serve.config else { return Ok(command) };
    let in_file = || format!("in the settings file {}", path.display());
    let matches = with_defaults_from(path).with_context(in_file)?.try_get_matches().with_context(in_file)?;
    Ok(Command::from_arg_matches(&matches)?)
}

/// Makes the file's values the flags' defaults, so that they are checked by the same parsers.
fn with_defaults_from(path: &Path) -> anyhow::Result<clap::Command> {
    let text = read_text(path)?;
    ensure!(!text.contains(char::REPLACEMENT_CHARACTER), "it is neither UTF-8 nor UTF-16");
    let settings: toml::Table = text.parse()?;
    let known = Serve::augment_args(clap::Command::default());
    let mut command = Command::command();
    for (key, value) in settings {
        let id = key.replace('-', "_");
        if id == "config" || !known.get_arguments().any(|flag| flag.get_id() == &id) {
            bail!("{} is not a setting; `twinward serve --help` lists them", quote(&key));
        }
        if value.as_array().is_some_and(Vec::is_empty) && id != "outbound" {
            continue;
        }
        let text = as_flag_value(&value)
            .with_context(|| format!("{key} must be a string, a boolean, a number or a list"))?;
        command = command.mut_subcommand("serve", |serve| serve.mut_arg(id, |flag| flag.default_value(text)));
    }
    Ok(command)
}

fn as_flag_value(value: &toml::Value) -> Option<String> {
    match value {
        toml::Value::String(text) => Some(text.clone()),
        toml::Value::Boolean(switch) => Some(switch.to_string()),
        toml::Value::Integer(number) => Some(number.to_string()),
        toml::Value::Array(items) => {
            Some(items.iter().map(as_flag_value).collect::<Option<Vec<_>>>()?.join(","))
        }
        _ => None,
    }
}
