//! Requests about pieces of work and outside effects, which go to the meter.

use agent_api::abi::{Answer, Item, begin, service};

use super::{Served, Services, encode, optional};
use crate::job::snapshot::Checkpoint;
use crate::job::{Disposition, Effect, JobSnapshot, OutsideEffect, Piece, PieceAction, PieceKind};
use crate::meta::{Purpose, TraceContext};
use crate::{AgentId, Name, Span, limits};

impl Services<'_> {
    #[inline(never)]
    pub(super) fn begin_work(&mut self, request: &Item) -> Answer {
        let kind = match request.code {
            service::BEGIN_WORK => PieceKind::Work,
            _ => PieceKind::Keyed(request.data.get()),
        };
        let piece = self.open_piece(request, kind);
        let code = match self.meter.begin(piece) {
            PieceAction::RunAndKeep => begin::RUN_AND_KEEP,
            PieceAction::Known(value) => {
                value.clone_into(&mut self.answer);
                begin::KNOWN
            }
            _ => begin::RUN,
        };
        Answer { code, number: 0 }
    }

    #[inline(never)]
    pub(super) fn begin_outside(&mut self, request: &Item) -> Answer {
        let piece = self.open_piece(request, PieceKind::Work);
        let chosen = Some(request.agent).filter(|key| *key != AgentId::default());
        let key = chosen.unwrap_or_else(|| self.handler.draws().name(Purpose::Work));
        self.answer.clear();
        // Two numbers always encode.
        let _ = encode(&key, &mut self.answer);
        let checkpoint = self.checkpoint.take();
        let effect = OutsideEffect {
            key,
            may_take: optional(request.number).map_or(Span::ZERO, Span),
            timeout: checkpoint.as_ref().and_then(|checkpoint| checkpoint.timeout),
            snapshot: &|| JobSnapshot::of(self.handler, self.event, checkpoint.as_deref()),
        };
        let code = match self.meter.begin(Piece { kind: PieceKind::Outside(&effect), ..piece }) {
            PieceAction::Fail(text) => return self.refuse(text),
            PieceAction::Skip => begin::SKIP,
            _ => begin::RUN,
        };
        Answer { code, number: 0 }
    }

    /// Ends a piece that is still open, and draws the next one's random number.
    #[inline(always)]
    fn open_piece<'k>(&mut self, request: &Item, kind: PieceKind<'k>) -> Piece<'k> {
        if std::mem::replace(&mut self.in_piece, true) {
            self.meter.end(None, None);
        }
        let agent = self.handler.meta.id;
        let draws = self.handler.draws();
        let (TraceContext { workload, trace, .. }, draw) =
            (draws.context, draws.draw(Purpose::Work));
        let name = Some(request.name.get()).filter(|name| name.len() <= limits::NAME_BYTES);
        let name =
            name.and_then(Name::from_utf8).unwrap_or_else(|| "(a name that is too long)".into());
        let queued = if std::mem::replace(&mut self.has_worked, true) {
            Span::ZERO
        } else {
            self.handler.queued
        };
        Piece { name, kind, draw, agent, workload, trace, queued }
    }

    #[inline(never)]
    pub(super) fn end_work(&mut self, request: &Item) -> Answer {
        if std::mem::take(&mut self.in_piece) {
            let value = (request.detail != 0).then(|| request.data.get());
            self.meter.end(optional(request.number), value);
        }
        Answer::default()
    }

    pub(super) fn checkpoint(&mut self, request: &Item) -> Served<u64> {
        let handler = &self.handler;
        if handler.stationary {
            return Err("only a mobile agent can have a checkpoint".into());
        }
        // A time-out drops the handler's effects, so the state must not depend on any.
        let has_acted = handler.effects.iter().any(|effect| !matches!(effect, Effect::Log { .. }));
        if has_acted || !matches!(handler.disposition, Disposition::Stay) {
            return Err("a checkpoint must come before its handler's effects".into());
        }
        let (state, timeout) =
            (self.state(request, "agent's state")?, optional(request.number).map(Span));
        self.checkpoint = (timeout.is_some() || self.meter.has_timeouts())
            .then(|| Box::new(Checkpoint { state: state.into(), timeout }));
        Ok(0)
    }
}
