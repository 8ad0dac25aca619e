/// One line of the output.
pub(crate) struct Row {
    what: String,
    figure: f64,
    /// The target as text, and whether it is met. A baseline has no target.
    target: Option<(String, bool)>,
}

impl Row {
    pub(crate) fn new(what: impl Into<String>, figure: f64) -> Self {
        Self { what: what.into(), figure, target: None }
    }

    pub(crate) fn at_most(self, limit: f64) -> Self {
        Self { target: Some((format!("at most {limit}"), self.figure <= limit)), ..self }
    }

    pub(crate) fn at_least(self, limit: f64) -> Self {
        Self { target: Some((format!("at least {limit}"), self.figure >= limit)), ..self }
    }
}

/// Prints the rows, and returns how many targets were missed.
pub(crate) fn print(rows: &[Row]) -> usize {
    for Row { what, figure, target } in rows {
        let result = target.as_ref().map_or(String::new(), |(words, met)| {
            format!("{words}: {}", if *met { "met" } else { "MISSED" })
        });
        println!("{what:<76} {figure:>8.3}  {result}");
    }
    println!();
    rows.iter().filter(|row| matches!(row.target, Some((_, false)))).count()
}

/// The value that this share of `values` does not exceed.
pub(crate) fn percentile(mut values: Vec<f64>, share: f64) -> f64 {
    values.sort_by(f64::total_cmp);
    let rank = (values.len() as f64 * share).ceil() as usize;
    values.get(rank.saturating_sub(1)).copied().unwrap_or(f64::NAN)
}
