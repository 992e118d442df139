//! Requests to go, finish, and make other agents.

use agent_api::abi::{Item, service};

use super::{Served, Services, data, encode, name, optional, text};
use crate::job::{Destination, Effect, Ending, Fault};
use crate::passport::{Creator, Passport, Purpose};
use crate::{Span, limits};

impl Services<'_> {
    #[inline(always)]
    pub(super) fn go(&mut self, request: &Item) -> Served<u64> {
        self.may_end()?;
        let timeout = optional(request.number).map_or(limits::CONNECT_TIMEOUT, Span);
        self.turn.ending = Ending::Go { to: self.destination(request), timeout };
        Ok(0)
    }

    #[inline(always)]
    pub(super) fn take_state(&mut self, request: &Item) -> Served<u64> {
        self.turn.state = data(request, "agent's state")?.to_vec();
        Ok(0)
    }

    /// For `FINISH` and `FAIL`.
    pub(super) fn end(&mut self, request: &Item) -> Served<u64> {
        self.turn.ending = if request.code == service::FAIL {
            let argument = (request.detail != 0).then(|| name(request).unwrap_or("").to_owned());
            Ending::Fail(Box::new(Fault { argument, text: text(request) }))
        } else {
            self.may_end()?;
            Ending::Finish(data(request, "result")?.into())
        };
        Ok(0)
    }

    #[inline(always)]
    fn may_end(&self) -> Result<(), &'static str> {
        match self.turn.ending {
            _ if self.turn.stationary => {
                Err("a stationary agent cannot go or finish; export it as `mobile`")
            }
            Ending::Stay => Ok(()),
            _ => Err("this handler has already chosen to go or to finish"),
        }
    }

    pub(super) fn create(&mut self, request: &Item) -> Served<u64> {
        let bytes = data(request, "new agent")?.to_vec();
        let turn = &mut *self.turn;
        if !turn.code.is_mobile(request.detail) {
            return Err("only a mobile agent can be created or cloned".into());
        }
        let (parent, cause) = (turn.passport.id, turn.draws().pass_on());
        let child = turn.draws().name(Purpose::Cause);
        let creator = Creator { agent: parent, server: self.place.id, cause: turn.follow_up() };
        let passport = Box::new(Passport {
            creator: Some(Box::new(creator)),
            ..Passport::new(child, request.detail, turn.passport.home, cause)
        });
        let effect = match request.code {
            service::CREATE => Effect::Create { passport, args: bytes },
            _ => Effect::Clone { passport, state: bytes, to: self.destination(request) },
        };
        self.push(effect)?;
        encode(&child, &mut self.turn.answer)
    }

    #[inline]
    fn destination(&self, request: &Item) -> Destination {
        let name = request.name.get();
        let unknown = |text| Box::new((String::from_utf8_lossy(name).into_owned(), text));
        self.place.directory.server(name).map_err(unknown)
    }
}
