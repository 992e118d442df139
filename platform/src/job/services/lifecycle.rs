//! Requests to go, finish, and make other agents.

use agent_api::abi::{Item, service};

use super::{Served, Services, encode, name, optional, text};
use crate::job::{Destination, Disposition, Effect, HandlerError, PendingAgent};
use crate::meta::{AgentMeta, AgentMetaExtra, Creator, Purpose, TraceContext};
use crate::{Digest, ServerId, Span, limits};

impl Services<'_> {
    #[inline(always)]
    pub(super) fn go(&mut self, request: &Item) -> Served<u64> {
        self.may_end()?;
        let timeout = optional(request.number).map_or(limits::CONNECT_TIMEOUT, Span);
        self.handler.disposition = match self.info.directory.server(request.name.get()) {
            Some(to) => Disposition::Go { to: Ok(to), timeout },
            None => match self.destination(request) {
                Ok(group) => Disposition::GoToGroup { group, timeout },
                unknown => Disposition::Go { to: unknown, timeout },
            },
        };
        Ok(0)
    }

    #[inline(always)]
    pub(super) fn take_state(&mut self, request: &Item) -> Served<u64> {
        self.handler.state = self.state(request, "agent's state")?.to_vec();
        Ok(0)
    }

    /// Serves `FINISH` and `FAIL`.
    pub(super) fn end(&mut self, request: &Item) -> Served<u64> {
        self.handler.disposition = if request.code == service::FAIL {
            let name = name(request).unwrap_or("").to_owned();
            let (argument, server) = match request.detail {
                0 => (None, Some(name).filter(|name| !name.is_empty())),
                _ => (Some(name), None),
            };
            Disposition::Fail(Box::new(HandlerError { argument, server, text: text(request) }))
        } else {
            self.may_end()?;
            Disposition::Finish(self.state(request, "result")?.into())
        };
        Ok(0)
    }

    #[inline(always)]
    fn may_end(&self) -> Result<(), &'static str> {
        match self.handler.disposition {
            _ if self.handler.stationary => {
                Err("a stationary agent cannot go or finish; export it as `mobile`")
            }
            Disposition::Stay => Ok(()),
            _ => Err("this handler has already chosen to go or to finish"),
        }
    }

    pub(super) fn create(&mut self, request: &Item) -> Served<u64> {
        let bytes = self.state(request, "new agent")?.to_vec();
        let foreign = (request.code == service::CREATE_FROM).then(|| self.foreign(request));
        let foreign = foreign.transpose()?;
        if foreign.is_none() && !self.handler.code.is_mobile(request.detail) {
            return Err("only a mobile agent can be created or cloned".into());
        }
        let has_forked = request.code == service::CLONE && request.number == 1;
        let meta = self.child(request.detail, foreign.is_some(), has_forked)?;
        let child = meta.id;
        self.push(match foreign {
            Some((library, kind)) => {
                Effect::CreateFrom(Box::new(PendingAgent { meta, library, kind, args: bytes }))
            }
            None if request.code == service::CREATE => {
                Effect::Create { meta: Box::new(meta), args: bytes }
            }
            None => {
                let (meta, to) = (Box::new(meta), self.destination(request));
                Effect::Clone { meta, state: bytes, to }
            }
        })?;
        encode(&child, &mut self.answer)
    }

    /// The library and the type of `library:Type`.
    fn foreign(&self, request: &Item) -> Served<(Digest, String)> {
        let text = name(request)?;
        let (library, kind) = text.split_once(':').unwrap_or((text, ""));
        let unit = self.handler.meta.units().iter().find(|(name, _)| *name == library);
        unit.map(|&(_, digest)| (digest, kind.to_owned())).ok_or_else(|| {
            format!("cannot create {text:?}; write \"library:Type\", and put `needs \"{library}\"` in `export!`")
        })
    }

    fn child(&mut self, kind: u32, is_foreign: bool, has_forked: bool) -> Served<AgentMeta> {
        let owner =
            if self.handler.stationary { self.sender_owner() } else { self.handler.meta.owner() };
        let (owner, handler) = (owner.cloned(), &mut *self.handler);
        let is_workflow = handler.code.is_workflow(handler.meta.kind);
        if !handler.stationary {
            let (extra, most) =
                (handler.meta.extra.get_or_insert_default(), self.info.limits.clones);
            if extra.made >= most as u64 {
                return Err(match is_workflow {
                    true => format!("a workflow can run at most {most} children (`limits.clones`)"),
                    false => format!("an agent can make at most {most} others (`limits.clones`)"),
                });
            }
            extra.made += 1;
        }
        let (parent, context) = (handler.meta.id, handler.outgoing_context(self.info));
        let child = handler.draws().name(Purpose::Context);
        let context = TraceContext { trace: context.trace.of_child(child), ..context };
        let creator = Creator {
            agent: parent,
            server: self.info.id,
            context: handler.next_context(),
            is_workflow,
            has_forked,
        };
        let units = handler.meta.units().to_vec();
        let stays_confined = handler.meta.stays_confined() || (is_foreign && handler.is_confined());
        let is_of_admin = handler.meta.is_of_admin();
        let extra = AgentMetaExtra {
            creator: Some(creator),
            owner,
            is_of_admin,
            units,
            stays_confined,
            ..AgentMetaExtra::default()
        };
        Ok(AgentMeta::new(child, kind, handler.meta.home, context).with(extra))
    }

    /// A server or a group.
    #[inline(never)]
    fn destination(&self, request: &Item) -> Destination {
        let name = request.name.get();
        let unknown = |text| Box::new((String::from_utf8_lossy(name).into_owned(), text));
        self.info.directory.group(name).map(|_| ServerId::of(name)).map_err(unknown)
    }
}
