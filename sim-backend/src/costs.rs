//! What a handler's work costs in virtual time, and the values of keyed work.

use std::collections::VecDeque;

use platform::{Begin, Meter, Name, Piece, PieceKind, Span, WorkDone};
use rustc_hash::FxHashMap;
use scenario::{Distribution, Scenario};

/// Past this, keyed work with a new key runs every time.
const MAX_KEPT_BYTES: usize = 512 << 20;
const MAX_UNMODELLED: usize = 100;

type Key = (usize, Name, Vec<u8>);

#[derive(Default)]
pub(crate) struct Costs {
    models: FxHashMap<Name, Distribution>,
    /// The names of work that ran without a model, in the order of first use.
    pub unmodelled: Vec<Name>,
    /// The server of the handler that is running, and its pieces, which have yet to take their time.
    pub server: usize,
    pub pieces: VecDeque<WorkDone>,
    kept: FxHashMap<Key, Vec<u8>>,
    kept_bytes: usize,
    /// The key of the piece that is running, if its value is to be kept.
    keeping: Option<Key>,
}

impl Costs {
    pub fn new(scenario: &Scenario) -> Costs {
        let models =
            scenario.work.iter().map(|work| (work.name.as_str().into(), work.time.clone()));
        Costs { models: models.collect(), ..Costs::default() }
    }

    #[cold]
    fn note_unmodelled(&mut self, name: &str) -> Span {
        if self.unmodelled.len() < MAX_UNMODELLED
            && !self.unmodelled.iter().any(|known| known == name)
        {
            self.unmodelled.push(name.into());
        }
        Span::ZERO
    }
}

impl Meter for Costs {
    fn begin(&mut self, piece: Piece) -> Begin<'_> {
        let took = match self.models.get(piece.name) {
            Some(model) => Span::from_seconds(model.sample(piece.draw)),
            None => self.note_unmodelled(piece.name),
        };
        self.pieces.push_back(WorkDone { took, ..piece.record() });
        match piece.kind {
            PieceKind::Work => Begin::Run,
            PieceKind::Outside => Begin::Skip,
            PieceKind::Keyed(key) => {
                let key = (self.server, piece.name.into(), key.to_vec());
                match self.kept.get(&key) {
                    Some(value) => Begin::Known(value),
                    None => {
                        self.keeping = Some(key);
                        Begin::RunAndKeep
                    }
                }
            }
        }
    }

    fn end(&mut self, size: Option<u64>, value: Option<&[u8]>) {
        if let Some(piece) = self.pieces.back_mut() {
            piece.size = size;
        }
        if let (Some(key), Some(value)) = (self.keeping.take(), value) {
            let bytes = self.kept_bytes + size_of::<(Key, Vec<u8>)>() + key.2.len() + value.len();
            if bytes <= MAX_KEPT_BYTES {
                self.kept_bytes = bytes;
                self.kept.insert(key, value.to_vec());
            }
        }
    }
}
