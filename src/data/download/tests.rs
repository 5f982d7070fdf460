use std::io::{BufRead, BufReader, Write};
use std::net::TcpListener;
use std::thread::JoinHandle;

use super::*;

const GOOD: &str = "HTTP/1.1 200 OK\r\nContent-Length: 3\r\n\r\nabc";
const CUT_SHORT: &str = "HTTP/1.1 200 OK\r\nContent-Length: 3\r\n\r\na";
const WRONG: &str = "HTTP/1.1 200 OK\r\nContent-Length: 6\r\n\r\n<html>";
const BUSY: &str = "HTTP/1.1 503 Busy\r\nContent-Length: 0\r\n\r\n";
const SILENCE: &str = "";

/// Serves one answer per connection on the loopback interface. The thread returns the requests.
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
                requests.push(head.join("\n"));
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
        variables: Box::new(|_| None),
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
        Entry { name: "toy".into(), credit: String::new(), address: format!("{address}/official/"), files: vec![file] },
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
        message.contains("SHA-256") && message.contains("/official/a.gz") && message.contains(folder.to_str().unwrap()),
        "{message}"
    );
    assert_eq!(folder.read_dir().unwrap().count(), 0);
}

#[test]
fn a_mirror_replaces_the_official_address() {
    let (address, server) = serve(&[GOOD]);
    let (_cache, downloader, entry) = setup(&address);
    let mirror = Some(format!("{address}/mirror/"));
    Downloader { mirror, ..downloader }.fetch(&entry, &()).unwrap();
    let requests = server.join().unwrap();
    assert!(requests.last().unwrap().contains("/mirror/toy/a.gz"), "{requests:?}");
}

#[test]
fn an_interrupted_download_resumes_even_in_a_later_run() {
    const SECOND: &str = "HTTP/1.1 206 Partial Content\r\nContent-Length: 2\r\n\r\nb";
    const THIRD: &str = "HTTP/1.1 206 Partial Content\r\nContent-Length: 1\r\n\r\nc";
    let (address, server) = serve(&[CUT_SHORT, SECOND, BUSY, THIRD]);
    let (_cache, downloader, entry) = setup(&address);
    assert!(downloader.fetch(&entry, &()).is_err());
    let folder = downloader.fetch(&entry, &()).unwrap();
    assert_eq!(std::fs::read(folder.join("a.gz")).unwrap(), b"abc");
    assert_eq!(folder.read_dir().unwrap().count(), 1);
    let ranges: Vec<_> =
        server.join().unwrap().iter().map(|request| Some(request.split_once("bytes=")?.1[..2].to_owned())).collect();
    assert_eq!(ranges, [None, Some("1-".into()), Some("2-".into()), Some("2-".into())]);
}
