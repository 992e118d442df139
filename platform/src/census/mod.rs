//! Finds the launches of this home whose agents are lost, and fails them.
//!
//! A census asks every server that is not retired which of some launches it holds, in two rounds.
//! From the first question on, a server also notes those that arrive. The second round begins when
//! all have answered the first. An agent that is alive at that instant is held by some server, since
//! a sender keeps its copy until the receiver has one. That server had it at its first answer or has
//! seen it arrive since, so it is counted however fast it moves.
//!
//! A launch that nobody has counted is lost, provided that
//!
//! - each server has watched without a break between its two answers, and
//! - none knows of a server or an incarnation that has not answered, from which a copy could still come.

mod watches;

use std::collections::{BTreeMap, BTreeSet};

use crate::control::{CensusAnswer, CensusQuestion, ControlFrame};
use crate::env::Env;
use crate::launches::Launches;
use crate::peers::Peers;
use crate::{AgentId, Incarnation, Outputs, ServerId, Span, Time, mix};

/// Why a launch has failed whose agent is nowhere.
const LOST: &str = "it is lost: no server holds it or its result";
/// Most launches are home sooner, and so cost nothing.
const MIN_AGE: Span = Span(5_000_000_000);
/// The most launches in one census, whose answers then fit a small frame.
const BATCH: usize = 4000;
/// A census that has not ended after this long is dropped.
const TIMEOUT: Span = Span(20_000_000_000);
/// The pause after all launches have been counted grows with the servers and the batches.
const PAUSE_FOR_EACH: u64 = 100_000_000;
const PAUSE: (u64, u64) = (5_000_000_000, 30_000_000_000);

#[derive(Default)]
pub(crate) struct Censuses {
    current: Option<Census>,
    /// The launches that are still to be counted in this pass, in order.
    waiting: Vec<AgentId>,
    pause: Span,
    next_pass: Time,
    /// In this pass and in the last: launches that could only be on a server that has been removed
    /// or retired, and that some server still expects back.
    unconfirmed: (usize, usize),
    /// This server's part in the censuses of all homes, by the origin of their launches.
    watches: BTreeMap<u64, watches::Watch>,
}

struct Census {
    question: CensusQuestion,
    /// The numbers of the launches that no server has counted so far.
    missing: BTreeSet<u64>,
    /// The servers that have yet to answer in this round.
    silent: BTreeSet<ServerId>,
    /// Who gave each answer of the first round, and the watch that it began.
    watches: BTreeMap<ServerId, (Incarnation, u64)>,
    /// Whether the answers so far meet both conditions above.
    is_sound: bool,
    /// Whether some server knows a peer that was not asked.
    has_left_out_peer: bool,
    until: Time,
}

impl Censuses {
    pub fn unconfirmed(&self) -> usize {
        self.unconfirmed.0.max(self.unconfirmed.1)
    }

    /// Begins a census if one is due, and repeats the questions that have had no answer.
    pub fn tick(
        &mut self,
        env: &mut Env,
        peers: &mut Peers,
        launches: &Launches,
        out: &mut impl Outputs,
    ) {
        self.watches.retain(|_, watch| watch.until > env.now);
        match self.current.take() {
            Some(census) if env.now < census.until => self.ask_silent(env, peers, census, out),
            Some(_) => self.next_census(env, peers, out),
            None if env.now >= self.next_pass => self.begin_pass(env, peers, launches, out),
            None => {}
        }
    }

    /// Only the arrivals of agents that have an owner are watched, which costs the others nothing.
    /// Every launch on a deployed server has one.
    fn begin_pass(
        &mut self,
        env: &mut Env,
        peers: &mut Peers,
        launches: &Launches,
        out: &mut impl Outputs,
    ) {
        let old = launches.owned_agents_away().filter(|&(_, at)| env.now - at >= MIN_AGE);
        self.waiting = old.map(|(agent, _)| agent).collect();
        self.waiting.sort_unstable_by_key(|agent| (agent.origin, agent.number));
        let size = env.info.directory.servers().len() + self.waiting.len() / BATCH;
        self.pause = Span((size as u64 * PAUSE_FOR_EACH).clamp(PAUSE.0, PAUSE.1));
        if self.waiting.is_empty() || !connect_to_all(env, peers, out) {
            // The next tick tries again, so as not to wait long once the last server is back.
            (self.waiting, self.pause) = (vec![], Span::ZERO);
        }
        self.next_census(env, peers, out);
    }

    /// Goes on with the next batch of launches, or ends the pass.
    fn next_census(&mut self, env: &mut Env, peers: &mut Peers, out: &mut impl Outputs) {
        let Some(&AgentId { origin, number: last }) = self.waiting.last() else {
            (self.waiting, self.next_pass) = (vec![], env.now + self.pause);
            self.unconfirmed = (0, self.unconfirmed.0);
            return;
        };
        let batch = std::iter::from_fn(|| self.waiting.pop_if(|agent| agent.origin == origin));
        let missing: BTreeSet<_> = batch.take(BATCH).map(|agent| agent.number).collect();
        let numbers = (missing.first().copied().unwrap_or(last), last);
        let census = unique_number(env, peers);
        let census = Census {
            question: CensusQuestion { census, is_second: false, origin, numbers },
            missing,
            silent: peers.active_servers(env),
            watches: BTreeMap::new(),
            is_sound: true,
            has_left_out_peer: false,
            until: env.now + TIMEOUT,
        };
        self.ask_silent(env, peers, census, out);
    }

    /// Makes this the current census, unless a server cannot be asked.
    fn ask_silent(
        &mut self,
        env: &mut Env,
        peers: &mut Peers,
        census: Census,
        out: &mut impl Outputs,
    ) {
        if !connect_to_all(env, peers, out) || census.silent.iter().any(|&id| peers.is_retired(id))
        {
            self.waiting.clear();
            return self.next_census(env, peers, out);
        }
        for &server in &census.silent {
            peers.send_control(env, server, ControlFrame::Census(census.question), out);
        }
        self.current = Some(census);
    }

    pub fn answered(
        &mut self,
        env: &mut Env,
        peers: &mut Peers,
        launches: &mut Launches,
        by: ServerId,
        answer: CensusAnswer,
        out: &mut impl Outputs,
    ) {
        let is_awaited = |it: &mut Census| it.question == answer.question && it.silent.remove(&by);
        // An answer may come twice, or after its round.
        let Some(mut census) = self.current.take_if(is_awaited) else { return };
        answer.held.iter().for_each(|number| _ = census.missing.remove(number));
        let watch = (answer.incarnation, answer.watch);
        census.is_sound &= *census.watches.entry(by).or_insert(watch) == watch;
        census.is_sound &= answer.servers == servers_digest(env);
        for (peer, incarnation) in answer.peers {
            let answered = census.watches.get(&peer).map(|&(incarnation, _)| incarnation);
            census.is_sound &= answered == Some(incarnation);
            census.has_left_out_peer |= answered.is_none();
        }
        if census.missing.is_empty() {
            return self.next_census(env, peers, out);
        } else if !census.silent.is_empty() {
            self.current = Some(census);
            return;
        }
        let servers = peers.active_servers(env);
        if !census.watches.keys().eq(&servers) {
            // A server has been added or retired meanwhile, or has taken a retired one's name.
        } else if !census.question.is_second {
            (census.question.is_second, census.silent) = (true, servers);
            return self.ask_silent(env, peers, census, out);
        } else if census.is_sound {
            for number in census.missing {
                launches.fail(env, AgentId { origin: census.question.origin, number }, LOST, out);
            }
        } else if census.has_left_out_peer {
            self.unconfirmed.0 += census.missing.len();
        }
        self.next_census(env, peers, out);
    }
}

/// Returns whether every server that is not retired is connected already.
fn connect_to_all(env: &mut Env, peers: &mut Peers, out: &mut impl Outputs) -> bool {
    let mut absent = peers.active_servers(env);
    absent.retain(|&server| server != env.here() && !peers.is_connected(server));
    absent.iter().for_each(|&server| peers.connect(env, server, out));
    absent.is_empty()
}

/// No other input of this server gives the same number, even after a restart.
fn unique_number(env: &Env, peers: &mut Peers) -> u64 {
    mix(mix(env.key, env.now.0), peers.next_ticket())
}

/// A digest of the scenario's servers, whatever their order.
fn servers_digest(env: &Env) -> u64 {
    env.info.directory.servers().iter().fold(0, |digest, server| digest ^ mix(server.0, 0))
}
