use serde::Serialize;

/// What a tag stands for on its controller. The driver assigns the role, which lets a service treat
/// the display or a key specially without knowing any address.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, utoipa::ToSchema)]
#[serde(rename_all = "snake_case")]
#[expect(missing_docs, reason = "the keys are named as on the front panel")]
pub enum TagRole {
    /// The whole text of the display.
    Display,
    /// The real-time clock.
    Clock,
    /// A bit that starts the program when true is written, and stops it when false is.
    Run,
    /// A digital input terminal.
    Input,
    /// A digital output terminal.
    Output,
    KeyOk,
    KeyEsc,
    KeyPlus,
    KeyMinus,
    KeyUp,
    KeyDown,
    KeyRight,
    KeyLeft,
}
