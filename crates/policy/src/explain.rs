//! The decision in sentences. Each is read from the step that it describes, and the verdict is the decision's own.

use twinward_model::{AclId, Twin, quote};

use crate::mask::{Mask, Ruling};
use crate::role::named;
use crate::{Access, Action, AttributeName, AttributeRights, Clarity, Operation, Route, Target, Verdict};

named! {
    /// A part of the decision.
    pub Stage {
        Door = "door", Owner = "owner", Permission = "permission", Visible = "visible", Actor = "actor",
        Guest = "guest", Capability = "capability", Acl = "acl",
    }
}

/// What one part of the decision found.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Step {
    /// The part.
    pub stage: Stage,
    /// Whether it lets the caller through.
    pub passes: bool,
    /// Why.
    pub text: String,
}

/// A verdict with its reasons.
#[derive(Debug, Clone)]
pub struct Explanation {
    /// The verdict.
    pub verdict: Verdict,
    /// The same in a sentence.
    pub summary: String,
    /// The door, each route, and each ACL.
    pub steps: Vec<Step>,
    /// Each attribute, with the rules behind its treatment.
    pub attributes: Vec<(AttributeRights, Vec<String>)>,
}

impl Explanation {
    /// What someone who does not administer the twin may learn of their own access: nothing of its header or its ACLs.
    #[must_use]
    pub fn outline(mut self) -> Self {
        self.steps.retain(|step| step.stage == Stage::Door);
        self.attributes.iter_mut().for_each(|(_, reasons)| reasons.clear());
        self
    }
}

impl Access<'_> {
    /// Why the caller may do `operation` with the twin or not, and how they see these of its attributes.
    pub fn explain(&self, operation: Operation, twin: &Twin, names: &[AttributeName]) -> Explanation {
        let (verdict, mask) = (self.decide(operation, twin), self.mask(twin));
        let mut steps = vec![self.door_step(operation, twin)];
        if !self.caller.is_admin() {
            steps.extend(self.route_steps(operation, twin, &mask));
            steps.extend(
                mask.by_acl(twin.header.acl).map(|(id, ruling)| self.acl_step(id, ruling, operation)),
            );
        }
        let summary = match &verdict {
            Ok(route) => format!("Allowed: {}.", self.describe(route)),
            Err(refusal) => format!("Refused. The reason is: {refusal}."),
        };
        let rights = self.rights(twin, names).attributes.into_iter().zip(names);
        let attributes =
            rights.map(|(rights, name)| (rights.clone(), self.reasons(twin, &mask, name, &rights)));
        Explanation { verdict, summary, steps, attributes: attributes.collect() }
    }

    fn door_step(&self, operation: Operation, twin: &Twin) -> Step {
        let is_shared = self.decide(operation, twin).is_ok()
            || self.is_guest_of(twin) && operation.right() == crate::Right::Read;
        let actors =
            || if self.caller.is_admin() { Ok(()) } else { self.pass_actors(operation, twin, is_shared) };
        let outcome =
            self.door_for(operation).and_then(|()| self.key_reaches(&twin.id)).and_then(|()| actors());
        let text = match &outcome {
            Err(refusal) => format!("The door is closed: {refusal}."),
            Ok(()) if self.caller.is_admin() => {
                "An ADMIN may do everything, and no ACL binds them.".to_owned()
            }
            Ok(()) if self.caller.user().is_none() => "This caller has no roles to test.".to_owned(),
            Ok(()) => "Their roles allow this kind of action.".to_owned(),
        };
        Step { stage: Stage::Door, passes: outcome.is_ok(), text }
    }

    fn route_steps(&self, operation: Operation, twin: &Twin, mask: &Mask) -> [Step; 6] {
        let (action, right) = (operation.action_on_data(), operation.right());
        let by_actor = action.and_then(|action| self.route_by_actor_or_guest(action, twin));
        let is_read = matches!(action, Some(Action::Read | Action::Find));
        let unseen = match (twin.header.is_visible, self.is_shown(twin)) {
            (false, _) => "the twin is private",
            (true, false) => {
                "the twin is visible, but only to members, and to those of its security group if it has one"
            }
            (true, true) => "the twin is visible, but neither a role's condition nor its ACL gives them this",
        };
        let is_owner = self.caller.as_member() == Some(twin.header.owner);
        let visible =
            action.filter(|_| self.is_shown(twin)).and_then(|it| self.route_by_visibility(it, twin, mask));
        [
            (Stage::Owner, is_owner.then_some(Route::Owner), "they do not own the twin"),
            (
                Stage::Permission,
                self.route_by_permission(right, twin),
                &format!("no permission gives them `{right}` on it"),
            ),
            (Stage::Visible, visible, unseen),
            (Stage::Actor, by_actor.filter(|route| *route != Route::Guest), "no actor of theirs covers it"),
            (
                Stage::Guest,
                (is_read && self.is_guest_of(twin)).then_some(Route::Guest),
                "no guest list gives them this",
            ),
            (
                Stage::Capability,
                self.route_by_capability(operation, twin, &mut mask.clone()),
                "no capability gives them this",
            ),
        ]
        .map(|(stage, route, otherwise)| Step {
            stage,
            passes: route.is_some(),
            text: sentence(&route.map_or_else(|| otherwise.to_owned(), |route| self.describe(&route))),
        })
    }

    fn describe(&self, route: &Route) -> String {
        match route {
            Route::Admin => "they are an ADMIN of the tenant".to_owned(),
            Route::Owner => "they own the twin".to_owned(),
            Route::Permission(id) => {
                let found = self.rules.permissions.get(id);
                let gift = found.map(|it| match it.target {
                    Target::Twin(_) => format!("`{}` on this twin", it.right),
                    Target::Class(_) => format!("`{}` on twins of its type and scope", it.right),
                });
                format!("a permission gives them {} ({id})", gift.unwrap_or_default())
            }
            Route::Visible => "the twin is visible, and the condition of one of their roles holds".to_owned(),
            Route::Acl(_) => "the twin is visible, and its ACL allows this explicitly".to_owned(),
            Route::Actor(id) => {
                format!(
                    "their actor {} covers it",
                    quote(self.rules.actors.get(id).map_or("", |it| &it.name))
                )
            }
            Route::Guest => "they, or their tenant, are on a guest list of the twin".to_owned(),
            Route::Capability(id) => format!("they carry the capability {}", id.as_str()),
        }
    }

    fn acl_name(&self, id: AclId) -> String {
        match self.rules.acls.get(id).map(|acl| acl.source.text.description.as_str()) {
            None | Some("") => format!("the ACL {id}"),
            Some(description) => format!("the ACL {}", quote(description)),
        }
    }

    fn acl_step(&self, id: AclId, ruling: &std::sync::Arc<Ruling>, operation: Operation) -> Step {
        let name = self.acl_name(id);
        let mut text = sentence(&match ruling.matched.as_ref().map(|statement| statement.number) {
            None => format!("a condition of {name} cannot be evaluated, which hides the twin"),
            Some(0) => format!("no statement of {name} holds for them, so it narrows only deletion"),
            Some(number) => format!("statement {number} of {name} is the first that holds for them"),
        });
        for unsure in &ruling.unsure {
            text += &format!(
                " Statement {} needs a context that is missing, so what it denies is denied.",
                unsure.number
            );
        }
        let outcome = operation.action_on_data().map_or(Ok(()), |action| Mask::of(ruling).admit(action));
        text.extend(outcome.as_ref().err().map(|_| " It does not allow this."));
        Step { stage: Stage::Acl, passes: outcome.is_ok(), text }
    }

    fn reasons(
        &self,
        twin: &Twin,
        mask: &Mask,
        (name, is_relation): &AttributeName,
        rights: &AttributeRights,
    ) -> Vec<String> {
        let reading = match self.decide(Operation::Read, twin) {
            Ok(route) => route,
            Err(_) if rights.is_writable => {
                return vec!["They may write it, but not read the twin.".to_owned()];
            }
            Err(_) => return vec!["They may not read the twin.".to_owned()],
        };
        let statements =
            mask.by_acl(twin.header.acl).flat_map(|(id, ruling)| ruling.statements().map(move |it| (id, it)));
        let by_rules = statements.flat_map(|(id, statement)| {
            let source = format!("statement {} of {}", statement.number, self.acl_name(id));
            statement
                .rules_behind(name, *is_relation)
                .into_iter()
                .map(move |rule| sentence(&format!("{source} says: {rule}")))
        });
        let mut reasons = Vec::from_iter(by_rules);
        if matches!(reading, Route::Capability(_)) && rights.clarity != Clarity::Readable {
            reasons.push("A capability shows only its own attributes, as its givers see them.".to_owned());
        }
        if reasons.is_empty() {
            reasons.push("No ACL rule that binds them names it.".to_owned());
        }
        if self.decide(Operation::Update, twin).is_err() {
            reasons.push("They may not change the twin.".to_owned());
        }
        reasons
    }
}

fn sentence(text: &str) -> String {
    let mut characters = text.chars();
    characters.next().into_iter().flat_map(char::to_uppercase).chain(characters).chain(['.']).collect()
}
