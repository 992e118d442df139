//! Searches the files of several servers without moving the files.
//!
//! ```text
//! desk ──► node-1 ──► node-2 ──► … ──► desk, with the matching lines
//!           │  ▲
//!   pattern ▼  │ lines
//!           Files ── reads the server's `dir`
//! ```

mod pattern;
mod scan;

use std::path::PathBuf;

use agent_api::prelude::*;

use scan::Found;

export!(mobile Searcher, stationary Files);
message!(Search, Found);

/// Asks `files` for the lines that match an extended regular expression.
#[derive(Serialize, Deserialize)]
struct Search {
    pattern: String,
}

/// Gathers the matching lines from each server.
#[derive(Serialize, Deserialize)]
struct Searcher {
    search: Search,
    route: Itinerary,
    report: Report,
}

#[derive(Default, Serialize, Deserialize)]
struct Report {
    matches: Vec<Match>,
}

#[derive(Serialize, Deserialize)]
struct Match {
    server: Name,
    file: String,
    line: u64,
    text: String,
}

#[derive(Deserialize)]
struct SearcherArgs {
    servers: Servers,
    pattern: String,
}

impl Agent for Searcher {
    type Args = SearcherArgs;

    fn create(ctx: &mut Context, args: SearcherArgs) -> Result<Self> {
        pattern::check(&args.pattern).map_err(|fault| Error::argument("pattern", fault))?;
        let (mut route, report) = (ctx.itinerary(&args.servers)?, Report::default());
        ctx.next_or_finish(&mut route, &report)?;
        Ok(Searcher { search: Search { pattern: args.pattern }, route, report })
    }

    fn on_arrival(&mut self, ctx: &mut Context) -> Result<()> {
        ctx.ask("files", &self.search)
    }

    fn on_reply(&mut self, ctx: &mut Context, reply: Reply) -> Result<()> {
        let server = ctx.server();
        self.report.matches.extend(reply.decode::<Found>()?.lines.into_iter().map(|found| Match {
            server: server.clone(),
            file: found.file,
            line: found.line,
            text: found.text,
        }));
        ctx.next_or_finish(&mut self.route, &self.report)
    }

    fn on_recall(&mut self, ctx: &mut Context) -> Result<()> {
        ctx.finish(&self.report)
    }
}

/// Searches the files under its server's `dir`, as `grep -rnIE` would.
struct Files {
    dir: PathBuf,
}

impl Agent for Files {
    type Args = NoArgs;

    fn create(ctx: &mut Context, _: NoArgs) -> Result<Self> {
        Ok(Files { dir: ctx.dir()? })
    }

    fn on_mail(&mut self, ctx: &mut Context, mail: Mail) -> Result<()> {
        let Search { pattern } = mail.decode()?;
        let work = Work::sized_by("scan", |found: &Found| found.bytes_read);
        match ctx
            .work_keyed(work, &pattern, || Ok(scan::tree(&self.dir, &pattern::compile(&pattern)?)))
        {
            Ok(found) => {
                for problem in &found.unreadable {
                    ctx.warn(format_args!("cannot read {problem}"));
                }
                ctx.reply(mail, &found)
            }
            Err(fault) => ctx.refuse(mail, fault),
        }
    }
}
