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
    recorder: &'a mut Recorder,
) -> Result<(StopReason, Time), scenario::Error> {
    let all = Vec::from_iter(0..application.scenario.servers.len());
    let mut world = World::new(application, options, recorder, &all, None)?;
    let mut system = System::new(&application.scenario, recorder.monitor().info(), options.verify);
    world.out.records.recorder = Some(recorder);
    let mut stop = system.begin(&mut Worlds::one(&mut world));
    let stop = loop {
        if let Some(stop) = stop {
            break stop;
        }
        let why = world.run_alone(system.next_pause(), system.counts_wakes(), &mut system.watchdog);
        let worlds = &mut Worlds::one(&mut world);
        stop = match why {
            Break::Paused => system.pause(worlds),
            Break::Woke => system.count_wakes(1, worlds).or_else(|| system.checkpoint(worlds)),
            Break::Idled => system.after_idling(worlds),
            Break::Stop(stop) => Some(stop),
        };
    };
    let end = system.finish(&stop, &mut Worlds::one(&mut world));
    Ok((stop, end))
}
