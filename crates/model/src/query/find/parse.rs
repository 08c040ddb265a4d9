//! Reads the body of a find request.

use super::{Block, Fact, Find, Link, Tie};
use crate::context::Context;
use crate::json::{self, Json, Object};
use crate::query::literal::Literal;
use crate::query::path::Path;
use crate::query::{Condition, GeoQuery, Selection};
use crate::{Domain, Invalid, Iri, Timestamp, UserId, graph, limits, quote};

impl Find {
    /// Parses a query whose result will be written to or deleted, and so must not be wider than was meant.
    pub fn parse_for_writing(body: &Json) -> Result<Self, Invalid> {
        match Self::parse(body)? {
            find if !find.links.is_empty() && body.get("return").is_none() => {
                Err(Invalid::new("must say which of the linked blocks is meant").at("return"))
            }
            find => Ok(find),
        }
    }

    /// Parses the body of a find request.
    pub fn parse(body: &Json) -> Result<Self, Invalid> {
        let body = object(body)?;
        check_size(body)?;
        let is_blank = |json: &Json| json.is_null() || json.as_object().is_some_and(Object::is_empty);
        let is_known = |key: &str, value| {
            ["query", "return", "view", "edge", "edges"].contains(&key) || key == "vars" && is_blank(value)
        };
        if let Some((key, _)) = body.iter().find(|(key, value)| !is_known(key, value)) {
            return Err(Invalid::new("is not supported; a find takes query and return").at(key));
        }
        let sources =
            json::one_or_many(body.get("query").ok_or_else(|| Invalid::new("is missing").at("query"))?);
        if !(1..=limits::FIND_BLOCKS).contains(&sources.len()) {
            return Err(Invalid::new(format!("takes 1 to {} blocks", limits::FIND_BLOCKS)).at("query"));
        }
        let mut parser =
            Parser { aliases: sources.iter().map(|block| block.get("$alias")).collect(), links: Vec::new() };
        let parse = |(position, source)| {
            parser.block(position, source).map_err(|fault| fault.at_item(position).at("query"))
        };
        let blocks: Vec<_> = sources.iter().enumerate().map(parse).collect::<Result<_, _>>()?;
        let returned = match body.get("return") {
            Some(aliases) => json::texts(aliases, |alias| parser.returned(alias))
                .map_err(|fault| fault.at("return"))?
                .concat(),
            None => (0..blocks.len()).collect(),
        };
        check_acyclic(&parser.links, blocks.len())?;
        Ok(Self { blocks, links: parser.links, returned })
    }
}

fn object(json: &Json) -> Result<&Object, Invalid> {
    json.as_object().ok_or_else(|| json::expected("an object", json))
}

/// Counts operators and patterns; the long arrays of ids and coordinates are paid for by the step.
fn check_size(body: &Object) -> Result<(), Invalid> {
    let (mut pending, mut terms, mut patterns) = (Vec::from_iter(body.values()), 0, 0);
    while let Some(json) = pending.pop() {
        pending.extend(json.as_array().into_iter().flatten());
        for (key, value) in json.as_object().into_iter().flatten() {
            (terms, patterns) = (terms + 1, patterns + usize::from(key == "$like" || key == "$match"));
            pending.push(value);
        }
    }
    if terms > limits::QUERY_TERMS || patterns > limits::PATTERNS {
        return Err(Invalid::TooComplex(format!(
            "more than {} members, or {} patterns",
            limits::QUERY_TERMS,
            limits::PATTERNS
        )));
    }
    Ok(())
}

/// Narrowing blocks pair by pair gives the exact answer only if the links form no cycle.
fn check_acyclic(links: &[Link], blocks: usize) -> Result<(), Invalid> {
    let mut component: Vec<_> = (0..blocks).collect();
    for link in links {
        let (from, to) = (component.get(link.from).copied(), component.get(link.to).copied());
        if from == to {
            return Err(
                Invalid::new("the links between blocks form a cycle, which is not supported").at("query")
            );
        }
        component.iter_mut().filter(|it| Some(**it) == from).for_each(|it| *it = to.unwrap_or(*it));
    }
    Ok(())
}

struct Parser<'a> {
    aliases: Vec<Option<&'a Json>>,
    links: Vec<Link>,
}

impl Parser<'_> {
    fn named(&self, alias: &str) -> Result<usize, Invalid> {
        let mut blocks =
            self.aliases.iter().enumerate().filter(|(_, own)| own.is_some_and(|own| own == alias));
        match (blocks.next(), blocks.next()) {
            (Some((position, _)), None) => Ok(position),
            (None, _) => Err(Invalid::new(format!("no block has the alias {}", quote(alias)))),
            _ => Err(Invalid::new(format!("two blocks have the alias {}", quote(alias)))),
        }
    }

    /// `b_e` stands for the edges that reach block `b`. They are part of their source, so that is returned.
    fn returned(&self, alias: &str) -> Result<Vec<usize>, Invalid> {
        match (self.named(alias), alias.strip_suffix("_e").map(|alias| self.named(alias))) {
            (Err(_), Some(Ok(block))) => {
                Ok(self.links.iter().filter(|it| it.to == block).map(|it| it.from).collect())
            }
            (named, _) => named.map(|block| vec![block]),
        }
    }

    fn block(&mut self, position: usize, source: &Json) -> Result<Block, Invalid> {
        let mut block = Block::default();
        for (key, value) in object(source)? {
            self.filter(position, &mut block, key, value).map_err(|fault| fault.at(key))?;
        }
        Ok(block)
    }

    fn filter(&mut self, position: usize, block: &mut Block, key: &str, value: &Json) -> Result<(), Invalid> {
        let uuid = |text: &str| text.parse::<UserId>().map(|id| id.0);
        match key {
            "$alias" => _ = self.named(json::text(value)?)?,
            "$iri" => block.facts.push(any_of(value, |text| Ok(Fact::Uuid(Iri::parse(text)?.uuid())))?),
            "$uuid" => block.facts.push(any_of(value, |text| uuid(text).map(Fact::Uuid))?),
            "$owner" => block.facts.push(any_of(value, |text| text.parse().map(Fact::Owner))?),
            "$domain" => block.facts.push(any_of(value, |text| Domain::parse(text).map(Fact::Domain))?),
            "$class" | "$classes" => classes(block, value)?,
            "$label" | "$labels" => labels(block, value)?,
            "$lastUpdated" => comparisons(block, &Path::to_member("modifiedAt"), value, instant)?,
            "$creationDate" => comparisons(block, &Path::to_member("createdAt"), value, instant)?,
            _ if key.starts_with(['$', '_']) => {
                let keys =
                    "$alias, $iri, $uuid, $owner, $domain, $classes, $label, $lastUpdated, $creationDate";
                return Err(Invalid::new(format!("is not one of {keys}")));
            }
            _ => match key.split_at_checked(2) {
                Some((direction @ ("->" | "<-"), label)) => {
                    let other = self.named(json::text(
                        value.get("$alias").filter(|_| has_one_member(value)).unwrap_or(value),
                    )?)?;
                    let (from, to) = if direction == "->" { (position, other) } else { (other, position) };
                    self.links.push(Link {
                        from,
                        attribute: Context::core().attribute_name(label)?,
                        tie: Tie::Edge,
                        to,
                    });
                }
                _ => self.attribute(position, block, &Context::core().attribute_name(key)?, value)?,
            },
        }
        Ok(())
    }

    fn attribute(
        &mut self,
        position: usize,
        block: &mut Block,
        name: &Iri,
        value: &Json,
    ) -> Result<(), Invalid> {
        for (operator, operand) in operators(value, "$eq")? {
            let ties = match operator {
                "$geoWithin" => Ok(vec![Tie::Within]),
                "$geoContains" => Ok(vec![Tie::Contains]),
                "$geoIntersects" => Ok(vec![Tie::Intersects]),
                "$distance" | "$near" | "$nearSphere" => distance_bounds(operand),
                _ => {
                    comparison(block, Path::to_attribute(name.clone()), operator, operand, Literal::of)?;
                    continue;
                }
            };
            let added = ties.and_then(|ties| {
                ties.into_iter().try_for_each(|tie| self.geo(position, block, name, tie, operand))
            });
            added.map_err(|fault| fault.at(operator))?;
        }
        Ok(())
    }

    fn geo(
        &mut self,
        position: usize,
        block: &mut Block,
        name: &Iri,
        tie: Tie,
        operand: &Json,
    ) -> Result<(), Invalid> {
        if let Some(alias) = operand.get("$alias") {
            self.links.push(Link {
                from: position,
                attribute: name.clone(),
                tie,
                to: self.named(json::text(alias)?)?,
            });
            return Ok(());
        }
        let geometry = operand.get("$geometry").unwrap_or(operand);
        let (Some(Json::String(kind)), Some(coordinates)) =
            (geometry.get("type"), geometry.get("coordinates"))
        else {
            return Err(Invalid::new("needs $geometry with a GeoJSON geometry, or $alias"));
        };
        let relation = match tie {
            Tie::AtMost(metres) => format!("near;maxDistance=={metres}"),
            Tie::AtLeast(metres) => format!("near;minDistance=={metres}"),
            Tie::Within => "within".to_owned(),
            Tie::Contains => "contains".to_owned(),
            Tie::Intersects | Tie::Edge => "intersects".to_owned(),
        };
        block.geo.push(GeoQuery::parse(&relation, kind, coordinates.clone(), name.clone())?);
        Ok(())
    }
}

fn has_one_member(json: &Json) -> bool {
    json.as_object().is_some_and(|members| members.len() == 1)
}

/// The operators of a filter. A plain value is the operand of `default`.
fn operators<'a>(value: &'a Json, default: &'a str) -> Result<Vec<(&'a str, &'a Json)>, Invalid> {
    match value {
        Json::Object(members) if members.is_empty() => Err(Invalid::new("names no operator")),
        Json::Object(members) => {
            Ok(members.iter().map(|(operator, operand)| (operator.as_str(), operand)).collect())
        }
        plain => Ok(vec![(default, plain)]),
    }
}

fn any_of(value: &Json, fact: impl Fn(&str) -> Result<Fact, Invalid>) -> Result<Selection<Fact>, Invalid> {
    let one = |(operator, operand): (&str, &Json)| match operator {
        "$eq" | "$in" => json::one_or_many(operand)
            .iter()
            .map(|item| fact(json::text(item)?).map(Selection::Is))
            .collect::<Result<_, _>>()
            .map(Selection::Any),
        _ => Err(Invalid::new("is not $eq or $in").at(operator)),
    };
    operators(value, "$in")?.into_iter().map(one).collect::<Result<_, _>>().map(Selection::All)
}

fn classes(block: &mut Block, value: &Json) -> Result<(), Invalid> {
    let inherited = value
        .get("$inheritance")
        .map_or(Ok(false), |flag| flag.as_bool().ok_or_else(|| json::expected("a boolean", flag)))?;
    if has_one_member(value) && value.get("$inheritance").is_some() {
        return Err(Invalid::new("names no class"));
    }
    for (operator, operand) in
        operators(value, "$contains")?.into_iter().filter(|(operator, _)| *operator != "$inheritance")
    {
        if json::one_or_many(operand).len() > limits::TYPES_OR_SCOPES {
            return Err(Invalid::TooComplex(format!("more than {} classes", limits::TYPES_OR_SCOPES)));
        }
        let names =
            json::texts(operand, |name| Context::core().expand(name)).map_err(|fault| fault.at(operator))?;
        let facts = names.iter().map(|name| Selection::Is(Fact::Class(name.clone(), inherited))).collect();
        block.facts.push(match operator {
            "$contains_all" => Selection::All(facts),
            "$contains" | "$any_in" | "$all_in" | "$eq" | "$in" => Selection::Any(facts),
            _ => {
                return Err(
                    Invalid::new("is not one of $contains, $contains_all, $any_in, $all_in").at(operator)
                );
            }
        });
        block.only_classes.extend((operator == "$all_in").then_some((names, inherited)));
    }
    Ok(())
}

fn labels(block: &mut Block, value: &Json) -> Result<(), Invalid> {
    let mut has = |labels: &Json| {
        comparison(block, Path::to_attribute(Iri::trusted(graph::LABELS)), "$in", labels, Literal::of)
    };
    operators(value, "$in")?.into_iter().try_for_each(|(operator, operand)| match operator {
        "$contains_all" => json::one_or_many(operand).iter().try_for_each(&mut has),
        "$contains" | "$any_in" | "$eq" | "$in" => has(operand),
        _ => Err(Invalid::new("is not one of $contains, $contains_all, $any_in").at(operator)),
    })
}

type ReadLiteral = fn(&Json) -> Result<Literal, Invalid>;

fn comparisons(block: &mut Block, path: &Path, value: &Json, literal: ReadLiteral) -> Result<(), Invalid> {
    operators(value, "$eq")?
        .into_iter()
        .try_for_each(|(operator, operand)| comparison(block, path.clone(), operator, operand, literal))
}

fn comparison(
    block: &mut Block,
    path: Path,
    operator: &str,
    operand: &Json,
    literal: ReadLiteral,
) -> Result<(), Invalid> {
    let wanted = if operator == "$exists" {
        operand.as_bool().ok_or_else(|| json::expected("a boolean", operand))
    } else {
        Ok(true)
    };
    let condition =
        wanted.and_then(|wanted| Ok((Condition::comparing(path, operator, operand, literal)?, wanted)));
    block.conditions.push(condition.map_err(|fault| fault.at(operator))?);
    Ok(())
}

/// Milliseconds since the epoch, or a date and time.
fn instant(json: &Json) -> Result<Literal, Invalid> {
    let from_number = json.as_i64().map(|milliseconds| Timestamp(milliseconds.saturating_mul(1000)));
    let instant = from_number.or_else(|| Timestamp::parse_leniently(json.as_str()?));
    instant
        .map(Literal::Instant)
        .ok_or_else(|| json::expected("milliseconds since the epoch, or a date and time", json))
}

fn distance_bounds(operand: &Json) -> Result<Vec<Tie>, Invalid> {
    let mut ties = Vec::new();
    for (key, bound) in
        object(operand)?.iter().filter(|(key, _)| !["$alias", "$geometry"].contains(&key.as_str()))
    {
        let metres = bound.as_f64().ok_or_else(|| json::expected("metres", bound).at(key))?;
        ties.push(match key.as_str() {
            "$maxDistance" | "$lt" | "$lte" => Tie::AtMost(metres),
            "$minDistance" | "$gt" | "$gte" => Tie::AtLeast(metres),
            _ => return Err(Invalid::new("is not a bound such as $lt or $maxDistance").at(key)),
        });
    }
    if ties.is_empty() {
        Err(Invalid::new("needs a bound in metres, such as $lt or $maxDistance"))
    } else {
        Ok(ties)
    }
}
