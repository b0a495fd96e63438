//! Headers that are about one connection, and end with it.

use crate::body::Refusal;
use http::header::{CONNECTION, CONTENT_LENGTH, COOKIE, TE, TRANSFER_ENCODING, UPGRADE};
use http::{HeaderMap, HeaderName, HeaderValue, Method, Request, StatusCode, Version};

/// Removes the hop-by-hop headers, and those that `Connection` names.
pub(crate) fn strip(headers: &mut HeaderMap) {
    let mut hops = headers.iter().filter(|(name, _)| is_hop_by_hop(name));
    match (hops.next(), hops.next()) {
        (None, _) => return,
        // The usual case.
        (Some((name, value)), None) if name == CONNECTION && value == "keep-alive" => {
            headers.remove(CONNECTION);
            return;
        }
        _ => {}
    }
    // A length beside a transfer coding is not that of the body.
    if headers.remove(TRANSFER_ENCODING).is_some() {
        headers.remove(CONTENT_LENGTH);
    }
    let named =
        items(headers, &CONNECTION).filter(|name| !name.eq_ignore_ascii_case(b"keep-alive"));
    let named: Vec<_> = named.filter_map(|name| HeaderName::from_bytes(name).ok()).collect();
    for name in named {
        headers.remove(name);
    }
    while let Some(name) = headers.keys().find(|name| is_hop_by_hop(name)).cloned() {
        headers.remove(name);
    }
}

fn is_hop_by_hop(name: &HeaderName) -> bool {
    match name.as_str() {
        "connection" | "keep-alive" | "te" | "transfer-encoding" | "upgrade" | "http2-settings" => {
            true
        }
        "proxy-authenticate" | "proxy-authorization" | "proxy-connection" => true,
        // hyper answers it, when the body is first read.
        other => other == "expect",
    }
}

/// Strips a request, and says whether it asked for a WebSocket.
///
/// No other upgrade is passed on: after one to `h2c`, a client could ask for any path.
pub(crate) fn strip_request<B>(request: &mut Request<B>) -> Result<bool, Refusal> {
    let (version, is_get) = (request.version(), request.method() == Method::GET);
    let headers = request.headers_mut();
    if version == Version::HTTP_2 {
        join_cookies(headers);
    }
    if !headers.keys().any(is_hop_by_hop) {
        return Ok(false);
    }
    if items(headers, &TRANSFER_ENCODING).any(|coding| !coding.eq_ignore_ascii_case(b"chunked")) {
        return Err(Refusal(StatusCode::NOT_IMPLEMENTED, "The transfer coding is not supported."));
    }
    let websocket = is_get && version == Version::HTTP_11 && is_websocket(headers);
    let trailers = has(headers, &TE, b"trailers");
    strip(headers);
    if trailers {
        headers.insert(TE, HeaderValue::from_static("trailers"));
    }
    Ok(websocket)
}

pub(crate) fn is_websocket(headers: &HeaderMap) -> bool {
    has(headers, &CONNECTION, b"upgrade") && has(headers, &UPGRADE, b"websocket")
}

pub(crate) fn mark_websocket(headers: &mut HeaderMap) {
    headers.insert(CONNECTION, HeaderValue::from_static("upgrade"));
    headers.insert(UPGRADE, HeaderValue::from_static("websocket"));
}

/// HTTP/2 may split the cookies over many fields, and HTTP/1.1 allows one.
fn join_cookies(headers: &mut HeaderMap) {
    let cookies: Vec<_> = headers.get_all(COOKIE).iter().map(HeaderValue::as_bytes).collect();
    if cookies.len() > 1
        && let Ok(joined) = HeaderValue::from_bytes(&cookies.join(&b"; "[..]))
    {
        headers.insert(COOKIE, joined);
    }
}

fn has(headers: &HeaderMap, name: &HeaderName, item: &[u8]) -> bool {
    items(headers, name).any(|other| other.eq_ignore_ascii_case(item))
}

/// The items of a comma-separated list, over all its lines.
pub(crate) fn items<'a>(
    headers: &'a HeaderMap,
    name: &HeaderName,
) -> impl DoubleEndedIterator<Item = &'a [u8]> + use<'a> {
    let lines = headers.get_all(name).into_iter();
    lines.flat_map(|line| line.as_bytes().split(|&byte| byte == b',')).map(<[u8]>::trim_ascii)
}
