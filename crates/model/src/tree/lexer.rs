//! One pass over an XPath before the library gets it. It respells the names that XML does not allow, and notes
//! which branches the expression can read, so that no more of the tree is built.
use super::path::decode_step;
use super::xml::{ESCAPE, is_xml_name};
use crate::Invalid;

/// The plain names with which one path in the expression starts.
#[derive(Debug, Clone, PartialEq, Eq)]
pub(super) struct Branch {
    pub(super) is_absolute: bool,
    pub(super) names: Vec<String>,
}

#[derive(Debug, Clone, Default)]
pub(super) struct Survey {
    /// Plain XPath 1.0.
    pub(super) text: String,
    pub(super) branches: Vec<Branch>,
    /// By how many levels it can climb out of its branches.
    pub(super) climbs: usize,
    /// Operators, calls and predicates, each of which may nest what follows it.
    pub(super) terms: usize,
}

#[derive(Default)]
struct Lexer {
    survey: Survey,
    /// XPath's own test for whether `*` or a name is an operator, and whether `/` starts a path.
    is_after_operand: bool,
    expects_step: bool,
    is_branch_open: bool,
    brackets: usize,
}

pub(super) fn survey(mut rest: &str) -> Result<Survey, Invalid> {
    let is_in_word = |it: char| it.is_alphanumeric() || "_-.%:@$~".contains(it) || !it.is_ascii();
    let mut lexer = Lexer::default();
    while let Some(first) = rest.chars().next() {
        let run = |is_part: &dyn Fn(char) -> bool| rest.find(|it| !is_part(it)).unwrap_or(rest.len());
        let is_number = first.is_ascii_digit() && !lexer.expects_step;
        let length = match first {
            '"' | '\'' => rest.get(1..).and_then(|it| it.find(first)).map_or(rest.len(), |end| end + 2),
            '/' if rest.starts_with("//") => 2,
            _ if is_number => run(&|it| it.is_ascii_digit() || it == '.'),
            _ if first != '-' && is_in_word(first) => run(&is_in_word),
            _ => first.len_utf8(),
        };
        let token;
        (token, rest) = rest.split_at_checked(length).unwrap_or((rest, ""));
        match first {
            _ if first.is_ascii_whitespace() => lexer.survey.text += token,
            '/' => lexer.slash(token),
            _ if is_number || "\"'".contains(first) => lexer.other(token, true),
            _ if first == '*' || first != '-' && is_in_word(first) => lexer.word(token, rest.trim_start())?,
            _ => lexer.punctuation(first, token),
        }
    }
    Ok(lexer.survey)
}

/// The step that selects the children of that name.
pub(super) fn spelled(name: &str) -> String {
    match name.contains('\'') {
        _ if is_xml_name(name) => name.to_owned(),
        false => format!("{ESCAPE}[@{ESCAPE}='{name}']"),
        true => format!("{ESCAPE}[@{ESCAPE}=concat('{}')]", name.replace('\'', "',\"'\",'")),
    }
}

impl Lexer {
    fn start(&mut self, is_absolute: bool) {
        self.survey.branches.push(Branch { is_absolute, names: Vec::new() });
        self.is_branch_open = true;
    }

    fn other(&mut self, text: &str, is_operand: bool) {
        self.survey.text += text;
        (self.is_after_operand, self.expects_step, self.is_branch_open) = (is_operand, false, false);
    }

    fn slash(&mut self, token: &str) {
        if !self.is_after_operand {
            self.start(true);
        }
        self.survey.text += token;
        self.is_branch_open &= token == "/";
        (self.is_after_operand, self.expects_step) = (false, true);
    }

    fn punctuation(&mut self, mark: char, token: &str) {
        match mark {
            '[' => self.brackets += 1,
            ']' => self.brackets = self.brackets.saturating_sub(1),
            _ => {}
        }
        self.survey.terms += usize::from("([|=<>+-".contains(mark));
        self.other(token, "])".contains(mark));
    }

    fn word(&mut self, word: &str, rest: &str) -> Result<(), Invalid> {
        if self.is_after_operand {
            self.survey.terms += 1;
            self.other(word, false);
            // The library takes this operator for a name, and so misreads the next word. Two signs change nothing.
            self.survey.text += if word == "*" { "--" } else { "" };
            return Ok(());
        }
        let arguments = rest.strip_prefix('(').map(str::trim_start);
        let is_context = word == "$originalContext" || word == "current" && arguments.is_some();
        let reads_context =
            arguments.is_none_or(|it| it.starts_with(')') && !["true", "false"].contains(&word));
        if is_context || !self.expects_step && self.brackets == 0 && reads_context {
            self.start(false);
        }
        if word == ".." || word.contains("::") {
            self.survey.climbs = self.survey.climbs.saturating_add(if word == ".." { 1 } else { usize::MAX });
        }
        let is_name = arguments.is_none() && !word.starts_with(['.', '@', '$', '*']) && !word.contains("::");
        match word {
            "$originalContext" => self.other("current()", true),
            _ if is_name && word != ESCAPE => self.name(decode_step(word)?),
            _ => {
                // What ends so is the first half of a step.
                let is_unfinished = word.ends_with(['@', ':']);
                self.other(word, !is_unfinished);
                self.expects_step = is_unfinished;
            }
        }
        Ok(())
    }

    fn name(&mut self, name: String) {
        self.survey.text += &spelled(&name);
        if let Some(branch) = self.survey.branches.last_mut().filter(|_| self.is_branch_open) {
            branch.names.push(name);
        }
        (self.is_after_operand, self.expects_step) = (true, false);
    }
}
