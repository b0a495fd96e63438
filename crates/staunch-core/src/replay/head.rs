//! Keeps a request's head for a later attempt, without allocating.
//!
//! Cloning a `HeaderMap` allocates twice, and once more for each value that was never shared. So
//! the bytes are copied to a recycled buffer, and parsed again only when they are needed.

use crate::recycle::Buffer;
use http::uri::{self, Uri};
use http::{Extensions, HeaderName, HeaderValue, Request, Version, request};

const LENGTH: usize = size_of::<usize>();

/// A flat copy of a request's head.
pub struct SavedHead {
    /// Length-prefixed: the method, the URI's three parts, then each header's name and value.
    /// After each value comes a byte that says whether it is sensitive.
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
        push(&mut fields, request.method().as_str().as_bytes());
        push(&mut fields, uri.scheme_str().unwrap_or("").as_bytes());
        push(&mut fields, uri.authority().map_or("", uri::Authority::as_str).as_bytes());
        push(&mut fields, uri.path_and_query().map_or("", uri::PathAndQuery::as_str).as_bytes());
        for (name, value) in request.headers() {
            push(&mut fields, name.as_str().as_bytes());
            push(&mut fields, value.as_bytes());
            fields.push(value.is_sensitive().into());
        }
        Self { fields, version: request.version(), extensions: request.extensions().clone() }
    }

    /// The head again. This fails only if it was built unchecked from bytes that `http` rejects.
    pub fn restore(self) -> Option<request::Parts> {
        let mut fields = &self.fields[..];
        let (mut head, ()) = Request::new(()).into_parts();
        head.method = pop(&mut fields)?.try_into().ok()?;
        let mut uri = uri::Parts::default();
        uri.scheme = optional(pop(&mut fields)?)?;
        uri.authority = optional(pop(&mut fields)?)?;
        uri.path_and_query = optional(pop(&mut fields)?)?;
        head.uri = Uri::from_parts(uri).ok()?;
        while let Some(name) = pop(&mut fields) {
            let mut value = HeaderValue::from_bytes(pop(&mut fields)?).ok()?;
            value.set_sensitive(*fields.split_off_first()? != 0);
            head.headers.try_append(HeaderName::from_lowercase(name).ok()?, value).ok()?;
        }
        head.version = self.version;
        head.extensions = self.extensions;
        Some(head)
    }
}

#[inline]
fn push(fields: &mut Vec<u8>, field: &[u8]) {
    fields.extend_from_slice(&field.len().to_ne_bytes());
    fields.extend_from_slice(field);
}

fn pop<'a>(fields: &mut &'a [u8]) -> Option<&'a [u8]> {
    let length = fields.split_off(..LENGTH)?.try_into().ok()?;
    fields.split_off(..usize::from_ne_bytes(length))
}

/// Parses a part of a URI, which is absent if it is empty.
fn optional<'a, T: TryFrom<&'a [u8]>>(field: &'a [u8]) -> Option<Option<T>> {
    if field.is_empty() { Some(None) } else { T::try_from(field).ok().map(Some) }
}
