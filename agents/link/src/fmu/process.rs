//! One study's instance of an FMU: a second process of the server's program, in `runtime/fmu`.

use std::io::{self, BufRead, BufReader, ErrorKind};
use std::os::fd::OwnedFd;
use std::os::unix::net::UnixStream;
use std::os::unix::process::CommandExt;
use std::path::Path;
use std::process::{Child, Command, ExitStatus};

use agent_api::prelude::*;
use cosim::Instance;
use cosim::protocol::{Answer, Call, Setup, read_frame, write_frame};
use rustix::process::{Pid, Signal, kill_process_group};
use tempfile::TempDir;

use super::Args;

pub struct Process {
    child: Child,
    has_ended: bool,
    socket: BufReader<UnixStream>,
    file: String,
    timeout: Duration,
    /// The FMU is unpacked here.
    _folder: TempDir,
}

impl Process {
    pub fn start(args: &Args, dir: &Path, server: Name) -> Result<Process> {
        let name = &args.file;
        let failed = |why: io::Error| Error::new(format_args!("cannot open {name:?}: {why}"));
        let file = dir.join(name).canonicalize().map_err(failed)?;
        let is_inside = file.starts_with(dir.canonicalize().map_err(failed)?);
        ensure!(is_inside, "{name:?} is a link that leads out of the server's `dir`");
        let folder = TempDir::with_prefix("sojourn-fmu-").map_err(failed)?;
        let (socket, childs) = UnixStream::pair()?;
        socket.set_read_timeout(Some(args.timeout))?;
        socket.set_write_timeout(Some(args.timeout))?;
        // This path still works after an upgrade has replaced the program's file.
        let mut command = Command::new(match cfg!(target_os = "linux") {
            true => "/proc/self/exe".into(),
            false => std::env::current_exe()?,
        });
        command.arg0("sojourn").arg("internal-fmu").current_dir(dir).process_group(0);
        // An FMU may need other variables, for its licence or its libraries.
        for (variable, _) in std::env::vars_os() {
            if variable.as_encoded_bytes().starts_with(b"SOJOURN_") {
                command.env_remove(variable);
            }
        }
        // What the FMU prints must not get into the results.
        let child = command.stdin(OwnedFd::from(childs)).stdout(io::stderr()).spawn()?;
        let parameters = Json(args.parameters.clone());
        let setup = Setup { file, folder: folder.path().to_owned(), parameters, server };
        let (socket, file, timeout) = (BufReader::new(socket), name.clone(), args.timeout);
        let mut process =
            Process { child, has_ended: false, socket, file, timeout, _folder: folder };
        write_frame(process.socket.get_mut(), &setup)?;
        Ok(process)
    }

    /// Also kills what the FMU has started. A process that is dying keeps its own status.
    fn end(&mut self) -> io::Result<ExitStatus> {
        // Once the child is reaped, another group could get its ID.
        if !std::mem::replace(&mut self.has_ended, true) {
            let _ = kill_process_group(Pid::from_child(&self.child), Signal::KILL);
        }
        self.child.wait()
    }

    /// Why no answer has come.
    fn explain(&mut self, cause: &io::Error) -> String {
        if matches!(cause.kind(), ErrorKind::WouldBlock | ErrorKind::TimedOut) {
            return format!("it has not answered in {:?} (`args.timeout`)", self.timeout);
        }
        match self.end() {
            Ok(status) => format!("its process has crashed ({status})"),
            Err(_) => format!("its process has ended: {cause}"),
        }
    }
}

impl Instance for Process {
    fn call(&mut self, call: Call) -> Result<Answer> {
        let sent = write_frame(self.socket.get_mut(), &call);
        let answer: io::Result<Result<Answer, String>> =
            sent.and_then(|()| read_frame(&mut self.socket));
        let answer = answer.unwrap_or_else(|cause| Err(self.explain(&cause)));
        if let Ok(Answer::Closed(_)) = answer {
            // The FMU may write files as it terminates. The study stands however that ends.
            let _ = self.socket.fill_buf();
        }
        answer.map_err(|why| Error::new(format_args!("{:?}: {why}", self.file)))
    }
}

impl Drop for Process {
    fn drop(&mut self) {
        let _ = self.end();
    }
}
