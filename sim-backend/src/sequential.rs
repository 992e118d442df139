//! Runs a simulation from one event queue.

use assembly::Application;
use monitor::{Recorder, StopReason};
use platform::Time;

use crate::Options;
use crate::system::{System, Worlds};
use crate::world::{Break, World};

pub(crate) fn simulate<'a>(
    application: &'a Application,
    options: Options,
    mut recorder: &'a mut Recorder,
) -> Result<(StopReason, Time), scenario::Error> {
    let all = Vec::from_iter(0..application.scenario.servers.len());
    let mut world = World::new(application, options, recorder, &all, None)?;
    let mut system = System::new(&application.scenario, recorder.monitor().info(), options.verify);
    let mut stop = Worlds::with([&mut world], recorder, |worlds| system.begin(worlds));
    let stop = loop {
        if let Some(stop) = stop {
            break stop;
        }
        let (until, counts_wakes) = (system.next_pause(), system.counts_wakes());
        let why;
        (recorder, why) = world.run_alone(recorder, until, counts_wakes, &mut system.watchdog);
        stop = Worlds::with([&mut world], recorder, |worlds| match why {
            Break::Paused => system.pause(worlds),
            Break::Woke => system.count_wakes(1, worlds).or_else(|| system.checkpoint(worlds)),
            Break::Idled => system.after_idling(worlds),
            Break::Stop(stop) => Some(stop),
        });
    };
    let end = Worlds::with([&mut world], recorder, |worlds| system.finish(&stop, worlds));
    Ok((stop, end))
}
