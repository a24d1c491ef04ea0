//! The crate root of the first release. Programs import it with `wirepace::*`, so no name may go.

macro_rules! root_items {
    ($($name:ident)*) => {
        #[allow(unused_imports, reason = "that they resolve is the check")]
        use wirepace::{$($name),*};

        const RELEASED: &[&str] = &[$(stringify!($name)),*];
    };
}

root_items! {
    Action Actor ActorContext Address Arrivals Axis Backlog Broadcast BuildError Builder Call Chain
    ChainItem Chance Channel Clock Command CommandError CommandRecord ConstraintReport Context Delay
    Delivery Discipline Distribution DropReason Dropped Elapsed Endpoint Estimate EventId EventInfo
    Experiment Fact Fault FaultKind Fields Flow FlowReport Forwarder FromValue Function Gather
    Handle HandleError Histogram Host HtmlReport Inlet Interface Invocation Job JobReport Latency
    Layout LinkTrace LinkTraceError Loss Measure Message MessageLost Metrics ModelFolder Monitor
    Netem NetemError Network Node NodeId NodeRef NodeReport Observed Outcome Outline Packet
    PacketRate ParseError Pattern Payloads PointReport Probability Problem Processor Profile
    Quantity QueueTuning Rate Reading Recording Release Reorder ReplayError Reply Report Restrict
    Rng Role Router Rule RunError RunReport Running Scatter Scenario ScenarioError Script Server
    Setup Shard Size Slurm Spent Step Subnet Sweep SweepError SweepReport Switch Tally Target Tcp
    Time TimingTable Traffic Transfer Trial Tun Udp Usage Value ValueError Watch When WhenBehind
    async_trait bytes ms ns secs serve us internal metrics
}

/// A further name could make a name in a user's program ambiguous, so new ones go in modules.
#[test]
fn the_root_offers_the_released_items_and_no_further_type_or_function() {
    let statements = include_str!("../../src/lib.rs").split("\npub use ").skip(1);
    let paths = statements.flat_map(|rest| rest.split(';').next().unwrap().split([',', '{', '}']));
    let offered = paths.map(|path| path.rsplit("::").next().unwrap().trim());
    let mut offered: Vec<_> = offered.filter(|name| !name.is_empty()).chain(["internal"]).collect();
    let mut released = RELEASED.to_vec();
    offered.sort_unstable();
    released.sort_unstable();
    assert_eq!(offered, released);
}

/// A field of a new kind could take these from a type.
#[test]
fn settings_can_still_be_shared_between_threads() {
    fn is_shareable<T: Send + Sync + std::panic::UnwindSafe + std::panic::RefUnwindSafe>() {}
    is_shareable::<(Scenario, Discipline, Report)>();
    fn is_sync<T: Send + Sync>() {}
    is_sync::<(Restrict, Interface)>();
}
