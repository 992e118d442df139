//! What a visitor and a caller have in common: their arguments and their result.

use agent_api::Random;
use agent_api::prelude::*;

use crate::service::Data;

/// Leaves room under the 256 MiB that a server allows for an agent's state or a message.
const MAX_BYTES: u64 = 250 << 20;

#[derive(Deserialize)]
pub struct TourArgs {
    servers: Servers,
    #[serde(default)]
    order: Order,
    laps: Option<u64>,
    #[serde(default)]
    pub services: Vec<Name>,
    #[serde(default, deserialize_with = "agent_api::units::size")]
    payload: u64,
    /// The share of each reply that is wanted at home.
    #[serde(default)]
    pub keep: f64,
}

#[derive(Default, Deserialize)]
#[serde(rename_all = "lowercase")]
enum Order {
    #[default]
    Listed,
    Random,
}

#[derive(Serialize)]
pub struct Report {
    pub visits: u64,
    #[serde(skip_serializing_if = "is_zero")]
    pub kept: usize,
}

fn is_zero(bytes: &usize) -> bool {
    *bytes == 0
}

impl TourArgs {
    /// The route and the payload.
    pub fn plan(&self, ctx: &mut Context) -> Result<(Itinerary, Vec<u8>)> {
        if !(0.0..=1.0).contains(&self.keep) {
            return Err(Error::argument("keep", "it is a share, from 0 to 1"));
        }
        let mut random = ctx.random();
        let mut route = ctx.itinerary(&self.servers)?.laps(self.laps.unwrap_or(1));
        if let Order::Random = self.order {
            route = route.shuffled(&mut random);
        }
        Ok((route, noise("payload", self.payload, &mut random)?))
    }
}

/// As many bytes as the argument `name` asks for, which no compression can shorten.
pub fn noise(name: &str, size: u64, random: &mut Random) -> Result<Vec<u8>> {
    if size > MAX_BYTES {
        return Err(Error::argument(name, "it is too large; the most is 250 MiB"));
    }
    let mut bytes = vec![0; size as usize];
    random.fill(&mut bytes);
    Ok(bytes)
}

/// This share of a reply, to the nearest byte.
pub fn part_of(reply: &Reply, share: f64) -> Result<Vec<u8>> {
    let mut bytes = if reply.is::<Data>() { reply.decode::<Data>()?.0 } else { vec![] };
    bytes.truncate((bytes.len() as f64 * share).round() as usize);
    Ok(bytes)
}
