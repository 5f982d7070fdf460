//! Fetches a catalogue entry into the user's cache, once.

use std::io::Read;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::Duration;

use sha2::{Digest, Sha256};

use super::catalogue::{Entry, RemoteFile};
use crate::files::Draft;
use crate::observer::check_interrupt;
use crate::{Error, Observer, Result};

const ATTEMPTS: u32 = 3;
/// More than any file of the catalogue. It bounds what a wrong server can put on the disk.
const MOST_BYTES: u64 = 1 << 30;

pub(super) struct Downloader {
    cache: PathBuf,
    /// Serves `<data set>/<file>` in place of the official addresses.
    mirror: Option<String>,
    proxy: Option<ureq::Proxy>,
    timeout: Duration,
    first_pause: Duration,
}

impl Downloader {
    pub fn from_environment() -> Result<Self> {
        let variable = |name| std::env::var_os(name).filter(|value| !value.is_empty());
        let cache =
            variable("SPARSEWOLF_CACHE").map(PathBuf::from).or_else(|| Some(dirs::cache_dir()?.join("sparsewolf")));
        let seconds = variable("SPARSEWOLF_TIMEOUT")
            .map_or(Some(30), |seconds| seconds.to_str()?.parse::<u16>().ok().filter(|&seconds| seconds > 0));
        Ok(Self {
            cache: cache
                .ok_or_else(|| Error::Unavailable("there is no cache folder; set SPARSEWOLF_CACHE to one".into()))?,
            mirror: variable("SPARSEWOLF_MIRROR").map(|mirror| mirror.to_string_lossy().into()),
            proxy: ureq::Proxy::try_from_env(),
            timeout: Duration::from_secs(
                seconds
                    .ok_or_else(|| Error::Setting("SPARSEWOLF_TIMEOUT must be a whole number of seconds".into()))?
                    .into(),
            ),
            first_pause: Duration::from_millis(500),
        })
    }

    /// The folder that holds the entry's files. Files that are already there are used as they are.
    pub fn fetch(&self, entry: &Entry, observer: &dyn Observer) -> Result<PathBuf> {
        let folder = self.cache.join(&entry.name);
        let is_there = |file: &RemoteFile| {
            folder.join(&file.name).is_file()
                || (!file.name.contains(".tar") && folder.join(file.name.trim_end_matches(".gz")).is_file())
        };
        let missing: Vec<&RemoteFile> = entry.files.iter().filter(|file| !is_there(file)).collect();
        if !missing.is_empty() {
            std::fs::create_dir_all(&folder).map_err(Error::io("create", &folder))?;
            observer.note(&format!("downloading {} ({}) into {}", entry.name, entry.credit, folder.display()));
        }
        for (index, file) in missing.iter().enumerate() {
            let base = self
                .mirror
                .as_ref()
                .map_or(entry.address.clone(), |mirror| format!("{}/{}/", mirror.trim_end_matches('/'), entry.name));
            let address = base + &file.name;
            match self.with_retries(&address, file, &folder.join(&file.name), observer) {
                Err(Error::Unavailable(reason)) => {
                    let wanted: String =
                        missing[index..].iter().map(|file| format!("\n  {}{}", entry.address, file.name)).collect();
                    return Err(Error::Unavailable(format!(
                        "cannot download {address}: {reason}\nSet HTTPS_PROXY or SPARSEWOLF_MIRROR, or put these files into {}:{wanted}",
                        folder.display()
                    )));
                }
                other => other?,
            }
        }
        Ok(folder)
    }

    fn with_retries(
        &self,
        address: &str,
        file: &RemoteFile,
        destination: &Path,
        observer: &dyn Observer,
    ) -> Result<()> {
        for attempt in 1..ATTEMPTS {
            match self.download(address, file, destination, observer) {
                Err(Error::Unavailable(reason)) => observer.note(&format!("{}: {reason}; trying again", file.name)),
                other => return other,
            }
            std::thread::sleep(self.first_pause * attempt);
            check_interrupt(observer)?;
        }
        self.download(address, file, destination, observer)
    }

    fn download(&self, address: &str, file: &RemoteFile, destination: &Path, observer: &dyn Observer) -> Result<()> {
        let timeout = Some(self.timeout);
        // ring builds in a tenth of the time that ureq's default provider takes.
        #[expect(deprecated, reason = "it has no post-quantum key exchange, and these files are public")]
        let crypto = Arc::new(rustls::crypto::ring::default_provider());
        let config = ureq::Agent::config_builder()
            .tls_config(ureq::tls::TlsConfig::builder().unversioned_rustls_crypto_provider(crypto).build())
            .proxy(self.proxy.clone())
            .timeout_resolve(timeout)
            .timeout_connect(timeout)
            .timeout_per_read(timeout);
        let response =
            config.build().new_agent().get(address).call().map_err(|error| Error::Unavailable(error.to_string()))?;
        let total = response.body().content_length().unwrap_or(0);
        let mut body = response.into_body().into_reader().take(MOST_BYTES);

        let (mut draft, mut hasher, mut buffer, mut done) =
            (Draft::new(destination)?, Sha256::new(), vec![0; 1 << 16], 0);
        while let count @ 1.. = body.read(&mut buffer).map_err(|error| Error::Unavailable(error.to_string()))? {
            hasher.update(&buffer[..count]);
            draft.append(&buffer[..count])?;
            done += count as u64;
            observer.progress(&file.name, done, total);
            check_interrupt(observer)?;
        }
        let digest: String = hasher.finalize().iter().map(|byte| format!("{byte:02x}")).collect();
        if digest != file.sha256 {
            return Err(Error::Unavailable(format!("its SHA-256 is {digest}, not {}", file.sha256)));
        }
        draft.publish()
    }
}

#[cfg(test)]
mod tests {
    use std::io::{BufRead, BufReader, Write};
    use std::net::TcpListener;
    use std::thread::JoinHandle;

    use super::*;

    const GOOD: &str = "HTTP/1.1 200 OK\r\nContent-Length: 3\r\n\r\nabc";
    const CUT_SHORT: &str = "HTTP/1.1 200 OK\r\nContent-Length: 3\r\n\r\na";
    const WRONG: &str = "HTTP/1.1 200 OK\r\nContent-Length: 6\r\n\r\n<html>";
    const BUSY: &str = "HTTP/1.1 503 Busy\r\nContent-Length: 0\r\n\r\n";
    const SILENCE: &str = "";

    /// Gives one answer to each connection on the loopback interface, and returns the request lines.
    fn serve(answers: &'static [&str]) -> (String, JoinHandle<Vec<String>>) {
        let listener = TcpListener::bind("127.0.0.1:0").unwrap();
        let address = format!("http://{}", listener.local_addr().unwrap());
        let server = std::thread::spawn(move || {
            let mut requests = Vec::new();
            for answer in answers {
                let (mut stream, _) = listener.accept().unwrap();
                let mut reader = BufReader::new(stream.try_clone().unwrap());
                loop {
                    let head: Vec<String> =
                        reader.by_ref().lines().map(Result::unwrap).take_while(|line| !line.is_empty()).collect();
                    requests.push(head[0].clone());
                    if !head[0].starts_with("CONNECT") {
                        break;
                    }
                    stream.write_all(b"HTTP/1.1 200 OK\r\n\r\n").unwrap();
                }
                stream.write_all(answer.as_bytes()).unwrap();
                if *answer == SILENCE {
                    let _ = reader.read(&mut [0]);
                }
            }
            requests
        });
        (address, server)
    }

    fn setup(address: &str) -> (tempfile::TempDir, Downloader, Entry) {
        let cache = tempfile::tempdir().unwrap();
        let downloader = Downloader {
            cache: cache.path().into(),
            mirror: None,
            proxy: None,
            timeout: Duration::from_secs(1),
            first_pause: Duration::ZERO,
        };
        // The digest of "abc", from FIPS 180-2.
        let file = RemoteFile {
            name: "a.gz".into(),
            sha256: "ba7816bf8f01cfea414140de5dae2223b00361a396177a9cb410ff61f20015ad".into(),
        };
        (
            cache,
            downloader,
            Entry {
                name: "toy".into(),
                credit: String::new(),
                address: format!("{address}/official/"),
                files: vec![file],
            },
        )
    }

    #[test]
    fn it_retries_after_a_stall_and_a_cut_and_then_never_asks_again() {
        let (address, server) = serve(&[SILENCE, CUT_SHORT, GOOD]);
        let (_cache, downloader, entry) = setup(&address);
        let folder = downloader.fetch(&entry, &()).unwrap();
        assert_eq!(server.join().unwrap().len(), 3);
        assert_eq!(downloader.fetch(&entry, &()).unwrap(), folder);
        assert_eq!(std::fs::read(folder.join("a.gz")).unwrap(), b"abc");
    }

    #[test]
    fn a_failure_leaves_no_file_and_says_what_to_put_where() {
        let (address, _server) = serve(&[BUSY, CUT_SHORT, WRONG]);
        let (cache, downloader, entry) = setup(&address);
        let (message, folder) = (downloader.fetch(&entry, &()).unwrap_err().to_string(), cache.path().join("toy"));
        assert!(
            message.contains("SHA-256")
                && message.contains("/official/a.gz")
                && message.contains(folder.to_str().unwrap()),
            "{message}"
        );
        assert_eq!(folder.read_dir().unwrap().count(), 0);
    }

    #[test]
    fn a_mirror_replaces_the_official_address_and_a_proxy_carries_the_request() {
        let (address, server) = serve(&[GOOD]);
        let (_cache, downloader, entry) = setup(&address);
        let (mirror, proxy) = (Some(format!("{address}/mirror/")), ureq::Proxy::new(&address).ok());
        Downloader { mirror, proxy, ..downloader }.fetch(&entry, &()).unwrap();
        let requests = server.join().unwrap();
        assert!(requests[0].starts_with("CONNECT") || requests[0].starts_with("GET http://"), "{requests:?}");
        assert!(requests.last().unwrap().contains("/mirror/toy/a.gz"), "{requests:?}");
    }
}
