//! Computed tags, which have no address, and their floats, which have no raw word.

use serde_json::json;

use super::rig::{Rig, eventually};

fn rig_with(computed: &[(&'static str, &'static str)]) -> Rig {
    let mut rig = Rig::new();
    rig.computed = computed.into();
    rig.configure([]);
    rig
}

/// A tag's values once they end with `last`, without the gaps and repeats that each new run adds.
async fn distinct_values(rig: &Rig, tag: &str, last: f64) -> Vec<f64> {
    let values = rig.values(tag, last).await;
    let mut numbers: Vec<_> =
        values.as_array().unwrap().iter().filter_map(|value| value.as_f64()).collect();
    numbers.dedup();
    numbers
}

#[tokio::test]
async fn a_float_is_recorded_summarised_and_forwarded_with_all_its_digits() {
    let (min, max) = (-std::f64::consts::PI, f64::from(f32::MAX));
    let floats = [0.1 + 0.2, min, 5e-324, 2.0, max, 1.0 / 3.0];
    let mut rig = rig_with(&[("x", "a / b")]);
    rig.start().await;
    floats.into_iter().for_each(|float| rig.set_computed("x", float));
    assert_eq!(rig.values("x", 1.0 / 3.0).await, json!(floats));

    let of = rig.select("x");
    let step = eventually(async || {
        let steps = rig.history().summaries_between(of.clone(), vec![of.from, of.to]).await;
        steps.unwrap().pop().filter(|step| step.max == Some(max))
    })
    .await;
    assert_eq!(step.min, Some(min));

    let backlog = eventually(async || {
        let (samples, _) = rig.history().backlog(0..u64::MAX, 100).await.unwrap();
        (samples.len() == floats.len()).then_some(samples)
    })
    .await;
    let backlog: Vec<_> = backlog.iter().map(|sample| (sample.number(), sample.raw)).collect();
    assert_eq!(backlog, floats.map(|float| (Some(float), None)));
}

#[tokio::test]
async fn two_computed_tags_keep_their_own_series_across_a_restart_and_a_rename() {
    let mut rig = rig_with(&[("x", "a + b"), ("y", "a - b")]);
    rig.start().await;
    rig.set_computed("x", 1.5);
    rig.set_computed("y", 10.5);
    rig.stop().await;

    // While the store is stopped, the two swap their names.
    rig.computed = vec![("y", "a + b"), ("x", "a - b")];
    rig.configure([]);
    rig.start().await;
    rig.set_computed("y", 2.5);
    rig.set_computed("x", 20.5);
    assert_eq!(distinct_values(&rig, "y", 2.5).await, [1.5, 2.5]);
    assert_eq!(distinct_values(&rig, "x", 20.5).await, [10.5, 20.5]);

    // While it records, both get new names.
    rig.computed = vec![("sum", "a + b"), ("difference", "a - b")];
    rig.configure([]);
    rig.set_computed("sum", 3.5);
    rig.set_computed("difference", 30.5);
    assert_eq!(distinct_values(&rig, "sum", 3.5).await, [1.5, 2.5, 3.5]);
    assert_eq!(distinct_values(&rig, "difference", 30.5).await, [10.5, 20.5, 30.5]);
    let definitions = rig.history().definitions(rig.select("sum")).await.unwrap();
    assert_eq!(definitions.iter().map(|each| &each.address).collect::<Vec<_>>(), ["=a + b"]);
}
