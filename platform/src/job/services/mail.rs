//! Requests to send, ask and reply.

use agent_api::Reason;
use agent_api::abi::{Item, service};

use super::{Served, Services, data, optional};
use crate::event::{Action, Event, Letter, Recipient, Sender, Trouble, trouble};
use crate::job::Effect;
use crate::{AgentId, ServerId, Span, Time};

impl Services<'_> {
    #[inline(always)]
    pub(super) fn mail(&mut self, request: &Item) -> Served<u64> {
        let packet = data(request, "message")?;
        let asks = request.code == service::ASK;
        let ask = if asks { self.turn.passport.next_serial() } else { 0 };
        let cause = self.turn.draws().pass_on();
        let (server, to) = match self.recipient(request) {
            Ok(found) => found,
            Err(trouble) => return self.undeliverable(ask, trouble),
        };
        let (agent, here) = (self.turn.passport.id, self.place.id);
        let room = Box::new_uninit();
        let sender = Sender {
            agent,
            server: here,
            workload: cause.workload,
            ask,
            arrived: Time::ZERO,
            slot: 0,
        };
        let letter = Box::write(room, Letter { sender, cause, packet: packet.into() });
        let timeout = optional(request.number).filter(|_| asks).map(Span);
        self.push_with(|| Effect::Mail { server, to, letter, timeout }).map(|()| ask)
    }

    #[cold]
    fn undeliverable(&mut self, ask: u64, trouble: Box<Trouble>) -> Served<u64> {
        let (action, cause) =
            (if ask != 0 { Action::Ask(ask) } else { Action::Send }, self.turn.follow_up());
        self.push(Effect::Tell(Box::new(Event::Failure { action, trouble, cause }))).map(|()| ask)
    }

    #[inline(always)]
    pub(super) fn reply(&mut self, request: &Item) -> Served<u64> {
        let packet = data(request, "reply")?.into();
        self.push_with(|| Effect::Answer { request: request.number, packet: Ok(packet) })
            .map(|()| 0)
    }

    #[inline(always)]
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
