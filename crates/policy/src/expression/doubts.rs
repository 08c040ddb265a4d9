//! Comparisons that are valid but would silently never hold. In front of a Deny, that opens what was to be closed.

use twinward_model::{Invalid, quote};
use uuid::Uuid;

use super::{Expression, Operator, TwinField, UserField, Value};
use crate::name::Expander;
use crate::{Role, RolePolicy};

/// What the strings are that a variable holds.
#[derive(Clone, Copy)]
enum Vocabulary {
    Uuids,
    Roles,
    Classes,
}

impl Expression {
    /// Respells each string that is compared with ids, roles or classes as those are spelled.
    pub(super) fn respelled(mut self, names: &mut Expander<'_>) -> Result<Self, Invalid> {
        if let (Some(vocabulary), Self::Call(_, operands)) = (self.compared_vocabulary(), &mut self) {
            for operand in operands {
                if let Self::Constant(value) = operand {
                    *value = respell(value, vocabulary, names)?;
                }
            }
        }
        Ok(self)
    }

    pub(crate) fn doubts(&self, roles: &RolePolicy) -> Vec<String> {
        let mut doubts: Vec<_> = self.operands().iter().flat_map(|it| it.doubts(roles)).collect();
        let constants = self
            .operands()
            .iter()
            .filter_map(|it| if let Self::Constant(value) = it { Some(value.items()) } else { None });
        let texts =
            constants.flatten().filter_map(|it| if let Value::Text(text) = it { Some(text) } else { None });
        doubts.extend(texts.filter_map(|text| match self.compared_vocabulary()? {
            Vocabulary::Uuids if text.parse::<Uuid>().is_err() => {
                Some(format!("{} is compared with UUIDs, but is none", quote(text)))
            }
            Vocabulary::Roles => {
                Role::parse(text).and_then(|role| roles.check(&role)).err().map(|fault| fault.to_string())
            }
            _ => None,
        }));
        match self {
            Self::Attribute(name) => doubts.extend(name.doubt()),
            Self::Call(Operator::Eq | Operator::Ne, operands)
                if operands.iter().any(Self::is_array_variable)
                    && operands.iter().any(|it| matches!(it, Self::Constant(Value::Text(_)))) =>
            {
                doubts.push("an array never equals a string; use $in or $nin".to_owned());
            }
            _ => {}
        }
        doubts
    }

    fn compared_vocabulary(&self) -> Option<Vocabulary> {
        use Operator::{Eq, In, Intersect, Ne, Nin};
        let Self::Call(Eq | Ne | In | Nin | Intersect, operands) = self else { return None };
        operands.iter().find_map(|operand| match operand {
            Self::User(UserField::Uuid | UserField::Groups)
            | Self::Twin(TwinField::Uuid | TwinField::Owner | TwinField::Group) => Some(Vocabulary::Uuids),
            Self::User(UserField::Roles) => Some(Vocabulary::Roles),
            Self::Twin(TwinField::Classes) => Some(Vocabulary::Classes),
            _ => None,
        })
    }

    fn is_array_variable(&self) -> bool {
        matches!(
            self,
            Self::User(UserField::Groups | UserField::Roles | UserField::Domains)
                | Self::Twin(TwinField::Classes | TwinField::Scopes)
        )
    }
}

fn respell(value: &Value, vocabulary: Vocabulary, names: &mut Expander<'_>) -> Result<Value, Invalid> {
    Ok(match (value, vocabulary) {
        (Value::List(items), _) => {
            Value::List(items.iter().map(|item| respell(item, vocabulary, names)).collect::<Result<_, _>>()?)
        }
        (Value::Text(text), Vocabulary::Uuids) => {
            text.parse::<Uuid>().map_or_else(|_| value.clone(), Value::text)
        }
        (Value::Text(text), Vocabulary::Roles) => {
            Role::parse(text).map_or_else(|_| value.clone(), Value::text)
        }
        (Value::Text(text), Vocabulary::Classes) => Value::text(names.expand(text)?),
        _ => value.clone(),
    })
}
