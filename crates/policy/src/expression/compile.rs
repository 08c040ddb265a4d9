//! From JSON to an [`Expression`]. Every fault that can be seen without a request is refused here.

use std::sync::Arc;

use twinward_model::json::{self, Json, Object};
use twinward_model::query::Pattern;
use twinward_model::{Geometry, Invalid, Timestamp, graph, quote};

use super::operator::Type;
use super::{Expression, Operator, TwinField, UserField, Value};
use crate::RequestContext;
use crate::name::{Expander, Name};

/// Compiles a condition. `{}` always holds.
pub(crate) fn compile(condition: &Json, names: &mut Expander<'_>) -> Result<Expression, Invalid> {
    typed(condition, Type::Bool, names)
}

fn typed(json: &Json, wanted: Type, names: &mut Expander<'_>) -> Result<Expression, Invalid> {
    let (expression, given) = expression(json, names)?;
    // An array that is written out, unlike one that is computed, is never meant as a condition.
    if !wanted.accepts(given) || wanted == Type::Bool && json.is_array() {
        return Err(Invalid::new(format!("expected {}, found {}", wanted.describe(), given.describe())));
    }
    match expression.folded() {
        Expression::Constant(Value::Fault) => Err(Invalid::new("can never be evaluated")),
        expression => Ok(expression),
    }
}

fn expression(json: &Json, names: &mut Expander<'_>) -> Result<(Expression, Type), Invalid> {
    let constant = |value, kind| Ok((Expression::Constant(value), kind));
    match json {
        Json::Null => Err(Invalid::new("null is not an expression")),
        Json::Bool(_) => constant(Value::of(json), Type::Bool),
        Json::Number(_) => constant(Value::of(json), Type::Number),
        Json::String(text) => match text.strip_prefix('$') {
            Some(escaped) if escaped.starts_with('$') => constant(Value::text(escaped), Type::Text),
            Some(path) => variable(path, names),
            // Thing'in's manual drops the `$` in places, and as a string this would silently never match.
            None if ["user.", "avatar.", "context."].iter().any(|root| text.starts_with(root))
                && !text.contains(['@', ' ']) =>
            {
                Err(Invalid::new(format!("{} looks like a variable, which starts with $", quote(text))))
            }
            None => constant(
                Value::of(json),
                if Timestamp::parse_leniently(text).is_some() { Type::Time } else { Type::Text },
            ),
        },
        Json::Array(items) => Ok((Expression::List(each(items, |_| Type::Any, names)?), Type::List)),
        Json::Object(members) if members.is_empty() => constant(Value::Bool(true), Type::Bool),
        Json::Object(members) => match members.get("geometry").filter(|_| members.len() == 1) {
            Some(geometry) => constant(Value::Geometry(Arc::new(Geometry::parse(geometry)?)), Type::Geometry),
            None if members.contains_key("coordinates") => {
                constant(Value::Geometry(Arc::new(Geometry::parse(json)?)), Type::Geometry)
            }
            None => call(members, names),
        },
    }
}

fn each(
    items: &[Json],
    wanted: impl Fn(usize) -> Type,
    names: &mut Expander<'_>,
) -> Result<Vec<Expression>, Invalid> {
    let one =
        |(position, item)| typed(item, wanted(position), names).map_err(|fault| fault.at_item(position));
    items.iter().enumerate().map(one).collect()
}

fn call(members: &Object, names: &mut Expander<'_>) -> Result<(Expression, Type), Invalid> {
    let mut members = members.iter();
    let (Some((name, operands)), None) = (members.next(), members.next()) else {
        return Err(Invalid::new("an expression has one operator; join several with $and"));
    };
    let operator = Operator::ALL.iter().find(|operator| operator.name() == name);
    let operator = *operator.ok_or_else(|| Invalid::new("is not an operator").at(name))?;
    let expression = apply(operator, json::one_or_many(operands), names).map_err(|fault| fault.at(name))?;
    Ok((expression, operator.signature().result))
}

fn apply(operator: Operator, sources: &[Json], names: &mut Expander<'_>) -> Result<Expression, Invalid> {
    let signature = operator.signature();
    let least = signature.operands.len();
    if sources.len() < least || sources.len() > least && !signature.is_variadic {
        let (more, plural) = (
            if signature.is_variadic { " or more" } else { "" },
            if least > 1 || signature.is_variadic { "s" } else { "" },
        );
        return Err(Invalid::new(format!("takes {least}{more} operand{plural}, not {}", sources.len())));
    }
    let wanted = |position: usize| {
        signature.operands.get(position).or(signature.operands.last()).copied().unwrap_or(Type::Any)
    };
    let mut operands = each(sources, wanted, names)?;
    let mut literal = || match operands.pop() {
        Some(Expression::Constant(Value::Text(text))) => Ok(text),
        _ => Err(Invalid::new("must be written out as a string").at_item(least - 1)),
    };
    Ok(match operator {
        Operator::Inherit => Expression::Inherits(names.expand(&literal()?)?),
        Operator::Like | Operator::Match => {
            let parse = if operator == Operator::Like { Pattern::like } else { Pattern::parse };
            let pattern = parse(&literal()?).map_err(|fault| fault.at_item(1))?;
            Expression::Matches(
                Box::new(operands.pop().unwrap_or(Expression::Constant(Value::Fault))),
                pattern,
            )
        }
        Operator::Near => {
            let metres = operands.split_off(1);
            operands.push(Expression::Context("position".into()));
            Expression::Call(
                Operator::Lte,
                [vec![Expression::Call(Operator::Distance, operands)], metres].concat(),
            )
        }
        _ => Expression::Call(operator, operands).respelled(names)?,
    })
}

fn variable(path: &str, names: &mut Expander<'_>) -> Result<(Expression, Type), Invalid> {
    use Expression::{Attribute, Context, Twin, User};
    Ok(match path.split_once('.').unwrap_or((path, "")) {
        ("user", "uuid") => (User(UserField::Uuid), Type::Text),
        ("user", "domains") => (User(UserField::Domains), Type::List),
        ("user", "groups") => (User(UserField::Groups), Type::List),
        ("user", "roles") => (User(UserField::Roles), Type::List),
        ("avatar", "iri" | "_iri") => (Twin(TwinField::Iri), Type::Text),
        ("avatar", "uuid" | "_uuid") => (Twin(TwinField::Uuid), Type::Text),
        ("avatar", "domain" | "_domain") => (Twin(TwinField::Domain), Type::Text),
        ("avatar", "owner" | "_owner") => (Twin(TwinField::Owner), Type::Text),
        ("avatar", "group" | "_group" | "group.uuid") => (Twin(TwinField::Group), Type::Text),
        ("avatar", "visibility" | "_visibility") => (Twin(TwinField::Visibility), Type::Number),
        ("avatar", "classes" | "_classes") => (Twin(TwinField::Classes), Type::List),
        ("avatar", "scopes") => (Twin(TwinField::Scopes), Type::List),
        ("avatar", "labels" | "_labels") => {
            (Attribute(Arc::new(Name::parse(graph::LABELS, names)?)), Type::List)
        }
        ("avatar", name) if !name.is_empty() => (Attribute(Arc::new(Name::parse(name, names)?)), Type::Any),
        ("context", name @ RequestContext::TRUSTED) => (Context(name.into()), Type::Bool),
        ("context", name) if RequestContext::is_member_name(name) => (Context(name.into()), Type::Any),
        _ => {
            return Err(Invalid::new(format!(
                "{} is not a variable; write $$ for a string that starts with $",
                quote(&format!("${path}"))
            )));
        }
    })
}
