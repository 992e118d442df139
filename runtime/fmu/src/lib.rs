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

use std::fs::File;
use std::io::{self, BufReader};
use std::os::fd::AsFd;
use std::os::unix::net::UnixStream;
use std::path::Path;

use cosim::protocol::{Answer, Call, Setup, read_frame, write_frame};
use cosim::{Instance, Session};
use model::Model;
use rustix::event::{PollFd, PollFlags, poll};
use rustix::process::{Signal, getpid, kill_process_group};

/// Answers the calls of one study, which come through the socket that is the standard input.
pub fn serve_parent() -> io::Result<()> {
    let socket = UnixStream::from(io::stdin().as_fd().try_clone_to_owned()?);
    // Neither the FMU nor a program that it starts is to have the socket.
    rustix::stdio::dup2_stdin(File::open("/dev/null")?)?;
    let mut reader = BufReader::new(&socket);
    let setup: Setup = read_frame(&mut reader)?;
    let (watched, folder) = (socket.try_clone()?, setup.folder.clone());
    // This ends the process after the server's, even if the FMU hangs.
    std::thread::Builder::new().spawn(move || {
        while poll(&mut [PollFd::new(&watched, PollFlags::HUP)], None).is_err() {}
        end(&folder)
    })?;
    // An error is that of the socket, so nobody is left to tell.
    let _ = answer_calls(&setup, reader);
    end(&setup.folder);
    Ok(())
}

fn answer_calls(setup: &Setup, mut socket: BufReader<&UnixStream>) -> io::Result<()> {
    let mut session = Model::open(setup).map(|model| Session::new(model, setup.server.clone()));
    loop {
        let call: Call = read_frame(&mut socket)?;
        let answer = match &mut session {
            Ok(session) => session.call(call).map_err(|why| why.to_string()),
            Err(why) => Err(why.to_string()),
        };
        calls::flush_output();
        write_frame(socket.get_mut(), &answer)?;
        if let Ok(Answer::Closed(_)) = answer {
            break;
        }
    }
    if let Err(why) = session.and_then(|session| session.into_model().terminate()) {
        eprintln!("warning: {:?} has failed after its last step: {why}", setup.file);
    }
    calls::flush_output();
    Ok(())
}

/// Kills this process and all that the FMU has started, since `link:Fmu` has made it the leader of a
/// group. No destructor of the FMU runs, as another thread may be inside it.
fn end(folder: &Path) {
    let _ = std::fs::remove_dir_all(folder);
    let _ = kill_process_group(getpid(), Signal::KILL);
}
