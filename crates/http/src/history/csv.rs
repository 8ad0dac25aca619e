//! History as a file for a spreadsheet.

use std::sync::Arc;

use a2gw_core::{History, Page, Recorded, Selection, Summary};
use a2gw_util::spreadsheet;
use axum::body::Body;
use axum::http::header::{CONTENT_DISPOSITION, CONTENT_TYPE};
use axum::response::{IntoResponse, Response};
use futures_util::{StreamExt, stream};
use serde_json::Value;

const PAGE: usize = 2000;

pub(super) fn steps(of: &Selection, steps: &[Summary]) -> Response {
    let rows = steps.iter().map(|step| {
        let [min, mean, max] = [step.min, step.mean, step.max].map(cell);
        [format!("{:.3}", step.time), min, mean, max, step.coverage.to_string()]
    });
    file(of, Body::from([b"time,min,mean,max,coverage\r\n".into(), text(rows)].concat()))
}

/// With a store, the pages after the first are read from it as the client takes them.
pub(super) fn changes(of: &Selection, first: Page, store: Option<Arc<dyn History>>) -> Response {
    let start = [b"time,value,raw,quality\r\n".into(), rows(first.samples)].concat();
    let rest = stream::try_unfold(store.zip(first.next).zip(Some(of.clone())), async |state| {
        let Some(((store, position), of)) = state else { return Ok::<_, String>(None) };
        let Page { samples, next, .. } = store.samples(of.clone(), position, PAGE).await?;
        Ok(Some((rows(samples), next.map(|next| ((store, next), of)))))
    });
    file(of, Body::from_stream(stream::iter([Ok(start)]).chain(rest)))
}

fn rows(samples: Vec<Recorded>) -> Vec<u8> {
    text(samples.into_iter().map(|sample| {
        let value = match sample.value {
            Value::Null => String::new(),
            Value::String(text) => spreadsheet::escape(&text),
            other => other.to_string(),
        };
        let quality = sample.quality.map_or("gap", Into::into).to_owned();
        [format!("{:.3}", sample.time), value, cell(sample.raw), quality]
    }))
}

fn cell(number: Option<impl ToString>) -> String {
    number.map(|number| number.to_string()).unwrap_or_default()
}

fn text<const N: usize>(rows: impl Iterator<Item = [String; N]>) -> Vec<u8> {
    let mut writer =
        csv::WriterBuilder::new().terminator(csv::Terminator::CRLF).from_writer(Vec::new());
    // Rows of one length cannot fail to be written to memory.
    rows.for_each(|row| drop(writer.write_record(row)));
    writer.into_inner().unwrap_or_default()
}

fn file(of: &Selection, body: Body) -> Response {
    let name = format!("attachment; filename=\"{}.{}.csv\"", of.device, of.tag);
    ([(CONTENT_TYPE, "text/csv; charset=utf-8".into()), (CONTENT_DISPOSITION, name)], body)
        .into_response()
}
