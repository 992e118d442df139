//! The stationary agent that sends mail, by SMTP or into a folder.

use std::fs;
use std::path::{Path, PathBuf};

use agent_api::EffectKey;
use agent_api::prelude::*;
use lettre::message::Mailbox;
use lettre::transport::smtp::authentication::Credentials;
use lettre::{SmtpTransport, Transport};

use crate::form::Student;
use crate::letter::Letter;

/// The name under which the scenario runs it.
pub const SERVICE: &str = "post";
/// For each step of a talk with the mail server.
const PATIENCE: Duration = Duration::from_secs(10);

message!(Delivery);

/// The reply to a [`Letter`].
#[derive(Clone, Copy, Serialize, Deserialize)]
pub enum Delivery {
    Sent,
    Filed,
}

#[derive(Deserialize)]
pub struct PostArgs {
    from: Option<String>,
    folder: Option<PathBuf>,
    smtp: Option<String>,
    user: Option<String>,
    password: Option<String>,
}

pub struct Post {
    from: Mailbox,
    way: Way,
}

enum Way {
    Smtp(Box<SmtpTransport>),
    Folder(PathBuf),
}

impl Agent for Post {
    type Args = PostArgs;

    fn create(ctx: &mut Context, args: PostArgs) -> Result<Self> {
        let from = args.from.as_deref().unwrap_or("Timetable <timetable@localhost>");
        let from = from.parse().map_err(|_| {
            Error::argument("from", "write an address, like \"Timetable <timetable@example.org>\"")
        })?;
        let login = match (args.user, args.password) {
            (Some(user), Some(password)) => Some(Credentials::new(user, password)),
            (Some(_), None) => return Err(Error::argument("user", "give `password` too")),
            (None, Some(_)) => return Err(Error::argument("password", "give `user` too")),
            (None, None) => None,
        };
        let way = match (args.smtp, args.folder) {
            (Some(_), Some(_)) => {
                return Err(Error::argument("folder", "give `smtp` or `folder`, and not both"));
            }
            (Some(url), None) => {
                let smtp = transport(&url, login).map_err(|why| Error::argument("smtp", why))?;
                Way::Smtp(Box::new(smtp))
            }
            (None, _) if login.is_some() => return Err(Error::argument("user", "give `smtp` too")),
            (None, Some(folder)) if folder.is_absolute() => Way::Folder(folder),
            (None, folder) => Way::Folder(ctx.dir()?.join(folder.unwrap_or("outbox".into()))),
        };
        Ok(Post { from, way })
    }

    fn on_mail(&mut self, ctx: &mut Context, mail: Mail) -> Result<()> {
        let letter: Letter = mail.decode()?;
        match ctx.outside("mail", Delivery::Sent, |key| self.deliver(&letter, key)) {
            Ok(delivery) => ctx.reply(mail, &delivery),
            Err(fault) => ctx.refuse(mail, fault),
        }
    }
}

impl Post {
    fn deliver(&self, letter: &Letter, key: EffectKey) -> Result<Delivery> {
        let message = letter.compose(&self.from, key)?;
        match &self.way {
            Way::Smtp(smtp) => match smtp.send(&message) {
                Ok(_) => Ok(Delivery::Sent),
                Err(cause) => bail!("the mail server did not take a mail: {cause}"),
            },
            Way::Folder(folder) => match file(folder, &letter.student, key, &message.formatted()) {
                Ok(()) => Ok(Delivery::Filed),
                Err(cause) => bail!("cannot write a mail into {}: {cause}", folder.display()),
            },
        }
    }
}

/// It connects only when it sends.
fn transport(url: &str, login: Option<Credentials>) -> Result<SmtpTransport> {
    ensure!(!url.contains('@'), "leave the login out of it, and give `user` and `password`");
    // lettre passes over a misspelt option, and would then send in the clear.
    let option = url.split_once('?').map(|(_, option)| option);
    ensure!(matches!(option, None | Some("tls=required")), "its only option is ?tls=required");
    let mut builder = SmtpTransport::from_url(url).map_err(|cause| {
        Error::new(format_args!("write a URL like \"smtp://HOST:587?tls=required\" ({cause})"))
    })?;
    if let Some(login) = login {
        ensure!(
            url.starts_with("smtps:") || option.is_some(),
            "the password would travel in the clear; use smtps://, or add ?tls=required"
        );
        builder = builder.credentials(login);
    }
    Ok(builder.timeout(Some(PATIENCE)).build())
}

/// Whoever reads the folder sees a mail whole or not at all.
fn file(folder: &Path, student: &Student, key: EffectKey, bytes: &[u8]) -> std::io::Result<()> {
    let path = folder.join(match student {
        Student::Real { .. } => format!("{key}.eml"),
        Student::Sample(number) => format!("sample-{number}.eml"),
    });
    // Two runs with one seed have the same keys, and may share the folder.
    let draft = folder.join(format!(".{key}.{}", std::process::id()));
    fs::create_dir_all(folder)?;
    let filed = fs::write(&draft, bytes).and_then(|()| {
        // Renaming over a file makes ext4 write to the disk at once, as no student's mail does.
        let _ = fs::remove_file(&path);
        fs::rename(&draft, &path)
    });
    filed.inspect_err(|_| drop(fs::remove_file(&draft)))
}
