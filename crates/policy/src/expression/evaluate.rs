use std::sync::Arc;

use twinward_model::query::Pattern;
use twinward_model::{Attribute, Attributes, Domain, Twin};

use super::{Expression, STEPS_PER_OPERATOR, Truth, TwinField, UserField, Value};
use crate::name::Name;
use crate::{Caller, Classes};

impl Expression {
    /// The outcome, if it depends on nothing.
    pub(crate) fn constant_truth(&self) -> Option<Truth> {
        if let Self::Constant(value) = self { Some(value.truth()) } else { None }
    }

    /// The expression for one caller: only the parts that read the twin remain.
    pub(crate) fn specialise(&self, caller: &Caller, classes: &Classes) -> Self {
        let each =
            |operands: &[Self]| operands.iter().map(|operand| operand.specialise(caller, classes)).collect();
        match self {
            Self::User(field) => Self::Constant(user_field(*field, caller)),
            Self::Context(name) => {
                Self::Constant(caller.context().get(name).map_or(Value::Unknown, Value::of))
            }
            Self::Inherits(class) => Self::HasClassIn(Arc::new(classes.family(class))),
            Self::Matches(subject, pattern) => {
                Self::Matches(Box::new(subject.specialise(caller, classes)), pattern.clone())
            }
            Self::List(items) => Self::List(each(items)),
            Self::Call(operator, operands) => Self::Call(*operator, each(operands)),
            other => other.clone(),
        }
        .folded()
    }

    /// Evaluates the top of the expression, if the operands that it would look at are constant.
    pub(super) fn folded(self) -> Self {
        let constants = self.operands().iter().map_while(Self::constant_truth);
        let is_settled = match &self {
            Self::Call(operator, _)
                if operator.is_logical() && constants.clone().any(|it| it == operator.settled_by()) =>
            {
                true
            }
            Self::Call(..) | Self::List(_) | Self::Matches(..) => constants.count() == self.operands().len(),
            _ => false,
        };
        if is_settled { Self::Constant(self.value(None)) } else { self }
    }

    /// The outcome of a specialised condition on one twin, whole: an ACL's author may read what it hides.
    pub(crate) fn truth(&self, twin: &Twin) -> Truth {
        self.value(Some(twin)).truth()
    }

    fn value(&self, twin: Option<&Twin>) -> Value {
        match (self, twin) {
            (Self::Constant(value), _) => value.clone(),
            (Self::Call(operator, operands), _) => {
                operator.apply(operands.iter().map(|operand| operand.value(twin)))
            }
            (Self::List(items), _) => list(items.iter().map(|item| item.value(twin)).collect()),
            (Self::Matches(subject, pattern), _) => matches(&subject.value(twin), pattern),
            (Self::Twin(field), Some(twin)) => twin_field(*field, twin),
            // A deleted twin has lost the attributes that may have hidden it, so it falls through to a fault.
            (Self::Attribute(name), Some(twin)) if twin.is_live() => attribute(name, &twin.attributes),
            (Self::HasClassIn(family), Some(twin)) => {
                Value::Bool(twin.types.iter().any(|class| family.contains(class)))
            }
            _ => Value::Fault,
        }
    }
}

/// A list is as unknown as its items; an absent one is simply not in it.
fn list(mut items: Vec<Value>) -> Value {
    items.retain(|item| !matches!(item, Value::Absent));
    let fault = items.iter().find(|item| matches!(item, Value::Fault));
    fault
        .or_else(|| items.iter().find(|item| matches!(item, Value::Unknown)))
        .cloned()
        .unwrap_or_else(|| Value::List(items.into()))
}

fn matches(subject: &Value, pattern: &Pattern) -> Value {
    let cost = |item: &Value| if let Value::Text(text) = item { pattern.cost(text) } else { 1 };
    match subject {
        _ if subject.items().iter().map(cost).fold(0, usize::saturating_add) > STEPS_PER_OPERATOR => {
            Value::Fault
        }
        Value::Text(_) | Value::List(_) | Value::Nobody | Value::Absent => Value::Bool(
            subject.items().iter().any(|item| matches!(item, Value::Text(text) if pattern.matches(text))),
        ),
        Value::Unknown => Value::Unknown,
        _ => Value::Fault,
    }
}

/// These are the user's, not the key's: a narrower key must not slip past a rule that denies its user.
fn user_field(field: UserField, caller: &Caller) -> Value {
    let standing = caller.as_member().map(|_| caller.standing());
    match field {
        UserField::Uuid => caller.user().map_or(Value::Nobody, Value::text),
        UserField::Groups => Value::texts(caller.groups()),
        UserField::Domains => Value::texts(standing.iter().flat_map(|standing| &standing.domains)),
        UserField::Roles => Value::texts(standing.iter().flat_map(|standing| &standing.roles)),
    }
}

fn twin_field(field: TwinField, twin: &Twin) -> Value {
    match field {
        TwinField::Iri => Value::text(&twin.id),
        TwinField::Uuid => Value::text(twin.uuid),
        TwinField::Domain => Value::text(Domain::of(&twin.id)),
        TwinField::Owner => Value::text(twin.header.owner),
        TwinField::Group => twin.header.group.map_or(Value::Absent, Value::text),
        TwinField::Visibility => Value::Number(twin.header.visibility().into()),
        TwinField::Classes => Value::texts(&twin.types),
        TwinField::Scopes => Value::texts(twin.scopes.iter().map(|scope| scope.as_str())),
    }
}

/// The name's own expansion wins. Failing that, it must fit one attribute and no second.
fn attribute(name: &Name, attributes: &[Attribute]) -> Value {
    let mut instances: Vec<_> = Attributes::named(attributes, &name.expansion).iter().collect();
    if instances.is_empty() {
        instances.extend(attributes.iter().filter(|attribute| name.matches(&attribute.name)));
    }
    match instances.as_slice() {
        [] => Value::Absent,
        [first, .., last] if first.name != last.name => Value::Fault,
        [first, rest @ ..] if rest.is_empty() || first.dataset_id().is_none() => {
            Value::of_content(&first.value)
        }
        all => Value::List(all.iter().map(|instance| Value::of_content(&instance.value)).collect()),
    }
}
