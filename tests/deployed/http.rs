//! A client for a gateway, which sends one request on each connection.

use std::io::{Read, Write};
use std::net::TcpStream;
use std::time::Duration;

use serde_json::{Value, json};

use crate::cluster::Cluster;

pub const GATEWAY: &str = "gateways.web = { server = 'a', listen = $HTTP }\n";
pub const JSON: &str = "Content-Type: application/json";

#[derive(Debug)]
pub struct Answer {
    pub status: u16,
    /// In lower case.
    pub head: String,
    pub body: Value,
}

impl Answer {
    #[track_caller]
    pub fn expect(self, status: u16) -> Value {
        assert_eq!(self.status, status, "{self:?}");
        self.body
    }
}

pub fn write_request(stream: &mut impl Write, line: &str, headers: &[&str], body: &str) {
    let headers: String = headers.iter().map(|header| format!("{header}\r\n")).collect();
    let (always, length) = ("Host: localhost\r\nConnection: close", body.len());
    let request =
        format!("{line} HTTP/1.1\r\n{always}\r\nContent-Length: {length}\r\n{headers}\r\n{body}");
    stream.write_all(request.as_bytes()).unwrap();
}

pub fn read_answer(stream: &mut impl Read) -> Answer {
    let mut bytes = vec![];
    // A server that has not read the whole request resets the connection after its answer.
    let ended = stream.read_to_end(&mut bytes);
    let text = String::from_utf8(bytes).unwrap();
    let (head, body) = text.split_once("\r\n\r\n").unwrap_or_else(|| panic!("{ended:?}: {text}"));
    let body = if body.is_empty() { Value::Null } else { serde_json::from_str(body).unwrap() };
    Answer { status: head[9..12].parse().unwrap(), head: head.to_lowercase(), body }
}

/// The body that launches a scripted agent.
pub fn launch_body(script: &str, label: &str) -> String {
    json!({"agent": "scripted:Actor", "args": {"script": script}, "label": label}).to_string()
}

impl Cluster {
    /// Issues a token, and returns the header that carries it.
    pub fn token(&self, name: &str, role: &str) -> String {
        self.ok(&format!("keys token {name} --role {role} --out {name}.token"));
        format!("Authorization: Bearer {}", self.dir.read(&format!("{name}.token")).trim())
    }

    pub fn connect(&self) -> TcpStream {
        let stream = TcpStream::connect(self.http.address()).unwrap();
        stream.set_read_timeout(Some(Duration::from_secs(60))).unwrap();
        stream
    }

    /// `line` is the method and the path.
    pub fn request(&self, line: &str, headers: &[&str], body: &str) -> Answer {
        let mut stream = self.connect();
        write_request(&mut stream, line, headers, body);
        read_answer(&mut stream)
    }
}
