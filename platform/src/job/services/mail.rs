//! Requests to send, ask and reply.

use agent_api::Reason;
use agent_api::abi::{Item, service};

use super::{Served, Services, data, optional};
use crate::event::{Action, Event, Letter, Recipient, Sender, Trouble, trouble};
use crate::job::Effect;
use crate::{AgentId, ServerId, Span, Time};

impl Services<'_> {
    #[inline(never)]
    pub(super) fn mail(&mut self, request: &Item) -> Served<u64> {
        let packet = data(request, "message")?.into();
        let asks = request.code == service::ASK;
        let ask = if asks { self.turn.passport.next_serial() } else { 0 };
        let cause = self.turn.draws().pass_on();
        let effect = match self.recipient(request) {
            Ok((server, to)) => {
                let (agent, arrived) = (self.turn.passport.id, Time::ZERO);
                let sender = Sender {
                    agent,
                    server: self.place.id,
                    workload: cause.workload,
                    ask,
                    arrived,
                    slot: 0,
                };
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

    #[inline(never)]
    pub(super) fn reply(&mut self, request: &Item) -> Served<u64> {
        let packet = Ok(data(request, "reply")?.into());
        self.push(Effect::Answer { request: request.number, packet }).map(|()| 0)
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
}
