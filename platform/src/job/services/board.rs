//! Requests to read and change the blackboard.

use agent_api::Access;
use agent_api::abi::{Item, service};

use super::{Served, Services, encode, name};
use crate::AgentId;
use crate::blackboard::{Change, check_path};
use crate::job::Effect;

impl Services<'_> {
    pub(super) fn blackboard(&mut self, request: &Item) -> Served<u64> {
        let (path, user) = (name(request)?, self.handler.user());
        let may_be_root = matches!(request.code, service::LIST | service::WATCH | service::UNWATCH);
        check_path(path, may_be_root)?;
        let access = match request.detail {
            0 => Access::None,
            1 => Access::Read,
            _ => Access::Write,
        };
        let change = match request.code {
            service::READ => {
                let entry = self.handler.board.read(user, path).map_err(|why| why.text)?;
                self.answer.extend(entry.map_or(&[][..], |entry| &entry.packet));
                return Ok(entry.map_or(0, |entry| entry.version));
            }
            service::LIST => {
                let paths: Vec<_> =
                    self.handler.board.list(user, path).iter().map(|e| e.0).collect();
                return encode(&paths, &mut self.answer);
            }
            service::WATCH | service::UNWATCH => {
                let on = request.code == service::WATCH;
                return self.push(Effect::Watch { path: path.to_owned(), on }).map(|()| 0);
            }
            service::REMOVE => {
                Change::Remove { expected: (request.number != 0).then_some(request.number) }
            }
            service::GRANT => Change::Grant(self.grantee(request)?, access),
            _ => Change::Write {
                packet: self.message(request, "entry")?.into(),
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
                let id = self.info.directory.stationary(name)?;
                Some(self.info.stationary_agent(id))
            }
        })
    }
}
