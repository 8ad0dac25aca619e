use utoipa::openapi::schema::{Object, SchemaType};

/// The schema of a tag's value, whose type depends on the tag.
pub fn any_value() -> Object {
    Object::with_type(SchemaType::AnyValue)
}
