//! A stationary agent's models, one for each coupler.

use std::collections::BTreeMap;

use agent_api::prelude::*;
use serde::de::DeserializeOwned;

use crate::protocol::{Abandon, Answer, Call};
use crate::{Session, Simulator};

const MOST_STUDIES: usize = 64;
/// A model that gets no call in one such period is ended, since its coupler may have been killed.
const IDLE_PERIOD: Duration = Duration::from_secs(30 * 60);

/// One coupler's model.
pub trait Instance {
    /// An error ends the model.
    fn call(&mut self, call: Call) -> Result<Answer>;
}

/// Answers the couplers' mail for a stationary agent.
pub struct Host<I> {
    /// Each with whether it has had a call in this period.
    instances: BTreeMap<AgentId, (I, bool)>,
    work: String,
}

impl<I: Instance> Host<I> {
    /// `work` is the name of a step's work.
    pub fn new(work: String) -> Host<I> {
        Host { instances: BTreeMap::new(), work }
    }

    /// `open` makes a model, on the server of that name.
    pub fn on_mail(
        &mut self,
        ctx: &mut Context,
        mail: Mail,
        open: impl FnOnce(Name) -> Result<I>,
    ) -> Result<()> {
        let coupler = mail.sender().agent;
        if mail.is::<Abandon>() {
            self.instances.remove(&coupler);
            return self.stop_timer_if_unused(ctx);
        }
        let call: Call = mail.decode()?;
        let answer = self.answer(ctx, coupler, call, open);
        if matches!(answer, Ok(Answer::Closed(_)) | Err(_)) {
            self.instances.remove(&coupler);
            self.stop_timer_if_unused(ctx)?;
        }
        let replied = answer.and_then(|answer| ctx.reply(mail, &answer));
        replied.or_else(|why| ctx.refuse_permanently(mail, why))
    }

    fn answer(
        &mut self,
        ctx: &mut Context,
        coupler: AgentId,
        call: Call,
        open: impl FnOnce(Name) -> Result<I>,
    ) -> Result<Answer> {
        if let Call::Open = call {
            ensure!(self.instances.len() < MOST_STUDIES, "it is in {MOST_STUDIES} studies already");
            if self.instances.is_empty() {
                ctx.set_timer("idle", IDLE_PERIOD)?;
            }
            self.instances.insert(coupler, (open(ctx.server())?, true));
        }
        let Some((instance, is_used)) = self.instances.get_mut(&coupler) else {
            bail!(
                "it has lost this study's state: its server or its agent has restarted, the study \
                 was silent for half an hour, or it has more than one of `instances`"
            )
        };
        *is_used = true;
        match call {
            Call::Step(_) => ctx.work(self.work.as_str(), || instance.call(call)),
            _ => instance.call(call),
        }
    }

    fn stop_timer_if_unused(&self, ctx: &mut Context) -> Result<()> {
        if self.instances.is_empty() { ctx.cancel_timer("idle") } else { Ok(()) }
    }

    /// Ends the models that have been idle.
    pub fn on_timer(&mut self, ctx: &mut Context) -> Result<()> {
        self.instances.retain(|_, (_, is_used)| std::mem::take(is_used));
        if self.instances.is_empty() { Ok(()) } else { ctx.set_timer("idle", IDLE_PERIOD) }
    }
}

/// A stationary agent that serves a [`Simulator`]. Its arguments are the model at time 0, of which
/// each coupler gets a clone. Each step is a piece of work with the name `step`.
pub struct Served<S> {
    initial: S,
    host: Host<Session<S>>,
}

impl<S: Simulator + Clone + DeserializeOwned + Send + 'static> Agent for Served<S> {
    type Args = S;

    fn create(_: &mut Context, initial: S) -> Result<Self> {
        Ok(Served { initial, host: Host::new("step".to_owned()) })
    }

    fn on_mail(&mut self, ctx: &mut Context, mail: Mail) -> Result<()> {
        self.host.on_mail(ctx, mail, |server| Ok(Session::new(self.initial.clone(), server)))
    }

    fn on_timer(&mut self, ctx: &mut Context, _: &str) -> Result<()> {
        self.host.on_timer(ctx)
    }
}
