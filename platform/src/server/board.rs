//! Applies changes to the blackboard, and tells the agents that watch.

use agent_api::Access;

use crate::blackboard::{Applied, Change, Entry, User, ancestry};
use crate::event::{Action, Event};
use crate::resident::Role;
use crate::{Job, Outputs, Server};

impl Server {
    #[inline(never)]
    pub(super) fn change_board(
        &mut self,
        job: &mut Job,
        path: String,
        change: Change,
        out: &mut impl Outputs,
    ) {
        let compares = change.expected().is_some();
        match self.board.apply(job.turn.user(), &path, change) {
            Ok(applied) => {
                if compares {
                    let (won, cause) =
                        (matches!(applied, Applied::Changed(_)), job.turn.follow_up());
                    self.deliver(job.slot, Event::Compared { path: path.clone(), won, cause }, out);
                }
                if let Applied::Changed(entry) = applied {
                    self.tell_watchers(&path, &entry, out);
                }
            }
            Err(trouble) => {
                let (action, cause) = (Action::Write(path), job.turn.follow_up());
                self.deliver(job.slot, Event::Failure { action, trouble, cause }, out);
            }
        }
    }

    fn tell_watchers(&mut self, path: &str, entry: &Entry, out: &mut impl Outputs) {
        let watchers = ancestry(path).filter_map(|above| self.watchers.get(above)).flatten();
        let mut slots: Vec<usize> = watchers.copied().collect();
        slots.sort_unstable();
        slots.dedup();
        for slot in slots {
            let resident = &self.residents[slot];
            let stationary = matches!(resident.role, Role::Stationary { .. });
            if entry.allows(User { id: resident.id, stationary }, Access::Read) {
                self.tell_change(slot, path.to_owned(), out);
            }
        }
    }

    fn tell_change(&mut self, slot: usize, path: String, out: &mut impl Outputs) {
        if self.residents[slot].extras().changed.insert(path.clone()) {
            self.deliver(slot, Event::Change(path), out);
        }
    }

    #[inline(never)]
    pub(super) fn watch(&mut self, job: &Job, path: String, on: bool, out: &mut impl Outputs) {
        let watches = &mut self.residents[job.slot].extras().watches;
        if !on {
            watches.remove(&path);
            return self.unwatch(job.slot, &path);
        }
        if watches.insert(path.clone()) {
            // The handler read the board as of its start, and must miss nothing since.
            for changed in self.board.changed_since(&job.turn.board, job.turn.user(), &path) {
                self.tell_change(job.slot, changed, out);
            }
            self.watchers.entry(path).or_default().insert(job.slot);
        }
    }

    pub(super) fn unwatch(&mut self, slot: usize, path: &str) {
        if let Some(slots) = self.watchers.get_mut(path) {
            slots.remove(&slot);
            if slots.is_empty() {
                self.watchers.remove(path);
            }
        }
    }
}
