//! In a policy, people write `user:ann` and `group:Crew` where the rules hold UUIDs.

use std::collections::HashMap;

use twinward_hub::RuleBook;
use twinward_model::json::Json;
use twinward_model::{GroupId, Invalid, quote};
use twinward_policy::{Role, Subject};

pub(super) struct Names {
    /// `None` for a name that two groups share.
    subjects: HashMap<String, Option<Subject>>,
    names: HashMap<String, String>,
}

impl Names {
    pub(super) fn new<'a>(
        book: &RuleBook,
        groups: impl Iterator<Item = (GroupId, &'a str)>,
        roles: impl Iterator<Item = Role>,
    ) -> Self {
        let users = book.logins.iter().map(|(id, login)| (format!("user:{login}"), Subject::of(id)));
        let groups = groups.map(|(id, name)| (format!("group:{name}"), Subject::of(id)));
        let roles = roles.map(|role| (format!("role:{role}"), Subject::of(role)));
        let everyone =
            [("public".to_owned(), Subject::PUBLIC), ("authenticated".to_owned(), Subject::AUTHENTICATED)];
        let mut subjects = HashMap::<_, Option<Subject>>::new();
        for (name, subject) in users.chain(groups).chain(roles).chain(everyone) {
            subjects
                .entry(name)
                .and_modify(|old| *old = old.take().filter(|old| *old == subject))
                .or_insert(Some(subject));
        }
        let names =
            subjects.iter().filter_map(|(name, subject)| Some((subject.as_ref()?.to_string(), name.clone())));
        Self { names: names.collect(), subjects }
    }

    pub(super) fn subject(&self, text: &str) -> Result<Subject, Invalid> {
        let fault = |reason| Invalid::new(format!("{} {reason}", quote(text)));
        match (self.subjects.get(text), text.strip_prefix("id:")) {
            (Some(subject), _) => {
                subject.clone().ok_or_else(|| fault("names two groups; write id: and the UUID"))
            }
            (None, Some(id)) => Subject::parse(id),
            (None, None) => Err(fault(
                "names nobody; write user:LOGIN, group:NAME of this file, role:NAME, id:UUID, authenticated or public",
            )),
        }
    }

    pub(super) fn of(&self, subject: &Subject) -> String {
        self.names.get(&subject.to_string()).cloned().unwrap_or_else(|| format!("id:{subject}"))
    }

    /// Statements with a UUID for each `$user:LOGIN` and `$group:NAME`.
    pub(super) fn resolved(&self, statements: Json) -> Result<Json, Invalid> {
        rewritten(statements, &|text| match text
            .strip_prefix('$')
            .filter(|it| it.starts_with("user:") || it.starts_with("group:"))
        {
            Some(name) => Ok(self.subject(name)?.to_string()),
            None => Ok(text),
        })
    }

    /// The reverse.
    pub(super) fn spelled(&self, statements: &Json) -> Json {
        let name = |text: &str| {
            self.names.get(text).filter(|_| text.parse::<uuid::Uuid>().is_ok()).map(|name| format!("${name}"))
        };
        rewritten(statements.clone(), &|text| Ok(name(&text).unwrap_or(text))).unwrap_or_default()
    }
}

fn rewritten(json: Json, rewrite: &dyn Fn(String) -> Result<String, Invalid>) -> Result<Json, Invalid> {
    match json {
        Json::String(text) => rewrite(text).map(Json::String),
        Json::Array(items) => items.into_iter().map(|item| rewritten(item, rewrite)).collect(),
        Json::Object(members) => {
            members.into_iter().map(|(key, value)| Ok((key, rewritten(value, rewrite)?))).collect()
        }
        other => Ok(other),
    }
}
