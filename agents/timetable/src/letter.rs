//! A timetable as a mail. It is plain text, so nothing in it can become markup.

use std::fmt;

use agent_api::EffectKey;
use agent_api::prelude::*;
use lettre::Message;
use lettre::address::Envelope;
use lettre::message::Mailbox;
use lettre::message::header::ContentType;

use crate::course::Session;
use crate::form::Student;
use crate::timetable::{GENERATED, Row, Timetable};

message!(Letter);

#[derive(Serialize, Deserialize)]
pub struct Letter {
    pub student: Student,
    pub timetable: Timetable,
}

impl Letter {
    /// A mail that is sent again after a crash has the same `key`, and so the same Message-ID.
    pub fn compose(&self, from: &Mailbox, key: EffectKey) -> Result<Message> {
        let to = match &self.student {
            Student::Real { name, email } => {
                Mailbox::new(Some(name.clone()).filter(|name| !name.is_empty()), email.parse()?)
            }
            // No mail can be delivered under this reserved domain.
            Student::Sample(number) => format!("sample-{number}@timetable.invalid").parse()?,
        };
        Ok(Message::builder()
            // Stated outright, so that no name in a header has a say in who gets the mail.
            .envelope(Envelope::new(Some(from.email.clone()), vec![to.email.clone()])?)
            .message_id(Some(format!("<{key}@{}>", from.email.domain())))
            .from(from.clone())
            .to(to)
            .subject("Your timetable")
            .header(ContentType::TEXT_PLAIN)
            .body(self.to_string())?)
    }
}

impl fmt::Display for Letter {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        writeln!(f, "Here is your timetable. {}", self.timetable.verdict())?;
        self.timetable.gaps.iter().try_for_each(|gap| writeln!(f, "{gap}"))?;
        for (day, rows) in self.timetable.days() {
            writeln!(f, "\n{day}")?;
            for Row { code, title, session: Session { class, group, slot, room }, clashes } in rows
            {
                let mark = if clashes { " (clashes)" } else { "" };
                writeln!(f, "  {slot}  {code} {title}{mark}")?;
                writeln!(f, "               {class}, group {group}, room {room}")?;
            }
        }
        if self.timetable.generated {
            writeln!(f, "\n{GENERATED}")?;
        }
        Ok(())
    }
}
