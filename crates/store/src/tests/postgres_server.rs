//! A PostgreSQL cluster of a test's own, on a free loopback port. The API tests and a benchmark use this file too.

use std::net::TcpListener;
use std::os::unix::fs::{MetadataExt, chown};
use std::os::unix::process::CommandExt;
use std::path::{Path, PathBuf};
use std::process::{Child, Command, Stdio};
use std::sync::LazyLock;
use std::sync::atomic::{AtomicUsize, Ordering};

/// PostgreSQL does not run as root.
const NOBODY: u32 = 65534;

pub(crate) struct PostgresServer {
    folder: PathBuf,
    port: u16,
    user: Option<u32>,
    /// Stops the cluster and removes it when its input closes, which it does however this process ends.
    watchdog: Child,
}

/// Debian keeps the server's programs off the path.
fn program(name: &str) -> PathBuf {
    let versions = std::fs::read_dir("/usr/lib/postgresql").into_iter().flatten().flatten();
    let found = versions.map(|version| version.path().join("bin").join(name)).filter(|it| it.exists()).max();
    found.unwrap_or_else(|| name.into())
}

#[track_caller]
fn run(command: &mut Command) -> String {
    let output = command.output().unwrap();
    assert!(output.status.success(), "{command:?}: {}", String::from_utf8_lossy(&output.stderr));
    String::from_utf8_lossy(&output.stdout).trim().to_owned()
}

/// What `psql` prints for the statements.
#[track_caller]
pub(crate) fn psql(url: &str, sql: &str) -> String {
    run(Command::new(program("psql")).args(["-XqAt", "-v", "ON_ERROR_STOP=1", "-c", sql, url]))
}

/// The URL of a new schema in a cluster that the tests of one process share, if they are to run on PostgreSQL.
pub(crate) fn chosen_database() -> Option<String> {
    static SHARED: LazyLock<PostgresServer> = LazyLock::new(|| PostgresServer::with("fsync = off", &[]));
    std::env::var("TWINWARD_TEST_DATABASE").is_ok_and(|kind| kind == "postgres").then(|| SHARED.new_schema())
}

impl PostgresServer {
    /// `settings` are lines of `postgresql.conf`, and `files` are put beside it.
    pub(crate) fn with(settings: &str, files: &[(&str, &str)]) -> Self {
        let folder = tempfile::tempdir().unwrap().keep();
        let user = (folder.metadata().unwrap().uid() == 0).then_some(NOBODY);
        chown(&folder, user, user).unwrap();
        let port = TcpListener::bind("127.0.0.1:0").unwrap().local_addr().unwrap().port();
        let mut watchdog = as_user(user, Path::new("sh"));
        watchdog.args(["-c", r#"read _; "$0" -s -D "$1" -m immediate stop; rm -rf "$1""#]);
        watchdog.arg(program("pg_ctl")).arg(&folder).stdin(Stdio::piped()).stderr(Stdio::null());
        let server = Self { watchdog: watchdog.process_group(0).spawn().unwrap(), folder, port, user };
        run(server.command("initdb").args([
            "--no-sync",
            "--no-locale",
            "-E",
            "UTF8",
            "-A",
            "trust",
            "-U",
            "twins",
        ]));
        let settings = format!(
            "listen_addresses = '127.0.0.1'\nport = {port}\nunix_socket_directories = ''\nmax_connections = 400\n{settings}"
        );
        for (name, text) in files.iter().chain(&[("postgresql.conf", settings.as_str())]) {
            let path = server.folder.join(name);
            std::fs::write(&path, text).unwrap();
            std::fs::set_permissions(&path, std::os::unix::fs::PermissionsExt::from_mode(0o600)).unwrap();
            chown(path, user, user).unwrap();
        }
        server.start();
        server
    }

    fn command(&self, name: &str) -> Command {
        let mut command = as_user(self.user, &program(name));
        command.arg("-D").arg(&self.folder);
        command
    }

    pub(crate) fn start(&self) {
        run(self.command("pg_ctl").arg("-l").arg(self.folder.join("log")).args(["-w", "start"]));
    }

    /// Ends every process at once, so that the next start is a recovery from a crash.
    pub(crate) fn crash(&self) {
        run(self.command("pg_ctl").args(["-m", "immediate", "-w", "stop"]));
    }

    /// The URL of an empty schema.
    pub(crate) fn new_schema(&self) -> String {
        static COUNT: AtomicUsize = AtomicUsize::new(0);
        let name = format!("deployment{}", COUNT.fetch_add(1, Ordering::Relaxed));
        let url = format!("postgres://twins@127.0.0.1:{}/postgres?options=-csearch_path%3D{name}", self.port);
        psql(&url, &format!("CREATE SCHEMA {name}"));
        url
    }
}

fn as_user(user: Option<u32>, program: &Path) -> Command {
    let mut command = Command::new(program);
    if let Some(user) = user {
        command.uid(user).gid(user).current_dir("/");
    }
    command
}

impl Drop for PostgresServer {
    fn drop(&mut self) {
        // Waiting closes its input first.
        _ = self.watchdog.wait();
    }
}
