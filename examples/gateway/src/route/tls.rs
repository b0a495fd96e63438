//! Whom an HTTPS upstream's certificate must come from.

use crate::config::{Fault, ensure};
use hyper_rustls::ConfigBuilderExt;
use rustls::pki_types::CertificateDer;
use rustls::pki_types::pem::PemObject;
use rustls::{ClientConfig, RootCertStore};
use std::path::Path;

/// Trusts `ca_file` alone, or else the system's roots. A plain upstream needs neither.
pub(super) fn config(https: bool, ca_file: Option<&Path>) -> Result<ClientConfig, Fault> {
    #[allow(deprecated, reason = "ring has no post-quantum key exchange, and needs no CMake")]
    let provider = rustls::crypto::ring::default_provider();
    let unusable = |error: &dyn std::error::Error| {
        Fault::new("upstream", format_args!("cannot use HTTPS: {error}"))
    };
    let builder = ClientConfig::builder_with_provider(provider.into())
        .with_safe_default_protocol_versions()
        .map_err(|error| unusable(&error))?;
    let builder = match ca_file {
        Some(path) => builder.with_root_certificates(roots(path)?),
        None if https => builder.with_native_roots().map_err(|error| unusable(&error))?,
        None => builder.with_root_certificates(RootCertStore::empty()),
    };
    Ok(builder.with_no_client_auth())
}

fn roots(path: &Path) -> Result<RootCertStore, Fault> {
    let unread = |error: &dyn std::error::Error| {
        Fault::new("ca_file", format_args!("cannot be read: {error}"))
    };
    let pem = std::fs::read(path).map_err(|error| unread(&error))?;
    let mut roots = RootCertStore::empty();
    for certificate in
        CertificateDer::pem_slice_iter(pem.strip_prefix(b"\xef\xbb\xbf").unwrap_or(&pem))
    {
        roots.add(certificate.map_err(|error| unread(&error))?).map_err(|error| unread(&error))?;
    }
    ensure(!roots.is_empty(), "ca_file", "holds no PEM certificate")?;
    Ok(roots)
}
