use std::fs::File;
use std::io::{BufRead, BufReader};
use std::path::{Path, PathBuf};
use std::process::{Child, Command, ExitStatus, Stdio};

use serde_json::json;

use super::Client;

pub(crate) const PASSWORD: &str = "correct horse battery";

/// The binary, untouched by the `TWINWARD_*` variables of whoever runs the tests.
pub(crate) fn twinward() -> Command {
    let mut command = Command::new(env!("CARGO_BIN_EXE_twinward"));
    for (name, _) in std::env::vars().filter(|(name, _)| name.starts_with("TWINWARD_")) {
        command.env_remove(name);
    }
    command.env("TWINWARD_OUTBOUND", "loopback").env("TWINWARD_LISTEN", "127.0.0.1:0");
    command
}

/// What a command that must fail says.
#[track_caller]
pub(crate) fn failure(command: &mut Command) -> String {
    let output = command.output().unwrap();
    assert!(!output.status.success());
    String::from_utf8(output.stderr).unwrap()
}

/// Runs the script for a package, in the virtual environment of that name, and returns what it prints.
#[track_caller]
pub(crate) fn python(package: &str, arguments: &[&str]) -> String {
    let python = Path::new(&std::env::var("TWINWARD_TEST_CLIENTS").unwrap()).join(package).join("bin/python");
    let script = format!("{}/tests/clients/with_{package}.py", env!("CARGO_MANIFEST_DIR"));
    let output = Command::new(python)
        .arg(script)
        .args(arguments)
        .env("NO_PROXY", "127.0.0.1")
        .env("no_proxy", "127.0.0.1")
        .output()
        .unwrap();
    assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
    String::from_utf8(output.stdout).unwrap()
}

pub(crate) struct Server {
    pub(crate) url: String,
    /// What it printed before it began to listen.
    pub(crate) greeting: String,
    process: Child,
    command: Command,
    folder: tempfile::TempDir,
}

impl Server {
    pub(crate) fn start() -> Self {
        Self::with(&[])
    }

    pub(crate) fn with(flags: &[&str]) -> Self {
        Self::custom(|command, _| _ = command.args(flags).env("TWINWARD_ADMIN_PASSWORD", PASSWORD))
    }

    pub(crate) fn on_copy_of(database: &Path) -> Self {
        Self::custom(|_, data| {
            std::fs::create_dir(&data).unwrap();
            std::fs::copy(database, data.join("twinward.db")).unwrap();
            // Format 1 had none.
            _ = std::fs::copy(database.with_extension("key"), data.join("twinward.key"));
        })
    }

    /// `prepare` gets the command, and the data folder that it names.
    pub(crate) fn custom(prepare: impl FnOnce(&mut Command, PathBuf)) -> Self {
        let (folder, mut command) = (tempfile::tempdir().unwrap(), twinward());
        command.arg("serve").arg("--data").arg(folder.path().join("data")).stdout(Stdio::piped());
        command.stderr(File::create(folder.path().join("log")).unwrap());
        prepare(&mut command, folder.path().join("data"));
        let mut server = Self {
            url: String::new(),
            greeting: String::new(),
            process: command.spawn().unwrap(),
            command,
            folder,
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

    /// The bytes of the database and its journal, free pages included.
    pub(crate) fn stored_text(&self) -> String {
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
