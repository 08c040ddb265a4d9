//! A request on the tree, as a client or an action sends it.
use super::{Address, Element};
use crate::json::{self, Json};
use crate::{Invalid, quote};

const FORM: &str = "application/x-www-form-urlencoded";

/// What to do at an address.
#[derive(Debug, Clone)]
pub enum Request {
    /// Read it.
    Get(Address),
    /// Change it.
    Write(Address, Write),
}

/// A change to the tree.
#[derive(Debug, Clone)]
pub enum Write {
    /// Replaces the one element there, or creates it.
    Put(Element),
    /// Adds an element after its siblings.
    Post(Element),
    /// Removes every element there.
    Delete,
}

impl Request {
    /// A GET with the parameter `.METHOD` stands for that method, and its other parameters for the body.
    pub fn parse(
        method: &str,
        address: Address,
        query: &str,
        (media_type, body): (&str, &str),
    ) -> Result<Self, Invalid> {
        let pairs = || form_urlencoded::parse(query.as_bytes());
        let disguised =
            pairs().find(|(name, _)| method == "GET" && name == ".METHOD").map(|(_, it)| it.to_uppercase());
        let element = || {
            let name =
                address.last_name().ok_or_else(|| Invalid::new("the last step of a write must be a name"))?;
            match &disguised {
                Some(_) => from_form(name, query),
                None => from_body(name, media_type, body).map_err(|fault| fault.at("body")),
            }
        };
        let write = match disguised.as_deref().unwrap_or(method) {
            "GET" => return Ok(Self::Get(address)),
            "PUT" => Write::Put(element()?),
            "POST" => Write::Post(element()?),
            "DELETE" => Write::Delete,
            other => return Err(Invalid::new(format!("{} is not GET, PUT, POST or DELETE", quote(other)))),
        };
        Ok(Self::Write(address, write))
    }
}

fn from_body(name: &str, media_type: &str, body: &str) -> Result<Element, Invalid> {
    match media_type {
        "application/xml" | "text/xml" => match Element::from_xml(body)? {
            element if element.name == name => Ok(element),
            other => {
                Err(Invalid::new(format!("its root is {}, and not {}", quote(&other.name), quote(name))))
            }
        },
        "application/json" => {
            let json = json::parse(body.as_bytes())
                .map_err(|fault| Invalid::new(format!("is not JSON: {fault}")))?;
            let Json::Object(members) = &json else { return Err(json::expected("an object", &json)) };
            Ok(Element::from_json(name, members.get(name).filter(|_| members.len() == 1).unwrap_or(&json)))
        }
        FORM if body.split('&').any(|field| !field.is_empty() && !field.contains('=')) => {
            Err(Invalid::new("is sent as a form, but a field has no =; send a plain value as text/plain"))
        }
        FORM => from_form(name, body),
        "text/plain" | "" => Ok(Element::leaf(name, body)),
        other => Err(Invalid::new(format!("{} is not XML, JSON, plain text or a form", quote(other)))),
    }
}

/// A field whose name starts with a dot is an option, and no data.
fn from_form(name: &str, form: &str) -> Result<Element, Invalid> {
    percent_encoding::percent_decode_str(form)
        .decode_utf8()
        .map_err(|_| Invalid::new("a field is not UTF-8"))?;
    let fields = form_urlencoded::parse(form.as_bytes()).filter(|(key, _)| !key.starts_with('.'));
    let fields: Vec<_> = fields.map(|(key, value)| Element::leaf(&key, &value)).collect();
    Ok(match fields.as_slice() {
        [only] if only.name == name => only.clone(),
        _ => Element::holding(name, fields),
    })
}
