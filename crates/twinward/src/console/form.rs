//! Forms, and what they send back.

use askama::Template;
use twinward_model::Invalid;

/// The fields of a form or of a query string.
#[derive(Default)]
pub(super) struct Fields(Vec<(String, String)>);

impl Fields {
    pub(super) fn parse(bytes: &[u8]) -> Self {
        Self(url::form_urlencoded::parse(bytes).into_owned().collect())
    }

    pub(super) fn pairs(&self) -> impl Iterator<Item = (&str, &str)> {
        self.0.iter().map(|(name, value)| (name.as_str(), value.as_str()))
    }

    /// Empty if it is absent.
    pub(super) fn get(&self, name: &str) -> &str {
        self.pairs().find(|(own, _)| *own == name).map_or("", |(_, value)| value)
    }

    pub(super) fn given(&self, name: &str) -> Option<&str> {
        Some(self.get(name).trim()).filter(|value| !value.is_empty())
    }

    /// The ticked boxes of that name, or the items of a comma list.
    pub(super) fn each<T, C: FromIterator<T>>(
        &self,
        name: &str,
        parse: impl Fn(&str) -> Result<T, Invalid>,
    ) -> Result<C, Invalid> {
        let items = self
            .pairs()
            .filter(|(own, _)| *own == name)
            .flat_map(|(_, value)| value.split(','))
            .map(str::trim);
        items
            .filter(|item| !item.is_empty())
            .map(parse)
            .collect::<Result<_, _>>()
            .map_err(|fault| fault.at(name))
    }

    pub(super) fn number<T: std::str::FromStr>(&self, name: &str) -> Result<T, Invalid> {
        self.get(name).trim().parse().map_err(|_| Invalid::new("is not a number that fits here").at(name))
    }
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Control {
    Text,
    Password,
    Area,
    Select,
    Boxes,
}

pub(super) struct Field {
    name: String,
    label: String,
    hint: &'static str,
    control: Control,
    /// Each a value and its label.
    options: Vec<(String, String)>,
    values: Vec<String>,
    is_required: bool,
}

impl Field {
    pub(super) fn text(name: &str, label: &str) -> Self {
        Self {
            name: name.to_owned(),
            label: label.to_owned(),
            hint: "",
            control: Control::Text,
            options: Vec::new(),
            values: Vec::new(),
            is_required: false,
        }
    }

    pub(super) fn password(label: &str) -> Self {
        Self { control: Control::Password, ..Self::text("password", label) }
    }

    pub(super) fn area(name: &str, label: &str) -> Self {
        Self { control: Control::Area, ..Self::text(name, label) }
    }

    pub(super) fn select(
        name: &str,
        label: &str,
        options: impl IntoIterator<Item = (impl ToString, impl ToString)>,
    ) -> Self {
        let options =
            options.into_iter().map(|(value, label)| (value.to_string(), label.to_string())).collect();
        Self { control: Control::Select, options, ..Self::text(name, label) }
    }

    pub(super) fn boxes(
        name: &str,
        label: &str,
        options: impl IntoIterator<Item = (impl ToString, impl ToString)>,
    ) -> Self {
        Self { control: Control::Boxes, ..Self::select(name, label, options) }
    }

    pub(super) fn hint(self, hint: &'static str) -> Self {
        Self { hint, ..self }
    }

    pub(super) fn required(self) -> Self {
        Self { is_required: true, ..self }
    }

    pub(super) fn value(self, value: impl ToString) -> Self {
        self.values([value])
    }

    /// A box that is ticked is offered even if the user could not have chosen it, or saving would drop it unseen.
    pub(super) fn values(mut self, values: impl IntoIterator<Item = impl ToString>) -> Self {
        self.values = values.into_iter().map(|it| it.to_string()).collect();
        let unlisted =
            Vec::from_iter(self.values.iter().filter(|it| {
                self.control == Control::Boxes && !self.options.iter().any(|(own, _)| own == *it)
            }));
        self.options.extend(unlisted.into_iter().map(|it| (it.clone(), it.clone())));
        self
    }

    fn current(&self) -> &str {
        self.values.first().map_or("", String::as_str)
    }
}

/// With fields or a question it is a dialog behind a button, unless it is inline. With neither it is just the button.
#[derive(Template, Default)]
#[template(path = "form.html")]
pub(super) struct Form {
    verb: &'static str,
    label: String,
    /// What it is about, which comes back as the field `item`.
    item: String,
    target: &'static str,
    question: String,
    fields: Vec<Field>,
    /// A second button, by its verb and label.
    alternative: Option<(&'static str, &'static str)>,
    is_inline: bool,
    is_search: bool,
    is_dangerous: bool,
    error: Option<String>,
    pub(super) token: String,
}

impl Form {
    pub(super) fn new(verb: &'static str, label: &str) -> Self {
        Self { verb, label: label.to_owned(), ..Self::default() }
    }

    /// It changes nothing, and goes in the URL.
    pub(super) fn search(fields: impl IntoIterator<Item = Field>, query: &Fields) -> Self {
        let fields = fields.into_iter().map(|field| {
            let value = query.get(&field.name);
            field.value(value)
        });
        Self { is_search: true, ..Self::new("search", "Search").inline().with(fields) }
    }

    /// It asks first.
    pub(super) fn removal(verb: &'static str, label: &str, item: impl ToString, question: String) -> Self {
        Self { is_dangerous: true, ..Self::new(verb, label).about(item).saying(question) }
    }

    pub(super) fn about(self, item: impl ToString) -> Self {
        Self { item: item.to_string(), ..self }
    }

    pub(super) fn saying(self, question: impl ToString) -> Self {
        Self { question: question.to_string(), ..self }
    }

    pub(super) fn to(self, target: &'static str) -> Self {
        Self { target, ..self }
    }

    pub(super) fn with(mut self, fields: impl IntoIterator<Item = Field>) -> Self {
        self.fields.extend(fields);
        self
    }

    pub(super) fn or(self, verb: &'static str, label: &'static str) -> Self {
        Self { alternative: Some((verb, label)), ..self }
    }

    pub(super) fn inline(self) -> Self {
        Self { is_inline: true, ..self }
    }

    fn is_dialog(&self) -> bool {
        !self.is_inline && (!self.fields.is_empty() || !self.question.is_empty())
    }

    fn id(&self) -> String {
        format!("{}-{}", self.verb, twinward_model::Iri::uuid_of(&self.item).simple())
    }

    /// If this is the form that was sent, puts back what was typed, but no password. Tells whether it shows the error.
    pub(super) fn refill(&mut self, sent: &Fields, error: Option<&str>) -> bool {
        let is_shown = self.is_inline || self.is_dialog();
        if !is_shown || sent.get("form") != self.id() || error.is_none() && !self.is_inline {
            return false;
        }
        for field in self.fields.iter_mut().filter(|field| field.control != Control::Password) {
            field.values = sent
                .pairs()
                .filter(|(name, _)| *name == field.name)
                .map(|(_, value)| value.to_owned())
                .collect();
        }
        self.error = error.map(str::to_owned);
        true
    }
}
