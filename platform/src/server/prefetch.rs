//! The memory that the most common inputs touch, by how many pointers lead to it. See [`Prefetcher`].

use crate::event::Event;
use crate::frame::{Body, Payload};
use crate::{Frame, Job, Prefetcher, Server, ServerId};

impl Server {
    /// The greatest `depth` at which anything is fetched.
    pub const PREFETCH_DEPTH: usize = 6;

    /// Before [`receive`](Server::receive): an agent arrives, and asks a stationary agent.
    #[inline(always)]
    pub fn prefetch_arrival<P: Prefetcher>(&self, depth: usize, from: ServerId, frame: &Frame) {
        let Body::Sequenced(frame) = &frame.0 else { return };
        self.prefetch_parts::<P>(depth);
        self.peers.prefetch::<P>(depth, from);
        self.residents.prefetch_vacant::<P>(depth);
        match depth {
            0 => {
                P::value(&self.libraries.held);
                P::value(&*frame.payload);
            }
            1 => {
                P::value(self.libraries.held.as_ptr());
                if let Payload::Agent(agent) = &*frame.payload {
                    P::value(agent.state.as_ptr().cast::<[u8; 128]>());
                }
            }
            _ => {
                if let Some(slot) = self.stationary.prefetch_only_instance::<P>(depth - 2) {
                    self.residents.prefetch::<P>(depth - 3, slot);
                }
            }
        }
    }

    /// Before [`receive_receipt`](Server::receive_receipt).
    #[inline(always)]
    pub fn prefetch_receipt<P: Prefetcher>(&self, depth: usize, from: ServerId) {
        if depth == 0 {
            self.env.prefetch::<P>();
        }
        self.peers.prefetch::<P>(depth, from);
    }

    /// Before [`can_forget`](Server::can_forget) or [`forget`](Server::forget).
    #[inline(always)]
    pub fn prefetch_link<P: Prefetcher>(&self, depth: usize, peer: ServerId) {
        if depth == 0 {
            P::value(&self.env.has_deferred_work);
        }
        self.peers.prefetch::<P>(depth, peer);
    }

    /// Before [`handler_ended`](Server::handler_ended): a stationary agent replies, and the asker leaves.
    #[inline(always)]
    pub fn prefetch_end<P: Prefetcher>(&self, depth: usize, job: &Job) {
        self.prefetch_parts::<P>(depth);
        job.prefetch::<P>(depth);
        match depth {
            0 => self.peers.prefetch_index::<P>(),
            1 => {
                self.peers.prefetch_free::<P>();
                self.residents.prefetch::<P>(0, job.slot);
                if let Event::Mail(message) = &job.event {
                    P::value(&**message);
                }
            }
            _ => {
                if let Some(index) = self.residents[job.slot].stationary_index() {
                    self.stationary[index].prefetch_next_message::<P>(depth - 2);
                }
                if let Event::Mail(message) = &job.event {
                    self.residents.prefetch::<P>(depth - 2, message.sender.slot as usize);
                }
            }
        }
    }

    /// What every handler needs.
    #[inline(always)]
    fn prefetch_parts<P: Prefetcher>(&self, depth: usize) {
        if depth == 0 {
            self.env.prefetch::<P>();
            self.residents.prefetch_index::<P>();
            self.env.balancer.prefetch::<P>();
            self.mail.prefetch::<P>();
            P::bytes(std::ptr::from_ref(self).cast(), std::mem::offset_of!(Server, env));
        } else if depth == 1 {
            self.env.info.prefetch::<P>();
            self.stationary.prefetch_agents::<P>();
        }
    }
}
