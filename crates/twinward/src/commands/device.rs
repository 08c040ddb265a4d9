//! `twinward device`: onboarding through a running server.
use std::io::Write;
use std::path::Path;

use anyhow::{Context, ensure};
use reqwest::Method;
use reqwest::header::CONTENT_TYPE;
use serde_json::json;
use twinward_model::json::{Json, Object};
use twinward_model::quote;

use super::create;
use crate::cli::{Device, NewDevice};
use crate::http::{JSON, encode};
use crate::remote::{Remote, accepted};

pub(crate) fn run(command: &Device) -> anyhow::Result<()> {
    match command {
        Device::Add(options) => add(options),
        Device::Delete { name, connection } => {
            accepted(
                Remote::connect(connection)?
                    .request(Method::DELETE, &format!("/devices/{}", encode(name)))
                    .send()?,
            )?;
            println!("`{name}` is deleted, and its capabilities and its certificate are revoked.");
            Ok(())
        }
    }
}

fn add(
    NewDevice { name, hostname, api, allow, lifetime, out, connection }: &NewDevice,
) -> anyhow::Result<()> {
    let capabilities: Object = allow.iter().map(|text| capability(text)).collect::<anyhow::Result<_>>()?;
    ensure!(capabilities.len() == allow.len(), "--allow: a name is used twice");
    ensure!(out.as_ref().is_none_or(|folder| !folder.exists()), "--out: that folder exists already");
    let device = json!({
        "name": name, "hostname": hostname, "isDevice": api.is_some(), "isSensor": api.is_none() || !allow.is_empty(),
        "obj": api, "capabilities": capabilities, "lifetime": lifetime.map(|it| it.as_secs()),
    });
    let request = Remote::connect(connection)?.request(Method::POST, "/devices").header(CONTENT_TYPE, JSON);
    let answer: Json = serde_json::from_slice(&accepted(request.body(device.to_string()).send()?)?.bytes()?)?;
    // The secrets cannot be had again, so if they cannot be saved they are printed.
    let saved = out.as_deref().map(|folder| save(folder, &answer).map(|()| folder.display())).transpose();
    match &saved {
        Ok(Some(folder)) => println!("`{name}` is added. Its secrets are in {folder}, and nowhere else."),
        _ => writeln!(std::io::stdout(), "{answer:#}")?,
    }
    saved.map(drop)
}

fn capability(text: &str) -> anyhow::Result<(String, Json)> {
    let parts = text.split_once('=').and_then(|(name, rest)| Some((name, rest.split_once(':')?)));
    let (name, (verbs, path)) =
        parts.with_context(|| format!("--allow: {} is not NAME=VERBS:PATH", quote(text)))?;
    let members =
        verbs.split(',').map(|verb| (verb.to_lowercase(), "self")).chain([("obj".to_owned(), path)]);
    Ok((name.to_owned(), members.collect()))
}

fn save(folder: &Path, answer: &Json) -> anyhow::Result<()> {
    std::fs::create_dir_all(folder).with_context(|| format!("cannot make {}", folder.display()))?;
    create(&folder.join("device.json"), &format!("{answer:#}\n"), 0o600)?;
    for (file, member, mode) in
        [("tls.key", "tlsKey", 0o600), ("tls.pem", "certificate", 0o644), ("ca.pem", "caCertificate", 0o644)]
    {
        create(
            &folder.join(file),
            answer.get(member).and_then(Json::as_str).context("the answer is incomplete")?,
            mode,
        )?;
    }
    Ok(())
}
