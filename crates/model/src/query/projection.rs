use super::cursor::Cursor;
use crate::context::Context;
use crate::{Invalid, Iri};

/// A member of an entity that a projection can name.
#[derive(Debug, Clone, PartialEq, Eq)]
pub enum Field {
    /// `id`, `type`, `scope` or a timestamp.
    Member(&'static str),
    /// An attribute.
    Attribute(Iri),
}

/// Which members of an entity an answer shows: `pick`, `omit` or `attrs`.
#[derive(Debug, Clone, Default)]
pub struct Projection {
    /// The only fields shown; `None` for all.
    picked: Option<Vec<Field>>,
    omitted: Vec<Field>,
    /// For relationships, the projection of the entities that they point to.
    linked: Vec<(Iri, Projection)>,
}

static EVERYTHING: Projection = Projection { picked: None, omitted: Vec::new(), linked: Vec::new() };

struct Item {
    field: Field,
    below: Option<Vec<Item>>,
}

impl Projection {
    /// Parses `pick` and `omit`, such as `id,name,owner{name}`.
    pub fn parse(pick: Option<&str>, omit: Option<&str>, context: &Context) -> Result<Self, Invalid> {
        Self::parse_each(pick.map(|text| (text, context)), omit.map(|text| (text, context)))
    }

    /// The same, for texts that each have a context of their own.
    pub fn parse_each(
        pick: Option<(&str, &Context)>,
        omit: Option<(&str, &Context)>,
    ) -> Result<Self, Invalid> {
        let read = |(text, context): (&str, &Context)| Cursor::parse(text, |cursor| items(cursor, context));
        let mut projection = Self::default();
        if let Some(text) = pick {
            projection.pick(read(text).map_err(|fault| fault.at("pick"))?);
        }
        if let Some(text) = omit {
            read(text).and_then(|items| projection.omit(items)).map_err(|fault| fault.at("omit"))?;
        }
        Ok(projection)
    }

    /// The projection of `attrs`: these attributes, and all of the entity's own members.
    pub fn of_attributes(names: &[Iri]) -> Self {
        let members = ["id", "type", "scope", "createdAt", "modifiedAt", "expiresAt"].map(Field::Member);
        let fields = members.into_iter().chain(names.iter().cloned().map(Field::Attribute));
        Self { picked: Some(fields.collect()), ..Self::default() }
    }

    /// Whether the field is shown.
    pub fn shows(&self, field: &Field) -> bool {
        self.picked.as_ref().is_none_or(|picked| picked.contains(field)) && !self.omitted.contains(field)
    }

    /// Whether the attribute is shown.
    pub fn shows_attribute(&self, name: &Iri) -> bool {
        self.picked.is_none() && self.omitted.is_empty() || self.shows(&Field::Attribute(name.clone()))
    }

    /// The projection of the entities that `relationship` points to.
    pub fn linked(&self, relationship: &Iri) -> &Self {
        self.linked.iter().find(|(name, _)| name == relationship).map_or(&EVERYTHING, |(_, linked)| linked)
    }

    /// How many relationships deep the projection reaches.
    pub fn depth(&self) -> usize {
        self.linked.iter().map(|(_, linked)| 1 + linked.depth()).max().unwrap_or(0)
    }

    fn pick(&mut self, items: Vec<Item>) {
        for Item { field, below } in items {
            if let (Field::Attribute(name), Some(below)) = (&field, below) {
                let mut linked = self.take_linked(name);
                linked.pick(below);
                self.linked.push((name.clone(), linked));
            }
            self.picked.get_or_insert_default().push(field);
        }
    }

    fn omit(&mut self, items: Vec<Item>) -> Result<(), Invalid> {
        for Item { field, below } in items {
            match (field, below) {
                (Field::Attribute(name), Some(below)) => {
                    let mut linked = self.take_linked(&name);
                    linked.omit(below)?;
                    self.linked.push((name, linked));
                }
                (field, _) if self.picked.as_ref().is_some_and(|picked| picked.contains(&field)) => {
                    return Err(Invalid::new("names a member that pick names too"));
                }
                (field, _) => self.omitted.push(field),
            }
        }
        Ok(())
    }

    fn take_linked(&mut self, relationship: &Iri) -> Self {
        let position = self.linked.iter().position(|(name, _)| name == relationship);
        position.map(|position| self.linked.remove(position).1).unwrap_or_default()
    }
}

fn items(cursor: &mut Cursor<'_>, context: &Context) -> Result<Vec<Item>, Invalid> {
    cursor.list(&[",", "|"], |cursor| {
        let key = context.key(cursor.word("a name", ",|{}")?)?;
        if let Some(member @ ("id" | "type" | "scope" | "createdAt" | "modifiedAt" | "expiresAt")) =
            key.term()
        {
            return Ok(Item { field: Field::Member(member), below: None });
        }
        let below =
            cursor.eat("{").then(|| cursor.nested("}", |cursor| items(cursor, context))).transpose()?;
        Ok(Item { field: Field::Attribute(key.into_iri()), below })
    })
}
