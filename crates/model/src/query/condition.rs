use std::cmp::Ordering;

use super::cursor::Cursor;
use super::literal::{self, Literal, Scalar};
use super::number::{NumberTest, Ranges};
use super::path::Path;
use super::{IndexKey, Pattern, Probe, Scan, Selection};
use crate::context::Context;
use crate::json::{self, Json};
use crate::{Entity, Invalid, Iri, limits};

/// The `q` parameter: a condition on attribute values.
#[derive(Debug, Clone)]
pub struct Condition(Selection<Term>);

#[derive(Debug, Clone)]
struct Term {
    path: Path,
    test: Test,
}

#[derive(Debug, Clone)]
enum Test {
    Exists,
    Equals { values: Values, negated: bool },
    Orders { value: Literal, accepts: fn(Ordering) -> bool },
    Matches { pattern: Pattern, negated: bool },
}

#[derive(Debug, Clone)]
enum Values {
    List(Vec<Literal>),
    Range(Literal, Literal),
}

impl Condition {
    /// Parses a condition. Values compared with an attribute in `expand_values` are expanded like names.
    pub fn parse(text: &str, context: &Context, expand_values: &[Iri]) -> Result<Self, Invalid> {
        let mut patterns = 0;
        let mut term = |cursor: &mut Cursor<'_>| {
            let path = Path::read(cursor, context)?;
            let expand = path.attribute().is_some_and(|name| expand_values.contains(name));
            let test = Test::read(cursor, context, expand)?;
            patterns += usize::from(matches!(test, Test::Matches { .. }));
            if patterns > limits::PATTERNS {
                return Err(Invalid::TooComplex(format!("more than {} patterns", limits::PATTERNS)));
            }
            Ok(Selection::Is(Term { path, test }))
        };
        Cursor::parse(text, |cursor| Selection::read(cursor, &["|"], &mut term)).map(Self)
    }

    /// One comparison of a find query, such as `"$gt": 5`. `literal` reads each value of the operand.
    pub(super) fn comparing(
        path: Path,
        operator: &str,
        operand: &Json,
        literal: fn(&Json) -> Result<Literal, Invalid>,
    ) -> Result<Self, Invalid> {
        let orders = |accepts| literal(operand).map(|value| Test::Orders { value, accepts });
        let equals = |items: &[Json], negated| {
            items
                .iter()
                .map(literal)
                .collect::<Result<_, _>>()
                .map(|list| Test::Equals { values: Values::List(list), negated })
        };
        let test = match operator {
            "$eq" | "$ne" => equals(std::slice::from_ref(operand), operator == "$ne")?,
            "$in" | "$nin" => equals(json::one_or_many(operand), operator == "$nin")?,
            "$gt" => orders(Ordering::is_gt)?,
            "$gte" => orders(Ordering::is_ge)?,
            "$lt" => orders(Ordering::is_lt)?,
            "$lte" => orders(Ordering::is_le)?,
            "$like" => Test::Matches { pattern: Pattern::like(json::text(operand)?)?, negated: false },
            "$match" => Test::Matches { pattern: Pattern::parse(json::text(operand)?)?, negated: false },
            "$exists" => Test::Exists,
            _ => return Err(Invalid::new("is not an operator that applies here")),
        };
        Ok(Self(Selection::Is(Term { path, test })))
    }

    /// Whether the condition reads other entities than the one tested.
    pub fn follows_links(&self) -> bool {
        self.0.find(&|term| term.path.follows_link()).is_some()
    }

    pub(super) fn number_test(&self) -> Option<NumberTest<'_>> {
        let attribute = self.0.find(&|_| true)?.path.as_name()?;
        let convert = |term: &Term| term.test.on_numbers().filter(|_| term.path.as_name() == Some(attribute));
        Some(NumberTest { attribute, terms: self.0.converted(&convert)? })
    }

    pub(super) fn probes(&self) -> Vec<Probe> {
        let conjuncts =
            if let Selection::All(parts) = &self.0 { parts } else { std::slice::from_ref(&self.0) };
        let probe = |conjunct: &Selection<Term>| {
            let terms = conjunct.witnesses()?;
            let attribute = terms.first()?.path.as_name()?;
            let ranges = terms
                .iter()
                .map(|term| term.test.ranges().filter(|_| term.path.as_name() == Some(attribute)));
            Some(Probe { attribute: attribute.clone(), ranges: ranges.collect::<Option<Vec<_>>>()?.concat() })
        };
        conjuncts.iter().filter_map(probe).collect()
    }

    /// Whether the entity satisfies the condition.
    pub fn matches(&self, entity: &dyn Entity, scan: &Scan<'_>) -> Result<bool, Invalid> {
        self.0.try_holds(&|term: &Term| {
            let mut budget = Ok(());
            let found = term.path.any(entity, scan, &mut |stored| {
                budget =
                    scan.spend(stored.iter().map(|item| term.test.cost(item)).fold(0, usize::saturating_add));
                budget.is_err() || term.test.accepts(stored)
            })?;
            budget.map(|()| found)
        })
    }
}

impl Test {
    fn read(cursor: &mut Cursor<'_>, context: &Context, expand: bool) -> Result<Self, Invalid> {
        let value = |cursor: &mut Cursor<'_>| Literal::read(cursor, context, expand);
        for (operator, negated) in [("==", false), ("!=", true)] {
            if cursor.eat(operator) {
                let values = match <[Literal; 1]>::try_from(cursor.list(&[","], value)?) {
                    Ok([low]) if cursor.eat("..") => Values::Range(low, value(cursor)?),
                    Ok(one) => Values::List(one.into()),
                    Err(many) => Values::List(many),
                };
                return Ok(Self::Equals { values, negated });
            }
        }
        for (operator, negated) in [("~=", false), ("!~=", true)] {
            if cursor.eat(operator) {
                return Ok(Self::Matches { pattern: read_pattern(cursor)?, negated });
            }
        }
        let orderings = [
            (">=", Ordering::is_ge as fn(Ordering) -> bool),
            ("<=", Ordering::is_le),
            (">", Ordering::is_gt),
            ("<", Ordering::is_lt),
        ];
        match orderings.into_iter().find(|(operator, _)| cursor.eat(operator)) {
            Some((_, accepts)) => Ok(Self::Orders { value: value(cursor)?, accepts }),
            None if cursor.rest().is_empty() || cursor.rest().starts_with([';', '|', ')']) => {
                Ok(Self::Exists)
            }
            None => Err(cursor.expected("one of == != > >= < <= ~= !~=")),
        }
    }

    /// Where the key of any accepted value lies, if that can be told.
    fn ranges(&self) -> Option<Vec<(IndexKey, IndexKey)>> {
        match self {
            Self::Equals { values: Values::List(values), negated: false } => {
                let keys = values.iter().map(IndexKey::equal_to).collect::<Option<Vec<_>>>()?;
                Some(keys.into_iter().flatten().map(|key| (key.clone(), key)).collect())
            }
            Self::Equals { values: Values::Range(low, high), negated: false } => {
                let (low, high) = (IndexKey::of_literal(low)?, IndexKey::of_literal(high)?);
                (low.floor() == high.floor() && low <= high).then(|| vec![(low, high)])
            }
            Self::Orders { value, accepts } => {
                let key = IndexKey::of_literal(value)?;
                Some(vec![if accepts(Ordering::Less) {
                    (key.floor(), key)
                } else {
                    (key.clone(), key.ceiling())
                }])
            }
            _ => None,
        }
    }

    /// The numbers that it accepts, if it names nothing but numbers.
    fn on_numbers(&self) -> Option<Ranges> {
        let number =
            |value: &Literal| if let Literal::Number(number) = value { number.as_f64() } else { None };
        let ranges = match self {
            Self::Equals { values: Values::List(values), .. } => {
                values.iter().map(|value| number(value).map(|it| it..=it)).collect::<Option<_>>()?
            }
            Self::Equals { values: Values::Range(low, high), .. } => vec![number(low)?..=number(high)?],
            Self::Orders { value, accepts } => {
                let bound = number(value)?;
                let (below, above) = (bound.next_down(), bound.next_up());
                let low = [(Ordering::Less, f64::MIN), (Ordering::Equal, bound), (Ordering::Greater, above)];
                let high = [(Ordering::Greater, f64::MAX), (Ordering::Equal, bound), (Ordering::Less, below)];
                let [low, high] = [low, high].map(|ends| ends.into_iter().find(|(order, _)| accepts(*order)));
                vec![low?.1..=high?.1]
            }
            Self::Exists | Self::Matches { .. } => return None,
        };
        // Reaching the attribute and reading it take a step each.
        let (negated, steps) =
            (matches!(self, Self::Equals { negated: true, .. }), 2 + self.cost(&Scalar::Other));
        Some(Ranges { ranges, negated, steps })
    }

    fn cost(&self, stored: &Scalar<'_>) -> usize {
        match (self, stored) {
            (Self::Equals { values: Values::List(values), .. }, _) => values.len(),
            (Self::Matches { pattern, .. }, Scalar::Text(text)) => pattern.cost(text),
            _ => 1,
        }
    }

    fn accepts(&self, stored: &[Scalar<'_>]) -> bool {
        let mut items = stored.iter().copied();
        match self {
            Self::Exists => true,
            Self::Equals { values, negated } => items.any(|item| values.contain(item)) != *negated,
            Self::Orders { value, accepts } => items.any(|item| value.order_of(item).is_some_and(accepts)),
            Self::Matches { pattern, negated } => {
                let mut texts = items
                    .filter_map(|item| if let Scalar::Text(text) = item { Some(text) } else { None })
                    .peekable();
                texts.peek().is_some() && texts.any(|text| pattern.matches(text)) != *negated
            }
        }
    }
}

impl Values {
    fn contain(&self, item: Scalar<'_>) -> bool {
        match self {
            Self::List(values) => values.iter().any(|value| value.equals(item)),
            Self::Range(low, high) => {
                low.order_of(item).is_some_and(Ordering::is_ge)
                    && high.order_of(item).is_some_and(Ordering::is_le)
            }
        }
    }
}

/// A pattern is quoted, or runs to the first `;`, `|` or `)` outside its own parentheses.
fn read_pattern(cursor: &mut Cursor<'_>) -> Result<Pattern, Invalid> {
    if cursor.rest().starts_with('"') {
        let raw = literal::raw_quoted(cursor)?;
        // `"\d+"` is no JSON string, but there is only one thing that it can mean.
        let verbatim = raw.get(1..raw.len() - 1).unwrap_or_default();
        return Pattern::parse(&serde_json::from_str(raw).unwrap_or_else(|_| verbatim.to_owned()));
    }
    let (mut depth, mut escaped) = (0_usize, false);
    let rest = cursor.rest();
    let end = rest.find(|character| {
        match character {
            _ if std::mem::take(&mut escaped) => {}
            ';' | '|' | ')' if depth == 0 => return true,
            '\\' => escaped = true,
            '(' => depth += 1,
            ')' => depth -= 1,
            _ => {}
        }
        false
    });
    match end.unwrap_or(rest.len()) {
        0 => Err(cursor.expected("a pattern")),
        end => Pattern::parse(cursor.take(end)),
    }
}
