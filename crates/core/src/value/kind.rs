use serde::Serialize;

/// The type of a tag's raw value.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, utoipa::ToSchema)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum Kind {
    /// On or off.
    Bit,
    /// A whole number.
    Word,
    /// One entry of a controller's timer schedule.
    TimeSwitch,
    /// Text.
    Text,
    /// A controller's local time.
    Clock,
    /// A floating-point number.
    Float,
}

impl Kind {
    /// Whether the kind is a word or a float. Only those can have a scale, a unit, a range and
    /// alarm limits.
    #[doc(hidden)]
    pub fn is_numeric(self) -> bool {
        match self {
            Self::Word | Self::Float => true,
            Self::Bit | Self::TimeSwitch | Self::Text | Self::Clock => false,
        }
    }
}
