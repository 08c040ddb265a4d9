//! `twinward policy test`: builds what a file describes in a temporary store, and puts its questions to the decision.

use std::collections::BTreeMap;
use std::net::Ipv4Addr;
use std::path::{Path, PathBuf};

use anyhow::{Context as _, anyhow, bail, ensure};
use serde::Deserialize;
use twinward_hub::{
    Amendment, Credential, Database, Existing, HeaderChange, Hub, NewUser, Options, Profile, Reader,
    RoleChange, Secret, SecretKey, Session, Storage, TwinWrite, UserChange,
};
use twinward_model::context::Context;
use twinward_model::json::{Json, Object};
use twinward_model::{ActorId, Domain, TwinRef, input, quote};
use twinward_policy::{AttributeRights, Clarity, RequestContext, Role, Standing};

use crate::http::Problem;
use crate::insight::policy::{PolicyText, plan};
use crate::insight::{read_operation, read_who, short};
use crate::management::{each, read_header_field};

pub(super) struct Cases {
    pub(super) users: BTreeMap<String, User>,
    pub(super) twins: Vec<Object>,
    pub(super) expect: Vec<Expectation>,
}

#[derive(Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(super) struct User {
    roles: Vec<String>,
    domains: Vec<String>,
    actors: Vec<String>,
}

#[derive(Deserialize)]
#[serde(rename_all = "camelCase", deny_unknown_fields)]
pub(super) struct Expectation {
    user: String,
    twin: String,
    can: Option<String>,
    cannot: Option<String>,
    context: Option<Json>,
    #[serde(default)]
    hidden: Vec<String>,
    #[serde(default)]
    blurred: Vec<String>,
    #[serde(default)]
    readable: Vec<String>,
    #[serde(default)]
    writable: Vec<String>,
    #[serde(default)]
    read_only: Vec<String>,
}

pub(super) fn run(files: &[PathBuf]) -> anyhow::Result<()> {
    let (runtime, mut failed) = (tokio::runtime::Runtime::new()?, 0);
    for file in files {
        let (policy, cases) = super::read(file)?;
        failed += runtime.block_on(check(file, policy, cases)).with_context(|| file.display().to_string())?;
    }
    ensure!(failed == 0, "expectations that do not hold: {failed}");
    Ok(())
}

fn told(problem: Problem) -> anyhow::Error {
    anyhow!("{}", problem.detail())
}

async fn check(file: &Path, policy: PolicyText, cases: Cases) -> anyhow::Result<usize> {
    ensure!(!cases.expect.is_empty(), "it has nothing under `expect`");
    let (folder, password) = (tempfile::tempdir()?, Secret::random()?);
    let storage = Storage {
        database: Database::Embedded(folder.path().into()),
        secret_key: SecretKey::File(folder.path().join("key")),
    };
    let (hub, _) =
        Hub::open(&storage, Options { first_password: Some(password.clone()), ..Options::default() }).await?;
    let admin =
        hub.sign_in(Credential::of_operator(password.clone()), None, Ipv4Addr::LOCALHOST.into()).await?;
    build(&hub, (&admin, &password), policy, &cases).await?;

    let (reader, mut failed) = (hub.reader(&admin)?, 0);
    for (number, expectation) in (1..).zip(&cases.expect) {
        let report = expectation.failures(&reader).with_context(|| format!("expectation {number}"))?;
        if !report.is_empty() {
            failed += 1;
            println!("{}: expectation {number} does not hold: {}", file.display(), report.join("\n    "));
        }
    }
    println!(
        "{}: {} of {} expectations hold",
        file.display(),
        cases.expect.len() - failed,
        cases.expect.len()
    );
    Ok(failed)
}

/// Users are PROVIDERs until their twins exist, and get their own roles once the policy has made those.
async fn build(
    hub: &Hub,
    (admin, password): (&Session, &Secret),
    policy: PolicyText,
    cases: &Cases,
) -> anyhow::Result<()> {
    let context = Context::core();
    for login in cases.users.keys() {
        let user = NewUser {
            login: login.clone(),
            password: password.clone(),
            standing: Standing::of(Role::PROVIDER),
            profile: Profile::default(),
        };
        hub.create_user(admin, user).await.with_context(|| format!("users.{login}"))?;
    }
    for (position, mut entity) in cases.twins.iter().cloned().enumerate() {
        let create = async {
            let (owner, mut header) = (entity.shift_remove("_owner"), HeaderChange::default());
            entity
                .shift_remove("_visibility")
                .map(|it| read_header_field(&mut header, "visibility", &it))
                .transpose()?;
            let login = owner
                .as_ref()
                .map_or(Some("admin"), Json::as_str)
                .filter(|it| *it == "admin" || cases.users.contains_key(*it));
            let credential = Credential::Password(
                login.context("_owner is not among the users")?.to_owned(),
                password.clone(),
            );
            let (owner, fragment) = (
                hub.sign_in(credential, None, Ipv4Addr::LOCALHOST.into()).await?,
                input::Reader::new(&context).entity(entity)?,
            );
            let create = TwinWrite::Create(fragment.id()?, fragment.complete_entity()?, Existing::Refuse);
            anyhow::Ok(hub.write_twin(&owner, TwinWrite::WithHeader(Box::new(create), header)).await?)
        };
        create.await.with_context(|| format!("twins[{position}]"))?;
    }
    hub.amend(admin, plan(policy, &hub.reader(admin)?, &context).map_err(told)?.1).await?;
    for (login, user) in &cases.users {
        hub.amend(admin, user.standing(login, &hub.reader(admin)?)?)
            .await
            .with_context(|| format!("users.{login}"))?;
    }
    Ok(())
}

impl User {
    fn standing(&self, login: &str, reader: &Reader) -> anyhow::Result<Vec<Amendment>> {
        let (id, known) = (reader.member_named(login)?, reader.rule_book()?.actors);
        let actor = |name: &String| -> anyhow::Result<ActorId> {
            known
                .iter()
                .find(|it| it.name == *name)
                .map(|it| it.id)
                .with_context(|| format!("users.{login}: there is no actor {}", quote(name)))
        };
        let roles = if self.roles.is_empty() {
            [Role::USER].into()
        } else {
            each("roles", &self.roles, Role::parse)?
        };
        let change = UserChange {
            roles: Some(RoleChange::Replace(roles)),
            domains: Some(each("domains", &self.domains, Domain::parse)?),
            ..UserChange::default()
        };
        Ok(vec![
            Amendment::ChangeUser(id, change),
            Amendment::SetActors(id, self.actors.iter().map(actor).collect::<Result<_, _>>()?),
        ])
    }
}

impl Expectation {
    /// Nothing if it holds; otherwise what is wrong, and the explanation.
    fn failures(&self, reader: &Reader) -> anyhow::Result<Vec<String>> {
        let (Self { user, twin, .. }, context) = (self, Context::core());
        let (action, is_expected) = match (&self.can, &self.cannot) {
            (Some(action), None) => (action, true),
            (None, Some(action)) => (action, false),
            _ => bail!("it needs either `can` or `cannot`"),
        };
        let (who, assumed) = (
            read_who(reader, user).map_err(told)?,
            self.context.clone().map(RequestContext::parse).transpose()?,
        );
        let explanation =
            reader.explain(&TwinRef::parse(twin)?, read_operation(action)?, Some(&who), assumed)?;
        let mut report = Vec::new();
        if explanation.verdict.is_ok() != is_expected {
            report.push(format!("{user} {} {action} {twin}.", if is_expected { "cannot" } else { "can" }));
        }
        type Test = fn(&AttributeRights) -> bool;
        let lists: [(_, _, Test); 5] = [
            ("hidden", &self.hidden, |it| it.clarity == Clarity::Hidden),
            ("blurred", &self.blurred, |it| it.clarity == Clarity::Blurred),
            ("readable", &self.readable, |it| it.clarity == Clarity::Readable),
            ("writable", &self.writable, |it| it.is_writable),
            ("read-only", &self.read_only, |it| it.clarity == Clarity::Readable && !it.is_writable),
        ];
        for (word, name, holds) in
            lists.iter().flat_map(|(word, names, holds)| names.iter().map(move |name| (word, name, holds)))
        {
            let iri = context.attribute_name(name)?;
            let found = explanation.attributes.iter().find(|(it, _)| it.name == iri);
            let (rights, reasons) =
                found.with_context(|| format!("{twin} has no attribute {}", quote(name)))?;
            if !holds(rights) {
                report.push(format!(
                    "{} of {twin} is not {word} for {user}. {}",
                    short(&iri, &context),
                    reasons.join(" ")
                ));
            }
        }
        if !report.is_empty() {
            report.push(explanation.summary);
            report.extend(explanation.steps.into_iter().map(|step| format!("{}: {}", step.stage, step.text)));
        }
        Ok(report)
    }
}
