//! A topology in the Graph Modelling Language, as the Internet Topology Zoo has them.

use std::collections::{BTreeMap, BTreeSet};
use std::path::Path;
use std::time::Duration;

use super::text::Text;
use super::{Graph, quoted};
use crate::{Error, Line, Link, Origin};

const MAX_MIB: u64 = 64;
const MAX_DEPTH: usize = 32;
/// Light in glass.
const KM_PER_SECOND: f64 = 200_000.0;
const EARTH_RADIUS_KM: f64 = 6371.0;

/// A key with its value, which is a word or a list of such pairs.
struct Pair<'a> {
    key: &'a str,
    line: usize,
    word: &'a str,
    list: Vec<Pair<'a>>,
}

/// `usual` is a link of which the file says nothing.
pub(crate) fn read(path: &Path, named_at: &Origin, usual: Line) -> Result<Graph, Error> {
    let (text, origin) = (Text::whole(path, named_at, MAX_MIB)?, Origin::file(path));
    let top = Parser { rest: &text, line: 1, origin: &origin }.list(0)?;
    let Some(graph) = top.iter().find(|pair| pair.is("graph")) else {
        return Err(origin.error("there is no `graph [ … ]`; is this a GML file?"));
    };
    let (mut found, mut ids, mut names) = (Graph::default(), BTreeMap::new(), BTreeSet::new());
    let nodes: Vec<_> = graph.list.iter().filter(|pair| pair.is("node")).collect();
    for node in &nodes {
        let fault = |text| origin.at_line(node.line).error(text);
        let id = node.get(&["id"]).ok_or_else(|| fault("this node has no `id`".to_owned()))?.word;
        if ids.insert(id, found.nodes.len()).is_some() {
            return Err(fault(format!("an earlier node has the id {} too", quoted(id))));
        }
        let label = node.get(&["label", "name"]).map_or(id, |label| label.word).trim();
        let mut name = label.replace("&quot;", "\"").replace("&amp;", "&");
        while !names.insert(name.to_lowercase()) {
            name = format!("{name} {id}");
        }
        found.nodes.push(name);
    }
    let directed = graph.get(&["directed"]).is_some_and(|directed| directed.word == "1");
    for edge in graph.list.iter().filter(|pair| pair.is("edge")) {
        let end = |key: &str| {
            let id = edge.get(&[key]).ok_or(format!("this edge has no `{key}`"));
            id.and_then(|id| {
                ids.get(id.word).ok_or(format!("no node has the id {}", quoted(id.word)))
            })
            .map_err(|text| origin.at_line(edge.line).error(text))
        };
        let (from, to) = (*end("source")?, *end("target")?);
        let km = match edge.number(&["dist", "distance"], 0.0..=1e9, &origin)? {
            None => distance(nodes[from], nodes[to], &origin)?,
            stated => stated,
        };
        let bits = edge.number(&["LinkSpeedRaw"], 1e-3..=1e18, &origin)?;
        let line = Line {
            latency: km.map_or(usual.latency, |km| Duration::from_secs_f64(km / KM_PER_SECOND)),
            bandwidth: bits.map(|bits| bits / 8.0).or(usual.bandwidth),
            ..usual
        };
        found.links.push(Link { from, to, line });
        found.links.extend((!directed).then_some(Link { from: to, to: from, line }));
    }
    if found.nodes.is_empty() {
        return Err(origin.at_line(graph.line).error("this graph has no `node`"));
    }
    Ok(found)
}

/// In km along a great circle, if both nodes say where they are.
fn distance(one: &Pair, other: &Pair, origin: &Origin) -> Result<Option<f64>, Error> {
    let place = |node: &Pair| -> Result<_, Error> {
        let latitude = node.number(&["lat", "latitude"], -90.0..=90.0, origin)?;
        let longitude = node.number(&["lon", "longitude"], -360.0..=360.0, origin)?;
        Ok(latitude.map(f64::to_radians).zip(longitude.map(f64::to_radians)))
    };
    Ok(place(one)?.zip(place(other)?).map(|((north, east), (other_north, other_east))| {
        let haversine = |angle: f64| (angle / 2.0).sin().powi(2);
        let across = north.cos() * other_north.cos() * haversine(other_east - east);
        2.0 * EARTH_RADIUS_KM * (haversine(other_north - north) + across).sqrt().min(1.0).asin()
    }))
}

impl<'a> Pair<'a> {
    fn is(&self, key: &str) -> bool {
        self.key.eq_ignore_ascii_case(key)
    }

    fn get(&self, keys: &[&str]) -> Option<&Pair<'a>> {
        keys.iter().find_map(|key| self.list.iter().find(|pair| pair.is(key)))
    }

    fn number(
        &self,
        keys: &[&str],
        range: std::ops::RangeInclusive<f64>,
        origin: &Origin,
    ) -> Result<Option<f64>, Error> {
        let Some(Pair { key, word, line, .. }) = self.get(keys) else { return Ok(None) };
        let number = word.trim().parse().ok().filter(|number| range.contains(number));
        number.map(Some).ok_or_else(|| {
            let (word, least, most) = (quoted(word), range.start(), range.end());
            origin.at_line(*line).error(format!(
                "`{key}` is {word}; write a number from {least} to {most}, with a decimal point"
            ))
        })
    }
}

struct Parser<'a, 'o> {
    rest: &'a str,
    line: usize,
    origin: &'o Origin,
}

impl<'a> Parser<'a, '_> {
    fn error(&self, line: usize, text: impl std::fmt::Display) -> Error {
        self.origin.at_line(line).error(format!("this is not GML: {text}"))
    }

    fn take(&mut self, length: usize) -> &'a str {
        let (taken, rest) = self.rest.split_at(length);
        self.line += taken.matches('\n').count();
        self.rest = rest;
        taken
    }

    /// A bracket, a word, or a string with its quotes; "" at the end.
    fn token(&mut self) -> Result<&'a str, Error> {
        loop {
            self.take(self.rest.len() - self.rest.trim_start().len());
            if !self.rest.starts_with('#') {
                break;
            }
            self.take(self.rest.find('\n').unwrap_or(self.rest.len()));
        }
        let length = match self.rest.chars().next() {
            Some('[' | ']') => 1,
            Some('"') => match self.rest[1..].find('"') {
                Some(length) => length + 2,
                None => {
                    return Err(self.error(self.line, "a quote that opens here is never closed"));
                }
            },
            Some('“' | '”' | '„') => {
                return Err(self.error(self.line, "use straight quotes (\")"));
            }
            _ => {
                let end = self.rest.find(|c: char| c.is_whitespace() || c == '[' || c == ']');
                end.unwrap_or(self.rest.len())
            }
        };
        Ok(self.take(length))
    }

    fn list(&mut self, depth: usize) -> Result<Vec<Pair<'a>>, Error> {
        let (mut pairs, opened) = (vec![], self.line);
        loop {
            let (key, line) = (self.token()?, self.line);
            match key {
                "" if depth > 0 => return Err(self.error(opened, "a `[` here is never closed")),
                "" => return Ok(pairs),
                "]" if depth > 0 => return Ok(pairs),
                _ if key.starts_with(|c: char| c.is_alphabetic() || c == '_') => {}
                _ => {
                    return Err(
                        self.error(line, format!("expected a key, but found {}", quoted(key)))
                    );
                }
            }
            let (word, list) = match self.token()? {
                "[" if depth == MAX_DEPTH => {
                    return Err(self.error(line, format!("lists nest at most {MAX_DEPTH} deep")));
                }
                "[" => ("", self.list(depth + 1)?),
                "" | "]" => return Err(self.error(line, format!("{} has no value", quoted(key)))),
                word => (word.trim_matches('"'), vec![]),
            };
            pairs.push(Pair { key, line, word, list });
        }
    }
}
