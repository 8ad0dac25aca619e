/// A mistake in a configuration table: the key at fault, and a message with the cause and the fix.
pub type KeyError = (&'static str, String);
