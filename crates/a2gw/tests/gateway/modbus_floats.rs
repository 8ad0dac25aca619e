//! The floats' bits are those of Python's `struct.pack(">f", x)`.

use crate::site::Site;

/// CW5 is register 4, so its float is at 3008, or 0BC0.
#[tokio::test]
async fn a_scaled_value_is_read_and_written_as_a_float() {
    let site = Site::start(&[]).await;
    let exchanges = [
        // 55.0, 0 and -20; then the flow's 61.5.
        ("03 0BC0 0006", "03 0C 425C0000 00000000 C1A00000"),
        ("04 0C80 0002", "04 04 42760000"),
        // 65.3 and 7
        ("10 0BC0 0004 08 4282999A 40E00000", "10 0BC0 0004"),
        ("03 0BC0 0002", "03 04 4282999A"),
    ];
    site.modbus().await.expect(&exchanges).await;
    assert_eq!(site.writes(), ["CW5=653", "CW6=7"]);
}

#[tokio::test]
async fn word_order_swaps_the_halves_of_a_float_in_both_directions() {
    let site = Site::start(&[("A2GW__MODBUS__WORD_ORDER", "low_first")]).await;
    let exchanges = [
        ("03 0BC0 0002", "03 04 0000425C"),
        ("10 0BC0 0002 04 999A4282", "10 0BC0 0002"),
        ("03 0004 0001", "03 02 028D"),
    ];
    site.modbus().await.expect(&exchanges).await;
    assert_eq!(site.writes(), ["CW5=653"]);
}

#[tokio::test]
async fn nan_infinity_half_a_float_and_a_value_out_of_range_are_refused() {
    let site = Site::start(&[]).await;
    let exchanges = [
        ("10 0BC0 0002 04 7FC00000", "90 03"),
        ("10 0BC0 0002 04 7F800000", "90 03"),
        ("10 0BC2 0002 04 FF800000", "90 03"),
        // 80.1 is above `max`, and a word with no scale cannot hold 1.5.
        ("10 0BC0 0002 04 42A03333", "90 03"),
        ("10 0BC2 0002 04 3FC00000", "90 03"),
        ("06 0BC0 425C", "86 02"),
        ("06 0BC1 0000", "86 02"),
        ("10 0BC1 0002 04 425C0000", "90 02"),
        ("10 0BC0 0003 06 425C0000 40E0", "90 02"),
        ("03 0BC0 0001", "83 02"),
        ("03 0BC1 0002", "83 02"),
        // CW7 is not writable, and CW1 has no tag.
        ("10 0BC4 0002 04 40E00000", "90 02"),
        ("03 0BB8 0002", "83 02"),
    ];
    site.modbus().await.expect(&exchanges).await;
    assert_eq!(site.writes(), [""; 0]);
}

#[tokio::test]
async fn a_float_with_its_words_swapped_is_not_written_as_zero() {
    let tags = "level = { address = 'CW1', scale = 0.01, writable = true }
                meter = { total = { counter = 'starts' }, writable = true, modbus_address = 702 }";
    let site = Site::start_with(tags, &[], |_| {}).await;
    // 55.0, 22.4 and 21.2, low word first; then a true 0.
    let exchanges = [
        ("10 0BB8 0002 04 0000425C", "90 03"),
        ("10 0BB8 0002 04 333341B3", "90 03"),
        ("10 0BB8 0002 04 999A41A9", "90 03"),
        ("10 02BE 0002 04 0000425C", "90 03"),
        ("10 0BB8 0002 04 00000000", "10 0BB8 0002"),
    ];
    site.modbus().await.expect(&exchanges).await;
    site.gateway.wait_for("check `word_order`").await;
}

#[tokio::test]
async fn a_named_state_is_its_number_and_a_float_follows_its_tags_quality() {
    let tag = r#"mode = { address = "CW1", states = ["off", "on", "auto"], writable = true }"#;
    let site = Site::start_with(tag, &[crate::site::QUICK_TIMEOUT], |_| {}).await;
    let mut modbus = site.modbus().await;
    let exchanges = [
        ("10 0BB8 0002 04 40E00000", "90 03"),
        ("10 0BB8 0002 04 40000000", "10 0BB8 0002"),
        ("03 0BB8 0002", "03 04 40000000"),
    ];
    modbus.expect(&exchanges).await;
    assert_eq!(site.http.tag("mode").await["value"], "auto");
    site.boiler(|boiler| boiler.powered = false);
    site.until_quality("mode", "offline").await;
    modbus.expect(&[("03 0BB8 0002", "83 0B")]).await;
}
