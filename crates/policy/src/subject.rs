use std::fmt;

use arcstr::ArcStr;
use serde::{Deserialize, Serialize};
use twinward_model::{GroupId, Invalid, UserId, limits};
use uuid::Uuid;

/// Whom a permission is for: a user's or a group's UUID, a role, or one of the two generic subjects.
#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
#[serde(from = "String", into = "String")]
pub struct Subject(Spelling);

/// One text has one spelling, so two subjects are equal exactly when their texts are.
///
/// The narrowest come first, so that an explanation names the permission that is most the caller's own.
#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord, Hash)]
enum Spelling {
    Id(Uuid),
    Name(ArcStr),
    Authenticated,
    Public,
}

const AUTHENTICATED: &str = "urn:ngsi-ld:Subject:authenticated";
const PUBLIC: &str = "urn:ngsi-ld:Subject:public";

impl Subject {
    /// Every member of the tenant.
    pub const AUTHENTICATED: Self = Self(Spelling::Authenticated);
    /// Everyone who can reach the server.
    pub const PUBLIC: Self = Self(Spelling::Public);

    /// Reads an assignee. The ids that the user and group listings show stand for the UUID in them.
    pub fn parse(text: &str) -> Result<Self, Invalid> {
        if text.is_empty() || text.len() > limits::NAME_BYTES || text.contains(char::is_control) {
            return Err(Invalid::new(format!("must be 1 to {} bytes of printable text", limits::NAME_BYTES)));
        }
        if text.starts_with("urn:ngsi-ld:Subject:") && ![AUTHENTICATED, PUBLIC].contains(&text) {
            return Err(Invalid::new(format!("is neither {AUTHENTICATED} nor {PUBLIC}")));
        }
        let bare = text.strip_prefix("urn:ngsi-ld:User:").or_else(|| text.strip_prefix("urn:ngsi-ld:Group:"));
        Ok(bare.unwrap_or(text).parse().map_or_else(|_| Self::of(text), |id| Self(Spelling::Id(id))))
    }

    /// The subject that stands for a user, a group or a role.
    pub fn of(id: impl fmt::Display) -> Self {
        id.to_string().into()
    }

    /// A role's name is never a UUID, nor that of a generic subject.
    pub(crate) fn of_role_name(name: ArcStr) -> Self {
        Self(Spelling::Name(name))
    }

    /// The UUID, if the subject is a user or a group.
    pub fn uuid(&self) -> Option<Uuid> {
        if let Spelling::Id(id) = self.0 { Some(id) } else { None }
    }
}

impl From<UserId> for Subject {
    fn from(UserId(id): UserId) -> Self {
        Self(Spelling::Id(id))
    }
}

impl From<GroupId> for Subject {
    fn from(GroupId(id): GroupId) -> Self {
        Self(Spelling::Id(id))
    }
}

impl From<String> for Subject {
    fn from(text: String) -> Self {
        Self(match (text.as_str(), text.parse::<Uuid>()) {
            (AUTHENTICATED, _) => Spelling::Authenticated,
            (PUBLIC, _) => Spelling::Public,
            (_, Ok(id)) if id.to_string() == text => Spelling::Id(id),
            _ => Spelling::Name(text.into()),
        })
    }
}

impl From<Subject> for String {
    fn from(subject: Subject) -> Self {
        subject.to_string()
    }
}

impl fmt::Display for Subject {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        match &self.0 {
            Spelling::Public => formatter.write_str(PUBLIC),
            Spelling::Authenticated => formatter.write_str(AUTHENTICATED),
            Spelling::Id(id) => id.fmt(formatter),
            Spelling::Name(name) => formatter.write_str(name),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_subject_is_stored_as_its_text_and_reads_back_as_itself() {
        let id = "4c565f0d-3f5a-5890-b41b-20cf47701c5e";
        let user = Subject::from(id.parse::<UserId>().unwrap());
        assert_eq!(Subject::parse(&format!("urn:ngsi-ld:User:{}", id.to_uppercase())).unwrap(), user);
        let role = Subject::of_role_name("USER".into());
        for (subject, text) in
            [(user, id), (role, "USER"), (Subject::PUBLIC, PUBLIC), (Subject::AUTHENTICATED, AUTHENTICATED)]
        {
            assert_eq!(serde_json::json!(subject), text);
            assert_eq!(serde_json::from_value::<Subject>(text.into()).unwrap(), subject);
            assert_eq!(Subject::parse(text).unwrap(), subject);
        }
    }
}
