//! The host's side of the binary interface: checks each request of a handler, and answers it or
//! notes it as an effect.

use std::hash::BuildHasher;

use agent_api::abi::{Answer, Host, Item, NONE, REFUSED, begin, flag, service};
use agent_api::{Access, Address, Reason, codec};

use super::{Begin, Destination, Effect, Ending, Fault, Meter, Piece, PieceKind, Turn};
use crate::blackboard::Change;
use crate::event::{Action, Event, Letter, Recipient, Sender, Trouble, trouble};
use crate::passport::{Creator, Passport, Purpose};
use crate::{AgentId, Place, ServerId, Span, StationaryId, Time, limits};

/// Serves one run of a handler.
pub struct Services<'a> {
    turn: &'a mut Turn,
    place: &'a Place,
    meter: &'a mut dyn Meter,
    in_piece: bool,
    /// The bytes of the latest answer.
    answer: Vec<u8>,
}

/// Refuses a request, with a text for the handler.
type Served<T> = Result<T, String>;

impl Host for Services<'_> {
    #[inline]
    fn serve(&mut self, request: &Item) -> Answer {
        if self.turn.flags & flag::VERIFY != 0 {
            self.fingerprint(request);
        }
        let served = match request.code {
            service::RANDOM => Ok(self.turn.draws().draw(Purpose::Agent)),
            service::BEGIN_WORK | service::BEGIN_KEYED_WORK | service::BEGIN_OUTSIDE => {
                return self.begin(request);
            }
            service::END_WORK => {
                if std::mem::take(&mut self.in_piece) {
                    let value = (request.detail != 0).then(|| request.data.get());
                    self.meter.end(optional(request.number), value);
                }
                Ok(0)
            }
            service::SEND | service::ASK => self.mail(request),
            service::REPLY => self.reply(request),
            service::GO | service::FINISH | service::STATE | service::FAIL => self.end(request),
            _ => self.serve_rare(request),
        };
        match served {
            Ok(number) => Answer { code: 0, number },
            Err(text) => {
                self.answer = text.into_bytes();
                Answer { code: REFUSED, number: 0 }
            }
        }
    }

    fn data(&self) -> &[u8] {
        &self.answer
    }
}

impl<'a> Services<'a> {
    #[inline]
    pub(super) fn new(turn: &'a mut Turn, place: &'a Place, meter: &'a mut dyn Meter) -> Self {
        Services { turn, place, meter, in_piece: false, answer: Vec::new() }
    }

    /// Ends a piece of work that a panic left open.
    #[inline]
    pub(super) fn close(self) {
        if self.in_piece {
            self.meter.end(None, None);
        }
    }

    #[inline(never)]
    fn begin(&mut self, request: &Item) -> Answer {
        if std::mem::replace(&mut self.in_piece, true) {
            self.meter.end(None, None);
        }
        let (kind, number) = match request.code {
            service::BEGIN_WORK => (PieceKind::Work, 0),
            service::BEGIN_KEYED_WORK => (PieceKind::Keyed(request.data.get()), 0),
            _ => (PieceKind::Outside, self.turn.passport.next_serial()),
        };
        let agent = self.turn.passport.id;
        let draws = self.turn.draws();
        let (workload, draw) = (draws.cause.workload, draws.draw(Purpose::Work));
        let name = name(request).unwrap_or("(a name that is too long)");
        let code = match self.meter.begin(Piece { name, kind, draw, agent, workload }) {
            Begin::Run => begin::RUN,
            Begin::Skip => begin::SKIP,
            Begin::RunAndKeep => begin::RUN_AND_KEEP,
            Begin::Known(value) => {
                value.clone_into(&mut self.answer);
                begin::KNOWN
            }
        };
        Answer { code, number }
    }

    #[cold]
    fn fingerprint(&mut self, request: &Item) {
        let Item { code, detail, number, agent, name, data } = *request;
        if code != service::STATE {
            let all = (self.turn.fingerprint, code, detail, number, agent, name.get(), data.get());
            self.turn.fingerprint = rustc_hash::FxBuildHasher.hash_one(all);
        }
    }

    #[inline(never)]
    fn reply(&mut self, request: &Item) -> Served<u64> {
        let packet = Ok(data(request, "reply")?.into());
        self.push(Effect::Answer { request: request.number, packet }).map(|()| 0)
    }

    /// Returns the answer's number, and leaves its data in `self.answer`.
    #[inline(never)]
    fn serve_rare(&mut self, request: &Item) -> Served<u64> {
        self.answer.clear();
        let (directory, passport) = (&self.place.directory, &self.turn.passport);
        let effect = match request.code {
            service::CREATE | service::CLONE => return self.create(request),
            service::READ..=service::UNWATCH => return self.blackboard(request),
            service::GROUP => return Ok(directory.group(request.name.get())?.into()),
            service::DIR => return self.dir().map(|()| 0),
            service::HOME => {
                self.answer.extend(directory.server_name(passport.home).as_bytes());
                return Ok(0);
            }
            service::CREATOR => {
                let address = passport.creator.as_ref().map(|creator| Address {
                    agent: creator.agent,
                    server: directory.server_name(creator.server).into(),
                });
                return encode(&address, &mut self.answer);
            }
            service::REFUSE => {
                let packet = Err(trouble(Reason::Refused, text(request)));
                Effect::Answer { request: request.number, packet }
            }
            service::SET_TIMER | service::CANCEL_TIMER => Effect::Timer {
                name: name(request)?.to_owned(),
                after: (request.code == service::SET_TIMER).then_some(Span(request.number)),
            },
            service::LOG => Effect::Log { warning: request.detail != 0, text: text(request) },
            code => {
                return Err(format!("service {code} is newer than this server; upgrade Sojourn"));
            }
        };
        self.push(effect).map(|()| 0)
    }

    #[inline(always)]
    fn push(&mut self, effect: Effect) -> Served<()> {
        if self.turn.effects.len() >= limits::EFFECTS {
            return Err(format!("a handler can have at most {} effects", limits::EFFECTS));
        }
        self.turn.effects.push(effect);
        Ok(())
    }

    fn dir(&mut self) -> Served<()> {
        if !self.turn.stationary {
            return Err("only a stationary agent gets its server's `dir`; ask one".into());
        }
        let server = &self.place.name;
        let missing = || format!("server \"{server}\" has no `dir`; give it one in the scenario");
        self.answer.extend(self.place.dir.as_ref().ok_or_else(missing)?.as_bytes());
        Ok(())
    }

    #[inline(never)]
    fn mail(&mut self, request: &Item) -> Served<u64> {
        let packet = data(request, "message")?.into();
        let asks = request.code == service::ASK;
        let ask = if asks { self.turn.passport.next_serial() } else { 0 };
        let cause = self.turn.draws().pass_on();
        let effect = match self.recipient(request) {
            Ok((server, to)) => {
                let (agent, arrived) = (self.turn.passport.id, Time::ZERO);
                let sender = Sender { agent, server: self.place.id, ask, arrived };
                let timeout = optional(request.number).filter(|_| asks).map(Span);
                Effect::Mail {
                    server,
                    to,
                    letter: Box::new(Letter { sender, cause, packet }),
                    timeout,
                }
            }
            Err(trouble) => {
                let action = if asks { Action::Ask(ask) } else { Action::Send };
                let cause = self.turn.follow_up();
                Effect::Tell(Box::new(Event::Failure { action, trouble, cause }))
            }
        };
        self.push(effect).map(|()| ask)
    }

    #[inline]
    fn recipient(&self, request: &Item) -> Result<(ServerId, Recipient), Box<Trouble>> {
        let (directory, text) = (&self.place.directory, request.name.get());
        let (who, server) = if request.agent != AgentId::default() {
            (Recipient::Agent(request.agent), text)
        } else {
            let at = text.iter().position(|&byte| byte == b'@');
            let (who, server) = at.map_or((text, &[][..]), |at| (&text[..at], &text[at + 1..]));
            let who = match AgentId::parse(who) {
                Some(agent) => Recipient::Agent(agent),
                None => Recipient::Stationary(
                    directory
                        .stationary(who)
                        .map_err(|text| trouble(Reason::UnknownAgent, text))?,
                ),
            };
            (who, server)
        };
        if server.is_empty() {
            return Ok((self.place.id, who));
        }
        let server =
            directory.server(server).map_err(|text| trouble(Reason::UnknownServer, text))?;
        Ok((server, who))
    }

    #[inline]
    fn destination(&self, request: &Item) -> Destination {
        let name = request.name.get();
        let unknown = |text| Box::new((String::from_utf8_lossy(name).into_owned(), text));
        self.place.directory.server(name).map_err(unknown)
    }

    #[inline(never)]
    fn end(&mut self, request: &Item) -> Served<u64> {
        self.turn.ending = match request.code {
            service::STATE => {
                self.turn.state = data(request, "agent's state")?.to_vec();
                return Ok(0);
            }
            service::FAIL => {
                let argument =
                    (request.detail != 0).then(|| name(request).unwrap_or("").to_owned());
                Ending::Fail(Box::new(Fault { argument, text: text(request) }))
            }
            _ if self.turn.stationary => {
                return Err("a stationary agent cannot go or finish; export it as `mobile`".into());
            }
            _ if !matches!(self.turn.ending, Ending::Stay) => {
                return Err("this handler has already chosen to go or to finish".into());
            }
            service::GO => {
                let timeout = optional(request.number).map_or(limits::CONNECT_TIMEOUT, Span);
                Ending::Go { to: self.destination(request), timeout }
            }
            _ => Ending::Finish(data(request, "result")?.into()),
        };
        Ok(0)
    }

    fn create(&mut self, request: &Item) -> Served<u64> {
        let bytes = data(request, "new agent")?.to_vec();
        let turn = &mut *self.turn;
        if !turn.code.is_mobile(request.detail) {
            return Err("only a mobile agent can be created or cloned".into());
        }
        let (parent, number) = (turn.passport.id, turn.passport.next_serial());
        let cause = turn.draws().pass_on();
        let creator = Creator { agent: parent, server: self.place.id, cause: turn.follow_up() };
        let passport = Box::new(Passport {
            creator: Some(Box::new(creator)),
            ..Passport::new(parent.child(number), request.detail, turn.passport.home, cause)
        });
        let effect = match request.code {
            service::CREATE => Effect::Create { passport, args: bytes },
            _ => Effect::Clone { passport, state: bytes, to: self.destination(request) },
        };
        self.push(effect).map(|()| number)
    }

    fn blackboard(&mut self, request: &Item) -> Served<u64> {
        let (path, user) = (name(request)?, self.turn.user());
        let may_be_root = matches!(request.code, service::LIST | service::WATCH | service::UNWATCH);
        if path.split('/').any(str::is_empty) && !(may_be_root && path.is_empty()) {
            return Err(format!(
                "{path:?} is not a path; join names with \"/\", as in \"locks/a\""
            ));
        }
        let access = match request.detail {
            0 => Access::None,
            1 => Access::Read,
            _ => Access::Write,
        };
        let change = match request.code {
            service::READ => {
                let entry = self.turn.board.read(user, path).map_err(|trouble| trouble.text)?;
                self.answer.extend(entry.map_or(&[][..], |entry| &entry.packet));
                return Ok(entry.map_or(0, |entry| entry.version));
            }
            service::LIST => {
                let paths: Vec<_> = self.turn.board.list(user, path).iter().map(|e| e.0).collect();
                return encode(&paths, &mut self.answer);
            }
            service::WATCH | service::UNWATCH => {
                let on = request.code == service::WATCH;
                return self.push(Effect::Watch { path: path.to_owned(), on }).map(|()| 0);
            }
            service::REMOVE => Change::Remove,
            service::GRANT => Change::Grant(self.grantee(request)?, access),
            _ => Change::Write {
                packet: data(request, "entry")?.into(),
                shared: access,
                expected: (request.code == service::COMPARE_AND_SET).then_some(request.number),
            },
        };
        self.push(Effect::Board { path: path.to_owned(), change: Box::new(change) }).map(|()| 0)
    }

    fn grantee(&self, request: &Item) -> Served<Option<AgentId>> {
        Ok(match request.data.get() {
            _ if request.number == 1 => None,
            [] => Some(request.agent),
            name => {
                let id: StationaryId = self.place.directory.stationary(name)?;
                Some(self.place.stationary_agent(id))
            }
        })
    }
}

fn encode(value: &impl serde::Serialize, answer: &mut Vec<u8>) -> Served<u64> {
    codec::encode(value, answer).map(|()| 0).map_err(|cause| cause.to_string())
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
fn data<'a>(request: &Item<'a>, what: &str) -> Served<&'a [u8]> {
    let (data, most) = (request.data.get(), limits::ITEM_BYTES >> 20);
    if data.len() > limits::ITEM_BYTES {
        return Err(format!("the {what} has {} bytes; the most is {most} MiB", data.len()));
    }
    Ok(data)
}

fn text(request: &Item) -> String {
    let data = request.data.get();
    String::from_utf8_lossy(&data[..data.len().min(limits::TEXT_BYTES)]).into_owned()
}
