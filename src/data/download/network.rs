//! Proxies and certificates, by the environment variables that curl reads.

use std::net::IpAddr;
use std::sync::Arc;
use std::time::Duration;

use ipnet::IpNet;
use ureq::http::Uri;
use ureq::tls::{Certificate, RootCerts, TlsConfig};
use ureq::{Agent, Proxy};

use crate::{Error, Result};

/// Looks up an environment variable that is not empty.
pub(super) type Variables = Box<dyn Fn(&str) -> Option<String>>;

pub(super) fn agent(address: &Uri, timeout: Duration, variables: &Variables) -> Result<Agent> {
    // ring builds in a tenth of the time that ureq's default provider takes.
    #[expect(deprecated, reason = "it has no post-quantum key exchange, and these files are public")]
    let crypto = Arc::new(rustls::crypto::ring::default_provider());
    let tls = TlsConfig::builder().unversioned_rustls_crypto_provider(crypto).root_certs(roots(variables)?);
    let config = Agent::config_builder()
        .tls_config(tls.build())
        .proxy(proxy(address, variables)?)
        .timeout_resolve(Some(timeout))
        .timeout_connect(Some(timeout))
        .timeout_per_read(Some(timeout));
    Ok(config.build().new_agent())
}

fn proxy(address: &Uri, variables: &Variables) -> Result<Option<Proxy>> {
    let exceptions = variables("no_proxy").or_else(|| variables("NO_PROXY")).unwrap_or_default();
    if is_excepted(address.host().unwrap_or_default(), &exceptions) {
        return Ok(None);
    }
    // `HTTP_PROXY` in capitals is left out, because a web server may set it from a request.
    let by_scheme: &[&str] =
        if address.scheme_str() == Some("https") { &["https_proxy", "HTTPS_PROXY"] } else { &["http_proxy"] };
    let mut names = by_scheme.iter().chain(&["all_proxy", "ALL_PROXY"]);
    let Some((name, value)) = names.find_map(|name| Some((name, variables(name)?))) else { return Ok(None) };
    // The value may hold a password, so it is not repeated.
    Proxy::new(&value)
        .map(Some)
        .map_err(|_| Error::Setting(format!("{name} is no proxy's address; write it as http://host:port")))
}

/// `exceptions` lists domains, addresses and networks.
fn is_excepted(host: &str, exceptions: &str) -> bool {
    let host = host.trim_matches(['[', ']', '.']).to_lowercase();
    let covers = |entry: &str| match host.parse::<IpAddr>() {
        Ok(address) => {
            entry.parse() == Ok(address) || entry.parse::<IpNet>().is_ok_and(|network| network.contains(&address))
        }
        Err(_) => {
            let domain = entry.trim_matches('.').to_lowercase();
            host == domain || host.ends_with(&format!(".{domain}"))
        }
    };
    exceptions.trim() == "*" || exceptions.split([',', ' ', '\t']).filter(|entry| !entry.is_empty()).any(covers)
}

/// Those that the variables name, or else the system's, or else Mozilla's.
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

#[cfg(test)]
mod tests {
    use super::*;

    fn proxy_host(address: &str, environment: &'static [(&str, &str)]) -> Option<String> {
        let variables: Variables =
            Box::new(|name| environment.iter().find(|(key, _)| *key == name).map(|(_, value)| (*value).into()));
        proxy(&address.parse().unwrap(), &variables).unwrap().map(|proxy| proxy.host().into())
    }

    #[test]
    fn the_proxy_of_the_scheme_comes_before_that_of_all() {
        let both = &[("ALL_PROXY", "socks5://all:1080"), ("HTTPS_PROXY", "secure:3128"), ("HTTP_PROXY", "ignored:1")];
        assert_eq!(proxy_host("https://data.example/a", both).unwrap(), "secure");
        assert_eq!(proxy_host("http://data.example/a", both).unwrap(), "all");
        assert_eq!(proxy_host("https://data.example/a", &[("https_proxy", "p:1"), ("NO_PROXY", "a, example")]), None);
    }

    #[test]
    fn exceptions_are_whole_domains_and_networks() {
        let exceptions = "one.example, .two.example 10.0.0.0/8,::1";
        for (host, expected) in [
            ("ONE.example", true),
            ("a.two.example", true),
            ("done.example", false),
            ("10.1.2.3", true),
            ("11.0.0.1", false),
            ("[::1]", true),
        ] {
            assert_eq!(is_excepted(host, exceptions), expected, "{host}");
        }
    }
}
