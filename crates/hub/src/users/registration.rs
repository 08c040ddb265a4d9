//! Joining a tenant by one's own act: with an invitation, or where registration is open.

use std::net::IpAddr;
use std::sync::Arc;

use twinward_model::{Invalid, TenantName, Timestamp, UserId, quote};
use twinward_policy::{Refusal, Role, Standing};

use super::{Invitation, Membership, Profile, User, check_login};
use crate::identity::{ISSUER, REVOKED, Unverified};
use crate::providers::Identity;
use crate::state::{Change, State, TenantChange};
use crate::writer::Decided;
use crate::{Credential, Error, Hub, Secret, Session, Settings, clock};

/// What a newcomer sends, beside any credential that they have.
#[derive(Debug, Clone, Default)]
pub struct Registration {
    /// The token of an invitation.
    pub invitation: Option<Secret>,
    /// The login of a new account. With an invitation it is that one's email.
    pub login: Option<String>,
    /// The password of a new account.
    pub password: Option<Secret>,
    /// The names of a new account.
    pub profile: Profile,
    /// The tenant to found, if the invitation is for that.
    pub founding: Option<Founding>,
}

/// A tenant that a newcomer founds, and of whose team they become the admin.
#[derive(Debug, Clone)]
pub struct Founding {
    /// Its name.
    pub tenant: TenantName,
    /// FOLLOWER or ACTIVITY-CREATOR.
    pub role: Role,
}

/// Who is joining.
enum Applicant {
    New { login: String, password_hash: Secret, profile: Profile },
    Known(Arc<User>),
    Vouched(Arc<Identity>),
}

/// On what grounds.
#[derive(Clone)]
enum Grounds {
    Invitation(Secret, Option<Founding>),
    Open(TenantName),
}

/// What the grounds give.
struct Offer {
    tenant: TenantName,
    invitation: Option<Arc<Invitation>>,
    /// `None` where registration is open.
    standing: Option<Standing>,
}

impl Hub {
    /// Makes the sender a member of the invitation's tenant, or without one of `tenant`. Returns who and where.
    ///
    /// With no credential this creates an account; with a password it adds a tenant to that account; with a
    /// provider's token it admits that provider's user.
    pub async fn register(
        &self,
        credential: Credential,
        tenant: Option<TenantName>,
        mut form: Registration,
        address: IpAddr,
    ) -> Result<(UserId, TenantName), Error> {
        let invitation = form.invitation.take();
        let invited = invitation.as_ref().map(|token| self.validate_invitation(token)).transpose()?;
        let tenant = invited.as_ref().map(|it| it.tenant.clone()).or(tenant);
        let has_form = form.login.is_some() || form.password.is_some() || form.profile != Profile::default();
        let grounds = match (invitation, form.founding.take()) {
            (Some(token), founding) => Grounds::Invitation(token, founding),
            (None, None) => Grounds::Open(tenant.clone().unwrap_or(TenantName::DEFAULT)),
            (None, Some(_)) => {
                return Err(Refusal::Fixed("founding a tenant takes an operator's invitation").into());
            }
        };
        let applicant = match credential {
            Credential::Anonymous => self.new_applicant(&grounds, form, address).await?,
            _ if has_form => {
                return Err(
                    Invalid::new("send a credential, or a login, password and names, but not both").into()
                );
            }
            Credential::Password(login, password) => {
                Applicant::Known(self.check_password(&login, &password, address).await?)
            }
            Credential::Bearer(_) if matches!(grounds, Grounds::Invitation(_, Some(_))) => {
                return Err(Refusal::Fixed(
                    "a provider's user belongs to its tenant, and cannot found another",
                )
                .into());
            }
            Credential::Bearer(token) => {
                let token = Unverified::read(token.expose()).filter(|token| token.issuer() != Some(ISSUER));
                let token = token
                    .ok_or(Error::Unauthenticated("registering takes a password or a provider's token"))?;
                let identity = Arc::new(self.identify(&token, tenant.as_ref()).await?);
                let invitation = if let Grounds::Invitation(token, _) = grounds { Some(token) } else { None };
                return self.register_identity(identity, invitation).await;
            }
        };
        self.join(applicant, grounds).await
    }

    pub(crate) async fn register_identity(
        &self,
        identity: Arc<Identity>,
        invitation: Option<Secret>,
    ) -> Result<(UserId, TenantName), Error> {
        let grounds = invitation.map_or_else(
            || Grounds::Open(identity.provider.tenant.clone()),
            |token| Grounds::Invitation(token, None),
        );
        self.join(Applicant::Vouched(identity), grounds).await
    }

    async fn new_applicant(
        &self,
        grounds: &Grounds,
        form: Registration,
        address: IpAddr,
    ) -> Result<Applicant, Error> {
        // Asked first, so that a stranger cannot make the server hash.
        let state = self.current.load_full();
        let offer = state.offer(grounds, false, self.settings, clock::now())?;
        let email = offer.invitation.as_ref().map(|invitation| invitation.email.clone());
        let missing = |field| Invalid::new("is missing").at(field);
        let (login, password) = (
            form.login.or(email.clone()).ok_or(missing("login"))?,
            form.password.ok_or(missing("password"))?,
        );
        check_login("login", &login)?;
        form.profile.check()?;
        if email.is_none() {
            self.passwords.charge_registration(address)?;
        }
        offer.id_for(&state, &login)?;
        let profile = Profile { email: email.or(form.profile.email), ..form.profile };
        Ok(Applicant::New { login, password_hash: self.passwords.hash(&password).await?, profile })
    }

    async fn join(&self, applicant: Applicant, grounds: Grounds) -> Result<(UserId, TenantName), Error> {
        let settings = self.settings;
        let join = move |state: &State, now| {
            let is_welcome =
                matches!(&applicant, Applicant::Vouched(it) if !it.provider.settings.requires_invitation);
            state.offer(&grounds, is_welcome, settings, now)?.accept(state, applicant, now)
        };
        self.writer.run(|transaction| transaction.step(join)).await
    }
}

impl State {
    fn offer(
        &self,
        grounds: &Grounds,
        is_welcome: bool,
        settings: Settings,
        now: Timestamp,
    ) -> Result<Offer, Error> {
        match grounds {
            Grounds::Invitation(token, founding) => {
                let invitation = self.usable_invitation(token, settings, now)?;
                let (tenant, standing) = match (invitation.is_for_founder, founding) {
                    (false, None) => (invitation.tenant.clone(), invitation.standing.clone()),
                    (true, Some(Founding { tenant, role })) if role.is_team_role() => {
                        (tenant.clone(), Standing { is_team_admin: true, ..Standing::of(role.clone()) })
                    }
                    (true, _) => {
                        let reason = "the invitation founds a tenant: send its name as `tenant`, and FOLLOWER or ACTIVITY-CREATOR as `role`";
                        return Err(Invalid::new(reason).into());
                    }
                    (false, Some(_)) => {
                        return Err(Invalid::new("the invitation is into a tenant that exists")
                            .at("tenant")
                            .into());
                    }
                };
                Ok(Offer { tenant, standing: Some(standing), invitation: Some(invitation) })
            }
            Grounds::Open(name)
                if is_welcome
                    || self.tenants.get(name).is_some_and(|it| it.settings.has_open_registration) =>
            {
                Ok(Offer { tenant: name.clone(), invitation: None, standing: None })
            }
            Grounds::Open(_) => {
                Err(Refusal::Fixed("registration is not open; it takes an invitation").into())
            }
        }
    }
}

impl Offer {
    fn check_email(&self, email: Option<&str>) -> Result<(), Refusal> {
        match &self.invitation {
            Some(invitation) if !email.is_some_and(|email| invitation.is_for(email)) => Err(Refusal::Fixed(
                "the invitation is for one email, which must be the login, or an email that the provider has verified",
            )),
            _ => Ok(()),
        }
    }

    fn id_for(&self, state: &State, login: &str) -> Result<UserId, Error> {
        self.check_email(Some(login))?;
        let id = state.id_of_login(login);
        if state.users.contains_key(&id) {
            let advice = "if it is yours, register again with its password in the Authorization header";
            return Err(Error::AlreadyExists(format!("the login {} is taken; {advice}", quote(login))));
        }
        Ok(id)
    }

    fn accept(self, state: &State, applicant: Applicant, now: Timestamp) -> Decided<(UserId, TenantName)> {
        let already = || Error::AlreadyExists("you are a member of that tenant already".to_owned());
        let offered = self.standing.clone();
        let or_user = Membership::new(offered.clone().unwrap_or_else(|| Standing::of(Role::USER)));
        let by_admin = |invitation: &Arc<Invitation>| {
            let issuer = Session::under(invitation.mandate.clone(), invitation.tenant.clone());
            issuer.caller(state, now).is_ok_and(|caller| caller.is_admin())
        };
        let is_unvouched = !self.invitation.as_ref().is_some_and(by_admin);
        let is_founding = self.invitation.as_ref().is_some_and(|invitation| invitation.is_for_founder);
        let founding = is_founding.then(|| state.founding(self.tenant.clone())).transpose()?;
        let (id, mut changes) = match applicant {
            Applicant::New { login, password_hash, profile } => {
                let user = User::new(self.id_for(state, &login)?, login, self.tenant.clone(), or_user, now);
                (
                    user.id,
                    vec![User { password_hash: Some(password_hash), profile, is_unvouched, ..user }.put()],
                )
            }
            Applicant::Known(checked) => {
                let user =
                    state.users.get(&checked.id).filter(|user| user.password_hash == checked.password_hash);
                let mut user = User::clone(user.ok_or(REVOKED)?);
                self.check_email(Some(&user.login))?;
                if user.is_operator || user.memberships.insert(self.tenant.clone(), or_user).is_some() {
                    return Err(already());
                }
                user.is_unvouched |= is_unvouched;
                user.check_one_side()?;
                (user.id, vec![user.put()])
            }
            Applicant::Vouched(identity) => {
                identity.check(state, now)?;
                self.check_email(identity.verified_email())?;
                if identity.provider.tenant != self.tenant {
                    return Err(
                        Refusal::Fixed("the invitation is into another tenant than the provider's").into()
                    );
                }
                if identity.account(state).is_some() {
                    return Err(already());
                }
                let (user, changes) =
                    identity.recording(state, identity.newcomer(offered.unwrap_or_default(), now));
                (user.id, changes)
            }
        };
        changes.extend(
            self.invitation.map(|it| Change::In(it.tenant.clone(), TenantChange::EraseInvitation(it.id))),
        );
        Ok(((id, self.tenant), founding.into_iter().chain(changes).collect()))
    }
}
