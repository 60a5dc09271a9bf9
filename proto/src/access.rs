//! The file that says where a coordinator listens, and holds the token that it asks for.

use std::io::{self, Read, Write};
use std::path::{Path, PathBuf};

use serde::{Deserialize, Serialize};

#[derive(Clone, Serialize, Deserialize)]
pub struct Access {
    format: u32,
    /// As `http://host:port`.
    pub address: String,
    token: String,
}

#[derive(Debug, thiserror::Error)]
pub enum AccessError {
    #[error(
        "cannot read the access file {0}: {1}\nhint: start `sanderling coordinator`, or name its file with --access"
    )]
    Unreadable(PathBuf, io::Error),
    #[error(
        "{0} is not an access file of this version\nhint: a coordinator writes access.json into its directory"
    )]
    Malformed(PathBuf),
}

const FORMAT: u32 = 1;

impl Access {
    pub const FILE_NAME: &str = "access.json";

    pub fn new(address: String, secret: [u8; 32]) -> Self {
        Self {
            format: FORMAT,
            address,
            token: secret.iter().map(|byte| format!("{byte:02x}")).collect(),
        }
    }

    pub fn load(path: &Path) -> Result<Self, AccessError> {
        const LARGEST: u64 = 1 << 20;
        let mut bytes = Vec::new();
        std::fs::File::open(path)
            .and_then(|file| file.take(LARGEST).read_to_end(&mut bytes))
            .map_err(|error| AccessError::Unreadable(path.into(), error))?;
        let access =
            serde_json::from_slice::<Self>(bytes.strip_prefix(b"\xef\xbb\xbf").unwrap_or(&bytes))
                .ok();
        access
            .filter(|access| access.format == FORMAT)
            .ok_or_else(|| AccessError::Malformed(path.into()))
    }

    /// Writes the file so that only its owner can read it, and nobody sees half of it.
    pub fn save(&self, path: &Path) -> io::Result<()> {
        let draft = path.with_extension("draft");
        // A leftover would keep its old permissions.
        let _ = std::fs::remove_file(&draft);
        let mut options = std::fs::OpenOptions::new();
        #[cfg(unix)]
        std::os::unix::fs::OpenOptionsExt::mode(&mut options, 0o600);
        let mut file = options.write(true).create_new(true).open(&draft)?;
        writeln!(file, "{}", serde_json::to_string_pretty(self)?)?;
        std::fs::rename(draft, path)
    }

    /// The value of the `authorization` metadata.
    pub(crate) fn authorization(&self) -> String {
        format!("Bearer {}", self.token)
    }

    /// Whether a request carries the token. The time taken does not show how much of it was right.
    pub fn admits<T>(&self, request: &tonic::Request<T>) -> bool {
        let (wanted, given) = (self.authorization(), request.metadata().get("authorization"));
        let given = given.map_or(&[][..], |value| value.as_bytes());
        let differences =
            wanted.bytes().zip(given).fold(0, |all, (a, b)| std::hint::black_box(all | (a ^ b)));
        given.len() == wanted.len() && differences == 0
    }
}
