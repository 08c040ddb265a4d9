//! The role table of a tenant, and the decision on editing it.

use std::collections::BTreeMap;
use std::sync::{Arc, LazyLock};

use serde::{Deserialize, Serialize};
use twinward_model::{Invalid, quote};

use crate::{Access, Action, Refusal, Resource, Role, RoleCondition, Standing};

const CUSTOM_ROLES: usize = 256;

type Table = BTreeMap<(Resource, Action), BTreeMap<Role, RoleCondition>>;

/// The roles of one tenant, and what each may do. Cloning shares the structure.
#[derive(Debug, Clone, Serialize, Deserialize)]
#[serde(from = "Edits", into = "Edits")]
pub struct RolePolicy {
    /// The roles that the tenant has created, with their descriptions.
    custom: Arc<BTreeMap<Role, String>>,
    table: Arc<Table>,
}

/// One cell of the table.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub struct Cell {
    /// Its column.
    pub role: Role,
    /// With the action, its row.
    pub resource: Resource,
    /// One of the resource's actions.
    pub action: Action,
    /// `None` if the action is denied.
    pub condition: Option<RoleCondition>,
}

/// The stored form: only what differs from the default, so that a later release can add rows and columns.
#[derive(Serialize, Deserialize)]
struct Edits {
    roles: BTreeMap<Role, String>,
    cells: Vec<Cell>,
}

impl RolePolicy {
    /// Every role with its description, the built-in ones first.
    pub fn roles(&self) -> impl Iterator<Item = (Role, &str)> {
        Role::BUILT_IN.into_iter().chain(self.custom.iter().map(|(role, text)| (role.clone(), text.as_str())))
    }

    /// Whether the tenant has the role.
    pub fn has(&self, role: &Role) -> bool {
        role.is_built_in() || self.custom.contains_key(role)
    }

    /// Refuses a role that the tenant does not have.
    pub fn check(&self, role: &Role) -> Result<(), Invalid> {
        if self.has(role) {
            return Ok(());
        }
        let known: Vec<_> = self.roles().map(|(role, _)| role.to_string()).collect();
        Err(Invalid::new(format!(
            "{} is not a role; the roles are {}",
            quote(role.as_str()),
            known.join(", ")
        )))
    }

    /// The role that has exactly this name. The case counts: a realm's own `admin` is not our ADMIN.
    pub fn spelled(&self, name: &str) -> Option<Role> {
        let is_exact = |role: &Role| role.as_str() == name || role.stellio_name() == Some(name);
        Role::parse(name).ok().filter(|role| is_exact(role) && self.has(role))
    }

    /// The role that a provider gives by this name. No provider puts anyone in a team.
    pub fn claimed(&self, name: &str) -> Option<Role> {
        self.spelled(name).filter(|role| !role.is_team_role())
    }

    /// The cell of one role. ADMIN is not in the table: it has everything.
    pub fn condition(&self, role: &Role, resource: Resource, action: Action) -> Option<RoleCondition> {
        if *role == Role::ADMIN {
            return Some(RoleCondition::Allowed);
        }
        self.table.get(&(resource, action))?.get(role).copied()
    }

    /// Every cell of one role, the denied ones too.
    pub fn column(&self, role: Role) -> impl Iterator<Item = Cell> {
        let rows = Resource::ALL.iter().flat_map(|it| it.actions().iter().map(move |action| (*it, *action)));
        rows.map(move |(resource, action)| {
            let condition = self.condition(&role, resource, action);
            Cell { role: role.clone(), resource, action, condition }
        })
    }

    /// Every cell, the denied ones too.
    pub fn cells(&self) -> impl Iterator<Item = Cell> {
        self.roles().flat_map(|(role, _)| self.column(role))
    }

    /// The policy with one more role, to which everything is denied.
    pub fn with_role(&self, role: Role, description: String) -> Result<Self, Invalid> {
        if self.custom.len() >= CUSTOM_ROLES {
            return Err(Invalid::new(format!("a tenant may create at most {CUSTOM_ROLES} roles")));
        }
        let mut policy = self.clone();
        Arc::make_mut(&mut policy.custom).insert(role, description);
        Ok(policy)
    }

    /// The policy without a role that the tenant created.
    #[must_use]
    pub fn without_role(&self, role: &Role) -> Self {
        let mut policy = self.clone();
        Arc::make_mut(&mut policy.custom).remove(role);
        Arc::make_mut(&mut policy.table).values_mut().for_each(|row| _ = row.remove(role));
        policy
    }

    /// The policy with one cell replaced.
    pub fn with_cell(&self, cell: Cell) -> Result<Self, Invalid> {
        let meaningful = cell.resource.conditions(cell.action);
        if let Some(condition) = cell.condition.filter(|condition| !meaningful.contains(condition)) {
            let others: Vec<_> = meaningful.iter().map(|condition| condition.name()).collect();
            let (action, resource, others) = (cell.action, cell.resource, others.join(", "));
            let reason =
                format!("{condition} means nothing for {action} on {resource}; use denied, {others}");
            return Err(Invalid::new(reason).at("condition"));
        }
        let mut policy = self.clone();
        policy.set(cell);
        Ok(policy)
    }

    /// The same roles, with every cell as it was shipped.
    #[must_use]
    pub fn with_default_cells(&self) -> Self {
        Self { custom: Arc::clone(&self.custom), ..Self::default() }
    }

    fn set(&mut self, Cell { role, resource, action, condition }: Cell) {
        let row = Arc::make_mut(&mut self.table).entry((resource, action)).or_default();
        match condition {
            Some(condition) => row.insert(role, condition),
            None => row.remove(&role),
        };
    }
}

impl From<Edits> for RolePolicy {
    fn from(Edits { roles, cells }: Edits) -> Self {
        let mut policy = Self { custom: Arc::new(roles), ..Self::default() };
        cells.into_iter().for_each(|cell| policy.set(cell));
        policy
    }
}

impl From<RolePolicy> for Edits {
    fn from(policy: RolePolicy) -> Self {
        let default = RolePolicy::default();
        let cells =
            policy.cells().filter(|it| it.condition != default.condition(&it.role, it.resource, it.action));
        Self { cells: cells.collect(), roles: Arc::unwrap_or_clone(policy.custom) }
    }
}

impl Access<'_> {
    /// Whether the caller may put this cell in the table.
    pub fn may_set_cell(&self, cell: &Cell) -> Result<(), Refusal> {
        let action =
            match (self.rules.roles.condition(&cell.role, cell.resource, cell.action), cell.condition) {
                (_, None) => Action::Delete,
                (None, Some(_)) => Action::Create,
                (Some(_), Some(_)) => Action::Update,
            };
        self.may(Resource::Policy, action)?;
        if cell.role == Role::ADMIN {
            return Err(Refusal::Fixed("ADMIN has everything, and no rule changes that"));
        }
        if cell.role.is_team_role() {
            return Err(Refusal::Fixed("the system manages the rules of creators and followers"));
        }
        self.may_reshape(&cell.role)?;
        if self.holds_cell(cell, &Standing::default()) {
            Ok(())
        } else {
            Err(Refusal::Wider("the rule would give more than you hold, in every domain"))
        }
    }

    /// Whether the caller may delete the role.
    pub fn may_delete_role(&self, role: &Role) -> Result<(), Refusal> {
        self.may(Resource::Role, Action::Delete)?;
        if role.is_built_in() {
            return Err(Refusal::Fixed("a built-in role cannot be deleted"));
        }
        self.may_reshape(role)
    }

    /// Changing a role is managing all who could hold it, in whatever domain.
    fn may_reshape(&self, role: &Role) -> Result<(), Refusal> {
        self.may_give()?;
        self.outranks(&Standing { roles: [role.clone()].into(), ..Standing::default() })
    }
}

impl Default for RolePolicy {
    fn default() -> Self {
        static DEFAULT: LazyLock<RolePolicy> =
            LazyLock::new(|| RolePolicy { custom: Arc::default(), table: Arc::new(default_table()) });
        DEFAULT.clone()
    }
}

fn default_table() -> Table {
    use Action::{Create, Delete, Find, List, Read, Revoke, Update};
    const DENIED: Option<RoleCondition> = None;
    const ALLOWED: Option<RoleCondition> = Some(RoleCondition::Allowed);
    const DOMAIN: Option<RoleCondition> = Some(RoleCondition::Domain);
    const OWNED: Option<RoleCondition> = Some(RoleCondition::Owned);
    const SELF: Option<RoleCondition> = Some(RoleCondition::Oneself);

    let columns =
        [Role::SUPERVISOR, Role::SERVICE_ADMIN, Role::PROVIDER, Role::USER, Role::CREATOR, Role::FOLLOWER];
    let rows: [(Resource, &[Action], _); 17] = [
        (Resource::Avatar, &[Create], [DENIED, DOMAIN, DOMAIN, DENIED]),
        (Resource::Avatar, &[Read, Find], [DENIED, DOMAIN, DOMAIN, DOMAIN]),
        (Resource::Avatar, &[Update, Delete], [DENIED, DOMAIN, OWNED, OWNED]),
        (Resource::AvatarMetrics, &[Read], [ALLOWED, DOMAIN, OWNED, OWNED]),
        (Resource::Trigger, &[Create, Read, Update, Delete], [DENIED, OWNED, OWNED, OWNED]),
        (Resource::Metrics, &[Read], [ALLOWED, DENIED, DENIED, DENIED]),
        (Resource::User, &[Read, Update], [SELF, DOMAIN, SELF, SELF]),
        (Resource::User, &[Create, Delete, List], [DENIED, DOMAIN, DENIED, DENIED]),
        (Resource::UserRole, &[Create, Delete], [DENIED, DOMAIN, DENIED, DENIED]),
        (Resource::UserMetrics, &[Read], [ALLOWED, DOMAIN, SELF, SELF]),
        (Resource::AccessKey, &[Create, Read, Revoke], [SELF, SELF, SELF, SELF]),
        (Resource::Role, &[Read], [ALLOWED, ALLOWED, ALLOWED, ALLOWED]),
        (Resource::Policy, &[Read], [ALLOWED, ALLOWED, ALLOWED, ALLOWED]),
        (Resource::Aspect, &[Read], [ALLOWED, DENIED, DENIED, DENIED]),
        (Resource::Task, &[Create, Read, Update, Delete], [DENIED, OWNED, OWNED, DENIED]),
        (Resource::Label, &[Read], [ALLOWED, ALLOWED, ALLOWED, ALLOWED]),
        (Resource::Label, &[Create], [DENIED, ALLOWED, ALLOWED, DENIED]),
    ];
    let mut table = BTreeMap::new();
    for (resource, actions, cells) in rows {
        let [.., as_user] = cells;
        let of_teams =
            if resource == Resource::Avatar { [OWNED, Some(RoleCondition::Actor)] } else { [as_user; 2] };
        let cells = cells.into_iter().chain(of_teams);
        let row: BTreeMap<_, _> =
            columns.iter().zip(cells).filter_map(|(role, cell)| Some((role.clone(), cell?))).collect();
        table.extend(actions.iter().map(|action| ((resource, *action), row.clone())));
    }
    table
}
