use twinward_model::TenantName;
use twinward_policy::{Action, Resource, RolePolicy};

use crate::state::Change;
use crate::{Error, Hub, Reader, Session};

impl Hub {
    /// Creates an empty tenant.
    pub async fn create_tenant(&self, session: &Session, name: TenantName) -> Result<(), Error> {
        self.write(session, |scene| {
            scene.access.may_manage_tenants()?;
            if scene.state.tenants.contains_key(&name) {
                return Err(Error::AlreadyExists(format!("the tenant {name} exists")));
            }
            Ok(((), vec![Change::AddTenant(name)]))
        })
        .await
    }
}

impl Reader {
    /// The names of all tenants.
    pub fn tenants(&self) -> Result<Vec<TenantName>, Error> {
        let scene = self.scene();
        scene.access.may_manage_tenants()?;
        Ok(scene.state.tenants.keys().cloned().collect())
    }

    /// The role table in force.
    pub fn role_policy(&self) -> Result<RolePolicy, Error> {
        let scene = self.scene();
        scene.access.may(Resource::Policy, Action::Read)?;
        Ok(scene.tenant.rules.roles.clone())
    }
}
