//! The command line. A flag beats its `TWINWARD_*` variable, which beats the settings file.

mod serve;
mod settings_file;

use std::path::{Path, PathBuf};
use std::time::Duration;

use anyhow::Context;
use clap::builder::NonEmptyStringValueParser;
use clap::{Args, Parser, Subcommand, ValueEnum};
pub(crate) use serve::Serve;
pub(crate) use settings_file::parse;
use twinward_hub::{Database, Secret, SecretKey};
use twinward_model::{Iri, TenantName, decode_text};

/// A digital-twin store that gives each caller only their part.
#[derive(Debug, Parser)]
#[command(name = "twinward", version)]
pub(crate) enum Command {
    /// Run the server
    #[command(
        after_help = "TWINWARD_ADMIN_PASSWORD sets the password of the first user, `admin`, in a new data \
                            folder. Without it a random password is printed once."
    )]
    Serve(Box<Serve>),
    /// Send NGSI-LD entities (JSON, JSON-LD, JSON Lines) or avatars (Turtle) to a running server
    Import(Box<Import>),
    /// Set a user's password. With --data, stop the server first
    #[command(after_help = "TWINWARD_NEW_PASSWORD gives the password. Without it a random one is printed.")]
    ResetPassword(ResetPassword),
    /// Write all the data to a file, while it is being served
    Backup(Backup),
    /// Fill an empty database, of either kind, from a backup. It needs the secret key that the backup was made with
    Restore(Backup),
    /// Print the script that completes these commands in a shell
    Completions {
        /// Which shell
        shell: clap_complete::Shell,
    },
    /// Check the data, and exit with 1 if a fault remains. With --data, stop the server first
    Check(Check),
    /// Keep a tenant's rules in a file, and test them
    #[command(subcommand)]
    Policy(Box<Policy>),
    /// Work with the audit log
    #[command(subcommand)]
    Audit(Audit),
    /// Add or delete a device or a sensor on a running server
    #[command(subcommand)]
    Device(Box<Device>),
    /// Act as the federator that deployments trust
    #[command(subcommand)]
    Federation(Federation),
}

/// Where the data is.
#[derive(Debug, Args)]
pub(crate) struct Storage {
    /// The data folder [default: ./twinward-data]
    #[arg(long, env = "TWINWARD_DATA", value_name = "DIR")]
    pub(crate) data: Option<PathBuf>,
    /// A postgres:// URL, for any number of nodes; prefer the variable if it holds a password
    #[arg(long, env = "TWINWARD_DATABASE", hide_env_values = true, hide_default_value = true, value_parser = secret, value_name = "URL")]
    pub(crate) database: Option<Secret>,
    /// The key that encrypts the secrets in the database; made if there are none yet. TWINWARD_SECRET_KEY gives it instead [default: twinward.key in the data folder]
    #[arg(long, env = "TWINWARD_SECRET_KEY_FILE", value_name = "FILE")]
    pub(crate) secret_key_file: Option<PathBuf>,
}

impl Storage {
    pub(crate) fn folder(&self) -> &Path {
        self.data.as_deref().unwrap_or(Path::new("twinward-data"))
    }

    /// `folder` is the data folder, which on PostgreSQL holds at most the key.
    pub(crate) fn in_folder(&self, folder: &Path) -> anyhow::Result<twinward_hub::Storage> {
        let secret_key = match (&self.secret_key_file, password_from("TWINWARD_SECRET_KEY")?) {
            (Some(file), _) => SecretKey::File(file.clone()),
            (None, Some(key)) => SecretKey::Given(key),
            (None, None) => SecretKey::File(folder.join("twinward.key")),
        };
        let database =
            self.database.clone().map_or_else(|| Database::Embedded(folder.to_owned()), Database::Shared);
        Ok(twinward_hub::Storage { database, secret_key })
    }
}

#[derive(Debug, Args)]
pub(crate) struct Backup {
    /// The backup; `twinward backup -` writes to standard output
    pub(crate) file: PathBuf,
    #[command(flatten)]
    pub(crate) storage: Storage,
}

#[derive(Debug, Args)]
pub(crate) struct ResetPassword {
    /// Whose password
    #[arg(default_value = "admin")]
    pub(crate) login: String,
    /// Let the user's keys, subscriptions and tasks go on
    #[arg(long)]
    pub(crate) keep_keys: bool,
    #[command(flatten)]
    pub(crate) storage: Storage,
}

#[derive(Debug, Args)]
pub(crate) struct Check {
    /// Repair what can be. No repair widens a right or brings one back
    #[arg(long)]
    pub(crate) fix: bool,
    #[command(flatten)]
    pub(crate) storage: Storage,
}

#[derive(Debug, Subcommand)]
pub(crate) enum Policy {
    /// Print the rules of a running server as YAML
    Export(Connection),
    /// Show what applying a file would change, and who would gain and lose what
    Plan(PolicyFile),
    /// Make the rules what a file says: all of that, or nothing
    Apply(PolicyFile),
    /// Check the answers that files expect, with no server
    Test {
        /// YAML with users, twins, rules and `expect`
        #[arg(required = true, value_name = "FILE")]
        files: Vec<PathBuf>,
    },
}

#[derive(Debug, Args)]
pub(crate) struct PolicyFile {
    /// The rules, in YAML
    pub(crate) file: PathBuf,
    #[command(flatten)]
    pub(crate) connection: Connection,
}

#[derive(Debug, Subcommand)]
pub(crate) enum Audit {
    /// Check that no entry has been altered or removed, and exit with 1 if one has. With --data, stop the server first
    Verify(Storage),
}

#[derive(Debug, Subcommand)]
pub(crate) enum Device {
    /// Add one, and print its keys, certificate and tokens as JSON; they are shown only now
    Add(NewDevice),
    /// Delete one, and revoke its capabilities and its certificate
    Delete {
        /// Its name
        name: String,
        #[command(flatten)]
        connection: Connection,
    },
}

#[derive(Debug, Args)]
pub(crate) struct NewDevice {
    /// The name of its entry under /data/devices or /data/sensors
    pub(crate) name: String,
    /// Its host, with a port if that is not the usual one [default: NAME.local]
    #[arg(long)]
    pub(crate) hostname: Option<String>,
    /// Make it a device, which the server calls at this path, such as /api. Without this it is a sensor
    #[arg(long, value_name = "PATH")]
    pub(crate) api: Option<String>,
    /// Give it a token, as in temperature=put:/data/twins/urn:room:1/temperature. May be repeated
    #[arg(long, value_name = "NAME=VERBS:PATH")]
    pub(crate) allow: Vec<String>,
    /// How long its tokens are good, such as 90d [default: 365d]
    #[arg(long, value_parser = duration, value_name = "TIME")]
    pub(crate) lifetime: Option<Duration>,
    /// Write device.json, tls.key, tls.pem and ca.pem to this new folder, instead of printing
    #[arg(long, value_name = "DIR")]
    pub(crate) out: Option<PathBuf>,
    #[command(flatten)]
    pub(crate) connection: Connection,
}

#[derive(Debug, Subcommand)]
pub(crate) enum Federation {
    /// Make a federator's private key and root certificate
    Init {
        /// The folder to put them in
        #[arg(long, value_name = "DIR")]
        root: PathBuf,
        /// What the federation is called
        #[arg(long, value_parser = NonEmptyStringValueParser::new())]
        name: String,
        /// How long the root is good
        #[arg(long, default_value_t = 3650, value_parser = clap::value_parser!(u16).range(1..))]
        days: u16,
    },
    /// Print a deployment's certificate
    Issue {
        /// The federator's folder
        #[arg(long, value_name = "DIR")]
        root: PathBuf,
        /// What other deployments will know it by, such as twins.example.org
        #[arg(long)]
        name: String,
        /// What the deployment answers to POST /federation/public-key
        #[arg(long, value_name = "FILE")]
        public_key: PathBuf,
        /// How long the certificate is good
        #[arg(long, default_value_t = 365, value_parser = clap::value_parser!(u16).range(1..))]
        days: u16,
    },
}

/// How to reach a running server.
#[derive(Debug, Args)]
pub(crate) struct Connection {
    /// The server
    #[arg(long, env = "TWINWARD_URL", default_value = "http://127.0.0.1:8080")]
    pub(crate) url: url::Url,
    /// The login to sign in with
    #[arg(long, env = "TWINWARD_USER", requires = "password")]
    pub(crate) user: Option<String>,
    /// Its password; prefer the variable, since other users of this machine can see flags
    #[arg(long, env = "TWINWARD_PASSWORD", hide_env_values = true)]
    pub(crate) password: Option<String>,
    /// An access key to use instead of a login
    #[arg(long, env = "TWINWARD_KEY", hide_env_values = true, required_unless_present = "user")]
    pub(crate) key: Option<String>,
    /// The tenant to address [default: the credential's own]
    #[arg(long, env = "TWINWARD_TENANT", value_parser = TenantName::parse)]
    pub(crate) tenant: Option<TenantName>,
}

#[derive(Debug, Args)]
pub(crate) struct Import {
    /// The files to import
    #[arg(required = true, value_name = "FILE")]
    pub(crate) files: Vec<PathBuf>,
    #[command(flatten)]
    pub(crate) connection: Connection,
    /// The JSON-LD context of entities that name none [default: the NGSI-LD core context]
    #[arg(long, value_name = "URL", value_parser = Iri::parse)]
    pub(crate) context: Option<Iri>,
    /// What to do with an entity whose id exists
    #[arg(long, value_enum, default_value_t = Existing::Refuse)]
    pub(crate) existing: Existing,
}

#[derive(Debug, Clone, Copy, ValueEnum)]
pub(crate) enum Existing {
    /// Report it, and leave the stored one as it is
    Refuse,
    /// Replace the stored one whole
    Replace,
    /// Write its attributes over the stored one's, and keep the others
    Update,
}

fn duration(text: &str) -> Result<Duration, &'static str> {
    let units = [('s', 1), ('m', 60), ('h', 3600), ('d', 86_400)];
    let seconds = units
        .into_iter()
        .find_map(|(unit, length)| text.strip_suffix(unit)?.parse::<u64>().ok()?.checked_mul(length));
    seconds
        .filter(|seconds| *seconds > 0)
        .map(Duration::from_secs)
        .ok_or("give a whole number above 0 and one of the units s, m, h and d")
}

/// It cannot fail, so that no message repeats the text.
fn secret(text: &str) -> Result<Secret, std::convert::Infallible> {
    Ok(text.to_owned().into())
}

/// A password is never a flag, which other users of the machine could see.
pub(crate) fn password_from(variable: &str) -> anyhow::Result<Option<Secret>> {
    let password = std::env::var_os(variable).map(|password| password.into_string().map(Secret::from));
    password.transpose().ok().with_context(|| format!("{variable} is not UTF-8"))
}

pub(crate) fn read_text(path: &Path) -> anyhow::Result<String> {
    let bytes = std::fs::read(path).with_context(|| format!("cannot read {}", path.display()))?;
    Ok(decode_text(&bytes).into_owned())
}
