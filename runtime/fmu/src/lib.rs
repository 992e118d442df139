//! Unpacks and steps an FMI 2.0 or 3.0 co-simulation FMU. Internal to Sojourn.
//!
//! An FMU is foreign native code, often with global state. So this runs in a process of its own,
//! which `link:Fmu` starts for each study.

#![deny(unsafe_code)]

mod archive;
#[expect(unsafe_code, reason = "it calls the FMU's C functions")]
mod calls;
mod description;
mod model;

use std::io::{self, BufReader};
use std::os::fd::AsFd;
use std::os::unix::net::UnixStream;
use std::path::PathBuf;

use agent_api::Error;
use cosim::protocol::{Answer, Call, Setup, read_frame, write_frame};
use cosim::{Instance, Session};
use model::Model;
use rustix::event::{PollFd, PollFlags, poll};

/// Answers the calls that come through the socket which is the standard input, until it is closed.
pub fn serve_parent() -> io::Result<()> {
    let socket = UnixStream::from(io::stdin().as_fd().try_clone_to_owned()?);
    let mut reader = BufReader::new(&socket);
    let setup: Setup = read_frame(&mut reader)?;
    let (watched, folder) = (socket.try_clone()?, setup.folder.clone());
    std::thread::Builder::new().spawn(move || end_with_parent(&watched, folder))?;
    let mut session = Model::open(&setup).map(|model| Session::new(model, setup.server.clone()));
    loop {
        let call: Call = read_frame(&mut reader)?;
        let mut answer = match &mut session {
            Ok(session) => session.call(call).map_err(|why| why.to_string()),
            Err(why) => Err(why.to_string()),
        };
        if let Ok(Answer::Closed(_)) = answer {
            // The FMU may write files as it terminates, and the parent kills it after the answer.
            let ended = std::mem::replace(&mut session, Err(Error::new("it has ended")));
            let terminated = ended.and_then(|session| session.into_model().terminate());
            answer = terminated.map_err(|why| why.to_string()).and(answer);
        }
        write_frame(&mut &socket, &answer)?;
    }
}

/// Ends this process when the server's has ended, even if the FMU hangs.
fn end_with_parent(socket: &UnixStream, folder: PathBuf) {
    while poll(&mut [PollFd::new(socket, PollFlags::HUP)], None).is_err() {}
    let _ = std::fs::remove_dir_all(folder);
    calls::exit_at_once();
}
