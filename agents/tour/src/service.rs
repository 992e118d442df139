//! The stationary agent that visitors and callers ask.

use agent_api::prelude::*;

use crate::tour::noise;

message!(Data);

/// Bytes that mean nothing.
#[derive(Serialize, Deserialize)]
pub struct Data(#[serde(with = "serde_bytes")] pub Vec<u8>);

/// Does one piece of work for each request, whatever it says, and replies.
pub struct Service {
    work: Name,
    reply: Data,
}

#[derive(Deserialize)]
pub struct ServiceArgs {
    work: Name,
    #[serde(default, deserialize_with = "agent_api::units::size")]
    reply: u64,
}

impl Agent for Service {
    type Args = ServiceArgs;

    fn create(ctx: &mut Context, args: ServiceArgs) -> Result<Self> {
        Ok(Service { work: args.work, reply: Data(noise("reply", args.reply, &mut ctx.random())?) })
    }

    fn on_mail(&mut self, ctx: &mut Context, mail: Mail) -> Result<()> {
        ctx.work(&self.work, || ());
        if self.reply.0.is_empty() { ctx.reply(mail, &()) } else { ctx.reply(mail, &self.reply) }
    }
}
