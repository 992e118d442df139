//! The servers of a world: all of a scenario, or those of one partition.

use std::ops::{Index, IndexMut};
use std::sync::Arc;

use platform::Server;

const ELSEWHERE: u32 = u32::MAX;

/// It is indexed by a server's position in the scenario.
pub(crate) struct Servers {
    all: Vec<Server>,
    /// For each server of the scenario, its place in `all`.
    places: Vec<u32>,
    /// The other way round.
    indices: Arc<[usize]>,
}

impl Servers {
    /// The scenario has `total` servers, and `all` are those with these `indices`.
    pub fn new(total: usize, indices: &[usize], all: Vec<Server>) -> Servers {
        let mut places = vec![ELSEWHERE; total];
        indices.iter().zip(0..).for_each(|(&index, place)| places[index] = place);
        Servers { all, places, indices: indices.into() }
    }

    pub fn indices(&self) -> impl Iterator<Item = usize> + use<> {
        let indices = self.indices.clone();
        (0..indices.len()).map(move |place| indices[place])
    }

    pub fn has(&self, server: usize) -> bool {
        self.places[server] != ELSEWHERE
    }

    /// The server's place in [`Servers::as_slice`].
    #[inline(always)]
    pub fn place_of(&self, server: usize) -> usize {
        self.places[server] as usize
    }

    pub fn as_slice(&self) -> &[Server] {
        &self.all
    }
}

impl Index<usize> for Servers {
    type Output = Server;

    #[inline(always)]
    fn index(&self, server: usize) -> &Server {
        &self.all[self.place_of(server)]
    }
}

impl IndexMut<usize> for Servers {
    #[inline(always)]
    fn index_mut(&mut self, server: usize) -> &mut Server {
        let place = self.place_of(server);
        &mut self.all[place]
    }
}
