//! Agents as an author writes them. `Sampler` uses all that it can of the API.

use std::collections::{BTreeMap, VecDeque};
use std::path::PathBuf;

use agent_api::prelude::*;
use agent_api::{EffectKey, Entry, Random, Version, units};

export!(mobile Errand, mobile Sampler, stationary Desk);
message!(Question = 2);

#[derive(Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
enum Question {
    Double(u32),
    /// It is answered once the desk's folder has a file `open`.
    Hold,
    Refuse,
}

struct Desk {
    dir: PathBuf,
}

impl Agent for Desk {
    type Args = NoArgs;

    fn create(ctx: &mut Context, _: NoArgs) -> Result<Self> {
        Ok(Desk { dir: ctx.dir().unwrap_or_default() })
    }

    fn on_mail(&mut self, ctx: &mut Context, mail: Mail) -> Result<()> {
        let request: Request = mail.request();
        let _: (Address, Option<Name>) = (mail.sender(), ctx.sender_owner());
        match mail.decode()? {
            Question::Double(number) => {
                let doubled = ctx.work(Work::sized("double", number.into()), || 2 * number);
                ctx.reply(request, &doubled)
            }
            Question::Hold => {
                ctx.outside("hold", (), |key: EffectKey| {
                    std::fs::write(self.dir.join("holding"), key.to_string())?;
                    while !self.dir.join("open").exists() {
                        std::thread::sleep(Duration::from_millis(10));
                    }
                    Ok(())
                })?;
                ctx.reply(mail, &0u32)
            }
            Question::Refuse => ctx.refuse(&mail, "not today"),
        }
    }
}

#[derive(Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
enum Step {
    Go(Name),
    Ask(Question),
    Put(String),
    Watch(String),
    Sleep(u64),
    Wait,
}

/// Takes its steps, and returns what happened at each.
#[derive(Serialize, Deserialize)]
struct Errand {
    steps: VecDeque<Step>,
    notes: Vec<String>,
}

#[derive(Serialize, Deserialize)]
struct Steps {
    steps: VecDeque<Step>,
}

impl Errand {
    fn after(&mut self, ctx: &mut Context, note: String) -> Result<()> {
        self.notes.push(note);
        match self.steps.pop_front() {
            Some(Step::Go(server)) => ctx.go(server),
            Some(Step::Ask(question)) => ctx.ask("desk", &question),
            Some(Step::Put(path)) => {
                ctx.board().shared(Access::Read).put(&path, &7u32)?;
                self.after(ctx, format!("put {path}"))
            }
            Some(Step::Watch(path)) => ctx.board().watch(&path),
            Some(Step::Sleep(seconds)) => ctx.set_timer("nap", Duration::from_secs(seconds)),
            Some(Step::Wait) => Ok(()),
            None => ctx.finish(&self.notes),
        }
    }
}

impl Agent for Errand {
    type Args = Steps;

    fn create(ctx: &mut Context, Steps { steps }: Steps) -> Result<Self> {
        let mut errand = Errand { steps, notes: vec![] };
        errand.after(ctx, "created".into())?;
        Ok(errand)
    }

    fn on_arrival(&mut self, ctx: &mut Context) -> Result<()> {
        let note = format!("at {}", ctx.server());
        self.after(ctx, note)
    }

    fn on_mail(&mut self, ctx: &mut Context, mail: Mail) -> Result<()> {
        self.after(ctx, format!("mail {}", mail.decode::<String>()?))
    }

    fn on_reply(&mut self, ctx: &mut Context, reply: Reply) -> Result<()> {
        self.after(ctx, format!("reply {}", reply.decode::<u32>()?))
    }

    fn on_timer(&mut self, ctx: &mut Context, timer: &str) -> Result<()> {
        self.after(ctx, format!("timer {timer}"))
    }

    fn on_change(&mut self, ctx: &mut Context, path: &str) -> Result<()> {
        ctx.board().unwatch(path)?;
        self.after(ctx, format!("changed {path}"))
    }

    fn on_recall(&mut self, ctx: &mut Context) -> Result<()> {
        ctx.finish("recalled")
    }
}

#[derive(Clone, Serialize, Deserialize)]
struct Sampler {
    route: Itinerary,
    patience: Duration,
    born: Time,
    asked: Option<AskId>,
    child: Option<AgentId>,
    original: Option<Address>,
    notes: Json<BTreeMap<String, String>>,
}

#[derive(Deserialize)]
struct Sample {
    servers: Servers,
    #[serde(deserialize_with = "units::duration")]
    patience: Duration,
    #[serde(deserialize_with = "units::size")]
    size: u64,
}

impl Sampler {
    fn note(&mut self, what: &str, value: impl ToString) {
        self.notes.0.insert(what.into(), value.to_string());
    }

    fn draw(mut random: Random) -> Result<()> {
        let mut bytes = [0; 8];
        random.fill(&mut bytes);
        random.shuffle(&mut bytes);
        let _: (u64, Duration) = (random.bits(), random.exponential(Duration::from_secs(1)));
        ensure!(random.pick(&bytes).is_some(), "nothing was picked");
        if random.below(3) >= 3 || random.fraction() >= 1.0 {
            bail!("a draw is out of its range");
        }
        Ok(())
    }
}

impl Agent for Sampler {
    type Args = Sample;

    fn create(ctx: &mut Context, Sample { servers, patience, size }: Sample) -> Result<Self> {
        if size == 0 {
            return Err(Error::argument("size", "it cannot be 0"));
        }
        let route = ctx.itinerary(&servers)?.laps(1).shuffled(&mut ctx.random());
        let (born, notes) = (ctx.now(), Json(BTreeMap::new()));
        let mut sampler =
            Sampler { route, patience, born, asked: None, child: None, original: None, notes };
        sampler.note("stops", sampler.route.remaining());
        sampler.note("size", size);
        sampler.note("home", ctx.home());
        sampler.note("owner", ctx.owner().ok_or_else(|| Error::new("it has no owner"))?);
        sampler.note("desk", ctx.providers("desk")?.names()[0].as_str());
        Sampler::draw(ctx.random())?;
        Sampler::draw(Random::new(7))?;
        let first = sampler.route.next().ok_or_else(|| Error::new("it has no stop"))?;
        ctx.go_within(first, patience)?;
        Ok(sampler)
    }

    fn on_arrival(&mut self, ctx: &mut Context) -> Result<()> {
        if let Some(original) = &self.original {
            ensure!(ctx.creator().is_some_and(|it| it.agent == original.agent), "a stranger");
            return ctx.finish(&["cloned"]);
        }
        let square = Work::sized_by("square", |square: &u64| *square);
        self.note("square", ctx.work_keyed(square, &9, || Ok(9 * 9))?);
        ctx.ask_within("desk", &Question::Double(21), self.patience)?;
        self.asked = ctx.last_ask();
        Ok(())
    }

    fn on_reply(&mut self, ctx: &mut Context, reply: Reply) -> Result<()> {
        ensure!(reply.is::<u32>() && Some(reply.ask()) == self.asked, "a wrong reply");
        self.note("doubled", reply.decode::<u32>()?);
        let path = ctx.id().to_string();
        ctx.board().compare_and_set(&path, None, &5u8)
    }

    fn on_compare_and_set(&mut self, ctx: &mut Context, path: &str, won: bool) -> Result<()> {
        ensure!(won, "another has its entry");
        let entry: Option<Entry<u8>> = ctx.board().get(path)?;
        let Some(entry) = entry else {
            self.child = Some(ctx.create::<Errand>(&Steps { steps: VecDeque::new() })?);
            return Ok(());
        };
        let version: Version = entry.version;
        self.note("entry", entry.value);
        self.note("listed", ctx.board().list(path)?.len());
        ctx.board().grant(path, Grantee::Stationary("desk"), Access::Write)?;
        ctx.board().grant(path, Grantee::Everyone, Access::None)?;
        ctx.board().compare_and_remove(path, version)
    }

    fn on_finished(&mut self, ctx: &mut Context, child: Finished) -> Result<()> {
        let said = child.decode::<Vec<String>>()?.concat();
        if Some(child.agent()) == self.child {
            self.note("child", said);
            let clone = Sampler { original: Some(ctx.address()), ..self.clone() };
            let home = ctx.home();
            return ctx.clone_to(home, &clone).map(drop);
        }
        self.note("clone", said);
        ctx.ask("desk", &Question::Refuse)
    }

    fn on_failure(&mut self, ctx: &mut Context, failure: Failure) -> Result<()> {
        let (Action::Ask(_), Reason::Refused) = (&failure.action, failure.reason) else {
            return Err(failure.into());
        };
        self.note("refused", failure.text.contains("not today"));
        ctx.set_timer("never", self.patience)?;
        let own = ctx.address();
        ctx.send(own, &"to itself".to_owned())
    }

    fn on_mail(&mut self, ctx: &mut Context, mail: Mail) -> Result<()> {
        ensure!(mail.is::<String>(), "wrong mail");
        self.note("mail", mail.decode::<String>()?);
        ctx.cancel_timer("never")?;
        ctx.count("samples", 3)?;
        let bytes = ctx.size_of(&0u64)?;
        ctx.measure("bytes", bytes as f64)?;
        ctx.event("sampled", &self.born.since_start().is_zero())?;
        ctx.log("it is done");
        ctx.next_or_finish(&mut self.route, &self.notes)
    }
}
