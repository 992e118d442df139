//! The stations against plain models that go through time step by step.

use std::collections::VecDeque;

use agent_api::Random;

use super::*;

/// A job's arrival time, service demand and station.
type Job = (u64, u64, usize);

/// When each job ends. At one instant, jobs end before others arrive.
fn ends(mut stations: Stations, jobs: &[Job]) -> Vec<u64> {
    let (mut events, mut ends) = (EventQueue::new(), vec![0; jobs.len()]);
    let arrivals = jobs.iter().map(|&job| Some(job)).chain([None]);
    for (number, job) in (0..).zip(arrivals) {
        let until = job.map_or(Time(u64::MAX - 1), |(comes, ..)| Time(comes));
        events.schedule(until, Event::Wake(0));
        while let Some(event) = events.next(until) {
            let served = match event {
                Event::Served(index) => Some(stations.served(index, &mut events)),
                Event::Processor(index) => stations.poll(index as usize, &mut events),
                Event::Drift(machine) => {
                    stations.drift(machine as usize, &mut events);
                    None
                }
                Event::Cores(machine) => {
                    stations.admit(machine as usize, &mut events);
                    None
                }
                _ => None,
            };
            if let Some(Served { owner: Claimant::Handler(number), .. }) = served {
                ends[number as usize] = events.now().0;
            }
        }
        if let Some((_, need, station)) = job {
            stations.claim(station, Claimant::Handler(number), Span(need), true, &mut events);
        }
    }
    ends
}

fn spec(discipline: Discipline, cpus: u32, quantum: u64) -> StationSpec {
    StationSpec { discipline, quantum: Span(quantum), ..StationSpec::plain(Station::Cpus, cpus) }
}

fn alone(spec: StationSpec) -> Stations {
    let mut stations = Stations::new(&[], 0);
    stations.add(spec);
    stations
}

fn random_jobs(random: &mut Random, unit: u64, stations: u64) -> Vec<Job> {
    let (longest_gap, longest_need, mut now) = (1 + random.below(30), 1 + random.below(60), 0);
    let count = 1 + random.below(80);
    let job = |_| {
        now += random.below(longest_gap) * unit;
        (now, random.below(longest_need) * unit, random.below(stations) as usize)
    };
    (0..count).map(job).collect()
}

/// Each CPU has a queue, whose first job runs until its quantum or its need is at an end.
fn quantum_by_quantum(jobs: &[Job], cpus: usize, quantum: u64) -> Vec<u64> {
    let (mut queues, mut used) = (vec![VecDeque::<usize>::new(); cpus], vec![0; cpus]);
    let mut left: Vec<u64> = jobs.iter().map(|&(_, need, _)| need).collect();
    let (mut ends, mut coming) = (vec![0; jobs.len()], (0..jobs.len()).peekable());
    for now in 0.. {
        loop {
            for (queue, used) in queues.iter_mut().zip(&mut used) {
                while let Some(job) = queue.pop_front_if(|job| left[*job] == 0 || *used == quantum)
                {
                    *used = 0;
                    if left[job] == 0 { ends[job] = now } else { queue.push_back(job) }
                }
            }
            let Some(job) = coming.next_if(|&job| jobs[job].0 == now) else { break };
            queues.iter_mut().min_by_key(|queue| queue.len()).unwrap().push_back(job);
        }
        if coming.peek().is_none() && queues.iter().all(VecDeque::is_empty) {
            break;
        }
        for (queue, used) in queues.iter().zip(&mut used).filter(|(queue, _)| !queue.is_empty()) {
            left[queue[0]] -= 1;
            *used += 1;
        }
    }
    ends
}

#[test]
fn round_robin_ends_each_job_when_a_model_of_every_quantum_does() {
    for seed in 0..2000 {
        let mut random = Random::new(seed);
        let (cpus, quantum) = (1 + random.below(4), 1 + random.below(12));
        let jobs = random_jobs(&mut random, 1, 1);
        let found = ends(alone(spec(Discipline::RoundRobin, cpus as u32, quantum)), &jobs);
        assert_eq!(found, quantum_by_quantum(&jobs, cpus as usize, quantum), "seed {seed}");
    }
}

/// Goes from change to change, and works out every job's rate anew each time. `rates` is given the
/// jobs that are present, in the order in which they came.
fn change_by_change(jobs: &[Job], rates: impl Fn(&[usize]) -> Vec<f64>) -> Vec<f64> {
    let mut left: Vec<f64> = jobs.iter().map(|&(_, need, _)| need as f64).collect();
    let (mut ends, mut present, mut next, mut now) = (vec![0.0; jobs.len()], vec![], 0, 0.0);
    while next < jobs.len() || !present.is_empty() {
        let rates = rates(&present);
        let running = present.iter().zip(&rates).filter(|(_, rate)| **rate > 0.0);
        let first =
            running.map(|(&job, rate)| (left[job] / rate, job)).min_by(|a, b| a.0.total_cmp(&b.0));
        let comes = jobs.get(next).map_or(f64::INFINITY, |job| job.0 as f64 - now);
        let step = first.map_or(comes, |(ends, _)| ends.min(comes));
        present.iter().zip(&rates).for_each(|(&job, rate)| left[job] -= step * rate);
        now += step;
        if let Some((_, job)) = first.filter(|&(ends, _)| ends <= comes) {
            ends[job] = now;
            present.retain(|&other| other != job);
        } else {
            present.push(next);
            next += 1;
        }
    }
    ends
}

/// Each end is rounded to a nanosecond, and can shift later ones by that much.
fn assert_close(found: &[u64], expected: &[f64], seed: u64) {
    for (&found, expected) in found.iter().zip(expected) {
        assert!((found as f64 - expected).abs() < 1000.0, "seed {seed}: {found}, not {expected}");
    }
}

#[test]
fn servers_on_one_machine_share_their_cpus_and_its_cores() {
    for seed in 0..300 {
        let mut random = Random::new(seed);
        let (cores, cpus) = (1 + random.below(4) as u32, 1 + random.below(3) as u32);
        let mut stations =
            Stations::new(&[Pool { name: "box".into(), capacity: cores, ..Pool::default() }], 0);
        for discipline in [Discipline::Fifo, Discipline::ProcessorSharing] {
            stations.add(StationSpec { machine: Some(0), ..spec(discipline, cpus, 0) });
        }
        let jobs = random_jobs(&mut random, 1_000_003, 2);
        let expected = change_by_change(&jobs, |present| {
            let at = |station, jobs_here: &[usize]| {
                jobs_here.iter().filter(|&&job| jobs[job].2 == station).count() as f64
            };
            let share = |(place, &job): (usize, &usize)| match jobs[job].2 {
                0 => f64::from(at(0, &present[..place]) < cpus.into()),
                _ => (f64::from(cpus) / at(1, present)).min(1.0),
            };
            let shares: Vec<f64> = present.iter().enumerate().map(share).collect();
            let slowed = (f64::from(cores) / shares.iter().sum::<f64>()).min(1.0);
            shares.iter().map(|share| share * slowed).collect()
        });
        assert_close(&ends(stations, &jobs), &expected, seed);
    }
}

#[test]
fn an_overhead_has_the_rate_for_how_many_are_present_at_each_moment() {
    let rates = [1.0, 0.8, 2.5];
    for seed in 0..100 {
        let jobs = random_jobs(&mut Random::new(seed), 1_000_003, 1);
        let expected = change_by_change(&jobs, |present| {
            (0..present.len())
                .map(|place| if place == 0 { rates[present.len().min(3) - 1] } else { 0.0 })
                .collect()
        });
        let found = ends(
            alone(StationSpec { rates: rates.into(), ..StationSpec::plain(Station::System, 1) }),
            &jobs,
        );
        assert_close(&found, &expected, seed);
    }
}

/// With one core for two busy CPUs, all takes twice as long.
#[test]
fn round_robin_is_slowed_by_its_machine() {
    let mut stations =
        Stations::new(&[Pool { name: "box".into(), capacity: 1, ..Pool::default() }], 0);
    for _ in 0..2 {
        stations.add(StationSpec { machine: Some(0), ..spec(Discipline::RoundRobin, 1, 10) });
    }
    let jobs = [(0, 20, 0), (0, 10, 0), (0, 10, 0), (0, 30, 0), (0, 100, 1)];
    assert_eq!(ends(stations, &jobs), [100, 40, 60, 140, 170]);
}

/// Two servers with one CPU each, on a machine with `cores`.
fn two_servers(cores: u32, machine: Pool) -> Stations {
    let mut stations = Stations::new(&[Pool { capacity: cores, ..machine }], 0);
    for server in 0..2 {
        stations.add(StationSpec { server, machine: Some(0), ..spec(Discipline::Fifo, 1, 0) });
    }
    stations
}

fn waking(slice: u64, random_core: f64) -> Pool {
    let slice = std::time::Duration::from_nanos(slice);
    Pool {
        waking: Some(scenario::Waking { slice, random_core, speed_after: None }),
        ..Pool::default()
    }
}

#[test]
fn a_server_that_wakes_waits_until_the_running_one_has_no_more_to_do() {
    let (first, woken, queued) = ((0, 100, 0), (20, 10, 1), (30, 50, 0));
    assert_eq!(ends(two_servers(1, Pool::default()), &[first, woken]), [110, 40]);
    assert_eq!(ends(two_servers(1, waking(1 << 50, 0.0)), &[first, woken]), [100, 110]);
    assert_eq!(
        ends(two_servers(1, waking(1 << 50, 0.0)), &[first, woken, queued]),
        [100, 160, 150]
    );
    assert_eq!(ends(two_servers(2, waking(1 << 50, 0.0)), &[first, woken]), [100, 30]);
}

#[test]
fn a_wait_behind_long_work_is_half_a_slice_times_the_chance_of_a_busy_core() {
    let woken = (1..=4000).map(|number| (number * 100_000, 0, 1));
    let jobs: Vec<_> = [(0, 1 << 40, 0)].into_iter().chain(woken).collect();
    for (cores, random_core, expected) in [(1, 0.0, 5000.0), (2, 1.0, 2500.0), (4, 0.8, 1000.0)] {
        let ends = ends(two_servers(cores, waking(10_000, random_core)), &jobs);
        let waits = ends.iter().zip(&jobs).skip(1).map(|(end, job)| end - job.0);
        let mean = waits.sum::<u64>() as f64 / 4000.0;
        // Over three standard errors.
        assert!((mean - expected).abs() < 170.0, "{mean} on {cores} cores");
    }
}

#[test]
fn a_machine_speeds_up_as_it_stays_busy_and_slows_down_while_it_idles() {
    let speed_after = Some(scenario::SpeedAfter { idle: 1.0, busy: 2.0, busy_at: 1.0 });
    let stations = two_servers(1, Pool { speed_after, ..Pool::default() });
    let second = 1_000_000_000;
    let ends = ends(stations, &[(0, second, 0), (10 * second, second, 0)]);
    // The speed is 2 - exp(-t / T), so a second of work takes (1 s + T) / 2. It changes in steps of 4 ms.
    let expected = (1.0 + 0.032 / std::f64::consts::LN_2) / 2.0;
    for took in [ends[0], ends[1] - 10 * second] {
        assert!((Span(took).seconds() - expected).abs() < 2e-3, "{took}");
    }
}
