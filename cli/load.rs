//! Turns the command line's files into an application that is ready to run.

use std::collections::BTreeMap;

use agent_api::spelling;
use assembly::Application;
use platform::Code;
use scenario::{Error, Library, Origin, Scenario};

use crate::arguments::Input;
use crate::terminal;

/// Reads the scenario, builds and loads the libraries that it uses, and checks the whole.
pub fn application(input: &Input) -> Result<Application, Error> {
    let application = unchecked(input)?;
    application.preflight()?;
    Ok(application)
}

/// The same without the check, for a scenario whose folders are on other machines.
pub fn unchecked(input: &Input) -> Result<Application, Error> {
    terminal::reserve_output();
    let scenario = input.scenario.load()?;
    let mut libraries = BTreeMap::new();
    let mut wanted: Vec<_> =
        scenario.agents().map(|agent| (agent.library.as_str(), &agent.origin)).collect();
    wanted.reverse();
    while let Some((name, origin)) = wanted.pop() {
        if !libraries.contains_key(name) {
            let code = match scenario.libraries.iter().find(|entry| entry.name == name) {
                Some(entry) => from_disk(entry, input.jobs.get())?,
                None => built_in(name, origin, &scenario)?,
            };
            libraries.insert(name.to_owned(), code);
            wanted.extend(code.needs.iter().map(|needed| (needed.as_str(), origin)));
        }
    }
    // One that no agent uses is not built, but a wrong path is still a mistake.
    for entry in scenario.libraries.iter().filter(|entry| !entry.path.is_dir()) {
        if !libraries.contains_key(&entry.name) {
            from_disk(entry, None)?;
        }
    }
    Ok(Application::new(scenario, libraries, input.seed))
}

fn from_disk(entry: &Library, jobs: Option<usize>) -> Result<&'static Code, Error> {
    let Library { name, path, origin } = entry;
    let built = path.is_dir().then(|| authoring::build(path, jobs)).transpose();
    let path = &built.map_err(|cause| origin.error(cause))?.unwrap_or_else(|| path.clone());
    loader::read(name, path).and_then(|file| loader::load(&file)).map_err(|cause| {
        origin.error(format!("cannot load the library {name:?} from {}: {cause}", path.display()))
    })
}

fn built_in(name: &str, origin: &Origin, scenario: &Scenario) -> Result<&'static Code, Error> {
    let examples = authoring::examples();
    let Some((_, bytes)) = examples.iter().find(|(example, _)| *example == name) else {
        let listed = scenario.libraries.iter().map(|entry| entry.name.as_str());
        let hint = spelling::hint(name, listed.chain(examples.iter().map(|&(name, _)| name)));
        return Err(origin.error(format!("no library {name:?} is in [libraries]; {hint}")));
    };
    loader::load(&loader::file(name, bytes.to_vec()))
        .map_err(|cause| origin.error(format!("cannot load the library {name:?}: {cause}")))
}
