//! What follows `/data` in a URL: an XPath whose steps may also be any name, percent-encoded.
use super::path::decode_step;
use super::{DATA, Path, TWINS, XPath, attribute_step, encode_step};
use crate::context::Context;
use crate::{Invalid, Iri, limits};

/// Some elements of the tree.
#[derive(Debug, Clone)]
pub struct Address {
    steps: Vec<Step>,
    xpath: XPath,
}

#[derive(Debug, Clone)]
struct Step {
    /// Unless the step is something other than a name.
    name: Option<String>,
    /// Its predicates, or with no name the whole step.
    rest: String,
}

impl Step {
    fn parse(text: &str) -> Self {
        let (name, rest) =
            text.find('[').and_then(|start| text.split_at_checked(start)).unwrap_or((text, ""));
        let is_name = !name.contains(['(', ')', '*', '|', '=', '\'', '"'])
            && !name.contains("::")
            && !name.starts_with(['@', '$'])
            && !["", ".", "..", "_e"].contains(&name)
            && (rest.is_empty() || rest.ends_with(']'));
        match is_name {
            true => Self { name: Some(name.to_owned()), rest: rest.to_owned() },
            false => Self { name: None, rest: text.to_owned() },
        }
    }

    fn plain(name: String) -> Self {
        Self { name: Some(name), rest: String::new() }
    }

    fn as_plain(&self) -> Option<&str> {
        self.name.as_deref().filter(|_| self.rest.is_empty())
    }
}

/// The step by which an address reaches the children of that name. A name that would be read as XPath is quoted.
pub fn address_step(name: &str) -> String {
    match Step::parse(name).as_plain() == Some(name) && !is_unfinished(name) {
        true => encode_step(name),
        false => encode_step(&super::lexer::spelled(name)),
    }
}

/// Whether the text ends inside a predicate or a string.
fn is_unfinished(text: &str) -> bool {
    let (mut quote, mut brackets) = (None, 0_isize);
    for character in text.chars() {
        match (quote, character) {
            (None, '\'' | '"') if brackets > 0 => quote = Some(character),
            (Some(open), _) if open == character => quote = None,
            (None, '[') => brackets += 1,
            (None, ']') => brackets -= 1,
            _ => {}
        }
    }
    quote.is_some() || brackets > 0
}

impl Address {
    /// Reads what stands after `/data/` in a URL, still percent-encoded.
    pub fn parse(raw: &str) -> Result<Self, Invalid> {
        if raw.len() > limits::XPATH_BYTES {
            return Err(Invalid::new(format!("a path may have at most {} bytes", limits::XPATH_BYTES)));
        }
        let (mut steps, mut segments) = (Vec::<Step>::new(), raw.split_terminator('/'));
        while let Some(segment) = segments.next() {
            let mut text = decode_step(segment)?;
            let is_axis = text.split_once("::").is_some_and(|(axis, _)| !axis.contains([':', '/']));
            let step = match Vec::from_iter(steps.iter().take(3).map(Step::as_plain)).as_slice() {
                [Some(TWINS)] if !is_axis && Iri::parse(&text).is_ok() => Step::plain(text),
                [Some(TWINS), Some(_)]
                    if text.contains(':')
                        && !is_axis
                        && let Ok(name) = Context::core().attribute_name(&text) =>
                {
                    Step::plain(attribute_step(&name))
                }
                _ => {
                    while is_unfinished(&text)
                        && let Some(more) = segments.next()
                    {
                        text = format!("{text}/{}", decode_step(more)?);
                    }
                    Step::parse(&text)
                }
            };
            steps.push(step);
        }
        Self::of_steps(steps)
    }

    fn of_steps(steps: Vec<Step>) -> Result<Self, Invalid> {
        let spell = |step: &Step| {
            format!("/{}{}", step.name.as_deref().map(encode_step).unwrap_or_default(), step.rest)
        };
        Ok(Self {
            xpath: XPath::parse(&format!("/{DATA}{}", String::from_iter(steps.iter().map(spell))))?,
            steps,
        })
    }

    /// The address of the elements that these names lead to from the root.
    pub fn of(names: &[&str]) -> Result<Self, Invalid> {
        Self::of_steps(names.iter().map(|&name| Step::plain(name.to_owned())).collect())
    }

    /// The whole of it.
    pub fn xpath(&self) -> &XPath {
        &self.xpath
    }

    /// Its names, if it consists of nothing else.
    pub fn plain(&self) -> Option<Path> {
        self.steps.iter().all(|step| step.rest.is_empty()).then(|| self.path()).flatten()
    }

    /// Its names, if each step has one.
    pub fn path(&self) -> Option<Path> {
        self.steps.iter().all(|step| step.name.is_some()).then(|| self.start())
    }

    /// The names with which it starts.
    pub fn start(&self) -> Path {
        Path::of(&Vec::from_iter(
            [DATA].into_iter().chain(self.steps.iter().map_while(|it| it.name.as_deref())),
        ))
    }

    /// The name in its last step.
    pub fn last_name(&self) -> Option<&str> {
        self.steps.last()?.name.as_deref()
    }

    /// Whether its last step is a name and no more.
    pub fn ends_plainly(&self) -> bool {
        self.steps.last().and_then(Step::as_plain).is_some()
    }

    /// The address without its last step.
    pub fn parent(&self) -> Result<Self, Invalid> {
        let (_, steps) = self.steps.split_last().ok_or_else(|| Invalid::new("the root has no parent"))?;
        Self::of_steps(steps.to_vec())
    }
}
