//! Removing a member, and passing on what they own.

use twinward_model::{Guest, Header, Invalid, Twin, UserId, quote};
use twinward_policy::{Action, Resource, Selector, Standing, Subject};

use super::{Membership, User};
use crate::reader::Scene;
use crate::state::{Change, State};
use crate::tree::Draft;
use crate::writer::Decided;
use crate::{Error, Hub, Session};

/// The member to remove.
#[derive(Debug, Clone)]
pub enum Departing {
    /// By id.
    User(UserId),
    /// As a provider of the tenant knows them.
    Identity {
        /// The `iss` of their tokens.
        issuer: String,
        /// The `sub` of their tokens.
        subject: String,
    },
}

impl Hub {
    /// Removes a member with their keys and permissions; a user who is then in no tenant is deleted. What they
    /// own goes to `heir`, or by default to the tenant's oldest ADMIN or else their team's; if the server is so configured and no
    /// heir is named, their twins go too.
    pub async fn delete_user(
        &self,
        session: &Session,
        who: Departing,
        heir: Option<UserId>,
    ) -> Result<(), Error> {
        let are_resident = self.load_traces(session, &who).await?;
        self.write(session, move |scene| match are_resident(scene.state).map(|()| who)? {
            Departing::User(id) => scene.delete_user(id, heir).map(|((), changes)| (Ok(()), changes)),
            Departing::Identity { issuer, subject } => {
                scene.access.may(Resource::User, Action::Delete)?;
                let missing = || Error::not_found("user with that issuer and the subject", quote(&subject));
                let provider = scene.state.providers_of(&issuer).find(|it| it.tenant == *scene.tenant_name());
                let provider = provider.ok_or_else(missing)?;
                match scene
                    .state
                    .linked_user(provider.id, &subject)
                    .map(|user| scene.delete_user(user.id, heir))
                {
                    // They have not come yet, but they may hold a token.
                    None if scene.access.may_govern().is_ok() => {
                        Ok((Err(missing()), vec![Change::CutOff(provider.user_id(&subject)?, scene.now)]))
                    }
                    // The id of someone whom the caller cannot see is not theirs to learn.
                    None | Some(Err(Error::NotFound(_))) => Err(missing()),
                    Some(deletion) => deletion.map(|((), changes)| (Ok(()), changes)),
                }
            }
        })
        .await?
    }

    /// Loads the tenants in which the user may own a twin or be a guest, and returns a test that there are no more.
    async fn load_traces(
        &self,
        session: &Session,
        who: &Departing,
    ) -> Result<impl Fn(&State) -> Result<(), Error> + use<>, Error> {
        let (mut guests, mut tenants) = (Vec::new(), Vec::new());
        {
            let reader = self.user_reader(session)?;
            let (scene, state) = (reader.scene(), reader.scene().state);
            let user = match who {
                Departing::User(id) => state.users.get(id),
                Departing::Identity { issuer, subject } => state
                    .providers_of(issuer)
                    .filter(|provider| provider.tenant == *session.tenant())
                    .find_map(|provider| state.linked_user(provider.id, subject)),
            };
            if let Some(user) =
                user.filter(|user| scene.managed_user(Resource::User, Action::Delete, user.id).is_ok())
            {
                guests.push(Guest::User(user.id));
                tenants.extend(state.tenants.keys().filter(|_| user.was_operator).cloned());
            }
        }
        for tenant in &tenants {
            self.await_resident(tenant).await?;
        }
        self.load_hosts(guests).await
    }
}

impl Scene<'_> {
    fn delete_user(&self, id: UserId, named_heir: Option<UserId>) -> Decided<()> {
        let (user, _) = self.managed_user(Resource::User, Action::Delete, id)?;
        if user.is_operator {
            self.spares_an_operator(user)?;
            return Err(Error::Conflict("an operator cannot be deleted; set `operator` to false first"));
        }
        for (provider, link) in self.links_of(user) {
            if self.state.providers.get(provider).is_some_and(|it| !it.settings.requires_invitation) {
                let returning =
                    Membership::new(Standing::default()).standing_with([&link.attestation], self.tenant);
                self.access.may_readmit(&returning)?;
            }
        }
        let mut changes = self.bequeath(user, named_heir)?;
        for name in self
            .state
            .tenants
            .keys()
            .filter(|name| *name != self.tenant_name() && user.memberships.len() == 1)
        {
            if !user.was_operator && !self.state.has_twins_of(name) {
                continue;
            }
            let session = Session::anonymous(name.clone());
            let abroad = Scene::new(self.state, &session, self.caller, self.settings, self.now)?;
            // Only a former operator owns anything where they are no member, but anyone can be a guest there.
            changes.extend(if user.was_operator {
                abroad.bequeath(user, None)?
            } else {
                abroad.pass_twins(id, None)
            });
        }
        changes.extend(user.cutting_off(self.state, self.tenant_name(), self.now));
        let mut rest = User::clone(user);
        rest.memberships.remove(self.tenant_name());
        self.links_of(user).for_each(|(provider, _)| _ = rest.links.remove(provider));
        let home = Some(&rest.home).filter(|home| rest.memberships.contains_key(*home));
        changes.extend(
            (rest.memberships.is_empty() && user.password_hash.is_some()).then_some(Change::RetireId(id)),
        );
        changes.push(match home.or(rest.memberships.keys().next()).cloned() {
            Some(home) => User { home, ..rest }.put(),
            None => Change::EraseUser(id),
        });
        Ok(((), changes))
    }

    /// Leaves nothing in this tenant that belongs to the user or names them.
    fn bequeath(&self, user: &User, named_heir: Option<UserId>) -> Result<Vec<Change>, Error> {
        let (id, heir) = (user.id, self.heir_of(user.id, named_heir)?);
        let plain_names = self.links_of(user).filter(|(provider, _)| {
            self.state.providers.get(*provider).is_some_and(|provider| provider.settings.has_plain_names)
        });
        let names = plain_names.filter_map(|(_, link)| self.tenant.plain_name(self.state, &link.subject));
        let mut changes: Vec<_> =
            names.chain([Subject::of(id)]).flat_map(|it| self.erase_permissions_of(&it)).collect();
        changes.extend(self.erase_work_of(id));
        let is_cascade = self.settings.cascade_user_deletion && named_heir.is_none();
        changes.extend(self.pass_twins(id, (!is_cascade).then_some(heir)));
        changes.extend(self.bequeath_definitions(id, heir));
        changes.extend(self.leave_groups(id, heir));
        changes.extend(self.bequeath_acls(id, heir)?);
        changes.extend(self.bequeath_contexts(id, heir));
        changes.extend(self.bequeath_capabilities(id, heir));
        changes.extend(self.bequeath_devices(id, heir));
        let mut draft = Draft::new(self);
        ["people", "identities"]
            .into_iter()
            .for_each(|section| draft.remove_all(&[section, &user.entry_name()]));
        changes.extend(draft.finish()?);
        Ok(changes)
    }

    /// Gives the user's twins to the heir, or with none erases them, and takes the user off every guest list.
    fn pass_twins(&self, user: UserId, heir: Option<UserId>) -> Vec<Change> {
        let guest = Guest::User(user);
        let pass = |twin: &Twin| {
            let owner = if twin.header.owner == user { heir } else { Some(twin.header.owner) };
            let Some(owner) = owner else { return self.erase_twin(twin) };
            let guests = twin.header.guests.iter().filter(|other| **other != guest).cloned().collect();
            vec![self.put_twin(Twin { header: Header { owner, guests, ..twin.header }, ..twin.clone() })]
        };
        let named = self
            .tenant
            .twins
            .select(&Selector::Any(vec![Selector::Owner(user), Selector::Guest(guest.clone())]));
        self.tenant.twins.each(named).flat_map(|twin| pass(twin)).collect()
    }

    fn heir_of(&self, deceased: UserId, named: Option<UserId>) -> Result<UserId, Error> {
        if let Some(heir) = named {
            self.access.may_govern()?;
            if heir == deceased || self.member(heir).is_none() {
                return Err(Invalid::new(format!("{heir} is not another member of this tenant"))
                    .at("heir")
                    .into());
            }
            return Ok(heir);
        }
        let is_fit =
            |user: &User| user.id != deceased && self.membership_of(user).is_ok_and(|it| !it.is_disabled);
        let team = self.member(deceased).and_then(|(_, member)| member.standing.team_role().cloned());
        let leads = |standing: &Standing| standing.is_team_admin && standing.team_role() == team.as_ref();
        let fit = self
            .members()
            .filter(|(user, it)| (it.standing.is_admin() || leads(&it.standing)) && is_fit(user));
        let first = fit
            .min_by_key(|(user, member)| (!member.standing.is_admin(), user.created_at))
            .map(|(user, _)| user);
        let heir = first.or_else(|| self.state.users.values().find(|user| user.is_operator));
        heir.map(|user| user.id).ok_or_else(|| Error::internal("there is no operator"))
    }
}
