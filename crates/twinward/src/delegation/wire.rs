//! Capabilities as JSON, in Igor's words.
use serde::Deserialize;
use serde_json::json;
use twinward_hub::{CapabilityInfo, Recipient};
use twinward_model::context::Context;
use twinward_model::json::{Json, Object};
use twinward_model::tree::{Address, Path};
use twinward_model::{Invalid, Timestamp, quote};
use twinward_policy::{Capability, Delegation, Extent, Grant, Holder, Verb};
use utoipa::ToSchema;

use crate::http::without_nulls;

const GROUPS: [(&str, Holder); 5] = [
    ("admins", Holder::Admins),
    ("users", Holder::Members),
    ("defaults", Holder::Everyone),
    ("actions", Holder::Actions),
    ("unused", Holder::Unused),
];

/// Verbs on a path. Each verb has the scope `self`, `child`, `descendant` or `descendant-or-self`, or is not granted.
#[derive(Default, Deserialize, ToSchema)]
#[serde(default, deny_unknown_fields)]
#[schema(as = Grant)]
pub(crate) struct GrantText {
    /// The path, with each step percent-encoded.
    pub(crate) obj: Option<String>,
    pub(crate) get: Option<String>,
    pub(crate) put: Option<String>,
    pub(crate) post: Option<String>,
    pub(crate) delete: Option<String>,
    /// `true`, `false` or `"external"`.
    pub(crate) delegate: Json,
    /// The host or URL of the device that it is for. With one, it gives nothing on this server.
    pub(crate) aud: Option<String>,
    /// Not valid before, in seconds since the Unix epoch.
    pub(crate) nvb: Option<i64>,
    /// Not valid after.
    pub(crate) nva: Option<i64>,
}

impl GrantText {
    /// `origin` is this server's own, which as an audience is none.
    pub(crate) fn parse(&self, context: &Context, origin: &str) -> Result<Grant, Invalid> {
        let audience = self.aud.clone().filter(|aud| !aud.is_empty() && aud.trim_end_matches('/') != origin);
        let path = |text: &str| {
            Path::parse(text).and_then(|it| if audience.is_some() { Ok(it) } else { it.in_context(context) })
        };
        let scopes = [
            (Verb::Get, &self.get),
            (Verb::Put, &self.put),
            (Verb::Post, &self.post),
            (Verb::Delete, &self.delete),
        ];
        let named = scopes
            .into_iter()
            .filter_map(|(verb, scope)| Some((verb, scope.as_deref().filter(|it| !it.is_empty())?)));
        Ok(Grant {
            object: self.obj.as_deref().map(path).transpose().map_err(|fault| fault.at("obj"))?,
            verbs: named
                .map(|(verb, scope)| Ok((verb, Extent::parse(scope).map_err(|it| it.at(verb))?)))
                .collect::<Result<_, Invalid>>()?,
            delegation: match self.delegate.to_string().trim_matches('"').to_ascii_lowercase().as_str() {
                "null" | "false" | "0" | "" => Delegation::Never,
                "true" | "1" => Delegation::Within,
                "external" => Delegation::External,
                _ => return Err(Invalid::new("must be true, false or \"external\"").at("delegate")),
            },
            audience,
            not_before: self.nvb.map(Timestamp::from_seconds),
            not_after: self.nva.map(Timestamp::from_seconds),
        })
    }
}

/// Reads a user's UUID, a word for a group of holders, `action:` and a key, `plugin:` and a name, or Igor's path.
pub(crate) fn read_holder(text: &str) -> Result<Recipient, Invalid> {
    let group = GROUPS.into_iter().find(|(word, _)| *word == text).map(|(_, holder)| holder);
    let by_id = || {
        text.parse()
            .ok()
            .map(Holder::User)
            .or_else(|| text.strip_prefix("action:")?.parse().ok().map(Holder::Action))
    };
    if let Some(holder) =
        group.or_else(by_id).or_else(|| text.strip_prefix("plugin:").map(|it| Holder::Plugin(it.to_owned())))
    {
        return Ok(Recipient::Holder(holder));
    }
    let address = Address::parse(text.strip_prefix("/data/").unwrap_or(text))?;
    let plain = address.plain();
    Ok(Recipient::Holder(match plain.as_ref().map(Path::steps).unwrap_or_default().as_slice() {
        [_, "identities", name] => return Ok(Recipient::Person((*name).to_owned())),
        [_, "identities"] => Holder::Members,
        [_, "actions"] => Holder::Actions,
        [_, "plugindata", name] => Holder::Plugin((*name).to_owned()),
        [_, "au:access", "au:defaultCapabilities"] => Holder::Everyone,
        [_, "au:access", "au:unusedCapabilities"] => Holder::Unused,
        _ if address.last_name() == Some("action") => return Ok(Recipient::Action(address)),
        _ => {
            let words = GROUPS.map(|(word, _)| word).join(", ");
            return Err(Invalid::new(format!(
                "{} is not a user, an action, a plugin or one of {words}",
                quote(text)
            )));
        }
    }))
}

fn show_holder(holder: &Holder) -> String {
    match holder {
        Holder::User(id) => id.to_string(),
        Holder::Action(key) => format!("action:{key}"),
        Holder::Plugin(name) => format!("plugin:{name}"),
        _ => GROUPS.iter().find(|(_, own)| own == holder).map_or("exported", |(word, _)| word).to_owned(),
    }
}

pub(super) fn show_grant(grant: &Grant) -> Object {
    let delegate = match grant.delegation {
        Delegation::Never => Json::Null,
        Delegation::Within => true.into(),
        Delegation::External => "external".into(),
    };
    let verbs = grant.verbs.iter().map(|(verb, extent)| (verb.name(), extent.name().into()));
    let times = [("nvb", grant.not_before), ("nva", grant.not_after)]
        .map(|(name, it)| (name, it.map(Timestamp::seconds).into()));
    let members = [("obj", json!(grant.object))]
        .into_iter()
        .chain(verbs)
        .chain([("delegate", delegate), ("aud", json!(grant.audience))]);
    members
        .chain(times)
        .filter(|(_, value)| !value.is_null())
        .map(|(name, value)| (name.to_owned(), value))
        .collect()
}

pub(crate) fn show_capability(CapabilityInfo { capability, children, owner }: CapabilityInfo) -> Json {
    let Capability { id, parent, grant, holder, comment, maker, .. } = &*capability;
    let mut shown = json!({
        "cid": id, "parent": parent, "child": children, "holder": show_holder(holder), "owner": owner,
        "sub": capability.subject(), "maker": maker, "comment": Some(comment).filter(|it| !it.is_empty()),
    });
    shown.as_object_mut().into_iter().for_each(|members| members.extend(show_grant(grant)));
    without_nulls(shown)
}
