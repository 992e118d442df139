//! What a server's policy means outside handlers: who is let in, for how long, and whom a confined
//! agent's mail may reach.

use agent_api::Reason;

use crate::event::{Letter, Trouble, trouble};
use crate::passport::Passport;
use crate::resident::Role;
use crate::{Code, Job, Rule, Server, StationaryId};

impl Server {
    #[inline]
    pub(super) fn may_come(&self, code: &Code, passport: &Passport) -> Result<(), Box<Trouble>> {
        if self.place.policy.form(code, passport.owner()) != Rule::Refused {
            return Ok(());
        }
        self.place.admits(code, passport.owner()).map_err(|why| trouble(Reason::Denied, why))
    }

    /// A lifetime is a deadline, which moves with the agent and is passed on to those that it makes.
    #[inline(never)]
    pub(super) fn limit_life(&self, job: &mut Job) {
        if let Some(most) = self.place.policy.lifetime {
            let left = &mut job.turn.passport.papers.get_or_insert_default().time_left;
            *left = Some(left.map_or(most, |left| left.min(most)));
        }
    }

    pub(super) fn why_time_is_up(&self, slot: usize) -> String {
        let (server, policy, resident) =
            (&self.place.name, &self.place.policy, &self.residents[slot]);
        let owner = resident.extras.as_ref().and_then(|extras| extras.owner.as_ref());
        if policy.lifetime.is_some() && policy.form(resident.code, owner) == Rule::Confined {
            return format!("it passed its deadline or `policy.lifetime` on {server}");
        }
        format!("it passed its deadline on {server}")
    }

    /// For a letter from a confined agent.
    #[inline(never)]
    pub(super) fn may_be_asked(&self, id: StationaryId) -> Result<(), Box<Trouble>> {
        if self.place.policy.asks.as_ref().is_none_or(|asks| asks.contains(&id)) {
            return Ok(());
        }
        let (name, server) = (self.place.directory.stationary_name(id), &self.place.name);
        let text = format!("\"{name}\" on {server} takes no mail from the sandbox (`policy.asks`)");
        Err(trouble(Reason::Denied, text))
    }

    /// Mail that an agent does not expect fails it, so a confined one reaches only its own kin.
    pub(super) fn may_be_sent(&self, slot: usize, letter: &Letter) -> Result<(), Box<Trouble>> {
        let Some(sender) = letter.confined else { return Ok(()) };
        let resident = &self.residents[slot];
        if let Role::Stationary { index, .. } = resident.role {
            let is_free = sender.is_for_creator;
            return if is_free { Ok(()) } else { self.may_be_asked(self.stationary_ids[index]) };
        }
        let owner = resident.extras.as_ref().and_then(|extras| extras.owner.as_ref());
        let is_kin =
            sender.library == resident.code.digest().short() && owner == letter.owner.as_deref();
        if is_kin || sender.is_for_creator {
            return Ok(());
        }
        let text = "from the sandbox, mail reaches only its sender's creator, and agents of the same \
                    library and owner";
        Err(trouble(Reason::Denied, text))
    }
}
