//! A page of entities in the normalized form, which is the most common large answer.
//!
//! Its entities mostly have the same attributes, so the text before each value is made once and then copied.

use std::io::{self, Write};

use serde::ser::{SerializeMap, Serializer};
use serde_json::ser::{CompactFormatter, Compound};
use serde_json::to_writer;
use twinward_model::{Attribute, Entity, Iri, Kind};

use super::attribute::{self, Extras};
use super::{Renderer, Shown};
use crate::ngsi_ld::shape::{Form, Join};

/// An attribute's name and kind, with its text up to its content.
type Opening = (Iri, Kind, Vec<u8>);

impl Renderer<'_> {
    /// Whether [`write_page`] can write what this shows.
    pub(in crate::ngsi_ld) fn is_plain(&self) -> bool {
        let shape = self.shape;
        shape.form == Form::Normalized && shape.join == Join::None && !shape.system_times
    }
}

/// Writes the same bytes as serializing the entities would.
pub(in crate::ngsi_ld) fn write_page(entities: &[Shown<'_>], out: &mut impl Write) -> io::Result<()> {
    let (mut openings, mut members) = (Vec::new(), Vec::new());
    out.write_all(b"[")?;
    for (position, entity) in entities.iter().enumerate() {
        members.clear();
        write_members(entity, &mut openings, &mut members)?;
        out.write_all(if position == 0 { b"{" } else { b",{" })?;
        out.write_all(members.get(1..).unwrap_or_default())?;
        out.write_all(b"}")?;
    }
    out.write_all(b"]")
}

/// Each member has a comma before it.
fn write_members(
    entity: &Shown<'_>,
    openings: &mut Vec<Option<Opening>>,
    out: &mut Vec<u8>,
) -> io::Result<()> {
    splice(out, |map| {
        entity.shows("id").then(|| map.serialize_entry("id", entity.view.id())).transpose()?;
        entity.write_members(map)
    })?;
    let attributes = entity.attributes();
    openings.resize(openings.len().max(attributes.len()), None);
    for (instances, opening) in attributes.chunk_by(|first, second| first.name == second.name).zip(openings) {
        let [
            only @ Attribute {
                details: None,
                kind: Kind::Property | Kind::GeoProperty | Kind::Relationship,
                ..
            },
        ] = instances
        else {
            splice(out, |map| attribute::write_all(entity, instances, &|_| Extras::new(), map))?;
            continue;
        };
        let (.., text) = match opening {
            Some(known) if (&known.0, known.1) == (&only.name, only.kind) => known,
            _ => opening.insert(open(entity.renderer, only)?),
        };
        out.extend_from_slice(text);
        to_writer(&mut *out, &only.value)?;
        out.push(b'}');
    }
    splice(out, |map| entity.body_context.iter().try_for_each(|it| map.serialize_entry("@context", it)))
}

fn open(renderer: &Renderer<'_>, Attribute { name, kind, .. }: &Attribute) -> io::Result<Opening> {
    let mut text = vec![b','];
    to_writer(&mut text, &renderer.context.compact(name.as_str()))?;
    write!(text, r#":{{"type":"{}","{}":"#, kind.name(), kind.member())?;
    Ok((name.clone(), *kind, text))
}

type Members<'a, 'b> = Compound<'a, &'b mut Vec<u8>, CompactFormatter>;

/// Appends the members that `write` gives an object, each after a comma.
fn splice(
    out: &mut Vec<u8>,
    write: impl FnOnce(&mut Members<'_, '_>) -> serde_json::Result<()>,
) -> io::Result<()> {
    let start = out.len();
    write(&mut serde_json::Serializer::new(&mut *out).serialize_map(None)?)?;
    match out.get_mut(start..) {
        Some([brace, _, ..]) => *brace = b',',
        _ => out.truncate(start),
    }
    Ok(())
}
