//! A routing matrix: a row and a column for each server, and a link in each cell.
//!
//! A cell is `Mbit/s;background share;round-trip seconds;a node's agents per second`, or only its
//! first parts. A bandwidth of 0 is no link.

use std::path::Path;
use std::time::Duration;

use super::text::Text;
use super::{Graph, quoted};
use crate::{Error, Line, Link, Origin};

const MAX_MIB: u64 = 256;

/// Rows and columns are the `servers` in their order, unless a header names them. `usual` gives the
/// parts that a cell leaves out.
pub(crate) fn read(
    path: &Path,
    named_at: &Origin,
    usual: Line,
    servers: &[&str],
) -> Result<Graph, Error> {
    let (text, origin) = (Text::whole(path, named_at, MAX_MIB)?, Origin::file(path));
    let lines = (1..).zip(text.lines()).filter(|(_, line)| !line.trim_start().starts_with('#'));
    let mut rows =
        lines.map(|(number, line)| (number, cells(line))).filter(|(_, c)| !c.is_empty()).peekable();
    let is_link =
        |cell: &str| cell.starts_with(|c: char| c.is_ascii_digit()) && !servers.contains(&cell);
    let mut header = vec![];
    while let Some((_, cells)) =
        rows.next_if(|(_, cells)| !cells.last().is_some_and(|c| is_link(c)))
    {
        header = cells;
    }
    let known = |name: &&str| servers.iter().any(|server| server.eq_ignore_ascii_case(name));
    let width = rows.peek().map_or(0, |(_, cells)| cells.len() - usize::from(!is_link(cells[0])));
    let nodes = match header.len().checked_sub(width).map(|corner| &header[corner..]) {
        Some(names) if names.iter().any(known) && header.len() <= width + 1 => names,
        _ => servers,
    };
    let advice =
        format!("there is one for each of the {} servers, in the scenario's order", nodes.len());
    let mut graph =
        Graph { nodes: nodes.iter().map(|&name| name.to_owned()).collect(), links: vec![] };
    let mut count = 0;
    for (line, mut cells) in rows {
        let origin = origin.at_line(line);
        let label = (!is_link(cells[0])).then(|| cells.remove(0));
        if count == nodes.len() {
            return Err(origin.error(format!("this row is one too many; {advice}")));
        }
        if let Some(label) = label.filter(|label| !label.eq_ignore_ascii_case(nodes[count])) {
            let (label, expected) = (quoted(label), nodes[count]);
            return Err(origin.error(format!("this row is called {label}, but is that of {expected:?}; give rows and columns one order")));
        }
        if cells.len() != nodes.len() {
            return Err(origin.error(format!(
                "this row has {} cells; {advice}, with tabs between them",
                cells.len()
            )));
        }
        for (to, cell) in cells.into_iter().enumerate() {
            let line = link(cell, usual).map_err(|text| {
                origin.error(format!("cell {}, {}: {text}", to + 1, quoted(cell)))
            })?;
            graph.links.extend(line.map(|line| Link { from: count, to, line }));
        }
        count += 1;
    }
    if count < nodes.len() {
        return Err(origin.error(format!("this matrix has {count} rows; {advice}")));
    }
    Ok(graph)
}

/// Tabs part them, or else spaces, bars or commas. Empty ones at either end do not count.
fn cells(line: &str) -> Vec<&str> {
    let line = line.trim_matches(|c: char| c.is_whitespace() || c == ',' || c == '|');
    let commas = line.matches(',').count();
    // Between cells there is one comma for three semicolons; decimal commas are more, or no rule.
    let by_comma = commas > 0 && [0, 3 * (commas + 1)].contains(&line.matches(';').count());
    let cells: Vec<_> = match line {
        _ if line.chars().all(|c| c == ';' || c.is_whitespace()) => vec![],
        _ if line.contains('\t') => line.split('\t').collect(),
        _ if line.contains('|') => line.split('|').collect(),
        _ if line.contains("\";\"") => line.split("\";\"").collect(),
        _ if line.contains("\",\"") => line.split("\",\"").collect(),
        _ if by_comma => line.split(',').collect(),
        _ => line.split_whitespace().collect(),
    };
    cells.into_iter().map(|cell| cell.trim().trim_matches('"').trim()).collect()
}

fn link(cell: &str, usual: Line) -> Result<Option<Line>, &'static str> {
    let number = |part: &str| {
        let number = part.trim().replace(',', ".").parse::<f64>().ok();
        let grouped = part
            .trim()
            .split_once(',')
            .is_some_and(|(whole, rest)| whole != "0" && rest.len() == 3);
        match number.filter(|number| (0.0..=1e12).contains(number)) {
            _ if grouped => {
                Err("its comma could mark decimals or thousands; write a point, or nothing")
            }
            None => Err("write four numbers, as in 100;0;0.0001;500000"),
            Some(number) => Ok(number),
        }
    };
    let parts = cell.trim_end_matches(';').split(';').map(number).collect::<Result<Vec<_>, _>>()?;
    let part = |index: usize| parts.get(index).copied();
    match parts[..] {
        [_, _, _, _, _, ..] => Err("a cell has four parts; put tabs between the cells"),
        [] | [0.0, ..] => Ok(None),
        [_, background, ..] if background >= 1.0 => {
            Err("the background load is a share, from 0 to under 1")
        }
        [_, _, trip, ..] if trip >= 1e6 => Err("the round trip is in seconds, and too long"),
        [megabits, ..] => Ok(Some(Line {
            bandwidth: Some(megabits * 1e6 / 8.0),
            background: part(1).unwrap_or(usual.background),
            latency: part(2).map_or(usual.latency, |trip| Duration::from_secs_f64(trip / 2.0)),
            node_time: part(3).filter(|&rate| rate > 0.0).map_or(0.0, f64::recip),
        })),
    }
}
