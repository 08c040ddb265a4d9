//! Cuts a stream of JSON into the texts of its entities, in constant memory.
//!
//! The stream may hold objects, arrays of objects and `{"@graph": […]}` documents, in any sequence, which
//! covers JSON Lines. A parser would stop at the first syntax error. This only follows brackets and
//! strings, so it can tell where the next entity starts, and one broken entity costs no other.

use std::io::{self, BufRead};

use crate::http::BODY_BYTES;

/// Leaves room in a request for the context that the importer may add.
const ENTITY_BYTES: usize = BODY_BYTES - (64 << 10);

/// The text of what should be one JSON object.
pub(super) struct Piece {
    pub(super) line: u64,
    pub(super) bytes: Result<Vec<u8>, String>,
    pub(super) role: Role,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Role {
    /// An entity outside any graph.
    Alone,
    /// A document as far as its graph, which is shown empty. Its entities follow.
    GraphHead,
    InGraph,
    /// The same document once it has ended, with what stood after the graph too.
    GraphEnvelope,
}

enum Within {
    Top,
    Array,
    /// The line where the document starts, and its text up to the graph.
    Graph(u64, Vec<u8>),
    End,
}

pub(super) struct Splitter<R> {
    input: R,
    within: Within,
    line: u64,
    column: u64,
    /// Whether only white space precedes the position on its line.
    is_at_line_start: bool,
    /// Whether each line is known to hold a whole entity.
    is_json_lines: bool,
}

impl<R: BufRead> Splitter<R> {
    pub(super) fn new(input: R, is_json_lines: bool) -> Self {
        Self { input, within: Within::Top, line: 1, column: 0, is_at_line_start: true, is_json_lines }
    }

    fn peek(&mut self) -> io::Result<Option<u8>> {
        Ok(self.input.fill_buf()?.first().copied())
    }

    fn consume(&mut self, byte: u8) {
        self.input.consume(1);
        self.column += 1;
        self.is_at_line_start &= byte.is_ascii_whitespace();
        if byte == b'\n' {
            (self.line, self.column, self.is_at_line_start) = (self.line + 1, 0, true);
        }
    }

    fn next_piece(&mut self) -> io::Result<Option<Piece>> {
        loop {
            let byte = self.peek()?;
            match (&self.within, byte) {
                (Within::End, _) | (Within::Top, None) => return Ok(None),
                (_, None) => return Err(io::Error::other("the file ends before its array is closed")),
                (_, Some(byte)) if byte.is_ascii_whitespace() || byte == b',' => self.consume(byte),
                // Files that were joined end to end keep their byte-order marks.
                (Within::Top, Some(byte @ (0xEF | 0xBB | 0xBF))) => self.consume(byte),
                (Within::Top, Some(b'[')) => self.enter(b'[', Within::Array),
                (Within::Array, Some(b']')) => self.enter(b']', Within::Top),
                (Within::Graph(line, head), Some(b']')) => {
                    let (line, head) = (*line, head.clone());
                    self.enter(b']', Within::Array);
                    let tail = self.scan(vec![b'{'])?;
                    self.within = Within::Top;
                    return Ok(Some(piece(line, [&head, &b"[]"[..], &tail].concat(), Role::GraphEnvelope)));
                }
                (within, Some(_)) => {
                    let (line, was_in_graph) = (self.line, matches!(within, Within::Graph(..)));
                    let text = self.scan(Vec::new())?;
                    return Ok(Some(match self.within {
                        Within::Graph(..) if was_in_graph => piece(line, text, Role::InGraph),
                        Within::Graph(..) => piece(line, [&text, &b"[]}"[..]].concat(), Role::GraphHead),
                        _ => piece(line, text, Role::Alone),
                    }));
                }
            }
        }
    }

    fn enter(&mut self, byte: u8, within: Within) {
        self.consume(byte);
        self.within = within;
    }

    /// Consumes one value, inside the brackets already `open`. It stops early on entering a graph.
    fn scan(&mut self, mut open: Vec<u8>) -> io::Result<Vec<u8>> {
        let (first_line, first_column, is_top) = (self.line, self.column, matches!(self.within, Within::Top));
        let (mut text, mut previous) = (Vec::new(), 0);
        let (mut in_string, mut escaped) = (false, false);
        while let Some(byte) = self.peek()? {
            let is_cut_off = || {
                let is_misplaced = open.last() == Some(&b'{') && previous != b':'
                    || is_top && self.is_json_lines && self.column == 0;
                byte == b'{' && self.is_at_line_start && self.column <= first_column && is_misplaced
            };
            let ends_stray_text =
                open.is_empty() && !in_string && (byte == b'\n' || !is_top && b",]".contains(&byte));
            if !text.is_empty() && (ends_stray_text || is_cut_off()) {
                break;
            }
            if byte == b'[' && is_top && !in_string && open.len() == 1 && ends_with_graph_key(&text) {
                self.enter(byte, Within::Graph(first_line, text.clone()));
                return Ok(text);
            }
            self.consume(byte);
            if text.len() <= ENTITY_BYTES {
                text.push(byte);
            }
            match byte {
                // A JSON string cannot hold a line break, so a missing quote ends with its line.
                b'\n' => (in_string, escaped) = (false, false),
                _ if std::mem::take(&mut escaped) => {}
                b'\\' if in_string => escaped = true,
                b'"' => in_string = !in_string,
                _ if in_string => {}
                b'{' | b'[' if open.len() <= ENTITY_BYTES => open.push(byte),
                b'}' | b']' if open.pop().is_some() && open.is_empty() => {
                    self.is_json_lines |= is_top && first_line == 1 && self.line == 1;
                    break;
                }
                _ => {}
            }
            previous = if byte.is_ascii_whitespace() { previous } else { byte };
        }
        if text.len() <= ENTITY_BYTES {
            text.truncate(text.trim_ascii_end().len());
        }
        Ok(text)
    }
}

fn piece(line: u64, text: Vec<u8>, role: Role) -> Piece {
    let too_large = || format!("is larger than {ENTITY_BYTES} bytes, or is never closed");
    Piece { line, bytes: Some(text).filter(|text| text.len() <= ENTITY_BYTES).ok_or_else(too_large), role }
}

fn ends_with_graph_key(text: &[u8]) -> bool {
    text.trim_ascii_end().strip_suffix(b":").is_some_and(|key| key.trim_ascii_end().ends_with(br#""@graph""#))
}

impl<R: BufRead> Iterator for Splitter<R> {
    type Item = Piece;

    fn next(&mut self) -> Option<Piece> {
        self.next_piece().unwrap_or_else(|error| {
            self.within = Within::End;
            Some(Piece { line: self.line, bytes: Err(error.to_string()), role: Role::Alone })
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn split(input: &str) -> Vec<(u64, String)> {
        let text = |piece: Piece| {
            (piece.line, piece.bytes.map_or_else(|fault| fault, |bytes| String::from_utf8(bytes).unwrap()))
        };
        Splitter::new(input.as_bytes(), false).map(text).collect()
    }

    fn pieces<const N: usize>(expected: [(u64, &str); N]) -> Vec<(u64, String)> {
        expected.map(|(line, text)| (line, text.to_owned())).into()
    }

    #[test]
    fn brackets_in_strings_do_not_count() {
        assert_eq!(
            split(r#"[{"a":"}\"]"},{"b":[{}]}]"#),
            pieces([(1, r#"{"a":"}\"]"}"#), (1, r#"{"b":[{}]}"#)])
        );
    }

    #[test]
    fn a_broken_line_costs_no_other() {
        let input = "{\"a\":1}\n{\"b\":[\n\n{\"c\":\"x\nnonsense\n{\"d\":1}\r\n";
        assert_eq!(
            split(input),
            pieces([(1, "{\"a\":1}"), (2, "{\"b\":["), (4, "{\"c\":\"x\nnonsense"), (6, "{\"d\":1}")])
        );
    }

    #[test]
    fn a_missing_brace_in_an_array_costs_no_other() {
        let input = "[\n  {\"a\": {\"b\": 1},\n  {\"c\": 2},\n  7\n]";
        assert_eq!(split(input), pieces([(2, "{\"a\": {\"b\": 1},"), (3, "{\"c\": 2}"), (4, "7")]));
    }

    #[test]
    fn unindented_nesting_is_not_mistaken_for_a_new_entity() {
        let entity = "{\n\"a\":\n{\n\"b\": [\n{},\n{}\n]\n}\n}";
        assert_eq!(split(entity), pieces([(1, entity)]));
    }

    #[test]
    fn a_graph_is_streamed_between_its_head_and_its_envelope() {
        let expected =
            [r#"{"@graph" : []}"#, r#"{"a":1}"#, r#"{"@graph" : [], "@context": {"x": "]"}}"#, r#"{"c":3}"#];
        assert_eq!(
            split(r#"{"@graph" : [{"a":1}], "@context": {"x": "]"}} {"c":3}"#),
            pieces(expected.map(|text| (1, text)))
        );
    }

    #[test]
    fn a_truncated_array_is_a_fault() {
        assert_eq!(split("[{},\n"), pieces([(1, "{}"), (2, "the file ends before its array is closed")]));
    }
}
