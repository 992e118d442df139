//! The stationary agent that serves an FMU.

mod process;

use std::collections::BTreeMap;
use std::path::{Component, Path, PathBuf};

use agent_api::prelude::*;
use cosim::Host;
use cosim::protocol::Abandon;

use process::Process;

pub struct Fmu {
    args: Args,
    dir: PathBuf,
    host: Host<Process>,
}

#[derive(Deserialize)]
pub struct Args {
    file: String,
    #[serde(default)]
    parameters: BTreeMap<String, serde_json::Value>,
    /// The longest that one call may take.
    #[serde(default = "default_timeout", deserialize_with = "crate::positive_time")]
    timeout: Duration,
    #[serde(default = "default_work")]
    work: String,
    /// Those who may use it although they are not privileged.
    #[serde(default)]
    owners: Vec<Name>,
}

fn default_timeout() -> Duration {
    Duration::from_secs(60)
}

fn default_work() -> String {
    "step".to_owned()
}

impl Agent for Fmu {
    type Args = Args;

    fn create(ctx: &mut Context, mut args: Args) -> Result<Self> {
        let is_plain = |part| matches!(part, Component::Normal(_) | Component::CurDir);
        if !Path::new(&args.file).components().all(is_plain) {
            let why = "an FMU is native code, so it must lie inside its server's `dir`; give its \
                       path from there";
            return Err(Error::argument("file", why));
        }
        args.parameters = flattened("", std::mem::take(&mut args.parameters));
        Ok(Fmu { dir: ctx.dir()?, host: Host::new(args.work.clone()), args })
    }

    fn on_mail(&mut self, ctx: &mut Context, mail: Mail) -> Result<()> {
        let may_use = ctx.sender_is_privileged()
            || ctx.sender_owner().is_some_and(|owner| self.args.owners.contains(&owner));
        if !may_use && !mail.is::<Abandon>() {
            let why = "only administrators may run an FMU, and trusted agents that they or the \
                       scenario launched; to allow another owner, list it in `args.owners`";
            return ctx.refuse_permanently(mail, why);
        }
        self.host.on_mail(ctx, mail, |server| Process::start(&self.args, &self.dir, server))
    }

    fn on_timer(&mut self, ctx: &mut Context, _: &str) -> Result<()> {
        self.host.on_timer(ctx)
    }
}

/// The names of variables often have dots, which TOML reads as tables unless they are quoted.
fn flattened(
    prefix: &str,
    table: impl IntoIterator<Item = (String, serde_json::Value)>,
) -> BTreeMap<String, serde_json::Value> {
    let entries = table.into_iter().flat_map(|(name, value)| match value {
        serde_json::Value::Object(inner) => flattened(&format!("{prefix}{name}."), inner),
        value => BTreeMap::from([(format!("{prefix}{name}"), value)]),
    });
    entries.collect()
}
