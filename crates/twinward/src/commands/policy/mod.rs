//! `twinward policy`: a tenant's rules in a YAML file.

mod test;

use std::collections::BTreeMap;
use std::io::Write;
use std::path::Path;

use anyhow::Context;
use reqwest::Method;
use reqwest::header::CONTENT_TYPE;
use serde::Deserialize;
use twinward_model::json::{Json, Object};

use crate::cli::{Policy, PolicyFile, read_text};
use crate::http::JSON;
use crate::insight::policy::{AclEntry, ActorText, GroupText, PermissionText, PolicyText, RoleText};
use crate::remote::{Remote, accepted};

/// The sections of a policy, and those that only `test` reads.
#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct File {
    roles: Option<BTreeMap<String, RoleText>>,
    groups: Option<Vec<GroupText>>,
    permissions: Option<Vec<PermissionText>>,
    acls: Option<Vec<AclEntry>>,
    actors: Option<Vec<ActorText>>,
    #[serde(default)]
    users: BTreeMap<String, test::User>,
    #[serde(default)]
    twins: Vec<Object>,
    #[serde(default)]
    expect: Vec<test::Expectation>,
}

#[derive(Deserialize)]
struct Outcome {
    changes: Vec<String>,
    impact: Option<Impact>,
}

#[derive(Deserialize)]
struct Impact {
    effects: Vec<Affected>,
    warnings: Vec<String>,
}

#[derive(Deserialize)]
struct Affected {
    name: String,
    gains: Vec<Effect>,
    loses: Vec<Effect>,
}

#[derive(Deserialize)]
struct Effect {
    ability: String,
    twins: u64,
    examples: Vec<String>,
}

fn read(path: &Path) -> anyhow::Result<(PolicyText, test::Cases)> {
    let text = read_text(path)?;
    // Read once with no shape, since only that refuses a key that is given twice.
    let file = serde_norway::from_str::<serde_norway::Value>(&text)
        .and_then(|_| serde_norway::from_str::<File>(&text));
    let File { roles, groups, permissions, acls, actors, users, twins, expect } = file.map_err(|fault| {
        // The parser's own text names no line for a fault at the very start.
        let line = fault.location().map(|it| format!(":{}", it.line())).unwrap_or_default();
        anyhow::anyhow!("{}{line}: {fault}", path.display())
    })?;
    Ok((PolicyText { roles, groups, permissions, acls, actors }, test::Cases { users, twins, expect }))
}

pub(crate) fn run(command: &Policy) -> anyhow::Result<()> {
    let lines = match command {
        Policy::Export(connection) => {
            let answer = accepted(Remote::connect(connection)?.request(Method::GET, "/policy").send()?)?;
            vec![
                serde_norway::to_string(&serde_json::from_slice::<Json>(&answer.bytes()?)?)?
                    .trim_end()
                    .to_owned(),
            ]
        }
        Policy::Plan(options) => planned(send(options, Method::POST, "/policy/plan")?),
        Policy::Apply(options) => match send(options, Method::PUT, "/policy")?.changes {
            none if none.is_empty() => vec![UNCHANGED.to_owned()],
            changes => changes.into_iter().chain(["Applied.".to_owned()]).collect(),
        },
        Policy::Test { files } => return test::run(files),
    };
    Ok(writeln!(std::io::stdout(), "{}", lines.join("\n"))?)
}

const UNCHANGED: &str = "The rules are as the file says.";

fn send(PolicyFile { file, connection }: &PolicyFile, method: Method, path: &str) -> anyhow::Result<Outcome> {
    let body = serde_json::to_vec(&read(file)?.0)?;
    let answer =
        Remote::connect(connection)?.request(method, path).header(CONTENT_TYPE, JSON).body(body).send()?;
    Ok(serde_json::from_slice(&accepted(answer).with_context(|| file.display().to_string())?.bytes()?)?)
}

fn planned(Outcome { changes: mut lines, impact }: Outcome) -> Vec<String> {
    let Impact { effects, warnings } = match impact {
        _ if lines.is_empty() => return vec![UNCHANGED.to_owned()],
        None => {
            return [
                lines,
                vec![
                "\nToo many users and twins are concerned to compare them all; use /what-if with `among`."
                    .to_owned(),
            ],
            ]
            .concat();
        }
        Some(impact) => impact,
    };
    lines.extend(warnings.into_iter().map(|warning| format!("warning: {warning}")));
    lines.push(
        if effects.is_empty() { "\nNobody gains or loses anything on today's twins." } else { "" }.to_owned(),
    );
    for Affected { name, gains, loses } in effects {
        for (verb, it) in gains.iter().map(|it| ("gains", it)).chain(loses.iter().map(|it| ("loses", it))) {
            let line = format!("{name} {verb} {} on {}: {}", it.ability, it.twins, it.examples.join(", "));
            lines.push(
                line.replace(char::is_control, "\u{fffd}")
                    + if it.twins > it.examples.len() as u64 { ", …" } else { "" },
            );
        }
    }
    lines
}
