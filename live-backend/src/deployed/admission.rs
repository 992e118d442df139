//! Decides which code a deployed server loads, and checks a scenario before it comes into force.

use std::collections::BTreeMap;
use std::path::PathBuf;
use std::sync::Arc;

use assembly::Application;
use monitor::text::plain_line;
use platform::{Code, CodeFile, StationarySpec};
use scenario::Scenario;
use trust::{Member, Package, Trust};

use crate::control::Bundle;

#[derive(Clone)]
pub(super) struct Admission {
    pub trust: Trust,
    /// They are part of this program, and need no signature.
    pub built_in: Vec<Arc<CodeFile>>,
    pub server: String,
    /// What the paths of a scenario are relative to on this machine.
    pub base: PathBuf,
}

/// Where a library comes from.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Source {
    /// A peer, an operator or a scenario file.
    Outside,
    /// The data folder, so it was admitted before. Its publisher's key may have expired since.
    Installed,
    /// The same, but it may also have been built into an earlier release of this program.
    Journal,
}

/// Who signed each library, by its name in the scenario.
pub(super) type Publishers = BTreeMap<String, Member>;

/// A scenario that this server can run.
pub(super) struct Prepared {
    pub application: Arc<Application>,
    /// This server's, in its scenario.
    pub index: usize,
    pub stationary: Vec<StationarySpec>,
    pub publishers: Publishers,
    /// Its libraries as they are signed now. Code that was loaded before has its first signature.
    pub files: Vec<Arc<CodeFile>>,
}

impl Admission {
    /// None of its code runs before its signature is checked.
    pub fn load(&self, file: &Arc<CodeFile>, source: Source) -> Result<&'static Code, String> {
        self.admit(file, source).map(|(code, _)| code)
    }

    pub fn load_from_peer(&self, file: &Arc<CodeFile>) -> Result<&'static Code, String> {
        self.load(file, Source::Outside).inspect_err(|why| {
            let (library, name) = (file.digest, &file.name);
            tracing::warn!(%library, "refused the library {name:?} from a peer: {}", plain_line(why));
        })
    }

    /// Loads it, and gives its publisher.
    fn admit(
        &self,
        file: &Arc<CodeFile>,
        source: Source,
    ) -> Result<(&'static Code, Option<Member>), String> {
        if let Some(own) = self.built_in.iter().find(|own| own.digest == file.digest) {
            return Ok((loader::load(own).map_err(|cause| cause.to_string())?, None));
        }
        let package = Package::parse(&file.bytes).map_err(|cause| cause.to_string())?;
        let verified = match source {
            Source::Outside => self.trust.verify_package(&package).map(Some),
            Source::Journal if !package.is_signed() => Ok(None),
            Source::Installed | Source::Journal => {
                self.trust.verify_held_package(&package).map(Some)
            }
        };
        let publisher = verified.map_err(|cause| cause.to_string())?;
        // The loader does not look at one whose digest it has, but after a restart it would.
        package.build_for(trust::TARGET).map_err(|cause| cause.to_string())?;
        Ok((loader::load(file).map_err(|cause| cause.to_string())?, publisher))
    }

    /// A server starts without a library whose publisher is revoked, so that `install` can reach it,
    /// unless its stationary agents need that.
    pub fn prepare_to_restart(&self, mut bundle: Bundle) -> Result<Prepared, String> {
        let scenario = Scenario::from_settings(&bundle.settings, &self.base)
            .map_err(|cause| cause.to_string())?;
        let index = scenario.servers.iter().position(|server| server.name == self.server);
        let is_revoked = |file: &mut Arc<CodeFile>| {
            let verified =
                Package::parse(&file.bytes).and_then(|p| self.trust.verify_held_package(&p));
            matches!(verified, Err(trust::Error::Revoked { .. }))
        };
        for file in bundle.libraries.extract_if(.., is_revoked) {
            let (name, mut stationary) =
                (&file.name, index.iter().flat_map(|&at| scenario.stationary_on(at)));
            let why = format!("the key that signed the library {name:?} is revoked; sign it again");
            if stationary.any(|agent| agent.agent.library == *name) {
                return Err(format!("{why}, and start with the new file"));
            }
            tracing::warn!("{why}, and install that");
        }
        self.prepare(&bundle, Source::Installed)
    }

    pub fn prepare(&self, bundle: &Bundle, source: Source) -> Result<Prepared, String> {
        let mut scenario = Scenario::from_settings(&bundle.settings, &self.base)
            .map_err(|cause| cause.to_string())?;
        scenario.check_addresses().map_err(|cause| cause.to_string())?;
        let index = scenario.servers.iter().position(|server| server.name == self.server);
        let index = index.ok_or_else(|| format!("the scenario has no server {:?}", self.server))?;
        let own = &mut scenario.servers[index];
        if !own.cpus_stated {
            own.cpus = std::thread::available_parallelism().map_or(1, |cores| cores.get() as u32);
        }
        let bytes: usize = bundle.libraries.iter().map(|file| file.bytes.len()).sum();
        if bundle.libraries.len() > scenario.limits.libraries
            || bytes > scenario.limits.code_size_bytes
        {
            return Err(
                "its libraries are over `limits.libraries` or `limits.code_size`".to_owned()
            );
        }
        let (mut libraries, mut publishers) = (BTreeMap::new(), Publishers::new());
        for file in self.built_in.iter().chain(&bundle.libraries) {
            let (code, publisher) = self
                .admit(file, source)
                .map_err(|cause| format!("cannot load the library {:?}: {cause}", file.name))?;
            libraries.insert(file.name.clone(), code);
            publishers.extend(publisher.map(|member| (file.name.clone(), member)));
        }
        for (name, code) in &libraries {
            if let Some(needed) = code.needs.iter().find(|needed| !libraries.contains_key(*needed))
            {
                return Err(format!(
                    "the library {name:?} needs {needed:?}; add that to [libraries]"
                ));
            }
        }
        let application = Application::new(scenario, libraries, 0);
        let stationary =
            application.preflight_server(index).and_then(|()| application.stationary(index, true));
        Ok(Prepared {
            stationary: stationary.map_err(|cause| cause.to_string())?,
            application: Arc::new(application),
            index,
            publishers,
            files: bundle.libraries.clone(),
        })
    }
}
