//! Carries out the page's operations with the functions of the operator's commands.

use std::path::PathBuf;
use std::time::Duration;

use dashboard::{Answer, Deployment, Operation};
use live_backend::control::{Kind, Launch, Order, Request, Target};
use monitor::text;
use platform::AgentId;
use serde_json::{Value, json};
use trust::Identity;

use super::survey;
use crate::failure::{Failure, Outcome};
use crate::operate::cluster::{Cluster, Reach, refused};
use crate::operate::{self, agents, board, items, launch};

/// What `sojourn results --label` finds the page's launches by.
const LABEL: &str = "dashboard";
const MOST_ENTRIES: usize = 200;
/// Of a result.
const MOST_CHARACTERS: usize = 20_000;

struct Operator {
    cluster: Cluster,
    description: Value,
}

pub fn open(name: String, key: Option<PathBuf>) -> Outcome<Box<dyn Deployment>> {
    let cluster = Reach::new(name.clone(), key.clone()).open()?;
    let identity = Identity::read(&key.unwrap_or_default()).map_err(Failure::bad_input)?;
    let servers: Vec<_> = cluster.servers.iter().map(Target::to_string).collect();
    let (operator, role) = (&identity.member().name, identity.member().role);
    let description =
        json!({"cluster": name, "servers": servers, "operator": operator, "role": role});
    Ok(Box::new(Operator { cluster, description }))
}

impl Deployment for Operator {
    fn describe(&self) -> Value {
        self.description.clone()
    }

    fn operate(&self, operation: Operation) -> Answer {
        match operation {
            Operation::Survey {} => survey::survey(&self.cluster),
            Operation::Board { server, path } => self.board(&server, path),
            Operation::Launch { server, agent, args } => self.launch(&server, agent, args),
            Operation::Result { server, agent } => self.result(&server, &agent),
            Operation::Acknowledge { server, agent } => self.acknowledge(&server, &agent),
            Operation::Recall { agent } => self.stop(&agent, Order::Recall),
            Operation::Kill { agent } => self.stop(&agent, Order::Kill),
        }
        .map_err(|failure| text::plain(&failure.into_text()))
    }
}

impl Operator {
    fn server(&self, name: &str) -> Outcome<&Target> {
        let server = self.cluster.servers.iter().find(|target| target.to_string() == name);
        server.ok_or_else(|| Failure::bad_input(format!("there is no server {name:?}")))
    }

    fn board(&self, server: &str, path: String) -> Outcome<Value> {
        let request = Request::ReadBoard { path, below: true };
        let all = self.cluster.client.ask(self.server(server)?, &request).map_err(refused)?;
        let entries = items(&all).iter().take(MOST_ENTRIES).map(|entry| {
            let [path, kind, bytes] = ["path", "type", "bytes"].map(|key| &entry[key]);
            let value = entry.get("value").or(entry.get("hex")).map(|_| board::shown(entry));
            json!({"path": path, "type": kind, "bytes": bytes, "value": value})
        });
        Ok(json!({"entries": entries.collect::<Value>(), "count": items(&all).len()}))
    }

    fn launch(&self, server: &str, agent: String, args: String) -> Outcome<Value> {
        let order =
            Launch { agent, args, key: None, label: Some(LABEL.to_owned()), deadline: None };
        launch::submit(&self.cluster, self.server(server)?, order).map(with_text)
    }

    /// The result stays on its server, since a page can be closed before anyone has read it.
    fn result(&self, server: &str, agent: &str) -> Outcome<Value> {
        let request = Request::Result { agent: name(agent)?, wait: Duration::ZERO };
        match self.cluster.client.ask(self.server(server)?, &request) {
            Err(why) if why.kind == Kind::NotFound => {
                Ok(json!({"status": "gone", "error": why.text}))
            }
            reply => reply.map(with_text).map_err(refused),
        }
    }

    fn acknowledge(&self, server: &str, agent: &str) -> Outcome<Value> {
        match self.cluster.client.ask(self.server(server)?, &Request::Acknowledge(name(agent)?)) {
            Err(why) if why.kind == Kind::NotFound => Ok(Value::Null),
            reply => reply.map_err(refused),
        }
    }

    fn stop(&self, agent: &str, order: Order) -> Outcome<Value> {
        agents::stop(&self.cluster, name(agent)?, order).map(Value::from)
    }
}

fn name(agent: &str) -> Outcome<AgentId> {
    operate::agent(agent).map_err(Failure::bad_input)
}

/// Turns a launch's result into the text that `launch` prints, which a browser cannot round.
fn with_text(mut launch: Value) -> Value {
    if let Some(whole) = launch.get("result").map(|result| format!("{result:#}")) {
        let shown: String = whole.chars().take(MOST_CHARACTERS).collect();
        (launch["is_cut"], launch["result"]) = ((shown.len() < whole.len()).into(), shown.into());
    }
    launch.get_mut("error").into_iter().for_each(survey::make_plain);
    launch
}
