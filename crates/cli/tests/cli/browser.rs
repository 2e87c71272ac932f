//! Headless Chromium, driven through its DevTools pipe. It opens local files only.

use std::env;
use std::io::{BufRead, BufReader, Write};
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};
use std::process::{Child, Command, Stdio};
use std::sync::mpsc::{self, Receiver};
use std::thread;
use std::time::Duration;

use serde_json::{Value, json};
use tempfile::TempDir;

/// The last two keep the browser's own services from looking up any name or using a proxy.
const FLAGS: [&str; 10] = [
    "--headless",
    "--remote-debugging-pipe",
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
    "--host-resolver-rules=MAP * ~NOTFOUND",
    "--no-proxy-server",
];
/// Chromium reads commands from descriptor 3 and answers on 4.
const WITH_PIPES: &str = r#"exec "$0" "$@" 3<&0 4>&1 </dev/null >/dev/null"#;
/// A guard against a hang.
const PATIENCE: Duration = Duration::from_secs(120);

pub struct Browser {
    process: Child,
    messages: Receiver<Value>,
    /// The tab, once there is one.
    session: Option<Value>,
    calls: u64,
    /// What has happened since a page was last opened.
    events: Vec<Value>,
    _profile: TempDir,
}

fn chromium() -> PathBuf {
    let folders: Vec<_> = env::split_paths(&env::var_os("PATH").unwrap_or_default()).collect();
    let names = ["chromium", "chromium-browser"];
    let mut candidates = folders
        .iter()
        .flat_map(|folder| names.map(|name| folder.join(name)));
    candidates
        .find(|path| path.is_file())
        .expect("chromium is on PATH; scripts/test.sh installs it")
}

impl Browser {
    pub fn start() -> Self {
        let profile = tempfile::tempdir().unwrap();
        // Chromium's sandbox refuses to run as root, and is kept for everybody else.
        let is_root = profile.path().metadata().unwrap().uid() == 0;
        let mut process = Command::new("sh")
            .args(["-c", WITH_PIPES])
            .arg(chromium())
            .args(FLAGS)
            .arg(format!("--user-data-dir={}", profile.path().display()))
            .args(is_root.then_some("--no-sandbox"))
            .stdin(Stdio::piped())
            .stdout(Stdio::piped())
            .stderr(Stdio::null())
            .spawn()
            .unwrap();
        let answers = BufReader::new(process.stdout.take().unwrap()).split(0);
        let (sender, messages) = mpsc::channel();
        thread::spawn(move || {
            let mut answers = answers.map_while(Result::ok);
            answers.try_for_each(|text| sender.send(serde_json::from_slice(&text).unwrap()))
        });
        let mut browser = Self {
            process,
            messages,
            session: None,
            calls: 0,
            events: Vec::new(),
            _profile: profile,
        };
        let tab = browser.call("Target.createTarget", json!({"url": "about:blank"}));
        let tab = json!({"targetId": tab["targetId"], "flatten": true});
        browser.session = Some(browser.call("Target.attachToTarget", tab)["sessionId"].take());
        for domain in ["Page", "Network", "Log", "Runtime"] {
            browser.call(&format!("{domain}.enable"), json!({}));
        }
        browser
    }

    /// Loads a file.
    pub fn open(&mut self, path: &Path) {
        let url = format!("file://{}", path.display());
        self.events.clear();
        let page = self.call("Page.navigate", json!({"url": url}));
        assert!(page["errorText"].is_null(), "{url}: {page}");
        self.evaluate(
            "new Promise(done => document.readyState == 'complete' \
             ? done() : addEventListener('load', () => done()))",
        );
    }

    /// Gives the window a width, and the user a `light` or a `dark` preference.
    pub fn emulate(&mut self, width: usize, scheme: &str) {
        let window =
            json!({"width": width, "height": 900, "deviceScaleFactor": 1, "mobile": false});
        self.call("Emulation.setDeviceMetricsOverride", window);
        let preference = json!({"features": [{"name": "prefers-color-scheme", "value": scheme}]});
        self.call("Emulation.setEmulatedMedia", preference);
    }

    /// The value of a JavaScript expression in the page.
    pub fn evaluate(&mut self, expression: &str) -> Value {
        let request =
            json!({"expression": expression, "returnByValue": true, "awaitPromise": true});
        let mut answer = self.call("Runtime.evaluate", request);
        assert!(answer["exceptionDetails"].is_null(), "{answer}");
        answer["result"]["value"].take()
    }

    /// The text of each element that a selector finds.
    pub fn texts(&mut self, selector: &str) -> Vec<String> {
        let all = format!("[...document.querySelectorAll({})]", json!(selector));
        serde_json::from_value(self.evaluate(&format!("{all}.map(it => it.textContent)"))).unwrap()
    }

    /// What the page has put on the console, errors in its markup included.
    pub fn console(&self) -> Vec<String> {
        let kinds = [
            "Log.entryAdded",
            "Runtime.consoleAPICalled",
            "Runtime.exceptionThrown",
        ];
        kinds
            .iter()
            .flat_map(|kind| self.events(kind))
            .map(Value::to_string)
            .collect()
    }

    /// The addresses that the page has asked for, beside its own.
    pub fn requests(&self) -> Vec<String> {
        let requests = self.events("Network.requestWillBeSent").skip(1);
        requests
            .map(|event| event["request"]["url"].to_string())
            .collect()
    }

    fn events<'a>(&'a self, kind: &'a str) -> impl Iterator<Item = &'a Value> {
        let events = self
            .events
            .iter()
            .filter(move |event| event["method"] == kind);
        events.map(|event| &event["params"])
    }

    fn call(&mut self, method: &str, parameters: Value) -> Value {
        self.calls += 1;
        let mut request = json!({"id": self.calls, "method": method, "params": parameters});
        if let Some(session) = &self.session {
            request["sessionId"] = session.clone();
        }
        write!(self.process.stdin.as_ref().unwrap(), "{request}\0").expect("Chromium runs");
        loop {
            let mut message = self
                .messages
                .recv_timeout(PATIENCE)
                .expect("Chromium answers");
            if message["id"] == self.calls {
                assert!(message["error"].is_null(), "{method}: {message}");
                return message["result"].take();
            }
            self.events.push(message);
        }
    }
}

impl Drop for Browser {
    fn drop(&mut self) {
        // With its commands at an end Chromium shuts down, and then closes the other pipe.
        drop(self.process.stdin.take());
        while self.messages.recv_timeout(PATIENCE).is_ok() {}
        let _ = self.process.kill();
        let _ = self.process.wait();
    }
}

#[test]
fn the_browser_notices_errors_and_requests() {
    let folder = tempfile::tempdir().unwrap();
    let page = folder.path().join("faulty.html");
    let faults = r#"<!DOCTYPE html><img src="absent.png"><svg><path d="M NaN 0"/></svg>"#;
    std::fs::write(&page, faults).unwrap();
    let mut browser = Browser::start();
    browser.open(&page);
    crate::support::has(&browser.requests().concat(), &["absent.png"]);
    crate::support::has(&browser.console().concat(), &["NaN"]);
}
