//! The drivers that a port can have. Each module implements [`Protocol`](crate::config::Protocol)
//! for its type `Settings`. docs/architecture.md shows how to add one.

use crate::config::ProtocolEntry;

/// Declares each module and lists it in [`ALL`], so that a driver cannot be compiled but forgotten.
macro_rules! protocols {
    ($(mod $module:ident;)*) => {
        $(pub(crate) mod $module;)*

        /// Every driver. The first is the default.
        pub(crate) const ALL: &[ProtocolEntry] = &[$(ProtocolEntry::of::<$module::Settings>()),*];
    };
}

protocols! {
    mod alpha2;
    mod frames;
    mod f2;
    mod sms;
}
