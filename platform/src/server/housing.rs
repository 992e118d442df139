//! The places of a server's agents. A few that have been left are kept with their jobs, since
//! making those anew for each visit is a good part of what a visit costs.

use crate::passport::Passport;
use crate::resident::{Resident, Role};
use crate::{Code, Job, Server};

const MOST_VACANT: usize = 8;

impl Server {
    /// Makes an agent a resident that is busy until its turn is begun.
    #[inline(always)]
    pub(super) fn house(
        &mut self,
        code: &'static Code,
        passport: Passport,
        role: Role,
    ) -> Box<Job> {
        let id = passport.id;
        let job = match self.vacant.pop() {
            Some(mut job)
                if std::ptr::eq(job.turn.code, code) && matches!(role, Role::Mobile(_)) =>
            {
                let resident = &mut self.residents[job.slot];
                (resident.id, resident.role, job.turn.passport) = (id, role, passport);
                job
            }
            unfit => self.house_anew(unfit, Job::new(code, passport, self.flags), role),
        };
        self.slots.insert(id, job.slot);
        job
    }

    #[inline(never)]
    fn house_anew(&mut self, unfit: Option<Box<Job>>, mut job: Box<Job>, role: Role) -> Box<Job> {
        if let Some(unfit) = unfit {
            self.residents.remove(unfit.slot);
        }
        let (mailbox, asks, owed) = Default::default();
        job.slot = self.residents.insert(Resident {
            id: job.agent(),
            job: None,
            role,
            mailbox,
            asks,
            owed,
            extras: None,
        });
        job
    }

    /// For a mobile agent whose library has dropped its struct, and that has left nothing behind.
    #[inline(always)]
    pub(super) fn vacate(&mut self, mut job: Box<Job>) {
        self.slots.remove(job.agent(), job.slot);
        let resident = &mut self.residents[job.slot];
        if self.vacant.len() == MOST_VACANT || resident.mailbox.capacity() > 0 {
            return self.give_up_place(job);
        }
        resident.role = Role::Vacant;
        job.rest();
        self.vacant.push(job);
    }

    #[inline(never)]
    fn give_up_place(&mut self, job: Box<Job>) {
        self.residents.remove(job.slot);
    }
}
