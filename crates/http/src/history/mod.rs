//! The route that serves a tag's history.

mod csv;
mod parameters;
mod steps;

use std::sync::Arc;

use a2gw_core::internal::TagDefinition;
use a2gw_core::{Kind, Recorded, Selection, Summary};
use axum::Json;
use axum::extract::rejection::{PathRejection, QueryRejection};
use axum::extract::{Path, Query, State};
use axum::http::{StatusCode, header::LINK};
use axum::response::{IntoResponse, Response};
use serde::Serialize;
use utoipa::ToSchema;

use parameters::{Format, Parameters};

use crate::app::App;
use crate::problem::Problem;

const DEFAULT_PAGE_SIZE: usize = 1000;

#[derive(Serialize, ToSchema)]
#[serde(untagged)]
pub(crate) enum HistoryPage {
    Changes {
        /// The sample that was current at `from`. Only the first page has one.
        before: Option<Recorded>,
        samples: Vec<Recorded>,
        /// The next page, as a URL relative to this one.
        #[schema(required)]
        next: Option<String>,
        /// The tag's definitions during the range, oldest first. Each after the first marks a change.
        definitions: Vec<TagDefinition>,
    },
    Steps {
        /// The length of a step, in milliseconds.
        step_ms: u64,
        samples: Vec<Summary>,
        /// The tag's definitions during the range, oldest first. Each after the first marks a change.
        definitions: Vec<TagDefinition>,
    },
}

/// A tag's recorded changes or, with `step`, the minimum, mean and maximum of each step.
#[utoipa::path(
    get,
    path = "/api/v1/devices/{device}/tags/{tag}/history",
    params(
        ("device" = String, Path, description = "A device's name"),
        ("tag" = String, Path, description = "A tag's name"),
        Parameters,
    ),
    responses((status = 200, description = "Done", content((HistoryPage = "application/json"), (String = "text/csv")))),
)]
pub(crate) async fn history(
    State(app): State<Arc<App>>,
    path: Result<Path<(String, String)>, PathRejection>,
    parameters: Result<Query<Parameters>, QueryRejection>,
) -> Result<Response, Problem> {
    let (Path((device, tag)), Query(parameters)) = (path?, parameters?);
    let device = app.gateway.device(&device).map_err(Problem::not_found)?;
    let tag = device.tag(&tag).map_err(Problem::not_found)?;
    let not_configured =
        || Problem::not_found("no history is kept; add `[history]` to the configuration");
    let history = app.gateway.history().ok_or_else(not_configured)?;
    let bad_request = |detail| Problem::new(StatusCode::BAD_REQUEST, detail);
    let unavailable = |detail| Problem::new(StatusCode::SERVICE_UNAVAILABLE, detail);
    let (from, to) = parameters.times(app.gateway.now()).map_err(bad_request)?;
    let selection = Selection { device: device.name().clone(), tag: tag.name().clone(), from, to };
    let limit = parameters.limit().map_err(bad_request)?;
    let is_csv = parameters.format == Some(Format::Csv);
    let zone = parameters.zone().map_err(bad_request)?;
    let definitions = async || history.definitions(selection.clone()).await.map_err(unavailable);

    if let Some(step) = parameters.step(from, to).map_err(bad_request)? {
        if tag.kind() != Kind::Bit && !tag.kind().is_numeric() {
            return Err(bad_request(format!(
                "`{}` is no number, and has no mean; leave `step` out",
                selection.tag
            )));
        }
        let summaries = match zone {
            Some(zone) => {
                let too_late = || {
                    bad_request(
                        "the last step would end after the year 9999; give an earlier `to`".into(),
                    )
                };
                history.summaries_between(
                    selection.clone(),
                    steps::edges(from, to, step, &zone).ok_or_else(too_late)?,
                )
            }
            None => history.summaries(selection.clone(), step),
        };
        let samples = summaries.await.map_err(unavailable)?;
        let step_ms = step.as_millis() as u64;
        return Ok(match is_csv {
            true => csv::steps(&selection, &samples),
            false => {
                Json(HistoryPage::Steps { step_ms, samples, definitions: definitions().await? })
                    .into_response()
            }
        });
    }
    let position = parameters.cursor.unwrap_or_default();
    let size = limit.unwrap_or(DEFAULT_PAGE_SIZE);
    let page = history.samples(selection.clone(), position, size).await.map_err(unavailable)?;
    if is_csv && limit.is_none() {
        return Ok(csv::changes(&selection, page, Some(history)));
    }
    let format = if is_csv { "&format=csv" } else { "" };
    let next = page
        .next
        .map(|next| format!("history?from={from}&to={to}&limit={size}&cursor={next}{format}"));
    let link = next.as_ref().map(|next| [(LINK, format!("<{next}>; rel=\"next\""))]);
    Ok(match is_csv {
        true => (link, csv::changes(&selection, page, None)).into_response(),
        false => (
            link,
            Json(HistoryPage::Changes {
                before: page.before,
                samples: page.samples,
                next,
                definitions: definitions().await?,
            }),
        )
            .into_response(),
    })
}
