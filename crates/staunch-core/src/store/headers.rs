//! Headers in a stored value, for `#[serde(with = "stored_headers")]`.

use bytes::Bytes;
use http::{HeaderMap, HeaderName, HeaderValue};
use serde::de::Error;
use serde::{Deserialize, Deserializer, Serialize, Serializer};

/// Writes each header's name, its value, and whether that is sensitive.
pub fn serialize<S: Serializer>(headers: &HeaderMap, serializer: S) -> Result<S::Ok, S::Error> {
    let fields = headers.iter().map(|(name, value)| {
        (name.as_str(), Bytes::copy_from_slice(value.as_bytes()), value.is_sensitive())
    });
    fields.collect::<Vec<_>>().serialize(serializer)
}

/// Reads them back.
pub fn deserialize<'de, D: Deserializer<'de>>(deserializer: D) -> Result<HeaderMap, D::Error> {
    let mut headers = HeaderMap::new();
    for (name, value, sensitive) in Vec::<(String, Bytes, bool)>::deserialize(deserializer)? {
        let name = HeaderName::try_from(name).map_err(Error::custom)?;
        let mut value = HeaderValue::from_maybe_shared(value).map_err(Error::custom)?;
        value.set_sensitive(sensitive);
        headers.try_append(name, value).map_err(Error::custom)?;
    }
    Ok(headers)
}
