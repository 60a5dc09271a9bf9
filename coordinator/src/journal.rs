//! The runs on disk, in SQLite.
//!
//! Jobs, statuses and results are held as the protocol's messages, which every later version reads.
//! Progress is the engine's own, and is dropped by an engine of another version. SQLite does not
//! notice a changed byte inside a value, so each value starts with a hash of itself and its run.

use std::fs::{self, File, TryLockError};
use std::io::{self, Write};
use std::path::{Path, PathBuf};
use std::time::{Duration, SystemTime, UNIX_EPOCH};

use prost::Message;
use rusqlite::{Connection, ErrorCode, OpenFlags, OptionalExtension, Transaction};
use sanderling_job::{Document, ENGINE_VERSION, Failure, Job, RunId, RunStatus};
use sanderling_proto::wire;
use sha2::{Digest, Sha256};

use crate::{Checkpoint, Entry};

const FORMAT: i64 = 1;
/// "Sand", by which SQLite's header says whose file it is.
const APPLICATION: i64 = 0x5361_6e64;

const SCHEMA: &str = "
    CREATE TABLE runs (run INTEGER PRIMARY KEY AUTOINCREMENT, key TEXT UNIQUE, job BLOB NOT NULL);
    CREATE TABLE progress (run INTEGER PRIMARY KEY, state BLOB NOT NULL);
    CREATE TABLE endings (run INTEGER PRIMARY KEY, status BLOB NOT NULL, outcome BLOB NOT NULL);";

/// The rollback file has at least this size and keeps it, so that a full disk still lets runs be removed.
const RESERVE: u64 = 1 << 20;
const SETTINGS: &str = "
    PRAGMA journal_mode = PERSIST;
    PRAGMA journal_size_limit = 4194304;
    PRAGMA synchronous = FULL;";

#[derive(Clone, PartialEq, Message)]
struct JobRecord {
    #[prost(message, optional, tag = "1")]
    job: Option<wire::Job>,
    #[prost(uint64, tag = "2")]
    submitted_milliseconds: u64,
}

#[derive(Clone, PartialEq, Message)]
struct ProgressRecord {
    #[prost(string, tag = "1")]
    engine_version: String,
    #[prost(uint64, tag = "2")]
    spent_microseconds: u64,
    #[prost(bytes, tag = "3")]
    state: Vec<u8>,
}

/// It belongs to this process for as long as it is open.
pub struct Journal {
    connection: Connection,
    path: PathBuf,
    _lock: File,
}

pub enum Stored {
    Active { run: RunId, job: Box<Job>, submitted: SystemTime, checkpoint: Option<Checkpoint> },
    Ended(RunStatus),
}

#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub enum JournalError {
    #[error("another coordinator or run is using {0}")]
    InUse(PathBuf),
    #[error(
        "the journal {0} is damaged: {1}\nhint: it was left as it is; restore a copy, or move it away to start without its runs"
    )]
    Damaged(PathBuf, String),
    #[error(
        "the journal {0} has format {1}, and this version reads up to {FORMAT}\nhint: use the later version that wrote it"
    )]
    Newer(PathBuf, i64),
    #[error(
        "cannot write the journal {0}: the disk is full\nhint: free some space; what was saved before is safe"
    )]
    Full(PathBuf),
    #[error("cannot use the journal {0}: {1}")]
    Unusable(PathBuf, String),
}

/// An error, before it is known which journal it is about.
enum Trouble {
    Sqlite(rusqlite::Error),
    Io(io::Error),
    Damaged(String),
    Newer(i64),
}

impl From<rusqlite::Error> for Trouble {
    fn from(error: rusqlite::Error) -> Self {
        Self::Sqlite(error)
    }
}

impl From<io::Error> for Trouble {
    fn from(error: io::Error) -> Self {
        Self::Io(error)
    }
}

impl Trouble {
    fn at(self, path: &Path) -> JournalError {
        let path = path.to_owned();
        match self {
            Self::Damaged(reason) => JournalError::Damaged(path, reason),
            Self::Newer(format) => JournalError::Newer(path, format),
            Self::Io(error) if error.kind() == io::ErrorKind::StorageFull => {
                JournalError::Full(path)
            }
            Self::Io(error) => JournalError::Unusable(path, error.to_string()),
            Self::Sqlite(error) => match error.sqlite_error_code() {
                Some(ErrorCode::DiskFull) => JournalError::Full(path),
                Some(ErrorCode::SystemIoFailure) => JournalError::Unusable(
                    path,
                    format!("{error}; the disk or a quota may be full"),
                ),
                // The statements are fixed, so one that makes no sense has met changed tables.
                Some(ErrorCode::DatabaseCorrupt | ErrorCode::NotADatabase | ErrorCode::Unknown)
                | None => JournalError::Damaged(path, error.to_string()),
                Some(_) => JournalError::Unusable(path, error.to_string()),
            },
        }
    }
}

fn hash(run: RunId, bytes: &[u8]) -> [u8; 32] {
    Sha256::new().chain_update(run.0.to_le_bytes()).chain_update(bytes).finalize().into()
}

fn seal(run: RunId, message: &impl Message) -> Vec<u8> {
    let bytes = message.encode_to_vec();
    [&hash(run, &bytes)[..], &bytes].concat()
}

fn unseal<M: Message + Default>(run: RunId, what: &str, sealed: &[u8]) -> Result<M, Trouble> {
    let bytes = sealed.split_first_chunk().filter(|(sum, bytes)| **sum == hash(run, bytes));
    let message = bytes.and_then(|(_, bytes)| M::decode(bytes).ok());
    message.ok_or_else(|| {
        Trouble::Damaged(format!("the checksum of the {what} of run {run} is wrong"))
    })
}

fn number(run: RunId) -> i64 {
    run.0.cast_signed()
}

/// Makes a directory that only its owner can enter, unless it exists.
pub fn make_private_directory(directory: &Path) -> io::Result<()> {
    let mut builder = fs::DirBuilder::new();
    #[cfg(unix)]
    std::os::unix::fs::DirBuilderExt::mode(&mut builder, 0o700);
    builder.recursive(true).create(directory)
}

fn rollback_file(journal: &Path) -> PathBuf {
    let mut name = journal.as_os_str().to_owned();
    name.push("-journal");
    name.into()
}

/// Zeros in a rollback file mean nothing to SQLite.
fn reserve(journal: &Path) -> io::Result<()> {
    let mut options = File::options();
    #[cfg(unix)]
    std::os::unix::fs::OpenOptionsExt::mode(&mut options, 0o600);
    let mut file = options.create(true).append(true).open(rollback_file(journal))?;
    file.write_all(&vec![0; RESERVE.saturating_sub(file.metadata()?.len()) as usize])
}

/// It gets its name only when it is whole, so an empty file under that name is a damaged journal.
fn create(path: &Path) -> Result<(), Trouble> {
    // The rollback file of a journal that was moved away must not be played into this one.
    let _ = fs::remove_file(rollback_file(path));
    let draft = path.with_added_extension("new");
    sanderling_proto::write_private(&draft, "")?;
    Connection::open(&draft)?.execute_batch(&format!(
        "PRAGMA journal_mode = OFF; PRAGMA auto_vacuum = INCREMENTAL;
         PRAGMA application_id = {APPLICATION}; PRAGMA user_version = {FORMAT}; {SCHEMA}"
    ))?;
    File::open(&draft)?.sync_all()?;
    fs::rename(draft, path)?;
    // Not every system can sync a directory.
    let _ = path.parent().map(|directory| File::open(directory)?.sync_all());
    Ok(())
}

fn connect(path: &Path) -> Result<Connection, Trouble> {
    if !path.try_exists()? {
        create(path)?;
    }
    if path.metadata()?.len() == 0 {
        return Err(Trouble::Damaged("it is empty".into()));
    }
    let connection = Connection::open_with_flags(path, OpenFlags::SQLITE_OPEN_READ_WRITE)?;
    let pragma = |name| connection.pragma_query_value(None, name, |row| row.get::<_, i64>(0));
    match (pragma("application_id")?, pragma("user_version")?) {
        (APPLICATION, FORMAT) => {}
        (APPLICATION, later) if later > FORMAT => return Err(Trouble::Newer(later)),
        _ => return Err(Trouble::Damaged("it is some other database".into())),
    }
    if path.metadata()?.len() % pragma("page_size")?.unsigned_abs() != 0 {
        return Err(Trouble::Damaged("it ends in the middle of a page".into()));
    }
    let verdict: String =
        connection.query_row("PRAGMA integrity_check(1)", [], |row| row.get(0))?;
    if verdict != "ok" {
        return Err(Trouble::Damaged(verdict.replace('\n', " ")));
    }
    let strays =
        "SELECT run FROM endings UNION SELECT run FROM progress EXCEPT SELECT run FROM runs";
    if let Some(run) = connection.query_row(strays, [], |row| row.get::<_, i64>(0)).optional()? {
        return Err(Trouble::Damaged(format!("it has records of a run {run}, but not the run")));
    }
    connection.execute_batch(SETTINGS)?;
    // On a disk that is full already, it has what it had.
    let _ = reserve(path);
    Ok(connection)
}

impl Journal {
    /// Opens the file or makes it, with its directory.
    pub fn open(path: &Path) -> Result<Self, JournalError> {
        // SQLite would take a relative path that starts with `file:` for a URI.
        let whole = std::path::absolute(path).map_err(|error| Trouble::Io(error).at(path))?;
        let lock = make_private_directory(whole.parent().unwrap_or(&whole))
            .and_then(|()| File::create(whole.with_extension("lock")))
            .map_err(|error| Trouble::Io(error).at(path))?;
        lock.try_lock().map_err(|error| match error {
            TryLockError::WouldBlock => JournalError::InUse(path.into()),
            TryLockError::Error(error) => Trouble::Io(error).at(path),
        })?;
        let connection = connect(&whole).map_err(|trouble| trouble.at(path))?;
        Ok(Self { connection, path: path.into(), _lock: lock })
    }

    fn read<T>(
        &self,
        read: impl FnOnce(&Connection) -> Result<T, Trouble>,
    ) -> Result<T, JournalError> {
        read(&self.connection).map_err(|trouble| trouble.at(&self.path))
    }

    /// All of it is on the disk when this returns, or none.
    fn write<T>(
        &mut self,
        write: impl FnOnce(&Transaction) -> Result<T, Trouble>,
    ) -> Result<T, JournalError> {
        let written =
            self.connection.transaction().map_err(Trouble::from).and_then(|transaction| {
                let result = write(&transaction)?;
                transaction.commit()?;
                Ok(result)
            });
        written.map_err(|trouble| trouble.at(&self.path))
    }

    /// Every run, the oldest first.
    pub fn load(&self) -> Result<Vec<Stored>, JournalError> {
        type Row = (i64, Option<Vec<u8>>, Option<Vec<u8>>);
        let rows: Vec<Row> = self.read(|connection| {
            let mut statement = connection.prepare(
                "SELECT run, status, state FROM runs
                 LEFT JOIN endings USING (run) LEFT JOIN progress USING (run) ORDER BY run",
            )?;
            Ok(statement.query_map([], |row| row.try_into())?.collect::<Result<_, _>>()?)
        })?;
        let stored = |(run, status, progress): Row| {
            let run = RunId(run.cast_unsigned());
            if let Some(status) = status {
                return self.read(|_| {
                    Ok(Stored::Ended(unseal::<wire::RunStatus>(run, "status", &status)?.into()))
                });
            }
            let progress = progress
                .map(|sealed| self.read(|_| unseal::<ProgressRecord>(run, "progress", &sealed)));
            let checkpoint = progress.transpose()?.and_then(|ProgressRecord { engine_version, spent_microseconds, state }| {
                if engine_version != ENGINE_VERSION {
                    tracing::warn!(%run, "its progress is of engine version {engine_version}, so it starts again");
                    return None;
                }
                Some(Checkpoint { spent: Duration::from_micros(spent_microseconds), state })
            });
            let (job, submitted) = self.job(run)?;
            Ok(Stored::Active { run, job: Box::new(job), submitted, checkpoint })
        };
        rows.into_iter().map(stored).collect()
    }

    fn value<M: Message + Default>(
        &self,
        run: RunId,
        table: &str,
        column: &str,
    ) -> Result<M, JournalError> {
        self.read(|connection| {
            let query = format!("SELECT {column} FROM {table} WHERE run = ?");
            unseal(
                run,
                column,
                &connection.query_row(&query, [number(run)], |row| row.get::<_, Vec<u8>>(0))?,
            )
        })
    }

    /// What a run was asked, and when.
    pub fn job(&self, run: RunId) -> Result<(Job, SystemTime), JournalError> {
        let JobRecord { job, submitted_milliseconds } = self.value(run, "runs", "job")?;
        let job = job.unwrap_or_default().try_into().map_err(|failure| {
            Trouble::Damaged(format!("the job of run {run} makes no sense: {failure}"))
                .at(&self.path)
        })?;
        Ok((job, UNIX_EPOCH + Duration::from_millis(submitted_milliseconds)))
    }

    /// Of a run that has ended.
    pub fn outcome(&self, run: RunId) -> Result<Result<Document, Failure>, JournalError> {
        self.value::<wire::Outcome>(run, "endings", "outcome").map(Into::into)
    }

    /// The run that was submitted with this key.
    pub fn find(&self, key: &str) -> Result<Option<RunId>, JournalError> {
        let found = |connection: &Connection| {
            Ok(connection
                .query_row("SELECT run FROM runs WHERE key = ?", [key], |row| row.get(0))
                .optional()?)
        };
        Ok(self.read(found)?.map(|run: i64| RunId(run.cast_unsigned())))
    }

    /// Gives a run a number that no other has had, and returns it with the time.
    pub fn add(
        &mut self,
        job: &Job,
        key: Option<&str>,
    ) -> Result<(RunId, SystemTime), JournalError> {
        let submitted_milliseconds = UNIX_EPOCH.elapsed().unwrap_or_default().as_millis() as u64;
        let record = JobRecord { job: Some(job.into()), submitted_milliseconds };
        self.write(|transaction| {
            transaction.execute("INSERT INTO runs (key, job) VALUES (?, x'')", [key])?;
            let run = RunId(transaction.last_insert_rowid().cast_unsigned());
            transaction.execute(
                "UPDATE runs SET job = ? WHERE run = ?",
                (seal(run, &record), number(run)),
            )?;
            Ok((run, UNIX_EPOCH + Duration::from_millis(submitted_milliseconds)))
        })
    }

    pub fn record(&mut self, entries: &[Entry]) -> Result<(), JournalError> {
        self.write(|transaction| entries.iter().try_for_each(|entry| record(transaction, entry)))
    }

    pub fn remove(&mut self, runs: &[RunId]) -> Result<(), JournalError> {
        self.write(|transaction| {
            for table in ["runs", "progress", "endings"] {
                let mut delete =
                    transaction.prepare(&format!("DELETE FROM {table} WHERE run = ?"))?;
                runs.iter().try_for_each(|&run| delete.execute([number(run)]).map(drop))?;
            }
            Ok(())
        })?;
        // If the file cannot shrink now, its free pages are used again.
        let _ = self.connection.pragma_query(None, "incremental_vacuum", |_| Ok(()));
        Ok(())
    }
}

fn record(transaction: &Transaction, entry: &Entry) -> Result<(), Trouble> {
    match entry {
        &Entry::Progress { run, checkpoint: Checkpoint { spent, ref state }, .. } => {
            let (engine_version, spent_microseconds) =
                (ENGINE_VERSION.into(), spent.as_micros() as u64);
            let record =
                ProgressRecord { engine_version, spent_microseconds, state: state.clone() };
            transaction.execute(
                "REPLACE INTO progress VALUES (?, ?)",
                (number(run), seal(run, &record)),
            )?;
        }
        Entry::Ending(status, outcome) => {
            let run = status.run;
            let (status, outcome) =
                (wire::RunStatus::from(status.clone()), wire::Outcome::from(&**outcome));
            transaction.execute("DELETE FROM progress WHERE run = ?", [number(run)])?;
            transaction.execute(
                "REPLACE INTO endings VALUES (?, ?, ?)",
                (number(run), seal(run, &status), seal(run, &outcome)),
            )?;
        }
    }
    Ok(())
}
