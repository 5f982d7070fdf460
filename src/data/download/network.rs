//! The HTTP client, with the certificates that the environment names. ureq finds a proxy by itself.

use std::sync::Arc;
use std::time::Duration;

use ureq::Agent;
use ureq::tls::{Certificate, RootCerts, TlsConfig};

use crate::{Error, Result};

/// Looks up an environment variable, treating an empty value as unset.
pub(super) type Variables = Box<dyn Fn(&str) -> Option<String>>;

pub(super) fn agent(timeout: Duration, variables: &Variables) -> Result<Agent> {
    // ring builds in a tenth of the time that ureq's default provider takes.
    #[expect(deprecated, reason = "it has no post-quantum key exchange, and these files are public")]
    let crypto = Arc::new(rustls::crypto::ring::default_provider());
    let tls = TlsConfig::builder().unversioned_rustls_crypto_provider(crypto).root_certs(roots(variables)?);
    let config = Agent::config_builder()
        .tls_config(tls.build())
        .timeout_resolve(Some(timeout))
        .timeout_connect(Some(timeout))
        .timeout_per_read(Some(timeout));
    Ok(config.build().new_agent())
}

/// The root certificates that the environment names, or else the system's, or else Mozilla's.
fn roots(variables: &Variables) -> Result<RootCerts> {
    let file = variables("CURL_CA_BUNDLE").or_else(|| variables("SSL_CERT_FILE"));
    let folder = variables("SSL_CERT_DIR");
    let named = file.as_ref().or(folder.as_ref());
    let found = match named {
        Some(_) => rustls_native_certs::load_certs_from_paths(
            file.as_ref().map(AsRef::as_ref),
            folder.as_ref().map(AsRef::as_ref),
        ),
        None => rustls_native_certs::load_native_certs(),
    };
    let certificates: Vec<Certificate> = found.certs.iter().map(|der| Certificate::from_der(der).to_owned()).collect();
    match (certificates.is_empty(), named) {
        (false, _) => Ok(RootCerts::new_with_certs(&certificates)),
        (true, None) => Ok(RootCerts::WebPki),
        (true, Some(path)) => Err(Error::file(
            path.as_ref(),
            "it holds no certificates; correct CURL_CA_BUNDLE, SSL_CERT_FILE or SSL_CERT_DIR",
        )),
    }
}
