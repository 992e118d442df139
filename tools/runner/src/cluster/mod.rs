//! Operates deployed servers, for the command line and the dashboard.
//!
//! A [`Cluster`] sends requests to one server or to many. The modules build each operation from those.

pub mod agents;
pub mod backup;
mod compatibility;
pub mod gather;
pub mod install;
pub mod launches;
pub mod servers;

use std::hash::{BuildHasher, RandomState};
use std::path::Path;

use agent_api::spelling;
use live_backend::control::{Client, Refusal, RefusalKind, Request, Target};
use platform::AgentId;
use scenario::Scenario;
use serde_json::Value;

use crate::{Error, Observer, Result};

pub struct Cluster {
    pub client: Client,
    /// The first is the one to talk to where one will do.
    pub servers: Vec<Target>,
    /// The servers that `--server` leaves out.
    others: Vec<Target>,
    observer: &'static dyn Observer,
}

/// What several servers replied to one request.
#[derive(Default)]
pub struct Replies {
    pub answers: Vec<(Target, Value)>,
    /// The servers that did not answer and are not retired. The observer has been warned of each.
    pub silent: Vec<String>,
}

impl Replies {
    pub fn values(&self) -> impl Iterator<Item = &Value> {
        self.answers.iter().map(|(_, reply)| reply)
    }

    /// The servers that have answered.
    pub fn servers(&self) -> Vec<Target> {
        self.answers.iter().map(|(target, _)| target.clone()).collect()
    }

    /// The names of the servers that have answered.
    pub fn names(&self) -> Vec<String> {
        self.answers.iter().map(|(target, _)| target.to_string()).collect()
    }

    /// Whether any server says that it has carried the request out.
    fn is_done(&self) -> bool {
        self.values().any(|reply| *reply == true)
    }
}

pub fn client(key: Option<&Path>) -> Result<Client> {
    let key = key.ok_or_else(|| {
        Error::bad_input(
            "name your key file with --key or SOJOURN_KEY; `sojourn keys issue` makes one",
        )
    })?;
    Client::new(key).map_err(Error::bad_input)
}

/// Reads the scenario file that `--cluster` names. None if `location` is a server's address.
pub fn scenario_at(location: &str) -> Result<Option<Scenario>> {
    let is_address = location.rsplit_once(':').is_some_and(|(_, port)| port.parse::<u16>().is_ok());
    let is_file = !is_address || Path::new(location).exists();
    Ok(is_file.then(|| Scenario::load(&[location.into()], &[])).transpose()?)
}

/// Whether the servers with this health agree that `name` is not to be waited for.
fn is_retired(name: &str, health: &[Value]) -> bool {
    let peers = health.iter().flat_map(|server| items(&server["peers"]));
    let mut peers = peers.filter(|peer| peer["server"] == name).peekable();
    peers.peek().is_some() && peers.all(|peer| peer["status"] == "retired")
}

/// A line for each reason, after the servers that gave it.
fn describe(refusals: &[(&Target, Refusal)]) -> String {
    let mut reasons: Vec<(String, &str)> = vec![];
    for (target, why) in refusals {
        match reasons.iter_mut().find(|(_, text)| *text == why.text) {
            Some((servers, _)) => *servers += &format!(", {target}"),
            None => reasons.push((target.to_string(), &why.text)),
        }
    }
    let lines = reasons.iter().map(|(servers, text)| format!("{servers}: {text}"));
    lines.collect::<Vec<_>>().join("\n")
}

impl Cluster {
    /// `location` is the servers' scenario file, or the address of any one of them.
    pub fn open(
        location: &str,
        key: Option<&Path>,
        observer: &'static dyn Observer,
    ) -> Result<Cluster> {
        if let Some(scenario) = scenario_at(location)? {
            return Cluster::of(&scenario, key, observer);
        }
        let (client, address) = (client(key)?, location.to_owned());
        let known = client.ask(&Target { name: None, address }, &Request::Servers)?;
        let text = |value: &Value| value.as_str().map(str::to_owned);
        let servers = items(&known["servers"]).iter().map(|server| {
            let address = match server["server"] == known["server"] {
                true => location.to_owned(),
                false => text(&server["address"]).unwrap_or_default(),
            };
            Target { name: text(&server["server"]), address }
        });
        let mut servers: Vec<_> = servers.collect();
        servers.sort_by_key(|target| target.name != text(&known["server"]));
        Ok(Cluster { client, servers, others: vec![], observer })
    }

    pub fn of(
        scenario: &Scenario,
        key: Option<&Path>,
        observer: &'static dyn Observer,
    ) -> Result<Cluster> {
        let client = client(key)?;
        scenario.check_addresses()?;
        let servers = scenario.servers.iter().map(|server| Target {
            name: Some(server.name.clone()),
            address: server.address.clone().unwrap_or_default(),
        });
        Ok(Cluster { client, servers: servers.collect(), others: vec![], observer })
    }

    /// Leaves out all servers but the named one, if there is a name.
    pub fn only(mut self, name: Option<&str>) -> Result<Cluster> {
        let Some(name) = name else { return Ok(self) };
        self.others
            .extend(self.servers.extract_if(.., |target| target.name.as_deref() != Some(name)));
        if self.servers.is_empty() {
            let hint = spelling::hint(
                name,
                self.others.iter().filter_map(|target| target.name.as_deref()),
            );
            return Err(Error::bad_input(format!("--server: no server {name:?}; {hint}")));
        }
        Ok(self)
    }

    /// Like [`Cluster::only`], but a group stands for one of its members that answers. Those are tried
    /// from a random one on, so that many calls spread over them.
    pub fn only_one_of(self, name: Option<&str>, has_key: bool) -> Result<Cluster> {
        let is_member = |target: &&Target| {
            let member = target.name.as_deref().and_then(scenario::as_member);
            member.is_some_and(|(group, _)| Some(group) == name)
        };
        let mut members: Vec<_> = self.servers.iter().filter(is_member).collect();
        let is_server = self.servers.iter().any(|target| target.name.as_deref() == name);
        let Some(group) = name.filter(|_| !is_server && !members.is_empty()) else {
            return self.only(name);
        };
        if has_key && members.len() > 1 {
            return Err(Error::bad_input(format!(
                "--idempotency-key holds on one home, and {group:?} is a group; name a member, such as \"{group}-1\""
            )));
        }
        let first = RandomState::new().hash_one(group) as usize % members.len();
        members.rotate_left(first);
        let mut refusals = vec![];
        for member in members {
            match self.client.ask(member, &Request::Servers) {
                Ok(_) => {
                    let name = member.name.clone();
                    return self.only(name.as_deref());
                }
                Err(why) if why.kind == RefusalKind::Unreachable => refusals.push((member, why)),
                Err(why) => return Err(why.into()),
            }
        }
        Err(Error::broken(format!("no member of {group:?} answers:\n{}", describe(&refusals))))
    }

    pub fn ask_first(&self, request: &Request) -> Result<Value> {
        Ok(self.client.ask(&self.servers[0], request)?)
    }

    /// Asks the first server that is up, for a request that any server can carry out.
    fn ask_any(&self, request: &Request) -> Result<Value, Refusal> {
        let is_up = |target: &&Target| {
            !self.client.ask(target, &Request::Servers).is_err_and(|why| {
                [RefusalKind::Unreachable, RefusalKind::Untrusted].contains(&why.kind)
            })
        };
        let (last, others) =
            self.servers.split_last().ok_or(Refusal::not_found("there is no server"))?;
        self.client.ask(others.iter().find(is_up).unwrap_or(last), request)
    }

    pub fn ask_all(&self, request: &Request) -> Result<Replies> {
        self.ask_these(&self.servers, request)
    }

    /// Keeps the answers that come. It neither warns nor fails.
    pub fn ask_quietly(&self, servers: &[Target], request: &Request) -> Replies {
        let replies = servers.iter().zip(self.client.ask_all(servers, request));
        let answers = replies.filter_map(|(target, reply)| Some((target.clone(), reply.ok()?)));
        Replies { answers: answers.collect(), silent: vec![] }
    }

    /// Fails if a server refuses, or none answers.
    fn ask_these(&self, servers: &[Target], request: &Request) -> Result<Replies> {
        let (mut replies, mut refusals, mut silent) = (Replies::default(), vec![], vec![]);
        let all = self.client.ask_all(servers, request);
        // If no server is trusted, the operator's key is more likely to be of the wrong cluster.
        let is_member = all.iter().any(Result::is_ok);
        for (target, reply) in servers.iter().zip(all) {
            match reply {
                Ok(value) => replies.answers.push((target.clone(), value)),
                Err(why)
                    if why.kind == RefusalKind::Unreachable
                        || (why.kind == RefusalKind::Untrusted && is_member) =>
                {
                    silent.push((target, why));
                }
                Err(why) => refusals.push((target, why)),
            }
        }
        let asked = if silent.is_empty() { vec![] } else { replies.servers() };
        let health: Vec<_> =
            self.client.ask_all(&asked, &Request::Status).into_iter().flatten().collect();
        for (target, why) in silent {
            if !is_retired(&target.to_string(), &health) {
                self.observer.warn(&why.text);
                replies.silent.push(target.to_string());
            }
        }
        if let Some((_, first)) = refusals.first() {
            return Err(Refusal { kind: first.kind, text: describe(&refusals) }.into());
        }
        if replies.answers.is_empty() && !servers.is_empty() {
            return Err(Error::broken("no server answers"));
        }
        Ok(replies)
    }
}

pub fn parse_agent(text: &str) -> Result<AgentId> {
    text.trim().parse().map_err(Error::bad_input)
}

/// A value of a reply as one line of plain text.
pub fn cell(value: &Value) -> String {
    monitor::text::plain_line(&match value {
        Value::Null => "-".to_owned(),
        Value::String(text) => text.clone(),
        other => other.to_string(),
    })
}

/// The items of a JSON array. Any other value has none.
pub fn items(list: &Value) -> &[Value] {
    list.as_array().map_or(&[], Vec::as_slice)
}

/// Moves the items out of `list`, to save a copy.
pub fn take_items(list: &mut Value) -> Vec<Value> {
    list.as_array_mut().map(std::mem::take).unwrap_or_default()
}

/// A blackboard entry's value as text. A value of an agent's own type is shown as its bytes.
pub fn entry_text(entry: &Value) -> String {
    entry.get("value").map_or_else(|| cell(&entry["hex"]), Value::to_string)
}
