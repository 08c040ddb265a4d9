use std::sync::Arc;

use twinward_model::json::{self, Json, Object};
use twinward_model::{Geometry, Invalid, Timestamp};

const DEVICES: [&str; 6] = ["computer", "mobile", "console", "TV", "box", "other"];

/// What a request says about its caller's circumstances.
#[derive(Debug, Clone)]
pub struct RequestContext {
    members: Option<Arc<Object>>,
    /// Whether a registered service signed it. `None` stands for either.
    is_trusted: Option<bool>,
}

impl Default for RequestContext {
    fn default() -> Self {
        Self { members: None, is_trusted: Some(false) }
    }
}

impl RequestContext {
    /// Stands for every context that a request could bring.
    pub(crate) const ANY: Self = Self { members: None, is_trusted: None };
    pub(crate) const TRUSTED: &str = "trusted";

    /// Checks an object of `position`, `localtime`, `device` and `meta_*` members.
    pub fn parse(json: Json) -> Result<Self, Invalid> {
        let Json::Object(members) = json else { return Err(json::expected("an object", &json)) };
        for (name, value) in &members {
            check(name, value).map_err(|fault| fault.at(name))?;
        }
        Ok(Self { members: Some(Arc::new(members)), ..Self::default() })
    }

    /// The same context, now that its signature has been checked.
    #[must_use]
    pub fn trusted(self) -> Self {
        Self { is_trusted: Some(true), ..self }
    }

    /// A signature counts only in the tenant that registered its signer.
    pub(crate) fn untrusted(self) -> Self {
        Self { is_trusted: Some(false), ..self }
    }

    pub(crate) fn get(&self, name: &str) -> Option<&Json> {
        if name == Self::TRUSTED {
            return self
                .is_trusted
                .map(|is_trusted| if is_trusted { &Json::Bool(true) } else { &Json::Bool(false) });
        }
        self.members.as_ref()?.get(name)
    }

    /// Whether a context can have a member of this name.
    pub fn is_member_name(name: &str) -> bool {
        ["position", "localtime", "device"].contains(&name) || name.starts_with("meta_")
    }
}

fn check(name: &str, value: &Json) -> Result<(), Invalid> {
    let require = |holds: bool, reason: &str| if holds { Ok(()) } else { Err(Invalid::new(reason)) };
    require(RequestContext::is_member_name(name), "is not position, localtime, device or meta_…")?;
    match name {
        "position" => Geometry::parse(value)
            .and_then(|_| require(value.get("type").is_some_and(|it| it == "Point"), "must be a Point")),
        "localtime" => require(
            Timestamp::parse_leniently(json::text(value)?).is_some(),
            "is not an ISO 8601 date and time",
        ),
        "device" => {
            require(DEVICES.contains(&json::text(value)?), &format!("is not one of {}", DEVICES.join(", ")))
        }
        _ => require(!value.is_null(), "is null; leave it out instead"),
    }
}
