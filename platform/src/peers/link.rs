//! Numbered, acknowledged frames between this server and one other.
//!
//! The sender keeps each frame until the receiver acknowledges it, which the receiver does only
//! once it owns the contents or has refused them. Acknowledgements are cumulative. The receiver
//! deals with each number once, in whatever order frames come; where order matters, a frame names
//! those that must go before it.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::last_mail::LastMail;
use crate::event::FailureReason;
use crate::frame::{After, Body, MailItem, Payload, Position, Refusal, SequencedFrame};
use crate::queue::Queue;
use crate::{AgentId, Digest, Frame, Lane, Span, Time};

const LANES: [Lane; 2] = [Lane::Small, Lane::Bulk];

/// A link keeps room for this many senders of mail, until it next carries something else.
const KEPT_SENDERS: usize = 128;

/// The fields that every move uses come first, so that it touches few cache lines.
#[derive(Default)]
#[repr(C)]
pub(crate) struct Link {
    extra: Option<Box<LinkExtra>>,
    /// We have dealt with every frame of each lane up to these.
    through: [u64; 2],
    /// The highest number of each lane that the peer has acknowledged.
    acked: [u64; 2],
    /// Whether the peer has yet to be told of some that we have dealt with.
    pub owes_ack: bool,
    /// The library that the peer was last known to hold.
    latest_library: Option<Digest>,
    /// The frames after those that the peer has acknowledged.
    unacked: [Queue<Sent>; 2],
    /// The peer's other libraries.
    libraries: Vec<Digest>,
}

/// What a link that only carries small agents in order never needs.
#[derive(Default)]
struct LinkExtra {
    /// Libraries on their way to the peer.
    pushed: Vec<(Digest, Position)>,
    last_mail: LastMail,
    /// Frames that we have dealt with beyond a gap.
    beyond: BTreeSet<Position>,
    /// Frames that wait for the one they are filed under.
    held: BTreeMap<Position, Vec<SequencedFrame>>,
    /// Our refusals in each lane, until the peer has heard them.
    refused: [BTreeMap<u64, Box<FailureReason>>; 2],
    has_ever_refused: bool,
}

impl LinkExtra {
    fn is_empty(&self) -> bool {
        let LinkExtra { pushed, last_mail, beyond, held, has_ever_refused, .. } = self;
        pushed.len() + beyond.len() + held.len() == 0 && last_mail.is_empty() && !has_ever_refused
    }

    /// The refusals, sorted by position.
    fn refusals(&self) -> impl Iterator<Item = Refusal> {
        LANES.into_iter().zip(&self.refused).flat_map(|(lane, refused)| {
            refused.iter().map(move |(&number, why)| Refusal {
                position: Position { lane, number },
                why: why.clone(),
            })
        })
    }
}

/// The frames with these numbers in the two lanes. 0 is none.
fn positions(numbers: [u64; 2]) -> impl Iterator<Item = Position> {
    let numbered = LANES.into_iter().zip(numbers).filter(|&(_, number)| number != 0);
    numbered.map(|(lane, number)| Position { lane, number })
}

/// The agent whose mail or reply this is. A server's own word that mail failed is nobody's.
#[inline]
fn sender(payload: &Payload) -> Option<AgentId> {
    match payload {
        Payload::Mail(_, message) => Some(message.sender.agent),
        Payload::Retraction(_, retraction) => Some(retraction.asker),
        Payload::Answer(answer) => (answer.from != AgentId::default()).then_some(answer.from),
        _ => None,
    }
}

pub(crate) struct Sent {
    pub payload: Arc<Payload>,
    pub size: usize,
    pub after: After,
    /// When it was first sent, or when this server last started.
    pub since: Time,
}

/// What a journal keeps of a link, besides the frames that are not acknowledged.
#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct Counters {
    pub through: [u64; 2],
    pub acked: [u64; 2],
    pub beyond: Vec<Position>,
    pub refused: Vec<Refusal>,
}

impl Link {
    pub fn counters(&self) -> Counters {
        let extra = self.extra.iter();
        Counters {
            through: self.through,
            acked: self.acked,
            beyond: extra.clone().flat_map(|extra| &extra.beyond).copied().collect(),
            refused: extra.flat_map(|extra| extra.refusals()).collect(),
        }
    }

    pub fn restore(Counters { through, acked, beyond, refused }: Counters) -> Link {
        let mut link = Link { through, acked, ..Link::default() };
        for position in beyond {
            link.extra().beyond.insert(position);
        }
        for Refusal { position, why } in refused {
            link.extra().has_ever_refused = true;
            link.extra().refused[position.lane as usize].insert(position.number, why);
        }
        link
    }

    /// Takes back the next frame of its lane. Returns false if it is not that.
    pub fn restore_sent(
        &mut self,
        position: Position,
        payload: Arc<Payload>,
        after: After,
        since: Time,
    ) -> bool {
        if position.number != self.numbered()[position.lane as usize].saturating_add(1) {
            return false;
        }
        if let Payload::Code(file) = &*payload {
            self.extra().pushed.push((file.digest, position));
        }
        // Which lane has the later one is not known, so the sender's next mail follows both.
        if let Some(from) = sender(&payload) {
            let last_mail = &mut self.extra().last_mail;
            let mut last = last_mail.remove(from).unwrap_or_default();
            last[position.lane as usize] = position.number;
            last_mail.insert(from, last);
        }
        self.unacked[position.lane as usize].push(Sent {
            size: payload.size(),
            payload,
            after,
            since,
        });
        true
    }

    pub fn positions(&self) -> impl Iterator<Item = (Position, &Sent)> {
        LANES.into_iter().flat_map(|lane| {
            let numbers =
                (self.acked[lane as usize] + 1..).map(move |number| Position { lane, number });
            numbers.zip(self.unacked[lane as usize].iter())
        })
    }

    /// The highest number that each lane has given out.
    pub fn numbered(&self) -> [u64; 2] {
        [0, 1].map(|lane| self.acked[lane] + self.unacked[lane].len() as u64)
    }

    pub fn acked(&self) -> [u64; 2] {
        self.acked
    }

    /// We have dealt with every frame up to these.
    pub fn through(&self) -> [u64; 2] {
        self.through
    }

    /// The highest number in each lane that we have dealt with.
    pub fn taken(&self) -> [u64; 2] {
        let mut taken = self.through;
        for position in self.extra.iter().flat_map(|extra| &extra.beyond) {
            taken[position.lane as usize] = position.number;
        }
        taken
    }

    fn extra(&mut self) -> &mut LinkExtra {
        self.extra.get_or_insert_default()
    }

    /// Whether the peer holds the library, or will before any frame that is numbered from now on.
    #[inline]
    pub fn will_hold(&self, library: &Digest) -> bool {
        self.latest_library.as_ref() == Some(library)
            || self.libraries.contains(library)
            || self.pushed(library).is_some()
    }

    #[inline]
    pub fn note_held(&mut self, library: &Digest) {
        if self.latest_library.as_ref() != Some(library) {
            self.note_other(library);
        }
    }

    #[inline(never)]
    fn note_other(&mut self, library: &Digest) {
        self.libraries.retain(|known| known != library);
        self.libraries.extend(self.latest_library.replace(*library));
    }

    /// The peer lacks the library though it has `taken` these frames. A copy among them was of no use, and
    /// its acknowledgement may wait behind the very agent that needs the library.
    pub fn note_lacking(&mut self, library: &Digest, taken: [u64; 2]) {
        if let Some(extra) = &mut self.extra {
            let is_spent = |at: &Position| at.number <= taken[at.lane as usize];
            extra.pushed.retain(|(pushed, at)| pushed != library || !is_spent(at));
        }
        self.libraries.retain(|known| known != library);
        self.latest_library.take_if(|latest_library| latest_library == library);
    }

    fn pushed(&self, library: &Digest) -> Option<Position> {
        let pushed = &self.extra.as_ref()?.pushed;
        pushed.iter().rfind(|(digest, _)| digest == library).map(|&(_, position)| position)
    }

    /// Gives `payload` the next number of its lane, and keeps it.
    #[inline(always)]
    pub fn number(&mut self, payload: Arc<Payload>, size: usize, since: Time) -> Frame {
        let lane = Lane::for_size(size);
        let number = self.acked[lane as usize] + self.unacked[lane as usize].len() as u64 + 1;
        let position = Position { lane, number };
        let after = match &*payload {
            Payload::Agent(_) | Payload::Outcome(_) if self.extra.is_none() => None,
            payload => self.order(payload, position),
        };
        let frame = self.frame(position, after.clone(), payload.clone());
        self.unacked[lane as usize].push(Sent { payload, size, after, since });
        frame
    }

    /// The frames that `payload` must follow. Notes it for those that must follow it.
    #[inline(never)]
    fn order(&mut self, payload: &Payload, position: Position) -> After {
        let mut after = vec![];
        match payload {
            Payload::Agent(agent) => {
                after.extend(self.last_mail(agent.meta.id));
                after.extend(agent.libraries().filter_map(|library| self.pushed(library)));
            }
            Payload::Outcome(outcome) => after.extend(self.last_mail(outcome.agent)),
            Payload::Batch(_, items) => {
                after.extend(
                    items.iter().map(MailItem::sender).flat_map(|from| self.last_mail(from)),
                );
                after.dedup();
            }
            Payload::Mail(..) | Payload::Answer(_) | Payload::Retraction(..) => {
                if let Some(from) = sender(payload) {
                    let only = |lane| if lane == position.lane { position.number } else { 0 };
                    let earlier = self.extra().last_mail.insert(from, LANES.map(only))?;
                    after.extend(positions(earlier));
                }
            }
            Payload::Code(file) => self.extra().pushed.push((file.digest, position)),
        }
        (!after.is_empty()).then(|| Box::new(after))
    }

    fn last_mail(&self, from: AgentId) -> impl Iterator<Item = Position> + use<> {
        let numbers = self.extra.as_ref().and_then(|extra| extra.last_mail.get(from));
        positions(numbers.unwrap_or_default())
    }

    #[inline(always)]
    fn frame(&mut self, position: Position, after: After, payload: Arc<Payload>) -> Frame {
        // Acknowledging a refused frame without its refusal would say that we took it.
        let through = if self.has_refusals() {
            [0, 0]
        } else {
            self.owes_ack = false;
            self.through
        };
        let (acked, journal) = (self.acked, Span::ZERO);
        Frame(Body::Sequenced(SequencedFrame { position, after, through, acked, journal, payload }))
    }

    /// Every frame that is not acknowledged, to send again on a new connection.
    pub fn resend(&mut self) -> Vec<Frame> {
        let kept =
            self.positions().map(|(at, sent)| (at, sent.after.clone(), sent.payload.clone()));
        let kept: Vec<_> = kept.collect();
        kept.into_iter()
            .map(|(position, after, payload)| self.frame(position, after, payload))
            .collect()
    }

    pub fn unacked(&self) -> impl Iterator<Item = &Sent> {
        self.unacked.iter().flat_map(Queue::iter)
    }

    pub fn into_unacked(mut self) -> impl Iterator<Item = (Position, Sent)> {
        let all = self.numbered();
        std::iter::from_fn(move || {
            self.release(all, &[]).map(|(position, sent, _)| (position, sent))
        })
    }

    /// Whether an acknowledgement up to these has any news.
    #[inline(always)]
    pub fn has_new_acks(&self, through: [u64; 2]) -> bool {
        (through[0] > self.acked[0]) | (through[1] > self.acked[1])
    }

    /// Lets go of the one frame that a receipt covers, if that is all there is to do. Returns its size.
    #[inline(always)]
    pub fn release_one(&mut self, through: [u64; 2]) -> Option<usize> {
        if self.extra.is_some() || through[0] != self.acked[0] + 1 || through[1] > self.acked[1] {
            return None;
        }
        let is_agent =
            |sent: &Sent| matches!(*sent.payload, Payload::Agent(_) | Payload::Outcome(_));
        let size = self.unacked[0].pop_if(is_agent)?.size;
        self.acked[0] += 1;
        Some(size)
    }

    /// Lets go of the next frame that an acknowledgement covers, with its refusal if there is one.
    /// `refused` is sorted.
    #[inline]
    pub fn release(
        &mut self,
        through: [u64; 2],
        refused: &[Refusal],
    ) -> Option<(Position, Sent, Option<Box<FailureReason>>)> {
        let lane = LANES.into_iter().find(|&lane| {
            self.acked[lane as usize] < through[lane as usize]
                && !self.unacked[lane as usize].is_empty()
        })?;
        let sent = self.unacked[lane as usize].pop()?;
        self.acked[lane as usize] += 1;
        let position = Position { lane, number: self.acked[lane as usize] };
        let refusal = refused.binary_search_by_key(&position, |refusal| refusal.position).ok();
        if self.extra.is_some() {
            self.released(&sent, position, refusal.is_some());
        }
        Some((position, sent, refusal.map(|index| refused[index].why.clone())))
    }

    #[inline(never)]
    fn released(&mut self, sent: &Sent, position: Position, is_refused: bool) {
        match &*sent.payload {
            payload if let Some(from) = sender(payload) => {
                let last_mail = &mut self.extra().last_mail;
                // Mostly this was the sender's only frame, so one look-up is enough.
                if let Some(mut last) = last_mail.remove(from) {
                    if last[position.lane as usize] == position.number {
                        last[position.lane as usize] = 0;
                    }
                    if last != [0, 0] {
                        last_mail.insert(from, last);
                    }
                }
                // More mail is likely to follow, and would allocate all this again.
                if last_mail.capacity() <= KEPT_SENDERS {
                    return;
                }
            }
            Payload::Code(file) => {
                self.extra().pushed.retain(|&(_, pushed)| pushed != position);
                if !is_refused {
                    self.note_held(&file.digest);
                }
            }
            _ => {}
        }
        // Later frames can then take the fast path again.
        self.extra.take_if(|extra| extra.is_empty());
    }

    /// Whether all frames that have come are taken, with no gap.
    #[inline(always)]
    fn is_in_order(&self) -> bool {
        let is_plain =
            |it: &LinkExtra| it.beyond.is_empty() & it.held.is_empty() & !it.has_ever_refused;
        self.extra.as_deref().is_none_or(is_plain)
    }

    /// Hands back what the frame holds if it is to be dealt with now: it is new, and waits for no other.
    #[inline(always)]
    pub fn admit(&mut self, frame: SequencedFrame) -> Option<(Position, Arc<Payload>)> {
        if self.is_in_order() && frame.after.is_none() && !self.is_settled(frame.position) {
            return Some((frame.position, frame.payload));
        }
        self.admit_slow(frame).map(|frame| (frame.position, frame.payload))
    }

    #[inline(never)]
    fn admit_slow(&mut self, frame: SequencedFrame) -> Option<SequencedFrame> {
        if let Some(extra) = &mut self.extra {
            for (refused, acked) in extra.refused.iter_mut().zip(frame.acked) {
                while refused.first_key_value().is_some_and(|(&number, _)| number <= acked) {
                    refused.pop_first();
                }
            }
        }
        if self.is_settled(frame.position) {
            self.owes_ack = true;
            return None;
        }
        let mut earlier = frame.after.iter().flat_map(|after| after.iter());
        match earlier.find(|&&position| !self.is_settled(position)) {
            None => Some(frame),
            Some(&awaited) => {
                self.extra().held.entry(awaited).or_default().push(frame);
                None
            }
        }
    }

    #[inline]
    pub fn is_settled(&self, position: Position) -> bool {
        position.number <= self.through[position.lane as usize]
            || self.extra.as_ref().is_some_and(|extra| extra.beyond.contains(&position))
    }

    /// Notes that a frame was taken or refused. Returns the frames that waited for it.
    #[inline(always)]
    pub fn settle(
        &mut self,
        position: Position,
        refusal: Option<Box<FailureReason>>,
    ) -> Vec<SequencedFrame> {
        let is_in_order = self.is_in_order();
        let through = &mut self.through[position.lane as usize];
        if !is_in_order || refusal.is_some() || position.number != *through + 1 {
            return self.settle_slow(position, refusal);
        }
        (*through, self.owes_ack) = (position.number, true);
        vec![]
    }

    #[inline(never)]
    fn settle_slow(
        &mut self,
        position: Position,
        refusal: Option<Box<FailureReason>>,
    ) -> Vec<SequencedFrame> {
        if self.is_settled(position) {
            return vec![];
        }
        self.owes_ack = true;
        let lane = position.lane;
        if position.number == self.through[lane as usize] + 1 {
            self.through[lane as usize] += 1;
        } else {
            self.extra().beyond.insert(position);
        }
        if let Some(why) = refusal {
            self.extra().has_ever_refused = true;
            self.extra().refused[lane as usize].insert(position.number, why);
        }
        let Some(extra) = &mut self.extra else { return vec![] };
        let through = &mut self.through[lane as usize];
        while extra.beyond.remove(&Position { lane, number: *through + 1 }) {
            *through += 1;
        }
        extra.held.remove(&position).unwrap_or_default()
    }

    /// Whether there is a refusal that the peer may not have heard of.
    #[inline]
    pub fn has_refusals(&self) -> bool {
        self.extra.as_ref().is_some_and(|extra| extra.refused.iter().any(|lane| !lane.is_empty()))
    }

    /// A link that has refused a frame never is quiescent, since a second copy of that frame may still be on its way.
    pub fn is_quiescent(&self) -> bool {
        !self.owes_ack
            && self.unacked.iter().all(Queue::is_empty)
            && self.extra.as_ref().is_none_or(|extra| !extra.has_ever_refused)
    }

    pub fn has_received(&self) -> bool {
        self.through != [0, 0]
    }

    #[inline]
    pub fn ack(&mut self) -> Frame {
        self.owes_ack = false;
        let refused = self.extra.as_ref().map_or(vec![], |extra| extra.refusals().collect());
        Frame(Body::Ack { through: self.through, refused })
    }
}
