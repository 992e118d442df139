//! The servers of a world: all of a scenario, or those of one partition.

use std::ops::{Index, IndexMut, Range};

use platform::Server;

/// It is indexed by a server's position in the scenario.
pub(super) struct Servers {
    first: usize,
    all: Vec<Server>,
}

impl Servers {
    pub fn new(first: usize, all: Vec<Server>) -> Servers {
        Servers { first, all }
    }

    pub fn indices(&self) -> Range<usize> {
        self.first..self.first + self.all.len()
    }

    #[inline]
    pub fn len(&self) -> usize {
        self.all.len()
    }

    pub fn as_slice(&self) -> &[Server] {
        &self.all
    }

    pub fn iter(&self) -> impl Iterator<Item = &Server> {
        self.all.iter()
    }

    pub fn iter_mut(&mut self) -> impl Iterator<Item = &mut Server> {
        self.all.iter_mut()
    }
}

impl Index<usize> for Servers {
    type Output = Server;

    #[inline(always)]
    fn index(&self, server: usize) -> &Server {
        &self.all[server - self.first]
    }
}

impl IndexMut<usize> for Servers {
    #[inline(always)]
    fn index_mut(&mut self, server: usize) -> &mut Server {
        &mut self.all[server - self.first]
    }
}
