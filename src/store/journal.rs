//! The trials that a search has finished, one JSON line each.

use std::path::{Path, PathBuf};

use serde::{Deserialize, Serialize};

use super::json_line;
use crate::files::{read_text, write_atomically};
use crate::message::key::OUT;
use crate::spec::{Recipe, set_keys};
use crate::{Cluster, Error, Result};

#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub struct Score {
    /// Higher is better.
    pub value: f64,
    /// Breaks ties.
    pub loss: f64,
}

#[derive(Clone, Serialize, Deserialize)]
struct Line {
    version: u32,
    /// A checksum of the data and of the settings that are not searched.
    search: u32,
    trial: serde_json::Map<String, serde_json::Value>,
    /// `None` if the trial diverged.
    score: Option<Score>,
}

pub struct Journal {
    /// `None` on ranks other than 0.
    path: Option<PathBuf>,
    search: u32,
    lines: Vec<Line>,
}

impl Journal {
    pub fn open(out: &Path, search: u32, cluster: &Cluster) -> Result<Self> {
        let path = (cluster.rank() == 0).then(|| out.with_added_extension("trials"));
        let read = |path: &PathBuf| match (path.exists(), out.exists()) {
            (false, true) => {
                Err(Error::file(out, format!("this file exists, and no search wrote it; choose another {OUT}")))
            }
            (false, false) => write_atomically(path, b"").map(|()| Vec::new()),
            (true, _) => {
                let parse = |(line, number)| {
                    serde_json::from_str(line).map_err(|_| {
                        Error::file(path, format!("line {number} is damaged; remove the line or the file"))
                    })
                };
                read_text(path)?.lines().zip(1..).map(parse).collect()
            }
        };
        let lines = cluster.agree(path.as_ref().map_or(Ok(Vec::new()), read))?;
        let mut journal = Self { path, search, lines };
        journal.broadcast(cluster).map(|()| journal)
    }

    /// `None` if the trial has yet to run.
    pub fn score(&self, trial: &Recipe) -> Option<Option<Score>> {
        let trial = set_keys(trial);
        self.lines.iter().find(|line| line.search == self.search && line.trial == trial).map(|line| line.score)
    }

    pub fn record(&mut self, trial: &Recipe, score: Option<Score>) -> Result<()> {
        self.lines.push(Line { version: crate::FORMAT_VERSION, search: self.search, trial: set_keys(trial), score });
        self.save()
    }

    /// Merges the trials of all ranks into every rank's journal.
    pub fn broadcast(&mut self, cluster: &Cluster) -> Result<()> {
        let known = self.lines.len();
        for line in cluster.exchange(&self.lines)?.into_iter().flatten() {
            if !self.lines.iter().any(|other| (other.search, &other.trial) == (line.search, &line.trial)) {
                self.lines.push(line);
            }
        }
        cluster.agree(if self.lines.len() > known { self.save() } else { Ok(()) })
    }

    fn save(&self) -> Result<()> {
        self.path.as_ref().map_or(Ok(()), |path| {
            write_atomically(path, self.lines.iter().map(json_line).collect::<String>().as_bytes())
        })
    }
}
