//! The code that a server holds, and code that arrives.

use std::sync::Arc;

use agent_api::Reason;

use crate::event::{Trouble, trouble};
use crate::frame::Position;
use crate::{Code, CodeFile, Digest, Outputs, Record, Server, ServerId, Time};

/// How many reasons for failed loads are remembered.
const KEPT_REASONS: usize = 64;

#[derive(Default)]
pub(super) struct Libraries {
    held: Vec<(Digest, &'static Code)>,
    /// The frames whose library the backend is loading. They are not acknowledged until it has.
    loading: Vec<(Digest, ServerId, Position)>,
    failed: Vec<(Digest, String)>,
}

impl Libraries {
    pub fn add(&mut self, code: &'static Code) {
        if self.get(code.digest()).is_none() {
            self.held.push((*code.digest(), code));
        }
    }

    #[inline]
    pub fn get(&self, digest: &Digest) -> Option<&'static Code> {
        self.held.iter().find(|(held, _)| held == digest).map(|&(_, code)| code)
    }

    pub fn digests(&self) -> Vec<Digest> {
        self.held.iter().map(|&(digest, _)| digest).collect()
    }

    pub fn is_loading(&self) -> bool {
        !self.loading.is_empty()
    }

    /// The peer has restarted, so the numbers of its frames mean nothing any more.
    pub fn forget_frames_of(&mut self, peer: ServerId) {
        self.loading.retain(|&(_, from, _)| from != peer);
    }
}

impl Server {
    #[inline]
    pub(super) fn code(&self, digest: &Digest) -> Result<&'static Code, Box<Trouble>> {
        self.libraries.get(digest).ok_or_else(|| {
            let failed = self.libraries.failed.iter().rfind(|(failed, _)| failed == digest);
            let absent = || format!("{} does not hold the library {digest}", self.place.name);
            trouble(Reason::NoCode, failed.map_or_else(absent, |(_, why)| why.clone()))
        })
    }

    pub(super) fn load(
        &mut self,
        from: ServerId,
        position: Position,
        file: Arc<CodeFile>,
        out: &mut impl Outputs,
    ) {
        let first = !self.libraries.loading.iter().any(|(digest, ..)| *digest == file.digest);
        self.libraries.loading.push((file.digest, from, position));
        if first {
            out.load(file);
        }
    }

    /// The answer to [`Outputs::load`].
    #[inline(never)]
    pub fn loaded(
        &mut self,
        now: Time,
        file: &CodeFile,
        code: Result<&'static Code, String>,
        out: &mut impl Outputs,
    ) {
        self.now = now;
        let (library, libraries) = (file.digest, &mut self.libraries);
        let frames: Vec<_> = libraries.loading.extract_if(.., |(d, ..)| *d == library).collect();
        match code {
            Ok(code) => {
                libraries.add(code);
                if let Some(&(_, from, _)) = frames.first() {
                    let bytes = file.bytes.len() as u64;
                    out.record(now, Record::CodeReceived { library, from, bytes });
                }
                self.announce(library, out);
            }
            Err(cause) => {
                let (server, name) = (&self.place.name, &file.name);
                let why = format!("{server} cannot load the library {name:?} ({library}): {cause}");
                if libraries.failed.len() == KEPT_REASONS {
                    libraries.failed.remove(0);
                }
                libraries.failed.push((library, why));
            }
        }
        for (_, from, position) in frames {
            self.code_dealt_with(from, position, self.code(&library).err(), out);
        }
        self.settle(out);
    }
}
