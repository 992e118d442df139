//! A student's week, as the page and the mail show it.

use agent_api::prelude::*;

use crate::course::{Course, Session};
use crate::resolve::Choice;

pub const GENERATED: &str = "The course data is generated. These courses and rooms do not exist.";

#[derive(Clone, Serialize, Deserialize)]
pub struct Timetable {
    /// Each code with its title.
    pub courses: Vec<(Name, String)>,
    /// In the order of the week, each with its index into `courses`.
    pub sessions: Vec<(usize, Session)>,
    pub overlap_minutes: u64,
    pub is_best: bool,
    pub generated: bool,
    /// A sentence about each thing that was asked for and is not here.
    pub gaps: Vec<String>,
}

/// One line of a timetable.
pub struct Row<'a> {
    pub code: &'a str,
    pub title: &'a str,
    pub session: &'a Session,
    pub clashes: bool,
}

impl Timetable {
    pub fn new(courses: &[Course], choice: &Choice, gaps: Vec<String>) -> Timetable {
        let mut sessions: Vec<_> = (choice.groups.iter())
            .flat_map(|&(course, group)| group.iter().map(move |one| (course, one.clone())))
            .collect();
        sessions.sort_by_key(|(course, session)| (session.slot, *course));
        Timetable {
            courses: courses.iter().map(|one| (one.code.clone(), one.title.clone())).collect(),
            sessions,
            overlap_minutes: choice.overlap_minutes,
            is_best: choice.is_best,
            generated: courses.iter().any(|course| course.generated),
            gaps,
        }
    }

    /// Each day that has sessions, with its rows.
    pub fn days(&self) -> impl Iterator<Item = (&str, impl Iterator<Item = Row<'_>>)> {
        self.sessions.chunk_by(|one, next| one.1.slot.day == next.1.slot.day).map(move |day| {
            let rows = day.iter().map(move |(course, session)| {
                let (code, title) = &self.courses[*course];
                let met = day.iter().filter(|other| other.1.slot.overlap_minutes(session.slot) > 0);
                // Each session meets itself.
                Row { code, title, session, clashes: met.count() > 1 }
            });
            (day[0].1.slot.day_name(), rows)
        })
    }

    pub fn verdict(&self) -> String {
        let outlook = match (self.overlap_minutes, self.is_best) {
            (0, _) => return "Nothing clashes.".to_owned(),
            (_, true) => "No other choice of groups does better.",
            (_, false) => "There were too many choices of groups to try them all.",
        };
        format!("Sessions clash for {} minutes a week. {outlook}", self.overlap_minutes)
    }
}
