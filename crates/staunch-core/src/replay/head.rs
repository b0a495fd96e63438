//! Keeps a request's head for a later attempt, without allocating.
//!
//! Cloning a `HeaderMap` allocates twice, and once more for each value that was never shared. So
//! the bytes are copied to a recycled buffer, and parsed again only when they are needed.

use crate::recycle::Buffer;
use http::uri::{self, Uri};
use http::{Extensions, HeaderName, HeaderValue, Request, Version, request};

/// A flat copy of a request's head.
pub struct SavedHead {
    /// Pairs of texts: method and scheme, authority and path, then each header's name and value.
    fields: Buffer,
    version: Version,
    extensions: Extensions,
}

crate::opaque_debug!(SavedHead);

impl SavedHead {
    /// Copies the head of `request`.
    #[inline]
    pub fn new<B>(request: &Request<B>) -> Self {
        let mut fields = Buffer::new();
        let uri = request.uri();
        push(
            &mut fields,
            request.method().as_str(),
            uri.scheme_str().unwrap_or("").as_bytes(),
            false,
        );
        let path = uri.path_and_query().map_or("", uri::PathAndQuery::as_str);
        push(
            &mut fields,
            uri.authority().map_or("", uri::Authority::as_str),
            path.as_bytes(),
            false,
        );
        for (name, value) in request.headers() {
            push(&mut fields, name.as_str(), value.as_bytes(), value.is_sensitive());
        }
        Self { fields, version: request.version(), extensions: request.extensions().clone() }
    }

    /// The head again. This fails only if it was built unchecked from bytes that `http` rejects.
    pub fn restore(self) -> Option<request::Parts> {
        let mut fields = &self.fields[..];
        let (mut head, ()) = Request::new(()).into_parts();
        let ((method, scheme, _), (authority, path, _)) = (pop(&mut fields)?, pop(&mut fields)?);
        head.method = method.try_into().ok()?;
        let mut uri = uri::Parts::default();
        (uri.scheme, uri.authority, uri.path_and_query) =
            (optional(scheme)?, optional(authority)?, optional(path)?);
        head.uri = Uri::from_parts(uri).ok()?;
        while let Some((name, value, sensitive)) = pop(&mut fields) {
            let mut value = HeaderValue::from_bytes(value).ok()?;
            value.set_sensitive(sensitive);
            head.headers.try_append(HeaderName::from_lowercase(name).ok()?, value).ok()?;
        }
        head.version = self.version;
        head.extensions = self.extensions;
        Some(head)
    }
}

/// Writes two words, which hold both lengths and the flag, and then both texts.
#[inline(always)]
fn push(fields: &mut Vec<u8>, name: &str, value: &[u8], sensitive: bool) {
    let words =
        [(name.len() as u64) << 1 | u64::from(sensitive), value.len() as u64].map(u64::to_ne_bytes);
    fields.extend_from_slice(words.as_flattened());
    fields.extend_from_slice(name.as_bytes());
    fields.extend_from_slice(value);
}

fn pop<'a>(fields: &mut &'a [u8]) -> Option<(&'a [u8], &'a [u8], bool)> {
    let mut word = || Some(u64::from_ne_bytes(fields.split_off(..8)?.try_into().ok()?) as usize);
    let (first, second) = (word()?, word()?);
    Some((fields.split_off(..first >> 1)?, fields.split_off(..second)?, first & 1 == 1))
}

/// Parses a part of a URI, which is absent if it is empty.
fn optional<'a, T: TryFrom<&'a [u8]>>(field: &'a [u8]) -> Option<Option<T>> {
    if field.is_empty() { Some(None) } else { T::try_from(field).ok().map(Some) }
}
