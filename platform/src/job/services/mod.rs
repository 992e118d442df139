//! The host's side of the binary interface: checks each request of a handler, and answers it or
//! notes it as an effect.

mod board;
mod guard;
mod lifecycle;
mod mail;
mod work;

use std::hash::BuildHasher;

use agent_api::abi::{Answer, Host, Item, NONE, REFUSED, flag, service};
use agent_api::{Address, Reason, codec};

use super::snapshot::Checkpoint;
use super::{Effect, HandlerMark, HandlerState, Meter};
use crate::event::{Event, because};
use crate::meta::Purpose;
use crate::{Measurement, Name, ServerInfo, Span, Strategy, limits};

pub use guard::{PolicyGuard, PolicyViolation};

/// Serves one run of a handler.
pub struct Services<'a> {
    handler: &'a mut HandlerState,
    event: &'a Event,
    info: &'a ServerInfo,
    meter: &'a mut dyn Meter,
    /// The bytes of the latest answer to the handler.
    answer: Vec<u8>,
    in_piece: bool,
    has_worked: bool,
    /// Whether the instance held its thread before this handler.
    held_thread: bool,
    /// For the next outside effect.
    checkpoint: Option<Box<Checkpoint>>,
}

/// Refuses a request, with a text for the handler.
type Served<T> = Result<T, String>;

impl Host for Services<'_> {
    /// Each arm is a jump, so that a request pays for no other's registers.
    #[inline(always)]
    fn serve(&mut self, request: &Item) -> Answer {
        if self.handler.flags & flag::VERIFY != 0 {
            self.serve_verified(request)
        } else {
            self.dispatch(request)
        }
    }

    fn data(&self) -> &[u8] {
        &self.answer
    }
}

impl<'a> Services<'a> {
    #[inline]
    pub(super) fn new(
        handler: &'a mut HandlerState,
        event: &'a Event,
        info: &'a ServerInfo,
        meter: &'a mut dyn Meter,
    ) -> Self {
        Services {
            held_thread: handler.holds_thread,
            handler,
            event,
            info,
            meter,
            answer: Vec::new(),
            in_piece: false,
            has_worked: false,
            checkpoint: None,
        }
    }

    #[inline(always)]
    fn dispatch(&mut self, request: &Item) -> Answer {
        match request.code {
            service::RANDOM => self.answer_by(request, |services, _| {
                Ok(services.handler.draws().draw(Purpose::Agent))
            }),
            service::BEGIN_WORK | service::BEGIN_KEYED_WORK => self.begin_work(request),
            service::BEGIN_OUTSIDE => self.begin_outside(request),
            service::END_WORK => self.end_work(request),
            service::SEND | service::ASK => self.answer_by(request, Self::mail),
            service::REPLY => self.answer_by(request, Self::reply),
            service::GO => self.answer_by(request, Self::go),
            service::STATE => self.answer_by(request, Self::take_state),
            service::MARK => self.answer_by(request, Self::mark),
            service::HOLD_THREAD => self.answer_by(request, Self::hold_thread),
            _ => self.answer_by(request, Self::serve_rare),
        }
    }

    fn hold_thread(&mut self, request: &Item) -> Served<u64> {
        if !self.handler.stationary {
            return Err("only a stationary agent has threads".into());
        }
        self.handler.holds_thread = request.detail != 0;
        Ok(0)
    }

    fn mark(&mut self, request: &Item) -> Served<u64> {
        self.meter.mark(if request.detail == 0 {
            HandlerMark::Unpacked
        } else {
            HandlerMark::Packing
        });
        Ok(0)
    }

    #[inline(never)]
    fn answer_by(
        &mut self,
        request: &Item,
        serve: impl Fn(&mut Self, &Item) -> Served<u64>,
    ) -> Answer {
        match serve(self, request) {
            Ok(number) => Answer { code: 0, number },
            Err(text) => self.refuse(text),
        }
    }

    #[cold]
    #[inline(never)]
    fn refuse(&mut self, text: String) -> Answer {
        self.answer = text.into_bytes();
        Answer { code: REFUSED, number: 0 }
    }

    /// Ends a piece of work that a panic left open.
    #[inline]
    pub(super) fn close(self) {
        if self.in_piece {
            self.meter.end(None, None);
        }
    }

    #[cold]
    #[inline(never)]
    fn serve_verified(&mut self, request: &Item) -> Answer {
        let Item { code, detail, number, agent, name, data } = *request;
        if code != service::STATE && code != service::CHECKPOINT {
            let all =
                (self.handler.fingerprint, code, detail, number, agent, name.get(), data.get());
            self.handler.fingerprint = rustc_hash::FxBuildHasher.hash_one(all);
        }
        self.dispatch(request)
    }

    /// Returns the answer's number, and leaves its data in `answer`.
    fn serve_rare(&mut self, request: &Item) -> Served<u64> {
        self.answer.clear();
        let (directory, meta) = (&self.info.directory, &self.handler.meta);
        let effect = match request.code {
            service::FINISH | service::FAIL => return self.end(request),
            service::CREATE | service::CLONE | service::CREATE_FROM => return self.create(request),
            service::CHECKPOINT => return self.checkpoint(request),
            service::READ..=service::UNWATCH => return self.blackboard(request),
            service::STATUS => return self.status(request),
            service::GROUP => {
                let count = directory.group(request.name.get())?;
                if self.info.strategy == Strategy::PushAllToAll {
                    self.push(Effect::Itinerary(directory.members(request.name.get())))?;
                }
                return Ok(count.into());
            }
            service::PROVIDERS => {
                return encode(&directory.providers(request.name.get())?, &mut self.answer);
            }
            service::OWNER => {
                let owner = if request.detail == 0 { meta.owner() } else { self.sender_owner() };
                let owner = owner.cloned().unwrap_or_default();
                self.answer.extend(owner.as_bytes());
                return Ok((request.detail != 0 && self.sender_is_privileged()).into());
            }
            service::DESCRIBE => Effect::Log {
                warning: request.detail != 0,
                text: String::from_utf8_lossy(request.data.get()).into_owned(),
            },
            service::DIR => return self.dir().map(|()| 0),
            service::HOME => {
                self.answer.extend(directory.server_name(meta.home).as_bytes());
                return Ok((meta.creator().is_none() && meta.time_left().is_some()).into());
            }
            service::CREATOR => {
                let address = meta.creator().map(|creator| Address {
                    agent: creator.agent,
                    server: directory.server_name(creator.server).into(),
                });
                let is_workflow = meta.creator().is_some_and(|creator| creator.is_workflow);
                return encode(&address, &mut self.answer).map(|_| is_workflow.into());
            }
            service::CANCEL => {
                return self.push(Effect::Cancel(request.agent)).map(|()| self.info.limits.grace.0);
            }
            service::REFUSE => {
                let reason =
                    if request.detail == 0 { Reason::Refused } else { Reason::RefusedPermanently };
                let packet = Err(because(reason, text(request)));
                Effect::Answer { request: request.number, packet }
            }
            service::ABANDON => Effect::Abandon(request.number),
            service::USE_THREADS => match request.number {
                _ if !self.handler.stationary || !matches!(self.event, Event::Create(_)) => {
                    return Err("only a stationary agent's `create` can ask for threads".into());
                }
                0 => return Err("an agent needs at least 1 thread".into()),
                limit => Effect::UseThreads(limit),
            },
            service::REFUSE_STRAY => self.refuse_stray(request)?,
            service::SET_TIMER | service::CANCEL_TIMER => Effect::Timer {
                name: name(request)?.to_owned(),
                after: (request.code == service::SET_TIMER).then_some(Span(request.number)),
            },
            service::LOG => Effect::Log { warning: request.detail != 0, text: text(request) },
            service::COUNT | service::MEASURE | service::EVENT => {
                Effect::Measure(Box::new((name(request)?.into(), measurement(request)?)))
            }
            code => {
                return Err(format!("service {code} is newer than this server; upgrade Sojourn"));
            }
        };
        self.push(effect).map(|()| 0)
    }

    #[inline(always)]
    fn push_with(&mut self, make: impl FnOnce() -> Effect) -> Served<()> {
        let effects = &mut self.handler.effects;
        if effects.len() == effects.capacity() || !effects.is_empty() {
            return self.push(make());
        }
        // With room known to be there, the effect is written in place.
        effects.push(make());
        Ok(())
    }

    #[inline(never)]
    fn push(&mut self, effect: Effect) -> Served<()> {
        if self.handler.effects.len() >= limits::EFFECTS {
            return Err(format!("a handler can have at most {} effects", limits::EFFECTS));
        }
        if self.handler.effects.capacity() == 0 {
            // Most agents never have a second, and keep this room for as long as they stay.
            self.handler.effects.reserve_exact(1);
        }
        self.handler.effects.push(effect);
        Ok(())
    }

    /// Only a launch from outside has anybody to read its status.
    fn status(&mut self, request: &Item) -> Served<u64> {
        let (json, most) = (request.data.get(), limits::STATUS_BYTES);
        if json.len() > most {
            return Err(format!("the status has {} bytes of JSON; the most is {most}", json.len()));
        }
        if !self.handler.stationary && self.handler.meta.is_launch_from_outside() {
            let json = str::from_utf8(json).map_err(|_| "a status is JSON in UTF-8")?.to_owned();
            // It is the first effect, so that the handler's next status finds and replaces it.
            match self.handler.effects.first_mut() {
                Some(Effect::Status(earlier)) => *earlier = json,
                _ => self.handler.effects.insert(0, Effect::Status(json)),
            }
        }
        Ok(0)
    }

    fn sender_owner(&self) -> Option<&Name> {
        if let Event::Mail(message) = self.event { message.owner.as_deref() } else { None }
    }

    fn sender_is_privileged(&self) -> bool {
        matches!(self.event, Event::Mail(message) if message.context.is_privileged)
    }

    /// The request's data, which is a message or the like.
    #[inline]
    fn message<'r>(&self, request: &Item<'r>, what: &str) -> Served<&'r [u8]> {
        data(request, what, self.info.limits.message_bytes, "message_size")
    }

    /// The request's data, which is an agent's state or the like.
    #[inline]
    fn state<'r>(&self, request: &Item<'r>, what: &str) -> Served<&'r [u8]> {
        data(request, what, self.info.limits.agent_bytes, "agent_size")
    }

    fn dir(&mut self) -> Served<()> {
        if !self.handler.stationary {
            return Err("only a stationary agent gets its server's `dir`; ask one".into());
        }
        let server = &self.info.name;
        let missing = || format!("server \"{server}\" has no `dir`; give it one in the scenario");
        self.answer.extend(self.info.dir.as_ref().ok_or_else(missing)?.as_bytes());
        Ok(())
    }
}

fn measurement(request: &Item) -> Served<Measurement> {
    Ok(match request.code {
        service::COUNT => Measurement::Count(request.number),
        service::MEASURE => match f64::from_bits(request.number) {
            value if value.abs() <= limits::VALUE => Measurement::Value(value),
            value => {
                let most = limits::VALUE;
                return Err(format!(
                    "cannot measure {value:e}; a value is a number within ±{most:e}"
                ));
            }
        },
        _ if request.data.get().len() > limits::TEXT_BYTES => {
            return Err(format!("an event's details have at most {} bytes", limits::TEXT_BYTES));
        }
        _ => Measurement::Event(text(request)),
    })
}

fn encode(value: &impl serde::Serialize, answer: &mut Vec<u8>) -> Served<u64> {
    codec::encode(value, answer).map(|()| 0).map_err(|error| error.to_string())
}

#[inline]
fn optional(number: u64) -> Option<u64> {
    (number != NONE).then_some(number)
}

#[inline]
fn name<'a>(request: &Item<'a>) -> Served<&'a str> {
    let name = str::from_utf8(request.name.get()).ok().filter(|n| n.len() <= limits::NAME_BYTES);
    name.ok_or_else(|| format!("a name or path is UTF-8 of at most {} bytes", limits::NAME_BYTES))
}

#[inline]
fn data<'a>(request: &Item<'a>, what: &str, most: usize, key: &str) -> Served<&'a [u8]> {
    let data = request.data.get();
    if data.len() > most { Err(too_large(what, data.len(), most, key)) } else { Ok(data) }
}

#[cold]
#[inline(never)]
fn too_large(what: &str, bytes: usize, most: usize, key: &str) -> String {
    format!("the {what} has {bytes} bytes; the most is {most} (`limits.{key}`)")
}

fn text(request: &Item) -> String {
    let data = request.data.get();
    String::from_utf8_lossy(&data[..data.len().min(limits::TEXT_BYTES)]).into_owned()
}
