//! Cuts a stream of JSON into the texts of its entities, in constant memory.
//!
//! The stream may hold objects, arrays of objects and `{"@graph": […]}` documents, in any sequence, which
//! covers JSON Lines. A parser would stop at the first syntax error. This only follows brackets and
//! strings, so it can tell where the next entity starts, and one broken entity costs no other.

use std::io::{self, BufRead};
use std::rc::Rc;

use crate::http::BODY_BYTES;

/// Leaves room in a request for the context that the importer may add.
const ENTITY_BYTES: usize = BODY_BYTES - (64 << 10);

/// The text of what should be one entity.
pub(super) struct Piece {
    pub(super) line: u64,
    pub(super) bytes: Result<Vec<u8>, String>,
    /// The text of the enclosing document up to its `"@graph":`, if there is one.
    pub(super) graph_head: Option<Rc<[u8]>>,
}

enum Within {
    Top,
    Array,
    Graph(Rc<[u8]>),
    /// The rest of a document after its graph.
    GraphTail,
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
                (Within::GraphTail, Some(_)) => {
                    self.scan(vec![b'{'])?;
                    self.within = Within::Top;
                }
                (_, Some(byte)) if byte.is_ascii_whitespace() || byte == b',' => self.consume(byte),
                // Files that were joined end to end keep their byte-order marks.
                (Within::Top, Some(byte @ (0xEF | 0xBB | 0xBF))) => self.consume(byte),
                (Within::Top, Some(b'[')) => self.enter(b'[', Within::Array),
                (Within::Array, Some(b']')) => self.enter(b']', Within::Top),
                (Within::Graph(_), Some(b']')) => self.enter(b']', Within::GraphTail),
                (_, Some(_)) => {
                    let line = self.line;
                    let Some(bytes) = self.scan(Vec::new())? else { continue };
                    let graph_head =
                        if let Within::Graph(head) = &self.within { Some(Rc::clone(head)) } else { None };
                    let too_large = format!("is larger than {ENTITY_BYTES} bytes, or is never closed");
                    return Ok(Some(Piece {
                        line,
                        bytes: if bytes.len() > ENTITY_BYTES { Err(too_large) } else { Ok(bytes) },
                        graph_head,
                    }));
                }
            }
        }
    }

    fn enter(&mut self, byte: u8, within: Within) {
        self.consume(byte);
        self.within = within;
    }

    /// Consumes one value, inside the brackets already `open`. Returns `None` on entering a graph.
    fn scan(&mut self, mut open: Vec<u8>) -> io::Result<Option<Vec<u8>>> {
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
                self.enter(byte, Within::Graph(text.into()));
                return Ok(None);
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
        Ok(Some(text))
    }
}

fn ends_with_graph_key(text: &[u8]) -> bool {
    text.trim_ascii_end().strip_suffix(b":").is_some_and(|key| key.trim_ascii_end().ends_with(br#""@graph""#))
}

impl<R: BufRead> Iterator for Splitter<R> {
    type Item = Piece;

    fn next(&mut self) -> Option<Piece> {
        self.next_piece().unwrap_or_else(|error| {
            self.within = Within::End;
            Some(Piece { line: self.line, bytes: Err(error.to_string()), graph_head: None })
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
    fn a_graph_is_streamed_and_its_tail_skipped() {
        assert_eq!(split(r#"{"@graph" : [{"a":1},{"b":2}], "@context": {"x": "]"}} {"c":3}"#).len(), 3);
    }

    #[test]
    fn a_truncated_array_is_a_fault() {
        assert_eq!(split("[{},\n"), pieces([(1, "{}"), (2, "the file ends before its array is closed")]));
    }
}
