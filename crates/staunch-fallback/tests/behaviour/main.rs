//! The fallback layer around a scripted service.
#![cfg(test)]

mod answers;
mod functions;
mod standby;

use http::Response;
use staunch_core::FellBack;

fn mark<B>(response: &Response<B>) -> Option<FellBack> {
    response.extensions().get().copied()
}
