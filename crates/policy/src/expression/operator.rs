//! What each operator takes, gives and does.

use std::cmp::Ordering;
use std::sync::Arc;

use twinward_model::Geometry;

use super::{STEPS_PER_OPERATOR, Truth, Value};
use crate::role::named;

named! {
    /// An operator of the expression language.
    pub(crate) Operator {
        Size = "$size", Empty = "$empty", Exists = "$exists",
        Eq = "$eq", Ne = "$ne", Gt = "$gt", Gte = "$gte", Lt = "$lt", Lte = "$lte",
        In = "$in", Nin = "$nin", Append = "$append", Intersect = "$intersect",
        Like = "$like", Match = "$match", Inherit = "$inherit",
        GeoWithin = "$geoWithin", GeoIntersects = "$geoIntersects", Near = "$near", Distance = "$distance", Center = "$center",
        Not = "$not", And = "$and", Nand = "$nand", Or = "$or", Nor = "$nor",
        Add = "$add", Sub = "$sub", Mul = "$mul", Div = "$div", Mod = "$mod",
    }
}

/// What can be told about a value before any request.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Type {
    Any,
    Bool,
    Number,
    Text,
    /// A date and time, which is text as well.
    Time,
    /// A number, or a date and time.
    Ordered,
    List,
    Geometry,
}

impl Type {
    pub(super) fn accepts(self, given: Self) -> bool {
        match (self, given) {
            (Self::Any, _) | (_, Self::Any) => true,
            (Self::Bool | Self::Text, Self::List)
            | (Self::Text, Self::Time)
            | (Self::Ordered, Self::Number | Self::Time) => true,
            _ => self == given,
        }
    }

    pub(super) fn describe(self) -> &'static str {
        match self {
            Self::Any => "a value",
            Self::Bool => "a condition",
            Self::Number => "a number",
            Self::Text => "a string",
            Self::Time => "a date and time",
            Self::Ordered => "a number or a date and time",
            Self::List => "an array",
            Self::Geometry => "a geometry",
        }
    }
}

pub(super) struct Signature {
    pub(super) operands: &'static [Type],
    /// Whether the last operand may be repeated.
    pub(super) is_variadic: bool,
    pub(super) result: Type,
}

impl Operator {
    pub(super) fn signature(self) -> Signature {
        use Type::{Any, Bool, Geometry, List, Number, Ordered, Text};
        let (operands, is_variadic, result): (&[Type], _, _) = match self {
            Self::Size => (&[List], false, Number),
            Self::Empty => (&[List], false, Bool),
            Self::Exists => (&[Any], false, Bool),
            Self::Eq | Self::Ne => (&[Any, Any], false, Bool),
            Self::Gt | Self::Gte | Self::Lt | Self::Lte => (&[Ordered, Ordered], false, Bool),
            Self::In | Self::Nin => (&[Any, List], false, Bool),
            Self::Append => (&[List, Any], true, List),
            Self::Intersect => (&[List, List], false, List),
            Self::Like | Self::Match => (&[Text, Text], false, Bool),
            Self::Inherit => (&[Text], false, Bool),
            Self::GeoWithin | Self::GeoIntersects => (&[Geometry, Geometry], false, Bool),
            Self::Near => (&[Geometry, Number], false, Bool),
            Self::Distance => (&[Geometry, Geometry], false, Number),
            Self::Center => (&[Geometry], false, Geometry),
            Self::Not => (&[Bool], false, Bool),
            Self::And | Self::Nand | Self::Or | Self::Nor => (&[Bool], true, Bool),
            Self::Add | Self::Mul => (&[Number, Number], true, Number),
            Self::Sub | Self::Div | Self::Mod => (&[Number, Number], false, Number),
        };
        Signature { operands, is_variadic, result }
    }

    pub(super) fn is_logical(self) -> bool {
        matches!(self, Self::Not | Self::And | Self::Nand | Self::Or | Self::Nor)
    }

    /// For a logical operator, the truth of an operand that settles it without looking further.
    pub(super) fn settled_by(self) -> Truth {
        if matches!(self, Self::Or | Self::Nor) { Truth::Yes } else { Truth::No }
    }

    /// Logical operators draw their operands from the left, and no more of them than they need.
    pub(super) fn apply(self, operands: impl Iterator<Item = Value>) -> Value {
        if self.is_logical() {
            return self.connect(operands.map(|operand| operand.truth())).into();
        }
        let operands: Vec<_> = operands.collect();
        let has = |test: fn(&Value) -> bool| operands.iter().any(test);
        let (is_absent, is_unknown) =
            (has(|it| matches!(it, Value::Absent)), has(|it| matches!(it, Value::Unknown)));
        match self {
            _ if has(|it| matches!(it, Value::Fault)) => Value::Fault,
            Self::Exists => Value::Bool(!is_absent && !is_unknown && !has(|it| matches!(it, Value::Nobody))),
            _ if is_absent && self.signature().result == Type::Bool => Value::Bool(false),
            _ if is_absent => Value::Absent,
            _ if is_unknown => Value::Unknown,
            _ => self.compute(&operands).unwrap_or(Value::Fault),
        }
    }

    fn connect(self, truths: impl Iterator<Item = Truth>) -> Truth {
        let negate = |truth| match truth {
            Truth::Yes => Truth::No,
            Truth::No => Truth::Yes,
            other => other,
        };
        let mut outcome = negate(self.settled_by());
        for truth in truths {
            if truth == self.settled_by() || truth == Truth::Fault {
                outcome = truth;
                break;
            }
            outcome = if truth == Truth::Unknown { truth } else { outcome };
        }
        if matches!(self, Self::And | Self::Or) { outcome } else { negate(outcome) }
    }

    fn compute(self, operands: &[Value]) -> Option<Value> {
        use Value::{Bool, Geometry as Shape, List};
        let contains = |list: &Value, item: &Value| list.items().iter().any(|other| other.equals(item));
        let ordered =
            |first: &Value, second, accepts: fn(Ordering) -> bool| first.order(second).map(accepts).map(Bool);
        match (self, operands) {
            (Self::Size, [list]) => Some(Value::Number(list.items().len().into())),
            (Self::Empty, [list]) => Some(Bool(list.items().is_empty())),
            (Self::Eq | Self::Ne, [first, second]) => Some(Bool(first.equals(second) == (self == Self::Eq))),
            (Self::Gt, [first, second]) => ordered(first, second, Ordering::is_gt),
            (Self::Gte, [first, second]) => ordered(first, second, Ordering::is_ge),
            (Self::Lt, [first, second]) => ordered(first, second, Ordering::is_lt),
            (Self::Lte, [first, second]) => ordered(first, second, Ordering::is_le),
            (Self::In | Self::Nin, [item, list]) => Some(Bool(contains(list, item) == (self == Self::In))),
            (Self::Append, lists) => Some(List(lists.iter().flat_map(Value::items).cloned().collect())),
            (Self::Intersect, [first, second])
                if first.items().len().saturating_mul(second.items().len()) <= STEPS_PER_OPERATOR =>
            {
                Some(List(first.items().iter().filter(|item| contains(second, item)).cloned().collect()))
            }
            (Self::GeoWithin, [Shape(inner), Shape(outer)]) => inner.is_within(outer).ok().map(Bool),
            (Self::GeoIntersects, [Shape(first), Shape(second)]) => first.intersects(second).ok().map(Bool),
            (Self::Distance, [Shape(first), Shape(second)]) => {
                first.distance_to(second).ok().map(Value::number)
            }
            (Self::Center, [Shape(shape)]) => {
                shape.centre().and_then(|(x, y)| Geometry::point(x, y)).ok().map(|it| Shape(Arc::new(it)))
            }
            (Self::Add, _) => arithmetic(operands, |first, second| first + second),
            (Self::Sub, _) => arithmetic(operands, |first, second| first - second),
            (Self::Mul, _) => arithmetic(operands, |first, second| first * second),
            (Self::Div, _) => arithmetic(operands, |first, second| first / second),
            (Self::Mod, _) => arithmetic(operands, |first, second| first % second),
            _ => None,
        }
    }
}

fn arithmetic(operands: &[Value], combine: fn(f64, f64) -> f64) -> Option<Value> {
    let numbers: Option<Vec<_>> = operands
        .iter()
        .map(|it| if let Value::Number(number) = it { number.as_f64() } else { None })
        .collect();
    numbers?.into_iter().reduce(combine).map(Value::number)
}
