//! The promise of migration: an agent never runs in two places, and is not lost.

mod cluster;

use std::collections::BTreeMap;

use agent_api::Random;
use platform::{Record, Server, Time, limits};

use cluster::{Cluster, Task};

/// The seeds to try, or the one in `SOJOURN_SEED`.
fn seeds() -> std::ops::Range<u64> {
    std::env::var("SOJOURN_SEED").map_or(0..300, |seed| seed.parse().map(|s| s..s + 1).unwrap())
}

#[test]
fn reordered_doubled_and_lost_frames_neither_double_nor_lose_an_agent_or_its_mail() {
    const AGENTS: u64 = 4;
    const HOPS: u64 = 10;
    let mut refusals = 0;
    for seed in seeds() {
        let replay = format!("replay with SOJOURN_SEED={seed}");
        let mut cluster = Cluster::new(AGENTS, HOPS);
        cluster.cannot_load.extend((seed % 2 == 1).then_some(2));
        cluster.storm(&mut Random::new(seed));
        assert_eq!(cluster.finished() as u64, AGENTS, "{replay}");
        assert!(cluster.servers.iter().all(Server::is_idle), "a frame is still kept; {replay}");

        let log = cluster.log.lock().unwrap();
        let mut turns = BTreeMap::<_, Vec<u64>>::new();
        log.turns.iter().for_each(|&(agent, left)| turns.entry(agent).or_default().push(left));
        assert!(turns.values().all(|left| left.iter().copied().eq((0..=HOPS).rev())), "{replay}");

        let mut mail = BTreeMap::<_, Vec<u64>>::new();
        log.mail
            .iter()
            .for_each(|(at, from, number)| mail.entry((at, from)).or_default().push(*number));
        assert!(mail.values().all(|numbers| numbers.is_sorted_by(|a, b| a > b)), "{replay}");
        assert_eq!(log.mail.len() as u64, 2 * AGENTS * HOPS, "{replay}");
        refusals += log.failures.len();
    }
    assert!(refusals > 0 || seeds().count() == 1);
}

#[test]
fn a_server_that_cannot_load_the_code_refuses_and_names_library_digest_and_itself() {
    let mut cluster = Cluster::new(1, 1);
    cluster.cannot_load.extend([1, 2]);
    cluster.settle(|_, _| true);
    let digest = platform::Digest::of(b"hopper");
    let expected =
        ["b", "c"].map(|s| format!("{s} cannot load the library \"hopper\" ({digest}): no"));
    assert!(expected.contains(&cluster.log.lock().unwrap().failures[0]));
    assert_eq!(cluster.finished(), 1);
}

#[test]
fn a_move_that_was_never_sent_fails_at_its_time_out() {
    let unconnected = |_, task: &Task| !matches!(task, Task::Connect(_));
    let mut cluster = Cluster::new(1, 1);
    cluster.settle(unconnected);
    cluster.wake(0, Time(limits::CONNECT_TIMEOUT.0 - 1));
    cluster.settle(unconnected);
    assert_eq!(cluster.finished(), 0);
    cluster.wake(0, Time::ZERO + limits::CONNECT_TIMEOUT);
    cluster.settle(|_, _| true);
    assert!(cluster.log.lock().unwrap().failures[0].ends_with("could not be reached in time"));
    assert_eq!((cluster.finished(), cluster.log.lock().unwrap().turns.len()), (1, 2));
}

#[test]
fn a_move_in_doubt_never_times_out_and_is_set_aside_if_its_destination_restarts() {
    let mut cluster = Cluster::new(1, 1);
    cluster.settle(|owner, task| owner == 0 || !matches!(task, Task::Deliver(..)));
    assert_eq!(cluster.log.lock().unwrap().turns.len(), 2, "it has run at its destination");
    cluster.wake(0, Time(u64::MAX / 2));
    cluster.restart(1);
    cluster.restart(2);
    cluster.settle(|_, _| true);
    assert_eq!((cluster.finished(), cluster.log.lock().unwrap().turns.len()), (0, 2));
    assert_eq!(
        cluster.out.records.iter().filter(|r| matches!(r, Record::SetAside { .. })).count(),
        1
    );
}
