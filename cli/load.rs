//! Turns the command line's files into an application that is ready to run.

use std::collections::BTreeMap;

use agent_api::spelling;
use assembly::Application;
use platform::Code;
use scenario::{Agent, Error, Library, Scenario};

use crate::arguments::Input;
use crate::terminal;

/// Reads the scenario, builds and loads the libraries that it uses, and checks the whole.
pub fn application(input: &Input) -> Result<Application, Error> {
    terminal::reserve_output();
    let scenario = Scenario::load(&input.files, &input.overrides)?;
    let mut libraries = BTreeMap::new();
    for agent in scenario.agents() {
        if !libraries.contains_key(&agent.library) {
            let code = match scenario.libraries.iter().find(|entry| entry.name == agent.library) {
                Some(entry) => from_disk(entry, input.jobs.get())?,
                None => built_in(agent, &scenario)?,
            };
            libraries.insert(agent.library.clone(), code);
        }
    }
    // One that no agent uses is not built, but a wrong path is still a mistake.
    for entry in scenario.libraries.iter().filter(|entry| !entry.path.is_dir()) {
        if !libraries.contains_key(&entry.name) {
            from_disk(entry, None)?;
        }
    }
    let application = Application::new(scenario, libraries, input.seed);
    application.preflight()?;
    Ok(application)
}

fn from_disk(entry: &Library, jobs: Option<usize>) -> Result<&'static Code, Error> {
    let Library { name, path, origin } = entry;
    let built = path.is_dir().then(|| authoring::build(path, jobs)).transpose();
    let path = &built.map_err(|cause| origin.error(cause))?.unwrap_or_else(|| path.clone());
    loader::read(name, path).and_then(|file| loader::load(&file)).map_err(|cause| {
        origin.error(format!("cannot load the library {name:?} from {}: {cause}", path.display()))
    })
}

fn built_in(agent: &Agent, scenario: &Scenario) -> Result<&'static Code, Error> {
    let (name, examples) = (&agent.library, authoring::examples());
    let Some((_, bytes)) = examples.iter().find(|(example, _)| example == name) else {
        let listed = scenario.libraries.iter().map(|entry| entry.name.as_str());
        let hint = spelling::hint(name, listed.chain(examples.iter().map(|&(name, _)| name)));
        return Err(agent.origin.error(format!("no library {name:?} is in [libraries]; {hint}")));
    };
    loader::load(&loader::file(name, bytes.to_vec()))
        .map_err(|cause| agent.origin.error(format!("cannot load the library {name:?}: {cause}")))
}
