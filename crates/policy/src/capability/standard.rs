//! The capabilities that every tenant and every member has from the start. They are not stored, so none goes missing.
use std::sync::{Arc, LazyLock};

use twinward_model::tree::{DATA, Path};
use twinward_model::{Timestamp, UserId};

use super::Extent::{Child, Descendant, Itself, Subtree};
use super::{Capability, CapabilityId, Delegation, Extent, Grant, Holder, Verb};

const ADMIN_DATA: &str = "admin-data";

/// The scope of `get`, and whether the other verbs hold below the path.
type Verbs = (Option<Extent>, bool);

pub(super) static OF_TENANT: LazyLock<Vec<Arc<Capability>>> = LazyLock::new(|| {
    use Holder::{Actions, Admins, Everyone, Members};
    let reading = |extent| (Some(extent), false);
    let table: [(&str, &str, Holder, &[&str], Verbs); 16] = [
        (ADMIN_DATA, "root", Admins, &[DATA], (Some(Subtree), true)),
        ("admin-action", "root", Admins, &["action"], reading(Descendant)),
        ("admin-internal", "root", Admins, &["internal"], reading(Descendant)),
        ("admin-plugin", "root", Admins, &["plugin"], reading(Descendant)),
        ("admin-pluginscript", "root", Admins, &["pluginscript"], reading(Descendant)),
        ("admin-static", "root", Admins, &["static"], reading(Descendant)),
        ("admin-filesystem", "root", Admins, &["filesystem"], reading(Itself)),
        ("default-environment", ADMIN_DATA, Everyone, &[DATA, "environment"], reading(Subtree)),
        ("default-status", ADMIN_DATA, Everyone, &[DATA, "status"], reading(Subtree)),
        ("default-services", ADMIN_DATA, Everyone, &[DATA, "services", "igor"], reading(Subtree)),
        ("default-sandbox", ADMIN_DATA, Everyone, &[DATA, "sandbox"], (Some(Subtree), true)),
        ("default-static", "admin-static", Everyone, &["static"], reading(Child)),
        (
            "default-access-control",
            "admin-internal",
            Everyone,
            &["internal", "accessControl"],
            reading(Child),
        ),
        ("users-people", ADMIN_DATA, Members, &[DATA, "people"], reading(Subtree)),
        ("actions-plugin", "admin-plugin", Actions, &["plugin"], reading(Descendant)),
        ("actions-action", "admin-action", Actions, &["action"], reading(Child)),
    ];
    let external = Grant { delegation: Delegation::External, ..Grant::default() };
    let top = [
        Capability { parent: None, ..standard("root", "", Admins, Grant::default()) },
        standard("external", "root", Admins, external),
    ];
    let others = table.map(|(id, parent, holder, path, verbs)| {
        let grant = grant(path, verbs, holder == Admins);
        standard(id, parent, holder, grant)
    });
    top.into_iter().chain(others).map(Arc::new).collect()
});

/// A member's rights on their own two entries, which have this name.
pub(super) fn of_member(user: UserId, name: &str) -> [Arc<Capability>; 2] {
    [("identities", Some(Subtree)), ("people", None)].map(|(section, reading)| {
        let grant = grant(&[DATA, section, name], (reading, true), true);
        Arc::new(standard(&format!("{section}.{user}"), ADMIN_DATA, Holder::User(user), grant))
    })
}

/// The member whose standard capability this id could be.
pub(super) fn member_in(id: &CapabilityId) -> Option<UserId> {
    id.as_str().split_once('.')?.1.parse().ok()
}

fn grant(path: &[&str], (reading, writes): Verbs, is_delegable: bool) -> Grant {
    let writing = [Verb::Put, Verb::Post, Verb::Delete].into_iter().filter(|_| writes);
    Grant {
        object: Some(Path::of(path)),
        verbs: writing
            .map(|verb| (verb, Descendant))
            .chain(reading.map(|extent| (Verb::Get, extent)))
            .collect(),
        delegation: if is_delegable { Delegation::Within } else { Delegation::Never },
        ..Grant::default()
    }
}

fn standard(id: &str, parent: &str, holder: Holder, grant: Grant) -> Capability {
    Capability {
        id: CapabilityId::new(id),
        parent: Some(CapabilityId::new(parent)),
        grant,
        holder,
        comment: String::new(),
        maker: None,
        created_at: Timestamp::default(),
        givers: Vec::new(),
    }
}
