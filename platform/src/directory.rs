//! The names that agents may use.

use std::collections::BTreeMap;
use std::sync::Arc;

use agent_api::{Reason, spelling};
use rustc_hash::FxHashMap;

use crate::balancer::GroupAddress;
use crate::event::{FailureReason, Recipient, because};
use crate::id_map::IdMap;
use crate::{
    AgentId, Balance, Limits, Name, Policy, Prefetcher, ServerId, StationaryId, Strategy, mix,
};

/// The servers, groups and stationary agents of a scenario.
#[derive(Default)]
pub struct Directory {
    /// Each server's position in `listed` and `names`.
    positions: IdMap,
    names: Vec<Name>,
    groups: FxHashMap<ServerId, Name>,
    /// The group of each server that is in one.
    group_of: FxHashMap<ServerId, ServerId>,
    /// The members that each address of a group may reach, and how one is picked.
    choices: FxHashMap<GroupAddress, (Balance, Arc<[ServerId]>)>,
    /// Each stationary agent's name, with the servers that it runs on.
    stationary: FxHashMap<StationaryId, (Name, Vec<ServerId>)>,
    /// The servers, in the order of the scenario.
    listed: Vec<ServerId>,
}

/// Where mail is to go.
pub(crate) enum Addressee {
    /// A recipient, with the server on which to look for it first.
    One(ServerId, Recipient),
    /// A stationary agent, on any one member of this group.
    Group(ServerId, StationaryId),
}

/// One server as its handlers see it. The fields that every handler uses come first.
#[repr(C)]
pub struct ServerInfo {
    pub id: ServerId,
    pub name: Name,
    pub directory: Arc<Directory>,
    pub limits: Limits,
    pub policy: Policy,
    pub strategy: Strategy,
    pub dir: Option<String>,
}

impl ServerInfo {
    #[inline(always)]
    pub(crate) fn prefetch<P: Prefetcher>(&self) {
        P::bytes(std::ptr::from_ref(self).cast(), std::mem::offset_of!(ServerInfo, limits.mailbox));
        P::value(&self.policy.signed);
    }

    /// What the names of a stationary agent's instances here have in common.
    pub(crate) fn stationary_agent(&self, id: StationaryId) -> AgentId {
        AgentId { origin: mix(id.0, self.id.0), number: 0 }
    }
}

impl Directory {
    pub fn add_server(&mut self, name: &str) {
        self.positions.insert(ServerId::of(name).0, self.listed.len());
        self.names.push(name.into());
        self.listed.push(ServerId::of(name));
    }

    /// Its members are the servers `NAME-1` to `NAME-count`. `balance` picks one for a move.
    pub fn add_group(&mut self, name: &str, count: u32, balance: Balance) {
        let group = ServerId::of(name);
        let members: Arc<[_]> =
            (1..=count).map(|number| ServerId::of(format!("{name}-{number}"))).collect();
        self.groups.insert(group, name.into());
        self.group_of.extend(members.iter().map(|&member| (member, group)));
        self.choices.insert(GroupAddress { group, agent: None }, (balance, members));
    }

    /// Call it after the groups have been added.
    pub fn add_stationary(&mut self, name: &str, on: Vec<ServerId>, balance: Balance) {
        let (agent, mut by_group) = (StationaryId::of(name), BTreeMap::<_, Vec<_>>::new());
        for &server in &on {
            self.group_of(server)
                .into_iter()
                .for_each(|group| by_group.entry(group).or_default().push(server));
        }
        for (group, members) in by_group {
            self.choices
                .insert(GroupAddress { group, agent: Some(agent) }, (balance, members.into()));
        }
        self.stationary.insert(agent, (name.into(), on));
    }

    pub fn servers(&self) -> &[ServerId] {
        &self.listed
    }

    /// The servers that the name of a server or a group stands for.
    pub(crate) fn members(&self, name: &[u8]) -> Vec<ServerId> {
        let group = ServerId::of(name);
        let choice = self.choices.get(&GroupAddress { group, agent: None });
        choice.map_or(vec![group], |(_, members)| members.to_vec())
    }

    pub(crate) fn is_group(&self, id: ServerId) -> bool {
        self.groups.contains_key(&id)
    }

    pub(crate) fn group_of(&self, server: ServerId) -> Option<ServerId> {
        self.group_of.get(&server).copied()
    }

    /// The server's position in the scenario.
    #[inline(always)]
    pub fn position(&self, server: ServerId) -> Option<usize> {
        self.positions.get(server.0)
    }

    /// How a member is picked, and from which. None if the scenario has no such address.
    pub(crate) fn choice(&self, address: GroupAddress) -> Option<&(Balance, Arc<[ServerId]>)> {
        self.choices.get(&address)
    }

    /// The names of the servers on which a stationary agent runs.
    pub(crate) fn providers(&self, name: &[u8]) -> Result<Vec<&str>, String> {
        let (_, on) = &self.stationary[&self.stationary(name)?];
        Ok(on.iter().map(|&server| self.server_name(server)).collect())
    }

    /// Reads `NAME`, `NAME@SERVER`, `NAME@GROUP`, or the unique name of an agent. `here` is the default server.
    #[inline(always)]
    pub(crate) fn recipient(
        &self,
        agent: AgentId,
        text: &[u8],
        here: ServerId,
    ) -> Result<Addressee, Box<FailureReason>> {
        let (who, server) = if agent != AgentId::default() {
            (Recipient::Agent(agent), text)
        } else {
            let at = text.iter().position(|&byte| byte == b'@');
            let (who, server) = at.map_or((text, &[][..]), |at| (&text[..at], &text[at + 1..]));
            let who = match AgentId::parse(who) {
                Some(agent) => Recipient::Agent(agent),
                None => Recipient::Stationary(
                    self.stationary(who).map_err(|text| because(Reason::UnknownAgent, text))?,
                ),
            };
            (who, server)
        };
        if server.is_empty() {
            return Ok(Addressee::One(here, who));
        }
        match ServerId::of(server) {
            id if self.positions.get(id.0).is_some() => Ok(Addressee::One(id, who)),
            _ => self.on_group(server, who),
        }
    }

    #[inline(never)]
    fn on_group(&self, name: &[u8], who: Recipient) -> Result<Addressee, Box<FailureReason>> {
        let group = ServerId::of(name);
        match who {
            Recipient::Stationary(id)
                if self.choices.contains_key(&GroupAddress { group, agent: Some(id) }) =>
            {
                Ok(Addressee::Group(group, id))
            }
            Recipient::Stationary(id) if let Some(group) = self.groups.get(&group) => {
                let text = format!(
                    "\"{}\" runs on no server of the group \"{group}\"",
                    self.stationary_name(id)
                );
                Err(because(Reason::UnknownAgent, text))
            }
            _ => Err(because(Reason::UnknownServer, self.no_server(name))),
        }
    }

    #[inline]
    pub fn server_name(&self, id: ServerId) -> &str {
        self.positions.get(id.0).map_or("an unknown server", |position| &self.names[position])
    }

    pub(crate) fn stationary_name(&self, id: StationaryId) -> &str {
        self.stationary.get(&id).map_or("?", |(name, _)| name)
    }

    #[inline]
    pub(crate) fn server(&self, name: &[u8]) -> Option<ServerId> {
        Some(ServerId::of(name)).filter(|id| self.positions.get(id.0).is_some())
    }

    /// The count of a group, or 0 for a server.
    pub(crate) fn group(&self, name: &[u8]) -> Result<u32, String> {
        match self.choice(GroupAddress { group: ServerId::of(name), agent: None }) {
            Some((_, members)) => Ok(members.len() as u32),
            None => self.server(name).map(|_| 0).ok_or_else(|| self.no_server(name)),
        }
    }

    #[inline]
    pub(crate) fn stationary(&self, name: &[u8]) -> Result<StationaryId, String> {
        let id = StationaryId::of(name);
        if self.stationary.contains_key(&id) { Ok(id) } else { Err(self.no_stationary(name)) }
    }

    // A hint sorts its candidates, so the order of the maps does not show in these two.
    #[cold]
    fn no_server(&self, name: &[u8]) -> String {
        let text = String::from_utf8_lossy(name);
        if self.groups.contains_key(&ServerId::of(name)) {
            return format!("{text:?} is a group; name one of its servers, such as \"{text}-1\"");
        }
        let names = self.names.iter().chain(self.groups.values());
        format!("no server {text:?}; {}", spelling::hint(&text, names.map(Name::as_str)))
    }

    #[cold]
    fn no_stationary(&self, name: &[u8]) -> String {
        let text = String::from_utf8_lossy(name);
        let hint = spelling::hint(&text, self.stationary.values().map(|(name, _)| name.as_str()));
        format!("no stationary agent {text:?}; {hint}")
    }
}
