//! The file that says where a coordinator listens and how to recognise it, and holds its tokens.

use std::fs::File;
use std::io::{self, Read, Write};
use std::path::{Path, PathBuf};

use rustls::pki_types::ServerName;
use serde::{Deserialize, Serialize};

/// It has no `Debug`, so that it cannot end up in a log.
#[derive(Clone, Serialize, Deserialize)]
pub struct Access {
    pub format: u32,
    /// Each as `host:port`. The first that answers is used.
    pub addresses: Vec<String>,
    /// In PEM: the coordinator's own certificate, or those of authorities that may sign it.
    pub certificate: String,
    /// The name to look for in the coordinator's certificate, in the place of the address's host.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub server_name: Option<String>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub token: Option<String>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub worker_token: Option<String>,
    /// It opens the coordinator's pages, and nothing else.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub view_token: Option<String>,
    /// Where those are, if it serves them.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub http: Option<String>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Role {
    Client,
    Worker,
}

#[derive(Debug, thiserror::Error)]
pub enum AccessError {
    #[error(
        "cannot read the access file {0}: {1}\nhint: start `sanderling coordinator`, or name its file with --access"
    )]
    Unreadable(PathBuf, io::Error),
    /// The reason never quotes the file.
    #[error(
        "{0} is not an access file of this version: {1}\nhint: a coordinator writes access.json into its directory"
    )]
    Malformed(PathBuf, String),
}

impl Access {
    pub const FORMAT: u32 = 2;
    pub const FILE_NAME: &str = "access.json";
    /// That of the file which holds only the workers' token.
    pub const WORKER_FILE_NAME: &str = "worker-access.json";

    /// The file that a path means. Of a directory, a worker takes its own file if that is there.
    pub fn locate(path: &Path, role: Role) -> PathBuf {
        let own = path.join(Self::WORKER_FILE_NAME);
        match path.is_dir() || path.to_string_lossy().ends_with(std::path::is_separator) {
            true if role == Role::Worker && own.is_file() => own,
            true => path.join(Self::FILE_NAME),
            false => path.into(),
        }
    }

    pub fn load(path: &Path) -> Result<Self, AccessError> {
        const LARGEST: u64 = 1 << 20;
        let mut bytes = Vec::new();
        File::open(path)
            .and_then(|file| file.take(LARGEST).read_to_end(&mut bytes))
            .map_err(|error| AccessError::Unreadable(path.into(), error))?;
        let malformed = |reason: String| AccessError::Malformed(path.into(), reason);
        let text = sanderling_formats::decode(&bytes).unwrap_or_default();
        let access: Self = serde_json::from_str(&text).map_err(|error| {
            malformed(format!("it goes wrong at line {}, column {}", error.line(), error.column()))
        })?;
        access.flaw().map_or(Ok(access), |flaw| Err(malformed(flaw)))
    }

    fn flaw(&self) -> Option<String> {
        let is_token = |token: &String| token.bytes().all(|byte| byte.is_ascii_graphic());
        match self.addresses.iter().find(|address| Self::split(address).is_none()) {
            _ if self.format != Self::FORMAT => Some(format!("its format is {}", self.format)),
            _ if self.addresses.is_empty() => Some("it has no address".into()),
            Some(address) => Some(format!("the address {address:?} is not HOST:PORT")),
            _ if self
                .server_name
                .as_deref()
                .is_some_and(|name| ServerName::try_from(name).is_err()) =>
            {
                Some("`server_name` is no host name".into())
            }
            _ if !self.token.iter().chain(&self.worker_token).all(is_token) => {
                Some("a token has a space or a stray character".into())
            }
            _ => {
                crate::Trust::new(&self.certificate).err().map(|why| format!("`certificate` {why}"))
            }
        }
    }

    /// The host, without the brackets of IPv6, and the port.
    pub fn split(address: &str) -> Option<(&str, u16)> {
        let (host, port) = address.rsplit_once(':')?;
        let bare = host.strip_prefix('[').and_then(|rest| rest.strip_suffix(']'));
        let is_plain = |c: char| c.is_ascii_alphanumeric() || "-._".contains(c);
        let is_host = bare.map_or(!host.is_empty() && host.chars().all(is_plain), |bare| {
            bare.parse::<std::net::Ipv6Addr>().is_ok()
        });
        is_host.then_some((bare.unwrap_or(host), port.parse().ok()?))
    }

    pub fn save(&self, path: &Path) -> io::Result<()> {
        write_private(path, &(serde_json::to_string_pretty(self)? + "\n"))
    }

    /// Without the token of a role it offers the other, and the coordinator says what is wrong.
    pub(crate) fn token(&self, role: Role) -> &str {
        let (own, other) = match role {
            Role::Client => (&self.token, &self.worker_token),
            Role::Worker => (&self.worker_token, &self.token),
        };
        own.as_deref().or(other.as_deref()).unwrap_or_default()
    }
}

/// Writes a file so that only its owner can read it, and nobody sees half of it. One that is already
/// right is left alone, so this works on a full disk too.
pub fn write_private(path: &Path, text: &str) -> io::Result<()> {
    let mut options = File::options();
    #[cfg(unix)]
    std::os::unix::fs::OpenOptionsExt::mode(&mut options, 0o600);
    if std::fs::read(path).is_ok_and(|old| old == text.as_bytes()) {
        #[cfg(unix)]
        std::fs::set_permissions(path, std::os::unix::fs::PermissionsExt::from_mode(0o600))?;
        return Ok(());
    }
    let draft = path.with_added_extension("draft");
    // A leftover would keep its old permissions.
    let _ = std::fs::remove_file(&draft);
    let mut file = options.write(true).create_new(true).open(&draft)?;
    let written = file.write_all(text.as_bytes()).and_then(|()| file.sync_all());
    written
        .and_then(|()| std::fs::rename(&draft, path))
        .inspect_err(|_| _ = std::fs::remove_file(&draft))
}
