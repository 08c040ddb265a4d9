//! What pages are made of. All text goes through the templates, which escape it.

use askama::Template;
use axum::http::StatusCode;
use axum::response::{Html, IntoResponse, Response};

use super::drawing::Drawing;
use super::form::{Fields, Form};
use crate::http::Problem;

#[derive(Default)]
pub(super) struct Page {
    title: String,
    lead: String,
    pub(super) panels: Vec<Panel>,
    is_error_shown: bool,
}

pub(super) struct Panel {
    pub(super) title: String,
    pub(super) note: String,
    pub(super) forms: Vec<Form>,
    pub(super) content: Content,
    pub(super) links: Vec<Link>,
    pub(super) is_half: bool,
    /// Where the browser gets its content again, every few seconds.
    pub(super) live: Option<String>,
}

pub(super) enum Content {
    Table(Table),
    Form(Form),
    Drawing(Drawing),
    Tree(Vec<Branch>),
    /// To be copied, since it is shown only once.
    Secret(String),
}

pub(super) struct Table {
    columns: Vec<String>,
    rows: Vec<Vec<Cell>>,
    /// What to say instead if there are no rows.
    empty: &'static str,
}

#[derive(Template)]
#[template(path = "cell.html")]
pub(super) enum Cell {
    Text(String),
    Code(String),
    Link(Link),
    /// Each a text and its style.
    Badges(Vec<(String, &'static str)>),
    Forms(Vec<Form>),
}

pub(super) struct Link {
    text: String,
    href: String,
    style: &'static str,
}

#[derive(Template)]
#[template(path = "branch.html")]
pub(super) struct Branch {
    pub(super) cells: Vec<Cell>,
    pub(super) children: Vec<Branch>,
}

/// What stands around every page.
#[derive(Default)]
pub(super) struct Frame {
    /// Links under headings.
    pub(super) navigation: Vec<(&'static str, Vec<Link>)>,
    /// The login, the tenant, and the way out.
    pub(super) account: Option<(String, String, Form)>,
    pub(super) viewing: Option<(String, Form)>,
    pub(super) is_done: bool,
    pub(super) token: String,
}

#[derive(Template)]
#[template(path = "page.html")]
struct Document<'a> {
    frame: &'a Frame,
    page: &'a Page,
    error: Option<&'a str>,
}

impl Link {
    pub(super) fn new(text: &str, href: String) -> Self {
        Self { text: text.to_owned(), href, style: "" }
    }

    pub(super) fn styled(self, style: &'static str) -> Self {
        Self { style, ..self }
    }
}

impl Cell {
    pub(super) fn text(text: impl ToString) -> Self {
        Self::Text(text.to_string())
    }

    pub(super) fn code(text: impl ToString) -> Self {
        Self::Code(text.to_string())
    }

    pub(super) fn badges(texts: impl IntoIterator<Item = impl ToString>, style: &'static str) -> Self {
        Self::Badges(texts.into_iter().map(|text| (text.to_string(), style)).collect())
    }

    fn forms(&mut self) -> &mut [Form] {
        if let Self::Forms(forms) = self { forms } else { &mut [] }
    }
}

impl Branch {
    fn forms(&mut self) -> Vec<&mut Form> {
        self.cells
            .iter_mut()
            .flat_map(Cell::forms)
            .chain(self.children.iter_mut().flat_map(Self::forms))
            .collect()
    }
}

impl Panel {
    pub(super) fn new(title: &str, content: Content) -> Self {
        Self {
            title: title.to_owned(),
            note: String::new(),
            forms: Vec::new(),
            content,
            links: Vec::new(),
            is_half: false,
            live: None,
        }
    }

    pub(super) fn table(
        title: &str,
        columns: impl IntoIterator<Item = impl ToString>,
        rows: impl IntoIterator<Item = Vec<Cell>>,
        empty: &'static str,
    ) -> Self {
        let columns = columns.into_iter().map(|it| it.to_string()).collect();
        Self::new(title, Content::Table(Table { columns, rows: rows.into_iter().collect(), empty }))
    }

    pub(super) fn secret(title: &str, note: &str, text: impl ToString) -> Self {
        Self::new(title, Content::Secret(text.to_string())).noting(note)
    }

    pub(super) fn noting(self, note: impl ToString) -> Self {
        Self { note: note.to_string(), ..self }
    }

    pub(super) fn offering(mut self, forms: impl IntoIterator<Item = Form>) -> Self {
        self.forms.extend(forms);
        self
    }

    pub(super) fn linking(mut self, links: impl IntoIterator<Item = Link>) -> Self {
        self.links.extend(links);
        self
    }

    pub(super) fn half(self) -> Self {
        Self { is_half: true, ..self }
    }

    fn forms(&mut self) -> impl Iterator<Item = &mut Form> {
        let within = match &mut self.content {
            Content::Table(table) => table.rows.iter_mut().flatten().flat_map(Cell::forms).collect(),
            Content::Tree(branches) => branches.iter_mut().flat_map(Branch::forms).collect(),
            Content::Form(form) => vec![form],
            Content::Drawing(_) | Content::Secret(_) => Vec::new(),
        };
        self.forms.iter_mut().chain(within)
    }
}

impl Page {
    pub(super) fn new(title: &str, lead: &str, panels: impl IntoIterator<Item = Panel>) -> Self {
        Self {
            title: title.to_owned(),
            lead: lead.to_owned(),
            panels: panels.into_iter().collect(),
            is_error_shown: false,
        }
    }

    pub(super) fn refill(&mut self, sent: &Fields, error: Option<&str>) {
        self.is_error_shown =
            self.panels.iter_mut().flat_map(Panel::forms).any(|form| form.refill(sent, error));
    }
}

impl Frame {
    pub(super) fn respond(mut self, mut page: Page, problem: Option<Problem>) -> Response {
        let own = self
            .account
            .iter_mut()
            .map(|(.., form)| form)
            .chain(self.viewing.iter_mut().map(|(_, form)| form));
        page.panels
            .iter_mut()
            .flat_map(Panel::forms)
            .chain(own)
            .for_each(|form| form.token.clone_from(&self.token));
        // A 401 would have to ask the browser for a password.
        let status = problem.as_ref().map_or(StatusCode::OK, Problem::status);
        let status = if status == StatusCode::UNAUTHORIZED { StatusCode::FORBIDDEN } else { status };
        if page.title.is_empty() {
            page.title = status.canonical_reason().unwrap_or_default().to_owned();
        }
        let error = problem.as_ref().map(Problem::detail).filter(|_| !page.is_error_shown);
        match (Document { frame: &self, page: &page, error }).render() {
            Ok(html) => (status, problem.map(axum::Extension), Html(html)).into_response(),
            Err(cause) => Problem::internal(cause).into_response(),
        }
    }
}
