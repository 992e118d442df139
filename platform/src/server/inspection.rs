//! Shows an operator the state of an agent.
//!
//! That runs the agent's own code, for a time that grows with its state. So the server hands it out
//! as it does a handler, and goes on meanwhile.

use std::sync::Arc;

use super::views::AgentView;
use crate::frame::Payload;
use crate::job::IdleJob;
use crate::residents::Hold;
use crate::{AgentId, Job, Outputs, Server, ServerInfo, Time};

/// One copy of an agent. It must go back to [`Server::inspected`].
pub struct Inspection {
    pub view: AgentView,
    subject: Subject,
}

enum Subject {
    /// An outcome's result, or why the state cannot be had.
    Known(Result<String, String>),
    /// A job of its own, with the encoded state.
    Copy(Box<Job>),
    /// The resident's job. Its events wait until that is back.
    Lent(Box<Job>),
}

impl Inspection {
    /// The state as JSON, or why it cannot be had. It may run on any thread.
    pub fn run(&mut self, info: &ServerInfo) -> Result<String, String> {
        match &mut self.subject {
            Subject::Known(state) => state.clone(),
            Subject::Copy(job) | Subject::Lent(job) => job.inspect(info),
        }
    }
}

impl Server {
    /// Each copy of an agent that is here, on its way from here or set aside.
    pub fn inspect(&mut self, agent: AgentId, now: Time) -> Vec<Inspection> {
        let resident = self.residents.slot_of(agent).map(|slot| Inspection {
            view: self.view(&self.residents[slot], now),
            subject: self.lend(slot),
        });
        let others = self.outgoing_views(now, move |found| found == agent);
        let others =
            others.map(|(payload, view)| Inspection { view, subject: self.copy_of(payload) });
        resident.into_iter().chain(others).collect()
    }

    fn copy_of(&self, payload: &Arc<Payload>) -> Subject {
        match &**payload {
            Payload::Agent(agent) => match self.libraries.require(&self.env, &agent.library) {
                Ok(code) => {
                    let job = Job::new(code, agent.meta.clone(), 0, &self.env.info);
                    Subject::Copy(job.with_payload(payload.clone()))
                }
                Err(why) => Subject::Known(Err(why.text)),
            },
            Payload::Outcome(outcome) => Subject::Known(outcome.text()),
            _ => unreachable!("only agents and outcomes have a view"),
        }
    }

    fn lend(&mut self, slot: usize) -> Subject {
        let resident = &mut self.residents[slot];
        if !resident.is_mobile() {
            return Subject::Known(Err("it is a stationary agent".to_owned()));
        } else if let Some(job) = resident.job.take() {
            return Subject::Lent(job);
        }
        let held = resident.rare.as_ref().and_then(|rare| rare.held.as_ref());
        let encoded = held.and_then(|(job, hold)| match hold {
            // It has been encoded to leave, perhaps to no bytes at all.
            Hold::Pinned { .. } => job.encoded().or_else(|| Some(job.to_payload(vec![]))),
            _ => job.encoded(),
        });
        if let Some(payload) = encoded {
            return self.copy_of(&payload);
        }
        match resident.take_held(|_| true) {
            Some((job, hold)) => {
                resident.rare().hold_while_lent = Some(hold);
                Subject::Lent(job)
            }
            None => Subject::Known(Err("it is in a handler".to_owned())),
        }
    }

    /// Lets the agent go on with the events and any termination that have come meanwhile.
    pub fn inspected(&mut self, now: Time, inspection: Inspection, out: &mut impl Outputs) {
        // The inspection of a copy has held nothing up.
        let Subject::Lent(job) = inspection.subject else { return };
        self.env.now = now;
        let (slot, resident) = (job.slot, &mut self.residents[job.slot]);
        let is_terminated = resident.termination().is_some();
        match resident.rare.as_mut().and_then(|rare| rare.hold_while_lent.take()) {
            Some(hold) => resident.rare().held = Some((job, hold)),
            None if is_terminated => resident.job = IdleJob::Whole(job),
            None => self.run_next(job, out),
        }
        self.terminate_if_due(slot, out);
        self.end_input(out);
    }
}
