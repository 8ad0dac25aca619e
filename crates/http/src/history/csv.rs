//! History as a CSV download.

use std::sync::Arc;

use a2gw_core::{History, Page, Recorded, Selection, Summary};
use a2gw_util::spreadsheet;
use axum::body::Body;
use axum::http::header::{CONTENT_DISPOSITION, CONTENT_TYPE};
use axum::response::{IntoResponse, Response};
use futures_util::{StreamExt, stream};
use serde_json::Value;

/// How many samples a streamed download reads from the store at a time.
const PAGE_SIZE: usize = 2000;

pub(super) fn steps(selection: &Selection, steps: &[Summary]) -> Response {
    let rows = steps.iter().map(|step| {
        let [min, mean, max] = [step.min, step.mean, step.max].map(cell);
        [format!("{:.3}", step.time), min, mean, max, step.coverage.to_string()]
    });
    download(
        selection,
        Body::from([b"time,min,mean,max,coverage\r\n".into(), encode(rows)].concat()),
    )
}

/// Sends the `first` page. If a `store` is given, the remaining pages follow, each read only when the
/// client is ready for it.
pub(super) fn changes(
    selection: &Selection,
    first: Page,
    store: Option<Arc<dyn History>>,
) -> Response {
    let start = [b"time,value,raw,quality\r\n".into(), rows(first.samples)].concat();
    let rest =
        stream::try_unfold(store.zip(first.next).zip(Some(selection.clone())), async |state| {
            let Some(((store, position), selection)) = state else { return Ok::<_, String>(None) };
            let Page { samples, next, .. } =
                store.samples(selection.clone(), position, PAGE_SIZE).await?;
            Ok(Some((rows(samples), next.map(|next| ((store, next), selection)))))
        });
    download(selection, Body::from_stream(stream::iter([Ok(start)]).chain(rest)))
}

fn rows(samples: Vec<Recorded>) -> Vec<u8> {
    encode(samples.into_iter().map(|sample| {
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

fn encode<const N: usize>(rows: impl Iterator<Item = [String; N]>) -> Vec<u8> {
    let mut writer =
        csv::WriterBuilder::new().terminator(csv::Terminator::CRLF).from_writer(Vec::new());
    // Writing to memory fails only if the rows differ in length, and these cannot.
    rows.for_each(|row| drop(writer.write_record(row)));
    writer.into_inner().unwrap_or_default()
}

fn download(selection: &Selection, body: Body) -> Response {
    let name = format!("attachment; filename=\"{}.{}.csv\"", selection.device, selection.tag);
    ([(CONTENT_TYPE, "text/csv; charset=utf-8".into()), (CONTENT_DISPOSITION, name)], body)
        .into_response()
}
