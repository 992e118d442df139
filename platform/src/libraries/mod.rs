//! The code that a server holds, and the agents and frames that wait for code.

mod pull;

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use agent_api::Reason;

use crate::env::Env;
use crate::event::{FailureReason, because};
use crate::frame::{MigratingAgent, Payload, Position};
use crate::job::PendingAgent;
use crate::journal::{Key, Row, Table};
use crate::{AgentId, Code, CodeFile, Digest, ServerId, Signer, Strategy, Time};

/// How many reasons for failed loads are remembered.
const KEPT_FAILURES: usize = 64;
/// With more libraries than this in its journal, a server that restarts drops those that no row
/// refers to. Otherwise it keeps them, since agents that are under way may still ask for them.
const KEPT_LIBRARIES: usize = 32;

#[derive(Default)]
pub(crate) struct Libraries {
    pub held: Vec<(Digest, &'static Code)>,
    /// How many libraries the server was started with. They come first in `held`.
    initial_count: usize,
    /// The file that is journalled and sent, where that may differ from the loaded code's.
    files: BTreeMap<Digest, Arc<CodeFile>>,
    /// The frames whose library the backend is loading. They are not acknowledged until it has.
    loading: Vec<(Digest, ServerId, Position)>,
    /// The agents that have arrived before their code. They are not acknowledged yet either.
    early: BTreeMap<(ServerId, Position), Arc<Payload>>,
    /// The agents to create once their code has come, and since when they have waited.
    pending: BTreeMap<AgentId, (Box<PendingAgent>, Time)>,
    /// When each missing library was last asked for.
    requested: BTreeMap<Digest, Time>,
    failures: Vec<(Digest, String, Time)>,
}

impl Libraries {
    pub fn new(initial: &[&'static Code]) -> Libraries {
        let mut libraries = Libraries::default();
        initial.iter().for_each(|code| _ = libraries.add(code));
        Libraries { initial_count: libraries.held.len(), ..libraries }
    }

    /// Returns false if the library is held already.
    pub fn add(&mut self, code: &'static Code) -> bool {
        let is_new = self.get(code.digest()).is_none();
        self.held.extend(is_new.then_some((*code.digest(), code)));
        is_new
    }

    /// Replaces held code by the same code with another signer.
    pub fn replace(&mut self, code: &'static Code) {
        if let Some((digest, held)) = self.held.iter_mut().find(|(held, _)| held == code.digest()) {
            // The file stays until `prefer_file` has written the new one.
            self.files.entry(*digest).or_insert_with(|| held.file.clone());
            *held = code;
        }
    }

    pub fn prefer_file(&mut self, env: &mut Env, file: Arc<CodeFile>) -> bool {
        let differs = self.file(&file.digest).is_some_and(|held| held.bytes != file.bytes);
        if differs {
            write_library(env, &file);
            self.files.insert(file.digest, file);
        }
        differs
    }

    #[inline]
    pub fn get(&self, digest: &Digest) -> Option<&'static Code> {
        self.held.iter().find(|(held, _)| held == digest).map(|&(_, code)| code)
    }

    /// The library, or why the server does not have it.
    pub fn require(&self, env: &Env, digest: &Digest) -> Result<&'static Code, Box<FailureReason>> {
        self.get(digest).ok_or_else(|| {
            let failure = self.failures.iter().rfind(|(failed, ..)| failed == digest);
            let absent = || format!("{} does not hold the library {digest}", env.info.name);
            because(Reason::NoCode, failure.map_or_else(absent, |(_, why, _)| why.clone()))
        })
    }

    /// The library of an agent that may come from a damaged journal, or why it cannot run.
    pub fn require_mobile(
        &self,
        env: &Env,
        agent: &MigratingAgent,
    ) -> Result<&'static Code, Box<FailureReason>> {
        let code =
            Some(self.require(env, &agent.library)?).filter(|it| it.is_mobile(agent.meta.kind));
        code.ok_or_else(|| because(Reason::Other, "its library has no such mobile agent"))
    }

    pub fn file(&self, digest: &Digest) -> Option<&Arc<CodeFile>> {
        self.files.get(digest).or(self.get(digest).map(|code| &code.file))
    }

    pub fn all(&self) -> impl Iterator<Item = &'static Code> {
        self.held.iter().map(|&(_, code)| code)
    }

    /// The agent's library, if all the code is here that the agent needs to start.
    #[inline(always)]
    pub fn code_for(&self, env: &Env, agent: &MigratingAgent) -> Option<&'static Code> {
        let code = self.get(&agent.library)?;
        (agent.meta.extra.is_none() || self.missing(env, agent).is_empty()).then_some(code)
    }

    #[inline(never)]
    pub fn missing(&self, env: &Env, agent: &MigratingAgent) -> Vec<Digest> {
        let needed = if env.strategy == Strategy::PullPerUnit { 1 } else { usize::MAX };
        agent.libraries().take(needed).filter(|it| self.get(it).is_none()).copied().collect()
    }

    /// No library is ever unloaded, so only a restart makes room. Unsigned libraries that have come
    /// since the start are not counted, so that users cannot keep an operator's code out.
    pub fn room_for(&self, env: &Env, file: &CodeFile) -> Result<(), String> {
        let all = self.all().enumerate();
        let counted =
            all.filter(|(at, code)| *at < self.initial_count || code.signer != Signer::Nobody);
        let (count, bytes) = counted
            .fold((0, 0), |(count, bytes), (_, code)| (count + 1, bytes + code.file.bytes.len()));
        let fits =
            count < env.limits.libraries && bytes + file.bytes.len() <= env.limits.code_bytes;
        if fits || self.get(&file.digest).is_some() {
            return Ok(());
        }
        Err("its code cache is full (`limits.libraries`, `limits.code_size`); restart it".into())
    }

    pub fn is_loading(&self) -> bool {
        !self.loading.is_empty()
    }

    /// Notes a frame that holds a library. Returns whether it is the first, so that loading must begin.
    pub fn begin_loading(&mut self, library: Digest, from: ServerId, position: Position) -> bool {
        let is_first = !self.loading.iter().any(|(digest, ..)| *digest == library);
        self.loading.push((library, from, position));
        is_first
    }

    /// Returns the frames that have brought the library.
    pub fn end_loading(&mut self, library: Digest) -> Vec<(ServerId, Position)> {
        let frames = self.loading.extract_if(.., |(digest, ..)| *digest == library);
        frames.map(|(_, from, position)| (from, position)).collect()
    }

    pub fn note_load_failure(&mut self, env: &Env, file: &CodeFile, error: &str) {
        let (server, CodeFile { name, digest, .. }) = (&env.info.name, file);
        let why = format!("{server} cannot load the library {name:?} ({digest}): {error}");
        self.note_failure(env, *digest, why);
    }

    fn note_failure(&mut self, env: &Env, library: Digest, why: String) {
        if self.failures.len() == KEPT_FAILURES {
            self.failures.remove(0);
        }
        self.failures.push((library, why, env.now));
    }

    /// The peer has restarted, so the numbers of its frames mean nothing any more.
    pub fn forget_frames_of(&mut self, peer: ServerId) {
        self.loading.retain(|&(_, from, _)| from != peer);
        self.early.retain(|&(from, _), _| from != peer);
    }

    /// Loads the journal's `files`, of which rows refer to the `needed` ones. Also writes the code
    /// that the server starts with, since agents may still need it when it starts with other code.
    pub fn restore(
        &mut self,
        env: &mut Env,
        files: Vec<Arc<CodeFile>>,
        needed: &BTreeSet<Digest>,
        load: &mut dyn FnMut(&Arc<CodeFile>) -> Result<&'static Code, String>,
    ) {
        // A library that is stored with other bytes has been signed again.
        let is_stored = |own: &CodeFile| {
            files.iter().any(|it| (it.digest, &it.bytes) == (own.digest, &own.bytes))
        };
        self.all()
            .filter(|code| !is_stored(&code.file))
            .for_each(|it| write_library(env, &it.file));
        let bytes: usize = files.iter().map(|file| file.bytes.len()).sum();
        let is_crowded = files.len() > KEPT_LIBRARIES.min(env.limits.libraries / 2)
            || bytes > env.limits.code_bytes / 2;
        for file in files {
            if self.get(&file.digest).is_some() {
                continue;
            }
            if is_crowded && !needed.contains(&file.digest) {
                env.journal.delete(Key::digest(Table::Code, &file.digest));
                continue;
            }
            match load(&file) {
                Ok(code) => drop(self.add(code)),
                Err(error) => self.note_load_failure(env, &file, &error),
            }
        }
    }
}

pub(crate) fn write_library(env: &mut Env, file: &Arc<CodeFile>) {
    env.journal.put(Key::digest(Table::Code, &file.digest), || Row::Code(file.clone()));
}
