//! Asks whose askers stop waiting, through lost connections and restarts.

use platform::outside::{Submission, Task as Errand};
use platform::{AgentId, Span, Time};

use crate::agents::{GROUP, HOPPER, TestAgents, program};
use crate::cluster::{Cluster, MILLISECOND, SECOND, Setup, Task, submission};

fn connected(mailbox: usize) -> Cluster {
    let mut cluster = Cluster::new(TestAgents::new(), Setup { mailbox, ..Setup::new(true) }, 0);
    cluster.input(0, |server, _, out| server.reach(crate::cluster::id(1), out));
    cluster.pass(Span(SECOND));
    cluster
}

/// From a client of the first server, which waits this many milliseconds.
fn write(cluster: &mut Cluster, to: &str, text: &str, ask: bool, waits: u64) -> AgentId {
    let mail = Errand::Mail { to: to.into(), json: text.into(), ask };
    let deadline = Some(Span(waits * MILLISECOND));
    cluster.submit(0, Submission { deadline, keep: false, ..submission(mail) }).unwrap().0
}

fn cancel_ask(cluster: &mut Cluster, ask: AgentId, to: &str) {
    cluster.input(0, |server, now, out| server.cancel_ask(now, ask, to, out));
}

/// Lets this many milliseconds pass, in which no handler ends.
fn pass_busy(cluster: &mut Cluster, milliseconds: u64) {
    for _ in 0..milliseconds {
        cluster.settle_only(|_, task| !matches!(task, Task::End(..)));
        cluster.tasks.advance(cluster.tasks.now + Span(MILLISECOND));
    }
}

/// What the sinks have read once all has run out.
fn read(mut cluster: Cluster) -> Vec<String> {
    cluster.pass(Span(100 * SECOND));
    assert!((0..3).all(|index| cluster.server(index).is_idle()));
    cluster.test_agents.shared().log.read.iter().map(|(_, text)| text.clone()).collect()
}

#[test]
fn an_ask_that_has_timed_out_frees_its_room_while_the_instance_is_busy() {
    let mut cluster = connected(2);
    for (text, ask, waits) in [("busy", true, 10), ("sent", false, 10), ("late", true, 10)] {
        write(&mut cluster, "sink@s-2", text, ask, waits);
    }
    pass_busy(&mut cluster, 20);
    assert_eq!(cluster.server(1).health().stationary[0].mailbox, 1);
    write(&mut cluster, "sink@s-2", "awaited", true, 1000);
    pass_busy(&mut cluster, 20);
    assert_eq!(read(cluster), ["busy", "sent", "awaited"]);
}

#[test]
fn an_ask_stays_retracted_or_timed_out_through_a_crash_of_its_recipients_server() {
    let mut cluster = connected(usize::MAX);
    write(&mut cluster, "sink@s-2", "busy", true, 10);
    // Too many for a sweep to rewrite the mailbox.
    (0..100).for_each(|_| _ = write(&mut cluster, "sink@s-2", "sent", false, 10));
    let retracted = write(&mut cluster, "sink@s-2", "retracted", true, 50_000);
    write(&mut cluster, "sink@s-2", "late", true, 500);
    write(&mut cluster, "sink@s-2", "awaited", true, 50_000);
    cancel_ask(&mut cluster, retracted, "sink@s-2");
    pass_busy(&mut cluster, 20);
    cluster.crash(1, Span(SECOND));
    // The handler that the crash cut short runs again.
    assert_eq!(read(cluster), [&["busy"; 2][..], &["sent"; 100], &["awaited"]].concat());
}

#[test]
fn an_idle_recipient_reads_no_ask_that_was_abandoned_while_the_connection_was_down() {
    let mut cluster = connected(usize::MAX);
    // The first three are numbered before their server learns of the loss, and the others are not.
    for is_known in [false, true] {
        let retracted = write(&mut cluster, "sink@s-2", "retracted", true, 50_000);
        write(&mut cluster, "sink@s-2", "late", true, 500);
        write(&mut cluster, "sink@s-2", "sent", false, 50_000);
        if !is_known {
            cluster.partition(0, 1, Span(SECOND));
        }
        cluster.pass(Span(100 * MILLISECOND));
        cancel_ask(&mut cluster, retracted, "sink@s-2");
    }
    assert_eq!(read(cluster), ["sent"; 2]);
}

#[test]
fn an_ask_of_a_group_can_be_cancelled_after_an_install() {
    let mut cluster = connected(usize::MAX);
    let group = format!("sink@{GROUP}");
    (0..3).for_each(|_| _ = write(&mut cluster, &group, "busy", true, 50_000));
    let asks = [(); 3].map(|()| write(&mut cluster, &group, "retracted", true, 50_000));
    pass_busy(&mut cluster, 20);
    cluster.upgrade(0);
    asks.into_iter().for_each(|ask| cancel_ask(&mut cluster, ask, &group));
    pass_busy(&mut cluster, 20);
    assert_eq!(read(cluster), ["busy"; 3]);
}

#[test]
fn a_restart_drops_the_unread_asks_of_the_servers_own_clients() {
    let mut cluster = connected(usize::MAX);
    for (text, ask) in [("busy", true), ("unread", true), ("sent", false)] {
        write(&mut cluster, "sink", text, ask, 50_000);
    }
    pass_busy(&mut cluster, 5);
    cluster.crash(0, Span::ZERO);
    assert_eq!(read(cluster), ["busy", "busy", "sent"]);
}

#[test]
fn the_wait_for_a_connection_counts_toward_an_agents_deadline() {
    let test_agents = TestAgents::new();
    let mut cluster = Cluster::new(test_agents, Setup::hoppers(test_agents, true, 0, 0), 0);
    (1..3).for_each(|to| cluster.partition(0, to, Span(5 * SECOND)));
    let launch = Errand::Agent("hopper:Hopper".into(), program(test_agents.hopper, HOPPER, b"50"));
    cluster.submit(0, Submission { deadline: Some(Span(SECOND)), ..submission(launch) }).unwrap();
    // Each hop then takes a millisecond, so all would fit in a deadline that had stood still.
    while cluster.tasks.now < Time(7 * SECOND) {
        pass_busy(&mut cluster, 1);
        cluster.settle_only(|_, task| matches!(task, Task::End(..)));
    }
    assert_eq!(test_agents.shared().log.turns.len(), 2, "it ends where it first arrives");
}
