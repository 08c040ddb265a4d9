//! CSV that a spreadsheet shows as text.

use axum::http::header::{CONTENT_DISPOSITION, CONTENT_TYPE};
use axum::response::IntoResponse;

use crate::http::{Answer, Bounded, Problem};

/// Rows in one file.
pub(super) const ROWS: usize = 10_000;

/// A spreadsheet would run a cell that starts like a formula.
fn inert(cell: String) -> String {
    let is_formula = cell.trim_start().starts_with(['=', '+', '-', '@']) || cell.starts_with(['\t', '\r']);
    if is_formula && !cell.parse::<f64>().is_ok_and(f64::is_finite) { format!("'{cell}") } else { cell }
}

pub(super) fn download<const N: usize>(
    name: &str,
    columns: [&str; N],
    rows: impl Iterator<Item = [String; N]>,
) -> Answer {
    // Quoted throughout, since some spreadsheets also split at a semicolon. The mark tells them that it is UTF-8.
    let mut writer = csv::WriterBuilder::new()
        .quote_style(csv::QuoteStyle::Always)
        .from_writer(Bounded("\u{feff}".into()));
    for row in [columns.map(str::to_owned)].into_iter().chain(rows) {
        writer.write_record(row.map(inert)).map_err(Problem::too_many_results)?;
    }
    let Bounded(bytes) = writer.into_inner().map_err(Problem::too_many_results)?;
    let headers = [
        (CONTENT_TYPE, "text/csv; charset=utf-8".to_owned()),
        (CONTENT_DISPOSITION, format!("attachment; filename=\"{name}.csv\"")),
    ];
    Ok((headers, bytes).into_response())
}

pub(super) fn too_many() -> Problem {
    Problem::too_many_results(format!("a file is made of at most {ROWS} results; narrow the search"))
}
