use std::fs::File;
use std::io::{BufRead, BufReader};
use std::path::{Path, PathBuf};
use std::process::{Child, Command, ExitStatus, Stdio};

use serde_json::json;

use super::{Client, chosen_database, psql};

pub(crate) const PASSWORD: &str = "correct horse battery";
/// For nodes that share a database.
pub(crate) const SECRET_KEY: &str = "dHdpbndhcmQgdHdpbndhcmQgdHdpbndhcmQgdGVzdHM=";

/// The binary, untouched by the `TWINWARD_*` variables of whoever runs the tests.
pub(crate) fn twinward() -> Command {
    let mut command = Command::new(env!("CARGO_BIN_EXE_twinward"));
    for (name, _) in std::env::vars().filter(|(name, _)| name.starts_with("TWINWARD_")) {
        command.env_remove(name);
    }
    command.env("TWINWARD_OUTBOUND", "loopback").env("TWINWARD_LISTEN", "127.0.0.1:0");
    command
}

fn on_data(name: &str, data: &Path, database: Option<&str>) -> Command {
    let mut command = twinward();
    command.arg(name).arg("--data").arg(data).envs(database.map(|url| ("TWINWARD_DATABASE", url)));
    command
}

/// What a command that must fail says.
#[track_caller]
pub(crate) fn failure(command: &mut Command) -> String {
    let output = command.output().unwrap();
    assert!(!output.status.success());
    String::from_utf8(output.stderr).unwrap()
}

/// What a command that must succeed prints.
#[track_caller]
pub(crate) fn success(command: &mut Command) -> String {
    let output = command.output().unwrap();
    assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
    String::from_utf8(output.stdout).unwrap()
}

/// Runs the script for a package, in the virtual environment of that name, and returns what it prints.
#[track_caller]
pub(crate) fn python(package: &str, arguments: &[&str]) -> String {
    let python = Path::new(&std::env::var("TWINWARD_TEST_CLIENTS").unwrap()).join(package).join("bin/python");
    let script = format!("{}/tests/clients/with_{package}.py", env!("CARGO_MANIFEST_DIR"));
    success(
        Command::new(python)
            .arg(script)
            .args(arguments)
            .env("NO_PROXY", "127.0.0.1")
            .env("no_proxy", "127.0.0.1"),
    )
}

pub(crate) struct Server {
    pub(crate) url: String,
    /// What it printed before it began to listen.
    pub(crate) greeting: String,
    process: Child,
    command: Command,
    folder: tempfile::TempDir,
    /// The URL, if it is on PostgreSQL.
    database: Option<String>,
}

impl Server {
    pub(crate) fn start() -> Self {
        Self::with(&[])
    }

    pub(crate) fn with(flags: &[&str]) -> Self {
        Self::custom(|command, _| _ = command.args(flags).env("TWINWARD_ADMIN_PASSWORD", PASSWORD))
    }

    /// For a test of the data folder itself.
    pub(crate) fn embedded() -> Self {
        Self::on(None, |command, _| _ = command.env("TWINWARD_ADMIN_PASSWORD", PASSWORD))
    }

    /// One of several on a database.
    pub(crate) fn node(url: &str, flags: &[&str]) -> Self {
        Self::on(Some(url.to_owned()), |command, _| {
            command
                .args(flags)
                .env("TWINWARD_ADMIN_PASSWORD", PASSWORD)
                .env("TWINWARD_SECRET_KEY", SECRET_KEY);
        })
    }

    /// Another server, on a backup of this one's data that is restored to `database` or to a folder.
    pub(crate) fn copy_to(&self, database: Option<String>) -> Self {
        Self::on(database.clone(), |_, data| {
            let (backup, key) = (data.with_file_name("backup"), data.join("twinward.key"));
            success(self.command("backup").arg(&backup));
            std::fs::create_dir(&data).unwrap();
            std::fs::copy(self.data().join("twinward.key"), key).unwrap();
            success(on_data("restore", &data, database.as_deref()).arg(backup));
        })
    }

    /// A command that names this server's data.
    pub(crate) fn command(&self, name: &str) -> Command {
        on_data(name, &self.data(), self.database.as_deref())
    }

    /// On the database that the tests are to run on.
    pub(crate) fn custom(prepare: impl FnOnce(&mut Command, PathBuf)) -> Self {
        Self::on(chosen_database(), prepare)
    }

    /// `prepare` gets the command, and the data folder that it names.
    pub(crate) fn on(database: Option<String>, prepare: impl FnOnce(&mut Command, PathBuf)) -> Self {
        let folder = tempfile::tempdir().unwrap();
        let mut command = on_data("serve", &folder.path().join("data"), database.as_deref());
        command.stdout(Stdio::piped()).stderr(File::create(folder.path().join("log")).unwrap());
        prepare(&mut command, folder.path().join("data"));
        let mut server = Self {
            url: String::new(),
            greeting: String::new(),
            process: command.spawn().unwrap(),
            command,
            folder,
            database,
        };
        server.await_listening();
        server
    }

    fn await_listening(&mut self) {
        self.greeting.clear();
        for line in BufReader::new(self.process.stdout.take().unwrap()).lines().map(Result::unwrap) {
            if let Some(url) = line.strip_prefix("Twinward is listening on ") {
                return self.url = url.to_owned();
            }
            self.greeting += &(line + "\n");
        }
        panic!("the server did not start: {}", self.log());
    }

    /// Sends SIGKILL.
    pub(crate) fn kill(&mut self) {
        _ = self.process.kill();
        _ = self.process.wait();
    }

    pub(crate) fn signal(&self, name: &str) {
        assert!(
            Command::new("sh")
                .args(["-c", &format!("kill -{name} {}", self.pid())])
                .status()
                .unwrap()
                .success()
        );
    }

    pub(crate) fn wait(&mut self) -> ExitStatus {
        self.process.wait().unwrap()
    }

    /// Kills the server and starts it again on the same data. It gets another port; see [`Client::at`].
    pub(crate) fn restart(&mut self) {
        self.kill();
        self.process = self.command.spawn().unwrap();
        self.await_listening();
    }

    pub(crate) fn pid(&self) -> u32 {
        self.process.id()
    }

    pub(crate) fn data(&self) -> PathBuf {
        self.folder.path().join("data")
    }

    /// The answer to a query for one number.
    pub(crate) fn stored_count(&self, sql: &str) -> i64 {
        let embedded = || rusqlite::Connection::open(self.data().join("twinward.db")).unwrap();
        match &self.database {
            Some(url) => psql(url, sql).parse().unwrap(),
            None => embedded().query_row(sql, [], |row| row.get(0)).unwrap(),
        }
    }

    /// The bytes of SQLite's database and journal, free pages included; or all rows in PostgreSQL.
    pub(crate) fn stored_text(&self) -> String {
        if let Some(url) = &self.database {
            return psql(url, "SELECT schema_to_xml(current_schema(), true, false, '')");
        }
        let bytes = ["twinward.db", "twinward.db-wal"]
            .map(|name| std::fs::read(self.data().join(name)).unwrap_or_default());
        String::from_utf8_lossy(&bytes.concat()).into_owned()
    }

    pub(crate) fn log(&self) -> String {
        std::fs::read_to_string(self.folder.path().join("log")).unwrap()
    }

    pub(crate) fn anonymous(&self) -> Client {
        Client::new(&self.url)
    }

    pub(crate) fn admin(&self) -> Client {
        self.anonymous().basic("admin", PASSWORD)
    }

    /// A new member of the default tenant.
    pub(crate) fn user(&self, login: &str, role: &str) -> Client {
        self.admin().enrol(json!({"login": login, "roles": [role]}))
    }
}

impl Drop for Server {
    fn drop(&mut self) {
        self.kill();
    }
}
