//! JSON values as RDF literals, and back.

use oxrdf::vocab::xsd;
use oxrdf::{Literal, NamedNode, NamedNodeRef};
use serde_json::json;
use twinward_model::json::{self, Json};
use twinward_model::{Geometry, Invalid, quote};

const RDF_JSON: &str = "http://www.w3.org/1999/02/22-rdf-syntax-ns#JSON";
const GEO_JSON: &str = "http://www.opengis.net/ont/geosparql#geoJSONLiteral";
const XSD: &str = "http://www.w3.org/2001/XMLSchema#";

/// NGSI-LD's names for the XML Schema types of times.
const TIMES: [(&str, NamedNodeRef<'_>); 3] =
    [("DateTime", xsd::DATE_TIME), ("Date", xsd::DATE), ("Time", xsd::TIME)];
const NUMBERS: &str = "integer decimal double float long int short byte nonNegativeInteger positiveInteger negativeInteger \
                       nonPositiveInteger unsignedLong unsignedInt unsignedShort unsignedByte";

/// The literals for one property: one, or for a language map one for each text.
pub(super) fn literals(value: &Json) -> Vec<Literal> {
    let tagged = |(tag, texts): (&String, &Json)| {
        let one = |text: &Json| Literal::new_language_tagged_literal(text.as_str()?, tag).ok();
        json::one_or_many(texts).iter().map(one).collect::<Option<Vec<_>>>()
    };
    let languages = value.get("languageMap").and_then(Json::as_object).filter(|_| has_members(value, 1));
    let texts = languages
        .and_then(|map| map.iter().map(tagged).collect::<Option<Vec<_>>>())
        .map(|texts| texts.concat());
    texts.filter(|texts| !texts.is_empty()).unwrap_or_else(|| vec![literal(value)])
}

fn has_members(json: &Json, count: usize) -> bool {
    json.as_object().is_some_and(|members| members.len() == count)
}

pub(super) fn literal(value: &Json) -> Literal {
    let whole =
        |datatype| Literal::new_typed_literal(value.to_string(), NamedNodeRef::new_unchecked(datatype));
    match value {
        Json::String(text) => Literal::new_simple_literal(text),
        Json::Bool(value) => Literal::from(*value),
        Json::Number(number) if number.is_f64() => whole(xsd::DOUBLE.as_str()),
        Json::Number(_) => whole(xsd::INTEGER.as_str()),
        _ if Geometry::parse(value).is_ok() => whole(GEO_JSON),
        _ => typed(value).unwrap_or_else(|| whole(RDF_JSON)),
    }
}

fn typed(value: &Json) -> Option<Literal> {
    let (name, text) =
        (value.get("@type")?.as_str()?, value.get("@value")?.as_str().filter(|_| has_members(value, 2))?);
    let time = TIMES.into_iter().find(|(known, _)| *known == name).map(|(_, datatype)| datatype.into_owned());
    // A literal of a type that has a JSON form of its own would read back as that, or be ill-formed.
    let other = || {
        NamedNode::new(name)
            .ok()
            .filter(|_| !name.starts_with("http://www.w3.org/1999/") && !has_json_form(name))
    };
    Some(Literal::new_typed_literal(text, time.or_else(other)?))
}

fn has_json_form(datatype: &str) -> bool {
    let is_plain = |name| {
        ["string", "boolean"].contains(&name) || NUMBERS.split_whitespace().any(|number| number == name)
    };
    [RDF_JSON, GEO_JSON].contains(&datatype) || datatype.strip_prefix(XSD).is_some_and(is_plain)
}

/// The value of a literal that has no language.
pub(super) fn value(literal: &Literal) -> Result<Json, Invalid> {
    let (text, datatype) = (literal.value(), literal.datatype());
    if !has_json_form(datatype.as_str()) {
        let name = TIMES
            .into_iter()
            .find(|(_, known)| *known == datatype)
            .map_or(datatype.as_str(), |(name, _)| name);
        return Ok(json!({"@type": name, "@value": text}));
    }
    let value = match datatype {
        xsd::STRING => Some(text.into()),
        xsd::BOOLEAN => [("true", true), ("1", true), ("false", false), ("0", false)]
            .iter()
            .find(|(it, _)| *it == text)
            .map(|(_, it)| json!(it)),
        xsd::DECIMAL | xsd::DOUBLE | xsd::FLOAT => {
            text.trim().parse().ok().and_then(serde_json::Number::from_f64).map(Json::Number)
        }
        _ if datatype.as_str().starts_with(XSD) => {
            text.trim().parse().ok().and_then(serde_json::Number::from_i128).map(Json::Number)
        }
        _ => json::parse(text.as_bytes()).ok(),
    };
    value.ok_or_else(|| {
        Invalid::new(format!("{} is not a value of {datatype} that JSON can hold", quote(text)))
    })
}
